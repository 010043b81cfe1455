"""The report of the study `battery-technologies`."""

from itertools import cycle

import pandas as pd

from abm.report.charts import BLUE, COLOURS, GREEN, GREY, ORANGE, bars, chart, levels, line, over_time
from abm.report.page import Page, Section, shown
from abm.report.terms import Term
from abm.report.wording import moves
from abm.studies.battery_technologies.cases import ARBITRAGE, PEAK_SHAVING
from abm.studies.folder import StudyResults
from abm.studies.storage_charts import payback_axis, pays_back, power_and_energy, years

_CASES = {ARBITRAGE: (BLUE, "dash"), PEAK_SHAVING: (ORANGE, "solid")}
_KEYS = {"technology": "technology", "case": "case"}
_MONEY = _KEYS | {
    "investment_eur": "investment, EUR",
    "total_cost_eur_per_year": "costs, EUR a year",
    "imbalance_cost_eur_per_year": "of which imbalance",
    "revenue_eur_per_year": "revenue, EUR a year",
    "profit_eur_per_year": "profit, EUR a year",
    "battery_gain_eur_per_year": "of which due to the battery",
    "lcoe_eur_kwh": "LCOE, EUR/kWh",
    "payback_years": "payback, years",
}
_FLOWS = _KEYS | {
    "import_kwh_per_year": "import, kWh a year",
    "export_kwh_per_year": "export, kWh a year",
    "charge_kwh_per_year": "charge, kWh a year",
    "discharge_kwh_per_year": "discharge, kWh a year",
    "discharge_cap_kwh_per_year": "most discharge allowed",
    "self_consumption": "self-consumption",
    "incident_share": "fraction of slots with an incident",
    "peak_kw": "peak, kW",
}
_TERMS = [
    Term("NMC-C", "a lithium-ion battery with nickel, manganese and cobalt"),
    Term("NCA-C", "a lithium-ion battery with nickel, cobalt and aluminium"),
    Term("LFP-C", "a lithium iron phosphate battery"),
    Term("NCA-LTO", "a lithium-ion battery with a titanate anode"),
    Term("VRLA", "a valve-regulated lead-acid battery"),
    Term("VRFB", "a vanadium redox flow battery"),
    Term("cost weight", "how much the aggregator cares about cost against CO2, from 0 to 1", "cost weight"),
]


def fill(page: Page, results: StudyResults) -> None:
    table, life = results.table, results.summary["parameters"]["lifetime_years"]
    colours = dict(zip(table["technology"].unique(), cycle(COLOURS), strict=False))
    page.terms += _TERMS
    best = _findings(page, results, life)
    flows = "The energy through the transformer and the battery. Self-consumption is a fraction of all PV output."
    page.sections += [
        _payback(table, life),
        _emissions(table, life),
        Section("Operation", flows, table=shown(table, _FLOWS)),
    ]
    page.sections += _weeks(results, best)
    if results.tables["pareto"]["cost_weight"].nunique() > 1:
        _fronts(page, results.tables["pareto"], best, colours)
    if "feed_in" in results.tables:
        text = "With peak shaving. The owner pays it on all PV output, so it changes no plan."
        sweep = results.tables["feed_in"].loc[lambda rows: rows["case"] == PEAK_SHAVING]
        page.sections.append(
            _sweep("Feed-in tariff", text, sweep, "feed_in_eur_kwh", "feed-in tariff, EUR/kWh", colours, life)
        )
    if (sizes := results.tables["sizes"])["required_kwh"].nunique() > 1:
        text = "With peak shaving. The power grows with the size."
        page.sections.append(_sweep("Size", text, sizes, "required_kwh", "required size, kWh", colours, life))


def _findings(page: Page, results: StudyResults, life: int) -> str:
    """Add them, and return the technology with the lowest lifetime cost under peak shaving."""
    free, held = (results.table[results.table["case"] == case].set_index("technology") for case in _CASES)
    name = str(held.sort_values(["lcoe_eur_kwh", "payback_years"]).index[0])
    best, unlimited = held.loc[name], free.loc[name]
    greenest = held["total_co2_kg_per_year"].idxmin()
    without = results.tables["no_battery"].set_index("case").loc[PEAK_SHAVING]
    profit = without["profit_eur_per_year"]
    page.findings += [
        f"Of the community batteries compared, {name} supplies the homes most cheaply while it protects the "
        f"transformer: for {best['lcoe_eur_kwh']:.3f} EUR/kWh, all costs included.",
        f"That battery costs {best['investment_eur']:,.0f} EUR, and "
        f"{moves('the yearly profit of its owner', profit, profit + best['battery_gain_eur_per_year'], 'EUR')}. "
        f"From that gain, it {pays_back(best['battery_payback_years'])}.",
        f"The paper sets the investment against the owner's whole profit instead. Counted so, it "
        f"{pays_back(best['payback_years'])}, and {(held['payback_years'] <= life).sum()} of {len(held)} would "
        f"pay back within a life of {life} years.",
        f"With {name} used for arbitrage alone, the transformer is overloaded in {unlimited['incident_share']:.1%} of "
        f"the slots with a flow, and with peak shaving in {best['incident_share']:.1%}. Peak shaving "
        f"{moves('the yearly profit', unlimited['profit_eur_per_year'], best['profit_eur_per_year'], 'EUR')}.",
        f"With the making of the battery counted, {greenest} emits least: {held['total_co2_kg_per_year'].min():,.0f} "
        f"kg of CO2 a year, against {without['total_co2_kg_per_year']:,.0f} kg without a battery.",
    ]
    page.headlines += [
        ("Lowest LCOE", f"{name}, {best['lcoe_eur_kwh']:.3f} EUR/kWh"),
        ("Its payback from the whole profit", years(best["payback_years"])),
        ("Its payback from the battery's gain", years(best["battery_payback_years"])),
        ("Least CO2", str(greenest)),
    ]
    return name


def _payback(table: pd.DataFrame, life: int) -> Section:
    figures = {"texttemplate": "%{y:,.1f}", "insidetextanchor": "start"}  # The axis may cut a bar off.
    traces = [
        bars(case, rows["technology"], rows["payback_years"], colour) | figures
        for case, (colour, _) in _CASES.items()
        for rows in [table[table["case"] == case]]
    ]
    axes = {"xaxis": {"type": "category"}, "yaxis": payback_axis(table["payback_years"], life)}
    figure = chart(traces, "", "payback, years", **axes, shapes=levels({life: "system life"}))
    text = (
        "The investment divided by the owner's whole yearly profit, as in the paper. Without a profit there is no bar."
    )
    return Section("Payback and costs", text, figure, shown(table, _MONEY))


def _emissions(table: pd.DataFrame, life: int) -> Section:
    held = table[table["case"] == PEAK_SHAVING]
    traces = [
        bars("imports", held["technology"], held["operating_co2_kg_per_year"], BLUE),
        bars(f"production, spread over {life} years", held["technology"], held["production_co2_kg"] / life, ORANGE),
    ]
    figure = chart(traces, y="CO2, kg a year", barmode="stack", xaxis={"type": "category"})
    columns = _KEYS | {
        "operating_co2_kg_per_year": "imports, kg a year",
        "production_co2_kg": "production, kg",
        "total_co2_kg_per_year": "both, kg a year",
    }
    return Section(
        "Emissions", "With peak shaving. Exports earn no credit.", figure, shown(table, columns), folded=True
    )


def _weeks(results: StudyResults, technology: str) -> list[Section]:
    operation, facts = results.tables["operation"], results.summary["facts"]
    sections = []
    for week, both in operation[operation["technology"] == technology].groupby("week", sort=False):
        cases = {case: both[both["case"] == case] for case in _CASES}
        held = cases[PEAK_SHAVING]
        times = pd.DatetimeIndex(held["time"]).tz_convert(facts["timezone"])
        power = [
            over_time("inflexible load", times, held["load_kw"], GREY),
            over_time("PV", times, -held["pv_kw"], GREEN),
        ]
        power += [
            over_time(f"transformer, {case}", times, rows["net_kw"], _CASES[case][0]) for case, rows in cases.items()
        ]
        energy = [over_time(case, times, rows["ces_energy_kwh"], _CASES[case][0]) for case, rows in cases.items()]
        figure = power_and_energy(power, energy, shapes=levels({facts["transformer_kw"]: "rating"}))
        sections.append(Section(f"The {week}", f"With {technology}. Import is positive, and PV negative.", figure))
    return sections


def _fronts(page: Page, points: pd.DataFrame, best: str, colours: dict[str, str]) -> None:
    ends = points[(points["technology"] == best) & (points["case"] == PEAK_SHAVING)].sort_values("cost_weight")
    low, high = ends.iloc[0], ends.iloc[-1]
    cost, co2 = "market_cost_eur_per_year", "operating_co2_kg_per_year"
    page.findings.append(
        f"For {best} with peak shaving, lowering the cost weight from {high['cost_weight']:g} to "
        f"{low['cost_weight']:g} {moves('yearly CO2', high[co2], low[co2], 'kg')}. It "
        f"{moves('the yearly market cost', high[cost], low[cost], 'EUR')}."
    )
    text = "Each point is a run with another cost weight. Solid lines are with peak shaving, and dashed ones without. "
    text += "An open point has both a higher market cost and more CO2 in operation than another on its line."
    views = (
        (
            "Cost against CO2 in operation",
            "market_cost_eur_per_year",
            "market cost",
            "operating_co2_kg_per_year",
            "CO2 of imports",
        ),
        (
            "Cost against CO2 over the lifetime",
            "lifetime_cost_eur_per_year",
            "market, upkeep and investment",
            "total_co2_kg_per_year",
            "CO2 with production",
        ),
    )
    for title, x, x_name, y, y_name in views:
        traces = [
            line(name, rows[x], rows[y], colour, "lines+markers", dash=dash)
            | {"legendgroup": name, "showlegend": case == PEAK_SHAVING}
            | {
                "text": [f"{case}, cost weight {weight:g}" for weight in rows["cost_weight"]],
                "marker": {
                    "symbol": ["circle-open" if beaten else "circle" for beaten in rows["dominated"]],
                    "size": 7,
                },
            }
            for name, colour in colours.items()
            for case, (_, dash) in _CASES.items()
            for rows in [points[(points["technology"] == name) & (points["case"] == case)]]
        ]
        figure = chart(traces, f"{x_name}, EUR a year", f"{y_name}, kg a year", height=440, showlegend=True)
        page.sections.append(Section(title, text, figure))


def _sweep(
    title: str, text: str, table: pd.DataFrame, x: str, x_name: str, colours: dict[str, str], life: int
) -> Section:
    traces = [
        line(name, rows[x], rows["payback_years"], colour, "lines+markers")
        for name, colour in colours.items()
        for rows in [table[table["technology"] == name]]
    ]
    axis = payback_axis(table["payback_years"], life)
    figure = chart(traces, x_name, "payback, years", yaxis=axis, showlegend=True, shapes=levels({life: "system life"}))
    columns = {"technology": "technology", x: x_name} | {
        key: _MONEY[key] for key in ("profit_eur_per_year", "payback_years")
    }
    return Section(title, f"{text} A line ends where the profit does.", figure, shown(table, columns), folded=True)
