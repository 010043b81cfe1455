"""Each notebook runs in a real kernel. What its text claims, its own cells assert."""

import json
import re
import runpy
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
NOTEBOOKS, FOR_STUDENTS = sorted(FOLDER.glob("*.ipynb")), sorted(FOLDER.glob("students/*.ipynb"))
student_version = runpy.run_path(str(FOLDER / "make_student_versions.py"))["student_version"]
PLOTLY = "application/vnd.plotly.v1+json"
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
both_versions = pytest.mark.parametrize(
    "path", NOTEBOOKS + FOR_STUDENTS, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def sources(path, kind):
    return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind)


def test_there_are_six_and_one_replicates_its_own_class_on_two_workers():
    assert len(NOTEBOOKS) == 6
    code = sources(NOTEBOOKS[4], "code")
    assert "@extend.strategy" in code and re.search(r"abm\.replicate\(.*workers=2", code)


@both_versions
def test_it_is_stored_without_outputs(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_the_students_versions_are_in_step():
    stored = {path.name: path.read_text(encoding="utf-8") for path in FOR_STUDENTS}
    made = {path.name: student_version(path) for path in NOTEBOOKS}
    assert stored == made, "Run: python notebooks/make_student_versions.py"


@each_notebook
def test_students_get_each_exercise_and_no_solution(path):
    """Their code is the first part of the full notebook's, so it runs if that does."""
    student = FOLDER / "students" / path.name
    exercises = re.findall(r"^(\d)\. ", sources(student, "markdown").split("## Exercises")[1], re.MULTILINE)
    solution = re.compile(r"^\*\*(\d)\.\*\* ", re.MULTILINE)
    assert len(exercises) >= 2 and solution.findall(sources(path, "markdown")) == exercises
    assert not solution.search(sources(student, "markdown")) and "Solutions" not in sources(student, "markdown")
    assert sources(student, "code").endswith("# Your answers.")
    assert sources(path, "code").startswith(sources(student, "code") + "\n")


def test_a_notebook_that_does_not_mark_its_solutions_is_refused(tmp_path):
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("## Answers")]), tmp_path / "a.ipynb")
    with pytest.raises(SystemExit, match="has no cell that begins with '## Solutions'"):
        student_version(tmp_path / "a.ipynb")


@each_notebook
def test_it_uses_only_the_public_interface(path):
    imports = set(re.findall(r"^\s*((?:import|from) abm\b.*)", sources(path, "code"), re.MULTILINE))
    assert imports <= {"import abm", "from abm import extend"}


@both_versions
def test_its_links_lead_somewhere(path):
    links = re.findall(r"\]\(([^)#]+)", sources(path, "markdown"))
    assert [link for link in links if not (path.parent / link).is_file()] == []


@each_notebook
def test_it_runs_without_a_warning_and_labels_its_figures(path, tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PLOTLY_RENDERER", "plotly_mimetype")
    # The kernel is this interpreter, whichever ones the user has installed.
    (spec := tmp_path / "kernels" / "here" / "kernel.json").parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec.write_text(json.dumps({"argv": command, "display_name": "here", "language": "python"}))
    kernels = KernelSpecManager(kernel_dirs=[str(tmp_path / "kernels")])
    kernel = AsyncKernelManager(kernel_name="here", kernel_spec_manager=kernels)
    (folder := tmp_path / "work").mkdir()

    stored = nbformat.read(path, 4)
    for cell in stored.cells:  # Training is cut to one generation on one week, and tested on one other.
        cell.source = re.sub(r"^GENERATIONS = \d+", "GENERATIONS = 1", cell.source)
        cell.source = re.sub(r"^(TRAINING|TESTING) = .*", r"\g<0>[-1:]", cell.source, flags=re.MULTILINE)
    client = NotebookClient(stored, km=kernel, timeout=900, startup_timeout=300)
    notebook = client.execute(cwd=str(folder), cleanup_kc=True)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert list(folder.iterdir()) == []
    layouts = [output.data[PLOTLY]["layout"] for output in outputs if PLOTLY in output.get("data", {})]
    assert len(layouts) >= 3
    for layout in layouts:
        assert "synthetic data" in layout["title"]["text"]
        axes = " ".join(layout[axis]["title"]["text"] for axis in ("xaxis", "yaxis"))
        assert re.search(r"\((kWh?|EUR)\b", axes), axes
