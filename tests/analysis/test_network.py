"""Power flow, against circuits that can be solved by hand."""

import json
import math

import pytest

import abm
from abm.analysis.network import NetworkAnalysis
from abm.report.run import run_page
from abm.report.wording import headlines
from tests.support import LOSSLESS, assert_same, column, run, scenario, series, stop_after

pytest.importorskip("power_grid_model")

CABLE = {"spacing_m": 1000, "resistance_ohm_km": 0.5, "reactance_ohm_km": 0, "ampacity_a": 50}


def far_end_v(watts, ohms=0.5, volts=400):
    """With resistance alone, U (U0 - U) = P R between phases."""
    return (volts + math.sqrt(volts**2 - 4 * watts * ohms)) / 2


def test_one_home_at_the_end_of_a_cable():
    results = run(scenario(3, {"load": None, "net": series([20, -20, 40])}, power_flow=CABLE))
    watts = [20e3, -20e3, 40e3]
    volts = [far_end_v(power) for power in watts]
    amperes = [abs(power) / (math.sqrt(3) * voltage) for power, voltage in zip(watts, volts, strict=True)]
    losses_kw = [3 * current**2 * 0.5 / 1000 for current in amperes]
    assert volts[0] == pytest.approx(373.205, abs=1e-3)
    assert 400 * column(results, "voltage_pu") == pytest.approx(volts)
    assert results.community["cable_loading"].tolist() == pytest.approx([current / 50 for current in amperes])
    assert results.community["losses_kw"].tolist() == pytest.approx(losses_kw, rel=1e-5)
    totals = results.totals
    assert (totals["losses_kwh"], totals["min_voltage_pu"]) == pytest.approx((sum(losses_kw), volts[2] / 400), rel=1e-5)
    assert (totals["voltage_violation_slots"], totals["cable_overload_slots"]) == (1, 1)


def test_homes_are_dealt_out_to_the_feeders():
    results = run(scenario(1, {"count": 2, "load": 20}, power_flow=CABLE | {"feeders": 2}))
    assert 400 * column(results, "voltage_pu") == pytest.approx([far_end_v(20e3)] * 2)


def test_the_transformer_loses_its_copper_loss_at_its_rating():
    cable = {"spacing_m": 0.01}
    results = run(scenario(1, {"load": 50}, power_flow=cable, dso={"transformer_kw": 50}))
    voltage_pu = results.totals["min_voltage_pu"]
    assert results.totals["losses_kwh"] == pytest.approx(0.012 * 50 / voltage_pu**2, rel=1e-3)


def test_a_share_flows_from_the_transformer_and_not_from_the_home():
    ces = {
        "battery": {"capacity_kwh": 40, "power_kw": 20, "soc_initial": 1, "soc_final": 0, **LOSSLESS},
        "shares": {"rule": "equal"},
    }
    results = run(scenario(1, {"load": 20}, ces=ces, power_flow=CABLE))
    assert column(results, "net_kw") == pytest.approx(0)
    assert 400 * column(results, "voltage_pu") == pytest.approx(far_end_v(20e3))


def test_a_load_that_the_cable_cannot_carry_is_counted(tmp_path):
    results = run(scenario(2, {"load": series([20, 90])}, power_flow=CABLE), out=tmp_path)
    assert results.community["losses_kw"].isna().tolist() == [False, True]
    assert results.totals["unsolved_flow_slots"] == 1


@pytest.fixture
def network(tmp_path):
    def write(**changes):
        line = {"id": 3, "from_node": 1, "to_node": 2, "from_status": 1, "to_status": 1, "r1": 0.5, "x1": 0}
        data = {
            "node": [{"id": 1, "u_rated": 400}, {"id": 2, "u_rated": 400}],
            "line": [line | {"c1": 0, "tan1": 0, "i_n": 50} | changes],
            "source": [{"id": 4, "node": 1, "status": 1, "u_ref": 1, "sk": 1e15}],
            "sym_load": [{"id": 5, "node": 2, "status": 1, "type": 0, "p_specified": 9e3, "q_specified": 0}],
        }
        content = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}
        (tmp_path / "net.json").write_text(json.dumps(content), encoding="utf-16")
        return str(tmp_path / "net.json")

    return write


def test_the_users_own_network(network):
    source = scenario(1, {"load": 20}, power_flow={"file": network()})
    assert 400 * run(source).totals["min_voltage_pu"] == pytest.approx(far_end_v(20e3))
    both = {"households.0.count": 2, "power_flow.nodes": {"homes-001": 2, "homes-002": 2}}
    assert 400 * run(source, both).totals["min_voltage_pu"] == pytest.approx(far_end_v(40e3))
    table = abm.replicate(source, 1, workers=1, notify=print).replications
    assert 400 * table["min_voltage_pu"][0] == pytest.approx(far_end_v(20e3))


@pytest.mark.parametrize(
    ("line", "overrides", "message"),
    [
        ({}, {"households.0.count": 2}, "1 free low-voltage loads for 2 homes"),
        ({}, {"power_flow.nodes": {"homes-001": 9}}, "no node 9"),
        ({}, {"power_flow.nodes": {"home-001": 2}}, "Did you mean 'homes-001'"),
        ({}, {"power_flow.feeders": 3}, "only without `file`"),
        ({}, {"power_flow.file": "nowhere.json"}, r"nowhere\.json.*Check the path"),
        ({}, {"power_flow.file": __file__}, "not power-grid-model JSON"),
        ({"to_node": 7}, {}, "to_node"),
        ({"to_status": 0}, {}, "node 2 has no supply"),
    ],
)
def test_a_wrong_network_is_explained(network, line, overrides, message):
    with pytest.raises(abm.InputError, match=message):
        run(scenario(1, power_flow={"file": network(**line)}), overrides)


@pytest.mark.parametrize(
    ("sections", "seller", "price"),
    [
        ({"tariff": {"buy": 0.2, "energy_tax": 0.1, "vat": 0.2}}, "retailer", 0.2),
        ({"market": {"price": 0.07}}, "market", 0.07),
        ({"market": {"price": -0.05}}, "market", -0.05),
        ({"power_flow": CABLE | {"loss_price_eur_kwh": 0.5}}, "retailer", 0.5),
    ],
)
def test_the_dso_pays_for_the_losses_each_day(sections, seller, price):
    results = run(scenario(48, {"load": 20}, **{"power_flow": CABLE} | sections))
    eur = 24 * price * 0.5 * (20e3 / far_end_v(20e3)) ** 2 / 1000
    rows = results.ledger.query("item == 'losses'")
    assert rows["amount"].tolist() == pytest.approx([abs(eur)] * 2, rel=1e-5)
    assert rows[["payer", "payee"]].to_numpy().tolist() == [["dso", seller][:: 1 if price > 0 else -1]] * 2
    totals = results.totals
    assert (totals["losses_cost_eur"], totals["dso_profit_eur"]) == pytest.approx((2 * eur, -2 * eur), rel=1e-5)
    assert results.ledger["day"].is_monotonic_increasing


def test_the_audit_notices_unpaid_losses(monkeypatch):
    pay = NetworkAnalysis._pay
    monkeypatch.setattr(NetworkAnalysis, "_pay", lambda *arguments: pay(*arguments)[:-1])
    with pytest.raises(abm.AbmError, match="losses_cost_eur"):
        run(scenario(48, {"load": 20}, power_flow=CABLE))


def test_the_transformer_ages_in_the_scenarios_air():
    source = scenario(24, {"load": 45}, power_flow={"spacing_m": 0.01}, dso={"transformer_kw": 50}, temperature=26)
    totals = run(source).totals
    load = 0.9 / totals["min_voltage_pu"]
    hot_c = 26 + 55 * ((1 + 5 * load**2) / 6) ** 0.8 + 23 * load**1.6
    assert totals["peak_hot_spot_c"] == pytest.approx(hot_c)
    assert totals["transformer_loss_of_life_h"] == pytest.approx(24 * 2 ** ((hot_c - 98) / 6), rel=1e-5)


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    home = {
        "count": 3,
        "load": 0.5,
        "phase": "in_turn",
        "pv": {"kwp": 12, "profile": {"time_of_use": {"10:00": 0.9, "14:00": 0}}},
    }
    flow = {"spacing_m": 1500, "volt_watt": {}, "volt_var": {}}
    source = scenario(24 * 30, home, power_flow=flow, dso={"transformer_kw": 20})
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path, progress=stop_after(24 * 28))
    resumed, unbroken = run(source, out=tmp_path), run(source)
    assert unbroken.totals["curtailed_kwh"] > 0
    assert_same(resumed, unbroken)
    assert resumed.summary["power_flow"] == unbroken.summary["power_flow"]


def test_the_report_draws_the_network_and_the_summary_has_its_totals():
    results = run(scenario(1, {"count": 2, "load": 15}, power_flow=CABLE | {"ampacity_a": 45}))
    sections = run_page(results).keyed()
    lines = {trace["name"]: trace["x"] for trace in sections["network"].chart["data"] if trace["mode"] == "lines"}
    assert lines == {"50 to 80%": [1, 2, None], "over 100%": [0, 1, None]}
    lowest = sections["voltage_distance"].chart["data"][3]
    assert lowest["x"] == [1000, 2000] and lowest["y"] == pytest.approx(100 * column(results, "voltage_pu"))
    assert dict(headlines(results.summary))["Lowest voltage"] == f"{lowest['y'][1] / 100:.3f} pu"
