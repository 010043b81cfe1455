"""What every report does for its reader: its order, its terms, its names, and how it tells a change."""

import re

import pandas as pd
import pytest

import abm
from abm.report.charts import chart
from abm.report.experiment import experiment_page
from abm.report.names import Names, forecast
from abm.report.page import Page, Section
from abm.report.terms import TERMS, Glossary, Term
from abm.report.wording import moves
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STREET = Names(["commuters", "storers"])


def text_of(page):
    return re.sub(r"<[^>]+>", " ", page.html().split("<body>")[1].split("<footer>")[0])


def assert_in_order(text, *parts):
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_a_page_opens_with_sentences_one_box_and_the_first_chart():
    sections = [Section("A table", table=pd.DataFrame({"a": [1]})), Section("A chart", "Its text.", chart([]))]
    page = Page("Title", "", [], ["One.", "Two.", "Three."], ["Mind.", "Beware."], sections=sections, opening=2)
    assert_in_order(text_of(page), "One.", "Two.", "2 warnings", "Mind.", "Beware.", "Its text.", "Three.", "A table")
    assert page.html().count('<details class="cautions">') == 1
    assert "warning" not in text_of(Page("Title", "", [], ["One."]))


def test_a_term_is_explained_once_and_before_a_reader_meets_it():
    sections = [
        Section("First", chart=chart([{"type": "bar", "name": "kWp here"}])),
        Section("Folded", table=pd.DataFrame({"VAT paid": [1]}), folded=True),
        Section("Last", "The DSO adds VAT, and a widget.", table=pd.DataFrame({"who": ["the TSO"]})),
    ]
    findings = ["The DSO acts.", "The aggregator's bill."]
    text = text_of(Page("", "", [], findings, sections=sections, terms=[Term("widget", "a small thing")]))
    assert "The DSO (distribution system operator, which runs the local grid) acts." in text
    assert text.count("distribution system operator") == 1
    assert_in_order(text, "the company that supplies", "The aggregator&#39;s bill", "kilowatts of rated solar power")
    assert_in_order(text, "a small thing", "and a widget", "transmission system operator", "the TSO")
    assert text.count("value-added tax") == 2  # Not everyone unfolds the table.
    assert "photovoltaics" not in text


def test_only_whole_words_are_terms():
    assert Glossary().needed("Operating pay-as-bid markets is forbidden; pushing seeded slotted spoons too.") == [
        term for term in TERMS if term.name == "pay-as-bid"
    ]


@pytest.mark.parametrize(
    ("key", "heading"),
    [
        ("households.0.load", "load of commuters"),
        ("households.storers.battery.capacity_kwh", "battery capacity of storers (kWh)"),
        ("households.*.ev.power_kw", "charging power of all homes (kW)"),
        ("households.2.appliances.0.power_kw", "appliance 1 power of group 3 (kW)"),
        ("ces.battery.wear_eur_kwh", "community battery wear (EUR/kWh)"),
        ("tariff.sell", "feed-in price (EUR/kWh)"),
    ],
)
def test_keys_in_words(key, heading):
    assert STREET.headings([key]) == {key: heading}


def test_keys_that_would_share_a_name_keep_their_own():
    keys = ["households.0.load", "households.commuters.load"]
    assert list(STREET.headings(keys).values()) == keys


def test_series_of_one_kind_are_named_together():
    keys = ["households.0.load", "households.1.load", "households.1.pv.profile", "market.co2", "the yield of new PV"]
    assert (
        STREET.series(keys)
        == "the homes' load, the solar yield of “storers”, the CO2 intensity and the yield of new PV"
    )
    assert forecast("households.no. 7.pv") == "solar output of no. 7"


def test_a_key_that_is_to_be_typed_stays_a_key():
    text = (
        "households.0.load=0.3333333 is low. Use --set households.0.load=1, `households.0.load` or "
        "households.0.load.scale."
    )
    assert STREET.within(text, ["households.0.load"]) == text.replace(
        "households.0.load=0.3333333", "load of commuters = 0.3333"
    )


@pytest.mark.parametrize(
    ("before", "after", "unit", "told"),
    [
        (93.43, 35.69, "EUR", "lowers it by 57.74 EUR, from 93.43 to 35.69"),
        (1246.3, 1246.304, "EUR", "raises it by 0.0040 EUR, from 1,246.3000 to 1,246.3040"),
        (1280.2, 1517.4, "kWh", "raises it by 237 kWh, from 1,280 to 1,517"),
        (0, 26, "", "raises it by 26, from 0 to 26"),
        (48, 48, "kW", "leaves it at 48.0 kW"),
    ],
)
def test_a_change_comes_with_both_levels(before, after, unit, told):
    assert moves("it", before, after, unit) == told


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    """For 4 hours at 0.30 EUR/kWh and 0.10 for export, home b's 8 kW of PV halve, beside 3 kW of load in all."""
    homes = [{"name": "a", "load": 2.0}, {"name": "b", "load": 1.0, "pv": {"kwp": 8, "profile": 1.0}}]
    base = abm.load_scenario(scenario(4, households=homes, tariff={"buy": 0.3, "sell": 0.1}))
    sides = {"base": base, "households.1.pv.kwp=4": abm.load_scenario(base, {"households.1.pv.kwp": 4})}
    return abm.compare(sides, 1, tmp_path_factory.mktemp("words") / "out", workers=1)


def test_a_comparison_gives_both_levels_and_leads_with_the_largest_change(comparison):
    """Export falls by 16 of 20 kWh and its peak by 4 of 5 kW. The bills rise by 1.60, which is more than their size."""
    page = experiment_page(comparison)
    assert (
        page.findings[0]
        == "Setting the solar panel size of b to 4 kWp raises household bills by 1.60 EUR, from -0.40 to 1.20."
    )
    assert "It lowers the energy fed into the grid by 16.0 kWh, from 20.0 to 4.0." in page.findings[1:3]
    table = page.keyed()["totals"].table
    assert list(table) == ["total", "base", "solar panel size of b: 4 kWp", "change"]
    assert table.iloc[0].tolist() == ["Household bills (EUR)", *map(pytest.approx, (-0.4, 1.2, 1.6))]
    assert table["change"].iloc[-1] == 0
    assert [trace.x[0] for trace in abm.figures(comparison)["changes"].data[:2]] == pytest.approx([-0.4, 1.2])


def test_small_totals_and_chance_do_not_lead_but_the_chosen_total_is_told(comparison):
    rows = {  # The baseline, the change, and half its interval.
        "household_bills_eur": (1000, 1, 0.5),
        "unserved_kwh": (0, 2, 1),
        "import_kwh": (4000, -200, 10),
        "aggregator_profit_eur": (50, 100, 10),
        "peak_import_kw": (40, 20, 30),
    }
    table = pd.DataFrame(rows, index=["baseline", "mean", "half"]).T.rename_axis("total").reset_index()
    table = table.assign(ci_low=table["mean"] - table["half"], ci_high=table["mean"] + table["half"], sd=1.0)
    tables = comparison.tables | {"differences": table.assign(scenario="households.1.pv.kwp=4"), "statistics": table}
    page = experiment_page(abm.Experiment(comparison.manifest, tables))
    assert [re.search(r"by \S+ \w+", finding)[0] for finding in page.findings[:3]] == [
        "by 100 EUR",
        "by 200 kWh",
        "by 1.00 EUR",
    ]
    assert page.keyed()["totals"].table["change"].tolist() == [100, -200, 1, 2, 20]


def test_figures_keep_the_names_that_programs_know_them_by(comparison, tmp_path):
    assert {"paired_differences", "who_gains_and_loses_households_1_pv_kwp_4"} < set(abm.figures(comparison))
    sweep = abm.sweep(scenario(2), {"households.0.load": [1, 2]}, 1, tmp_path, total="load_kwh", workers=1)
    assert {"tornado_load", "tornado_household_bills", "load_against_households_0_load"} < set(abm.figures(sweep))
    assert experiment_page(sweep).findings[0] == (
        "Changing the load of homes from 1 to 2 raises the fixed load by 2.0 kWh, from 2.0 to 4.0."
    )
