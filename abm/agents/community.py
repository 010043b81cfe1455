"""The actors of one neighbourhood, and who does what at each of its events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mesa
import numpy as np

from abm.agents.aggregator import Aggregator
from abm.agents.ces_operator import CesOperator
from abm.agents.context import Context
from abm.agents.dso import Dso
from abm.agents.group import HouseholdGroup
from abm.agents.strategies import STRATEGIES, Optimal
from abm.assets.device import ASSETS, State
from abm.core.errors import InputError
from abm.core.registry import Registry
from abm.grid.feeder import Feeder
from abm.grid.mechanisms import MECHANISMS
from abm.scenario.origins import Key
from abm.scenario.schema import Scenario


class States(NamedTuple):
    """The state of every device at the start of a slot."""

    homes: Sequence[Sequence[State]]
    charge: State


class Community:
    """Times are slot numbers: `now` is the slot that is about to begin, and `slot` the one that is decided on."""

    def __init__(self, model: mesa.Model, context: Context) -> None:
        inputs, scenario = context.inputs, context.inputs.scenario
        _check_names(scenario)
        self.ces = CesOperator(model, context, scenario.ces) if scenario.ces else None
        shares = iter(self.ces.shares) if self.ces and self.ces.shares else None
        self.groups = [
            HouseholdGroup(model, context, data, [next(shares) for _ in data.names] if shares else None)
            for data in inputs.groups
        ]
        self.dso = Dso(model, scenario.dso) if scenario.dso else None
        self.aggregator = None
        if scenario.market:
            limit_kw = self.dso.mechanism.planning_limit_kw if self.dso else np.inf
            self.aggregator = Aggregator(model, context, self.groups, None if shares else self.ces, limit_kw)
        # Those who ignore the DSO's terms announce first, so that the terms can allow for them.
        planning = [group for group in self.groups if group.plans or (group.flexible and context.is_watched)]
        self.planning = sorted(planning, key=lambda group: group.strategy.heeds_terms)
        central = self.aggregator and self.aggregator.spec.coordination == "central"
        self._central = [group for group in planning if central and group.plans and isinstance(group.strategy, Optimal)]
        self._rehearsed: tuple[int, States] | None = None

    @property
    def states(self) -> States:
        return States([group.states for group in self.groups], self.ces.charge if self.ces else {})

    def replan(self, now: int, slot: int) -> None:
        """Households whose time has come plan from `slot` on, and announce their schedules."""
        due = [group for group in self.planning if group.timetable.is_due(slot)]
        for group in due:
            group.foresee(now, group.timetable.stop(slot))
        states = self._rehearse(now, slot)
        expected = dict(zip(self.groups, states.homes, strict=True))
        for group in due:
            if group not in self._central:
                terms = self.dso.terms(now, slot, group, self.groups) if self.dso and group.plans else []
                group.replan(now, slot, expected[group], terms)
        if self.aggregator and any(group in self._central for group in due):
            self.aggregator.coordinate(now, slot, {group: expected[group] for group in self._central}, states.charge)

    def close_gate(self, now: int, slot: int) -> None:
        """Phase I: the battery is planned around the schedules and the earlier bids, and `slot` is bid for."""
        assert self.aggregator is not None
        for group in self.groups:
            group.foresee(now, self.aggregator.horizon(slot))
        states = self._rehearse(now, slot)
        feeder = self._wishes(slot, states, now)
        self.aggregator.plan(now, feeder, states.charge)
        if self.dso:
            self.dso.enforce(feeder)
        self.aggregator.bid(now, feeder)

    def deliver(self, slot: int) -> Feeder:
        """Phase II: actual load and PV arrive, devices run, the battery balances, and the DSO enforces."""
        feeder, after = self._play(slot, self.states, None)
        for group, states in zip(self.groups, after.homes, strict=True):
            group.states = list(states)
        if self.ces:
            self.ces.charge = after.charge
        return feeder

    def _rehearse(self, now: int, slot: int) -> States:
        """The states expected when `slot` begins: delivery itself, played up to there on the forecasts of `now`."""
        if self._rehearsed is None or self._rehearsed[0] != now:
            states = self.states
            for between in range(max(now, 0), slot):
                states = self._play(between, states, now)[1]
            self._rehearsed = (now, states)
        return self._rehearsed[1]

    def _wishes(self, slot: int, states: States, foreseen_at: int | None) -> Feeder:
        homes = [
            group.dispatch(group.actual(slot) if foreseen_at is None else group.expected(foreseen_at, slot), own)
            for group, own in zip(self.groups, states.homes, strict=True)
        ]
        return Feeder(slot, homes)

    def _play(self, slot: int, states: States, foreseen_at: int | None) -> tuple[Feeder, States]:
        feeder = self._wishes(slot, states, foreseen_at)
        if self.aggregator:
            self.aggregator.balance(feeder, states.charge, rehearsal=foreseen_at is not None)
        if self.dso:
            self.dso.enforce(feeder)
        charge = feeder.ces.next_states()[0] if feeder.ces else states.charge
        return feeder, States([group.next_states() for group in feeder.homes], charge)


def _check_names(scenario: Scenario) -> None:
    """Names are looked up here and not on loading, so that stored scenarios open without their plugins."""
    chosen: list[tuple[Registry[Any], str, Key]] = []
    if scenario.dso:
        chosen.append((MECHANISMS, scenario.dso.mechanism, ("dso", "mechanism")))
    for index, group in enumerate(scenario.households):
        key: Key = ("households", index)
        chosen.append((STRATEGIES, group.control.strategy, (*key, "control", "strategy")))
        chosen += [(ASSETS, asset.kind, (*key, "assets", place, "kind")) for place, asset in enumerate(group.assets)]
    for registry, name, key in chosen:
        try:
            registry[name]
        except InputError as error:
            raise InputError(f"{scenario.where(*key)}: {error}") from None
