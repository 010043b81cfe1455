"""How homes, the aggregator and the DSO decide in format 1."""

from collections.abc import Sequence

import numpy as np

from abm.agents.aggregator.prices import publication_time
from abm.agents.dso.guards import check_network
from abm.agents.household.group import control_defaults
from abm.agents.household.proposals import HomeProposals
from abm.agents.negotiation import Connections, Planner
from abm.agents.rounds import PlanningRound
from abm.assets.device import Device
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.legacy import FORMAT_1
from abm.mechanisms.dimming import Dimming
from abm.scenario.dso import DsoSpec
from abm.scenario.households import Control
from abm.scenario.market import DayAhead
from abm.scenario.schema import Scenario
from abm.scenario.series import published_at
from abm.timeseries.clock import DAY_S


@FORMAT_1.replaces(control_defaults)
def follow_schedules(control: Control, plans_stores: bool) -> tuple[bool, float]:
    """Homes have real-time control only if the scenario says so, and all plans reach half a day past the next."""
    return control.realtime == "worth", DAY_S / 2


@FORMAT_1.replaces(publication_time)
def published_only_if_stated(day_ahead: DayAhead) -> str | None:
    return published_at(day_ahead.price)


@FORMAT_1.replaces(HomeProposals)
class BillsAsCosts(HomeProposals):
    """Every strategy sees a price as part of its tariff."""

    task = None


@FORMAT_1.replaces(Connections)
class DueHomesOnly(Connections):
    """Only those who are due take part in a negotiation, to the furthest horizon. The battery takes no part."""

    def _taking_part(self, planning: PlanningRound) -> tuple[list[Planner], int]:
        due = [each for each in self.everyone if each in planning.due] or list(self.groups)
        return [each for each in due if each.plans], max(each.timetable.stop(planning.first) for each in due)

    def _battery_party(self, planning: PlanningRound, stop: int) -> None:
        return None


@FORMAT_1.replaces(check_network)
def check_transformer_only(spec: DsoSpec, scenario: Scenario) -> None:
    check_network(spec, scenario)
    if spec.by_node:
        where = scenario.where("dso", "by_node")
        raise InputError(f"{where}: the mechanisms of format 1 see only the transformer. Write `format: 2`.")


@FORMAT_1.replaces(Dimming)
class FlatDimming(Dimming):
    """One simultaneity factor for any number of devices, and one floor for heat pumps of any size."""

    def floor_kw(self, devices: Sequence[Device], homes: int) -> Floats:
        rules, count = self.dso.dimming, self._count(devices, homes)
        return np.where(count > 0, rules.floor_kw * (1 + (count - 1) * rules.simultaneity), np.inf)
