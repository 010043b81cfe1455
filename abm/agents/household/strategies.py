"""How a home energy management system decides."""

from collections.abc import Sequence
from typing import Any, ClassVar

from abm.assets.device import Device, Now, Outlook, State
from abm.core.arrays import Floats
from abm.core.mind import Mind
from abm.core.registry import Registry
from abm.optimize.problem import Hinge
from abm.timeseries.grid import TimeGrid

Power = dict[str, Floats]
"""kW by device name: `battery`, `share`, `ev`, `curtailment`, `appliance:NAME`, or an asset's kind."""


class Homes:
    """A group of homes, as a strategy sees it."""

    def __init__(self, group: Any, names: Sequence[str], grid: TimeGrid, device: dict[str, Device]) -> None:
        self._group = group
        self.names = list(names)
        """The homes' names, in the order of all arrays."""
        self.grid = grid
        """The period's slots."""
        self.device = device
        """The devices by name, as far as the homes know them."""


class Strategy(Mind):
    """Controls the devices of all homes in a group at once, with arrays that have a value for each home.

    This base class controls nothing, and is the strategy `none`. A subclass overrides `plan`, `act` or both. Whatever
    they ask for is clipped to what the devices can do. To remember something, override `learn` and keep it in `memory`.
    """

    heeds_terms: ClassVar[bool] = False
    """Whether `plan` takes the grid operator's terms into account."""
    keeps_routine: ClassVar[bool] = False
    """Whether it plans only at the regular times and at most 36 hours ahead, whatever prices or cars have arrived."""

    def __init__(self, group: Homes) -> None:
        self.group = group

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        """Plan ahead. It is called at each re-plan.

        Args:
            outlook: The forecasts and prices over the horizon.
            states: Each device's expected state when the plan begins, as in ``states["battery"]["energy_kwh"]``. Under
                a capacity tariff or net metering, ``states["meter"]`` holds the month's peak or the year's sums so far.
            terms: The costs that the grid operator and other actors add to the plan.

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

    Subclass it or wrap it to keep the optimiser, and hand `plan` further `terms` or correct the plan in `act`.
    """

    heeds_terms = True

    def plan(self, outlook: Outlook, states: dict[str, State], terms: list[Hinge]) -> Power:
        return self.group._group.optimiser.optimise(outlook, states, terms)
