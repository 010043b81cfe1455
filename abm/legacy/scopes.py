"""The keys that have no effect in format 1."""

from abm.analysis.scopes import Need, Scopes, scopes
from abm.legacy import FORMAT_1

_EARLIER = ("dynamic_price.step_eur_kwh", "dynamic_price.growth", "dimming.simultaneity")
_LATER = (
    "dynamic_price.gap",
    *(f"dimming.{key}" for key in ("simultaneity_table", "heat_pump_above_kw", "heat_pump_part")),
    *(f"flex_market.{key}" for key in ("penalty", "max_rounds", "gap")),
)


@FORMAT_1.replaces(scopes)
def scopes_of_format_1() -> Scopes:
    later = Need(lambda scope: scope.uses(), "the scenario is in format 1")
    return scopes() | {f"dso.{key}": [] for key in _EARLIER} | {f"dso.{key}": [later] for key in _LATER}
