"""What an aggregator expected when it made each bid. Balancing goes by it, and the results report it."""

from collections.abc import Sequence

import numpy as np

from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.assets.compiled import total
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.market.position import Position
from abm.mechanisms.base import Mechanism

FORECASTS = ("load_forecast_kw", "pv_forecast_kw", "price_forecast_eur_kwh")


class Expectations:
    def __init__(self, portfolio: Portfolio, position: Position, prices: Prices, mechanism: Mechanism | None) -> None:
        self._portfolio, self._position, self._prices = portfolio, position, prices
        self._watched_kw = _watched_kw(mechanism)
        self.forecasts = np.zeros((len(position.bid_kw), len(FORECASTS)))
        """For each slot, the `FORECASTS` on which its bid rests."""

    def note(self, now: int, product: Sequence[Feeder]) -> None:
        """After a bid: keep its forecasts, and what it counts on the DSO and the inverters to hold back."""
        position, prices = self._position, self._prices.intra_day(now, product[-1].slot + 1)
        for feeder in product:
            slot, own = feeder.slot, self._portfolio.own(feeder)
            load_kw, pv_kw = sum(total(g.now.load_kw) for g in own.homes), sum(total(g.now.pv_kw) for g in own.homes)
            self.forecasts[slot] = load_kw, pv_kw, prices[slot - now, 0]
            if abs(position.target_kw[slot] + (feeder.net_kw - own.net_kw)) >= self._watched_kw:
                position.relief_kw[slot] = own.relief_kw
            position.relief_kw[slot] -= own.physics_kw  # Inverters, too, act after the battery is set.


def _watched_kw(mechanism: Mechanism | None) -> float:
    """The flow at the transformer from which the DSO may step in, although it sets the aggregator's plans no limit."""
    if mechanism is None:
        return np.inf
    if mechanism._sees_network:
        return 0.0
    return mechanism.dso.limit_kw - 1e-6 if np.isinf(mechanism.planning_limit_kw) else np.inf


def joint_forecasts(expectations: Sequence[Expectations], slots: slice = slice(None)) -> Floats:
    """`FORECASTS` for the whole neighbourhood, from those of all aggregators. They all expect the same price."""
    forecasts = np.sum([each.forecasts[slots] for each in expectations], axis=0)
    return np.column_stack([forecasts[:, :-1], expectations[0].forecasts[slots, -1]])
