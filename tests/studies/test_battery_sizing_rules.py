"""The compiled rules against the simulation's strategies, and the bound against the LP."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.optimize.milp import Model
from abm.optimize.solver import Solver
from abm.studies.battery_sizing import shaving
from abm.studies.battery_sizing.meters import read_meters
from abm.studies.battery_sizing.parameters import Parameters
from abm.studies.battery_sizing.shaving import Fleet
from abm.studies.battery_sizing.sizing import yearly_avoided_kwh
from tests.support import column, run, scenario

# The clock changes on the second day, and HEU's winter ends on the fourth.
PERIOD = {"start": "2025-03-29", "end": "2025-04-03", "step": "30min", "timezone": "Europe/Amsterdam"}
CAPACITY_KWH, HOMES = 3.0, 5


def source(parameters, control=None, forecast="perfect"):
    index = pd.date_range(PERIOD["start"], PERIOD["end"], freq="30min", tz=PERIOD["timezone"], inclusive="left")
    rng, hour = np.random.default_rng(3), index.hour.to_numpy()[:, None]
    sun = np.sin((hour - 7) / 12 * np.pi).clip(min=0) * rng.uniform(0, 3, (len(index), HOMES))
    net = (rng.exponential(0.5 + 1.2 * ((hour > 16) & (hour < 21)), sun.shape) - sun).astype(np.float32)
    battery = {"capacity_kwh": CAPACITY_KWH, "power_kw": CAPACITY_KWH * parameters.c_rate, "soc_initial": 0}
    battery |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), parameters.efficiency)
    home = {"net": pd.DataFrame(net, index, list("abcde")), "battery": battery | {"ownership": 0.8}}
    return scenario(households=[home | {"control": control or {}}], period=PERIOD, forecast=forecast)


def meters_of(parameters):
    return read_meters(abm.load_scenario(source(parameters)), None, 10)


def test_sizing_equals_the_simulations_self_consumption():
    parameters = Parameters(c_rate=0.5, size_step_kwh=1, max_size_kwh=4)
    results, meters = run(source(parameters, {"strategy": "self_consumption"})), meters_of(parameters)
    avoided_kwh = (meters.net_kw.clip(min=0) - column(results, "net_kw").clip(min=0)).sum(axis=0) / 2
    owners = results.homes["battery_capacity_kwh"].to_numpy() > 0
    assert avoided_kwh[owners].min() > 5
    np.testing.assert_allclose(owners * yearly_avoided_kwh(meters, parameters)[2], avoided_kwh * 8760 / 119, atol=1e-9)


@pytest.mark.parametrize(
    ("strategy", "options", "forecast"),
    [
        ("REF", {}, "naive"),
        ("HEU", {}, "naive"),
        ("HEU", {"amount": 0.9, "until": "04:10", "release": "18:30", "months": [4]}, "naive"),
        ("PER", {}, "perfect"),
        ("PER", {"limit_kw": 4, "full_at": "24:00"}, "perfect"),
        ("hybrid", {}, "perfect"),
        ("hybrid", {"limit_kw": 9, "margin": 0.1}, "naive"),
    ],
)
def test_each_rule_equals_its_strategy(strategy, options, forecast, monkeypatch):
    monkeypatch.setattr(shaving, "_CELLS_AT_ONCE", 500)
    parameters = Parameters(c_rate=0.5, forecast=forecast, **({strategy.lower(): options} if options else {}))
    results = run(source(parameters, {"strategy": strategy.lower(), "options": options}, forecast))
    meters = meters_of(parameters)
    fleet = Fleet(meters, results.homes["battery_capacity_kwh"].to_numpy(copy=True), parameters)
    energy_kwh = np.concatenate([energy for energy, _, _ in fleet.play(strategy, fleet.limit_kw(strategy))])
    assert energy_kwh.max() > 2
    np.testing.assert_allclose(energy_kwh, column(results, "energy_kwh"), atol=1e-9)
    outcome = fleet.outcome(strategy)
    np.testing.assert_allclose(outcome.flow_kw, results.community["net_kw"], atol=1e-9)
    avoided_kw = meters.net_kw.clip(min=0) - column(results, "net_kw").clip(min=0)
    assert outcome.avoided_kwh == pytest.approx(avoided_kw.sum() / 2)


@pytest.mark.parametrize("c_rate", [0.1, 1])
def test_the_bound_is_the_optimum_of_the_lp_with_every_battery(c_rate):
    parameters, capacities_kwh = Parameters(c_rate=c_rate), np.array([0, 0.5, 2, 3.5, 6])
    meters, efficiency = meters_of(parameters), parameters.efficiency
    model, slots = Model(), len(meters.net_kw)
    peak = model.variables(1)
    flow = meters.joint_kw - peak
    for capacity_kwh in capacities_kwh:
        charge, discharge = (model.variables(slots, 0, c_rate * capacity_kwh) for _ in range(2))
        energy = model.variables(slots + 1, 0, np.append(0, np.full(slots, capacity_kwh)))
        model.equal(energy[1:] - energy[:-1], (charge * efficiency - discharge * (1 / efficiency)) * 0.5)
        flow = flow + charge - discharge
    model.at_most(flow, 0.0)
    model.pay(peak)
    (optimum_kw,) = peak.at(Solver("highs").solve_model(model).x)

    fleet = Fleet(meters, capacities_kwh, parameters)
    assert fleet.lowest_possible_kw() == pytest.approx(optimum_kw, abs=1e-5)
    assert optimum_kw <= fleet.limit_kw("PER") < meters.joint_kw.max()
