"""The air-to-water heat pump, for space heating and hot water, with or without stores of heat."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from abm.assets.compiled import follow_levels, heat_duty
from abm.assets.device import TOLERANCE, Now, Outlook, Owned, Priority, Site, State, Storage, per_home
from abm.assets.windows import Window, dates_around, lay_windows, window_minutes
from abm.core.arrays import Bools, Floats
from abm.core.spec import Efficiency, NonNegative, Number, Positive, Spec, fault
from abm.optimize.problem import Heating, HeatStore, Job, Part, PerSite
from abm.timeseries.grid import TimeGrid

WARMTH_MEMORY_H = 72.0
"""A building makes up for, or lives on, at most this many hours at the edge of its comfort band."""

WaterCelsius = Annotated[Number, Field(ge=20, le=100)]


class Buffer(Spec):
    """A tank at `hot_water_c`, which serves both space heating and hot water. It starts half full."""

    capacity_kwh: Positive
    """The heat that it holds. 100 litres hold 0.116 kWh for each kelvin."""
    time_constant_h: Positive = 100.0
    """The hours in which standing losses take 63% of its heat."""


class Building(Spec):
    """The building's mass as a store of heat."""

    capacity_kwh_k: Positive
    """The heat that warms the building by one kelvin."""
    below_k: NonNegative = 1.0
    """How far below `indoor_c` is still comfortable."""
    above_k: NonNegative = 1.0
    """How far above `indoor_c` it may be heated."""
    keep_mean: bool | None = None
    """Whether plans keep the mean temperature at `indoor_c`. They then save money by heating at other times, and not by
    keeping the home colder. By default they do, except in format 1."""


class HeatPump(Owned):
    """An air-to-water heat pump. Without a `buffer` or `building` it follows the demand, and cannot be shifted."""

    power_kw: Positive
    """The highest electric power that it draws."""
    heat_loss_kw_k: NonNegative
    """The heat that the home loses for each kelvin by which it is warmer than outdoors."""
    indoor_c: Annotated[Number, Field(ge=0, le=40)] = 20.0
    """The thermostat's setting."""
    gains_kw: NonNegative = 0.5
    """Free heat from people, appliances and the sun."""
    hot_water_kwh: NonNegative = 5.0
    """The heat drawn as hot water each day."""
    hot_water_windows: list[Window] = Field([("06:00", "09:00"), ("18:00", "22:00")], min_length=1)
    """The local times over which hot water is drawn, evenly."""
    supply_c: WaterCelsius = 40.0
    """The temperature of the water that heats the rooms."""
    hot_water_c: WaterCelsius = 55.0
    """The temperature of hot water."""
    carnot_efficiency: Efficiency = 0.45
    """Its coefficient of performance (COP), as a part of the ideal (Carnot) one between the outdoor air and the
    water."""
    buffer: Buffer | None = None
    """A hot water tank, which lets the heat pump run earlier than the heat is needed."""
    building: Building | None = None
    """The building's thermal mass, which lets the heat pump run earlier or later within a comfort band. It can
    be combined with a `buffer`."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.building and not self.heat_loss_kw_k:
            raise fault("heat_loss_kw_k", "must be above zero for a `building` to store heat. Raise it.")
        if self.supply_c > self.hot_water_c:
            raise fault("supply_c", f"{self.supply_c} is above hot_water_c, {self.hot_water_c}. Raise that as well.")
        return self

    @property
    def store(self) -> tuple[float, float, float, float]:
        """The lowest, the normal and the highest stored heat in kWh, and the time constant in hours."""
        if mass := self.building:
            per_k = mass.capacity_kwh_k
            return -mass.below_k * per_k, 0.0, mass.above_k * per_k, per_k / self.heat_loss_kw_k
        if tank := self.buffer:
            return 0.0, tank.capacity_kwh / 2, tank.capacity_kwh, tank.time_constant_h
        return _NO_STORE

    @property
    def tank_part(self) -> float:
        """With both stores: the part of the rooms' heat that the tank stands for, which is its part of the capacity."""
        if not (self.buffer and self.building):
            return 0.0
        lowest_kwh, _, highest_kwh, _ = self.store
        return self.buffer.capacity_kwh / (self.buffer.capacity_kwh + highest_kwh - lowest_kwh)


_NO_STORE = (0.0, 0.0, 0.0, 1.0)


def _drawn(grid: TimeGrid, windows: Sequence[tuple[str, str]]) -> Floats:
    """The part of a day's hot water that is drawn in each slot."""
    opens, closes = lay_windows(grid, windows, dates_around(grid, 1))
    minutes = np.diff([window_minutes(window) for window in windows])[:, 0]
    total, edges = np.zeros(grid.size + 1), np.arange(grid.size + 1)
    days_done = np.repeat(np.arange(len(opens) + 1), 2)[1:-1]
    for index, part in enumerate(minutes / minutes.sum()):
        total += part * np.interp(edges, np.column_stack([opens[:, index], closes[:, index]]).ravel(), days_done)
    return np.diff(total)


class Duty(NamedTuple):
    """The demand for heat, and what it takes. The first `knee_kw` of electricity run at `first_cop`."""

    space_kw: Floats
    water_kw: Floats
    knee_kw: Floats
    first_cop: Floats
    second_cop: Floats
    most_kw: Floats
    """The electric power that is available for it."""

    def heat_kw(self, kw: Floats) -> Floats:
        return self.first_cop * np.minimum(kw, self.knee_kw) + self.second_cop * np.maximum(kw - self.knee_kw, 0.0)

    def electric_kw(self, heat_kw: Floats) -> Floats:
        first_kw = np.minimum(heat_kw / self.first_cop, self.knee_kw)
        return first_kw + (heat_kw - first_kw * self.first_cop) / self.second_cop


class HeatPumps(Storage):
    """The stored heat x follows dx/dt = heat - demand - x / time constant, solved exactly over each slot.

    A building's x is its heat above the thermostat's setting. It cannot give hot water, so that is made first. A
    tank is hotter than the rooms need, so they are served first, at their better COP.

    Where a pump has both stores, this is its circuit through the building, and `Buffers` is that through the tank.
    """

    name = "heat_pump"
    rank = 35
    level = "stored_kwh"
    recorded = ("stored_kwh", "heat_kw", "demand_kw", "unmet_kw", "loss_kw", "unserved_kwh", "discomfort_kh")
    _keeps_mean_by_default = True

    def __init__(self, site: Site, specs: Sequence[HeatPump | None]) -> None:
        super().__init__(site)
        self.power_kw, self.heat_loss_kw_k = per_home(specs, "power_kw"), per_home(specs, "heat_loss_kw_k")
        self.indoor_c, self.gains_kw = per_home(specs, "indoor_c"), per_home(specs, "gains_kw")
        self.supply_c, self.hot_water_c = per_home(specs, "supply_c"), per_home(specs, "hot_water_c")
        self.carnot_efficiency = per_home(specs, "carnot_efficiency")
        stores = np.array([spec.store if spec else _NO_STORE for spec in specs]).T
        self.min_kwh, self.normal_kwh, self.max_kwh, self.time_constant_h = stores
        self.kept = np.exp(-self.step_h / self.time_constant_h)
        """The part of the stored heat that outlasts a slot."""
        self.gain_h = -self.time_constant_h * np.expm1(-self.step_h / self.time_constant_h)
        """The kWh stored by the slot's end for each kW of surplus heat."""
        self.in_mass = np.array([bool(spec and spec.building) for spec in specs])
        self.shiftable = np.array([bool(spec and (spec.building or spec.buffer)) for spec in specs])
        wishes = [spec.building.keep_mean if spec and spec.building else False for spec in specs]
        self.keeps_mean = np.array([self._keeps_mean_by_default if wish is None else wish for wish in wishes])
        self._most_owed_kwh_h = WARMTH_MEMORY_H * np.maximum(-self.min_kwh, self.max_kwh) * self.keeps_mean
        self._per_loss = 1 / np.where(self.heat_loss_kw_k > 0, self.heat_loss_kw_k, np.inf)
        self._k_per_kwh = self._per_loss / self.time_constant_h * self.in_mass
        habits = [tuple(spec.hot_water_windows) if spec else (("00:00", "24:00"),) for spec in specs]
        distinct = list(dict.fromkeys(habits))
        self._drawn = np.column_stack([_drawn(site.grid, windows) for windows in distinct])
        self._habit = np.array([distinct.index(windows) for windows in habits])
        self._water_kw = per_home(specs, "hot_water_kwh") / self.step_h
        self._tank_part = per_home(specs, "tank_part")
        tanks = [spec.buffer if spec and spec.building else None for spec in specs]
        self._tank_loss_kw = per_home(tanks, "capacity_kwh") / 2 / per_home(tanks, "time_constant_h", 1.0)
        self._last_duty: tuple[tuple[int, float], Duty] | None = None

    def _duties(self, slots: slice, outdoors_c: Floats) -> Floats:
        """The fields of a `Duty`, each (slots, homes)."""
        if self._tank_part.any():
            return self._circuits(slots, outdoors_c)[0]
        return self._duty_of(slots, outdoors_c, 1.0, 1.0, self.in_mass)

    def _duty_of(self, slots: slice, outdoors_c: Floats, space: PerSite, water: PerSite, in_mass: Bools) -> Floats:
        """The duty of serving these parts of the demand for space heating and for hot water."""
        water_kw = self._drawn[slots].take(self._habit, axis=1) * self._water_kw * water
        rooms = self.heat_loss_kw_k * space, self.indoor_c, self.gains_kw * space
        pump = self.supply_c, self.hot_water_c, self.carnot_efficiency, self.power_kw
        return heat_duty(np.array(outdoors_c, float), water_kw, *rooms, *pump, in_mass)

    def _circuits(self, slots: slice, outdoors_c: Floats) -> tuple[Floats, Floats]:
        """The duties of the building's circuit and of the tank's, which share one compressor.

        The tank first gets the power that keeps its level, so that a pump which is too small lets the rooms cool. The
        power that neither needs is divided as the rooms' heat is, and is all the tank's while the rooms need none.
        """
        part, has_both = self._tank_part, self._tank_part > 0
        water = has_both.astype(float)
        of_building = self._duty_of(slots, outdoors_c, 1 - part, 1 - water, self.in_mass)
        of_tank = self._duty_of(slots, outdoors_c, part, water, np.zeros_like(has_both))
        building, tank = Duty(*of_building), Duty(*of_tank)
        needed_kw = np.minimum(tank.electric_kw(tank.space_kw + tank.water_kw + self._tank_loss_kw), self.power_kw)
        spare_kw = np.maximum(self.power_kw - needed_kw - building.electric_kw(building.space_kw), 0.0)
        tank.most_kw[:] = needed_kw + spare_kw * np.where(building.space_kw > 0, part, water)
        building.most_kw[:] -= tank.most_kw
        return of_building, of_tank

    def duty(self, slot: int, outdoors_c: float) -> Duty:
        """The last answer is kept, since each slot asks for it several times."""
        if self._last_duty is None or self._last_duty[0] != (slot, outdoors_c):
            duties = self._duties(slice(slot, slot + 1), np.array([outdoors_c]))
            self._last_duty = (slot, outdoors_c), Duty(*duties[:, 0])
        return self._last_duty[1]

    def _foreseen(self, outlook: Outlook) -> Duty:
        assert outlook.temperature_c is not None
        return Duty(*self._duties(slice(outlook.first, outlook.stop), outlook.temperature_c[:, 0]))

    def _kw_to_reach(self, duty: Duty, stored_kwh: Floats, level_kwh: Floats) -> Floats:
        heat_kw = duty.space_kw + duty.water_kw + (level_kwh - self.kept * stored_kwh) / self.gain_h
        return np.minimum(duty.electric_kw(np.maximum(heat_kw, duty.water_kw * self.in_mass)), duty.most_kw)

    def initial_state(self) -> State:
        owed = {"owed_kwh_h": self.zeros} if self.keeps_mean.any() else {}
        return dict.fromkeys(self.recorded, self.zeros) | {"stored_kwh": self.normal_kwh} | owed

    # Planning

    def fixed_kw(self, outlook: Outlook) -> Floats:
        return self.heating(self._foreseen(outlook)).least_kw

    def heating(self, duty: Duty) -> Heating:
        """What it can draw under that duty, and what that does to the stored heat."""
        knee_kw = np.minimum(duty.knee_kw, duty.most_kw)
        powers = knee_kw * self.in_mass, knee_kw, duty.most_kw
        first_kw = np.where(self.in_mass, 0.0, knee_kw * duty.first_cop - duty.water_kw)
        gains = (
            self.gain_h * self.shiftable * kw for kw in (duty.first_cop, duty.second_cop, first_kw - duty.space_kw)
        )
        if self.shiftable.all():
            return Heating(*powers, *gains)
        following_kw = self._kw_to_reach(duty, self.zeros, self.zeros)
        return Heating(*(np.where(self.shiftable, kw, following_kw) for kw in powers), *gains)

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        return self.heating(self._foreseen(outlook)).most_kw if side > 0 else self.zeros

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        """What cannot be shifted is a job with one start, which keeps such homes in the storage kernel."""
        duty = self._foreseen(outlook)
        heating = self.heating(duty)
        if not self.shiftable.any():
            at_once = np.zeros(len(self.zeros), np.int64)
            return [Job(heating.least_kw, at_once, at_once)]
        # Priorities are per kWh of electricity.
        penalty = outlook.penalty / np.maximum(duty.first_cop, duty.second_cop).max(axis=0)
        levels = state["stored_kwh"], self.min_kwh, self.normal_kwh, self.max_kwh
        prices = penalty * Priority.COMFORT, penalty * Priority.END_TARGET
        owed_kwh_h = np.where(self.keeps_mean, state.get("owed_kwh_h", 0.0), np.nan)
        # A kWh that is missing for a day weighs as much as one that is missing at the end.
        return [HeatStore(heating, *levels, self.kept, *prices, owed_kwh_h, prices[1] / 24)]

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """The planned heat in store at each slot's end. The thermostat steers for it, whatever the weather does."""
        duty = self._foreseen(outlook)
        gains = self.gain_h * (duty.heat_kw(kw) - duty.space_kw - duty.water_kw)
        return follow_levels(state["stored_kwh"], gains, self.kept, self.min_kwh, self.max_kwh)

    def missed_targets(self, outlook: Outlook, state: State, kw: Floats) -> int:
        if not self.shiftable.any():
            return 0
        return int(np.count_nonzero(self.setpoints(outlook, state, kw)[-1] < self.normal_kwh - 1e-4))

    # Delivery

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        level_kwh = self.normal_kwh if setpoint is None else setpoint
        return self._kw_to_reach(self.duty(now.slot, now.temperature_c), state["stored_kwh"], level_kwh)

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        return np.clip(kw, self.wish(now, state, self.min_kwh), self.wish(now, state, self.max_kwh))

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        if side < 0:
            return self.zeros
        return (kw if urgent else np.maximum(kw - self.wish(now, state, self.min_kwh), 0.0)) * self.shiftable

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        duty, before = self.duty(now.slot, now.temperature_c), state["stored_kwh"]
        heat_kw, demand_kw = duty.heat_kw(kw), duty.space_kw + duty.water_kw
        unmet_kw = np.where(self.in_mass, duty.water_kw, demand_kw - self.kept * before / self.gain_h) - heat_kw
        unmet_kw = np.where(unmet_kw > TOLERANCE, unmet_kw, 0.0)
        surplus_kw = heat_kw + unmet_kw - demand_kw
        after = self.kept * before + self.gain_h * surplus_kw
        # In a building without a model of its mass, missing heat still costs 1 / heat loss in kelvin-hours.
        cold_kh = np.maximum(unmet_kw - duty.water_kw, 0.0) * self.step_h * self._per_loss
        if (np.minimum(before, after) < self.min_kwh - 1e-7).any():
            cold_kh = cold_kh + self._below_band_kwh_h(before, after, surplus_kw) * self._k_per_kwh
        owed = {}
        if "owed_kwh_h" in state:
            most = self._most_owed_kwh_h
            owed["owed_kwh_h"] = np.minimum(np.maximum(state["owed_kwh_h"] - after * self.step_h, -most), most)
        return owed | {
            "stored_kwh": after,
            "heat_kw": heat_kw,
            "demand_kw": demand_kw,
            "unmet_kw": unmet_kw,
            "loss_kw": surplus_kw - (after - before) / self.step_h,
            "unserved_kwh": (duty.electric_kw(heat_kw + unmet_kw) - kw) * (unmet_kw > 0) * self.step_h,
            "discomfort_kh": np.where(cold_kh > 1e-7, cold_kh, 0.0),
        }

    def _below_band_kwh_h(self, before: Floats, after: Floats, surplus_kw: Floats) -> Floats:
        """The integral over the slot of how far the stored heat lies below its lowest level."""
        tau, low = self.time_constant_h, self.min_kwh
        settles_at = surplus_kw * tau
        start, end = np.minimum(before, low), np.minimum(after, low)
        crosses = (before < low) != (after < low)
        with np.errstate(divide="ignore", invalid="ignore"):
            hours = np.where(crosses, tau * np.log((start - settles_at) / (end - settles_at)), self.step_h)
        hours = np.nan_to_num(hours).clip(0, self.step_h)
        return np.where(np.minimum(before, after) < low, (low - settles_at) * hours - tau * (start - end), 0.0)

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        return super().columns(kw, states) | {
            **{f"heat_{key}": states[key] for key in ("stored_kwh", "demand_kw", "unmet_kw", "loss_kw")},
            **{key: states[key] for key in ("heat_kw", "unserved_kwh", "discomfort_kh")},
            "indoor_offset_k": states["stored_kwh"] * self._k_per_kwh,
        }


class Buffers(HeatPumps):
    """The tank of a pump that also has a `building`. It gives all hot water, and its part of the rooms' heat."""

    name = "heat_pump:buffer"
    rank = 36
    _part_of = HeatPumps.name

    def __init__(self, site: Site, specs: Sequence[HeatPump | None]) -> None:
        tanks = [spec.model_copy(update={"building": None}) if spec and spec.tank_part else None for spec in specs]
        super().__init__(site, tanks)
        self._pumps = HeatPumps(site, specs)

    def _duties(self, slots: slice, outdoors_c: Floats) -> Floats:
        return self._pumps._circuits(slots, outdoors_c)[1]

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        """They add to the pump's. Two more tell the tank from the building."""
        own = super().columns(kw, states)
        own["heat_pump_kw"] = own.pop(f"{self.name}_kw")
        surplus_kw = states["heat_kw"] + states["unmet_kw"] - states["demand_kw"]
        return own | {"buffer_stored_kwh": states["stored_kwh"], "buffer_kw": surplus_kw}
