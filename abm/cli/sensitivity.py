"""`abm sensitivity`."""

from typing import Annotated

import typer

from abm.cli import experiments as shared
from abm.cli.options import Plugins, ScenarioName, Settings, open_scenario


def sensitivity(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=RANGE", help="A key and its range (KEY=2..8), its values (KEY=none,limit) or its distribution."
        ),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="sobol gives each key's share of the variance. morris ranks the keys, in fewer runs."
        ),
    ] = "sobol",
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="M",
            help="The sample size: by default 128 for sobol and 20 for morris. "
            "With K keys, sobol runs up to M(K+2) points and morris up to M(K+1).",
        ),
    ] = None,
    n: shared.Count = 1,
    out: shared.Out = None,
    total: shared.Total = shared.BILLS,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    settings: Settings = None,
    plugins: Plugins = None,
    force: shared.Force = False,
) -> None:
    """Find which scenario keys matter most: Sobol or Morris indices, with 95% intervals."""
    from abm.api import experiments
    from abm.experiments.sweeping import parse_vary

    loaded, ranges, method = open_scenario(scenario, settings, plugins), parse_vary(vary or []), method.lower()
    out = out or shared.default_folder(loaded.name, method)
    with shared.running(loaded.name, workers=workers, scheduler=scheduler, force=force, total=total) as options:
        experiment = experiments.sensitivity(loaded, ranges, n, out, method=method, samples=samples, **options)
    shared.conclude(experiment, out)
