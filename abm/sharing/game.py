"""Sharing as a cooperative game, to judge whether a division of the savings is fair.

A *coalition* is any group of members. Its *worth* is the most that they could save by sharing only among themselves,
with the flows that they had.
"""

from collections.abc import Iterator
from functools import cached_property
from math import comb

import numpy as np

from abm.core.arrays import Bools, Floats

FEW = 12
"""Up to so many members, every coalition is looked at."""
_CHUNK = 256
_RANDOM_STARTS = 8


def trades(kwh: Floats, value_eur_kwh: Floats) -> Floats:
    """The rows of a `CoalitionGame`. The arguments are (slots, members): flows, and what a shared kWh is worth.

    The most that a slot can save is the area between its demand and supply curves. So there is a row for each gap
    between two members' prices, with the flows of those who would trade across that gap, times its width.
    """
    levels = np.sort(value_eur_kwh, axis=1)
    slots, places = np.nonzero(np.diff(levels, axis=1) > 1e-9)
    low, high = levels[slots, places, None], levels[slots, places + 1, None]
    kwh, is_above = kwh[slots], value_eur_kwh[slots] >= high
    rows = kwh * (is_above == (kwh > 0)) * (high - low)
    return rows[(rows > 0).any(axis=1) & (rows < 0).any(axis=1)]


class CoalitionGame:
    """The worth of each coalition, and what follows from it.

    `rows` comes from `trades`, with buyers positive and sellers negative. In each row, a coalition saves the smaller of
    its buyers' sum and its sellers' sum.
    """

    def __init__(self, rows: Floats) -> None:
        self.rows, self.size = rows, rows.shape[1]
        self._gross = abs(rows).sum(axis=0)

    def worth(self, coalition: Bools) -> float:
        return float(self._gross[coalition].sum() - abs(self.rows[:, coalition].sum(axis=1)).sum()) / 2

    @cached_property
    def coalitions(self) -> Bools:
        """(2 ** members, members): all of them, with member `i` in those whose number has bit `i`."""
        return (np.arange(2**self.size)[:, None] >> np.arange(self.size)) % 2 == 1

    @cached_property
    def worths(self) -> Floats:
        """The worth of each of `coalitions`."""
        unmatched = np.zeros(2**self.size)
        for first in range(0, len(self.rows), _CHUNK):
            rows = self.rows[first : first + _CHUNK]
            sums = np.zeros((1, len(rows)))
            for column in rows.T:
                sums = np.concatenate([sums, sums + column])
            unmatched += abs(sums).sum(axis=1)
        return ((self.coalitions * self._gross).sum(axis=1) - unmatched) / 2

    def shapley(self) -> Floats:
        """The Shapley value: what each member adds to the worth, averaged over all orders of joining."""
        sizes, values = self.coalitions.sum(axis=1), np.zeros(self.size)
        weights = np.array([1 / (self.size * comb(self.size - 1, before)) for before in range(self.size)])
        for member in range(self.size):
            without = np.flatnonzero(~self.coalitions[:, member])
            values[member] = (weights[sizes[without]] * (self.worths[without + 2**member] - self.worths[without])).sum()
        return values

    def sampled_shapley(self, samples: int, rng: np.random.Generator) -> Floats:
        """(samples, members): estimates of the Shapley value, each from one random order and its reverse."""
        found, columns = np.empty((samples, self.size)), self.rows.T.copy()
        total = columns.sum(axis=0)
        for sample in found:
            order = rng.permutation(self.size)
            sums = columns[order].cumsum(axis=0)
            joining = np.diff(abs(sums).sum(axis=1), prepend=0.0)
            leaving = np.diff(abs(total - sums).sum(axis=1), prepend=abs(total).sum())
            sample[order] = (self._gross[order] - (joining - leaving) / 2) / 2
        return found

    def best_to_leave(self, savings: Floats) -> Bools:
        """The coalition that would gain most by leaving: its worth less its members' `savings` is largest."""
        gains = self.worths - (self.coalitions * savings).sum(axis=1)
        return self.coalitions[1 + gains[1:-1].round(9).argmax()]

    def good_to_leave(self, savings: Floats, rng: np.random.Generator) -> Bools:
        """As `best_to_leave`, by a local search from several starts. A better one may exist."""
        found = [self._improved(start, savings) for start in self._starts(savings, rng) if 0 < start.sum() < self.size]
        return max(found, key=lambda coalition: self.worth(coalition) - savings[coalition].sum())

    def _starts(self, savings: Floats, rng: np.random.Generator) -> Iterator[Bools]:
        """Coalitions from which to search.

        A competitive market gives each row's whole gain to its scarcer side, and no coalition can beat that division.
        So members who get less than they would in such a market are the likeliest to leave.
        """
        market = (abs(self.rows) * (np.sign(self.rows) != np.sign(self.rows.sum(axis=1, keepdims=True)))).sum(axis=0)
        members = np.arange(self.size)
        yield from (savings < market, members == savings.argmin(), members != (savings - market).argmax())
        yield from rng.random((_RANDOM_STARTS, self.size)) < rng.random((_RANDOM_STARTS, 1))

    def _improved(self, coalition: Bools, savings: Floats) -> Bools:
        """Let one member join or leave at a time, for as long as that raises the coalition's gain."""
        coalition = coalition.copy()
        while True:
            signs, sums = np.where(coalition, -1.0, 1.0), self.rows[:, coalition].sum(axis=1, keepdims=True)
            unmatched = abs(sums + signs * self.rows).sum(axis=0) - abs(sums).sum()
            rises = signs * (self._gross / 2 - savings) - unmatched / 2
            rises[np.isin(coalition.sum() + signs, (0, self.size))] = 0.0
            if rises.max() <= 1e-9:
                return coalition
            coalition[rises.argmax()] ^= True
