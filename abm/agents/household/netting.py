"""Net metering in a plan: what a kWh is worth to a home whose export will exceed its import by the year's end.

Its *balance* is the year's export less import so far. A kWh too many in it costs a feed-in price at worst, and a kWh
too few costs the whole price of import. So a home counts on a surplus only once that is safe.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.agents.context import RunContext
from abm.assets.battery import Batteries
from abm.assets.device import Device, Outlook, State
from abm.assets.heat_pump import HeatPumps
from abm.assets.pv import Inverters
from abm.core.arrays import Floats
from abm.market.meters import Meters, balance_kwh
from abm.optimize.problem import Hinge
from abm.scenario.inputs import GroupInputs
from abm.timeseries.clock import DAY_S

_CAUTION = 1.25
"""The factor on a forecast of consumption that may be wrong."""
_WINTER_C, _WINTER_COP, _WINTER_IN_H = 5.0, 3.0, 120 * 24
"""A heat pump allows for this weather in the rest of the year: fully if that lasts so many hours, and else pro rata."""
_MIDWINTER_DAY, _LIKE_DAYS = 355, 14
_FREE_EUR_KWH = 1e-9
"""A price of nothing, which rounding cannot make negative."""


class Surplus(NamedTuple):
    """The terms of homes in surplus. The arrays are (slots, homes)."""

    discounts: tuple[Floats, Floats]
    """How far the prices of import and of export lie below the outlook's."""
    unnetted: Hinge
    """The cost of export that no import will cancel, where it can be curtailed."""
    needed_kwh: Floats
    """The balance after each slot that covers all import to come."""


class Netting:
    def __init__(self, context: RunContext, data: GroupInputs, devices: Sequence[Device], meters: Meters) -> None:
        self._context, self._data, self._devices, self._meters = context, data, devices, meters
        self._step_h, forecast = context.inputs.grid.step_h, context.inputs.scenario.forecast
        self._is_certain = forecast.load.method == "perfect" and (
            data.pv_profile is None or forecast.pv.method == "perfect"
        )
        self._consumes = any(not isinstance(device, Inverters | Batteries) for device in devices)
        self._batteries = [device for device in devices if isinstance(device, Batteries)]
        inverters = next((device for device in devices if isinstance(device, Inverters)), None)
        self._curtailable = inverters.curtailable if inverters else np.zeros(len(data.names), bool)
        self._export_kw = inverters.export_kw if inverters else np.inf

    def surplus(self, meter: State, outlook: Outlook, net_kw: Floats) -> Surplus | None:
        """The terms if the meters' flows over the horizon are `net_kw`. None if no home can count on a surplus."""
        if "import_kwh" not in meter or (gap := outlook.top_up_eur_kwh) is None:
            return None
        years, step_h = self._meters.years, self._step_h
        year = slice(*years.edges[years.number(outlook.first) :][:2])
        in_year = (np.arange(outlook.first, outlook.stop) < year.stop)[:, None]
        kwh, pv_kwh = net_kw * step_h * in_year, outlook.pv_kw * step_h * in_year

        # Where a surplus is there only to be curtailed, the latest export should go, since most is known by then.
        is_unwanted = self._curtailable & ((outlook.sell_eur_kwh - gap).mean() < 0)
        later_kwh = self._after_horizon_kwh(meter, outlook, net_kw, year)
        later_kwh[1, is_unwanted] = 0.0
        coming_kwh = kwh if self._is_certain else _CAUTION * (kwh + pv_kwh).clip(min=0)
        needed_kwh = _after(coming_kwh) + later_kwh[0] - later_kwh[1]
        balances_kwh = balance_kwh(meter) - kwh.cumsum(axis=0)
        surplus_kwh = (balances_kwh - needed_kwh).max(axis=0)
        if not (applies := in_year & (surplus_kwh > 1e-6)).any():
            return None

        # At a negative price a plan wastes all that it can, and might so lose the surplus on which that price rests.
        is_ample = ~is_unwanted & (surplus_kwh > self._most_wasted_kwh(outlook))
        on_import, on_export = self._discounts(self._meters.counted(meter, net_kw * in_year, gap), later_kwh, gap)
        too_much = (on_import - _down_to_free(outlook.buy_eur_kwh[in_year].min())).clip(min=0) * ~is_ample
        on_netted = np.where(is_ample, on_export, np.minimum(on_export - too_much, _down_to_free(outlook.sell_eur_kwh)))

        curtails = applies & ~is_ample & self._curtailable & (on_export > outlook.sell_eur_kwh)
        if self._is_certain:  # Later export that may itself be curtailed covers nothing.
            needed_kwh = needed_kwh + _after(np.minimum(-kwh, pv_kwh).clip(min=0) * curtails)
        room_kw = (needed_kwh - (balances_kwh + kwh)).clip(min=0) / step_h
        unnetted = Hinge(-room_kw, (on_export - on_netted) * curtails, -1)
        return Surplus(((on_import - too_much) * applies, on_netted * applies), unnetted, needed_kwh)

    @staticmethod
    def _discounts(sums: Sequence[Floats], later_kwh: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """By the bill's formula: a further kWh of import lets one more of export be netted, at the mean top-up. One of
        export earns little more than the feed-in price."""
        imported, exported, top_up = sums
        mean_top_up = np.where(exported > 0, top_up / exported.clip(min=1e-12), gap.mean())
        netted = np.minimum((imported + later_kwh[0]) / (exported + later_kwh[1]).clip(min=1e-12), 1.0)
        # Export is never valued above import, which would make the problem non-convex for the sake of a small gain.
        return mean_top_up, np.maximum(gap - netted * (gap - mean_top_up), mean_top_up)

    def _most_wasted_kwh(self, outlook: Outlook) -> Floats:
        """The most that a plan can curtail, lose, use and store. A battery loses most by turning in every slot."""
        kw = outlook.pv_kw * self._curtailable
        for device in self._devices:
            kept = device.charge_efficiency * device.discharge_efficiency if isinstance(device, Batteries) else 0.0
            kw = kw + device.reach_kw(outlook, 1) * (1 - kept) / (1 + kept)
        filled_kwh = sum((each.max_kwh - each.min_kwh) / each.charge_efficiency for each in self._batteries)
        return kw.sum(axis=0) * self._step_h + filled_kwh

    def _after_horizon_kwh(self, meter: State, outlook: Outlook, net_kw: Floats, year: slice) -> Floats:
        """(2, homes): a high estimate of the import in the rest of the `year`, and a low one of the export."""
        data, step_h, history = self._data, self._step_h, self._context.inputs.history
        hours = max(year.stop - outlook.stop, 0) * step_h
        if not hours:
            return np.zeros((2, net_kw.shape[1]))
        if self._is_certain and not self._consumes:  # Perfect forecasts of load and PV then tell all but the losses.
            rows = slice(history + outlook.stop, history + year.stop)
            kw = np.maximum(data.load_kw[rows] - data.pv_kw(rows), -self._export_kw)
            flows_kwh = np.array([kw, -kw]).clip(min=0).sum(axis=1) * step_h
            flows_kwh[0] += hours / 24 * sum(map(_cycle_loss_kwh, self._batteries))
            return flows_kwh
        sunless_kw = (net_kw + outlook.pv_kw).mean(axis=0)
        devices_kw = (net_kw - outlook.base_kw).mean(axis=0).clip(min=0)
        pumps = [device for device in self._devices if isinstance(device, HeatPumps)]
        winter_kw = sum(pump.heat_loss_kw_k * (pump.indoor_c - _WINTER_C) / _WINTER_COP for pump in pumps)
        so_far_kw = meter["import_kwh"] / (max(outlook.first - year.start, 1) * step_h) * self._consumes
        kw = np.maximum(np.fmax(sunless_kw, self._past_import_kw() + devices_kw), so_far_kw)
        import_kwh = (kw + winter_kw * min(hours / _WINTER_IN_H, 1.0)) * hours
        return np.array([import_kwh, self._like_darker_days_kwh(outlook.stop, year.stop)])

    def _like_darker_days_kwh(self, first: int, stop: int) -> Floats:
        """The export in these slots, if each day is like the past ones that lay a little further from midsummer.

        A home counts on none where it has seen no such days, or if its export has not followed the northern seasons.
        """
        inputs, data, now = self._context.inputs, self._data, self._context.now
        day = inputs.grid.slots_in(DAY_S)
        days = min((inputs.history + now) // day, 365)
        if days < _LIKE_DAYS:
            return np.zeros(len(data.names))
        rows = slice(inputs.history + now - days * day, inputs.history + now)
        kw = np.minimum(np.nan_to_num(data.pv_kw(rows) - data.load_kw[rows]).clip(min=0), self._export_kw)
        daily_kwh = kw.reshape(days, day, -1).sum(axis=1) * self._step_h
        past, coming = (
            abs((inputs.grid.dates[0].day_of_year + slots // day - _MIDWINTER_DAY) % 365 - 182.5)
            for slots in (np.arange(now - days * day, now, day), np.arange(first, stop - day + 1, day))
        )
        order = past.argsort(kind="stable")
        sums_kwh = np.vstack([np.zeros(len(data.names)), daily_kwh[order].cumsum(axis=0)])
        nearest = past[order].searchsorted(coming)
        kwh = (sums_kwh[np.minimum(nearest + _LIKE_DAYS, days)] - sums_kwh[nearest]).sum(axis=0) / _LIKE_DAYS
        return kwh * ((past - past.mean()) @ daily_kwh < 0)

    def _past_import_kw(self) -> Floats:
        """The higher of the last four weeks' mean load, and the mean import without devices in the year's worst four.

        It is NaN if nothing is known of the past.
        """
        inputs, data = self._context.inputs, self._data
        month, stop = inputs.grid.slots_in(28 * DAY_S), inputs.history + self._context.now
        highest_kw = np.full(len(data.names), np.nan)
        for end in range(stop, 0, -month)[:13]:
            rows = slice(max(end - month, 0), max(end, min(month, stop)))
            kw = data.load_kw[rows] - data.pv_kw(rows) * (end < stop)
            highest_kw = np.fmax(highest_kw, kw.clip(min=0).mean(axis=0))
        return highest_kw


def _after(kwh: Floats) -> Floats:
    """For each slot, the sum over the later ones."""
    return kwh.sum(axis=0) - kwh.cumsum(axis=0)


def _down_to_free(eur_kwh: Floats) -> Floats:
    """The largest discount that makes no price negative."""
    return np.maximum(eur_kwh - _FREE_EUR_KWH, 0.0)


def _cycle_loss_kwh(batteries: Batteries) -> Floats:
    usable_kwh = batteries.max_kwh - batteries.min_kwh
    return usable_kwh * (1 / batteries.charge_efficiency - batteries.discharge_efficiency)
