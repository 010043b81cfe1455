"""From the runs to the study's tables. Each rule is held against the homes alone, on the same seed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.fairness import NOTICEABLE_EUR
from abm.experiments.cases import CaseOutcome
from abm.experiments.statistics import interval
from abm.studies.runs import Replication
from abm.studies.sharing_rules.parameters import ALONE

_PEAKS = ("peak_import_kw", "peak_export_kw")


def tabulate(replications: Sequence[Replication]) -> dict[str, pd.DataFrame]:
    runs, homes, days = [], [], []
    for number, outcomes in enumerate(replications):
        alone = outcomes[ALONE]
        members = next(each for name, each in outcomes.items() if name != ALONE).homes["is_member"].to_numpy(bool)
        for rule, outcome in outcomes.items():
            key = {"rule": rule, "replication": number}
            own = _members(outcome, alone, members)
            runs.append(key | _run(outcome, alone, own))
            homes.append(pd.DataFrame(key | dict(own.items())))
            days.append(pd.DataFrame(key | {"hour": outcome.measures["hours"], "net_kw": outcome.measures["net_kw"]}))
    table, each_home = pd.DataFrame(runs), pd.concat(homes, ignore_index=True)
    sharing = each_home[each_home["rule"] != ALONE]
    groups = sharing.groupby(["rule", "group"], sort=False).agg(
        saving_eur=("saving_eur", "mean"), lowest_saving_eur=("saving_eur", "min"), losing=("loses", "mean")
    )
    day = pd.concat(days).groupby(["rule", "hour"], sort=False)["net_kw"].mean()
    return {
        "table": _means(table),
        "runs": table,
        "groups": groups.reset_index(),
        "homes": each_home,
        "day": day.reset_index(),
    }


def _members(outcome: CaseOutcome, alone: CaseOutcome, members: np.ndarray) -> pd.DataFrame:
    homes = outcome.homes.loc[members, ["household", "group", "bill_eur"]]
    homes["saving_eur"] = alone.homes["bill_eur"][members] - homes["bill_eur"]
    homes["loses"] = homes["saving_eur"] < -NOTICEABLE_EUR
    homes["shapley_bill_eur"] = outcome.measures.get("shapley_bills_eur", np.nan)
    homes["would_leave"] = homes["household"].isin(_leavers(outcome))
    return homes


def _leavers(outcome: CaseOutcome) -> list[str]:
    measures = outcome.measures
    return measures["coalition"] if measures.get("coalition_gain_eur", 0.0) > NOTICEABLE_EUR else []


def _run(outcome: CaseOutcome, alone: CaseOutcome, homes: pd.DataFrame) -> dict[str, Any]:
    totals = outcome.totals
    return {
        "bills_eur": homes["bill_eur"].sum(),
        "saving_eur": homes["saving_eur"].sum(),
        "shared_kwh": totals.get("shared_kwh", 0.0),
        "losers": int(homes["loses"].sum()),
        "worst_saving_eur": homes["saving_eur"].min(),
        "leaving_gain_eur": max(outcome.measures.get("coalition_gain_eur", np.nan), 0.0),
        "shapley_distance_eur": (homes["bill_eur"] - homes["shapley_bill_eur"]).abs().mean(),
        **{name: totals[name] for name in _PEAKS},
        **{name.replace("_kw", "_change_kw"): totals[name] - alone.totals[name] for name in _PEAKS},
        **{f"{who}_loss_eur": _income(alone, who) - _income(outcome, who) for who in ("supplier", "dso", "tax")},
    }


def _income(outcome: CaseOutcome, who: str) -> float:
    suppliers = ("retailer", "aggregator", *outcome.summary.get("aggregators", ()))
    keys = {"supplier": [f"{name}_profit_eur" for name in suppliers], "dso": ["dso_profit_eur"], "tax": ["taxes_eur"]}
    return sum(outcome.totals.get(key, 0.0) for key in keys[who])


def _half_width(samples: pd.Series) -> float:
    found = interval(samples.to_numpy())
    return float(found["ci_high"] - found["mean"])


def _means(runs: pd.DataFrame) -> pd.DataFrame:
    """Each figure's mean, and for the paired differences the half-width of their 95% interval."""
    rules = runs.drop(columns="replication").groupby("rule", sort=False)
    table = rules.mean()
    for name in ("saving_eur", "peak_import_change_kw", "peak_export_change_kw"):
        stem, _, unit = name.rpartition("_")
        table.insert(list(table).index(name) + 1, f"{stem}_error_{unit}", rules[name].agg(_half_width))
    return table.reset_index()
