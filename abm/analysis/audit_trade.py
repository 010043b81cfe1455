"""The audit of who trades for whom, and of what the community battery's operator charges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.analysis.audit_checks import AuditedDays, Checks
from abm.core.arrays import Floats


def positions(part: AuditedDays, summary: Mapping[str, Any]) -> dict[str, dict[str, Floats]]:
    """By trader: the community's columns, with its own flow and positions in the place of the sums."""
    street, names = part.street, [name for name in ("net_kw", "bid_kw", "day_ahead_kw") if name in part.street]
    own = {each: street | {name: street[f"{each}_{name}"] for name in names} for each in named_traders(summary)}
    if summary["market"] and "aggregators" not in summary:
        rest = {name: street[name] - sum(columns[name] for columns in own.values()) for name in names}
        own["aggregator"] = street | rest
    return own


def named_traders(summary: Mapping[str, Any]) -> list[str]:
    actors = [name for name, facts in summary.get("actors", {}).items() if facts.get("trades")]
    return [*summary.get("aggregators", ()), *actors]


def check_trades(checks: Checks, part: AuditedDays, summary: Mapping[str, Any], trades: pa.Table) -> None:
    """Each position is the sum of its trader's rows in the table of trades, and each row has the market's price."""
    times = part.local.tz_convert("UTC").tz_localize(None).to_numpy()
    first, stop = (times.searchsorted(trades[name].to_numpy()) for name in ("time", "end"))
    traders, markets, kw = (trades[name].to_numpy() for name in ("trader", "market", "kw"))
    checks.expect("each trade was made before its delivery", trades["traded"].to_numpy() > trades["time"].to_numpy())
    for trader, street in positions(part, summary).items():
        steps = np.zeros(len(times) + 1)
        for market, column, price in (("day_ahead", "day_ahead_kw", "day_ahead"), ("intra_day", "bid_kw", "price")):
            own = (traders == trader) & (markets == market)
            steps += np.bincount(first[own], kw[own], len(steps)) - np.bincount(stop[own], kw[own], len(steps))
            checks.expect("each position is the sum of its trades", steps.cumsum()[:-1], street.get(column, 0.0))
            so_far = np.r_[0.0, street.get(f"{price}_eur_kwh", np.zeros(len(times))).cumsum()]
            mean = (so_far[stop[own]] - so_far[first[own]]) / (stop - first)[own]
            checks.expect("each trade has its market's price", trades["price_eur_kwh"].to_numpy()[own], mean)


def check_aggregators(checks: Checks, part: AuditedDays, summary: Mapping[str, Any], homes: pd.DataFrame) -> None:
    street, own = part.street, positions(part, summary)
    for place, (name, customers) in enumerate(summary["aggregators"].items()):
        kw = part.homes["net_kw"][:, homes["group"].isin(customers["groups"]).to_numpy()].sum(axis=1)
        kw = kw + sum(street[f"{actor}_net_kw"] for actor in customers["actors"])
        if place == 0 and "share_charge_kw" not in part.homes:
            kw = kw + street["ces_charge_kw"] - street["ces_discharge_kw"]
        checks.expect("each aggregator's flow is that of its customers", own[name]["net_kw"], kw)
    for column in street.keys() & {"net_kw", "bid_kw", "day_ahead_kw"}:
        checks.expect("the aggregators' columns add up", street[column], sum(each[column] for each in own.values()))


def check_storage_fees(checks: Checks, part: AuditedDays, summary: Mapping[str, Any], homes: pd.DataFrame) -> None:
    """What a user's own operator charges is known only from its column, which the ledger is held against."""
    fees, paid = summary["storage_fees"], part.street["storage_fee_eur"]
    capacity_kwh, discharge_kw = summary["ces"]["capacity_kwh"], part.street["ces_discharge_kw"]
    if "share_discharge_kw" in part.homes:
        checks.expect("the homes' storage fees add up", paid, part.homes["storage_fee_eur"].sum(axis=1))
        paid, discharge_kw = part.homes["storage_fee_eur"], part.homes["share_discharge_kw"]
        is_fixed = "share_part" not in part.homes
        capacity_kwh = homes["share_capacity_kwh"].to_numpy() if is_fixed else capacity_kwh * part.homes["share_part"]
    if fees["operator"] == "standard":
        hourly_eur = fees["rent_eur_kwh_year"] * capacity_kwh / (365 * 24) + fees["fee_eur_kwh"] * discharge_kw
        checks.expect(
            "the battery's operator charges its rent and fee", paid, hourly_eur * summary["period"]["step_s"] / 3600
        )
