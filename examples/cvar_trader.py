"""A risk-averse trader, which adds a margin to its bid to avoid large losses. docs/traders.md has a worked example.

    abm run examples/cvar-trader.yaml --plugin examples/cvar_trader.py

It treats each settled slot of the last weeks as something that could happen again: a forecast error, together with that
slot's imbalance prices. The loss in such a slot is the extra cost of its imbalance over a trade at the market price.
The conditional value at risk (CVaR) is the mean of the worst of these losses.
"""

import numpy as np
from scipy import optimize, sparse

from abm import InputError, extend


@extend.trader("cvar")
class Cvar(extend.Trader):
    """Minimises (1 - aversion) * mean loss + aversion * CVaR. `tail` is the fraction of slots that count as worst."""

    def __init__(self, desk: extend.Desk, aversion: float = 1.0, tail: float = 0.1, days: float = 14) -> None:
        super().__init__(desk)
        if not (0 <= aversion <= 1 and 0 < tail <= 1 and days > 0):
            raise InputError("The trader 'cvar' needs `aversion` from 0 to 1, `tail` up to 1 and `days` over 0.")
        self.aversion, self.tail, self.slots = aversion, tail, round(days * 24 / desk.grid.step_h)

    def bid(self, product: extend.Gate) -> float:
        past = self.desk.settled(self.slots)
        seen = ~np.isnan(past.error_kw)
        if seen.sum() < 1 / self.tail:  # The tail would hold less than one slot, so bid the forecast.
            return product.flow_kw
        up, down = (past.short - past.price)[seen], (past.price - past.long)[seen]
        return product.flow_kw + self.margin_kw(past.error_kw[seen], up, down)

    def margin_kw(self, error_kw: np.ndarray, up: np.ndarray, down: np.ndarray) -> float:
        """The kW to add to the bid, if each kWh short loses `up` and each kWh long loses `down`.

        This is a linear programme. Its variables are, in order: the margin, the value at risk (the loss at which the
        tail begins), each past slot's loss, and the amount by which each loss exceeds the value at risk.
        """
        if not (up.any() or down.any()):
            return 0.0
        count, each = len(error_kw), sparse.identity(len(error_kw))
        weights = np.repeat([1 - self.aversion, self.aversion / self.tail], count) / count
        rows = [
            [-up[:, None], None, -each, None],  # loss >= up * (error - margin)
            [down[:, None], None, -each, None],  # loss >= down * (margin - error)
            [None, -np.ones((count, 1)), each, -each],  # excess >= loss - value at risk
        ]
        best = optimize.linprog(
            [0.0, self.aversion, *weights],
            sparse.bmat(rows),
            np.concatenate([-up * error_kw, down * error_kw, np.zeros(count)]),
            bounds=[(error_kw.min(), error_kw.max()), *[(None, None)] * (1 + count), *[(0, None)] * count],
        )
        return float(best.x[0])
