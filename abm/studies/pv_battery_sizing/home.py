"""One home's sizing problem, and the rules that any operation of it must keep. Series have an entry a slot."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abm.assets.battery import stored_kwh
from abm.core.arrays import Floats
from abm.optimize.problem import Store
from abm.studies.pv_battery_sizing.investment import Sizes

SLACK = 1e-6
"""In kW or kWh: more than a solver's rounding, and less than anything that matters."""


@dataclass(frozen=True)
class Storage:
    """A device's `Store` for the whole period, with its targets as hard floors."""

    start_kwh: float
    min_kwh: float
    max_kwh: float
    floor_kwh: Floats
    """The least energy at each slot's end, before `use_kwh` leaves."""
    use_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: float
    discharge_efficiency: float
    wear_eur_kwh: float

    @staticmethod
    def of(store: Store, slots: int) -> "Storage":
        """From the store of one site. What it should hold after the last slot becomes that slot's floor."""

        def series(values: Floats | float) -> Floats:
            return np.broadcast_to(values, (slots, 1))[:, 0].astype(float)

        def number(value: Floats | float) -> float:
            return float(np.ravel(value)[0])

        floor_kwh = np.fmax(series(store.target_kwh), number(store.min_kwh))
        floor_kwh[-1] = max(floor_kwh[-1], number(store.end_kwh))
        return Storage(
            *(number(store.energy_kwh), number(store.min_kwh), number(store.max_kwh), floor_kwh),
            *(series(store.use_kwh), series(store.charge_kw), series(store.discharge_kw)),
            *(number(store.charge_efficiency), number(store.discharge_efficiency), number(store.discharge_price)),
        )

    def store(self, shortfall_price: float, price_scale: float = 1.0) -> Store:
        return Store(
            *(self.start_kwh, self.min_kwh, self.max_kwh, self.charge_kw[:, None], self.discharge_kw[:, None]),
            *(self.charge_efficiency, self.discharge_efficiency, self.wear_eur_kwh * price_scale),
            target_kwh=np.where(self.floor_kwh > self.min_kwh, self.floor_kwh, np.nan)[:, None],
            use_kwh=self.use_kwh[:, None],
            shortfall_price=shortfall_price * price_scale,
        )

    def scaled(self, size: float) -> "Storage":
        keys = ("start_kwh", "min_kwh", "max_kwh", "floor_kwh", "use_kwh", "charge_kw", "discharge_kw")
        return replace(self, **{key: getattr(self, key) * size for key in keys})

    def energy_kwh(self, kw: Floats, step_h: float) -> Floats:
        """At each slot's end, before its use leaves."""
        gains = stored_kwh(kw, np.array(self.charge_efficiency), np.array(self.discharge_efficiency), step_h)
        return self.start_kwh + np.cumsum(gains - self.use_kwh) + self.use_kwh

    def allows(self, kw: Floats, step_h: float) -> bool:
        energy_kwh = self.energy_kwh(kw, step_h)
        excesses = (
            kw - self.charge_kw,
            -kw - self.discharge_kw,
            energy_kwh - self.max_kwh,
            self.floor_kwh - energy_kwh,
        )
        return bool(np.max(excesses) <= SLACK)


class Operation(NamedTuple):
    """Each device has one signed power a slot, as has the meter, so nothing can flow both ways at once."""

    sizes: Sizes
    battery_kw: Floats
    ev_kw: Floats
    curtailed_kw: Floats


@dataclass(frozen=True)
class Home:
    name: str
    step_h: float
    years: float
    """The length of the period."""
    base_kw: Floats
    """The meter's flow without new PV, the battery and the EV."""
    pv_yield: Floats
    """In kW for each kW of PV."""
    curtailable: Floats
    """The share of the PV's output that may be thrown away."""
    buy: Floats
    sell: Floats
    import_kw: Floats
    export_kw: Floats
    """Both limits are finite. Where the home has none, they lie beyond its reach."""
    battery: Storage
    """Of 1 kWh."""
    ev: Storage | None

    @property
    def penalty(self) -> float:
        """A price per kWh that no trade can earn."""
        return 1000 * float(max(abs(self.buy).max(), abs(self.sell).max(), 0.01))

    def meter_kw(self, operation: Operation) -> Floats:
        sizes, *flows = operation
        return self.base_kw - sizes.pv_kw * self.pv_yield + np.sum(flows, axis=0)

    def allows(self, operation: Operation) -> bool:
        meter_kw, curtailed_kw = self.meter_kw(operation), operation.curtailed_kw
        most_kw = operation.sizes.pv_kw * self.pv_yield * self.curtailable
        excesses = (meter_kw - self.import_kw, -meter_kw - self.export_kw, curtailed_kw - most_kw, -curtailed_kw)
        return (
            bool(np.max(excesses) <= SLACK)
            and self.battery.scaled(operation.sizes.battery_kwh).allows(operation.battery_kw, self.step_h)
            and (self.ev is None or self.ev.allows(operation.ev_kw, self.step_h))
        )

    def cost_eur(self, operation: Operation) -> float:
        """The period's bill (Eq. 9) and the EV's wear. It is infinite if a rule is broken."""
        if not self.allows(operation):
            return np.inf
        meter_kw = self.meter_kw(operation)
        wear = self.ev.wear_eur_kwh * np.maximum(-operation.ev_kw, 0.0).sum() if self.ev else 0.0
        return float((meter_kw * np.where(meter_kw > 0, self.buy, self.sell)).sum() + wear) * self.step_h


class Sizing(NamedTuple):
    """The best operation found, and a lifetime cost that no sizes and no operation can undercut."""

    operation: Operation
    bound_eur: float
    timed_out: bool
