import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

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


@pytest.mark.parametrize("cap_kwh", [3600, 1200])
@pytest.mark.parametrize("price", [{"synthetic": "price"}, pytest.param(MEASURED, marks=needs_shared)])
def test_pacing_keeps_95_percent_of_the_year_long_optimum(price, cap_kwh):
    home = {"load": 0, "battery": BATTERY | {"yearly_discharge_kwh": cap_kwh}}
    results = run(scenario(home=home, period=YEAR, tariff={"buy": price, "sell": price}))
    best = best_saving_eur(results.community["buy_eur_kwh"].to_numpy(), cap_kwh)
    kept = -results.summary["totals"]["household_bills_eur"] / best
    print(f"kept {kept:.4f} of {best:.2f} EUR")
    assert column(results, "discharge_kw").sum() <= cap_kwh + 1e-6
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
