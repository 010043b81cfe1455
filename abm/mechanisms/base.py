"""The DSO's rules: what it tells households ahead of time, and what it does in real time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from abm.assets.device import Device, Outlook
from abm.core.arrays import Floats
from abm.core.mind import Mind
from abm.core.registry import Registry
from abm.core.spec import Spec
from abm.grid.feeder import Feeder
from abm.grid.sensitivities import Sensitivities
from abm.mechanisms.questions import Negotiation, Relief
from abm.optimize.problem import Hinge
from abm.scenario.dso import DsoSpec


@dataclass(frozen=True)
class Planner:
    """A group of homes that plan against the DSO's terms, as the DSO sees it."""

    outlook: Outlook
    devices: Sequence[Device]
    meters: slice = field(default_factory=lambda: slice(None))
    """Where its homes are among all meters."""

    def reach_kw(self, side: int) -> Floats:
        """(slots, homes): the most that the devices could add to the import (`side` 1) or the export (-1)."""
        return sum((each.reach_kw(self.outlook, side) for each in self.devices), np.zeros_like(self.outlook.load_kw))

    def fixed_kw(self) -> Floats:
        """The part of the reach on the import that no plan can move."""
        return sum((each.fixed_kw(self.outlook) for each in self.devices), np.zeros_like(self.outlook.load_kw))


@dataclass(frozen=True)
class Announcement:
    """The slots for which terms are wanted, with forecasts for all homes."""

    planners: Sequence[Planner]
    others_kw: Floats
    """The expected flow of the homes that take no notice of terms."""
    meters_kw: Callable[[], Floats] = field(default=lambda: np.zeros((0, 0)))
    """Gives each meter's expected flow, (slots, meters). The planners' devices and the community battery are idle."""


class Mechanism(Mind):
    """A rule by which the distribution system operator (DSO) keeps the network from being overloaded.

    This base class does nothing, and is the mechanism `none`. A subclass overrides the moments at which it acts:
    `terms` before homes plan, `negotiate` after that, `enforce` in delivery, and `pay` afterwards. `self.dso` is the
    scenario's section, with the `limit_kw` to stay within.
    """

    item: ClassVar[str] = "congestion_payment"
    """The ledger's item for its payments: one of `MECHANISM_ITEMS`."""

    counted: ClassVar[tuple[str, ...]] = ()
    """The names that it adds to the run's `counts`."""
    asks_first: ClassVar[bool] = False
    """Whether homes leave their planning to `negotiate`, which must then always end in `take`."""
    divides_limit: ClassVar[bool] = False
    """Whether its `terms` only share out `planning_limit_kw`. A central plan keeps that limit whole, and skips them."""

    def __init__(self, dso: DsoSpec) -> None:
        self.dso = dso

    @property
    def planning_limit_kw(self) -> float:
        """The flow at the transformer within which the aggregator must plan."""
        return np.inf

    @property
    def overload_eur_kwh(self) -> float:
        """What the aggregator must expect to pay for an overload that the community battery causes."""
        return 0.0

    @property
    def _sees_network(self) -> bool:
        return self.dso.by_node or self._overrides("see_network", Mechanism)

    def check_devices(self, devices: Sequence[Device], where: Callable[..., str]) -> None:
        """Before the run: refuse settings that do not fit the homes' `devices`. `where(*key)` names a key's place."""

    def see_network(self, lines: Sensitivities) -> None:
        """Receive the network's linearised limits, before the run. Overriding this needs a `power_flow` section."""

    def negotiate(self, negotiation: Negotiation) -> None:
        """Once homes have planned, ask them for other plans and have those taken. It may change `memory`."""

    def buy_relief(self, relief: Relief) -> None:
        """At a slot's gate closure, have the flow of that one slot changed. It may change `memory`."""

    def network_price(self, first: int, stop: int, meter: int) -> Floats | None:
        """Return the EUR/kWh that `meter` will pay in the slots from `first` up to `stop`, for the battery's plan."""
        return None

    def terms(self, announce: Callable[[], Announcement]) -> list[list[Hinge]] | None:
        """Before homes plan, return the costs to add to their plans, or None.

        Calling `announce()` makes the forecasts. Give a list of hinges for each group in `announce().planners`.
        """
        return None

    def enforce(self, feeder: Feeder) -> None:
        """Hold devices back in one slot, as with `feeder.keep_within`. It is rehearsed, so leave `memory` as it is."""

    def pay(self, feeder: Feeder) -> Floats | float:
        """After delivery, return the EUR that the DSO pays to each of `feeder.meters_kw`. A charge is negative."""
        return 0.0

    def table_entries(self, feeder: Feeder) -> dict[str, Floats | float]:
        """After delivery, return further columns for the results, each with one number or one for each meter."""
        return {}

    def home_facts(self, devices: Sequence[Device], homes: int) -> dict[str, Floats]:
        """Return further columns for the table of homes, for a group of that many `homes` with these `devices`."""
        return {}

    def summary_facts(self, battery: Device | None) -> dict[str, Any]:
        """Return what summary.json is to say of the mechanism. `battery` is the undivided community battery."""
        settings = getattr(self.dso, self.dso.mechanism, None)
        return settings.model_dump() if isinstance(settings, Spec) else {}

    def _resume(self, state: dict[str, Any]) -> None:
        """Take up a checkpoint in which the DSO kept the mechanism's prices and contracts."""


MECHANISMS: Registry[Mechanism] = Registry("DSO mechanism")
MECHANISMS.register("none")(Mechanism)
