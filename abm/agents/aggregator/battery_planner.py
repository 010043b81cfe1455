"""The problems that the aggregator has the community battery planned by (Terlouw et al. 2019)."""

from collections.abc import Sequence

import numpy as np

from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.ces.planner import BatteryPlanner
from abm.agents.ces.storage import CommunityStorage
from abm.agents.task import PlanningTask
from abm.assets.device import State
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.mechanisms.base import Mechanism
from abm.optimize.problem import Deviation, Hinge


def pay_for_own_flow(task: PlanningTask, rivals_kw: Floats | None) -> None:
    """The task's flow is the transformer's. The aggregator begins to import where that passes `rivals_kw`."""
    task.pay_for_flow()
    if rivals_kw is not None:
        task.margin.at_kw = rivals_kw[:, None]


class TradingPlanner(BatteryPlanner):
    """Plans the battery at the markets' prices, for the flow of one aggregator's customers."""

    prices: Prices

    def __init__(
        self,
        name: str,
        storage: CommunityStorage,
        prices: Prices,
        portfolio: Portfolio,
        mechanism: Mechanism | None,
        horizon: str,
    ) -> None:
        super().__init__(name, storage, prices, portfolio.everyone, mechanism, horizon)
        self._portfolio = portfolio

    def _pay(self, task: PlanningTask, now: int, nearest: Sequence[Feeder]) -> None:
        pay_for_own_flow(task, self._portfolio.rivals_kw(now, task.outlook.first, task.outlook.stop, nearest))

    def plan_for_bids(self, now: int, task: PlanningTask) -> Floats:
        """The battery's best power, given that the bid for each product will be its mean flow.

        What then lies above the bid is bought short, and as much below it is sold long.
        """
        products, outlook, problem = self.context.products, task.outlook, task.problem
        if products.is_slotwise or not (spread := self.prices.spread(now, outlook.first, outlook.stop)).any():
            return self.plan(task)
        others_kw = task.margin.at_kw if self._portfolio.rivals else 0.0
        problem.deviation = Deviation(products.within(outlook.first, outlook.stop), spread[:, None], others_kw)
        return self.plan(task)

    def phase_two(
        self,
        now: int,
        feeder: Feeder,
        homes_kw: Floats,
        charge: State,
        bids_kw: Floats,
        imbalance: tuple[Floats, Floats],
    ) -> PlanningTask:
        """Eq. 20-21, with each kWh beside the bid priced once, as it is settled.

        `bids_kw` are the bids that stand from the slot of `feeder` on, and `imbalance` their short and long prices.
        """
        first = feeder.slot
        outlook = self.prices.outlook(now, first, homes_kw)
        rivals_kw = self._portfolio.rivals_kw(now, first, outlook.stop, [feeder])
        zero_kw = 0.0 if rivals_kw is None else rivals_kw[:, None]
        placed, (short, long) = slice(first, first + len(bids_kw)), imbalance
        buy, sell = outlook.buy_eur_kwh.copy(), outlook.sell_eur_kwh.copy()
        bid_kw, spread = np.zeros((2, outlook.slots, 1))
        rows = slice(len(short)), 0
        sell[rows] = self.prices.cost_weight * long
        buy[rows] = sell[rows] + self.prices.co2_cost[placed]
        bid_kw[rows], spread[rows] = bids_kw, self.prices.cost_weight * (short - long)
        # The end value stays that of phase I: one slot's imbalance price says nothing about tomorrow.
        task = self.storage.task(outlook, charge, self.limit_kw)
        task.problem.price = sell
        task.problem.hinges += [Hinge(zero_kw, buy - sell), Hinge(bid_kw + zero_kw, spread)]
        self._heed(task)
        return task
