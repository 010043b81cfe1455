"""Benchmark grids, against pandapower's own power flow. `make test-grids` runs these where pandapower is installed."""

import numpy as np
import pandas as pd
import pytest

import abm
from tests.grid.networks import power_flow
from tests.support import assert_same, column, run, scenario

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
simbench = pytest.importorskip("simbench")
pytestmark = pytest.mark.filterwarnings("ignore")


def opened(net, folder, homes):
    net["profiles"] = {}
    pp.to_json(net, str(folder / "net.json"))
    return power_flow({"count": homes}, {"file": str(folder / "net.json")})


@pytest.mark.parametrize("grid", ["1-LV-rural1--2-sw", "1-LV-semiurb4--0-sw", "cigre", "cigre with taps"])
def test_balanced(grid, tmp_path):
    net = networks.create_cigre_network_lv() if "cigre" in grid else simbench.get_simbench_net(grid)
    if "taps" in grid:
        taps = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 2.5, "tap_pos": [1, -2, 0]}
        net.trafo = net.trafo.assign(tap_changer_type="Ratio", tap_side=["hv", "lv", "hv"], **taps)
    flow = opened(net, tmp_path, len(net.load))
    net.sgen["in_service"] = net.storage["in_service"] = False
    kw = 1000 * net.load["p_mw"].to_numpy() * np.random.default_rng(0).uniform(0.5, 1, (2, len(net.load))) * [[1], [-1]]
    ours, worst = flow.solve(kw, 0.3 * abs(kw)), 0
    for slot, own in enumerate(kw):
        net.load["p_mw"], net.load["q_mvar"] = own / 1000, 0.3 * abs(own) / 1000
        pp.runpp(net, numba=False)
        worst = max(worst, abs(ours.node_voltage_pu[slot, :, 0] - net.res_bus["vm_pu"]).max())
        assert 100 * ours.cable_loading[slot] == pytest.approx(net.res_line["loading_percent"], abs=0.02)
        assert 100 * ours.transformer_loading[slot] == pytest.approx(net.res_trafo["loading_percent"], abs=0.02)
        losses_kw = 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())
        assert ours.losses_kw[slot] == pytest.approx(losses_kw, rel=1e-3)
    print(f"{grid}: {worst:.1e} pu")
    assert worst < 1e-4


def test_the_ieee_european_feeder_unbalanced(tmp_path):
    net = networks.ieee_european_lv_asymmetric("on_peak_566")
    flow, loads = opened(net, tmp_path, len(net.asymmetric_load)), net.asymmetric_load
    kw, kvar = (1000 * loads.filter(regex=f"^{name}_[abc]_").to_numpy().sum(axis=1)[None] for name in "pq")
    ours = flow.solve(kw, kvar)
    pp.runpp_3ph(net, numba=False)
    theirs = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    worst = abs(ours.node_voltage_pu[0] - theirs).max()
    print(f"IEEE European LV: {worst:.1e} pu")
    assert np.ptp(theirs, axis=1).max() > 0.03 and worst < 1e-4
    assert 100 * ours.cable_loading[0] == pytest.approx(net.res_line_3ph["loading_percent"], abs=0.02)


def random_network(seed, unbalanced):
    """A substation with two feeders, whose columns are drawn from all that pandapower offers."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(f_hz=50 + 10 * (seed % 5 == 0))

    def pick(*values):
        return values[rng.integers(len(values))]

    def tap(name):
        changer = pick("Ratio", "Ratio", "Symmetrical", "Ideal", None)
        own = {"side": pick("hv", "lv"), "neutral": pick(0, 3), "changer_type": changer}
        own |= {"pos": own["neutral"] + pick(-2, -0.5, 0, 1, 1.7), "step_percent": pick(2.5, -1.5)}
        own |= pick({}, {"min": -9, "max": 9}) | ({} if changer == "Ideal" else {"step_degree": pick(0, 0, 60)})
        return {f"{name}_{key}": value for key, value in own.items()}

    def cable(start, end, **more):
        ohms = {"r_ohm_per_km": rng.uniform(0.1, 0.6), "x_ohm_per_km": 0.08, "c_nf_per_km": pick(0, 260)}
        ohms |= {"r0_ohm_per_km": rng.uniform(0.5, 1.5), "x0_ohm_per_km": 0.3, "c0_nf_per_km": pick(0, 150)}
        own = {"max_i_ka": 0.2, "df": pick(1, 0.7), "parallel": pick(1, 1, 2), "g_us_per_km": pick(0, 0, 900)}
        return pp.create_line_from_parameters(net, start, end, rng.uniform(0.02, 0.1), **ohms, **own, **more)

    top = busbar = pp.create_bus(net, 0.4, index=70)
    if seed % 4:
        top, high = pp.create_bus(net, 20), pp.create_bus(net, 20, index=5)
        cable(top, high)
        plate = {"sn_mva": pick(0.25, 0.4), "vn_hv_kv": pick(20, 20.5), "vn_lv_kv": pick(0.4, 0.42)}
        plate |= {"vkr_percent": 1.2, "vk_percent": pick(4, 6), "pfe_kw": 0.5, "i0_percent": pick(0.1, 0.3)}
        plate |= {"df": pick(1, 0.4, 1.2), "parallel": pick(1, 2), "shift_degree": pick(0, 150, 330, 180, 20)}
        plate |= {"vector_group": pick("Dyn", "Dyn", "Yzn", "YNyn"), "vk0_percent": pick(3, 4), "vkr0_percent": 1}
        plate |= {"mag0_percent": pick(100, 1000), "mag0_rx": pick(0, 0.4), "si0_hv_partial": pick(0.9, 0.5)}
        trafo = pp.create_transformer_from_parameters(net, high, busbar, **plate, **tap("tap"))
        net.trafo = net.trafo.assign(**pick({}, tap("tap2")))
        pp.create_switches(net, [busbar] * 2, [trafo] * 2, "t")
    strength = {"s_sc_max_mva": pick(3, 8) * (20 if seed % 4 else 1), "rx_max": pick(0.1, 0.5)}
    strength |= {"x0x_max": pick(1, 3), "r0x0_max": pick(0.1, 0.8)}
    pp.create_ext_grid(net, top, pick(1, 1.03), pick(0, 15), **strength)
    ends = []
    for _ in range(2):
        ends.append(pp.create_bus(net, 0.4))
        pp.create_switch(net, busbar, ends[-1], "b")
        for _ in range(2):
            cable(ends[-1], bus := pp.create_bus(net, 0.4))
            ends[-1], kw = bus, rng.uniform(-5, 12)
            if unbalanced:
                pp.create_asymmetric_load(net, bus, **{f"p_{pick(*'aabc')}_mw": kw / 1000})
            else:
                pp.create_load(net, bus, 3 * kw / 1000)
    tie = cable(*ends, in_service=pick(True, True, False))
    pp.create_switches(net, [ends[0]] * 2, [tie] * 2, "l", closed=[pick(True, False), pick(True, False)])
    if not unbalanced:
        pp.create_shunt(net, ends[1], -0.004, 0.0002, step=2, max_step=3)
        net.shunt = net.shunt.assign(step=pick(2, 1.5), vn_kv=pick(0.4, 0.44, np.nan))
    return net


def assert_balanced_alike(net, folder, tolerance_pu=1e-5):
    flow = opened(net, folder, len(net.load))
    ours = flow.solve(1000 * net.load["p_mw"].to_numpy()[None])
    pp.runpp(net, numba=False)
    assert ours.node_voltage_pu[0, :, 0] == pytest.approx(net.res_bus["vm_pu"][net.bus.index].values, abs=tolerance_pu)
    assert 100 * ours.cable_loading[0] == pytest.approx(net.res_line["loading_percent"].fillna(0).values, abs=0.02)
    theirs = [*net.res_trafo["loading_percent"], *net.res_trafo3w["loading_percent"]]
    assert 100 * ours.transformer_loading[0] == pytest.approx(theirs, abs=0.05)
    losses_kw = 1000 * sum(net[f"res_{kind}"]["pl_mw"].sum() for kind in ("line", "trafo", "trafo3w"))
    assert ours.losses_kw[0] == pytest.approx(losses_kw, rel=5e-3)


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_balanced(seed, tmp_path):
    assert_balanced_alike(random_network(seed, unbalanced=False), tmp_path)


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_unbalanced(seed, tmp_path):
    net = random_network(seed, unbalanced=True)
    flow = opened(net, tmp_path, 4)
    ours = flow.solve(1000 * net.asymmetric_load.filter(regex="^p_[abc]_").to_numpy().sum(axis=1)[None])
    pp.runpp_3ph(net, numba=False)
    theirs = net.res_bus_3ph.loc[net.bus.index, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    is_exact = "YNyn" not in list(net.trafo.get("vector_group", ()))
    assert ours.node_voltage_pu[0] == pytest.approx(theirs, abs=1e-4 if is_exact else 1e-3)
    assert is_exact or "is a YNyn" in " ".join(flow.notes)


def test_a_table_of_tap_steps(tmp_path):
    net = random_network(1, unbalanced=False)
    steps = {"step": [1, 2], "voltage_ratio": [1.01, 1.04], "vk_percent": [5, 7], "vkr_percent": [1, 2]}
    net["trafo_characteristic_table"] = pd.DataFrame(steps).assign(id_characteristic=3, angle_deg=0.0)
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=3, tap_pos=2, tap_side="lv")
    assert_balanced_alike(net, tmp_path)


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_three_windings(side, tmp_path):
    net = pp.create_empty_network()
    high, middle, low, end = (pp.create_bus(net, kv) for kv in (20, 0.69, 0.4, 0.4))
    pp.create_ext_grid(net, high)
    tap = {"tap_side": side, "tap_neutral": 0, "tap_pos": 1.5, "tap_step_percent": -2, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(
        net, high, middle, low, 20, 0.69, 0.4, 0.6, 0.3, 0.4, 5, 6, 7, 1, 1.1, 1.2, 0.5, 0.2, 150, 150, **tap
    )
    pp.create_line(net, low, end, 0.05, "NAYY 4x150 SE")
    pp.create_loads(net, [middle, end], [0.2, 0.1])
    assert_balanced_alike(net, tmp_path, 1e-4)


def source(**flow):
    period = {"start": "2016-06-06", "end": "2016-06-08", "step": "15min", "timezone": "Europe/Berlin"}
    flow = {"simbench": "1-LV-rural1--0-sw", "profiles": True} | flow
    return scenario(period=period, households=[{}], power_flow=flow)


def test_a_simbench_code_with_its_profiles(tmp_path):
    results, net = run(source(), out=tmp_path), simbench.get_simbench_net("1-LV-rural1--0-sw")
    row, slot = net.profiles["load"]["time"].tolist().index("06.06.2016 12:00"), 48
    for (kind, name), values in simbench.get_absolute_values(net, True).items():
        if kind in ("load", "sgen"):
            net[kind][name] = values.loc[row]
    net.load["q_mvar"] = 0.0
    pp.runpp(net, numba=False)
    assert results.community["time"][slot] == pd.Timestamp("2016-06-06 12:00", tz="Europe/Berlin")
    assert results.community["pv_kw"][slot] == pytest.approx(1000 * net.sgen["p_mw"].sum())
    assert column(results, "voltage_pu")[slot] == pytest.approx(net.res_bus["vm_pu"][net.load["bus"]].values, abs=1e-4)
    assert results.community["pv_kw"][0] == 0
    assert_same(results, run(tmp_path / "scenario.yaml"))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"power_flow.simbench": "rural1"}, "no grid 'rural1'. Did you mean '1-LV-rural1"),
        ({"period.start": "2015-12-31"}, "cover 2016"),
        ({"households.0.count": 14}, "only 13 load points"),
    ],
)
def test_a_wrong_simbench_scenario_is_explained(overrides, message):
    with pytest.raises(abm.InputError, match=message):
        run(source(), overrides)
