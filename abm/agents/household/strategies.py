"""How a home energy management system decides."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from abm.agents.household.steering import Steering
from abm.assets.device import Now, Outlook, State
from abm.core.arrays import Floats
from abm.core.mind import Mind
from abm.core.registry import Registry
from abm.optimize.problem import Hinge

if TYPE_CHECKING:
    from abm.agents.household.group import HouseholdGroup

Power = dict[str, Floats]
"""kW by device name: `battery`, `share`, `ev`, `curtailment`, `appliance:NAME`, or an asset's kind."""


class Plan(dict[str, Floats]):
    """An optimal plan, which brings its real-time control along."""

    steering: Steering | None = None


class Strategy(Mind):
    """Controls the devices of all homes in a group at once, with arrays that have a value for each home.

    This base class controls nothing, and is the strategy `none`. A subclass overrides `plan`, `act` or both. Whatever
    they ask for is clipped to what the devices can do. To remember something, override `learn` and keep it in `memory`.
    """

    heeds_terms: ClassVar[bool] = False
    """Whether `plan` takes the grid operator's terms into account."""

    def __init__(self, group: "HouseholdGroup") -> None:
        self.group = group

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        """Plan ahead. It is called at each re-plan.

        Args:
            outlook: The forecasts and prices over the horizon.
            states: Each device's expected state when the plan begins, as in ``states["battery"]["energy_kwh"]``. Under
                a capacity tariff or net metering, ``states["meter"]`` holds the month's peak or the year's sums so far.
            terms: The costs that the grid operator adds to the plan.

        Returns:
            By device name, the kW with the shape (slots, homes). Devices that are left out run uncontrolled.
        """
        return {}

    def act(self, now: Now, states: dict[str, State], planned: Power) -> Power:
        """Decide one slot. It is also called in rehearsals, so it must change nothing.

        Args:
            now: The slot's load, PV and prices.
            states: Each device's state at the slot's start.
            planned: The planned kW of each home, by device name.

        Returns:
            By device name, each home's kW for any device that is to differ from the plan. Positive power charges or
            consumes.
        """
        return {}


STRATEGIES: Registry[Strategy] = Registry("strategy")
STRATEGIES.register("none")(Strategy)


@STRATEGIES.register("self_consumption")
class SelfConsumption(Strategy):
    """Batteries take any surplus and cover any deficit. Cars charge on arrival, and appliances start at once."""

    def act(self, now: Now, states: dict[str, State], planned: Power) -> Power:
        net_kw = sum(planned.values(), now.load_kw - now.pv_kw)
        power: Power = {}
        for name in ("battery", "share"):
            if name in planned:
                power[name] = self.group.device[name].follow(now, states[name], -net_kw)
                net_kw = net_kw + power[name]
        return power


@STRATEGIES.register("optimal")
class Optimal(Strategy):
    """The strategy `optimal`: each home minimises its own bill over the horizon.

    Subclass it to keep the optimiser, and hand `plan` further `terms` or correct the plan in `act`.
    """

    heeds_terms = True

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        group = self.group
        task = group.billed_task(outlook, states, terms)
        solution = group.context.solver.solve(task.problem)
        power = Plan(task.power(solution, group.context.counts))
        power.steering = group.refine(task, power)
        if terms:
            net_kw = sum(power.values(), task.problem.base_kw)
            beyond = [(term.side * (net_kw - term.at_kw) > 1e-4) & (term.price >= outlook.penalty) for term in terms]
            group.context.counts["envelopes_exceeded"] += int(np.any(beyond, axis=(0, 1)).sum())
        return power
