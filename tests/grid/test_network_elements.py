"""Every element of a network is used, replaced or named, and homes stand where they are told to."""

import json
import math

import pytest

import abm
from tests.grid.networks import CLOSED, line, power, run_on, street, transformer
from tests.support import LOSSLESS, column, run, scenario

pytest.importorskip("power_grid_model")

AMPERES = 6000 / (math.sqrt(3) * 400)
MATRIX = {f"{part}_{pair}": 1e-7 for part in "rx" for pair in ("ba", "ca", "cb")} | {"c0": 1e-12, "c1": 1e-12}
MATRIX |= {f"{part}_{pair}": ohm for part, ohm in (("r", 0.1), ("x", 0.03)) for pair in ("aa", "bb", "cc")}
ASYM_LINE = {"line": [], "asym_line": [{"id": 3, "from_node": 11, "to_node": 12, "i_n": 10} | CLOSED | MATRIX]}
SENSOR = {"id": 9, "measured_object": 4, "measured_terminal_type": 4, "power_sigma": 1, "p_measured": 1}
REGULATOR = {"id": 9, "regulated_object": 2, "status": 1, "control_side": 1, "u_set": 400, "u_band": 10}
HIGH_SOURCE = {"source": [{"id": 1, "node": 10, "status": 1, "u_ref": 1.12, "sk": 1e15}]}
REVERSED = transformer(2, 11, 10, u1=400, u2=10_000, winding_from=1, winding_to=2, clock=7, tap_side=1)


def notes(results):
    return " ".join(results.summary["notes"])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, ""),
        (ASYM_LINE, ""),
        ({"transformer": [REVERSED]}, ""),
        ({"sym_power_sensor": [SENSOR]}, "sym_power_sensor 9 is left out"),
        ({"sym_gen": [power(9, 12, 30e3)]}, "generators (sym_gen 9; 30.0 kW) are replaced"),
        ({"asym_load": [power(9, 12, [1e3, 2e3, 0])]}, "(asym_load 9; 3.0 kW) are left out"),
        ({"sym_load": [power(6, 11, status=0), power(7, 10), power(4, 12), power(5, 12)]}, "(sym_load 7; 0.5 kW)"),
        ({"node": [*street()["node"], {"id": 13, "u_rated": 400}]}, "node 13 has no supply"),
    ],
)
def test_the_same_street_in_other_words(tmp_path, changes, said):
    results = run_on(tmp_path, street(**changes))
    totals = results.totals
    assert totals["peak_cable_loading"] == pytest.approx(AMPERES / totals["min_voltage_pu"] / 10)
    assert totals["peak_transformer_loading"] == pytest.approx(0.06 / totals["min_voltage_pu"])
    amperes = 10 * totals["peak_cable_loading"]
    assert totals["losses_kwh"] == pytest.approx(2 * 3 * amperes**2 * (0.1 + 0.016) / 1000, rel=1e-4)
    assert said in notes(results) if said else not notes(results)


def test_a_cable_without_a_rating_has_no_loading(tmp_path):
    results = run_on(tmp_path, street(line=[line(3, 11, 12, i_n=None)]))
    assert "line 3 has no rating" in notes(results) and "`i_n`" in notes(results)
    assert results.community["cable_loading"].isna().all()
    assert not {"peak_cable_loading", "cable_overload_slots"} & results.totals.keys()


def test_the_background_runs_only_if_asked(tmp_path):
    results = run_on(tmp_path, street(sym_gen=[power(9, 12, 6e3)]), flow={"background": True})
    assert results.totals["peak_cable_loading"] == pytest.approx(0, abs=1e-6)
    assert "in every slot" in notes(results)


def test_a_regulator_moves_the_tap(tmp_path):
    assert run_on(tmp_path, street(**HIGH_SOURCE)).totals["voltage_violation_slots"] == 2
    regulated = run_on(tmp_path, street(**HIGH_SOURCE, transformer_tap_regulator=[REGULATOR]))
    assert regulated.totals["max_voltage_pu"] == pytest.approx(1, abs=0.02)


def test_format_1_keeps_its_results_and_says_what_they_lack(tmp_path):
    data = street(**ASYM_LINE, **HIGH_SOURCE, transformer_tap_regulator=[REGULATOR], sym_gen=[power(8, 12, 6e3)])
    results = run_on(tmp_path, data, format=1)
    assert (results.totals["max_voltage_pu"], results.totals["peak_cable_loading"]) == pytest.approx((1.12, 0))
    assert "losses" not in set(results.ledger["item"]) and "transformer_loading" not in results.community
    assert all(words in notes(results) for words in ("day and night", "leaves taps", "losses of asym_lines"))


def test_the_community_battery_stands_on_the_low_side_of_a_reversed_transformer(tmp_path):
    battery = {"capacity_kwh": 12, "power_kw": 6, "soc_initial": 1, "soc_final": 0, **LOSSLESS}
    results = run_on(tmp_path, street(transformer=[REVERSED]), ces={"battery": battery, "shares": {"rule": "equal"}})
    assert results.totals["peak_transformer_loading"] < 0.001


def test_each_transformer_has_its_own_loading_and_limit(tmp_path):
    data = street(
        sym_load=[power(4, 12), power(5, 13)], transformer=[transformer(2, 10, 11), transformer(6, 10, 13, 10)]
    )
    data["node"].append({"id": 13, "u_rated": 400})
    results = run_on(tmp_path, data, flow={"transformer_limits_kva": {2: 2.5}})
    loadings = results.community.loc[0, ["transformer_2_loading", "transformer_6_loading", "transformer_loading"]]
    assert loadings.tolist() == pytest.approx([0.03, 0.3, 0.3], rel=0.01)
    assert results.summary["power_flow"]["transformers"]["overload_slots"] == [2, 0]
    with pytest.raises(abm.InputError, match="names '3', which is no transformer"):
        run_on(tmp_path, data, flow={"transformer_limits_kva": {3: 2.5}})


def test_a_home_with_a_node_takes_the_load_there_and_others_take_the_rest(tmp_path):
    groups = [{"name": "rest", "load": 3}, {"name": "near", "load": 3, "node": 11}]
    results = run_on(tmp_path, street(sym_load=[power(4, 11), power(5, 12)]), households=groups)
    far, near = column(results, "voltage_pu")[0]
    assert near - far == pytest.approx(3000 * 0.1 / 400**2, rel=0.01)
    assert not notes(results)


def test_a_network_without_a_source_in_service_is_refused(tmp_path):
    with pytest.raises(abm.InputError, match=r"node 12 has no supply.*'homes-001'"):
        run_on(tmp_path, street(source=[{"id": 1, "node": 10, "status": 0, "u_ref": 1}]))


def frame(index, **columns):
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    content = json.dumps({"columns": list(columns), "index": index, "data": rows})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": content, "orient": "split"}


def run_pandapower(folder, home=None, plate=None, **changes):
    """`street` in pandapower's form, with bus numbers that are not their positions."""
    pytest.importorskip("power_grid_model_io")
    trafo = {"hv_bus": 7, "lv_bus": 3, "sn_mva": 0.1, "vn_hv_kv": 10.0, "vn_lv_kv": 0.4, "vk_percent": 4.0}
    trafo |= {"vkr_percent": 1.0, "pfe_kw": 0.0, "i0_percent": 0.0, "shift_degree": 150.0, "vector_group": None}
    trafo |= {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 2.5, "tap_pos": 1}
    cable = {"from_bus": 3, "to_bus": 5, "length_km": 0.5, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.06, "max_i_ka": 0.01}
    trafo |= {"tap_changer_type": None, "in_service": True} | (plate or {})
    tables = {
        "bus": frame([7, 3, 5], vn_kv=[10.0, 0.4, 0.4], in_service=[True] * 3),
        "ext_grid": frame([0], bus=[7], vm_pu=[1.0], s_sc_max_mva=[0.5]),
        "trafo": frame([0], **{name: [value] for name, value in trafo.items()}),
        "line": frame([8], in_service=[True], **{name: [value] for name, value in cable.items()}),
        "load": frame([0, 1], bus=[5, 5], p_mw=[0.001, 0.001], type=["wye", "delta"]),
    }
    (folder / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": tables | changes}))
    return run(scenario(2, {"count": 2, "load": 3} | (home or {}), power_flow={"file": str(folder / "net.json")}))


def test_pandapowers_form_gives_the_same_street(tmp_path):
    extras = {"sgen": frame([4], bus=[5], p_mw=[0.03]), "storage": frame([2], bus=[5], p_mw=[0.01])}
    ours, theirs = run_on(tmp_path, street()), run_pandapower(tmp_path, {"node": 5}, **extras)
    assert theirs.totals == pytest.approx(ours.totals)
    assert theirs.community["worst_cable"].tolist() == [8, 8]
    assert all(words in notes(theirs) for words in ("storage 2 is left out", "sym_gen 4; 30.0 kW", "stays neutral"))


def test_a_rating_factor_derates_the_transformer_and_changes_no_flow(tmp_path):
    core = {"pfe_kw": 0.3, "i0_percent": 0.5}
    whole, derated = (run_pandapower(tmp_path, plate=core | {"df": df}).totals for df in (1, 0.25))
    assert derated["peak_transformer_loading"] == pytest.approx(4 * whole["peak_transformer_loading"])
    assert [derated[name] / whole[name] for name in ("min_voltage_pu", "losses_kwh")] == pytest.approx([1, 1])


SECOND_TAP = {"tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0, "tap2_step_percent": 1, "tap2_changer_type": "Ratio"}


@pytest.mark.parametrize(
    ("tap", "voltage_pu"),
    [
        ({}, 1 / 1.025),
        ({"tap_changer_type": "Ideal"}, 1),
        ({"tap_pos": -1.5}, 1 / 0.9625),
        ({"tap_pos": 3, "tap_min": None, "tap_max": None}, 1 / 1.075),
        ({"tap_step_percent": -2.5, "tap_side": "lv"}, 0.975),
        ({"tap_step_degree": 90, "tap_step_percent": 10}, 1 / math.sqrt(1.01)),
        (SECOND_TAP, 1.02 / 1.025),
    ],
)
def test_a_tap_sets_the_voltage_without_load(tmp_path, tap, voltage_pu):
    results = run_pandapower(tmp_path, {"load": 0}, {"tap_changer_type": "Ratio"} | tap)
    assert results.totals["min_voltage_pu"] == pytest.approx(voltage_pu)


def test_two_switches_at_one_end_must_both_be_closed(tmp_path):
    def switches(*closed):
        return frame([0, 1], bus=[5, 5], element=[8, 8], et=["l", "l"], closed=closed)

    assert run_pandapower(tmp_path, switch=switches(True, True)).totals == run_pandapower(tmp_path).totals
    with pytest.raises(abm.InputError, match="node 5 has no supply"):
        run_pandapower(tmp_path, switch=switches(True, False))


ONE_PHASE = {"count": 1, "load": 0.1, "phase": "a", "node": 3}
DROP_PER_OHM = 100 / (400**2 / 3) / 3
"""Of 100 W on one phase, for each ohm of resistance in one of the three sequences."""


def test_a_low_voltage_source_holds_only_its_positive_sequence(tmp_path):
    source = frame([0], bus=[3], vm_pu=[1.0], s_sc_max_mva=[1.1], rx_max=[0.75], x0x_max=[2.0], r0x0_max=[1.5])
    results = run_pandapower(tmp_path, ONE_PHASE, ext_grid=source, trafo=frame([]))
    negative_ohm, zero_ohm = 0.16 * 0.6, 0.16 * 0.8 * 2 * 1.5
    assert 1 - results.totals["min_voltage_pu"] == pytest.approx(DROP_PER_OHM * (negative_ohm + zero_ohm), rel=1e-3)
    assert "ext_grid 0 holds its voltage" in notes(results)


@pytest.mark.parametrize(("group", "shift", "zero_percent"), [("Dyn5", 150, 1), ("dyn", 0, 1), ("Yyn", 0, 3)])
def test_the_core_is_a_percentage_of_the_zero_sequence_impedance(tmp_path, group, shift, zero_percent):
    """With a core as large as the leakage of 2%, all of which is on the high side, a delta winding halves it."""
    plate = {"vk0_percent": 2, "vkr0_percent": 2, "mag0_percent": 100, "mag0_rx": 1e6, "si0_hv_partial": 1}
    plate |= {"vector_group": group, "shift_degree": shift} | ({"mag0_percent": 150} if group == "Yyn" else {})
    results = run_pandapower(tmp_path, ONE_PHASE, plate, ext_grid=frame([0], bus=[7], vm_pu=[1.0]))
    ohm = (1 + 1 + zero_percent) / 100 * 1.6
    assert 1 - results.totals["min_voltage_pu"] == pytest.approx(DROP_PER_OHM * ohm, rel=2e-3)


@pytest.mark.parametrize(
    ("plate", "changes", "said"),
    [
        ({"xn_ohm": 2.0}, {}, "the xn_ohm of trafo 0 is left out"),
        ({"tap_dependent_impedance": True}, {}, "the tap_dependent_impedance of trafo 0 is left out"),
        ({"shift_degree": 140.0}, {}, "trafo 0 shifts the phase"),
        ({"vk0_percent": 3.0}, {}, "zero-sequence data of trafo 0 is left out"),
        ({}, {"load": frame([0, 1], bus=[5, 5], const_z_p_percent=[0, 50])}, "const_z_p_percent of load 1"),
        ({}, {"user_pf_options": {"tdpf": True, "numba": False}}, "the option tdpf=True"),
    ],
)
def test_what_is_not_converted_is_named(tmp_path, plate, changes, said):
    assert said in notes(run_pandapower(tmp_path, plate=plate, **changes))


@pytest.mark.parametrize(
    ("home", "changes", "message"),
    [
        ({"count": 3}, {}, "2 free low-voltage loads for 3 homes"),
        ({"node": 1}, {}, "no node 1"),
        ({}, {"bus": frame([7, 3, 5], vn_kv=[10.0, 0.4, 0.4], in_service=[True, True, False])}, "node 5 has no supply"),
        ({}, {"switch": frame([0], bus=[5], element=[8], et=["l"], closed=[False])}, "node 5 has no supply"),
        ({}, {"impedance": frame([6], from_bus=[3], to_bus=[5])}, "impedance 6 joins buses"),
        ({}, {"load": frame([0], bus=[99])}, "the bus of load 0 does not exist"),
        ({}, {"line": frame([8], from_bus=[3], to_bus=[5])}, "cannot be converted.*length_km"),
        ({}, {"plate": {"df": 0}}, "the df of trafo 0 must be above 0"),
        ({}, {"plate": {"tap_dependency_table": True, "id_characteristic_table": 0}}, "lacks the tap_pos of trafo 0"),
        ({}, {"ext_grid": frame([], bus=[])}, "has no ext_grid"),
    ],
)
def test_a_wrong_pandapower_network_is_explained(tmp_path, home, changes, message):
    with pytest.raises(abm.InputError, match=message):
        run_pandapower(tmp_path, home, **changes)
