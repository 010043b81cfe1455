"""The DSO's mechanisms, worked by hand."""

import numpy as np
import pytest

from abm.core.errors import InputError
from abm.extend import Mechanism, mechanism
from abm.mechanisms.limit import fair_envelopes
from tests.support import LOSSLESS, column, run, scenario, series


def car(kwh, power_kw, hours=2):
    return {"daily_kwh": kwh, "power_kw": power_kw, "window": ["00:00", f"{hours:02d}:00"]}


def street(name, limit_kw, groups, buy, settings=None, **sections):
    dso = {"transformer_kw": limit_kw + 1, "safety_kw": 1, "mechanism": name} | ({name: settings} if settings else {})
    homes = [{"name": f"g{number}", "load": 0.0} | group for number, group in enumerate(groups)]
    return scenario(len(buy), households=homes, tariff={"buy": series(buy)}, dso=dso, **sections)


def flow(results):
    return results.community["net_kw"].tolist()


def battery(**changes):
    return {"capacity_kwh": 10, "power_kw": 10, **LOSSLESS} | changes


TIES_EUR = 2e-4  # Opportunity costs include the tiny prices by which plans settle ties.
UNCONTROLLED = {"control": {"strategy": "none"}}


# limit


def test_envelopes_are_max_min_fair():
    base, reach = np.array([[1.0, 5.0, 0.0], [1.0, 1.0, 1.0]]), np.array([[7.0, 7.0, 1.0], [1.0, 1.0, 1.0]])
    assert fair_envelopes(base, reach, np.array([10.0, 10.0])).tolist() == [[4, 5, 1], [np.inf] * 3]


def test_limit_spreads_plans_and_keeps_them_on_the_kernel():
    results = run(street("limit", 6, [{"count": 2, "ev": car(4, 4)}], [0.1, 0.2, 0.2]))
    assert column(results, "net_kw").tolist() == [[3, 3], [1, 1], [0, 0]]
    assert results.summary["solves"] == {"kernel": 2}


def test_limit_holds_back_in_proportion_and_says_whom():
    groups = [{"ev": car(6, 6)} | UNCONTROLLED, {"ev": car(2, 2)} | UNCONTROLLED]
    results = run(street("limit", 6, groups, [0.1, 0.1]))
    assert flow(results) == pytest.approx([6, 2])
    assert results.homes["held_back_kwh"].tolist() == pytest.approx([1.5, 0.5])
    assert results.totals["held_back_kwh"] == pytest.approx(2)


# dynamic_price


def test_in_format_1_the_price_rises_until_just_enough_homes_move():
    settings = {"step_eur_kwh": 0.04, "growth": 0}
    results = run(street("dynamic_price", 8, [{"count": 3, "ev": car(4, 4)}], [0.1, 0.2], settings, format=1))
    assert results.community["network_price_eur_kwh"].tolist() == pytest.approx([0.12, 0])
    # All three would move. Two fit into the second hour, and the third is held.
    assert flow(results) == pytest.approx([4, 8])
    assert results.homes["dso_payment_eur"].tolist() == pytest.approx([0, 0, -0.48])
    assert results.totals["dso_profit_eur"] == pytest.approx(0.48)
    counts = results.summary["counts"]
    assert [counts[name] for name in ("price_searches", "price_rounds", "prices_unconverged", "plans_held")] == [
        1,
        3,
        0,
        1,
    ]


def test_like_homes_neither_herd_nor_oscillate():
    source = street("dynamic_price", 8, [{"count": 12, "ev": car(4, 4, hours=6)}], [0.1] * 6)
    assert flow(run(source, {"dso.mechanism": "none"})) == [48, 0, 0, 0, 0, 0]
    assert flow(run(source)) == pytest.approx([8] * 6)


def test_a_price_that_cannot_help_stops_at_the_cap_and_says_so():
    source = street("dynamic_price", 8, [{"load": series([10, 0]), "pv": {"power": series([0, 9])}}], [0.1, 0.1])
    results = run(source)
    assert results.community["network_price_eur_kwh"].tolist() == [0.5, -0.5]
    assert results.totals["dso_profit_eur"] == pytest.approx(0.5 * 19)
    assert results.summary["counts"]["prices_unconverged"] == 1
    cut_short = run(source, {"dso.dynamic_price.max_rounds": 2, "format": 1})
    assert cut_short.community["network_price_eur_kwh"][0] == pytest.approx(0.01)
    assert flow(run(source, {"dso.backstop": True})) == pytest.approx([10, -8])


@pytest.mark.parametrize(("version", "relief_kw", "price"), [(1, 3, 0.12), (2, 2, 0.1)])
def test_the_community_battery_answers_the_price(version, relief_kw, price):
    market = {"market": {"price": series([0.1, 0.2])}, "aggregator": {"terminal": "equal", "balancing": "passive"}}
    ces = {"battery": battery(power_kw=3)}
    settings = {"step_eur_kwh": 0.04, "growth": 0}
    source = street("dynamic_price", 8, [{"load": series([10, 0])}], [0.3, 0.3], settings, ces=ces, **market)
    results = run(source, {"format": version})
    assert flow(results)[0] == pytest.approx(10 - relief_kw)
    earned = results.ledger.query("item == 'network_price' and payee == 'aggregator'")["amount"]
    assert earned.tolist() == pytest.approx([relief_kw * price], abs=TIES_EUR)


# dimming


@pytest.mark.parametrize(("limit_kw", "first_kw"), [(18.2, [7.6, 7.6, 3]), (5, [4.2, 4.2, 3])])
def test_dimming_goes_as_far_as_needed_but_never_below_the_floor(limit_kw, first_kw):
    groups = [{"count": 2, "ev": car(11, 11, 4)}, {"ev": car(3, 3, 4)}]
    results = run(street("dimming", limit_kw, groups, [0.1] * 4, {"rebate_eur_year": 876}))
    assert column(results, "net_kw")[0] == pytest.approx(first_kw)
    assert results.homes["dso_payment_eur"].tolist() == pytest.approx([0.4, 0.4, 0])
    assert results.totals["unserved_kwh"] == 0


def test_own_pv_and_a_second_device_come_on_top_of_the_floor():
    stores = {"battery": battery(soc_initial=0, soc_final=1), "ev": car(11, 11)}
    groups = [{"ev": car(11, 11), "pv": {"power": 2.0}}, stores]
    results = run(street("dimming", 1, groups, [0.1, 0.2]))
    assert column(results, "flexible_kw")[0, 0] == pytest.approx(6.2)
    assert column(results, "net_kw")[0] == pytest.approx([4.2, 7.56])


@pytest.mark.parametrize(
    ("pump_kw", "devices", "changes", "floor_kw"),
    [
        (11, 1, {}, 4.2),
        (20, 1, {}, 8),
        (9, 2, {}, 4.2 + 0.8 * 4.2),
        (9, 3, {}, 4.2 + 2 * 0.75 * 4.2),
        (20, 3, {}, 8 + 2 * 0.75 * 4.2),
        (9, 3, {"dso.dimming.simultaneity": 1}, 3 * 4.2),
        (9, 3, {"dso.dimming.simultaneity_table": [0.5]}, 2 * 4.2),
        (20, 3, {"format": 1}, 4.2 + 2 * 0.8 * 4.2),
    ],
)
def test_the_floor_follows_section_14a(pump_kw, devices, changes, floor_kw):
    owned = {"heat_pump": {"power_kw": pump_kw, "heat_loss_kw_k": 0.1}, "ev": car(11, 11), "battery": battery()}
    source = street("dimming", 50, [dict(list(owned.items())[:devices])], [0.1, 0.1], temperature=5)
    assert run(source, changes).homes["dimming_floor_kw"].tolist() == pytest.approx([floor_kw])


def test_dimming_leaves_export_alone_and_dims_the_community_battery():
    market = {"market": {"price": series([0.1, 0.2])}, "ces": {"battery": battery(soc_initial=0, soc_final=0)}}
    results = run(street("dimming", 2, [{}], [0.3, 0.3], **market))
    assert flow(results) == pytest.approx([4.2, -4.2])


# flex_market


def sellers(**settings):
    """Moving a kWh out of the first hour costs the first home 0.1 and the second 0.15. The third cannot."""
    lossy = {
        "load": series([3, 0]),
        "battery": battery(power_kw=3, charge_efficiency=0.8),
        "control": {"terminal": "equal"},
    }
    groups = [{"ev": car(4, 4)}, lossy, {"ev": car(4, 4, hours=1)}]
    return street("flex_market", 6, groups, [0.1, 0.2], settings)


@pytest.mark.parametrize(("pricing", "paid_eur"), [("pay_as_bid", [0.4, 0.15, 0]), ("uniform", [0.6, 0.15, 0])])
def test_relief_is_bought_in_order_of_opportunity_cost(pricing, paid_eur):
    results = run(sellers(pricing=pricing))
    assert flow(results) == pytest.approx([6, 5.25])
    assert results.homes["flexibility_kwh"].tolist() == pytest.approx([4, 1, 0])
    assert results.homes["dso_payment_eur"].tolist() == pytest.approx(paid_eur, abs=TIES_EUR)
    assert results.totals["unserved_kwh"] == 0


def test_an_offer_is_what_the_seller_truly_loses():
    with_market, without = run(sellers(pricing="pay_as_bid")), run(sellers(), {"dso.mechanism": "none"})
    assert with_market.homes["bill_eur"].tolist() == pytest.approx(without.homes["bill_eur"].tolist(), abs=TIES_EUR)


def test_nothing_is_bought_above_the_cap():
    results = run(sellers(cap_eur_kwh=0.12))
    assert flow(results) == pytest.approx([7, 4])
    assert results.summary["counts"]["auctions_short"] == 1


def test_an_appliance_moves_whole_and_not_at_a_loss():
    washer = {"name": "washer", "power_kw": 2, "duration": "1h", "window": ["00:00", "02:00"]}
    results = run(street("flex_market", 2, [{"load": series([1, 0]), "appliances": [washer]}], [0.1, 0.2]))
    assert flow(results) == pytest.approx([1, 2])
    assert results.homes["dso_payment_eur"][0] == pytest.approx(0.2, abs=TIES_EUR)


@pytest.mark.parametrize("balancing", ["follow_bid", "passive", "reoptimise"])
def test_the_community_battery_sells_relief_and_delivers_it(balancing):
    market = {"price": series([0.1, 0.25])}
    sections = {
        "market": market,
        "ces": {"battery": battery(soc_initial=0, soc_final=0)},
        "aggregator": {"balancing": balancing},
    }
    results = run(street("flex_market", 8, [{"load": series([2, 5])}], [0.3, 0.3], **sections))
    assert flow(results) == pytest.approx([8, -1])
    assert results.community["ces_flexibility_kw"].tolist() == pytest.approx([4, 0])
    assert results.totals["dso_payments_eur"] == pytest.approx(4 * 0.15, abs=TIES_EUR)


# Your own, and mistakes


@mechanism("test_compensated")
class Compensated(Mechanism):
    def __init__(self, dso, eur_kwh=0.2):
        super().__init__(dso)
        self.eur_kwh = eur_kwh

    def enforce(self, feeder):
        feeder.keep_within(self.dso.limit_kw)

    def pay(self, feeder):
        return self.eur_kwh * feeder.held_back_kw * feeder.step_h


def test_a_mechanism_of_your_own_pays_through_the_ledger():
    source = street("test_compensated", 6, [{"pv": {"power": 10.0}}], [0.1, 0.1])
    rows = run(source, {"dso.options.eur_kwh": 0.5}).ledger
    assert rows[["payer", "item", "amount"]].to_numpy().tolist() == [["dso", "congestion_payment", 4.0]]


@pytest.mark.parametrize("eur", [None, [1.0, 2.0], np.nan])
def test_a_wrong_payment_is_explained(monkeypatch, eur):
    monkeypatch.setattr(Compensated, "pay", lambda self, feeder: eur)
    with pytest.raises(InputError, match="one finite amount for each of the 1 meters"):
        run(street("test_compensated", 6, [{}], [0.1, 0.1]))


def test_an_unknown_ledger_item_is_explained(monkeypatch):
    monkeypatch.setattr(Compensated, "item", "flexibilty")
    with pytest.raises(InputError, match="Did you mean 'flexibility'"):
        run(street("test_compensated", 6, [{}], [0.1, 0.1]))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("dimming", {"dso.dimming.devices": ["heatpump"]}, "Did you mean 'heat_pump'"),
        ("dimming", {"dso.dimming.flor_kw": 3}, "Did you mean 'floor_kw'"),
        ("dynamic_price", {"dso.dynamic_price.step_eur_kwh": 1}, "above cap_eur_kwh"),
    ],
)
def test_wrong_settings_are_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        run(street(name, 6, [{}], [0.1, 0.1]), changes)
