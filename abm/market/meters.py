"""What a home's meter has counted this month and this year."""

import numpy as np

from abm.assets.device import State
from abm.core.arrays import Floats
from abm.market.publication import KnownTariff
from abm.market.tariff import BillingPeriods, TariffInputs
from abm.optimize.problem import Peak
from abm.timeseries.grid import TimeGrid

_YEARLY = ("import_kwh", "export_kwh", "top_up_eur")


class Meters:
    """The homes' monthly peaks and yearly sums, as their plans need them under a capacity fee or net metering.

    Like a device, it takes a state and returns a new one, so that a rehearsal can run it ahead. In that state,
    `top_up_eur` is what netting all of the year's export would add to the feed-in payments.
    """

    def __init__(self, tariff: TariffInputs, known: KnownTariff, grid: TimeGrid) -> None:
        self.tariff, self.known, self.step_h = tariff, known, grid.step_h
        self.months, self.years = BillingPeriods(grid, "M"), BillingPeriods(grid, "Y")

    def initial_state(self, homes: int) -> State:
        """It is empty if the tariff has neither a capacity fee nor net metering."""
        names = ("peak_kw",) * bool(self.tariff.capacity_eur_kw_month) + _YEARLY * self.tariff.net_metering
        return {name: np.zeros(homes) for name in names}

    def advance(self, state: State, slot: int, net_kw: Floats, now: int) -> State:
        """The state after `slot`, at the prices known at `now`. In a rehearsal, that lies before the slot."""
        after = {}
        if "peak_kw" in state:
            after["peak_kw"] = np.maximum(state["peak_kw"], net_kw) * (slot + 1 not in self.months.stops)
        if "import_kwh" in state:
            buy, sell = self.known.predict(now, slot, slot + 1)
            for name, total in zip(_YEARLY, self.counted(state, net_kw[None], buy - sell), strict=True):
                after[name] = total * (slot + 1 not in self.years.stops)
        return after

    def counted(self, state: State, net_kw: Floats, gap: Floats) -> list[Floats]:
        """The yearly sums after the (slots, homes) flows, if netting adds `gap` to the price of export."""
        imported, exported = (np.maximum(side * net_kw, 0.0) * self.step_h for side in (1, -1))
        top_up = exported * gap
        return [
            state[name] + more.sum(axis=0) for name, more in zip(_YEARLY, (imported, exported, top_up), strict=True)
        ]

    def peaks(self, state: State, first: int, stop: int) -> list[Peak]:
        """The cost of raising the peak of each month that the slots touch."""
        tariff, months = self.tariff, self.months
        if "peak_kw" not in state:
            return []
        peaks, so_far = [], state["peak_kw"]
        for month in range(months.number(first), months.number(stop - 1) + 1):
            begins, ends = (months.edges[month : month + 2].clip(first, stop) - first).tolist()
            price = tariff.capacity_eur_kw_month * months.covered[month] * (1 + tariff.vat)
            peaks.append(Peak(np.maximum(so_far, tariff.capacity_min_kw), price, slice(begins, ends)))
            so_far = np.zeros_like(so_far)
        return peaks


def balance_kwh(state: State) -> Floats:
    """Under net metering: the year's export less its import so far."""
    return state["export_kwh"] - state["import_kwh"]
