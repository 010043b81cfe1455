"""Synthetic years against figures of 2023, whose sources are in docs/synthetic-data.md."""

from pathlib import Path

import pandas as pd
import pytest

from benchmarks.calibration import ZONE, figures, synthetic_year

DATA = Path(__file__).resolve().parents[4] / "shared" / "data" / "nl2023"
# The measured figure, and how far the mean of the seeds may lie from it. One seed may lie three times as far.
MEASURED = {
    "Homes: least use, kWh": (3100, 150),
    "Homes: most use, kWh": (6700, 300),
    "Homes: hourly peak over mean": (8.4, 0.6),
    "Homes: deviation over mean": (0.87, 0.08),
    "Homes: autocorrelation at 1 h": (0.60, 0.05),
    "Homes: autocorrelation at 24 h": (0.38, 0.05),
    "Homes: joint over summed peaks of 22": (0.34, 0.04),
    "Homes: busiest over quietest hour": (3.1, 0.5),
    "Homes: January over July": (1.46, 0.12),
    "Price: mean, EUR/MWh": (96, 6),
    "Price: deviation, EUR/MWh": (49, 4),
    "Price: autocorrelation at 1 h": (0.92, 0.02),
    "Price: autocorrelation at 24 h": (0.64, 0.05),
    "Price: negative hours, %": (3.6, 0.8),
    "Short less price: deviation, EUR/MWh": (191, 10),
    "Short less price: autocorrelation at 15 min": (0.44, 0.03),
    "Short and long differ, % of slots": (7.5, 0.3),
    "CO2: mean, g/kWh": (290, 10),
    "CO2: deviation, g/kWh": (117, 10),
    "PV: kWh per kWp": (1193, 50),
    "Temperature: mean, degC": (11.8, 0.7),
    "Temperature: deviation, degC": (5.9, 0.5),
    "Correlation: price and CO2": (0.70, 0.08),
    "Correlation: price and PV": (-0.37, 0.08),
    "Correlation: price and load": (0.29, 0.1),
    "Correlation: price and temperature": (-0.31, 0.1),
    "Correlation: CO2 and PV": (-0.55, 0.08),
    "Correlation: PV and temperature": (0.41, 0.08),
}


@pytest.fixture(scope="module")
def years():
    return pd.DataFrame([figures(*synthetic_year(seed)) for seed in range(8)])


@pytest.mark.parametrize("name", MEASURED)
def test_synthetic_years_match_the_measured_one(years, name):
    measured, tolerance = MEASURED[name]
    assert years[name].mean() == pytest.approx(measured, abs=tolerance)
    assert years[name].to_numpy() == pytest.approx(measured, abs=3 * tolerance)


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the measured year in ../shared/data/nl2023")
def test_the_same_method_gives_the_measured_figures():
    def read(name):
        return pd.read_csv(DATA / f"{name}.csv", index_col=0, parse_dates=True).tz_convert(ZONE)

    region = (read("market") / 1000).join(read("weather")).set_axis(["price", "co2", "pv", "temperature"], axis=1)
    imbalance = (read("imbalance") / 1000).set_axis(["short", "long"], axis=1).join(region["price"]).ffill()
    expected = {name: measured for name, (measured, _) in MEASURED.items()}
    assert figures(read("load_kw"), region, imbalance) == pytest.approx(expected, rel=0.02)
