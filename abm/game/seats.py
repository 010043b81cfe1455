"""The places in the street that a player can take."""

from collections.abc import Iterable
from typing import NamedTuple

HOUSEHOLD, AGGREGATOR, CES = "household", "aggregator", "ces"
MAX_PLAYERS = 100


class Role(NamedTuple):
    title: str
    size: int
    """How many homes it counts as. Its gains are divided by that, so that it does not win by being large."""
    least: int
    """The seats that every street has. It grows if more players want the role."""
    most: int


ROLES = {
    HOUSEHOLD: Role("Household", size=1, least=20, most=MAX_PLAYERS),
    AGGREGATOR: Role("Aggregator", size=4, least=2, most=MAX_PLAYERS),
    CES: Role("Battery operator", size=4, least=1, most=1),
}


def role_of(seat: str) -> str:
    """A seat is named by its role and a number, as in `household_7`."""
    return seat.rpartition("_")[0]


def size_of(seat: str) -> int:
    return ROLES[role_of(seat)].size


def street(taken: Iterable[str] = ()) -> list[str]:
    """All seats of a round in which players have those that are `taken`. The community battery comes last."""
    counts = {name: role.least for name, role in ROLES.items()}
    for seat in taken:
        role, _, number = seat.rpartition("_")
        counts[role] = max(counts[role], int(number))
    return [f"{role}_{number}" for role, count in counts.items() for number in range(1, count + 1)]


def free_seat(role: str, taken: Iterable[str]) -> str | None:
    occupied, seats = set(taken), (f"{role}_{number}" for number in range(1, ROLES[role].most + 1))
    return next((seat for seat in seats if seat not in occupied), None)
