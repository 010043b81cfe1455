"""The household strategies and the DSO's limit, on cases worked by hand."""

import pytest

from tests.support import LOSSLESS, column, run, scenario, series

SUNNY = {"pv": {"kwp": 4, "profile": series([0, 1, 1, 0])}}
BATTERY = {"battery": {"capacity_kwh": 4, "power_kw": 3, "soc_initial": 0, "soc_final": 0, **LOSSLESS}}
LIMIT = {"transformer_kw": 7, "safety_kw": 1, "mechanism": "limit"}
EVS = {"count": 2, "ev": {"daily_kwh": 4, "power_kw": 4, "window": ["00:00", "04:00"]}}


@pytest.mark.parametrize(
    ("strategy", "net_kw"), [("none", [1, -3, -3, 1]), ("self_consumption", [1, 0, -2, 0]), ("optimal", [1, -3, -2, 0])]
)
def test_the_strategies(strategy, net_kw):
    tariff = {"buy": 0.3, "sell": series([0.0, 0.1, 0.05, 0.0])}
    results = run(scenario(4, SUNNY | BATTERY | {"control": {"strategy": strategy}}, tariff=tariff))
    assert column(results, "net_kw") == pytest.approx(net_kw)


@pytest.mark.parametrize(("curtailable", "pv_kw"), [(False, [0, 4, 4, 0]), (True, [0, 1, 4, 0])])
def test_pv_is_curtailed_at_a_negative_price_only_if_asked(curtailable, pv_kw):
    home = {"pv": SUNNY["pv"] | {"curtailable": curtailable}}
    results = run(scenario(4, home, tariff={"buy": 0.3, "sell": series([0, -0.1, 0.1, 0])}))
    assert column(results, "pv_kw") == pytest.approx(pv_kw)
    assert results.totals["curtailed_kwh"] == pytest.approx(8 - sum(pv_kw))


def test_net_power_alone_is_enough():
    results = run(scenario(3, {"load": None, "net": series([1, -2, 3])} | BATTERY))
    assert column(results, "net_kw") == pytest.approx([1, 0, 1])


def test_groups_keep_their_own_equipment_and_distinct_names():
    groups = [
        {"name": "a", "load": series([1] * 4).rename("x"), **SUNNY},
        {"name": "b", "load": series([2] * 4).rename("x")},
    ]
    results = run(scenario(4, households=groups))
    assert results.homes["household"].tolist() == ["a/x", "b/x"]
    assert results.homes["bill_eur"].tolist() == pytest.approx([0.6, 2.4])


def test_ownership_equips_that_share_of_the_homes():
    results = run(scenario(4, EVS | {"count": 10}), {"households.0.ev.ownership": 0.3})
    assert sorted(results.homes["flexible_kwh"]) == pytest.approx([0] * 7 + [4] * 3)


def test_cars_herd_without_a_mechanism():
    results = run(scenario(4, EVS, dso=LIMIT | {"mechanism": "none"}))
    assert results.community["net_kw"].tolist() == pytest.approx([10, 2, 2, 2])
    assert results.totals["incident_slots"] == 1


@pytest.mark.parametrize(("strategy", "held_back_kwh"), [("optimal", 0), ("none", 4)])
def test_envelopes_spread_planned_charging_and_enforcement_the_rest(strategy, held_back_kwh):
    results = run(scenario(4, EVS | {"control": {"strategy": strategy}}, dso=LIMIT))
    assert column(results, "flexible_kw").ravel() == pytest.approx([2, 2, 2, 2, 0, 0, 0, 0])
    assert results.totals["held_back_kwh"] == pytest.approx(held_back_kwh)


def test_a_home_that_needs_more_than_its_envelope_uses_what_others_leave():
    needy = {"name": "needy", "load": 1, "ev": EVS["ev"] | {"daily_kwh": 12}}
    modest = {"name": "modest", "load": 1, "ev": EVS["ev"] | {"daily_kwh": 1}}
    results = run(scenario(4, households=[needy, modest], dso=LIMIT))
    assert results.totals["unserved_kwh"] == 0
    assert results.totals["peak_import_kw"] == pytest.approx(6)
    assert results.summary["counts"]["envelopes_exceeded"] == 1


def test_the_community_battery_is_held_back_before_the_cars():
    """Nobody foresaw a load of 4 kW. The passive battery's plan to charge gives way, and it helps out."""
    home = {"load": series([1] * 48 + [4, 1, 1, 1], "2025-01-04"), "ev": EVS["ev"], "control": {"strategy": "none"}}
    sections = {
        "forecast": {"load": "naive", "price": "perfect"},
        "ces": {"battery": {"capacity_kwh": 10, "power_kw": 1, **LOSSLESS}},
        "market": {"price": series([0.0, 0.3, 0.3, 0.3])},
        "aggregator": {"balancing": "passive"},
    }
    first = run(scenario(4, home, dso=LIMIT, **sections)).community.iloc[0]
    assert first[["ces_discharge_kw", "flexible_kw", "net_kw"]].tolist() == pytest.approx([1, 3, 6])


def test_the_limit_holds_for_export_too():
    results = run(scenario(4, SUNNY | {"count": 3}, dso=LIMIT))
    assert results.community["net_kw"].tolist() == pytest.approx([3, -6, -6, 3])
    assert column(results, "curtailed_kw")[1] == pytest.approx([1, 1, 1])


def test_without_a_safety_margin_holding_the_limit_is_no_incident():
    results = run(scenario(4, EVS, dso={"transformer_kw": 6, "mechanism": "limit"}))
    assert results.totals["incident_slots"] == 0
    assert results.totals["peak_import_kw"] == pytest.approx(6)


def test_selling_flexibility_leaves_the_horizons_end_target_as_it_was():
    price = series([0.10, 0.11, 0.30, 0.29])
    battery = {"capacity_kwh": 8, "power_kw": 4, "soc_initial": 0, **LOSSLESS}
    home = {"load": series([0, 2, 0, 0]), "battery": battery, "control": {"terminal": "equal"}}
    dso = {"transformer_kw": 6, "safety_kw": 1, "mechanism": "flex_market", "flex_market": {"pricing": "pay_as_bid"}}
    results = run(scenario(4, home, tariff={"buy": price, "sell": price}, dso=dso))
    assert column(results, "energy_kwh") == pytest.approx([4, 7, 3, 0])
    # Paid exactly its loss, it has the bill of a full cycle: 0.40 + 0.66 - 1.20 - 1.16.
    assert results.totals["household_bills_eur"] == pytest.approx(-1.30, abs=1e-3)
