"""The report of `congestion-mechanisms`."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from abm.report import charts
from abm.report.charts import BLUE, GREEN, GREY, NAVY, ORANGE, PURPLE, RED, SKY, YELLOW, Chart, chart, label, over_time
from abm.report.names import rule, the_rule
from abm.report.page import Page, Section, cell, shown
from abm.report.terms import Term
from abm.report.wording import euros, moves
from abm.studies.congestion_mechanisms.parameters import BASELINE, CENTRAL, FORESIGHT, REFERENCES
from abm.studies.folder import StudyResults

Facts = dict[str, Any]
_OVERLOAD = {
    "over_limit_kwh": "beyond the limit (kWh)",
    "incident_hours": "at or above the rating (h)",
    "peak_import_kw": "peak import (kW)",
    "peak_export_kw": "peak export (kW)",
    "held_back_kwh": "held back (kWh)",
    "flexibility_kwh": "relief bought (kWh)",
    "curtailed_kwh": "PV curtailed (kWh)",
    "unserved_kwh": "unserved (kWh)",
}
_PARTS = {
    "market_cost_eur": "market",
    "stored_cost_eur": "stored energy",
    "wear_cost_eur": "wear",
    "co2_cost_eur": "CO2",
    "unserved_cost_eur": "unserved",
    "overload_cost_eur": "overload",
}
_ACTORS = {
    "household_bills_eur": ("households", -1),
    "aggregator_profit_eur": ("aggregator", 1),
    "dso_profit_eur": ("DSO", 1),
    "taxes_eur": ("government", 1),
}
_FAIRNESS = {
    "bill_change_mean_eur": "mean change (EUR)",
    "bill_change_least_eur": "lowest change (EUR)",
    "bill_change_most_eur": "highest change (EUR)",
    "bill_change_gmd_eur": "mean gap between two homes (EUR)",
    "share_paying_more": "fraction of homes that pay more",
    "held_back_gini": "Gini index of energy held back",
    "extra_lost_gini": "Gini index of energy lost",
}
_REPRICED = ("over_limit_kwh", "overload_cost_eur", "social_cost_eur")
_MOST_DOTS = 5_000
_TERMS = [
    Term("central control", "one planner runs all devices for the whole street"),
    Term("social cost", "what the street's electricity costs, with a price on overload, unmet demand and CO2"),
    Term("Gini index", "0 if all homes bear the same, and near 1 if one home bears all"),
]


def fill(page: Page, results: StudyResults) -> None:
    facts, tables = results.summary["facts"], results.tables
    table = results.table.set_index("mechanism")
    rivals = table.drop(index=list(REFERENCES), errors="ignore")
    page.findings += _findings(table, rivals, tables["runs"], facts)
    page.terms += _TERMS
    page.headlines += [
        ("Overload without a mechanism", f"{cell(table.at[BASELINE, 'over_limit_kwh'])} kWh"),
        ("Social cost without a mechanism", euros(table.at[BASELINE, "social_cost_eur"])),
        ("Social cost under central control", euros(table.at[CENTRAL, "social_cost_eur"])),
        ("Extra cost of the best mechanism over central control", euros(rivals["distance_eur"].min())),
    ]
    prices, count = facts["prices"], table.at[BASELINE, "replications"]
    over = f"Over {facts['days']:.4g} days, " + (f"as means of {count} replications." if count > 1 else "in one run.")
    social = (
        f"{over} The social cost is what the street pays the market, less the worth of what it has stored at the end, "
        f"plus cars' wear, {prices['overload_eur_kwh']:g} EUR for each kWh beyond the limit, "
        f"{prices['unserved_eur_kwh']:g} EUR for each kWh unserved and {prices['co2_eur_kg']:g} EUR for each kg of "
        "CO2. Central control has the same forecasts as the homes and the aggregator."
    )
    extra = "How much more the street's electricity costs than under central control, and why."
    extra += " The thin lines are 95% intervals." * int(count > 1)
    parts = {key: f"{name} (EUR)" for key, name in _PARTS.items() if table[key].any()}
    costs = {"social_cost_eur": "social cost (EUR)", **parts, "distance_eur": "extra cost (EUR)"}
    lines = _lines(list(table.index))
    page.sections += [
        Section("Extra cost over central control", extra, _distances(table), key="distance_to_the_central_plan"),
        Section("What the social cost consists of", social, table=_shown(table, costs)),
        Section(
            "If overload had another price",
            "The price of overload is an assumption, so the same runs are valued again at other prices. Where two "
            "lines cross, the ranking changes.",
            _repriced(table, prices["overload_eur_kwh"], lines),
        ),
        Section(
            "Overload and curtailment",
            f"{over} Each curve sorts all slots from the highest flow to the lowest. Dotted lines mark the limit. "
            "Curtailed PV includes what homes throw away at negative prices.",
            _duration(tables["duration"], facts["limit_kw"], lines),
            _shown(table, _OVERLOAD),
        ),
        Section(
            "Around the worst day",
            "The flow at the transformer in the first replication. Click a name to hide its line.",
            _worst_days(tables["worst_days"], facts, lines),
        ),
        Section(
            "Who gains and who pays",
            f"{over} How much better off each party is than without a mechanism. The DSO's figure leaves out the harm "
            "of overload.",
            _money(tables["statistics"]),
        ),
        Section(
            "Fairness between households",
            "Each dot shows how a mechanism changes one home's bill, in one replication. A bill also falls when demand "
            "goes unserved. In the table, a Gini index is empty if there is nothing to bear.",
            _bill_changes(tables["homes"]),
            _shown(table.drop(index=BASELINE), _FAIRNESS),
        ),
    ]


def _findings(table: pd.DataFrame, rivals: pd.DataFrame, runs: pd.DataFrame, facts: Facts) -> list[str]:
    none, central = table.loc[BASELINE], table.loc[CENTRAL]
    ranked = rivals.sort_values("distance_eur", kind="stable")
    best, name = ranked.iloc[0], the_rule(ranked.index[0])
    found = [
        f"Without a mechanism, {none['over_limit_kwh']:,.1f} kWh flow beyond the transformer's limit of "
        f"{facts['limit_kw']:.4g} kW in {facts['days']:.4g} days.",
        f"The best of those compared is {name}, which leaves {best['over_limit_kwh']:,.1f} kWh beyond the limit. It "
        f"{moves('the social cost', none['social_cost_eur'], best['social_cost_eur'], 'EUR')}.",
        f"The yardstick is central control, which leaves {central['over_limit_kwh']:,.1f} kWh. The best mechanism "
        f"costs {_extra(best, has_interval=False)}, and doing nothing costs {_extra(none, has_interval=False)}.",
    ]
    for mechanism, row in ranked.iterrows():
        paid, least, most = row[["dso_payments_eur", "bill_change_least_eur", "bill_change_most_eur"]]
        found.append(
            f"Under {the_rule(str(mechanism))}, {row['over_limit_kwh']:,.1f} kWh flow beyond the limit and "
            f"{row['unserved_kwh']:,.1f} kWh go unserved. It costs {_extra(row)} than central control. The DSO "
            + (f"{'pays' if paid > 0 else 'collects'} {euros(abs(paid))}" if round(paid, 2) else "pays nothing")
            + f", and a home's bill changes by between {euros(least)} and {euros(most)}."
        )
    if FORESIGHT in table.index:
        found.append(f"With perfect forecasts, central control would cost {_extra(table.loc[FORESIGHT])}.")
    avoided = none[list(_REPRICED)] - best[list(_REPRICED)]
    if avoided["over_limit_kwh"] > 1e-3:
        even = (avoided["overload_cost_eur"] - avoided["social_cost_eur"]) / avoided["over_limit_kwh"]
        price = f"more than {even:.2g} EUR/kWh" if even > 1e-6 else "anything at all"
        found.append(f"The best mechanism beats doing nothing if overload costs {price}.")
    if len(rivals) > 1 and none["replications"] > 1:
        costs = runs.pivot(index="replication", columns="mechanism", values="social_cost_eur")[rivals.index]
        wins = int((costs[ranked.index[0]] <= costs.min(axis=1) + 1e-6).sum())
        found[1] += f" It is the cheapest, or ties, in {wins} of the {len(costs)} runs."
    return found


def _extra(row: pd.Series, has_interval: bool = True) -> str:
    """By how much a run's social cost differs from that under central control."""
    eur = row["distance_eur"]
    low, high = sorted(np.copysign(1, eur) * row[["distance_low_eur", "distance_high_eur"]].to_numpy(dtype=float))
    interval = f" (95% interval {low:z,.2f} to {high:z,.2f})" * (has_interval and not np.isnan(low))
    return f"{euros(abs(eur))}{interval} {'less' if round(eur, 2) < 0 else 'more'}"


def _shown(table: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    return shown(table.round(6).rename(index=rule), headings).reset_index()


def _lines(names: list[str]) -> dict[str, dict[str, Any]]:
    """One style for each run, in all charts. Dashes keep apart those that coincide."""
    fixed = {BASELINE: {"color": GREY}, CENTRAL: {"color": NAVY}, FORESIGHT: {"color": NAVY, "dash": "dot"}}
    colours = cycle((BLUE, GREEN, ORANGE, PURPLE, RED, SKY, YELLOW))
    return {
        name: fixed.get(name) or {"color": next(colours), "dash": "dash" if name.endswith("pay_as_bid") else "solid"}
        for name in names
    }


def _distances(table: pd.DataFrame) -> Chart:
    others = table.drop(index=CENTRAL)
    names, gaps = others.index.map(rule), others[list(_PARTS)] - table.loc[CENTRAL, list(_PARTS)]
    traces = [
        charts.lying(charts.bars(title, names, gaps[key], colour))
        for (key, title), colour in zip(_PARTS.items(), (BLUE, SKY, PURPLE, GREEN, ORANGE, RED), strict=True)
        if gaps[key].abs().max() > 1e-6
    ]
    total = charts.line("all together", others["distance_eur"], list(map(charts.wrapped, names)), "#222", "markers")
    total |= {"marker": {"size": 9, "symbol": "diamond"}}
    total |= {"error_x": charts.whiskers(others["distance_high_eur"] - others["distance_eur"])}
    return charts.ranking([*traces, total], "extra social cost (EUR)", barmode="relative")


def _repriced(table: pd.DataFrame, price_eur_kwh: float, lines: dict[str, dict[str, Any]]) -> Chart:
    prices = np.linspace(0, 2 * price_eur_kwh or 1.0, 41)
    slopes = table["over_limit_kwh"] - table.at[CENTRAL, "over_limit_kwh"]
    eur = {name: table.at[name, "distance_eur"] + slopes[name] * (prices - price_eur_kwh) for name in table.index}
    traces = [
        {"type": "scatter", "mode": "lines", "name": label(rule(name)), "x": prices, "y": values, "line": lines[name]}
        for name, values in eur.items()
    ]
    # Without a mechanism the line is so steep that it would flatten the others.
    low = min(values.min() for values in eur.values())
    high = max(values.max() for name, values in eur.items() if name != BASELINE)
    margin = 0.05 * (high - low) or 1.0
    axis = {"range": [low - margin, high + margin]}
    return chart(traces, "price of overload (EUR/kWh)", "extra cost (EUR)", yaxis=axis, height=460)


def _limits(limit_kw: float, lowest_kw: float) -> list[dict[str, Any]]:
    return charts.levels({limit_kw: "limit"} | ({-limit_kw: "limit"} if lowest_kw < -limit_kw / 2 else {}))


def _duration(duration: pd.DataFrame, limit_kw: float, lines: dict[str, dict[str, Any]]) -> Chart:
    traces = [
        {"type": "scatter", "mode": "lines", "name": label(rule(str(name))), "line": lines[str(name)] | {"width": 1.5}}
        | {"x": (100 * own["share_of_time"]).round(1), "y": own["net_kw"]}
        for name, own in duration.groupby("mechanism", sort=False)
    ]
    shapes = _limits(limit_kw, duration["net_kw"].min())
    return chart(traces, "time with a higher flow (%)", "import (kW)", shapes=shapes, height=460)


def _worst_days(days: pd.DataFrame, facts: Facts, lines: dict[str, dict[str, Any]]) -> Chart:
    traces = []
    for name, own in days.groupby("mechanism", sort=False):
        times, line = pd.DatetimeIndex(own["time"]).tz_convert(facts["timezone"]), lines[str(name)]
        traces.append(over_time(label(rule(str(name))), times, own["net_kw"], line["color"], line=line))
    shapes = _limits(facts["limit_kw"], days["net_kw"].min())
    return chart(
        traces, f"time ({facts['timezone']})", "import (kW)", shapes=shapes, height=460, xaxis={"type": "date"}
    )


def _money(statistics: pd.DataFrame) -> Chart:
    changes, traces = statistics[statistics["less"] == BASELINE], []
    for (key, (actor, sign)), colour in zip(_ACTORS.items(), charts.COLOURS, strict=False):
        own = changes[changes["measure"] == key]
        if key != "taxes_eur" or own["mean"].any():
            bars = charts.bars(actor, own["mechanism"].map(rule), sign * own["mean"], colour)
            traces.append(charts.lying(bars | {"error_y": charts.whiskers(own["ci_high"] - own["mean"])}))
    return charts.ranking(traces, "gain (EUR)", 56)


def _bill_changes(homes: pd.DataFrame) -> Chart:
    homes = homes[homes["mechanism"] != BASELINE]
    dots = {"boxpoints": "all" if len(homes) <= _MOST_DOTS else False, "pointpos": 0, "jitter": 0.6}
    traces = [
        {"type": "box", "orientation": "h", "name": label(group), "x": own["bill_change_eur"].round(3)}
        | {"y": own["mechanism"].map(rule).map(charts.wrapped)}
        | {"marker": {"size": 3, "opacity": 0.5}, "line": {"width": 1}, **dots}
        for group, own in homes.groupby("group", sort=False)
    ]
    return charts.ranking(traces, "change in a home's bill (EUR)", 56, boxmode="group", showlegend=True)
