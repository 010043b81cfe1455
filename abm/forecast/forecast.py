"""The forecasts of one series through a run, and their errors."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.forecast.custom import Custom
from abm.forecast.method import Given, Method, Perfect
from abm.forecast.naive import Naive
from abm.forecast.noisy import Noisy
from abm.forecast.spec import ForecastSpec
from abm.forecast.tally import Tally
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

_COUNTS = {
    "perfect": (),
    "noisy": (),
    "naive": ("naive_start",),
    "sarima": ("fits", "failed_fits", "naive_start", "naive_fallbacks"),
}


class Forecast:
    """Forecasts the columns of `values`, which holds `history` rows (NaN where unknown) and then the slots of `grid`.

    `seed` and `names` give each column its random stream. No forecast lies below `floor`. With `pooled`, one model is
    fitted to the columns' sum and applied to each. `given` is the user's own forecast, or SARIMA's regressor, with the
    rows of `values` and one column or as many. SARIMA has more to go by if `kind` is `pv` or `temperature`.
    `fits` keeps fitted models by their data, for later forecasts of the same series.
    """

    def __init__(
        self,
        spec: ForecastSpec,
        values: Floats,
        grid: TimeGrid,
        *,
        history: int,
        seed: int,
        names: list[str],
        floor: float | None = None,
        pooled: bool = False,
        given: Floats | None = None,
        kind: str | None = None,
        fits: dict[Any, Any] | None = None,
    ) -> None:
        if values.shape != (history + grid.size, len(names)):
            raise ValueError(f"Expected values of shape {(history + grid.size, len(names))}, not {values.shape}.")
        if given is not None:
            given = np.broadcast_to(given, values.shape)
        self.spec, self._fits = spec, fits
        self._values = values
        self._history = history
        self._floor = floor
        whole = grid.with_history(history)
        self._naive = Naive(values, whole, history)
        self._tally = Tally(dict.fromkeys(_COUNTS.get(spec.method, ("naive_fallbacks",)), 0))
        self._is_starting: Callable[[int], bool] | None = None
        self._method: Method
        if spec.method == "perfect" or not names:
            self._method = Perfect(values, history)
        elif spec.method == "noisy":
            self._method = Noisy(spec, values, history, grid.step_h, seed, names, floor)
        elif spec.method == "naive":
            self._method, self._is_starting = self._naive, self._naive.is_starting
        elif spec.method == "sarima":
            is_plain = spec.plain or given is not None
            self._method = self._sarima(grid, pooled, given, None if is_plain else kind)
        elif spec.is_given:
            if given is None:
                raise ValueError("The method 'series' needs its values.")
            self._method = Given(given)
        else:
            self._method = Custom(spec.method, spec.options, values, whole, names)
        self._has_gaps = "naive_fallbacks" in self._tally.counts
        self._latest: tuple[int, Floats] | None = None

    def _sarima(self, grid: TimeGrid, pooled: bool, regressor: Floats | None, kind: str | None) -> Method:
        from abm.forecast.sarima import Sarima
        from abm.forecast.weather import LEANING, Leaning, UnderClearSky, clearness

        per_day = max(DAY_S // grid.step_s, 1)
        values, floor = (clearness(self._values, per_day), None) if kind == "pv" else (self._values, self._floor)
        sarima = Sarima(self.spec, values, grid, self._history, floor, pooled, self._tally, regressor)
        sarima.fits = self._fits
        self._is_starting = sarima.is_starting
        method: Method = UnderClearSky(sarima, self._values, self._history, per_day) if kind == "pv" else sarima
        return Leaning(method, self._naive, grid.step_h, *LEANING[kind]) if kind in LEANING else method

    def predict(self, now: int, stop: int) -> Floats:
        """Slots `now` up to `stop`, as seen when slot `now` begins. Do not change the result."""
        if stop <= now:
            return self._values[:0]
        if self._latest and self._latest[0] == now and stop - now <= len(self._latest[1]):
            return self._latest[1][: stop - now]
        first_row, stop_row = now + self._history, stop + self._history
        result = self._method.predict(first_row, stop_row)
        event = "naive_start" if self._is_starting and self._is_starting(first_row) else None
        if self._has_gaps and np.count_nonzero(finite := np.isfinite(result)) < result.size:
            result = np.where(finite, result, self._naive.predict(first_row, stop_row))
            event = event or "naive_fallbacks"
        if event and (self._tally.counted_slot is None or now > self._tally.counted_slot):
            self._tally.counts[event] += 1
            self._tally.counted_slot = now
        if self._floor is not None and self.spec.method != "perfect":
            result = np.maximum(result, self._floor)
        self._latest = (now, result)
        return result

    def score(self, now: int, first: int, stop: int, total: bool = False) -> None:
        """Add the errors in slots `first` up to `stop` of the forecast made at `now`, and of the naive one."""
        first = max(first, 0)
        if first >= stop:
            return
        actual = self._values[first + self._history : stop + self._history]
        own = self.predict(now, stop)[first - now :] - actual
        naive = self._naive.predict(now + self._history, stop + self._history)[first - now :] - actual
        if total and actual.shape[1] > 1:
            own, naive = own.sum(axis=1), naive.sum(axis=1)
        self._tally.add_errors(own, naive)

    def errors(self) -> dict[str, Any]:
        """The errors of the scored forecasts, in the series' unit. A positive bias is a forecast that is too high."""
        return {"method": self.spec.method, **self._tally.errors()} if self._tally.scored else {}

    def counts(self) -> dict[str, int]:
        """The fits, and the moments at which the naive forecast stood in: for lack of data, or of an answer."""
        return dict(self._tally.counts)

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps. The forecasts themselves follow from the data."""
        return asdict(self._tally)

    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from `state`. Call it before the first forecast."""
        vars(self._tally).update(deepcopy(state))
