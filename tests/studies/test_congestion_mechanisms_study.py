"""Streets that can be worked by hand, and the study's promises on a random one."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.core.errors import InputError
from abm.extend import Mechanism, mechanism
from abm.studies.congestion_mechanisms.fairness import gini, mean_difference
from abm.studies.folder import load_study
from abm.studies.page import study_page
from tests.support import LOSSLESS, scenario, series

NAME = "congestion-mechanisms"
PRICE = series([0.10, 0.20, 0.30])


def study(source, out, **parameters):
    return abm.study(NAME, source, out=out, parameters=parameters, workers=1, notify=lambda note: None)


def street(**sections):
    """Two cars each want 6 kWh at 6 kW within three hours, and one home has a load of 1 kW. The limit is 8 kW."""
    car = {"daily_kwh": 6, "power_kw": 6, "window": ["00:00", "03:00"]}
    homes = [{"name": "drivers", "count": 2, "load": 0.0, "ev": car}, {"name": "others", "load": 1.0}]
    basics = {
        "households": homes,
        "tariff": {"buy": PRICE, "sell": PRICE},
        "market": {"price": PRICE, "gate_closure": "0h"},
        "dso": {"transformer_kw": 10, "safety_kw": 2, "dimming": {"rebate_eur_year": 876}},
    }
    return {key: value for key, value in scenario(3, **basics | sections).items() if value is not None}


def by_mechanism(results):
    return results.table.set_index("mechanism")


def cautions(results):
    return " ".join(results.summary["cautions"])


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    return study(street(), tmp_path_factory.mktemp("worked"))


@pytest.fixture(scope="module")
def random(tmp_path_factory):
    overrides = {"period.end": "2025-04-02", "households.*.count": 2, "dso.transformer_kw": 16, "tariff.vat": 0.2}
    return study(abm.load_scenario(NAME, overrides), tmp_path_factory.mktemp("random"), replications=3)


def test_social_costs_by_hand(worked):
    table = by_mechanism(worked)
    # Unguarded, 13 kW flow in the first hour. The best plan moves 5 kWh to the second, at 0.10 each.
    # Dimming stops at 2 x 4.2 + 1 kW, so it moves 3.6 kWh and leaves 1.4 beyond the limit.
    expected = {"none": (5, 1.8 + 2.5), "limit": (0, 2.3), "dimming": (1.4, 2.16 + 0.7), "central": (0, 2.3)}
    expected |= dict.fromkeys(("dynamic_price", "flex_market_uniform", "flex_market_pay_as_bid"), (0, 2.3))
    for name, (over_kwh, social_eur) in expected.items():
        found = table.loc[name, ["over_limit_kwh", "social_cost_eur", "distance_eur"]].tolist()
        assert found == pytest.approx([over_kwh, social_eur, social_eur - 2.3], abs=1e-4), name
    assert table.loc["none", ["over_rating_kwh", "incident_hours"]].tolist() == pytest.approx([3, 1])


def test_fairness_by_hand(worked):
    dimming = by_mechanism(worked).loc["dimming"]
    # Each driver pays 0.18 more for 1.8 kWh that came later, and gets a rebate of 0.30. The third home is untouched.
    homes = worked.tables["homes"].query("mechanism == 'dimming'")
    assert homes["bill_change_eur"].tolist() == pytest.approx([-0.12, -0.12, 0])
    assert homes["held_back_kwh"].tolist() == pytest.approx([1.8, 1.8, 0])
    assert dimming["bill_change_gmd_eur"] == pytest.approx(4 * 0.12 / 9)
    assert dimming["held_back_gini"] == pytest.approx(1 / 3)
    assert dimming["dso_payments_eur"] == pytest.approx(0.6)
    assert np.isnan(dimming["extra_lost_gini"])
    assert by_mechanism(worked).at["limit", "share_paying_more"] == pytest.approx(2 / 3)


def test_the_indices_follow_their_definitions():
    values = np.random.default_rng(0).normal(size=17)
    assert mean_difference(values) == pytest.approx(abs(values[:, None] - values).mean())
    assert [gini([2, 2, 2]), gini([0, 0, 0, 5]), gini([1, 2, 3, 4])] == pytest.approx([0, 0.75, 0.25])


def test_what_does_not_vary_runs_once(worked):
    assert set(worked.table["replications"]) == {1}
    assert worked.table["distance_low_eur"].isna().all()
    assert "central_foresight" not in set(worked.table["mechanism"])
    assert worked.summary["cautions"][0].startswith("Nothing varies with the seed")
    assert "tariff that differs" not in cautions(worked) and "taxes and fees" not in cautions(worked)
    assert "`auctions`" not in cautions(worked)
    assert "nan" not in " ".join(study_page(load_study(worked.folder)).findings)


@pytest.mark.parametrize("whose", ["street", "group"])
@pytest.mark.parametrize(
    "levy", [{"energy_tax": 0.2}, {"network_fee": 0.2}, {"vat": 0.6}, {"capacity": {"eur_kw_month": 400}}], ids=str
)
def test_the_study_says_what_avoiding_a_levy_costs_society(levy, whose, tmp_path):
    # The car can take 2 kWh from the grid at 0.20 EUR, or an hour later from PV that would sell for 0.30.
    car = {"daily_kwh": 2, "power_kw": 2, "window": ["01:00", "03:00"]}
    home = {"load": 0.0, "pv": {"power": series([0, 0, 2])}, "ev": car}
    source = street(households=[home | {"tariff": levy} if whose == "group" else home])
    source["tariff"] |= levy if whose == "street" else {}
    results = study(source, tmp_path, mechanisms=["limit"])
    assert by_mechanism(results)["social_cost_eur"].to_dict() == pytest.approx({"none": 0, "limit": 0, "central": 0})
    assert "add 0.20 EUR to each distance" in cautions(results) and "tariff that differs" not in cautions(results)


@pytest.mark.parametrize("whose", ["street", "group"])
def test_a_supplier_whose_price_is_not_the_markets_gets_a_caution(whose, tmp_path):
    source = street()
    (source if whose == "street" else source["households"][0])["tariff"] = {"buy": 0.3}
    assert "tariff that differs" in cautions(study(source, tmp_path, mechanisms=["limit"]))


def test_a_cheap_overload_beats_the_central_plan_and_the_study_says_so(tmp_path):
    results = study(street(), tmp_path, mechanisms=["limit"], overload_eur_kwh=0.04)
    assert by_mechanism(results).at["none", "distance_eur"] == pytest.approx(5 * (0.04 - 0.10), abs=1e-4)
    assert "less than the central plan: none in 1 of 1" in cautions(results)
    assert "doing nothing costs 0.30 EUR less" in study_page(results).findings[2]
    assert "if overload costs more than 0.1 EUR/kWh" in study_page(results).findings[-1]


def test_unserved_demand_and_co2_are_priced(tmp_path):
    sections = {"dso": {"transformer_kw": 5, "safety_kw": 1}, "aggregator": {"cost_weight": 2, "co2_weight": 1}}
    source = street(market={"price": PRICE, "gate_closure": "0h", "co2": 0.4}, **sections)
    central = by_mechanism(study(source, tmp_path, mechanisms=["limit"], unserved_eur_kwh=2)).loc["central"]
    # 4 kW flow for three hours, and the cars get 9 of their 12 kWh.
    found = central[["market_cost_eur", "unserved_cost_eur", "co2_cost_eur", "social_cost_eur"]].tolist()
    assert found == pytest.approx([2.4, 3 * 2, 12 * 0.4 * 0.5, 10.8], abs=1e-4)


@pytest.mark.parametrize("owner", ["home", "ces", "shares"])
def test_emptying_a_battery_is_no_gain(tmp_path, owner):
    battery = {"capacity_kwh": 10, "power_kw": 5, "soc_initial": 0.5, "discharge_efficiency": 0.8}
    home = {"load": 2.0, "control": {"strategy": "self_consumption"}} | (
        {"battery": battery} if owner == "home" else {}
    )
    ces = None if owner == "home" else {"battery": battery, "shares": {"rule": "equal"} if owner == "shares" else None}
    source = street(households=[home], ces=ces, market={"price": 0.2}, dso={"transformer_kw": 1.5})
    table = by_mechanism(study(source, tmp_path, mechanisms=["limit"], overload_eur_kwh=0))
    # Whoever covers the 6 kWh, the grid or the battery's 4, they cost 0.20 each.
    assert table.at["limit", "stored_gain_kwh"] <= -1.5
    assert table["social_cost_eur"].tolist() == pytest.approx([1.2] * 3)


def test_a_cars_wear_is_a_cost(tmp_path):
    car = {"capacity_kwh": 20, "daily_kwh": 0.001, "power_kw": 4, "window": ["00:00", "03:00"], "soc_departure": 0.5}
    home = {"load": 0.0, "ev": car | {"discharge": "v2g", "wear_eur_kwh": 0.03} | LOSSLESS}
    none = by_mechanism(study(street(households=[home]), tmp_path, mechanisms=["limit"])).loc["none"]
    # It buys 4 kWh at 0.10 and sells them at 0.30.
    assert none[["wear_cost_eur", "social_cost_eur"]].tolist() == pytest.approx([0.12, 0.12 - 0.8], abs=1e-3)


def test_a_users_mechanism_gets_its_options_and_its_payments_cancel(tmp_path):
    @mechanism("compensated_in_study")
    class Compensated(Mechanism):
        def __init__(self, dso, eur_kwh):
            super().__init__(dso)
            self.eur_kwh = eur_kwh

        def enforce(self, feeder):
            feeder.keep_within(self.dso.limit_kw)

        def pay(self, feeder):
            return self.eur_kwh * feeder.held_back_kw * feeder.step_h

    name = "compensated_in_study"
    own = by_mechanism(study(street(), tmp_path, mechanisms=[name], options={name: {"eur_kwh": 3}})).loc[name]
    assert own[["dso_payments_eur", "social_cost_eur"]].tolist() == pytest.approx([15, 2.3])


def test_a_missing_market_and_transformer_are_assumed_and_said(tmp_path):
    source = street(market=None, dso=None)
    results = study(source, tmp_path, mechanisms=["limit"])
    none = by_mechanism(results).loc["none"]
    assert none["household_bills_eur"] == pytest.approx(
        abm.run(abm.load_scenario(source)).totals["household_bills_eur"]
    )
    assert none[["market_cost_eur", "over_limit_kwh"]].tolist() == pytest.approx([1.8, 0.2 * 13], abs=1e-4)
    assert "has no market" in cautions(results)
    assert "carry 10.4 kW" in cautions(results)


def test_without_congestion_all_reach_the_central_plan(tmp_path):
    results = study(street(dso={"transformer_kw": 100}), tmp_path)
    assert results.table["distance_eur"].tolist() == pytest.approx([0] * 7, abs=1e-6)
    assert "no congestion" in cautions(results)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mechanisms": ["diming"]}, "dimming"),
        ({"mechanisms": ["limit", "limit"]}, "listed twice"),
        ({"mechanisms": ["central"]}, "every study has"),
        ({"options": {"mine": {}}}, "not among"),
        ({"options": {"limit": {"rate": 1}}}, "options of the DSO mechanism"),
        ({"co2_eur_kg": 0.1}, "market.co2"),
    ],
)
def test_bad_parameters_are_refused_before_any_run(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        study(street(), tmp_path, **parameters)
    assert not list(tmp_path.glob("cases/*.parquet"))


def test_transfers_cancel(random):
    runs = random.tables["runs"]
    gains = runs[["aggregator_profit_eur", "dso_profit_eur", "taxes_eur"]]
    assert (gains.abs().max() > 0.1).all()
    np.testing.assert_allclose(runs["household_bills_eur"] - gains.sum(axis=1), runs["market_cost_eur"], atol=1e-9)


def test_the_pricing_rule_moves_only_money(random):
    runs = random.tables["runs"].set_index(["mechanism", "replication"])
    uniform, as_bid = runs.loc["flex_market_uniform"], runs.loc["flex_market_pay_as_bid"]
    np.testing.assert_allclose(uniform["social_cost_eur"], as_bid["social_cost_eur"])
    assert uniform["dso_payments_eur"].sum() > as_bid["dso_payments_eur"].sum() > 0


def test_all_mechanisms_meet_the_same_street(random):
    # Homes with nothing to shift have the same bill wherever no network price falls on them.
    homes = random.tables["homes"].query("group == 'others' and mechanism != 'dynamic_price'")
    assert "central_foresight" in set(homes["mechanism"])
    assert homes["bill_change_eur"].abs().max() < 1e-9
    assert homes.query("mechanism == 'none'")["bill_eur"].nunique() == 6


def test_intervals_are_those_of_a_paired_t_test(random):
    from scipy.stats import ttest_rel

    costs = random.tables["runs"].pivot(index="replication", columns="mechanism", values="social_cost_eur")
    found = by_mechanism(random).loc["dimming", ["distance_low_eur", "distance_high_eur"]].tolist()
    assert found == pytest.approx(list(ttest_rel(costs["dimming"], costs["central"]).confidence_interval()))
    row = random.tables["statistics"].query("mechanism == 'limit' and measure == 'social_cost_eur' and less == 'none'")
    expected = ttest_rel(costs["limit"], costs["none"]).confidence_interval()
    assert row[["ci_low", "ci_high"]].iloc[0].tolist() == pytest.approx(list(expected))


def test_the_report_comes_from_the_stored_tables(random):
    stored = load_study(random.folder)
    page = study_page(stored)
    assert page.html() == (random.folder / "report.html").read_text(encoding="utf-8")
    assert all(any(name in finding for finding in page.findings) for name in ("rationing", "pay-as-bid flexibility"))
    assert "avoids taxes and fees" in cautions(stored) and "EUR (95% interval: " in cautions(stored)
    table = pd.read_csv(random.folder / "table.csv")
    assert set(table["data"]) == {"synthetic"}
    assert np.isfinite(table.select_dtypes("number").drop(columns=["held_back_gini", "extra_lost_gini"])).all(axis=None)
