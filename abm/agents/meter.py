"""The meter of a user's own actor: as one device at one site, so that the DSO and rehearsals treat it as a home."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from abm.agents.actor import Actor
from abm.agents.household.guards import checked_parts
from abm.agents.household.timetable import Timetable
from abm.agents.rounds import PlanningRound
from abm.agents.task import PlanningTask
from abm.assets.device import Device, Now, Outlook, Site, State
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError
from abm.mechanisms.limits import Bounds
from abm.mechanisms.questions import Proposal
from abm.optimize.problem import Part
from abm.scenario.households import Control
from abm.timeseries.clock import DAY_S


class Meter(Device):
    """`place` is its own among all meters. If the actor has `plan_parts`, it is planned as a home with a battery is."""

    rank = 30

    def __init__(self, actor: Actor, place: int) -> None:
        self._context, grid = actor._context, actor._context.inputs.grid
        super().__init__(Site(grid, [actor.name], np.full(1, np.inf), np.ones(1, bool)))
        self._actor, self.name, self.names, self.places = actor, actor.name, [actor.name], slice(place, place + 1)
        self._context.street.states[self.name] = self._checked(actor.initial_state(), "initial_state")
        self.flows_kw = np.zeros(grid.size)
        """Of the slots that have been delivered."""
        self.plans, self.devices = actor._overrides("plan_parts", Actor), [self]
        self.timetable = Timetable(grid, Control(), [], self._context.after_releases(self._context.tariff), DAY_S)
        self.reprice: Callable[[Outlook], Outlook] = lambda outlook: outlook
        """Gives its own prices, if it does not buy at the tariff."""
        self._planned_until = 0
        self.planned_kw = np.zeros(grid.size)
        if self.plans:
            actor._planned_kw = self.planned_kw

    # What others expect of it

    def look_ahead(self, now: int, stop: int) -> None:
        """It has no forecast to make."""

    def expected_kw(self, now: int, first: int, stop: int) -> Floats:
        """Its plan, as far as it has one. Beyond that, others expect its last day to repeat."""
        day, slots = self.site.grid.slots_in(DAY_S), np.arange(first, stop)
        like = now - day + (slots - now) % day
        usual_kw = np.where(like >= 0, self.flows_kw[like.clip(min=0)], 0.0)
        return np.where(slots < self._planned_until, self.planned_kw[first:stop], usual_kw)

    def meters_kw(self, now: int, first: int, stop: int) -> Floats:
        return self.expected_kw(now, first, stop)[:, None]

    # Planning

    def task(self, planning: PlanningRound) -> PlanningTask:
        now, first, tariff = planning.now, planning.first, self._context.tariff
        stop = self.timetable.stop(first)
        (buy, sell), nothing = tariff.predict(now, first, stop), np.zeros((stop - first, 1))
        outlook = Outlook(
            first, stop, nothing, nothing, buy, buy if tariff.net_metering else sell, "value", known_at=now
        )
        task = PlanningTask(self.step_h, self.reprice(outlook), [self], {self.name: planning.states[self.name]}, np.inf)
        task.pay_for_flow()
        return task

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        parts = self._actor.plan_parts(outlook, dict(state))
        return checked_parts(parts, outlook, f"The actor '{self.name}'", "plan_parts")

    def adopt(self, first: int, kw: Floats) -> None:
        self._planned_until = first + len(kw)
        self.planned_kw[first : self._planned_until] = kw[:, 0]

    # Delivery

    def dispatch(self, slot: int, state: State, known_at: int | None) -> Dispatch:
        now = self._context.conditions(slot, known_at, self.zeros, self.zeros)
        return Dispatch(now, [self], [state], [self.wish(now, state, None)])

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        return np.array([checked_number(self._actor, self._actor.act(plain(now), dict(state)), "act")])

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        spare_kw = self._actor.spare(plain(now), dict(state), float(kw[0]), side, urgent)
        return np.array([max(checked_number(self._actor, spare_kw, "spare"), 0.0)])

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        return self._checked(self._actor.advance(plain(now), dict(state), float(kw[0])), "advance")

    def _checked(self, state: Any, method: str) -> State:
        kinds = (int, float, np.number, np.ndarray)
        if not isinstance(state, Mapping) or not all(
            isinstance(k, str) and isinstance(v, kinds) for k, v in state.items()
        ):
            raise InputError(
                f"The actor '{self.name}' gave no state from {method}(). Return a dict of numbers by name."
            )
        return dict(state)

    def state(self) -> dict[str, Any]:
        plan = {"planned_kw": self.planned_kw, "planned_until": self._planned_until}
        return {"held": dict(self._context.street.states[self.name]), "flows_kw": self.flows_kw, **plan}

    def restore(self, state: dict[str, Any]) -> None:
        self._context.street.states[self.name], self.flows_kw = state["held"], state["flows_kw"]
        self.planned_kw[:], self._planned_until = state.get("planned_kw", 0.0), state.get("planned_until", 0)


class MeterProposals:
    """How an actor that is planned answers in a negotiation."""

    def __init__(self, meter: Meter, planning: PlanningRound, baseline_kw: Floats) -> None:
        self._meter, self._planning, self._baseline_kw = meter, planning, baseline_kw

    @cached_property
    def _task(self) -> PlanningTask:
        return self._meter.task(self._planning)

    def best(self, price: Floats, bounds: Bounds | None, beyond_eur_kwh: Floats, wanted: Bools) -> Proposal:
        solution, kw, cost_eur = self._task.best(self._meter._context.solver, price, bounds, beyond_eur_kwh, wanted)
        details = {(0, name): power for name, power in self._task.power(solution, Counter()).items()}
        return Proposal(np.vstack([kw[: len(self._baseline_kw)], self._baseline_kw[len(kw) :]]), cost_eur, details)

    def take(self, proposal: Proposal, price: Floats, bounds: Bounds | None) -> None:
        self._meter.adopt(self._planning.first, proposal.details[0, self._meter.name])


def plain(now: Now, column: int = 0) -> Now:
    """One site's conditions, in plain numbers."""
    numbers: list[Any] = [now.load_kw[column], now.pv_kw[column], now.temperature_c, now.buy_eur_kwh, now.sell_eur_kwh]
    return Now._make([now.slot, *map(float, numbers), *now[6:]])


def checked_number(actor: Actor, value: Any, method: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not math.isfinite(value):
        raise InputError(f"The actor '{actor.name}' gave {value!r} from {method}(). Return one finite number.")
    return float(value)
