"""The report of the study `pv-battery-sizing`."""

import math
from typing import Any

import pandas as pd

from abm.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Chart, chart, over_time
from abm.report.page import Page, Section, shown
from abm.report.terms import Term
from abm.studies.folder import StudyResults

_SHOWN_HOMES = 3
_SHOWN_DAYS = 3
_COLUMNS = {
    "household": "home",
    "cost_ratio": "cost ratio",
    "pv_kw": "PV, kW",
    "battery_kwh": "battery, kWh",
    "saving_eur_per_year": "saving, EUR a year",
    "outflow_eur": "outflow, EUR",
    "npv_eur": "NPV, EUR",
    "benefit_cost_ratio": "benefit-cost ratio",
    "discounted_payback_years": "payback, years",
    "gap_eur": "gap, EUR",
}
_HOME_COLUMNS = {
    "household": "home",
    "load_kwh_per_year": "load, kWh a year",
    "pv_yield_kwh_per_kw_year": "PV yield, kWh a kW and year",
    "ev_trips_kwh_per_year": "EV trips, kWh a year",
    "ev_unserved_kwh_per_year": "EV unserved, kWh a year",
    "over_limit_kwh_per_year": "over a limit, kWh a year",
}
_TERMS = [
    Term("cost ratio", "the costs of the equipment as a fraction of the listed ones"),
    Term("sizing", "the choice of sizes for one home, at one cost ratio and one selling price"),
    Term("outflow", "all that the equipment costs over the project, discounted"),
    Term("benefit-cost ratio", "the discounted savings divided by the outflow"),
    Term("gap", "the most by which any other choice could raise the net present value"),
]


def fill(page: Page, results: StudyResults) -> None:
    table = results.table
    own, flat = (table[table["tariff"] == tariff] for tariff in ("scenario", "flat"))
    homes = list(own["household"].unique())
    page.terms += _TERMS
    for ratio in dict.fromkeys([own["cost_ratio"].max(), own["cost_ratio"].min()]):
        rows = own[own["cost_ratio"] == ratio]
        page.findings.append(_purchases(ratio, rows))
        page.headlines.append(
            (f"Mean net present value at {ratio:.0%} of the costs", f"{rows['npv_eur'].mean():,.0f} EUR")
        )
    page.opening = len(page.findings)
    if not flat.empty:
        page.findings.append(
            " ".join(_where_it_pays(flat, *each) for each in (("pv_kw", "PV"), ("battery_kwh", "A battery")))
        )
    gap_eur, gap_pct = (math.ceil(100 * table[column].max()) / 100 for column in ("gap_eur", "gap_pct"))
    page.findings.append(
        f"Each of the {len(table)} sizings knows all its {results.summary['facts']['slots']:,} slots in advance. It is "
        f"proven that no other choice has a net present value that is more than {gap_eur:,.2f} EUR higher. That is at "
        f"most {gap_pct:.2f}% of what equipment and bills cost together."
    )
    page.headlines.append(("Most that any other choice could gain", f"{gap_eur:,.2f} EUR"))
    parameters = results.summary["parameters"]
    most_kw, most_kwh = (parameters[key]["up_to"][-1] for key in ("pv", "battery"))
    if count := int(((table["pv_kw"] >= most_kw) | (table["battery_kwh"] >= most_kwh)).sum()):
        page.findings.append(
            f"The largest sizes on offer are {most_kw:g} kW and {most_kwh:g} kWh. In {count} of the sizings one of "
            "them is chosen, so a larger one might pay."
        )

    text = (
        f"On the scenario's tariff, over {parameters['project_years']} years at a discount rate of "
        f"{parameters['discount_rate']:.1%}. The cost ratio scales capital, replacement and maintenance. The payback "
        "is discounted."
    )
    page.sections.append(Section("What to buy", text, table=shown(own.round({"gap_eur": 2}), _COLUMNS)))
    if not flat.empty:
        page.sections += [_grid(home, flat[flat["household"] == home]) for home in homes[:_SHOWN_HOMES]]
        if len(homes) > _SHOWN_HOMES:
            page.sections[-1].text += " The other homes' grids are in table.csv."
    cheapest = own[own["cost_ratio"] == own["cost_ratio"].min()]
    best = cheapest.loc[cheapest["npv_eur"].idxmax()]
    if best["outflow_eur"] > 0:
        page.sections.append(_cash_flow(results, best["household"]))
    page.sections += _operation(results, best)
    facts = shown(results.tables["homes"], _HOME_COLUMNS)
    page.sections.append(Section("The homes", "Load includes appliances and heating, but not the EV.", table=facts))


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def _purchases(ratio: float, rows: pd.DataFrame) -> str:
    start, buyers = (
        "At the listed costs of the equipment"
        if ratio == 1
        else f"At {ratio:.0%} of the listed costs of the equipment",
        rows[rows["outflow_eur"] > 0],
    )
    if buyers.empty:
        return f"{start}, neither solar panels nor a battery pay."
    who = f"{rows['household'].iloc[0]} buys" if len(rows) == 1 else f"{len(buyers)} of {len(rows)} homes buy"
    pv = f"{_span(buyers['pv_kw'], '.3g')} kW of solar panels" if buyers["pv_kw"].any() else "no solar panels"
    battery = f"{_span(buyers['battery_kwh'], '.3g')} kWh of battery" if buyers["battery_kwh"].any() else "no battery"
    return (
        f"{start}, {who} {pv} and {battery}. In today's money, that earns {_span(buyers['npv_eur'], ',.0f')} EUR more "
        f"than it costs. Each euro spent brings back {_span(buyers['benefit_cost_ratio'], '.2f')}, and the purchase "
        f"pays for itself in {_span(buyers['discounted_payback_years'], '.1f')} years."
    )


def _where_it_pays(flat: pd.DataFrame, column: str, name: str) -> str:
    buyers = flat[flat[column] > 0]
    if buyers.empty:
        return f"{name} pays in none of the {len(flat)} sizings at a flat selling price."
    return (
        f"{name} pays in {len(buyers)} of the {len(flat)} sizings at a flat selling price, with "
        f"{_span(buyers['sell_eur_kwh'], 'g')} EUR/kWh and {_span(buyers['cost_ratio'], '.0%')} of the costs."
    )


def _grid(home: str, rows: pd.DataFrame) -> Section:
    sizes = rows.assign(text=[f"{pv:.3g} kW<br>{kwh:.3g} kWh" for pv, kwh in rows[["pv_kw", "battery_kwh"]].to_numpy()])
    npv, text = (sizes.pivot(index="cost_ratio", columns="sell_eur_kwh", values=name) for name in ("npv_eur", "text"))
    trace = {
        "type": "heatmap",
        "x": [f"{price:g}" for price in npv.columns],
        "y": [f"{100 * ratio:g}%" for ratio in npv.index],
        "z": npv.to_numpy(),
        "text": text.to_numpy(),
        "texttemplate": "%{text}",
        "hovertemplate": "NPV %{z:,.0f} EUR<extra></extra>",
        "colorscale": [[0, "#f4f4f4"], [1, SKY]],
        "zmin": 0,
        "zmax": max(rows["npv_eur"].max(), 1.0),
        "xgap": 2,
        "ygap": 2,
        "colorbar": {"title": {"text": "NPV, EUR"}},
    }
    axis = {"type": "category", "showgrid": False}
    figure = chart([trace], "Selling price, EUR/kWh", "Cost ratio", xaxis=axis, yaxis=axis | {"autorange": "reversed"})
    return Section(
        f"Cost ratio against selling price: {home}",
        "Each cell gives the best size of the PV (kW) and of the battery (kWh). The darker it is, the more they earn.",
        figure,
    )


def _cash_flow(results: StudyResults, home: str) -> Section:
    flows = results.tables["cash_flow"]
    flows = flows[(flows["household"] == home) & (flows["tariff"] == "scenario")]
    traces = [
        {"type": "scatter", "name": f"{ratio:.0%} of the costs", "x": rows["year"], "y": rows["cumulative_eur"]}
        for ratio, rows in flows.groupby("cost_ratio")
        if rows["cumulative_eur"].any()
    ]
    text = f"For {home}, on the scenario's tariff. A line ends at the NPV, and last crosses zero at the payback."
    figure = chart(traces, "Year", "Discounted cash flow so far, EUR", showlegend=True)
    return Section("Cash flow", text, figure)


def _operation(results: StudyResults, sizing: "pd.Series[Any]") -> list[Section]:
    rows = results.tables["operation"]
    rows = rows[rows["household"] == sizing["household"]]
    times = pd.DatetimeIndex(rows["time"]).tz_convert(results.summary["facts"]["timezone"])
    clock = times.tz_localize(None)
    window = [clock[0].isoformat(), min(clock[-1], clock[0] + pd.Timedelta(days=_SHOWN_DAYS)).isoformat()]

    def lines(unit: str, *series: tuple[str, str, str]) -> Chart:
        traces = [over_time(name, times, rows[column], colour) for name, column, colour in series if rows[column].any()]
        seen = rows.loc[clock <= window[1], [column for _, column, _ in series]].to_numpy()
        margin = 0.05 * abs(seen).max() or 1.0
        y = {"range": [min(seen.min(), 0.0) - margin, seen.max() + margin]}
        return chart(traces, "", unit, xaxis={"type": "date", "range": window}, yaxis=y, showlegend=True, height=320)

    text = (
        f"{sizing['household']} with {sizing['pv_kw']:.3g} kW of PV and {sizing['battery_kwh']:.3g} kWh of battery, as "
        f"sized at {sizing['cost_ratio']:.0%} of the costs. Charging and import are positive. "
        "Double-click a chart to see the whole period."
    )
    powers = [("Load", "load_kw", GREY), ("PV", "pv_kw", ORANGE), ("Battery", "battery_kw", GREEN)]
    sections = [Section("Operation", text, lines("kW", *powers, ("EV", "ev_kw", PURPLE), ("Meter", "net_kw", BLUE)))]
    if rows[["battery_energy_kwh", "ev_energy_kwh"]].to_numpy().any():
        stored = lines("kWh", ("Battery", "battery_energy_kwh", GREEN), ("EV", "ev_energy_kwh", PURPLE))
        sections.append(Section("Stored energy", "At each slot's end. A trip is taken off as the EV leaves.", stored))
    prices = lines("EUR/kWh", ("Buying", "buy_eur_kwh", RED), ("Selling", "sell_eur_kwh", BLUE))
    return [*sections, Section("Prices", "", prices)]
