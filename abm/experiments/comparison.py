"""Replications of one scenario, and comparisons of several on common random numbers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from abm.analysis import likeness
from abm.analysis.fairness import NOTICEABLE_EUR
from abm.core.errors import InputError
from abm.experiments.replication import ExperimentPlan, Rows, Variant, labelled, mean_totals, totals_of
from abm.experiments.statistics import describe, interval
from abm.scenario.schema import Scenario


def plan_replications(scenario: Scenario, n: int, total: str, precision: float | None) -> ExperimentPlan:
    return ExperimentPlan("replicate", scenario.name, [Variant("", scenario)], n, total, precision, _bills_table)


def plan_comparison(scenarios: Mapping[str, Scenario], n: int, total: str) -> ExperimentPlan:
    """The first scenario is the baseline, and lends its seed to all."""
    if len(scenarios) < 2:
        raise InputError("A comparison takes two scenarios or more, of which the first is the baseline. Add one.")
    (first, baseline), *others = scenarios.items()
    variants = [
        Variant(label, scenario.model_copy(update={"seed": baseline.seed}), {"scenario": label})
        for label, scenario in scenarios.items()
    ]
    plan = ExperimentPlan("compare", f"{', '.join(label for label, _ in others)} against {first}", variants, n, total)
    plan.tabulate = _paired_tables
    for label, scenario in others:
        ours, theirs = scenario.period.grid, baseline.period.grid
        if (ours.start, ours.end) != (theirs.start, theirs.end):
            plan.cautions.append(f"{label} covers another period than {first}, so their totals are not alike.")
    return plan


def _bills(rows: Rows, variant: int) -> pd.DataFrame:
    """Each home's bill, by replication. A home that was not drawn has NaN."""
    found = {
        number: row[variant].homes.set_index("household")["bill_eur"]
        for number, row in enumerate(rows)
        if not row[variant].error
    }
    return pd.concat(found, axis=1).T if found else pd.DataFrame()


def _by_home(samples: pd.DataFrame, rows: Rows, variant: int) -> pd.DataFrame:
    homes = [row[variant].homes for row in rows if not row[variant].error]
    groups = {name: group for table in homes for name, group in zip(table["household"], table["group"], strict=True)}
    table = describe(samples, "household")
    table.insert(1, "group", table["household"].map(groups))
    return table


def _bills_table(plan: ExperimentPlan, rows: Rows) -> dict[str, pd.DataFrame]:
    return {"homes": _by_home(_bills(rows, 0), rows, 0)}


def _paired_tables(plan: ExperimentPlan, rows: Rows) -> dict[str, pd.DataFrame]:
    """Differences are taken within each replication, where what the scenarios share cancels out."""
    parts: dict[str, list[pd.DataFrame]] = {"differences": [], "homes": [], "gains": []}
    base_totals, base_bills = totals_of(rows, 0), _bills(rows, 0)
    for index, variant in enumerate(plan.variants[1:], start=1):
        theirs, ours = totals_of(rows, index).align(base_totals, join="inner")
        differences = describe(theirs - ours)
        differences.insert(1, "baseline", ours.where(theirs.notna()).mean().to_numpy())
        plan.cautions += likeness.cautions(mean_totals(plan, rows, [0, index]))
        bills = _bills(rows, index)
        savings = np.subtract(*base_bills.align(bills, join="inner")).dropna(axis=1, how="all").dropna(how="all")
        if len(bills.columns.symmetric_difference(base_bills.columns)):
            plan.cautions.append(
                f"Gains and losses cover only the {savings.shape[1]:,} homes that have the same name in "
                f"{variant.label} and {plan.variants[0].label}."
            )
        homes = _by_home(savings, rows, index)
        homes["verdict"] = verdicts(homes)
        for name, table in (("differences", differences), ("homes", homes), ("gains", _gains(savings))):
            parts[name].append(labelled(table, variant.columns))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def verdicts(savings: pd.DataFrame) -> list[str]:
    """`gains` or `loses` where the whole interval of a home's saving says so. Without one, its value does."""
    low, high = (savings[end].fillna(savings["mean"]) for end in ("ci_low", "ci_high"))
    same = (low >= -NOTICEABLE_EUR) & (high <= NOTICEABLE_EUR)
    return list(np.select([same, low > 0, high < 0], ["same", "gains", "loses"], "unclear").tolist())


def _gains(savings: pd.DataFrame) -> pd.DataFrame:
    """How the savings fall among the homes of a replication, with intervals over the replications."""
    homes = savings.count(axis=1)
    measures = {
        "share_gaining": (savings > NOTICEABLE_EUR).sum(axis=1) / homes,
        "share_losing": (savings < -NOTICEABLE_EUR).sum(axis=1) / homes,
        "mean_saving_eur": savings.mean(axis=1),
        "least_saving_eur": savings.min(axis=1),
        "greatest_saving_eur": savings.max(axis=1),
    }
    table = pd.DataFrame({"measure": list(measures), **interval(pd.DataFrame(measures).to_numpy(dtype=float))})
    shares, ends = table["measure"].str.startswith("share"), ["ci_low", "ci_high"]
    table.loc[shares, ends] = table.loc[shares, ends].clip(0, 1)
    return table
