"""One slot's power of a group's devices, from their wishes to what the connection allows."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto

import numpy as np

from abm.assets.compiled import passes
from abm.assets.device import TOLERANCE, Device, Now, State, Storage
from abm.core.arrays import Floats

_ANY_KW = 1e9


class Step(Enum):
    """How a limit is defended, from first to last."""

    WAIT = auto()
    """What can wait does so."""
    TURN = auto()
    """Stores turn round: they discharge against import, and charge against export."""
    URGENT = auto()
    """Devices are held back even at a loss."""


class Dispatch:
    """The power of each of `devices`, which are in order of rank, and the meters' flow that follows."""

    __slots__ = ("devices", "kw", "net_kw", "now", "states", "turns_within")

    def __init__(self, now: Now, devices: Sequence[Device], states: Sequence[State], kw: list[Floats]) -> None:
        self.now, self.devices, self.states, self.kw = now, devices, states, kw
        self.net_kw = now.load_kw - now.pv_kw
        for device, own_kw in zip(devices, kw, strict=True):
            if own_kw is not device.zeros:
                self.net_kw = self.net_kw + own_kw
        self.turns_within: tuple[Floats, Floats] | None = None
        """If the homes' stores turn round to defend a limit: the import and the export that each home may reach."""
        self._keep_off_the_grid()

    def _keep_off_the_grid(self) -> None:
        for index, device in enumerate(self.devices):
            if device.never_exports is None and device.never_imports is None:
                continue
            for side, homes in ((-1, device.never_exports), (1, device.never_imports)):
                if homes is not None:
                    beyond = side * np.maximum(np.minimum(side * self.kw[index], side * self.net_kw), 0.0) * homes
                    self.kw[index] = self.kw[index] - beyond
                    self.net_kw = self.net_kw - beyond

    def spare(self, index: int, side: int, urgent: bool) -> Floats:
        """By how much device `index` can lower each home's import (`side` 1) or export (-1)."""
        return self.devices[index].spare(self.now, self.states[index], self.kw[index], side, urgent)

    def room(self, index: int, side: int, step: Step) -> Floats:
        """As `spare`, for one step of defending a limit."""
        if step is not Step.TURN:
            return self.spare(index, side, step is Step.URGENT)
        device, kw = self.devices[index], self.kw[index]
        if self.turns_within is None or not isinstance(device, Storage):
            return device.zeros
        limit_kw, barred = self.turns_within[side > 0], device.never_exports if side > 0 else device.never_imports
        if barred is not None:
            limit_kw = np.where(barred, 0.0, limit_kw)
        furthest_kw = device.follow(self.now, self.states[index], device.zeros - side * _ANY_KW)
        return np.maximum(np.minimum(side * (kw - furthest_kw), limit_kw + side * self.net_kw), 0.0)

    def cut(self, index: int, side: int, kw: Floats) -> None:
        """Move device `index` by `kw` against `side`. Where it cannot run at the power that results, it draws less."""
        device, before = self.devices[index], self.kw[index]
        after = before - side * kw
        if device.has_gaps and (side > 0 or self.turns_within):
            after = np.where(kw > TOLERANCE, device.step_down(self.now, self.states[index], after), after)
            kw = side * (before - after)
        self.kw[index] = after
        self.net_kw = self.net_kw - side * kw
        self._keep_off_the_grid()

    def keep_within(self, import_kw: Floats, export_kw: Floats) -> None:
        """Hold devices back until each meter is within both limits, or nothing is left to hold back."""
        if not passes(self.net_kw, import_kw, export_kw, TOLERANCE):
            return
        for side, limit_kw in ((1, import_kw), (-1, export_kw)):
            for step in Step:
                self.hold_back(side, limit_kw, step, range(len(self.devices)))

    def hold_back(self, side: int, limit_kw: Floats, step: Step, indices: Iterable[int]) -> None:
        """Take one step against each meter's flow beyond `limit_kw`, with these devices.

        Those of one rank go by their names, so that the order of a scenario's lists has no say.
        """
        for index in sorted(indices, key=lambda index: (self.devices[index].rank, self.devices[index].name)):
            excess = np.maximum(side * self.net_kw - limit_kw, 0.0)
            if not excess.any():
                return
            room = self.room(index, side, step)
            whole = self.devices[index].all_or_nothing
            self.cut(index, side, room * (excess > 1e-6) if whole else np.minimum(room, excess))

    def next_states(self) -> list[State]:
        return [d.advance(self.now, s, kw) for d, s, kw in zip(self.devices, self.states, self.kw, strict=True)]
