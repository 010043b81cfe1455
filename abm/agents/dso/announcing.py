"""The forecasts that a mechanism is shown before it sets the terms for homes' plans."""

from collections.abc import Sequence

import numpy as np

from abm.agents.household.group import Customer, HouseholdGroup, expected_kw
from abm.agents.household.participant import scheduled_kw
from abm.agents.own_actors import Meter
from abm.core.arrays import Floats
from abm.mechanisms.base import Announcement, Planner


def announce(
    now: int,
    first: int,
    stop: int,
    heeding: Sequence[HouseholdGroup],
    groups: Sequence[HouseholdGroup],
    meters: Sequence[Meter],
    meter_count: int,
) -> Announcement:
    """`heeding` are those of the `groups` that plan against terms. `meter_count` includes a community battery's."""
    edges = np.cumsum([0, *(len(group.names) for group in groups)]).tolist()
    planners = [
        Planner(group.outlook(now, first, stop), group.devices, slice(*edges[group.index : group.index + 2]))
        for group in heeding
    ]

    def meters_kw() -> Floats:
        idle = {group: planner.outlook.base_kw for group, planner in zip(heeding, planners, strict=True)}
        flows = [idle[group] if group in idle else scheduled_kw(group, now, first, stop) for group in groups]
        kw = np.column_stack([*flows, *(meter.expected_kw(now, first, stop) for meter in meters)])
        return np.pad(kw, ((0, 0), (0, meter_count - kw.shape[1])))

    others: list[Customer] = [*(group for group in groups if group not in heeding), *meters]
    return Announcement(planners, expected_kw(others, now, first, stop), meters_kw)
