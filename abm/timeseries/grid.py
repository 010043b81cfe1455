"""The slots of a run, and their place in the local calendar."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.clock import DAY_S, Span


@dataclass(frozen=True)
class TimeGrid:
    """`size` slots of `step_s` seconds from `start` (UTC). Days follow `timezone`."""

    start: pd.Timestamp
    step_s: int
    size: int
    timezone: str

    @classmethod
    def between(cls, start: str | dt.date, end: str | dt.date, step_s: int, timezone: str) -> "TimeGrid":
        """The whole slots from `start` up to `end`. Times without an offset are local."""
        first, last = (to_utc(moment, timezone) for moment in (start, end))
        return cls(first, step_s, int((last - first).total_seconds() // step_s), timezone)

    @property
    def step_h(self) -> float:
        return self.step_s / 3600

    @property
    def end(self) -> pd.Timestamp:
        return self.time(self.size)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """Each slot's start, in UTC."""
        return self.times(0, self.size)

    @property
    def local(self) -> pd.DatetimeIndex:
        return self.index.tz_convert(self.timezone)

    def time(self, slot: int) -> pd.Timestamp:
        return self.start + pd.Timedelta(seconds=slot * self.step_s)

    def times(self, first: int, stop: int) -> pd.DatetimeIndex:
        return pd.date_range(self.time(first), periods=stop - first, freq=f"{self.step_s}s", unit="ns", name="time")

    def with_history(self, slots: int) -> "TimeGrid":
        """The same grid, begun `slots` earlier."""
        return replace(self, start=self.time(-slots), size=self.size + slots)

    def slots_in(self, seconds: float) -> int:
        """The fewest slots that cover `seconds`."""
        return math.ceil(seconds / self.step_s)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The local dates that the grid touches, without a zone."""
        ends = (self.time(slot).tz_convert(self.timezone).date() for slot in (0, self.size - 1))
        return pd.date_range(*ends, freq="D", unit="ns")

    @cached_property
    def day_edges(self) -> Ints:
        """The first slot of each of `dates`, then `size`."""
        return np.append(np.ceil(self.position(self.dates)).clip(min=0), self.size).astype(np.int64)

    def position(self, wall_clock: pd.DatetimeIndex) -> Floats:
        """Where local clock times lie, in slots from the start.

        A time that a clock change repeats means its first pass. One that it skips means the end of the gap.
        """
        first_pass = np.ones(len(wall_clock), dtype=bool)
        moments = wall_clock.tz_localize(self.timezone, ambiguous=first_pass, nonexistent="shift_forward")
        return np.asarray((moments - self.start).total_seconds() / self.step_s, dtype=np.float64)

    def every(self, span: Span) -> Ints:
        """The slots that begin each `span`, counted from the start."""
        if not span.calendar:
            return np.arange(0, self.size, max(1, span.seconds // self.step_s))
        start = self.start.tz_convert(self.timezone).tz_localize(None)
        wall_clock = pd.date_range(start, periods=len(self.dates) * DAY_S // span.seconds + 1, freq=f"{span.seconds}s")
        slots = np.ceil(self.position(wall_clock[1:])).astype(np.int64)
        return np.append(0, slots[slots < self.size])

    def after(self, slots: Ints, span: Span) -> Ints:
        """The slot that lies `span` after each of `slots`, and at least the next one. It may lie beyond the grid."""
        if not span.calendar:
            return slots + max(1, self.slots_in(span.seconds))
        moments = self.start + pd.to_timedelta(slots * self.step_s, unit="s")
        wall_clock = moments.tz_convert(self.timezone).tz_localize(None) + pd.Timedelta(days=span.seconds // DAY_S)
        return np.maximum(np.ceil(self.position(wall_clock)).astype(np.int64), slots + 1)


def to_utc(moment: str | dt.date, timezone: str) -> pd.Timestamp:
    """`moment` in UTC. Without an offset, it is read on the clock of `timezone`."""
    stamp = pd.Timestamp(moment)
    if stamp.tzinfo is None:
        stamp = stamp.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    return stamp.tz_convert("UTC").as_unit("ns")
