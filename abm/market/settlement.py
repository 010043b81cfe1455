"""What is owed after delivery. Series hold the slots that are being settled."""

import numpy as np

from abm.core.arrays import Floats
from abm.market.ledger import AGGREGATOR, MARKET, TSO, Ledger


def settle_retail(ledger: Ledger, supplier: str, meters_kwh: Floats, buy: Floats, sell: Floats) -> None:
    """Households pay for each slot's import and are paid for its export. `meters_kwh` is (slots, homes)."""
    ledger.post(ledger.households, supplier, "energy", _worth(buy[:, None], meters_kwh))
    ledger.post(supplier, ledger.households, "feed_in", _worth(sell[:, None], -meters_kwh))


def settle_market(ledger: Ledger, bid_kwh: Floats, net_kwh: Floats, price: Floats, short: Floats, long: Floats) -> None:
    """Bids are traded at the market price. What delivery differs from them is settled once, as imbalance."""
    ledger.post(AGGREGATOR, MARKET, "market_purchase", _worth(price, bid_kwh))
    ledger.post(MARKET, AGGREGATOR, "market_sale", _worth(price, -bid_kwh))
    ledger.post(AGGREGATOR, TSO, "imbalance_short", _worth(short, net_kwh - bid_kwh))
    ledger.post(TSO, AGGREGATOR, "imbalance_long", _worth(long, bid_kwh - net_kwh))


def _worth(price: Floats, kwh: Floats) -> Floats:
    """The worth of the positive part of `kwh`. A matrix product would round differently with the thread count."""
    return (price * np.maximum(kwh, 0.0)).sum(axis=0)
