"""What a sharing rule decides: who gets the members' surplus, and who pays what for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.core.mind import Mind
from abm.core.registry import Registry
from abm.market.offers import Offers
from abm.scenario.sharing import SharingSpec
from abm.sharing.pool import Pool, spread


@dataclass(frozen=True)
class Members:
    """The community's homes, in the order of a pool's columns, and its settings."""

    names: Sequence[str]
    groups: Sequence[str]
    """The name of each one's group."""
    sharing: SharingSpec
    _homes: Sequence[str] = ()
    """The names of all homes, by their accounts."""


class BillingSums(NamedTuple):
    """Each member's sums over a billing period. Money is by the kWh, with the fees, taxes and local payments."""

    import_kwh: Floats
    export_kwh: Floats
    import_eur: Floats
    """What its import has cost it."""
    export_eur: Floats
    """What its export has earned it."""


class SharingRule(Mind):
    """Decides who gets an energy community's surplus, and at what price.

    This base class shares all that it can, pro rata, at the mid-market rate. A subclass overrides `allot`, `price` or
    both, or else `share`. Members also call these three to see what they may expect, so only `clear`, `settle` and
    `learn` may change `memory`.
    """

    def __init__(self, members: Members) -> None:
        self.members = members

    def allot(self, pool: Pool) -> Floats:
        """Return the kWh that each buyer gets. Sellers supply their sum, each in proportion to its surplus."""
        return spread(np.minimum(pool.demand_kwh, pool.supply_kwh), pool.deficit_kwh)

    def price(self, pool: Pool) -> Floats | float:
        """Return the EUR/kWh of shared energy: one price for all, one for each slot, or one for each slot and
        member."""
        return (pool.ceiling_eur_kwh + pool.floor_eur_kwh) / 2

    def share(self, pool: Pool) -> tuple[Floats, Floats]:
        """Return the kWh that each member gets, and the EUR that it pays the community. A seller's are negative."""
        bought = self.allot(pool)
        kwh = bought - spread(np.sum(bought, axis=-1, keepdims=True), pool.surplus_kwh)
        return kwh, kwh * self.price(pool)

    def clear(self, offers: Offers) -> Offers:
        """Override this to hold auctions ahead of delivery, and return `offers.cleared(kwh, prices)`.

        The pools of those slots then hold the contracts, for `share` to settle.
        """
        raise NotImplementedError

    def settle(self, period: BillingSums) -> Floats | float:
        """At the end of a billing period, return the further EUR that each member pays the community.

        `period` has each member's `import_kwh`, `export_kwh`, `import_eur` and `export_eur`.
        """
        return 0.0


RULES: Registry[SharingRule] = Registry("sharing rule")
