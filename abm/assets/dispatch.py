"""One slot's power of a group's devices, from their wishes to what the connection allows."""

from collections.abc import Sequence

import numpy as np

from abm.assets.device import TOLERANCE, Device, Now, State
from abm.core.arrays import Floats


class Dispatch:
    """The power of each of `devices`, which are in order of rank, and the meters' flow that follows."""

    __slots__ = ("devices", "kw", "net_kw", "now", "states")

    def __init__(self, now: Now, devices: Sequence[Device], states: Sequence[State], kw: list[Floats]) -> None:
        self.now, self.devices, self.states, self.kw = now, devices, states, kw
        self.net_kw = sum(kw, now.load_kw - now.pv_kw)
        self._stop_exports()

    def _stop_exports(self) -> None:
        for index, device in enumerate(self.devices):
            if device.never_exports is not None:
                exported = np.maximum(-np.maximum(self.kw[index], self.net_kw), 0.0) * device.never_exports
                self.kw[index] = self.kw[index] + exported
                self.net_kw = self.net_kw + exported

    def spare(self, index: int, side: int, urgent: bool) -> Floats:
        """By how much device `index` can lower each home's import (`side` 1) or export (-1)."""
        return self.devices[index].spare(self.now, self.states[index], self.kw[index], side, urgent)

    def cut(self, index: int, side: int, kw: Floats) -> None:
        """Hold device `index` back by `kw`, or by more where it cannot run at the power that would remain."""
        device, before = self.devices[index], self.kw[index]
        after = before - side * kw
        if side > 0 and device.has_gaps:
            after = np.where(kw > TOLERANCE, device.step_down(self.now, self.states[index], after), after)
            kw = before - after
        self.kw[index] = after
        self.net_kw = self.net_kw - side * kw
        if side > 0:
            self._stop_exports()

    def keep_within(self, import_kw: Floats, export_kw: Floats) -> None:
        """Hold devices back until each meter is within both limits, or nothing is left to hold back."""
        if np.maximum(self.net_kw - import_kw, -self.net_kw - export_kw).max() <= TOLERANCE:
            return
        for side, limit_kw in ((1, import_kw), (-1, export_kw)):
            for urgent in (False, True):
                for index, device in enumerate(self.devices):
                    excess = np.maximum(side * self.net_kw - limit_kw, 0.0)
                    spare = self.spare(index, side, urgent)
                    self.cut(
                        index, side, spare * (excess > 1e-6) if device.all_or_nothing else np.minimum(spare, excess)
                    )

    def next_states(self) -> list[State]:
        return [d.advance(self.now, s, kw) for d, s, kw in zip(self.devices, self.states, self.kw, strict=True)]
