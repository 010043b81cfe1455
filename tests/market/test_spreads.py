"""The forecast of prices that follow another, on series whose law is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from abm.market.spreads import SpreadModel
from abm.timeseries.grid import TimeGrid

HISTORY, GRID = 28 * 24, TimeGrid.between("2025-01-06", "2025-01-09", 3600, "UTC")
ROWS = HISTORY + GRID.size
LEADING = np.random.default_rng(0).uniform(0, 0.2, ROWS)


def forecast(prices, now=30, delay=0):
    followers = SpreadModel(prices[:, None], LEADING, GRID, HISTORY, delay)
    return followers.predict(now, now, LEADING[HISTORY + now :][:3])


@pytest.mark.parametrize("prices", [np.full(ROWS, 0.5), 1.2 * LEADING + 0.01])
def test_a_fixed_rule_is_learnt_exactly(prices):
    expected, error = forecast(prices)
    assert expected[:, 0] == pytest.approx(prices[HISTORY + 30 :][:3])
    assert error == pytest.approx(0, abs=1e-8)


def test_a_daily_pattern_is_learnt():
    prices = LEADING + 0.1 * (np.arange(ROWS) % 24 == 7)
    assert forecast(prices)[0][:, 0] == pytest.approx(prices[HISTORY + 30 :][:3], abs=0.002)


@pytest.mark.parametrize("delay", [0, 1])
def test_a_surprise_fades_as_in_an_autoregression(delay):
    gaps = lfilter([1], [1, -0.7], np.random.default_rng(1).normal(0, 0.02, ROWS))
    gaps[HISTORY + 29 - delay] = 1.0
    gaps[HISTORY + 30 - delay :] = -50  # Not settled yet.
    expected = forecast(LEADING + gaps, delay=delay)[0][:2, 0] - LEADING[HISTORY + 30 :][:2]
    assert expected == pytest.approx(0.7 ** (np.arange(1, 3) + delay), abs=0.1)


def test_it_says_nothing_without_a_past():
    assert forecast(np.where(np.arange(ROWS) < HISTORY, np.nan, LEADING), now=20) is None
