"""Forecasts of prices that follow another price: imbalance follows the market, and intra-day follows day-ahead.

The gap between the two is modelled as a straight line in the leading price, plus a profile by time of day, plus a
fading echo of the latest surprise. Each part is shrunk towards zero unless the past shows it clearly.
"""

from typing import NamedTuple

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

TRAINING_DAYS = 28
_FEWEST_SLOTS = 12
_DUST = 1e-9


class _Fit(NamedTuple):
    """A model of the gaps, which are the followers less the leading price. The last axis is that of the followers."""

    by_time: Floats
    """The gap at a leading price of zero, for each slot of the day."""
    slope: Floats
    """What each EUR/kWh of the leading price adds to it."""
    echo: Floats
    """The part of a surprise that is left 1, 2, ... slots later. The last row is zero."""
    error: Floats
    """The standard error of the fitted gap."""


class SpreadModel:
    """Forecasts the columns of `prices` from the `leading` price and from their own past.

    Both have `history` rows before the grid, with NaN where there is no data. A slot's `prices` are known `delay`
    slots after its end. The model is fitted once a day and depends on the data alone, so checkpoints need not keep it.
    """

    def __init__(self, prices: Floats, leading: Floats, grid: TimeGrid, history: int, delay: int = 0) -> None:
        self._gaps, self._leading = prices - leading[:, None], leading
        self._history, self._delay, self._day = history, delay, grid.slots_in(DAY_S)
        local = grid.with_history(history).local
        self._time: Ints = np.asarray(local.hour * 3600 + local.minute * 60 + local.second) // grid.step_s
        self._latest: tuple[int, _Fit | None] | None = None

    def predict(self, now: int, first: int, leading: Floats) -> tuple[Floats, Floats] | None:
        """The prices from slot `first` on, as expected at `now` if the leading price will be `leading`, and the
        standard error of each column's fit. None while there are too few past prices to learn from."""
        known = now - self._delay
        if (fit := self._fit(known - known % self._day + self._history)) is None:
            return None
        rows, last = np.arange(len(leading)) + first + self._history, known + self._history - 1
        usual = fit.by_time[self._time[last]] + fit.slope * self._leading[last]
        surprise = np.nan_to_num((self._gaps[last] - usual).mean())
        echo = fit.echo[np.minimum(rows - last, len(fit.echo)) - 1]
        return fit.by_time[self._time[rows]] + (1 + fit.slope) * leading[:, None] + echo * surprise, fit.error

    def _fit(self, stop: int) -> _Fit | None:
        if self._latest is None or self._latest[0] != stop:
            rows = slice(max(stop - TRAINING_DAYS * self._day, 0), max(stop, 0))
            self._latest = stop, _fit(self._gaps[rows], self._leading[rows], self._time[rows], self._day)
        return self._latest[1]


def _fit(gaps: Floats, leading: Floats, time: Ints, day: int) -> _Fit | None:
    """Take out a straight line in the leading price, then a daily profile, and see how long the rest persists."""
    known: Bools = np.asarray(~np.isnan(gaps).any(axis=1))
    if (count := int(known.sum())) < _FEWEST_SLOTS:
        return None
    gaps, leading, time = gaps[known], leading[known, None], time[known]
    centred = leading - leading.mean()
    slope = (centred * gaps).sum(axis=0) / ((centred**2).sum() + _DUST)
    rest = gaps - gaps.mean(axis=0) - slope * centred
    # Where errors persist, so many slots in a row tell no more than a single independent one.
    alike = max(1 + 2 * _echo(rest, known, 2 * day).mean(axis=1).sum(), 1.0)
    chance = rest.var(axis=0) * alike
    slope = slope * _trust(slope**2 * (centred**2).sum(), chance)
    level = (gaps - slope * leading).mean(axis=0)
    rest = gaps - slope * leading - level
    level = level - gaps.mean() * (1 - _trust(count * gaps.mean() ** 2, chance.mean()))

    days = np.bincount(time, minlength=day)
    profile = np.column_stack([np.bincount(time, column, day) for column in rest.T]) / np.maximum(days, 1)[:, None]
    times, weight = np.count_nonzero(days), np.zeros_like(level)
    if count >= 1.5 * times:
        noise = ((rest - profile[time]) ** 2).sum(axis=0) / (count - times)
        weight = _trust((profile[time] ** 2).sum(axis=0) / times, noise)
    rest = rest - weight * profile[time]

    error = rest.std(axis=0) * np.sqrt((2 + weight**2 * times) / count)
    return _Fit(level + weight * profile, slope, _echo(rest, known, 2 * day), error)


def _trust(explained: Floats, noise: Floats) -> Floats:
    """The weight of an effect, from 0 to 1. It is 0 unless the effect explains over twice what chance would."""
    return np.maximum(1 - 2 * noise / np.maximum(explained, _DUST**2), 0.0)


def _echo(rest: Floats, known: Bools, longest: int) -> Floats:
    """How much of a surprise is left 1, 2, ... slots later.

    It regresses each column on the earlier mean of all columns, and stops at the first lag whose slope could be chance.
    """
    surprises = np.zeros((len(known), rest.shape[1]))
    surprises[known] = rest
    signal, echo = surprises.mean(axis=1, keepdims=True), []
    if (energy := (signal**2).sum()) > _DUST:
        for lag in range(1, min(longest, len(signal))):
            slopes = (signal[:-lag] * surprises[lag:]).sum(axis=0) / energy
            if abs(slopes.mean()) < 2 / np.sqrt(len(rest)):
                break
            echo.append(slopes)
    return np.array([*echo, np.zeros(surprises.shape[1])])
