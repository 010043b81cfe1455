"""The audit of the rules: that bids are ones the market admits, and that the DSO keeps to its mechanism."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.audit_checks import TOLERANCE, AuditedDays, Checks
from abm.core.arrays import Floats


def check_bids(checks: Checks, part: AuditedDays, market: Mapping[str, Any], step_s: int) -> None:
    street, local = part.street, part.local
    ahead_kw = street.get("day_ahead_kw", np.zeros(len(local)))
    if market["product_s"] > step_s:
        into_product_s = (local.hour * 3600 + local.minute * 60 + local.second) % market["product_s"]
        goes_on = (into_product_s >= step_s)[1:] & (local.day[1:] == local.day[:-1])
        for kw in (ahead_kw, street["bid_kw"]):
            checks.expect("each bid holds for its whole product", np.diff(kw)[goes_on])
    if least_kw := market["own_min_bid_kw"]:
        for kw in (abs(ahead_kw), abs(street["bid_kw"] - ahead_kw)):
            checks.at_most("no trade is below the minimum size", least_kw, kw[kw > TOLERANCE])
    if not market["allow_selling"]:
        checks.at_most("nothing is sold", 0.0, np.minimum(ahead_kw, street["bid_kw"]))
    if market["imbalance"] == "single":
        checks.expect("imbalance has one price", street["short_eur_kwh"], street["long_eur_kwh"])


def check_mechanism(
    checks: Checks, part: AuditedDays, dso: Mapping[str, Any], homes: pd.DataFrame, step_h: float
) -> None:
    """What a user's own mechanism pays is known only from its column, which the ledger is held against."""
    street, paid, rule = part.street, part.meters("dso_payment_eur"), "the DSO pays by its mechanism's rule"
    checks.expect("what is held back adds up", street["held_back_kw"], part.meters("held_back_kw").sum(axis=1))
    flows = np.column_stack([part.billed("net_kw"), street["ces_charge_kw"] - street["ces_discharge_kw"]])
    flows = flows[:, : paid.shape[1]]
    if dso["mechanism"] == "dynamic_price":
        price = _price(checks, part, "network_price_eur_kwh")
        checks.expect(rule, paid, -price * flows * step_h)
        checks.at_most("the DSO's price is within its cap", abs(price), dso["cap_eur_kwh"])
    elif dso["mechanism"] == "flex_market" and "flexibility_due_eur" in part.homes:
        _check_contracts(checks, part, dso, flows, step_h)
    elif dso["mechanism"] == "flex_market":
        price, cost = street["flexibility_price_eur_kwh"][:, None], part.meters("flexibility_cost_eur")
        at_the_price = price * part.meters("flexibility_kw") * step_h
        checks.expect(rule, paid, at_the_price if dso["pricing"] == "uniform" else cost)
        checks.at_most("the DSO's price is within its cap", abs(price), dso["cap_eur_kwh"])
        checks.at_most("no accepted offer is above the price", cost, at_the_price)
    elif dso["mechanism"] == "envelopes" and not dso["backstop"]:
        _check_envelopes(checks, part, dso["volt_watt"])
    elif dso["mechanism"] == "dimming":
        floors = np.r_[
            homes["dimming_floor_kw"],
            [np.inf] * len(part.others),
            dso["floor_kw"] if dso.get("ces_is_dimmable") else np.inf,
        ]
        floors = floors[: paid.shape[1]]
        checks.expect(rule, paid, np.isfinite(floors) * dso["rebate_eur_year"] * step_h / (365 * 24))
        if not dso["backstop"]:
            dimmed = part.meters("held_back_kw") > TOLERANCE
            checks.at_most("nobody is dimmed below the floor", np.where(dimmed, floors - flows, 0.0), 0.0)


def _price(checks: Checks, part: AuditedDays, name: str) -> Floats:
    """The DSO's price for all meters, or for each if it works by node."""
    if "node_price_eur_kwh" not in part.homes:
        return part.street[name][:, None]
    price = part.meters("node_price_eur_kwh")
    checks.expect("the community's price is the largest at any node", abs(part.street[name]), abs(price).max(axis=1))
    return price


def _check_envelopes(checks: Checks, part: AuditedDays, volt_watt: bool) -> None:
    """Volt-watt acts after the DSO, so what it curtails may add to a home's import."""
    most_in, most_out = part.meters("import_envelope_kw"), part.meters("export_envelope_kw")
    battery = part.street["ces_charge_kw"] - part.street["ces_discharge_kw"]
    flows = np.column_stack([part.billed("net_kw"), battery])[:, : most_in.shape[1]]
    checks.at_most("each meter is within its envelopes", -flows, most_out)
    flows[:, : part.homes["net_kw"].shape[1]] -= volt_watt * part.homes["curtailed_kw"]
    checks.at_most("each meter is within its envelopes", flows, most_in)


def _check_contracts(checks: Checks, part: AuditedDays, dso: Mapping[str, Any], flows: Floats, step_h: float) -> None:
    """The flexibility market: what was agreed, what the meters show of it, and what is paid for that."""
    names = ("side", "kw", "baseline_kw", "agreed_kw", "short_kw", "due_eur", "extra_eur")
    side, sold, baseline, agreed, short, due, extra = (part.meters(f"flexibility_{name}") for name in names)
    price = _price(checks, part, "flexibility_price_eur_kwh")
    checks.at_most("the DSO's price is within its cap", abs(price), dso["cap_eur_kwh"])
    checks.expect("what is due follows from the baseline", due, price * side * (baseline - agreed) * step_h + extra)
    checks.expect("delivery is checked at the meter", short, np.clip(side * (flows - agreed), 0.0, sold))
    missed = np.divide(short, sold, out=np.zeros_like(sold), where=sold > 0)
    forfeited = (1 + dso["penalty"]) * missed * np.maximum(due, 0.0)
    checks.expect("the DSO pays by its mechanism's rule", part.meters("dso_payment_eur"), due - forfeited)
