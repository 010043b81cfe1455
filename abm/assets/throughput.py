"""A cap on a battery's yearly discharge, and the shadow price that spreads it over the year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.assets.device import TOLERANCE, State
from abm.core.arrays import Floats
from abm.optimize.problem import RuledStore
from abm.timeseries.grid import TimeGrid

HALVING_PRICE = 0.06
"""EUR/kWh: the price on discharge that is taken to halve it. Feedback corrects for what this gets wrong."""
STEEPNESS = 2.5
MEMORY_H = 120 * 24.0
PRIOR_H = 3 * 24.0
"""The weight of the first guess, which is a cycle a day."""
FORESIGHT_DAYS = 2
"""A battery that discharges seldom holds its charge for days, so by default it plans this far past the next re-plan."""
HOLDING_VALUE = 0.3
"""Beyond the horizon, stored energy is worth at least this part of the price, which tells how high peaks run."""


class Throughput:
    """Each year of the period, counted from its start, has its own allowance, pro rata if the period cuts it.

    Discharge is taken to fall with its price p as `appetite * throttle`, with `throttle = 1 / (1 + (p / p0)^n)`.
    The appetite is estimated from the past, as the ratio of two fading sums: the energy discharged, and the hours
    weighted by their throttle. The price is the one at which that appetite just uses up what is left.
    """

    def __init__(self, grid: TimeGrid) -> None:
        self.step_h = grid.step_h
        start = grid.start.tz_convert(grid.timezone).tz_localize(None)
        years = [start + pd.DateOffset(years=year) for year in range(len(grid.dates) // 365 + 2)]
        edges = np.append(0, np.ceil(grid.position(pd.DatetimeIndex(years[1:]))))
        self._edges = np.minimum(edges, grid.size).astype(int)
        self._year_parts = np.diff(self._edges) / np.diff(edges)

    def year_end(self, slot: int) -> int:
        return int(self._edges[self._edges.searchsorted(slot, side="right")])

    def initial_state(self, yearly_kwh: Floats, cycle_kwh: Floats) -> State:
        return {
            "allowance_kwh": yearly_kwh * self._year_parts[0],
            "recent_kwh": cycle_kwh * PRIOR_H / 24,
            "recent_h": np.full_like(cycle_kwh, PRIOR_H),
        }

    def _throttle(self, slot: int, state: State) -> Floats:
        left_h = (self.year_end(slot) - slot) * self.step_h
        pace_kw = state["allowance_kwh"] / left_h
        return np.clip(pace_kw * state["recent_h"] / np.maximum(state["recent_kwh"], TOLERANCE), 1e-4, 1.0)

    def price(self, slot: int, state: State) -> Floats:
        """What a plan made for `slot` charges itself for each kWh discharged."""
        return HALVING_PRICE * (1 / self._throttle(slot, state) - 1) ** (1 / STEEPNESS)

    def advance(self, slot: int, state: State, kw: Floats, yearly_kwh: Floats) -> State:
        discharged_kwh = np.maximum(-kw, 0.0) * self.step_h
        allowance_kwh = np.maximum(state["allowance_kwh"] - discharged_kwh, 0.0)
        if slot + 1 == self.year_end(slot) < self._edges[-1]:
            allowance_kwh = yearly_kwh * self._year_parts[self._edges.searchsorted(slot + 1)]
        kept = 1 - self.step_h / MEMORY_H
        return {
            "allowance_kwh": allowance_kwh,
            "recent_kwh": kept * state["recent_kwh"] + discharged_kwh,
            "recent_h": kept * state["recent_h"] + self._throttle(slot, state) * self.step_h,
        }


@dataclass(slots=True, kw_only=True)
class CappedStore(RuledStore):
    """A store whose plan keeps to what is left of the year's allowance."""

    paced: RuledStore
    """The same store with a price in place of the cap, for real-time control."""

    @staticmethod
    def capping(store: RuledStore, allowance_kwh: Floats, slots: int, paced: RuledStore) -> "CappedStore":
        values = {name: getattr(store, name) for name in RuledStore.__dataclass_fields__}
        values.update(allowance_kwh=allowance_kwh, allowance_slots=slots)
        return CappedStore(**values, paced=paced)
