"""`abm scenarios` and `abm init`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from abm.cli import terminal
from abm.core.errors import InputError, suggest


def scenarios() -> None:
    """List the bundled scenarios. They run on synthetic data."""
    from abm.scenario.loading import bundled, load_scenario

    terminal.table(None, [(name, load_scenario(path).description) for name, path in bundled().items()])
    terminal.say("\nAll use synthetic data. Run one with `abm run NAME`, or copy it to edit with `abm init NAME`.")


def init(
    name: Annotated[
        str, typer.Argument(help="The bundled scenario to copy. A name that ends in .yaml gets a copy of the demo.")
    ] = "demo",
    file: Annotated[Path | None, typer.Argument(help="The file to write. By default, NAME.yaml.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Copy a bundled scenario, to edit it."""
    from abm.core.storage import write_text
    from abm.scenario.loading import bundled
    from abm.scenario.schema import FORMAT

    known = bundled()
    if file is None and name.endswith((".yaml", ".yml")):
        name, file = "demo", Path(name)
    if name not in known:
        raise InputError(f"There is no bundled scenario '{name}'. {suggest(name, known)} A file's name ends in .yaml.")
    file = file or Path(f"{name}.yaml")
    if file.is_dir():
        file /= f"{name}.yaml"
    if file.exists() and not force:
        raise InputError(f"{file} already exists. Name another file, or use --force to replace it.")
    file.parent.mkdir(parents=True, exist_ok=True)
    stated = f"format: {FORMAT}  # so that later releases run this file in the same way\n"
    text = known[name].read_text(encoding="utf-8")
    write_text(file, re.sub(r"^(?=\w)", stated, text, count=1, flags=re.MULTILINE))  # After the opening comments.
    terminal.say(f"Wrote {file}. Edit it, check it with `abm validate {file}`, and run it with `abm run {file}`.")
