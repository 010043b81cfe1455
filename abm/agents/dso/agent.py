"""The distribution system operator (DSO), which keeps the network from being overloaded.

It *knows* its limits, and the flows that are expected and metered. It *decides* through its `mechanism`: before homes
plan, after they have planned, at each last gate, and in delivery. The mechanism *learns* from each slot's outcome. This
class puts the mechanism's questions to the other actors.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from abm.agents.actor import Actor, OnTheClock
from abm.agents.dso import records
from abm.agents.dso.announcing import announce
from abm.agents.dso.guards import check_mechanism, check_network, checked_entries, checked_payments, checked_terms
from abm.agents.dso.relief import SlotRelief
from abm.agents.household.group import HouseholdGroup
from abm.agents.negotiation import Connections
from abm.agents.rounds import Rounds, RoundStage
from abm.core.arrays import Floats
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.grid.sensitivities import Sensitivities
from abm.market.ledger import DSO, MECHANISM_ITEMS, Payment
from abm.mechanisms.base import MECHANISMS, DsoSpec, Mechanism
from abm.mechanisms.network_guard import NetworkGuard
from abm.optimize.problem import Hinge
from abm.simulation.clock import Phase, Process
from abm.simulation.records import Day, Delivery, States


class Dso(Actor, OnTheClock):
    """Guards the transformer, or the whole network, by its `mechanism`."""

    key = "dso"

    def __init__(self, spec: DsoSpec, connections: Connections, rounds: Rounds) -> None:
        context = connections.context
        self._join(context, DSO)
        super().__init__(context.model)
        self.spec, self._connections, self._rounds = spec, connections, rounds
        scenario = context.inputs.scenario
        self.mechanism = mechanism = MECHANISMS.create(
            spec.mechanism, spec, spec.options, self._appoint, scenario._edition
        )
        self._pays = mechanism._overrides("pay", Mechanism)
        check_mechanism(mechanism, spec)
        context.counts.update(dict.fromkeys(mechanism.counted, 0))
        mechanism.check_devices([device for group in connections.groups for device in group.devices], scenario.where)
        for group in connections.groups:
            group.awaits_negotiation = mechanism.asks_first and group.plans
        connections.limit_kw = spec.limit_kw
        self._guard: NetworkGuard | None = None
        if mechanism._sees_network:
            scenario._edition[check_network](spec, scenario)
            lines = Sensitivities(context.inputs.power_flow(), spec.limit_kw, connections.meter_count)
            mechanism.see_network(lines)
            if spec.by_node:
                connections.lines, self._guard = lines, NetworkGuard(lines, spec.envelopes.sharing)

    def live(self) -> Process:
        context, mechanism = self._context, self.mechanism
        negotiates, buys_relief, learns = (
            mechanism._overrides(method, Mechanism) for method in ("negotiate", "buy_relief", "learn")
        )
        for now in context.clock.slots:
            for first in self._rounds.at(now) if negotiates else ():  # Homes have planned against its `terms`.
                planning = yield from self._rounds.attend(now, first, RoundStage.NEGOTIATE, self.turn)
                negotiation = self._connections.negotiation(planning, binds_battery=True)  # Forecast.
                mechanism.negotiate(negotiation)  # Solve, and agree on prices or contracts.
            if buys_relief and (product := context.products.closing(now)):
                yield self._until(now, Phase.RELIEVE)
                context.street.expect(now, product, step_in=partial(self._buy_relief, now))
            if now >= 0:
                delivery = yield from self._delivered(now)  # Deliver: see `enforce`.
                if self.spec.acts:
                    self._settle(delivery)
                if learns:
                    yield from self._learn(now, mechanism, lambda: self.outcome)

    def terms(self, planner: HouseholdGroup, now: int, first: int, stop: int, jointly: bool) -> list[Hinge]:
        if jointly and self.mechanism.divides_limit:
            return []
        street = self._connections
        heeding = [group for group in street.groups if group is planner or (group.plans and group.strategy.heeds_terms)]
        terms = self.mechanism.terms(partial(announce, now, first, stop, heeding, street.everyone, street.meter_count))
        return checked_terms(terms, len(heeding), self.spec.mechanism)[heeding.index(planner)] if terms else []

    def _buy_relief(self, now: int, feeder: Feeder, states: States) -> bool:
        """True if any plan has changed."""
        relief = SlotRelief(now, feeder, states, self._connections.groups, self._connections.battery)
        self.mechanism.buy_relief(relief)
        return relief.has_changed_plans

    def enforce(self, feeder: Feeder) -> None:
        """Let the mechanism hold devices back. With `backstop`, then remove any overload that is left."""
        if self.spec.acts:
            feeder.note_wishes()
            self.mechanism.enforce(feeder)
            if self.spec.backstop and self._guard:
                self._guard.hold_back(feeder)
            elif self.spec.backstop:
                feeder.keep_within(self.spec.limit_kw)

    def _settle(self, delivery: Delivery) -> None:
        feeder, name, meters = delivery.feeder, self.spec.mechanism, self._connections.meter_count
        delivery.entries["held_back_kw"] = feeder.held_back_kw
        if self._pays:
            delivery.entries["dso_payment_eur"] = checked_payments(self.mechanism.pay(feeder), meters, name)
        entries = checked_entries(self.mechanism.table_entries(feeder), meters, name)
        delivery.entries |= entries
        delivery.prices |= {n: float(x) for n, x in entries.items() if n.endswith("_eur_kwh") and np.ndim(x) == 0}

    def _appoint(self, mechanism: Mechanism) -> None:
        remembers = any(mechanism._overrides(name, Mechanism) for name in ("learn", "negotiate", "buy_relief"))
        self._context.minds.add(mechanism, "the DSO's mechanism", strict=remembers)

    # Results

    def _observe(self, delivery: Delivery, money_eur: float) -> Outcome:
        feeder = delivery.feeder
        flows = {"meters_kw": feeder.meters_kw, "held_back_kw": feeder.held_back_kw}
        return Outcome(feeder.slot, feeder.net_kw, money_eur, flows, dict(delivery.prices))

    def payments(self, day: Day) -> Iterator[Payment]:
        """The community battery's part goes to whoever bears the cost of running it."""
        if self._pays:
            yield Payment(
                DSO, self._connections.accounts, self.mechanism.item, day.entry("dso_payment_eur").sum(axis=0)
            )

    def columns(self, day: Day) -> None:
        if self.spec.acts:
            day.community["held_back_kw"] = day.entry("held_back_kw").sum(axis=1)

    def sums(self, day: Day) -> dict[str, float]:
        return records.sums(self.spec, day, self.grid.step_h)

    def home_sums(self, day: Day) -> dict[str, Floats]:
        return records.home_sums(day, self.grid.step_h)

    def totals(self) -> dict[str, float]:
        ledger = self._context.ledger
        return {"dso_profit_eur": ledger.balance(DSO), "dso_payments_eur": ledger.paid(DSO, MECHANISM_ITEMS)}

    def home_facts(self) -> dict[str, Any]:
        facts = [self.mechanism.home_facts(group.devices, len(group.names)) for group in self._connections.groups]
        return {name: np.concatenate([own[name] for own in facts]) for name in facts[0]}

    def describe(self) -> dict[str, Any]:
        facts = {name: getattr(self.spec, name) for name in ("transformer_kw", "limit_kw", "mechanism", "backstop")}
        facts |= {"item": self.mechanism.item} if self._pays else {}
        battery = self._connections.battery
        return {"dso": facts | self.mechanism.summary_facts(battery.storage.battery if battery else None)}

    def restore(self, state: dict[str, Any]) -> None:
        self.mechanism._resume(state)
