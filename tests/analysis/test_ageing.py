import numpy as np
import pytest
import rainflow
from pydantic import ValidationError

import abm
from abm.analysis.ageing import AgeingModel, battery_ageing, battery_cycles, count_cycles, turning_points
from tests.support import LOSSLESS, run, scenario, series

EMPTY = {"power_kw": 10, "soc_initial": 0, **LOSSLESS}


def test_the_example_of_astm_e1049():
    cycles = count_cycles(np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2]) / 10 + 0.5)
    counts = cycles.groupby((10 * cycles["depth"]).round())["count"].sum()
    assert counts.to_dict() == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_counting_the_turning_points_of_parts_equals_counting_the_whole():
    soc = np.random.default_rng(0).normal(0, 0.2, 2000).cumsum() % 3
    soc = (soc - 1).clip(0, 1).round(3)
    cycles = count_cycles(np.concatenate([turning_points(part) for part in np.array_split(soc, 37)]))
    np.testing.assert_allclose(cycles, [cycle[:3] for cycle in rainflow.extract_cycles(soc)])


@pytest.mark.parametrize(
    ("soc", "expected"), [([], []), ([0.4] * 5, []), ([1, 1 - 1e-16, 1], []), ([0, 0.3, 0.6], [[0.6, 0.3, 0.5]])]
)
def test_rest_and_rounding_noise_are_no_cycles_and_one_charge_is_half_of_one(soc, expected):
    assert count_cycles(soc).to_numpy().tolist() == expected


def test_the_cycle_life_at_its_points_between_them_and_below_them():
    depths = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.8, 1, 0.9, np.sqrt(0.1 * 0.25), 0.0025])
    lives = [400e3, 200e3, 40e3, 10e3, 4e3, 3e3, 3e3, 3e3, 20e3, 4e6]
    np.testing.assert_allclose(1 / AgeingModel().wear(depths), lives)


@pytest.mark.parametrize("curve", [[], [[0.5, 10], [0.5, 5]], [[50, 4000]], [[1, 0]]])
def test_a_wrong_curve_is_refused(curve):
    with pytest.raises(ValidationError):
        AgeingModel(cycle_life=curve)


def daily_swing(days):
    """4 kWh of surplus each day, and then as much demand."""
    net = series(np.tile([-2, -2, 2, 2] + [0] * 20, days))
    return {"load": None, "net": net, "control": {"strategy": "self_consumption"}}


def test_a_full_cycle_a_day_from_a_folder_of_several_parts(tmp_path):
    run(scenario(30 * 24, daily_swing(30) | {"battery": {"capacity_kwh": 4, **EMPTY}}), out=tmp_path)
    (row,) = battery_ageing(abm.load_results(tmp_path)).itertuples()
    assert (row.battery, row.capacity_kwh) == ("home", 4)
    assert row.full_cycles_per_year == pytest.approx(365)
    assert row.calendar_fade_pct_per_year == pytest.approx(1.33)
    assert row.fade_pct_per_year == pytest.approx(1.33 + 20 * 365 / 3000)


def test_a_home_battery_a_share_and_the_community_battery_are_told_apart():
    ces = {"battery": {"capacity_kwh": 8, **EMPTY}, "shares": {"rule": "equal"}}
    homes = [
        {"name": "busy", "battery": {"capacity_kwh": 2, **EMPTY}, **daily_swing(2)},
        {"name": "idle", "load": 0.0, "control": {"strategy": "none"}},
    ]
    results = run(scenario(48, households=homes, ces=ces))
    table = battery_ageing(results, AgeingModel(calendar_fade=0, cycle_life=[(1, 365)]))
    assert table["battery"].tolist() == ["home", "share", "share", "ces"]
    assert table["household"].tolist() == [results.homes["household"][i] for i in (0, 0, 1)] + [""]
    assert table["fade_pct_per_year"].tolist() == pytest.approx([20, 10, 0, 5])
    cycles = battery_cycles(results).groupby(["battery", "depth"])["count"].sum()
    assert cycles.to_dict() == {("home", 1): 2, ("share", 0.5): 2, ("ces", 0.25): 2}


def test_a_share_that_grows_is_measured_against_its_size_at_the_time():
    ces = {"battery": {"capacity_kwh": 4, **EMPTY}, "shares": {"rule": "export_quantile", "redivide": "4d"}}
    homes = [{"name": "busy", **daily_swing(8)}, {"name": "idle", "load": 0.0, "control": {"strategy": "none"}}]
    cycles = battery_cycles(run(scenario(8 * 24, households=homes, ces=ces))).groupby(["battery", "depth"])["count"]
    assert cycles.sum().to_dict() == {("share", 1): 8, ("ces", 0.5): 4, ("ces", 1): 4}


def test_a_run_without_batteries_has_no_rows():
    results = run(scenario())
    assert battery_ageing(results).empty
    assert battery_cycles(results).empty
