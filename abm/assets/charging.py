"""A store that is plugged in for some stays, and must hold a target when each one ends.

This is the model of the electric vehicle, and of any load that may take its energy at will within a window.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.assets.battery import power_for, stored_kwh
from abm.assets.compiled import charging_after, charging_goal, charging_kw, follow_stays
from abm.assets.device import TOLERANCE, Now, Outlook, Priority, Site, State, Storage
from abm.core.arrays import Bools, Floats
from abm.optimize.problem import Part, RuledStore
from abm.timeseries.clock import DAY_S

_BLOCK, _KEPT_BLOCKS = 256, 4
SLACK = 1e-6
"""In kW or kWh: more than a solver's rounding, and less than anything that matters."""


@dataclass(frozen=True)
class Charger:
    """Each home's store and its plug. Power is on the AC side."""

    power_kw: Floats
    min_power_kw: Floats
    max_kwh: Floats
    target_kwh: Floats
    min_kwh: Floats | float = 0.0
    initial_kwh: Floats | float = np.nan
    """Where it is NaN, the store starts at its target less the first stay's need."""
    discharge_kw: Floats | float = 0.0
    charge_efficiency: Floats | float = 1.0
    discharge_efficiency: Floats | float = 1.0
    wear_eur_kwh: Floats | float = 0.0


class Stays(NamedTuple):
    """(stays, homes), in order of time. Times are in slots, and may lie outside the period."""

    arrive: Floats
    leave: Floats
    need_kwh: Floats
    """What was used since the stay before."""
    exists: Bools


class Calendar(NamedTuple):
    """The stays, slot by slot: (slots, homes)."""

    present: Floats
    """The part of the slot that it is plugged in."""
    target_kwh: Floats
    """The energy wished for in the slot of a departure, else NaN."""
    use_kwh: Floats
    """The trip's energy, taken in the slot of its departure."""
    floor_kwh: Floats
    """The least energy at the slot's end from which the target can still be reached."""
    even_kwh: Floats
    """The energy at the slot's end if it charged evenly through its stay."""


class Charging(Storage):
    """What the store lacks of its target at a departure is unserved: it is made up elsewhere."""

    def __init__(self, site: Site, charger: Charger, stays: Stays) -> None:
        super().__init__(site)
        self.charger = charger
        self.has_gaps = bool(charger.min_power_kw.any())
        self._discharges = bool(np.any(charger.discharge_kw))
        self._losses = (self.zeros + charger.charge_efficiency, self.zeros + charger.discharge_efficiency, self.step_h)
        self._kwh_per_kw = self._losses[0] * self.step_h
        self._blocks: dict[int, Calendar] = {}
        self._lay(stays)

    def _lay(self, stays: Stays) -> None:
        """Keep the stays that touch the period, each home's first, and close with two that never come."""
        size = self.site.grid.size
        kept = stays.exists & (stays.leave > 0) & (stays.arrive < size)
        order = np.argsort(~kept, axis=0, kind="stable")

        def packed(values: Floats, rest: float) -> Floats:
            rows = np.take_along_axis(np.where(kept, values, rest), order, axis=0)
            return np.pad(rows, ((0, 2), (0, 0)), constant_values=rest)

        opens, closes = packed(stays.arrive, size + 1), packed(stays.leave, size + 1)
        opens[1:] = np.maximum(opens[1:], np.ceil(closes[:-1]))  # No slot belongs to two stays.
        closes = np.maximum(closes, opens + SLACK)
        real = packed(np.ones_like(stays.leave), 0.0) * (opens < size) > 0
        self.arrive, self.leave = (np.where(real, times.clip(0, size), size + 1) for times in (opens, closes))
        self.need_kwh = packed(stays.need_kwh, 0.0) * ((self.leave - self.arrive) / (closes - opens))
        self._ends = np.ceil(self.leave).astype(np.int64)

    def calendar(self, first: int, stop: int) -> Calendar:
        """Do not change the result. It is made in blocks, so that its memory does not grow with the period."""
        low, high = first // _BLOCK, (stop - 1) // _BLOCK
        if not 0 <= high - low < _KEPT_BLOCKS:
            return self._calendar(first, stop)
        blocks = [(self._at(block * _BLOCK)[0], block * _BLOCK) for block in range(low, high + 1)]
        parts = [[rows[max(first - begins, 0) : stop - begins] for rows in block] for block, begins in blocks]
        return Calendar._make(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True)))

    def _calendar(self, first: int, stop: int) -> Calendar:
        charger, homes = self.charger, np.arange(len(self.zeros))
        slots = np.arange(first, stop)[:, None]
        ending = np.zeros((stop - first, len(homes)), np.int64)
        stay, home = np.nonzero((self._ends > first) & (self._ends < stop))
        np.add.at(ending, (self._ends[stay, home] - first, home), 1)
        stay = np.minimum((self._ends <= first).sum(axis=0) + ending.cumsum(axis=0), len(self._ends) - 2)
        arrive, leave, need_kwh = (values[stay, homes] for values in (self.arrive, self.leave, self.need_kwh))
        present = (np.minimum(slots + 1, leave) - np.maximum(slots, arrive)).clip(min=0)
        leaves, later = slots + 1 >= leave, (leave - slots - 1).clip(min=0)
        floor_kwh = np.maximum(charger.target_kwh - later * self._kwh_per_kw * charger.power_kw, charger.min_kwh)
        even_kwh = charger.target_kwh - need_kwh * later / np.maximum(leave - arrive, TOLERANCE)
        target_kwh, use_kwh = np.where(leaves, charger.target_kwh, np.nan), leaves * self.need_kwh[stay + 1, homes]
        return Calendar(present, target_kwh, use_kwh, floor_kwh * (present > 0), even_kwh * (present > 0))

    def _at(self, slot: int) -> tuple[Calendar, int]:
        block, row = divmod(slot, _BLOCK)
        if block not in self._blocks:
            self._blocks = {key: kept for key, kept in self._blocks.items() if abs(key - block) <= _KEPT_BLOCKS}
            self._blocks[block] = self._calendar(block * _BLOCK, (block + 1) * _BLOCK)
        return self._blocks[block], row

    def initial_state(self) -> State:
        charger = self.charger
        energy_kwh = np.where(np.isnan(charger.initial_kwh), charger.target_kwh - self.need_kwh[0], charger.initial_kwh)
        return {"energy_kwh": energy_kwh, "unserved_kwh": self.zeros, "used_kwh": self.zeros}

    # Planning

    def horizon_for(self, slot: int) -> int:
        """A stay of several days is followed for one day only."""
        return min(int(self._ends[self.arrive < slot].max(initial=slot)), slot + self.site.grid.slots_in(DAY_S + 3600))

    def _discharge_kw(self, outlook: Outlook, present: Floats) -> Floats:
        return present * self.charger.discharge_kw

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        if side < 0 and not self._discharges:
            return self.zeros
        present = self.calendar(outlook.first, outlook.stop).present
        return present * self.charger.power_kw if side > 0 else self._discharge_kw(outlook, present)

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        return [self._store(outlook, state)]

    def _store(self, outlook: Outlook, state: State) -> RuledStore:
        charger, stays = self.charger, self.calendar(outlook.first, outlook.stop)
        powers = stays.present * charger.power_kw, self._discharge_kw(outlook, stays.present)
        store = RuledStore(state["energy_kwh"], charger.min_kwh, charger.max_kwh, *powers, *self._losses[:2])
        store.min_charge_kw, store.discharge_price = stays.present * charger.min_power_kw, charger.wear_eur_kwh
        store.target_kwh, store.use_kwh = stays.target_kwh, stays.use_kwh
        store.shortfall_price = outlook.penalty * Priority.COMFORT
        # A stay that outlasts the horizon gets its even part within it.
        store.end_kwh = np.where(np.isnan(stays.target_kwh[-1]), stays.even_kwh[-1], 0.0)
        store.end_below_price = outlook.penalty * Priority.END_TARGET
        if self.never_exports is not None:
            store.never_exports = self.never_exports
        if self.has_gaps:
            store.top_up_kwh = np.where(self._needs_a_part_slot(stays, state), charger.target_kwh, np.nan)
        return store

    def _needs_a_part_slot(self, stays: Calendar, state: State) -> Bools:
        """Where whole slots may not add up to a need. Elsewhere plans go without, which spares them many binaries."""
        charger = self.charger
        needs_kwh = np.vstack([charger.target_kwh - state["energy_kwh"], stays.use_kwh])
        small = (needs_kwh > SLACK) & (needs_kwh < charger.min_power_kw * self._kwh_per_kw)
        return small.any(axis=0) | (2 * charger.min_power_kw > charger.power_kw)

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """The planned energy at each slot's end, so a store that was held back catches up as soon as it can.

        Where a discharge is planned, it is that power instead, which is negative.
        """
        stays = self.calendar(outlook.first, outlook.stop)
        possible_kw = kw.clip(-stays.present * self.charger.discharge_kw, stays.present * self.charger.power_kw)
        gains = stored_kwh(possible_kw, *self._losses)
        levels = follow_stays(state["energy_kwh"], gains, self.charger.max_kwh, stays.target_kwh, stays.use_kwh)
        return np.where(kw < -TOLERANCE, kw, np.maximum(levels, 0.0))

    # Delivery

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        charger, energy = self.charger, state["energy_kwh"]
        stays, row = self._at(now.slot)
        present, floor_kwh = stays.present[row], stays.floor_kwh[row]
        goal = charger.target_kwh if setpoint is None else self._each(setpoint)
        kw = np.empty(len(goal))
        charging_kw(goal, energy, floor_kwh, charger.max_kwh, self._kwh_per_kw, present, charger.power_kw, kw)
        if self.has_gaps:
            least_kw = self._least_kw(present, energy)
            due = (kw > SLACK) if setpoint is None else (energy < floor_kwh - SLACK)
            fits = energy + least_kw * self._kwh_per_kw <= charger.max_kwh + SLACK
            kw = self.step_down(now, state, np.where(due & fits, np.maximum(kw, least_kw), kw))
        if self._discharges and setpoint is not None:
            lowest = np.maximum(power_for(floor_kwh - energy, *self._losses), -present * charger.discharge_kw)
            kw = kw + np.minimum(np.maximum(setpoint, lowest), 0.0)
        return kw

    def _least_kw(self, present: Floats, energy: Floats) -> Floats:
        """The minimum power, or the lower mean power of a slot in which it reaches its target."""
        least_kw, need_kw = present * self.charger.min_power_kw, (self.charger.target_kwh - energy) / self._kwh_per_kw
        return np.where(need_kw > SLACK, np.minimum(least_kw, need_kw), least_kw)

    def step_down(self, now: Now, state: State, kw: Floats) -> Floats:
        stays, row = self._at(now.slot)
        least_kw = self._least_kw(stays.present[row], state["energy_kwh"])
        return np.where(kw >= least_kw - SLACK, kw, np.minimum(kw, 0.0))

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        goal = np.empty(len(self.zeros))
        charging_goal(self._each(kw), state["energy_kwh"], self._kwh_per_kw, goal)
        return self.wish(now, state, goal)

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        if side < 0 or urgent:
            return np.maximum(side * kw, 0.0)
        return np.maximum(kw - self.wish(now, state, self.zeros), 0.0)

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        stays, row = self._at(now.slot)
        gain_kwh = stored_kwh(kw, *self._losses) if self._discharges else kw * self._kwh_per_kw
        energy_kwh, unserved_kwh, used_kwh = np.empty(len(gain_kwh)), np.empty(len(gain_kwh)), stays.use_kwh[row]
        charging_after(state["energy_kwh"], gain_kwh, stays.target_kwh[row], used_kwh, energy_kwh, unserved_kwh)
        return {"energy_kwh": energy_kwh, "unserved_kwh": unserved_kwh, "used_kwh": used_kwh}

    @staticmethod
    def unserved_kwh(states: State) -> Floats:
        return np.where(states["unserved_kwh"] > SLACK, states["unserved_kwh"], 0.0)
