"""Relief in one slot, asked for at its gate closure: each seller finds its opportunity cost by planning again."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abm.agents.ces.planner import BatteryPlanner
from abm.agents.household.group import HouseholdGroup
from abm.agents.household.optimiser import Plan
from abm.agents.household.strategies import Power
from abm.agents.task import PlanningTask
from abm.core.arrays import Bools, Floats
from abm.grid.feeder import Feeder
from abm.mechanisms.limits import TOLERANCE_KW
from abm.optimize.problem import Hinge
from abm.optimize.solver import Solution, Solver
from abm.simulation.records import States


class Sellers:
    """The sites of one task, who can move its first slot's flow away from `baseline_kw`, against the `side`."""

    def __init__(self, solver: Solver, task: PlanningTask, baseline_kw: Floats, side: int, cap_eur_kwh: float) -> None:
        self.solver, self.task, self.baseline_kw, self.side = solver, task, baseline_kw, side
        self.cap_eur_kwh = cap_eur_kwh
        self.sold = np.zeros(len(baseline_kw), bool)
        self._solution, _, self._baseline_eur = self._plan(np.zeros_like(baseline_kw), ~self.sold)
        self._able = self._solution.solved

    def attempt(self, wanted_kw: Floats) -> tuple[Floats, Floats]:
        asked = self._able & (wanted_kw > TOLERANCE_KW)
        self.sold = asked
        if not asked.any():
            return np.zeros_like(wanted_kw), np.zeros_like(wanted_kw)
        self._solution, relief_kw, eur = self._plan(wanted_kw, asked)
        self.sold = asked & self._solution.solved & (relief_kw > TOLERANCE_KW)
        cost_eur = (eur - self._baseline_eur).clip(0.0, self.cap_eur_kwh * relief_kw * self.task.problem.step_h)
        return np.where(self.sold, relief_kw, 0.0), np.where(self.sold, cost_eur, 0.0)

    def _plan(self, wanted_kw: Floats, sites: Bools) -> tuple[Solution, Floats, Floats]:
        """The best plans if each missing kWh of relief costs the cap: with the relief, and their own cost."""
        problem, at_kw = self.task.problem, self.baseline_kw - self.side * wanted_kw
        price = np.zeros((len(problem.base_kw), 1))
        price[0] = self.cap_eur_kwh * self.task.weight
        problem = replace(problem, hinges=[*problem.hinges, Hinge(at_kw, price, self.side)])
        solution = self.solver.solve(problem, sites)
        missing_kw = np.maximum(self.side * (sum(solution.kw, problem.base_kw)[0] - at_kw), 0.0)
        eur = solution.cost / self.task.weight - self.cap_eur_kwh * missing_kw * problem.step_h
        return solution, np.maximum(wanted_kw - missing_kw, 0.0), eur

    def power(self) -> Power:
        """The plans of the last attempt, which mean something for the sites that have `sold`."""
        return self.task.power(self._solution, Counter())


class SlotRelief:
    """All who can change the expected `feeder`: homes that optimise, and the community battery."""

    def __init__(
        self, now: int, feeder: Feeder, states: States, groups: Sequence[HouseholdGroup], battery: BatteryPlanner | None
    ) -> None:
        self.now, self.slot, self.step_h, self.flow_kw = now, feeder.slot, feeder.step_h, feeder.net_kw
        self.counts = groups[0].context.counts
        self.has_changed_plans = False
        self._feeder, self._states, self._groups, self._battery = feeder, states, groups, battery
        self._side = 1 if self.flow_kw > 0 else -1
        self._sellers: dict[int, Sellers] = {}
        self._cap_eur_kwh: float | None = None

    @property
    def meters(self) -> int:
        return len(self._feeder.meters_kw)

    def _gather(self, cap: float) -> dict[int, Sellers]:
        """By their place among the feeder's dispatches."""
        now, slot, feeder, states, sellers = self.now, self.slot, self._feeder, self._states, {}
        solver = self._groups[0].context.solver
        for index, (group, dispatch) in enumerate(zip(self._groups, feeder.homes, strict=True)):
            if not group.plans or (schedule := group.schedules.at(slot)) is None:
                continue
            outlook = replace(group.forecasts.outlook(now, slot, schedule.stop), began_kwh=schedule.began_kwh)
            if task := group.deciding_task(outlook, states[group]):
                flows = zip(group.device, dispatch.kw, strict=True)
                planned = (kw for name, kw in flows if name in schedule.setpoints)
                sellers[index] = Sellers(solver, task, sum(planned, outlook.base_kw[0]), self._side, cap)
        if battery := self._battery:
            task = battery.task(
                now, slot, battery.homes_ahead_kw(now, slot, [feeder.homes_kw]), states[battery.storage]
            )
            sellers[len(feeder.dispatches) - 1] = Sellers(solver, task, np.array([self.flow_kw]), self._side, cap)
        return sellers

    def attempt(self, wanted_kw: Floats, cap_eur_kwh: float) -> tuple[Floats, Floats]:
        if cap_eur_kwh != self._cap_eur_kwh:
            self._sellers, self._cap_eur_kwh = self._gather(cap_eur_kwh), cap_eur_kwh
        edges = np.cumsum([0, *(len(dispatch.net_kw) for dispatch in self._feeder.dispatches)])
        kw, eur = np.zeros((2, len(wanted_kw)))
        for index, each in self._sellers.items():
            own = slice(edges[index], edges[index + 1])
            kw[own], eur[own] = each.attempt(wanted_kw[own])
        return kw, eur

    def accept(self) -> None:
        states = self._states
        for index, each in self._sellers.items():
            if not each.sold.any():
                continue
            self.has_changed_plans = True
            if index < len(self._groups):
                group, outlook = self._groups[index], each.task.outlook
                firmness = np.zeros((2, outlook.slots))
                firmness[int(self._side < 0), 0] = outlook.penalty
                plan = group.plan(outlook, states[group], [], agreed=Plan(each.power(), each.task))
                group.revise(self.now, outlook, states[group], plan, each.sold, firmness)
            elif self._battery:
                self._battery.promise(self.slot, self._side, each.power()["ces"][0, 0])
