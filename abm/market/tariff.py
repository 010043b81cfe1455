"""A household's tariff, and the months and years over which parts of it are billed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.grid import TimeGrid


@dataclass
class Levies:
    """The parts of the all-in price of a kWh of import. VAT comes on top of the other three."""

    supply: Floats
    energy_tax: Floats
    network_fee: Floats
    vat: float


class Published(NamedTuple):
    """A price whose next day comes out at `time`. Its `values` begin with the history."""

    time: str
    values: Floats
    owner: str
    """Names it among the forecasts. Tariffs that share a price share its forecast."""


@dataclass
class TariffInputs:
    """A tariff's numbers for each slot.

    `buy` is the all-in price of a kWh of import, and `sell` is paid for one of export. The fixed and capacity fees are
    before VAT.
    """

    buy: Floats
    sell: Floats
    levies: Levies | None = None
    """None if the whole of `buy` goes to the supplier."""
    network_fixed_eur_year: float = 0.0
    net_metering: bool = False
    capacity_eur_kw_month: float = 0.0
    capacity_min_kw: float = 0.0
    published: dict[str, Published] = field(default_factory=dict)
    """The keys whose prices come out day by day."""

    @property
    def vat(self) -> float:
        return self.levies.vat if self.levies else 0.0

    def before(self, slot: int) -> tuple[Floats, Floats]:
        """What import cost, and what export earned with any net metering, in the slots before `slot`."""
        past = slice(max(slot, 0))
        return self.buy[past], (self.buy if self.net_metering else self.sell)[past]

    def supplier_eur(self, slot: int, kwh: Floats) -> float:
        """What the supplier earns from these meters in a slot, before any net metering."""
        supply = self.levies.supply if self.levies else self.buy
        return float((np.where(kwh > 0, supply[slot], self.sell[slot]) * kwh).sum())

    def columns(self, slots: slice, with_levies: bool) -> dict[str, Floats]:
        """Its prices as the tables name them."""
        prices = {"buy": self.buy[slots], "sell": self.sell[slots]}
        if levies := self.levies:
            prices |= {name: getattr(levies, name)[slots] for name in ("supply", "energy_tax", "network_fee")}
        elif with_levies:
            nothing = np.zeros_like(prices["buy"])
            prices |= {"supply": prices["buy"], "energy_tax": nothing, "network_fee": nothing}
        return {f"{name}_eur_kwh": values for name, values in prices.items()}


class BillingPeriods:
    """The local calendar months (`unit` "M") or years ("Y") that the grid touches."""

    def __init__(self, grid: TimeGrid, unit: str) -> None:
        self.grid, self.unit = grid, unit

    @cached_property
    def _bounds(self) -> Floats:
        first, last = (pd.Period(self.grid.dates[end], self.unit) for end in (0, -1))
        return np.ceil(self.grid.position(pd.period_range(first, last + 1).to_timestamp()))

    @cached_property
    def edges(self) -> Ints:
        """The first slot of each, then the grid's size."""
        return self._bounds.clip(0, self.grid.size).astype(np.int64)

    @cached_property
    def stops(self) -> frozenset[int]:
        return frozenset(self.edges[1:].tolist())

    @cached_property
    def covered(self) -> Floats:
        """The part of each that lies on the grid."""
        return np.diff(self.edges) / np.diff(self._bounds)

    def number(self, slot: int) -> int:
        return int(self.edges.searchsorted(slot, side="right")) - 1
