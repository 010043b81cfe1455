"""What the last days say about a series beyond its hourly means."""

import numpy as np

from abm.core.arrays import Bools, Floats

SHAPE_DAYS = 14
DARK_DAYS = 3


def fill_holes(series: Floats, season: int) -> Floats:
    """One column from its first known value on, with each hole filled by the mean for its time of day."""
    holes = np.isnan(series)
    if not holes.any():
        return series
    phase = np.arange(series.size) % season
    seen = np.bincount(phase[~holes], minlength=season)
    sums = np.bincount(phase[~holes], series[~holes], minlength=season)
    usual = np.where(seen > 0, sums / seen.clip(min=1), series[~holes].mean())
    return np.where(holes, usual[phase], series)[holes.argmin() :]


def dark_slots(days: Floats, floor: float) -> Bools:
    """The slots of the day (slots, columns) that never rose above `floor` in `days` (days, slots, columns)."""
    return np.fmax.reduce(days, axis=0) <= floor


def within_hours(days: Floats) -> tuple[Floats, Floats]:
    """The shape and the trust of one column, from its `days` (days, hours, slots of an hour).

    The shape is each slot's usual departure from its hour's mean. `trust[n]` is how much of a surprise in an hour's
    first `n` slots holds for the whole hour: one for a price held all hour, and n over the hour's slots for pure noise.
    """
    width = days.shape[2]
    seen = np.isfinite(days).sum(axis=0)
    usual = np.nansum(days, axis=0) / seen.clip(min=1)
    shape = usual - usual.mean(axis=1, keepdims=True)
    shape[seen.min(axis=1) == 0] = 0
    so_far = (days - usual).reshape(-1, width).cumsum(axis=1) / np.arange(1, width + 1)
    before, so_far = so_far[:-1, -1:], so_far[1:]
    known = np.isfinite(before[:, 0] + so_far[:, -1])
    before, so_far = before[known], so_far[known]
    surprise = so_far - before * _slope(before, so_far[:, -1:])
    return shape.ravel(), np.append(0, _slope(surprise[:, :-1], surprise[:, -1:]).clip(0, 1.5))


def _slope(x: Floats, y: Floats) -> Floats:
    spread = (x * x).sum(axis=0)
    return (x * y).sum(axis=0) / np.where(spread > 0, spread, 1)
