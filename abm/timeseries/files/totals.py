"""Rows that sum up other rows, such as a day's total among its slots."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.stamps import DAY, HOUR, MINUTE
from abm.timeseries.files.track import Rows


def without_totals(rows: Rows, wall: Floats, is_open: bool, place: Callable[[int], str], warnings: list[str]) -> Rows:
    """`wall` has the rows' times on the file's clock. If `is_open`, nothing has said that they are starts or ends."""
    if len(wall) < 4:
        return rows
    is_ranged = np.isfinite(rows.length).all()
    totals, agree = _covering(rows) if is_ranged and np.ptp(rows.length) else (rows.origin[:0], np.ones(0, dtype=bool))
    if not len(totals) and len(suspects := _without_room(rows.value, wall)):
        starts, ends = (_sum_up(suspects, rows.value, wall, marks_end, "D") for marks_end in (False, True))
        if is_open and not is_ranged and ends.sum() > starts.sum():
            raise InputError(
                f"{place(rows.origin[suspects[ends][0]])} holds the total of a day, if times mark the ends of their "
                "slots. Confirm that with `stamps: end`, or remove such rows."
            )
        longer = [_sum_up(suspects, rows.value, wall, end, period) for end in (False, True) for period in "MY"]
        totals = suspects[np.any([starts, ends, *longer], axis=0)]
    if not len(totals):
        return rows
    warnings.append(f"{place(rows.origin[totals[0]])}: {len(totals):,} row(s) sum up other rows, and are left out.")
    if not agree.all():
        warnings.append(
            f"{place(rows.origin[totals[agree.argmin()]])}: {np.sum(~agree):,} total(s) differ from the sum of their "
            "slots. The slots are used."
        )
    return rows.take(np.delete(np.arange(len(wall)), totals))


def _covering(rows: Rows) -> tuple[Ints, Bools]:
    """The ranges that are totals of the slots within them, and whether each is their sum or their mean."""
    lengths, uses = np.unique(rows.length, return_counts=True)
    step = lengths[uses.argmax()]
    is_slot = (rows.length == step) | (rows.length == step + HOUR)  # The clock may change within one.
    slots, long = np.flatnonzero(is_slot), np.flatnonzero(~is_slot & (rows.length > step))
    times, firsts = np.unique(rows.time[slots], return_index=True)
    running = np.append(0.0, np.nancumsum(rows.value[slots[firsts]]))
    first, stop = (np.searchsorted(times, edge) for edge in (rows.time[long], rows.time[long] + rows.length[long]))
    sums, stated = running[stop] - running[first], rows.value[long]
    agree = np.isclose(stated, sums, rtol=0.01) | np.isclose(stated * (stop - first), sums, rtol=0.01)
    is_tiled = ((stop - first) * step == rows.length[long]) & (stop - first > 2)
    # Charging sessions overlap too, but they do not keep to one step.
    is_day = (rows.length[long] >= DAY - HOUR) & (stop - first > 2) & (len(slots) > 2 * len(long))
    found = (is_tiled & agree) | (is_day & (np.diff(times) % step == 0).all())
    return long[found], (agree | np.isnan(rows.value[long]))[found]


def _without_room(value: Floats, wall: Floats) -> Ints:
    """The rows at midnight that are no slots: the larger of two, one at 23:59, or a first or last one above all."""
    near = np.flatnonzero(np.isfinite(value) & ((wall + MINUTE).astype(np.int64) % int(DAY) <= MINUTE))
    if not len(near) or not MINUTE < np.median(np.abs(np.diff(wall[:200]))) < DAY / 2:
        return near[:0]
    near = near[np.lexsort((np.abs(value[near]), wall[near]))]
    is_twin = np.diff(wall[near], prepend=-np.inf) == 0
    is_above = value[near] > np.fmax.reduce(np.delete(value, near), initial=0)
    is_end = (wall[near] == wall.min()) | (wall[near] == wall.max())
    return np.sort(near[is_twin | (wall[near] % DAY > 0) | (is_end & is_above)])


def _sum_up(suspects: Ints, value: Floats, wall: Floats, marks_end: bool, period: str) -> Bools:
    """Which `suspects` are the total of the day, month or year (D, M or Y) before or after them."""
    moments = np.delete(wall, suspects) - marks_end, wall[suspects], wall[suspects] - 1
    own, after, before = (each.astype("datetime64[ms]").astype(f"datetime64[{period}]").astype(int) for each in moments)
    sums = pd.Series(np.delete(value, suspects)).groupby(own).sum(min_count=4)
    first, second = (np.isclose(value[suspects], sums.reindex(each), rtol=0.002) for each in (after, before))
    return np.asarray(first | second)
