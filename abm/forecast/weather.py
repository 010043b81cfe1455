"""What SARIMA cannot know of the weather: that clouds scale the sun's path, and that a spell outlasts a day.

A seasonal model alone returns to the mean of its training days within hours, and that mean trails the season.
"""

from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.core.compiling import compiled
from abm.forecast.method import Method, rows
from abm.forecast.profile import DARK_DAYS, dark_slots

CLEAR_DAYS = 14
_HALF_LIFE_H = 4.0  # Of the recent clearness, which stands in at night.
_TWILIGHT = 0.1  # At this share of the day's clear-sky peak, a slot counts as much as the recent clearness.

LEANING = {"pv": (0.3, 12.0), "temperature": (0.5, 24.0)}
"""The naive forecast's full weight, and the lead in hours at which it is reached."""


def clearness(pv: Floats, per_day: int) -> Floats:
    """PV as a share of a clear sky's, from 0 to 1. Each row depends on that row and earlier ones alone."""
    result: Any = np.empty(pv.shape, dtype=np.float32, order="F")  # Half the memory, for a thousand roofs.
    memory = 0.5 ** (24 / per_day / _HALF_LIFE_H)
    for column in range(pv.shape[1]):
        _clearness(np.array(pv[:, column], dtype=np.float64), per_day, memory, result[:, column])
    return result


@compiled()
def _clearness(pv: Floats, per_day: int, memory: float, result: Floats) -> None:
    made = possible = peak = 0.0
    clear = np.zeros(len(pv))
    for row in range(len(pv)):
        for earlier in range(row, max(row - CLEAR_DAYS * per_day, -1), -per_day):
            if pv[earlier] > clear[row]:
                clear[row] = pv[earlier]
        if clear[row] >= peak:
            peak = clear[row]
        elif row >= per_day and clear[row - per_day] == peak:
            peak = clear[row - per_day + 1 : row + 1].max()
        if np.isnan(pv[row]):
            result[row] = np.nan
            continue
        value = max(pv[row], 0.0)
        made, possible = memory * made + value, memory * possible + clear[row]
        recent = made / possible if possible > 1e-100 else 1.0
        result[row] = (value + _TWILIGHT * peak * recent) / (clear[row] + _TWILIGHT * peak) if peak else recent


class UnderClearSky:
    """A forecast of `clearness`, times the clear sky: the most that each time of day gave on the last days."""

    def __init__(self, shares: Method, pv: Floats, history: int, per_day: int) -> None:
        self._shares, self._pv, self._history, self._per_day = shares, pv, history, per_day
        self._edge: int | None = None
        self._clear = pv[:0]

    def predict(self, now: int, stop: int) -> Floats:
        slot = (now - self._history) % self._per_day
        if (edge := now - slot) != self._edge:
            days = rows(self._pv, edge - CLEAR_DAYS * self._per_day, edge).reshape(CLEAR_DAYS, self._per_day, -1)
            self._edge, self._clear = edge, np.where(dark_slots(days[-DARK_DAYS:], 0), 0, np.fmax.reduce(days))
        while len(self._clear) < slot + stop - now:
            self._clear = np.concatenate([self._clear, self._clear])
        return np.minimum(self._shares.predict(now, stop), 1) * self._clear[slot : slot + stop - now]


class Leaning:
    """The mean of a forecast and the naive one, whose weight rises evenly with the lead."""

    def __init__(self, own: Method, naive: Method, step_h: float, weight: float, lead_h: float) -> None:
        self._own, self._naive = own, naive
        self._rise, self._weight = weight * step_h / lead_h, weight
        self._weights = np.empty((0, 1))

    def predict(self, now: int, stop: int) -> Floats:
        if len(self._weights) < stop - now:
            self._weights = np.minimum(self._rise * np.arange(1, stop - now + 1), self._weight)[:, None]
        own = self._own.predict(now, stop)
        return own + self._weights[: stop - now] * (self._naive.predict(now, stop) - own)
