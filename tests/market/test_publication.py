"""Prices that come out day by day: what is known when, and who acts on it."""

import numpy as np
import pytest

import abm
from abm.agents.aggregator.prices import Prices
from abm.agents.neighbourhood import Neighbourhood
from abm.scenario.inputs import read_inputs
from abm.scenario.market import AggregatorSpec
from tests.support import LOSSLESS, SHARED, assert_same, column, needs_shared, run, scenario, series

BEFORE = "2025-01-04"  # Two days of history.
RISING = np.arange(120) / 1000
"""Slot n costs (48 + n) / 1000, so that a naive forecast is 0.024 too low."""
EMPTY = {"capacity_kwh": 4, "power_kw": 4, "soc_initial": 0, **LOSSLESS}


def published(values, time="13:00"):
    return {"file": series(values, BEFORE), "published": time}


def context_of(hours=72, **sections):
    return Neighbourhood(read_inputs(abm.load_scenario(scenario(hours, **{"forecast": "naive"} | sections))))


@pytest.mark.parametrize(
    ("time", "now", "known"),
    [("13:00", 12, 24), ("13:00", 13, 48), ("12:30", 12, 24), ("24:00", 23, 24), ("00:00", 0, 48)],
)
def test_the_next_day_is_known_from_its_publication_and_forecast_before(time, now, known):
    buy, _ = context_of(tariff={"buy": published(RISING, time)}).tariff.predict(now, now, known + 24)
    true = RISING[48 + now : 48 + known + 24]
    assert buy[:, 0] == pytest.approx(np.r_[true[:-24], true[-24:] - 0.024])


def test_each_part_of_a_tariff_has_its_own_time():
    parts = {"buy": published(RISING), "network_fee": published(RISING, "18:00"), "energy_tax": series(RISING, BEFORE)}
    buy, sell = context_of(tariff=parts | {"vat": 0.2, "sell": published(RISING, "15:00")}).tariff.predict(14, 30, 31)
    assert (buy.item(), sell.item()) == pytest.approx(((0.078 + 0.054 + 0.078) * 1.2, 0.054))


def test_publication_follows_the_local_clock():
    period = {"start": "2025-03-29", "end": "2025-04-01", "timezone": "Europe/Amsterdam"}
    context = context_of(period=period, tariff={"buy": {"synthetic": "price", "published": "13:00"}})
    assert context.tariff.releases[-2:].tolist() == [13, 36]  # The second day has 23 hours.


@pytest.mark.parametrize(
    ("control", "gate", "starts", "stops"),
    [
        ({}, "0min", [0, 13, 24, 37, 48], [36, 48, 60, 72, 72]),
        ({}, "2h", [0, 15, 24, 39, 48], [36, 48, 60, 72, 72]),  # Plans are made two hours before they begin.
        ({"horizon": "30h"}, "0min", [0, 13, 24, 37, 48], [30, 43, 54, 67, 72]),
        ({"replan": "24h"}, "0min", [0, 24, 48], [36, 60, 72]),
        ({"strategy": "self_consumption"}, "0min", [0, 24, 48], [36, 60, 72]),
    ],
)
def test_daily_planners_plan_again_when_prices_come_out(control, gate, starts, stops):
    market = {"price": 0.1, "gate_closure": gate}
    context = context_of(home={"control": control}, tariff={"buy": published(RISING)}, market=market)
    timetable = context.groups[0].timetable
    assert timetable.starts.tolist() == starts
    assert [timetable.stop(start) for start in starts] == stops


@pytest.mark.parametrize(("time", "bought_kwh"), [("13:00", 5), ("22:00", 2), ("24:00", 0)])
def test_a_home_buys_for_a_dear_morning_only_once_it_knows_of_it(time, bought_kwh):
    """A kWh costs 0.30, but 0.90 in the next day's first four hours. The battery takes 1 kW, and loses a fifth."""
    prices = np.full(96, 0.3)
    prices[72:76] = 0.9
    home = {"battery": EMPTY | {"power_kw": 1, "charge_efficiency": 0.8}}
    results = run(scenario(28, home, forecast="naive", tariff={"buy": published(prices, time)}))
    assert column(results, "net_kw") @ prices[48:76] == pytest.approx(10.8 - bought_kwh * (0.8 * 0.9 - 0.3))


@pytest.mark.parametrize("gate", ["0min", "30h"])
def test_net_metering_does_not_see_unpublished_prices(gate):
    """The homes export more than they import, so their plans weigh what netting adds to the feed-in price."""
    rng = np.random.default_rng(1)
    buy, sun = rng.uniform(0.1, 0.4, 120), np.tile(np.r_[np.zeros(8), np.ones(8), np.zeros(8)], 5)
    home = {"pv": {"kwp": 5, "profile": series(sun, BEFORE)}, "battery": EMPTY | {"charge_efficiency": 0.9}}
    home["control"] = {"replan": "3h", "realtime": "schedule"}  # Real-time control sees each slot's price.
    flows = []
    for later in (buy[96:], 10 * buy[:95:-1]):
        tariff = {"buy": published(np.r_[buy[:96], later], "24:00"), "sell": 0.05, "net_metering": True}
        market = {"price": 0.1, "gate_closure": gate}
        flows.append(column(run(scenario(72, home, forecast="naive", tariff=tariff, market=market)), "net_kw"))
    planned_before = 48 if gate == "0min" else 72
    assert flows[0][:planned_before].tolist() == flows[1][:planned_before].tolist()


def test_a_stored_scenario_keeps_the_time_of_publication(tmp_path):
    tariff = {"buy": published(np.random.default_rng(2).uniform(0.1, 0.4, 120))}
    results = run(scenario(72, {"battery": EMPTY}, forecast="naive", tariff=tariff), out=tmp_path)
    assert abm.load_scenario(tmp_path / "scenario.yaml").tariff.buy.published == "13:00"
    assert_same(results, run(tmp_path / "scenario.yaml"))


TIMED = {"time_of_use": {"00:00": 0.1}, "published": "13:00"}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"home": {"load": published(RISING)}}, r"load\.published.*Remove `published`"),
        ({"home": {"load": {"synthetic": "household", "published": "13:00"}}}, "'published' does not apply"),
        ({"market": {"price": 0.1, "co2": TIMED}}, r"co2\.published.*Remove `published`"),
        ({"market": {"price": 0.1, "short": {"synthetic": "short", "published": "13:00"}}}, "imbalance_delay"),
        ({"market": {"price": 0.1, "day_ahead": {"price": TIMED, "gate": "13:00"}}}, "bids would know"),
        (
            {"tariff": {"buy": TIMED, "sell": TIMED}, "forecast": {"price": {"method": "series", "series": 0.1}}},
            "regressor",
        ),
        ({"tariff": {"buy": TIMED | {"published": "1pm"}}}, "not a time of day"),
    ],
)
def test_a_time_that_means_nothing_is_refused(sections, message):
    with pytest.raises(abm.InputError, match=message):
        run(scenario(**sections))


def day_ahead_prices(**sections):
    """Intra-day is always 0.01 dearer than day-ahead, which is random."""
    ahead = np.random.default_rng(3).uniform(0, 0.2, 120)
    market = {"price": series(ahead + 0.01, BEFORE), "day_ahead": {"price": series(ahead, BEFORE)}}
    return Prices(context_of(market=market, **sections), AggregatorSpec()), ahead[48:]


def test_the_intra_day_forecast_builds_on_the_published_day_ahead_price():
    prices, ahead = day_ahead_prices()
    assert prices.intra_day(12, 36)[:, 0] == pytest.approx(np.r_[ahead[12:24], ahead[:12]] + 0.01)
    assert prices.intra_day(13, 48)[:, 0] == pytest.approx(ahead[13:48] + 0.01)


def test_format_1_forecasts_intra_day_from_its_own_past():
    prices, ahead = day_ahead_prices(format=1)
    assert prices.intra_day(37, 48)[:, 0] == pytest.approx(ahead[13:24] + 0.01)


def test_day_ahead_bids_never_know_their_prices():
    """Even if asked when they are out, as when a clock change skips both the gate and the publication."""
    prices, ahead = day_ahead_prices()
    outlook = prices.outlook(13, 24, np.zeros(24), ahead_from=24)
    assert outlook.sell_eur_kwh[:, 0] == pytest.approx(ahead[:24])


@needs_shared
def test_a_published_market_price_earns_nearly_what_foresight_does():
    source, month = (
        SHARED / "acceptance/arbitrage-sarima.yaml",
        {"period.start": "2023-05-01", "period.end": "2023-05-22"},
    )
    cases = ({}, {"market.price.published": "13:00"}, {"forecast.price": "perfect"})
    month |= {"forecast": "naive"}
    blind, informed, perfect = (run(source, month | case).totals["market_cost_eur"] for case in cases)
    assert informed - perfect < 0.2 * (blind - perfect)
