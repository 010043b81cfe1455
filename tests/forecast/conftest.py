import numpy as np
import pandas as pd
import pytest

from abm.forecast import Forecast, ForecastSpec
from abm.timeseries.grid import TimeGrid


@pytest.fixture
def build():
    """A forecast of `values`, whose first `history` rows lie before `start`."""

    def build(spec, values, history=0, step_s=3600, start="2023-06-01", zone="UTC", seed=1, names=None, **more):
        values = np.asarray(values, dtype=float).reshape(len(values), -1)
        grid = TimeGrid(pd.Timestamp(start, tz=zone).tz_convert("UTC"), step_s, len(values) - history, zone)
        names = names or [f"home-{n}" for n in range(values.shape[1])]
        spec = ForecastSpec.model_validate(spec)
        return Forecast(spec, values, grid, history=history, seed=seed, names=names, **more)

    return build


@pytest.fixture
def loads():
    """A daily wave plus AR(1) noise."""

    def loads(days, columns=1, per_day=24, seed=0):
        noise = np.random.default_rng(seed).normal(0, 0.3, (days * per_day, columns))
        for row in range(1, len(noise)):
            noise[row] += 0.8 * noise[row - 1]
        return 5 + 2 * np.sin(2 * np.pi * np.arange(len(noise)) / per_day)[:, None] + noise

    return loads
