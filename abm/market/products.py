"""A wholesale market as data: its products, and the gate of each."""

from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.core.arrays import Ints
from abm.timeseries.clock import minute_of_day
from abm.timeseries.grid import TimeGrid


class Products:
    """A product is a block of slots for which one trade holds, such as an hour of the local clock.

    Its gate closes `lead` slots before it begins. With a `daily_gate`, those of a whole day close together, at that
    time on the day before.
    """

    def __init__(self, grid: TimeGrid, length_s: int, lead: int, daily_gate: str | None = None) -> None:
        self.lead, self.is_slotwise = lead, length_s == grid.step_s
        self.edges: Ints = np.arange(grid.size + 1)
        """The first slot of each product, then the grid's size."""
        if not self.is_slotwise:
            local = grid.local
            begins = (local.hour * 3600 + local.minute * 60 + local.second) % length_s < grid.step_s
            self.edges = np.union1d(np.flatnonzero(begins), grid.day_edges)
        self.stops: Ints = self.edges[1:].repeat(np.diff(self.edges))
        """For each slot, the end of its product."""
        self.gates: Ints = self.edges[:-1].repeat(np.diff(self.edges)) - lead
        """For each slot, the moment at which its product's gate closes."""
        self._days: dict[int, slice] = {}
        if daily_gate:
            times = grid.position(grid.dates + pd.Timedelta(days=-1, minutes=minute_of_day(daily_gate)))
            gates = np.minimum(np.floor(times).astype(np.int64), grid.day_edges[:-1] - lead)
            self.gates = gates.repeat(np.diff(grid.day_edges))
            self._days = dict(zip(gates.tolist(), starmap(slice, pairwise(grid.day_edges.tolist())), strict=True))

    def closing(self, now: int) -> slice | None:
        """The slots whose gate closes at the start of slot `now`, if there are any."""
        if self._days:
            return self._days.get(now)
        first = now + self.lead
        if 0 <= first < len(self.gates) and self.gates[first] == now:
            return slice(first, int(self.stops[first]))
        return None

    def within(self, first: int, stop: int) -> Ints:
        """The edges of the products in these slots, counted from `first`, with the outer ones cut to fit."""
        inner = self.edges[self.edges.searchsorted(first, side="right") : self.edges.searchsorted(stop)]
        return np.concatenate([[first], inner, [stop]]) - first


class Wholesale(NamedTuple):
    """One of the markets on which a slot is traded. Each trade is paid at the market's price of its slots."""

    name: str
    item: str
    """What the ledger's items for its purchases and sales begin with."""
    position_column: str
    """The column with the position after its gate."""
    price_column: str
    products: Products
    is_last: bool
    """Whether no later market can change the position."""
