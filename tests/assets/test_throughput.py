from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from abm.assets.device import Outlook
from abm.assets.throughput import Throughput
from abm.timeseries.grid import TimeGrid
from tests.support import LOSSLESS, SHARED, column, needs_shared, run, scenario, series

YEAR = {"start": "2023-01-01", "end": "2024-01-01", "timezone": "Europe/Amsterdam"}
BATTERY = {"capacity_kwh": 10, "power_kw": 5, "soc_final": 0.5}
MEASURED = {"file": str(SHARED / "data/nl2023/market.csv"), "column": "day_ahead_eur_mwh", "unit": "EUR/MWh"}


def best_saving_eur(price, cap_kwh):
    """The whole year as one LP in charge, discharge and energy. It may do both at once, so it is an upper bound."""
    hours, zeros = len(price), np.zeros(len(price))
    eye = sparse.eye(hours)
    balance = sparse.hstack([-0.95 * eye, eye / 0.95, eye - sparse.eye(hours, k=-1)])
    bounds = [(0, 5)] * (2 * hours) + [(0, 10)] * (hours - 1) + [(5, 10)]
    cap = sparse.csr_matrix(np.r_[zeros, zeros + 1, zeros])
    result = linprog(np.r_[price, -price, zeros], cap, [cap_kwh], balance, np.r_[5, zeros[1:]], bounds)
    assert result.ineqlin.marginals[0] < -0.01, "the cap should bind"
    return -result.fun


def paced(price, cap_kwh):
    """The year's discharge, and the part of the best saving that is kept."""
    home = {"load": 0, "battery": BATTERY | {"yearly_discharge_kwh": cap_kwh}}
    results = run(scenario(home=home, period=YEAR, tariff={"buy": price, "sell": price}))
    best = best_saving_eur(results.community["buy_eur_kwh"].to_numpy(), cap_kwh)
    return column(results, "discharge_kw").sum(), -results.summary["totals"]["household_bills_eur"] / best


@pytest.mark.parametrize("cap_kwh", [3600, 1200])
@pytest.mark.parametrize("price", [{"synthetic": "price"}, pytest.param(MEASURED, marks=needs_shared)])
def test_pacing_keeps_95_percent_of_the_year_long_optimum(price, cap_kwh):
    discharged_kwh, kept = paced(price, cap_kwh)
    print(f"kept {kept:.4f}")
    assert discharged_kwh <= cap_kwh + 1e-6
    assert 0.95 <= kept <= 1


def test_a_day_gets_its_part_and_spends_it_on_the_dearest_hour():
    home = {"battery": BATTERY | LOSSLESS | {"yearly_discharge_kwh": 365}}
    results = run(scenario(home=home, tariff={"buy": series([0.1] * 8 + [0.4] * 15 + [0.5]), "sell": 0}))
    assert column(results, "discharge_kw") == pytest.approx([0] * 23 + [1])


def test_the_cap_holds_without_a_plan_and_is_renewed_each_year():
    home = {"battery": BATTERY | {"yearly_discharge_kwh": 2}, "control": {"strategy": "self_consumption"}}
    kw = column(run(scenario(hours=24 * (365 + 73), home=home)), "discharge_kw")
    assert (kw[:8760].sum(), kw[8760:].sum()) == pytest.approx((2, 0.4))


def test_a_capped_community_battery_leaves_no_imbalance():
    market = {name: {"synthetic": name} for name in ("price", "short", "long")} | {"gate_closure": "2h"}
    ces = {"battery": BATTERY | {"yearly_discharge_kwh": 365 * 2}}
    results = run(scenario(hours=96, ces=ces, market=market))
    assert results.community["ces_discharge_kw"].sum() == pytest.approx(8)
    assert results.summary["totals"]["imbalance_kwh"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("hours", [24, 24 * 12])
@pytest.mark.parametrize("owner", ["home", "community"])
def test_twice_the_prices_give_the_same_cycles(owner, hours):
    def discharge_kw(scale):
        price, battery = {"synthetic": "price", "scale": scale}, BATTERY | {"yearly_discharge_kwh": 1500}
        if owner == "home":
            home = {"load": 0, "battery": battery}
            return column(run(scenario(hours, home, tariff={"buy": price, "sell": price})), "discharge_kw")
        return run(scenario(hours, ces={"battery": battery}, market={"price": price})).community["ces_discharge_kw"]

    usual_kw = discharge_kw(1)
    assert usual_kw.sum() == pytest.approx(1500 * hours / 8760, rel=0.1)
    assert np.array(discharge_kw(2)) == pytest.approx(np.array(usual_kw), abs=1e-3)


@pytest.mark.parametrize("hours", [24, 24 * 6])
@pytest.mark.parametrize(("rule", "sell"), [({}, 0), ({"grid_discharging": False}, 0), ({}, -0.05)])
def test_it_charges_only_for_what_the_cap_lets_it_discharge(rule, sell, hours):
    battery = BATTERY | LOSSLESS | rule | {"soc_initial": 0, "soc_final": 0, "yearly_discharge_kwh": 365}
    tariff = {"buy": {"time_of_use": {"00:00": 0.1, "12:00": 0.9}}, "sell": sell}
    results = run(scenario(hours, {"battery": battery}, tariff=tariff))
    days = hours / 24
    assert column(results, "charge_kw").sum() == pytest.approx(days)
    assert results.totals["household_bills_eur"] == pytest.approx(days * (12 * 0.1 + 12 * 0.9 - 0.8))


def test_a_capped_battery_keeps_off_the_grid_in_its_plan():
    battery = BATTERY | LOSSLESS | {"grid_discharging": False, "yearly_discharge_kwh": 365 * 2}
    tariff = {"buy": series([0.1] * 12 + [0.5] * 11 + [0.6]), "sell": series([0] * 23 + [0.6])}
    results = run(scenario(home={"battery": battery, "control": {"realtime": "schedule"}}, tariff=tariff))
    assert results.totals["household_bills_eur"] == pytest.approx(1.2 + 5.5 + 0.6 - 0.5 - 0.4)


def test_the_price_follows_the_past_and_not_one_wild_day():
    grid = TimeGrid.between("2025-01-01", "2026-01-01", 3600, "UTC")
    pacing, calm = Throughput(grid), np.tile(np.repeat([0.1, 0.2], 12), 99)
    state = pacing.initial_state(np.array([1000.0]), np.array([10.0]))

    def price(day):
        nothing, first = np.zeros((24, 1)), len(calm)
        outlook = Outlook(first, first + 24, nothing, nothing, day[:, None], day[:, None], "value")
        return pacing.price(replace(outlook, earlier_eur_kwh=(calm, calm)), state)

    assert price(11 * calm[:24]) == pytest.approx(1.1 * price(calm[:24]))
