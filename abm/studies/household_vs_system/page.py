"""The report of `household-vs-system`."""

from typing import Any

import numpy as np
import pandas as pd

from abm.report.charts import BLUE, GREEN, GREY, ORANGE, PALETTE, Chart, bars, chart, line, lying, over_time, ranking
from abm.report.page import Page, Section
from abm.report.terms import Term
from abm.studies.folder import StudyResults

Tables = dict[str, pd.DataFrame]
CASES = {"household": ("homes decide", ORANGE), "split": ("seasonal split", GREEN), "system": ("system decides", BLUE)}
_OVERVIEW = {
    "system_cost_eur": ("system cost (million EUR)", 1e6),
    "saving_eur": ("saving (million EUR)", 1e6),
    "start_up_cost_eur": ("start-up cost (million EUR)", 1e6),
    "start_ups": ("start-ups", 1),
    "local_running_cost_eur_mwh": ("running cost at the prosumers' bus (EUR/MWh)", 1),
    "charged_mwh": ("charged (GWh)", 1e3),
    "full_cycles": ("full cycles", 1),
    "lost_benefit_eur_home": ("lost benefit (EUR a home)", 1),
}
_TERMS = [
    Term("seasonal split", "homes run their batteries in summer, and the system does in winter"),
    Term("fixed point", "a state in which the homes' purchases and the prices agree"),
    Term("iteration", "one round of the search, in which homes answer the prices and the prices answer them"),
    Term("start-up", "switching a power plant on, which costs fuel and wear"),
    Term("bus", "a region of the power system"),
    Term("full cycle", "charging and discharging the whole capacity once"),
    Term("state of charge", "the energy in a battery as a part of its capacity"),
]


def fill(page: Page, results: StudyResults) -> None:
    summary, table = results.summary, results.table
    overview = {"system": table["system"], "case": table["case"].map(lambda case: CASES[case][0])}
    overview |= {title: table[column] / unit for column, (title, unit) in _OVERVIEW.items()}
    page.sections.append(Section("The three cases, in a year", _setting(summary), table=pd.DataFrame(overview)))
    page.terms += _TERMS
    details = []
    text = "What the system saves by taking over the batteries, beside what all homes together lose."
    page.sections.append(Section("Who gains and who loses", text, _gains(table)))
    for system in table["system"].unique():
        tables = {name: each[each["system"] == system] for name, each in results.tables.items()}
        name = f"{system} (illustrative)" if summary["facts"]["illustrative"] else system
        cases = tables["table"].set_index("case")
        place = f"In the {'illustrative ' * bool(summary['facts']['illustrative'])}power system “{system}”"
        main, *others = _findings(place, cases, tables["convergence"].iloc[-1])
        page.findings.append(main)
        details += others
        page.headlines += [
            (f"{name}: system control saves", f"{_money(cases.at['system', 'saving_eur'])} a year"),
            (f"{name}: system control costs a home", f"{_money(cases.at['system', 'lost_benefit_eur_home'])} a year"),
        ]
        page.sections += _sections(name, tables, summary)
    page.opening = len(page.findings)
    page.findings += details


def _setting(summary: dict[str, Any]) -> str:
    facts, prosumers = summary["facts"], summary["parameters"]["prosumers"]
    return (
        "The same batteries are run in three ways: by the homes, by the power system, or in a seasonal split. "
        f"{prosumers:,} prosumers at the bus “{facts['bus']}” are represented by {facts['classes']} of the scenario's "
        f"{facts['homes']} homes. {facts['slots']:,} of {facts['slots_in_period']:,} slots of {facts['step_h']:g} h "
        "are solved, and totals are scaled to a year."
    )


def _money(eur: float) -> str:
    return f"{eur / 1e6:,.1f} million EUR" if abs(eur) >= 1e5 else f"{round(eur):,} EUR"


def _loss(case: pd.Series) -> str:
    eur, each_eur = case["lost_benefit_eur"], case["lost_benefit_eur_home"]
    return f"The homes {'lose' if eur >= 0 else 'gain'} {_money(abs(eur))}, or {_money(abs(each_eur))} each."


def _findings(place: str, cases: pd.DataFrame, last: pd.Series) -> list[str]:
    """The main one first."""
    home, split, system = (cases.loc[case] for case in CASES)
    state = "reached a fixed point" if last["converged"] else "had not reached a fixed point"
    bought = (
        f"{place}, the average home buys {last['pv_kwp']:.1f} kWp of PV, a {last['inverter_kw']:.1f} kW inverter and "
        f"{last['battery_kwh']:.1f} kWh of battery. Homes and prices {state} by iteration {last['iteration']}, where a "
        f"home could still gain {last['homes_regret_eur_home']:.1f} EUR a year by choosing otherwise."
    )
    if last["battery_kwh"] < 0.01:
        return [f"{place}, home batteries do not pay, so it makes no difference who runs them.", bought]
    cost_eur = home["system_cost_eur"]
    share = f", or {system['saving_eur'] / cost_eur:.2%} of its cost" if cost_eur > 0 else ""
    doubt = " The search for prices stopped early, so these figures are not final." * (not last["converged"])
    return [
        f"{place}, letting the system run the homes' batteries saves it {_money(system['saving_eur'])} a year{share}. "
        f"{_loss(system)}{doubt}",
        bought,
        f"There, the seasonal split saves the system {_money(split['saving_eur'])} a year. {_loss(split)}",
        f"There, the batteries make {system['full_cycles']:.0f} full cycles a year if the system runs them, and "
        f"{home['full_cycles']:.0f} if the homes do. Start-ups cost {_money(system['start_up_cost_eur'])} in the first "
        f"case, and {_money(home['start_up_cost_eur'])} in the second.",
    ]


def _sections(name: str, tables: Tables, summary: dict[str, Any]) -> list[Section]:
    zone = summary["scenario"]["period"]["timezone"]
    sections = [
        (
            "a week",
            "The week with the most PV. Charging is positive.",
            _week(tables["slots"], zone, summary["facts"]["step_h"]),
        ),
        (
            "charge and discharge",
            "How often all batteries together run at each power. Flows below 3% of the capacity an hour are left out.",
            _distribution(tables["charge_distribution"]),
        ),
        (
            "storage duration curves",
            "The state of charge in all slots, sorted from full to empty.",
            _duration(tables["storage_duration"]),
        ),
        ("charging by season", "", _seasons(tables["table"])),
        (
            "change in supply",
            "The twelve largest changes in generation, against the case in which the homes decide.",
            _supply(tables["generation"]),
        ),
        (
            "sizes on the way to the fixed point",
            "What the mean home has, and, dotted, what it would choose at the prices of that iteration.",
            _sizes(tables["convergence"]),
        ),
        (
            "distance from the fixed point",
            "What homes and plants could gain by acting otherwise at those prices, as a percentage of a bill without "
            "PV.",
            _gap(tables["convergence"], summary["parameters"]["tolerance"]),
        ),
    ]
    return [Section(f"{name}: {title}", text, figure) for title, text, figure in sections]


def _by_case(table: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    return [(title, colour, table[table["case"] == case]) for case, (title, colour) in CASES.items()]


def _gains(table: pd.DataFrame) -> Chart:
    rows = table[table["case"] != "household"]
    names = [f"{system}: {CASES[case][0]}" for system, case in zip(rows["system"], rows["case"], strict=True)]
    sides = (("the system saves", BLUE, "saving_eur"), ("the homes lose", ORANGE, "lost_benefit_eur"))
    return ranking(
        [lying(bars(side, names, rows[key] / 1e6, colour)) for side, colour, key in sides], "million EUR a year"
    )


def _week(slots: pd.DataFrame, zone: str, step_h: float) -> Chart:
    first = slots[slots["case"] == "household"]
    times = pd.DatetimeIndex(first["time"]).tz_convert(zone)
    length = min(round(168 / step_h), len(times))
    spans = times[length - 1 :] - times[: len(times) - length + 1]
    sun = np.convolve(first["pv_mw"], np.ones(length), "valid")
    start = int(np.where(spans == spans.min(), sun, -1).argmax())
    week = slice(start, start + length)
    traces = [
        over_time(title, times[week], first[key].iloc[week], colour)
        for title, key, colour in (("homes' load", "load_mw", GREY), ("homes' PV", "pv_mw", GREEN))
    ]
    for case in ("household", "system"):
        (title, colour), rows = CASES[case], slots[slots["case"] == case].iloc[week]
        panels = (rows["charge_mw"] - rows["discharge_mw"], rows["energy_mwh"], rows["price_eur_mwh"])
        traces += [
            over_time(title, times[week], values, colour, yaxis=f"y{axis}", legendgroup=case, showlegend=axis == 2)
            for axis, values in enumerate(panels, 2)
        ]
    titles = ("load, PV (MW)", "batteries (MW)", "stored (MWh)", "price (EUR/MWh)")
    axes: dict[str, Any] = {
        f"yaxis{row + 1 if row else ''}": {
            "title": {"text": title},
            "domain": [0.77 - 0.255 * row, 0.995 - 0.255 * row],
            "gridcolor": "#e8e8e8",
            "automargin": True,
        }
        for row, title in enumerate(titles)
    }
    return chart(traces, f"time ({zone})", xaxis={"type": "date", "anchor": "y4"}, height=680, **axes)


def _distribution(table: pd.DataFrame) -> Chart:
    traces = [
        bars(title, [], rows["duration_h"], colour) | {"x": (rows["from_per_h"] + rows["to_per_h"]) / 2}
        for title, colour, rows in _by_case(table)
    ]
    return chart(traces, "discharge (left) and charge (right),<br>in MW for each MWh of capacity", "hours a year")


def _duration(table: pd.DataFrame) -> Chart:
    lines = [line(title, rows["time_percent"], 100 * rows["soc"], colour) for title, colour, rows in _by_case(table)]
    return chart(lines, "share of the time (%)", "state of charge (%)")


def _seasons(table: pd.DataFrame) -> Chart:
    columns = ["summer_charge_mw", "winter_charge_mw"]
    traces = [bars(title, ["summer", "winter"], rows[columns].iloc[0], c) for title, c, rows in _by_case(table)]
    return chart(traces, y="mean charging (MW)")


def _supply(table: pd.DataFrame) -> Chart:
    energy = table.pivot(index=["region", "source"], columns="case", values="energy_mwh") / 1e3
    change = energy.sub(energy["household"], axis=0)
    change = change.loc[change.abs().max(axis=1).nlargest(12).index].sort_index()
    names = [f"{region}: {source}" for region, source in change.index]
    traces = [lying(bars(CASES[case][0], names, change[case], CASES[case][1])) for case in ("split", "system")]
    return ranking(traces, "GWh a year", 32)


def _sizes(history: pd.DataFrame) -> Chart:
    traces, steps = [], history["iteration"]
    sizes = {"pv_kwp": "PV (kWp)", "inverter_kw": "inverter (kW)", "battery_kwh": "battery (kWh)"}
    for (key, title), colour in zip(sizes.items(), PALETTE, strict=False):
        wanted = line(f"{title}, wanted", steps, history[f"wanted_{key}"], colour, dash="dot")
        traces += [line(title, steps, history[key], colour), wanted | {"showlegend": False}]
    return chart(traces, "iteration", "size for the mean home", height=320)


def _gap(history: pd.DataFrame, tolerance: float) -> Chart:
    steps = history["iteration"]
    limit = line("tolerance", steps, [100 * tolerance] * len(steps), GREY, dash="dash")
    traces = [line("gap", steps, history["gap_percent"], BLUE), limit]
    return chart(traces, "iteration", "gap (%)", yaxis={"type": "log", "dtick": "D2", "tickformat": ".2~r"}, height=320)
