"""The local markets of the weeks: what each traded at which prices, and how an auction cleared."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.report.charts import BLUE, GREEN, Chart
from abm.report.dashboard.choices import LETTERS
from abm.report.dashboard.stages import slot_label
from abm.report.dashboard.tables import Table, compared, labelled
from abm.report.dashboard.week import Week
from abm.report.run_offers import curves

_MARKETS = {"flex_market": "flexibility market", "sharing": "community's auction"}
_NEGLIGIBLE_KWH = 1e-6
_LAYOUT = {  # The legend has a fixed room, so that two charts side by side have the same scale.
    "height": 410,
    "margin": {"l": 60, "r": 10, "t": 20, "b": 156},
    "legend": {"orientation": "h", "x": 0, "y": -0.24, "yanchor": "top", "font": {"size": 12}},
}

Figures = dict[tuple[str, str], float | None]
"""By name and unit. A price is None where nothing was traded."""


def rows(weeks: Mapping[str, Week]) -> Table:
    a, b = (_figures(weeks[letter]) if letter in weeks else {} for letter in LETTERS)
    return [compared(*key, a.get(key), b.get(key)) for key in a | b]


def _figures(week: Week) -> Figures:
    street, totals, step_h = week.results.community, week.results.totals, week.inputs.grid.step_h
    figures: Figures = {}
    if "network_price_eur_kwh" in street:
        figures["Highest congestion price, either way", "EUR/kWh"] = street["network_price_eur_kwh"].abs().max()
    if "flexibility_price_eur_kwh" in street:
        kwh, paid_eur, cost_eur = (
            totals[key] for key in ("flexibility_kwh", "dso_payments_eur", "flexibility_cost_eur")
        )
        figures["Relief bought", "kWh"] = kwh
        figures["Mean price of relief", "EUR/kWh"] = _price(paid_eur, kwh)
        figures["Sellers' true cost of that relief", "EUR"] = cost_eur
    if figures:
        figures["Paid by the DSO, less what it charged", "EUR"] = totals["dso_payments_eur"]
    if "local_kw" in street:
        figures["Shared in the community", "kWh"] = kwh = totals["shared_kwh"]
        for side, name in (("buy", "Mean price that buyers pay"), ("sell", "Mean price that sellers get")):
            eur = (street[f"local_{side}_eur_kwh"] * street["local_kw"]).sum() * step_h
            figures[name, "EUR/kWh"] = _price(eur, kwh)
        figures["Kept by the community", "EUR"] = totals["community_profit_eur"]
    return figures


def _price(eur: float, kwh: float) -> float | None:
    return eur / kwh if kwh > _NEGLIGIBLE_KWH else None


def auctioned(weeks: Mapping[str, Week]) -> pd.Series:
    """The kWh accepted in all weeks and markets, for each slot that had offers."""
    parts = []
    for week in weeks.values():
        if len(offers := week.results.offers):
            slots = pd.DatetimeIndex(week.results.community["time"]).get_indexer(offers["time"])
            parts.append(offers["accepted_kwh"].groupby(slots).sum())
    kwh = pd.concat(parts).groupby(level=0).sum() if parts else pd.Series(dtype=float)
    return kwh[kwh.index >= 0] if parts else kwh


def clearing(weeks: Mapping[str, Week], slot: int | None = None) -> dict[str, Any] | None:
    """Each week's supply and demand in one slot, on common axes. By default it is the slot with the most trade."""
    if (kwh := auctioned(weeks)).empty:
        return None
    busiest = int(kwh.round(6).idxmax())
    slot = busiest if slot is None or slot not in kwh.index else slot
    markets = {market for week in weeks.values() for market in week.results.offers["market"]}
    cards = []
    for market in sorted(markets):
        cards += _on_common_axes([card(week, slot, market) | {"letter": letter} for letter, week in weeks.items()])
    week = next(iter(weeks.values()))
    slots = [(int(each), slot_label(week, each)) for each in kwh.index]
    return {"slot": slot, "busiest": busiest, "slots": slots, "cards": cards}


def card(week: Week, slot: int, market: str) -> dict[str, Any]:
    """The `title`, `text` and `chart` of one auction. Without offers there is no chart."""
    time, offers = week.inputs.grid.time(slot), week.results.offers
    offers = offers[(offers["market"] == market) & (offers["time"] == time)]
    title = f"Supply and demand in the {_MARKETS.get(market, market)}"
    if offers.empty:
        return {"title": title, "text": "Nothing was offered for this slot.", "chart": None}
    section = next(each for each in curves(week.results, time) if each.key == f"offers_{market}")
    assert section.chart
    drawn: Chart = {"data": _prices_paid(offers) + section.chart["data"], "layout": section.chart["layout"] | _LAYOUT}
    drawn["layout"]["xaxis"]["title"]["standoff"] = 6
    return {"title": title, "text": section.text, "chart": labelled(drawn, week.is_synthetic)}


def _prices_paid(offers: pd.DataFrame) -> list[dict[str, Any]]:
    """Areas for the money of each side, in the slot's auction with the most trade. Equal ones are drawn once."""
    busiest = offers.groupby("cleared")["accepted_kwh"].sum().idxmax()
    accepted = offers[(offers["cleared"] == busiest) & (offers["accepted_kwh"] > 0)]
    sides = [("sell", "paid to sellers", GREEN), ("buy", "paid by buyers", BLUE)]
    if np.ptp(accepted["paid_eur_kwh"].tolist() or [0]) < 1e-9:
        sides = [("sell", "paid", GREEN)]
    areas = []
    for side, name, colour in sides:
        own = accepted[accepted["side"] == side].sort_values("price_eur_kwh", ascending=side == "sell", kind="stable")
        if len(own):
            steps = {"x": np.r_[0.0, own["accepted_kwh"].cumsum()].repeat(2)[1:-1], "y": own["paid_eur_kwh"].repeat(2)}
            fill = {"mode": "none", "fill": "tozeroy", "fillcolor": f"{colour}33", "hoverinfo": "y+name"}
            areas.append({"type": "scatter", "name": name, **steps, **fill})
    return areas


def cards(week: Week, slot: int) -> list[dict[str, Any]]:
    """Those of the markets that had offers for `slot`."""
    offers = week.results.offers
    return [
        card(week, slot, market)
        for market in sorted(set(offers["market"][offers["time"] == week.inputs.grid.time(slot)]))
    ]


def _on_common_axes(cards: list[dict[str, Any]]) -> list[dict[str, Any]]:
    charts = [each["chart"] for each in cards if each["chart"]]
    for axis in ("x", "y") if charts else ():
        values = np.concatenate([[0.0], *(trace[axis] for drawn in charts for trace in drawn["data"])])
        margin = 0.05 * np.ptp(values)
        for drawn in charts:
            drawn["layout"][f"{axis}axis"]["range"] = [
                values.min() - margin * (values.min() < 0),
                values.max() + margin,
            ]
    return cards
