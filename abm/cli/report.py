"""`abm report`."""

from pathlib import Path
from typing import Annotated

import typer

from abm.cli import terminal


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, an experiment or a study.")],
    csv: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write the tables to this folder, as CSV.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace CSV files that are already there.")] = False,
) -> None:
    """Write the report.html of stored results again, and with --csv export their tables."""
    from abm.api.export import export_csv, write_report

    terminal.say(f"Report: {write_report(folder)}")
    if csv:
        with terminal.progress_bar("CSV") as progress:
            paths = export_csv(folder, csv, force=force, progress=progress)
        terminal.say(f"In {csv}: {', '.join(path.name for path in paths)}")
