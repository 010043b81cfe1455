"""Who takes part in the energy community, and what a shared kWh is worth to each."""

from collections.abc import Sequence

import numpy as np

from abm.agents.household.group import HouseholdGroup
from abm.core.arrays import Floats
from abm.market.offers import BUY, SELL, Offers
from abm.scenario.sharing import SharingSpec


class Membership:
    """The member homes. Its arrays have a column for each.

    Homes under net metering cannot be members, since they already get the full price for their export.
    """

    def __init__(self, spec: SharingSpec, groups: Sequence[HouseholdGroup]) -> None:
        self.spec = spec
        chosen = [group for group in groups if spec.members is None or group.name in spec.members]
        self.netted = [group.name for group in chosen if group.tariff.net_metering]
        self.groups = [group for group in chosen if not group.tariff.net_metering]
        self._sizes = [len(group.names) for group in self.groups]
        self.names = [name for group in self.groups for name in group.names]
        self.is_member = np.array([group in self.groups for group in groups for _ in group.names])
        """For each home of the neighbourhood."""
        self.accounts = np.flatnonzero(self.is_member)
        homes = [home for group in self.groups for home in group.data.homes]
        self.curtailable = np.array([bool(home.pv and home.pv.curtailable) for home in homes], bool)
        edges = np.cumsum([0, *self._sizes]).tolist()
        self.columns = {group: slice(*edges[place : place + 2]) for place, group in enumerate(self.groups)}

    def for_each(self, by_group: Sequence[Floats]) -> Floats:
        """Turn one array for each group into one array with a further, last axis of members."""
        return np.stack(by_group, axis=-1).repeat(self._sizes, axis=-1)

    def among_homes(self, values: Floats) -> Floats:
        """The members' `values`, with a zero for every other home."""
        found = np.zeros(len(self.is_member))
        found[self.accounts] = values
        return found

    def prices(self, now: int, first: int, stop: int) -> Floats:
        """(2, slots, members): what a shared kWh saves a buyer and costs a seller, as far as that is known `now`."""
        spec, prices = self.spec, []
        for group in self.groups:
            buy, sell = group.known_tariff.predict(now, first, stop)
            tax, fee = group.known_tariff.levies(now, first, stop)
            still_due = (1 - spec.energy_tax_reduction) * tax + (1 - spec.network_fee_reduction) * fee
            prices.append(np.hstack([buy - still_due * (1 + group.tariff.vat), sell]).T)
        return self.for_each(prices)

    def offers(self, now: int, first: int, kwh: Floats) -> Offers:
        """A block at its true value for each of the (slots, members) flows `kwh`, which begin in slot `first`."""
        stop = first + len(kwh)
        buy, sell = self.prices(now, first, stop)
        value = np.where(kwh > 0, buy, sell)
        limit = np.where(kwh > 0, sell.min(axis=1, keepdims=True), buy.max(axis=1, keepdims=True))
        slots, sides = np.arange(first, stop)[:, None], np.where(kwh > 0, BUY, SELL)
        return Offers.truthful("sharing", slots, self.accounts, sides, abs(kwh), value, limit)

    def tariff_eur(self, slot: int, kwh: Floats) -> Floats:
        """What the meters' flows in a slot cost by the members' tariffs alone."""
        buy, sell = self.for_each([np.array([g.tariff.buy[slot], g.tariff.sell[slot]]) for g in self.groups])
        return np.where(kwh > 0, buy, sell) * kwh
