"""The slots that are solved: whole weeks, spread over the period and joined end to end."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.analysis.economics import years_in
from abm.core.arrays import Bools, Floats, Ints
from abm.timeseries.grid import TimeGrid

_WEEK_S = 7 * 24 * 3600


@dataclass(frozen=True)
class Sample:
    grid: TimeGrid
    """All the slots that the homes and the power system share."""
    slots: Ints
    """Those that are solved."""

    @classmethod
    def of(cls, grid: TimeGrid, weeks: int) -> "Sample":
        """The middle week of each of `weeks` equal stretches. Each begins at the period's first time of day."""
        week, day = grid.slots_in(_WEEK_S), grid.slots_in(_WEEK_S / 7)
        if grid.size <= weeks * week:
            return cls(grid, np.arange(grid.size))
        skipped_days = (grid.size - weeks * week) // day
        starts = np.arange(weeks) * week + np.round((np.arange(weeks) + 0.5) * skipped_days / weeks).astype(int) * day
        return cls(grid, (starts[:, None] + np.arange(week)).ravel())

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def step_h(self) -> float:
        return self.grid.step_h

    @property
    def hours(self) -> float:
        return len(self) * self.step_h

    @property
    def per_year(self) -> float:
        """What turns a total over the sample into a yearly one."""
        return 1 / years_in(self.hours)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.grid.index[self.slots]

    def yearly(self, rate: Floats) -> Floats:
        """The yearly total of a power, or of euros an hour, with a row for each slot."""
        return np.asarray(rate.sum(axis=0) * self.step_h * self.per_year)

    def means(self, values: Floats, source: TimeGrid) -> Floats:
        """Each slot's mean of a series on the grid `source`."""
        first_s = (self.grid.start - source.start).total_seconds() + self.slots * self.grid.step_s
        edges_s, running = np.arange(source.size + 1) * source.step_s, np.append(0.0, np.cumsum(values))
        before, after = (np.interp(first_s + shift_s, edges_s, running) for shift_s in (0, self.grid.step_s))
        return np.asarray((after - before) * source.step_s / self.grid.step_s)

    def within(self, first: int, last: int) -> Bools:
        """The slots that start in these hours of the local year, counted from 1."""
        local = self.times.tz_convert(self.grid.timezone)
        hour = np.asarray((local.day_of_year - 1) * 24 + local.hour + 1)
        return (hour >= first) & (hour <= last) if first <= last else (hour >= first) | (hour <= last)
