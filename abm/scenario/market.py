"""The `tariff`, `market` and `aggregator` sections of a scenario."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from abm.core.spec import NonNegative, Spec, fault
from abm.scenario.households import Terminal
from abm.scenario.series import Series
from abm.timeseries.clock import DAY_S, Delay, Duration, parse_duration


class Tariff(Spec):
    """What households pay and are paid. It is published ahead."""

    buy: Series
    """The price of import, in EUR/kWh."""
    sell: Series = 0.0
    """The price of export, in EUR/kWh."""


class Market(Spec):
    """The intra-day market and imbalance settlement. With it, the aggregator is the households' retailer."""

    price: Series
    """The price at which bids are traded, in EUR/kWh. It is known only afterwards."""
    short: Series | None = None
    """The price paid for taking more than the bid. By default, `price`."""
    long: Series | None = None
    """The price received for taking less than the bid. By default, `price`."""
    co2: Series | None = None
    """Emissions of imports, in kg/kWh. They are published ahead."""
    gate_closure: Delay = "1h"
    """How long before delivery a bid is due, up to two days."""
    allow_selling: bool = True
    """Whether bids may be negative. If not, exports earn the long price."""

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
    """What the community battery does at the horizon's end, as for a home's."""
    cost_weight: NonNegative = 1.0
    """The weight of a euro in its objective."""
    co2_weight: NonNegative = 0.0
    """The weight of a kilogram of CO2 in its objective."""
    balancing: Literal["follow_bid", "passive", "reoptimise"] = "follow_bid"
    """In delivery the battery absorbs forecast errors, keeps its plan, or is planned again on the actual prices."""
    coordination: Literal["local", "central"] = "local"
    """Whether homes plan for themselves, or one MILP plans their devices with the community battery."""

    @model_validator(mode="after")
    def _has_a_goal(self) -> Self:
        if not self.cost_weight and not self.co2_weight:
            raise fault("cost_weight", "and co2_weight are both zero. Raise one of them.")
        return self
