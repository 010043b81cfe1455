import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from abm.forecast.fit import FittedSarima, Orders
from abm.forecast.kalman import Filters

NO_HINT = np.array([np.nan]), np.zeros(1)
MODELS = [
    (Orders(2, 0, 0, 0, 1, 1), [0.9, -0.2, -0.99]),
    (Orders(1, 1, 1, 1, 1, 1), [0.5, -0.3, 0.2, -0.8]),
    (Orders(1, 0, 2, 2, 0, 0), [0.7, 0.3, 0.1, 0.4, 0.3]),
    (Orders(0, 2, 1, 0, 1, 0), [-0.6]),
]


def started(orders, params, series):
    filters = Filters(1, orders.state_size(24), 24)
    filters.start(0, FittedSarima(orders, 24, np.array(params), 0), series[:100], series[100:])
    return filters


@pytest.mark.parametrize(("orders", "params"), MODELS)
def test_forecasts_equal_those_of_statsmodels(loads, orders, params):
    series = loads(7).ravel()
    filters = started(orders, params, series[:120])
    filters.advance(series[None, 120:].copy())
    mean = 0 if orders.d or orders.D else series[:100].mean()
    reference = SARIMAX(series - mean, order=orders[:3], seasonal_order=(*orders[3:], 24), use_exact_diffuse=True)
    reference.ssm.tolerance = 0  # Or statsmodels freezes the gain once it has nearly converged.
    expected = reference.filter([*params, 1], cov_type="none").forecast(60) + mean
    assert filters.project(60, *NO_HINT).ravel() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("orders", "params"), MODELS)
def test_a_trusted_hint_acts_as_an_observation(loads, orders, params):
    series = loads(7).ravel()
    hinted = started(orders, params, series[:-1]).project(61, series[-1:], np.ones(1))
    assert hinted[1:] == pytest.approx(started(orders, params, series).project(60, *NO_HINT), abs=1e-9)
