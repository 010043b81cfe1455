"""All that a trader may know, and nothing that is not out yet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.agents.aggregator.prices import Prices
from abm.agents.context import RunContext
from abm.agents.customers import Customer, expected_kw
from abm.assets.battery import Battery
from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.market.position import Position
from abm.scenario.market import AggregatorSpec


class Settled(NamedTuple):
    """Past slots whose imbalance prices are out, oldest first. Prices are in EUR/kWh."""

    slot: Ints
    price: Floats
    short: Floats
    long: Floats
    error_kw: Floats
    """The customers' flow less the one expected at gate closure. NaN before the period."""


class Desk:
    """What a trader can look up: forecasts, prices and its own past errors, all as they are known `now`.

    A question about `first` and `stop` gets a value for each slot from `first` up to, but without, `stop`. The answer
    is shorter if the period ends sooner.
    """

    def __init__(
        self,
        context: RunContext,
        settings: AggregatorSpec,
        customers: Sequence[Customer],
        prices: Prices,
        position: Position,
        battery: Battery | None,
        clairvoyant: bool,
    ) -> None:
        self.grid, self.settings = context.inputs.grid, settings
        self.battery = battery
        """The community battery, if this aggregator has the use of it."""
        self.limit_kw = position.limit_kw
        """The flow within which the DSO wants it to plan."""
        self._context, self._customers, self._prices, self._position = context, customers, prices, position
        self._clairvoyant = clairvoyant

    @property
    def now(self) -> int:
        """The slot that is about to begin, or is being delivered. It is negative at gates before the period."""
        return self._context.now

    def homes_kw(self, first: int, stop: int) -> Floats:
        """Return the customers' expected flow, from their forecast load and PV and their announced schedules."""
        return expected_kw(self._customers, self.now, first, self._checked(first, stop))

    def price(self, first: int, stop: int) -> Floats:
        """Return the intra-day price in EUR/kWh: the real one as far as it is published, and then its forecast."""
        return self._prices.intra_day(self.now, self._checked(first, stop))[first - self.now :, 0].copy()

    def day_ahead_price(self, first: int, stop: int) -> Floats:
        """Return the day-ahead price in EUR/kWh: the real one as far as it is published, and then its forecast."""
        return self._prices.day_ahead(self.now, self._checked(first, stop))[first - self.now :, 0].copy()

    def expected_imbalance(self, first: int, stop: int) -> tuple[Floats, Floats] | None:
        """Return a cautious forecast of the short and the long price in EUR/kWh, or None while too few are known."""
        return self._prices.anticipated(self.now, slice(first, self._checked(first, stop)))

    def actual_imbalance(self, stop: int) -> tuple[Floats, Floats]:
        """Return the short and the long price in EUR/kWh: the real ones of slot `now`, then a forecast up to `stop`.

        Only a `clairvoyant` trader may ask this.
        """
        if not self._clairvoyant:
            raise InputError(
                "A trader asked for imbalance prices that are not out yet. Use `desk.expected_imbalance`, or set "
                "`clairvoyant = True` in its class if it is meant as a bound."
            )
        return self._prices.imbalance(slice(self.now, self._checked(self.now, stop)))

    def settled(self, slots: int) -> Settled:
        """Return the last `slots` slots whose imbalance prices are published, as far as there is data for them.

        The answer has the arrays `slot`, `price`, `short` and `long` in EUR/kWh, and the forecast error `error_kw`.
        """
        market, history = self._prices.market, self._context.inputs.history
        stop = self.now - self._prices.delay
        past = np.arange(max(stop - slots, -history), stop)
        prices = np.column_stack(
            [market.price_with_history[past + history], market.imbalance_with_history[past + history]]
        )
        known = ~np.isnan(prices).any(axis=1)
        past, (price, short, long) = past[known], prices[known].T
        return Settled(past, price, short, long, np.where(past < 0, np.nan, self._position.error_kw[past.clip(min=0)]))

    def errors_kw(self, first: int, stop: int) -> Floats:
        """Return the forecast errors of the last 28 days, within an hour of these slots' time of day.

        An error is the customers' real flow less the one that was expected at gate closure.
        """
        return self._position.errors_like(self.now, slice(first, stop))

    def _checked(self, first: int, stop: int) -> int:
        if not max(self.now, 0) <= first < min(stop, self.grid.size):
            raise InputError(
                f"A trader asked about the slots from {first} up to {stop}. Ask for at least one of the slots from "
                f"{max(self.now, 0)} up to {self.grid.size}. `desk.settled` has the past."
            )
        return min(stop, self.grid.size)
