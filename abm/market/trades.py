"""Wholesale trades, as rows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm.core.arrays import Floats, Ints
from abm.market.products import Wholesale
from abm.timeseries.grid import TimeGrid

_SCHEMA = pa.schema(
    dict.fromkeys(("time", "end", "traded"), pa.timestamp("us", "UTC"))
    | dict.fromkeys(("market", "trader"), pa.string())
    | dict.fromkeys(("kw", "price_eur_kwh"), pa.float64())
)
NO_TRADES = pa.Table.from_batches([], _SCHEMA)
_DUST_KW = 1e-12


class Trades(NamedTuple):
    """One trader's trades on one market. The arrays have an entry for each product that it traded."""

    market: str
    trader: str
    first: Ints
    stop: Ints
    gate: Ints
    kw: Floats
    """Positive for a purchase."""
    price_eur_kwh: Floats
    """The mean over the product's slots."""


def trades_between(
    markets: Sequence[Wholesale], trader: str, slots: slice, positions_kw: Floats, prices: Sequence[Floats]
) -> Iterator[Trades]:
    """The trades that lead from each market's position to the next. Both arguments are (markets, slots)."""
    for market, kw, price in zip(markets, np.diff(positions_kw, axis=0, prepend=0.0), prices, strict=True):
        edges = market.products.within(slots.start, slots.stop)
        mean_price = np.add.reduceat(price, edges[:-1]) / np.diff(edges)
        traded = np.flatnonzero(abs(kw[edges[:-1]]) > _DUST_KW)
        first, stop = edges[traded] + slots.start, edges[traded + 1] + slots.start
        gate = market.products.gates[first]
        yield Trades(market.name, trader, first, stop, gate, kw[edges[traded]], mean_price[traded])


def trades_table(grid: TimeGrid, trades: Sequence[Trades]) -> pa.Table:
    """In the order of delivery, and then of the gates."""
    if not trades:
        return NO_TRADES
    markets, traders, *arrays = zip(*trades, strict=True)
    first, stop, gate, kw, price = map(np.concatenate, arrays)
    times = [(int(grid.start.timestamp()) + slot * grid.step_s) * 1_000_000 for slot in (first, stop, gate)]
    rows = np.repeat(np.arange(len(trades)), [len(each.kw) for each in trades])
    names = [pa.array(labels).take(rows) for labels in (markets, traders)]
    return pa.Table.from_arrays([*times, *names, kw, price], schema=_SCHEMA).take(np.lexsort((gate, first)))
