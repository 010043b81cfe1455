"""What the aggregator expects a kWh to cost it, in money and in emissions."""

import numpy as np

from abm.agents.context import Context
from abm.assets.device import Outlook
from abm.core.arrays import Floats
from abm.scenario.market import AggregatorSpec
from abm.timeseries.clock import DAY_S


class Prices:
    """The weights add up to one. Imbalance prices are never forecast: the last week's mean losses stand for them."""

    def __init__(self, context: Context, spec: AggregatorSpec) -> None:
        inputs, scenario = context.inputs, context.inputs.scenario
        assert inputs.market is not None and scenario.market is not None
        self.market = market = inputs.market
        self.terminal, self.may_sell = spec.terminal, scenario.market.allow_selling
        self.cost_weight = spec.cost_weight / (spec.cost_weight + spec.co2_weight)
        self.co2_cost = (1 - self.cost_weight) * (np.zeros(inputs.grid.size) if market.co2 is None else market.co2)
        self.intra_day = context.forecast("price", "market", market.price_with_history[:, None], "EUR/kWh", ["price"])
        self.day_ahead = None
        if (series := market.day_ahead_with_history) is not None:
            self.day_ahead = context.forecast("price", "day_ahead", series[:, None], "EUR/kWh", ["day_ahead"])
        self._week, self._history = inputs.grid.slots_in(7 * DAY_S), inputs.history
        self._is_perfect = scenario.forecast.price.method == "perfect"

    def outlook(self, now: int, first: int, homes_kw: Floats, day_ahead_from: int | None = None) -> Outlook:
        """Eq. 4: imports count with their price and their emissions, and exports with their price if they are sold."""
        stop = first + len(homes_kw)
        price = self.intra_day.predict(now, stop)
        if self.day_ahead and day_ahead_from is not None:
            rows = day_ahead_from - now
            price = np.vstack([price[:rows], self.day_ahead.predict(now, stop)[rows:]])
        price = self.cost_weight * price[first - now :]
        buy, sell = price + self.co2_cost[first:stop, None], price if self.may_sell else np.zeros_like(price)
        return Outlook(first, stop, homes_kw[:, None], np.zeros_like(price), buy, sell, self.terminal)

    def spread(self, now: int, first: int, stop: int) -> Floats:
        """What it weighs, in each slot, to be a kWh short and in return a kWh long."""
        spreads, row = self.market.spread_with_history, now + self._history
        if self._is_perfect:
            return self.cost_weight * spreads[first + self._history : stop + self._history].clip(min=0)
        week = spreads[max(row - self._week, 0) : max(row, 0)]
        known = week[~np.isnan(week)]
        return np.full(stop - first, self.cost_weight * max(known.mean(), 0.0) if known.size else 0.0)

    def imbalance(self, slots: slice) -> tuple[Floats, Floats]:
        """The short and the long price in delivery: the actual ones for the first slot, and expected ones after it."""
        now, market = slots.start, self.market
        week = slice(max(0, now - self._week), now)
        price, count = self.intra_day.predict(now, slots.stop)[:, 0], max(now - week.start, 1)
        short = price + (market.short[week] - market.price[week]).clip(min=0).sum() / count
        long = price - (market.price[week] - market.long[week]).clip(min=0).sum() / count
        short[0], long[0] = market.short[now], market.long[now]
        return short, long
