"""The distribution system operator."""

from collections.abc import Sequence

import mesa

from abm.agents.group import HouseholdGroup, expected_kw
from abm.grid.feeder import Feeder
from abm.grid.mechanisms import MECHANISMS, Announcement, DsoSpec, Planner
from abm.optimize.problem import Hinge


class Dso(mesa.Agent):
    """Guards the transformer by its `mechanism`."""

    def __init__(self, model: mesa.Model, spec: DsoSpec) -> None:
        super().__init__(model)
        self.mechanism = MECHANISMS.create(spec.mechanism, spec, spec.options)

    def terms(self, now: int, first: int, due: HouseholdGroup, groups: Sequence[HouseholdGroup]) -> list[Hinge]:
        """What the homes of the group `due` are to plan against, from slot `first` on."""
        stop = due.timetable.stop(first)
        heeding = [group for group in groups if group is due or (group.plans and group.strategy.heeds_terms)]

        def announce() -> Announcement:
            planners = [Planner(group.outlook(now, first, stop), group.devices) for group in heeding]
            others = [group for group in groups if group not in heeding]
            return Announcement(planners, expected_kw(others, now, first, stop))

        terms = self.mechanism.terms(announce)
        return terms[heeding.index(due)] if terms else []

    def enforce(self, feeder: Feeder) -> None:
        self.mechanism.enforce(feeder)
