"""From the runs to the study's tables. Each run is held against truthful sellers in the same street and replication."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.experiments.cases import CaseOutcome
from abm.experiments.statistics import interval
from abm.simulation.results import Results
from abm.studies.strategic_bidding.parameters import TRUTHFUL

_KEYS = ["homes", "bidder", "pricing"]
_SUMS = ("payments_eur", "relief_cost_eur", "relief_kwh", "over_limit_kwh")
_NOTICEABLE_EUR = 1e-3


class Run(NamedTuple):
    homes: int
    bidder: str
    pricing: str
    replication: int


def measure(results: Results) -> dict[str, Any]:
    """Sums for each day."""
    street, grid = results.community, results.scenario.period.grid

    def of_all_meters(name: str) -> Floats:
        homes = results.households[name].to_numpy().reshape(len(street), -1).sum(axis=1)
        return homes + street.filter(regex=f"_{name}$").sum(axis=1).to_numpy()

    over_kw = (street["net_kw"].abs() - results.summary["dso"]["limit_kw"]).to_numpy()
    slots = (
        of_all_meters("dso_payment_eur"),
        of_all_meters("flexibility_cost_eur"),
        of_all_meters("flexibility_kw") * grid.step_h,
        np.where(over_kw > 1e-6, over_kw, 0.0) * grid.step_h,
    )
    return {name: np.add.reduceat(each, grid.day_edges[:-1]).tolist() for name, each in zip(_SUMS, slots, strict=True)}


def tabulate(outcomes: dict[Run, CaseOutcome], first_day: int) -> dict[str, pd.DataFrame]:
    rows, days = [], []
    for run, outcome in outcomes.items():
        own, honest = outcome.measures, outcomes[run._replace(bidder=TRUTHFUL, pricing="pay_as_bid")].measures
        sums = {name: sum(own[name][first_day:]) for name in _SUMS}
        least_eur = sum(honest["relief_cost_eur"][first_day:])
        per_eur = 1 / least_eur if least_eur > _NOTICEABLE_EUR else np.nan
        ratios = {"payment_ratio": sums["payments_eur"] * per_eur, "cost_ratio": sums["relief_cost_eur"] * per_eur}
        rows.append(run._asdict() | {"seed": outcome.seed} | ratios | sums)
        days.append(pd.DataFrame(run._asdict() | {"day": np.arange(len(own["relief_kwh"]))} | own))
    runs, means = pd.DataFrame(rows), []
    for key, group in runs.groupby(_KEYS, sort=False):
        samples = group.drop(columns=[*_KEYS, "replication", "seed"])
        found = pd.DataFrame(interval(samples.to_numpy(float)), index=list(samples))
        ends = {f"payment_ratio_{end}": found.at["payment_ratio", f"ci_{end}"] for end in ("low", "high")}
        means.append(dict(zip(_KEYS, key, strict=True)) | {"replications": len(group)} | found["mean"].to_dict() | ends)
    daily = pd.concat(days).groupby([*_KEYS, "day"], sort=False)[list(_SUMS)].mean().reset_index()
    return {"table": pd.DataFrame(means), "runs": runs, "days": daily}
