"""A cap on a battery's yearly discharge, and the shadow price that spreads it over the year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.assets.device import TOLERANCE, Outlook, State
from abm.core.arrays import Floats
from abm.optimize.problem import RuledStore
from abm.timeseries.clock import DAY_S, YEAR_H
from abm.timeseries.grid import TimeGrid

HALVING_SPREAD = 1 / 3
"""The price on discharge that is taken to halve it, as a part of the usual daily spread of prices. Feedback corrects
for what this gets wrong."""
LEAST_SPREAD = 0.1
"""A flat tariff is taken to have this spread, as a part of its price, since a capacity fee may still pay for cycles."""
THRIFT = 0.15
"""The part by which the pace is lowered with a whole year to go. What is kept back can be spent on rare peaks."""
PRIOR_CYCLES, PRIOR_H = 2, 3 * 24.0
"""The first guess of the cycles in a day at no price, and its weight."""
FORESIGHT_DAYS = 2
"""A battery that discharges seldom holds its charge for days, so by default it plans this far past the next re-plan."""
HOLDING_VALUE = 0.3
"""Beyond the horizon, stored energy is worth at least this part of the price, which tells how high peaks run."""


class Throughput:
    """Each year of the period, counted from its start, has its own allowance, pro rata if the period cuts it.

    Discharge is taken to fall with its price p as `appetite * throttle`, with `throttle = 1 / (1 + (p / p0)^2)`.
    The appetite is estimated from the past, as the ratio of two fading sums: the energy discharged, and the hours
    weighted by their throttle. The price is the one at which that appetite just uses up what is left. `p0` follows
    the planner's own prices, so twice the prices give the same plans.
    """

    def __init__(self, grid: TimeGrid) -> None:
        self.step_h, self._day = grid.step_h, grid.slots_in(DAY_S)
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
            "recent_kwh": cycle_kwh * PRIOR_CYCLES * PRIOR_H / 24,
            "recent_h": np.full_like(cycle_kwh, PRIOR_H),
        }

    def _throttle(self, slot: int, state: State) -> Floats:
        left_h = (self.year_end(slot) - slot) * self.step_h
        pace_kw = state["allowance_kwh"] / left_h * (1 - THRIFT * left_h / YEAR_H)
        return np.clip(pace_kw * state["recent_h"] / np.maximum(state["recent_kwh"], TOLERANCE), 1e-4, 1.0)

    def price(self, outlook: Outlook, state: State) -> Floats:
        """What a plan charges itself for each kWh discharged."""
        halving_price = HALVING_SPREAD * self._usual_spread(outlook)
        return halving_price * np.sqrt(1 / self._throttle(outlook.first, state) - 1)

    def _usual_spread(self, outlook: Outlook) -> Floats:
        """The mean gap between a day's dearest import and its cheapest charge, over the horizon and the last year.

        The horizon alone would raise the price on just those days on which a cycle earns most.
        """
        days = _extremes(outlook.buy_eur_kwh[:, 0], outlook.sell_eur_kwh[:, 0], min(self._day, outlook.slots))
        if outlook.earlier_eur_kwh:
            earlier_buy, earlier_sell = (prices[-365 * self._day :] for prices in outlook.earlier_eur_kwh)
            days = np.hstack([days, _extremes(earlier_buy, earlier_sell, self._day)])
        dearest, cheapest, cheapest_with_pv = days.mean(axis=1)
        spread = dearest - np.where(outlook.pv_kw.any(axis=0), cheapest_with_pv, cheapest)
        return np.maximum(spread, LEAST_SPREAD * abs(dearest))

    def advance(self, slot: int, state: State, kw: Floats, yearly_kwh: Floats) -> State:
        discharged_kwh = np.maximum(-kw, 0.0) * self.step_h
        allowance_kwh = np.maximum(state["allowance_kwh"] - discharged_kwh, 0.0)
        if slot + 1 == self.year_end(slot) < self._edges[-1]:
            allowance_kwh = yearly_kwh * self._year_parts[self._edges.searchsorted(slot + 1)]
        kept = 1 - self.step_h / YEAR_H
        return {
            "allowance_kwh": allowance_kwh,
            "recent_kwh": kept * state["recent_kwh"] + discharged_kwh,
            "recent_h": kept * state["recent_h"] + self._throttle(slot, state) * self.step_h,
        }


def _extremes(buy: Floats, sell: Floats, day: int) -> Floats:
    """(3, days) of `day` slots each: the highest and the lowest price of import, and the lowest of either price."""
    buy, sell = (prices[len(prices) % day :].reshape(-1, day) for prices in (buy, sell))
    cheapest = buy.min(axis=1)
    return np.array([buy.max(axis=1), cheapest, np.minimum(cheapest, sell.min(axis=1))])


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
