"""What all devices have in common.

A `Device` stands for one kind of device in every home of a group, so its arrays have a column per home. A home that
does not own one has a device of size zero. Devices keep no state of their own: they take a `State` and return a new
one. That lets the same physics deliver a slot and rehearse it on forecasts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.registry import Registry
from abm.core.spec import Fraction, Spec
from abm.optimize.problem import Part
from abm.timeseries.grid import TimeGrid

State = Mapping[str, Any]
"""Arrays by name, each with a value per home. They are replaced, never changed in place."""

TOLERANCE = 1e-9


class Priority(IntEnum):
    """What a plan gives up first when it cannot have everything. Values multiply `Outlook.penalty`."""

    END_TARGET = 1
    ENVELOPE = 4
    COMFORT = 16
    LIMIT = 64


class Owned(Spec):
    """Something that only some homes of a group may have."""

    ownership: Fraction = 1.0
    """The share of the group's homes that have this device. The seed decides which homes these are."""


@dataclass(frozen=True)
class Site:
    """The homes in which a device stands."""

    grid: TimeGrid
    names: Sequence[str]
    connection_kw: Floats
    owners: Bools
    """Which of the homes have the device."""
    format: int = 2
    """That of the scenario. In format 1, the built-in devices are planned as they were then."""


class Now(NamedTuple):
    """One slot's conditions in each home: the real ones in delivery, forecasts in a rehearsal."""

    slot: int
    load_kw: Floats
    pv_kw: Floats
    temperature_c: float = np.nan
    buy_eur_kwh: float = np.nan
    """The tariff's all-in price of import."""
    sell_eur_kwh: float = np.nan
    known_at: int | None = None
    """In a rehearsal, the slot at whose start the forecasts are made."""


@dataclass(frozen=True)
class Outlook:
    """What a planner knows of the slots from `first` up to `stop`. Series have a row per slot."""

    first: int
    stop: int
    load_kw: Floats
    pv_kw: Floats
    buy_eur_kwh: Floats
    """What a kWh of import costs the planner, in one column."""
    sell_eur_kwh: Floats
    terminal: str
    temperature_c: Floats | None = None
    """Outdoors, in one column, if the scenario has a temperature."""
    began_kwh: Mapping[str, Floats] | None = None
    """If this is the rest of an earlier plan's horizon: what each device held when that horizon began."""
    top_up_eur_kwh: Floats | None = None
    """Under net metering: what netting adds to the feed-in price, in one column. `sell_eur_kwh` includes it."""
    later_buy_eur_kwh: Floats | None = None
    """The price of import that is expected in the days after the horizon, if a device needs it."""
    known_at: int | None = None
    """The slot at whose start the plan is made. With None, the planner knows all that will happen."""

    @property
    def slots(self) -> int:
        return self.stop - self.first

    @cached_property
    def base_kw(self) -> Floats:
        return self.load_kw - self.pv_kw

    @cached_property
    def penalty(self) -> float:
        """A price per kWh that no trade within the horizon can earn."""
        return 10 * max(1.0, abs(self.buy_eur_kwh).max(), abs(self.sell_eur_kwh).max())

    def now(self, slot: int) -> Now:
        row = slot - self.first
        temperature_c = np.nan if self.temperature_c is None else self.temperature_c[row, 0]
        prices = self.buy_eur_kwh[row, 0], self.sell_eur_kwh[row, 0]
        return Now(slot, self.load_kw[row], self.pv_kw[row], temperature_c, *prices, self.known_at)


class Device:
    """A controllable device. Its power is positive when it draws from the home.

    A subclass needs `wish`. It adds `parts` to be planned by the HEMS, and `initial_state` and `advance` if it has a
    memory.
    """

    name: str = "device"
    rank: int = 50
    """Devices are held back in rising order of rank."""
    all_or_nothing: ClassVar[bool] = False
    """Whether holding back takes away a home's whole `spare` power or none of it."""
    recorded: ClassVar[tuple[str, ...]] = ()
    """The entries of the state that `columns` needs."""
    has_gaps = False
    """Whether some powers below its wish are impossible, so that holding it back must go through `step_down`."""
    never_exports: Bools | None = None
    """The homes in which it may discharge only as far as the meter imports."""
    never_imports: Bools | None = None
    """The homes in which it may charge only as far as the meter exports."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.step_h = site.grid.step_h
        self.zeros = np.zeros(len(site.names))

    @property
    def flexible(self) -> bool:
        """Whether there is anything to plan."""
        return True

    @property
    def is_planned(self) -> bool:
        """Whether the HEMS can plan it. If not, it runs uncontrolled."""
        return self.flexible and type(self).parts is not Device.parts

    def _each(self, values: Any) -> Floats:
        """A number or an array, as the plain array with a value for each home that compiled code takes."""
        if type(values) is np.ndarray and values.shape == self.zeros.shape:
            return np.ascontiguousarray(values, np.float64)
        return np.broadcast_to(values, self.zeros.shape).astype(np.float64)

    def initial_state(self) -> State:
        return {}

    # Planning

    def surprises(self) -> Ints:
        """The slots at whose start a home learns something that calls for a new plan, such as a car's arrival."""
        return np.zeros(0, np.int64)

    def as_known(self, slot: int | None) -> "Device":
        """The device without what the homes have not yet learnt at the start of `slot`."""
        return self

    def horizon_for(self, slot: int) -> int:
        """The slot up to which a plan must reach to see the end of every window that opens before `slot`."""
        return slot

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        """The most that it could add to the import (`side` 1) or the export (-1), for the DSO's envelopes."""
        return self.zeros

    def fixed_kw(self, outlook: Outlook) -> Floats:
        """The part of its reach on the import that no plan can move, and that is therefore load to the DSO."""
        return self.zeros

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        """Its part of the home's optimisation problem."""
        return []

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """What `wish` is to follow in each slot, for the planned power `kw`."""
        return kw

    def missed_targets(self, outlook: Outlook, state: State, kw: Floats) -> int:
        """In how many homes the plan `kw` misses its end-of-horizon target."""
        return 0

    # Delivery

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        """The possible power nearest to `setpoint`. With None, what it does when nobody controls it."""
        raise NotImplementedError(f"{type(self).__name__} must define wish()")

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        """The possible power nearest to `kw`, for rules that decide in real time."""
        return self.wish(now, state, kw)

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        """By how much it can lower the import (`side` 1) or the export (-1). If `urgent`, even at a loss."""
        return self.zeros

    def step_down(self, now: Now, state: State, kw: Floats) -> Floats:
        """The highest possible power up to `kw`, for a device that `has_gaps`."""
        return kw

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        """The state after running at `kw` for the slot."""
        return state

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        """What it adds to the columns of the households' table, given (slots, homes) of power and `recorded` state."""
        return {"flexible_kw": kw, f"{self.name}_kw": kw}


class Storage(Device):
    """A built-in device that real-time control steers by the worth of what it holds."""

    level: ClassVar[str] = "energy_kwh"
    """The entry of the state that says what it holds."""


ASSETS: Registry[Device] = Registry("asset")


def some(homes: Bools) -> Bools | None:
    """`homes`, or None if that is none of them."""
    return homes if homes.any() else None


def per_home(specs: Sequence[Spec | None], key: str, absent: float = 0.0) -> Floats:
    """One parameter of each home's device, with `absent` for homes that have none."""
    return np.array([absent if spec is None else getattr(spec, key) for spec in specs], dtype=np.float64)
