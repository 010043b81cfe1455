"""How the sizes and the peak follow the parameters of Table 2, the amount of storage and the hybrid's margin."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from abm.core.streams import derive_seed
from abm.studies.battery_sizing.flows import reduction_pct
from abm.studies.battery_sizing.meters import Meters
from abm.studies.battery_sizing.parameters import TABLE_2, Parameters
from abm.studies.battery_sizing.shaving import Fleet
from abm.studies.battery_sizing.sizing import Sizing, yearly_avoided_kwh

_SIZE_FACTORS = (0.4, 0.7, 1.0, 1.3)
_NUMBER_FACTORS = (0.3, 0.5, 0.75, 1.0)
_MARGINS = (0.0, 0.25, 0.5, 0.75)
CASES = 3 * len(TABLE_2) + len(_SIZE_FACTORS) + len(_NUMBER_FACTORS) + len(_MARGINS)


def parameters_table(meters: Meters, base: Sizing, done: Callable[[], None]) -> pd.DataFrame:
    """Each parameter at its lowest, base and highest value, with the batteries sized anew and run under PER."""
    rows = []
    limits_kw: dict[tuple[object, ...], float] = {}
    for name, (low, high) in TABLE_2.items():
        for level, value in (("min", low), ("base", getattr(base.parameters, name)), ("max", high)):
            parameters = base.parameters.model_copy(update={name: value})
            is_same = _physics(parameters) == _physics(base.parameters)
            sizing = Sizing(parameters, base.avoided_kwh if is_same else yearly_avoided_kwh(meters, parameters))
            if (case := (*_physics(parameters), sizing.optimal_kwh.tobytes())) not in limits_kw:
                limits_kw[case] = Fleet(meters, sizing.optimal_kwh, parameters).lowest_limit_kw("PER")
            rows.append(
                {
                    "parameter": name,
                    "level": level,
                    "value": float(value),
                    "buyers": int(sizing.buys.sum()),
                    "buyers_at_largest_size": sizing.at_largest,
                    "mean_optimal_kwh": sizing.mean_optimal_kwh,
                    "total_kwh": sizing.optimal_kwh.sum(),
                    "per_peak_kw": limits_kw[case],
                    "per_reduction_pct": reduction_pct(limits_kw[case], meters),
                }
            )
            done()
    return pd.DataFrame(rows)


def _physics(parameters: Parameters) -> tuple[float, float]:
    return parameters.efficiency, parameters.c_rate


def storage_table(meters: Meters, base: Sizing, seed: int, done: Callable[[], None]) -> pd.DataFrame:
    """The peaks with all batteries scaled, and with only some of them. Which ones remain follows the seed."""
    queue = sorted(np.flatnonzero(base.buys), key=lambda home: derive_seed(seed, "buyers", meters.names[home]))
    cases = {("size", factor): base.optimal_kwh * factor for factor in _SIZE_FACTORS}
    for factor in _NUMBER_FACTORS:
        remain = np.isin(np.arange(len(meters.names)), queue[: round(factor * len(queue))])
        cases["number", factor] = base.optimal_kwh * remain
    rows = []
    for (varied, factor), capacity_kwh in cases.items():
        fleet = Fleet(meters, capacity_kwh, base.parameters)
        heu_kw = max(flow_kw.max() for _, flow_kw, _ in fleet.play("HEU", np.inf))
        case = {"varied": varied, "factor": factor, "batteries": np.count_nonzero(capacity_kwh)}
        for strategy, peak_kw in (("HEU", heu_kw), ("PER", fleet.lowest_limit_kw("PER"))):
            peak = {"strategy": strategy, "peak_kw": peak_kw, "peak_reduction_pct": reduction_pct(peak_kw, meters)}
            rows.append(case | {"total_kwh": capacity_kwh.sum()} | peak)
        done()
    return pd.DataFrame(rows)


def margins_table(meters: Meters, base: Sizing, seed: int, done: Callable[[], None]) -> pd.DataFrame:
    """What the hybrid gives up in self-consumption for a lower peak."""
    rows = []
    for margin in _MARGINS:
        hybrid = base.parameters.hybrid.model_copy(update={"margin": margin})
        fleet = Fleet(meters, base.optimal_kwh, base.parameters.model_copy(update={"hybrid": hybrid}), seed)
        parts = [(flow.max(), added.sum()) for _, flow, added in fleet.play("hybrid", fleet.limit_kw("hybrid"))]
        peak_kw, avoided_kwh = max(kw for kw, _ in parts), -sum(kw for _, kw in parts) * meters.grid.step_h
        rows.append((margin, peak_kw, reduction_pct(peak_kw, meters), avoided_kwh / meters.years))
        done()
    return pd.DataFrame(rows, columns=["margin", "peak_kw", "peak_reduction_pct", "avoided_import_kwh_per_year"])
