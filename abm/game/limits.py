"""How much the server takes from one visitor. docs/game.md states these limits."""

import time
from collections.abc import Callable

MAX_BODY_BYTES = 2048
BODY_TIMEOUT_S = 10
MAX_CONNECTIONS = 900
MAX_WAITING = 4
"""Requests of one key that may wait for news at a time."""
REQUESTS = (60, 10.0)
"""So many at once, and then so many a second, for each key but the teacher's. A class may share one address."""
WRONG_CODES = (60, 0.5)
"""The same for wrong join codes, from each address."""
_MAX_VISITORS = 10_000


class Allowance:
    """A token bucket for each visitor."""

    def __init__(self, burst: int, per_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._burst, self._per_s, self._clock = burst, per_s, clock
        self._left: dict[str, tuple[float, float]] = {}

    def _now_left(self, visitor: str) -> float:
        left, since = self._left.get(visitor, (self._burst, self._clock()))
        return min(left + (self._clock() - since) * self._per_s, self._burst)

    def is_used_up(self, visitor: str) -> bool:
        return self._now_left(visitor) < 1

    def spend(self, visitor: str) -> None:
        left = self._now_left(visitor) - 1
        self._left.pop(visitor, None)
        self._left[visitor] = (left, self._clock())
        if len(self._left) > _MAX_VISITORS:
            del self._left[next(iter(self._left))]
