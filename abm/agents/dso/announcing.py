"""The forecasts that a mechanism is shown before it sets the terms for homes' plans."""

from collections.abc import Sequence

import numpy as np

from abm.agents.customers import Customer, expected_kw
from abm.agents.household.group import HouseholdGroup
from abm.core.arrays import Floats
from abm.mechanisms.base import Announcement, Planner


def announce(
    now: int,
    first: int,
    stop: int,
    heeding: Sequence[HouseholdGroup],
    everyone: Sequence[Customer],
    meter_count: int,
) -> Announcement:
    """`heeding` are those of `everyone` that plan against terms. `meter_count` includes a community battery's."""
    planners = [
        Planner(group.forecasts.outlook(now, first, stop), [d.as_known(now) for d in group.devices], group.places)
        for group in heeding
    ]

    def meters_kw() -> Floats:
        idle: dict[Customer, Floats] = {g: each.outlook.base_kw for g, each in zip(heeding, planners, strict=True)}
        kw = np.hstack([idle[each] if each in idle else each.meters_kw(now, first, stop) for each in everyone])
        return np.pad(kw, ((0, 0), (0, meter_count - kw.shape[1])))

    others = [each for each in everyone if each not in heeding]
    return Announcement(planners, expected_kw(others, now, first, stop), meters_kw)
