"""What a group's homes know: a slot as it comes, and the slots ahead as they are forecast."""

import numpy as np

from abm.agents.context import RunContext
from abm.assets.device import Now, Outlook
from abm.assets.ev import LATER_DAYS
from abm.core.arrays import Floats
from abm.market.publication import KnownTariff
from abm.scenario.inputs import GroupInputs
from abm.timeseries.clock import DAY_S


class HomeForecasts:
    """Homes that do not plan have no model of their own, so one that is `pooled` is fitted for them all.

    With `looks_beyond`, an outlook also has the prices of the days after its horizon.
    """

    def __init__(
        self, context: RunContext, data: GroupInputs, tariff: KnownTariff, pooled: bool, looks_beyond: bool
    ) -> None:
        self._context, self._data, self._tariff, self._looks_beyond = context, data, tariff, looks_beyond
        owner = f"households.{data.spec.name}"
        self._load = context.forecast("load", owner, data.load_kw, "kW", data.names, pooled)
        self._pv = None
        if data.pv_profile is not None:
            names = data.names if data.pv_profile.shape[1] > 1 else [data.spec.name]
            unit = "kW/kWp" if data.spec.pv and data.spec.pv.power is None else "kW"
            self._pv = context.forecast("pv", owner, data.pv_profile, unit, names, pooled)
        self._temperature = context.temperature
        self._no_pv = np.zeros(len(data.names))
        self._latest: tuple[int, Floats, Floats] | None = None

    def slot(self, slot: int, known_at: int | None) -> Now:
        """The slot as it is forecast at `known_at`, or with None as it really is."""
        if known_at is None:
            row = slot + self._context.inputs.history
            load_kw, pv_kw = self._data.load_kw[row], self._data.pv_kw(row) if self._pv else self._no_pv
        else:
            loads_kw, pvs_kw = self.flows_kw(known_at, slot + 1)
            load_kw, pv_kw = loads_kw[slot - known_at], pvs_kw[slot - known_at]
        return self._context.conditions(slot, known_at, load_kw, pv_kw, self._tariff)

    def flows_kw(self, now: int, stop: int) -> tuple[Floats, Floats]:
        """Load and PV in the slots from `now` up to at least `stop`."""
        if self._latest is None or self._latest[0] != now or len(self._latest[1]) < stop - now:
            load_kw = self._load.predict(now, stop)
            pv_kw = self._pv.predict(now, stop) * self._data.pv_scale if self._pv else np.zeros(load_kw.shape)
            self._latest = (now, load_kw, pv_kw)
        return self._latest[1:]

    def base_kw(self, now: int, first: int, stop: int) -> Floats:
        """(slots, homes): load less PV."""
        load_kw, pv_kw = self.flows_kw(now, stop)
        return load_kw[first - now : stop - now] - pv_kw[first - now : stop - now]

    def outlook(self, now: int, first: int, stop: int, priced: bool = True) -> Outlook:
        grid, rows = self._context.inputs.grid, slice(first - now, stop - now)
        load_kw, pv_kw = self.flows_kw(now, stop)
        buy, sell = self._tariff.predict(now, first, stop) if priced else np.zeros((2, stop - first, 1))
        top_up, later = buy - sell if self._tariff.net_metering else None, None
        if priced and self._looks_beyond and stop < grid.size:
            later = self._tariff.predict(now, stop, min(stop + grid.slots_in(LATER_DAYS * DAY_S), grid.size))[0]
        earlier_buy, _, earlier_sell = self._tariff.before(now)
        return Outlook(
            first,
            stop,
            load_kw[rows],
            pv_kw[rows],
            buy,
            buy if self._tariff.net_metering else sell,
            self._data.spec.control.terminal,
            self._temperature.predict(now, stop)[rows] if self._temperature else None,
            top_up_eur_kwh=top_up,
            later_buy_eur_kwh=later,
            known_at=now,
            earlier_eur_kwh=(earlier_buy, earlier_buy if self._tariff.net_metering else earlier_sell),
        )

    def score(self, now: int, first: int, stop: int) -> None:
        """Have the run report the errors of what was forecast for these slots."""
        for forecast in filter(None, (self._load, self._pv, self._temperature)):
            forecast.score(now, first, stop)
