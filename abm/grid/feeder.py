"""Everything behind the transformer in one slot."""

from dataclasses import dataclass

import numpy as np

from abm.assets.device import TOLERANCE
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Floats


@dataclass(slots=True)
class Feeder:
    """The dispatch of each household group and of the undivided community battery, if there is one."""

    slot: int
    homes: list[Dispatch]
    ces: Dispatch | None = None
    held_back_kw: float = 0.0
    """By how much the DSO has changed the flow, either way."""

    @property
    def homes_kw(self) -> float:
        return float(sum(group.net_kw.sum() for group in self.homes))

    @property
    def net_kw(self) -> float:
        return self.homes_kw + (float(self.ces.net_kw[0]) if self.ces else 0.0)

    def keep_within(self, limit_kw: float) -> None:
        """Hold devices back, by rank, until the flow is within `limit_kw` or nothing is left to hold back.

        What can wait goes before what cannot. Devices of one rank give up the same part of their spare power.
        """
        before = self.net_kw
        if abs(before) <= limit_kw + TOLERANCE:
            return
        side = 1 if before > 0 else -1
        everyone = [*self.homes, self.ces] if self.ces else self.homes
        ranks: dict[tuple[int, bool], list[tuple[Dispatch, int]]] = {}
        for dispatch in everyone:
            for index, device in enumerate(dispatch.devices):
                ranks.setdefault((device.rank, device.all_or_nothing), []).append((dispatch, index))
        for urgent in (False, True):
            for (_, all_or_nothing), members in sorted(ranks.items()):
                if (excess := side * self.net_kw - limit_kw) <= TOLERANCE:
                    break
                spares = [dispatch.spare(index, side, urgent) for dispatch, index in members]
                spare = np.concatenate(spares)
                cuts = self._in_turn(spare, excess) if all_or_nothing else spare * (excess / max(spare.sum(), excess))
                edges = np.cumsum([len(part) for part in spares[:-1]], dtype=int)
                for (dispatch, index), cut in zip(members, np.split(cuts, edges), strict=True):
                    dispatch.cut(index, side, cut)
        self.held_back_kw += abs(before - self.net_kw)

    def _in_turn(self, spare: Floats, excess: float) -> Floats:
        """Whole devices until `excess` is covered. The first in line changes with the slot."""
        queue = np.roll(spare, -self.slot)
        return np.roll(queue * (np.cumsum(queue) - queue < excess), self.slot)
