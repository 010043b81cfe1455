"""What the aggregator expects a kWh to cost it, in money and in emissions."""

from dataclasses import replace

import numpy as np

from abm.agents.context import RunContext
from abm.assets.device import Outlook
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.market.publication import KnownTariff
from abm.market.spreads import SpreadModel
from abm.scenario.market import AggregatorSpec, DayAhead
from abm.scenario.series import published_at
from abm.timeseries.clock import DAY_S, parse_duration

_NOT_FROM_THE_PAST = ("perfect", "noisy", "series")
"""Forecast methods that a published day-ahead price does not replace."""
_TIE_EUR_KWH = 1e-6
"""Keeps the battery on the bid where leaving it gains nothing."""


def publication_time(day_ahead: DayAhead) -> str | None:
    return day_ahead.published


class Prices:
    """The weights of cost and emissions add up to one."""

    def __init__(self, context: RunContext, spec: AggregatorSpec) -> None:
        inputs, scenario = context.inputs, context.inputs.scenario
        assert inputs.market is not None and scenario.market is not None
        self._context = context
        self.market = market = inputs.market
        self.terminal, self.may_sell = spec.terminal, scenario.market.allow_selling
        self.cost_weight = spec.cost_weight / (spec.cost_weight + spec.co2_weight)
        self.co2_cost = (1 - self.cost_weight) * (np.zeros(inputs.grid.size) if market.co2 is None else market.co2)
        weighed = self.cost_weight * market.price
        self._actual = np.array([weighed + self.co2_cost, weighed * self.may_sell])
        rules, grid, history, price = scenario.market, inputs.grid, inputs.history, market.price_with_history
        self._week, self._history = grid.slots_in(7 * DAY_S), history
        self._is_perfect = scenario.forecast.price.method == "perfect"
        self._intra_day = context.price("market", "price", price, published_at(rules.price))
        self._day_ahead = self._after_day_ahead = None
        if rules.day_ahead and (series := market.day_ahead_with_history) is not None:
            published = scenario._edition[publication_time](rules.day_ahead)
            self._day_ahead = context.price("day_ahead", "day_ahead", series, published)
            if published and scenario.forecast.price.method not in _NOT_FROM_THE_PAST:
                self._after_day_ahead = SpreadModel(price[:, None], series, grid, history)
        self.delay = grid.slots_in(parse_duration(rules.imbalance_delay).seconds)
        """The slots from the end of a slot until its imbalance prices are out."""
        self._spreads = market.imbalance_with_history[:, 0] - market.imbalance_with_history[:, 1]
        self._latest: tuple[int, Floats] | None = None
        self._settled = None
        if rules.short is not None or rules.long is not None:
            self._settled = SpreadModel(market.imbalance_with_history, price, grid, history, self.delay)

    def intra_day(self, now: int, stop: int) -> Floats:
        """The market price from slot `now` up to `stop`, in one column. Where only the day-ahead price is out, the
        forecast builds on that."""
        if self._latest is None or self._latest[0] != now or len(self._latest[1]) < stop - now:
            self._latest = now, self._predict(now, stop)
        return self._latest[1][: stop - now]

    def _predict(self, now: int, stop: int) -> Floats:
        price = self._intra_day.predict(now, stop)
        if self._day_ahead is None or self._after_day_ahead is None:
            return price
        first, until = max(self._intra_day.known_until(now), 0), min(self._day_ahead.known_until(now), stop)
        if first >= until:
            return price
        ahead = self._day_ahead.predict(now, until)[first - now :]
        expected = self._after_day_ahead.predict(now, first, ahead[:, 0])
        return np.vstack([price[: first - now], expected[0] if expected else ahead, price[until - now :]])

    def day_ahead(self, now: int, stop: int) -> Floats:
        if self._day_ahead is None:
            raise InputError("A trader asked for the day-ahead price, but there is none. Add `market.day_ahead`.")
        return self._day_ahead.predict(now, stop)

    def outlook(self, now: int, first: int, homes_kw: Floats, ahead_from: int | None = None) -> Outlook:
        """Eq. 4: imports count with their price and their emissions, and exports with their price if they are sold."""
        stop = first + len(homes_kw)
        price = self.intra_day(now, stop)
        if self._day_ahead and ahead_from is not None:
            rows = ahead_from - now
            price = np.vstack([price[:rows], self._day_ahead.predict(now, stop, hidden_from=ahead_from)[rows:]])
        price = self.cost_weight * price[first - now :]
        buy, sell = price + self.co2_cost[first:stop, None], price if self.may_sell else np.zeros_like(price)
        flows, earlier = (homes_kw[:, None], np.zeros(price.shape)), tuple(self._actual[:, : max(now, 0)])
        return Outlook(first, stop, *flows, buy, sell, self.terminal, earlier_eur_kwh=earlier)

    def at_meter(self, outlook: Outlook, tariff: KnownTariff) -> Outlook:
        """A meter's `outlook` for whoever buys its energy on the market: taxes and fees stay, and the supply goes."""
        now, first, stop, later = self._context.now, outlook.first, outlook.stop, outlook.later_buy_eur_kwh
        until = stop + (0 if later is None else len(later))
        market = self.outlook(now, first, np.zeros(until - first))
        levies, rows = self.cost_weight * tariff.beyond_supply(now, first, until), slice(outlook.slots)
        buy, netted = market.buy_eur_kwh + levies, levies[rows] if tariff.net_metering else None
        (earlier_buy, earlier_sell), (all_in, supply, _) = self._actual[:, : max(now, 0)], tariff.before(now)
        earlier_levies = self.cost_weight * (all_in - supply)
        return replace(
            outlook,
            buy_eur_kwh=buy[rows],
            sell_eur_kwh=market.sell_eur_kwh[rows] + (0.0 if netted is None else netted),
            top_up_eur_kwh=netted,
            later_buy_eur_kwh=None if later is None else buy[outlook.slots :],
            earlier_eur_kwh=(earlier_buy + earlier_levies, earlier_sell + earlier_levies * tariff.net_metering),
        )

    def spread(self, now: int, first: int, stop: int) -> Floats:
        """What it weighs, in each slot, to be a kWh short and in return a kWh long."""
        spreads, row = self._spreads, now + self._history - self.delay
        if self._is_perfect:
            return self.cost_weight * spreads[first + self._history : stop + self._history].clip(min=0)
        week = spreads[max(row - self._week, 0) : max(row, 0)]
        known = week[~np.isnan(week)]
        return np.full(stop - first, self.cost_weight * max(known.mean(), 0.0) if known.size else 0.0)

    def imbalance(self, slots: slice) -> tuple[Floats, Floats]:
        """The short and the long price for `reoptimise`: the actual ones in the first slot. After it they are the
        forecast price, worsened by the last week's mean loss."""
        now, market = slots.start, self.market
        week = slice(max(0, now - self._week), now)
        price, count = self.intra_day(now, slots.stop)[:, 0], max(now - week.start, 1)
        short = price + (market.short[week] - market.price[week]).clip(min=0).sum() / count
        long = price - (market.price[week] - market.long[week]).clip(min=0).sum() / count
        short[0], long[0] = market.short[now], market.long[now]
        return short, long

    def anticipated(self, now: int, slots: slice) -> tuple[Floats, Floats] | None:
        """The short and the long price as forecast at `now` from settled ones, or None while those are too few.

        Each is worsened by the standard error of its fit, so that a pattern that may be chance moves no energy.
        """
        price = self.intra_day(now, slots.stop)[slots.start - now :, 0]
        short = long = price
        if self._settled:
            if (forecast := self._settled.predict(now, slots.start, price)) is None:
                return None
            expected, error = forecast
            short, long = expected[:, 0] + error[0], expected[:, 1] - error[1]
        middle = (short + long) / 2
        return np.maximum(short, middle) + _TIE_EUR_KWH, np.minimum(long, middle) - _TIE_EUR_KWH
