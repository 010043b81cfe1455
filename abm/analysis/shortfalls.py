"""The totals and counts that say a run fell short of a wish or fell back, with their words."""

from typing import Any

WORDS = {
    "unserved_kwh": "{:,.1f} kWh of flexible demand went unserved, such as charge that cars lacked when they left.",
    "discomfort_kh": "Homes were outside their comfort band for {:,.1f} kelvin-hours in all.",
    "over_connection_kwh": "{:,.1f} kWh flowed beyond homes' connection or peak limits, since load is never shed.",
    "over_limit_kwh": "{:,.1f} kWh flowed beyond the DSO's limit.",
    "end_targets_missed": "{:,} of the plans could not leave a battery or another store as full as intended.",
    "envelopes_exceeded": "{:,} of the plans went beyond the DSO's envelope, to meet a departure or a time window.",
    "prices_unconverged": "{:,} of the searches for a network price ended with an overload still in the plans.",
    "plans_held": "{:,} of the plans may not be their homes' best at the network price, as those would overload.",
    "auctions_short": "In {:,} of the auctions, the flexibility market offered less relief than the DSO needed.",
    "voltage_violation_slots": "In {:,} slots a voltage was outside its band.",
    "cable_overload_slots": "In {:,} slots a cable was overloaded.",
    "transformer_overload_slots": "In {:,} slots a transformer of the network was over its limit.",
    "unsolved_flow_slots": "In {:,} slots the network could not carry the load, so the power flow has no solution.",
    "plans_failed": "For {:,} of the plans the solver found nothing in time, so devices ran only when they had to.",
    "solves_at_time_limit": "{:,} solves reached time_limit_s, so those plans may not be the best.",
    "failed_fits": "{:,} SARIMA fits failed, and fell back.",
    "naive_forecasts": "The naive forecast stood in {:,} times.",
    "filled_slots": "{:,} slots of input were gaps, filled by the scenario's rule.",
}
NEGLIGIBLE = 1e-6


def shortfalls(summary: dict[str, Any]) -> dict[str, float]:
    """Those that occurred."""
    figures = summary["totals"] | summary["counts"]
    return {key: figures[key] for key in WORDS if figures.get(key, 0) > NEGLIGIBLE}


def cautions(summary: dict[str, Any]) -> list[str]:
    return [WORDS[key].format(figure) for key, figure in shortfalls(summary).items()]
