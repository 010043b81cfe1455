"""What an actor wants solved, stated once for the MILP and for the storage kernel.

A problem holds a batch of independent *sites*, such as the homes of one group. A site has one meter, whose flow is
`base_kw` plus the power of its parts. Flows are positive towards the consumer, and prices are per kWh.

A `PerSite` value broadcasts to (sites,), and a `PerSlot` value to (slots, sites).
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from abm.core.arrays import Floats, Ints

if TYPE_CHECKING:
    from abm.optimize.milp import Flow, Model

PerSite = Floats | float
PerSlot = Floats | float


@dataclass(slots=True)
class Hinge:
    """A cost of `price` on each kWh by which the flow lies above (`side` 1) or below (`side` -1) `at_kw`.

    A negative price makes the cost non-convex. An infinite `at_kw` is never passed.
    """

    at_kw: PerSlot
    price: PerSlot
    side: int = 1


@dataclass(slots=True)
class Peak:
    """A cost of `price`, at least zero, on each kW by which the highest flow in `slots` lies above `at_kw`."""

    at_kw: PerSite
    price: float
    slots: slice


@dataclass(slots=True)
class Store:
    """A battery or an EV. It never charges and discharges in one slot. Power is on the AC side.

    At the end of a slot whose `target_kwh` is a number, what the store lacks of it is made up from elsewhere at
    `shortfall_price`. After that, `use_kwh` leaves the store. A use goes with a target of at least `min_kwh` plus
    that use, so that every problem is feasible.

    After the last slot, the energy left is worth `end_value`, and each kWh below or above `end_kwh` has its price.
    """

    energy_kwh: PerSite
    min_kwh: PerSite
    max_kwh: PerSite
    charge_kw: PerSlot
    discharge_kw: PerSlot
    charge_efficiency: PerSite = 1.0
    discharge_efficiency: PerSite = 1.0
    discharge_price: PerSite = 0.0
    min_charge_kw: PerSlot = 0.0
    """Charging is either off or at least this."""
    target_kwh: PerSlot = float("nan")
    use_kwh: PerSlot = 0.0
    shortfall_price: float = 0.0
    end_kwh: PerSite = 0.0
    end_below_price: PerSite = 0.0
    end_above_price: PerSite = 0.0
    end_value: PerSite = 0.0


@dataclass(slots=True)
class Job:
    """One uninterrupted run of `profile_kw` (length, sites), which starts in a slot from `first` to `last`.

    A site with `first > last` has no such job. What runs past the last slot is cut off.
    """

    profile_kw: Floats
    first: Ints
    last: Ints


@dataclass(slots=True)
class Spill:
    """Generation that may be thrown away, which raises the flow by up to `max_kw`."""

    max_kw: PerSlot


class Block(Protocol):
    """Any other part. It states its own variables and constraints, so its sites go to the MILP."""

    def add_to(self, model: "Model", site: int, slots: int, step_h: float) -> "Flow": ...


Part = Store | Job | Spill | Block


@dataclass(slots=True)
class Problem:
    """Minimise, for each site, `price` on its flow plus its `hinges` and `peaks` plus the costs of its `parts`."""

    step_h: float
    base_kw: Floats
    """(slots, sites)"""
    price: PerSlot
    hinges: list[Hinge]
    parts: list[Part]
    peaks: list[Peak] = field(default_factory=list)
