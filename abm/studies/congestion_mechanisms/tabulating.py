"""From the runs to the study's tables. Differences are taken within a replication, where shared chance cancels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.experiments.cases import CaseOutcome
from abm.experiments.statistics import interval
from abm.studies.congestion_mechanisms.fairness import burdens, indices
from abm.studies.congestion_mechanisms.parameters import BASELINE, CENTRAL
from abm.studies.runs import Replication
from abm.timeseries.grid import TimeGrid

_KEYS = ["mechanism", "replication", "seed"]
_DURATION_POINTS = 1001
_AS_THEY_ARE = (
    "over_limit_kwh",
    "peak_import_kw",
    "peak_export_kw",
    "held_back_kwh",
    "curtailed_kwh",
    "unserved_kwh",
    "discomfort_kh",
    "flexibility_kwh",
    "flexibility_cost_eur",
    "co2_kg",
    "household_bills_eur",
    "aggregator_profit_eur",
    "dso_profit_eur",
    "dso_payments_eur",
    "taxes_eur",
)


@dataclass(frozen=True)
class SocialPrices:
    overload_eur_kwh: float
    unserved_eur_kwh: float
    co2_eur_kg: float


def social_costs(outcome: CaseOutcome, prices: SocialPrices) -> dict[str, float]:
    """The social cost, then its parts. Payments among homes, aggregator, DSO and government cancel, so none is here."""
    totals, measures = outcome.totals, outcome.measures
    parts = {
        "market_cost_eur": totals["market_cost_eur"],
        "stored_cost_eur": -measures["stored_gain_kwh"] * measures["last_price_eur_kwh"] + 0.0,
        "wear_cost_eur": measures["wear_cost_eur"],
        "co2_cost_eur": prices.co2_eur_kg * totals.get("co2_kg", 0.0),
        "unserved_cost_eur": prices.unserved_eur_kwh * totals["unserved_kwh"],
        "overload_cost_eur": prices.overload_eur_kwh * totals["over_limit_kwh"],
    }
    return {"social_cost_eur": sum(parts.values()), **parts}


def tabulate(rows: list[Replication], prices: SocialPrices, grid: TimeGrid) -> dict[str, pd.DataFrame]:
    runs, homes = [], []
    for number, row in enumerate(rows):
        central_eur = social_costs(row[CENTRAL], prices)["social_cost_eur"]
        for name, outcome in row.items():
            own, costs = burdens(outcome.homes, row[BASELINE].homes), social_costs(outcome, prices)
            head = {"mechanism": name, "replication": number}
            homes.append(pd.concat([pd.DataFrame(head, index=own.index), own], axis=1))
            head |= {"seed": outcome.seed, "distance_eur": costs["social_cost_eur"] - central_eur}
            runs.append(head | costs | _figures(outcome, grid.step_h) | indices(own))
    samples = pd.DataFrame(runs)
    statistics = _statistics(samples)
    return {
        "table": _means(statistics),
        "statistics": statistics,
        "runs": samples,
        "homes": pd.concat(homes, ignore_index=True),
        "duration": _duration(rows),
        "worst_days": _worst_days(rows[0], grid),
    }


def _figures(outcome: CaseOutcome, step_h: float) -> dict[str, float]:
    return {
        "incident_hours": outcome.totals["incident_slots"] * step_h,
        **{name: outcome.measures[name] for name in ("over_rating_kwh", "stored_gain_kwh", "stored_heat_gain_kwh")},
        **{name: outcome.totals.get(name, 0.0) for name in _AS_THEY_ARE},
    }


def _statistics(runs: pd.DataFrame) -> pd.DataFrame:
    """Each measure's mean with its interval: as it is, less that without a mechanism, and less the central plan's."""
    samples = {name: own.drop(columns=_KEYS).astype(float) for name, own in runs.groupby("mechanism", sort=False)}
    parts = []
    for name, own in samples.items():
        for less in ("nothing", *(other for other in (BASELINE, CENTRAL) if other != name)):
            values = own.to_numpy() - (0.0 if less == "nothing" else samples[less].to_numpy())
            parts.append(pd.DataFrame({"mechanism": name, "measure": list(own), "less": less, **interval(values)}))
    return pd.concat(parts, ignore_index=True)


def _means(statistics: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, own in statistics[statistics["less"] == "nothing"].groupby("mechanism", sort=False):
        found = own.set_index("measure")
        distance = found.loc["distance_eur"]
        head = {"mechanism": name, "replications": distance["n"], "distance_eur": distance["mean"]}
        ends = {f"distance_{end}_eur": distance[f"ci_{end}"] for end in ("low", "high")}
        rows.append(head | ends | found["mean"].to_dict())
    return pd.DataFrame(rows)


def _duration(rows: list[Replication]) -> pd.DataFrame:
    """The flow that is exceeded for each share of the time, over all replications."""
    shares, parts = np.linspace(0, 1, _DURATION_POINTS), []
    for name in rows[0]:
        net_kw = np.concatenate([row[name].measures["net_kw"] for row in rows])
        flows = np.quantile(net_kw, 1 - shares, method="nearest")
        parts.append(pd.DataFrame({"mechanism": name, "share_of_time": shares.round(6), "net_kw": flows}))
    return pd.concat(parts, ignore_index=True)


def _worst_days(row: Replication, grid: TimeGrid) -> pd.DataFrame:
    """The day of the highest flow without a mechanism, with the days before and after it."""
    peak = np.abs(row[BASELINE].measures["net_kw"]).argmax()
    day, edges = int(grid.day_edges.searchsorted(peak, side="right")) - 1, grid.day_edges
    first, stop = int(edges[max(day - 1, 0)]), int(edges[min(day + 2, len(edges) - 1)])
    times = pd.DatetimeIndex([grid.time(slot) for slot in range(first, stop)]).tz_convert("UTC")
    parts = [
        pd.DataFrame({"mechanism": name, "time": times, "net_kw": outcome.measures["net_kw"][first:stop]})
        for name, outcome in row.items()
    ]
    return pd.concat(parts, ignore_index=True)
