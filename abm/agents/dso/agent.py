"""The distribution system operator (DSO), which keeps the network from being overloaded.

It *knows* its limits, and the flows that are expected and metered. It *decides* through its `mechanism`: before homes
plan, after they have planned, at each gate closure, and in delivery. The mechanism *learns* from each slot's outcome.
This class puts the mechanism's questions to the other actors.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mesa
import numpy as np

from abm.agents.actor import Actor
from abm.agents.aggregator.agent import Aggregator
from abm.agents.context import RunContext
from abm.agents.dso.announcing import announce
from abm.agents.dso.guards import check_mechanism, check_network, checked_entries, checked_payments, checked_terms
from abm.agents.dso.negotiation import open_negotiation
from abm.agents.dso.relief import SlotRelief
from abm.agents.household.group import HouseholdGroup
from abm.agents.own_actors import Meter
from abm.agents.states import Delivery, PlanningRound, SlotStates
from abm.core.arrays import Floats
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.grid.sensitivities import Sensitivities
from abm.market.ledger import DSO
from abm.mechanisms.base import FORMAT_1, MECHANISMS, DsoSpec, Mechanism
from abm.mechanisms.network_guard import NetworkGuard
from abm.optimize.problem import Hinge


class Dso(Actor):
    """Guards the transformer, or the whole network, by its `mechanism`."""

    def __init__(
        self,
        model: mesa.Model,
        context: RunContext,
        spec: DsoSpec,
        groups: Sequence[HouseholdGroup],
        meters: Sequence[Meter],
    ) -> None:
        super().__init__(model)
        self._join(context, DSO)
        self.groups, self.meters = groups, meters
        self.aggregators: Sequence[Aggregator] = ()
        self.spec, scenario = spec, context.inputs.scenario
        known = FORMAT_1 if scenario.format == 1 and spec.mechanism in FORMAT_1 else MECHANISMS
        self.mechanism = mechanism = known.create(spec.mechanism, spec, spec.options, self._awaken)
        self.pays = type(mechanism).pay is not Mechanism.pay
        self.coordinates = mechanism._overrides("negotiate", Mechanism)
        self.trades = mechanism._overrides("buy_relief", Mechanism)
        """Whether it acts when homes plan, and at each gate closure."""
        check_mechanism(mechanism, spec, scenario, changes_plans=self.coordinates or self.trades)
        for group in groups if mechanism.asks_first else ():
            group.is_coordinated = group.plans
        context.counts.update(dict.fromkeys(mechanism.counted, 0))
        mechanism.check_devices([device for group in groups for device in group.devices], scenario.where)
        self._lines: Sensitivities | None = None
        """The network's limits, if it works by node."""
        self._guard: NetworkGuard | None = None

    def see_network(self, has_battery: bool) -> None:
        """Show the mechanism the network's limits, if it wants them. With `has_battery`, the CES has a meter too."""
        inputs, spec = self.context.inputs, self.spec
        self._meter_count = sum(len(group.names) for group in self.groups) + len(self.meters) + has_battery
        if not self.mechanism._sees_network:
            return
        check_network(spec, inputs.scenario)
        lines = Sensitivities(inputs.power_flow(), spec.limit_kw, self._meter_count)
        self.mechanism.see_network(lines)
        if spec.by_node:
            self._lines, self._guard = lines, NetworkGuard(lines, spec.envelopes.sharing)

    def _awaken(self, mechanism: Mechanism) -> None:
        remembers = any(mechanism._overrides(name, Mechanism) for name in ("learn", "negotiate", "buy_relief"))
        self.context.minds.add(mechanism, "the DSO's mechanism", strict=remembers)

    @property
    def _battery_trader(self) -> Aggregator | None:
        return next((aggregator for aggregator in self.aggregators if aggregator.ces), None)

    def coordinate(self, planning: PlanningRound) -> None:
        """Once homes have planned: let the mechanism negotiate other plans."""
        if self.coordinates:
            parties = self.groups, self.meters, self._battery_trader
            self.mechanism.negotiate(open_negotiation(planning, *parties, self.spec.limit_kw, self._lines))

    def trade(self, now: int, feeder: Feeder, states: SlotStates) -> bool:
        """At gate closure: buy relief for the expected `feeder`. True if any plan has changed."""
        relief = SlotRelief(now, feeder, states, self.groups, self._battery_trader)
        self.mechanism.buy_relief(relief)
        return relief.has_changed_plans

    def terms(self, now: int, first: int, due: HouseholdGroup) -> list[Hinge]:
        """What the homes of the group `due` are to plan against, from slot `first` on."""
        heeding = [group for group in self.groups if group is due or (group.plans and group.strategy.heeds_terms)]
        slots = now, first, due.timetable.stop(first)
        terms = self.mechanism.terms(partial(announce, *slots, heeding, self.groups, self.meters, self._meter_count))
        return checked_terms(terms, len(heeding), self.spec.mechanism)[heeding.index(due)] if terms else []

    def enforce(self, feeder: Feeder) -> None:
        """In delivery: let the mechanism hold devices back. With `backstop`, then remove any overload that is left."""
        if self.spec.acts:
            feeder.note_wishes()
            self.mechanism.enforce(feeder)
            if self.spec.backstop and self._guard:
                self._guard.hold_back(feeder)
            elif self.spec.backstop:
                feeder.keep_within(self.spec.limit_kw)

    def record(self, feeder: Feeder) -> dict[str, Floats | float]:
        """A delivered slot's entries for the tables: each an array over the feeder's meters, or one number."""
        if not self.spec.acts:
            return {}
        held_back_kw, name = feeder.held_back_kw, self.spec.mechanism
        entries: dict[str, Floats | float] = {"held_back_kw": held_back_kw}
        if self.pays:
            entries["dso_payment_eur"] = checked_payments(self.mechanism.pay(feeder), len(held_back_kw), name)
        return entries | checked_entries(self.mechanism.table_entries(feeder), len(held_back_kw), name)

    def _earned_eur(self, delivery: Delivery) -> float:
        return -float(np.sum(delivery.dso.get("dso_payment_eur", 0.0)))

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        feeder = delivery.feeder
        flows = {"meters_kw": feeder.meters_kw, "held_back_kw": feeder.held_back_kw}
        return Outcome(feeder.slot, feeder.net_kw, money_eur, flows, delivery.network_prices)

    def state(self) -> dict[str, Any]:
        """The mechanism's `memory` is kept with all others."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        if state:
            self.mechanism._resume(state)
