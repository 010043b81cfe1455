"""What a trader has bought or sold for each slot, and what it owes for that and for its imbalance."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.market.ledger import MARKET, TSO, Payment, worth
from abm.market.products import Wholesale
from abm.market.trades import Trades, trades_between
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

ERROR_DAYS = 28
ERROR_WINDOW_S = 3600
"""`errors_like` looks back over `ERROR_DAYS`, at the slots within this many seconds of the same time of day."""
_SAME_KW = 1e-9
"""A flow of just half the smallest trade is not traded, whatever its last digit."""


class Position:
    """One trader's trades, rounded to what the markets admit, and how delivery has differed from their sum.

    Its arrays have a value for each slot of the run. Power is positive for buying.
    """

    _KEPT = ("target_kw", "expected_kw", "relief_kw", "error_kw", "gap_kw", "until")

    def __init__(
        self, trader: str, markets: Sequence[Wholesale], grid: TimeGrid, min_kw: float, may_sell: bool, limit_kw: float
    ) -> None:
        self.trader, self.markets, self._step_h = trader, markets, grid.step_h
        self.min_kw, self.may_sell, self.limit_kw = min_kw, may_sell, limit_kw
        self.after_kw = np.zeros((len(markets), grid.size))
        """The sum of its trades after each market's gate."""
        self.bid_kw = self.after_kw[-1]
        """The position after all trades, against which imbalance is settled."""
        self.target_kw = np.zeros(grid.size)
        """The flow that the battery aims at: the bid, or the expected export where selling is not allowed."""
        self.expected_kw = np.zeros(grid.size)
        """The customers' flow, as expected at the last gate."""
        self.relief_kw = np.zeros(grid.size)
        """What each bid counts on the DSO to hold back, so that the battery need not make up for it."""
        self.error_kw = np.zeros(grid.size)
        """The customers' flow less the expected one, for the slots that have ended."""
        self.gap_kw = np.zeros(grid.size)
        """The imbalance: the flow less the bid, for the slots that have ended."""
        self.until = 0
        """The first slot whose last gate is still open."""
        window = ERROR_WINDOW_S // grid.step_s
        self._lags = np.add.outer(grid.slots_in(DAY_S) * np.arange(ERROR_DAYS + 1), np.arange(-window, window + 1))

    def held_kw(self, market: Wholesale, slot: int) -> float:
        """What has been bought on the markets before this one."""
        place = self.markets.index(market)
        return float(self.after_kw[place - 1, slot]) if place else 0.0

    def trade(self, market: Wholesale, slots: slice, wanted_kw: Floats, rivals_kw: Floats | None = None) -> None:
        """Trade each product in these slots, so that its position comes to the mean of `wanted_kw`."""
        for opens, closes in pairwise(market.products.within(slots.start, slots.stop).tolist()):
            product = slice(slots.start + opens, slots.start + closes)
            beside_kw = 0.0 if rivals_kw is None else rivals_kw[opens:closes].mean()
            self.trade_product(market, product, wanted_kw[opens:closes].mean(), beside_kw)

    def trade_product(self, market: Wholesale, product: slice, wanted_kw: float, rivals_kw: float = 0.0) -> None:
        """Trade so that the position in one product comes as near to `wanted_kw` as the rules allow.

        `rivals_kw` is the flow of other traders' customers. Their export makes room for import, and the reverse.
        """
        low_kw, high_kw = -self.limit_kw - max(rivals_kw, 0.0), self.limit_kw - min(rivals_kw, 0.0)
        kw = wanted_kw if self.may_sell else max(wanted_kw, 0.0)
        if not market.is_last:
            kw = min(max(kw, low_kw), high_kw)
        position_kw = self._admitted(kw, self.held_kw(market, product.start), low_kw, high_kw)
        self.after_kw[self.markets.index(market), product] = position_kw
        if market.is_last:
            self.target_kw[product], self.until = position_kw if kw == wanted_kw else wanted_kw, product.stop

    def _admitted(self, wanted_kw: float, held_kw: float, low_kw: float, high_kw: float) -> float:
        """The position nearest to the wanted one, given that a trade is either zero or at least `min_kw`."""
        trade_kw = wanted_kw - held_kw
        if abs(trade_kw) >= self.min_kw:
            return wanted_kw
        rounded_up = held_kw + float(np.copysign(self.min_kw, trade_kw))
        is_nearer = abs(trade_kw) > self.min_kw / 2 + _SAME_KW
        return rounded_up if is_nearer and low_kw - _SAME_KW <= rounded_up <= high_kw + _SAME_KW else held_kw

    def note(self, slot: int, customers_kw: float, net_kw: float) -> None:
        """Record the forecast error and the imbalance of a slot that has been delivered."""
        self.error_kw[slot], self.gap_kw[slot] = customers_kw - self.expected_kw[slot], net_kw - self.bid_kw[slot]

    def errors_like(self, now: int, slots: slice) -> Floats:
        """The past forecast errors of the customers' flow at about the same time of day as these slots."""
        like = np.unique(np.subtract.outer(np.arange(slots.start, slots.stop), self._lags))
        return self.error_kw[like[(like >= 0) & (like < now)]]

    # Settlement. `prices` has each market's, and all prices cover the whole period.

    def trades(self, slots: slice, prices: Sequence[Floats]) -> Iterator[Trades]:
        return trades_between(self.markets, self.trader, slots, self.after_kw[:, slots], [p[slots] for p in prices])

    def trade_payments(self, slots: slice, prices: Sequence[Floats]) -> Iterator[Payment]:
        held_kwh: Any = 0.0
        for market, kwh, price in zip(self.markets, self.after_kw[:, slots] * self._step_h, prices, strict=True):
            yield Payment(self.trader, MARKET, f"{market.item}_purchase", worth(price[slots], kwh - held_kwh))
            yield Payment(MARKET, self.trader, f"{market.item}_sale", worth(price[slots], held_kwh - kwh))
            held_kwh = kwh

    def imbalance_payments(self, slots: slice, short: Floats, long: Floats) -> tuple[Payment, Payment]:
        """For being short, and for being long."""
        kwh = self.gap_kw[slots] * self._step_h
        return (
            Payment(self.trader, TSO, "imbalance_short", worth(short[slots], kwh)),
            Payment(TSO, self.trader, "imbalance_long", worth(long[slots], -kwh)),
        )

    def state(self) -> dict[str, Any]:
        positions = {market.position_column: kw for market, kw in zip(self.markets, self.after_kw, strict=True)}
        return positions | {name: getattr(self, name) for name in self._KEPT}

    def restore(self, state: dict[str, Any]) -> None:
        self.after_kw[:] = [state[market.position_column] for market in self.markets]
        vars(self).update({name: state[name] for name in self._KEPT if name in state})
