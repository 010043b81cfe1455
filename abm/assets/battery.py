"""The battery: in a home, as a share of the community battery, or as the community battery itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from abm.assets.compiled import after_slot_kwh, battery_kw, buying_back, displaced_price
from abm.assets.device import TOLERANCE, Now, Outlook, Owned, Priority, Site, State, Storage, per_home, some
from abm.assets.technology import NamedTechnology
from abm.assets.throughput import FORESIGHT_DAYS, HOLDING_VALUE, PRIOR_CYCLES, CappedStore, Throughput
from abm.core.arrays import Floats
from abm.core.spec import Efficiency, Fraction, NonNegative, Spec, fault
from abm.optimize.problem import Part, RuledStore
from abm.timeseries.clock import DAY_S

_DERIVED = ("capacity_kwh", "charge_efficiency", "discharge_efficiency", "soc_min", "yearly_discharge_kwh")
_SIZES = ("capacity_kwh", "required_kwh", "power_kw", "yearly_discharge_kwh")


class Battery(Spec):
    """A battery. Power is measured on the AC side."""

    technology: NamedTechnology | None = None
    """`NMC-C`, `LFP-C`, `NCA-C`, `NCA-LTO`, `VRLA`, `VRFB`, or a mapping with your own figures. It sets the
    efficiencies, `soc_min` and `yearly_discharge_kwh`, unless you give them."""
    capacity_kwh: NonNegative = Field(default_factory=float)
    """Nominal capacity, of which `soc_min` to `soc_max` is used. With a `technology`, it is the average over the
    pack's life. Give this or `required_kwh`."""
    required_kwh: NonNegative | None = None
    """Instead of `capacity_kwh`: the energy that a full battery of this `technology` must still deliver at the end of
    its life. The installed capacity is made large enough for that."""
    power_kw: NonNegative
    """The highest power at which it charges or discharges."""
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
    """The state of charge that plans aim to reach or exceed at the end of the period. By default, the initial one."""
    yearly_discharge_kwh: NonNegative | None = None
    """A cap on the energy that it discharges in a year, pro rata for part of a year. Plans spread this energy over the
    year."""
    wear_eur_kwh: NonNegative = 0.0
    """The cost of wear for each kWh discharged. The strategy `optimal` and the aggregator discharge only if that earns
    more. It is in no bill."""
    grid_charging: bool = True
    """Whether it may charge from the grid. If not, it takes only what would be exported."""
    grid_discharging: bool = True
    """Whether it may discharge to the grid. If not, it covers only what would be imported."""

    @model_validator(mode="before")
    @classmethod
    def _null_is_derived(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None or key not in _DERIVED}

    @model_validator(mode="after")
    def _derive(self) -> Self:
        """Fill in what the technology implies. Those keys stay unset, so they follow any later override."""
        given, technology = self.model_fields_set, self.technology
        if self.required_kwh is None and "capacity_kwh" not in given:
            raise fault("capacity_kwh", "is required. Add it, or give a `technology` and `required_kwh`.")
        if self.required_kwh is not None and "capacity_kwh" in given:
            raise fault("required_kwh", "and `capacity_kwh` both give the size. Remove one, or set it to null.")
        if technology is None:
            if self.required_kwh is not None:
                raise fault("required_kwh", "needs a `technology`. Add one, or give `capacity_kwh` instead.")
            return self
        capacity_kwh = self.capacity_kwh
        if self.required_kwh is not None:
            capacity_kwh = technology.average_kwh(technology.installed_kwh(self.required_kwh))
        derived = {
            "capacity_kwh": capacity_kwh,
            "charge_efficiency": technology.efficiency,
            "discharge_efficiency": technology.efficiency,
            "soc_min": max(round(self.soc_max - technology.depth_of_discharge, 12), 0.0),
            "yearly_discharge_kwh": technology.yearly_discharge_kwh(capacity_kwh),
        }
        self.__dict__.update({key: value for key, value in derived.items() if key not in given})
        return self

    @model_serializer(mode="wrap")
    def _without_derived(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A return annotation would replace the fields in the JSON schema.
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set or key not in _DERIVED}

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

    @property
    def installed_kwh(self) -> float:
        """The capacity when new, on which costs and production emissions rest."""
        return self.capacity_kwh / (self.technology.mean_health if self.technology else 1.0)

    @property
    def cap_kwh(self) -> float:
        return np.inf if self.yearly_discharge_kwh is None else self.yearly_discharge_kwh

    def scaled(self, factor: float) -> Self:
        """A part of this battery, in energy, in power and in yearly discharge."""
        part = self.model_copy()
        part.__dict__.update({key: size * factor for key in _SIZES if (size := getattr(self, key)) is not None})
        return part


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
    price = np.empty(outlook.base_kw.shape[1])
    displaced_price(outlook.base_kw, outlook.buy_eur_kwh, outlook.sell_eur_kwh, price)
    return price


class Size(NamedTuple):
    """The limits of each home's battery."""

    min_kwh: Floats
    max_kwh: Floats
    power_kw: Floats
    yearly_kwh: Floats


class Batteries(Storage):
    name = "battery"
    rank = 20
    recorded: ClassVar[tuple[str, ...]] = ("energy_kwh",)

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
        self.wear_eur_kwh = per_home(specs, "wear_eur_kwh")
        self.barred = {1: per_home(specs, "grid_charging", 1.0) == 0, -1: per_home(specs, "grid_discharging", 1.0) == 0}
        """Where it may not add to the import (1), and to the export (-1)."""
        self.never_imports, self.never_exports = some(self.barred[1]), some(self.barred[-1])
        self._losses = (self.charge_efficiency, self.discharge_efficiency, self.step_h)
        self._size = Size(self.min_kwh, self.max_kwh, self.power_kw, per_home(specs, "cap_kwh", np.inf))
        self.throughput = Throughput(site.grid) if np.isfinite(self._size.yearly_kwh).any() else None

    def size(self, slot: int) -> Size:
        return self._size

    def initial_state(self) -> State:
        state = {"energy_kwh": self.initial_kwh}
        if self.throughput:
            cycle_kwh = (self.max_kwh - self.min_kwh) * self.discharge_efficiency
            state |= self.throughput.initial_state(self._size.yearly_kwh, cycle_kwh)
        return state

    def horizon_for(self, slot: int) -> int:
        return slot + self.site.grid.slots_in(FORESIGHT_DAYS * DAY_S) if self.throughput else slot

    def reach_kw(self, outlook: Outlook, side: int) -> Floats:
        return self.power_kw

    def parts(self, outlook: Outlook, state: State) -> list[Part]:
        store = self._store(outlook, state)
        return [store if self.throughput is None else self._under_cap(store, self.throughput, outlook, state)]

    def _under_cap(self, store: RuledStore, throughput: Throughput, outlook: Outlook, state: State) -> Part:
        """Plans pay a price for discharging. Once they could use up the allowance, it is a constraint as well."""
        allowance_kwh, year_end = state["allowance_kwh"], throughput.year_end(outlook.first)
        price, is_last = throughput.price(outlook, state), outlook.stop == self.site.grid.size
        store.end_value = np.maximum(store.end_value - price * self.discharge_efficiency, 0.0)
        paced = replace(store, discharge_price=self.wear_eur_kwh + price)
        if outlook.terminal == "value" and not is_last:
            paced.end_value = np.maximum(paced.end_value, HOLDING_VALUE * price)
        paced.discharge_kw = np.minimum(paced.discharge_kw, allowance_kwh / self.step_h)
        if year_end <= outlook.stop:
            if year_end < self.site.grid.size:
                store.discharge_price = paced.discharge_price
            paced.end_value = paced.end_value * (allowance_kwh > TOLERANCE)
            return CappedStore.capping(store, allowance_kwh, year_end - outlook.first, paced)
        # What the allowance cannot release has no worth.
        paced.end_value_kwh = store.min_kwh + allowance_kwh / self.discharge_efficiency
        in_reach = (allowance_kwh > TOLERANCE) & (allowance_kwh < PRIOR_CYCLES * (store.max_kwh - store.min_kwh))
        return CappedStore.capping(paced, allowance_kwh, outlook.slots, paced) if in_reach.any() else paced

    def _store(self, outlook: Outlook, state: State) -> RuledStore:
        energy, size = state["energy_kwh"], self.size(outlook.first)
        store = RuledStore(energy, size.min_kwh, size.max_kwh, size.power_kw, size.power_kw, *self._losses[:2])
        store.discharge_price = self.wear_eur_kwh
        store.never_imports, store.never_exports = self.barred[1], self.barred[-1]
        penalty, is_last = outlook.penalty * Priority.END_TARGET, outlook.stop == self.site.grid.size
        self._aim(store, outlook)
        store.end_above_price = penalty if outlook.terminal == "equal" else 0.0
        if is_last:
            wished = ~np.isnan(self.final_kwh)
            store.end_kwh = np.where(wished, self.final_kwh, store.end_kwh)
            store.end_below_price = np.where(wished, penalty, store.end_below_price)
            store.end_above_price = np.where(wished, 0.0, store.end_above_price)
            store.end_value = np.where(wished, 0.0, store.end_value)
        return store

    def _aim(self, store: RuledStore, outlook: Outlook) -> None:
        """Say what the plan is to leave in `store`."""
        if outlook.stop == self.site.grid.size:  # Or it would buy for days that are not simulated, or sell its stock.
            store.end_kwh, store.end_below_price = self._opening_kwh(outlook), outlook.penalty * Priority.END_TARGET
            return
        self._apply_terminal(store, outlook)
        if outlook.terminal == "value":
            self._keep_what_is_owed(store, outlook)

    def _keep_what_is_owed(self, store: RuledStore, outlook: Outlook) -> None:
        """The period must end with the first charge. What no surplus will put back is worth what buying it costs."""
        closing_kwh = np.where(np.isnan(self.final_kwh), self._opening_kwh(outlook), self.final_kwh)
        hours_left = (self.site.grid.size - outlook.stop) * self.step_h
        prices, worth = (outlook.buy_eur_kwh, outlook.sell_eur_kwh), self._each(store.end_value)
        store.end_kwh, store.end_below_price = owed_kwh, price = np.empty(len(worth)), np.empty(len(worth))
        buying_back(outlook.base_kw, *prices, worth, self.charge_efficiency, closing_kwh, hours_left, owed_kwh, price)

    def _apply_terminal(self, store: RuledStore, outlook: Outlook) -> None:
        if outlook.terminal == "value":
            store.end_value = np.maximum(value_of_stored(outlook) - self.wear_eur_kwh, 0.0) * self.discharge_efficiency
        else:
            store.end_kwh = (outlook.began_kwh or {}).get(self.name, store.energy_kwh)
            store.end_below_price = outlook.penalty * Priority.END_TARGET

    def _opening_kwh(self, outlook: Outlook) -> Floats:
        return self.initial_kwh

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
        size, wanted_kw = self.size(now.slot), self._each(setpoint)
        if self.throughput:
            wanted_kw = np.maximum(wanted_kw, -state["allowance_kwh"] / self.step_h)
        kw = np.empty(len(wanted_kw))
        battery_kw(wanted_kw, state["energy_kwh"], size.min_kwh, size.max_kwh, size.power_kw, *self._losses, kw)
        return kw

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        return np.maximum(side * kw, 0.0)

    def advance(self, now: Now, state: State, kw: Floats) -> State:
        after = {"energy_kwh": np.empty(len(self.zeros))}
        after_slot_kwh(state["energy_kwh"], self._each(kw), *self._losses, after["energy_kwh"])
        if self.throughput:
            after |= self.throughput.advance(now.slot, state, kw, self.size(now.slot).yearly_kwh)
        return after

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

    def __init__(self, site: Site, specs: Sequence[Battery | None]) -> None:
        super().__init__(site, specs)
        self.never_imports = self.never_exports = None  # Its grid begins at the transformer, not at its own meter.

    def spare(self, now: Now, state: State, kw: Floats, side: int, urgent: bool) -> Floats:
        return side * (kw - self.wish(now, state, -side * self.power_kw))
