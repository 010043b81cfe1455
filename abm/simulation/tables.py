"""Whole days as Arrow tables, in the layout of the run folder."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm.core.arrays import Floats, Ints
from abm.market.ledger import Entries, Ledger
from abm.market.offers import BUY, Offers
from abm.market.trades import NO_TRADES, Trades, trades_table
from abm.timeseries.grid import TimeGrid

_TIME = pa.timestamp("us", "UTC")
_OFFER_NUMBERS = ("kwh", "price_eur_kwh", "value_eur_kwh", "accepted_kwh", "paid_eur_kwh")
_OFFERS = pa.schema(
    {"time": _TIME, "cleared": _TIME}
    | dict.fromkeys(("market", "bidder", "side"), pa.dictionary(pa.int32(), pa.string()))
    | dict.fromkeys(_OFFER_NUMBERS, pa.float64())
)
NO_OFFERS = pa.Table.from_batches([], _OFFERS)


class Tables(NamedTuple):
    """A run of whole days. The households' rows are in order of time, and then of household."""

    households: pa.Table
    community: pa.Table
    ledger: pa.Table
    offers: pa.Table = NO_OFFERS
    """Those that were cleared in these days, which may be for later ones."""
    trades: pa.Table = NO_TRADES
    """Those for delivery in these days."""


OPTIONAL = Tables._field_defaults
"""The tables that only some runs have, each without rows."""


class SettledDay(NamedTuple):
    slots: slice
    homes: dict[str, Floats]
    community: dict[str, Floats]
    entries: Entries
    trades: list[Trades]


def tabulate(
    grid: TimeGrid, ledger: Ledger, days: Sequence[SettledDay], auctions: Sequence[tuple[int, Offers]]
) -> Tables:
    booked = [day.entries for day in days]
    times = pa.array(grid.times(days[0].slots.start, days[-1].slots.stop))
    homes = len(ledger.households)
    households = {
        "time": times.take(np.repeat(np.arange(len(times)), homes)),
        "household": _labels(np.tile(ledger.households, len(times)), ledger.accounts[:homes]),
        **{name: np.concatenate([day.homes[name].ravel() for day in days]) for name in days[0].homes},
    }
    community = {name: np.concatenate([day.community[name] for day in days]) for name in days[0].community}
    dates = grid.dates[grid.day_edges.searchsorted([day.slots.start for day in days], side="right") - 1]
    entries = Entries(*map(np.concatenate, zip(*booked, strict=True)))
    payments = {
        "day": pa.array(dates.repeat([len(day.amount) for day in booked])),
        "payer": _labels(entries.payer, ledger.accounts).dictionary_decode(),
        "payee": _labels(entries.payee, ledger.accounts).dictionary_decode(),
        "item": _labels(entries.item, ledger.items).dictionary_decode(),
        "amount": entries.amount,
    }
    offers = _offers(grid, ledger, auctions) if auctions else NO_OFFERS
    trades = trades_table(grid, [trades for day in days for trades in day.trades])
    return Tables(pa.table(households), pa.table({"time": times, **community}), pa.table(payments), offers, trades)


def _offers(grid: TimeGrid, ledger: Ledger, auctions: Sequence[tuple[int, Offers]]) -> pa.Table:
    moments, each = zip(*auctions, strict=True)
    offers, sizes = Offers.joined(each), [len(offers) for offers in each]
    markets, places = np.unique([offers.market for offers in each], return_inverse=True)
    start_s = int(grid.start.timestamp())
    columns = [
        *((start_s + slots * grid.step_s) * 1_000_000 for slots in (offers.slot, np.repeat(moments, sizes))),
        _labels(places.repeat(sizes), markets.tolist()),
        _labels(offers.account, ledger.accounts),
        _labels(np.where(offers.side == BUY, 0, 1), ["buy", "sell"]),
        *(getattr(offers, name) for name in _OFFER_NUMBERS),
    ]
    return pa.Table.from_arrays(columns, schema=_OFFERS)


def _labels(positions: Ints, names: Sequence[str]) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(positions.astype(np.int32), pa.array(names, pa.string()))
