"""Data of one year laid on another."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from abm.core.arrays import Ints
from abm.timeseries.files.resample import local_offsets, same_clock_time
from abm.timeseries.files.stamps import DAY, MINUTE
from abm.timeseries.files.track import Track

_YEAR_DAYS = 365.2425


def lay_on(track: Track, years: int, first: float, last: float, zone: str, follows_clock: bool) -> Track:
    """The track moved `years` on, by whole weeks so that weekdays stay, between `first` and `last`.

    Habits and prices follow the local clock. The weather does not, and keeps its time in UTC.
    """
    known = track.known()
    quarter = 15 * MINUTE
    edges = np.arange(first // quarter * quarter, last + quarter, quarter)
    moments = edges[:-1]
    days, day_of = np.unique((moments + local_offsets(moments, zone)) // DAY, return_inverse=True)
    span = np.array([known.start[0], known.end[-1]])
    back = _days_back(days.astype(np.int64), years, *(span + local_offsets(span, zone)))
    shift = (-DAY * back[day_of]).astype(np.float64)
    if follows_clock:
        shift = same_clock_time(moments, shift, zone) - moments
    changes = [0, *(np.flatnonzero(np.diff(shift)) + 1), len(shift)]
    pieces = [
        (known.between(edges[begin] + shift[begin], edges[stop] + shift[begin]), shift[begin])
        for begin, stop in pairwise(changes)
    ]
    return replace(
        track,
        start=np.concatenate([piece.start - moved for piece, moved in pieces]),
        end=np.concatenate([piece.end - moved for piece, moved in pieces]),
        value=np.concatenate([piece.value for piece, _ in pieces]),
        origin=np.concatenate([piece.origin for piece, _ in pieces]),
    )


def _days_back(days: Ints, years: int, first: float, last: float) -> Ints:
    """For each local day, how many days earlier its data lies, in data that runs from `first` to `last`.

    The same weekday nearest to the same date is best. Where that falls just off the data's end, the week beside it
    serves. Where the date is not in the data at all, the years beside it are tried.
    """
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    back = np.full(len(days), 7 * round(years * _YEAR_DAYS / 7))
    settled = np.zeros(len(days), dtype=bool)
    for extra in sorted(range(-1, (len(days) + 730) // 365), key=abs):
        exact = np.asarray((dates - (dates - pd.DateOffset(years=years + extra))).days)
        has_date = ((days - exact + 1) * DAY > first) & ((days - exact) * DAY < last)
        nearest = 7 * round((years + extra) * _YEAR_DAYS / 7)
        for option in (nearest, nearest - 7, nearest + 7):
            fits = ((days - option) * DAY >= first) & ((days - option + 1) * DAY <= last)
            take = fits & ~settled & (has_date | (option == nearest))
            back[take] = option
            settled |= take
    return back
