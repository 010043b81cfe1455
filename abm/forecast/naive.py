"""The seasonal-naive forecast: the same time on the local clock, on the last day that is known."""

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid


class Naive:
    """Where yesterday is unknown it takes the day before, then the latest value, then zero."""

    def __init__(self, values: Floats, grid: TimeGrid, history: int) -> None:
        self._values = values
        self._yesterday = _yesterday(grid)
        self._shortest_day = int((np.arange(grid.size) - self._yesterday).min())
        self._reach = grid.slots_in(2 * DAY_S)
        holes = np.flatnonzero(np.isnan(values[:history]).any(axis=1))
        self._complete_from = int(holes[-1]) + 1 if holes.size else 0

    def predict(self, now: int, stop: int) -> Floats:
        if now <= 0 or now == stop:
            return np.zeros((stop - now, self._values.shape[1]))
        source = self._sources(now, stop)
        if now - self._reach >= self._complete_from:
            return self._values[source]
        result = self._known(source)
        earlier = np.where(source < 0, -1, self._yesterday[source.clip(min=0)])
        result = np.where(np.isnan(result), self._known(earlier), result)
        return np.where(np.isnan(result), self._latest(now), result)

    def is_starting(self, now: int) -> bool:
        """Whether some of the last day is unknown."""
        if now - self._reach >= self._complete_from:
            return False
        return now <= 0 or self._yesterday[now] < 0 or bool(np.isnan(self._values[self._yesterday[now] : now]).any())

    def _sources(self, now: int, stop: int) -> Ints:
        source = self._yesterday[now:stop]
        if stop - now > self._shortest_day:
            source = source.copy()
            while (ahead := source >= now).any():
                source[ahead] = self._yesterday[source[ahead]]
        return source

    def _known(self, source: Ints) -> Floats:
        return np.where(source[:, None] < 0, np.nan, self._values[source.clip(min=0)])

    def _latest(self, now: int) -> Floats:
        recent = self._values[max(now - self._reach, 0) : now][::-1]
        return np.nan_to_num(recent[np.isnan(recent).argmin(axis=0), np.arange(recent.shape[1])])


def _yesterday(grid: TimeGrid) -> Ints:
    """For each slot, the one that held the same clock time a day before. It is negative before the grid."""
    wall_clock = grid.local.tz_localize(None) - pd.Timedelta(days=1)
    return np.minimum(np.floor(grid.position(wall_clock)).astype(np.int64), np.arange(grid.size) - 1)
