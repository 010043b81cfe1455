"""The report of `hosting-capacity`."""

from itertools import cycle
from typing import Any

import pandas as pd

from abm.report.charts import BLUE, COLOURS, Chart, bars, chart, levels, line, whiskers, wrapped
from abm.report.names import listed, rule, the_rule
from abm.report.page import Page, Section, shown
from abm.report.terms import Term
from abm.studies.folder import StudyResults
from abm.studies.hosting_capacity.parameters import UNITS

_TITLES = {"ev": "Cars", "heat_pump": "Heat pumps", "pv": "PV"}
_SHOWN = {
    "mechanism": "mechanism",
    "capacity": "mean capacity",
    "least": "lowest",
    "most": "highest",
    "all_homes_in": "placements in which all homes fit",
    "stopped_by": "mostly stopped by",
    "nearest_limit": "nearest limit of the network",
}
_TERMS = [
    Term("hosting capacity", "how many devices the network can take before a limit is broken"),
    Term("placement", "one random order in which the homes get the device"),
]


def fill(page: Page, results: StudyResults) -> None:
    facts, tables, parameters = results.summary["facts"], results.tables, results.summary["parameters"]
    colours = dict(zip(parameters["mechanisms"], cycle(COLOURS), strict=False))
    page.terms += _TERMS
    page.opening, burdens = len(parameters["technologies"]), []
    for technology in parameters["technologies"]:
        table, each, homes = (
            tables[name][tables[name]["technology"] == technology] for name in ("table", "placements", "homes")
        )
        unit, title = UNITS[technology], _TITLES[technology]
        first = table.iloc[0]
        page.findings.append(_finding(table, unit + " of solar panels" * (technology == "pv")))
        page.headlines.append((f"{title} with {the_rule(first['mechanism'])}", _amount(first, unit)))
        most = facts["homes"] * (parameters["kwp"] if technology == "pv" else 1)
        text = (
            f"How much fits in the days from {facts['from'][technology]} on, before a limit breaks or homes lose too "
            "much. Each dot is one placement, and the thin lines are 95% intervals of the mean. The dotted line is a "
            f"device in each of the {facts['homes']} homes, beyond which the study does not go."
        )
        named = table.assign(mechanism=table["mechanism"].map(rule))
        figure = _capacities(named, each, unit, most)
        page.sections.append(Section(f"{title}: hosting capacity", text, figure, shown(named, _SHOWN)))
        if homes["lost_kwh"].sum() > 1e-6:
            what = "PV output curtailed" if technology == "pv" else "flexible demand unserved"
            text = (
                f"The part of each home's {what} if every home has the device, over all placements. The table pools "
                "thirds of the homes by distance. A mechanism that loses less may leave the network's limits broken."
            )
            thirds = {f"lost_{third}": f"{third} (%)" for third in ("near", "middle", "far")}
            lost = (100 * named.set_index("mechanism")[list(thirds)]).rename(columns=thirds).reset_index()
            figure = _burdens(homes, colours, facts["distance_unit"], what)
            page.sections.append(Section(f"{title}: who bears the loss", text, figure, lost))
            worst = table.loc[(table["lost_far"] - table["lost_near"]).fillna(0).idxmax()]
            if worst["lost_far"] - worst["lost_near"] > 0.05:
                burdens.append(
                    f"{title}: with one in every home, the far end of the cable loses most under "
                    f"{the_rule(worst['mechanism'])}. The far third of the homes has {worst['lost_far']:.0%} of its "
                    f"{what}, and the near third {worst['lost_near']:.0%}."
                )
    page.findings += burdens


def _amount(row: Any, unit: str) -> str:
    return f"{'at least ' * bool(row['all_homes_in'])}{round(row['capacity'], 1):,g} {unit}"


def _finding(table: pd.DataFrame, unit: str) -> str:
    first, best = table.iloc[0], table[table["capacity"] == table["capacity"].max()]
    text = f"With {the_rule(first['mechanism'])}, the network takes {_said(first, unit)}."
    if best["capacity"].iloc[0] > first["capacity"]:
        return f"{text} With {listed(best['mechanism'].map(the_rule), 'or')}, it takes {_said(best.iloc[0], unit)}."
    return text + " No other mechanism raises that." * (len(table) > 1)


def _said(row: Any, unit: str) -> str:
    is_all = row["all_homes_in"] == row["placements"]
    return f"{_amount(row, unit)}, " + ("which is every home" if is_all else f"mostly limited by {row['stopped_by']}")


def _capacities(table: pd.DataFrame, each: pd.DataFrame, unit: str, most: float) -> Chart:
    interval = whiskers(table["ci_high"] - table["capacity"], arrayminus=table["capacity"] - table["ci_low"])
    mean = bars("mean", table["mechanism"], table["capacity"], BLUE) | {"opacity": 0.6, "error_y": interval}
    dots = line("placement", each["mechanism"].map(rule).map(wrapped), each["capacity"], "#222", "markers")
    traces = [mean, dots | {"opacity": 0.5}]
    return chart(traces, y=unit, showlegend=False, height=300, shapes=levels({most: "every home"}))


def _burdens(homes: pd.DataFrame, colours: dict[str, str], distance_unit: str, what: str) -> Chart:
    traces = []
    for mechanism, colour in colours.items():
        own = homes[homes["mechanism"] == mechanism].groupby("distance")[["lost_kwh", "wanted_kwh"]].sum()
        part = 100 * own["lost_kwh"] / own["wanted_kwh"].where(own["wanted_kwh"] > 0)
        traces.append(line(rule(mechanism), own.index, part, colour, "lines+markers"))
    return chart(traces, f"distance from the transformer ({distance_unit})", f"{what} (%)")
