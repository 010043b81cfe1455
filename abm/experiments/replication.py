"""What every experiment does: run each of its variants on the same seeds, and tabulate what they found."""

import json
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from abm import __version__
from abm.analysis.likeness import are_known
from abm.core.errors import AbmError, InputError, suggest
from abm.core.streams import derive_seed
from abm.experiments.cases import Case, CaseOutcome
from abm.experiments.engines import check_engine
from abm.experiments.experiment import CASES, FORMAT, Experiment, default_format, experiment_folder, publish
from abm.experiments.jobs import InputLibrary
from abm.experiments.runner import run_cases
from abm.experiments.statistics import FEWEST_TO_STOP, describe, precision_of
from abm.scenario.formats import OLD_FORMAT_NOTE, as_begun, begun_note, format_notes
from abm.scenario.inputs import Inputs
from abm.scenario.saving import save_scenario
from abm.scenario.schema import Scenario

MAX_RUNS = 1_000_000
_MOST_SHOWN = 5
_MOST_TRIED = 10
_NOTHING_VARIES = (
    "Nothing varies with the seed, so all replications are the same and their intervals mean nothing. Give a value "
    "as a distribution, add a `resample` section, or use synthetic series or the `noisy` forecast."
)

Rows = list[list[CaseOutcome]]
"""For each replication, the outcome of each variant."""


@dataclass
class Variant:
    """One of the scenarios that an experiment compares."""

    label: str
    scenario: Scenario
    columns: dict[str, Any] = field(default_factory=dict)
    """What tells its rows from other variants' in a table."""


@dataclass
class ExperimentPlan:
    """What to run, which is each of the `variants` on `n` seeds, and how to tabulate it."""

    kind: str
    name: str
    variants: list[Variant]
    n: int
    total: str
    """The total that the findings, the tornado chart and `precision` are about."""
    precision: float | None = None
    tabulate: Callable[["ExperimentPlan", Rows], dict[str, pd.DataFrame]] = lambda plan, rows: {}
    """Makes the tables that only this kind has."""
    facts: dict[str, Any] = field(default_factory=dict)
    """For the manifest."""
    cautions: list[str] = field(default_factory=list)
    """`tabulate` may add to them."""


@dataclass
class RunOptions:
    """Where and how a plan is carried out. None of it changes a result."""

    out: str | os.PathLike[str] | None
    workers: int | None
    scheduler: str | None
    force: bool
    progress: Callable[[int, int], None]
    notify: Callable[[str], None]
    render: Callable[[Experiment], str]


def replication(scenario: Scenario, number: int) -> Scenario:
    """`scenario` with the seed of its replication `number`. A seed has 48 bits, which a spreadsheet keeps whole."""
    return scenario.model_copy(update={"seed": derive_seed(scenario.seed, "replication", number) >> 15})


def case(variant: Variant, number: int) -> Case:
    label = f"replication {number}" + (f" of {variant.label}" if variant.label else "")
    return Case(label, replication(variant.scenario, number))


def carry_out(plan: ExperimentPlan, options: RunOptions) -> Experiment:
    _check(plan)
    check_engine(options.workers, options.scheduler)
    out = None if options.out is None else Path(options.out)
    begun_in = default_format(out, options.force)
    plan = _as_begun(plan, begun_in, options)
    library, width = InputLibrary(), len(plan.variants)
    # A missing file or a wrong column shows here, before anything is written.
    surveys = [_survey(library, variant.scenario, plan.n).provenance for variant in plan.variants]
    varies = list(dict.fromkeys(what for provenance in surveys for what in provenance.varies))
    cautions = _format_cautions(plan) + plan.cautions + [_NOTHING_VARIES] * (not varies and (plan.n > 1 or width == 1))
    for caution in cautions:
        options.notify(caution)
    plan = replace(plan, cautions=[])
    variants = [{"label": variant.label, "seed": variant.scenario.seed} for variant in plan.variants]
    design = {"kind": plan.kind, "name": plan.name, "variants": variants, "default_scenario_format": begun_in}
    with experiment_folder(out, design, options.force) as folder:
        outcomes = run_cases(
            folder / CASES,
            [case(variant, number) for number in range(plan.n) for variant in plan.variants],
            workers=options.workers,
            scheduler=options.scheduler,
            enough=_stopping_rule(plan),
            progress=options.progress,
            notify=options.notify,
            library=library,
        )
        if all(outcome.error for outcome in outcomes):
            raise AbmError(f"Every run failed. {_failure(outcomes[0])}")
        rows = [outcomes[first : first + width] for first in range(0, len(outcomes), width)]
        tables = _tables(plan, rows) | plan.tabulate(plan, rows)
        for caution in (later := _cautions(plan, rows, bool(varies)) + plan.cautions):
            options.notify(caution)
        manifest = {"format": FORMAT, "finished": True, **design, **_facts(plan, rows), "varies": varies}
        manifest |= {"cautions": cautions + later, "tables": list(tables)}
        experiment = Experiment(manifest, tables, out and out.absolute())
        if out is not None:
            for number, variant in enumerate(plan.variants):
                place = out if plan.kind == "replicate" else out / "scenarios" / str(number)
                place.mkdir(parents=True, exist_ok=True)
                save_scenario(replace(_survey(library, variant.scenario, plan.n), scenario=variant.scenario), place)
            publish(experiment, options.render(experiment), out)
    return experiment


def _as_begun(plan: ExperimentPlan, begun_in: int, options: RunOptions) -> ExperimentPlan:
    variants = [replace(variant, scenario=as_begun(variant.scenario, begun_in)) for variant in plan.variants]
    if any(new.scenario is not old.scenario for new, old in zip(variants, plan.variants, strict=True)):
        options.notify(begun_note(options.out, begun_in))
    return replace(plan, variants=variants)


def _format_cautions(plan: ExperimentPlan) -> list[str]:
    labels = {variant.scenario.format: variant.label for variant in reversed(plan.variants)}
    if len(labels) == 1:
        return format_notes(plan.variants[0].scenario)
    sides = " and ".join(f"{label} is in scenario format {number}" for number, label in sorted(labels.items()))
    return [
        f"The formats differ: {sides}. Home control and forecasts then differ too. Unless that is what you want to "
        f"measure, write `format: {max(labels)}` in every scenario, and run them into a new folder."
    ]


def _survey(library: InputLibrary, scenario: Scenario, n: int) -> Inputs:
    """The inputs of an early replication. An invalid draw fails only its own, so a few are tried."""
    for number in range(min(n, _MOST_TRIED) - 1):
        with suppress(InputError):
            return library.survey(replication(scenario, number))
    return library.survey(replication(scenario, min(n, _MOST_TRIED) - 1))


def _check(plan: ExperimentPlan) -> None:
    if not hasattr(plan.n, "__index__") or plan.n < 1:
        raise InputError(f"The number of replications should be a whole number from 1 up, not {plan.n}.")
    if (runs := plan.n * len(plan.variants)) > MAX_RUNS:
        raise InputError(f"{runs:,} runs are over the limit of {MAX_RUNS:,}. Ask for fewer.")
    if plan.precision is not None and not (isinstance(plan.precision, float | int) and 0 < plan.precision < 1):
        raise InputError(f"The precision is a part of the mean, between 0 and 1, not {plan.precision}. 0.01 is 1%.")


def _stopping_rule(plan: ExperimentPlan) -> Callable[[list[CaseOutcome]], bool]:
    """It sees replications in the order of their numbers, so the engine has no say in where it stops."""
    samples: list[float] = []

    def enough(outcomes: list[CaseOutcome]) -> bool:
        if len(outcomes) == len(plan.variants):
            known = dict.fromkeys(name for outcome in outcomes for name in outcome.totals)
            if known and plan.total not in known:
                newer = "" if are_known(known) else " For a total that is newer than the stored runs, use --force."
                raise InputError(f"There is no total '{plan.total}'. {suggest(plan.total, known)}{newer}")
        if plan.precision is None or plan.total not in outcomes[-1].totals:
            return False
        samples.append(outcomes[-1].totals[plan.total])
        return len(samples) >= FEWEST_TO_STOP and precision_of(samples) <= plan.precision

    return enough


def totals_of(rows: Rows, variant: int) -> pd.DataFrame:
    """A variant's totals, by the number of each replication that succeeded."""
    found = {number: row[variant].totals for number, row in enumerate(rows) if not row[variant].error}
    return pd.DataFrame(list(found.values()), index=list(found))


def mean_totals(plan: ExperimentPlan, rows: Rows, variants: Sequence[int]) -> dict[str, dict[str, float]]:
    """The means of these variants' totals by label, over any replications in which all have today's totals."""
    whole = [row for row in rows if all(are_known(row[variant].totals) for variant in variants)]
    return {
        plan.variants[each].label: totals_of(whole, each).fillna(0.0).mean().to_dict() for each in variants if whole
    }


def labelled(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(columns, index=table.index), table], axis=1)


def as_cells(values: list[Any]) -> list[Any]:
    """Values that fit one column: numbers or truth values as they are, and any mixture as text."""
    if {type(value) for value in values} <= {int, float} or all(isinstance(value, bool) for value in values):
        return values
    return [as_text(value) for value in values]


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _tables(plan: ExperimentPlan, rows: Rows) -> dict[str, pd.DataFrame]:
    totals, runs, failures, statistics = [], [], [], []
    for index, variant in enumerate(plan.variants):
        for number, outcome in enumerate(row[index] for row in rows):
            head = variant.columns | {"replication": number}
            if outcome.error:
                failures.append(head | {"seed": outcome.seed, "error": outcome.error})
                continue
            totals.append(head | outcome.totals)
            notes = {"notes": " ".join(outcome.summary["notes"])}
            runs.append(head | {"seed": outcome.seed} | outcome.counts | notes)
        if len(samples := totals_of(rows, index)):
            statistics.append(labelled(describe(samples), variant.columns))
    drawn = [row[index].draws for index in range(len(plan.variants)) for row in rows if not row[index].error]
    for key in dict.fromkeys(key for draws in drawn for key in draws):
        having = [(run, draws[key]) for run, draws in zip(runs, drawn, strict=True) if key in draws]
        for (run, _), value in zip(having, as_cells([value for _, value in having]), strict=True):
            run[f"drawn {key}"] = value
    return {
        "replications": pd.DataFrame(totals),
        "statistics": pd.concat(statistics, ignore_index=True),
        "runs": pd.DataFrame(runs),
        "failures": pd.DataFrame(failures, columns=[*plan.variants[0].columns, "replication", "seed", "error"]),
    }


def _failure(outcome: CaseOutcome) -> str:
    return f"{outcome.label[0].upper()}{outcome.label[1:]}, with seed {outcome.seed}, failed: {outcome.error}"


def _samples(plan: ExperimentPlan, rows: Rows) -> list[float]:
    return [row[0].totals[plan.total] for row in rows if plan.total in row[0].totals]


def _cautions(plan: ExperimentPlan, rows: Rows, varies: bool) -> list[str]:
    outcomes = [outcome for row in rows for outcome in row]
    failed, found = [outcome for outcome in outcomes if outcome.error], []
    if failed:
        found.append(
            f"{len(failed):,} of {len(outcomes):,} runs failed and are left out of every figure, which may bias it. "
            "The table `failures` lists them, and the same command tries them again."
        )
        found += [_failure(outcome) for outcome in failed[:_MOST_SHOWN]]
    if varies and len(rows) == 1 and plan.kind == "sensitivity":
        found.append("With one replication, the indices hold for one draw of what varies with the seed. Raise N.")
    elif varies and len(rows) == 1:
        found.append("With one replication there are no intervals, so any difference may be chance. Raise N.")
    samples = [totals_of(rows, index) for index in range(len(plan.variants))]
    if varies and all(len(table) > 1 and (table.nunique() == 1).all() for table in samples):
        found.append("All replications gave the same totals, so what varies has no effect on them.")
    found += _identical(plan, rows)
    if plan.precision and len(values := _samples(plan, rows)) < FEWEST_TO_STOP:
        found.append(f"The precision is judged from {FEWEST_TO_STOP} replications on. Raise N.")
    elif plan.precision and (reached := precision_of(values)) > plan.precision:
        found.append(
            f"{plan.total} is known to {100 * reached:.3g}% after {len(values):,} replications, and "
            f"{100 * plan.precision:.3g}% was asked for. Raise N to add more."
        )
    releases = {outcome.summary["versions"]["prosumer-abm"] for outcome in outcomes if not outcome.error}
    if len(releases) > 1:
        found.append(f"The runs come from several releases of prosumer-abm: {', '.join(sorted(releases))}.")
    if older := sum(not outcome.error and not are_known(outcome.totals) for outcome in outcomes):
        found.append(
            f"{older:,} of {len(outcomes):,} runs were stored without the change in stored energy, the cost of "
            "unserved energy and the mean warmth. Those totals, and the check that sides are like for like, leave "
            "these runs out. To have them for all, run the experiment into a new folder with --set format=1."
        )
    return found


def _identical(plan: ExperimentPlan, rows: Rows) -> list[str]:
    """The cases of a comparison or a sweep that gave the same totals and bills in every replication."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for index, variant in enumerate(plan.variants if plan.kind in ("compare", "sweep") else ()):
        if not any(row[index].error for row in rows):
            alike.setdefault(tuple(_figures(row[index]) for row in rows), []).append(variant.label)
    if not (sets := [labels for labels in alike.values() if len(labels) > 1]):
        return []
    unnamed = len(sets[0]) - _MOST_SHOWN
    named = "; ".join([*sets[0][:_MOST_SHOWN], *[f"and {unnamed:,} more"] * (unnamed > 0)])
    others = f" There are {len(sets):,} such sets of cases." * (len(sets) > 1)
    return [f"These cases give identical results, so what differs between them has no effect here: {named}.{others}"]


def _figures(outcome: CaseOutcome) -> tuple[Any, ...]:
    """A total that only some cases have, such as the energy shared, makes no difference while it is zero."""
    totals = {name: round(value, 6) for name, value in outcome.totals.items() if abs(value) > 1e-6}
    return *sorted(totals.items()), *outcome.homes["bill_eur"].round(6)


def _facts(plan: ExperimentPlan, rows: Rows) -> dict[str, Any]:
    summaries = [outcome.summary for row in rows for outcome in row if not outcome.error]
    notes = Counter(note for summary in summaries for note in summary["notes"] if note != OLD_FORMAT_NOTE)
    return {
        "release": __version__,
        "replications": len(rows),
        "requested": int(plan.n),
        "failed": len(rows) * len(plan.variants) - len(summaries),
        "total": plan.total,
        "precision": plan.precision,
        **plan.facts,
        **{key: summaries[0][key] for key in ("period", "households", "versions")},
        "synthetic": list(dict.fromkeys(key for summary in summaries for key in summary["synthetic"])),
        "input_hashes": {name: sha for summary in summaries for name, sha in summary["input_hashes"].items()},
        "notes": dict(notes.most_common()),
    }
