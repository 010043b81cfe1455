"""How the undivided community battery answers in a negotiation."""

import numpy as np

from abm.agents.ces.planner import BatteryPlanner
from abm.agents.rounds import PlanningRound
from abm.agents.task import fitted
from abm.core.arrays import Bools, Floats
from abm.mechanisms.limits import Bounds
from abm.mechanisms.questions import Proposal


class BatteryProposals:
    """Plans the battery beside `homes_kw`, which reaches at least through the `slots` that are negotiated.

    It plans again at each gate closure. So what it takes of a proposal is the bounds.
    """

    def __init__(self, planner: BatteryPlanner, planning: PlanningRound, homes_kw: Floats, slots: int) -> None:
        self.planner, self.first, self.slots = planner, planning.first, slots
        outlook = planner.prices.outlook(planning.now, planning.first, homes_kw)
        self._task = planner.trading(planning.now, outlook, planning.states[planner.storage])

    def best(self, price: Floats, bounds: Bounds | None, beyond_eur_kwh: Floats, wanted: Bools) -> Proposal:
        """Its task has the meter of the whole street."""
        homes_kw = self._task.problem.base_kw[: self.slots]
        bounds = bounds and Bounds(bounds.low_kw + homes_kw, bounds.high_kw + homes_kw)
        _, kw, cost_eur = self._task.best(self.planner.context.solver, price, bounds, beyond_eur_kwh, wanted)
        return Proposal(fitted(kw, self.slots) - homes_kw, cost_eur, {})

    def baseline_kw(self) -> Floats:
        nothing = np.zeros((self.slots, 1))
        return self.best(nothing, None, nothing, np.ones(1, bool)).kw

    def keep_word(self, declared_kw: Floats, low_kw: Floats, high_kw: Floats) -> None:
        """Be bound to the `declared_kw` as far as the limits rest on it. They hold between `low_kw` and `high_kw`.

        A mechanism sees no overload where the battery's own plan covers it, and so does nothing. Without these bounds,
        a later plan could spend that energy elsewhere.
        """
        self.planner.release(self.first)
        low_kw, high_kw = np.minimum(low_kw, declared_kw), np.maximum(high_kw, declared_kw)
        bounds_kw = np.where(low_kw > 0, low_kw, -np.inf), np.where(high_kw < 0, high_kw, np.inf)
        self.planner.bounds_kw[:, self.first : self.first + self.slots] = bounds_kw

    def take(self, proposal: Proposal, price: Floats, bounds: Bounds | None) -> None:
        if bounds:
            self.planner.bounds_kw[:, self.first : self.first + self.slots] = np.array(bounds)[..., 0]
