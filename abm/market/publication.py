"""When a price series becomes known."""

from functools import partial

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.forecast import Forecast
from abm.market.tariff import TariffInputs
from abm.timeseries.clock import minute_of_day
from abm.timeseries.grid import TimeGrid


class KnownPrice:
    """A price as a planner sees it: the true values as far as they are out, and a forecast after that.

    `values` has `history` rows before the grid. Each local day comes out at the time `published` on the day before.
    Without that time, a slot's price is known only when the slot has ended.
    """

    def __init__(self, forecast: Forecast, values: Floats, grid: TimeGrid, history: int, published: str | None) -> None:
        self._forecast, self._values, self._history = forecast, values, history
        self.releases: Ints = np.zeros(0, np.int64)
        """For each day, the first slot at whose start its prices are known."""
        self._day_stops = self.releases
        if published:
            whole = grid.with_history(history)
            times = whole.dates + pd.Timedelta(days=-1, minutes=minute_of_day(published))
            self.releases = np.ceil(grid.position(times)).astype(np.int64)
            self._day_stops = whole.day_edges[1:] - history

    def known_until(self, now: int) -> int:
        """The first slot whose price is unknown when slot `now` begins."""
        days = int(self.releases.searchsorted(now, side="right")) if len(self.releases) else 0
        return max(int(self._day_stops[days - 1]), now) if days else now

    def predict(self, now: int, stop: int, hidden_from: int | None = None) -> Floats:
        """Slots `now` up to `stop`, in one column. Prices from the slot `hidden_from` on count as unknown."""
        known = self.known_until(now)
        if hidden_from is not None:
            known = min(known, hidden_from)
        if known <= now:
            return self._forecast.predict(now, stop)
        rows = np.arange(now, min(known, stop)) + self._history
        published = np.nan_to_num(self._values[rows.clip(min=0), None])  # Only slots before the period can be missing.
        # The forecast starts where the published prices end, so it learns from them too.
        return np.vstack([published, self._forecast.predict(known, stop)]) if stop > known else published


class KnownTariff:
    """The tariff as homes see it. `parts` holds those of its keys that are not known in advance."""

    def __init__(self, tariff: TariffInputs, parts: dict[str, KnownPrice]) -> None:
        self._tariff, self._parts, self.net_metering = tariff, parts, tariff.net_metering
        self.releases: Ints = np.unique(np.concatenate([np.zeros(0, np.int64), *(p.releases for p in parts.values())]))
        """The slots at whose start new prices are known."""

    def at(self, now: int, slot: int) -> tuple[float, float]:
        """What a kWh of import costs in `slot`, and what one of export earns with any net metering."""
        if self._parts and slot > now:
            buy, sell = (prices[0, 0] for prices in self.predict(now, slot, slot + 1))
        else:
            buy, sell = self._tariff.buy[slot], self._tariff.sell[slot]
        return buy, buy if self.net_metering else sell

    def predict(self, now: int, first: int, stop: int) -> tuple[Floats, Floats]:
        """The all-in price of import and the price of export in slots `first` up to `stop`, each in one column."""
        tariff, levies, seen = self._tariff, self._tariff.levies, partial(self._seen, now, first, stop)
        if levies is None or not self._parts:
            return seen("buy", tariff.buy), seen("sell", tariff.sell)
        before_vat = seen("buy", levies.supply) + seen("energy_tax", levies.energy_tax)
        return (before_vat + seen("network_fee", levies.network_fee)) * (1 + levies.vat), seen("sell", tariff.sell)

    def levies(self, now: int, first: int, stop: int) -> tuple[Floats | float, Floats | float]:
        """As `predict`, for the energy tax and the network fee before VAT."""
        levies, seen = self._tariff.levies, partial(self._seen, now, first, stop)
        return (
            (seen("energy_tax", levies.energy_tax), seen("network_fee", levies.network_fee)) if levies else (0.0, 0.0)
        )

    def beyond_supply(self, now: int, first: int, stop: int) -> Floats:
        """As `predict`, for the part of the price of import that the supplier does not keep: taxes, fees and VAT."""
        if (levies := self._tariff.levies) is None:
            return np.zeros((stop - first, 1))
        tax, fee = self.levies(now, first, stop)
        return (tax + fee) * (1 + levies.vat) + self.supply(now, first, stop) * levies.vat

    def before(self, now: int) -> tuple[Floats, Floats, Floats]:
        """In the slots that have ended: the all-in price of import, the supplier's part of it, and that of export."""
        tariff, past = self._tariff, slice(max(now, 0))
        return tariff.buy[past], tariff.supply[past], tariff.sell[past]

    def supply(self, now: int, first: int, stop: int) -> Floats:
        """As `predict`, for the supplier's own price of import."""
        return self._seen(now, first, stop, "buy", self._tariff.supply)

    def _seen(self, now: int, first: int, stop: int, key: str, in_advance: Floats) -> Floats:
        part = self._parts.get(key)
        return part.predict(now, stop)[first - now :] if part else in_advance[first:stop, None]
