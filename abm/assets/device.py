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

from abm.assets.compiled import largest
from abm.core.arrays import Bools, Floats, Ints
from abm.core.registry import Registry
from abm.core.spec import Fraction, Spec
from abm.optimize.problem import Part
from abm.timeseries.grid import TimeGrid

State = Mapping[str, Any]
"""Arrays by name, each with a value per home. They are replaced, never changed in place."""

TOLERANCE = 1e-9


class Priority(IntEnum):
    """The order in which a plan gives up its wishes when it cannot have them all. The lowest goes first.

    A missed kWh costs the plan `Outlook.penalty` times the priority.
    """

    END_TARGET = 1
    """The energy that a store should hold at the horizon's end."""
    ENVELOPE = 4
    """The grid operator's limit for the home."""
    COMFORT = 16
    """A car's charge at its departure, and warm rooms."""
    LIMIT = 64
    """The limit of the home's connection or of the transformer."""


class Owned(Spec):
    """Something that only some homes of a group may have."""

    ownership: Fraction = 1.0
    """The share of the group's homes that have this device. The seed decides which homes these are."""


@dataclass(frozen=True)
class Site:
    """The group of homes in which a device stands, as the device's constructor gets it."""

    grid: TimeGrid
    """The period's slots: their number `size`, their length `step_h` in hours, and their `local` start times."""
    names: Sequence[str]
    """The homes' names, in the order of all arrays."""
    connection_kw: Floats
    """The limit of each home's connection."""
    owners: Bools
    """For each home, whether it has the device."""
    format: int = 2
    """The scenario's format."""


class Now(NamedTuple):
    """One slot's conditions: the real ones in delivery, and forecasts in a rehearsal.

    Load and PV have a value for each home. A `HomeStrategy` gets plain numbers.
    """

    slot: int
    """The slot's number, counted from the period's start."""
    load_kw: Floats
    """The inflexible demand."""
    pv_kw: Floats
    """The solar output, before any curtailment."""
    temperature_c: float = np.nan
    """The outdoor temperature, or NaN if the scenario has none."""
    buy_eur_kwh: float = np.nan
    """The tariff's all-in price of import."""
    sell_eur_kwh: float = np.nan
    """The tariff's price of export."""
    known_at: int | None = None
    """In a rehearsal, the slot at whose start the forecasts are made."""


@dataclass(frozen=True)
class Outlook:
    """The forecasts and prices on which a plan is made.

    Each series has a row for each slot of the horizon. Load and PV have a column for each home.
    """

    first: int
    """The horizon's first slot, counted from the period's start."""
    stop: int
    """The slot after the horizon's last."""
    load_kw: Floats
    """The forecast of inflexible demand."""
    pv_kw: Floats
    """The forecast of solar output."""
    buy_eur_kwh: Floats
    """What a kWh of import costs the planner, in one column."""
    sell_eur_kwh: Floats
    """What a kWh of export earns the planner, in one column."""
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
    earlier_eur_kwh: tuple[Floats, Floats] | None = None
    """What import cost the planner and what export earned it, in each slot of the period before `known_at`."""

    @property
    def slots(self) -> int:
        """The number of slots in the horizon."""
        return self.stop - self.first

    @cached_property
    def base_kw(self) -> Floats:
        """Load less PV: the meter's flow if no device runs."""
        return self.load_kw - self.pv_kw

    @cached_property
    def penalty(self) -> float:
        """A price in EUR/kWh that no trade within the horizon can earn. Multiply it by a `Priority` to price a wish."""
        return 10 * max(1.0, largest(self.buy_eur_kwh), largest(self.sell_eur_kwh))

    def now(self, slot: int) -> Now:
        row = slot - self.first
        temperature_c = np.nan if self.temperature_c is None else self.temperature_c[row, 0]
        prices = self.buy_eur_kwh[row, 0], self.sell_eur_kwh[row, 0]
        return Now(slot, self.load_kw[row], self.pv_kw[row], temperature_c, *prices, self.known_at)


class Device:
    """One kind of controllable device, in all homes of a group at once.

    Arrays have a value for each home. Power is in kW, and positive when the device draws from the home. A subclass must
    override `wish`. It adds `parts` if the home's optimiser is to plan it. It adds `initial_state` and `advance` if it
    has a state, such as stored energy: a dict of arrays, which is replaced and never changed in place.
    """

    name: str = "device"
    """The key of its state and its power in a strategy's dicts."""
    rank: int = 50
    """Its turn when a limit holds devices back. The lowest goes first: home batteries have 20, and cars 30."""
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
        """Return its state at the period's start."""
        return {}

    # Planning

    def surprises(self) -> Ints:
        """Return the slots at whose start a home learns something that calls for a new plan, such as a car's
        arrival."""
        return np.zeros(0, np.int64)

    def as_known(self, slot: int | None) -> "Device":
        """Return the device as the homes know it at the start of `slot`: without a car that has yet to arrive, say."""
        return self

    def horizon_for(self, slot: int) -> int:
        """Return the slot that a plan must reach, to see the end of every window of use that opens before `slot`."""
        return slot

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        """Return the most that it could add to import (`side` 1) or export (-1). Envelopes leave room for that."""
        return self.zeros

    def fixed_kw(self, outlook: Outlook) -> Floats:
        """Return the part of its reach in import that no plan can move. The grid operator counts that as load."""
        return self.zeros

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        """Return the `Store` and `Job` objects that stand for it in the home's optimisation problem."""
        return []

    def setpoints(self, outlook: Outlook, state: State, kw: Floats) -> Floats:
        """Turn the planned power `kw`, (slots, homes), into what `wish` gets in each slot. By default it gets `kw`."""
        return kw

    def missed_targets(self, outlook: Outlook, state: State, kw: Floats) -> int:
        """Return the number of homes in which the planned power `kw` misses its target for the horizon's end."""
        return 0

    # Delivery

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        """Return the possible power nearest to `setpoint`, in kW. With None, return what it draws uncontrolled."""
        raise NotImplementedError(f"{type(self).__name__} must define wish()")

    def follow(self, now: Now, state: State, kw: Floats) -> Floats:
        """Return the possible power nearest to `kw`, which a strategy has asked for in real time."""
        return self.wish(now, state, kw)

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        """Return the kW by which a limit may move it from its wish `kw`. By default it is never held back.

        `side` is 1 to lower import, and -1 to lower export. If `urgent`, include what it can give up only at a loss.
        """
        return self.zeros

    def step_down(self, now: Now, state: State, kw: Floats) -> Floats:
        """Return the highest possible power up to `kw`. Only a device that `has_gaps` needs this."""
        return kw

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        """Return the new state after a slot at the power `kw`."""
        return state

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        """Return its columns for the households' table. `kw` and each `recorded` state have the shape (slots,
        homes)."""
        return {"flexible_kw": kw, f"{self.name}_kw": kw}


class Storage(Device):
    """A built-in device that real-time control steers by the worth of what it holds."""

    level: ClassVar[str] = "energy_kwh"
    """The entry of the state that says what it holds."""


ASSETS: Registry[Device] = Registry("asset")


def whole_name(device: Device) -> str:
    """Its name, or that of the device which it is a part of, as a tank is of its heat pump."""
    return getattr(device, "_part_of", device.name)


def some(homes: Bools) -> Bools | None:
    """`homes`, or None if that is none of them."""
    return homes if homes.any() else None


def per_home(specs: Sequence[Spec | None], key: str, absent: float = 0.0) -> Floats:
    """One parameter of each home's device, with `absent` for homes that have none."""
    return np.array([absent if spec is None else getattr(spec, key) for spec in specs], dtype=np.float64)
