"""The rules that share after delivery, by a formula."""

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.sharing.pool import Pool, ratio, spread
from abm.sharing.rule import RULES, BillingSums, Members, SharingRule

RULES.register("mid_market")(SharingRule)


@RULES.register("dynamic_key")
class DynamicKey(SharingRule):
    """Buyers get the surplus in proportion to their deficits, at an agreed price."""

    def price(self, pool: Pool) -> Floats | float:
        agreed = self.members.sharing.price_eur_kwh
        return super().price(pool) if agreed is None else agreed


@RULES.register("static_key")
class StaticKey(DynamicKey):
    """Each member has a fixed part of the surplus. What it does not use in that slot is exported."""

    def __init__(self, members: Members) -> None:
        super().__init__(members)
        keys, known = members.sharing.keys, dict.fromkeys([*members.groups, *members.names])
        for name in keys if members.names else ():
            if name not in known:
                raise InputError(f"`keys` names '{name}', which is no member or group of them. {suggest(name, known)}")
        pairs = zip(members.names, members.groups, strict=True)
        self.weights = np.array([keys.get(name, keys.get(group, 1.0)) for name, group in pairs])
        if members.names and not self.weights.any():
            raise InputError("`keys` gives every member a weight of zero. Raise one.")

    def allot(self, pool: Pool) -> Floats:
        return np.minimum(pool.deficit_kwh, spread(pool.supply_kwh, self.weights))


@RULES.register("supply_demand")
class SupplyDemand(SharingRule):
    """The price falls from the price of import to the feed-in price as supply rises to meet demand."""

    def price(self, pool: Pool) -> Floats:
        buy, sell = pool.ceiling_eur_kwh, pool.floor_eur_kwh
        covered = np.minimum(ratio(pool.supply_kwh, pool.demand_kwh, 1.0), 1.0)
        # The formula tends to the feed-in price as that falls to zero, and has a pole below it.
        return np.where(sell > 0, ratio(buy * sell, (buy - sell) * covered + sell), sell)


@RULES.register("bill_sharing")
class BillSharing(SharingRule):
    """The members pool their bills, and shared energy is free.

    At the end of a billing period, all pay the same mean price for a kWh of import, and get the same for a kWh of
    export.
    """

    def price(self, pool: Pool) -> float:
        return 0.0

    def settle(self, period: BillingSums) -> Floats:
        to_pay = spread(period.import_eur.sum(), period.import_kwh) - period.import_eur
        return to_pay - (spread(period.export_eur.sum(), period.export_kwh) - period.export_eur)
