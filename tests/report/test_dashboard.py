"""The dashboard's logic, which needs neither Solara nor a browser."""

import json

import numpy as np
import pandas as pd
import pytest

import abm
from abm import extend
from abm.core.errors import InputError
from abm.report.dashboard import choices, comparing, content, markets, winners
from abm.report.dashboard.controls import controls
from abm.report.dashboard.editing import scenario_text
from abm.report.dashboard.stages import busiest_slot, slot_label, stages
from abm.report.dashboard.week import explain, run_week
from tests.support import run, scenario, series

CAR = {"daily_kwh": 8, "power_kw": 7.4}
STREET = {
    "name": "street",
    "period": {
        "start": "2025-03-30",
        "end": "2025-04-02",
        "timezone": "Europe/Amsterdam",
    },  # 23 hours, and a new month.
    "forecast": "naive",
    "households": [
        {"name": "drivers", "count": 3, "pv": {"kwp": 4}, "ev": CAR},
        {"name": "storers", "count": 1, "battery": {"technology": "LFP-C", "required_kwh": 5, "power_kw": 2}},
    ],
    "tariff": {"buy": {"time_of_use": {"07:00": 0.2, "23:00": 0.1}}, "sell": 0.05, "energy_tax": 0.1, "vat": 0.21},
    "ces": {"battery": {"capacity_kwh": 6, "power_kw": 3}},
    "market": {key: {"synthetic": key} for key in ("price", "short", "long")},
    "dso": {"transformer_kw": 12, "safety_kw": 1, "mechanism": "limit"},
}
ALONE = {key: STREET[key] for key in ("name", "period", "forecast", "households", "tariff")}
AHEAD = STREET | {"market": STREET["market"] | {"day_ahead": {"price": {"synthetic": "price", "add": -0.01}}}}
CASES = {
    "as given": (STREET, {}),
    "price": (AHEAD, {"mechanism": "dynamic_price", "tariff": "dynamic"}),
    "auction": (STREET, {"mechanism": "flex_market", "tariff": "day_night"}),
    "dimming": (STREET, {"mechanism": "dimming", "tariff": "net_metering", "forecast": "noisy", "ev": "100"}),
    "shares": (ALONE, {"mechanism": "limit", "tariff": "capacity", "ces": "25", "home_battery": "0"}),
    "community": (
        STREET,
        {"sharing": "auction", "auction_pricing": "pay_as_bid", "dividend": "yes", "bidder": "markup"},
    ),
    "pooled bills": (ALONE, {"sharing": "bill_sharing", "mechanism": "envelopes", "tariff": "flat"}),
    "by node": (STREET, {"mechanism": "flex_market", "cables": "120", "by_node": "yes", "policy": "anticipate"}),
}


def text_of(data, setting):
    loaded = abm.load_scenario(data)
    return scenario_text(loaded, next(iter(choices.weeks(loaded))), setting)


def edited(data, setting, tmp_path):
    (path := tmp_path / "week.yaml").write_text(text_of(data, setting), encoding="utf-8")
    return abm.load_scenario(path)


def figures(week, slot):
    return {stage.title: dict(stage.rows) for stage in stages(week, slot)}


@pytest.fixture(params=CASES)
def week(request):
    return run_week(text_of(*CASES[request.param]))


def test_the_download_gives_the_same_totals(week, tmp_path):
    (tmp_path / "week.yaml").write_text(week.text, encoding="utf-8")
    assert run(tmp_path / "week.yaml").totals == week.results.totals


def test_the_slots_payments_add_up_to_the_ledger_on_each_day(week):
    def balances(rows):
        rows = rows.replace({side: dict.fromkeys(week.inputs.names, "households") for side in ("payer", "payee")})
        paid, got = (rows.rename(columns={side: "who"}) for side in ("payer", "payee"))
        return pd.concat([got, paid.assign(amount=-paid["amount"])]).groupby(["day", "who", "item"])["amount"].sum()

    days = week.inputs.grid.local.tz_localize(None).normalize()[week.payments["slot"]]
    ours, ledgers = balances(week.payments.assign(day=days)), balances(week.results.ledger)
    assert len(ledgers) >= 12
    assert ours.sub(ledgers, fill_value=0).abs().max() < 1e-9


def test_the_delivery_that_is_shown_adds_up(week):
    for slot in (0, 12, 22, busiest_slot(week), 70):
        *parts, total = figures(week, slot)["Delivery"].values()
        assert np.sum(parts) == pytest.approx(total[0], abs=1e-9)
        assert total == [week.results.community["net_kw"][slot]]


def test_the_page_is_plain_data(week):
    """NaN or an array would not reach the browser."""
    outcome = content.Shown(choices.Asked("street", "", {"A": {}, "B": {}}), {"A": week, "B": week})
    shown = [content.overview(outcome), markets.clearing(outcome.weeks), content.step(outcome, "B", 12)]
    assert "Every home pays the same" in json.dumps(shown, allow_nan=False)


def test_series_have_plain_names_and_terms_are_explained():
    week = run_week(text_of(STREET, {}))
    outcome = content.Shown(choices.Asked("street", "", {"A": {}, "B": {}}), {"A": week, "B": week})
    shown = content.overview(outcome)
    assert "drivers" in shown["synthetic"] and "market price" in shown["synthetic"]
    assert "households." not in shown["synthetic"]
    assert {"aggregator", "imbalance", "incident"} <= set(dict(shown["terms"]["Compare"]))
    assert "TSO" in dict(shown["terms"]["Winners and losers"]) and "bid" in dict(content.step(outcome, "A", 0)["terms"])


def test_a_slot_worked_by_hand():
    """Two cars want 4 kW in the one cheap hour, on top of 1 kW each. The DSO dims them to 3 kW each."""
    home = {"name": "pair", "count": 2, "ev": {"daily_kwh": 4, "power_kw": 4, "window": ["01:00", "06:00"]}}
    data = scenario(
        home=home,
        tariff={"buy": {"time_of_use": {"02:00": 0.1, "03:00": 0.3}}},
        market={"price": 0.05},
        dso={"transformer_kw": 9, "safety_kw": 1, "dimming": {"floor_kw": 2, "rebate_eur_year": 87.6}},
    )
    week = run_week(text_of(data, {"mechanism": "dimming"}))
    assert busiest_slot(week) == 2 and slot_label(week, 2) == "Mon 6 Jan, 02:00 to 03:00 UTC"
    expected = {
        "Schedules": {"pair": [8, 6]},
        "Bid": {"Bid": [8, 0.05], "Delivered": [8, None], "Imbalance": [0, None]},
        "DSO action": {
            "Limit, either way (kW)": [8],
            "Flow before holding back (kW)": [10],
            "Change by holding back (kW)": [-2],
        },
        "Settlement": {
            "households → aggregator\nenergy": [0.8, 0.8 + 48 * 0.3],
            "aggregator → market\nmarket purchase": [0.4, 56 * 0.05],
            "DSO → households\ndimming rebate": [0.02, 0.48],
        },
    }
    shown = figures(week, 2)
    for title, rows in expected.items():
        assert shown[title] == {name: pytest.approx(values) for name, values in rows.items()}


def test_a_naive_forecast_shows_the_day_before_and_leaves_imbalance(tmp_path):
    series([1] * 48 + [3] * 24, "2025-01-04").rename("load").to_csv(tmp_path / "load.csv", index_label="time")
    home = {"load": {"file": tmp_path / "load.csv", "unit": "kW"}, "ev": {"daily_kwh": 1, "power_kw": 1}}
    data = scenario(home=home, forecast="naive", market={"price": 0.1, "short": 0.4})
    week = run_week(text_of(data, {}))
    shown = figures(week, 12)
    assert shown["Forecast"]["Load, for plans (kW)"] == shown["Forecast"]["Load, for the bid (kW)"] == [1, 3]
    assert shown["Bid"]["Imbalance, short"] == [2, 0.4]
    assert shown["Settlement"]["aggregator → TSO\nimbalance short"][0] == pytest.approx(0.8)
    assert "annotations" not in comparing.flow_chart({"A": week}, 200)["layout"]  # Nothing here is synthetic.

    series([2] * 72, "2025-01-04").rename("load").to_csv(tmp_path / "load.csv", index_label="time")
    assert run_week(week.text).results.totals["load_kwh"] == 48


def test_envelopes_share_the_limit():
    data = scenario(home={"count": 2, "ev": CAR}, dso={"transformer_kw": 7, "safety_kw": 1, "mechanism": "limit"})
    shown = figures(run_week(text_of(data, {})), 20)["DSO action"]
    assert shown["Tightest import envelope (kW)"] == shown["Widest import envelope (kW)"] == [pytest.approx(3)]


ENABLING = [
    {},
    {"mechanism": "flex_market", "cables": "50", "sharing": "auction", "policy": "anticipate"},
    {"mechanism": "dimming"},
    {"mechanism": "envelopes"},
]


@pytest.mark.parametrize("data", [STREET, ALONE], ids=["market", "alone"])
def test_every_option_makes_a_valid_scenario_of_its_own(data, tmp_path):
    loaded, untried = abm.load_scenario(data), controls()
    for base in (choices.effective(loaded, setting) for setting in ENABLING):
        for key in [key for key, control in untried.items() if control.applies(choices.street(loaded, base))]:
            settings = [base | {key: option} for option in untried.pop(key).options]
            made = [edited(data, setting, tmp_path).stated(exclude={"description"}) for setting in settings]
            assert all(made.count(one) == 1 for one in made), key
    need_a_market = ["imbalance", "gate_closure", "bid_quantile", "policy", "imbalance_delay"]
    assert list(untried) == ([] if loaded.market else need_a_market)


def test_each_rule_sets_its_key(tmp_path):
    setting = {"mechanism": "flex_market", "relief_pricing": "pay_as_bid", "price_cap": "0.1", "cables": "50"}
    setting |= {"by_node": "yes", "backstop": "yes", "sharing": "auction", "auction_pricing": "mcafee"}
    setting |= {"fee_waived": "50", "dividend": "yes", "bidder": "bandit", "imbalance": "single", "gate_closure": "4h"}
    setting |= {"bid_quantile": "75", "policy": "anticipate", "imbalance_delay": "1h"}
    keys = {
        "dso": STREET["dso"] | {"mechanism": "flex_market", "by_node": True, "backstop": True},
        "dso.flex_market": {"pricing": "pay_as_bid", "cap_eur_kwh": 0.1},
        "dso.dynamic_price.cap_eur_kwh": 0.1,
        "power_flow": {"spacing_m": 50, "voltage_band": 0.05},
        "sharing": {
            "rule": "auction",
            "auction": {"pricing": "mcafee"},
            "network_fee_reduction": 0.5,
            "dividend": True,
        },
        "households.0.bidder": "bandit",
        "households.1.bidder": "bandit",
        "market": STREET["market"] | {"imbalance": "single", "gate_closure": "4h", "imbalance_delay": "1h"},
        "aggregator": {"bid_quantile": 0.75, "balancing": "anticipate"},
    }
    assert edited(STREET, setting, tmp_path).model_copy(update={"description": ""}) == abm.load_scenario(STREET, keys)
    dimming = edited(STREET, {"mechanism": "dimming", "floor": "2", "rebate": "75"}, tmp_path).dso.dimming
    assert (dimming.floor_kw, dimming.rebate_eur_year) == (2, 75)
    envelopes = edited(STREET, {"mechanism": "envelopes", "envelope_rule": "throughput"}, tmp_path)
    assert (envelopes.dso.envelopes.sharing, envelopes.power_flow.spacing_m) == ("throughput", 80)


def test_a_choice_reaches_every_group_and_every_aggregator(tmp_path):
    groups = [STREET["households"][0] | {"tariff": {"buy": 9}}, STREET["households"][1]]
    several = [{"name": "north", "groups": ["drivers"], "trader": "passive"}, {"name": "south"}]
    changed = edited(
        STREET | {"households": groups, "aggregators": several}, {"policy": "reoptimise", "tariff": "flat"}, tmp_path
    )
    assert [(each.balancing, each.trader) for each in changed.aggregators] == [("reoptimise", None)] * 2
    assert changed.households[0].tariff is None


def test_lists_without_an_effect_are_hidden_and_their_choices_dropped():
    loaded = abm.load_scenario(STREET)
    settings = {"A": {"mechanism": "dimming"}, "B": {"sharing": "auction", "ces": "0"}}
    form = content.form(choices.Asked("street", next(iter(choices.weeks(loaded))), settings), {"street": loaded})
    letters = {each["key"]: "".join(each["letters"]) for _, lists in form["sections"] for each in lists}
    expected = {"floor": "A", "bidder": "B", "policy": "A", "imbalance": "AB", "relief_pricing": None}
    assert {key: letters.get(key) for key in expected} == expected
    chain = {"ces": "0", "policy": "anticipate", "imbalance_delay": "1h", "floor": "2"}
    assert choices.effective(loaded, chain) == {"ces": "0"}


def test_a_part_that_needs_options_is_not_on_offer():
    class Plain(extend.Forecaster):
        def predict(self, past, times):
            return np.zeros((len(times), past.shape[1]))

    class Demanding(Plain):
        def __init__(self, model_file):
            self.model_file = model_file

    extend.forecaster("plain")(Plain)
    extend.forecaster("demanding")(Demanding)
    assert {"plain", "demanding"} & set(controls()["forecast"].options) == {"plain"}


def test_a_setting_changes_what_it_names_and_no_more(tmp_path):
    assert edited(STREET, {}, tmp_path).model_copy(update={"description": ""}) == abm.load_scenario(STREET)
    changed = edited(STREET, {"ev": "50", "home_battery": "10", "ces": "0", "transformer": "30"}, tmp_path)
    assert [(group.ev.ownership, group.ev.power_kw) for group in changed.households] == [(0.5, 7.4)] * 2
    assert [(group.battery.capacity_kwh, group.battery.power_kw) for group in changed.households] == [(10, 5)] * 2
    assert changed.households[1].battery.technology.name == "LFP-C" and changed.ces is None
    assert (changed.dso.transformer_kw, changed.dso.safety_kw, changed.dso.mechanism) == (30, 2.5, "limit")
    assert edited(ALONE, {"mechanism": "limit"}, tmp_path).dso.transformer_kw == 10


@pytest.mark.parametrize("setting", [{"tariff": "prices.csv"}, {"households.0.load.file": "load.csv"}, {"ev": "101"}])
def test_only_what_is_on_offer_is_taken(setting):
    with pytest.raises(InputError, match="not on offer"):
        text_of(STREET, setting)


def test_weeks_are_whole_and_follow_the_local_calendar():
    loaded = abm.load_scenario(STREET, {"period.start": "2025-03-24", "period.end": "2025-04-10"})
    assert choices.weeks(loaded) == {
        "Mon 24 Mar 2025": {"start": "2025-03-24", "end": "2025-03-31"},
        "Mon 31 Mar 2025": {"start": "2025-03-31", "end": "2025-04-07"},
    }
    with pytest.raises(InputError, match="no week"):
        scenario_text(loaded, "Mon 7 Apr 2025", {})


def test_the_given_scenario_comes_first_and_hides_no_bundled_one():
    plain = choices.scenarios(abm.load_scenario("year"))
    assert next(iter(plain)) == "year"
    assert list(choices.scenarios(abm.load_scenario("year", {"seed": 5}))) == ["year (yours)", *sorted(plain)]


def test_the_comparison_gives_b_less_a():
    a, b = (run_week(text_of(scenario(), setting)) for setting in ({}, {"tariff": "flat", "transformer": "10"}))
    rows = {name: rest for name, *rest in comparing.headline_rows({"A": a, "B": b})}
    # The flat tariff gives (24 * (0.14 + 0.06 + 0.04) + 120 / 365) * 1.21.
    assert rows["Household bills"] == ["EUR", "7.20", "7.37", "+0.17"]
    assert rows["Import"] == ["kWh", "24.0", "24.0", "0.0"]
    assert rows["Transformer incidents"] == ["slots", "", "0", ""]
    assert comparing.headline_rows({"A": b, "B": a})[0][-1] == "-0.17"
    assert comparing.findings({"A": a, "B": b}) == [
        "Household bills: up by 0.17 EUR, from 7.20 under A to 7.37 under B."
    ]


def test_the_largest_change_leads():
    """A car takes 4 of 28 kWh and of 8.40 EUR, but 4 of the 5 kW at the peak."""
    data = scenario(home={"ev": {"daily_kwh": 4, "power_kw": 4, "window": ["01:00", "06:00"]}})
    weeks = {"A": run_week(text_of(data, {})), "B": run_week(text_of(data, {"ev": "0"}))}
    assert comparing.findings(weeks)[0] == "Peak import: down by 4.0 kW, from 5.0 under A to 1.0 under B."


NEIGHBOURS = [
    {"name": "seller", "count": 1, "load": 0, "pv": {"kwp": 2, "profile": 1}},
    {"name": "buyers", "count": 2, "load": 2},
]


def neighbours(**setting):
    """For four hours, one home has 2 kW to spare at 0.10, and two lack 2 kW each at 0.30."""
    return run_week(text_of(scenario(hours=4, households=NEIGHBOURS, tariff={"buy": 0.3, "sell": 0.1}), setting))


def test_winners_and_losers_worked_by_hand():
    """The 8 kWh cost 0.20 each under A, and nothing under B."""
    a, b = neighbours(sharing="mid_market"), neighbours(sharing="bill_sharing")
    homes = winners.bills(a, b)
    assert winners.findings(homes) == [
        "Of 3 homes, 2 pay less and 1 pays more under B.",
        "The biggest winner is buyers-001, whose bill falls by 0.80 EUR, from 2.00 to 1.20.",
        "The biggest loser is seller-001, whose bill rises by 1.60 EUR, from -1.60 to 0.00.",
    ]
    assert winners.by_group(homes) == [
        ["seller", "EUR", "-1.60", "0.00", "+1.60"],
        ["buyers", "EUR", "2.00", "1.20", "-0.80"],
    ]
    assert [row[0] for row in winners.by_home(homes)] == ["buyers-001", "buyers-002", "seller-001"]
    assert {bars["name"]: bars["y"] for bars in winners.savings_chart(homes, False)["data"]} == {
        "seller": [-1.6],
        "buyers": [0.8, 0.8],
    }
    actors = {name: rest for name, _, *rest in winners.by_actor(neighbours(), a)}
    assert actors["households"] == ["-4.00", "-2.40", "+1.60"] and actors["retailer"] == ["4.00", "2.40", "-1.60"]


def test_an_auction_worked_by_hand():
    """Surplus is scarce, so one price is the buyers' 0.30. Under pay-as-bid the seller gets its own 0.10."""
    weeks = {"A": neighbours(sharing="auction"), "B": neighbours(sharing="auction", auction_pricing="pay_as_bid")}
    assert markets.rows(weeks) == [
        ["Shared in the community", "kWh", "8.0", "8.0", "0.0"],
        ["Mean price that buyers pay", "EUR/kWh", "0.300", "0.300", "0.000"],
        ["Mean price that sellers get", "EUR/kWh", "0.300", "0.100", "-0.200"],
        ["Kept by the community", "EUR", "0.00", "1.60", "+1.60"],
    ]
    clearing = markets.clearing(weeks, 2)
    assert clearing["slot"] == 2 and len(clearing["slots"]) == 4 and markets.clearing(weeks, 99)["slot"] == 0
    a, b = (
        {trace["name"]: (trace["x"][-1], trace["y"][-1]) for trace in card["chart"]["data"]}
        for card in clearing["cards"]
    )
    assert a["supply"] == b["supply"] == b["paid to sellers"] == pytest.approx((2, 0.1))
    assert a["paid"] == b["paid by buyers"] == pytest.approx((2, 0.3)) and a["demand"] == pytest.approx((4, 0.3))
    shown = [value for (value,) in figures(weeks["B"], 2)["Energy sharing"].values()]
    assert shown == pytest.approx([2, 4, 2, 0.3, 0.1])

    one_sided = markets.clearing({"A": neighbours(), "B": weeks["B"]})["cards"]
    assert [card["chart"] is None for card in one_sided] == [True, False]
    assert markets.clearing({"A": neighbours(sharing="mid_market")}) is None


def test_progress_counts_the_slots_and_can_stop_a_run():
    text, parts = text_of(scenario(hours=4, name="stopped"), {}), []

    def stop(doing, part):
        if part >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_week(text, stop)
    week = run_week(text, lambda doing, part: parts.append(part))
    assert parts == [0, 0.25, 0.5, 0.75, 1] and run_week(text, stop) is week


def test_errors_become_messages():
    with pytest.raises(InputError) as refused:
        run_week(text_of(STREET | {"aggregator": {"trader": "nobody"}}, {"mechanism": "flex_market"}))
    assert "There is no trader 'nobody'" in explain(refused.value)
    assert explain(KeyError("x")).startswith("The run failed (KeyError: 'x').")
