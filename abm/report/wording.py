"""A run's summary in words, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from abm.report import names

HEADLINES = {
    "household_bills_eur": ("Household bills", "EUR"),
    "aggregator_profit_eur": ("Aggregator's profit", "EUR"),
    "ces_operator_profit_eur": ("Battery operator's income", "EUR"),
    "market_cost_eur": ("Market cost, with imbalance", "EUR"),
    "taxes_eur": ("Taxes, with VAT", "EUR"),
    "shared_kwh": ("Shared in the community", "kWh"),
    "community_profit_eur": ("Kept by the community", "EUR"),
    "dso_profit_eur": ("DSO's fees less its payments", "EUR"),
    "imbalance_kwh": ("Imbalance", "kWh"),
    "import_kwh": ("Import", "kWh"),
    "export_kwh": ("Export", "kWh"),
    "peak_import_kw": ("Peak import", "kW"),
    "peak_export_kw": ("Peak export", "kW"),
    "incident_slots": ("Transformer incidents", "slots"),
    "flexibility_kwh": ("Flexibility bought", "kWh"),
    "co2_kg": ("CO2 of imports", "kg"),
    "curtailed_kwh": ("PV curtailed", "kWh"),
    "unserved_kwh": ("Unserved", "kWh"),
    "unserved_cost_eur": ("Cost of unserved, in no bill", "EUR"),
    "stock_change_kwh": ("Change in stored electricity", "kWh"),
    "heat_stock_change_kwh": ("Change in stored heat", "kWh"),
    "mean_indoor_offset_k": ("Mean warmth above thermostat", "K"),
    "min_voltage_pu": ("Lowest voltage", "pu"),
    "max_voltage_pu": ("Highest voltage", "pu"),
    "peak_voltage_unbalance": ("Highest voltage unbalance", "%"),
    "peak_cable_loading": ("Highest cable loading", "%"),
    "peak_transformer_loading": ("Highest transformer loading", "%"),
    "peak_hot_spot_c": ("Transformer's hottest spot", "°C"),
    "transformer_loss_of_life_h": ("Transformer's loss of life", "h"),
    "losses_kwh": ("Network losses", "kWh"),
    "losses_cost_eur": ("DSO's cost of losses", "EUR"),
}
OTHER_TOTALS = {
    "load_kwh": "Fixed load",
    "flexible_kwh": "Use by flexible devices",
    "pv_kwh": "PV output",
    "ces_charge_kwh": "Energy into the community battery",
    "ces_discharge_kwh": "Energy out of the community battery",
    "over_limit_kwh": "Flow beyond the transformer's limit",
    "over_connection_kwh": "Flow beyond homes' own limits",
    "held_back_kwh": "Energy held back",
    "flexibility_cost_eur": "Sellers' cost of relief",
    "dso_payments_eur": "DSO's net payments under its mechanism",
    "retailer_profit_eur": "Retailer's revenue",
    "imbalance_cost_eur": "Net payments for imbalance",
    "discomfort_kh": "Discomfort in kelvin-hours",
}
"""Totals whose key, split into words, would not say what they are."""
IN_A_SENTENCE = {
    "household_bills_eur": "household bills",
    "aggregator_profit_eur": "the profit of the aggregator",
    "ces_operator_profit_eur": "the battery operator's income",
    "market_cost_eur": "the net cost of trading on the market",
    "taxes_eur": "taxes",
    "shared_kwh": "the energy that neighbours share",
    "community_profit_eur": "the money that the community keeps",
    "dso_profit_eur": "the grid operator's net income",
    "imbalance_kwh": "imbalance",
    "import_kwh": "the energy taken from the grid",
    "export_kwh": "the energy fed into the grid",
    "peak_import_kw": "the highest power taken from the grid",
    "peak_export_kw": "the highest power fed into the grid",
    "incident_slots": "the number of time steps with a full or overloaded transformer",
    "flexibility_kwh": "the purchase of relief",
    "co2_kg": "CO2 emissions",
    "curtailed_kwh": "the solar output that is thrown away",
    "unserved_kwh": "unserved energy",
    "unserved_cost_eur": "the cost of unserved energy",
    "mean_indoor_offset_k": "the homes' warmth above their thermostats' setting",
    "transformer_loss_of_life_h": "the transformer's loss of life",
    "losses_kwh": "network losses",
    "losses_cost_eur": "the cost of network losses",
}
_UNLESS_ZERO = (
    "community_profit_eur",
    "ces_operator_profit_eur",
    "dso_profit_eur",
    "flexibility_kwh",
    "unserved_cost_eur",
)


def headlines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    totals = {key: value for key, value in summary["totals"].items() if value or key not in _UNLESS_ZERO}
    return [(name, f"{_figure(totals[key], unit)} {unit}") for key, (name, unit) in HEADLINES.items() if key in totals]


def _figure(value: float, unit: str) -> str:
    value *= 100 if unit == "%" else 1
    digits = 0 if unit == "slots" or abs(value) >= 1000 else {"EUR": 2, "K": 2, "h": 2, "pu": 3}.get(unit, 1)
    return f"{round(value, digits) + 0:,.{digits}f}"


def euros(amount: float) -> str:
    return f"{round(amount, 2) + 0:,.{0 if abs(amount) >= 1000 else 2}f} EUR"


def moves(noun: str, before: float, after: float, unit: str) -> str:
    """As in "lowers the bills by 57.74 EUR, from 93.43 to 35.69". All three numbers get the digits of the change."""
    size, digits = abs(after - before), 2 if unit == "EUR" else 1
    if size < 1e-9:
        return f"leaves {noun} at {_figure(before, unit)} {unit}".strip()
    if size < 1:
        digits = min(1 - math.floor(math.log10(size)), 6)
    elif size >= 100 or (not unit and float(before).is_integer() and float(after).is_integer()):
        digits = 0
    by, start, end = (f"{value:z,.{digits}f}" for value in (size, before, after))
    return f"{'raises' if after > before else 'lowers'} {noun} by {f'{by} {unit}'.strip()}, from {start} to {end}"


def synthetic_note(keys: Sequence[str], known: names.Names) -> list[str]:
    """One sentence, or none if no series is synthetic."""
    return [f"Synthetic data, which is generated and not measured: {known.series(keys)}."] * bool(keys)


def setting(summary: dict[str, Any]) -> str:
    period, homes = summary["period"], summary["households"]
    ends = (pd.Timestamp(period[end]).tz_convert(period["timezone"]) for end in ("start", "end"))
    start, end = (f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for moment in ends)
    step = f"{period['step_s'] / 60:g} min"
    return f"{homes:,} household{'s' * (homes > 1)}, {start} to {end} ({period['timezone']}), in steps of {step}"


def forecast_errors(summary: dict[str, Any]) -> pd.DataFrame:
    """Each forecast's mean absolute error beside the naive one's."""
    rows = [
        (names.forecast(name), facts["method"], facts["unit"], facts["mae"], facts["naive_mae"])
        for name, facts in summary["forecasts"].items()
        if "mae" in facts
    ]
    return pd.DataFrame(rows, columns=["forecast", "method", "unit", "mean error", "naive error"])
