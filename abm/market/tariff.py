"""A household's tariff, and the months and years over which parts of it are billed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.timeseries.grid import TimeGrid

YEAR_H = 8760


@dataclass
class Levies:
    """The parts of the all-in price of a kWh of import. VAT comes on top of the other three."""

    supply: Floats
    energy_tax: Floats
    network_fee: Floats
    vat: float


@dataclass
class TariffInputs:
    """What a household pays for a kWh of import, all in, and is paid for one of export. Other sums are before VAT."""

    buy: Floats
    sell: Floats
    levies: Levies | None = None
    """None if the whole of `buy` goes to the supplier."""
    network_fixed_eur_year: float = 0.0
    net_metering: bool = False
    capacity_eur_kw_month: float = 0.0
    capacity_min_kw: float = 0.0

    @property
    def vat(self) -> float:
        return self.levies.vat if self.levies else 0.0


class BillingPeriods:
    """The local calendar months (`unit` "M") or years ("Y") that the grid touches."""

    def __init__(self, grid: TimeGrid, unit: str) -> None:
        periods = pd.period_range(grid.dates[0], grid.dates[-1], freq=unit)
        bounds = np.ceil(grid.position(pd.period_range(periods[0], periods[-1] + 1).to_timestamp()))
        self.edges: Ints = bounds.clip(0, grid.size).astype(np.int64)
        """The first slot of each, then the grid's size."""
        self.covered: Floats = np.diff(self.edges) / np.diff(bounds)
        """The part of each that lies on the grid."""
        self.stops = frozenset(self.edges[1:].tolist())

    def number(self, slot: int) -> int:
        return int(self.edges.searchsorted(slot, side="right")) - 1
