"""Offers to buy or sell energy, in one form for every market, and the book that keeps them for the results."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from abm.core.arrays import Floats, Ints

BUY, SELL = 1, -1


@dataclass(frozen=True)
class Offers:
    """Blocks of energy that are offered in a local auction. All fields but `market` have an entry for each block."""

    market: str
    """`sharing` or `flex_market`."""
    slot: Ints
    """The slot in which the block is to be delivered."""
    account: Ints
    """Who offers it, as a place in the ledger's accounts. Homes come first, in the order of the results."""
    side: Ints
    """1 to buy, and -1 to sell."""
    kwh: Floats
    """The size of the block."""
    value_eur_kwh: Floats
    """The price at which its owner neither gains nor loses: a seller's cost, or its worth to a buyer."""
    limit_eur_kwh: Floats
    """The best price that its owner can hope for: the market's cap for a seller, and its floor for a buyer."""
    price_eur_kwh: Floats
    """The price that is asked or bid."""
    accepted_kwh: Floats
    """How much of the block was traded. It is zero before the auction."""
    paid_eur_kwh: Floats
    """The price at which it was traded, or zero if nothing was."""

    @classmethod
    def truthful(cls, market: str, slot: Any, account: Any, side: Any, kwh: Any, value: Any, limit: Any) -> Self:
        """Blocks at their true value, of which nothing is accepted yet. The arguments broadcast to one shape."""
        arrays = [each.ravel() for each in np.broadcast_arrays(slot, account, side, kwh, value, limit)]
        slot, account, side = (each.astype(np.int64) for each in arrays[:3])
        kwh, value, limit = (each.astype(float) for each in arrays[3:])
        limit = np.where(side == SELL, np.maximum(limit, value), np.minimum(limit, value))
        return cls(market, slot, account, side, kwh, value, limit, value.copy(), *np.zeros((2, len(kwh))))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Several sets of blocks of one market, as one."""
        return cls(parts[0].market, *map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))

    def cleared(self, accepted_kwh: Floats, paid_eur_kwh: Floats | float) -> Self:
        """Return a copy with an auction's result: each block's traded kWh, and its price or one price for all."""
        return replace(self, accepted_kwh=accepted_kwh, paid_eur_kwh=np.where(accepted_kwh > 0, paid_eur_kwh, 0.0))

    @property
    def gain_eur(self) -> Floats:
        """What each block's trade brings its owner, beyond its value."""
        return self.side * (self.value_eur_kwh - self.paid_eur_kwh) * self.accepted_kwh

    def rows_by(self, field: str) -> Iterator[tuple[int, Ints]]:
        """Each `slot` or each `account`, with the places of its blocks."""
        order = np.argsort(keys := getattr(self, field), kind="stable")
        distinct, firsts = np.unique(keys[order], return_index=True)
        return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    def __getitem__(self, rows: Any) -> Self:
        """A copy of the blocks that a mask or an array of places picks."""
        return type(self)(self.market, *(values[rows] for values in self._arrays()))

    def __len__(self) -> int:
        return len(self.kwh)


class OfferBook:
    """The offers of all markets since the tables were last written. It is empty at every checkpoint."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._auctions: list[tuple[int, Offers]] = []

    def add(self, now: int, offers: Offers) -> None:
        """Keep the offers of an auction that was cleared at the start of slot `now`."""
        if len(offers):
            self._auctions.append((now, offers))
            self._counts["offers"] += len(offers)

    def take(self) -> list[tuple[int, Offers]]:
        auctions, self._auctions = self._auctions, []
        return auctions
