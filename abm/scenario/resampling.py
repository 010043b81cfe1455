"""The `resample` section: a block bootstrap of measured series, and drawing homes from a file's columns."""

from collections import Counter
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import field_validator

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.core.spec import Spec
from abm.core.streams import derive_seed, stream
from abm.scenario.moment import Moment
from abm.timeseries.clock import DAY_S, Duration, parse_duration
from abm.timeseries.grid import TimeGrid, to_utc

_YEAR_D = 365.2425


class Resample(Spec):
    """How measured data varies with the seed."""

    block: Duration | None = None
    """Rebuilds the period from blocks of this many days, such as `7d`. All measured series get the same blocks."""
    season: Duration = "28d"
    """How far a block's date may be from the date that it replaces, whatever the year."""
    start: Moment | None = None
    """The start of the data that blocks are drawn from. By default, the period's."""
    end: Moment | None = None
    """The end of the data that blocks are drawn from, exclusive. By default, the period's."""
    homes: Literal["with_replacement", "without_replacement"] | None = None
    """Draws each group's `count` homes from all columns of its `load` file, in place of the first ones."""

    @field_validator("block", "season")
    @classmethod
    def _whole_days(cls, text: str | None) -> str | None:
        if text is not None and parse_duration(text).seconds % DAY_S:
            raise InputError(f"'{text}' is not a whole number of days. Write it like 1d or 2w.")
        return text

    def pool(self, period: TimeGrid) -> tuple[int, int]:
        """The first slot and the end of the data to draw from, counted from the period's start."""
        start, end = (
            default if moment is None else (to_utc(moment, period.timezone) - period.start).total_seconds()
            for moment, default in ((self.start, 0), (self.end, period.size * period.step_s))
        )
        return period.slots_in(start), int(end // period.step_s)


class Bootstrap:
    """For each slot of a run, the slot of the data that stands in for it.

    A block moves by whole weeks of the local clock, so it keeps its weekdays and its times of day. History stays put.
    """

    def __init__(self, spec: Resample, period: TimeGrid, history: int, seed: int) -> None:
        first, end = spec.pool(period)
        begin = min(first, -history)
        self.grid = TimeGrid(period.time(begin), period.step_s, end - begin, period.timezone)
        """The grid to read the data on."""
        self.history = first - begin
        """The number of its slots that lie before the data to draw from, and may be missing."""
        self.varies = False
        rows = [np.arange(-history, 0) - begin]
        clock, block_d = period.local.tz_localize(None), parse_duration(spec.block or "1d").seconds // DAY_S
        edges = np.unique(np.append(period.day_edges[::block_d], period.size))
        for number, (low, high) in enumerate(pairwise(edges)):
            shifts_d = self._shifts_d(clock[low], clock[high - 1], parse_duration(spec.season).seconds // DAY_S)
            self.varies |= len(shifts_d) > 1
            shift_d = shifts_d[stream(seed, "block", number).integers(len(shifts_d))]
            moved = self.grid.position(clock[low:high] + pd.Timedelta(days=shift_d)).astype(np.int64)
            own = np.arange(low, high) - begin  # Which tells the two passes of a repeated hour apart.
            rows.append((moved if shift_d else own).clip(self.history, self.grid.size - 1))
        self.rows: Ints = np.concatenate(rows)

    def _shifts_d(self, first: pd.Timestamp, last: pd.Timestamp, season_d: int) -> list[int]:
        ends = (self.grid.time(slot).tz_convert(self.grid.timezone) for slot in (self.history, self.grid.size - 1))
        earliest, latest = (moment.tz_localize(None) for moment in ends)
        weeks = range(-((first - earliest).days // 7), (latest - last).days // 7 + 1)
        shifts_d = [7 * w for w in weeks if round(abs(7 * w - _YEAR_D * round(7 * w / _YEAR_D))) <= season_d]
        if not shifts_d:
            raise InputError(
                f"the data from {earliest:%Y-%m-%d} to {latest:%Y-%m-%d} has no block in the season of "
                f"{first:%Y-%m-%d}. Widen `season`, shorten `block`, or move `start` and `end`."
            )
        return shifts_d

    def apply(self, values: Floats) -> Floats:
        drawn = values[np.minimum(self.rows, len(values) - 1)]
        drawn[self.rows >= len(values)] = np.nan  # History that lies after the data's end.
        return drawn


def draw_homes(columns: list[str], count: int, replace: bool, seed: int, group: str) -> tuple[list[int], list[str]]:
    """The columns that are drawn, and the names of their homes. A higher `count` keeps those of a lower one."""
    if replace:
        picks = [derive_seed(seed, "home", group, number) % len(columns) for number in range(count)]
    else:
        picks = sorted(range(len(columns)), key=lambda pick: derive_seed(seed, "home", group, columns[pick]))[:count]
    names, seen = [], Counter[int]()
    for pick in (picks := sorted(picks)):
        seen[pick] += 1
        names.append(columns[pick] if seen[pick] == 1 else f"{columns[pick]} ({seen[pick]})")
    return picks, names
