"""What is kept of a delivered slot, and of a day."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.grid.feeder import Feeder

States = dict[Any, Any]
"""The physical state at the start of a slot, by whatever has one. It is replaced, and never changed in place."""


@dataclass(slots=True)
class Delivery:
    """A slot that has been delivered, and the states that it left. Participants add to it as they read the meters."""

    feeder: Feeder
    states: States
    entries: dict[str, Floats | float] = field(default_factory=dict)
    """For the tables: each is one number, or has a value for each home or for each of the feeder's meters."""
    prices: dict[str, float] = field(default_factory=dict)
    """The prices that hold for all meters, beside their tariffs."""
    kept: dict[Any, Any] = field(default_factory=dict)
    """By participant, whatever else it needs for its payments."""


class Day:
    """The delivered slots of one local day, or some of them. Arrays have a row for each slot.

    `homes` and `community` are the columns of the two tables. Only a day that `is_whole` gets them.
    """

    def __init__(self, deliveries: Sequence[Delivery], homes: int, is_whole: bool) -> None:
        self.deliveries, self.is_whole, self._homes = deliveries, is_whole, homes
        self.slots = slice(deliveries[0].feeder.slot, deliveries[-1].feeder.slot + 1)
        shape = len(deliveries), homes
        self.homes: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))
        self.community: dict[str, Floats] = {}

    def __len__(self) -> int:
        return len(self.deliveries)

    @cached_property
    def meters_kw(self) -> Floats:
        """The flows, in the order of `Feeder.meters_kw`."""
        return np.array([delivery.feeder.meters_kw for delivery in self.deliveries])

    def entry(self, name: str) -> Floats:
        return np.array([delivery.entries[name] for delivery in self.deliveries])

    def add_entries(self) -> None:
        """An entry for each meter gives the homes a column, and any other meter one that begins with its name."""
        for name in self.deliveries[0].entries:
            values = self.entry(name)
            if values.ndim == 1:
                self.community[name] = values
                continue
            self.homes[name] = values[:, : self._homes]
            owners = self.deliveries[0].feeder._further_meters
            for owner, own in zip(owners, values[:, self._homes :].T, strict=False):
                self.community[f"{owner}_{name}"] = own
