"""What homes do under net metering where a surplus costs money."""

import numpy as np
import pandas as pd
import pytest

from tests.support import assert_same, column, run, scenario, series, stop_after

TARIFF = {"buy": 0.25, "sell": -0.04, "net_metering": True}
SUNNY = {"load": 1.0, "pv": {"power": {"time_of_use": {"09:00": 6, "15:00": 0}}, "curtailable": True}}
"""Each day, it imports 18 kWh and could export 30."""
NONE, RULE = ({"households.0.control.strategy": name} for name in ("none", "self_consumption"))
CENTRAL = {"market": {"price": -0.04}, "aggregator": {"coordination": "central"}}


def bill(results):
    return results.totals["household_bills_eur"]


@pytest.mark.parametrize("realtime", ["worth", "schedule"])
@pytest.mark.parametrize("days", [1, 5])
def test_only_the_last_export_beyond_the_import_is_curtailed(days, realtime):
    results = run(scenario(24 * days, SUNNY | {"control": {"realtime": realtime}}, tariff=TARIFF))
    assert bill(results) == pytest.approx(0, abs=1e-6)
    assert (results.totals["curtailed_kwh"], results.totals["import_kwh"]) == pytest.approx((12 * days, 18 * days))
    assert not column(results, "curtailed_kw")[: 12 * days].any()


@pytest.mark.parametrize("sections", [{"market": {"price": 0.1}}, CENTRAL], ids=["local", "central"])
def test_a_car_and_a_battery_leave_neither_a_bill_nor_an_imbalance(sections):
    home = SUNNY | {"ev": {"daily_kwh": 5, "power_kw": 4}, "battery": {"capacity_kwh": 4, "power_kw": 2}}
    results = run(scenario(48, home, tariff=TARIFF | {"buy": 0.1, "energy_tax": 0.15}, **sections))
    assert bill(results) == pytest.approx(0, abs=1e-4)
    assert results.totals["curtailed_kwh"] > 5
    assert results.totals["imbalance_kwh"] < 1e-6


@pytest.mark.parametrize(("last_sun_kw", "curtailed_kwh"), [(3, 0), (6, 8.5), (9, 24)])
def test_real_time_control_curtails_by_the_meter(last_sun_kw, curtailed_kwh):
    """The forecast is 6 kW. Export stops once it covers the morning's 9 kWh, and 1.25 times all later load.

    At 6 kW that is in the hour to 14:00, with 21.5 of 30 kWh exported. At 9 kW it is at noon, with 24 of 48.
    """
    sun_kw = np.zeros((9, 24))
    sun_kw[:, 9:15] = np.c_[[6] * 7 + [last_sun_kw] * 2]
    home = {"load": 1.0, "pv": {"power": series(sun_kw.ravel(), "2024-12-30"), "curtailable": True}}
    results = run(scenario(24, home, tariff=TARIFF, forecast="naive"))
    assert results.totals["curtailed_kwh"] == pytest.approx(curtailed_kwh)


@pytest.mark.parametrize(
    ("start", "forecast", "devices", "saved"),
    [
        ("2025-01-01", "perfect", {}, 0.9999),
        ("2025-01-01", "naive", {}, 0.5),
        ("2025-06-01", "naive", {"heat_pump": {"power_kw": 4, "heat_loss_kw_k": 0.12}}, 0.1),
    ],
)
def test_the_summers_surplus_is_kept_for_the_winter(start, forecast, devices, saved):
    """The bound is a bill for the net import alone. `saved` is the part of the way to it that must be made."""
    homes = [{"count": 3, "pv": {"kwp": 7, "curtailable": True}} | devices]
    period = {"start": start, "end": "2026-01-01", "step": "1h"}
    source = scenario(households=homes, period=period, tariff=TARIFF, forecast=forecast)
    optimal, plain = run(source), run(source, NONE)
    bound = 0.25 * column(plain, "net_kw").sum(axis=0).clip(min=0)
    assert column(optimal, "net_kw").sum(axis=0).clip(min=0) * 0.25 == pytest.approx(bound, abs=1e-4)
    assert bill(optimal) <= bill(plain) - saved * (bill(plain) - bound.sum())
    assert optimal.totals["curtailed_kwh"] > 100


def test_in_spring_a_home_counts_on_the_summer_and_curtails_the_few_negative_hours():
    """By early May, the export so far would not yet cover the import of the rest of the year."""
    tariff = TARIFF | {"sell": {"time_of_use": {"12:00": -0.1, "13:00": 0.05}}}
    period = {"start": "2025-03-01", "end": "2026-01-01", "step": "1h"}
    home = {"load": 0.4, "pv": {"kwp": 7, "curtailable": True}}
    results = run(scenario(home=home, period=period, tariff=tariff, forecast="naive"))
    net_kw = column(results, "net_kw")
    assert net_kw[60 * 24 + 12 : 90 * 24 : 24].min() > -1e-6
    assert net_kw.sum() < 0


@pytest.mark.parametrize("surplus_kwh", [0.5, 3, 6])
def test_a_share_does_not_waste_more_than_the_surplus(surplus_kwh):
    """To lose energy earns 0.04 a kWh while there is a surplus, and costs 0.25 after that."""
    home = {"load": 1.0, "pv": {"power": {"time_of_use": {"09:00": 4 + surplus_kwh / 6, "15:00": 0}}}}
    ces = {"battery": {"capacity_kwh": 8, "power_kw": 4, "soc_initial": 0}, "shares": {"rule": "equal"}}
    source = scenario(24, home, ces=ces, tariff=TARIFF | {"capacity": {"eur_kw_month": 3.1, "min_kw": 6}})
    assert bill(run(source)) <= 0.6 + 0.04 * surplus_kwh + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_optimal_with_shares_and_a_capacity_fee_is_no_dearer_than_a_rule(seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2025-04-01") + pd.Timedelta(days=int(rng.integers(150)))
    buy = [0.25, {"time_of_use": {"06:00": 0.2, "17:00": 0.35, "22:00": 0.1}}][seed % 2]
    source = scenario(
        households=[{"count": 3, "pv": {"kwp": rng.uniform(2, 6), "curtailable": True}}],
        period={"start": start, "end": start + pd.Timedelta(days=3), "step": "1h"},
        ces={"battery": {"capacity_kwh": 20, "power_kw": 10, "soc_initial": 0}, "shares": {}},
        tariff=TARIFF | {"buy": buy, "capacity": {"eur_kw_month": 6}},
        seed=seed,
    )
    optimal, *plain = (run(source, each).homes["bill_eur"] for each in ({}, RULE, NONE))
    assert (optimal <= np.minimum(*plain) + 1e-6).all()


def test_a_run_that_curtails_resumes_as_if_it_had_not_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    source = scenario(96, SUNNY, tariff=TARIFF, forecast="noisy")
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path / "run", progress=stop_after(72))
    assert_same(run(source, out=tmp_path / "run"), run(source))
