"""The tariff's and the market's series, on the period's grid."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.market.products import Wholesale
from abm.market.tariff import Levies, Published, TariffInputs
from abm.scenario.origins import Key
from abm.scenario.series import published_at
from abm.scenario.sources import Sources
from abm.timeseries.clock import parse_duration
from abm.timeseries.quantity import Quantity

__all__ = ["MarketInputs", "TariffInputs", "read_market", "read_tariffs"]


@dataclass
class MarketInputs:
    """Prices and emission factors over the period. Those `with_history` reach back before it."""

    price_with_history: Floats
    price: Floats
    short: Floats
    long: Floats
    co2: Floats | None
    imbalance_with_history: Floats
    """The short price and the long one, as two columns."""
    day_ahead_with_history: Floats | None
    product_s: int

    def price_of(self, market: Wholesale) -> Floats:
        """Over the period."""
        with_history = self.price_with_history if market.is_last else self.day_ahead_with_history
        assert with_history is not None
        return with_history[-len(self.price) :]


def read_tariffs(sources: Sources) -> tuple[TariffInputs, list[TariffInputs]]:
    """The scenario's tariff, and each group's. A group without one of its own gets the very same object."""
    scenario = sources.scenario

    @cache
    def read(key: Key) -> Floats:
        section = scenario if key[0] == "tariff" else scenario.households[int(key[1])]
        series = getattr(section.tariff, str(key[-1]))
        return np.zeros(sources.grid.size) if series is None else sources.single(key, series, Quantity.PRICE)

    def tariff_of(index: int | None) -> TariffInputs:
        group = None if index is None else scenario.households[index]
        own, published = group.tariff if group else None, {}
        tariff = own.over(scenario.tariff) if own else scenario.tariff

        def price(name: str) -> Floats:
            key: Key = ("tariff", name)
            owner = f"tariff.{name}"
            if group and index is not None and getattr(own, name) is not None:
                key, owner = ("households", index, *key), f"households.{group.name}.{owner}"
            if time := published_at(getattr(tariff, name)):
                published[name] = Published(time, read(key), owner)
            return read(key)[sources.history :]

        buy, sell, levies = price("buy"), price("sell"), None
        if tariff.vat or tariff.energy_tax is not None or tariff.network_fee is not None:
            levies = Levies(buy, price("energy_tax"), price("network_fee"), tariff.vat)
            buy = (levies.supply + levies.energy_tax + levies.network_fee) * (1 + levies.vat)
        capacity = (tariff.capacity.eur_kw_month, tariff.capacity.min_kw) if tariff.capacity else (0.0, 0.0)
        return TariffInputs(buy, sell, levies, tariff.network_fixed_eur_year, tariff.net_metering, *capacity, published)

    general = tariff_of(None)
    groups = [tariff_of(index) if group.tariff else general for index, group in enumerate(scenario.households)]
    unknown = list(dict.fromkeys(part.owner for tariff in (general, *groups) for part in tariff.published.values()))
    if unknown and scenario.forecast.price.is_given and (len(unknown) > 1 or scenario.market):
        raise InputError(
            f"{scenario.where('forecast', 'price')}: one series cannot be the forecast of both "
            f"{unknown[0]} and the other prices that are not known in advance. "
            "Give it as `regressor` of the method `sarima`, which fits it to each price."
        )
    return general, groups


def read_market(sources: Sources) -> MarketInputs | None:
    scenario = sources.scenario
    if (market := scenario.market) is None:
        return None
    product_s = parse_duration(market.product).seconds if market.product else sources.grid.step_s
    if product_s % sources.grid.step_s:
        raise InputError(
            f"{scenario.where('market', 'product')}: {market.product} is not a whole number of "
            f"{scenario.period.step} slots. Lengthen it, or shorten period.step."
        )
    period = slice(sources.history, None)
    price = sources.single(("market", "price"), market.price, Quantity.PRICE)
    short, long = (sources.imbalance(("market", side), getattr(market, side), price) for side in ("short", "long"))
    if market.imbalance == "single":
        # The system is taken to be regulated in the direction whose price lies further from the market's.
        short = long = np.where(abs(short - price) >= abs(long - price), short, long)
    co2 = None if market.co2 is None else sources.single(("market", "co2"), market.co2, Quantity.CO2)[period]
    ahead = None
    if market.day_ahead:
        ahead = sources.single(("market", "day_ahead", "price"), market.day_ahead.price, Quantity.PRICE)
    imbalance = np.column_stack([short, long])
    return MarketInputs(price, price[period], short[period], long[period], co2, imbalance, ahead, product_s)
