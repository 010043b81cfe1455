"""One home: its account, its memory and its bidder. The HEMS in `agent.py` decides for it."""

from typing import Any

from abm.agents.actor import Actor
from abm.agents.household.group import HouseholdGroup
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.market.publication import KnownTariff
from abm.mechanisms.bidders import BIDDERS, Bidder
from abm.simulation.records import Delivery


class Household(Actor):
    """Its numbers are one `column` of its group's arrays."""

    def __init__(self, group: HouseholdGroup, column: int) -> None:
        self._join(group.context, group.names[column])
        super().__init__(group.context.model)
        self._group, self._column = group, column
        self.bidder = self._make_bidder()
        """Prices its offers on any local market."""

    def _make_bidder(self) -> Bidder:
        if (spec := self._group.data.homes[self._column].bidder) is None:
            return Bidder(self)
        try:
            return BIDDERS.create(spec.kind, self, spec.options)
        except InputError as error:
            where = self._context.inputs.scenario.where("households", self._group.index, "bidder")
            raise InputError(f"{where}: {error}") from None

    @property
    def devices(self) -> dict[str, dict[str, float]]:
        """The present state of each of its devices, such as ``{"battery": {"energy_kwh": 3.2}}``."""
        states = self._context.street.states[self._group].devices
        return self._own_states(dict(zip(self._group.device, states, strict=True)))

    @property
    def _known_tariff(self) -> KnownTariff:
        return self._group.known_tariff

    def _own_states(self, states: dict[str, Any]) -> dict[str, dict[str, float]]:
        column = self._column
        return {name: {key: values[column].tolist() for key, values in own.items()} for name, own in states.items()}

    def _own_outcome(self, outcome: Outcome) -> Outcome:
        """Its part of the group's outcome."""
        column = self._column
        flows = {name: float(values[column]) for name, values in outcome.flows.items()}
        return Outcome(
            outcome.slot, float(outcome.net_kw[column]), float(outcome.money_eur[column]), flows, outcome.prices
        )

    def _observe(self, delivery: Delivery, money_eur: float) -> Outcome:
        return self._own_outcome(self._group.outcome())
