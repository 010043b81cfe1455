"""When a group re-plans, and how far each plan reaches."""

from collections.abc import Sequence

import numpy as np

from abm.assets.device import Device
from abm.core.arrays import Ints
from abm.scenario.households import Control
from abm.timeseries.clock import DAY_S, Span, parse_duration
from abm.timeseries.grid import TimeGrid

_A_DAY = Span(DAY_S, calendar=True)


class Timetable:
    """Homes that plan daily (`replan: 1d`) also plan from each of the slots in `news`, which follow new prices.

    These plans are regular: their times are known in advance. Others follow a surprise, such as a car's arrival. No
    plan's horizon may depend on when the next surprise comes.
    """

    def __init__(
        self,
        grid: TimeGrid,
        control: Control,
        devices: Sequence[Device],
        news: Ints | None = None,
        beyond_s: float = DAY_S / 2,
    ) -> None:
        """By default a plan reaches `beyond_s` past the next re-plan."""
        self.size = grid.size
        self.starts = grid.every(parse_duration(control.replan))
        """The first slot of each plan."""
        self._nexts = np.append(self.starts[1:], grid.size)
        if control.horizon:
            self._stops = np.maximum(grid.after(self.starts, parse_duration(control.horizon)), self._nexts)
        else:
            a_day = grid.after(self.starts, _A_DAY)
            self._stops = np.maximum(a_day, self._nexts + grid.slots_in(beyond_s))
        is_daily = parse_duration(control.replan) == _A_DAY
        if news is not None and news.size and is_daily:
            self._add(grid, control, np.setdiff1d(news[news < grid.size], self.starts))
        self._grid, self._control, self._devices = grid, control, devices
        self._regular = self.starts
        self._made_at: Ints | None = None

    def add_surprises(self, gates: Ints, further: Sequence[Ints] = ()) -> None:
        """Plan anew after the devices' surprises and `further` ones. `gates` says when each slot is planned."""
        surprises = np.concatenate([np.zeros(0, np.int64), *further, *(device.surprises() for device in self._devices)])
        starts = gates.searchsorted(surprises)
        self.starts = np.union1d(self._regular, starts[starts < self.size])
        regular = self._regular.searchsorted(self.starts, side="right") - 1
        self._nexts, self._stops, self._made_at = self._nexts[regular], self._stops[regular], gates[self.starts]
        if self._control.horizon:
            self._stops = np.maximum(self._stops, self._grid.after(self.starts, parse_duration(self._control.horizon)))

    def _add(self, grid: TimeGrid, control: Control, starts: Ints) -> None:
        """Further plans. By default they reach to the end of the next day, whose prices have just come out."""
        stops = grid.after(starts, parse_duration(control.horizon) if control.horizon else _A_DAY)
        if not control.horizon:
            stops = grid.day_edges[grid.day_edges.searchsorted(stops.clip(max=grid.size))]
        places = self.starts.searchsorted(starts)
        self._stops = np.insert(self._stops, places, np.maximum(stops, self._stops[places - 1]))
        self.starts = np.insert(self.starts, places, starts)
        self._nexts = np.append(self.starts[1:], grid.size)

    def _plan(self, slot: int) -> int:
        return int(self.starts.searchsorted(slot, side="right")) - 1

    def is_due(self, slot: int) -> bool:
        return bool(self.starts[self._plan(slot)] == slot)

    def is_regular(self, slot: int) -> bool:
        """Whether the plan that covers `slot` was due without a surprise."""
        return len(self.starts) == len(self._regular) or self.starts[self._plan(slot)] in self._regular

    def next_start(self, slot: int) -> int:
        """The first slot of the regular plan after the one that covers `slot`."""
        return int(self._nexts[self._plan(slot)])

    def stop(self, slot: int) -> int:
        """The end of the horizon of the plan that covers `slot`."""
        made_at = None if self._made_at is None else int(self._made_at[self._plan(slot)])
        stretching = () if self._control.horizon else self._devices
        windows = (device.as_known(made_at).horizon_for(self.next_start(slot)) for device in stretching)
        return min(max([int(self._stops[self._plan(slot)]), *windows]), self.size)
