"""A series as spans of time, each with a mean value: what every kind of row becomes before resampling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.files.stamps import HOUR, SECOND

_ROUND_STEPS = SECOND * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600])
_LASTING_ROWS = 12


class Rows(NamedTuple):
    """`origin` numbers the rows of all files in one sequence. `length` is NaN where the file does not state it."""

    time: Floats
    length: Floats
    value: Floats
    origin: Ints

    def take(self, rows: Ints) -> "Rows":
        return Rows(self.time[rows], self.length[rows], self.value[rows], self.origin[rows])


@dataclass(frozen=True)
class Track:
    """Sorted spans in UTC milliseconds that do not overlap. A value of NaN is missing."""

    start: Floats
    end: Floats
    value: Floats
    origin: Ints
    """Each span's row, which `place` turns into a file and a line."""
    place: Callable[[int], str]
    steps: tuple[float, ...]
    """The steps that the file keeps to, in order of appearance. Empty if its times are irregular."""

    def take(self, spans: Ints | slice) -> "Track":
        return replace(
            self, start=self.start[spans], end=self.end[spans], value=self.value[spans], origin=self.origin[spans]
        )

    def known(self) -> "Track":
        missing = np.isnan(self.value)
        return self.take(np.flatnonzero(~missing)) if missing.any() else self

    def between(self, first: float, last: float) -> "Track":
        """The spans that reach into a stretch of time, cut to it."""
        part = self.take(slice(np.searchsorted(self.end, first, "right"), np.searchsorted(self.start, last)))
        return replace(part, start=np.maximum(part.start, first), end=np.minimum(part.end, last))

    @property
    def own_step(self) -> float:
        """The finest regular step, or else a round step near the spacing that covers most of the time."""
        if self.steps:
            return min(self.steps)
        lengths = np.sort(self.end - self.start)
        return round_step(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])


def round_step(length: float) -> float:
    return float(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / length)).argmin()])


def time_text(moment: float) -> str:
    stamp = pd.Timestamp(moment, unit="ms")
    return f"{stamp:%Y-%m-%d %H:%M}" + (f":{stamp:%S}" if stamp.second else "") + " UTC"


def step_text(length: float) -> str:
    seconds = round(length / SECOND)
    size, unit = next(pair for pair in ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size}{unit}" if seconds and length % SECOND == 0 else f"{length / SECOND:g}s"


def without_jitter(times: Floats) -> Floats:
    """Times that are all within a few seconds of a round step, moved onto it."""
    apart = np.diff(times)
    if not len(apart) or (apart == apart[0]).all():
        return times
    step = round_step(np.median(apart))
    snapped = np.round(times / step) * step
    is_near = np.abs(snapped - times).max() <= min(0.1 * step, 30 * SECOND)
    return snapped if is_near and (np.diff(snapped) > 0).all() else times


def slot_lengths(times: Floats) -> tuple[Floats, tuple[float, ...]]:
    """How long each row lasts from its time on, and the steps that the rows keep to.

    A longer distance between rows is a gap, unless it recurs for long enough to be a step of its own.
    """
    apart = np.diff(times)
    if (apart == apart[0]).all():
        return np.full(len(times), apart[0]), (float(apart[0]),)
    firsts = np.flatnonzero(np.diff(apart, prepend=0))
    sizes, counts = apart[firsts], np.diff(firsts, append=len(apart))
    distinct, frequency = np.unique(apart, return_counts=True)
    usual = distinct[frequency.argmax()]
    is_step = (sizes == usual) | ((counts >= 3) & (sizes < usual)) | (counts >= _LASTING_ROWS)
    is_step[[0, -1]] |= (counts[[0, -1]] >= 2) & (sizes[[0, -1]] <= HOUR) & (len(firsts) == 2)
    latest = np.maximum.accumulate(np.where(is_step, np.arange(len(sizes)), is_step.argmax()))
    step = np.repeat(sizes[latest], counts)
    is_likely = frequency.max() > 1 or usual == round_step(usual)
    if is_likely and (np.mean(apart % step == 0) >= 0.8 or (apart % usual == 0).all()):
        steps = tuple(dict.fromkeys(sizes[is_step].tolist()))
        # A day that a clock change makes longer is no gap.
        return np.append(np.where(apart < 1.5 * step, apart, step), step[-1]), steps
    typical = np.median(apart)
    is_steady = np.mean(np.abs(apart - typical) <= 0.15 * typical) >= 0.8
    longest = 1.5 * typical if is_steady else max(HOUR, 3 * typical)
    return np.append(np.where(apart <= longest, apart, typical), typical).round(), ()
