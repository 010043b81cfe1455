"""How a group of homes answers in a negotiation: its best plans at any prices, and taking one."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from abm.agents.household.group import HouseholdGroup
from abm.agents.household.optimiser import Plan
from abm.agents.rounds import PlanningRound
from abm.agents.task import PlanningTask, bounding, fitted
from abm.assets.device import Outlook, Priority
from abm.core.arrays import Bools, Floats
from abm.mechanisms.limits import Bounds
from abm.mechanisms.questions import Proposal
from abm.optimize.problem import Hinge


class HomeProposals:
    """Homes plan to their own horizon, which may differ from the slots of `baseline_kw`.

    If their plan is the optimum of a task, they solve that task on the negotiation's terms. Their cost then includes
    wear and the worth of what is left in store. Any other strategy sees a price as part of its tariff, and states its
    bill as its cost.
    """

    def __init__(self, group: HouseholdGroup, planning: PlanningRound, baseline_kw: Floats) -> None:
        self.group, self.planning, self.baseline_kw, self.states = group, planning, baseline_kw, planning.states[group]
        self._last: Plan | None = None

    @cached_property
    def _own_outlook(self) -> Outlook:
        group, first = self.group, self.planning.first
        outlook = group.forecasts.outlook(self.planning.now, first, group.timetable.stop(first))
        if group not in self.planning.due and (schedule := group.schedules.at(first)):
            return replace(outlook, began_kwh=schedule.began_kwh)
        return outlook

    @cached_property
    def _terms(self) -> list[Hinge]:
        return self.group.terms(self._own_outlook)

    @cached_property
    def task(self) -> PlanningTask | None:
        return self.group.deciding_task(self._own_outlook, self.states)

    def best(self, price: Floats, bounds: Bounds | None, beyond_eur_kwh: Floats, wanted: Bools) -> Proposal:
        if (task := self.task) is None:
            return self._ask(price, bounds, beyond_eur_kwh)
        solution, kw, cost_eur = task.best(self.group.context.solver, price, bounds, beyond_eur_kwh, wanted)
        plan = Plan(task.power(solution, Counter()), task)
        if not self.group.is_exact(plan):
            kw = task.outlook.base_kw + self.group.devices_kw(task.outlook, self.states, plan)
        return self._proposal(kw, cost_eur, plan)

    def _ask(self, price: Floats, bounds: Bounds | None, beyond_eur_kwh: Floats) -> Proposal:
        group, outlook, counts = self.group, self._own_outlook, self.group.context.counts
        own = fitted(price[:, :1] if (price == price[:, :1]).all() else price.mean(axis=1)[:, None], outlook.slots)
        priced = replace(outlook, buy_eur_kwh=outlook.buy_eur_kwh + own, sell_eur_kwh=outlook.sell_eur_kwh + own)
        terms = bounding(bounds, beyond_eur_kwh, outlook.slots) if group.strategy.heeds_terms else []
        missed, is_first = counts["end_targets_missed"], self._last is None and group.awaits_negotiation
        self._last = plan = group.plan(priced, self.states, [*self._terms, *terms])
        if not is_first:  # A home's plan counts once, however often it is made.
            counts["end_targets_missed"] = missed
        kw = outlook.base_kw + group.devices_kw(priced, self.states, plan)
        bill_eur = (np.where(kw > 0, outlook.buy_eur_kwh, outlook.sell_eur_kwh) * kw).sum(axis=0) * group.grid.step_h
        return self._proposal(kw, bill_eur, plan)

    def _proposal(self, kw: Floats, cost_eur: Floats, plan: Plan) -> Proposal:
        kw = np.vstack([kw[: len(self.baseline_kw)], self.baseline_kw[len(kw) :]])
        return Proposal(kw, cost_eur, {(0, name): values for name, values in plan.power.items()})

    def take(self, proposal: Proposal, price: Floats, bounds: Bounds | None) -> None:
        """Real-time control allows for the price, and the bounds bind it as a DSO's envelopes do."""
        group, task, last = self.group, self.task, self._last
        power, outlook = {name: kw for (_, name), kw in proposal.details.items()}, self._own_outlook
        if task:
            outlook = task.outlook
            held = bounding(bounds, np.full((outlook.slots, 1), outlook.penalty * Priority.ENVELOPE), outlook.slots)
            task = task.under(task.weight * fitted(price, outlook.slots), held)
            agreed = Plan(power, task, group.optimiser.steering(task, power, at_own_tariff=not group.coordinator))
            plan = group.plan(outlook, self.states, [], agreed)
        else:
            plan = Plan(power, last.task if last else None)
            if last and last.steering:
                firmness = np.zeros((2, outlook.slots))
                for side, kw in enumerate(reversed(bounds or ())):
                    firmness[side] = fitted(np.isfinite(kw).any(axis=1), outlook.slots) * outlook.penalty
                plan.steering = last.steering.agreed(
                    outlook.first, power, None, np.ones(price.shape[1], bool), firmness
                )
        group.adopt(self.planning.now, outlook, self.states, plan, again=not group.awaits_negotiation)
