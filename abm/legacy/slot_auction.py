"""`flex_market` in format 1: the DSO buys relief for one slot at a time, in order of price."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.legacy import FORMAT_1
from abm.mechanisms.base import Mechanism
from abm.mechanisms.flex_market import FlexMarket
from abm.mechanisms.questions import Relief

SMALLEST_KW = 1e-6
_TICK_EUR_KWH = 1e-4
"""Offers this close count as equal, so that the tiny prices by which plans settle ties decide nothing."""

Attempt = Callable[[Floats], tuple[Floats, Floats]]
"""Asks each seller to plan for some kW of relief. Gives how much each finds within the cap, and its cost in EUR."""


class SlotContracts(NamedTuple):
    """One slot's trades, with a value for each of the feeder's meters."""

    sold_kw: Floats
    cost_eur: Floats
    """The seller's opportunity cost."""
    price_eur_kwh: float
    """The highest accepted price."""


@FORMAT_1.replaces(FlexMarket)
class SlotAuction(Mechanism):
    """Its `memory` has the contracts that are still to be delivered, by slot."""

    item = "flexibility"
    counted = ("auctions", "auctions_short")

    def buy_relief(self, relief: Relief) -> None:
        if (need_kw := abs(relief.flow_kw) - self.dso.limit_kw) <= SMALLEST_KW:
            return
        attempt = partial(relief.attempt, cap_eur_kwh=self.dso.flex_market.cap_eur_kwh)
        contracts = self.clear(need_kw, attempt, relief.meters, relief.step_h, relief.slot)
        for slot in [slot for slot in self.memory if slot < relief.now]:
            del self.memory[slot]
        self.memory[int(relief.slot)] = tuple(contracts)
        relief.counts.update(auctions=1, auctions_short=int(contracts.sold_kw.sum() < need_kw - 1e-4))
        relief.accept()

    def clear(self, need_kw: float, attempt: Attempt, sellers: int, step_h: float, turn: int) -> SlotContracts:
        """Buy `need_kw`, or all that is offered. The last attempt is the one agreed. Seller `turn` wins a tie."""
        rules = self.dso.flex_market
        most_kw, most_eur = attempt(np.full(sellers, need_kw))
        points = [attempt(most_kw * block / rules.blocks) for block in range(1, rules.blocks) if most_kw.any()]
        kw, eur = (np.array(values) for values in zip(*points, (most_kw, most_eur), strict=True))
        offers = [
            (price / step_h, seller, size_kw)
            for seller in np.flatnonzero(most_kw).tolist()
            for price, size_kw in _rising_blocks(kw[:, seller], eur[:, seller])
        ]
        offers.sort(key=lambda offer: (round(offer[0] / _TICK_EUR_KWH), (offer[1] - turn) % sellers))
        accepted_kw, highest = np.zeros(sellers), 0.0
        for price, seller, size_kw in offers:
            if need_kw <= SMALLEST_KW:
                break
            accepted_kw[seller] += min(size_kw, need_kw)
            need_kw, highest = need_kw - size_kw, max(highest, price)
        sold_kw, cost_eur = attempt(accepted_kw)
        # Part of a block may cost as much as all of it, as when an appliance moves. Nobody sells at a loss.
        sold = sold_kw > 0
        highest = max(highest, (cost_eur[sold] / (sold_kw[sold] * step_h)).max(initial=0.0))
        return SlotContracts(sold_kw, cost_eur, min(float(highest), rules.cap_eur_kwh))

    def pay(self, feeder: Feeder) -> Floats | float:
        if feeder.slot not in self.memory:
            return 0.0
        contracts = SlotContracts(*self.memory[feeder.slot])
        if self.dso.flex_market.pricing == "pay_as_bid":
            return contracts.cost_eur
        return contracts.price_eur_kwh * contracts.sold_kw * feeder.step_h

    def table_entries(self, feeder: Feeder) -> dict[str, Floats | float]:
        contracts = self.memory.get(feeder.slot) or (*np.zeros((2, len(feeder.meters_kw))), 0.0)
        names = ("flexibility_kw", "flexibility_cost_eur", "flexibility_price_eur_kwh")
        return dict(zip(names, contracts, strict=True))

    def _resume(self, state: dict[str, Any]) -> None:
        self.memory.update({slot: tuple(contracts) for slot, contracts in state["contracts"]})


def _rising_blocks(kw: Floats, eur: Floats) -> Iterator[tuple[float, float]]:
    """The price per kW and the size of each block of the convex curve that lies just under these total costs."""
    done_kw = done_eur = 0.0
    while (more := np.flatnonzero(kw > done_kw + SMALLEST_KW)).size:
        prices = (eur[more] - done_eur) / (kw[more] - done_kw)
        point = more[prices.argmin()]
        yield float(prices.min()), float(kw[point] - done_kw)
        done_kw, done_eur = kw[point], eur[point]
