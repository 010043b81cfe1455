"""Central coordination: homes' devices and the battery in one MILP (Terlouw et al. 2019, Eq. 4-18 and 22-23)."""

from collections.abc import Sequence
from dataclasses import replace

from abm.agents.aggregator.battery_planner import pay_for_own_flow
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.ces.agent import CesOperator
from abm.agents.household.group import HouseholdGroup, expected_kw
from abm.agents.household.strategies import Optimal
from abm.agents.states import PlanningRound
from abm.agents.task import PlanningTask
from abm.core.arrays import Ints


class CentralPlanner:
    """Plans for the customers whose strategy is `optimal`. `stops` is the end of the horizon from each slot."""

    def __init__(
        self, portfolio: Portfolio, prices: Prices, ces: CesOperator | None, limit_kw: float, stops: Ints
    ) -> None:
        self._portfolio, self._prices, self._ces, self._limit_kw, self._stops = portfolio, prices, ces, limit_kw, stops
        self._members = [group for group in portfolio.groups if group.plans and isinstance(group.strategy, Optimal)]
        for group in self._members:
            group.is_coordinated = True

    def plan(self, planning: PlanningRound) -> None:
        """If any member is due to plan, give all of them new schedules."""
        members, now, first = self._members, planning.now, planning.first
        if not any(group in members for group in planning.due):
            return
        stop = max(int(self._stops[first]), *(group.timetable.stop(first) for group in members))
        others = [each for each in self._portfolio.everyone if each not in members]
        own = self._prices.outlook(now, first, expected_kw(others, now, first, stop))
        if self._ces:
            shared = self._ces.task(own, planning.states.charge, self._limit_kw)
        else:
            shared = PlanningTask(members[0].grid.step_h, own, [], {}, self._limit_kw)
        pay_for_own_flow(shared, self._portfolio.rivals_kw(now, first, stop))
        _plan_together(members, planning, shared)


def _plan_together(members: Sequence[HouseholdGroup], planning: PlanningRound, shared: PlanningTask) -> None:
    """Give each group its schedule. `shared` holds all other flow, its prices, and any battery."""
    now, own, context = planning.now, shared.outlook, members[0].context
    states, tasks = [planning.states.homes[group.index] for group in members], []
    for group, held in zip(members, states, strict=True):
        outlook = group.outlook(now, own.first, own.stop)
        outlook = replace(outlook, buy_eur_kwh=own.buy_eur_kwh, sell_eur_kwh=own.sell_eur_kwh)
        tasks.append(group.task(outlook, group.by_name(held)))
    solutions, _ = context.solver.solve_joint([task.problem for task in tasks], shared.problem)
    for group, held, task, solution in zip(members, states, tasks, solutions, strict=True):
        group.adopt(now, task.outlook, held, task.power(solution, context.counts))
