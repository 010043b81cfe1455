"""The electric vehicle, which charges while it is at home."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.assets.device import TOLERANCE, Device, Now, Outlook, Owned, Priority, Site, State, per_home
from abm.assets.windows import WHOLE_DAY, Window, lay_windows
from abm.core.arrays import Floats
from abm.core.spec import NonNegative, Positive
from abm.optimize.problem import Part, Store

_BLOCK = 256


class Ev(Owned):
    """An electric vehicle."""

    daily_kwh: NonNegative
    """The energy that it draws in each window, pro rata where the period cuts one."""
    power_kw: Positive
    """The charger's power."""
    window: Window = ("18:00", "07:00")
    """The local times of its arrival and its departure."""


class Calendar(NamedTuple):
    """The cars' stays, slot by slot: (slots, homes)."""

    charge_kw: Floats
    """The charger's power times the part of the slot that the car is at home."""
    target_kwh: Floats
    """The energy wished for in the slot of a departure, else NaN."""
    use_kwh: Floats
    """The trip's energy, taken in the slot of its departure."""
    floor_kwh: Floats
    """The least energy at the slot's end from which the target can still be reached."""
    even_kwh: Floats
    """The energy at the slot's end if the car charged evenly through its stay."""


class Evs(Device):
    """A store that is full at each departure. What it lacks then is unserved: it is charged elsewhere."""

    name = "ev"
    rank = 30
    recorded = ("unserved_kwh",)

    def __init__(self, site: Site, specs: Sequence[Ev | None]) -> None:
        super().__init__(site)
        grid = site.grid
        self.full_kwh, self.power_kw = per_home(specs, "daily_kwh"), per_home(specs, "power_kw")
        dates = pd.date_range(grid.dates[0] - pd.Timedelta(days=1), grid.dates[-1] + pd.Timedelta(days=1))
        opens, closes = lay_windows(grid, [spec.window if spec else WHOLE_DAY for spec in specs], dates)
        opens[1:] = np.maximum(opens[1:], np.ceil(closes[:-1]))  # No slot belongs to two stays.
        self.arrive, self.leave = opens.clip(0, grid.size), closes.clip(0, grid.size)
        whole = (opens >= 0) & (closes <= grid.size) & (closes > 0)
        inside = np.where(whole, 1.0, (self.leave - self.arrive) / np.maximum(closes - opens, TOLERANCE))
        self.need_kwh = self.full_kwh * inside
        self._blocks: dict[int, Calendar] = {}

    def calendar(self, first: int, stop: int) -> Calendar:
        slots = np.arange(first, stop)[:, None]
        charge, target, use, floor, even = np.zeros((5, stop - first, len(self.zeros)))
        target[:] = np.nan
        near = (self.arrive < stop + 1) & (self.leave > first) & (self.need_kwh > 0)
        for day in np.flatnonzero(near.any(axis=1)):
            arrive, leave, need = self.arrive[day], self.leave[day], self.need_kwh[day]
            present = (np.minimum(slots + 1, leave) - np.maximum(slots, arrive)).clip(min=0)
            leaves = (slots == np.ceil(leave) - 1) & (need > 0)
            later = (leave - slots - 1).clip(min=0)
            charge += present * self.power_kw
            target = np.where(leaves, self.full_kwh, target)
            use += leaves * self.need_kwh[day + 1]
            floor += (present > 0) * (self.full_kwh - later * self.step_h * self.power_kw).clip(min=0)
            even += (present > 0) * (self.full_kwh - need * later / np.maximum(leave - arrive, TOLERANCE))
        return Calendar(charge, target, use, floor, even)

    def _at(self, slot: int) -> tuple[Calendar, int]:
        """The calendar is made in blocks, so that its memory does not grow with the period."""
        block, row = divmod(slot, _BLOCK)
        if block not in self._blocks:
            self._blocks = {key: kept for key, kept in self._blocks.items() if abs(key - block) == 1}
            self._blocks[block] = self.calendar(block * _BLOCK, (block + 1) * _BLOCK)
        return self._blocks[block], row

    def initial_state(self) -> State:
        first_need = self.need_kwh[(self.need_kwh > 0).argmax(axis=0), np.arange(len(self.zeros))]
        return {"energy_kwh": self.full_kwh - first_need, "unserved_kwh": self.zeros}

    def horizon_for(self, slot: int) -> int:
        return int(np.ceil(self.leave[(self.arrive < slot) & (self.need_kwh > 0)].max(initial=slot)))

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        return self.calendar(outlook.first, outlook.stop).charge_kw if side > 0 else self.zeros

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        stays = self.calendar(outlook.first, outlook.stop)
        store = Store(state["energy_kwh"], 0.0, self.full_kwh, stays.charge_kw, 0.0)
        store.target_kwh, store.use_kwh = stays.target_kwh, stays.use_kwh
        store.shortfall_price = outlook.penalty * Priority.COMFORT
        # A stay that outlasts the horizon gets its even part within it.
        store.end_kwh = np.where(np.isnan(stays.target_kwh[-1]), stays.even_kwh[-1], 0.0)
        store.end_below_price = outlook.penalty * Priority.END_TARGET
        return [store]

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """The planned energy at each slot's end. So a car that was held back catches up as soon as it can."""
        stays = self.calendar(outlook.first, outlook.stop)
        levels, energy = np.empty_like(kw), state["energy_kwh"]
        for row in range(outlook.slots):
            levels[row] = energy + kw[row] * self.step_h
            energy = np.fmax(levels[row], stays.target_kwh[row]) - stays.use_kwh[row]
        return levels

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        stays, row = self._at(now.slot)
        goal = self.full_kwh
        if setpoint is not None:
            goal = np.minimum(np.maximum(setpoint, stays.floor_kwh[row]), goal)
        return np.minimum(np.maximum(goal - state["energy_kwh"], 0.0) / self.step_h, stays.charge_kw[row])

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        return self.wish(now, state, state["energy_kwh"] + kw * self.step_h)

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        if side < 0:
            return self.zeros
        return kw if urgent else np.maximum(kw - self.wish(now, state, self.zeros), 0.0)

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        stays, row = self._at(now.slot)
        charged = state["energy_kwh"] + kw * self.step_h
        leaving = np.fmax(charged, stays.target_kwh[row])
        return {"energy_kwh": leaving - stays.use_kwh[row], "unserved_kwh": leaving - charged}

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        unserved = states["unserved_kwh"]
        return super().columns(kw, states) | {"unserved_kwh": np.where(unserved > TOLERANCE, unserved, 0.0)}
