"""The problems that the aggregator has the community battery planned by (Terlouw et al. 2019)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.ces.agent import CesOperator
from abm.agents.task import PlanningTask
from abm.assets.device import Outlook, Priority, State
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.mechanisms.base import Mechanism
from abm.optimize.problem import Deviation, Hinge


def pay_for_own_flow(task: PlanningTask, rivals_kw: Floats | None) -> None:
    """The task's flow is the transformer's. The aggregator begins to import where that passes `rivals_kw`."""
    task.pay_for_flow()
    if rivals_kw is not None:
        task.margin.at_kw = rivals_kw[:, None]


class BatteryPlanner:
    """`homes_kw` is all flow beside the battery from slot `first` to the horizon, and `charge` the state there."""

    def __init__(
        self, ces: CesOperator, prices: Prices, limit_kw: float, mechanism: Mechanism | None, portfolio: Portfolio
    ) -> None:
        self._portfolio = portfolio
        self.ces, self.prices, self.limit_kw, self.mechanism = ces, prices, limit_kw, mechanism
        self.context, self.cost_weight = ces.context, prices.cost_weight
        self.bounds_kw = np.full((2, self.context.inputs.grid.size), [[-np.inf], [np.inf]])
        """The lowest and the highest power in each slot, as agreed with the DSO."""

    def release(self, first: int) -> None:
        """What was agreed for the slots from `first` on is open again."""
        self.bounds_kw[:, first:] = [[-np.inf], [np.inf]]

    def as_agreed(self, feeder: Feeder, kw: float) -> float:
        """In real time the battery may leave its bounds, but only as far as the transformer has room for that."""
        if self.mechanism is None:
            return kw
        (low_kw, high_kw), limit_kw = self.bounds_kw[:, feeder.slot], self.mechanism.dso.limit_kw
        if low_kw <= kw <= high_kw:
            return kw
        return min(max(kw, min(low_kw, -limit_kw - feeder.homes_kw)), max(high_kw, limit_kw - feeder.homes_kw))

    def task(
        self,
        now: int,
        first: int,
        homes_kw: Floats,
        charge: State,
        day_ahead_from: int | None = None,
        nearest: Sequence[Feeder] = (),
    ) -> PlanningTask:
        """Phase I, within the DSO's terms."""
        task = self.trading(now, self.prices.outlook(now, first, homes_kw, day_ahead_from), charge, nearest)
        self._heed(task)
        return task

    def trading(self, now: int, outlook: Outlook, charge: State, nearest: Sequence[Feeder] = ()) -> PlanningTask:
        task = self.ces.task(outlook, charge, self.limit_kw)
        pay_for_own_flow(task, self._portfolio.rivals_kw(now, outlook.first, outlook.stop, nearest))
        return task

    def _heed(self, task: PlanningTask, price: Floats | None = None) -> None:
        """Add the DSO's terms: its network price, the cost of an overload of the battery's making, and any bounds."""
        if (mechanism := self.mechanism) is None:
            return
        problem, outlook, weight = task.problem, task.outlook, self.cost_weight or 1.0
        price = mechanism.network_price(outlook.first, outlook.stop, -1) if price is None else price
        if price is not None:
            problem.price = problem.price + weight * price[:, None]
        for side in (1, -1) if mechanism.overload_eur_kwh else ():
            at_kw = side * np.maximum(side * problem.base_kw, mechanism.dso.limit_kw)
            problem.hinges.append(Hinge(at_kw, weight * mechanism.overload_eur_kwh, side))
        for side, kw in zip((-1, 1), self.bounds_kw[:, outlook.first : outlook.stop, None], strict=True):
            if np.isfinite(kw).any():
                problem.hinges.append(Hinge(problem.base_kw + kw, outlook.penalty * Priority.ENVELOPE, side))

    def answer(self, now: int, first: int, charge: State, price: Floats, homes_kw: Floats) -> Floats:
        """The battery's best power at a network price that is only proposed."""
        task = self.trading(now, self.prices.outlook(now, first, homes_kw), charge)
        self._heed(task, price)
        return self.try_out(task)

    def try_out(self, task: PlanningTask) -> Floats:
        """The battery's best power in a plan that is not carried out, so that its shortfalls are not counted."""
        return task.power(self.context.solver.solve(task.problem), Counter())[self.ces.battery.name][:, 0]

    def plan_for_bids(self, now: int, task: PlanningTask) -> Floats:
        """The battery's best power, given that the bid for each product will be its mean flow.

        What then lies above the bid is bought short, and as much below it is sold long.
        """
        products, outlook, problem = self.context.products, task.outlook, task.problem
        if products.is_slotwise or not (spread := self.prices.spread(now, outlook.first, outlook.stop)).any():
            return self.ces.plan(task)
        others_kw = task.margin.at_kw if self._portfolio.rivals else 0.0
        deviation = Deviation(products.within(outlook.first, outlook.stop), spread[:, None], others_kw)
        solution = self.context.solver.solve(replace(problem, deviation=deviation))
        return task.power(solution, self.context.counts)[self.ces.battery.name][:, 0]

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
        sell[rows] = self.cost_weight * long
        buy[rows] = sell[rows] + self.prices.co2_cost[placed]
        bid_kw[rows], spread[rows] = bids_kw, self.cost_weight * (short - long)
        # The end value stays that of phase I: one slot's imbalance price says nothing about tomorrow.
        task = self.ces.task(outlook, charge, self.limit_kw)
        task.problem.price = sell
        task.problem.hinges += [Hinge(zero_kw, buy - sell), Hinge(bid_kw + zero_kw, spread)]
        self._heed(task)
        return task
