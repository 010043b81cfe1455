"""SARIMA forecasts through a run: when to fit, on what, and how hourly means become slots.

An "hour" here is the longest run of slots, up to 60 minutes, that divides the day. A day is 24 hours, whatever the
clock says, and day 0 ends where the period begins, so that bids placed before it have a model.
"""

import hashlib
from collections.abc import Hashable

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError
from abm.forecast.fit import SEARCH_LIMITS, FittedSarima, Orders, fit
from abm.forecast.kalman import Filters
from abm.forecast.method import rows
from abm.forecast.profile import DARK_DAYS, SHAPE_DAYS, dark_slots, fill_holes, within_hours
from abm.forecast.spec import ForecastSpec
from abm.forecast.tally import Tally
from abm.timeseries.clock import DAY_S, parse_duration
from abm.timeseries.grid import TimeGrid

FEWEST_DAYS = 4


class Sarima:
    """Forecasts NaN for a column that has too little data, or whose last fit failed.

    With a `regressor`, the model describes what is left of the values once a fitted multiple of it is taken off.
    """

    fits: dict[Hashable, FittedSarima | None] | None = None
    """Models that are fitted already, by all that they depend on."""
    compiled = True
    """Whether our compiled filter rates a fit's trial models, or else statsmodels."""

    def __init__(
        self,
        spec: ForecastSpec,
        values: Floats,
        grid: TimeGrid,
        history: int,
        floor: float | None,
        pooled: bool,
        tally: Tally,
        regressor: Floats | None,
    ) -> None:
        if DAY_S % grid.step_s or grid.step_s > 3600:
            raise InputError("SARIMA forecasts need a step of at most 1h that divides the day, such as 15min.")
        self._values, self._floor, self._pooled, self._tally = values, floor, pooled, tally
        self._regressor, self._slopes = regressor, np.zeros(values.shape[1])
        self._per_day = DAY_S // grid.step_s
        self._width = max(n for n in range(1, 3600 // grid.step_s + 1) if self._per_day % n == 0)
        self._season = self._per_day // self._width
        clock = grid.start.tz_convert(grid.timezone)
        into_hour = (clock.hour * 3600 + clock.minute * 60 + clock.second) // grid.step_s % self._width
        self._origin = history - into_hour - self._per_day
        self._orders = None if spec.search else Orders(*spec.order, *spec.seasonal_order)
        self._refit_days = parse_duration(spec.refit).seconds // DAY_S
        self._training_days = parse_duration(spec.training).seconds // DAY_S
        self._ready_day, self._days_when_ready = self._readiness()

        columns = values.shape[1]
        self._filters = Filters(columns, (self._orders or SEARCH_LIMITS).state_size(self._season), self._season)
        self._fit_day = np.full(columns, -1)
        self._day = self._hour = -1
        self._no_hint = np.full(columns, np.nan)
        self._shape = np.zeros((self._per_day, columns))
        self._trust = np.zeros((self._width, columns))
        self._dark: Bools | None = None
        self._all_ready_row = self._origin + int(self._ready_day.max()) * self._per_day

    def is_starting(self, now: int) -> bool:
        """Whether some column still lacks the data for a fit."""
        return now < self._all_ready_row

    def predict(self, now: int, stop: int) -> Floats:
        if now < self._origin:
            return np.full((stop - now, self._values.shape[1]), np.nan)
        hour, into_hour = divmod(now - self._origin, self._width)
        if hour != self._hour:
            self._move_to(hour)
        slot = (now - self._origin) % self._per_day
        if self._width == 1:
            result = self._filters.project(stop - now, self._no_hint, self._trust[0])
        else:
            hint = self._no_hint
            if into_hour:
                seen = self._rest(now - into_hour, now) - self._shape[slot - into_hour : slot]
                hint = seen.cumsum(axis=0)[-1] / into_hour
            hours = self._filters.project(-((now - stop - into_hour) // self._width), hint, self._trust[into_hour])
            of_day = np.arange(slot, slot + stop - now)
            result = hours[of_day // self._width - slot // self._width] + self._shape.take(of_day, 0, mode="wrap")
        if self._regressor is not None:
            result += self._slopes * rows(self._regressor, now, stop)
        if self._floor is not None and self._dark is not None:
            result[self._dark.take(np.arange(slot, slot + stop - now), 0, mode="wrap")] = self._floor
        return result

    def _move_to(self, hour: int) -> None:
        if hour < self._hour:
            raise ValueError("Forecasts must be asked for in the order of time.")
        if self._hour >= 0:
            self._filters.advance(self._hourly(self._hour, hour))
        self._hour = hour
        if (day := hour // self._season) != self._day:
            self._day = day
            self._refit()
            self._reshape()

    def _rest(self, first: int, stop: int, columns: slice = slice(None)) -> Floats:
        """The rows `first` up to `stop`, less the regressor's part. They are unknown where the regressor is."""
        values = np.asarray(rows(self._values[:, columns], first, stop), dtype=np.float64)
        if self._regressor is None:
            return values
        return values - self._slopes[columns] * rows(self._regressor[:, columns], first, stop)

    def _hourly(self, first: int, stop: int, columns: slice = slice(None), of: Floats | None = None) -> Floats:
        """The means (columns, hours) of the hours `first` up to `stop`, of `_rest` unless `of` is given."""
        span = (self._origin + first * self._width, self._origin + stop * self._width)
        slots = (self._rest(*span, columns) if of is None else rows(of[:, columns], *span)).T.copy()
        return slots if self._width == 1 else slots.reshape(len(slots), -1, self._width).mean(axis=2)

    def _readiness(self) -> tuple[Ints, Ints]:
        """For each column, the first day with enough data behind it, and how many whole days of data that is."""
        window, ready, days = self._training_days * self._season, [], []
        for column in range(self._values.shape[1]):
            known = np.isfinite(self._hourly(-window, self._season, slice(column, column + 1))[0])
            known = np.append(known, np.ones((FEWEST_DAYS + 1) * self._season, dtype=bool))  # The period has no holes.
            behind = [known[n * self._season :][:window].sum() // self._season for n in range(FEWEST_DAYS + 2)]
            ready.append(next(n for n, count in enumerate(behind) if count >= FEWEST_DAYS))
            days.append(behind[ready[-1]])
        return np.array(ready), np.array(days)

    def _due(self) -> Ints:
        """The day of each column's latest fit, or -1. While data is short, a fit follows each doubling of it."""
        due = np.maximum(self._day - self._day % self._refit_days, self._ready_day)
        days = 2 * self._days_when_ready
        while (short := days <= 0.75 * self._training_days).any():
            doubled = self._ready_day + days - self._days_when_ready
            due = np.where(short & (doubled <= self._day), np.maximum(due, doubled), due)
            days = 2 * days
        ready = self._ready_day <= self._day
        return np.where(ready, due[ready].max(initial=-1) if self._pooled else due, -1)

    def _refit(self) -> None:
        due = self._due()
        stale = np.flatnonzero(due != self._fit_day).tolist()
        self._fit_day = due
        for group in [stale] if self._pooled and stale else [[column] for column in stale]:
            day = int(due[group[0]])
            self._slopes[group] = 0
            training = [self._training(column, day) for column in group]
            shortest = min(one.shape[1] for one in training)
            model = self._fit(day, *np.sum([one[:, -shortest:] for one in training], axis=0))
            self._slopes[group] = slope = model.slope if model else 0.0
            for column, past in zip(group, training, strict=True):
                later = self._hourly(day * self._season, self._hour, slice(column, column + 1))[0]
                self._filters.start(column, model, past[0] - slope * past[-1], later)
        self._tally.fitted_to_day = max(self._tally.fitted_to_day, self._day)

    def _training(self, column: int, day: int) -> Floats:
        """A row of the hourly means before `day`, and one of the regressor's if there is one, with holes filled."""
        span = ((day - self._training_days) * self._season, day * self._season, slice(column, column + 1))
        series = [self._hourly(*span)[0]]
        if self._regressor is not None:
            series.append(np.where(np.isnan(series[0]), np.nan, self._hourly(*span, self._regressor)[0]))
        return np.array([fill_holes(one, self._season) for one in series])

    def _fit(self, day: int, series: Floats, regressor: Floats | None = None) -> FittedSarima | None:
        fits, data = {} if self.fits is None else self.fits, [series] if regressor is None else [series, regressor]
        key = hashlib.sha256(np.array(data).tobytes()).digest(), len(data), self._orders, self._season, self.compiled
        if key not in fits:
            fits[key] = fit(series, self._orders, self._season, regressor, self.compiled)
        model = fits[key]
        if day > self._tally.fitted_to_day:  # A resumed run repeats the fits that it was using.
            self._tally.counts["fits"] += 1
            self._tally.counts["failed_fits"] += model is None
        return model

    def _reshape(self) -> None:
        edge = self._origin + self._day * self._per_day
        if self._floor is not None:
            recent = rows(self._values, edge - DARK_DAYS * self._per_day, edge)
            dark = dark_slots(recent.reshape(DARK_DAYS, self._per_day, -1), self._floor) & (self._fit_day >= 0)
            self._dark = dark if dark.any() else None
        if self._width > 1:
            first = edge - min(SHAPE_DAYS, self._training_days) * self._per_day
            for column in range(self._values.shape[1]):
                days = self._rest(first, edge, slice(column, column + 1)).reshape(-1, self._season, self._width)
                self._shape[:, column], self._trust[:, column] = within_hours(days.copy())
