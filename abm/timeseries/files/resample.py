"""From a track to the slots of a grid. Each slot gets the mean over its time, which conserves energy."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.files.stamps import DAY, SECOND
from abm.timeseries.files.track import Track
from abm.timeseries.grid import TimeGrid


class Slots(NamedTuple):
    """`size` slots of `step` milliseconds from `first`."""

    first: float
    step: float
    size: int

    @classmethod
    def of(cls, grid: TimeGrid) -> "Slots":
        return cls(float(round(grid.start.timestamp() * SECOND)), grid.step_s * SECOND, grid.size)

    def edge(self, slot: int) -> float:
        return self.first + slot * self.step

    def cut(self, start: Floats, end: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Spans cut at the slots' edges: each piece's span, slot, start and end."""
        first_slot = np.floor((start - self.first) / self.step).astype(np.int64)
        counts = np.ceil((end - self.first) / self.step).astype(np.int64) - first_slot
        if (counts == 1).all():
            return np.arange(len(start)), first_slot, start, end
        span = np.repeat(np.arange(len(start)), counts)
        slot = np.arange(len(span)) + (first_slot - np.cumsum(counts) + counts)[span]
        edge = self.first + slot * self.step
        return span, slot, np.maximum(start[span], edge), np.minimum(end[span], edge + self.step)


def spread(start: Floats, end: Floats, value: Floats, slots: Slots) -> tuple[Floats, Floats]:
    """Each slot's mean, with zero for the time that no span covers, and the milliseconds that are covered."""
    span, slot, first, last = slots.cut(start, end)
    length = last - first
    sums = (np.bincount(slot, weights, slots.size) for weights in (value[span] * (length / slots.step), length))
    mean, covered = (np.asarray(total, dtype=np.float64) for total in sums)
    return mean, covered


def find_gaps(known: Track, first: float, last: float) -> tuple[Floats, Floats]:
    """The starts and ends of the stretches between `first` and `last` that a track without NaN leaves open."""
    part = known.between(first, last)
    start, end = np.append(first, part.end), np.append(part.start, last)
    return start[end > start], end[end > start]


def fill_values(known: Track, start: Floats, end: Floats, rule: str, zone: str) -> Floats:
    """What `rule` puts in pieces of gaps. NaN where it has nothing to go by."""
    if rule == "zero":
        return np.zeros(len(start))
    if rule in ("previous_day", "previous_week"):
        return _from_earlier_days(known, start, end, 7 if rule == "previous_week" else 1, zone)
    if rule == "linear":
        values = np.interp((start + end) / 2, (known.start + known.end) / 2, known.value)
    else:
        values = known.value[np.maximum(np.searchsorted(known.end, start, "right") - 1, 0)]
    # Beyond the data's ends there is one neighbour only, which is good for a day.
    return np.where((start >= known.start[0] - DAY) & (end <= known.end[-1] + DAY), values, np.nan)


def local_offsets(moments: Floats, zone: str) -> Floats:
    index = pd.DatetimeIndex(moments.astype("datetime64[ms]"))
    return np.asarray((index.tz_localize("UTC").tz_convert(zone).tz_localize(None) - index).total_seconds()) * SECOND


def same_clock_time(moments: Floats, shift: Floats | float, zone: str) -> Floats:
    """The moments that lie whole days away and show the same time on the local clock."""
    return moments + shift + local_offsets(moments, zone) - local_offsets(moments + shift, zone)


def _from_earlier_days(known: Track, start: Floats, end: Floats, days: int, zone: str) -> Floats:
    """The mean at the same clock time on the nearest earlier day that has data, or else on a later one."""
    edges = np.column_stack([known.start, known.end]).ravel()
    length = known.end - known.start
    totals = [np.append(0, np.repeat(np.cumsum(amount), 2))[:-1] for amount in (known.value * length, length)]
    values = np.full(len(start), np.nan)
    for turn in (*range(-1, -63 // days - 1, -1), *range(1, 63 // days + 1)):
        if not len(todo := np.flatnonzero(np.isnan(values))):
            break
        first, size = same_clock_time(start[todo], turn * days * DAY, zone), (end - start)[todo]
        area, covered = (np.interp(first + size, edges, total) - np.interp(first, edges, total) for total in totals)
        values[todo] = np.where(covered > size - 0.5, area / size, np.nan)
    return values
