import numba
import numpy as np
import pytest

from abm.assets.battery import power_for, stored_kwh
from abm.core.errors import InputError
from tests.support import LOSSLESS, column, run, scenario, series

BATTERY = {"capacity_kwh": 10, "power_kw": 5}


def test_the_equations_compile_for_scalars():
    assert numba.njit(stored_kwh)(-1.8, 0.8, 0.9, 0.5) == pytest.approx(-1)
    assert numba.njit(power_for)(1.0, 0.8, 0.9, 0.5) == pytest.approx(2.5)


def test_an_initial_charge_outside_the_limits_is_refused():
    with pytest.raises(InputError, match=r"soc_initial: 0\.1 lies outside"):
        run(scenario(home={"battery": BATTERY | {"soc_min": 0.2, "soc_initial": 0.1}}))


def test_an_unreachable_final_charge_is_approached_and_counted():
    results = run(scenario(4, {"battery": BATTERY | LOSSLESS | {"power_kw": 1, "soc_initial": 0, "soc_final": 1}}))
    assert column(results, "energy_kwh") == pytest.approx([1, 2, 3, 4])
    assert results.summary["counts"]["end_targets_missed"] == 1


@pytest.mark.parametrize("terminal", ["value", "equal", "at_least"])
def test_it_is_not_dumped_at_the_horizons_end(terminal):
    home = {"load": 0.1, "battery": BATTERY, "control": {"horizon": "1d", "terminal": terminal}}
    results = run(scenario(48, home, tariff={"buy": 0.3, "sell": 0.1}))
    assert column(results, "net_kw").min() >= -1e-9
    assert column(results, "energy_kwh")[23] >= 5 - 2.4 / 0.95 - 1e-9


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_negative_prices_cannot_burn_energy_within_a_slot(solver):
    home = {"load": 0, "battery": BATTERY | {"soc_initial": 1}}
    results = run(scenario(2, home, tariff={"buy": -1, "sell": -1}, solver=solver))
    assert column(results, "discharge_kw") == pytest.approx([5 * 0.95**2, 0])
    assert column(results, "charge_kw") == pytest.approx([0, 5])


@pytest.mark.parametrize("step", ["1h", "15min", "5min"])
def test_losses_do_not_depend_on_the_step(step):
    home = {"load": 5, "battery": BATTERY | {"soc_initial": 0}}
    results = run(scenario(8, home, step, tariff={"buy": series([0.1] * 4 + [0.5] * 4), "sell": 0}))
    assert results.summary["totals"]["import_kwh"] == pytest.approx(40 + 10 / 0.95 - 10 * 0.95)


def test_homes_without_pv_beside_homes_with_it():
    pv = {"power": series([0] * 10 + [4] * 4 + [0] * 10), "ownership": 0.5, "curtailable": True}
    results = run(scenario(home={"count": 2, "pv": pv, "battery": BATTERY | {"soc_initial": 0}}))
    without = column(results, "pv_kw").sum(axis=0).argmin()
    assert column(results, "net_kw")[:, without] == pytest.approx(np.ones(24))
    assert column(results, "charge_kw")[:, 1 - without].sum() > 9


@pytest.mark.parametrize("forecast", ["perfect", "naive"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solver": "highs"},
        {"households.0.battery.technology": "LFP-C"},
        {"households.0.battery.wear_eur_kwh": 0.02},
        {"households.0.battery.grid_charging": False},
        {"households.0.control.horizon": "1d"},
        {"tariff.buy": {"time_of_use": {"00:00": 0.29, "06:00": 0.3}}},
        {"tariff.net_metering": True, "households.0.pv": {"power": {"time_of_use": {"10:00": 2, "14:00": 0}}}},
        {"ces": {"battery": BATTERY, "shares": {"rule": "equal"}}},
        {"ces": {"battery": BATTERY}, "market": {"price": 0.1}},
    ],
    ids=str,
)
def test_where_no_cycle_pays_the_first_charge_is_not_spent_and_bought_back(changes, forecast):
    results = run(scenario(24 * 5, {"battery": BATTERY}, forecast=forecast), changes)
    assert column(results, "discharge_kw").sum() == pytest.approx(0, abs=1e-6)
    assert results.community["ces_discharge_kw"].sum() == pytest.approx(0, abs=1e-6)


def test_the_first_charge_is_spent_as_far_as_it_is_not_owed():
    results = run(scenario(24 * 5, {"battery": BATTERY | {"soc_final": 0.2}}))
    assert column(results, "charge_kw").sum() == pytest.approx(0, abs=1e-6)
    assert column(results, "discharge_kw").sum() == pytest.approx(3 * 0.95)


def test_a_little_sun_does_not_free_the_whole_first_charge():
    pv = {"power": {"time_of_use": {"12:00": 1.2, "13:00": 0}}}
    results = run(scenario(24 * 5, {"battery": BATTERY, "pv": pv}))
    assert results.totals["import_kwh"] == pytest.approx(5 * (23 - 0.2 * 0.95**2))
