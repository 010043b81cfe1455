import numpy as np
import pandas as pd
import pvlib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from abm.core.errors import InputError
from abm.timeseries.grid import TimeGrid
from abm.timeseries.synthetic import Location, SyntheticSeries, World

KINDS = ["household", "pv", "temperature", "wind", "price", "short", "long", "co2"]
NAMES = [f"home-{number}" for number in range(100)]
SYDNEY = {"zone": "Australia/Sydney", "latitude": -33.9, "longitude": 151.2}


def world(start="2023", end="2024", step_s=3600, seed=1, zone="Europe/Amsterdam", **place):
    return World(TimeGrid.between(start, end, step_s, zone), seed, Location(**place))


def make(world, kind, homes=2, **keys):
    return pd.DataFrame(world.series(SyntheticSeries(synthetic=kind, **keys), NAMES[:homes]), world.grid.local)


@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "Asia/Kathmandu", "Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_a_slot_does_not_depend_on_the_period(zone):
    whole = world("2023-10-01", "2024-02-01", zone=zone)
    for kind in KINDS:
        values = make(whole, kind)
        for period in [("2023-10-29", "2023-10-30"), ("2023-12-28 13:00", "2024-01-04 05:00")]:
            part = make(world(*period, zone=zone), kind)
            assert_allclose(part, values.loc[part.index], atol=1e-9, err_msg=kind)


@pytest.mark.parametrize("step_s", [30, 70, 300, 900, 1200, 2700, 3600])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-03-30 11:07:10"])
def test_a_coarse_series_is_the_mean_of_a_fine_one(step_s, start):
    fine, coarse = world("2024-03-30", "2024-04-02", 10), world(start, "2024-04-01 12:00", step_s)
    for kind in KINDS:
        values, size = make(fine, kind).loc[coarse.grid.start :].to_numpy(), coarse.grid.size
        means = values[: size * step_s // 10].reshape(size, step_s // 10, -1).mean(axis=1)
        assert_allclose(make(coarse, kind), means, atol=1e-9, err_msg=kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_grid_of_one_short_slot(kind):
    one, day = world("2023-06-01 12:01", "2023-06-01 12:02", 60), world("2023-06-01", "2023-06-02", 60)
    assert_allclose(make(one, kind), make(day, kind).iloc[[721]], atol=1e-9)


@pytest.mark.parametrize("kind", ["household", "pv"])
def test_a_home_depends_on_its_name_and_not_on_its_neighbours(kind):
    spec = SyntheticSeries(synthetic=kind)
    three = world(end="2023-01-08").series(spec, ["a", "b", "c"])
    assert three.shape == (168, 3)
    assert_array_equal(world(end="2023-01-08").series(spec, ["c", "a"]), three[:, [2, 0]])
    assert not np.allclose(three[:, 0], three[:, 1])


@pytest.mark.parametrize("kind", KINDS)
def test_seed_scale_and_add(kind):
    first, second = (world(end="2023-01-08", seed=seed) for seed in (0, 1))
    values = make(first, kind)
    assert values.shape == (168, 2 if kind in ("household", "pv") else 1)
    assert not np.allclose(values, make(second, kind))
    assert_array_equal(make(second, kind, seed=0), values)
    assert_allclose(make(first, kind, scale=3, add=1), 3 * values + 1)
    assert_array_equal(make(first, kind), values)


@pytest.mark.parametrize("step_s", [300, 900, 2700])
def test_imbalance_prices_follow_the_price_given(step_s):
    month = world(end="2023-02-01", step_s=step_s)
    short, long = SyntheticSeries(synthetic="short"), SyntheticSeries(synthetic="long")
    own = month.series(SyntheticSeries(synthetic="price"))
    assert_allclose(month.imbalance(short, own), month.series(short), atol=1e-12)
    price = np.linspace(-3, 3, month.grid.size)
    assert (month.imbalance(short, price) >= month.imbalance(long, price)).all()
    assert np.median(abs(month.imbalance(long, price) - price)) < 0.05
    doubled = SyntheticSeries(synthetic="short", scale=2, add=1)
    assert_allclose(month.imbalance(doubled, price), 2 * month.imbalance(short, price) + 1)
    with pytest.raises(InputError, match="one column"):
        month.imbalance(short, price[1:])
    with pytest.raises(InputError, match="short or long"):
        month.imbalance(SyntheticSeries(synthetic="co2"), price)


@pytest.mark.parametrize("annual_kwh", [0, 400, 2500, 9000, 50_000])
@pytest.mark.parametrize("place", [{}, SYDNEY])
def test_homes_use_the_energy_asked_for(annual_kwh, place):
    used = np.array([make(world(seed=n, **place), "household", 10, annual_kwh=annual_kwh).sum() for n in range(8)])
    assert used.mean() == pytest.approx(annual_kwh, rel=0.015)
    assert_allclose(used, annual_kwh, rtol=0.08)


def test_means_and_deviations_hold_over_decades():
    decades = world("1965", "1985")
    price = make(decades, "price", mean=0.2, deviation=0.02)[0]
    assert (price.mean(), price.std()) == pytest.approx((0.2, 0.02), abs=0.002)
    assert make(decades, "co2", mean=0.5)[0].mean() == pytest.approx(0.5, rel=0.02)
    assert make(decades, "temperature", mean=4)[0].mean() == pytest.approx(4, abs=0.4)
    yearly_kwh = make(decades, "household", annual_kwh=3000)[0].resample("YS").sum()
    assert yearly_kwh.mean() == pytest.approx(3000, rel=0.02)
    assert yearly_kwh.nunique() == 20


@pytest.mark.parametrize("place", [{}, SYDNEY])
def test_homes_follow_the_local_clock_and_week(place):
    load = make(world(**place), "household", 100).mean(axis=1)
    weekend = load.index.day_of_week >= 5
    for month in (1, 7):
        part = load[(load.index.month == month) & ~weekend]
        by_hour = part.groupby(part.index.hour).mean()
        assert 17 <= by_hour.idxmax() <= 21
        assert 2 <= by_hour.idxmin() <= 4
    noon = load.index.hour == 12
    assert load[noon & weekend].mean() > 1.15 * load[noon & ~weekend].mean()


@pytest.mark.parametrize(
    ("month", "same", "other"), [("01", "Etc/GMT-1", "Etc/GMT-2"), ("04", "Etc/GMT-2", "Etc/GMT-1")]
)
def test_homes_move_with_summer_time(month, same, other):
    def load(zone):
        return make(world(f"2023-{month}-10T00:00Z", f"2023-{month}-24T00:00Z", zone=zone), "household")[0].to_numpy()

    assert np.corrcoef(load("Europe/Amsterdam"), load(same))[0, 1] > 0.99
    assert np.corrcoef(load("Europe/Amsterdam"), load(other))[0, 1] < 0.8


def test_homes_go_on_holiday_at_their_own_times():
    away = make(world(), "household", 30, annual_kwh=4000).resample("D").max() < 0.35
    assert away.sum().between(7, 35).all()
    assert away.loc["2023-06":"2023-09"].sum().min() >= 5
    assert away.sum(axis=1).max() < 22


def test_minutes_show_appliances_and_passing_clouds():
    minutes = world("2023-06-01", "2023-06-15", 60)
    load, pv = make(minutes, "household", 10), make(minutes, "pv", azimuth=180)
    assert (load.max() > 1.3 * load.resample("h").mean().max()).mean() > 0.7
    assert load.min().min() > 0
    assert (pv[0].diff().abs() > 0.3).sum() > 50
    assert pv.min().min() == 0
    assert pv.max().max() < 1.1
    assert pv[0].diff().corr(pv[1].diff()) > 0.9


def test_pv_needs_the_sun():
    week = world("2023-03-20", "2023-03-30", 300)
    elevation = pvlib.solarposition.spa_python(week.grid.index, 52.1, 5.2)["elevation"].to_numpy()
    pv = make(week, "pv")[0]
    assert (pv[elevation < -3] == 0).all()
    assert (pv[elevation > 3] > 0).all()


def test_roofs_yield_by_their_direction():
    year = world()
    east, south, west, north = (make(year, "pv", tilt=35, azimuth=azimuth)[0] for azimuth in (90, 180, 270, 0))
    assert 0.72 < east.sum() / south.sum() < 0.85
    assert 0.4 < north.sum() / south.sum() < 0.62
    hours = [np.average(roof.index.hour, weights=roof) for roof in (east, south, west)]
    assert hours[0] + 0.7 < hours[1] < hours[2] - 0.7


def test_the_south_has_its_seasons_and_roofs_reversed():
    sydney = world(**SYDNEY)
    for kind, sign in [("pv", 1), ("temperature", 1), ("household", -1)]:
        values = make(sydney, kind, 20).mean(axis=1)
        assert np.sign(values.loc["2023-01"].mean() - values.loc["2023-07"].mean()) == sign
    assert make(sydney, "pv", 20).sum().mean() > 1.15 * make(sydney, "pv", azimuth=180).sum().mean()
    assert make(sydney, "price")[0].mean() == pytest.approx(0.096, rel=0.2)


@pytest.mark.parametrize("latitude", [-90, 0, 70, 90])
@pytest.mark.parametrize("month", ["06", "12"])
def test_poles_and_equator_give_numbers(latitude, month):
    days = world(f"2023-{month}-20", f"2023-{month}-22", 600, latitude=latitude)
    for kind in KINDS:
        values = make(days, kind).to_numpy()
        assert np.isfinite(values).all()
        assert kind not in ("household", "pv", "wind", "co2") or values.min() >= 0


def test_wind_lowers_prices_and_cold_raises_load():
    years = world("2020", "2024")
    wind, price, co2, temperature = (make(years, kind)[0] for kind in ("wind", "price", "co2", "temperature"))
    assert wind.between(0, 1).all()
    assert 0.3 < wind.mean() < 0.45
    assert max(wind.corr(price), wind.corr(co2)) < -0.35
    daily = pd.DataFrame({"load": make(years, "household", 40).mean(axis=1), "air": temperature}).resample("D").mean()
    assert daily[daily.index.month == 1].corr().loc["load", "air"] < -0.4
