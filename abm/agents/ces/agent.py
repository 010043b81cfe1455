"""The operator of the community energy storage.

It knows its battery and who uses it. Its `policy` decides how the battery is divided and run and what that costs, and
learns from the outcomes. This class asks the policy, and carries the answer out.
"""

from functools import cached_property
from typing import Any

import mesa
import numpy as np

from abm.agents.actor import Actor
from abm.agents.answers import finite
from abm.agents.ces.operator import OPERATORS, Claims, Operator, Request, Use
from abm.agents.ces.shares import redivide, share_factors
from abm.agents.context import RunContext
from abm.agents.states import Delivery, SlotStates
from abm.agents.task import PlanningTask
from abm.assets.battery import Battery, CommunityBattery
from abm.assets.compiled import total
from abm.assets.device import Now, Outlook, Site, State
from abm.assets.dispatch import Dispatch
from abm.assets.redivision import Share
from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.ledger import CES_OPERATOR
from abm.scenario.ces import Ces


class CesOperator(Actor):
    """Either runs the battery for the aggregator, or hands it out in `shares`, which the homes then run."""

    def __init__(self, model: mesa.Model, context: RunContext, spec: Ces) -> None:
        super().__init__(model)
        self._join(context, CES_OPERATOR)
        self.spec = spec
        self.policy = policy = OPERATORS.create(spec.operator, spec, spec.options, self._appoint)
        self.charges = bool(spec.rent_eur_kwh_year or policy.fee_eur_kwh or policy._overrides("charge", Operator))
        # To a plan, the fee is one more cost of discharging.
        battery = spec.battery.model_copy(update={"wear_eur_kwh": spec.battery.wear_eur_kwh + policy.fee_eur_kwh})
        self.factors: Floats | None = None
        """Each home's part of the battery when the period starts."""
        self.shares: list[Battery] | None = None
        if spec.shares and spec.shares.redivide:
            division = redivide(context.inputs, battery, spec.shares, self._divide)
            self.factors = division.parts[0]
            self.shares = [Share.of(division, home) for home in range(division.parts.shape[1])]
        elif spec.shares:
            self.factors = share_factors(context.inputs, battery, spec.shares, self._divide)
            self.shares = [battery.scaled(factor) for factor in self.factors]
        site = Site(context.inputs.grid, ["ces"], np.full(1, np.inf), np.ones(1, bool), context.inputs.scenario.format)
        self.battery = CommunityBattery(site, [battery])
        self._barred = [side for side, barred in self.battery.barred.items() if barred[0]]
        self._grants = policy._overrides("run", Operator)
        self.charge: State = self.battery.initial_state()
        self.planned_kw = np.zeros(context.inputs.grid.size)
        """The battery's power in each slot, as planned at that slot's gate closure."""

    def _appoint(self, policy: Operator) -> None:
        policy.ces, policy.fee_eur_kwh = self.spec, getattr(policy, "fee_eur_kwh", self.spec.fee_eur_kwh)
        self.context.minds.add(policy, f"the operator '{self.spec.operator}'")

    def _source(self, method: str) -> str:
        return f"`{method}` of the operator '{self.spec.operator}'"

    # What it decides

    def _divide(self, claims: Claims) -> Floats:
        if not self.policy._overrides("divide", Operator):
            return claims.by_rule
        self.context.begin(0, "divide", claims.slot)
        weights = finite(self.policy.divide(claims), self._source("divide"), len(claims.homes))
        if (weights < 0).any() or not weights.any():
            raise InputError(f"{self._source('divide')} must return no weight below 0, and at least one above.")
        return weights / weights.sum()

    def task(self, outlook: Outlook, state: State, limit_kw: float) -> PlanningTask:
        """Planning the battery around the flow of the homes, within the transformer's limit."""
        return PlanningTask(self.battery.step_h, outlook, [self.battery], {self.battery.name: state}, limit_kw)

    def plan(self, task: PlanningTask) -> Floats:
        """The battery's best power in each slot of the task."""
        solution = self.context.solver.solve(task.problem)
        return task.power(solution, self.context.counts)[self.battery.name][:, 0]

    def dispatch(self, feeder: Feeder, state: State, kw: float) -> Dispatch:
        """Run the battery as near to `kw` as it can, beside the homes of `feeder`."""
        battery = self.battery
        if self._grants:
            request = Request(feeder.slot, float(kw), feeder.homes_kw, float(state["energy_kwh"][0]))
            kw = float(finite(self.policy.run(request), self._source("run")))
        for side in self._barred:
            kw = side * min(side * kw, max(-side * feeder.homes_kw, 0.0))
        now = Now(feeder.slot, battery.zeros, battery.zeros)
        return Dispatch(now, [battery], [state], [battery.wish(now, state, np.array([kw]))])

    def bill(self, feeder: Feeder, states: SlotStates) -> Floats:
        """What each account gains by the charges for a delivered slot."""
        (users, accounts), (kw, _, parts) = self._users, self._held(feeder, states)
        kwh, capacity_kwh = kw * feeder.step_h, parts * self.spec.battery.capacity_kwh
        charged_kwh = np.maximum(kwh, 0.0)
        use = Use(feeder.slot, feeder.step_h, users, capacity_kwh, charged_kwh, charged_kwh - kwh)
        eur, ledger = finite(self.policy.charge(use), self._source("charge"), len(users)), self.model.ledger
        gained = np.zeros(len(ledger.accounts))
        gained[accounts], gained[ledger.account(self.name)] = -eur, total(eur)
        return gained

    @cached_property
    def _users(self) -> tuple[list[str], Ints]:
        """The names and accounts of those who pay: all homes for their shares, or else the first aggregator."""
        inputs = self.context.inputs
        users = inputs.names if self.shares else list(inputs.scenario._aggregators)[:1]
        return users, np.array([self.model.ledger.account(name) for name in users])

    # What it learns

    def _held(self, feeder: Feeder, states: SlotStates) -> tuple[Floats, Floats, Floats]:
        """For each user: its power in a slot, its energy after it, and its part of the whole."""
        if feeder.ces:
            return feeder.ces.net_kw, states.charge["energy_kwh"], self.battery.zeros + 1.0
        places = [[device.name for device in dispatch.devices].index("share") for dispatch in feeder.homes]
        kw = np.concatenate([dispatch.kw[place] for dispatch, place in zip(feeder.homes, places, strict=True)])
        held = [own[place] for own, place in zip(states.homes, places, strict=True)]
        parts = np.concatenate([state["part"] for state in held]) if "part" in held[0] else self.factors
        assert parts is not None
        return kw, np.concatenate([state["energy_kwh"] for state in held]), parts

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        kw, energy_kwh, _ = (float(each.sum()) for each in self._held(delivery.feeder, delivery.states))
        return Outcome(delivery.feeder.slot, kw, money_eur, {"energy_kwh": energy_kwh}, delivery.network_prices)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {"charge": dict(self.charge), "planned_kw": self.planned_kw}

    def restore(self, state: dict[str, Any]) -> None:
        self.charge, self.planned_kw = state["charge"], state["planned_kw"]
