"""Files as their publishers made them, against values that were worked out without this reader."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from abm.core.errors import InputError
from abm.timeseries.files import FileSeries
from abm.timeseries.files.reading import read_whole

DATA = Path(__file__).parents[4] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs the data files in ../shared/data")


def whole(name, **keys):
    reading, grid, _ = read_whole(FileSeries(file=DATA / "exports" / name, **keys), None)
    return pd.Series(reading.values[:, 0], grid.index), grid.step_h, " ".join(reading.warnings)


@pytest.mark.parametrize(
    ("name", "keys", "slots", "mean"),
    [
        ("entsoe-fr-2021.csv", {}, 8760, 0.109171),
        ("energy-charts-de-2023.csv", {}, 35_040, 0.095037),
        ("electricitymaps-de-2023.csv", {"column": "LCA"}, 8760, 0.366972),
    ],
)
def test_means(name, keys, slots, mean):
    series, _, _ = whole(name, **keys)
    assert (len(series), series.mean()) == (slots, pytest.approx(mean, abs=5e-7))


@pytest.mark.parametrize(
    ("name", "keys", "kwh"),
    [
        ("fluvius.csv", {"column": "Afname", "timezone": "Europe/Brussels"}, 18.192),
        ("homewizard.csv", {"column": "import", "timezone": "Europe/Amsterdam"}, 1356.427),
        ("homewizard.csv", {"column": "export", "timezone": "Europe/Amsterdam"}, 861.118),
        ("home-assistant.csv", {"unit": "kWh"}, 3862.022),
        ("zonnedael-56-homes.csv", {"column": "Klant 2", "unit": "Wh", "timezone": "Europe/Amsterdam"}, 914.867),
    ],
)
def test_energies(name, keys, kwh):
    series, step_h, _ = whole(name, **keys)
    assert series.sum() * step_h == pytest.approx(kwh, abs=5e-4)


def test_two_publishers_of_one_auction_agree():
    entsoe, _, warnings = whole("entsoe-de-2023-15min.csv")
    assert "lines 8074, 8075, 8076, 8077" in warnings
    pd.testing.assert_series_equal(entsoe, whole("energy-charts-de-2023.csv")[0])


def test_smard():
    series, _, _ = whole("smard-2023-2024.csv", column="Niederlande", timezone="Europe/Berlin")
    market = pd.read_csv(DATA / "nl2023" / "market.csv", index_col=0, parse_dates=True)
    np.testing.assert_allclose(series[market.index] * 1000, market["day_ahead_eur_mwh"], atol=1e-9)


def test_nord_pool():
    series, _, _ = whole("nordpool-2019.xlsx", column="SYS", timezone="Europe/Oslo")
    assert (len(series), series.index[0]) == (8760, pd.Timestamp("2018-12-31 23:00Z"))


def test_uci():
    keys = {"column": "Global_active_power", "unit": "kW", "timezone": "Europe/Paris"}
    with pytest.raises(InputError, match=r"line 6841.*gap"):
        whole("uci-1min.csv", **keys)
    plain = pd.read_csv(DATA / "exports" / "uci-1min.csv", na_values="?")["Global_active_power"]
    np.testing.assert_allclose(whole("uci-1min.csv", fill="linear", **keys)[0], plain.interpolate())


@pytest.mark.parametrize("column", ["GC", "GG"])
def test_ausgrid(column):
    series, step_h, _ = whole("ausgrid-1-home.csv", column=column, unit="kWh", timezone="Australia/Sydney")
    plain = pd.read_csv(DATA / "exports" / "ausgrid-1-home.csv", index_col=0)[column]
    assert (len(series), series.sum() * step_h) == (len(plain), pytest.approx(plain.sum()))
    assert series["2012-01-15 01:00Z"] * step_h == pytest.approx(plain["2012-01-15 12:00:00"])


def test_weather():
    pvgis, meteo = whole("pvgis.csv")[0], whole("open-meteo.csv")[0]
    assert (len(pvgis), pvgis.index[0]) == (14, pd.Timestamp("2016-01-01 00:10Z"))
    assert meteo.index[0] == pd.Timestamp("2022-12-31 22:00Z")
    np.testing.assert_array_equal(meteo, pd.read_csv(DATA / "exports" / "open-meteo.csv", skiprows=3).iloc[:, 1])
