"""The DSO's totals. Most are there under every mechanism, so that runs can be laid side by side."""

from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.scenario.dso import DsoSpec
from abm.simulation.records import Day


def sums(spec: DsoSpec, day: Day, step_h: float) -> dict[str, float]:
    entries, net_kw = day.deliveries[0].entries, abs(day.community["net_kw"])
    over_kw = net_kw - spec.limit_kw
    found = {"over_limit_kwh": over_kw[over_kw > 1e-6].sum() * step_h}
    found["incident_slots"] = np.count_nonzero(net_kw.round(7) >= spec.transformer_kw)
    further = [name for name in ("coordination_gap_eur", "flexibility_short_kw") if name in entries]
    for name in ("held_back_kw", "flexibility_kw", "flexibility_cost_eur", *further):
        found |= _summed(name, day.entry(name).sum() if name in entries else 0.0, step_h)
    return found


def home_sums(day: Day, step_h: float) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    nothing = np.zeros_like(day.homes["net_kw"])
    for name in ("held_back_kw", "flexibility_kw", "flexibility_cost_eur", "dso_payment_eur"):
        found |= _summed(name, day.homes.get(name, nothing).sum(axis=0), step_h)
    return found


def _summed(name: str, total: Any, step_h: float) -> dict[str, Any]:
    return {f"{name}h": total * step_h} if name.endswith("_kw") else {name: total}
