"""Holding devices back in real time until the AC power flow keeps every limit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abm.assets.device import TOLERANCE, whole_name
from abm.assets.dispatch import Dispatch, Step
from abm.core.arrays import Bools, Floats, Ints
from abm.grid.feeder import Feeder, queue_of
from abm.grid.inverter_curves import InverterCurves
from abm.grid.sensitivities import SLIGHT, Sensitivities
from abm.mechanisms.dividing import share
from abm.scenario.dso import Sharing

_MAX_ROUNDS = 20
_MARGIN = 2e-3
"""The part of a limit's whole room by which the DSO aims below it, so that the next power flow is within it."""
_STEEPEST = 1.3
"""The first guess of a limit's steepness. It is high, so that the first round does not hold back too much."""


class _Member(NamedTuple):
    """One kind of device in one dispatch."""

    dispatch: Dispatch
    place: int
    meters: slice
    effect: Floats
    moved: Floats
    """For each meter, whether its import (1) or export (-1) was cut in this slot. Such a cut is never undone."""


class NetworkGuard:
    """Works in rounds. Each runs one AC power flow, and holds back as much as the linearised limits say is needed.

    The true limits are curved, so it keeps a `steepness` for each: the true effect of a kW over the linearised one.
    """

    def __init__(self, lines: Sensitivities, sharing: Sharing) -> None:
        self.lines, self.sharing, self._network = lines, sharing, lines.flow.network
        self._curves = InverterCurves(lines.flow) if self._network.spec.volt_var else None
        self._margin_kw = _MARGIN * abs(lines.idle_kw)
        self._margin_kw[-2:] = 1e-7  # The sum of the meters is straight, and needs no margin.
        self._steepest = np.r_[np.full(len(lines.idle_kw) - 2, _STEEPEST), 1.0, 1.0]

    def room_kw(self, feeder: Feeder) -> Floats:
        """What is left of each limit, by the AC power flow. If that has no solution, by the linearised limits."""
        homes = feeder.columns()
        kw, kvar = self._network.powers(homes, np.array([feeder.net_kw - homes["net_kw"].sum()]))
        if self._curves:
            kw, kvar, _ = self._curves.settle(kw, kvar, homes["pv_kw"], capping=False)
        room_kw = self.lines.room_kw(kw, kvar)[0]
        if np.isnan(room_kw).any():
            return self.lines.planning_kw - _STEEPEST * (self.lines.effect * feeder.meters_kw).sum(axis=1)
        return room_kw

    def hold_back(self, feeder: Feeder) -> tuple[Floats, Floats]:
        """Hold devices back until all limits are kept, or no device can help any more.

        Gives what is then left of each limit, and as (2, meters) the import and the export to which each meter was
        held. Those are infinite for a meter that was left alone.
        """
        lines, steepness = self.lines, self._steepest
        held_kw, ranks = np.full((2, lines.effect.shape[1]), np.inf), None
        if estimate := lines.estimate_kw(feeder):  # It spares power flows far below a limit, and far beyond one.
            used_kw, doubt_kw = estimate
            if (used_kw + doubt_kw <= np.minimum(lines.idle_kw, lines.planning_kw)).all():
                return lines.planning_kw - used_kw, held_kw
            if (excess_kw := used_kw - doubt_kw - np.maximum(lines.idle_kw, lines.planning_kw)).max() > TOLERANCE:
                ranks = self._ranks(feeder)
                used_kw = used_kw - self._relieve(feeder, ranks, excess_kw.clip(min=0), held_kw, everyone=False)
        room_kw = self.room_kw(feeder)
        if estimate and not lines.flow.network.unbalanced:
            # The slope from here to the limit, on the parabola that leaves the idle network along the straight line.
            true_kw = np.maximum(lines.idle_kw - room_kw, TOLERANCE)
            bend = true_kw / np.maximum(used_kw, TOLERANCE) - 1
            is_near = (abs(bend) < 0.2) & (true_kw < 1.5 * lines.idle_kw)
            steepness = np.where(is_near, 1 + bend * (1 + lines.idle_kw / true_kw), steepness)
        for _ in range(_MAX_ROUNDS):
            if not (broken := room_kw < -TOLERANCE).any():
                break
            ranks = ranks or self._ranks(feeder)
            excess_kw = np.where(broken, (self._margin_kw - room_kw) / steepness, 0.0)
            relief_kw = self._relieve(feeder, ranks, excess_kw, held_kw, everyone=False)
            if not relief_kw.any():
                # Those with a slight effect, or with one across the phases, help only where that is enough.
                excess_kw *= self._possible_kw(ranks) >= excess_kw
                if not (relief_kw := self._relieve(feeder, ranks, excess_kw, held_kw, everyone=True)).any():
                    break
            before_kw, room_kw = room_kw, self.room_kw(feeder)
            seen = (room_kw - before_kw) / np.where(relief_kw > TOLERANCE, relief_kw, np.nan)
            caution = np.where((-room_kw > 30 * self._margin_kw) & (self._steepest > 1), 1.06, 1.0)
            steepness = np.where(np.isnan(seen), steepness, caution * seen.clip(0.5, 2.0))
        return room_kw, held_kw

    def _ranks(self, feeder: Feeder) -> list[list[_Member]]:
        """The devices of all meters, grouped in the order in which they give way."""
        lines, first = self.lines, 0
        ranks: dict[tuple[int, bool], list[_Member]] = {}
        for dispatch in feeder.dispatches:
            meters = slice(first, first := first + len(dispatch.net_kw))
            for place, device in enumerate(dispatch.devices):
                effect = lines.by_device.get("pv" if device.name == "curtailment" else whole_name(device), lines.effect)
                if device.name == "share":
                    effect = np.broadcast_to(lines.at_battery[:, None], effect.shape)
                member = _Member(dispatch, place, meters, effect[:, meters], np.zeros(len(dispatch.net_kw)))
                ranks.setdefault((device.rank, device.all_or_nothing), []).append(member)
        return [ranks[rank] for rank in sorted(ranks)]

    def _possible_kw(self, ranks: list[list[_Member]]) -> Floats:
        """The most relief that all devices together could give each limit."""
        return sum(
            (
                ((side * each.effect).clip(min=0) * np.max([_spare_kw(each, side, step) for step in Step], 0)).sum(1)
                for members in ranks
                for each in members
                for side in (1, -1)
            ),
            np.zeros(len(self.lines.side)),
        )

    def _relieve(
        self, feeder: Feeder, ranks: list[list[_Member]], excess_kw: Floats, held_kw: Floats, everyone: bool
    ) -> Floats:
        """Cut devices in the same order as `limit` does. Gives each limit's relief, by the linearised limits."""
        relief_kw = np.zeros(len(excess_kw))
        for step, members, side in _stages(ranks):
            rows = (excess_kw > 0) & (excess_kw - relief_kw > TOLERANCE) & (everyone | (self.lines.side == side))
            if not rows.any():
                continue
            spare_kw = np.concatenate([_spare_kw(each, side, step) for each in members])
            if spare_kw.max() <= TOLERANCE:
                continue
            effect = side * np.hstack([each.effect[rows] for each in members])
            effect *= effect > (1e-6 if everyone else SLIGHT)
            kw, left_kw = side * np.concatenate([each.dispatch.net_kw for each in members]), excess_kw - relief_kw
            if members[0].dispatch.devices[members[0].place].all_or_nothing:
                devices = [each.dispatch.devices[each.place] for each in members]
                queue = queue_of(feeder, devices, effect.any(axis=0) & (spare_kw > 0))
                cut_kw = spare_kw * _in_turn(effect * spare_kw, left_kw[rows], queue)
            else:
                cut_kw = kw - share(self.sharing, effect, left_kw[None, rows], (kw - spare_kw)[None], kw[None])[0]
            edges = np.cumsum([len(each.moved) for each in members[:-1]], dtype=int)
            for each, own_kw in zip(members, np.split(cut_kw, edges), strict=True):
                if (own_kw > TOLERANCE).any():
                    relief_kw += _hold(each, side, step, own_kw, held_kw)
        return relief_kw


def _stages(ranks: list[list[_Member]]) -> Iterator[tuple[Step, list[_Member], int]]:
    return ((step, members, side) for step in Step for members in ranks for side in (1, -1))


def _spare_kw(member: _Member, side: int, step: Step) -> Floats:
    return np.maximum(member.dispatch.room(member.place, side, step), 0.0) * (member.moved != -side)


def _hold(member: _Member, side: int, step: Step, cut_kw: Floats, held_kw: Floats) -> Floats:
    """Enforce the envelopes that lie `cut_kw` within the meters' flows, and note them. Gives each limit's relief."""
    dispatch, cut = member.dispatch, cut_kw > TOLERANCE
    before_kw = dispatch.net_kw
    envelope_kw = np.where(cut, side * before_kw - cut_kw, np.inf)
    dispatch.hold_back(side, envelope_kw, step, [member.place])
    member.moved[cut] = side
    own, other = held_kw[::side, member.meters]
    # A device may stop short, as a charger does that cannot run below its least power.
    own[cut], other[cut] = np.maximum(envelope_kw, side * dispatch.net_kw)[cut], np.inf
    return (member.effect * (before_kw - dispatch.net_kw)).sum(axis=1)


def _in_turn(relief_kw: Floats, excess_kw: Floats, queue: Ints) -> Bools:
    """Choose devices that can only be switched off whole, from the front of the `queue`, until the excess is gone."""
    chosen = np.zeros(relief_kw.shape[1], bool)
    for meter in queue:
        if ((excess_kw > 0) & (relief_kw[:, meter] > 0)).any():
            chosen[meter], excess_kw = True, excess_kw - relief_kw[:, meter]
    return chosen
