"""The scenario under each mechanism, and under the central plan."""

from typing import Any

from abm.core.errors import InputError
from abm.mechanisms.base import MECHANISMS
from abm.scenario.loading import load_scenario
from abm.scenario.market import AggregatorSpec
from abm.scenario.schema import Scenario
from abm.studies.congestion_mechanisms.parameters import BASELINE, CENTRAL, FORESIGHT, UNTAXED, Parameters

PRICING_RULES = ("uniform", "pay_as_bid")
_WITHOUT_LEVIES = {"energy_tax": None, "network_fee": None, "capacity": None, "vat": 0.0}


def with_market(scenario: Scenario) -> Scenario:
    """A market at the supplier's price, which is known ahead and has no gate closure. It changes no home's plan."""
    if scenario.is_drawn(("tariff", "buy")):
        raise InputError(
            f"{scenario.where('tariff', 'buy')}: is drawn, so it cannot stand in for the market price that this study "
            "needs. Add a `market` section with a `price`."
        )
    market = {"price": scenario.tariff.buy, "gate_closure": "0h"}
    return load_scenario(scenario, {"market": market, "forecast.price": "perfect"})


def co2_price_eur_kg(scenario: Scenario, parameters: Parameters) -> float:
    """The price of CO2 in the social cost, and so in the central plan."""
    if scenario.aggregators:
        raise InputError(f"{scenario.where('aggregators')}: the study's central plan needs one `aggregator`. Use that.")
    if parameters.co2_eur_kg is not None:
        if parameters.co2_eur_kg and (scenario.market is None or scenario.market.co2 is None):
            raise InputError("--param co2_eur_kg: needs emission factors. Add `market.co2`, or leave it out.")
        return parameters.co2_eur_kg
    aggregator = scenario.aggregator or AggregatorSpec()
    if not aggregator.cost_weight:
        raise InputError(
            f"{scenario.where('aggregator', 'cost_weight')}: is zero, so it puts no price on CO2. "
            "Give one, such as --param co2_eur_kg=0.1."
        )
    return aggregator.co2_weight / aggregator.cost_weight


def variants(scenario: Scenario, parameters: Parameters, co2_eur_kg: float) -> dict[str, Scenario]:
    """The baseline, the mechanisms, then the central plan as it is, on perfect forecasts and without levies."""
    assert scenario.dso is not None
    dso = scenario.dso

    def under(mechanism: str, changes: dict[str, Any]) -> Scenario:
        options = parameters.options.get(mechanism, dso.options if mechanism == dso.mechanism else {})
        MECHANISMS.create(mechanism, dso, options)  # A wrong name or option shows before anything runs.
        rules = {"dso.mechanism": mechanism, "dso.options": options, "aggregator.coordination": "local"}
        return load_scenario(scenario, rules | changes)

    found = {BASELINE: under("none", {"dso.backstop": False})}
    for name in parameters.mechanisms:
        if name == "flex_market":
            found |= {f"{name}_{rule}": under(name, {"dso.flex_market.pricing": rule}) for rule in PRICING_RULES}
        else:
            found[name] = under(name, {})
    aim = {"aggregator.coordination": "central", "aggregator.cost_weight": 1.0, "aggregator.co2_weight": co2_eur_kg}
    found[CENTRAL] = under("limit", aim)
    if any(forecast.method != "perfect" for _, forecast in scenario.forecast):
        found[FORESIGHT] = under("limit", aim | {"forecast": "perfect"})
    if untaxed := _without_levies(scenario):
        found[UNTAXED] = under("limit", aim | untaxed)
    return found


def _without_levies(scenario: Scenario) -> dict[str, Any]:
    """Overrides that remove the taxes and fees which a plan can avoid, although society saves nothing by that."""
    tariffs = {"tariff": scenario.tariff} | {
        f"households.{place}.tariff": group.tariff for place, group in enumerate(scenario.households) if group.tariff
    }
    return {
        f"{where}.{key}": nothing
        for where, tariff in tariffs.items()
        for key, nothing in _WITHOUT_LEVIES.items()
        if getattr(tariff, key)
    }
