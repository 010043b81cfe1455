"""The SimPy clock. It counts slots from the period's start, and orders the events of one instant."""

from collections.abc import Generator
from enum import IntEnum, auto
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]
_TURNS = 2**60


class Phase(IntEnum):
    """The order of events at the instant when a slot begins."""

    SETTLE = auto()
    """The day that has just ended is booked."""
    LEARN = auto()
    """Everyone is told what the slot that has just ended brought."""
    PAUSE = auto()
    """Where a run may stop, be looked at and be saved."""
    ALARM = auto()
    """The events that users' code has asked for."""
    PLAN = auto()
    """Plans are made, announced and negotiated."""
    TRADE_LOCALLY = auto()
    """Neighbours trade with each other."""
    TRADE_AHEAD = auto()
    """A gate closes that is not the last for its slots."""
    PREPARE = auto()
    """The last gate is about to close: whatever balances the flow is planned."""
    RELIEVE = auto()
    """The expected flow may be changed once more."""
    TRADE_LAST = auto()
    """The last gate closes."""
    DELIVER = auto()
    """The slot is delivered."""
    METER = auto()
    """Everyone reads the meters, and works out what is due."""


class Clock:
    """It runs from the instant `start`, which lies before the period if a gate does, up to `stop`."""

    def __init__(self, start: int, stop: int) -> None:
        self.env = simpy.Environment(initial_time=start)
        self.slots = range(start, stop)

    def until(self, instant: int, phase: Phase, turn: int = 0) -> simpy.Event:
        """The event for a process to wait for. Within a phase, the lowest `turn` comes first."""
        return _Timeout(self.env, instant, phase * _TURNS + turn)

    def run_until(self, instant: int) -> None:
        self.env.run(until=self.until(instant, Phase.PAUSE))


class _Timeout(simpy.Event):
    """As SimPy's own, with a priority. So the order of events never depends on when a run was resumed."""

    def __init__(self, env: simpy.Environment, instant: int, priority: Any) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, priority, instant - env.now)
