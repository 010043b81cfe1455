"""The operator of the community energy storage (CES).

It *knows* its battery and who uses it. It *decides* through its `policy` how the battery is divided and run, and what
that costs. The policy *learns* from each slot's outcome. This class asks it, and carries the answer out.
"""

from typing import Any

import mesa
import numpy as np

from abm.agents.actor import Actor
from abm.agents.answers import finite
from abm.agents.ces.operator import OPERATORS, Claims, Operator, Request
from abm.agents.ces.shares import hand_out
from abm.agents.ces.users import Users
from abm.agents.context import RunContext
from abm.agents.states import Delivery, SlotStates
from abm.agents.task import PlanningTask
from abm.assets.battery import CommunityBattery
from abm.assets.device import Now, Outlook, Site, State
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Floats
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
        self.factors, self.shares = hand_out(context.inputs, battery, spec.shares, self._divide)
        """Each home's part of the battery when the period starts, and its share as a battery. None if undivided."""
        self._users = Users(model, context.inputs, spec, self.factors)
        site = Site(context.inputs.grid, ["ces"], np.full(1, np.inf), np.ones(1, bool), context.inputs.scenario.format)
        self.battery = context.inputs.scenario._edition[CommunityBattery](site, [battery])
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
        """The problem of planning the battery beside the homes' flow, within the transformer's limit."""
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
        use = self._users.use(feeder, states)
        eur = finite(self.policy.charge(use), self._source("charge"), len(self._users.names))
        return self._users.paying(eur, self.name)

    # What it learns

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        kw, energy_kwh, _ = (float(each.sum()) for each in self._users.held(delivery.feeder, delivery.states))
        return Outcome(delivery.feeder.slot, kw, money_eur, {"energy_kwh": energy_kwh}, delivery.network_prices)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {"charge": dict(self.charge), "planned_kw": self.planned_kw}

    def restore(self, state: dict[str, Any]) -> None:
        self.charge, self.planned_kw = state["charge"], state["planned_kw"]
