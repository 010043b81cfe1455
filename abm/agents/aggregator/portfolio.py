"""Whom an aggregator supplies, and who else shares the transformer."""

from collections.abc import Sequence

import numpy as np

from abm.agents.customers import Customer, expected_kw
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder


class Portfolio:
    """It trades the flow of its `customers`. The transformer also carries that of other traders', the `rivals`."""

    def __init__(self, customers: Sequence[Customer], everyone: Sequence[Customer], has_battery: bool) -> None:
        self.customers, self.everyone, self.has_battery = customers, everyone, has_battery
        self.rivals = [each for each in everyone if each not in customers]
        self._places = [place for place, each in enumerate(everyone) if each in customers]

    def own(self, feeder: Feeder) -> Feeder:
        """Its part of a slot."""
        if not self.rivals and (self.has_battery or not feeder.ces):
            return feeder
        groups = [place for place in self._places if place < len(feeder.homes)]
        return feeder.part(groups, [each.name for each in self.customers[len(groups) :]], self.has_battery)

    def rivals_kw(self, now: int, first: int, stop: int, nearest: Sequence[Feeder] = ()) -> Floats | None:
        """The flow of its rivals' customers, if there are any: as in the `nearest` slots, and then as announced."""
        if not self.rivals:
            return None
        kw = expected_kw(self.rivals, now, first, stop)
        kw[: len(nearest)] = np.array([feeder.homes_kw - self.own(feeder).homes_kw for feeder in nearest])
        return kw
