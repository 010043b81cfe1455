from collections import OrderedDict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from abm.forecast import fit as fitting

DATA = Path(__file__).parents[3] / "shared" / "data" / "nl2023"
pytestmark = pytest.mark.filterwarnings("error")


def test_a_pooled_forecast_is_statsmodels_forecast_of_the_sum(build, loads):
    values = loads(14, 3)
    total = values.sum(axis=1)
    forecast = build({"method": "sarima", "training": "7d"}, values, history=240, pooled=True)
    params = fitting.fit(total[48:216], fitting.Orders(2, 0, 0, 0, 1, 1), 24).params
    reference = SARIMAX(total[48:270], order=(2, 0, 0), seasonal_order=(0, 1, 1, 24), use_exact_diffuse=True)
    expected = reference.filter([*params, 1], cov_type="none").forecast(50)
    assert forecast.predict(30, 80).sum(axis=1) == pytest.approx(expected, abs=1e-7)
    assert forecast.counts()["fits"] == 1


def test_without_history_it_is_naive_for_four_days_and_refits_as_data_grows(build, loads):
    values = loads(30)
    sarima, naive = build("sarima", values), build("naive", values)
    fitted_on = []
    for now in range(len(values)):
        assert np.array_equal(sarima.predict(now, now + 1), naive.predict(now, now + 1)) == (now < 96)
        fitted_on += [now / 24] * (sarima.counts()["fits"] - len(fitted_on))
    assert fitted_on == [4, 8, 16, 27]
    assert sarima.counts() == {"fits": 4, "failed_fits": 0, "naive_start": 96, "naive_fallbacks": 0}


def test_a_failed_fit_is_counted_and_naive_until_the_next(build, loads, monkeypatch):
    def broken(*args):
        raise np.linalg.LinAlgError

    values = loads(12)
    sarima = build({"method": "sarima", "training": "7d", "refit": "2d"}, values, history=192)
    naive = build("naive", values, history=192)
    monkeypatch.setattr(fitting, "_cache", OrderedDict())
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "arma_innovations", broken)
        assert np.array_equal(sarima.predict(0, 9), naive.predict(0, 9))
    assert not np.array_equal(sarima.predict(24, 33), naive.predict(24, 33))
    assert sarima.counts() == {"fits": 2, "failed_fits": 1, "naive_start": 0, "naive_fallbacks": 1}


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("minutes", [1, 15, 32, 45, 60])
def test_a_series_that_repeats_is_forecast_exactly(build, minutes, search):
    per_day = 1440 // minutes
    day = np.stack([np.zeros(per_day), np.full(per_day, 0.1), np.random.default_rng(0).random(per_day)], axis=1)
    values = np.tile(day, (9, 1))
    forecast = build({"method": "sarima", "search": search}, values, history=7 * per_day, step_s=60 * minutes, floor=0)
    assert forecast.predict(7, 2 * per_day) == pytest.approx(values[7 * per_day + 7 :], abs=1e-9)
    assert forecast.counts() == {"fits": 3, "failed_fits": 0, "naive_start": 0, "naive_fallbacks": 0}


def test_a_price_held_for_the_hour_is_known_from_its_first_slot(build, loads):
    values = loads(12).repeat(4, axis=0)
    forecast = build("sarima", values, history=961, step_s=900, start="2023-06-01 00:15")
    assert forecast.predict(0, 3) == pytest.approx(values[961:964], abs=1e-9)


@pytest.mark.parametrize("per_day", [24, 96])
def test_pv_is_zero_at_night_and_never_negative(build, loads, per_day):
    sun = np.tile(-np.cos(2 * np.pi * (np.arange(per_day) + 0.5) / per_day), 12).clip(min=0)
    pv = sun * loads(12, per_day=per_day).ravel()
    forecast = build("sarima", pv, history=8 * per_day, step_s=86_400 // per_day, floor=0)
    for now in range(3 * per_day):
        result = forecast.predict(now, now + per_day).ravel()
        assert not result[sun[now : now + per_day] == 0].any()
        assert result.min() == 0 < result.max()


@pytest.mark.parametrize(
    ("file", "columns", "settings"),
    [
        ("load_kw", slice(0, 22), {"floor": 0, "pooled": True}),
        ("load_kw", slice(0, 3), {"floor": 0}),
        ("weather", slice(0, 1), {"floor": 0}),
        ("market", slice(0, 1), {}),
    ],
)
def test_it_beats_naive_on_a_measured_year(build, file, columns, settings):
    if not DATA.exists():
        pytest.skip("needs the measured year in ../shared/data/nl2023")
    values = pd.read_csv(DATA / f"{file}.csv", index_col=0).to_numpy()[:, columns]
    for lead in (2, 24):
        forecast = build("sarima", values, history=336, start="2023-01-15", zone="Europe/Amsterdam", **settings)
        for now in range(0, 8400, 5):
            forecast.score(now, now + lead - 1, now + lead, total="pooled" in settings)
        errors = forecast.errors()
        assert errors["mae"] < errors["naive_mae"]
        assert errors["rmse"] < errors["naive_rmse"]
        assert forecast.counts()["failed_fits"] == 0
