"""The forecasts of one series through a run, and their errors."""

import math
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.forecast.custom import Custom
from abm.forecast.method import Method, Perfect
from abm.forecast.naive import Naive
from abm.forecast.noisy import Noisy
from abm.forecast.spec import ForecastSpec
from abm.timeseries.grid import TimeGrid


class Forecast:
    """Forecasts the columns of `values`, which holds `history` rows (NaN where unknown) and then the slots of `grid`.

    `seed` and `names` give each column its random stream. No forecast lies below `floor`. With `pooled`, one model is
    fitted to the columns' sum and applied to each.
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
    ) -> None:
        if values.shape != (history + grid.size, len(names)):
            raise ValueError(f"Expected values of shape {(history + grid.size, len(names))}, not {values.shape}.")
        self.spec = spec
        self._values = values
        self._history = history
        self._floor = floor
        whole = grid.with_history(history)
        self._naive = Naive(values, whole, history)
        self._method: Method
        if spec.method == "perfect" or not names:
            self._method = Perfect(values, history)
        elif spec.method == "noisy":
            self._method = Noisy(spec, values, history, grid.step_h, seed, names, floor)
        elif spec.method in ("naive", "sarima"):
            self._method = self._naive
        else:
            self._method = Custom(spec.method, spec.options, values, whole, names)
        self._sums = [0.0] * 6
        self._counts: dict[str, int] = {}

    def predict(self, now: int, stop: int) -> Floats:
        """Slots `now` up to `stop`, as seen when slot `now` begins. Do not change the result."""
        now, stop = now + self._history, stop + self._history
        result = self._method.predict(now, stop)
        if not np.isfinite(result).all():
            result = np.where(np.isfinite(result), result, self._naive.predict(now, stop))
        return result

    def score(self, now: int, first: int, stop: int, total: bool = False) -> None:
        """Add the errors in slots `first` up to `stop` of the forecast made at `now`, and of the naive one."""
        first = max(first, 0)
        if first >= stop:
            return
        actual = self._values[first + self._history : stop + self._history]
        own = self.predict(now, stop)[first - now :] - actual
        naive = self._naive.predict(now + self._history, stop + self._history)[first - now :] - actual
        if total:
            own, naive = own.sum(axis=1), naive.sum(axis=1)
        terms = (own.size, own.sum(), abs(own).sum(), (own**2).sum(), abs(naive).sum(), (naive**2).sum())
        self._sums = [old + float(new) for old, new in zip(self._sums, terms, strict=True)]

    def errors(self) -> dict[str, Any]:
        """The errors of the scored forecasts, in the series' unit. A positive bias is a forecast that is too high."""
        count, signed, absolute, squared, naive_absolute, naive_squared = self._sums
        if not count:
            return {}
        return {
            "method": self.spec.method,
            "mae": absolute / count,
            "rmse": math.sqrt(squared / count),
            "bias": signed / count,
            "naive_mae": naive_absolute / count,
            "naive_rmse": math.sqrt(naive_squared / count),
        }

    def counts(self) -> dict[str, int]:
        """How often each thing worth reporting has happened."""
        return dict(self._counts)

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps. The forecasts themselves follow from the data."""
        return {"sums": list(self._sums), "counts": dict(self._counts)}

    def restore(self, state: dict[str, Any]) -> None:
        self._sums = list(state["sums"])
        self._counts = dict(state["counts"])
