"""A run's charts against time, which zoom together."""

from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abm.report.charts import (
    BLUE,
    GREEN,
    GREY,
    MOST_POINTS,
    NAVY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Trace,
    chart,
    label,
    over_time,
)
from abm.report.page import Section
from abm.report.run_data import RunData

_LONG_DAYS = 10
_PRICES = {
    "buy_eur_kwh": ("homes buy at", BLUE),
    "sell_eur_kwh": ("homes sell at", GREEN),
    "price_eur_kwh": ("market", ORANGE),
    "network_price_eur_kwh": ("DSO's network price", PURPLE),
    "day_ahead_eur_kwh": ("day-ahead market", GREY),
    "short_eur_kwh": ("shortage price", RED),
    "long_eur_kwh": ("surplus price", SKY),
}
_ON_REQUEST = ("short_eur_kwh", "long_eur_kwh")


def _steps(run: RunData, name: str, values: ArrayLike, colour: str, **trace: Any) -> Trace:
    """Each value holds to its slot's end, also the last."""
    numbers = np.asarray(values, dtype=float)
    return over_time(name, run.edges, np.append(numbers, numbers[-1]), colour, whole=_closeup(run)[1], **trace)


def _levels(run: RunData, name: str, levels: list[float], colour: str = RED) -> list[Trace]:
    style: Trace = {"legendgroup": name, "hoverinfo": "skip", "line": {"dash": "dash", "width": 1.5}}
    return [
        over_time(name, run.edges[[0, -1]], [level] * 2, colour, showlegend=number == 0, **style)
        for number, level in enumerate(levels)
    ]


def _views(run: RunData) -> dict[str, tuple[str, str]]:
    spans = {
        "Whole run": range(len(run.edges)),
        "Week of the peak": run.around_peak(7),
        "Day of the peak": run.around_peak(1),
    }
    return {
        name: (f"{run.edges[span[0]]:%Y-%m-%d %H:%M:%S}", f"{run.edges[span[-1]]:%Y-%m-%d %H:%M:%S}")
        for name, span in spans.items()
        if name == "Whole run" or len(span) < len(run.edges)
    }


def _closeup(run: RunData) -> tuple[str, range]:
    """What a long run shows in full detail."""
    return ("week", run.around_peak(7)) if run.step_h >= 5 / 60 else ("day", run.around_peak(1))


def _timeline(
    run: RunData, key: str, title: str, text: str, traces: list[Trace], y: str, is_detail: bool = True, **yaxis: Any
) -> Section:
    """The details of a long run open on one week, as all of it would be a blur."""
    views, (closeup, _) = _views(run), _closeup(run)
    xaxis: dict[str, Any] = {"type": "date", "hoverformat": "%a %-d %b %Y, %H:%M", "ticks": "outside"}
    if is_detail and run.days > _LONG_DAYS:
        xaxis["range"] = views[f"{closeup.title()} of the peak"]
        text += f" It opens on the {closeup} of the peak."
    if len(run.edges) > MOST_POINTS:
        text += (
            f" Outside the {closeup} of the peak, a run this long shows only each stretch's highest and lowest slot."
        )
    layout = {"xaxis": xaxis, "yaxis": yaxis, "hovermode": "x unified", "showlegend": True}
    return Section(title, text, chart(traces, f"time ({run.zone})", y, **layout), key=key, views=views)


def transformer(run: RunData) -> Section:
    traces = [_steps(run, "at the transformer", run.net_kw, BLUE)]
    if not np.allclose(run.net_kw, homes_kw := run.street["households_kw"]):
        traces.insert(0, _steps(run, "homes alone", homes_kw, ORANGE))
    if dso := run.summary["dso"]:
        sides = [1, -1] if min(run.net_kw.min(), homes_kw.min()) < 0 else [1]
        traces += _levels(run, "transformer's rating", [side * dso["transformer_kw"] for side in sides])
    text = "Above zero the neighbourhood takes power from the grid, and below zero it feeds power in."
    if not np.allclose(run.net_kw, homes_kw):
        text += " The gap between the two lines is the community battery."
    text += " Drag to zoom, and double-click to see all."
    return _timeline(run, "transformer", "Transformer load", text, traces, "power (kW)", False, rangemode="tozero")


def power(run: RunData) -> Section | None:
    street, stores = run.street, run.stores
    area, line = {"fill": "tozeroy", "line": {"width": 0.5}}, {"line": {"width": 1.5}}
    parts: dict[str, tuple[Any, str, Any]] = {
        "PV": (-street["pv_kw"], ORANGE, area),
        "flexible devices": (street["flexible_kw"], RED, area),
        "fixed load": (street["load_kw"], "#222", line),
        "home batteries": (stores.get("charge_kw", 0) - stores.get("discharge_kw", 0), SKY, line),
        "community battery": (street["ces_charge_kw"] - street["ces_discharge_kw"], BLUE, line),
    }
    traces = [
        _steps(run, name, kw, colour, **style) for name, (kw, colour, style) in parts.items() if np.abs(kw).max() > 1e-9
    ]
    text = "These add up to the transformer's load. Use and charging are positive, PV and discharging negative."
    return _timeline(run, "power", "Power by source and use", text, traces, "power (kW)") if traces else None


def charge(run: RunData) -> Section | None:
    """Stored energy is that at each slot's end, and changes steadily within the slot."""
    stores, traces = [], []
    if ces := run.summary["ces"]:
        stores.append(("community battery", BLUE, run.street["ces_energy_kwh"], ces["initial_kwh"]))
    if "energy_kwh" in run.stores:
        stores.append(("home batteries", SKY, run.stores["energy_kwh"], run.homes["battery_initial_kwh"].sum()))
    if np.any(run.stores.get("ev_energy_kwh", 0)):
        stores.append(("cars", RED, run.stores["ev_energy_kwh"], np.nan))
    for name, colour, kwh, initial_kwh in stores:
        line = {"shape": "linear", "width": 1.6}
        traces.append(
            over_time(name, run.edges, np.append(initial_kwh, kwh), colour, whole=_closeup(run)[1], line=line)
        )
    if ces:
        traces += _levels(run, "community battery's limits", [ces["max_kwh"], ces["min_kwh"]], GREY)
    if not traces:
        return None
    text = "The energy in the batteries, added up over the homes."
    if np.any(run.stores.get("ev_energy_kwh", 0)):
        text += " A car with no stated capacity counts only the charge for its next trip."
    return _timeline(run, "charge", "Stored energy", text, traces, "stored energy (kWh)", rangemode="tozero")


def prices(run: RunData) -> Section:
    traces = [
        _steps(run, name, run.street[column], colour, visible="legendonly" if column in _ON_REQUEST else True)
        | {"yhoverformat": ".4f"}
        for column, (name, colour) in _PRICES.items()
        if column in run.street
    ]
    text = "The prices that plans respond to. Click a name in the legend to show or hide its line."
    for ((group, side), price), colour in zip(run.group_prices.items(), cycle((NAVY, SKY, PURPLE, RED)), strict=False):
        name = f"group {label(group)} {side}s at"
        traces.append(_steps(run, name, price, colour, line={"dash": "dot"}) | {"yhoverformat": ".4f"})
    if run.group_prices:
        text += " A dotted line is a group's own price, in the place of that of all other homes."
    return _timeline(run, "prices", "Prices", text, traces, "price (EUR/kWh)", rangemode="tozero")


def bids(run: RunData) -> Section | None:
    if not run.summary["market"]:
        return None
    bid_kw = run.street["bid_kw"].to_numpy()
    traces = [
        _steps(run, "imbalance", run.net_kw - bid_kw, GREY, fill="tozeroy", line={"width": 0.5}),
        _steps(run, "bid", bid_kw, ORANGE, line={"width": 3.5}, opacity=0.6),
        _steps(run, "delivered", run.net_kw, NAVY),
    ]
    text = (
        "Where the homes took more than the aggregator had bid, the imbalance is positive: a shortage. Where they took "
        "less, it is a surplus. Each is settled at its own price."
    )
    if len(names := run.summary.get("aggregators", ())) > 1:
        for name, colour in zip(names, cycle((BLUE, GREEN, PURPLE, RED, SKY)), strict=False):
            gap_kw = run.street[f"{name}_net_kw"] - run.street[f"{name}_bid_kw"]
            traces.append(_steps(run, f"imbalance of {name}", gap_kw, colour, line={"dash": "dot"}))
        text += " The solid lines are sums over the aggregators. Each is settled alone, on its own dotted line."
    return _timeline(run, "bids", "Bid against delivery", text, traces, "power (kW)")


def network(run: RunData) -> list[Section]:
    if "losses_kw" not in run.street:
        return []
    street = run.street
    voltages = [
        _steps(run, f"{name} voltage", street[f"{end}_voltage_pu"] * 100, colour)
        for name, end, colour in (("highest", "max", ORANGE), ("lowest", "min", BLUE))
    ]
    if band := (run.summary.get("power_flow") or {}).get("voltage_band"):
        voltages += _levels(run, "allowed band", [100 + 100 * band, 100 - 100 * band])
    cables = [_steps(run, "busiest cable", street["cable_loading"] * 100, BLUE), *_levels(run, "rating", [100])]
    losses = [_steps(run, "losses", street["losses_kw"], GREY)]
    text = "The range over all homes, from the power flow. A gap is a slot for which it found no solution."
    paid = "The DSO pays for them." if "losses_cost_eur" in run.totals else "They are in no bid or bill."
    return [
        _timeline(run, "voltage", "Voltage", text, voltages, "voltage (% of rated)", False),
        _timeline(
            run, "cables", "Cable loading", "The busiest cable in each slot.", cables, "load (% of rating)", False
        ),
        _timeline(run, "losses", "Network losses", paid, losses, "power (kW)", False),
    ]
