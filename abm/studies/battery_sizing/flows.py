"""Tables of what the strategies do to the neighbourhood's flow and to the batteries."""

from itertools import pairwise

import numpy as np
import pandas as pd

from abm.agents.household.peak_shaving import slots_until
from abm.analysis.ageing import count_cycles
from abm.studies.battery_sizing.meters import Meters
from abm.studies.battery_sizing.parameters import Parameters
from abm.studies.battery_sizing.shaving import CaseOutcome

NONE, BOUND = "none", "LP"
EVENING = ("17:00", "21:00")
MICRO_DEPTH = 0.02
_DEPTH_EDGES = np.array([0, MICRO_DEPTH, *np.arange(1, 11) / 10])
_SOC_EDGES = (np.arange(-5, 110, 10) / 100).clip(0, 1)  # A full cycle's mean, 0.5, must not lie on an edge.
_EXCEEDED_PCT = np.unique(np.concatenate([np.arange(100) / 100, np.arange(100) / 10, np.arange(201) / 2]))

Outcomes = dict[str, CaseOutcome]


def reduction_pct(peak_kw: float, meters: Meters) -> float:
    """NaN if the neighbourhood never imports."""
    before_kw = meters.joint_kw.max()
    return round(float(100 * (1 - peak_kw / before_kw)), 6) + 0.0 if before_kw > 0 else np.nan


def peaks_table(meters: Meters, outcomes: Outcomes, lowest_kw: float) -> pd.DataFrame:
    yearly, rows = meters.grid.step_h / meters.years, []
    for strategy, outcome in outcomes.items():
        flow_kw = outcome.flow_kw
        rows.append(
            {
                "strategy": strategy,
                "peak_kw": flow_kw.max(),
                "peak_reduction_pct": reduction_pct(flow_kw.max(), meters),
                "limit_kw": outcome.limit_kw if np.isfinite(outcome.limit_kw) else np.nan,
                "export_peak_kw": max(-flow_kw.min(), 0.0),
                "avoided_import_kwh_per_year": outcome.avoided_kwh / meters.years,
                "net_consumption_kwh_per_year": flow_kw.sum() * yearly,
            }
        )
    rows.append({"strategy": BOUND, "peak_kw": lowest_kw, "peak_reduction_pct": reduction_pct(lowest_kw, meters)})
    return pd.DataFrame(rows)


def duration_table(outcomes: Outcomes) -> pd.DataFrame:
    curves = {name: np.percentile(np.sort(outcome.flow_kw), 100 - _EXCEEDED_PCT) for name, outcome in outcomes.items()}
    return pd.concat(
        [pd.DataFrame({"strategy": name, "time_pct": _EXCEEDED_PCT, "net_kw": kw}) for name, kw in curves.items()],
        ignore_index=True,
    )


def evenings_table(meters: Meters, outcomes: Outcomes) -> pd.DataFrame:
    """The net energy of each evening that lies wholly within the period."""
    grid, firsts = meters.grid, meters.day_edges[:-1]
    start, end = (slots_until(grid, time)[meters.on_kept_day] > 0 for time in EVENING)
    within = end & ~start
    whole = np.add.reduceat(within.astype(np.int64), firsts) >= 4 * 3600 // grid.step_s
    dates = grid.dates[meters.kept][whole].strftime("%Y-%m-%d")
    energies = {name: np.add.reduceat(o.flow_kw * within, firsts)[whole] * grid.step_h for name, o in outcomes.items()}
    return pd.concat(
        [pd.DataFrame({"strategy": name, "date": dates, "evening_kwh": kwh}) for name, kwh in energies.items()],
        ignore_index=True,
    )


def days_table(meters: Meters, outcomes: Outcomes) -> pd.DataFrame:
    """Every slot of the day with the highest flow without batteries, and of that with the lowest net energy."""
    edges, grid = meters.day_edges, meters.grid
    days = {
        "peak": int(edges.searchsorted(meters.joint_kw.argmax(), side="right")) - 1,
        "sunny": int(np.argmin([meters.joint_kw[first:stop].mean() for first, stop in pairwise(edges)])),
    }
    tables = []
    for kind, day in days.items():
        rows, first = slice(edges[day], edges[day + 1]), int(grid.day_edges[:-1][meters.kept][day])
        times = grid.times(first, first + int(rows.stop - rows.start))
        for strategy, outcome in outcomes.items():
            series = {"net_kw": outcome.flow_kw[rows], "stored_kwh": outcome.stored_kwh[rows].clip(min=0)}
            tables.append(pd.DataFrame({"day": kind, "strategy": strategy, "time": times, **series}))
    return pd.concat(tables, ignore_index=True)


def ageing_tables(meters: Meters, outcomes: Outcomes, parameters: Parameters) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each battery's fade, and the yearly cycles of an average battery by depth and mean state of charge."""
    fades, bins = [], []
    for strategy, outcome in outcomes.items():
        counts = np.zeros((len(_DEPTH_EDGES) - 1, len(_SOC_EDGES) - 1))
        for home, soc in outcome.soc.items():
            cycles, years = count_cycles(soc), 1 / meters.correction[home]
            fade = parameters.ageing.fade(cycles, years)
            fades.append({"strategy": strategy, "household": meters.names[home], **fade})
            places = cycles["depth"].round(6), cycles["mean_soc"].round(6)
            counts += np.histogram2d(*places, bins=[_DEPTH_EDGES, _SOC_EDGES], weights=cycles["count"] / years)[0]
        bins += [
            (strategy, *_DEPTH_EDGES[depth : depth + 2], *_SOC_EDGES[level : level + 2], count / len(outcome.soc))
            for (depth, level), count in np.ndenumerate(counts)
            if outcome.soc
        ]
    columns = ["strategy", "household", *parameters.ageing.fade(count_cycles([]), 1.0)]
    edges = ["depth_from", "depth_to", "mean_soc_from", "mean_soc_to"]
    return pd.DataFrame(fades, columns=columns), pd.DataFrame(bins, columns=["strategy", *edges, "cycles_per_year"])
