"""Writes each notebook without its solutions to students/. Run it after you change a notebook."""

import json
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
SOLUTIONS = "## Solutions"


def student_version(path: Path) -> str:
    """The text of the notebook at `path`, up to the cell that begins its solutions, and without any outputs."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    begins = ["".join(cell["source"]).startswith(SOLUTIONS) for cell in notebook["cells"]]
    if not any(begins):
        raise SystemExit(f"{path} has no cell that begins with '{SOLUTIONS}'. Put one before its first solution.")
    del notebook["cells"][begins.index(True) :]
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell |= {"outputs": [], "execution_count": None}
        else:  # The copy lies one folder deeper.
            cell["source"] = "".join(cell["source"]).replace("](../", "](../../").splitlines(keepends=True)
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    (FOLDER / "students").mkdir(exist_ok=True)
    for full in sorted(FOLDER.glob("*.ipynb")):
        (FOLDER / "students" / full.name).write_text(student_version(full), encoding="utf-8", newline="\n")
