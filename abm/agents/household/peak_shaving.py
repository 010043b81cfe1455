"""Home batteries that shave the joint peak of their group (Schram et al. 2018).

The study `battery-sizing` has compiled versions of these rules, which share the options and the functions here.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt, ValidationError, model_validator

from abm.agents.household.group import HouseholdGroup
from abm.agents.household.strategies import STRATEGIES, Homes, Power, SelfConsumption, Strategy
from abm.assets.battery import Batteries, power_for, stored_kwh
from abm.assets.device import Now, Outlook, State
from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError
from abm.core.spec import Fraction, NonNegative, Spec, fault
from abm.optimize.problem import Hinge
from abm.timeseries.clock import TimeOfDay, minute_of_day
from abm.timeseries.grid import TimeGrid

SLACK_KW = 1e-6
"""By how much a flow may pass a limit that still counts as held."""
_HALVINGS = 12


class PrechargeOptions(Spec):
    """The options of `night_precharge`."""

    months: list[Annotated[StrictInt, Field(ge=1, le=12)]] = Field([11, 12, 1, 2, 3])
    """The months in which it differs from `self_consumption`."""
    amount: Fraction = 0.6
    """The share of the usable capacity that is added each night."""
    until: TimeOfDay = "06:00"
    """Batteries charge from midnight until then."""
    release: TimeOfDay = "17:00"
    """They discharge from then until midnight."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not "00:00" < self.until <= self.release:
            raise fault("until", f"should lie after 00:00 and no later than `release`, {self.release}. Move it.")
        return self

    def timetable(self, grid: TimeGrid) -> tuple[Floats, Bools]:
        """For each slot, the share of the capacity to store in it, and whether discharging has to wait."""
        applies = np.repeat(grid.dates.month.isin(self.months), np.diff(grid.day_edges))
        share = self.amount * grid.step_s / 60 / minute_of_day(self.until)
        return share * (applies & (slots_until(grid, self.until) > 0)), applies & (slots_until(grid, self.release) > 0)


class LimitOptions(Spec):
    limit_kw: NonNegative | None = None
    """The limit on the group's joint import. By default the lowest that holds, which needs `perfect` forecasts."""


class ShavingOptions(LimitOptions):
    """The options of `peak_shaving`."""

    full_at: TimeOfDay = "14:00"
    """Batteries charge from midnight, so as to be full by then."""


class HybridOptions(LimitOptions):
    """The options of `hybrid`."""

    margin: Fraction = 0.5
    """The reserve is sized for a limit that is lower by this share, to allow for forecast errors."""


def slots_until(grid: TimeGrid, time: str) -> Ints:
    """For each slot, how many of its day's slots begin before `time` on the clock, from itself on."""
    ends = np.ceil(grid.position(grid.dates + pd.Timedelta(minutes=minute_of_day(time)))).astype(np.int64)
    return np.maximum(np.repeat(ends, np.diff(grid.day_edges)) - np.arange(grid.size), 0)


def reserve_kwh(
    joint_kw: Floats, limit_kw: float, charge_efficiency: Any, discharge_efficiency: Any, step_h: float
) -> Floats:
    """What must be stored at the end of each slot to hold the later ones to the limit, less what their surplus adds."""
    kw = np.maximum(-joint_kw, 0.0) - np.maximum(joint_kw - limit_kw, 0.0)
    drawn = -np.cumsum(stored_kwh(kw, charge_efficiency, discharge_efficiency, step_h))
    return np.maximum.accumulate(drawn[::-1])[::-1] - drawn


def lowest_limit(holds: Callable[[float], bool], peak_kw: float) -> float:
    """The lowest limit that `holds`, by bisection to 0.025% of `peak_kw`, the peak without batteries."""
    low, high = 0.0, max(peak_kw, 0.0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


Options = TypeVar("Options", bound=Spec)
Limited = TypeVar("Limited", bound=LimitOptions)


class _Rule(Strategy, Generic[Options]):
    """Runs home batteries and shares. Other devices run uncontrolled."""

    takes: type[Options]
    keeps_routine = True

    def __init__(self, group: Homes, /, **options: Any) -> None:
        super().__init__(group)
        self._group: HouseholdGroup = group._group
        self.stores = [device for device in reversed(self._group.devices) if isinstance(device, Batteries)]
        try:
            self.options = self.takes.model_validate(options)
        except ValidationError as error:
            problem = error.errors()[0]
            key = problem["loc"][0] if problem["loc"] else problem["ctx"]["key"]
            raise self._wrong(problem["msg"].removeprefix("Value error, "), "options", key) from None

    def _wrong(self, message: str, *key: str | int) -> InputError:
        where = self._group.context.inputs.scenario.where("households", self._group.index, "control", *key)
        return InputError(f"{where}: {message}")

    def _without_stores(self, now: Now, planned: Power) -> Floats:
        stores = [store.name for store in self.stores]
        return sum((kw for name, kw in planned.items() if name not in stores), now.load_kw - now.pv_kw)


STRATEGIES.register("ref")(SelfConsumption)


@STRATEGIES.register("heu")
@STRATEGIES.register("night_precharge")
class NightPrecharge(_Rule[PrechargeOptions]):
    """Self-consumption, except that in winter batteries charge at night and keep their energy for the evening."""

    takes = PrechargeOptions

    @cached_property
    def _timetable(self) -> tuple[Floats, Bools]:
        return self.options.timetable(self._group.grid)

    def act(self, now: Now, states: dict[str, State], planned: Power) -> Power:
        share, waits = (values[now.slot] for values in self._timetable)
        net_kw, power = self._without_stores(now, planned), {}
        for store in self.stores:
            size, kw = store.size(now.slot), -net_kw
            if waits:
                kw = np.maximum(kw, _power(store, share * (size.max_kwh - size.min_kwh)))
            power[store.name] = store.follow(now, states[store.name], kw)
            net_kw = net_kw + power[store.name]
        return power


class _Guarded(_Rule[Limited]):
    """A rule whose wishes give way to a limit on the group's joint import.

    Its schedule holds a guide in kWh for each battery and slot, which `act` turns into power. That is all it keeps of
    a forecast, so rehearsals see nothing too early, and a checkpoint holds everything.
    """

    def __init__(self, group: Homes, /, **options: Any) -> None:
        super().__init__(group, **options)
        forecast = self._group.context.inputs.scenario.forecast
        used = [forecast.load]
        used += [forecast.pv] * (self._group.data.pv_profile is not None)
        used += [forecast.temperature] * (self._group.context.inputs.temperature_c is not None)
        self.knows_future = all(spec.method == "perfect" for spec in used)
        if self.options.limit_kw is None and not self.knows_future:
            raise self._wrong(
                f"'{self._group.control.strategy}' must know the future to find the lowest limit. "
                "Give the limit, as in `options: {limit_kw: 40}`, or set `forecast: perfect`.",
                "strategy",
            )

    def guides(self, first: int, net_kw: Floats, limit_kw: float) -> dict[str, Floats]:
        """Each store's guide from slot `first` on, for the (slots, homes) of `net_kw` that are expected."""
        raise NotImplementedError

    def wish(self, store: Batteries, slot: int, energy_kwh: Floats, net_kw: Floats, guide_kwh: Floats) -> Floats:
        """The power that `store` would like if there were no limit."""
        raise NotImplementedError

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        return self.guides(outlook.first, self._expected_kw(outlook, states), self.limit_kw) if self.stores else {}

    def act(self, now: Now, states: dict[str, State], planned: Power) -> Power:
        if not self.stores:
            return {}
        schedule = self._group.schedules.at(now.slot)
        assert schedule is not None
        guides = {name: rows[now.slot - schedule.first] for name, rows in schedule.setpoints.items()}
        return self._decide(now, states, self._without_stores(now, planned), guides, self.limit_kw)

    def _decide(self, now: Now, states: dict[str, State], net_kw: Floats, guides: Power, limit_kw: float) -> Power:
        """Above the limit, charging is cut first. Then each battery covers an equal share of what it can at home."""
        power = {}
        for store in self.stores:
            state = states[store.name]
            kw = store.follow(now, state, self.wish(store, now.slot, state["energy_kwh"], net_kw, guides[store.name]))
            if (excess_kw := net_kw.sum() + kw.sum() - limit_kw) > 0:
                for floor_kw in (0.0, store.follow(now, state, -np.maximum(net_kw, 0.0))):
                    room_kw = np.maximum(kw - floor_kw, 0.0)
                    if (cut_kw := min(excess_kw, room_kw.sum())) > 0:
                        kw, excess_kw = kw - room_kw * (cut_kw / room_kw.sum()), excess_kw - cut_kw
            power[store.name], net_kw = kw, net_kw + kw
        return power

    def _expected_kw(self, outlook: Outlook, states: dict[str, State]) -> Floats:
        """Each home's flow without its stores."""
        net_kw = outlook.base_kw.copy()
        for device in self._group.devices:
            if device.flexible and device not in self.stores:
                state = states[device.name]
                for row in range(outlook.slots):
                    now = outlook.now(outlook.first + row)
                    kw = device.wish(now, state, None)
                    net_kw[row] += kw
                    state = device.advance(now, state, kw)
        return net_kw

    @cached_property
    def limit_kw(self) -> float:
        if self.options.limit_kw is not None:
            return self.options.limit_kw
        group = self._group
        outlook = group.forecasts.outlook(0, 0, group.grid.size, priced=False)
        net_kw = self._expected_kw(outlook, {device.name: device.initial_state() for device in group.devices})
        return lowest_limit(lambda limit_kw: self._holds(outlook, net_kw, limit_kw), net_kw.sum(axis=1).max())

    def _holds(self, outlook: Outlook, net_kw: Floats, limit_kw: float) -> bool:
        """Play the whole period."""
        timetable = self._group.timetable
        states = {store.name: store.initial_state() for store in self.stores}
        for first in timetable.starts.tolist():
            guides = self.guides(first, net_kw[first : timetable.stop(first)], limit_kw)
            for slot in range(first, timetable.next_start(first)):
                now, guide = outlook.now(slot), {name: rows[slot - first] for name, rows in guides.items()}
                power = self._decide(now, states, net_kw[slot], guide, limit_kw)
                if sum(power.values(), net_kw[slot]).sum() > limit_kw + SLACK_KW:
                    return False
                states = {s.name: s.advance(now, states[s.name], power[s.name]) for s in self.stores}
        return True


@STRATEGIES.register("per")
@STRATEGIES.register("peak_shaving")
class PeakShaving(_Guarded[ShavingOptions]):
    """Batteries are full by the afternoon, and discharge only to hold the limit.

    The guide is the surplus that is still to be stored before then. The rest comes from the grid, evenly.
    """

    takes = ShavingOptions

    @cached_property
    def _slots_left(self) -> Ints:
        return slots_until(self._group.grid, self.options.full_at)

    def guides(self, first: int, net_kw: Floats, limit_kw: float) -> dict[str, Floats]:
        rows = np.arange(len(net_kw))
        ends = np.minimum(rows + self._slots_left[first + rows], len(rows))
        guides = {}
        for store in self.stores:
            surplus_kw = np.clip(-net_kw, 0.0, store.size(first).power_kw)
            gains = stored_kwh(surplus_kw, store.charge_efficiency, store.discharge_efficiency, store.step_h)
            so_far = np.vstack([store.zeros, gains.cumsum(axis=0)])
            guides[store.name], net_kw = so_far[ends] - so_far[rows], net_kw + surplus_kw
        return guides

    def wish(self, store: Batteries, slot: int, energy_kwh: Floats, net_kw: Floats, guide_kwh: Floats) -> Floats:
        kw = np.maximum(-net_kw, 0.0)
        if left := self._slots_left[slot]:
            kw = kw + _power(store, np.maximum(store.size(slot).max_kwh - energy_kwh - guide_kwh, 0.0) / left)
        return kw


@STRATEGIES.register("hybrid")
class Hybrid(_Guarded[HybridOptions]):
    """Self-consumption above a reserve for the peaks that are forecast. Only the limit may draw on the reserve.

    The guide is that reserve. A battery that is below it charges from the grid. The first plan may have no past to
    forecast from, so it reserves everything, unless its forecasts are perfect.
    """

    takes = HybridOptions

    def guides(self, first: int, net_kw: Floats, limit_kw: float) -> dict[str, Floats]:
        usable = np.array([(size := store.size(first)).max_kwh - size.min_kwh for store in self.stores])
        share = np.ones(len(net_kw))
        if usable.any() and (first > 0 or self.knows_future):
            charging = np.average([store.charge_efficiency for store in self.stores], weights=usable)
            discharging = np.average([store.discharge_efficiency for store in self.stores], weights=usable)
            cautious_kw, step_h = limit_kw * (1 - self.options.margin), self._group.grid.step_h
            share = reserve_kwh(net_kw.sum(axis=1), cautious_kw, charging, discharging, step_h) / usable.sum()
        return {store.name: np.outer(share.clip(max=1), kwh) for store, kwh in zip(self.stores, usable, strict=True)}

    def wish(self, store: Batteries, slot: int, energy_kwh: Floats, net_kw: Floats, guide_kwh: Floats) -> Floats:
        return np.maximum(-net_kw, _power(store, store.size(slot).min_kwh + guide_kwh - energy_kwh))


def _power(store: Batteries, kwh: Floats) -> Floats:
    return power_for(kwh, store.charge_efficiency, store.discharge_efficiency, store.step_h)
