"""Users' own forecasters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.registry import Registry
from abm.forecast.method import rows
from abm.timeseries.clock import DAY_S
from abm.timeseries.grid import TimeGrid

BUILT_IN = ("perfect", "naive", "seasonal_naive", "sarima", "noisy")


class Forecaster(ABC):
    """Forecasts a series from its own past. Subclass it, and register it with `forecaster`.

    The scenario's `options` go to the constructor as keyword arguments.
    """

    history_s: int = 7 * DAY_S
    """How far back `past` reaches, in seconds."""

    @abstractmethod
    def predict(self, past: pd.DataFrame, times: pd.DatetimeIndex) -> Any:
        """Forecast each column of `past`, in that column's own unit.

        For a resumed run to match an unbroken one, the value for a time must depend on `past` and that time alone.

        Args:
            past: The slots that have ended, on the local clock, with NaN where nothing is known.
            times: The starts of the slots to forecast. They follow `past` directly.

        Returns:
            An array or DataFrame with a row for each of `times` and a column for each of `past`'s. The naive forecast
            stands in for any NaN.
        """


class _Forecasters(Registry[Forecaster]):
    def register(self, name: str) -> Callable[[type[Forecaster]], type[Forecaster]]:
        if name in BUILT_IN:
            raise InputError(f"The forecaster '{name}' is built in. Choose another name.")
        return super().register(name)


FORECASTERS: Registry[Forecaster] = _Forecasters("forecaster")


class Custom:
    """Shows a user's forecaster a copy of the past, and checks its answer."""

    def __init__(self, name: str, options: dict[str, Any], values: Floats, grid: TimeGrid, names: list[str]) -> None:
        self._name = name
        self._forecaster = FORECASTERS[name](**options)
        self._values = values
        self._grid = grid
        self._columns = pd.Index(names)

    def predict(self, now: int, stop: int) -> Floats:
        known = self._grid.slots_in(self._forecaster.history_s)
        times = self._grid.times(now - known, stop).tz_convert(self._grid.timezone)
        past = pd.DataFrame(rows(self._values, now - known, now), times[:known], self._columns, copy=True)
        answer = self._forecaster.predict(past, times[known:])
        shape = (stop - now, len(self._columns))
        cure = f"Return {shape[0]} rows, one for each time, of {shape[1]} numbers, one for each column."
        try:
            result = np.array(answer, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"The forecaster '{self._name}' did not return numbers. {cure}") from None
        if result.ndim == 1 and shape[1] == 1:
            result = result[:, None]
        if result.shape != shape:
            raise InputError(f"The forecaster '{self._name}' returned the shape {result.shape}. {cure}")
        return result
