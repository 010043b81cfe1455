"""What the aggregator and the DSO owe after delivery. Series hold the slots that are being settled."""

from collections.abc import Iterable, Mapping

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.market.ledger import AGGREGATOR, CES_OPERATOR, DSO, MARKET, TSO, Ledger


def settle_market(ledger: Ledger, aggregators: Iterable[str], street: Mapping[str, Floats], step_h: float) -> None:
    """Each aggregator is settled alone. `street` holds the columns of the community's table."""
    for name in aggregators:
        prefix = "" if name == AGGREGATOR else f"{name}_"
        own = {column: street[prefix + column] for column in ("net_kw", "bid_kw", "day_ahead_kw") if column in street}
        _settle_bids(ledger, name, {**street, **own}, step_h)


def _settle_bids(ledger: Ledger, name: str, street: Mapping[str, Floats], step_h: float) -> None:
    """Bids are traded at the market price. What delivery differs from them is settled once, as imbalance."""
    bid_kwh, net_kwh = street["bid_kw"] * step_h, street["net_kw"] * step_h
    trades = {"market": (street["price_eur_kwh"], bid_kwh)}
    if "day_ahead_kw" in street:
        ahead_kwh = street["day_ahead_kw"] * step_h
        trades = {
            "day_ahead": (street["day_ahead_eur_kwh"], ahead_kwh),
            "market": (street["price_eur_kwh"], bid_kwh - ahead_kwh),
        }
    for stage, (price, kwh) in trades.items():
        ledger.post(name, MARKET, f"{stage}_purchase", worth(price, kwh))
        ledger.post(MARKET, name, f"{stage}_sale", worth(price, -kwh))
    ledger.post(name, TSO, "imbalance_short", worth(street["short_eur_kwh"], net_kwh - bid_kwh))
    ledger.post(TSO, name, "imbalance_long", worth(street["long_eur_kwh"], bid_kwh - net_kwh))


def settle_mechanism(
    ledger: Ledger, item: str, accounts: Ints, eur: Floats, ces_eur: Floats | None, ces_user: str
) -> None:
    """What the DSO pays. The community battery's part goes to its aggregator, who bears the cost of running it."""
    ledger.post(DSO, accounts, item, eur.sum(axis=0))
    if ces_eur is not None:
        ledger.post(DSO, ces_user, item, ces_eur.sum())


def settle_storage(ledger: Ledger, homes: Mapping[str, Floats], street: Mapping[str, Floats], ces_user: str) -> None:
    """What the CES operator has charged: the homes for their shares, or else the battery's aggregator."""
    if "storage_fee_eur" in homes:
        ledger.post(ledger.households, CES_OPERATOR, "storage_fee", homes["storage_fee_eur"].sum(axis=0))
    elif "storage_fee_eur" in street:
        ledger.post(ces_user, CES_OPERATOR, "storage_fee", street["storage_fee_eur"].sum())


def single_price(price: Floats, short: Floats, long: Floats) -> Floats:
    """The one price for all imbalance under single pricing.

    It is that of the direction in which the system was regulated, taken to be the one further from the market price.
    """
    return np.where(abs(short - price) >= abs(long - price), short, long)


def worth(price: Floats | float, kwh: Floats) -> Floats:
    """The sum over the slots of `price` times the positive part of `kwh`.

    It is not written as a matrix product, whose rounding would depend on the number of threads.
    """
    return (price * np.maximum(kwh, 0.0)).sum(axis=0)
