import numpy as np
import pandas as pd
import pytest

import abm
from abm.studies.folder import load_study
from abm.studies.home_vs_community.cases import design
from abm.studies.home_vs_community.indicators import appraised, means
from abm.studies.home_vs_community.parameters import Parameters
from abm.studies.page import study_page
from tests.support import LOSSLESS, run, scenario, series

CASES = ["baseline", "powerwall-1", "powerwall-2", "ces", "ces-optimal", "ces-demand", "ces-redivided"]
DAYS = 8


def study(source, out, overrides=None, **parameters):
    options = {"parameters": parameters, "overrides": overrides, "workers": 1, "notify": print}
    return abm.study("home-vs-community", source, out=out, **options)


def home(name, surplus_kwh):
    """1 kW all day, but for a surplus at noon. Its own battery is one that the study must take away."""
    pv = series(([0] * 12 + [1 + surplus_kwh] + [0] * 11) * DAYS)
    battery = {"capacity_kwh": 50, "power_kw": 50}
    return {"name": name, "load": 1.0, "pv": {"power": pv}, "battery": battery, "control": {"horizon": "1d"}}


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    ces = {"battery": {"capacity_kwh": 4, "power_kw": 4, "soc_initial": 0, **LOSSLESS}, "shares": {}}
    source = scenario(24 * DAYS, households=[home("<b>sunny", 6), home("dim", 2)], ces=ces)
    return study(source, tmp_path_factory.mktemp("by-hand"), redivide="4d", sizes_kwh=[2], prices_eur_kwh=[100, 1000])


def yearly(capacity_kwh, bills, baseline=914):
    energies = {f"{name}_kwh_per_year": 0.0 for name in ("pv", "curtailed", "self_consumed")}
    money = {"bill_eur_per_year": bills, "saving_eur_per_year": baseline - np.array(bills)}
    return pd.DataFrame({"capacity_kwh": capacity_kwh, "demand_kwh_per_year": 6088.0, **energies, **money})


def test_the_published_bills_give_the_published_paybacks():
    cases = {
        variant.name: variant for variant in design(abm.load_scenario(scenario(home={"count": 39})), Parameters()).main
    }
    for case, bill, investment, payback in (("powerwall-1", 718, 7000, 35.7), ("ces", 714, 5128, 25.6)):
        row = appraised(yearly(cases[case].capacity_kwh, [bill]), cases[case].eur_kwh, Parameters()).iloc[0]
        assert (round(row["investment_eur"]), round(row["payback_years"], 1)) == (investment, payback)
        assert row["lcoe_eur_kwh"] == pytest.approx((row["investment_eur"] / 8.110896 + bill) / 6088)


def test_the_mean_of_ratios_stands_beside_the_ratio_of_means():
    row = means(appraised(yearly([1, 1, 0], [814, 514, 914]), 2000, Parameters()), Parameters())
    assert (row["payback_years"], row["mean_payback_years"]) == pytest.approx((4000 / 500, (20 + 5) / 2))
    assert row["homes_paid_back"] == 1


def test_each_case_stores_what_its_own_battery_holds(by_hand):
    homes = by_hand.tables["households"].set_index("case")
    # The shares by export are 3/4 and 1/4, and by import equal. They are divided anew halfway through.
    stored_kwh = {"baseline": [0, 0], "powerwall-1": [3.3, 2], "powerwall-2": [5, 2], "ces": [3, 1]}
    stored_kwh |= {"ces-optimal": [6, 2], "ces-demand": [2.5, 1.5], "ces-redivided": [2.5, 1.5]}
    assert by_hand.table["case"].tolist() == CASES
    for case, kwh in stored_kwh.items():
        rows = homes.loc[case]
        assert rows["bill_eur_per_year"].to_numpy() == pytest.approx(365 * 0.3 * (23 - np.array(kwh))), case
        assert rows["self_consumption"].to_numpy() == pytest.approx((1 + np.array(kwh)) / [7, 3])
        price = [7000, 7000] if case.startswith("powerwall") else 1000 * np.array(kwh)
        assert rows["investment_eur"].to_numpy() == pytest.approx(price)
    ces = by_hand.table.set_index("case").loc["ces"]
    assert (ces["total_capacity_kwh"], ces["payback_years"]) == pytest.approx((4, 1000 / 109.5))
    assert ces["break_even_eur_kwh"] == pytest.approx(109.5 * 8.110896)
    assert any("home batteries are left out" in caution for caution in by_hand.summary["cautions"])


def test_the_sweep_scales_power_with_size_and_payback_with_price(by_hand):
    sweep = by_hand.tables["sweep"].set_index(["storage", "price_eur_kwh"])
    assert sweep.loc[("home", 100), "saving_eur_per_year"] == pytest.approx(109.5 * 2 * 3.3 / 6.7)
    assert sweep.loc["community", "payback_years"].tolist() == pytest.approx([100 / 109.5, 1000 / 109.5])


def test_the_report_works_from_the_folder_and_keeps_names_as_text(by_hand):
    page = study_page(load_study(by_hand.folder))
    assert "4 of the 6 options would pay back within the batteries' life of 10 years" in page.findings[1]
    assert "<b>sunny" not in page.html()


def test_the_bundled_case_is_the_plain_run_and_its_months_add_up(tmp_path):
    days = {"period.start": "2025-05-30", "period.end": "2025-06-03", "households.0.count": 4}
    results = study(None, tmp_path, days, sizes_kwh=[])
    bill = run("home-vs-community", days).totals["household_bills_eur"] / 4
    assert results.table.set_index("case").loc["ces", "bill_eur_per_year"] == pytest.approx(bill * 365 / 4)
    months = results.tables["months"].query("case == 'ces'")
    assert (months["month"].tolist(), months["mean_bill_eur"].sum()) == (["2025-05", "2025-06"], pytest.approx(bill))
    assert any("stay equal" in caution for caution in results.summary["cautions"])


def test_no_case_pays_for_a_last_charge_that_nobody_uses(tmp_path):
    # Each battery holds enough for the two dear hours. The day then ends with cheap ones.
    source = scenario(tariff={"buy": series([0.1] * 10 + [0.9] * 2 + [0.1] * 12)})
    saving = study(source, tmp_path, sizes_kwh=[]).table.set_index("case")["saving_eur_per_year"]
    assert saving[["powerwall-1", "powerwall-2", "ces"]].tolist() == pytest.approx([730 * (0.9 - 0.1 / 0.95**2)] * 3)


def test_nothing_to_gain_is_said_so(tmp_path):
    source = scenario(home={"control": {"strategy": "none", "terminal": "equal"}}, market={"price": 0.1})
    results = study(source, tmp_path, sizes_kwh=[2])
    assert np.isinf(results.table["payback_years"][1])
    assert "None saves anything" in study_page(results).findings[1]
    cautions = " ".join(results.summary["cautions"])
    for words in ("optimal size is zero", "`market`", "plans optimally", "paper's efficiencies", "paper's size"):
        assert words in cautions


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"redivide": "36h"}, "whole number of days"),
        ({"home_batteries": [{"name": "ces", "capacity_kwh": 1, "power_kw": 1, "price_eur": 1}]}, "is taken"),
    ],
)
def test_bad_parameters(tmp_path, parameters, message):
    with pytest.raises(abm.InputError, match=message):
        study(None, tmp_path, **parameters)
