"""Checking that a mechanism fits the scenario, and that its answers fit the meters. `name` is the mechanism's."""

from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.market.ledger import MECHANISM_ITEMS
from abm.mechanisms.base import Mechanism
from abm.optimize.problem import Hinge
from abm.scenario.dso import DsoSpec
from abm.scenario.schema import Scenario


def check_mechanism(mechanism: Mechanism, spec: DsoSpec) -> None:
    if mechanism.item not in MECHANISM_ITEMS:
        hint = suggest(mechanism.item, MECHANISM_ITEMS)
        raise InputError(f"The DSO mechanism '{spec.mechanism}' has the unknown item '{mechanism.item}'. {hint}")


def check_network(spec: DsoSpec, scenario: Scenario) -> None:
    """For a mechanism that needs the network's limits."""
    where = scenario.where("dso", "by_node" if spec.by_node else "mechanism")
    if scenario.power_flow is None:
        raise InputError(f"{where}: needs a network. Add a `power_flow` section. `{{}}` gives a generated feeder.")


def checked_terms(terms: list[list[Hinge]], planners: int, name: str) -> list[list[Hinge]]:
    if len(terms) != planners or not all(isinstance(hinges, list) for hinges in terms):
        raise InputError(f"The mechanism '{name}' should give a list of hinges for each planner.")
    return terms


def checked_payments(eur: Any, meters: int, name: str) -> Floats:
    if np.shape(eur) not in ((), (meters,)) or eur is None or not np.isfinite(eur).all():
        raise InputError(
            f"The DSO mechanism '{name}' must pay one finite amount for each of the {meters} "
            "meters in `feeder.meters_kw`, or one for all. Mend its `pay`."
        )
    return np.zeros(meters) + eur


def checked_entries(entries: dict[str, Floats | float], meters: int, name: str) -> dict[str, Floats | float]:
    for column, values in entries.items():
        if np.shape(values) not in ((), (meters,)):
            raise InputError(
                f"The DSO mechanism '{name}' gave the entry '{column}' in the shape "
                f"{np.shape(values)}. Give one number, or one for each of the {meters} meters."
            )
    return entries
