"""What varies with the seed: distributions, blocks of measured data, and the homes that are drawn."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
from abm import extend
from abm.market.offers import SELL, Offers
from abm.mechanisms.bidders import BIDDERS
from abm.scenario.distributions import Distribution
from abm.scenario.inputs import read_inputs
from tests.support import run, scenario, series

SIZE = {"distribution": "uniform", "min": 2, "max": 8}
LOG_SD = np.sqrt(np.log(1 + (2 / 5) ** 2))


def inputs(source, **overrides):
    return read_inputs(abm.load_scenario(source, overrides))


@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        (SIZE, stats.uniform(2, 6)),
        ({"distribution": "normal", "mean": 5, "sd": 2}, stats.norm(5, 2)),
        ({"distribution": "normal", "mean": 5, "sd": 2, "min": 4, "max": 9}, stats.truncnorm(-0.5, 2, 5, 2)),
        ({"distribution": "lognormal", "mean": 5, "sd": 2}, stats.lognorm(LOG_SD, scale=5 * np.exp(-(LOG_SD**2) / 2))),
        ({"distribution": "triangular", "min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
    ],
)
def test_quantiles_equal_scipys(settings, truth):
    shares = [0.001, 0.1, 0.3, 0.5, 0.97]
    assert [Distribution(**settings).quantile(share) for share in shares] == pytest.approx(truth.ppf(shares))


def test_times_durations_and_weighted_choices():
    assert Distribution(distribution="uniform", min="22:00", max="02:00").quantile(0.75) == "01:00"
    assert Distribution(distribution="normal", mean="18:00", sd="30min").quantile(stats.norm.cdf(-1)) == "17:30"
    assert Distribution(distribution="uniform", min="1h", max="2h").quantile(0.5) == "90min"
    choice = Distribution(distribution="choice", values=["a", "b", "c"], weights=[1, 0, 3])
    assert [choice.quantile(share) for share in (0, 0.24, 0.25, 1)] == ["a", "a", "c", "c"]


def test_each_home_draws_its_own_and_keeps_it_when_others_are_added():
    battery = {"capacity_kwh": SIZE, "power_kw": 2, "ownership": 0.5}
    home = {"count": 300, "pv": {"kwp": SIZE, "profile": 0.1}, "battery": battery}
    group = inputs(scenario(2, home)).groups[0]
    assert stats.kstest(group.pv_scale, stats.uniform(2, 6).cdf).pvalue > 0.01
    pairs = np.array([(home.pv.kwp, home.battery.capacity_kwh) for home in group.homes if home.battery])
    assert len(pairs) == 150 and abs(np.corrcoef(pairs.T)[0, 1]) < 0.25
    more = inputs(scenario(2, households=[{"name": "new", "load": 1}, home | {"load": 1, "count": 301}]))
    assert more.groups[1].pv_scale[:300].tolist() == group.pv_scale.tolist()
    assert inputs(scenario(2, home), seed=1).groups[0].pv_scale[0] != group.pv_scale[0]


def test_a_count_is_whole_and_a_device_can_be_chosen():
    battery = {"distribution": "choice", "values": [None, {"capacity_kwh": SIZE, "power_kw": 2}]}
    found = inputs(scenario(2, {"count": SIZE | {"min": 30, "max": 60}, "battery": battery}))
    sizes = [home.battery.capacity_kwh for home in found.groups[0].homes if home.battery]
    assert found.provenance.draws == {"households.0.count": len(found.names)}
    assert 5 < len(set(sizes)) == len(sizes) < len(found.names) - 5 and min(sizes) < 4 and max(sizes) > 6


def test_a_saved_or_changed_scenario_keeps_its_distributions(tmp_path):
    error = {"distribution": "uniform", "min": 0.1, "max": 0.3}
    load = {"file": series(1 + np.arange(24 * 15) % 11), "scale": error}
    home = {"load": load, "battery": {"capacity_kwh": SIZE, "power_kw": 1}}
    source = scenario(
        48,
        home,
        forecast={"method": "noisy", "error": error},
        tariff={"buy": {"time_of_use": {"7:00": 0.4, "0:00": error}}},
        resample={"block": "1d", "end": "2025-01-21"},
    )
    first = run(source, {"seed": 3}, out=tmp_path)
    assert run(tmp_path).totals == first.totals == run(abm.load_scenario(source), {"seed": 3}).totals
    assert run(tmp_path, {"seed": 4}).totals == run(source, {"seed": 4}).totals != first.totals


@pytest.mark.parametrize(
    ("kwp", "message"),
    [
        ({"distribution": "gauss"}, "no distribution 'gauss'"),
        ({"distribution": "normal", "mean": 3}, "has no `sd`"),
        ({"distribution": "normal", "mean": 3, "std": 1}, "needs mean, sd"),
        (SIZE | {"min": 9}, "above max"),
        (SIZE | {"min": -1}, "can give"),
        (SIZE | {"max": "18:00"}, "should be a number"),
        ({"distribution": "choice", "values": [1, 2, "x"]}, "can give x"),
        ({"distribution": "choice", "values": [1, 2], "weights": [1]}, "one for each value"),
        ({"distribution": "normal", "mean": 1, "sd": 9}, r"home 'homes-\d+'.*`min` and `max`"),
    ],
)
def test_a_bad_distribution_names_its_key(kwp, message):
    with pytest.raises(abm.InputError, match=rf"households\.0\.pv\.kwp.*{message}"):
        inputs(scenario(2, {"count": 20, "pv": {"kwp": kwp, "profile": 0.1}}))


def test_blocks_keep_series_together_and_weekday_clock_and_season():
    times = pd.date_range("2022-12-25", "2025-01-01", freq="1h", tz="Europe/Amsterdam")
    numbers = pd.Series(np.arange(len(times)) / 2**15, times)
    period = {"start": "2023-01-01", "end": "2024-01-01", "timezone": "Europe/Amsterdam"}
    resample = {"block": "3d", "season": "21d", "end": "2025-01-01"}
    source = scenario(home={"load": numbers}, period=period, tariff={"buy": numbers}, resample=resample)
    found = inputs(source)
    load, own = found.groups[0].load_kw[:, 0], found.grid.local
    assert load[found.history :].tolist() == found.tariff.buy.tolist()
    assert load[: found.history].tolist() == numbers[: own[0]].iloc[-found.history - 1 : -1].tolist()
    drawn = times[(found.tariff.buy * 2**15).astype(int)]
    assert (drawn.day_of_week == own.day_of_week).all()
    assert all(hour == 2 and time.month == 3 for hour, time in zip(own.hour, drawn, strict=True) if hour != time.hour)
    assert abs((drawn.day_of_year - own.day_of_year + 182) % 365 - 182).to_numpy().max() <= 22
    shifts = (drawn.tz_localize(None) - own.tz_localize(None)).days.to_numpy()
    assert set(drawn.year) == {2023, 2024} and len(set(shifts)) > 10
    assert set(own.day_of_year[1:][np.diff(shifts) != 0] % 3) == {1}
    assert inputs(source, seed=1).tariff.buy.tolist() != found.tariff.buy.tolist()


def test_what_blocks_cannot_do_is_said():
    source = scenario(24, {"load": series([1] * 24)}, tariff={"buy": {"synthetic": "price"}}, resample={"block": "1d"})
    only_one, apart = inputs(source).provenance.warnings[-2:]
    assert "only one block" in only_one and "do not share their weather: tariff.buy" in apart
    with pytest.raises(abm.InputError, match="no block in the season"):
        inputs(source, resample={"block": "1d", "start": "2025-06-01", "end": "2025-07-01"})


@pytest.mark.parametrize("rule", ["with_replacement", "without_replacement"])
def test_drawn_homes_keep_their_name_and_their_own_pv(rule):
    load = pd.DataFrame({f"h{number}": series([number] * 2) for number in range(1, 7)})
    source = scenario(2, {"load": load, "count": 4, "pv": {"power": load / 10}}, resample={"homes": rule})
    groups = [inputs(source, seed=seed).groups[0] for seed in range(8)]
    for group in groups:
        assert [int(name[1]) for name in group.names] == group.load_kw[-1].tolist() and len(set(group.names)) == 4
        assert group.pv_kw(-1) == pytest.approx(group.load_kw[-1] / 10)
    assert {kw for group in groups for kw in group.load_kw[-1]} == set(range(1, 7))
    assert any(len(set(group.load_kw[-1])) < 4 for group in groups) == (rule == "with_replacement")


@pytest.mark.parametrize("kind", ["truthful", "markup", "inflating", "zero_intelligence", "roth_erev", "bandit"])
def test_a_bidder_counts_as_varying_if_its_prices_depend_on_the_seed(kind):
    offers = Offers.truthful("sharing", np.arange(20), 0, SELL, 1.0, 0.1, 0.3)
    homes = (SimpleNamespace(rng=np.random.default_rng(seed), memory={}) for seed in (1, 2))
    draws = not np.array_equal(*(BIDDERS[kind](home).price(offers) for home in homes))
    assert bool(read_inputs(abm.load_scenario(scenario(home={"bidder": kind}))).provenance.varies) == draws


def test_a_strategy_of_ones_own_may_draw():
    extend.strategy("dice")(type("Dice", (extend.Strategy,), {"__module__": "mine"}))
    inputs = read_inputs(abm.load_scenario(scenario(home={"control": {"strategy": "dice"}})))
    assert inputs.provenance.varies == ["any draws of the strategy 'dice'"]
