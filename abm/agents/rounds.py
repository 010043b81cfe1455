"""Rounds of planning: when they are held, who is due in each, and who goes first."""

from collections import defaultdict
from collections.abc import Generator, Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple

import simpy

from abm.agents.context import RunContext
from abm.simulation.clock import Phase
from abm.simulation.records import States

_MOST_PARTICIPANTS = 2**24


class RoundStage(IntEnum):
    """The order within a round."""

    ADVISE = auto()
    """The energy community tells its members which local prices to expect."""
    ANNOUNCE = auto()
    """Those who take no notice of terms plan first, so that the terms can allow for them."""
    PLAN = auto()
    """The other homes plan, each for itself."""
    COORDINATE = auto()
    """An aggregator plans for its customers."""
    NEGOTIATE = auto()
    """The DSO asks for other plans."""


class PlanningRound(NamedTuple):
    """At the start of slot `now`, those who are `due` plan from slot `first` on, for the `states` by then."""

    now: int
    first: int
    due: Sequence[Any]
    states: States


class Rounds:
    """A plan is made just before the last gate of its first slot. Each planner has a `timetable`."""

    def __init__(self, context: RunContext) -> None:
        self._context, self.planners = context, list[Any]()
        self._firsts: dict[int, list[int]] = defaultdict(list)
        self._latest: PlanningRound
        self._key: tuple[object, int, int] | None = None

    def add(self, planner: Any) -> None:
        self.planners.append(planner)
        starts = planner.timetable.starts
        for now, first in zip(self._context.products.gates[starts].tolist(), starts.tolist(), strict=True):
            self._firsts[now] = sorted({*self._firsts[now], first})

    def at(self, now: int) -> Sequence[int]:
        """The first slot of each round that is held now. Where one gate serves many slots, there may be several."""
        return self._firsts.get(now, ())

    def attend(self, now: int, first: int, stage: RoundStage, turn: int) -> Generator[simpy.Event, Any, PlanningRound]:
        """Wait for one's `turn` in a stage of a round."""
        place = (first - now) * len(RoundStage) + stage
        yield self._context.clock.until(now, Phase.PLAN, place * _MOST_PARTICIPANTS + turn)
        key = self._context.clock, now, first
        if self._key != key:  # The first to come opens the round.
            self._key = key
            due = [planner for planner in self.planners if planner.timetable.is_due(first)]
            for planner in due:  # One long forecast also serves the rehearsal.
                planner.look_ahead(now, planner.timetable.stop(first))
            self._latest = PlanningRound(now, first, due, self._context.street.rehearse(now, first))
            self._context.begin(now, "plan", first)
        return self._latest
