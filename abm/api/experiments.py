"""Running experiments from Python. All four kinds share the options that `replicate` describes."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from abm.api.defaults import quiet, warn
from abm.api.runs import run
from abm.core.errors import InputError
from abm.experiments.comparison import plan_comparison, plan_replications
from abm.experiments.design_matrix import Design, is_design
from abm.experiments.experiment import CASES, MANIFEST, Experiment, default_format
from abm.experiments.replication import RunOptions, Variant, carry_out, case
from abm.experiments.runner import stored
from abm.experiments.sensitivity import plan_sensitivity
from abm.experiments.sweeping import plan_design, plan_sweep
from abm.report.experiment import render_experiment
from abm.scenario.formats import as_begun
from abm.scenario.loading import Source, load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.results import Results

Folder = str | os.PathLike[str] | None
Progress = Callable[[int, int], None]
Notify = Callable[[str], None]
_BILLS = "household_bills_eur"


def replicate(
    scenario: Source,
    n: int,
    out: Folder = None,
    *,
    precision: float | None = None,
    total: str = _BILLS,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quiet,
    notify: Notify = warn,
) -> Experiment:
    """Run a scenario on several seeds, to see how much of each total is chance.

    Args:
        scenario: Anything that `load_scenario` takes.
        n: The number of replications. Each has its own seed.
        out: The folder for the tables and the report. Each run is stored as it finishes, so after an interruption the
            same call does only the rest. Without a folder, everything stays in memory.
        precision: Stop before `n` once the 95% interval of `total` lies within this fraction of its mean: 0.01 is 1%.
        total: The total that the findings are about. The tables hold all totals.
        workers: The number of local processes, by default one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        force: Whether to discard the runs that are already in `out`.
        progress: Called with the number of runs done and the number of all runs.
        notify: Called with the text of each caution. By default, cautions become Python warnings.

    Returns:
        An experiment whose table `statistics` has each total's mean, 95% interval and quantiles.
    """
    plan = plan_replications(load_scenario(scenario), n, total, precision)
    return carry_out(plan, RunOptions(out, workers, scheduler, force, progress, notify, render_experiment))


def sweep(
    scenario: Source,
    vary: Mapping[str, Any] | Design,
    n: int = 1,
    out: Folder = None,
    *,
    samples: int | None = None,
    total: str = _BILLS,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quiet,
    notify: Notify = warn,
) -> Experiment:
    """Run a scenario for several values of some of its keys.

    The arguments that are not listed here are those of `replicate`.

    Args:
        scenario: Anything that `load_scenario` takes.
        vary: A list of values for each dotted key, as in ``{"tariff.sell": [0, 0.05]}``. Every combination is run. Or a
            design matrix: a CSV or xlsx file, or a DataFrame, with a row for each point and a column for each key.
        n: The number of replications of each point. All points run on the same seeds.
        samples: Run this many points of a Latin hypercube instead of every combination. A key may then have a
            distribution, such as ``{"distribution": "uniform", "min": 2, "max": 8}``.

    Returns:
        An experiment whose table `statistics` has the totals at each point, and `effects` each key's main effect.
    """
    if not is_design(vary):
        plan = plan_sweep(load_scenario(scenario), vary, samples, n, total)
    elif samples is None:
        plan = plan_design(load_scenario(scenario), vary, n, total)
    else:
        raise InputError("A design matrix lists all points itself, so leave out --samples.")
    return carry_out(plan, RunOptions(out, workers, scheduler, force, progress, notify, render_experiment))


def sensitivity(
    scenario: Source,
    vary: Mapping[str, Any],
    n: int = 1,
    out: Folder = None,
    *,
    method: str = "sobol",
    samples: int | None = None,
    total: str = _BILLS,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quiet,
    notify: Notify = warn,
) -> Experiment:
    """Find which keys matter most to each total, when all of them are uncertain at once.

    The arguments that are not listed here are those of `replicate`.

    Args:
        scenario: Anything that `load_scenario` takes.
        vary: For each dotted key, a list of values or a distribution, such as ``{"distribution": "uniform", "min": 2,
            "max": 8}``.
        n: The number of replications of each point. All points run on the same seeds.
        method: "sobol" gives each key's share of a total's variance. "morris" gives the mean size of each key's effect,
            in the total's unit, and needs fewer runs.
        samples: 128 by default for "sobol", and 20 for "morris". With K keys, the first runs at most `samples` * (K +
            2) points, and the second at most `samples` * (K + 1).

    Returns:
        An experiment whose table `indices` has a row for each total and key, with 95% intervals.
    """
    plan = plan_sensitivity(load_scenario(scenario), vary, method, samples, n, total)
    return carry_out(plan, RunOptions(out, workers, scheduler, force, progress, notify, render_experiment))


def compare(
    scenarios: Sequence[Source] | Mapping[str, Source],
    n: int,
    out: Folder = None,
    *,
    total: str = _BILLS,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quiet,
    notify: Notify = warn,
) -> Experiment:
    """Run several scenarios on the same seeds, and set each against the first.

    Differences are taken within each replication, so the weather that the scenarios share cancels out. The arguments
    that are not listed here are those of `replicate`.

    Args:
        scenarios: A list of scenarios, with the baseline first. A mapping gives them labels in the place of their
            names.
        n: The number of replications. Their seeds follow from the baseline's.

    Returns:
        An experiment whose table `differences` has each total less the baseline's, and `homes` each home's saving in
        EUR.
    """
    if isinstance(scenarios, str | os.PathLike | Scenario):
        scenarios = [scenarios]
    if isinstance(scenarios, Mapping):
        labelled = {str(label): load_scenario(source) for label, source in scenarios.items()}
    else:
        loaded = [load_scenario(source) for source in scenarios]
        labelled = dict(zip(distinct([scenario.name for scenario in loaded]), loaded, strict=True))
    plan = plan_comparison(labelled, n, total)
    return carry_out(plan, RunOptions(out, workers, scheduler, force, progress, notify, render_experiment))


def distinct(labels: list[str]) -> list[str]:
    """`labels`, with its place in the list behind each one that an earlier one has."""
    seen: list[str] = []
    for place, label in enumerate(labels, start=1):
        while label in seen:
            label = f"{label} ({place})"
        seen.append(label)
    return seen


def run_replication(scenario: Scenario, number: int, out: Path, **options: Any) -> Results:
    """One replication with full tables: in `out`, or in a folder inside it if `out` holds the experiment."""
    if number < 0:
        raise InputError(f"Replications are numbered from 0, so there is no replication {number}.")
    chosen = case(Variant("", as_begun(scenario, default_format(out, force=False))), number)
    if (out / MANIFEST).is_file():
        stored(out / CASES, [chosen])
        out /= f"replication-{number}"
    return run(chosen.scenario, out, **options)
