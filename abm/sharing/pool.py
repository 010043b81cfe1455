"""The members' deficits, surpluses and prices in some slots: all that a sharing rule has to go by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from abm.core.arrays import Floats, Ints

_NOTHING_KWH = 1e-9
_SAME_EUR_KWH = 1e-9


@dataclass(frozen=True)
class Pool:
    """What the members of an energy community need and can give, for a sharing rule to divide.

    Arrays have a row for each entry of `slot`, and a column for each member. Those for the whole community have one
    column.
    """

    slot: Ints
    """Each row's slot. A slot may come more than once, when members weigh several things that they could do in it."""
    deficit_kwh: Floats
    """What each member would import, and could get from a neighbour instead."""
    surplus_kwh: Floats
    """What each member would export, and could give to a neighbour instead."""
    buy_eur_kwh: Floats
    """What a shared kWh saves a buyer: its all-in price of import, less the fees and taxes that it still pays."""
    sell_eur_kwh: Floats
    """What a shared kWh costs a seller: its feed-in price."""
    contract_kwh: Floats | None = None
    """What each has bought (positive) or sold in an auction. None if there has been none for these slots."""
    contract_eur_kwh: Floats | None = None
    """The price of each of those contracts."""

    @classmethod
    def of(cls, slot: Ints, kwh: Floats, buy: Floats, sell: Floats, *contracts: Floats) -> Self:
        """Make the pool from the meters' flows `kwh`, which are positive for import.

        Without `contracts`, members who could not gain are left out. First go the sellers whose price is at least every
        buyer's, and then the buyers whose price is not above every remaining seller's.
        """
        buys, sells = kwh > _NOTHING_KWH, kwh < -_NOTHING_KWH
        if not contracts:
            highest = buy.max(axis=1, where=buys, initial=-np.inf, keepdims=True)
            sells &= (sell < highest - _SAME_EUR_KWH) | np.isinf(highest)
            buys &= buy > sell.max(axis=1, where=sells, initial=-np.inf, keepdims=True) + _SAME_EUR_KWH
        return cls(slot, np.where(buys, kwh, 0.0), np.where(sells, -kwh, 0.0), buy, sell, *contracts)

    @cached_property
    def demand_kwh(self) -> Floats:
        """The members' summed deficit."""
        return self.deficit_kwh.sum(axis=1, keepdims=True)

    @cached_property
    def supply_kwh(self) -> Floats:
        """The members' summed surplus."""
        return self.surplus_kwh.sum(axis=1, keepdims=True)

    @cached_property
    def ceiling_eur_kwh(self) -> Floats:
        """The highest local price at which no buyer loses. If there is no buyer, all members count."""
        among = (self.deficit_kwh > 0) | (self.demand_kwh == 0)
        return self.buy_eur_kwh.min(axis=1, where=among, initial=np.inf, keepdims=True)

    @cached_property
    def floor_eur_kwh(self) -> Floats:
        """The lowest local price at which no seller loses. If there is no seller, all members count."""
        among = (self.surplus_kwh > 0) | (self.supply_kwh == 0)
        return self.sell_eur_kwh.max(axis=1, where=among, initial=-np.inf, keepdims=True)


def ratio(above: Floats, below: Floats, otherwise: float = 0.0) -> Floats:
    """`above / below`, for a `below` that may be zero."""
    return np.where(below != 0, above / np.where(below != 0, below, 1.0), otherwise)


def spread(total: Floats, weights: Floats) -> Floats:
    """Each row's `total`, divided over its columns in proportion to `weights`."""
    return weights * ratio(total, weights.sum(axis=-1, keepdims=True))
