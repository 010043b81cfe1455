"""The decisions of the community battery's operator, and what it is shown for each."""

from typing import NamedTuple

from abm.core.arrays import Floats
from abm.core.mind import Mind
from abm.core.registry import Registry
from abm.scenario.ces import Ces
from abm.timeseries.clock import YEAR_H


class Claims(NamedTuple):
    """What an operator knows when it divides the community battery among the homes."""

    slot: int
    """The first slot in which the division holds."""
    homes: list[str]
    """The homes' names, in the order of the arrays."""
    export_kwh: Floats
    """Each home's daily export without a battery or flexible load, with the shape (days, homes)."""
    import_kwh: Floats
    """Each home's daily import, likewise."""
    by_rule: Floats
    """The fraction that each home would get by the scenario's rule."""


class Request(NamedTuple):
    """A request to run the undivided community battery in one slot."""

    slot: int
    """The slot's number, counted from the period's start."""
    kw: float
    """The power that it asks for, positive for charging."""
    homes_kw: float
    """The flow of all else behind the transformer."""
    energy_kwh: float
    """What the battery holds at the slot's start."""


class Use(NamedTuple):
    """How the community battery was used in a delivered slot. Each array has a value for each of the `users`."""

    slot: int
    """The slot's number, counted from the period's start."""
    hours: float
    """The slot's length."""
    users: list[str]
    """The names of the homes that have shares, or else that of the aggregator."""
    capacity_kwh: Floats
    """The capacity that each user has."""
    charged_kwh: Floats
    """The energy that each user put in."""
    discharged_kwh: Floats
    """The energy that each user took out."""


class Operator(Mind):
    """Divides the community battery, grants its use and charges for it.

    This base class divides by the scenario's rule, runs the battery as asked, and charges the scenario's rent and fee.
    A subclass overrides what it would do otherwise.
    """

    def __init__(self, ces: Ces) -> None:
        self.ces = ces

    ces: Ces
    """The scenario's section `ces`. It is set before the constructor runs."""
    fee_eur_kwh: float
    """What plans expect a kWh discharged to cost. It is the scenario's fee, unless the constructor sets another."""

    def divide(self, claims: Claims) -> Floats:
        """Return a weight for each home, to which its share is proportional. All divisions are made before the run."""
        return claims.by_rule

    def run(self, request: Request) -> float:
        """Return the kW that it grants the aggregator, positive for charging. The battery gets as near as it can."""
        return request.kw

    def charge(self, use: Use) -> Floats:
        """Return what each user pays for the slot, in EUR."""
        rent_eur = self.ces.rent_eur_kwh_year * use.capacity_kwh * use.hours / YEAR_H
        return rent_eur + self.fee_eur_kwh * use.discharged_kwh


OPERATORS: Registry[Operator] = Registry("operator")
OPERATORS.register("standard")(Operator)
