"""The program with which an earlier manual scored a series. Users' copies of it must keep working."""

import numpy as np
import pytest

from abm.forecast import Forecast, ForecastSpec
from abm.timeseries.grid import TimeGrid
from tests.support import run, scenario, series


def test_a_forecast_outside_a_run_has_the_errors_of_the_bids():
    grid = TimeGrid.between("2023-01-15", "2023-01-18", 3600, "Europe/Amsterdam")
    history, lead = 14 * 24, 2
    values = np.random.default_rng(1).random((history + grid.size, 1))
    forecast = Forecast(ForecastSpec(method="sarima"), values, grid, history=history, seed=1, names=["load"], floor=0)
    for now in range(1 - lead, grid.size - lead + 1):
        forecast.score(now, now + lead - 1, now + lead)

    period = {"start": "2023-01-15", "end": "2023-01-18", "timezone": "Europe/Amsterdam"}
    home, market = {"load": series(values[:, 0], "2022-12-31 23:00")}, {"price": 0.1, "gate_closure": "1h"}
    bids = run(scenario(home=home, period=period, market=market, forecast="sarima")).summary["forecasts"]["bids.load"]
    assert forecast.errors() | {"unit": "kW"} == pytest.approx(bids)
