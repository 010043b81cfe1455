"""A run's summary in words, for the terminal and the report alike."""

from typing import Any

import pandas as pd

HEADLINES = {
    "household_bills_eur": ("Household bills", "EUR"),
    "aggregator_profit_eur": ("Aggregator's profit", "EUR"),
    "market_cost_eur": ("Market cost, with imbalance", "EUR"),
    "taxes_eur": ("Taxes, with VAT", "EUR"),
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
}
_UNLESS_ZERO = ("dso_profit_eur", "flexibility_kwh")
_CAUTIONS = {
    "unserved_kwh": "{:,.1f} kWh of flexible demand went unserved, such as charge that cars lacked when they left.",
    "discomfort_kh": "Homes were outside their comfort band for {:,.1f} kelvin-hours in all.",
    "over_connection_kwh": "{:,.1f} kWh flowed beyond homes' connection or peak limits, since load is never shed.",
    "over_limit_kwh": "{:,.1f} kWh flowed beyond the DSO's limit.",
    "end_targets_missed": "{:,} plans missed their end-of-horizon target.",
    "envelopes_exceeded": "{:,} plans went beyond the DSO's envelope, to keep a departure or an appliance's window.",
    "prices_unconverged": "{:,} searches for a network price ended with an overload still in the plans.",
    "plans_held": "{:,} plans were kept from an earlier round of the price search, as the best ones would overload.",
    "auctions_short": "In {:,} slots the flexibility market offered less relief than the DSO needed.",
    "voltage_violation_slots": "In {:,} slots a voltage was outside its band.",
    "cable_overload_slots": "In {:,} slots a cable was overloaded.",
    "unsolved_flow_slots": "In {:,} slots the network could not carry the load, so the power flow has no solution.",
    "plans_failed": "For {:,} plans the solver found nothing in time, so devices ran only when they had to.",
    "solves_at_time_limit": "{:,} solves reached time_limit_s, so those plans may not be the best.",
    "failed_fits": "{:,} SARIMA fits failed, and fell back.",
    "naive_forecasts": "The naive forecast stood in {:,} times.",
    "filled_slots": "{:,} slots of input were gaps, filled by the scenario's rule.",
}


def headlines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    totals = {key: value for key, value in summary["totals"].items() if value or key not in _UNLESS_ZERO}
    return [(name, f"{_figure(totals[key], unit)} {unit}") for key, (name, unit) in HEADLINES.items() if key in totals]


def _figure(value: float, unit: str) -> str:
    digits = 0 if unit == "slots" or abs(value) >= 1000 else 2 if unit == "EUR" else 1
    return f"{round(value, digits) + 0:,.{digits}f}"


def cautions(summary: dict[str, Any]) -> list[str]:
    """Each shortfall and each fallback that occurred."""
    figures = summary["totals"] | summary["counts"]
    return [text.format(figures[key]) for key, text in _CAUTIONS.items() if figures.get(key, 0) > 1e-6]


def setting(summary: dict[str, Any]) -> str:
    period, homes = summary["period"], summary["households"]
    ends = (pd.Timestamp(period[end]).tz_convert(period["timezone"]) for end in ("start", "end"))
    start, end = (f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00") for moment in ends)
    step = f"{period['step_s'] / 60:g} min"
    return f"{homes:,} household{'s' * (homes > 1)}, {start} to {end} ({period['timezone']}), in steps of {step}"


def forecast_errors(summary: dict[str, Any]) -> pd.DataFrame:
    """Each forecast's mean absolute error beside the naive one's."""
    rows = [
        (name, facts["method"], facts["unit"], facts["mae"], facts["naive_mae"])
        for name, facts in summary["forecasts"].items()
        if "mae" in facts
    ]
    return pd.DataFrame(rows, columns=["forecast", "method", "unit", "mean error", "naive error"])
