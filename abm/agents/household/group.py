"""A group of like homes, on arrays with a column for each: from a plan to its schedule, and from that to a slot."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abm.agents.context import RunContext
from abm.agents.household.equipment import equip
from abm.agents.household.forecasts import HomeForecasts
from abm.agents.household.guards import checked_power
from abm.agents.household.optimiser import METER, Optimiser, Plan
from abm.agents.household.outcomes import group_outcome
from abm.agents.household.peak_guard import accepted_peaks_kw, guard_peak
from abm.agents.household.schedules import Schedule, Schedules
from abm.agents.household.strategies import Homes, Optimal, Strategy
from abm.agents.household.timetable import Timetable
from abm.agents.task import PlanningTask, fitted
from abm.assets.battery import Battery
from abm.assets.device import Device, Now, Outlook, Site, State
from abm.assets.dispatch import Dispatch, Step
from abm.assets.ev import Evs
from abm.core.arrays import Bools, Floats
from abm.core.mind import Outcome
from abm.market.meters import Meters
from abm.optimize.problem import Hinge
from abm.scenario.households import Control
from abm.timeseries.clock import DAY_S

_PEAK = "meter:peak_kw"
"""The name of the peak to defend, among the setpoints."""


class HomeStates(NamedTuple):
    devices: Sequence[State]
    meter: State
    """What the homes' plans need to know of the month and the year so far."""


def control_defaults(control: Control, plans_stores: bool) -> tuple[bool, float]:
    """Whether plans get real-time control, and the seconds by which they reach past the next re-plan.

    What a battery should hold overnight depends on the next evening, so its plans reach a whole day further.
    """
    return control.realtime != "schedule", DAY_S if plans_stores else DAY_S / 2


class HouseholdGroup:
    """The physics and the schedules. `take_on` gives it the strategy that decides."""

    homes: list[Any]
    """Each home's agent."""

    def __init__(self, context: RunContext, index: int, places: slice, shares: Sequence[Battery] | None) -> None:
        inputs, data = context.inputs, context.inputs.groups[index]
        self.context, self.index, self.data, self.grid = context, index, data, inputs.grid
        self.name, self.names, self.control = data.spec.name, data.names, data.spec.control
        self.places = places
        """Its homes' places among all homes, meters and accounts."""
        self.tariff = inputs.tariffs[index]
        """What these homes are billed by. It holds prices that are not out yet, so plans read `known_tariff`."""
        self.known_tariff = context.known(self.tariff)
        self.meters = Meters(self.tariff, self.known_tariff, self.grid)
        self.connection_kw = np.array([home.connection_kw or np.inf for home in data.homes])
        self.export_kw = np.fmin(self.connection_kw, np.array([home.export_limit_kw for home in data.homes], float))
        self._limited = bool(np.isfinite(self.export_kw).any()) or data.peak_limit_kw is not None
        site = Site(self.grid, self.names, self.connection_kw, np.ones(len(self.names), bool), inputs.scenario.format)
        self.devices = equip(site, data, shares, self.export_kw, inputs.scenario._edition)
        self.device = {device.name: device for device in self.devices}
        self.flexible = any(device.flexible for device in self.devices)
        known: dict[str, Any] = {name: _as_known(device, context) for name, device in self.device.items()}
        self.view = Homes(self, self.names, self.grid, known)
        """What users' code gets to see of it."""
        self.schedules = Schedules(self.grid)
        context.street.states[self] = HomeStates([device.initial_state() for device in self.devices], {})
        self._latest: tuple[object, Outcome] | None = None
        self.coordinator: Any = None
        """Whoever plans for these homes, if they do not plan for themselves."""
        self.awaits_negotiation = False
        """Whether they leave their planning to the DSO's mechanism."""

    def take_on(self, strategy: Strategy) -> None:
        context, would_plan = self.context, strategy._overrides("plan", Strategy)
        self.strategy, self.plans = strategy, self.flexible and would_plan
        self._acts = strategy._overrides("act", Strategy)
        heeds_news = would_plan and not strategy.keeps_routine
        defaults = context.inputs.scenario._edition[control_defaults]
        self._steers, beyond_s = defaults(self.control, heeds_news and bool({"battery", "share"} & {*self.device}))
        news = context.after_releases(self.known_tariff) if heeds_news else None
        self.timetable = Timetable(self.grid, self.control, self.devices, news, beyond_s)
        looks_beyond = any(isinstance(device, Evs) and device.looks_beyond for device in self.devices)
        self.forecasts = HomeForecasts(context, self.data, self.known_tariff, not self.plans, looks_beyond)
        limits_kw, steers = (self.connection_kw, self.export_kw), self._steers and self.plans
        self.optimiser = Optimiser(context, self.data, self.devices, limits_kw, self.meters, self.timetable, steers)
        if self.plans:
            states = context.street.states
            states[self] = HomeStates(states[self].devices, self.meters.initial_state(len(self.names)))

    def by_name(self, states: HomeStates) -> dict[str, State]:
        return dict(zip(self.device, states.devices, strict=True)) | ({METER: states.meter} if states.meter else {})

    # What others expect of it

    def look_ahead(self, now: int, stop: int) -> None:
        self.forecasts.flows_kw(now, stop)

    def expected_kw(self, now: int, first: int, stop: int) -> Floats:
        """The homes' joint flow: their forecast load and PV, and the schedules that they have announced."""
        return self.forecasts.base_kw(now, first, stop).sum(axis=1) + self.schedules.announced_kw(first, stop)

    def meters_kw(self, now: int, first: int, stop: int) -> Floats:
        """(slots, homes): each home's expected flow. What is announced only for the whole group is divided evenly."""
        kw = np.zeros((stop - first, len(self.names)))
        if schedule := self.schedules.at(first):
            kw = fitted(schedule.kw[first - schedule.first :], len(kw))
        kw = kw + (self.schedules.announced_kw(first, stop) - kw.sum(axis=1))[:, None] / kw.shape[1]
        return kw + self.forecasts.base_kw(now, first, stop)

    # Planning

    def terms(self, outlook: Outlook, jointly: bool = False) -> list[Hinge]:
        """What anyone adds to the cost of a plan that is made now."""
        return self.context.terms(self, self.context.now, outlook.first, outlook.stop, jointly) if self.plans else []

    def plan(self, outlook: Outlook, states: HomeStates, terms: list[Hinge], agreed: Plan | None = None) -> Plan:
        """The strategy's plan, which binds nobody yet. It also has the last word on a plan that has been `agreed`."""
        return self.optimiser.plan_by(partial(self._ask, outlook, states, terms), agreed) if self.plans else Plan({})

    def task(self, outlook: Outlook, states: HomeStates, terms: list[Hinge]) -> PlanningTask | None:
        """What the strategy's plan would be the optimum of. None if it plans in some other way."""
        if type(self.strategy).plan is Optimal.plan:  # This only spares a solve.
            return self.optimiser.task(outlook, self.by_name(states), terms)
        return self.optimiser.plan_by(partial(self._ask, outlook, states, terms), is_trial=True).task

    def deciding_task(self, outlook: Outlook, states: HomeStates) -> PlanningTask | None:
        """As `task`, under all terms, and at the prices of whoever plans for these homes."""
        if self.coordinator and self.task(outlook, states, []):
            return self.coordinator.task(self, outlook, states)
        return self.task(outlook, states, self.terms(outlook))

    def _ask(self, outlook: Outlook, states: HomeStates, terms: list[Hinge]) -> dict[str, Floats]:
        power = self.strategy.plan(outlook, self.by_name(states), terms)
        return checked_power(power, self.device, outlook.load_kw.shape, self.control.strategy)

    def adopt(self, now: int, outlook: Outlook, states: HomeStates, plan: Plan, again: bool = False) -> None:
        """Make `plan` the schedule, and announce what it adds to the group's flow. `again` if it replaces one."""
        schedule = self._schedule(outlook, states, plan)
        schedule.began_kwh, schedule.steering = dict(outlook.began_kwh or schedule.began_kwh), plan.steering
        self.schedules.add(now, schedule)
        if self.plans and not again and self.timetable.is_regular(outlook.first):
            self.forecasts.score(now, outlook.first, self.timetable.next_start(outlook.first))
        if self.context.is_watched:
            self.schedules.announce(outlook.first, self.devices_kw(outlook, states, plan).sum(axis=1))

    def revise(
        self, now: int, outlook: Outlook, states: HomeStates, plan: Plan, homes: Bools, firmness: Floats
    ) -> None:
        """Some `homes` change the rest of their schedule to `plan`, and hold to it as `Steering.agreed` says."""
        new, old = self._schedule(outlook, states, plan), self.schedules.at(outlook.first)
        if old and old.steering:
            energy = old.steering.energy(self.device, self.by_name(states))
            new.steering = old.steering.agreed(outlook.first, plan.power, energy, homes, firmness)
        self.schedules.revise(now, new, homes)

    def _schedule(self, outlook: Outlook, states: HomeStates, plan: Plan) -> Schedule:
        named, is_optimised = self.by_name(states), bool(plan.task or plan.steering)
        setpoints = {name: self.device[name].setpoints(outlook, named[name], kw) for name, kw in plan.power.items()}
        kw = sum(plan.power.values(), np.zeros(outlook.load_kw.shape))
        if is_optimised and "peak_kw" in states.meter:
            peaks = self.meters.peaks(states.meter, outlook.first, outlook.stop)
            setpoints[_PEAK] = accepted_peaks_kw(peaks, outlook.base_kw + kw)
        began_kwh = {name: state["energy_kwh"] for name, state in named.items() if "energy_kwh" in state}
        return Schedule(outlook.first, outlook.stop, setpoints, kw, began_kwh, None, is_optimised)

    def is_exact(self, plan: Plan) -> bool:
        """Whether the devices would run just as planned, if the outlook came true."""
        is_whole = all(device.name in plan.power for device in self.devices if device.flexible)
        return plan.task is not None and is_whole and not self._acts

    def devices_kw(self, outlook: Outlook, states: HomeStates, plan: Plan) -> Floats:
        """What the devices would add to each home's flow under `plan`, if the outlook came true."""
        if self.is_exact(plan):
            return sum(plan.power.values(), np.zeros(outlook.load_kw.shape))
        states = HomeStates(states.devices, {})
        with self.schedules.trying(self._schedule(outlook, states, plan)):
            return np.array([sum(each.kw, np.zeros(len(self.names))) for each in self.played(outlook, states)])

    def played(self, outlook: Outlook, states: HomeStates) -> list[Dispatch]:
        """Each slot under the schedule in force, if the outlook came true."""
        dispatches = []
        for slot in range(outlook.first, outlook.stop):
            dispatches.append(self.dispatch(outlook.now(slot), states))
            states = HomeStates(dispatches[-1].next_states(), states.meter)
        return dispatches

    # Delivery

    def dispatch(self, now: Now, held: HomeStates, local: Floats | None = None) -> Dispatch:
        """What the homes do in a slot, before the DSO has its say. `local` is as in `Steering.steer`."""
        (states, meter), schedule, kw = held, self.schedules.at(now.slot), []
        setpoints, row = (schedule.setpoints, now.slot - schedule.first) if schedule else ({}, 0)
        for place, device in enumerate(self.devices):
            own = setpoints.get(device.name)
            kw.append(device.wish(now, states[place], None if own is None else own[row]))
        if steering := schedule and schedule.steering:
            steering.steer(now, self.devices, states, meter, kw, local)
        dispatch = Dispatch(now, self.devices, states, self._acted(now, states, kw) if self._acts else kw)
        import_kw = self.connection_kw
        if self.data.peak_limit_kw is not None:
            import_kw = np.minimum(import_kw, self.data.peak_limit_kw[now.slot])
        if self._steers and schedule and schedule.is_optimised:
            dispatch.turns_within = import_kw, self.export_kw
        if _PEAK in setpoints:
            level_kw = np.maximum(setpoints[_PEAK][row], meter["peak_kw"])
            if steering:  # The stores have weighed the peak already.
                others = (index for index, name in enumerate(self.device) if name not in steering.names)
                dispatch.hold_back(1, level_kw, Step.WAIT, others)
            else:
                guard_peak(dispatch, level_kw)
        if self._limited:
            dispatch.keep_within(import_kw, self.export_kw)
        return dispatch

    def _acted(self, now: Now, states: Sequence[State], kw: list[Floats]) -> list[Floats]:
        """The devices' powers, once the strategy has had its say."""
        named, planned = dict(zip(self.device, states, strict=True)), dict(zip(self.device, kw, strict=True))
        power = self.strategy.act(now, named, dict(planned))
        for name, wanted in checked_power(power, self.device, now.load_kw.shape, self.control.strategy).items():
            planned[name] = self.device[name].follow(now, named[name], wanted)
        return list(planned.values())

    def after(self, dispatch: Dispatch, meter: State, known_at: int | None) -> HomeStates:
        if meter:
            slot = dispatch.now.slot
            meter = self.meters.advance(meter, slot, dispatch.net_kw, slot if known_at is None else known_at)
        return HomeStates(dispatch.next_states(), meter)

    def outcome(self) -> Outcome:
        """That of the last slot, with a value for each home."""
        books = self.context.books
        assert books.last is not None
        if self._latest is None or self._latest[0] is not books.last:
            dispatch, states = books.last.feeder.homes[self.index], books.last.states[self].devices
            self._latest = books.last, group_outcome(books.last, dispatch, states, self.places, books.gained_eur())
        return self._latest[1]

    # Checkpoints

    def state(self) -> dict[str, Any]:
        devices, meter = self.context.street.states[self]
        held = {"devices": [dict(state) for state in devices], "meter": dict(meter)}
        return held | self.schedules.state() | {"doubts": self.optimiser.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.context.street.states[self] = HomeStates(state["devices"], state["meter"])
        earlier = {"is_optimised": isinstance(self.strategy, Optimal)}  # What a checkpoint of format 1 does not say.
        self.schedules.restore(state | {"schedules": [earlier | each for each in state["schedules"]]})
        self.optimiser.restore(state.get("doubts"))


class _DeviceAsKnown:
    """A device that knows more than its home does, such as when a car will come. It shows only what the home knows."""

    def __init__(self, device: Device, context: RunContext) -> None:
        self._device, self._context = device, context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device.as_known(max(self._context.now, 0)), name)


def _as_known(device: Device, context: RunContext) -> Device | _DeviceAsKnown:
    return device if type(device).as_known is Device.as_known else _DeviceAsKnown(device, context)
