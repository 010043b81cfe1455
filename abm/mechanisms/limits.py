"""The network's limits as linear constraints, or *rows*. A transformer alone has two: for import and for export."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.grid.sensitivities import Sensitivities

TOLERANCE_KW = 1e-6


class Bounds(NamedTuple):
    """The lowest and the highest flow that each meter may have, in kW and positive for import.

    Each is one number, or has the shape (slots,) or (slots, meters). It is infinite where there is no bound.
    """

    low_kw: Floats
    high_kw: Floats


@dataclass(frozen=True)
class Limits:
    """In each slot and row, the sum over the meters of `effect` times flow must be at most `limit_kw`.

    Scale each row so that its largest effect is about one. A kW beyond it then compares with a kW at a meter.
    """

    effect: Floats
    """(slots, rows, meters)"""
    limit_kw: Floats
    """(slots, rows)"""

    @classmethod
    def of_transformer(cls, limit_kw: float, slots: int, meters: int) -> Self:
        """A row for import, and one for export."""
        return cls(np.broadcast_to([[1.0], [-1.0]], (slots, 2, meters)), np.full((slots, 2), limit_kw))

    @classmethod
    def of_network(cls, lines: Sensitivities, slots: int) -> Self:
        """Rows for the voltages, cables and transformers too. Effects as small as those of losses are left out."""
        effect = lines.effect * (abs(lines.effect) > 0.01)
        effect, limit_kw = effect[rows := effect.any(axis=1)], lines.planning_kw[rows]
        return cls(np.broadcast_to(effect, (slots, *effect.shape)), np.tile(limit_kw, (slots, 1)))

    def room_kw(self, kw: Floats) -> Floats:
        """(slots, rows): what the (slots, meters) flows `kw` leave of each limit. An overload is negative."""
        return self.limit_kw - np.einsum("trm,tm->tr", self.effect, kw)

    def beyond_kw(self, kw: Floats) -> Floats:
        """(slots, rows): the overloads."""
        room_kw = self.room_kw(kw)
        return np.where(room_kw < -TOLERANCE_KW, -room_kw, 0.0)

    def at_meters(self, row_values: Floats) -> Floats:
        """(slots, meters): what a value on each row, such as its price, comes to at each meter."""
        return np.einsum("trm,tr->tm", self.effect, row_values)

    def shared(self, kw: Floats, meters: Bools, overloads: bool = False) -> Bounds:
        """Bounds around the flows `kw` that give the chosen `meters` equal parts of the capacity that is left.

        If all keep to them, they add no overload. With `overloads`, they must also remove an existing one, in equal
        parts.
        """
        room_kw = self.room_kw(kw)
        part_kw = (room_kw if overloads else room_kw.clip(min=0)) / np.maximum(abs(self.effect) @ meters, 1e-12)
        return self._around(kw, part_kw[:, :, None])

    def alone(self, kw: Floats) -> Bounds:
        """The bounds within which each meter would overload nothing, if all the others kept to `kw`."""
        return self._around(kw, self.room_kw(kw)[:, :, None] / np.maximum(abs(self.effect), 1e-12))

    def _around(self, kw: Floats, room_kw: Floats) -> Bounds:
        down_kw, up_kw = (np.where(side * self.effect > 1e-9, room_kw, np.inf).min(axis=1) for side in (-1, 1))
        return Bounds(kw - down_kw, kw + up_kw)
