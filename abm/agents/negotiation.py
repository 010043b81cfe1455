"""All who have a meter behind the transformer, and asking them for plans."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from abm.agents.ces.planner import BatteryPlanner
from abm.agents.ces.proposals import BatteryProposals
from abm.agents.context import RunContext
from abm.agents.customers import expected_kw
from abm.agents.household.group import HouseholdGroup
from abm.agents.household.proposals import HomeProposals
from abm.agents.meter import Meter, MeterProposals
from abm.agents.rounds import PlanningRound
from abm.core.arrays import Floats, Ints
from abm.grid.sensitivities import Sensitivities
from abm.mechanisms.limits import Limits
from abm.mechanisms.questions import Negotiation, Party

Planner = HouseholdGroup | Meter


class Connections:
    """In the order of `Feeder.meters_kw`: the homes, other actors' meters, and with `has_battery` the battery's."""

    def __init__(
        self, context: RunContext, groups: Sequence[HouseholdGroup], meters: Sequence[Meter], has_battery: bool
    ) -> None:
        self.context, self.groups, self.everyone = context, groups, list[Planner]([*groups, *meters])
        self.meter_count = len(context.inputs.names) + len(meters) + has_battery
        self.battery: BatteryPlanner | None = None
        self.limit_kw = np.inf
        """The transformer's, if there is a DSO."""
        self.lines: Sensitivities | None = None
        """The network's limits, if the DSO works by node."""

    @cached_property
    def accounts(self) -> Ints:
        """Each meter's place in the ledger."""
        names = [name for each in self.everyone for name in each.names] + ([self.battery.name] if self.battery else [])
        return np.array([self.context.ledger.account(name) for name in names])

    def _ranks(self, meters: int) -> Ints:
        """The homes go by their names, and other meters follow them."""
        homes = self.context.inputs.names
        return np.append(np.argsort(homes).argsort(), np.arange(len(homes), meters))

    def negotiate_now(self) -> Negotiation:
        """Outside a round of planning, on the slots whose last gate is still open."""
        context = self.context
        now, moment = context.now, context.minds.moment
        first = min(int(context.products.gates.searchsorted(now)), context.inputs.grid.size - 1)
        states = context.street.rehearse(now, first)
        context.begin(now, *moment)
        return self.negotiation(PlanningRound(now, first, [], states), binds_battery=False)

    def negotiation(self, planning: PlanningRound, binds_battery: bool) -> Negotiation:
        """With `binds_battery`, the community battery is bound to what it declares, as far as the limits rest on it."""
        now, first, due, states = planning
        context, grid, battery = self.context, self.context.inputs.grid, self.battery
        planners, stop = self._taking_part(planning)
        flows = {each: each.meters_kw(now, first, stop) for each in self.everyone}
        parties = [(each.places, self._party(each, planning, flows[each])) for each in planners]
        baseline_kw, owner = np.hstack(list(flows.values())), self._battery_party(planning, stop)
        if owner:
            parties.append((slice(self.meter_count - 1, self.meter_count), owner))
            baseline_kw = np.hstack([baseline_kw, owner.baseline_kw()])
        limits = Limits.of_transformer(self.limit_kw, *baseline_kw.shape)
        if self.lines:
            limits = Limits.of_network(self.lines, stop - first)
        if owner and binds_battery:
            owner.keep_word(baseline_kw[:, -1], *(kw[:, -1] for kw in limits.alone(baseline_kw)))
        return Negotiation(
            now=now,
            first=first,
            stop=stop,
            sure_stop=min(max([stop - (stop - first) // 3, *(_needed(each, now, first) for each in planners)]), stop),
            step_h=grid.step_h,
            day=int(grid.day_edges.searchsorted(first, side="right")) - 1,
            limits=limits,
            baseline_kw=baseline_kw,
            everyone_is_due=all(each in due for each in self.everyone if each.plans),
            accounts=self.accounts[: baseline_kw.shape[1]],
            bidders=[home.bidder for group in self.groups for home in group.homes],
            offers=context.offers,
            counts=context.counts,
            battery_kw=partial(battery.answer, now, first, states[battery.storage]) if battery else _no_battery,
            _parties=parties,
            _ranks=self._ranks(baseline_kw.shape[1]),
        )

    def _taking_part(self, planning: PlanningRound) -> tuple[list[Planner], int]:
        """All who plan, whether or not their own time has come, and the slot that all their horizons reach."""
        planners = [each for each in self.everyone if each.plans]
        return planners, min(each.timetable.stop(planning.first) for each in planners or planning.due or self.groups)

    def _party(self, planner: Planner, planning: PlanningRound, baseline_kw: Floats) -> Party:
        if isinstance(planner, Meter):
            return MeterProposals(planner, planning, baseline_kw)
        return self.context.inputs.scenario._edition[HomeProposals](planner, planning, baseline_kw)

    def _battery_party(self, planning: PlanningRound, stop: int) -> BatteryProposals | None:
        if self.battery is None:
            return None
        now, first = planning.now, planning.first
        homes_kw = expected_kw(self.everyone, now, first, max(stop, self.battery.horizon(first)))
        return BatteryProposals(self.battery, planning, homes_kw, stop - first)


def _needed(planner: Planner, now: int, first: int) -> int:
    """Where its next plan begins, or the end of any window that is open by then, such as a car's stay."""
    start = planner.timetable.next_start(first)
    return max([start, *(device.as_known(now).horizon_for(start) for device in planner.devices)])


def _no_battery(price: Floats, homes_kw: Floats) -> Floats:
    return np.zeros_like(price)
