"""`abm study`."""

from pathlib import Path
from typing import Annotated

import typer

from abm.cli import terminal
from abm.cli.options import Plugins, Settings
from abm.studies.catalogue import STUDIES


def study(
    name: Annotated[str | None, typer.Argument(help="The study. Leave it out to list them.")] = None,
    scenario: Annotated[str | None, typer.Argument(help="Your scenario. By default, a bundled synthetic one.")] = None,
    out: Annotated[Path | None, typer.Option(help="The study's folder. By default, results/study-NAME.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run a smaller version, in under a minute.")] = False,
    settings: Settings = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--param", metavar="KEY=VALUE", help="Change a parameter of the study.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many runs to make at once. By default, one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Start anew, replacing what is there.")] = False,
    plugins: Plugins = None,
) -> None:
    """Run a ready-made study, on its bundled scenario or on yours."""
    if name is None:
        terminal.table(None, STUDIES.items())
        return
    from abm.api import studies
    from abm.cli.telling import tell
    from abm.core.plugins import load_plugin
    from abm.scenario.loading import parse_overrides
    from abm.studies.page import study_page

    for plugin in plugins or []:
        load_plugin(plugin)
    out = out or Path("results", f"study-{name}")
    try:
        with terminal.progress_bar(name) as progress:
            results = studies.study(
                name,
                scenario,
                out=out,
                overrides=parse_overrides(settings or []),
                parameters=parse_overrides(parameters or []),
                quick=quick,
                force=force,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                notify=terminal.note,
            )
    except KeyboardInterrupt:
        terminal.note("Interrupted. The same command finishes the rest.")
        raise typer.Exit(130) from None
    page = study_page(results)
    tell(page)
    terminal.warn([*page.alarms, *page.cautions])
    terminal.say(f"Table: {out / 'table.csv'}\nReport: {out / 'report.html'}")
