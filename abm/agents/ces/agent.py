"""The operator of the community energy storage (CES).

It *knows* its battery and who uses it. It *decides* through its `policy` how the battery is divided and run, and what
that costs. The policy *learns* from each slot's outcome.

The battery is used in one of three ways. Homes run their `shares` of it as batteries of their own. An aggregator has it
run for its trades. Or, without a market, the operator runs it for the street and keeps what that saves the retailer.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm.agents.actor import Actor, OnTheClock
from abm.agents.answers import finite
from abm.agents.ces.operator import OPERATORS, Claims, Operator, Request, Use
from abm.agents.ces.planner import BatteryPlanner, TariffPrices
from abm.agents.ces.shares import hand_out, shares_in
from abm.agents.ces.storage import CommunityStorage
from abm.agents.context import RunContext
from abm.agents.customers import Customer
from abm.agents.household.records import BATTERY_FACTS
from abm.assets.battery import CommunityBattery
from abm.assets.device import Site
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.ledger import CES_OPERATOR, RETAILER, Payment, worth
from abm.mechanisms.base import Mechanism
from abm.scenario.ces import Ces
from abm.simulation.clock import Process
from abm.simulation.records import Day, Delivery, States

_HORIZON = "24h"


class CesOperator(Actor, OnTheClock):
    key = "ces"

    def __init__(self, context: RunContext, spec: Ces) -> None:
        self._join(context, CES_OPERATOR)
        super().__init__(context.model)
        inputs, scenario, self.spec = context.inputs, context.inputs.scenario, spec
        self.policy = policy = OPERATORS.create(spec.operator, spec, spec.options, self._appoint)
        self._users = inputs.names if spec.shares else list(scenario._aggregators)[:1]
        self._charges = bool(spec.rent_eur_kwh_year or policy.fee_eur_kwh or policy._overrides("charge", Operator))
        if self._charges and not self._users:
            self._charges, policy.fee_eur_kwh = False, 0.0
            context.say("The community battery's rent and fee have no effect, since it has no user who would pay them.")
        # To a plan, the fee is one more cost of discharging.
        battery = spec.battery.model_copy(update={"wear_eur_kwh": spec.battery.wear_eur_kwh + policy.fee_eur_kwh})
        self._parts, self._shares = hand_out(inputs, battery, spec.shares, self._divide)
        """Each home's part of the battery when the period starts, and its share as a battery. None if undivided."""
        site = Site(inputs.grid, ["ces"], np.full(1, np.inf), np.ones(1, bool), scenario.format)
        self._battery = scenario._edition[CommunityBattery](site, [battery])
        grant = self._grant if policy._overrides("run", Operator) else None
        self._storage = None if spec.shares else CommunityStorage(context, self._battery, grant)
        self._planner: BatteryPlanner | None = None

    def _serve(self, everyone: Sequence[Customer], mechanism: Mechanism | None) -> BatteryPlanner:
        """Run the undivided battery for the street, since no aggregator does."""
        assert self._storage is not None
        prices = TariffPrices(self._context.tariff)
        self._planner = BatteryPlanner(self.name, self._storage, prices, everyone, mechanism, _HORIZON)
        return self._planner

    def live(self) -> Process:
        learns = self.policy._overrides("learn", Operator)
        for now in self._context.clock.slots if self._charges or learns else ():
            if now >= 0:
                delivery = yield from self._delivered(now)  # Forecast, solve and deliver: see `balance`.
                if self._charges:
                    delivery.kept[self] = self._charge(delivery)  # Settle.
                if learns:
                    yield from self._learn(now, self.policy, lambda: self.outcome)

    def balance(self, feeder: Feeder, states: States, known_at: int | None, has_bid: bool) -> None:
        """Without an aggregator it has no bid to keep. So it plans anew in each slot, once it sees the homes' flow."""
        if (planner := self._planner) is None:
            return
        slot, charge = feeder.slot, states[planner.storage]
        now = slot if known_at is None else known_at
        task = planner.task(now, slot, planner.homes_ahead_kw(now, slot, [feeder.homes_kw]), charge)
        kw = (planner.plan(task) if known_at is None else planner.try_out(task))[0]
        if side := int(planner.promised[slot]):
            kw = side * min(side * kw, side * planner.storage.planned_kw[slot])
        planner.storage.run(feeder, charge, planner.as_agreed(feeder, kw))

    def move_on(self, feeder: Feeder, states: States, known_at: int | None) -> States:
        return {self._storage: feeder.ces.next_states()[0]} if feeder.ces else {}

    # Asking its policy

    def _appoint(self, policy: Operator) -> None:
        policy.ces, policy.fee_eur_kwh = self.spec, getattr(policy, "fee_eur_kwh", self.spec.fee_eur_kwh)
        self._context.minds.add(policy, f"the operator '{self.spec.operator}'")

    def _source(self, method: str) -> str:
        return f"`{method}` of the operator '{self.spec.operator}'"

    def _divide(self, claims: Claims) -> Floats:
        if not self.policy._overrides("divide", Operator):
            return claims.by_rule
        self._context.begin(0, "divide", claims.slot)
        weights = finite(self.policy.divide(claims), self._source("divide"), len(claims.homes))
        if (weights < 0).any() or not weights.any():
            raise InputError(f"{self._source('divide')} must return no weight below 0, and at least one above.")
        return weights / weights.sum()

    def _grant(self, request: Request) -> float:
        return float(finite(self.policy.run(request), self._source("run")))

    def _charge(self, delivery: Delivery) -> Floats:
        """What each user pays for a delivered slot."""
        (kw, _, parts), feeder = self._held(delivery), delivery.feeder
        kwh, capacity_kwh = kw * feeder.step_h, parts * self.spec.battery.capacity_kwh
        charged_kwh = np.maximum(kwh, 0.0)
        use = Use(feeder.slot, feeder.step_h, self._users, capacity_kwh, charged_kwh, charged_kwh - kwh)
        return np.array(finite(self.policy.charge(use), self._source("charge"), len(self._users)))

    def _held(self, delivery: Delivery) -> tuple[Floats, Floats, Floats]:
        """For each user: its power in a slot, its energy after it, and its part of the whole."""
        if dispatch := delivery.feeder.ces:
            return dispatch.net_kw, delivery.states[self._storage]["energy_kwh"], np.ones(1)
        return shares_in(delivery, self._parts)

    # Results

    def _observe(self, delivery: Delivery, money_eur: float) -> Outcome:
        kw, energy_kwh, _ = (float(each.sum()) for each in self._held(delivery))
        return Outcome(delivery.feeder.slot, kw, money_eur, {"energy_kwh": energy_kwh}, dict(delivery.prices))

    def _fees_eur(self, day: Day) -> Floats:
        return np.array([delivery.kept[self] for delivery in day.deliveries])

    def payments(self, day: Day) -> Iterator[Payment]:
        if self._charges:
            payer = self._context.ledger.households if self.spec.shares else self._users[0]
            yield Payment(payer, self.name, "storage_fee", self._fees_eur(day).sum(axis=0))
        if self._planner:  # It pays the retailer for what it adds to the street's import, and is paid for less.
            tariff, kwh = self._context.inputs.tariff, day.meters_kw * self.grid.step_h
            street_kwh = np.column_stack([kwh.sum(axis=1), kwh[:, :-1].sum(axis=1)])
            for item, price, side in (("energy", tariff.supply, 1), ("feed_in", tariff.sell, -1)):
                with_eur, without_eur = worth(price[day.slots, None], side * street_kwh)
                yield Payment(self.name, RETAILER, item, side * (with_eur - without_eur))

    def columns(self, day: Day) -> None:
        street, homes = day.community, day.homes
        if self._storage:
            kw = day.meters_kw[:, -1]
            energy_kwh = np.array([each.states[self._storage]["energy_kwh"][0] for each in day.deliveries])
        else:  # What one share gives another never enters the cells.
            names = ("charge_kw", "discharge_kw", "energy_kwh")
            charge_kw, discharge_kw, energy_kwh = (homes[f"share_{name}"].sum(axis=1) for name in names)
            kw, street["ces_exchange_kw"] = charge_kw - discharge_kw, np.minimum(charge_kw, discharge_kw)
        street |= {"ces_charge_kw": kw.clip(min=0), "ces_discharge_kw": (-kw).clip(min=0), "ces_energy_kwh": energy_kwh}
        if self._charges:
            street["storage_fee_eur"] = self._fees_eur(day).sum(axis=1)
            if self.spec.shares:
                homes["storage_fee_eur"] = self._fees_eur(day)

    def sums(self, day: Day) -> dict[str, Any]:
        names = ("ces_charge_kw", "ces_discharge_kw")
        return {f"{name}h": day.community[name].sum() * self.grid.step_h for name in names}

    def totals(self) -> dict[str, float]:
        return {"ces_operator_profit_eur": self._context.ledger.balance(self.name)}

    def describe(self) -> dict[str, Any]:
        rules = {"ces": {name: float(getattr(self._battery, name)[0]) for name in BATTERY_FACTS}}
        if self._charges:
            rules["storage_fees"] = self.spec.model_dump(include={"operator", "rent_eur_kwh_year", "fee_eur_kwh"})
        return rules

    def state(self) -> dict[str, Any]:
        if (storage := self._storage) is None:
            return {}
        own = {"charge": dict(self._context.street.states[storage]), "planned_kw": storage.planned_kw}
        return own | (self._planner.state() if self._planner else {})

    def restore(self, state: dict[str, Any]) -> None:
        if storage := self._storage:
            self._context.street.states[storage], storage.planned_kw = state["charge"], state["planned_kw"]
        if self._planner:
            self._planner.restore(state)
