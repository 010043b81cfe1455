"""The rule `auction`: members trade on their forecasts before delivery, and those who fall short pay damages."""

import numpy as np

from abm.core.arrays import Floats
from abm.market.offers import BUY, Offers
from abm.sharing.clearing import PRICINGS, Book
from abm.sharing.pool import Pool, ratio, spread
from abm.sharing.rule import RULES, SharingRule

_KEPT = 0.98
"""Members' expectations fade: each slot with trade multiplies the weight of all earlier ones by this."""
_SAME_KWH = 1e-7
"""Plans often match supply and demand exactly, and rounding must not then decide which is scarce."""


@RULES.register("auction")
class Auction(SharingRule):
    """A double auction for each slot. Its `memory` has what buyers and sellers have lately gained."""

    def clear(self, offers: Offers) -> Offers:
        """Clear each slot by the scenario's pricing rule. Where equal prices need an order, it is drawn by lot."""
        pricing, lots = PRICINGS[self.members.sharing.auction.pricing], np.empty(len(offers))
        # They are drawn in the order of the homes' names, so that the order of a list decides no bill.
        owners = np.array(self.members._homes)[offers.account] if self.members._homes else offers.account
        lots[np.lexsort((owners, offers.slot))] = self.rng.random(len(offers))
        accepted, paid = np.zeros((2, len(offers)))
        for _, rows in offers.rows_by("slot"):
            rows = rows[lots[rows].argsort()]
            book = Book(offers.side[rows] == BUY, offers.kwh[rows], offers.price_eur_kwh[rows])
            if book.buys.any() and not book.buys.all():
                accepted[rows], paid[rows] = pricing(book)
                self._remember(
                    book,
                    offers.side[rows] * (offers.value_eur_kwh[rows] - paid[rows]),
                    accepted[rows],
                    abs(offers.limit_eur_kwh[rows] - offers.value_eur_kwh[rows]),
                )
        return offers.cleared(accepted, paid)

    def _remember(self, book: Book, gain_eur_kwh: Floats, kwh: Floats, most_eur_kwh: Floats) -> None:
        """Add a slot to the fading sums of what buyers and sellers have gained, and of the most that they could have.

        Slots with less supply than demand have their own sums, since scarcity decides which side gains.
        """
        if kwh.any():
            sums = self.memory.setdefault("gains", np.zeros((2, 2, 2)))
            sums = sums[int(book.kwh[~book.buys].sum() < book.kwh[book.buys].sum() - _SAME_KWH)]
            sums *= _KEPT
            sums += [np.bincount(~book.buys, eur * kwh, 2) for eur in (gain_eur_kwh, most_eur_kwh)]

    def price(self, pool: Pool) -> Floats:
        """The price that members expect before an auction.

        Each side expects the same fraction of the gap between the tariff's prices that it has lately gained.
        """
        sums = self.memory.get("gains", np.zeros((2, 2, 2)))
        parts = ratio(sums[:, 0], sums[:, 1], 0.5)[(pool.supply_kwh < pool.demand_kwh - _SAME_KWH)[:, 0].astype(int)]
        buy, sell = pool.ceiling_eur_kwh, pool.floor_eur_kwh
        return np.where(pool.deficit_kwh > 0, buy - parts[:, :1] * (buy - sell), sell + parts[:, 1:] * (buy - sell))

    def share(self, pool: Pool) -> tuple[Floats, Floats]:
        """Contracts are delivered as far as both sides' meters allow, and paid for that far.

        Whoever could have kept a contract, but was let down, gets the gain that it lost from those who fell short.
        """
        contract, price = pool.contract_kwh, pool.contract_eur_kwh
        if contract is None or price is None:
            return super().share(pool)
        bought, sold = contract.clip(min=0), (-contract).clip(min=0)
        takes, gives = np.minimum(bought, pool.deficit_kwh), np.minimum(sold, pool.surplus_kwh)
        volume = np.minimum(takes.sum(axis=1, keepdims=True), gives.sum(axis=1, keepdims=True))
        taken, given = spread(volume, takes), spread(volume, gives)
        eur = (taken - given) * price
        for missed_kwh, gain, at_fault_kwh in (
            (takes - taken, pool.buy_eur_kwh - price, sold - gives),
            (gives - given, price - pool.sell_eur_kwh, bought - takes),
        ):
            damages = missed_kwh * gain.clip(min=0)
            eur = eur - damages + spread(damages.sum(axis=1, keepdims=True), at_fault_kwh)
        return taken - given, eur
