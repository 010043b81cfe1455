"""Telling members which local prices to expect, so that they can shift their devices to profit from them.

It happens twice: when they plan, and again in each slot. `abm.sharing.prospects` works out the prices.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from abm.agents.household.group import HomeStates, HouseholdGroup
from abm.agents.household.local_prices import LocalPrices
from abm.agents.rounds import PlanningRound
from abm.agents.sharing.membership import Membership
from abm.assets.device import Outlook
from abm.assets.dispatch import Dispatch
from abm.assets.pv import Inverters
from abm.core.arrays import Bools, Floats, Ints
from abm.sharing.prospects import ROOM, Share, prospects, rather_than_curtail, under_contract, worth_exporting
from abm.simulation.records import States

_DRAFTS = 2
"""The plans that a home tries out before its final one. The first is what it would do alone."""


class Guidance:
    """Sets `group.optimiser.local` for the `responding` groups, which are those that minimise their own bills.

    `share` is the community's rule, which it calls to see what would be shared.
    """

    def __init__(self, members: Membership, share: Share, step_h: float) -> None:
        self.members, self.share, self.step_h = members, share, step_h
        self.responding = [g for g in members.groups if members.spec.respond and _minimises_its_bill(g)]
        self._able = np.zeros((2, 1, len(members.names)), bool)
        """Who can choose to buy more, and to sell more."""
        for group in self.responding:
            group.optimiser.local = LocalPrices(0, np.zeros((2, 2, 0, len(group.names))))
            self._able[:, 0, members.columns[group]] = _able(group)
        doubtful = {group: group.optimiser.uncertainty for group in self.responding}
        self._steering = [
            group for group, uncertainty in doubtful.items() if uncertainty and not uncertainty.is_certain
        ]

    def before_planning(self, planning: PlanningRound) -> None:
        """Let the members that are due to plan exchange draft plans, and give each the local prices that result."""
        now, first, due, states = planning
        if not (planners := [group for group in self.responding if group in due]):
            return
        members, stop = self.members, max(group.timetable.stop(first) for group in planners)
        kwh, prices = self.expected_kwh(now, first, stop, states, due), members.prices(now, first, stop)
        able = self._able & np.concatenate([np.full(len(g.names), g in planners) for g in members.groups])
        outlooks = {group: group.forecasts.outlook(now, first, group.timetable.stop(first)) for group in planners}
        local, sun_kwh = np.zeros((2, 2, *kwh.shape)), np.zeros((2, *kwh.shape))
        for draft in range(_DRAFTS + 1):
            for group, outlook in outlooks.items():
                own = slice(outlook.slots), members.columns[group]
                group.optimiser.local = LocalPrices(first, self._in_kw(local[:, :, *own]))
                if draft < _DRAFTS:
                    net_kw, curtailed_kw = _draft_kw(group, outlook, states[group])
                    kwh[own] = net_kw * self.step_h
                    sun_kwh[:, *own] = _sun_kw(group, net_kw, outlook.pv_kw, curtailed_kw) * self.step_h
            if draft < _DRAFTS:
                claims = _claims(able, kwh, local[:, ROOM])
                local = self._prospects(np.arange(first, stop), kwh, sun_kwh, prices, claims, draft == _DRAFTS - 1)

    def _prospects(
        self, slot: Ints, kwh: Floats, sun_kwh: Floats, prices: Floats, claims: Floats, last: bool
    ) -> Floats:
        """As `prospects`, where members may curtail. `sun_kwh` is as in `_sun_kw`.

        Buyers are offered all the sun that there is. The `last` time, they count only on what is exported for them.
        """
        exported_kwh, curtailed_kwh = sun_kwh * (self.members.curtailable & (prices[1] < 0))
        if not (spare_kwh := exported_kwh + curtailed_kwh).any():
            return prospects(self.share, slot, kwh, prices, claims)
        firm_kwh = kwh + exported_kwh
        given_kwh = worth_exporting(self.share, slot, firm_kwh, spare_kwh, prices)
        local = prospects(self.share, slot, firm_kwh - given_kwh, prices, claims)
        if not last:
            local[0] = prospects(self.share, slot, firm_kwh - spare_kwh, prices, claims)[0]
        return rather_than_curtail(local, (given_kwh - firm_kwh) * (given_kwh > 1e-9), prices)

    def expected_kwh(
        self, now: int, first: int, stop: int, states: States, due: Sequence[HouseholdGroup] = ()
    ) -> Floats:
        """(slots, members): the meters' flows if the forecasts come true. The `states` are those at `first`.

        Of the groups that are `due` to plan, those that respond count without their devices.
        """
        flows = []
        for group in self.members.groups:
            outlook, own = group.forecasts.outlook(now, first, stop), states[group]
            kw = outlook.base_kw.copy()
            if (
                group in due
                and group.plans
                and not (_minimises_its_bill(group) or group.coordinator or group.awaits_negotiation)
            ):
                outlook = group.forecasts.outlook(now, first, min(stop, group.timetable.stop(first)))
                kw[: outlook.slots] += group.devices_kw(outlook, own, group.plan(outlook, own, []))
            elif group.flexible and not (group in due and group in self.responding):
                kw = _on_schedule_kw(group, outlook, own)
            flows.append(kw)
        return np.hstack(flows) * self.step_h

    def in_slot(self, homes: list[Dispatch], states: States, contracts: Floats | None) -> None:
        """Work out the local prices from what all `homes` are about to do, and let real-time control decide again."""
        if not self._steering:
            return
        members, now = self.members, homes[0].now
        slot = now.slot
        prices = members.prices(slot if now.known_at is None else now.known_at, slot, slot + 1)
        may_curtail = members.curtailable & (prices[1] < 0)
        if contracts is not None:
            sold_kwh = -contracts[0] * may_curtail
            self._decide_again(homes, states, rather_than_curtail(under_contract(contracts, prices), sold_kwh, prices))
            return
        room, sun_kwh = np.full((2, 1, len(members.names)), np.inf), np.zeros((2, 1, len(members.names)))
        for group in self._steering:
            assert group.optimiser.local is not None
            room[..., members.columns[group]] = group.optimiser.local.over(slot, slot + 1)[:, ROOM] * self.step_h
        for last in (False, True) if may_curtail.any() else (True,):
            kwh = np.concatenate([homes[group.index].net_kw for group in members.groups])[None] * self.step_h
            for group in self._steering if may_curtail.any() else ():
                own = homes[group.index]
                curtailed_kw = dict(zip(group.device, own.kw, strict=True)).get(Inverters.name, 0.0)
                sun_kw = _sun_kw(group, own.net_kw, own.now.pv_kw, curtailed_kw)
                sun_kwh[:, 0, members.columns[group]] = sun_kw * self.step_h
            claims = _claims(self._able & np.isfinite(room), kwh, room)
            self._decide_again(homes, states, self._prospects(np.array([slot]), kwh, sun_kwh, prices, claims, last))

    def _decide_again(self, homes: list[Dispatch], states: States, local: Floats) -> None:
        for group in self._steering:
            index, own = group.index, self._in_kw(local[:, :, 0, self.members.columns[group]])
            homes[index] = group.dispatch(homes[index].now, states[group], own)

    def _in_kw(self, local: Floats) -> Floats:
        local = local.copy()
        local[:, ROOM] /= self.step_h
        return local

    def state(self) -> list[Any]:
        return [group.optimiser.local for group in self.responding]

    def restore(self, state: list[Any]) -> None:
        for group, local in zip(self.responding, state, strict=True):
            group.optimiser.local = LocalPrices(*local)


def _draft_kw(group: HouseholdGroup, outlook: Outlook, states: HomeStates) -> tuple[Floats, Floats | float]:
    """The meters' flows, and what is curtailed."""
    if task := group.task(outlook, states, []):
        power = task.power(group.context.solver.solve(task.problem), Counter())
        return sum(power.values(), task.problem.base_kw), power.get(Inverters.name, 0.0)
    plan = group.plan(outlook, states, [])
    return outlook.base_kw + group.devices_kw(outlook, states, plan), plan.power.get(Inverters.name, 0.0)


def _sun_kw(group: HouseholdGroup, net_kw: Floats, pv_kw: Floats, curtailed_kw: Floats | float) -> Floats:
    """The PV that homes export, and the PV that they curtail but could export."""
    exported_kw = np.minimum(-net_kw, pv_kw - curtailed_kw)
    return np.array([exported_kw, np.minimum(curtailed_kw, group.export_kw + net_kw) * (net_kw < 1e-6)]).clip(min=0)


def _on_schedule_kw(group: HouseholdGroup, outlook: Outlook, states: HomeStates) -> Floats:
    """The flows under the running schedule. Its real-time control is left out, as that ends with the next plan."""
    schedule = group.schedules.at(outlook.first)
    with group.schedules.trying(replace(schedule, steering=None)) if schedule else nullcontext():
        return np.array([dispatch.net_kw for dispatch in group.played(outlook, states)])


def _minimises_its_bill(group: HouseholdGroup) -> bool:
    return group.plans and group.strategy.heeds_terms and not group.coordinator


def _able(group: HouseholdGroup) -> Bools:
    """(2, homes): whether each home has a device with which it could import more, and one to export more."""
    able = []
    for home in group.data.homes:
        stores = bool(home.battery or "share" in group.device or any(home.assets))
        feeds = home.ev is not None and home.ev.discharge == "v2g"
        able.append((stores or bool(home.ev or home.heat_pump or any(home.appliances)), stores or feeds))
    return np.transpose(able)


def _claims(able: Bools, kwh: Floats, room_kwh: Floats) -> Floats:
    """Who is offered unmatched energy, as weights of 0 or 1.

    It goes to the members who have used all that they were offered before. If there are none, it goes to all who could
    take it.
    """
    wanted_kwh = np.array([kwh, -kwh])
    could = able & (wanted_kwh > -1e-6)
    eager = could & (wanted_kwh > room_kwh - 1e-6)
    return np.where(eager.any(axis=2, keepdims=True), eager, could).astype(float)
