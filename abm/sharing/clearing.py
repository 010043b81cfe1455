"""Clearing one slot of a double auction. Each pricing rule gives every offer's accepted kWh, and its price."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.core.arrays import Bools, Floats

_DUST_KWH = 1e-10


class Book(NamedTuple):
    """One slot's order book, with at least one offer on each side. Among equal prices, the earlier comes first."""

    buys: Bools
    kwh: Floats
    price: Floats


def _merit(book: Book) -> tuple[Floats, Floats, float]:
    """The merit order, as two arrays and the most kWh that can be traded.

    For each offer, the arrays have the kWh on its side that are offered at a better price, and at the same price.
    """
    prices, places = np.unique(book.price.round(12), return_inverse=True)
    demand, supply = (np.bincount(places, book.kwh * side, len(prices)) for side in (book.buys, ~book.buys))
    willing_to_buy, willing_to_sell = demand[::-1].cumsum()[::-1], supply.cumsum()
    volume = float(np.minimum(willing_to_buy, willing_to_sell).max())
    level = np.where(book.buys, demand[places], supply[places])
    better = np.where(book.buys, willing_to_buy[places], willing_to_sell[places]) - level
    return better, level, volume


def _efficient(book: Book) -> Floats:
    """The trades with the greatest stated gain. Offers at the marginal price are cut by the same part."""
    better, level, volume = _merit(book)
    taken = np.where(volume - better > _DUST_KWH, volume - better, 0.0)
    return book.kwh * np.where(taken > level - _DUST_KWH, taken > 0, taken / level)


def pay_as_bid(book: Book) -> tuple[Floats, Floats]:
    """Each accepted offer trades at its own price."""
    return _efficient(book), book.price


def uniform(book: Book) -> tuple[Floats, Floats]:
    """All trade at one price: the middle of the range in which nobody would rather trade more or less."""
    accepted = _efficient(book)
    trades, is_left = accepted > 0, accepted < book.kwh
    lowest = book.price[np.where(book.buys, is_left, trades)].max(initial=book.price.min())
    highest = book.price[np.where(book.buys, trades, is_left)].min(initial=book.price.max())
    return accepted, np.full(len(accepted), (lowest + highest) / 2)


def mcafee(book: Book) -> tuple[Floats, Floats]:
    """McAfee's rule, under which nobody who trades sets their own price.

    The price lies midway between the best bid and the best ask that do not trade, if all who trade accept it. Otherwise
    the last buyer and the last seller drop out, and their offers set the prices of their sides. If one side then has
    more kWh than the other, its offers are all cut by the same fraction.
    """
    volume, accepted = _merit(book)[2], np.zeros(len(book.kwh))
    if volume <= _DUST_KWH:
        return accepted, book.price
    trading, last, following = [], [], []
    for side, sign in ((book.buys, -1), (~book.buys, 1)):
        order = np.flatnonzero(side)[np.argsort(sign * book.price[side].round(12), kind="stable")]
        count = int(book.kwh[order].cumsum().searchsorted(volume - _DUST_KWH)) + 1
        trading.append(order[:count])
        last.append(book.price[order[:count][-1]])
        following.append(book.price[order[count]] if count < len(order) else np.nan)
    if last[1] <= (middle := sum(following) / 2) <= last[0]:
        last = [middle, middle]
    else:
        trading = [places[:-1] for places in trading]
    volume = min(book.kwh[places].sum() for places in trading)
    for places in trading if volume else ():
        accepted[places] = book.kwh[places] * (volume / book.kwh[places].sum())
    return accepted, np.where(book.buys, *last)


PRICINGS: dict[str, Callable[[Book], tuple[Floats, Floats]]] = {
    "uniform": uniform,
    "pay_as_bid": pay_as_bid,
    "mcafee": mcafee,
}
