"""A group of households: their forecasts, their schedules and their devices' states."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import mesa
import numpy as np
from mesa.agent import AgentSet

from abm.agents.context import RunContext
from abm.agents.household.agent import Household
from abm.agents.household.doubts import Doubts
from abm.agents.household.equipment import equip
from abm.agents.household.guards import checked_power
from abm.agents.household.local_prices import LocalPrices
from abm.agents.household.peak_guard import accepted_peaks_kw, guard_peak
from abm.agents.household.schedules import Schedule, Schedules
from abm.agents.household.single import EachHome, HomeStrategy
from abm.agents.household.steering import Steering, steering_for
from abm.agents.household.strategies import STRATEGIES, Optimal, Plan, Power, Strategy
from abm.agents.household.timetable import Timetable
from abm.agents.states import Delivery
from abm.agents.task import PlanningTask
from abm.assets.battery import Battery
from abm.assets.device import Now, Outlook, Priority, Site, State
from abm.assets.dispatch import Dispatch, Step
from abm.assets.ev import LATER_DAYS, Evs
from abm.core.arrays import Bools, Floats, Ints
from abm.core.mind import Outcome
from abm.core.streams import stream
from abm.market.meters import Meters
from abm.optimize.problem import Hinge
from abm.scenario.inputs import GroupInputs
from abm.timeseries.clock import DAY_S

_METER, _PEAK = "meter", "meter:peak_kw"
"""The meters' name among the devices' states, and that of the peak to defend among the setpoints."""


class HouseholdGroup:
    def __init__(
        self, model: mesa.Model, context: RunContext, data: GroupInputs, index: int, shares: Sequence[Battery] | None
    ) -> None:
        self.context, self.data, self.names = context, data, data.names
        self.model, self.index = model, index
        self.grid = grid = context.inputs.grid
        self.control = data.spec.control
        self.tariff = context.inputs.tariffs[index]
        """What these homes are billed by. It holds prices that are not out yet, so plans read `known_tariff`."""
        self.known_tariff = context.known(self.tariff)
        self.meters = Meters(self.tariff, self.known_tariff, grid)
        self.connection_kw = np.array([home.connection_kw or np.inf for home in data.homes])
        self.export_kw = np.fmin(self.connection_kw, np.array([home.export_limit_kw for home in data.homes], float))
        self._limited = bool(np.isfinite(self.export_kw).any()) or data.peak_limit_kw is not None
        scenario = context.inputs.scenario
        site = Site(grid, self.names, self.connection_kw, np.ones(len(self.names), bool), scenario.format)
        self.devices = equip(site, data, shares, self.export_kw, scenario._edition)
        self.device = {device.name: device for device in self.devices}
        self.states: list[State] = [device.initial_state() for device in self.devices]
        self.homes = AgentSet([Household(model, self, column) for column in range(len(self.names))], model.random)
        realtime = self.control.realtime or ("worth" if scenario.format > 1 else "schedule")
        # What a battery should hold overnight depends on the next evening, so its plans reach a whole day further.
        stores = bool({"battery", "share"} & {*self.device}) and issubclass(STRATEGIES[self.control.strategy], Optimal)
        beyond_s = DAY_S if stores and scenario.format > 1 else DAY_S / 2
        after_releases = context.after_releases(self.known_tariff)
        self.timetable = Timetable(grid, self.control, self.devices, after_releases, beyond_s)
        self.timetable.add_surprises(context.products.gates)
        self.strategy = self._strategy()
        self.flexible = any(device.flexible for device in self.devices)
        self.plans = self.flexible and self.strategy._overrides("plan", Strategy)
        self._steers = realtime == "worth" and self.plans and isinstance(self.strategy, Optimal)
        self._acts = self.strategy._overrides("act", Strategy)
        self.is_coordinated = False
        """Whether another actor asks for its plans, so that it makes none of its own accord."""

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
        self._doubts = Doubts(context.inputs, data) if self._steers else None
        self._looks_beyond = any(isinstance(device, Evs) and device.looks_beyond for device in self.devices)

        self.local: LocalPrices | None = None
        """If the homes answer an energy community's prices. The community sets it."""
        self.schedules = Schedules(grid)
        self.meter: State = self.meters.initial_state(len(self.names)) if self.plans else {}
        """What the homes' plans need to know of the month and the year so far."""

    def _strategy(self) -> Strategy:
        name, options, minds = self.control.strategy, self.control.options, self.context.minds
        if issubclass(kind := STRATEGIES.checked(name, options), HomeStrategy):
            return EachHome(self, kind, options)
        owner, learns = f"the strategy of the group '{self.data.spec.name}'", kind.learn is not Strategy.learn
        return STRATEGIES.create(name, self, options, lambda new: minds.add(new, owner, strict=learns))

    @property
    def meets_surprises(self) -> bool:
        """Whether the homes steer in real time, on forecasts of load or PV that can be wrong."""
        return self._doubts is not None and not self._doubts.is_certain

    # What the homes know

    def actual(self, slot: int) -> Now:
        row = slot + self.context.inputs.history
        pv_kw = self.data.pv_kw(row) if self._pv else self._no_pv
        return self.context.conditions(slot, None, self.data.load_kw[row], pv_kw, self.known_tariff)

    def foresee(self, now: int, stop: int) -> tuple[Floats, Floats]:
        """Load and PV in the slots from `now` up to at least `stop`, as forecast at `now`."""
        if self._foreseen is None or self._foreseen[0] != now or len(self._foreseen[1]) < stop - now:
            load_kw = self._load.predict(now, stop)
            pv_kw = self._pv.predict(now, stop) * self.data.pv_scale if self._pv else np.zeros(load_kw.shape)
            self._foreseen = (now, load_kw, pv_kw)
        return self._foreseen[1:]

    def expected(self, now: int, slot: int) -> Now:
        load_kw, pv_kw = self.foresee(now, slot + 1)
        return self.context.conditions(slot, now, load_kw[slot - now], pv_kw[slot - now], self.known_tariff)

    def expected_kw(self, now: int, first: int, stop: int) -> Floats:
        """The homes' joint flow: their forecast load and PV, and the schedules that they have announced."""
        load_kw, pv_kw = self.foresee(now, stop)
        return (load_kw - pv_kw)[first - now : stop - now].sum(axis=1) + self.schedules.announced_kw(first, stop)

    def outlook(self, now: int, first: int, stop: int, priced: bool = True) -> Outlook:
        rows = slice(first - now, stop - now)
        load_kw, pv_kw = self.foresee(now, stop)
        buy, sell = self.known_tariff.predict(now, first, stop) if priced else np.zeros((2, stop - first, 1))
        tariff, top_up = ((buy, buy), buy - sell) if self.tariff.net_metering else ((buy, sell), None)
        temperature_c = self._temperature.predict(now, stop)[rows] if self._temperature else None
        later = None
        if priced and self._looks_beyond and stop < self.grid.size:
            later_stop = min(stop + self.grid.slots_in(LATER_DAYS * DAY_S), self.grid.size)
            later = self.known_tariff.predict(now, stop, later_stop)[0]
        return Outlook(
            first,
            stop,
            load_kw[rows],
            pv_kw[rows],
            *tariff,
            self.control.terminal,
            temperature_c,
            top_up_eur_kwh=top_up,
            later_buy_eur_kwh=later,
            known_at=now,
            earlier_eur_kwh=self.tariff.before(now),
        )

    # Planning

    def by_name(self, states: Sequence[State], meter: State | None = None) -> dict[str, State]:
        return dict(zip(self.device, states, strict=True)) | ({_METER: meter} if meter else {})

    def task(self, outlook: Outlook, states: dict[str, State]) -> PlanningTask:
        task = PlanningTask(self.grid.step_h, outlook, self.devices, states, self.connection_kw, self.export_kw)
        if self.control.ties != "earliest":
            seed = self.context.inputs.scenario.seed
            lots = [stream(seed, "ties", name, outlook.first).permutation(outlook.slots) for name in self.names]
            task.problem.turns = np.transpose(lots) / outlook.slots
        if self.data.peak_limit_kw is not None:
            limit_kw = self.data.peak_limit_kw[outlook.first : outlook.stop, None]
            task.problem.hinges.append(Hinge(limit_kw, outlook.penalty * Priority.LIMIT))
        return task

    def billed_task(self, outlook: Outlook, states: dict[str, State], terms: Sequence[Hinge] = ()) -> PlanningTask:
        """The task in which each home minimises its own bill."""
        task, meters, meter = self.task(outlook, states), self.meters, states.get(_METER, {})
        task.pay_for_flow(terms, meters.surplus_discounts(meter, outlook))
        if self.local:
            task.trade_locally(self.local.over(outlook.first, outlook.stop))
        task.problem.peaks += meters.peaks(meter, outlook.first, outlook.stop)
        return task

    def plan(self, outlook: Outlook, states: Sequence[State], meter: State, terms: list[Hinge]) -> Plan:
        """The strategy's plan for the `states` expected when `outlook` begins. It binds nobody yet."""
        power = self.strategy.plan(outlook, self.by_name(states, meter), terms) if self.plans else {}
        plan = Plan(checked_power(power, self.device, outlook.load_kw.shape, self.control.strategy))
        # A subclass of `Optimal` that changes the plan wants its own powers followed.
        if isinstance(power, Plan) and power.steering and power.steering.fits(plan):
            plan.steering = power.steering
        return plan

    def refine(self, task: PlanningTask, power: Power, agreed: bool = False) -> Steering | None:
        """Let the optimal `power` allow for forecast errors and spread its ties. Gives any real-time control.

        A plan that was `agreed` with somebody stays as it is.
        """
        if not self._steers and self.control.ties != "spread":
            return None
        assert self._foreseen is not None
        now, outlook = self._foreseen[0], task.outlook
        cases_kw = self._doubts.cases_kw(now, outlook, bool(task.problem.peaks)) if self._doubts else None
        buy, sell = self.known_tariff.predict(now, outlook.first, outlook.stop)
        tariff = np.hstack([buy, buy if self.tariff.net_metering else sell]).T
        needed = self.timetable.next_start(outlook.first) - outlook.first
        if (steering := steering_for(task, power, cases_kw, needed, tariff)) is None:
            return None
        if steering.is_hedged and not agreed:
            steering.hedge()
        if self.control.ties == "spread" and not agreed:
            steering.spread()
        power.update(steering.power())
        return steering if self._steers else None

    def replan(self, now: int, first: int, states: Sequence[State], meter: State, terms: list[Hinge]) -> None:
        """Plan from slot `first` on, for the `states` expected by then."""
        outlook = self.outlook(now, first, self.timetable.stop(first))
        self.adopt(now, outlook, states, self.plan(outlook, states, meter, terms), meter)

    def adopt(
        self,
        now: int,
        outlook: Outlook,
        states: Sequence[State],
        power: Power,
        meter: State | None = None,
        again: bool = False,
    ) -> None:
        """Make `power` the schedule, and announce what it adds to the group's flow. `again` if it replaces one."""
        schedule = self._schedule(outlook, states, power, meter)
        schedule.began_kwh = dict(outlook.began_kwh or schedule.began_kwh)
        schedule.steering = power.steering if isinstance(power, Plan) else None
        self.schedules.add(now, schedule)
        if self.plans and not again and self.timetable.is_regular(outlook.first):
            for forecast in filter(None, (self._load, self._pv, self._temperature)):
                forecast.score(now, outlook.first, self.timetable.next_start(outlook.first))
        if self.context.is_watched:
            self.schedules.announce(outlook.first, self.devices_kw(outlook, states, power).sum(axis=1))

    def revise(
        self,
        now: int,
        outlook: Outlook,
        states: Sequence[State],
        power: Power,
        meter: State,
        homes: Bools,
        firmness: Floats,
    ) -> None:
        """Some `homes` change the rest of their schedule to `power`, and hold to it as `Steering.agreed` says."""
        new, old = self._schedule(outlook, states, power, meter), self.schedules.at(outlook.first)
        if old and old.steering:
            energy = old.steering.energy(self.device, self.by_name(states))
            new.steering = old.steering.agreed(outlook.first, power, energy, homes, firmness)
        self.schedules.revise(now, new, homes)

    def _schedule(self, outlook: Outlook, states: Sequence[State], power: Power, meter: State | None) -> Schedule:
        named = self.by_name(states)
        setpoints = {name: self.device[name].setpoints(outlook, named[name], kw) for name, kw in power.items()}
        kw = sum(power.values(), np.zeros(outlook.load_kw.shape))
        if meter and "peak_kw" in meter and isinstance(self.strategy, Optimal):
            peaks = self.meters.peaks(meter, outlook.first, outlook.stop)
            setpoints[_PEAK] = accepted_peaks_kw(peaks, outlook.base_kw + kw)
        began_kwh = {name: state["energy_kwh"] for name, state in named.items() if "energy_kwh" in state}
        return Schedule(outlook.first, outlook.stop, setpoints, kw, began_kwh)

    def devices_kw(self, outlook: Outlook, states: Sequence[State], power: Power) -> Floats:
        """What the devices would add to each home's flow under the plan `power`, if the outlook came true."""
        total = np.zeros(outlook.load_kw.shape)
        is_whole = all(device.name in power for device in self.devices if device.flexible)
        if is_whole and isinstance(self.strategy, Optimal) and not self._acts:
            return sum(power.values(), total)
        with self.schedules.trying(self._schedule(outlook, states, power, None)):
            for row in range(outlook.slots):
                dispatch = self.dispatch(outlook.now(outlook.first + row), states, {})
                total[row], states = sum(dispatch.kw), dispatch.next_states()
        return total

    # Delivery

    def dispatch(self, now: Now, states: Sequence[State], meter: State, local: Floats | None = None) -> Dispatch:
        """What the homes do in a slot, before the DSO has its say. `local` is as in `Steering.steer`."""
        schedule, kw = self.schedules.at(now.slot), []
        setpoints, row = (schedule.setpoints, now.slot - schedule.first) if schedule else ({}, 0)
        for place, device in enumerate(self.devices):
            own = setpoints.get(device.name)
            kw.append(device.wish(now, states[place], None if own is None else own[row]))
        if steering := schedule and schedule.steering:
            steering.steer(now, self.devices, states, meter.get("peak_kw"), kw, local)
        if self._acts:
            named, planned = self.by_name(states), dict(zip(self.device, kw, strict=True))
            power = self.strategy.act(now, named, dict(planned))
            for name, wanted in checked_power(power, self.device, now.load_kw.shape, self.control.strategy).items():
                planned[name] = self.device[name].follow(now, named[name], wanted)
            kw = list(planned.values())
        dispatch = Dispatch(now, self.devices, states, kw)
        import_kw = self.connection_kw
        if self.data.peak_limit_kw is not None:
            import_kw = np.minimum(import_kw, self.data.peak_limit_kw[now.slot])
        if self._steers:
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

    def counted(self, meter: State, slot: int, net_kw: Floats, now: int) -> State:
        """What the meters have counted after the slot."""
        return self.meters.advance(meter, slot, net_kw, now)

    # Outcomes

    @cached_property
    def _own_accounts(self) -> Ints:
        return np.array([self.model.ledger.account(name) for name in self.names])

    def _accounts(self) -> Ints:
        return self._own_accounts

    def _earned_eur(self, delivery: Delivery) -> Floats:
        return delivery.meter_eur(delivery.feeder.homes[self.index])

    def _observe(self, delivery: Delivery, money_eur: Floats) -> Outcome:
        dispatch, states = delivery.feeder.homes[self.index], delivery.states.homes[self.index]
        now, flows = dispatch.now, dict(zip(self.device, dispatch.kw, strict=True))
        flows |= {
            "load_kw": now.load_kw,
            "pv_kw": now.pv_kw,
            "held_back_kw": delivery.from_dso("held_back_kw", dispatch),
        }
        for name in ("unserved_kwh", "discomfort_kh"):
            flows[name] = sum((state[name] for state in states if name in state), self._no_pv)
        prices = {"buy_eur_kwh": float(now.buy_eur_kwh), "sell_eur_kwh": float(now.sell_eur_kwh)}
        if delivery.sharing:
            flows["shared_kw"] = np.asarray(delivery.sharing["shared_kw"])[self._own_accounts]
            prices |= delivery.local_prices
        copies = {name: np.array(values) for name, values in flows.items()}
        return Outcome(now.slot, dispatch.net_kw.copy(), money_eur, copies, prices | delivery.network_prices)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {
            "devices": [dict(state) for state in self.states],
            "meter": dict(self.meter),
            **self.schedules.state(),
            "doubts": self._doubts and self._doubts.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.states, self.meter = state["devices"], state["meter"]
        self.schedules.restore(state)
        if self._doubts:
            self._doubts.restore(state["doubts"])


class Customer(Protocol):
    """A group of homes, or the meter of another actor."""

    def expected_kw(self, now: int, first: int, stop: int) -> Floats: ...


def expected_kw(customers: Sequence[Customer], now: int, first: int, stop: int) -> Floats:
    """Their joint flow in the slots from `first` up to `stop`, as it is expected at `now`."""
    return sum((each.expected_kw(now, first, stop) for each in customers), np.zeros(stop - first))
