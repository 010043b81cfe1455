"""`abm replicate`, `abm sweep` and `abm compare`."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abm.cli import terminal
from abm.cli.options import Plugins, ScenarioName, Settings, open_scenario
from abm.core.errors import InputError

if TYPE_CHECKING:
    from abm.experiments.experiment import Experiment

BILLS = "household_bills_eur"
_MOST_POINTS_SHOWN = 30

Count = Annotated[
    int, typer.Option("-n", "--replications", metavar="N", help="How many runs to make, each with its own seed.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results, by default under results/. Give it again to resume."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="K", help="How many runs to make at once. By default, one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Total = Annotated[str, typer.Option(metavar="NAME", help="The result to report on, such as peak_import_kw.")]
Force = Annotated[bool, typer.Option("--force", help="Discard the runs that are in the folder, and start again.")]


def replicate(
    scenario: ScenarioName,
    n: Count = 20,
    out: Out = None,
    precision: Annotated[
        str | None,
        typer.Option(
            metavar="P", help="Stop early once the 95% interval lies this close to the mean, such as 1% or 0.01."
        ),
    ] = None,
    total: Total = BILLS,
    only: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Run only this replication, and write its full tables.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    plugins: Plugins = None,
    force: Force = False,
) -> None:
    """Repeat a scenario with many seeds, and give each result's mean, 95% interval and quantiles."""
    from abm.api import experiments
    from abm.cli.run import print_summary

    loaded = open_scenario(scenario, settings, plugins)
    if only is not None:
        out = out or default_folder(loaded.name, f"replication-{only}")
        with running(loaded.name) as options:
            results = experiments.run_replication(loaded, only, out, force=force, **options)
        print_summary(results)
        terminal.say(f"Replication {only}, with seed {results.summary['seed']}: {results.folder}")
        return
    out = out or default_folder(loaded.name, "replicate")
    with running(loaded.name, workers=workers, scheduler=scheduler, force=force, total=total) as options:
        experiment = experiments.replicate(loaded, n, out, precision=_fraction(precision), **options)
    conclude(experiment, out)


def sweep(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and its values, as in KEY=2,4,8. With --samples, also a range, as in KEY=2..8.",
        ),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="M", help="Run M random points (a Latin hypercube) instead of every combination."),
    ] = None,
    design: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Run the rows of this CSV or xlsx table, whose columns are scenario keys."),
    ] = None,
    n: Count = 1,
    out: Out = None,
    total: Total = BILLS,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    plugins: Plugins = None,
    force: Force = False,
) -> None:
    """Run a scenario with several values of some keys, and rank the keys by their effect."""
    from abm.api import experiments
    from abm.experiments.sweeping import parse_vary
    from abm.scenario.yaml_text import parse_yaml

    points: Any = parse_vary(vary or [])
    if design and points:
        raise InputError("A design matrix lists all points itself, so leave out --vary. Add a column instead.")
    if design:
        points = parse_yaml(design, "--design")[0] if design.startswith("{") else design
    loaded = open_scenario(scenario, settings, plugins)
    out = out or default_folder(loaded.name, "sweep")
    with running(loaded.name, workers=workers, scheduler=scheduler, force=force, total=total) as options:
        experiment = experiments.sweep(loaded, points, n, out, samples=samples, **options)
    conclude(experiment, out)


def compare(
    scenarios: Annotated[
        list[str],
        typer.Argument(metavar="SCENARIO...", help="The baseline first, then the scenarios to compare with it."),
    ],
    against: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="KEY=VALUE", help="Add a scenario: the baseline with this one change."),
    ] = None,
    n: Count = 20,
    out: Out = None,
    total: Total = BILLS,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    plugins: Plugins = None,
    force: Force = False,
) -> None:
    """Run several scenarios with the same seeds, and show what changes and which homes gain or lose."""
    from abm.api import experiments
    from abm.scenario.loading import load_scenario, parse_overrides

    loaded = [open_scenario(name, settings, plugins) for name in scenarios]
    labels = [scenario.name for scenario in loaded]
    if len(set(labels)) < len(labels):  # As when one file extends the other and keeps its name.
        labels = [Path(name).stem for name in scenarios]
    loaded += [load_scenario(loaded[0], parse_overrides([change])) for change in against or []]
    labelled = dict(zip(experiments.distinct([*labels, *(against or [])]), loaded, strict=True))
    out = out or default_folder(loaded[0].name, "compare")
    with running(loaded[0].name, workers=workers, scheduler=scheduler, force=force, total=total) as options:
        experiment = experiments.compare(labelled, n, out, **options)
    conclude(experiment, out)


def _fraction(text: str | None) -> float | None:
    try:
        return None if text is None else float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--precision {text}: should be a part of the mean, such as 1% or 0.01.") from None


def default_folder(name: str, kind: str) -> Path:
    stem = "-".join("".join(letter if letter.isalnum() else " " for letter in name).split())[:80]
    return Path("results", f"{stem or 'scenario'}-{kind}")


@contextmanager
def running(name: str, **options: Any) -> Iterator[dict[str, Any]]:
    try:
        with terminal.progress_bar(name) as progress:
            yield options | {"progress": progress, "notify": terminal.note}
    except KeyboardInterrupt:
        terminal.note("Interrupted. What was finished is kept, and the same command does the rest.")
        raise typer.Exit(130) from None


def conclude(experiment: "Experiment", out: Path) -> None:
    from abm.cli.telling import tell
    from abm.report import experiment_wording as words
    from abm.report.comparison import Comparison
    from abm.report.experiment import summary_page
    from abm.report.page import cell

    facts, page, totals = experiment.manifest, summary_page(experiment), words.main_totals(experiment)
    tell(page)
    if facts["kind"] == "sensitivity":
        tables = [words.index_table(experiment, facts["total"], page.names)]
    elif facts["kind"] == "compare":
        comparison = Comparison(experiment, page.names)
        tables = [comparison.brief(scenario) for scenario in comparison.others]
    else:
        tables = [words.overview(experiment, page.names, [facts["total"]] if "keys" in facts else totals)]
    for table in tables:
        if len(table) and (facts["kind"] != "sweep" or len(table) <= _MOST_POINTS_SHOWN):
            right = [number for number, name in enumerate(table) if name not in ("total", "setting", "name")]
            terminal.table(list(table), table.map(cell).to_numpy().tolist(), right)
            terminal.say()
    terminal.warn(words.shortfalls(experiment))
    terminal.say(f"Report: {out / 'report.html'}")
    if facts["failed"]:
        first = experiment.failures.iloc[0]
        again = "the same command with"
        if facts["kind"] != "replicate":
            labels = [variant["label"] for variant in facts["variants"]]
            number = first["point"] if "keys" in facts else labels.index(first["scenario"])
            again = f"abm replicate {shlex.quote(str(out / 'scenarios' / str(number)))}"
        terminal.complain(
            f"{facts['failed']:,} run(s) failed. {out / 'failures.csv'} has their seeds. "
            f"To run the first alone, give {again} --only {first['replication']}"
        )
