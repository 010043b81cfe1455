"""The truth plus errors of a chosen size and autocorrelation."""

import math

import numpy as np

from abm.core.arrays import Floats
from abm.core.streams import stream
from abm.forecast.method import Perfect
from abm.forecast.spec import ForecastSpec

_BLOCK = 256


class Noisy:
    """Each slot has one error, whenever it is forecast, from a stationary AR(1) process for each column.

    A series with a floor is multiplied by a log-normal factor of mean one, so it is unbiased without clipping and PV
    stays dark at night. Any other has the error added. Either way, the RMSE is `error` times the root mean square.
    """

    def __init__(
        self,
        spec: ForecastSpec,
        values: Floats,
        history: int,
        step_h: float,
        seed: int,
        names: list[str],
        floor: float | None,
    ) -> None:
        self._truth = Perfect(values, history)
        self._history = history
        self._seed = seed
        self._names = names
        self._floor = floor
        self._memory = spec.autocorrelation**step_h
        self._log_sd = math.sqrt(math.log1p(spec.error**2))
        self._sd = spec.error * np.array([np.sqrt(np.mean(column**2)) for column in values[history:].T])
        self._rewind()

    def predict(self, now: int, stop: int) -> Floats:
        truth = self._truth.predict(now, stop)
        first = min(max(now, self._history), stop)  # Slots before the period have no error.
        noise = self._noise(max(first - self._history, 0), max(stop - self._history, 0))
        result = truth.copy()
        inside = result[first - now :]
        if self._floor is None:
            inside += self._sd * noise
        else:
            inside[:] = self._floor + (inside - self._floor) * noise
        return result

    def _rewind(self) -> None:
        self._streams = [stream(self._seed, "forecast error", name) for name in self._names]
        self._level = np.array([rng.standard_normal() for rng in self._streams])
        self._first = 0
        self._window = np.empty((0, len(self._names)))

    def _noise(self, first: int, stop: int) -> Floats:
        if first < self._first:
            self._rewind()
        while self._first + len(self._window) < stop:
            spent = min(first - self._first, len(self._window))
            self._window = np.concatenate([self._window[spent:], self._draw()])
            self._first += spent
        return self._window[first - self._first : stop - self._first]

    def _draw(self) -> Floats:
        block = np.stack([rng.standard_normal(_BLOCK) for rng in self._streams], axis=1)
        block *= math.sqrt(1 - self._memory**2)
        for row in block:
            row += self._memory * self._level
            self._level = row
        return block if self._floor is None else np.exp(self._log_sd * block - self._log_sd**2 / 2)
