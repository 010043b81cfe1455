"""A group of households: their forecasts, their schedules and their devices' states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mesa
import numpy as np
from mesa.agent import AgentSet

from abm.agents.context import Context
from abm.agents.equipment import equip
from abm.agents.household import Household
from abm.agents.strategies import STRATEGIES, Optimal, Power, Strategy
from abm.agents.task import Task
from abm.agents.timetable import Timetable
from abm.assets.battery import Battery
from abm.assets.device import Now, Outlook, Priority, Site, State
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.optimize.problem import Hinge
from abm.scenario.inputs import GroupInputs
from abm.timeseries.clock import DAY_S


@dataclass
class Schedule:
    """The (slots, homes) setpoints of the planned devices, from slot `first` on."""

    first: int
    setpoints: dict[str, Floats]


class HouseholdGroup:
    def __init__(
        self, model: mesa.Model, context: Context, data: GroupInputs, shares: Sequence[Battery] | None
    ) -> None:
        self.context, self.data, self.names = context, data, data.names
        self.grid = grid = context.inputs.grid
        self.control = data.spec.control
        self.connection_kw = np.array([home.connection_kw or np.inf for home in data.homes])
        self._limited = bool(np.isfinite(self.connection_kw).any())
        self.devices = equip(Site(grid, self.names, self.connection_kw, np.ones(len(self.names), bool)), data, shares)
        self.device = {device.name: device for device in self.devices}
        self.states: list[State] = [device.initial_state() for device in self.devices]
        self.homes = AgentSet([Household(model, self, column) for column in range(len(self.names))], model.random)
        self.timetable = Timetable(grid, self.control, self.devices)
        self.strategy = STRATEGIES.create(self.control.strategy, self, self.control.options)
        self.flexible = any(device.flexible for device in self.devices)
        self.plans = self.flexible and type(self.strategy).plan is not Strategy.plan
        self._acts = type(self.strategy).act is not Strategy.act

        # Homes without a planner have no model of their own: whoever needs their forecasts fits one for them all.
        owner, pooled = f"households.{data.spec.name}", not self.plans
        self._load = context.forecast("load", owner, data.load_kw, "kW", self.names, pooled)
        self._pv = None
        if data.pv_profile is not None:
            names = self.names if data.pv_profile.shape[1] > 1 else [data.spec.name]
            unit = "kW/kWp" if data.spec.pv and data.spec.pv.power is None else "kW"
            self._pv = context.forecast("pv", owner, data.pv_profile, unit, names, pooled)
        self._temperature = context.temperature
        self._no_pv = np.zeros(len(self.names))
        self._foreseen: tuple[int, Floats, Floats] | None = None

        self._schedules: list[Schedule] = []
        self._announced_kw = np.zeros(grid.size)
        self._announced_until = 0

    # What the homes know

    def actual(self, slot: int) -> Now:
        row = slot + self.context.inputs.history
        outdoors = self.context.inputs.temperature_c
        pv_kw = self.data.pv_kw(row) if self._pv else self._no_pv
        return Now(slot, self.data.load_kw[row], pv_kw, np.nan if outdoors is None else outdoors[row])

    def foresee(self, now: int, stop: int) -> tuple[Floats, Floats]:
        """Load and PV in the slots from `now` up to at least `stop`, as forecast at `now`."""
        if self._foreseen is None or self._foreseen[0] != now or len(self._foreseen[1]) < stop - now:
            load_kw = self._load.predict(now, stop)
            pv_kw = self._pv.predict(now, stop) * self.data.pv_scale if self._pv else np.zeros(load_kw.shape)
            self._foreseen = (now, load_kw, pv_kw)
        return self._foreseen[1:]

    def expected(self, now: int, slot: int) -> Now:
        load_kw, pv_kw = self.foresee(now, slot + 1)
        temperature_c = self._temperature.predict(now, slot + 1)[-1, 0] if self._temperature else np.nan
        return Now(slot, load_kw[slot - now], pv_kw[slot - now], temperature_c)

    def outlook(self, now: int, first: int, stop: int) -> Outlook:
        inputs, rows = self.context.inputs, slice(first - now, stop - now)
        load_kw, pv_kw = self.foresee(now, stop)
        tariff = inputs.tariff.buy[first:stop, None], inputs.tariff.sell[first:stop, None]
        temperature_c = self._temperature.predict(now, stop)[rows] if self._temperature else None
        return Outlook(first, stop, load_kw[rows], pv_kw[rows], *tariff, self.control.terminal, temperature_c)

    # Planning

    def by_name(self, states: Sequence[State]) -> dict[str, State]:
        return dict(zip(self.device, states, strict=True))

    def task(self, outlook: Outlook, states: dict[str, State]) -> Task:
        task = Task(self.grid.step_h, outlook, self.devices, states, self.connection_kw)
        if self.data.peak_limit_kw is not None:
            limit_kw = self.data.peak_limit_kw[outlook.first : outlook.stop, None]
            task.problem.hinges.append(Hinge(limit_kw, outlook.penalty * Priority.LIMIT))
        return task

    def replan(self, now: int, first: int, states: Sequence[State], terms: list[Hinge]) -> None:
        """Plan from slot `first` on, for the `states` expected by then."""
        outlook = self.outlook(now, first, self.timetable.stop(first))
        power = self.strategy.plan(outlook, self.by_name(states), terms) if self.plans else {}
        self.adopt(now, outlook, states, power)

    def adopt(self, now: int, outlook: Outlook, states: Sequence[State], power: Power) -> None:
        """Make `power` the schedule, and announce what it adds to the group's flow."""
        named = self.by_name(states)
        power = {name: self._checked(name, kw, outlook.load_kw.shape) for name, kw in power.items()}
        setpoints = {name: self.device[name].setpoints(outlook, named[name], kw) for name, kw in power.items()}
        running = [schedule for schedule in self._schedules if schedule.first <= now][-1:]
        waiting = [schedule for schedule in self._schedules if schedule.first > now]
        self._schedules = [*running, *waiting, Schedule(outlook.first, setpoints)]
        if self.plans:
            for forecast in filter(None, (self._load, self._pv, self._temperature)):
                forecast.score(now, outlook.first, self.timetable.next_start(outlook.first))
        if self.context.is_watched:
            self._announce(outlook, states, power)

    def _checked(self, name: str, kw: Any, shape: tuple[int, ...]) -> Floats:
        """Guards against the slips of a user's own strategy."""
        about = f"The strategy '{self.control.strategy}' gave power for '{name}'"
        if name not in self.device:
            raise InputError(f"{about}, but the group's devices are: {', '.join(self.device)}.")
        if np.shape(kw) != shape:
            try:
                kw = np.broadcast_to(kw, shape)
            except ValueError:
                raise InputError(f"{about} in the shape {np.shape(kw)}. It should be {shape}.") from None
        if np.isnan(kw).any():
            raise InputError(f"{about} that is not a number.")
        return np.asarray(kw, dtype=np.float64)

    def _announce(self, outlook: Outlook, states: Sequence[State], power: Power) -> None:
        announced = self._announced_kw[outlook.first : outlook.stop]
        self._announced_until = outlook.stop
        if (
            isinstance(self.strategy, Optimal)
            and not self._acts
            and all(d.name in power for d in self.devices if d.flexible)
        ):
            announced[:] = sum(kw.sum(axis=1) for kw in power.values())
            return
        for row in range(outlook.slots):
            dispatch = self.dispatch(outlook.now(outlook.first + row), states)
            announced[row] = sum(kw.sum() for kw in dispatch.kw)
            states = dispatch.next_states()

    def announced_kw(self, first: int, stop: int) -> Floats:
        """What the devices are to add to the group's flow. Beyond the schedule, its last day is taken to repeat."""
        until = self._announced_until
        if stop <= until or not until:
            return self._announced_kw[first:stop]
        slots, day = np.arange(first, stop), min(self.grid.slots_in(DAY_S), until)
        return self._announced_kw[np.where(slots < until, slots, until - day + (slots - until) % day)]

    # Delivery

    def dispatch(self, now: Now, states: Sequence[State]) -> Dispatch:
        """What the homes do in a slot, before the DSO has its say."""
        setpoints: dict[str, Floats] = {}
        for schedule in reversed(self._schedules):
            if schedule.first <= now.slot:
                setpoints = {name: rows[now.slot - schedule.first] for name, rows in schedule.setpoints.items()}
                break
        kw = [d.wish(now, state, setpoints.get(d.name)) for d, state in zip(self.devices, states, strict=True)]
        if self._acts:
            named, planned = self.by_name(states), dict(zip(self.device, kw, strict=True))
            for name, wanted in self.strategy.act(now, named, dict(planned)).items():
                wanted = self._checked(name, wanted, now.load_kw.shape)
                planned[name] = self.device[name].follow(now, named[name], wanted)
            kw = list(planned.values())
        dispatch = Dispatch(now, self.devices, states, kw)
        if self.data.peak_limit_kw is not None:
            dispatch.keep_within(np.minimum(self.connection_kw, self.data.peak_limit_kw[now.slot]), self.connection_kw)
        elif self._limited:
            dispatch.keep_within(self.connection_kw, self.connection_kw)
        return dispatch

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {
            "devices": [dict(state) for state in self.states],
            "schedules": [vars(schedule) for schedule in self._schedules],
            "announced_kw": self._announced_kw,
            "announced_until": self._announced_until,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.states = state["devices"]
        self._schedules = [Schedule(**schedule) for schedule in state["schedules"]]
        self._announced_kw, self._announced_until = state["announced_kw"], state["announced_until"]


def expected_kw(groups: Sequence[HouseholdGroup], now: int, first: int, stop: int) -> Floats:
    """The joint flow of `groups`: their forecast load and PV, and the schedules that they have announced."""
    total = np.zeros(stop - first)
    for group in groups:
        load_kw, pv_kw = group.foresee(now, stop)
        total += (load_kw - pv_kw)[first - now : stop - now].sum(axis=1) + group.announced_kw(first, stop)
    return total
