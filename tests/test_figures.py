"""The figures that the manual quotes from runs, held to their printed digits.

Each source below makes its runs, and yields quotes: a page, a passage of it, and the values that belong there. In a
passage, `#` stands for a figure and `…` for any words. The sources that are `slow` run only in `make test-figures`.

    python -m tests.test_figures [SOURCE ...]

writes the values into the pages, and lists those that moved. Then check that the sentences around them are still true.
"""

import os
import re
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest

import abm
from benchmarks import calibration
from benchmarks import game_lessons as game
from tests.assets import test_throughput as throughput
from tests.report import test_dashboard_lessons as lessons
from tests.support import run
from tests.test_docs import ROOT, blocks

MINUS = "\N{MINUS SIGN}"
FIGURE = rf"(?<![\w.])([-+{MINUS}]?\d+(?:,\d\d\d)*(?:\.\d+)?)(?!\.?\d)"
README, TUTORIAL, VALIDATION = "README.md", "docs/tutorial.md", "docs/validation.md"
SOURCES = {}


def source(slow=False):
    def add(function):
        SOURCES[function.__name__] = function, slow
        return function

    return add


def row(page, label, *values):
    """The quote of a table's row, with the first figures after its `label`. A value of None passes over a figure."""
    return page, f"| {label} |" + "…#" * len(values), *values


def corrected(text, passage, values):
    """`text` with the `values` in its `passage`, each to as many digits as are printed there."""
    marks = {r"\#": FIGURE, "…": r"[^\d]*?", r"\ ": r"\s+"}
    pattern = re.sub(r"\\#|…|\\ ", lambda mark: marks[mark[0]], re.escape(passage))
    found = list(re.finditer(pattern, text))
    assert len(found) == 1, f"The page has '{passage}' {len(found)} times. Word this test as the page does."
    for group, value in reversed(list(zip(range(1, found[0].re.groups + 1), values, strict=True))):
        printed, (start, end) = found[0][group], found[0].span(group)
        digits = len(printed.partition(".")[2])
        # On the edge between two roundings, either is right: processors differ in a total's last digits.
        if value is None or abs(float(printed.replace(",", "").replace(MINUS, "-")) - value) <= 0.501 * 10**-digits:
            continue
        figure = f"{value:{'+' * printed.startswith('+')}z,.{digits}f}"
        text = text[:start] + figure.replace("-", MINUS if MINUS in text else "-") + text[end:]
    return text


def moved_lines(name, rewrite=False):
    """Each line whose figures differ from those of the source `name`, as it is and as it should be."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        quotes = list(SOURCES[name][0]())
    moved = []
    for page in dict.fromkeys(page for page, *_ in quotes):
        before = after = (ROOT / page).read_text(encoding="utf-8")
        for _, passage, *values in (quote for quote in quotes if quote[0] == page):
            after = corrected(after, passage, values)
        lines = zip(before.splitlines(), after.splitlines(), strict=True)
        moved += [f"{page}\n- {old}\n+ {new}" for old, new in lines if old != new]
        if rewrite:
            (ROOT / page).write_text(after, encoding="utf-8", newline="\n")
    return moved


def save_scenarios(page):
    for _, text in blocks(ROOT / page, "yaml"):
        Path(re.match(r"# (\S+)", text)[1]).write_text(text, encoding="utf-8")


def bills(scenario, overrides=None):
    return run(scenario, overrides).totals["household_bills_eur"]


def saving(comparison):
    """The bills of the baseline, their change, and its interval."""
    change = comparison.differences.set_index("total").loc["household_bills_eur"]
    return change[["baseline", "mean", "ci_low", "ci_high"]]


def study(name, **options):
    return abm.study(name, out=name, workers=1, **options)


@source()
def demo():
    totals, unguarded = run("demo").totals, run("demo", {"dso.mechanism": "none"}).totals
    peaks = totals["peak_import_kw"], unguarded["peak_import_kw"]
    yield README, "transformer rises from # to # kW", *peaks
    perfect = run("demo", {"forecast": "perfect"}).totals
    yield README, "# kWh, and then #", totals["imbalance_kwh"], perfect["imbalance_kwh"]
    yield TUTORIAL, "The peak now rises from # to # kW", *peaks
    yield TUTORIAL, "above that in # of the", unguarded["incident_slots"]
    yield TUTORIAL, "The flow stays within # kW", max(totals["peak_import_kw"], totals["peak_export_kw"])
    yield (
        TUTORIAL,
        "pay # EUR, and trading brings in another #",
        totals["household_bills_eur"],
        -totals["market_cost_eur"],
    )
    kept = [totals[f"{key}_eur"] for key in ("taxes", "dso_profit", "ces_operator_profit", "aggregator_profit")]
    yield TUTORIAL, "# goes to the government, # to the DSO, # to the battery's operator and # to the aggregator", *kept


@source()
def demo_comparison():
    without = abm.load_scenario("demo", {"households.storers.battery": None})
    before, more, *ends = saving(abm.compare({"with": "demo", "without": without}, 10, workers=1))
    yield README, "pay # EUR more…rise from # to # EUR", more, before, before + more
    yield README, "interval of that change is # to # EUR", *ends


@source()
def demo_sweep():
    sizes = abm.sweep("demo", {"ces.battery.capacity_kwh": [30, 120]}, 3, total="imbalance_kwh", workers=1)
    yield README, "falls from # to # kWh", *sizes.statistics.query("total == 'imbalance_kwh'")["mean"]


@source(slow=True)
def demo_forecasts():
    runs = [pd.DataFrame(run("demo", {"seed": seed}).summary["forecasts"]).T for seed in range(1, 9)]
    errors = pd.concat(runs)[["mae", "rmse", "naive_mae", "naive_rmse"]].astype(float)
    ratios = errors[["mae", "rmse"]] / errors[["naive_mae", "naive_rmse"]].to_numpy()
    homes, bids = ratios.filter(regex=r"households.*\.pv", axis=0), ratios.loc["bids.pv"].to_numpy()
    ends = homes.agg(["min", "max"])
    yield "docs/forecasts.md", "have # to # of the naive forecast's MAE, and # to #", *ends["mae"], *ends["rmse"]
    yield "docs/forecasts.md", "both ratios are # to #", bids.min(), bids.max()


@source()
def quick_study():
    table = study("battery-technologies", quick=True).table.query("case == 'peak-shaving'")
    gain, cost = table.loc[table["lcoe_eur_kwh"].idxmin(), ["battery_gain_eur_per_year", "investment_eur"]]
    yield README, "earns its owner # EUR a year. It costs # EUR", round(gain, -2), round(cost, -3)


@source()
def tutorial():
    save_scenarios(TUTORIAL)
    yield TUTORIAL, "The bills fall from # to # EUR", bills("street.yaml"), bills("batteries.yaml")
    yield TUTORIAL, "further, to # EUR", bills("batteries.yaml", {"households.homes.battery.capacity_kwh": 10})
    comparison = abm.compare(["street.yaml", "batteries.yaml"], 20, workers=1)
    before, change, low, high = saving(comparison)
    yield TUTORIAL, "lower the bills by # EUR, from # to #", -change, before, before + change
    yield TUTORIAL, "that saving is # to # EUR", -high, -low
    yield TUTORIAL, "week with # kWh", comparison.differences.set_index("total").at["stock_change_kwh", "mean"]


@source()
def own_data():
    shutil.copytree(ROOT / "examples/own-data", ".", dirs_exist_ok=True)
    save_scenarios(page := "docs/own-data.md")
    without, with_battery = bills("home.yaml", {"households.0.battery": None}), bills("home.yaml")
    yield page, "bill by # EUR, from # to #", without - with_battery, without, with_battery


@source()
def wrong_forecasts():
    def over_kwh(mechanism, realtime="worth"):
        week = {"period.end": "2025-04-07", "ces": None, "market": None, "households.*.control.realtime": realtime}
        return run("congestion-mechanisms", week | {"dso.mechanism": mechanism}).totals["over_limit_kwh"]

    page = "docs/mechanisms/README.md"
    yield page, "the overload is # kWh", over_kwh("none")
    price, market = ([over_kwh(name), over_kwh(name, "schedule")] for name in ("dynamic_price", "flex_market"))
    yield page, "| `dynamic_price` | # | # | | `flex_market` | # | # |", *price, *market


@source(slow=True)
def capped_battery():
    for cap_kwh in (3600, 1200):
        yield row("docs/assets.md", f"{cap_kwh:,} kWh", 100 * throughput.paced({"synthetic": "price"}, cap_kwh)[1])


@source(slow=True)
def dashboard():
    """The lessons' own tests hold this table in every run of the tests."""
    for key in lessons.LESSONS:
        question = re.search(rf"^\| `{key}` \| (.*) \| \S+ \| \S+ \|$", lessons.MANUAL, re.M)[1]
        yield row("docs/dashboard.md", f"`{key}` | {question}", *lessons.shown(key))
    yield "docs/dashboard.md", "A voltage of # pu (per unit) is #%", (pu := lessons.shown("voltage")[0]), 100 * (pu - 1)
    market = lessons.run("relief")["B"].results
    yield "docs/dashboard.md", "buys about # kWh", round(market.totals["flexibility_kwh"], -2)
    yield "docs/dashboard.md", "price reaches # EUR/kWh", market.community["flexibility_price_eur_kwh"].max()


@source(slow=True)
def synthetic_years():
    years = pd.DataFrame([calibration.figures(*calibration.synthetic_year(seed)) for seed in calibration.SEEDS])
    for name, values in years.items():
        yield row("docs/synthetic-data.md", name, None, values.mean(), values.min(), values.max())


@source(slow=True)
def herding_lesson():
    page, grids = "docs/lessons/herding.md", {"price": "congestion price", "peak": "peak fee", "limit": "hard limit"}
    rules = {"Flat rate": ("flat", "none"), "Night rate": ("night", "none")}
    for label, (tariff, grid) in (rules | {f"Night rate, {grids[key]}": ("night", key) for key in grids}).items():
        played = game.rounds("herding", tariff=tariff, grid=grid)
        both = [game.street(label, played, strategy) for strategy in (None, game.least_cost)]
        figures = [each[key] for key in ("peak_percent", "overload_kwh", "cost_eur") for each in both]
        yield page, f"| {label} | # / # | # / # | # / # |", *figures
    best = game.street("optimum", played, who="optimum")
    yield page, "optimum costs # EUR, and fills the transformer to exactly #%", best["cost_eur"], best["peak_percent"]


@source(slow=True)
def pricing_lesson():
    page, shade = "docs/lessons/pricing.md", game.at_least(0.42)
    both = [game.rounds("pricing", pricing=rule, need=0.6, cap=1.0) for rule in ("uniform", "pay_as_bid")]
    honest, shading = ([game.street("", played, strategy) for played in both] for strategy in (None, shade))
    paid = [[each["payment_eur"] for each in streets] for streets in (honest, shading)]
    yield row(page, "The grid operator pays, if all are truthful (EUR)", *paid[0])
    yield row(page, "The grid operator pays, if all shade (EUR)", *paid[1])
    yield page, "In the table, # EUR shrink to #", *(uniform - as_bid for uniform, as_bid in paid)
    yield page, "sellers clear at # EUR", honest[0]["price_eur_kwh"]
    yield page, "a true cost of # EUR", honest[0]["cost_eur"]
    scores = [game.scores("", played, shade) for played in both]
    sellers = ("a household that", "an aggregator that", "the battery operator, if it")
    for seat, seller in zip(game.SEATS, sellers, strict=True):
        yield row(page, f"Score of {seller} alone shades", *(each[seat] for each in scores))
    scarce = game.scores("", game.rounds("pricing", pricing="uniform", need=0.9, cap=2.0), game.at_least(2.0))
    yield page, "operator then scores #", scarce["ces_1"]
    yield page, "tries the same scores #", scarce["household_1"]


@source(slow=True)
def imbalance_lesson():
    page = "docs/lessons/imbalance.md"
    rules = {"dual": "Dual, even", "single": "Single", "single_short": "Single, country mostly short"}
    for settlement, label in (rules | {"dear_short": "Dual, short is dear"}).items():
        played = game.rounds("imbalance", settlement=settlement)
        home, aggregator, _ = game.scores("", played, game.with_margin).values()
        yield page, f"| {label} | # | # | # |", home, aggregator, game.scores("", played, game.idle_battery)["ces_1"]
    both = [game.street("", played, strategy) for strategy in (None, game.with_margin)]
    figures = [each[key] for key in ("imbalance_kwh", "cost_eur", "penalty_eur") for each in both]
    yield page, "grows from # to # kWh, and this cost from # to # EUR…fall from # to # EUR", *figures
    yield page, "optimum costs # EUR", game.street("", played, who="optimum")["cost_eur"]


@source(slow=True)
def congestion_mechanisms():
    page, results = "docs/studies/congestion-mechanisms.md", study("congestion-mechanisms")
    table, runs = results.table.set_index("mechanism"), results.tables["runs"]
    columns = ["over_limit_kwh", "peak_import_kw", "unserved_kwh", "dso_payments_eur"]
    for name, own in table.iterrows():
        distance = [own["distance_eur"], own["distance_high_eur"] - own["distance_eur"]] * (name != "central")
        figures = [*distance, *own[[*columns, "bill_change_mean_eur", "bill_change_gmd_eur"]]]
        yield page, f"| `{name}` | {'# ± # ' * bool(distance)}|" + " # |" * 6, *figures
    yield page, "The social cost of `central` is # EUR", table.at["central", "social_cost_eur"]
    yield page, "Perfect forecasts would save # EUR", -table.at["central_foresight", "distance_eur"]
    eur = runs.pivot(index="replication", columns="mechanism", values="social_cost_eur")
    dearer = eur[["dynamic_price", "flex_market_uniform"]].max(axis=1)
    yield page, "less than `limit` in # of the", (dearer < eur["limit"]).sum()


@source(slow=True)
def hosting_capacity():
    page, table = "docs/studies/hosting-capacity.md", study("hosting-capacity").table
    table = table.set_index(["mechanism", "technology"])
    hosted = table[["capacity", "ci_low", "ci_high"]]
    for name in ("none", "limit", "dimming"):
        yield row(page, "`none`, `limit`, `dimming`", *hosted.loc[name].loc[["ev", "heat_pump", "pv"]].stack())
    for name in ("dynamic_price", "envelopes", "envelopes_throughput"):
        yield row(page, f"`{name}`", *hosted.loc[name].loc[["ev", "heat_pump"], "capacity"], *hosted.loc[name, "pv"])
    lost = 100 * table.filter(like="lost_").xs("pv", level="technology")
    yield page, "curtail about #% at every", round(lost.loc["envelopes"].mean(), -1)
    yield page, "curtail #% in the farthest", lost.loc["envelopes_throughput"].iloc[-1]


@source(slow=True)
def sharing_rules():
    page, table = "docs/studies/sharing-rules.md", study("sharing-rules").table.set_index("rule")
    yield page, "pay # EUR in all, and their peak import is # kW", *table.loc["alone", ["bills_eur", "peak_import_kw"]]
    for rule, own in table.drop(index="alone").iterrows():
        peaks = [own[f"peak_{way}_change_{end}"] for way in ("import", "export") for end in ("kw", "error_kw")]
        peaks = peaks if max(map(abs, peaks)) > 1e-6 else peaks[::2]  # No change is printed without an interval.
        yield row(page, f"`{rule}`", *own[["saving_eur", "saving_error_eur", "losers", "leaving_gain_eur"]], *peaks)


@source(slow=True)
def strategic_bidding():
    page, table = "docs/studies/strategic-bidding.md", study("strategic-bidding").table
    ratios = table.pivot(index="bidder", columns=["pricing", "homes"], values="payment_ratio")
    for bidder, own in ratios.sort_index(axis=1, ascending=False).iterrows():
        yield row(page, f"`{bidder}`", *own)
    widest = (table["payment_ratio_high"] - table["payment_ratio"]).groupby(table["bidder"]).max()
    named = ["bandit", "zero_intelligence"]
    yield page, "reach up to # either way…#…# for the others", *widest[named], widest.drop(named).max()
    rise = 100 * (ratios.loc["inflating"] / ratios.loc["truthful"] - 1).xs(16, level="homes")
    yield page, "payments by #% under uniform pricing, and by #%", rise["uniform"], rise["pay_as_bid"]


@source(slow=True)
def battery_technologies():
    """The synthetic figures of the validation. Each stands between a published and a measured one."""
    results = study("battery-technologies", parameters={"cost_weights": [], "size_factors": []})
    free, held = (own.set_index("technology") for _, own in results.table.groupby("case"))
    for name, own in free.iterrows():
        figures = own["payback_years"], held.at[name, "payback_years"], own["lcoe_eur_kwh"]
        figures += own["discharge_kwh_per_year"] / 1e3, 100 * own["incident_share"], own["total_co2_kg_per_year"] / 1e3
        yield row(VALIDATION, name, *(each for figure in figures for each in (None, figure, None)))
    best, without = free.loc["NMC-C"], results.tables["no_battery"].set_index("case").loc["arbitrage"]
    lost = 1 - held.at["NMC-C", "profit_eur_per_year"] / best["profit_eur_per_year"]
    yield VALIDATION, "NMC-C loses #% of its profit", 100 * lost
    yield VALIDATION, "also leaves # to # kWh", *held["unserved_kwh_per_year"].agg(["min", "max"])
    price = best["operating_cost_eur_per_year"] / best["import_kwh_per_year"]
    yield row(VALIDATION, "cost of an imported kWh to NMC-C's owner, EUR", None, price)
    yield row(VALIDATION, "demand, MWh a year", None, best["demand_kwh_per_year"] / 1e3)
    yield row(VALIDATION, "self-consumption of PV", None, best["self_consumption"])
    used = free.at["NCA-C", "discharge_kwh_per_year"] / free.at["NCA-C", "discharge_cap_kwh_per_year"]
    yield VALIDATION, "which uses #% of it", 100 * used
    yield row(VALIDATION, "the owner's profit without a battery, EUR a year", without["profit_eur_per_year"])
    yield VALIDATION, "from only the profit that it adds, years | #", best["battery_payback_years"]
    yield row(VALIDATION, "LCOE without a battery, EUR/kWh", without["lcoe_eur_kwh"])
    yield row(VALIDATION, "incidents without a battery, %", 100 * without["incident_share"])


@source(slow=True)
def home_vs_community():
    table = study("home-vs-community", parameters={"sizes_kwh": []}).table.set_index("case")
    columns = [
        "bill_eur_per_year",
        "mean_saving_pct",
        "mean_self_consumption",
        "mean_lcoe_eur_kwh",
        "mean_payback_years",
    ]
    labels = {"baseline": "no storage", "powerwall-1": "Powerwall 1", "powerwall-2": "Powerwall 2", "ces": "CES"}
    unpublished = {"ces-demand": "CES, also by demand", "ces-redivided": "CES, divided anew"}
    for case, label in (labels | {"ces-optimal": "optimal CES"} | unpublished).items():
        own, published = table.loc[case], [None] * (case not in unpublished)
        size = [None, own["capacity_kwh"], None] if case == "ces-optimal" else [own["capacity_kwh"]]
        figures = own[columns[:1] + columns[2:4] if case == "baseline" else columns]
        yield row(VALIDATION, label, *size, *(each for figure in figures for each in (*published, figure, None)))


@pytest.mark.parametrize("name", SOURCES)
def test_the_pages_give_what_the_runs_give(name):
    if SOURCES[name][1] and not os.environ.get("SLOW_FIGURES"):
        pytest.skip("slow: make test-figures")
    moved = moved_lines(name)
    assert not moved, "\n".join([*moved, f"If these are right, run: python -m tests.test_figures {name}"])


def test_a_figure_is_rewritten_as_it_was_printed_and_only_if_it_moved():
    text = f"| a | 1,247 | +0.49 ± 0.1 | 7 / {MINUS}2.5 | CO2 rises\nfrom 48.0 to 99."
    _, passage, *values = row("", "a", 1301.4, 0.516, 0.14, None, -3.04)
    assert corrected(text, passage, values).startswith(f"| a | 1,301 | +0.52 ± 0.1 | 7 / {MINUS}3.0 |")
    assert corrected(text, "rises from # to #", [48.05, 99.6]).endswith("rises\nfrom 48.0 to 100.")
    with pytest.raises(AssertionError, match="0 times"):
        corrected(text, "falls from #", [48])


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SOURCES):
        sys.exit(f"There is no source {', '.join(sorted(unknown))}. Choose from: {', '.join(SOURCES)}.")
    for name in sys.argv[1:] or SOURCES:
        print(f"{name}:", *moved_lines(name, rewrite=True) or ["nothing moved"], sep="\n", flush=True)
