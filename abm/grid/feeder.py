"""Everything behind the transformer in one slot."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from math import gcd

import numpy as np

from abm.assets.compiled import total
from abm.assets.device import TOLERANCE, Device, whole_name
from abm.assets.dispatch import Dispatch, Step
from abm.core.arrays import Bools, Floats, Ints


@dataclass(slots=True)
class Feeder:
    """The flows behind the transformer in one slot, which a mechanism can read and hold back.

    Flows are in kW, and positive for import.
    """

    slot: int
    """The slot's number, counted from the period's start."""
    step_h: float
    """The slot's length in hours. Multiply kW by it to get kWh."""
    homes: list[Dispatch]
    ces: Dispatch | None = None
    _wished_kw: list[Floats] | None = None
    physics_kw: float = 0.0
    """By how much changes `by_physics` have raised the flow at the transformer."""
    others: dict[str, Dispatch] = field(default_factory=dict)
    """Those of users' own actors that have a meter, by name."""
    _physics_kw: Floats | float = 0.0
    """The part of `physics_kw` that each dispatch has."""
    envelopes: tuple[Floats, Floats, Floats] | None = None
    """Once envelopes are enforced: `meters_kw`, the room left under each limit, and what meters were held to."""

    @property
    def dispatches(self) -> list[Dispatch]:
        return [*self.homes, *self.others.values(), *([self.ces] if self.ces else [])]

    @property
    def meters_kw(self) -> Floats:
        """The flow of each home, then of each user's actor with a meter, and last of any undivided community
        battery."""
        return np.concatenate([dispatch.net_kw for dispatch in self.dispatches])

    @property
    def _further_meters(self) -> list[str]:
        """What the columns of the meters after the homes' begin with."""
        return [*self.others, "ces"]

    def part(self, groups: Sequence[int], others: Sequence[str], with_battery: bool) -> "Feeder":
        """These dispatches alone, with what the DSO and physics have done to them."""
        own = {name: self.others[name] for name in others}
        part = Feeder(
            self.slot, self.step_h, [self.homes[i] for i in groups], self.ces if with_battery else None, others=own
        )
        dispatches = self.dispatches
        places = [dispatches.index(each) for each in part.dispatches]
        part._wished_kw = self._wished_kw and [self._wished_kw[place] for place in places]
        part.physics_kw = float((np.zeros(len(dispatches)) + self._physics_kw)[places].sum())
        return part

    def columns(self) -> dict[str, Floats]:
        """The homes, as the one row of the columns that `Network.powers` takes."""
        groups = []
        for group in self.homes:
            nothing = np.zeros_like(group.net_kw)
            kw = dict.fromkeys(("battery", "share", "curtailment", "ev", "heat_pump"), nothing)
            for device, own in zip(group.devices, group.kw, strict=True):
                kw[whole_name(device)] = kw.get(whole_name(device), nothing) + own
            columns = {name: kw[name] for name in ("battery", "ev", "heat_pump")}
            columns["flexible"] = sum(group.kw, nothing) - kw["battery"] - kw["share"] - kw["curtailment"]
            columns["pv"] = group.now.pv_kw - kw["curtailment"]
            groups.append(columns | {"net": group.net_kw - kw["share"], "load": nothing + group.now.load_kw})
        return {f"{name}_kw": np.concatenate([columns[name] for columns in groups])[None] for name in groups[0]}

    def note_wishes(self) -> None:
        """From here on, any change is the DSO's doing."""
        self._wished_kw = [dispatch.net_kw for dispatch in self.dispatches]

    @contextmanager
    def by_physics(self) -> Iterator[None]:
        """What changes in this block, such as an inverter's answer to its voltage, is not the DSO's doing."""
        before = [dispatch.net_kw for dispatch in self.dispatches]
        yield
        self.physics_kw += self.net_kw - sum(map(total, before))
        self._physics_kw += np.array(
            [(each.net_kw - kw).sum() for each, kw in zip(self.dispatches, before, strict=True)]
        )
        if self._wished_kw:
            moves = zip(self._wished_kw, before, self.dispatches, strict=True)
            self._wished_kw = [wished + dispatch.net_kw - kw for wished, kw, dispatch in moves]

    @property
    def held_back_kw(self) -> Floats:
        """By how much the DSO has changed each of `meters_kw`, either way."""
        meters_kw = self.meters_kw
        return abs(meters_kw - (np.concatenate(self._wished_kw) if self._wished_kw else meters_kw))

    @property
    def relief_kw(self) -> float:
        """By how much the DSO has lowered the flow at the transformer."""
        return sum(map(total, self._wished_kw)) - self.net_kw if self._wished_kw else 0.0

    @property
    def homes_kw(self) -> float:
        """The flow of all but the undivided community battery."""
        kw = 0.0
        for dispatch in (*self.homes, *self.others.values()) if self.others else self.homes:
            kw += total(dispatch.net_kw)
        return kw

    @property
    def net_kw(self) -> float:
        """The flow at the transformer."""
        return self.homes_kw + (float(self.ces.net_kw[0]) if self.ces else 0.0)

    def keep_within(self, limit_kw: float) -> None:
        """Hold devices back, by rank, until the flow is within `limit_kw` or nothing is left to hold back.

        What can wait goes first, then stores under real-time control turn round, and what cannot wait goes last.
        Devices of one rank give up the same part of their spare power.
        """
        before = self.net_kw
        if abs(before) <= limit_kw + TOLERANCE:
            return
        side = 1 if before > 0 else -1
        ranks: dict[tuple[int, bool], list[tuple[Dispatch, int]]] = {}
        for dispatch in self.dispatches:
            for index, device in enumerate(dispatch.devices):
                ranks.setdefault((device.rank, device.all_or_nothing), []).append((dispatch, index))
        for step in Step:
            for (_, all_or_nothing), members in sorted(ranks.items()):
                if (excess := side * self.net_kw - limit_kw) <= TOLERANCE:
                    break
                spares = [dispatch.room(index, side, step) for dispatch, index in members]
                spare = np.concatenate(spares)
                if all_or_nothing:
                    cuts = self._in_turn([dispatch.devices[index] for dispatch, index in members], spare, excess)
                else:
                    cuts = spare * (excess / max(spare.sum(), excess))
                edges = np.cumsum([len(part) for part in spares[:-1]], dtype=int)
                for (dispatch, index), cut in zip(members, np.split(cuts, edges), strict=True):
                    dispatch.cut(index, side, cut)

    def _in_turn(self, devices: Sequence[Device], spare: Floats, excess: float) -> Floats:
        """Whole devices until `excess` is covered."""
        queue, cuts = queue_of(self, devices, spare > 0), np.zeros_like(spare)
        cuts[queue] = spare[queue] * (np.cumsum(spare[queue]) - spare[queue] < excess - TOLERANCE)
        return cuts


def queue_of(feeder: Feeder, devices: Sequence[Device], able: Bools) -> Ints:
    """The order in which whole devices are held back: the places of those that are `able`, among all their homes.

    They stand in the order of their names, so the order of the scenario's lists has no say. Each day another comes
    first, and in as many days as there are devices each has done so once. Then the round shifts by one, so that a
    weekly overload does not always meet the same home.
    """
    names = [(home, device.name) for device in devices for home in device.site.names]
    places = np.array(sorted(np.flatnonzero(able), key=names.__getitem__), np.int64)
    day, size = int(feeder.slot * feeder.step_h // 24), max(len(places), 1)
    # A long stride keeps those at the front of a long queue from staying there for weeks.
    stride = next(stride for stride in count(round(0.38 * size)) if gcd(stride, size) == 1)
    return np.roll(places, -(day * stride + day // size))
