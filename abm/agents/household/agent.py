"""The home energy management system (HEMS), which decides for a group of like homes.

It *knows* the homes' past load and PV, their tariff, and the terms that others set. It *decides* through its strategy,
which plans ahead and acts in each slot (`strategies.py`). It *learns* from each slot's outcome.

Each home is an agent too (`home.py`). The physics runs on arrays with a column for each home (`group.py`), because a
Python call for each home and slot would take minutes for a town.
"""

from typing import Any

from abm.agents.actor import Actor, OnTheClock
from abm.agents.household.group import HouseholdGroup
from abm.agents.household.home import Household
from abm.agents.household.single import EachHome, HomeStrategy
from abm.agents.household.strategies import STRATEGIES, Strategy
from abm.agents.rounds import PlanningRound, Rounds, RoundStage
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.simulation.clock import Process
from abm.simulation.records import States


class Hems(Actor, OnTheClock):
    """It has no money of its own. Its homes have the accounts."""

    def __init__(self, group: HouseholdGroup, rounds: Rounds) -> None:
        self._group, self._rounds = group, rounds
        self.key = f"group {group.name}"
        self._join(group.context, f"hems:{group.name}")
        super().__init__(group.context.model)
        self.homes: list[Household] = group.homes
        self.strategy = self._make_strategy()
        group.take_on(self.strategy)

    def live(self) -> Process:
        group, rounds, learns = self._group, self._rounds, self.strategy._overrides("learn", Strategy)
        stage = RoundStage.PLAN if self.strategy.heeds_terms else RoundStage.ANNOUNCE
        for now in self._context.clock.slots:
            for first in rounds.at(now):
                planning = yield from rounds.attend(now, first, stage, self.turn)
                if group in planning.due and not self._is_planned_for(planning):
                    states = planning.states[group]
                    outlook = group.forecasts.outlook(now, first, group.timetable.stop(first))  # Forecast.
                    plan = group.plan(outlook, states, group.terms(outlook))  # Solve.
                    group.adopt(now, outlook, states, plan)  # Announce, for the aggregator to bid on.
            if now >= 0 and learns:
                yield from self._delivered(now)  # Deliver: see `wish`.
                yield from self._learn(now, self.strategy, group.outcome)  # Settle.

    def _is_planned_for(self, planning: PlanningRound) -> bool:
        group = self._group
        return group.awaits_negotiation or bool(group.coordinator and group.coordinator.takes(group, planning))

    def wish(self, feeder: Feeder, states: States, known_at: int | None) -> None:
        group = self._group
        feeder.homes.append(group.dispatch(group.forecasts.slot(feeder.slot, known_at), states[group]))

    def move_on(self, feeder: Feeder, states: States, known_at: int | None) -> States:
        group = self._group
        return {group: group.after(feeder.homes[group.index], states[group].meter, known_at)}

    def _make_strategy(self) -> Strategy:
        group, minds = self._group, self._context.minds
        name, options = group.control.strategy, group.control.options
        if issubclass(kind := STRATEGIES.checked(name, options), HomeStrategy):
            return EachHome(group.view, kind, options)
        owner, learns = f"the strategy of the group '{group.name}'", kind.learn is not Strategy.learn
        return STRATEGIES.create(name, group.view, options, lambda new: minds.add(new, owner, strict=learns))

    # Results

    @property
    def outcome(self) -> Outcome | None:
        """The homes' joint flow in the last slot."""
        if self._context.books.last is None:
            return None
        each = self._group.outcome()
        flows = {name: float(values.sum()) for name, values in each.flows.items()}
        return Outcome(each.slot, float(each.net_kw.sum()), 0.0, flows, each.prices)

    @property
    def balance_eur(self) -> float:
        return 0.0

    def state(self) -> dict[str, Any]:
        return self._group.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._group.restore(state)
