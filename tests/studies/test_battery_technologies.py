import numpy as np
import pandas as pd
import pytest

import abm
from abm.experiments.cases import CaseOutcome
from abm.studies.battery_technologies.cases import Variant, design
from abm.studies.battery_technologies.indicators import indicators
from abm.studies.battery_technologies.parameters import Parameters
from abm.studies.folder import load_study
from abm.studies.page import study_page
from tests.support import scenario, series

PUBLISHED = pd.DataFrame(
    {
        "installed_kwh": [235.1, 237.8, 235.1, 216.2, 433.0, 253.9],
        "investment_eur": [94_394, 125_253, 131_467, 117_166, 348_178, 117_863],
        "production_co2_kg": [30_610, 33_219, 56_912, 46_967, 101_981, 34_606],
        "discharge_cap_kwh_per_year": [77_282, 100_995, 67_753, 121_060, 67_753, 120_656],
    },
    index=["NMC-C", "LFP-C", "NCA-C", "NCA-LTO", "VRLA", "VRFB"],
)
MAIN_ONLY = {"cost_weights": [], "size_factors": []}
IDEAL = {"name": "<b>ideal", "round_trip_efficiency": 1, "cycles": 1e6, "calendar_life_years": 12, "end_of_life": 1}
PRICES = {"pack_eur_kwh": 100, "maintenance_eur_kw_year": 5, "pack_co2_kg_kwh": 60}


def study(source, out, quick=False, overrides=None, **parameters):
    options = {"parameters": parameters, "overrides": overrides, "workers": 1, "notify": print}
    return abm.study("battery-technologies", source, out=out, quick=quick, **options)


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    """A day of 1 kW. It is cheap and dirty for two hours, in which a battery of 10 kWh, half full, can fill up."""
    market = {"price": series([0.1] * 2 + [0.3] * 22), "co2": series([0.5] * 2 + [0.2] * 22), "allow_selling": False}
    source = scenario(market=market, tariff={"buy": 0.4}, dso={"transformer_kw": 3, "safety_kw": 1})
    parameters = {"technologies": [IDEAL | PRICES], "required_kwh": 10, "cost_weights": [0], "size_factors": [2]}
    return study(source, tmp_path_factory.mktemp("by-hand"), **parameters)


def test_the_published_investments_emissions_and_caps_hold_for_any_22_homes(tmp_path):
    source = scenario(6, {"count": 22}, market={"price": 0.1}, ces={"battery": {"capacity_kwh": 212, "power_kw": 80}})
    results = study(source, tmp_path, quick=True, **MAIN_ONLY)
    table = pd.read_csv(tmp_path / "table.csv")
    assert len(table) == 12
    for case in ("arbitrage", "peak-shaving"):
        rows = table[table["case"] == case].set_index("technology").loc[PUBLISHED.index]
        assert rows["installed_kwh"].round(1).tolist() == PUBLISHED["installed_kwh"].tolist()
        for name in ("investment_eur", "discharge_cap_kwh_per_year"):
            assert rows[name].round().tolist() == PUBLISHED[name].tolist()
        assert rows["production_co2_kg"].tolist() == pytest.approx(PUBLISHED["production_co2_kg"].tolist(), rel=5e-4)
    cautions = " ".join(results.summary["cautions"])
    for words in (
        "165 kWh in all",
        "48.4 kW in all",
        "emission factors are synthetic",
        "battery.capacity_kwh",
        "scaled",
    ):
        assert words in cautions
    assert results.summary["synthetic"] == ["market.co2"]


def test_the_published_costs_and_profit_give_the_published_payback_and_lcoe():
    variant = design(abm.load_scenario("battery-technologies"), Parameters()).main[0]
    idle = "pv curtailed import export imbalance unserved flexible self_consumed".split()  # noqa: SIM905
    sums = {f"{name}_kwh": 0 for name in idle} | dict.fromkeys(
        ("peak_import_kw", "peak_export_kw", "incident_share"), 0
    )
    sums |= {"load_kwh": 201_000, "co2_kg": 6619, "aggregator_profit_eur": 0, "retail_eur": 28_464, "long_eur": 100}
    sums |= {"market_cost_eur": 7132, "imbalance_cost_eur": 139, "short_eur": 239, "feed_in_eur": 6765.5}
    row = indicators(variant, CaseOutcome("", 0, summary={"totals": sums}), 1.0, Parameters())
    assert (row["technology"], round(row["investment_eur"])) == ("NMC-C", 94_394)
    assert (row["operating_cost_eur_per_year"], row["total_cost_eur_per_year"]) == (7232, 14_740)
    assert (row["revenue_eur_per_year"], row["profit_eur_per_year"]) == (28_564, 13_824)
    assert (round(row["payback_years"], 2), round(row["lcoe_eur_kwh"], 3)) == (6.83, 0.126)
    assert round(row["total_co2_kg_per_year"]) == 9170


def test_a_day_by_hand(by_hand):
    # It ends as full as it began, so 24 kWh are bought. Without a limit 7 of them are cheap, and within 2 kW only 4.
    table, daily_eur = by_hand.table, np.array([7 * 0.1 + 17 * 0.3, 4 * 0.1 + 20 * 0.3])
    profit = 365 * (24 * 0.4 - daily_eur) - 25
    assert table["investment_eur"].tolist() == [1000, 1000]
    assert table["operating_cost_eur_per_year"].to_numpy() == pytest.approx(365 * daily_eur)
    assert table["profit_eur_per_year"].to_numpy() == pytest.approx(profit)
    assert table["metered_profit_eur_per_year"].to_numpy() == pytest.approx(profit)
    assert table["payback_years"].to_numpy() == pytest.approx(1000 / profit)
    assert table["lcoe_eur_kwh"].to_numpy() == pytest.approx((1000 / 8.863252 + 365 * daily_eur + 25) / 8760)
    assert table["battery_gain_eur_per_year"].to_numpy() == pytest.approx(365 * (0.2 + 22 * 0.3 - daily_eur) - 25)
    assert table["total_co2_kg_per_year"].to_numpy() == pytest.approx(365 * np.array([3.5 + 3.4, 2 + 4]) + 50)
    assert table["incident_share"][0] > table["incident_share"][1] == 0


def test_the_front_trades_cost_for_co2_and_sizes_scale_the_battery(by_hand):
    front = by_hand.tables["pareto"].query("case == 'arbitrage'")
    assert front["cost_weight"].tolist() == [0, 1]
    assert front["operating_co2_kg_per_year"].tolist() == pytest.approx([365 * 24 * 0.2, 365 * 6.9])
    assert front["market_cost_eur_per_year"].tolist() == pytest.approx([365 * 24 * 0.3, 365 * 5.8])
    assert not front["dominated"].any()
    sizes = by_hand.tables["sizes"][["required_kwh", "power_kw", "investment_eur"]]
    assert sizes.to_numpy().tolist() == [[10, 5, 1000], [20, 10, 2000]]


def test_the_report_works_from_the_folder_and_keeps_names_as_text(by_hand):
    page = study_page(load_study(by_hand.folder))
    assert "costs 1,000 EUR" in page.findings[1] and "pays back in 0.9 years" in page.findings[2]
    assert {"Feed-in tariff", "Size", "Cost against CO2 in operation"} < {section.title for section in page.sections}
    assert "<b>ideal" not in page.html()


def test_gross_settlement_differs_from_the_ledger_by_the_pv_used_at_home(tmp_path):
    home = {"pv": {"power": series([0] * 11 + [3, 3] + [0] * 11)}}
    market = {"price": 0.1, "short": 0.2, "long": 0.05, "co2": 0.1, "allow_selling": False}
    source = scenario(home=home, market=market, tariff={"buy": 0.4, "sell": 0.1, "energy_tax": 0.2})
    results = study(source, tmp_path, technologies=["LFP-C"], feed_in_eur_kwh=[0.1, 0.3], **MAIN_ONLY)
    plain = results.tables["no_battery"].iloc[0]
    assert plain["self_consumption"] == pytest.approx(2 / 6)
    assert plain["revenue_eur_per_year"] == pytest.approx(365 * (24 * 0.4 + 4 * 0.05))
    assert plain["total_cost_eur_per_year"] == pytest.approx(365 * (22 * 0.1 + 6 * 0.1))
    assert plain["profit_eur_per_year"] - plain["metered_profit_eur_per_year"] == pytest.approx(365 * 2 * 0.3)
    profit = results.table["profit_eur_per_year"][0]
    swept = results.tables["feed_in"].query("case == 'arbitrage'")["profit_eur_per_year"]
    assert swept.tolist() == pytest.approx([profit, profit - 365 * 6 * 0.2])


def test_the_bundled_scenario_settles_its_forecast_errors_as_the_ledger_does(tmp_path):
    days = {"period.start": "2025-05-05", "period.end": "2025-05-07", "forecast": "naive", "tariff.sell": 0.2}
    results = study(None, tmp_path, overrides=days | {"tariff.buy": 0.2}, technologies=["NMC-C"], **MAIN_ONLY)
    table = results.table
    assert (table["imbalance_kwh_per_year"] > 0).all()
    assert table["profit_eur_per_year"].tolist() == pytest.approx(table["metered_profit_eur_per_year"].tolist())
    assert table["peak_kw"][1] <= 47.401 < table["peak_kw"][0]
    assert (table["discharge_kwh_per_year"] <= table["discharge_cap_kwh_per_year"] + 1e-6).all()


def test_a_scenario_brings_its_own_technology_and_size_and_loses_its_shares():
    ces = {"battery": {"technology": IDEAL, "required_kwh": 8, "power_kw": 2}, "shares": {}}
    plan = design(abm.load_scenario(scenario(ces=ces)), Parameters())
    assert [variant.technology.name for variant in plan.main[:7]] == [*PUBLISHED.index, "<b>ideal"]
    run = plan.main[0].scenario(plan.base)
    assert (run.ces.shares, run.ces.battery.required_kwh, run.ces.battery.power_kw) == (None, 8, 2)
    assert Variant(None, "arbitrage", 1).scenario(plan.base).ces is None
    assert any("synthetic one" in caution for caution in plan.cautions)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"technologies": ["VRLA", "vrla"]}, "twice"),
        ({"technologies": ["NMX"]}, "no technology"),
        ({"c_rate": 0}, "c_rate"),
    ],
)
def test_bad_parameters(tmp_path, parameters, message):
    with pytest.raises(abm.InputError, match=message):
        study(None, tmp_path, **parameters)
