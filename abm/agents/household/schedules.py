"""A group's schedules: the setpoints that its devices follow, and the flow that it has announced."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.agents.household.steering import Steering
from abm.core.arrays import Bools, Floats
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid


@dataclass
class Schedule:
    """One plan, from slot `first` up to `stop`. Arrays are (slots, homes)."""

    first: int
    stop: int
    setpoints: dict[str, Floats]
    kw: Floats
    """The planned devices' power, added up."""
    began_kwh: dict[str, Floats]
    """The energy in each store at the horizon's start, which `terminal` refers to."""
    steering: Steering | None = None
    """Its real-time control, unless the setpoints are to be followed whatever happens."""
    is_optimised: bool = False
    """Whether it is the optimiser's. Stores then turn round to defend a limit."""


class Schedules:
    """The schedule that is running, and those that are made but have not begun."""

    def __init__(self, grid: TimeGrid) -> None:
        self._day = grid.slots_in(DAY_S)
        self.kept: list[Schedule] = []
        self._announced_kw = np.zeros(grid.size)
        self._announced_until = 0

    def add(self, now: int, new: Schedule) -> None:
        running = [schedule for schedule in self.kept if schedule.first <= now][-1:]
        waiting = [schedule for schedule in self.kept if schedule.first > now]
        self.kept = sorted([*running, *waiting, new], key=lambda schedule: schedule.first)

    def at(self, slot: int) -> Schedule | None:
        for schedule in reversed(self.kept):
            if schedule.first <= slot:
                return schedule if slot < schedule.stop else None
        return None

    @contextmanager
    def trying(self, schedule: Schedule) -> Iterator[None]:
        """For a while, `schedule` is the only one."""
        kept, self.kept = self.kept, [schedule]
        try:
            yield
        finally:
            self.kept = kept

    def revise(self, now: int, new: Schedule, homes: Bools) -> None:
        """Only `homes` change to `new`, which is the rest of a schedule that has been made."""
        old = self.at(new.first)
        assert old is not None and old.stop == new.stop
        rest = slice(new.first - old.first, None)
        setpoints = {
            name: np.where(homes, new.setpoints.get(name, rows[rest]), rows[rest])
            for name, rows in old.setpoints.items()
        }
        kw = np.where(homes, new.kw, old.kw[rest])
        stop = min([new.stop, *(schedule.first for schedule in self.kept if schedule.first > new.first)])
        self._announced_kw[new.first : stop] += (kw - old.kw[rest]).sum(axis=1)[: stop - new.first]
        self.add(now, Schedule(new.first, new.stop, setpoints, kw, old.began_kwh, new.steering, old.is_optimised))

    def announce(self, first: int, kw: Floats) -> None:
        self._announced_until = first + len(kw)
        self._announced_kw[first : self._announced_until] = kw

    def announced_kw(self, first: int, stop: int) -> Floats:
        """What the devices are to add to the group's flow. Beyond the schedule, its last day is taken to repeat."""
        until = self._announced_until
        if stop <= until or not until:
            return self._announced_kw[first:stop]
        slots, day = np.arange(first, stop), min(self._day, until)
        return self._announced_kw[np.where(slots < until, slots, until - day + (slots - until) % day)]

    def state(self) -> dict[str, Any]:
        return {
            "schedules": [vars(each) | {"steering": each.steering and each.steering.state()} for each in self.kept],
            "announced_kw": self._announced_kw,
            "announced_until": self._announced_until,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.kept = [
            Schedule(**each | {"steering": Steering(**each["steering"]) if each.get("steering") else None})
            for each in state["schedules"]
        ]
        self._announced_kw, self._announced_until = state["announced_kw"], state["announced_until"]
