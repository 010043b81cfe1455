"""An actor's planning task: from its outlook and its devices to a problem, and from the solution back."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from abm.assets.device import Device, Outlook, Priority, State
from abm.core.arrays import Floats
from abm.optimize.problem import Hinge, PerSite, Problem, Store
from abm.optimize.solver import Solution


class Task:
    """Plans `devices` behind meters that may carry `limit_kw` either way. The flow is free until `pay_for_flow`."""

    def __init__(
        self, step_h: float, outlook: Outlook, devices: Sequence[Device], states: Mapping[str, State], limit_kw: PerSite
    ) -> None:
        self.outlook, self.states = outlook, states
        self._parts = [(device, device.parts(outlook, states[device.name])) for device in devices]
        limits = []
        if np.isfinite(limit_kw).any():
            limits = [Hinge(side * limit_kw, outlook.penalty * Priority.LIMIT, side) for side in (1, -1)]
        self.problem = Problem(step_h, outlook.base_kw, 0.0, limits, [p for _, parts in self._parts for p in parts])

    def pay_for_flow(self, terms: Sequence[Hinge] = (), discounts: tuple[Floats, Floats] | None = None) -> None:
        """Price imports and exports as the outlook does, less each site's `discounts` on them, with further `terms`."""
        buy, sell = self.outlook.buy_eur_kwh, self.outlook.sell_eur_kwh
        if discounts:
            buy, sell = buy - discounts[0], sell - discounts[1]
            for place, part in enumerate(self.problem.parts):
                if isinstance(part, Store):  # What is left at the end displaces import, so it is worth less too.
                    value = np.maximum(part.end_value - discounts[0][-1] * part.discharge_efficiency, 0.0)
                    self.problem.parts[place] = replace(part, end_value=value)
        margin = buy - sell
        self.problem.price = sell
        self.problem.hinges += [Hinge(0.0, margin), *terms] if margin.any() else terms

    def power(self, solution: Solution, counts: Counter[str]) -> dict[str, Floats]:
        """Each device's planned power. Where no plan was found it is zero, and devices run when they must."""
        counts["plans_failed"] += len(solution.solved) - int(np.count_nonzero(solution.solved))
        solved = iter(solution.kw)
        power = {}
        for device, parts in self._parts:
            if parts or device.is_planned:
                power[device.name] = kw = sum((next(solved) for _ in parts), np.zeros(self.problem.base_kw.shape))
                counts["end_targets_missed"] += device.missed_targets(self.outlook, self.states[device.name], kw)
        return power
