"""The tariff's and the market's series, on the period's grid."""

from dataclasses import dataclass

from abm.core.arrays import Floats
from abm.scenario.sources import Sources
from abm.timeseries.quantity import Quantity


@dataclass
class TariffInputs:
    """What a household pays for a kWh of import, and is paid for one of export."""

    buy: Floats
    sell: Floats


@dataclass
class MarketInputs:
    """Prices and emission factors over the period. Only `price_with_history` reaches back before it."""

    price_with_history: Floats
    price: Floats
    short: Floats
    long: Floats
    co2: Floats | None


def read_tariff(sources: Sources) -> TariffInputs:
    tariff, period = sources.scenario.tariff, slice(sources.history, None)
    buy, sell = (sources.single(("tariff", side), getattr(tariff, side), Quantity.PRICE) for side in ("buy", "sell"))
    return TariffInputs(buy[period], sell[period])


def read_market(sources: Sources) -> MarketInputs | None:
    if (market := sources.scenario.market) is None:
        return None
    period = slice(sources.history, None)
    price = sources.single(("market", "price"), market.price, Quantity.PRICE)
    short, long = (sources.imbalance(("market", side), getattr(market, side), price) for side in ("short", "long"))
    co2 = None if market.co2 is None else sources.single(("market", "co2"), market.co2, Quantity.CO2)[period]
    return MarketInputs(price, price[period], short[period], long[period], co2)
