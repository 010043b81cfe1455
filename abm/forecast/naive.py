"""The seasonal-naive forecast: the same time on the local clock, on the last day that is known."""

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

_CALENDAR_ROWS = 2048  # The calendar is worked out this far ahead, so its memory does not grow with the period.


class Naive:
    """Where yesterday is unknown it takes the day before, then the latest value, then zero."""

    def __init__(self, values: Floats, grid: TimeGrid, history: int) -> None:
        self._values = values
        self._grid = grid
        self._reach = grid.slots_in(2 * DAY_S)
        holes = np.flatnonzero(np.isnan(values[:history]).any(axis=1))
        self._complete_from = int(holes[-1]) + 1 if holes.size else 0
        self._first = self._shortest_day = 0
        self._yesterday: Ints = np.empty(0, dtype=np.int64)

    def predict(self, now: int, stop: int) -> Floats:
        if now <= 0:
            return np.zeros((stop - now, self._values.shape[1]))
        source = self._sources(now, stop)
        if now - self._reach >= self._complete_from:
            return self._values.take(source, axis=0)
        result = self._known(source)
        result = np.where(np.isnan(result), self._known(self._yesterday[source - self._first]), result)
        return np.where(np.isnan(result), self._latest(now), result)

    def is_starting(self, now: int) -> bool:
        """Whether some of the last day is unknown."""
        if now - self._reach >= self._complete_from:
            return False
        first = int(self._sources(now, now + 1)[0])
        return first < 0 or bool(np.isnan(self._values[first:now]).any())

    def _sources(self, now: int, stop: int) -> Ints:
        """For each row, the last one before `now` with its clock time."""
        if now - self._reach < self._first or stop > self._first + len(self._yesterday):
            self._read_calendar(now - self._reach, stop + _CALENDAR_ROWS)
        source = self._yesterday[now - self._first : stop - self._first]
        if stop - now > self._shortest_day:
            source = source.copy()
            while np.count_nonzero(ahead := source >= now):
                source[ahead] = self._yesterday[source[ahead] - self._first]
        return source

    def _read_calendar(self, first: int, stop: int) -> None:
        """Note, for each of these rows, the one that held its clock time a day before."""
        own = np.arange(first, stop)
        wall_clock = self._grid.times(first, stop).tz_convert(self._grid.timezone).tz_localize(None)
        earlier = np.floor(self._grid.position(wall_clock - pd.Timedelta(days=1))).astype(np.int64)
        self._first, self._yesterday = first, np.minimum(earlier, own - 1)
        self._shortest_day = int((own - self._yesterday).min())

    def _known(self, source: Ints) -> Floats:
        return np.where(source[:, None] < 0, np.nan, self._values[source.clip(min=0)])

    def _latest(self, now: int) -> Floats:
        recent = self._values[max(now - self._reach, 0) : now][::-1]
        return np.nan_to_num(recent[np.isnan(recent).argmin(axis=0), np.arange(recent.shape[1])])
