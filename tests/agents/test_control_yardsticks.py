"""Control under forecast errors, held against a plain rule that it must not lose to and a bound that it cannot beat."""

import numpy as np
import pandas as pd
import pytest

from tests.support import LOSSLESS, SHARED, needs_shared, run, scenario, series

MARGIN = 0.01
"""What `optimal` may lose to `self_consumption` in a month, as a part of what the homes' load costs at their tariff."""
RULE = {"households.0.control.strategy": "self_consumption"}


def month(seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2025-01-01") + pd.DateOffset(months=int(rng.integers(12)))
    spot, day = {"synthetic": "price"}, rng.uniform(0.2, 0.4)
    tariffs = [
        {"buy": day, "sell": rng.uniform(0, 0.1)},
        {"buy": {"time_of_use": {"07:00": day, "23:00": day * rng.uniform(0.5, 0.95)}}, "sell": 0.05},
        {"buy": spot | {"add": 0.15}, "sell": spot},
        {"buy": spot | {"add": 0.15, "published": "13:00"}, "sell": spot | {"published": "13:00"}},
        {"buy": day, "sell": -0.05},
        {"buy": day, "sell": day + 0.05},
        {"buy": day, "sell": 0.05, "net_metering": True, "vat": 0.2},
        {"buy": day, "sell": 0.05, "capacity": {"eur_kw_month": 4, "min_kw": float(rng.choice([0, 2.5]))}},
    ]
    battery = {"capacity_kwh": rng.uniform(3, 12), "power_kw": rng.uniform(2, 5), "soc_initial": 0}
    homes = {"count": 3, "pv": {"kwp": rng.uniform(2, 7)}, "battery": battery}
    return {
        "name": "month",
        "seed": seed,
        "period": {"start": start, "end": start + pd.DateOffset(months=1)},
        "forecast": str(rng.choice(["naive", "sarima"])),
        "households": [homes | ({"ev": {"daily_kwh": 6, "power_kw": 7.4}} if seed % 3 == 0 else {})],
        "tariff": tariffs[seed % len(tariffs)],
    }


@pytest.mark.parametrize("seed", [*range(16), 23, 31, 71, 103, 127])  # The further ones have a capacity fee.
def test_optimal_on_causal_forecasts_does_not_lose_to_self_consumption(seed):
    source = month(seed)
    optimal, rule = run(source), run(source, RULE)
    load_eur = (rule.community["load_kw"] * rule.community["buy_eur_kwh"]).sum()
    assert optimal.totals["household_bills_eur"] <= rule.totals["household_bills_eur"] + MARGIN * load_eur
    assert optimal.totals["unserved_kwh"] == 0


def test_a_battery_keeps_a_reserve_for_a_peak_that_came_on_one_day_in_28():
    """The load peaks on 16 January and on 6 February. February's fee comes to 4 EUR a kW."""
    load_kw = np.full((33, 24), 0.5)
    load_kw[[10, 31], 19] = 4.0
    home = {"load": series(load_kw.ravel()), "battery": {"capacity_kwh": 8, "power_kw": 4, "soc_initial": 0}}
    tariff = {"buy": 0.3, "capacity": {"eur_kw_month": 16, "min_kw": 1}}
    source = scenario(load_kw.size, home, forecast="naive", tariff=tariff)
    rule_kw, optimal_kw = (run(source, each).community["net_kw"][-7 * 24 :].max() for each in (RULE, {}))
    assert (rule_kw, optimal_kw) == pytest.approx((4, 1))


def test_better_forecasts_give_lower_bills_down_to_the_perfect_one():
    source = month(2)
    forecasts = ["perfect", *({"method": "noisy", "error": error} for error in (0.01, 0.2, 1.0))]
    bills = []
    for forecast in forecasts:
        changes = {"forecast": {"load": forecast, "pv": forecast}, "households.0.control.horizon": "2d"}
        bills.append(run(source, changes).totals["household_bills_eur"])
    assert bills == sorted(bills)
    assert bills[1] - bills[0] < 0.1 * (bills[3] - bills[0])


@needs_shared
@pytest.mark.parametrize(
    ("changes", "low", "high"),
    [(RULE, 0.563306, 0.563308), ({"forecast": "perfect"}, 0.353733, 0.353735), ({}, 0.36, 0.5223)],
)
def test_the_solar_home_bench(changes, low, high):
    """Haessig publishes 0.563307 EUR a day for the rule, 0.353734 with foresight and 0.5223 for open-loop feedback."""
    data = {"file": str(SHARED / "data/exports/ausgrid-1-home.csv"), "unit": "kW", "timezone": "UTC"}
    home = {"load": data | {"column": "GC"}, "pv": {"power": data | {"column": "GG", "scale": 4 / 1.04}}}
    home |= {"peak_limit_kw": 3, "battery": {"capacity_kwh": 8, "power_kw": 8, **LOSSLESS}}
    source = {"name": "bench", "period": {"start": "2011-11-29", "end": "2011-12-29", "step": "30min"}}
    source |= {"households": [home], "tariff": {"buy": {"time_of_use": {"00:00": 0.1, "06:00": 0.2}}}}
    assert low <= run(source, changes).totals["household_bills_eur"] / 30 <= high


SPOT = {"file": str(SHARED / "data/nl2023/market.csv"), "column": "day_ahead_eur_mwh", "unit": "EUR/MWh"}


def measured_year(tariff):
    folder = SHARED / "data/nl2023"
    homes = {"count": 10, "load": {"file": str(folder / "load_kw.csv"), "unit": "kW"}, "connection_kw": 17}
    homes["pv"] = {"kwp": 4, "profile": {"file": str(folder / "weather.csv"), "column": "pv_kw_per_kwp"}}
    homes["battery"] = {"capacity_kwh": 8, "power_kw": 4, "soc_min": 0.1, "soc_initial": 0.1}
    period = {"start": "2023-01-29", "end": "2024-01-01", "timezone": "Europe/Amsterdam"}
    return {"name": "year", "period": period, "households": [homes], "tariff": tariff}


@needs_shared
@pytest.mark.parametrize(
    ("tariff", "low", "high"),
    [
        ({"buy": 0.3, "sell": 0.06}, 2106, 2117),
        ({"buy": {"time_of_use": {"07:00": 0.34, "23:00": 0.18}}, "sell": 0.06}, 1230, 1463),
        ({"buy": SPOT | {"add": 0.15}, "sell": SPOT}, 880, 1082),
    ],
)
def test_a_measured_year_against_a_separate_dynamic_programme(tariff, low, high):
    """A bill near the lower end would mean that the controller sees the future."""
    assert low <= run(measured_year(tariff)).totals["household_bills_eur"] <= high


@needs_shared
def test_under_a_capacity_fee_a_measured_year_closes_a_fifth_of_the_gap_from_the_rule_to_foresight():
    source = measured_year({"buy": 0.3, "sell": 0.06, "capacity": {"eur_kw_month": 4}})
    changes = RULE, {"forecast": "naive"}, {"forecast": "perfect"}
    rule, optimal, foresight = (run(source, each).totals["household_bills_eur"] for each in changes)
    assert 0.2 < (rule - optimal) / (rule - foresight) < 1
