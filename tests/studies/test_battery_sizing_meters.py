import numpy as np
import pandas as pd
import pytest

import abm
from abm.scenario.inputs import read_inputs
from abm.studies.battery_sizing import measured, meters
from tests.support import START, scenario, series


def read(source, step_s=None):
    return meters.read_meters(abm.load_scenario(source), step_s, 10)


def frame(days, homes="abc", step="1h"):
    index = pd.date_range(START, pd.Timestamp(START) + pd.Timedelta(days=days), freq=step, tz="UTC", name="time")[:-1]
    return pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), len(homes))).round(3), index, list(homes))


def metered(net, days):
    return scenario(24 * days, households=[{"net": net}])


def test_synthetic_homes_are_the_simulations_own_at_ten_seconds():
    pv = {"kwp": {"distribution": "uniform", "min": 1, "max": 4}, "ownership": 0.5}
    source = scenario(households=[{"count": 4, "pv": pv}, {"name": "flat", "load": 0.5}])
    fine, inputs = read(source), read_inputs(abm.load_scenario(source))
    period = slice(inputs.history, None)
    assert (fine.grid.step_s, fine.names) == (10, inputs.names)
    hourly = np.hstack([group.load_kw[period] - group.pv_kw(period) for group in inputs.groups])
    np.testing.assert_allclose(fine.net_kw.reshape(24, 360, 5).mean(axis=1, dtype=float), hourly, atol=1e-6)
    assert fine.net_kw.max() > hourly.max()


@pytest.mark.parametrize(
    ("step", "asked_s", "step_s"), [("10s", None, 10), ("5s", None, 10), ("15min", None, 900), ("10s", 60, 60)]
)
def test_a_file_is_read_at_its_own_step_a_few_columns_at_a_time(step, asked_s, step_s, tmp_path, monkeypatch):
    data = frame(1, step=step)
    monkeypatch.setattr(measured, "_CELLS_AT_ONCE", 2 * len(data))
    data.to_csv(tmp_path / "net.csv")
    result = read(metered({"file": str(tmp_path / "net.csv"), "unit": "kW"}, 1), asked_s)
    assert (result.grid.step_s, result.names) == (step_s, list("abc"))
    np.testing.assert_allclose(result.net_kw, data.resample(f"{step_s}s").mean(), atol=1e-6)
    assert list(result.provenance.hashes) == [str(tmp_path / "net.csv")]


def test_295_days_of_a_year_give_the_papers_correction():
    data = frame(365)
    gone = np.repeat(np.isin(np.arange(365), [*range(0, 345, 5), 364]), 24)
    result = read(metered(data[~gone], 365))
    np.testing.assert_allclose(result.correction, 365 / 295)
    np.testing.assert_allclose(result.net_kw, data[~gone], atol=1e-6)
    assert "70 of 365 days" in result.provenance.warnings[0]


def test_gaps_of_single_homes():
    data = frame(40, "abcd")
    data.iloc[5, 0] = data.iloc[24:26, 1] = data.iloc[-32 * 24 :, 2] = np.nan
    result = read(metered(data, 40))
    assert result.names == ["a", "b", "d"]
    assert result.net_kw[5, 0] == result.net_kw[4, 0] != 0
    assert not result.net_kw[24:48, 1].any()
    np.testing.assert_allclose(result.correction, [365 / 40, 365 / 39, 365 / 40])
    assert len(result.provenance.warnings) == 3


def test_a_fill_rule_is_obeyed(tmp_path):
    frame(3, "a").drop(frame(2).index[24:]).to_csv(tmp_path / "net.csv")
    result = read(metered({"file": str(tmp_path / "net.csv"), "unit": "kW", "fill": "previous_day"}, 3))
    np.testing.assert_allclose(result.net_kw[24:48], result.net_kw[:24], atol=1e-6)
    assert "filled" in result.provenance.warnings[0]


def test_an_outage_between_meter_readings_is_missing(tmp_path):
    readings = series(1000 + np.arange(73)).rename("kwh").rename_axis("time")
    readings.drop(readings.index[26:46]).to_csv(tmp_path / "meter.csv")
    result = read(metered({"file": str(tmp_path / "meter.csv"), "unit": "kWh", "cumulative": True}, 3))
    assert result.kept.tolist() == [True, False, True]


def test_too_much_data_coarsens_the_default_step_and_refuses_a_given_one(monkeypatch):
    monkeypatch.setattr(meters, "MAX_HOME_SLOTS", 50 * 1440)
    source = metered(frame(1, [f"h{number}" for number in range(50)], "30s"), 1)
    result = read(source)
    assert result.grid.step_s == 60
    assert "memory" in result.provenance.warnings[0]
    with pytest.raises(abm.InputError, match="longer --param step"):
        read(source, 30)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"net": frame(1)[:20]}, "too few days have data"),
        ({"net": frame(1).shift(400, freq="D")}, r"net: .*no data for the period"),
        ({"net": frame(1), "count": 5}, "3 columns for 5 homes"),
    ],
)
def test_unusable_data_is_refused(group, message):
    with pytest.raises(abm.InputError, match=message):
        read(scenario(households=[group]))
