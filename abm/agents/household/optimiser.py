"""The homes' optimiser: from an outlook and its terms to a plan, which brings its real-time control along."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.agents.context import RunContext
from abm.agents.household.local_prices import LocalPrices
from abm.agents.household.netting import Netting, Surplus
from abm.agents.household.steering import Steering, steering_for
from abm.agents.household.strategies import Power
from abm.agents.household.timetable import Timetable
from abm.agents.household.uncertainty import FlowUncertainty
from abm.agents.task import PlanningTask
from abm.assets.device import Device, Outlook, Priority, State
from abm.assets.pv import Inverters
from abm.core.arrays import Floats
from abm.core.streams import stream
from abm.market.meters import Meters
from abm.optimize.problem import Hinge
from abm.scenario.inputs import GroupInputs

METER = "meter"
"""The meters' name among the devices' states."""


@dataclass
class Plan:
    power: Power
    task: PlanningTask | None = None
    """What it is the optimum of. None if a strategy has made it or changed it."""
    steering: Steering | None = None


class Optimiser:
    """Any strategy may call `optimise`. Whatever it hands on unchanged keeps its task and its real-time control.

    `limits_kw` are those of each home's import and export. With `steers`, plans get real-time control.
    """

    def __init__(
        self,
        context: RunContext,
        data: GroupInputs,
        devices: Sequence[Device],
        limits_kw: tuple[Floats, Floats],
        meters: Meters,
        timetable: Timetable,
        steers: bool,
    ) -> None:
        self._context, self._data, self._devices, self._limits_kw = context, data, devices, limits_kw
        self._meters, self._timetable, self._ties = meters, timetable, data.spec.control.ties
        self._netting = Netting(context, data, devices, meters)
        self.uncertainty = FlowUncertainty(context.inputs, data) if steers else None
        self.local: LocalPrices | None = None
        """If the homes answer an energy community's prices. The community sets it."""
        self._made: list[Plan] = []
        self._agreed: Plan | None = None
        self._is_trial = False

    def task(self, outlook: Outlook, states: Mapping[str, State], terms: Sequence[Hinge]) -> PlanningTask:
        """The task in which each home minimises its bill at the outlook's prices, plus the `terms`."""
        task, meter = self._task(outlook, states, terms), states.get(METER, {})
        surplus = self._netting.surplus(meter, outlook, outlook.base_kw)
        if surplus and not all(isinstance(device, Inverters) for device in self._devices):
            # What the devices use and lose comes off the surplus, and a draft shows how much that is.
            draft_kw = sum(self._context.solver.solve(task.problem).kw, outlook.base_kw)
            surplus = self._netting.surplus(meter, outlook, draft_kw)
        return self._task(outlook, states, terms, surplus) if surplus else task

    def _task(
        self, outlook: Outlook, states: Mapping[str, State], terms: Sequence[Hinge], surplus: Surplus | None = None
    ) -> PlanningTask:
        inputs, meter = self._context.inputs, states.get(METER, {})
        task = PlanningTask(inputs.grid.step_h, outlook, self._devices, states, *self._limits_kw)
        if self._ties != "earliest":
            streams = (stream(inputs.scenario.seed, "ties", name, outlook.first) for name in self._data.names)
            task.problem.turns = np.transpose([each.permutation(outlook.slots) for each in streams]) / outlook.slots
        if self._data.peak_limit_kw is not None:
            limit_kw = self._data.peak_limit_kw[outlook.first : outlook.stop, None]
            task.problem.hinges.append(Hinge(limit_kw, outlook.penalty * Priority.LIMIT))
        task.pay_for_flow(terms, surplus.discounts if surplus else None)
        if surplus and np.any(surplus.unnetted.price):
            task.net_up_to(surplus.unnetted, surplus.needed_kwh)
        if self.local:
            task.trade_locally(self.local.over(outlook.first, outlook.stop))
        task.problem.peaks += self._meters.peaks(meter, outlook.first, outlook.stop)
        return task

    def optimise(self, outlook: Outlook, states: Mapping[str, State], terms: Sequence[Hinge]) -> Power:
        plan = self._agreed
        if plan is None or any(len(kw) != outlook.slots for kw in plan.power.values()):
            task, counts = self.task(outlook, states, terms), self._context.counts
            plan = Plan(task.power(self._context.solver.solve(task.problem), counts), task)
            if not self._is_trial:
                self._refine(plan, task)
            if terms:
                net_kw = sum(plan.power.values(), task.problem.base_kw)
                beyond = [(t.side * (net_kw - t.at_kw) > 1e-4) & (t.price >= outlook.penalty) for t in terms]
                counts["envelopes_exceeded"] += int(np.any(beyond, axis=(0, 1)).sum())
        self._made.append(plan)
        return {name: kw.copy() for name, kw in plan.power.items()}

    def plan_by(self, strategy: Callable[[], Power], agreed: Plan | None = None, is_trial: bool = False) -> Plan:
        """The plan that `strategy` gives. If it asks the optimiser, the answer is any plan that has been `agreed`.

        A trial gets no real-time control, and its shortfalls are not counted.
        """
        counts = self._context.counts
        before = counts.copy() if is_trial else {}
        self._made, self._agreed, self._is_trial = [], agreed, is_trial
        try:
            power = strategy()
        finally:
            made, self._made, self._agreed, self._is_trial = self._made, [], None, False
            dict.update(counts, before)
        for plan in made:
            if plan.power.keys() == power.keys() and all(np.array_equal(power[n], kw) for n, kw in plan.power.items()):
                return plan
        return Plan(power, None, next((p.steering for p in made if p.steering and p.steering.fits(power)), None))

    def steering(self, task: PlanningTask, power: Power, at_own_tariff: bool = True) -> Steering | None:
        """The real-time control of a plan that has been agreed with somebody, and so stays as it is."""
        return self._steering(task, power, at_own_tariff) if self.uncertainty else None

    def _refine(self, plan: Plan, task: PlanningTask) -> None:
        """Let the optimum allow for forecast errors, and spread its ties."""
        if not self.uncertainty and self._ties != "spread":
            return
        if (steering := self._steering(task, plan.power, at_own_tariff=True)) is None:
            return
        if steering.is_hedged:
            steering.hedge()
        if self._ties == "spread":
            steering.spread()
        plan.power.update(steering.power())
        plan.steering = steering if self.uncertainty else None

    def _steering(self, task: PlanningTask, power: Power, at_own_tariff: bool) -> Steering | None:
        now, outlook, known = self._context.now, task.outlook, self._meters.known
        cases_kw = self.uncertainty.cases_kw(now, outlook, bool(task.problem.peaks)) if self.uncertainty else None
        buy, sell = known.predict(now, outlook.first, outlook.stop)
        tariff = np.hstack([buy, buy if known.net_metering else sell]).T if at_own_tariff else None
        return steering_for(task, power, cases_kw, self._timetable.next_start(outlook.first) - outlook.first, tariff)

    def state(self) -> Any:
        return self.uncertainty and self.uncertainty.state()

    def restore(self, state: Any) -> None:
        if self.uncertainty and state:
            self.uncertainty.restore(state)
