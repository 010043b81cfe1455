"""What an actor wants solved, stated once for the MILP and for the storage kernel.

A problem holds a batch of independent *sites*, such as the homes of one group. A site has one meter, whose flow is
`base_kw` plus the power of its parts. Flows are positive towards the consumer, and prices are per kWh.

A `PerSite` value broadcasts to (sites,), and a `PerSlot` value to (slots, sites).
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

from abm.core.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from abm.optimize.milp import Flow, Model

PerSite = Floats | float
PerSlot = Floats | float


@dataclass(slots=True)
class Hinge:
    """A cost in a plan, on each kWh by which a meter's flow lies beyond a threshold.

    `Hinge(at_kw=3, price=0.05)` makes import above 3 kW cost 0.05 EUR/kWh more. It steers the plan, and is in no bill.
    """

    at_kw: PerSlot
    """The threshold: a number, or an array of (slots, 1) or (slots, homes). An infinite one is never passed."""
    price: PerSlot
    """The cost in EUR/kWh, in the same shapes. A negative price makes the problem non-convex."""
    side: int = 1
    """1 to charge for flow above the threshold, and -1 for flow below it."""


@dataclass(slots=True)
class Peak:
    """A cost of `price`, at least zero, on each kW by which the highest flow in `slots` lies above `at_kw`."""

    at_kw: PerSite
    price: float
    slots: slice


@dataclass(slots=True)
class Deviation:
    """A cost on each kWh by which a flow lies above its own mean in a block of slots, such as a market's product."""

    edges: Ints
    """The first slot of each block, from zero on, and then the number of slots."""
    price: PerSlot
    others_kw: PerSlot = 0.0
    """The part of the meter's flow that does not count."""


@dataclass(slots=True)
class Store:
    """Something that holds energy, such as a battery or a car, as part of a plan.

    It never charges and discharges in one slot, and its power is measured on the AC side. A `PerSite` field is a number
    or has a value for each home. A `PerSlot` field may also have the shape (slots, homes).
    """

    energy_kwh: PerSite
    """What it holds when the plan begins."""
    min_kwh: PerSite
    """The least that it may hold."""
    max_kwh: PerSite
    """The most that it may hold."""
    charge_kw: PerSlot
    """Its highest charging power."""
    discharge_kw: PerSlot
    """Its highest discharging power."""
    charge_efficiency: PerSite = 1.0
    """The fraction of the energy drawn that is stored."""
    discharge_efficiency: PerSite = 1.0
    """The fraction of the energy taken from the store that is delivered."""
    discharge_price: PerSite = 0.0
    """A cost in EUR for each kWh discharged, such as wear."""
    min_charge_kw: PerSlot = 0.0
    """Charging is either off or at least this."""
    target_kwh: PerSlot = float("nan")
    """What it should hold at the slot's end, or NaN for no target. What it lacks is made up from elsewhere."""
    use_kwh: PerSlot = 0.0
    """What leaves it after that, such as a trip. To keep the problem feasible, a use needs a target of at least
    `min_kwh` plus that use."""
    shortfall_price: float = 0.0
    """The cost in EUR of each kWh that it lacks of a target."""
    end_kwh: PerSite = 0.0
    """What it should hold after the last slot."""
    end_below_price: PerSite = 0.0
    """The cost in EUR of each kWh by which it ends below `end_kwh`."""
    end_above_price: PerSite = 0.0
    """The cost in EUR of each kWh by which it ends above `end_kwh`."""
    end_value: PerSite = 0.0
    """The worth in EUR of each kWh that is left after the last slot."""


@dataclass(slots=True)
class RuledStore(Store):
    """A store with the further rules of the built-in batteries and cars."""

    end_value_kwh: PerSite = float("inf")
    """The level up to which the energy left has its `end_value`."""
    top_up_kwh: PerSite = float("nan")
    """It may charge below `min_charge_kw` in a slot that brings it to this level."""
    never_exports: Bools | bool = False
    """It discharges only as far as the site, with nothing spilled, would import."""
    never_imports: Bools | bool = False
    """It charges only as far as the site would export."""
    allowance_kwh: PerSite = float("inf")
    """The most that it may deliver in its first `allowance_slots`, as under a cap on its yearly discharge."""
    allowance_slots: int | None = None
    """By default, all."""

    @staticmethod
    def of(store: Store) -> "RuledStore":
        if isinstance(store, RuledStore):
            return store
        return RuledStore(*(getattr(store, name) for name in Store.__dataclass_fields__))


class Heating(NamedTuple):
    """How a slot's power changes a store of heat. It rises more slowly above `knee_kw` than below it."""

    least_kw: Floats
    knee_kw: Floats
    most_kw: Floats
    first_kwh_kw: Floats
    """The heat stored for each kW below the knee."""
    second_kwh_kw: Floats
    at_knee_kwh: Floats
    """The heat stored, or drawn if negative, in a slot at `knee_kw`."""


@dataclass(slots=True)
class HeatStore:
    """Stored heat, of which the part `kept` outlasts a slot. Fields are (sites,), and those of `heating` per slot.

    Heat that cannot be made in time is borrowed at `shortfall_price`. It should end at `normal_kwh` or above, and
    each kWh less costs `end_below_price`. Where `owed_kwh_h` is a number, the heat above normal should add up to that
    over the horizon, and each kWh-hour less costs `owed_price`.
    """

    heating: Heating
    energy_kwh: Floats
    min_kwh: Floats
    normal_kwh: Floats
    max_kwh: Floats
    kept: Floats
    shortfall_price: Floats
    end_below_price: Floats
    owed_kwh_h: Floats
    owed_price: Floats


@dataclass(slots=True)
class Job:
    """A run that cannot be interrupted, such as a dishwasher's, as part of a plan. The plan chooses when it starts.

    Slots are counted from the horizon's start. What runs past the horizon's end is cut off.
    """

    profile_kw: Floats
    """The power in each slot of the run, with the shape (length, homes)."""
    first: Ints
    """For each home, the earliest slot in which it may start."""
    last: Ints
    """For each home, the latest slot in which it may start. A home with `first > last` has no such job."""


@dataclass(slots=True)
class Spill:
    """Generation that may be thrown away, which raises the flow by up to `max_kw`."""

    max_kw: PerSlot


class Block(Protocol):
    """Any other part. It states its own variables and constraints, so its sites go to the MILP."""

    def add_to(self, model: "Model", site: int, slots: int, step_h: float) -> "Flow": ...


Part = Store | HeatStore | Job | Spill | Block


@dataclass(slots=True)
class Problem:
    """Minimise, for each site, `price` on its flow plus the costs of its `hinges`, `parts`, `peaks` and `deviation`."""

    step_h: float
    base_kw: Floats
    """(slots, sites)"""
    price: PerSlot
    hinges: list[Hinge]
    parts: list[Part]
    peaks: list[Peak] = field(default_factory=list)
    turns: Floats | None = None
    """(slots, sites), from 0 to 1: among equally cheap slots, the lowest is used first. By default the earliest is."""
    deviation: Deviation | None = None

    @property
    def is_built_in(self) -> bool:
        """Whether all its parts are plain data."""
        return all(isinstance(part, Store | HeatStore | Job | Spill) for part in self.parts)
