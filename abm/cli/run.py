"""`abm run`."""

import itertools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from abm.cli import terminal
from abm.cli.options import Plugins, ScenarioName, Settings, open_scenario

if TYPE_CHECKING:
    from abm.simulation.results import Results


def run(
    scenario: ScenarioName,
    out: Annotated[Path | None, typer.Option(help="The run folder. By default, a new one under results/.")] = None,
    settings: Settings = None,
    force: Annotated[bool, typer.Option("--force", help="Replace results that are already there.")] = False,
    plugins: Plugins = None,
) -> None:
    """Simulate a scenario, and write its tables and its report."""
    from abm.api import runs

    loaded = open_scenario(scenario, settings, plugins)
    out = out or _default_folder(loaded.name, force)
    try:
        with terminal.progress_bar(loaded.name) as progress:
            results = runs.run(loaded, out, force=force, progress=progress, notify=terminal.note)
    except KeyboardInterrupt:
        terminal.note("Interrupted. The same command carries on from the last checkpoint.")
        raise typer.Exit(130) from None
    print_summary(results)
    terminal.say(f"Report: {out / 'report.html'}")


def _default_folder(name: str, force: bool) -> Path:
    """results/NAME, or the first of NAME-2, NAME-3 and so on that holds no finished run."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:80] or "run"
    folders = (Path("results", stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if force or not (folder / "summary.json").exists())


def print_summary(results: "Results") -> None:
    from abm.analysis import shortfalls
    from abm.cli.telling import tell
    from abm.report import run_findings, wording
    from abm.report.page import Page, cell
    from abm.report.run_data import RunData

    summary, data = results.summary, RunData(results)
    opening = run_findings.opening(data)
    glossary = tell(Page(summary["name"], wording.setting(summary), summary["synthetic"], opening, names=data.names))
    headlines = wording.headlines(summary)
    terminal.table(None, [(name, *figure.split(" ")) for name, figure in headlines], right=[1])
    terminal.say()
    for term in glossary.needed(*(name for name, _ in headlines)):
        terminal.say(f" {term.name}: {term.meaning}", "dim")
    errors = wording.forecast_errors(summary)
    if len(errors := errors[errors["method"] != "perfect"]):
        terminal.say("\nThe forecasts, beside a naive one that repeats the last known day:")
        terminal.table(list(errors), errors.map(cell).to_numpy().tolist(), right=[3, 4])
    terminal.say()
    terminal.warn(shortfalls.cautions(summary))
    terminal.say(f"Every kWh and euro is accounted for: all {len(summary['audit']['checks'])} checks hold.")
