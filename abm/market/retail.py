"""Households' bills: each day's energy and levies, each month's peak, and each year's netting."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.market.ledger import DSO, GOVERNMENT, Payment, worth
from abm.market.tariff import BillingPeriods, Levies, TariffInputs
from abm.timeseries.clock import YEAR_H
from abm.timeseries.grid import TimeGrid


class Retail:
    """Bills the meters of some `accounts` by one tariff."""

    def __init__(self, accounts: Ints, supplier: str, tariff: TariffInputs, grid: TimeGrid) -> None:
        self.supplier, self.tariff, self.step_h = supplier, tariff, grid.step_h
        self.accounts = accounts
        nothing = np.zeros(grid.size)
        self.levies = tariff.levies or Levies(tariff.buy, nothing, nothing, 0.0)
        self.months, self.years = BillingPeriods(grid, "M"), BillingPeriods(grid, "Y")
        self._peak_kw = np.zeros(len(accounts))
        self._year = np.zeros((5, len(accounts)))
        """The year's import and export so far, and what netting all that export would cost each of the three payees."""

    def payments(self, slots: slice, meters_kw: Floats, closes_day: bool) -> Iterator[Payment]:
        """The charges for these slots. `meters_kw` is (slots, accounts).

        What is billed by the day, month or year comes only with `closes_day`. Give that once for each day, in order.
        """
        tariff, levies, kwh = self.tariff, self.levies, meters_kw * self.step_h
        charges = [(self.supplier, "energy", worth(levies.supply[slots, None], kwh))]
        if tariff.levies:
            charges.append((GOVERNMENT, "energy_tax", worth(levies.energy_tax[slots, None], kwh)))
            charges.append((DSO, "network_fee", worth(levies.network_fee[slots, None], kwh)))
        if closes_day and tariff.network_fixed_eur_year:
            fixed = tariff.network_fixed_eur_year * len(kwh) * self.step_h / YEAR_H
            charges.append((DSO, "network_fixed", np.full(kwh.shape[1], fixed)))
        if closes_day and tariff.capacity_eur_kw_month:
            charges.append((DSO, "capacity", self._capacity_eur(slots, meters_kw)))
        if levies.vat:
            charges.append((GOVERNMENT, "vat", levies.vat * np.add.reduce([eur for *_, eur in charges])))
        for payee, item, eur in charges:
            yield Payment(self.accounts, payee, item, eur)
        yield Payment(self.supplier, self.accounts, "feed_in", worth(tariff.sell[slots, None], -kwh))
        if closes_day and tariff.net_metering:
            yield from self._net(slots, kwh)

    def _capacity_eur(self, slots: slice, meters_kw: Floats) -> Floats:
        """Track the month's peaks, and give their fee on the month's last day. On other days it is zero."""
        self._peak_kw = np.maximum(self._peak_kw, meters_kw.max(axis=0))
        if slots.stop not in self.months.stops:
            return np.zeros_like(self._peak_kw)
        billed_kw = np.maximum(self._peak_kw, self.tariff.capacity_min_kw)
        self._peak_kw = np.zeros_like(billed_kw)
        return billed_kw * self.tariff.capacity_eur_kw_month * self.months.covered[self.months.number(slots.start)]

    def _net(self, slots: slice, kwh: Floats) -> Iterator[Payment]:
        """At the year's end, export up to the year's import is topped up from the feed-in price to the all-in price."""
        supply, fee = self.levies.supply[slots, None], self.levies.network_fee[slots, None]
        refunds = {
            self.supplier: supply - self.tariff.sell[slots, None],
            DSO: fee,
            GOVERNMENT: self.tariff.buy[slots, None] - supply - fee,
        }
        sums = [worth(1.0, kwh), worth(1.0, -kwh), *(worth(rate, -kwh) for rate in refunds.values())]
        self._year = self._year + np.array(sums)
        if slots.stop in self.years.stops:
            imported, exported, *owed = self._year
            netted = np.divide(imported, exported, out=np.ones_like(imported), where=exported > imported)
            for payer, eur in zip(refunds, owed, strict=True):
                yield Payment(payer, self.accounts, "net_metering", netted * eur)
            self._year = np.zeros_like(self._year)

    def state(self) -> dict[str, Any]:
        return {"peak_kw": self._peak_kw, "year": self._year}

    def restore(self, state: dict[str, Any]) -> None:
        self._peak_kw, self._year = state["peak_kw"], state["year"]
