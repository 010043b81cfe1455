"""Gathering those whom a mechanism can negotiate with."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from abm.agents.aggregator.agent import Aggregator
from abm.agents.aggregator.participant import BatteryOwner
from abm.agents.household.group import HouseholdGroup, expected_kw
from abm.agents.household.participant import participant, scheduled_kw
from abm.agents.own_actors import Meter
from abm.agents.states import PlanningRound
from abm.core.arrays import Floats
from abm.grid.sensitivities import Sensitivities
from abm.mechanisms.limits import Limits
from abm.mechanisms.questions import Negotiation, Participant


def open_negotiation(
    planning: PlanningRound,
    groups: Sequence[HouseholdGroup],
    meters: Sequence[Meter],
    trader: Aggregator | None,
    limit_kw: float,
    lines: Sensitivities | None = None,
) -> Negotiation:
    """All who plan take part, whether or not their own time has come, for as far as all their horizons reach.

    `trader` runs the community battery. In format 1 only the groups that are due take part, to the furthest horizon.
    """
    now, first, due, states = planning
    context, ledger = groups[0].context, groups[0].model.ledger
    grid, is_old = context.inputs.grid, context.inputs.scenario.format == 1
    planners = [group for group in (due if is_old else groups) if group.plans]
    stops = [group.timetable.stop(first) for group in (due if is_old or not planners else planners)]
    stop = max(stops) if is_old else min(stops)
    flows = [scheduled_kw(group, now, first, stop) for group in groups]
    edges = np.cumsum([0, *(len(group.names) for group in groups)]).tolist()
    participants: list[tuple[slice, Participant]] = [
        (slice(*edges[group.index : group.index + 2]), participant(group, planning, flows[group.index]))
        for group in planners
    ]
    flows += [meter.expected_kw(now, first, stop)[:, None] for meter in meters]
    names = [*(name for group in groups for name in group.names), *(meter.name for meter in meters)]
    planner, owner = trader and trader.planner, None
    if trader and planner and not is_old:
        homes_kw = expected_kw([*groups, *meters], now, first, max(stop, trader.horizon(first)))
        owner = BatteryOwner(planner, planning, homes_kw, stop - first)
        participants.append((slice(len(names), len(names) + 1), owner))
        flows, names = [*flows, owner.baseline_kw()], [*names, trader.name]
    baseline_kw = np.hstack(flows)
    limits = Limits.of_network(lines, stop - first) if lines else Limits.of_transformer(limit_kw, *baseline_kw.shape)
    if owner:
        owner.keep_word(baseline_kw[:, -1], *(kw[:, -1] for kw in limits.alone(baseline_kw)))
    return Negotiation(
        now=now,
        first=first,
        stop=stop,
        sure_stop=min(max([stop - (stop - first) // 3, *(_needed(group, now, first) for group in planners)]), stop),
        step_h=grid.step_h,
        day=int(grid.day_edges.searchsorted(first, side="right")) - 1,
        limits=limits,
        baseline_kw=baseline_kw,
        everyone_is_due=all(group in due for group in groups if group.plans),
        accounts=np.array([ledger.account(name) for name in names]),
        bidders=[home.bidder for group in groups for home in group.homes],
        offers=context.offers,
        counts=context.counts,
        battery_kw=partial(planner.answer, now, first, states.charge) if planner else _no_battery,
        _participants=participants,
    )


def _needed(group: HouseholdGroup, now: int, first: int) -> int:
    """Where the group's next plan begins, or the end of any window that is open by then, such as a car's stay."""
    start = group.timetable.next_start(first)
    return max([start, *(device.as_known(now).horizon_for(start) for device in group.devices)])


def _no_battery(price: Floats, homes_kw: Floats) -> Floats:
    return np.zeros_like(price)
