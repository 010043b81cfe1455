"""Each lesson shows the effect that it asks about, at prices and stakes far from zero, as the manual says."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import abm
from abm.report.dashboard import choices, comparing, markets, winners
from abm.report.dashboard.editing import scenario_text
from abm.report.dashboard.lessons import LESSONS
from abm.report.dashboard.week import run_week

MANUAL = (Path(__file__).parents[2] / "docs/dashboard.md").read_text(encoding="utf-8")
ROWS = {key: rest for key, *rest in re.findall(r"^\| `(\w+)` \|.*\| (.*) \| (\S+) \| (\S+) \|$", MANUAL, re.M)}


@cache
def run(key):
    lesson = LESSONS[key]
    scenario = abm.load_scenario(lesson.scenario)
    request = lesson.request({lesson.scenario: scenario})
    assert all(choices.effective(scenario, setting) == setting for setting in request.settings.values())
    return {letter: run_week(scenario_text(scenario, request.week, each)) for letter, each in request.settings.items()}


def shown(key):
    """The figure that the manual names, for A and for B, as the page shows it."""
    rows = comparing.headline_rows(run(key)) + markets.rows(run(key))
    return next([float(a), float(b)] for name, unit, a, b, _ in rows if f"{name} ({unit})" == ROWS[key][0])


def both(key, total):
    return np.array([week.results.totals[total] for week in run(key).values()])


def savings(key):
    return winners.bills(*run(key).values())


@pytest.mark.parametrize("key", LESSONS)
def test_the_manual_gives_its_figure(key):
    a, b = shown(key)
    assert [float(each) for each in ROWS[key][1:]] == [a, b], "Run: python -m tests.test_figures dashboard"
    assert abs(b - a) > 20 or key == "voltage"
    assert not any(text.startswith("Not like for like") for text in comparing.cautions(run(key)))


def test_herding_doubles_the_peak_at_23_and_the_limit_is_cheap():
    flows = run("herding")["A"].results.community
    assert flows["time"][flows["flexible_kw"].idxmax()].tz_convert("Europe/Amsterdam").hour == 23
    (herd_kw, limit_kw), incidents = both("herding", "peak_import_kw"), both("herding", "incident_slots")
    assert herd_kw > 2 * limit_kw and incidents[0] >= 5 and incidents[1] == 0
    assert savings("herding")["saving"].abs().max() < 0.5


def test_relief_costs_the_same_under_both_rules_but_the_payer_differs():
    price, market = (week.results for week in run("relief").values())
    assert price.community["network_price_eur_kwh"].max() == pytest.approx(0.05, abs=0.002)
    assert market.community["flexibility_price_eur_kwh"].max() == pytest.approx(0.05, abs=0.002)
    assert market.totals["flexibility_kwh"] == pytest.approx(1100, rel=0.05)
    assert list(both("relief", "incident_slots")) == [0, 0] and np.ptp(both("relief", "retailer_profit_eur")) < 0.5
    assert (savings("relief")["saving"] > 4).all()


def test_pay_as_bid_takes_the_profit_of_the_cheap_sellers():
    saving = savings("pricing").groupby("group")["saving"].mean()
    assert saving["early"] < -2 and abs(saving["late"]) < 0.05
    assert both("pricing", "dso_payments_eur")[1] == pytest.approx(both("pricing", "flexibility_cost_eur")[1], abs=0.05)


def test_learners_make_pay_as_bid_dearer_than_a_truthful_uniform_price():
    assert both("bidding", "dso_payments_eur")[1] > 1.3 * both("pricing", "dso_payments_eur")[0]


def test_every_member_gains_by_sharing_and_a_pay_as_bid_auction_takes_it_all():
    alone = savings("sharing")
    assert (alone["saving"] > 0.5).all() and both("auction", "community_profit_eur")[1] > 20
    assert savings("auction")["B"].to_numpy() == pytest.approx(alone["A"].to_numpy(), abs=0.05)


def test_a_naive_forecast_leaves_imbalance_and_loses_the_profit():
    assert both("forecast", "imbalance_kwh")[0] < 1e-6 and both("forecast", "imbalance_kwh")[1] > 400
    assert list(both("forecast", "aggregator_profit_eur") > 0) == [True, False]


def test_the_aggregator_gains_by_more_imbalance():
    following, betting = both("imbalance", "imbalance_kwh")
    assert betting > 5 * following and savings("imbalance")["saving"].abs().max() < 0.05


def test_envelopes_keep_the_voltage_at_the_cost_of_solar_power():
    rationed, enveloped = both("voltage", "max_voltage_pu")
    assert rationed > 1.08 and enveloped <= 1.05
    assert np.diff(both("voltage", "curtailed_kwh")) > 100 and savings("voltage")["saving"].sum() < -15
    assert comparing.findings(run("voltage"))[0].startswith("Highest voltage: down")
