"""When a group re-plans, and how far each plan reaches."""

from collections.abc import Sequence

import numpy as np

from abm.assets.device import Device
from abm.scenario.households import Control
from abm.timeseries.clock import DAY_S, Span, parse_duration
from abm.timeseries.grid import TimeGrid


class Timetable:
    def __init__(self, grid: TimeGrid, control: Control, devices: Sequence[Device]) -> None:
        self.size = grid.size
        self.starts = grid.every(parse_duration(control.replan))
        """The first slot of each plan."""
        self._nexts = np.append(self.starts[1:], grid.size)
        if control.horizon:
            self._stops = np.maximum(grid.after(self.starts, parse_duration(control.horizon)), self._nexts)
        else:
            a_day = grid.after(self.starts, Span(DAY_S, calendar=True))
            self._stops = np.maximum(a_day, self._nexts + grid.slots_in(DAY_S / 2))
        self._stretching = () if control.horizon else devices

    def _plan(self, slot: int) -> int:
        return int(self.starts.searchsorted(slot, side="right")) - 1

    def is_due(self, slot: int) -> bool:
        return bool(self.starts[self._plan(slot)] == slot)

    def next_start(self, slot: int) -> int:
        """The first slot of the plan after the one that covers `slot`."""
        return int(self._nexts[self._plan(slot)])

    def stop(self, slot: int) -> int:
        """The end of the horizon of the plan that covers `slot`."""
        windows = (device.horizon_for(self.next_start(slot)) for device in self._stretching)
        return min(max([int(self._stops[self._plan(slot)]), *windows]), self.size)
