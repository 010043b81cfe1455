"""Stand-ins for built-in parts, with which scenarios of an earlier format run as they did then."""

from collections.abc import Callable
from typing import Any, TypeVar

Part = TypeVar("Part")
StandIn = TypeVar("StandIn")


class Edition:
    """The parts of one scenario format. `edition[part]` is that class or function, or whatever takes its place."""

    def __init__(self) -> None:
        self._stand_ins: dict[Any, Any] = {}

    def __getitem__(self, part: Part) -> Part:
        return self._stand_ins.get(part, part)

    def replaces(self, part: object) -> Callable[[StandIn], StandIn]:
        """A decorator for the class or function that takes the place of `part`."""

        def add(stand_in: StandIn) -> StandIn:
            self._stand_ins[part] = stand_in
            return stand_in

        return add


CURRENT = Edition()
"""Today's format, in which every part is itself."""
