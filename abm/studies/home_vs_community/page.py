"""The report of the study `home-vs-community`."""

from itertools import cycle
from typing import Any

import pandas as pd

from abm.report.charts import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    bars,
    chart,
    label,
    levels,
    line,
    over_time,
    ranking,
    wrapped,
)
from abm.report.page import Page, Section, shown
from abm.report.terms import Term
from abm.report.wording import moves
from abm.studies.folder import StudyResults
from abm.studies.home_vs_community.cases import COMMUNITY, HOME
from abm.studies.home_vs_community.parameters import BASELINE, BY_DEMAND, CES, REDIVIDED
from abm.studies.storage_charts import payback_axis, pays_back, power_and_energy, years

_STORAGE = {HOME: ("home batteries", BLUE, "solid"), COMMUNITY: ("shares", ORANGE, "dash")}
_SIZE = "capacity per home, kWh"
_COLUMNS = {
    "case": "case",
    "capacity_kwh": _SIZE,
    "investment_eur": "investment, EUR",
    "bill_eur_per_year": "bill, EUR a year",
    "saving_pct": "saving, %",
    "self_consumption": "self-consumption",
    "lcoe_eur_kwh": "LCOE, EUR/kWh",
    "mean_lcoe_eur_kwh": "mean of homes' LCOE",
    "payback_years": "payback, years",
    "mean_payback_years": "mean of homes' payback",
}
_CASES = {
    BASELINE: "no storage",
    CES: "shares by export",
    "ces-optimal": "shares, sized to fit",
    BY_DEMAND: "shares by export and import",
    REDIVIDED: "shares, divided anew",
}
_TERMS = [Term("share", "a home's own part of the community battery")]


def _name(case: object) -> str:
    """A home battery keeps the name that it was given."""
    return _CASES.get(str(case), str(case))


def fill(page: Page, results: StudyResults) -> None:
    table, life = results.table, results.summary["parameters"]["lifetime_years"]
    colours = {BASELINE: GREY} | dict(zip(table["case"][1:], cycle(COLOURS), strict=False))
    _findings(page, table.set_index("case"), results.summary["facts"]["homes"], life)
    page.terms += _TERMS
    text = (
        "Each row is the average home. The columns that begin with “mean of” work the figure out for each home first, "
        "and then average it."
    )
    page.sections += [
        Section("The cases", text, table=shown(table.assign(case=table["case"].map(_name)), _COLUMNS)),
        _homes(results.tables["households"], colours),
        _months(results.tables["months"], colours),
        *_weeks(results),
    ]
    if "sweep" in results.tables:
        sweep, baseline = results.tables["sweep"], table.iloc[0]
        page.sections += _sizes(sweep, baseline) + _prices(sweep, baseline, life)


def _findings(page: Page, cases: pd.DataFrame, homes: int, life: int) -> None:
    baseline, ces = cases.loc[BASELINE], cases.loc[CES]
    stored = cases[cases["capacity_kwh"] > 0]
    name = str(stored["payback_years"].idxmin())
    best, saving = stored.loc[name], stored["saving_eur_per_year"]
    bill = baseline["bill_eur_per_year"]
    page.findings += [
        f"Without storage, {f'the average of the {homes} homes' if homes > 1 else 'the home'} pays {bill:,.0f} EUR a "
        f"year. With a battery of its own or a part of a community battery, it pays between "
        f"{bill - saving.max():,.0f} and {bill - saving.min():,.0f} EUR.",
        f"{(stored['payback_years'] <= life).sum() or 'None'} of the {len(stored)} options would pay back within the "
        f"batteries' life of {life} years. "
        + (
            f"The best, “{_name(name)}”, {pays_back(best['payback_years'])}."
            if saving.max() > 0
            else "None saves anything."
        ),
    ]
    page.opening = 2 + bool(saving.max() > 0)
    if saving.max() > 0:
        prices = stored["break_even_eur_kwh"]
        page.findings.append(
            f"To break even, storage would have to cost at most {prices.min():,.0f} to {prices.max():,.0f} EUR for "
            "each kWh of capacity, depending on the option."
        )
    if baseline["pv_kwh_per_year"] > 0:
        low, high = (f"{part:.0%}" for part in stored["self_consumption"].agg(["min", "max"]))
        reached = low if low == high else f"between {low} and {high}"
        page.findings.append(
            f"Storage takes self-consumption from {baseline['self_consumption']:.0%} to {reached} of the solar output."
        )
    by_export = ces["saving_eur_per_year"]
    demand, anew = (
        moves("that saving", by_export, cases.at[case, "saving_eur_per_year"], "EUR") for case in (BY_DEMAND, REDIVIDED)
    )
    page.findings.append(
        f"Fixed shares, sized by each home's export, save a home {by_export:,.0f} EUR a year. Sizing them by import "
        f"too {demand}. Dividing them anew from time to time {anew}."
    )
    page.headlines += [
        ("Mean bill without storage", f"{baseline['bill_eur_per_year']:,.0f} EUR a year"),
        ("Best payback, home battery", years(stored.loc[stored["storage"] == HOME, "payback_years"].min())),
        ("Best payback, share", years(stored.loc[stored["storage"] == COMMUNITY, "payback_years"].min())),
    ]


def _homes(homes: pd.DataFrame, colours: dict[str, str]) -> Section:
    traces = [
        {
            "type": "box",
            "orientation": "h",
            "name": label(_name(case)),
            "x": rows["saving_eur_per_year"],
            "y": [wrapped(_name(case))] * len(rows),
            "text": [label(name) for name in rows["household"]],
            "boxpoints": "all",
            "pointpos": 0,
            "marker": {"color": colours[str(case)], "size": 4},
        }
        for case, rows in homes[homes["case"] != BASELINE].groupby("case", sort=False)
    ]
    figure = ranking(traces, "saving, EUR a year", showlegend=False, xaxis={"rangemode": "tozero"})
    bills = homes.pivot(index="household", columns="case", values="bill_eur_per_year")[list(colours)]
    bills = bills.rename(columns=_name).add_suffix(", EUR a year").reset_index()
    return Section(
        "Each home's saving",
        "Each point is one home, and a box holds the middle half of them. The table has their bills.",
        figure,
        bills,
        folded=True,
    )


def _months(months: pd.DataFrame, colours: dict[str, str]) -> Section:
    traces = [
        bars(_name(case), rows["month"], rows["mean_bill_eur"], colour)
        for case, colour in colours.items()
        for rows in [months[months["case"] == case]]
    ]
    figure = chart(traces, y="mean bill, EUR", xaxis={"type": "category"})
    return Section("Bills by month", "A month that the period cuts has only its simulated days.", figure)


def _weeks(results: StudyResults) -> list[Section]:
    sections, product = [], results.table["case"][1]
    for week, table in results.tables["operation"].groupby("week", sort=False):
        cases = {case: table[table["case"] == case] for case in (BASELINE, product, CES)}
        plain = cases[BASELINE]
        times = pd.DatetimeIndex(plain["time"]).tz_convert(results.summary["facts"]["timezone"])
        power = [over_time("PV", times, -plain["pv_kw"], ORANGE)]
        tints = {BASELINE: GREY, product: BLUE, CES: GREEN}
        power += [
            over_time(f"meter, with {label(_name(case))}", times, rows["net_kw"], tints[case])
            for case, rows in cases.items()
        ]
        energy = [
            over_time(label(_name(case)), times, cases[case]["energy_kwh"], tints[case]) for case in (product, CES)
        ]
        text = f"The home with the median PV output, {plain['household'].iloc[0]}. Import is positive, and PV negative."
        sections.append(Section(f"The {week}", text, power_and_energy(power, energy)))
    return sections


def _sizes(sweep: pd.DataFrame, baseline: pd.Series) -> list[Section]:
    """These do not depend on the price."""
    once = sweep.drop_duplicates(["storage", "capacity_kwh"])
    views = {
        "self_consumption": ("Self-consumption by size", "part of the PV that is used or stored"),
        "cost_eur_kwh": ("Cost of electricity by size", "bill over demand, EUR/kWh"),
        "saving_eur_per_year": ("Saving by size", "saving, EUR a year"),
    }
    sections = []
    for column, (title, axis) in views.items():
        traces = [
            line(
                name, [0, *rows["capacity_kwh"]], [baseline[column], *rows[column]], colour, "lines+markers", dash=dash
            )
            for storage, (name, colour, dash) in _STORAGE.items()
            for rows in [once[once["storage"] == storage]]
        ]
        if once[column].notna().any():
            sections.append(Section(title, "For the average home.", chart(traces, _SIZE, axis, height=320)))
    return sections


def _prices(sweep: pd.DataFrame, baseline: pd.Series, life: int) -> list[Section]:
    def lines(column: str) -> list[dict[str, Any]]:
        return [
            line(f"{price:,g} EUR/kWh", rows["capacity_kwh"], rows[column], colour, "lines+markers", dash=dash)
            | {"legendgroup": str(price), "showlegend": storage == HOME, "text": name}
            for price, colour in zip(sweep["price_eur_kwh"].unique(), cycle(COLOURS), strict=False)
            for storage, (name, _, dash) in _STORAGE.items()
            for rows in [sweep[(sweep["price_eur_kwh"] == price) & (sweep["storage"] == storage)]]
        ]

    text = "For the average home. Solid lines are home batteries, and dashed ones shares."
    axis = payback_axis(sweep["payback_years"], life)
    payback = chart(lines("payback_years"), _SIZE, "payback, years", yaxis=axis, shapes=levels({life: "life"}))
    lcoe = chart(lines("lcoe_eur_kwh"), _SIZE, "LCOE, EUR/kWh", shapes=levels({baseline["lcoe_eur_kwh"]: "no storage"}))
    return [Section("Payback by size and price", text, payback), Section("LCOE by size and price", text, lcoe)]
