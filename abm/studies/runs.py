"""Running a study's cases through the experiment runner, and gathering what they have to say."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from abm.analysis.economics import years_in
from abm.analysis.idle_keys import notes_of_all
from abm.analysis.shortfalls import WORDS, shortfalls
from abm.core.errors import AbmError
from abm.experiments.cases import Case, CaseOutcome, Measure
from abm.experiments.jobs import InputLibrary
from abm.experiments.replication import replication
from abm.experiments.runner import run_cases
from abm.scenario.schema import Scenario
from abm.studies.study import Brief, Findings

Replication = dict[str, CaseOutcome]
"""The outcome of each of a study's variants, by name, on one seed."""


def run_all(brief: Brief[Any], cases: Sequence[Case]) -> dict[str, CaseOutcome]:
    """The outcomes by label, in the order of `cases`. If any case fails, this raises once the others are stored."""
    outcomes = run_cases(
        brief.cases,
        cases,
        workers=brief.workers,
        scheduler=brief.scheduler,
        progress=brief.progress,
        notify=brief.notify,
    )
    if failed := [outcome for outcome in outcomes if outcome.error]:
        kept = "\nThe others are stored, and the same command runs only the rest." * (len(failed) < len(outcomes))
        raise AbmError(
            f"{len(failed)} of {len(outcomes)} runs failed, first '{failed[0].label}': {failed[0].error}{kept}"
        )
    return {outcome.label: outcome for outcome in outcomes}


class Replications(NamedTuple):
    rows: list[Replication]
    outcomes: dict[str, CaseOutcome]
    """The same runs by their labels, as `gather` takes them."""
    varies: list[str]
    """What depends on the seed, in words."""
    cautions: list[str]


def run_replications(
    brief: Brief[Any], variants: Mapping[str, Scenario], count: int, measure: Measure, noun: str
) -> Replications:
    """Run all `variants` on the same `count` seeds, or on one if none of them depends on the seed.

    `noun` is what a caution calls a variant, such as "rule".
    """
    library = InputLibrary()
    surveys = [library.survey(replication(scenario, 0)).provenance for scenario in variants.values()]
    varies = list(dict.fromkeys(what for survey in surveys for what in survey.varies))
    cautions = []
    if not varies:
        count = 1
        cautions.append(f"Nothing varies with the seed, so each {noun} ran once and there are no intervals.")
    elif count == 1:
        cautions.append("With one replication there are no intervals, so any difference may be chance.")
    labels = [{name: f"{name}, replication {number}" for name in variants} for number in range(count)]
    cases = [
        Case(label, replication(variants[name], number), measure)
        for number, row in enumerate(labels)
        for name, label in row.items()
    ]
    outcomes = run_all(brief, cases)
    rows = [{name: outcomes[label] for name, label in row.items()} for row in labels]
    return Replications(rows, outcomes, varies, cautions)


def gather(
    outcomes: dict[str, CaseOutcome],
    tables: dict[str, pd.DataFrame],
    facts: dict[str, Any],
    cautions: Sequence[str] = (),
) -> Findings:
    """Findings with the runs' synthetic inputs and hashes, and with their notes and shortfalls after `cautions`."""
    summaries = [outcome.summary for outcome in outcomes.values()]
    synthetic = dict.fromkeys(key for summary in summaries for key in summary["synthetic"])
    notes = notes_of_all(summary["notes"] for summary in summaries)
    hashes = {name: sha for summary in summaries for name, sha in summary["input_hashes"].items()}
    return Findings(tables, list(synthetic), hashes, facts, [*cautions, *notes, *_shortfalls(outcomes)])


def _shortfalls(outcomes: dict[str, CaseOutcome]) -> list[str]:
    found: dict[str, dict[str, float]] = {}
    for label, outcome in outcomes.items():
        figures = shortfalls(outcome.summary)
        if (dso := outcome.summary["dso"]) and dso["mechanism"] == "none" and not dso["backstop"]:
            figures.pop("over_limit_kwh", None)  # Nobody set out to prevent it.
        for key, value in figures.items():
            found.setdefault(key, {})[label] = value
    cautions = []
    for key, values in found.items():
        worst = max(values, key=values.__getitem__)
        where = f"In {len(values)} of {len(outcomes)} runs, and at worst in '{worst}'"
        cautions.append(f"{where}: {WORDS[key].format(values[worst])}")
    return cautions


def weeks_table(runs: Iterable[tuple[dict[str, Any], CaseOutcome]]) -> pd.DataFrame:
    """The `weeks` that a study has measured, with a row for each slot. Each run comes with the columns that name it."""
    weeks = [
        pd.DataFrame(names | {"week": week} | columns)
        for names, outcome in runs
        for week, columns in outcome.measures["weeks"].items()
    ]
    table = pd.concat(weeks, ignore_index=True)
    return table.assign(time=pd.to_datetime(table["time"], utc=True))


def period_years(scenario: Scenario) -> float:
    """What a run's totals are divided by to make them yearly."""
    grid = scenario.period.grid
    return years_in(grid.size * grid.step_h)


def scaling_caution(scenario: Scenario) -> list[str]:
    if (years := period_years(scenario)) >= 1:
        return []
    return [f"Yearly figures are scaled up from {years * 365:.3g} days, so they miss the rest of the year's seasons."]


def shortened(scenario: Scenario, days: int) -> dict[str, Any]:
    """Overrides that keep so many days, from a quarter of the way in: spring, for a calendar year."""
    grid = scenario.period.grid
    if (spare := len(grid.dates) - days) <= 0:
        return {}
    first = spare // 4
    start, end = (grid.time(int(grid.day_edges[day])).isoformat() for day in (first, first + days))
    return {"period.start": start, "period.end": end}
