"""The `market` and `aggregator` sections of a scenario."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from abm.core.errors import suggest
from abm.core.spec import Count, Fraction, NonNegative, Spec, fault
from abm.market.products import Products, Wholesale
from abm.scenario.actors import check_account
from abm.scenario.households import Terminal
from abm.scenario.series import Series, published_at
from abm.timeseries.clock import DAY_S, Delay, Duration, TimeOfDay, minute_of_day, parse_duration
from abm.timeseries.grid import TimeGrid


class DayAhead(Spec):
    """A market for the whole of the next day. Intra-day trades then correct the position."""

    price: Series
    """Its price, in EUR/kWh. Unless it says when it is `published`, it is known an hour after `gate`."""
    gate: TimeOfDay = "12:00"
    """The local time, on the day before, at which bids are due."""

    @property
    def published(self) -> str:
        """When the next day's prices come out."""
        an_hour_later = min(minute_of_day(self.gate) + 60, 1440)
        return published_at(self.price) or "{:02d}:{:02d}".format(*divmod(an_hour_later, 60))

    @model_validator(mode="after")
    def _bids_come_first(self) -> Self:
        if (time := published_at(self.price)) and minute_of_day(time) <= minute_of_day(self.gate):
            early = f"{time} is not after the gate at {self.gate}, so bids would know their price"
            raise fault(("price", "published"), f"{early}. Choose a later time, or an earlier `gate`.")
        return self


class Market(Spec):
    """The intra-day market and imbalance settlement. With it, the aggregator is the households' retailer."""

    price: Series
    """The price at which bids are traded, in EUR/kWh. It is known only afterwards, unless it is `published`."""
    short: Series | None = None
    """The imbalance price that the aggregator pays when it takes more energy than it bid. By default, `price`."""
    long: Series | None = None
    """The imbalance price that the aggregator receives when it takes less energy than it bid. By default, `price`."""
    imbalance: Literal["dual", "single"] = "dual"
    """How imbalance is settled. `dual` uses `short` for a shortage and `long` for a surplus. `single` uses one price
    for both: whichever of the two lies further from `price`."""
    imbalance_delay: Delay = "0min"
    """How long after a slot's end its imbalance prices become known. `balancing: anticipate` forecasts from them."""
    co2: Series | None = None
    """Emissions of imports, in kg/kWh. They are published ahead."""
    gate_closure: Delay = "1h"
    """How long before delivery begins a bid is due, up to two days."""
    allow_selling: bool = True
    """Whether bids may be negative. If not, exports earn the long price."""
    product: Duration | None = None
    """The length of the block of time that one bid covers, such as `1h`. By default one slot. Imbalance is always
    settled slot by slot."""
    min_bid_kw: NonNegative = 0.0
    """The smallest trade that the market admits. A smaller one is rounded to this or to nothing."""
    pool: Count = 1
    """The number of neighbourhoods like this one that bid together, and so share `min_bid_kw`."""
    day_ahead: DayAhead | None = None
    """A day-ahead stage before the intra-day market."""

    @property
    def own_min_bid_kw(self) -> float:
        return self.min_bid_kw / self.pool

    def sequence(self, grid: TimeGrid) -> list[Wholesale]:
        """The markets on which a slot is traded, in the order of their gates."""
        length_s = parse_duration(self.product).seconds if self.product else grid.step_s
        lead = grid.slots_in(parse_duration(self.gate_closure).seconds)
        last = Wholesale("intra_day", "market", "bid_kw", "price_eur_kwh", Products(grid, length_s, lead), True)
        if self.day_ahead is None:
            return [last]
        products = Products(grid, length_s, lead, self.day_ahead.gate)
        return [Wholesale("day_ahead", "day_ahead", "day_ahead_kw", "day_ahead_eur_kwh", products, False), last]

    @field_validator("product")
    @classmethod
    def _divides_a_day(cls, text: str | None) -> str | None:
        if text and DAY_S % parse_duration(text).seconds:
            raise ValueError("should divide a day, such as 30min, 1h or 4h.")
        return text

    @model_validator(mode="after")
    def _day_ahead_comes_first(self) -> Self:
        if self.day_ahead and parse_duration(self.gate_closure).seconds > DAY_S - 60 * minute_of_day(
            self.day_ahead.gate
        ):
            late = f"{self.day_ahead.gate} is after the intra-day gate for the day's first product"
            raise fault(("day_ahead", "gate"), f"{late}. Choose an earlier time, or shorten gate_closure.")
        return self

    @field_validator("gate_closure")
    @classmethod
    def _within_two_days(cls, text: str) -> str:
        if parse_duration(text).seconds > 2 * DAY_S:
            raise ValueError("should be at most 48h.")
        return text


class AggregatorSpec(Spec):
    """How the aggregator bids and balances."""

    horizon: Duration = "24h"
    """How far ahead it plans the community battery."""
    terminal: Terminal = "value"
    """How a plan treats the energy that is left in the community battery at the end of its horizon. The choices are
    those of `households.control.terminal`."""
    cost_weight: NonNegative = 1.0
    """The weight of a euro in its objective."""
    co2_weight: NonNegative = 0.0
    """The weight of a kilogram of CO2 in its objective."""
    balancing: Literal["follow_bid", "passive", "reoptimise", "anticipate"] = "follow_bid"
    """What the community battery does during delivery. With `follow_bid` it absorbs forecast errors, and with `passive`
    it keeps its plan. `reoptimise` plans it again on the slot's actual imbalance prices, which no real trader knows.
    `anticipate` does so on a forecast from the prices that are already settled."""
    bid_quantile: Fraction | None = None
    """Bids this quantile of the flow, judged by past errors at that time of day. By default it bids the forecast."""
    trader: str | None = None
    """A trader that your own module registers. It bids and balances in the place of `balancing`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The keyword arguments of that trader."""
    coordination: Literal["local", "central"] = "local"
    """Whether homes plan for themselves, or one MILP plans their devices with the community battery."""

    @model_validator(mode="after")
    def _has_a_goal(self) -> Self:
        if not self.cost_weight and not self.co2_weight:
            raise fault("cost_weight", "and co2_weight are both zero. Raise one of them.")
        if self.trader and self.balancing != "follow_bid":
            raise fault("balancing", f"has no effect, since the trader '{self.trader}' balances. Remove one of them.")
        return self


class NamedAggregator(AggregatorSpec):
    """One of several aggregators. Each supplies its own groups, and has its own bids, imbalance and account."""

    name: str
    """The name of its account and the prefix of its results. Use lower-case letters, digits and `_`."""
    groups: list[str] | None = None
    """The names of the groups of homes that it supplies, and of any `actors` with a meter. One aggregator may leave
    this out, and then supplies all that no other lists. An actor that is left over goes to the first aggregator."""

    @model_validator(mode="after")
    def _can_name_columns(self) -> Self:
        check_account("name", self.name)
        return self


def check_customers(aggregators: list[NamedAggregator], groups: list[str], actors: list[str]) -> None:
    """Each group has one aggregator."""
    suppliers: dict[str | None, str] = {}
    for place, aggregator in enumerate(aggregators):
        if aggregator.name in actors:
            raise fault(("aggregators", place, "name"), f"'{aggregator.name}' is also one of `actors`. Rename one.")
        key = ("aggregators", place, "groups")
        listed: list[str | None] = [None] if aggregator.groups is None else [*aggregator.groups]
        for name in listed:
            if name is None and None in suppliers:
                raise fault(key, f"is missing, as it is for '{suppliers[None]}'. Only one can have the rest. Add it.")
            if name is not None and name not in (*groups, *actors):
                raise fault(key, f"there is no group '{name}'. {suggest(name, [*groups, *actors])}")
            if name in suppliers:
                raise fault(key, f"'{name}' already belongs to '{suppliers[name]}'. List it once.")
            suppliers[name] = aggregator.name
    if None not in suppliers and (left := [name for name in groups if name not in suppliers]):
        raise fault("aggregators", f"none of them has the group '{left[0]}'. Add it to the `groups` of one.")
