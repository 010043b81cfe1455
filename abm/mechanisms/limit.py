"""A hard limit: the transformer's room is divided among the homes, and any overload is held back."""

from collections.abc import Callable

import numpy as np

from abm.assets.device import Priority
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.mechanisms.base import MECHANISMS, Announcement, Mechanism
from abm.optimize.problem import Hinge


@MECHANISMS.register("limit")
class Limit(Mechanism):
    """Gives each home a fair share of the limit to plan within, and holds devices back if an overload remains."""

    divides_limit = True

    @property
    def planning_limit_kw(self) -> float:
        return self.dso.limit_kw

    def terms(self, announce: Callable[[], Announcement]) -> list[list[Hinge]]:
        expected = announce()
        planners = expected.planners
        base_kw = np.hstack([planner.outlook.base_kw for planner in planners])
        edges = np.cumsum([planner.outlook.load_kw.shape[1] for planner in planners[:-1]], dtype=int)
        terms: list[list[Hinge]] = [[] for _ in planners]
        for side in (1, -1):
            reach_kw = np.hstack([planner.reach_kw(side) for planner in planners])
            fixed_kw = np.hstack([planner.fixed_kw() for planner in planners]) if side > 0 else 0.0
            envelopes = fair_envelopes(
                side * base_kw + fixed_kw, reach_kw - fixed_kw, self.dso.limit_kw - side * expected.others_kw
            )
            for hinges, planner, kw in zip(terms, planners, np.hsplit(envelopes, edges), strict=True):
                if np.isfinite(kw).any():
                    hinges.append(Hinge(side * kw, planner.outlook.penalty * Priority.ENVELOPE, side))
        return terms

    def enforce(self, feeder: Feeder) -> None:
        feeder.keep_within(self.dso.limit_kw)


def fair_envelopes(base_kw: Floats, reach_kw: Floats, limit_kw: Floats) -> Floats:
    """Each home's highest flow in each slot, so that together they stay within that slot's `limit_kw`.

    A home always gets its inflexible `base_kw`, and has no use for more than `reach_kw` on top. Between the two, all
    homes get the same level, which makes the division max-min fair. Where no home needs limiting, it is infinite.
    """
    room, envelopes = limit_kw - base_kw.sum(axis=1), np.full(base_kw.shape, np.inf)
    if len(scarce := np.flatnonzero(reach_kw.sum(axis=1) > room)):
        envelopes[scarce] = _filled(base_kw[scarce], reach_kw[scarce], room[scarce])
    return envelopes


def _filled(base_kw: Floats, reach_kw: Floats, room: Floats) -> Floats:
    # The power handed out is piecewise linear in the level, with a corner where each home starts and stops taking.
    corners = np.hstack([base_kw, base_kw + reach_kw])
    order = np.argsort(corners, axis=1, kind="stable")
    levels = np.sort(corners, axis=1)
    takers = np.cumsum(np.where(order < base_kw.shape[1], 1, -1), axis=1)[:, :-1]
    widths = np.diff(levels, axis=1)
    handed_out = np.cumsum(takers * widths, axis=1) - takers * widths
    left = room[:, None] - handed_out
    rise = np.where(takers > 0, left / np.maximum(takers, 1), np.where(left > 0, np.inf, 0.0)).clip(0, widths)
    level = levels[:, :1] + rise.sum(axis=1, keepdims=True)
    return level.clip(base_kw, base_kw + reach_kw)
