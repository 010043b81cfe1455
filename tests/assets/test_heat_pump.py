import numpy as np
import pandas as pd
import pytest

from tests.support import column, run, scenario, series

PUMP = {"power_kw": 4, "heat_loss_kw_k": 0.2, "gains_kw": 0, "hot_water_kwh": 0}
STORES = [{"building": {"capacity_kwh_k": 5}}, {"buffer": {"capacity_kwh": 12}}]
BOTH = STORES[0] | STORES[1]
SPACE_COP, WATER_COP = 0.45 * 313.15 / 40, 0.45 * 328.15 / 55  # At 0 degC.
PEAK = {"buy": {"time_of_use": {"17:00": 0.9, "19:00": 0.2}}, "sell": 0}
MARKET = {name: {"synthetic": name} for name in ("price", "short", "long")}


def heat(pump, hours=24, step="1h", home=None, **sections):
    home = {"load": 0, "heat_pump": PUMP | pump} | (home or {})
    return run(scenario(hours, home, step, **({"temperature": 0} | sections)))


@pytest.mark.parametrize("step", ["1h", "10min"])
@pytest.mark.parametrize("strategy", ["none", "optimal"])
def test_an_inflexible_pump_follows_the_demand(step, strategy):
    results = heat({"hot_water_kwh": 7}, step=step, home={"control": {"strategy": strategy}}, tariff=PEAK)
    drawing = np.isin(np.arange(24), [6, 7, 8, 18, 19, 20, 21])
    assert column(results, "net_kw").reshape(24, -1).mean(axis=1) == pytest.approx(4 / SPACE_COP + drawing / WATER_COP)


def test_a_pump_that_is_too_small_reports_it():
    results = heat({"power_kw": 3 / SPACE_COP})
    assert column(results, "discomfort_kh") == pytest.approx(np.full(24, 5))
    assert results.summary["totals"]["unserved_kwh"] == pytest.approx(24 / SPACE_COP)


@pytest.mark.parametrize("step", ["1h", "5min"])
def test_a_building_cools_as_the_differential_equation_says(step):
    results = heat(STORES[0] | {"power_kw": 3 / SPACE_COP}, step=step)
    offset_k = -5 * (1 - np.exp(-np.linspace(0, 24, 240_001) / 25))
    assert column(results, "indoor_offset_k")[-1] == pytest.approx(offset_k[-1])
    assert column(results, "discomfort_kh").sum() == pytest.approx((-1 - offset_k).clip(min=0).mean() * 24, rel=1e-4)


@pytest.mark.parametrize("store", STORES)
def test_a_store_bridges_the_peak_and_is_not_dumped(store):
    results = heat(store, 48, home={"control": {"horizon": "1d"}}, tariff=PEAK)
    assert column(results, "heat_pump_kw")[[17, 18, 41, 42]] == pytest.approx(np.zeros(4), abs=1e-6)
    assert column(results, "heat_stored_kwh")[[23, 47]] == pytest.approx([6 * ("buffer" in store)] * 2, abs=1e-6)
    assert not column(results, "discomfort_kh").any()


@pytest.mark.parametrize("store", [*STORES, BOTH])
def test_the_thermostat_keeps_comfort_in_an_unforeseen_frost(store):
    frost = series([18] * 24 + [-10] * 24, "2025-01-05")
    results = heat(store | {"hot_water_kwh": 6}, temperature=frost, forecast="naive", tariff=PEAK)
    assert not column(results, "discomfort_kh").any()
    assert not column(results, "unserved_kwh").any()
    kept_kwh = results.totals["heat_stock_change_kwh"] + column(results, "heat_loss_kw").sum()
    assert column(results, "heat_kw").sum() == pytest.approx(24 * 6 + 6 + kept_kwh)
    assert kept_kwh > -0.08 * (24 * 6 + 6)


@pytest.mark.parametrize("store", [{}, *STORES, BOTH])
def test_perfect_forecasts_leave_no_imbalance_and_heat_balances(store):
    ces = {"battery": {"capacity_kwh": 5, "power_kw": 2}}
    prices = {"buy": {"synthetic": "price", "add": -0.1}, "sell": -1}
    home, pump = {"count": 2}, store | {"hot_water_kwh": 6, "ownership": 0.5}
    results = heat(pump, 48, home=home, temperature=None, market=MARKET, ces=ces, tariff=prices)
    assert results.summary["totals"]["imbalance_kwh"] == pytest.approx(0, abs=1e-6)
    made, unmet, demand, loss = (column(results, f"heat{name}_kw") for name in ("", "_unmet", "_demand", "_loss"))
    assert np.diff(column(results, "heat_stored_kwh"), axis=0) == pytest.approx((made + unmet - demand - loss)[1:])
    assert np.count_nonzero(made.sum(axis=0)) == 1


def test_a_battery_is_planned_around_an_inflexible_pump():
    results = heat({}, home={"battery": {"capacity_kwh": 5, "power_kw": 3}}, tariff=PEAK)
    assert column(results, "net_kw")[17:19] == pytest.approx([0, 0], abs=1e-9)


def test_the_bundled_scenario_runs_without_a_fallback():
    results = run("all-electric", {"period.end": "2025-02-06"})
    assert results.summary["counts"]["plans_failed"] == 0
    assert results.households["ev_kw"].min() < 0 < results.households["heat_pump_kw"].max()


def test_the_dso_counts_an_inflexible_pump_as_load():
    cars = {"name": "cars", "load": 0, "ev": {"daily_kwh": 8, "power_kw": 4, "window": ["00:00", "24:00"]}}
    homes = [{"load": 0, "heat_pump": PUMP | {"heat_loss_kw_k": 3 * SPACE_COP / 20}}, cars]
    results = heat({}, households=homes, dso={"transformer_kw": 4.5, "safety_kw": 0.5, "mechanism": "limit"})
    assert column(results, "ev_kw")[:, 1].max() == pytest.approx(1)
    assert results.community["held_back_kw"].max() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("step", ["1h", "10min"])
def test_with_both_stores_a_thermostat_pays_for_the_demand_and_the_tanks_loss(step):
    results = heat(BOTH | {"hot_water_kwh": 7}, step=step, home={"control": {"strategy": "none"}})
    assert results.totals["import_kwh"] == pytest.approx(24 * 4 / SPACE_COP + (7 + 24 * 6 / 100) / WATER_COP)
    assert column(results, "buffer_stored_kwh") == pytest.approx(6)
    assert column(results, "indoor_offset_k") == pytest.approx(0, abs=1e-9)


def test_both_stores_bridge_a_peak_that_neither_can_alone():
    tariff = {"buy": {"time_of_use": {"16:00": 0.9, "21:00": 0.2}}, "sell": 0}  # 20 kWh of heat, against 10 and 12.
    building, buffer, both = (heat(store, 48, tariff=tariff) for store in (*STORES, BOTH))
    peak_kwh = [column(each, "heat_pump_kw")[16:21].sum() for each in (building, buffer, both)]
    assert min(peak_kwh[:2]) > 2
    assert peak_kwh[2] == pytest.approx(0, abs=1e-6)
    assert both.totals["household_bills_eur"] < min(each.totals["household_bills_eur"] for each in (building, buffer))
    assert both.totals["discomfort_kh"] == both.totals["unserved_kwh"] == 0
    assert both.totals["mean_indoor_offset_k"] == pytest.approx(0, abs=1e-6)
    assert column(both, "heat_pump_kw").max() <= 4 + 1e-9


def test_in_summer_the_tank_takes_the_sun_and_the_rooms_are_left_alone():
    sun = {"pv": {"power": {"time_of_use": {"12:00": 5, "13:00": 0}}}}
    results = heat(BOTH | {"hot_water_kwh": 7}, 48, home=sun, temperature=25)
    assert results.totals["import_kwh"] == pytest.approx(0, abs=1e-6)
    assert column(results, "indoor_offset_k") == pytest.approx(0, abs=1e-9)


def test_a_pump_that_is_too_small_for_both_stores_lets_the_rooms_cool():
    results = heat(BOTH | {"power_kw": 3 / SPACE_COP + 0.06 / WATER_COP}, home={"control": {"strategy": "none"}})
    assert column(results, "indoor_offset_k")[-1] == pytest.approx(-5 * (1 - np.exp(-24 / 25)))
    assert results.totals["unserved_kwh"] == 0


def test_homes_with_both_stores_share_a_group_with_any_other():
    stores = [{}, *STORES, BOTH]
    table = pd.DataFrame(
        {
            "name": [*"abcd"],
            "heat_pump.building.capacity_kwh_k": [None, 5, None, 5],
            "heat_pump.buffer.capacity_kwh": [None, None, 12, 12],
        }
    )
    together = heat({}, home={"table": {"file": table}}, tariff=PEAK).homes["bill_eur"]
    alone = [heat(store, tariff=PEAK).totals["household_bills_eur"] for store in stores]
    assert together.tolist() == pytest.approx(alone)


def test_the_dso_dims_both_circuits_as_one_device():
    dso = {"transformer_kw": 2, "mechanism": "dimming", "dimming": {"floor_kw": 2}}
    results = heat(BOTH, tariff=PEAK, dso=dso)
    assert results.homes["dimming_floor_kw"].tolist() == [2]
    assert column(results, "heat_pump_kw").max() == pytest.approx(2)
