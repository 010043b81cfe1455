"""The supply and demand curves of a market's slot."""

from typing import Any

import numpy as np
import pandas as pd

from abm.core.errors import InputError
from abm.report.charts import BLUE, GREY, ORANGE, Chart, chart, label
from abm.report.page import Section, shown
from abm.simulation.results import Results

_TITLES = {"sharing": "the community's auction", "flex_market": "the flexibility market"}
_AUCTION = ["market", "time", "cleared"]
_COLUMNS = {
    "bidder": "bidder",
    "side": "side",
    "kwh": "offered (kWh)",
    "price_eur_kwh": "price named (EUR/kWh)",
    "value_eur_kwh": "true value (EUR/kWh)",
    "accepted_kwh": "accepted (kWh)",
    "paid_eur_kwh": "price paid (EUR/kWh)",
}


def curves(results: Results, time: Any = None) -> list[Section]:
    """For each market, the auction that traded most: of all, or of those for the slot that begins at `time`."""
    zone, busiest = results.summary["period"]["timezone"], dict[str, pd.DataFrame]()
    if time is not None:
        try:
            time = pd.Timestamp(time)
        except (TypeError, ValueError):
            raise InputError(f"{time!r} is not a time. Give a slot's start, such as '2025-06-02 12:00'.") from None
        time = time if time.tzinfo else time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    for part in results._parts_of("offers"):
        offers = part.to_pandas()
        offers = offers if time is None else offers[offers["time"] == time]
        auctions = offers.groupby(_AUCTION, observed=True)
        for market, own in auctions["accepted_kwh"].sum().groupby(level="market", observed=True):
            if market not in busiest or own.max() > busiest[market]["accepted_kwh"].sum():
                busiest[market] = auctions.get_group(own.idxmax())
    if time is not None and not busiest:
        raise InputError(f"Nothing was offered for {time:%Y-%m-%d %H:%M}. Choose a `time` from the table `offers`.")
    return [_section(market, offers, zone, time is None) for market, offers in sorted(busiest.items())]


def _section(market: str, offers: pd.DataFrame, zone: str, is_busiest: bool) -> Section:
    sold = offers[offers["side"] == "sell"]
    kwh, when = sold["accepted_kwh"].sum(), offers["time"].iloc[0].tz_convert(zone)
    text = f"The offers for {when:%Y-%m-%d %H:%M}{', the slot with the most trade' * is_busiest}. "
    if kwh > 0:
        price = (sold["accepted_kwh"] * sold["paid_eur_kwh"]).sum() / kwh
        text += f"Sellers got {price:.3f} EUR/kWh on average for {kwh:,.2f} kWh."
    else:
        text += "Nothing was traded."
    table = shown(offers.sort_values(["side", "price_eur_kwh"], kind="stable"), _COLUMNS)
    title = f"Supply and demand in {_TITLES.get(market, market)}"
    return Section(title, text, _chart(offers, kwh), table, key=f"offers_{market}", folded=True)


def _chart(offers: pd.DataFrame, traded_kwh: float) -> Chart:
    traces = []
    for side, name, truth, colour in (("sell", "supply", "costs", ORANGE), ("buy", "demand", "values", BLUE)):
        own = offers[offers["side"] == side]
        if len(own):
            traces.append(_steps(own, "price_eur_kwh", name, {"color": colour, "width": 2.5}))
        if not np.allclose(own["price_eur_kwh"], own["value_eur_kwh"]):
            traces.append(_steps(own, "value_eur_kwh", f"true {truth}", {"color": colour, "width": 1.2, "dash": "dot"}))
    prices = offers[["price_eur_kwh", "value_eur_kwh"]].to_numpy()
    line = {"color": GREY, "width": 1, "dash": "dash"}
    traded = {"x": [traded_kwh] * 2, "y": [min(prices.min(), 0.0), prices.max()], "name": "traded", "line": line}
    traces.append({"type": "scatter", "mode": "lines", **traded})
    return chart(traces, "energy (kWh)", "price (EUR/kWh)", xaxis={"rangemode": "tozero"})


def _steps(offers: pd.DataFrame, column: str, name: str, line: dict[str, Any]) -> dict[str, Any]:
    """One side's blocks in the order of merit."""
    offers = offers.sort_values(column, ascending=offers["side"].iloc[0] == "sell", kind="stable")
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": np.r_[0.0, offers["kwh"].cumsum()].repeat(2)[1:-1],
        "y": offers[column].to_numpy().repeat(2),
        "hovertext": [label(bidder) for bidder in offers["bidder"] for _ in range(2)],
        "line": line,
    }
