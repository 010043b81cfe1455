import numpy as np
import pyarrow as pa
import pytest

import abm
from abm.agents.neighbourhood import Neighbourhood
from abm.scenario.inputs import read_inputs
from abm.simulation.checkpoint import load_checkpoint, save_checkpoint
from tests.support import column, run, scenario, series

BATTERY = {"capacity_kwh": 20, "power_kw": 8, "soc_min": 0.1}
MARKET = {name: {"synthetic": name} for name in ("price", "short", "long")} | {"gate_closure": "2h"}


def home(name, load_kw, daily_export_kwh, **more):
    pv = np.zeros((len(daily_export_kwh), 24))
    pv[:, 10:14] = load_kw + np.array(daily_export_kwh)[:, None] / 4
    return {"name": name, "load": load_kw, "pv": {"power": series(pv.ravel())}} | more


def street(first, second, shares, battery=BATTERY, strategy="optimal", **sections):
    homes = [home("a", 0.1, first, control={"strategy": strategy}), home("b", 0.3, second, count=2)]
    return scenario(24 * len(first), households=homes, ces={"battery": battery, "shares": shares}, **sections)


def model(source):
    return Neighbourhood(read_inputs(abm.load_scenario(source)))


def columns(parts):
    table = pa.concat_tables([part.households for part in parts]).drop_columns(["time", "household"])
    return {name: table[name].to_numpy().reshape(-1, 3) for name in table.column_names}


@pytest.mark.parametrize(("weight", "part"), [(0, 0.6), (1, 1 / 7), (0.5, 0.3 + 1 / 14)])
def test_shares_weigh_export_and_demand(weight, part):
    factors = model(street([6], [2], {"demand_weight": weight})).ces._parts
    assert factors == pytest.approx([part, (1 - part) / 2, (1 - part) / 2])


def test_a_share_of_zero():
    results = run(street([0, 0], [4, 4], {}))
    assert not column(results, "share_energy_kwh")[:, 0].any()
    assert column(results, "share_charge_kw")[:, 1:].sum() > 0


@pytest.mark.parametrize("strategy", ["optimal", "self_consumption"])
@pytest.mark.parametrize("cap", [None, 365])
def test_redivision_conserves_energy_within_the_new_limits(strategy, cap):
    battery = BATTERY | {"yearly_discharge_kwh": cap}
    source = street(
        [18] * 5 + [0] * 11, [1] * 16, {"redivide": "5d", "lookback": "1d"}, battery, strategy, market=MARKET
    )
    parts = list(model(source).parts())
    table = columns(parts)
    part, energy, moved = (table[f"share_{name}"] for name in ("part", "energy_kwh", "transfer_kwh"))
    assert part[[119, 120, 240], 0] == pytest.approx([1 / 3, 0.9, 0])
    assert moved.sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert np.flatnonzero(abs(moved).sum(axis=1) > 1e-9).tolist() == [120, 240]
    gain = 0.95 * table["charge_kw"] - table["discharge_kw"] / 0.95
    assert energy == pytest.approx(11 / 3 + np.cumsum(gain + moved, axis=0))
    assert energy == pytest.approx(energy.clip(2 * part, 20 * part))
    assert (table["charge_kw"] + table["discharge_kw"] <= 8 * part + 1e-9).all()
    assert cap is None or table["discharge_kw"].sum() <= 16 + 1e-6
    # Rehearsals cross each division too.
    for each in parts:
        assert each.community["bid_kw"].to_numpy() == pytest.approx(each.community["net_kw"].to_numpy(), abs=1e-6)


def test_a_division_rests_only_on_days_that_ended_before_any_plan_reached_it():
    one, other = (
        columns(model(street([8] * 2 + [later] * 8, [1] * 10, {"redivide": "5d"})).parts()) for later in (8, 0)
    )
    assert one["share_part"][-1] == pytest.approx([0.8, 0.1, 0.1])
    assert np.array_equal(one["share_part"], other["share_part"])


def test_a_checkpoint_at_a_division_resumes_bit_for_bit(tmp_path):
    source = street(
        [9] * 31, [1] * 31, {"redivide": "28d"}, BATTERY | {"yearly_discharge_kwh": 900}, "self_consumption"
    )
    whole, resumed = model(source), model(source)
    parts = whole.parts()
    next(parts)
    save_checkpoint(tmp_path / "state", whole.state())
    resumed.restore(load_checkpoint(tmp_path / "state"))
    expected, found = columns(parts), columns(resumed.parts())
    assert expected["share_transfer_kwh"][0].any()
    assert all(np.array_equal(expected[name], found[name]) for name in expected)


def test_redivided_shares_pass_the_audit():
    results = run(street([9] * 6, [1] * 6, {"redivide": "4d", "demand_weight": 0.2}))
    assert results.summary["audit"]["passed"]
    assert column(results, "share_transfer_kwh")[96].any()
