"""The plugin in examples/, on cases that can be worked by hand, and slips in registering such parts."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import abm
from abm import extend
from abm.core.plugins import load_plugin
from tests.support import column, run, scenario, series

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
PLUGIN, SCENARIO = EXAMPLES / "hot_water.py", EXAMPLES / "hot-water.yaml"


@pytest.fixture(autouse=True, scope="module")
def plugin():
    load_plugin(str(PLUGIN))


def boiler_home(strategy="optimal", ownership=1, **options):
    """A 2 kW boiler whose 8 kWh tank starts with 4, and gives 6 at the end of the fourth hour."""
    asset = {"kind": "boiler", "ownership": ownership, "options": {"hours": [3]} | options}
    return {"assets": [asset], "control": {"strategy": strategy}}


def prices(*buy):
    return {"buy": series(buy), "sell": 0.0}


def test_the_thermostat_fills_the_tank_at_once():
    results = run(scenario(6, boiler_home("none")))
    assert_allclose(column(results, "boiler_kw"), [2, 2, 0, 0, 2, 2])
    assert_allclose(column(results, "boiler_stored_kwh"), [6, 8, 8, 2, 4, 6])


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_the_hems_heats_in_the_cheapest_hours_that_are_in_time(solver):
    # 2 kWh are due before the draw, and 4 more by the end. The two cheapest hours come too late for the first.
    results = run(scenario(7, boiler_home(), tariff=prices(0.5, 0.3, 0.4, 0.6, 0.1, 0.7, 0.2), solver=solver))
    assert_allclose(column(results, "boiler_kw"), [0, 2, 0, 0, 2, 0, 2], atol=1e-6)
    assert_allclose(column(results, "boiler_stored_kwh"), [4, 6, 6, 0, 2, 2, 4], atol=1e-6)
    assert results.totals["household_bills_eur"] == pytest.approx(2.8 + 2 * (0.3 + 0.1 + 0.2))


def test_hot_water_that_a_weak_heater_cannot_make_is_unserved():
    results = run(scenario(4, boiler_home(power_kw=0.25)))
    assert results.totals["unserved_kwh"] == pytest.approx(6 - 4 - 4 * 0.25)


def test_the_connection_holds_the_boiler_back():
    results = run(scenario(4, boiler_home("none") | {"connection_kw": 2}))
    assert_allclose(column(results, "boiler_kw"), [1, 1, 1, 1])


def test_only_owners_have_a_boiler():
    results = run(scenario(6, boiler_home("none", ownership=0.5) | {"count": 4}))
    assert_allclose(np.sort(column(results, "boiler_kw").sum(axis=0)), [0, 0, 8, 8])
    assert results.totals["unserved_kwh"] == 0


@pytest.mark.parametrize(
    "options", [{"power_kw": -1}, {"tank_kwh": "big"}, {"hours": 7}, {"hours": []}, {"tank_kwh": 1}]
)
def test_an_impossible_boiler_is_refused(options):
    with pytest.raises(abm.InputError, match="boiler"):
        run(scenario(4, boiler_home(**options)))


def test_the_diverter_stores_sun_that_no_plan_wanted():
    # Nothing is drawn, so the plan stays off. Of 1.5, 3 and 3 kW to spare, the heater and then the tank take less.
    sun = {"pv": {"power": series([0, 2.5, 4, 4])}}
    planned, diverted = (
        run(scenario(4, boiler_home(name, hours=[12]) | sun)) for name in ("optimal", "solar_diverter")
    )
    assert_allclose(column(planned, "boiler_kw"), 0, atol=1e-6)
    assert_allclose(column(diverted, "boiler_kw"), [0, 1.5, 2, 0.5], atol=1e-6)
    assert_allclose(column(diverted, "net_kw"), [1, 0, -1, -2.5], atol=1e-6)


def test_like_days_keeps_weekends_apart():
    # Two weeks of history: working days draw 1 and then 3 kW, and weekends 5 and then 7. Each hour adds 0.01.
    days = np.repeat([1] * 5 + [5] * 2 + [3] * 5 + [7] * 2 + [2] * 5 + [9], 24)
    hours = 0.01 * (np.arange(len(days)) % 24)
    sections = {"forecast": {"load": "like_days", "price": "perfect"}, "market": {"price": 0.1, "gate_closure": "1h"}}
    results = run(scenario(6 * 24, {"load": series(days + hours, "2024-12-23")}, **sections))
    bid_kw = results.community["bid_kw"].to_numpy()
    assert_allclose(bid_kw[:22], 2 + hours[:22])
    assert_allclose(bid_kw[-24:-2], 6 + hours[:22])


def band(band_kw):
    return {"transformer_kw": 50, "mechanism": "capacity_band", "options": {"band_kw": band_kw, "price_eur_kwh": 0.5}}


def test_the_band_charges_what_lies_above_it():
    results = run(scenario(2, {"load": series([1, 3, 4, 2], step="30min")}, step="30min", dso=band(2)))
    assert_allclose(column(results, "dso_payment_eur"), [0, -0.25, -0.5, 0])
    assert results.totals["household_bills_eur"] == pytest.approx(5 * 0.3 + 0.75)
    paid = results.ledger.query("item == 'congestion_payment'")
    assert (list(paid["payee"]), list(paid["amount"])) == (["dso"], [pytest.approx(0.75)])


def test_homes_plan_within_the_band():
    home, tariff = boiler_home(daily_kwh=2), prices(0.4, 0.1, 0.2, 0.3)
    free, banded = run(scenario(4, home, tariff=tariff)), run(scenario(4, home, tariff=tariff, dso=band(2)))
    assert_allclose(column(free, "boiler_kw"), [0, 2, 0, 0], atol=1e-6)
    assert_allclose(column(banded, "boiler_kw"), [0, 1, 1, 0], atol=1e-6)


def test_the_community_battery_has_no_band():
    sections = {"ces": {"battery": {"capacity_kwh": 20, "power_kw": 10}}, "market": {"price": series([0.0, 0.5, 0.5])}}
    results = run(scenario(3, dso=band(2), **sections))
    assert results.community["ces_charge_kw"].max() > 2
    assert results.totals["dso_payments_eur"] == 0


def test_the_scenario_uses_all_four_and_passes_the_audit():
    results = run(SCENARIO)
    assert results.summary["audit"]["passed"]
    assert results.summary["forecasts"]["households.homes.load"]["method"] == "like_days"
    assert results.households["boiler_kw"].sum() > 0
    assert results.totals["unserved_kwh"] == pytest.approx(0, abs=1e-6)
    assert results.totals["dso_payments_eur"] < 0
    unguarded = run(SCENARIO, {"dso.mechanism": "none", "dso.options": {}})
    assert results.totals["incident_slots"] == 0 < unguarded.totals["incident_slots"]
    undiverted = run(SCENARIO, {"households.0.control.strategy": "optimal"})
    assert results.totals["export_kwh"] < undiverted.totals["export_kwh"]


def test_two_workers_give_what_one_does(tmp_path):
    command = [sys.executable, "-m", "abm", "replicate", SCENARIO, "--plugin", PLUGIN, "-n", "4", "--workers", "2"]
    done = subprocess.run(
        [*command, "--set", "period.end=2025-04-09", "--out", "two"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    one = abm.replicate(abm.load_scenario(SCENARIO, {"period.end": "2025-04-09"}), 4, tmp_path / "one", workers=1)
    assert one.replications["household_bills_eur"].nunique() == 4
    two = abm.load_experiment(tmp_path / "two")
    pd.testing.assert_frame_equal(one.replications, two.replications, check_exact=True)


@pytest.mark.parametrize(
    ("define", "message"),
    [
        (lambda: extend.strategy(extend.Strategy), "needs a name"),
        (lambda: extend.mechanism("slip")(extend.Strategy), "subclass of abm.extend.Mechanism"),
        (lambda: extend.strategy("slip")(lambda group: None), "subclass of abm.extend.Strategy"),
        (lambda: extend.asset("slip")(type("Idle", (extend.Device,), {})), "no method `wish`"),
        (lambda: extend.forecaster("slip")(type("Mute", (extend.Forecaster,), {})), "no method `predict`"),
    ],
)
def test_a_slip_in_registering_is_explained(define, message):
    with pytest.raises(abm.InputError, match=message):
        define()
