"""The undivided community battery, as whoever plans it gets it from its operator."""

from collections.abc import Callable

import numpy as np

from abm.agents.ces.operator import Request
from abm.agents.context import RunContext
from abm.agents.task import PlanningTask
from abm.assets.battery import CommunityBattery
from abm.assets.device import Now, Outlook, State
from abm.assets.dispatch import Dispatch
from abm.grid.feeder import Feeder


class CommunityStorage:
    """`grant` is the operator's answer to a request, unless it runs the battery as it is asked to."""

    def __init__(
        self, context: RunContext, battery: CommunityBattery, grant: Callable[[Request], float] | None
    ) -> None:
        self.context, self.battery, self._grant = context, battery, grant
        self._barred = [side for side, barred in battery.barred.items() if barred[0]]
        self.planned_kw = np.zeros(context.inputs.grid.size)
        """The battery's power in each slot, as planned at that slot's last gate."""
        context.street.states[self] = battery.initial_state()

    def task(self, outlook: Outlook, state: State, limit_kw: float) -> PlanningTask:
        """The problem of planning the battery beside the homes' flow, within the transformer's limit."""
        return PlanningTask(self.battery.step_h, outlook, [self.battery], {self.battery.name: state}, limit_kw)

    def run(self, feeder: Feeder, state: State, kw: float) -> None:
        """Add the battery to `feeder`, as near to `kw` as it can run."""
        battery = self.battery
        if self._grant:
            kw = self._grant(Request(feeder.slot, float(kw), feeder.homes_kw, float(state["energy_kwh"][0])))
        for side in self._barred:
            kw = side * min(side * kw, max(-side * feeder.homes_kw, 0.0))
        now = Now(feeder.slot, battery.zeros, battery.zeros)
        feeder.ces = Dispatch(now, [battery], [state], [battery.wish(now, state, np.array([kw]))])
