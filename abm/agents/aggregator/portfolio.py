"""Whom an aggregator supplies, and who else shares the transformer."""

from collections.abc import Sequence

import numpy as np

from abm.agents.household.group import Customer, HouseholdGroup, expected_kw
from abm.agents.own_actors import Meter
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.scenario.schema import Scenario


class Portfolio:
    """It trades the flow of its `customers`. The transformer also carries that of other aggregators', the `rivals`."""

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        groups: Sequence[HouseholdGroup],
        meters: Sequence[Meter],
        has_battery: bool,
    ) -> None:
        self.groups = [group for group in groups if scenario._supplier(group.data.spec.name) == name]
        self.meters = [meter for meter in meters if scenario._supplier(meter.name) == name]
        self.customers: list[Customer] = [*self.groups, *self.meters]
        self.everyone: list[Customer] = [*groups, *meters]
        self.rivals = [each for each in self.everyone if each not in self.customers]
        self.has_battery, self._is_alone = has_battery, len(scenario._aggregators) == 1

    def own(self, feeder: Feeder) -> Feeder:
        """Its part of a slot."""
        if self._is_alone:
            return feeder
        return feeder.part([group.index for group in self.groups], [m.name for m in self.meters], self.has_battery)

    def rivals_kw(self, now: int, first: int, stop: int, nearest: Sequence[Feeder] = ()) -> Floats | None:
        """The flow of its rivals' customers, if there are any: as in the `nearest` slots, and then as announced."""
        if not self.rivals:
            return None
        kw = expected_kw(self.rivals, now, first, stop)
        kw[: len(nearest)] = np.array([feeder.homes_kw - self.own(feeder).homes_kw for feeder in nearest])
        return kw
