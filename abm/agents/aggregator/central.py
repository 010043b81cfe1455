"""Central coordination: homes' devices and the battery in one MILP (Terlouw et al. 2019, Eq. 4-18 and 22-23).

It minimises what the homes and their aggregator pay to all others. What the homes pay the aggregator cancels out. So
each home's task is its usual one, at the market's price plus the taxes and fees on its own meter. Where an
energy community spares its members some of those, that part is due only on what the members import together.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from abm.agents.aggregator.battery_planner import pay_for_own_flow
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.ces.storage import CommunityStorage
from abm.agents.context import RunContext
from abm.agents.customers import expected_kw
from abm.agents.household.group import HomeStates, HouseholdGroup
from abm.agents.household.optimiser import Plan
from abm.agents.rounds import PlanningRound
from abm.agents.sharing.membership import Membership
from abm.agents.task import PlanningTask
from abm.assets.device import Outlook, Priority
from abm.core.arrays import Floats
from abm.optimize.problem import Hinge, Problem
from abm.timeseries.clock import parse_duration

_SOLVER_NOISE_KW = 1e-6


class CentralPlanner:
    """Plans for the customers whose strategy follows the optimiser. Any others plan for themselves."""

    def __init__(
        self,
        context: RunContext,
        portfolio: Portfolio,
        prices: Prices,
        storage: CommunityStorage | None,
        limit_kw: float,
        horizon: str,
    ) -> None:
        self._context, self._portfolio, self._prices = context, portfolio, prices
        self._storage, self._limit_kw, self._horizon = storage, limit_kw, parse_duration(horizon)
        groups = [each for each in portfolio.customers if isinstance(each, HouseholdGroup) and each.plans]
        self._groups = sorted(groups, key=lambda group: group.name)  # Or the order of a list would settle ties.
        for group in self._groups:
            group.coordinator, group.awaits_negotiation = self, False
        self.community: Membership | None = None
        """An energy community whose prices its members answer."""
        self._latest: dict[HouseholdGroup, PlanningTask] = {}

    def takes(self, group: HouseholdGroup, planning: PlanningRound) -> bool:
        outlook = group.forecasts.outlook(planning.now, planning.first, group.timetable.stop(planning.first))
        if group.task(outlook, planning.states[group], []):
            return True
        self._context.say(
            f"The strategy '{group.control.strategy}' of the group '{group.name}' makes plans of its own, so central "
            "coordination plans around them."
        )
        return False

    def plan(self, planning: PlanningRound) -> None:
        """If any member is due to plan, give all of them new schedules."""
        now, first, due, states = planning
        members = [group for group in self._groups if self.takes(group, planning)] if {*due} & {*self._groups} else []
        if not {*due} & {*members}:
            return
        grid = self._context.inputs.grid
        stop = min(int(grid.after(np.array([first]), self._horizon)[0]), grid.size)
        stop = max(stop, *(group.timetable.stop(first) for group in members))
        street = self._street_task(members, planning, stop)
        pool, pooled = self._pool(members, now, first, stop)
        tasks = {}
        for group in members:
            task = self._priced(group, group.forecasts.outlook(now, first, stop), states[group])
            tasks[group] = _own_part(task, street.outlook, pool.hinges[0].price if group in pooled else 0.0)

        subtotals = [(pool, [members.index(group) for group in pooled])] if pooled else []
        problems = [task.problem for task in tasks.values()]
        solutions, own = self._context.solver.solve_joint(problems, street.problem, subtotals)

        flows_kw = {g: sum(each.kw, tasks[g].problem.base_kw) for g, each in zip(members, solutions, strict=True)}
        shares = _divided(street.problem, flows_kw, sum(own.kw, 0.0))
        pool_shares = _divided(pool, {group: flows_kw[group] for group in pooled}, 0.0)
        for (group, task), solution in zip(tasks.items(), solutions, strict=True):
            power, most_eur_kwh = task.power(solution, self._context.counts), task.outlook.penalty * Priority.ENVELOPE
            steers = _meter_matters(task) or group in pooled
            hinges = [replace(h, price=np.minimum(h.price, most_eur_kwh)) for h in shares[group]]
            self._latest[group] = task = task.under(street.problem.price, [*hinges, *pool_shares.get(group, ())])
            steering = group.optimiser.steering(task, power, at_own_tariff=False) if steers else None
            plan = group.plan(task.outlook, states[group], [], agreed=Plan(power, task, steering))
            group.adopt(now, task.outlook, states[group], plan)

    def task(self, group: HouseholdGroup, outlook: Outlook, states: HomeStates) -> PlanningTask:
        """The task in which each home of `group` serves the joint aim by itself, such as in a negotiation."""
        latest = self._latest.get(group)
        if latest and (latest.outlook.known_at, latest.outlook.first) == (outlook.known_at, outlook.first):
            return latest
        return self._priced(group, outlook, states)

    def _street_task(self, members: Sequence[HouseholdGroup], planning: PlanningRound, stop: int) -> PlanningTask:
        """All other flow, the market's prices, the transformer's limit and any battery."""
        now, first = planning.now, planning.first
        others = [each for each in self._portfolio.everyone if each not in members]
        outlook = self._prices.outlook(now, first, expected_kw(others, now, first, stop))
        if self._storage:
            task = self._storage.task(outlook, planning.states[self._storage], self._limit_kw)
        else:
            task = PlanningTask(self._context.inputs.grid.step_h, outlook, [], {}, self._limit_kw)
        pay_for_own_flow(task, self._portfolio.rivals_kw(now, first, stop))
        return task

    def _pool(
        self, members: Sequence[HouseholdGroup], now: int, first: int, stop: int
    ) -> tuple[Problem, list[HouseholdGroup]]:
        """The energy community's joint flow, at the taxes and fees that a shared kWh is spared, and who shares."""
        problem = Problem(self._context.inputs.grid.step_h, np.zeros((stop - first, 1)), 0.0, [], [])
        pooled = [group for group in members if self.community and group in self.community.groups]
        if not self.community or not pooled:
            return problem, []
        saved = self.community.prices(now, first, stop)[0]
        spared = [saved[:, self.community.columns[g]] - g.known_tariff.supply(now, first, stop) for g in pooled]
        price = self._prices.cost_weight * np.hstack(spared).min(axis=1, keepdims=True).round(12).clip(min=0)
        problem.base_kw = expected_kw([g for g in self.community.groups if g not in pooled], now, first, stop)[:, None]
        problem.hinges = [Hinge(0.0, price)]
        return problem, pooled if price.any() else []

    def _priced(self, group: HouseholdGroup, outlook: Outlook, states: HomeStates) -> PlanningTask:
        """The homes' task, with the market's prices in the place of the supplier's."""
        weight, terms = self._prices.cost_weight, group.terms(outlook, jointly=True)
        outlook = self._prices.at_meter(outlook, group.known_tariff)
        terms = [replace(t, price=np.where(t.price < outlook.penalty, weight * t.price, t.price)) for t in terms]
        task = group.task(outlook, states, terms) or group.optimiser.task(outlook, group.by_name(states), terms)
        task.problem.peaks = [replace(peak, price=weight * peak.price) for peak in task.problem.peaks]
        task.weight = weight or 1.0
        return task


def _own_part(task: PlanningTask, market: Outlook, spared_eur_kwh: Floats | float) -> PlanningTask:
    """The task without the prices that the joint problem puts on the street's flow and on the community's."""
    own, problem = copy.copy(task), task.problem
    margin = task.margin.price - (market.buy_eur_kwh - market.sell_eur_kwh) - spared_eur_kwh
    own.margin = Hinge(0.0, np.where(abs(margin) < 1e-12, 0.0, margin))
    hinges = [hinge for hinge in problem.hinges if hinge is not task.margin] + [own.margin] * bool(
        np.any(own.margin.price)
    )
    own.problem = replace(problem, price=problem.price - market.sell_eur_kwh, hinges=hinges)
    return own


def _meter_matters(task: PlanningTask) -> bool:
    """Whether a forecast error costs more at a home's own meter than at the market. Real-time control then pays."""
    priced = (0 < np.max(hinge.price) < task.outlook.penalty * Priority.LIMIT for hinge in task.problem.hinges)
    return bool(task.problem.peaks) or any(priced)


def _divided(
    joint: Problem, flows_kw: Mapping[HouseholdGroup, Floats], battery_kw: Floats | float
) -> dict[HouseholdGroup, list[Hinge]]:
    """The hinges on a joint flow, as hinges on each home's: all homes get an equal part of the room up to each.

    The joint plan is then the best for each home alone, and homes that keep to their parts keep the street's limit.
    """
    joint_kw = sum((kw.sum(axis=1, keepdims=True) for kw in flows_kw.values()), joint.base_kw + battery_kw)
    homes = sum(kw.shape[1] for kw in flows_kw.values())
    divided: dict[HouseholdGroup, list[Hinge]] = {group: [] for group in flows_kw}
    for hinge in joint.hinges:
        room_kw = hinge.at_kw - joint_kw
        room_kw[abs(room_kw) < _SOLVER_NOISE_KW] = 0.0
        for group, kw in flows_kw.items():
            divided[group].append(replace(hinge, at_kw=kw + room_kw / homes))
    return divided
