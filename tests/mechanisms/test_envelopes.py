"""Envelopes and prices by node, against the AC power flow, circuits solved by hand, a plain rule and a bound."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.optimize import brentq, linprog, minimize

import abm
from abm.analysis.audit_checks import AuditedDays, Checks
from abm.analysis.audit_rules import check_mechanism
from abm.mechanisms.dividing import share
from abm.scenario.inputs import read_inputs
from tests.grid.networks import line, power, street, transformer, written
from tests.support import assert_same, column, run, scenario, series, stop_after

pytest.importorskip("power_grid_model")

RULES = ("equal", "proportional", "throughput")
BROKEN = ("voltage_violation_slots", "cable_overload_slots", "transformer_overload_slots", "unsolved_flow_slots")
WEAK = {"spacing_m": 120, "voltage_band": 0.05}
NIGHT = series([0.3] * 2 + [0.1, 0.11, 0.12, 0.13, 0.14, 0.15] + [0.3] * 16)
SUN = series(0.9 * np.sin((np.arange(48) - 6) * np.pi / 12).clip(min=0), "2025-06-09")
CAR = {"daily_kwh": 18, "power_kw": 11, "window": ["00:00", "10:00"]}


def dso(sharing="equal", **changes):
    return {"transformer_kw": 250, "mechanism": "envelopes", "envelopes": {"sharing": sharing}} | changes


def broken(results):
    return sum(results.totals.get(name, 0) for name in BROKEN)


def sunny(sharing="equal", home=None, flow=None):
    """Eight homes on a weak cable, each with 12 kW to export."""
    home = {"count": 8, "load": 0, "pv": {"power": 12}} | (home or {})
    return scenario(1, home, power_flow=WEAK | (flow or {}), dso=dso(sharing))


def cars(mechanism="envelopes", home=None, **changes):
    home = {"count": 8, "load": 0.5, "ev": CAR} | (home or {})
    return scenario(
        24, home, power_flow=WEAK, dso=dso(mechanism=mechanism, **changes), tariff={"buy": NIGHT, "sell": 0}
    )


def busy(sharing="equal", phases=None, **sections):
    """Two days of every kind of device, on two weak cables."""
    devices = {
        "count": 9,
        "load": {"synthetic": "household"},
        "pv": {"kwp": 14, "profile": SUN},
        "battery": {"capacity_kwh": 8, "power_kw": 4, "ownership": 0.5},
        "ev": {"daily_kwh": 15, "power_kw": 11},
    }
    period = {"start": "2025-06-09", "end": "2025-06-11", "step": "1h"}
    price = {"synthetic": "price"}
    basics = {
        "period": period,
        "households": [
            devices | (phases or {}),
            {"name": "plain", "count": 3, "load": 0.4, "pv": {"kwp": 8, "profile": SUN}},
        ],
        "tariff": {"buy": price | {"add": 0.2}, "sell": 0.05},
        "power_flow": WEAK | {"feeders": 2, "ampacity_a": 40, "voltage_band": 0.03, "power_factor": 0.95},
        "dso": dso(sharing, transformer_kw=70),
    }
    return scenario() | basics | sections


def test_the_rules_of_sharing_by_hand():
    effect, least, most = np.array([[1, 0.5, 0], [1, 1, 1.0]]), np.zeros((1, 3)), np.array([[8, 4, 9.0]])
    excess = most @ effect.T - [3, 11]
    assert share("equal", effect, excess, least, most)[0] == pytest.approx([2, 2, 7])
    assert share("proportional", effect, excess, least, most)[0] == pytest.approx([2.4, 1.2, 7.4])
    assert share("throughput", effect, most @ effect.T - [3, 30], least, most)[0] == pytest.approx([1, 4, 9])


@pytest.mark.parametrize("rule", RULES)
def test_shares_keep_the_limits_and_waste_no_room(rule):
    rng = np.random.default_rng(1)
    effect, least = rng.random((5, 7)) * (rng.random((5, 7)) < 0.6), rng.normal(size=(30, 7))
    most = least + 5 * rng.random((30, 7)) * (rng.random((30, 7)) < 0.8)
    limit = least @ effect.T + 6 * rng.random((30, 5))
    kw = share(rule, effect, most @ effect.T - limit, least, most)
    room = limit - kw @ effect.T
    assert room.min() > -1e-6 and (kw >= least - 1e-9).all() and (kw <= most + 1e-9).all()
    assert ((kw > most - 1e-6) | ((room < 1e-6) @ effect > 0)).all(), "each meter has all, or meets a full limit"
    for slot in range(30 * (rule == "throughput")):
        best = -linprog(-np.ones(7), effect, limit[slot], bounds=np.c_[least[slot], most[slot]]).fun
        assert kw[slot].sum() == pytest.approx(best, abs=0.003 * (best - least[slot].sum()) + 1e-6)


def test_one_home_behind_a_resistance(tmp_path):
    """At 1.05 pu behind 0.5 ohm, 420 V drives 40 A into 400 V, which is 16.8 kW."""
    parts = {
        "node": [{"id": 11, "u_rated": 400}, {"id": 12, "u_rated": 400}],
        "source": [{"id": 1, "node": 11, "status": 1, "u_ref": 1, "sk": 1e15}],
        "line": [line(3, 11, 12, r1=0.5, x1=0, i_n=500)],
        "sym_load": [power(4, 12)],
    }
    flow = {"file": written(tmp_path, parts), "voltage_band": 0.05}
    results = run(scenario(1, {"load": 0, "pv": {"power": 30}}, power_flow=flow, dso=dso()))
    assert 16.7 < column(results, "export_envelope_kw") <= 16.8
    assert column(results, "net_kw") == pytest.approx(-column(results, "export_envelope_kw"))


@pytest.mark.parametrize("phase", ["abc", "in_turn"])
def test_curtailment_lies_between_a_plain_rule_and_the_bound(phase):
    flow = read_inputs(abm.load_scenario(sunny(home={"phase": phase}))).power_flow()
    fixed_kw = brentq(lambda kw: flow.room(np.full((1, 8), -kw)).min(), 0, 12)
    within = {"type": "ineq", "fun": lambda kw: 100 * flow.room(-kw[None])[0]}
    best = minimize(lambda kw: -kw.sum(), np.ones(8), bounds=[(0, 12)] * 8, constraints=within, options={"eps": 1e-3})
    exported = {}
    for rule in RULES:
        results = run(sunny(rule, {"phase": phase}))
        exported[rule] = -column(results, "net_kw")
        assert not broken(results)
        assert 0.985 * 8 * fixed_kw < exported[rule].sum() < -1.001 * best.fun
    assert exported["throughput"].sum() > -(0.99 if phase == "abc" else 0.9) * best.fun > 1.1 * 8 * fixed_kw
    if phase == "abc":
        assert exported["equal"] == pytest.approx(fixed_kw, rel=0.005)
        assert exported["throughput"][[0, -1]] == pytest.approx([12, 0])


def test_proportional_sharing_takes_the_same_part_from_all():
    homes = [{"name": name, "count": 4, "load": 0, "pv": {"power": kw}} for name, kw in (("a", 6), ("b", 18))]
    parts = -column(run(sunny("proportional") | {"households": homes}), "net_kw") / np.repeat([6, 18], 4)
    assert parts == pytest.approx(parts[0]) and 0.2 < parts[0] < 0.8


def test_each_transformer_has_its_own_limit(tmp_path):
    nodes = [{"id": 10, "u_rated": 10_000}, {"id": 11, "u_rated": 400}, {"id": 12, "u_rated": 400}]
    both = [transformer(2, 10, 11), transformer(3, 10, 12)]
    parts = street(node=nodes, transformer=both, line=[], sym_load=[power(4, 11), power(5, 12)])
    flow = {"file": written(tmp_path, parts), "transformer_limits_kva": {"2": 10}}
    results = run(scenario(1, {"count": 2, "load": 0, "pv": {"power": 30}}, power_flow=flow, dso=dso()))
    assert column(results, "net_kw") == pytest.approx([-10, -30], rel=0.003) and not broken(results)


PHASES = [None, {"phase": "in_turn"}, {"phase": "abc", "device_phases": {"pv": "in_turn", "ev": "a"}}]


@pytest.mark.parametrize("phases", PHASES)
@pytest.mark.parametrize("rule", RULES)
def test_the_ac_power_flow_shows_no_violation(rule, phases):
    assert broken(run(busy(rule, phases), {"dso.mechanism": "limit"})) > 5
    assert not broken(run(busy(rule, phases)))


@pytest.mark.parametrize("ces", [{}, {"shares": {}}])
def test_perfect_forecasts_leave_no_imbalance(ces):
    market = {"price": {"synthetic": "price"}}
    source = busy(market=market, ces={"battery": {"capacity_kwh": 40, "power_kw": 20}} | ces)
    results = run(source, {"power_flow.volt_var": {}, "power_flow.volt_watt": {"voltage_pu": [1.02, 1.08]}})
    assert results.totals["held_back_kwh"] > 1 and results.totals["imbalance_kwh"] < 1e-6 and not broken(results)


def test_all_homes_may_use_their_envelopes_at_once():
    source = busy()
    results, flow = run(source), read_inputs(abm.load_scenario(source)).power_flow()
    for kw in (column(results, "import_envelope_kw"), -column(results, "export_envelope_kw")):
        assert flow.room(kw).min() > -1e-3
    assert np.median(column(results, "import_envelope_kw") - column(results, "net_kw")) > 1


def test_homes_plan_within_their_envelopes():
    planned, free = run(cars()), run(cars("none"))
    held = run(cars("none", by_node=True, backstop=True))
    assert broken(free) and not broken(planned) and not broken(held)
    assert planned.totals["held_back_kwh"] < 1e-6 < held.totals["held_back_kwh"] and not planned.totals["unserved_kwh"]
    bills = [each.totals["household_bills_eur"] for each in (free, planned, held)]
    assert bills[0] < bills[1] < 1.005 * bills[2]


@pytest.mark.parametrize("rule", RULES)
def test_no_rule_starves_the_cars_at_the_feeders_end(rule):
    assert not run(cars(sharing=rule), {"power_flow.spacing_m": 300}).totals["unserved_kwh"]


def test_a_battery_keeps_its_room_for_what_would_be_curtailed():
    home = {"pv": {"power": series([3, 3, 12, 12, 0, 0])}, "battery": {"capacity_kwh": 8, "power_kw": 4}}
    source = sunny(home=home) | {"period": scenario(6)["period"], "tariff": {"buy": 0.3, "sell": 0.1}}
    assert column(run(source), "charge_kw")[2:4].min() > 3


def test_inflexible_load_is_not_shed_and_other_feeders_are_spared():
    homes = [{"name": "heavy", "load": 60}, {"name": "light", "load": 0, "ev": CAR | {"daily_kwh": 100}}]
    source = scenario(24, power_flow={"feeders": 2, "spacing_m": 1500}, dso=dso(), households=homes)
    results = run(source)
    assert results.totals["voltage_violation_slots"] == 24 and (column(results, "net_kw")[:, 0] == 60).all()
    assert not results.totals["unserved_kwh"]


def test_a_load_that_the_network_cannot_carry_is_held_back():
    source = cars(home={"ev": CAR | {"power_kw": 200, "daily_kwh": 200}, "control": {"strategy": "none"}})
    assert run(source, {"dso.mechanism": "none"}).totals["unsolved_flow_slots"] and not broken(run(source))


@pytest.mark.parametrize("changes", [{}, {"mechanism": "dynamic_price", "by_node": True, "backstop": True}])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, changes):
    source = busy(forecast={"load": {"method": "noisy", "error": 0.2}, "pv": "perfect", "price": "perfect"})
    source["dso"] |= changes
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path / "broken", progress=stop_after(30))
    assert_same(run(source, out=tmp_path / "broken"), run(source, out=tmp_path / "whole"))


def test_later_load_changes_nothing_before_it():
    def flows(later_kw):
        load = series([0.5] * 60 + [later_kw] * 12, start="2025-01-05")
        source = cars(home={"load": load}) | {"period": scenario(48)["period"], "tariff": {"buy": 0.3, "sell": 0}}
        results = run(source | {"forecast": {"load": "naive"}})
        return np.hstack([column(results, name) for name in ("net_kw", "import_envelope_kw")])

    low, high = flows(0.5), flows(3)
    assert (low[:36] == high[:36]).all() and (low[36:] != high[36:]).any()


@pytest.mark.parametrize("mechanism", ["dynamic_price", "flex_market"])
def test_prices_by_node_rise_along_the_feeder(mechanism):
    results = run(cars(mechanism, by_node=True))
    assert broken(run(cars(mechanism))) and not broken(results) and not results.totals["unserved_kwh"]
    price = column(results, "node_price_eur_kwh")[2]
    assert (np.diff(price) > 0).all() and price[0] > 0

    def energy_eur(each):
        return column(each, "net_kw").sum(axis=1) @ NIGHT.to_numpy()

    assert energy_eur(run(cars("none"))) < energy_eur(results) < energy_eur(run(cars()))


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (cars(), "import_envelope_kw"),
        (sunny(), "export_envelope_kw"),
        (cars("dynamic_price", by_node=True), "node_price_eur_kwh"),
    ],
)
def test_the_audit_finds_a_wrong_column(source, name):
    results = run(source)
    tables = [pa.Table.from_pandas(table) for table in (results.households, results.community)]
    part = AuditedDays.of(type("Tables", (), dict(zip(("households", "community"), tables, strict=True))), 8, "UTC")
    for factor in (1, 0.5):
        checks, part.homes[name] = Checks(), factor * part.homes[name]
        check_mechanism(checks, part, results.summary["dso"], results.homes, 1.0)
        assert checks.verdict()["passed"] == (factor == 1)


@pytest.mark.parametrize(
    ("changes", "key"), [({}, "mechanism"), ({"mechanism": "flex_market", "by_node": True}, "by_node")]
)
def test_a_network_is_needed(changes, key):
    with pytest.raises(abm.InputError, match=f"{key}.*Add a `power_flow` section"):
        run(scenario(dso=dso(**changes)))
