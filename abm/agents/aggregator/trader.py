"""The trader, who makes an aggregator's decisions, and what it is shown for each."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from abm.agents.aggregator.desk import Desk
from abm.core.arrays import Floats
from abm.core.mind import Mind
from abm.core.registry import Registry


@dataclass(frozen=True, slots=True)
class Gate:
    """What a trader expects of the slots that it is about to trade, at the moment when their gate closes.

    Power is positive for import and for charging.
    """

    now: int
    """The slot at whose start the gate closes."""
    first: int
    """The first slot that is traded."""
    stop: int
    """The slot after the last one that is traded."""
    homes_kw: Floats
    """The customers' flow in each slot."""
    battery_kw: Floats
    """The battery's power in each slot, once it is planned. Until then, zero."""
    energy_kwh: float
    """What the battery should hold at `first`. For the day-ahead market, what it holds now."""
    held_kw: float
    """The position that has already been bought day-ahead."""
    _best: Callable[[], Floats] = field(repr=False)
    market: str = "intra_day"
    """The name of the market: `day_ahead` or `intra_day`."""

    @property
    def flow_kw(self) -> float:
        """The mean of `homes_kw` and `battery_kw` together."""
        return sum((self.homes_kw + self.battery_kw).tolist()) / (self.stop - self.first)

    def best_battery_kw(self) -> Floats:
        """Return the battery's cheapest power in each slot, at the forecast prices and within the grid operator's
        terms."""
        return self._best()


@dataclass(frozen=True, slots=True)
class Balancing:
    """What a trader knows in delivery: the customers' flow is known, and the community battery has yet to be set.

    Power is positive for import and for charging.
    """

    slot: int
    """The slot that is being delivered."""
    is_rehearsal: bool
    """Whether this is only a trial. Then `homes_kw` and `energy_kwh` are forecasts, and the answer informs later
    bids."""
    homes_kw: float
    """The customers' summed flow."""
    energy_kwh: float
    """What the battery holds at the slot's start."""
    bid_kw: float
    """The position that was bought for this slot."""
    planned_kw: float
    """The battery's power as planned at gate closure."""
    on_bid_kw: float
    """The battery's power that would meet the bid."""
    stop: int
    """The first later slot that has no bid yet."""
    safe_kw: tuple[float, float]
    """The lowest and the highest power of the battery at which the grid operator need not step in."""
    promised: int
    """1 if the grid operator has paid for at most `planned_kw`, -1 if for at least that, and else 0."""
    _best: Callable[[Floats, Floats, bool], float] = field(repr=False)

    def best_battery_kw(self, short: Floats, long: Floats, with_relief: bool = True) -> float:
        """Return the battery's cheapest power for this slot, at the imbalance prices that you expect.

        Args:
            short: The price of being short, in EUR/kWh, for each slot from `slot` up to `stop`.
            long: The price of being long, likewise.
            with_relief: Whether to count on the grid operator to hold back what the bids expect it to.
        """
        return self._best(short, long, with_relief)


class Trader(Mind):
    """Makes an aggregator's bids on the wholesale market, and sets its community battery.

    This base class bids the forecast, and lets the battery absorb the errors. A subclass overrides what it would do
    otherwise. Positive power is bought, or charged.
    """

    clairvoyant = False
    """Whether `desk.actual_imbalance` may tell it a slot's prices during that slot. No real trader could know them."""

    def __init__(self, desk: Desk) -> None:
        self.desk = desk

    desk: Desk
    """Its forecasts, prices and past errors. It is set before the constructor runs."""

    def bid_day_ahead(self, day: Gate) -> Floats:
        """Return the kW to buy for each slot of the next day. The mean over each product is traded."""
        return day.homes_kw + day.best_battery_kw()

    def plan(self, product: Gate) -> Floats:
        """Return the battery's kW for each slot of a product. It is asked before `bid`, if there is a battery."""
        return product.best_battery_kw()

    def bid(self, product: Gate) -> float:
        """Return the final position for a product in kW. What has not been bought day-ahead of it is traded now."""
        flow_kw, desk = product.flow_kw, self.desk
        if desk.settings.bid_quantile is None:
            return flow_kw
        errors_kw, reach_kw = desk.errors_kw(product.first, product.stop), max(desk.limit_kw, abs(flow_kw))
        error_kw = float(np.quantile(errors_kw, desk.settings.bid_quantile)) if errors_kw.size else 0.0
        return min(max(flow_kw + error_kw, -reach_kw), reach_kw)

    def balance(self, moment: Balancing) -> float:
        """Return the battery's kW for the slot that is being delivered. The battery gets as near as it can."""
        return moment.on_bid_kw


TRADERS: Registry[Trader] = Registry("trader")
