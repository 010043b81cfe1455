"""The battery: in a home, as a share of the community battery, or as the community battery itself."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from abm.assets.device import Device, Now, Outlook, Owned, Priority, Site, State, per_home
from abm.core.arrays import Floats
from abm.core.spec import Efficiency, Fraction, NonNegative, Spec, fault
from abm.optimize.problem import Part, Store


class Battery(Spec):
    """A battery. Power is measured on the AC side."""

    capacity_kwh: NonNegative
    """Nominal capacity, of which `soc_min` to `soc_max` is used."""
    power_kw: NonNegative
    """The most that it charges or discharges."""
    charge_efficiency: Efficiency = 0.95
    """The part of the charged energy that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The part of the withdrawn energy that is delivered."""
    soc_min: Fraction = 0.0
    """The lowest state of charge."""
    soc_max: Fraction = 1.0
    """The highest state of charge."""
    soc_initial: Fraction | None = None
    """The state of charge when the period starts. By default, halfway between the limits."""
    soc_final: Fraction | None = None
    """The least state of charge wished for when the period ends. By default, `terminal` rules there too."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.soc_min > self.soc_max:
            raise fault("soc_min", f"{self.soc_min} is above soc_max, {self.soc_max}. Lower it, or raise soc_max.")
        for key in ("soc_initial", "soc_final"):
            soc = getattr(self, key)
            if soc is not None and not self.soc_min <= soc <= self.soc_max:
                limits = f"soc_min and soc_max, {self.soc_min} to {self.soc_max}"
                raise fault(key, f"{soc} lies outside {limits}. Choose a value between them.")
        return self

    @property
    def initial_kwh(self) -> float:
        soc = (self.soc_min + self.soc_max) / 2 if self.soc_initial is None else self.soc_initial
        return soc * self.capacity_kwh

    @property
    def final_kwh(self) -> float:
        return np.nan if self.soc_final is None else self.soc_final * self.capacity_kwh

    def scaled(self, factor: float) -> Self:
        """A part of this battery, in energy and in power."""
        return self.model_copy(update={"capacity_kwh": self.capacity_kwh * factor, "power_kw": self.power_kw * factor})


class HomeBattery(Owned, Battery):
    """A battery behind a home's meter. Power is measured on the AC side."""


def stored_kwh(kw: Floats, charge_efficiency: Floats, discharge_efficiency: Floats, step_h: float) -> Floats:
    """The change in stored energy from a slot at `kw`, which is positive when charging."""
    return np.minimum(kw * charge_efficiency, kw / discharge_efficiency) * step_h


def power_for(kwh: Floats, charge_efficiency: Floats, discharge_efficiency: Floats, step_h: float) -> Floats:
    """The power that changes the stored energy by `kwh` in one slot: the inverse of `stored_kwh`."""
    return np.maximum(kwh / charge_efficiency, kwh * discharge_efficiency) / step_h


def value_of_stored(outlook: Outlook) -> Floats:
    """What a kWh delivered after the horizon is taken to be worth: the mean price that it would displace within it.

    It leans 1% towards the selling price, so that under a flat tariff serving the load now beats waiting.
    """
    displaced = np.where(outlook.base_kw > 0, outlook.buy_eur_kwh, outlook.sell_eur_kwh)
    return np.maximum((0.99 * displaced.sum(axis=0) + 0.01 * outlook.sell_eur_kwh.sum()) / outlook.slots, 0.0)


class Batteries(Device):
    name = "battery"
    rank = 20
    recorded = ("energy_kwh",)

    def __init__(self, site: Site, specs: Sequence[Battery | None]) -> None:
        super().__init__(site)
        self.capacity_kwh = per_home(specs, "capacity_kwh")
        self.power_kw = per_home(specs, "power_kw")
        self.charge_efficiency = per_home(specs, "charge_efficiency", 1.0)
        self.discharge_efficiency = per_home(specs, "discharge_efficiency", 1.0)
        self.min_kwh = per_home(specs, "soc_min") * self.capacity_kwh
        self.max_kwh = per_home(specs, "soc_max") * self.capacity_kwh
        self.initial_kwh = per_home(specs, "initial_kwh")
        self.final_kwh = per_home(specs, "final_kwh", np.nan)
        self._losses = (self.charge_efficiency, self.discharge_efficiency, self.step_h)

    def initial_state(self) -> State:
        return {"energy_kwh": self.initial_kwh}

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        return self.power_kw

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        return [self._store(outlook, state)]

    def _store(self, outlook: Outlook, state: State) -> Store:
        energy = state["energy_kwh"]
        store = Store(energy, self.min_kwh, self.max_kwh, self.power_kw, self.power_kw, *self._losses[:2])
        penalty = outlook.penalty * Priority.END_TARGET
        if outlook.terminal == "value":
            store.end_value = value_of_stored(outlook) * self.discharge_efficiency
        else:
            store.end_kwh, store.end_below_price = energy, penalty
            store.end_above_price = penalty if outlook.terminal == "equal" else 0.0
        if outlook.stop == self.site.grid.size:
            wished = ~np.isnan(self.final_kwh)
            store.end_kwh = np.where(wished, self.final_kwh, store.end_kwh)
            store.end_below_price = np.where(wished, penalty, store.end_below_price)
            store.end_above_price = np.where(wished, 0.0, store.end_above_price)
            store.end_value = np.where(wished, 0.0, store.end_value)
        return store

    def missed_targets(self, outlook: Outlook, state: State, kw: Floats) -> int:
        if outlook.terminal == "value" and outlook.stop < self.site.grid.size:
            return 0
        store = self._store(outlook, state)
        gap = state["energy_kwh"] + stored_kwh(kw, *self._losses).sum(axis=0) - store.end_kwh
        priced = np.where(gap < 0, store.end_below_price, store.end_above_price) > 0
        return int(np.count_nonzero(priced & (abs(gap) > 1e-4)))

    def wish(self, now: Now, state: State, setpoint: Floats | None) -> Floats:
        if setpoint is None:
            return self.zeros
        energy = state["energy_kwh"]
        highest = np.minimum(power_for(self.max_kwh - energy, *self._losses), self.power_kw)
        lowest = np.maximum(power_for(self.min_kwh - energy, *self._losses), -self.power_kw)
        return np.minimum(np.maximum(setpoint, lowest), highest)

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        return np.maximum(side * kw, 0.0)

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        return {"energy_kwh": state["energy_kwh"] + stored_kwh(kw, *self._losses)}

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        return {"charge_kw": np.maximum(kw, 0), "discharge_kw": np.maximum(-kw, 0), "energy_kwh": states["energy_kwh"]}


class Shares(Batteries):
    """Each home's share of the community battery, which it plans and pays for as if it were its own."""

    name = "share"
    rank = 10

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        own = super().columns(kw, states)
        return own | {f"share_{name}": values for name, values in own.items()}


class CommunityBattery(Batteries):
    """The undivided community battery. To relieve the transformer it does not only stop: it turns round."""

    name = "ces"
    rank = 0

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        return side * (kw - self.wish(now, state, -side * self.power_kw))
