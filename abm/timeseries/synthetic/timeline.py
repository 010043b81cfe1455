"""The quarter-hours of absolute time on which series are made, and their means over a grid's slots."""

import datetime as dt
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

QUARTER_S = 900
YEAR_D = 365.2425


class Timeline:
    """The whole UTC hours that cover a grid. Times are seconds since 1970."""

    def __init__(self, grid: TimeGrid) -> None:
        self.grid = grid
        self.start_s = round(grid.start.timestamp())
        self.end_s = self.start_s + grid.size * grid.step_s
        self.quarters: Ints = np.arange(4 * (self.start_s // 3600), 4 * (self.end_s // 3600 + 1))
        self.times_s: Floats = (self.quarters + 0.5) * QUARTER_S
        self.on_quarters = self.start_s % QUARTER_S == 0 and grid.step_s % QUARTER_S == 0

    @cached_property
    def edges(self) -> tuple[Ints, Floats]:
        """For each edge between slots, its place in `quarters`, and the part of that quarter that lies before it."""
        place, rest_s = np.divmod(self.start_s + np.arange(self.grid.size + 1) * self.grid.step_s, QUARTER_S)
        return place - self.quarters[0], rest_s / QUARTER_S

    def slot_means(self, values: Floats, elapsed: Floats | None = None) -> Floats:
        """Each slot's mean of quarter-hourly `values`.

        They are held within a quarter, unless `elapsed` gives the share of its sum that comes before each edge.
        """
        place, evenly = self.edges
        if self.on_quarters:
            count = self.grid.step_s // QUARTER_S
            return np.asarray(sum(values[place[0] + k : place[-1] : count] for k in range(count)) / count)
        # No running total, whose rounding would depend on where the grid starts.
        crossed = np.flatnonzero(np.diff(place))
        sums = np.zeros(self.grid.size)
        sums[crossed] = np.add.reduceat(values[: place[-1]], place[crossed])
        sums += np.diff(values[place] * (evenly if elapsed is None else elapsed))
        return sums * (QUARTER_S / self.grid.step_s)

    @cached_property
    def clock_s(self) -> Floats:
        """What the local clock shows in the middle of each quarter."""
        moments = pd.DatetimeIndex(self.times_s.astype("datetime64[s]"), tz="UTC")
        return moments.tz_convert(self.grid.timezone).tz_localize(None).to_numpy().astype(np.int64).astype(np.float64)

    @cached_property
    def days(self) -> Ints:
        """The local dates, in days since 1970, on which something that reaches the grid can begin."""
        return np.arange(self.start_s // DAY_S - 2, self.end_s // DAY_S + 4)

    @cached_property
    def noons_s(self) -> Floats:
        """When the local clock shows 12:00 on each of `days`."""
        first = dt.datetime(1970, 1, 1, 12, tzinfo=ZoneInfo(self.grid.timezone))
        return np.array([(first + dt.timedelta(days=day)).timestamp() for day in self.days.tolist()])


def weekday(days: Ints) -> Ints:
    """0 for Monday to 6 for Sunday, of days since 1970."""
    return (days + 3) % 7


def hourly(values: Floats) -> Floats:
    """Quarter-hourly `values` with each hour's replaced by their mean."""
    return np.repeat(values.reshape(-1, 4).mean(axis=1), 4)
