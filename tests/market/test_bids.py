"""Bids and imbalance, worked by hand."""

import numpy as np
import pytest

from abm.core.errors import InputError
from abm.market.products import Products
from abm.timeseries.grid import TimeGrid
from tests.support import LOSSLESS, run, scenario, series

EVE = "2025-01-05"
PRICES = {"price": 0.1, "short": 0.3, "long": 0.05}


def quarters(values):
    return series(values, step="15min")


def ces(**changes):
    return {"battery": {"capacity_kwh": 10, "power_kw": 10, **LOSSLESS} | changes}


@pytest.mark.parametrize(
    ("rule", "cost_eur"), [("dual", 0.12 + 0.3 + 0.04 - 0.09), ("single", -0.04 + 0.3 + 0.04 - 0.3)]
)
def test_dual_and_single_price(rule, cost_eur):
    # Yesterday's 2 kW is bid. The home is 1 kWh short twice, and then 1 kWh long twice.
    home = {"load": series([2] * 24 + [3, 3, 1, 1], EVE)}
    prices = {"short": series([0.12, 0.3, 0.12, 0.3]), "long": series([-0.04, 0.09, -0.04, 0.09])}
    results = run(scenario(4, home, forecast="naive", market={"price": 0.1, "imbalance": rule, **prices}))
    assert results.community["bid_kw"].tolist()[1:] == [2, 2, 2]
    assert results.totals["imbalance_cost_eur"] == pytest.approx(cost_eur, abs=1e-12)


def test_an_hourly_bid_is_settled_by_the_quarter():
    market = PRICES | {"product": "1h"}
    results = run(scenario(1, {"load": quarters([1, 1, 1, 5])}, step="15min", market=market))
    assert results.community["bid_kw"].tolist() == [2, 2, 2, 2]
    assert results.totals["imbalance_kwh"] == pytest.approx(1.5)
    assert results.totals["market_cost_eur"] == pytest.approx(2 * 0.1 + 0.75 * 0.3 - 0.75 * 0.05)


@pytest.mark.parametrize(("short", "flat"), [(0.11, True), (0.109, False)])
def test_the_battery_flattens_a_product_only_where_that_pays(short, flat):
    # Passing a kWh through the battery loses 0.1 kWh, or 0.01 EUR. That leaves 0.925 kWh less to settle either way.
    market = {"price": 0.1, "short": short + 0.001, "long": 0.1, "product": "1h"}
    source = scenario(1, {"load": quarters([1, 1, 1, 5])}, step="15min", market=market, ces=ces(charge_efficiency=0.9))
    results = run(source | {"aggregator": {"balancing": "passive", "terminal": "equal"}})
    # Flat at x: 3 * 0.9 * (x - 1) = 5 - x.
    assert results.community["net_kw"].tolist() == pytest.approx([7.7 / 3.7] * 4 if flat else [1, 1, 1, 5])


def test_follow_bid_tracks_an_hourly_bid():
    home = {"load": quarters([1, 1, 1, 5, 0, 4, 2, 2])}
    results = run(scenario(2, home, step="15min", market=PRICES | {"product": "1h"}, ces=ces()))
    assert results.totals["imbalance_kwh"] == pytest.approx(0, abs=1e-9)


def test_products_follow_the_local_clock_through_a_change():
    grid = TimeGrid.between("2025-10-26 00:30", "2025-10-26 08:00", 1800, "Europe/Amsterdam")
    assert Products(grid, 3600, 2).edges.tolist() == [0, 1, 3, 5, 7, 9, 11, 13, 15, 17]
    blocks = Products(grid, 4 * 3600, 2)
    assert blocks.edges.tolist() == [0, 9, 17]
    assert blocks.gates[[0, 8, 9]].tolist() == [-2, -2, 7]


@pytest.mark.parametrize(("pool", "bids_kw"), [(1, [0, 10, 12, -10]), (5, [4, 6, 12, -7])])
def test_small_bids_are_rounded_unless_a_pool_carries_them(pool, bids_kw):
    home = {"load": series([4, 6, 12, 0]), "pv": {"power": series([0, 0, 0, 7])}}
    results = run(scenario(4, home, market=PRICES | {"min_bid_kw": 10, "pool": pool}))
    assert results.community["bid_kw"].tolist() == bids_kw
    assert results.totals["imbalance_kwh"] == (11 if pool == 1 else 0)


def test_intra_day_trades_correct_the_day_ahead_position():
    # At noon on the eve, the last evening known had 1 kW. By gate closure it is one of 2 kW. The truth is 3 kW.
    home = {"load": series([1] * 24 + [2] * 24 + [3] * 24, "2025-01-04")}
    results = run(scenario(24, home, forecast="naive", market=PRICES | {"day_ahead": {"price": 0.08}}))
    assert results.community["day_ahead_kw"].tolist() == [2] * 12 + [1] * 12
    assert results.community["bid_kw"].tolist() == [2] * 24
    paid = results.ledger.query("payer == 'aggregator'").set_index("item")["amount"].to_dict()
    assert paid == pytest.approx({"day_ahead_purchase": 36 * 0.08, "market_purchase": 12 * 0.1, "imbalance_short": 7.2})
    assert results.totals["market_cost_eur"] == pytest.approx(sum(paid.values()))


def test_each_stage_plans_the_battery_on_its_own_price():
    market = {"price": series([0.2, 0.1]), "day_ahead": {"price": series([0.1, 0.2])}}
    source = scenario(2, {"load": 0.0}, market=market, ces=ces(), aggregator={"terminal": "equal"})
    street = run(source, {"aggregator.balancing": "passive"}).community
    assert street["day_ahead_kw"].tolist() == pytest.approx([5, -5])
    assert street["bid_kw"][0] == pytest.approx(-5)


@pytest.mark.parametrize(("quantile", "bid_kw"), [(0.0, 3.0), (0.5, 5.0), (0.75, 6.0), (1.0, 7.0)])
def test_a_quantile_bid_adds_past_errors_at_that_time_of_day(quantile, bid_kw):
    # On the first day, 11:00 to 13:00 came 0, 2 and 4 kW above the forecast. The second day repeats it.
    load = np.ones(72)
    load[24 + 11 : 24 + 14] = load[48 + 11 : 48 + 14] = [1, 3, 5]
    source = scenario(48, {"load": series(load, EVE)}, forecast="naive", market=PRICES)
    street = run(source | {"aggregator": {"bid_quantile": quantile}}).community
    assert street["bid_kw"][24 + 12] == pytest.approx(bid_kw)
    assert street["bid_kw"][24 + 3] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"product": "30min"}, "not a whole number of 1h slots"),
        ({"product": "7h"}, "should divide a day"),
        ({"gate_closure": "13h", "day_ahead": {"price": 0.1}}, "after the intra-day gate"),
        ({"imbalance": "triple"}, "single"),
    ],
)
def test_impossible_markets_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(scenario(market=PRICES | changes))


@pytest.mark.parametrize(("load_kw", "bid_kw"), [(np.nextafter(1.5, 0), 0), (np.nextafter(1.5, 2), 0), (1.5001, 3)])
def test_half_the_smallest_trade_is_not_traded_whatever_its_last_digit(load_kw, bid_kw):
    results = run(scenario(2, {"load": float(load_kw)}, market=PRICES | {"min_bid_kw": 3}))
    assert results.community["bid_kw"].tolist() == [bid_kw] * 2


@pytest.mark.parametrize(("rival_pv_kw", "ahead_kw"), [(0, 5), (2, 7)])
def test_beside_a_rival_it_buys_no_more_ahead_than_can_reach_its_homes(rival_pv_kw, ahead_kw):
    groups = [{"name": "own", "load": 9}, {"name": "other", "load": 0, "pv": {"power": rival_pv_kw}}]
    traders = [{"name": "north", "groups": ["own"]}, {"name": "south"}]
    market, dso = PRICES | {"day_ahead": {"price": 0.1}}, {"transformer_kw": 5, "mechanism": "limit"}
    results = run(scenario(2, households=groups, market=market, aggregators=traders, dso=dso))
    assert results.community["north_day_ahead_kw"].tolist() == pytest.approx([ahead_kw] * 2)
