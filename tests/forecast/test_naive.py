import numpy as np
import pytest

from abm.timeseries.grid import TimeGrid


def test_zero_then_persistence_then_yesterday(build):
    forecast = build("naive", 1 + np.arange(100))
    assert forecast.predict(-2, 2).ravel().tolist() == [0, 0, 0, 0]
    assert forecast.predict(3, 26).ravel().tolist() == [3] * 21 + [1, 2]
    assert forecast.predict(30, 80).ravel().tolist() == [*range(7, 31), *range(7, 31), 7, 8]
    assert forecast.counts() == {"naive_start": 2}


def test_a_hole_takes_the_day_before_then_the_latest_value(build):
    values = np.tile(np.arange(60.0)[:, None], 3)
    values[24, 1:] = values[0, 2] = values[47, 2] = np.nan
    assert build("naive", values, history=48).predict(0, 1).tolist() == [[24, 0, 46]]


@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize(("start", "end"), [("2023-03-24", "2023-03-29"), ("2023-10-27", "2023-11-01")])
def test_it_follows_the_local_clock(build, start, end, step_s):
    grid = TimeGrid.between(start, end, step_s, "Europe/Amsterdam")
    hour = grid.local.hour.to_numpy()
    habit = np.where(hour > 3, hour, 0)  # The hour that the clock skips has no yesterday.
    forecast = build("naive", habit, step_s=step_s, start=start, zone=grid.timezone)
    for now in range(grid.slots_in(86_400), grid.size, 5):
        assert forecast.predict(now, grid.size).ravel().tolist() == habit[now:].tolist()


def test_a_long_run_keeps_to_yesterday(build):
    forecast = build("naive", np.arange(5000))
    for now in range(24, 4970, 3):
        assert forecast.predict(now, now + 26).ravel().tolist() == [*range(now - 24, now), now - 24, now - 23]
