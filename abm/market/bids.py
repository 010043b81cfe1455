"""The wholesale market's products, and what an aggregator has bought or sold of each."""

from typing import Any

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

ERROR_DAYS = 28
ERROR_WINDOW_S = 3600
"""`errors_like` looks back over `ERROR_DAYS`, at the slots within this many seconds of the same time of day."""


class Products:
    """A product is a block of slots for which one bid holds, such as an hour of the local clock.

    Its gate closes `lead` slots before it begins. After that, the bid cannot change.
    """

    def __init__(self, grid: TimeGrid, length_s: int, lead: int) -> None:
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

    def within(self, first: int, stop: int) -> Ints:
        """The edges of the products in these slots, counted from `first`, with the outer ones cut to fit."""
        inner = self.edges[self.edges.searchsorted(first, side="right") : self.edges.searchsorted(stop)]
        return np.concatenate([[first], inner, [stop]]) - first


class BidBook:
    """An aggregator's bids, rounded to what the market admits, and how delivery has differed from them.

    Its arrays have a value for each slot of the run. Power is positive for buying.
    """

    _KEPT = (
        "bid_kw",
        "day_ahead_kw",
        "target_kw",
        "expected_kw",
        "relief_kw",
        "promised",
        "error_kw",
        "gap_kw",
        "until",
    )

    def __init__(self, grid: TimeGrid, min_kw: float, may_sell: bool, limit_kw: float) -> None:
        self.min_kw, self.may_sell, self.limit_kw = min_kw, may_sell, limit_kw
        self.bid_kw = np.zeros(grid.size)
        """The position after all trades, against which imbalance is settled."""
        self.day_ahead_kw = np.zeros(grid.size)
        self.target_kw = np.zeros(grid.size)
        """The flow that the battery aims at: the bid, or the expected export where selling is not allowed."""
        self.expected_kw = np.zeros(grid.size)
        """The homes' flow, as expected at gate closure."""
        self.relief_kw = np.zeros(grid.size)
        """What each bid counts on the DSO to hold back, so that the battery need not make up for it."""
        self.promised = np.zeros(grid.size, np.int8)
        """Where the battery has sold relief to the DSO: of import (1) or of export (-1)."""
        self.error_kw = np.zeros(grid.size)
        """The homes' flow less the one expected at gate closure, for the slots that have ended."""
        self.gap_kw = np.zeros(grid.size)
        """The flow less the bid, for the slots that have ended."""
        self.until = 0
        """The first slot whose gate is still open."""
        window = ERROR_WINDOW_S // grid.step_s
        self._lags = np.add.outer(grid.slots_in(DAY_S) * np.arange(ERROR_DAYS + 1), np.arange(-window, window + 1))

    def buy_ahead(self, slots: slice, flow_kw: float) -> None:
        """Buy `flow_kw` for one product on the day-ahead market, as nearly as the limits allow."""
        flow_kw = min(max(flow_kw, -self.limit_kw if self.may_sell else 0.0), self.limit_kw)
        self.day_ahead_kw[slots] = self._admitted(flow_kw, 0.0)

    def bid(self, slots: slice, flow_kw: float) -> None:
        """Trade so that the position in a product comes to `flow_kw`."""
        unsold = flow_kw < 0 and not self.may_sell
        self.bid_kw[slots] = bid_kw = self._admitted(0.0 if unsold else flow_kw, self.day_ahead_kw[slots.start])
        self.target_kw[slots] = flow_kw if unsold else bid_kw
        self.until = slots.stop

    def note(self, slot: int, homes_kw: float, net_kw: float) -> None:
        """Record the forecast error and the imbalance of a slot that has been delivered."""
        self.error_kw[slot], self.gap_kw[slot] = homes_kw - self.expected_kw[slot], net_kw - self.bid_kw[slot]

    def _admitted(self, wanted_kw: float, held_kw: float) -> float:
        """The position nearest to the wanted one, given that a trade is either zero or at least `min_kw`."""
        trade_kw = wanted_kw - held_kw
        if abs(trade_kw) >= self.min_kw:
            return wanted_kw
        rounded_up = held_kw + float(np.copysign(self.min_kw, trade_kw))
        return rounded_up if abs(trade_kw) > self.min_kw / 2 and abs(rounded_up) <= self.limit_kw else held_kw

    def errors_like(self, now: int, slots: slice) -> Floats:
        """The past forecast errors of the homes' flow at about the same time of day as these slots."""
        like = np.unique(np.subtract.outer(np.arange(slots.start, slots.stop), self._lags))
        return self.error_kw[like[(like >= 0) & (like < now)]]

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._KEPT}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
