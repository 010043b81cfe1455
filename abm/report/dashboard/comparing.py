"""Weeks side by side: their headline figures, and their charts. Each week goes by a letter."""

import math
from collections.abc import Mapping
from typing import Any

from abm.analysis import likeness, shortfalls
from abm.report import wording
from abm.report.charts import BLUE, GREY, RED, Chart, chart, over_time
from abm.report.dashboard.choices import LETTERS
from abm.report.dashboard.controls import controls
from abm.report.dashboard.tables import Table, compared, labelled
from abm.report.dashboard.week import Week

COLOURS = {"A": BLUE, "B": RED}
Weeks = Mapping[str, Week]
_LEADING = 3
_FIXED_SCALES = {"pu": 0.1, "K": 1.0, "h": 168.0}
"""A large change in units whose level says nothing: the usual voltage band, a degree, and a week of normal ageing."""
_WHERE_PRESENT = {
    "flexibility_price_eur_kwh": ("Clearing price of relief", "EUR/kWh"),
    "local_kw": ("Shared in the energy community", "kW"),
    "curtailed_kw": ("Solar power curtailed", "kW"),
    "max_voltage_pu": ("Highest voltage, as a part of the rated one", "pu"),
}


def headline_rows(weeks: Weeks) -> Table:
    return [compared(*wording.HEADLINES[key], a, b) for key, (a, b) in _headlines(weeks).items()]


def _headlines(weeks: Weeks) -> dict[str, tuple[float | None, float | None]]:
    """The totals that a report would show for either week."""
    a, b = (weeks[letter].results.totals if letter in weeks else {} for letter in LETTERS)
    shown = {name for week in weeks.values() for name, _ in wording.headlines(week.results.summary)}
    return {key: (a.get(key), b.get(key)) for key, (name, _) in wording.HEADLINES.items() if name in shown}


def findings(weeks: Weeks) -> list[str]:
    """The figures that changed most.

    Against its own level alone, whatever starts near zero would lead. Against the largest figure in its unit alone,
    a profit that doubles would hide behind the bills. So a change is held against the geometric mean of the two.
    """
    both = {key: (a, b) for key, (a, b) in _headlines(weeks).items() if a is not None and b is not None}
    levels, weighed = {key: max(map(abs, pair)) for key, pair in both.items()}, []
    for key, (a, b) in both.items():
        name, unit, before, after, change = compared(*wording.HEADLINES[key], a, b)
        if before != after:
            largest = max(level for other, level in levels.items() if wording.HEADLINES[other][1] == unit)
            size = abs(b - a) / _FIXED_SCALES.get(unit, math.sqrt(levels[key] * largest))
            way = "up" if b > a else "down"
            weighed.append((size, f"{name}: {way} by {change[1:]} {unit}, from {before} under A to {after} under B."))
    if both and not weighed:
        return ["Every figure in the table is the same under A and B."]
    return [text for _, text in sorted(weighed, key=lambda pair: -pair[0])[:_LEADING]]


def cautions(weeks: Weeks) -> list[str]:
    """Where a week fell short of a wish, and where B and A are not like for like."""
    found = []
    for letter, week in weeks.items():
        summary = week.results.summary
        found += [f"Under {letter}: {text}" for text in (*shortfalls.cautions(summary), *summary["notes"])]
    return found + likeness.cautions({letter: week.results.totals for letter, week in weeks.items()})


def facts(week: Week) -> str:
    """What the week had in it, whether the scenario or the setting put it there."""
    homes, scenario = [home for group in week.inputs.groups for home in group.homes], week.inputs.scenario
    cars, batteries = (sum(getattr(home, device) is not None for home in homes) for device in ("ev", "battery"))
    parts = [f"{len(homes):,} home{'s' * (len(homes) > 1)}: {cars:,} with a car, {batteries:,} with a battery"]
    if scenario.ces:
        parts.append(f"community battery {scenario.ces.battery.capacity_kwh:,.0f} kWh")
    if scenario.dso:
        parts.append(f"transformer {scenario.dso.transformer_kw:g} kW")
        parts.append(f"DSO mechanism: {_words('mechanism', scenario.dso.mechanism)}")
    if scenario.sharing:
        parts.append(f"sharing rule: {_words('sharing', scenario.sharing.rule)}")
    methods = ("with random errors" if spec.method == "noisy" else spec.method for _, spec in scenario.forecast)
    parts.append("forecast: " + ", ".join(dict.fromkeys(_words("forecast", method) for method in methods)))
    return "; ".join(parts) + "."


def _words(key: str, name: str) -> str:
    option = controls()[key].options.get(name)
    return option.words if option else name


def flow_chart(weeks: Weeks, height: int, slot: int | None = None) -> Chart:
    """The flow at the transformer against its rating. `slot` is marked."""
    flows = {letter: week.results.community["net_kw"] for letter, week in weeks.items()}
    ratings = {dso.transformer_kw for week in weeks.values() if (dso := week.inputs.scenario.dso)}
    dotted = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": GREY, "width": 1, "dash": "dot"}}
    shapes: list[dict[str, Any]] = []
    for kw in sorted(ratings):
        named = {"name": f"rating {kw:g} kW", "showlegend": True}
        shapes.append(dotted | {"y0": kw, "y1": kw} | named)
        if any(flow.min() < 0 for flow in flows.values()):
            shapes.append(dotted | {"y0": -kw, "y1": -kw})
    if slot is not None:
        grid = next(iter(weeks.values())).inputs.grid
        x0, x1 = (f"{grid.time(edge).tz_convert(grid.timezone):%Y-%m-%d %H:%M}" for edge in (slot, slot + 1))
        band = {"fillcolor": "#222", "opacity": 0.3, "line": {"width": 1}}
        shapes.append({"type": "rect", "yref": "paper", "x0": x0, "x1": x1, "y0": 0, "y1": 1, **band})
    drawn = _lines(weeks, flows, "kW", height, shapes=shapes)
    if slot is not None:
        drawn["data"][0]["name"] = "flow at the transformer"
    return drawn


def further_charts(weeks: Weeks, height: int) -> dict[str, Chart]:
    """By title. A chart that would show only zeros is left out."""
    series: dict[tuple[str, str], dict[str, Any]] = {}
    for letter, week in weeks.items():
        street, ces = week.results.community, week.inputs.scenario.ces
        in_homes_kwh = week.results.households["energy_kwh"].to_numpy().reshape(len(street), -1).sum(axis=1)
        columns = {
            ("Households' price of import", "EUR/kWh"): street["buy_eur_kwh"] + street.get("network_price_eur_kwh", 0),
            ("Cars, heat pumps and appliances", "kW"): street["flexible_kw"],
            ("Energy in all batteries", "kWh"): in_homes_kwh + street["ces_energy_kwh"] * (not (ces and ces.shares)),
            ("Imbalance: delivery less bid", "kW"): (street["net_kw"] - street["bid_kw"]) * bool(week.inputs.market),
        }
        for column, key in _WHERE_PRESENT.items():
            if column in street:
                columns[key] = street[column]
        for key, values in columns.items():
            series.setdefault(key, {})[letter] = values.round(6)
    shown = {key: lines for key, lines in series.items() if any(values.any() for values in lines.values())}
    return {title: _lines(weeks, lines, unit, height) for (title, unit), lines in shown.items()}


def _lines(weeks: Weeks, lines: Mapping[str, Any], unit: str, height: int, **layout: Any) -> Chart:
    traces = [
        over_time(letter, weeks[letter].inputs.grid.local, values, COLOURS[letter], line={"width": 1.5})
        for letter, values in lines.items()
    ]
    if len(traces) > 1:  # So that A still shows where B is the same.
        traces[0]["line"]["width"], traces[0]["opacity"] = 3.5, 0.6
    ticks = [
        {"dtickrange": [None, 43_200_000], "value": "%a %H:%M"},
        {"dtickrange": [43_200_000, None], "value": "%a %-d"},
    ]
    days = {"type": "date", "nticks": 9, "tickangle": 0, "tickformatstops": ticks, "hoverformat": "%a %-d %b, %H:%M"}
    layout |= {"margin": {"l": 55, "r": 10, "t": 26, "b": 26}, "hovermode": "x unified", "showlegend": True}
    drawn = chart(traces, y=unit, height=height, xaxis=days, yaxis={"fixedrange": True}, **layout)
    return labelled(drawn, any(week.is_synthetic for week in weeks.values()))
