"""The `sharing` section of a scenario. A rule's settings count only when it is chosen."""

from typing import Any, Literal

from pydantic import Field

from abm.core.errors import suggest
from abm.core.spec import Fraction, NonNegative, Number, Spec, fault
from abm.timeseries.clock import Duration


class AuctionSpec(Spec):
    """A double auction for the energy that members expect to lack or to have left over."""

    pricing: Literal["uniform", "pay_as_bid", "mcafee"] = "uniform"
    """With `uniform` all trade at one price, and with `pay_as_bid` each at its own. `mcafee` is McAfee's rule, which
    gives up a trade so that a false bid does not pay."""
    every: Duration = "1d"
    """The time between auctions. Each is for the slots up to the next."""


class SharingSpec(Spec):
    """An energy community, in which one member's surplus meets another's deficit in the same slot."""

    rule: str = "mid_market"
    """`static_key`, `dynamic_key`, `mid_market`, `supply_demand`, `bill_sharing`, `auction`, or your own."""
    members: list[str] | None = Field(None, min_length=1)
    """The names of the groups that take part. By default, all."""
    price_eur_kwh: Number | None = None
    """The price of a shared kWh under `static_key` and `dynamic_key`. By default, each slot's mid-market rate, which
    lies halfway between buying and selling."""
    keys: dict[str, NonNegative] = Field(default_factory=dict)
    """Under `static_key`: maps the name of a home or a group to each such home's weight in dividing the surplus. Homes
    that are not listed have the weight 1."""
    auction: AuctionSpec = AuctionSpec()
    """The settings of the rule `auction`."""
    network_fee_reduction: Fraction = 0.0
    """The part of `tariff.network_fee` that is waived on a shared kWh."""
    energy_tax_reduction: Fraction = 0.0
    """The part of `tariff.energy_tax` that is waived on a shared kWh."""
    billing: Literal["day", "month", "year"] = "month"
    """The calendar period over which `bill_sharing` shares the bills, and after which any dividend is paid."""
    dividend: bool = False
    """Whether the community pays out what it has earned, in equal parts to its members. Otherwise it keeps it."""
    respond: bool = True
    """Whether members under `optimal` plan and steer on the local prices. Otherwise only their bills change."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for a rule of your own."""

    def check_members(self, groups: list[str]) -> None:
        for place, name in enumerate(self.members or ()):
            if name not in groups:
                raise fault(("sharing", "members", place), f"there is no group '{name}'. {suggest(name, groups)}")
