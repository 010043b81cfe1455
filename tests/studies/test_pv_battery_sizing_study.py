"""The study from a scenario to its folder."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.core.errors import InputError
from abm.scenario.inputs import read_inputs
from abm.studies.folder import load_study
from abm.studies.pv_battery_sizing import cases
from abm.studies.pv_battery_sizing.conducting import quick
from abm.studies.pv_battery_sizing.parameters import Parameters
from abm.studies.pv_battery_sizing.reading import read_home
from tests.support import SHARED, needs_shared, run, scenario, series

NAME = "pv-battery-sizing"
ONE = {"cost_ratios": [1], "sell_prices_eur_kwh": []}
SUN = {"kwp": 1, "profile": {"time_of_use": {"10:00": 0.5, "16:00": 0}}}
CAR = {"capacity_kwh": 20, "daily_kwh": 6, "power_kw": 3, "discharge": "v2h"}


def study(out, source, **parameters):
    return abm.study(NAME, source, out=out, parameters=ONE | parameters, workers=1)


def cautions(results):
    return " ".join(results.summary["cautions"])


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    period = {"period.start": "2025-06-02", "period.end": "2025-06-09"}
    parameters = {"cost_ratios": [0.2, 0.5, 1], "sell_prices_eur_kwh": [0.01, 0.05]}
    return abm.study(NAME, out=tmp_path_factory.mktemp("week"), overrides=period, parameters=parameters, workers=2)


def test_the_grid_has_every_cell_and_follows_costs_and_prices(week):
    table = week.table
    assert len(table) == 3 * 3 * 3
    assert (table["data"] == "synthetic").all()
    assert {"tariff.buy", "the routines of single"} <= set(week.summary["synthetic"])
    assert table["gap_pct"].between(0, 1).all()
    npv = table[table["tariff"] == "flat"]["npv_eur"].to_numpy().reshape(3, 2, 3)
    assert (np.diff(npv, axis=1) >= 0).all() and (np.diff(npv, axis=2) <= 0).all() and (npv >= 0).all()
    assert table[table["tariff"] == "scenario"]["npv_eur"].to_numpy() == pytest.approx(npv[:, 1].ravel())
    assert (table["benefit_cost_ratio"].isna() == (table["outflow_eur"] == 0)).all()
    assert week.tables["cash_flow"].query("year == 20")["cumulative_eur"].to_numpy() == pytest.approx(table["npv_eur"])
    assert "scaled to a year" in cautions(week)
    assert "Cost ratio against selling price" in (week.folder / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(load_study(week.folder).table, table)


def test_the_stored_operation_keeps_the_papers_rules_and_gives_the_saving(week):
    for row in week.table.query("tariff == 'scenario' and cost_ratio == 0.2").itertuples():
        slots = week.tables["operation"].query("household == @row.household")
        battery, ev, net = (slots[name].to_numpy() for name in ("battery_kw", "ev_kw", "net_kw"))
        assert (row.pv_kw, row.battery_kwh) == (10, 10)
        assert net == pytest.approx(slots["load_kw"] - slots["pv_kw"] + battery + ev, abs=1e-6)
        energy = 5 + np.cumsum(np.where(battery > 0, 0.95 * battery, battery / 0.95))
        assert energy == pytest.approx(slots["battery_energy_kwh"], abs=1e-6)
        assert energy.min() > 2.5 - 1e-6 and energy.max() < 10 + 1e-6 and energy[-1] > 5 - 1e-6
        assert abs(battery).max() == pytest.approx(2)
        assert (-ev <= slots["load_kw"] + 1e-6).all() and ev.min() < 0 and ev.max() <= 3.3
        assert slots["ev_energy_kwh"].between(4.8 - 1e-6, 16 + 1e-6).all()
        bill = np.where(net > 0, slots["buy_eur_kwh"], slots["sell_eur_kwh"]) @ net * 365 / 7
        assert row.base_cost_eur_per_year - bill == pytest.approx(row.saving_eur_per_year)


TABLE_2 = {  # By season from spring: the weekday's departure and arrival, then Saturday's.
    0: [(8, 19, 21, 23), (8, 19, 14, 18), (8, 18, 21, 23), (8, 18, 20, 23)],
    1: [(8, 17, 18, 23), (9, 17, 11, 19), (9, 17, 14, 17), (9, 17, 14, 17)],
    2: [(8, 17, 21, 24), (8, 17, 21, 24), (8, 17, 22, 24), (8, 17, 22, 24)],
}
TABLE_1_KW = {2.4, 0.225, 1.2, 1.4, 1.32, 0.8, 2, 1.8, 0.083, 0.15, 1.14, 0.055, 0.011, 0.1}


def test_the_bundled_homes_follow_tables_1_and_2():
    inputs = read_inputs(abm.load_scenario(NAME, {f"households.{case}.pv.profile": 0.2 for case in TABLE_2}))
    clock = inputs.grid.local
    for case, seasons in TABLE_2.items():
        ev = read_home(inputs, Parameters(), case, 0).home.ev
        leave, back, sat_leave, sat_back = np.array(seasons)[(clock.month - 3) % 12 // 3].T
        away = (clock.day_of_week < 5) & (clock.hour >= leave) & (clock.hour < back)
        away |= (clock.day_of_week == 5) & (clock.hour >= sat_leave) & (clock.hour < sat_back)
        assert ((ev.charge_kw == 0) == away).all()
        leaving = np.flatnonzero(np.diff(away.astype(int)) == 1)[:-1]
        assert (ev.floor_kwh[leaving] == 16).all() and ev.use_kwh[leaving] == pytest.approx(8)
    appliances = inputs.scenario.households[0].appliances
    assert {phase.power_kw for each in appliances for phase in each.phases or [each]} == TABLE_1_KW


@pytest.mark.parametrize("method", ["decomposition", "milp"])
def test_a_hand_worked_home(tmp_path, method):
    """2 kW of PV cover the load of 1 kW for six hours a day, and more would only be exported for nothing."""
    home = {"pv": SUN, "battery": {"capacity_kwh": 1, "power_kw": 0}}
    (row,) = study(tmp_path, scenario(24, home), method=method).table.itertuples()
    assert (row.pv_kw, row.battery_kwh) == (2, 0)
    assert row.saving_eur_per_year == pytest.approx(6 * 0.3 * 365)
    assert row.npv_eur == pytest.approx(657 * 13.46221 - 2600 * (1 + 0.05 * 12.46221), abs=0.01)
    assert row.discounted_payback_years == pytest.approx(4.17, abs=0.01)
    assert row.gap_eur <= 1


@pytest.mark.parametrize("v2h", [True, False])
def test_the_cost_without_investment_is_the_simulations_bill(tmp_path, v2h):
    """Not both at once: in a simulation's plan, V2H serves only `load`, and here the other devices too."""
    devices = {"ev": CAR | {"window": ["01:00", "09:00"]}, "control": {"horizon": "2d", "replan": "2d"}}
    if not v2h:
        devices["ev"]["discharge"] = "none"
        devices["appliances"] = [{"name": "oven", "power_kw": 2, "duration": "100min", "window": ["12:00", "13:40"]}]
        devices["heat_pump"] = {"power_kw": 3, "heat_loss_kw_k": 0.1}
    tariff = {"buy": {"time_of_use": {"03:00": 0.1, "07:00": 0.3}}, "sell": 0.0, "vat": 0.2}
    source = scenario(48, devices, step="30min", tariff=tariff, temperature=5.0)
    results = study(tmp_path, source)
    bill_eur = run(source).summary["totals"]["household_bills_eur"]
    assert results.table["base_cost_eur_per_year"][0] == pytest.approx(bill_eur * 365 / 2)
    assert ("run uncontrolled" in cautions(results)) != v2h and "synthetic yield" in cautions(results)


def test_limits_hold_and_force_curtailment(tmp_path):
    source = scenario(24, {"pv": SUN, "ev": CAR, "connection_kw": 3}, tariff={"buy": 0.3, "sell": 0.4})
    results = study(tmp_path, source, import_limit_kw=2.5, export_limit_kw=1, cost_ratios=[0.1])
    net = results.tables["operation"]["net_kw"]
    assert (net.min(), net.max()) == pytest.approx((-1, 2.5))
    source = scenario(24, {"pv": SUN | {"profile": series([0.1] * 12 + [1] + [0.1] * 11)}, "connection_kw": 2})
    (row,) = study(tmp_path / "peak", source, cost_ratios=[0.3]).table.itertuples()
    assert row.curtailed_kwh_per_year > 0 and row.peak_export_kw <= 2 + 1e-6


def test_what_cannot_be_kept_is_shown(tmp_path):
    car = {"daily_kwh": 10, "power_kw": 3, "window": ["02:00", "06:00"]}
    home = {"load": series([1] * 23 + [4]), "pv": SUN, "ev": car, "connection_kw": 3}
    results = study(tmp_path, scenario(24, home))
    (facts,) = results.tables["homes"].itertuples()
    assert facts.ev_unserved_kwh_per_year == pytest.approx((10 - 4 * 2) * 365)
    assert facts.over_limit_kwh_per_year == pytest.approx(365)
    assert "cannot charge enough" in cautions(results) and "passes a limit" in cautions(results)


def test_a_home_without_pv_in_a_table_gets_a_yield_too(tmp_path):
    (tmp_path / "homes.csv").write_text("name,pv.kwp\nAsh,4\nBirch,\nCedar,2\n")
    inputs = read_inputs(abm.load_scenario(scenario(24, {"table": tmp_path / "homes.csv"})))
    birch = read_home(inputs, Parameters(), 0, 1)
    assert birch.synthetic_pv and birch.home.pv_yield.sum() > 0


def test_measured_generation_stays(tmp_path):
    source = scenario(24, households=[{"net": series([1] * 10 + [-2] * 4 + [1] * 10)}])
    results = study(tmp_path, source)
    assert results.table["base_cost_eur_per_year"][0] == pytest.approx(20 * 0.3 * 365)
    assert "comes on top" in cautions(results) and results.summary["synthetic"] == ["the yield of new PV"]


@pytest.mark.parametrize(
    ("homes", "names"),
    [(None, ["a-001", "b-001"]), (3, ["a-001", "b-001", "a-002"]), (["b-002"], ["b-002"]), ("a-002", ["a-002"])],
)
def test_choosing_homes(tmp_path, homes, names):
    groups = [{"name": name, "count": 2, "load": 1.0, "pv": SUN} for name in "ab"]
    results = study(tmp_path, scenario(2, households=groups), homes=homes)
    assert list(results.table["household"]) == names
    assert f"sizes {len(names)} of the scenario's 4 homes" in cautions(results)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"homes": ["homes-01"]}, "no home 'homes-01'"),
        ({"homes": 0}, "number of homes"),
        ({"cost_ratios": []}, "cost_ratios"),
        ({"pv.up_to": [5]}, "10 costs for 1 tiers"),
        ({"battery.up_to": [2, 1]}, "should rise"),
    ],
)
def test_bad_parameters(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, scenario(2), **parameters)


def test_a_period_that_is_too_fine_is_refused_unless_quick(tmp_path):
    source = scenario(8760, step="5min")
    with pytest.raises(InputError, match=r"period\.step=1h"):
        study(tmp_path, source)
    loaded = abm.load_scenario(source)
    assert abm.load_scenario(loaded, quick(loaded)).period.grid.size == 8760


def test_an_interrupted_study_keeps_what_was_finished_for_the_same_inputs(tmp_path, monkeypatch):
    first = study(tmp_path, scenario(24, {"pv": SUN}))
    (tmp_path / "study.json").unlink()
    with monkeypatch.context() as patch:
        patch.delattr(cases, "Search")
        pd.testing.assert_frame_equal(study(tmp_path, scenario(24, {"pv": SUN})).table, first.table, check_exact=True)
    (tmp_path / "study.json").unlink()
    assert study(tmp_path, scenario(24, {"pv": SUN, "load": 2.0})).table["pv_kw"][0] > first.table["pv_kw"][0]


@needs_shared
@pytest.mark.parametrize("name", ["negative-prices", "clock-change"])
def test_measured_weeks(tmp_path, name):
    results = study(tmp_path, SHARED / "acceptance" / f"{name}.yaml", cost_ratios=[0.5])
    assert results.table["gap_pct"][0] < 0.1 and results.table["npv_eur"][0] > 0
    assert "data" not in results.table
