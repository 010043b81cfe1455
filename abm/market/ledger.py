"""A double-entry ledger: every entry takes from one account what it gives to another."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.assets.compiled import total
from abm.core.arrays import Floats, Ints

AGGREGATOR, RETAILER, CES_OPERATOR, DSO, MARKET, TSO, GOVERNMENT = ACTORS = (
    "aggregator",
    "retailer",
    "ces_operator",
    "dso",
    "market",
    "tso",
    "government",
)
OUTSIDE = "outside"
"""Whoever pays users' own actors, or is paid by them, and is not simulated."""
COMMUNITY = "community"
"""The energy community, if the scenario has one."""
SHARING_ITEMS = ("shared_energy", "sharing_refund", "sharing_settlement")
TRADE_ITEMS = ("market_purchase", "market_sale", "day_ahead_purchase", "day_ahead_sale")
IMBALANCE_ITEMS = ("imbalance_short", "imbalance_long")
MECHANISM_ITEMS = ("network_price", "dimming_rebate", "flexibility", "congestion_payment")
_RETAIL_ITEMS = ("energy", "feed_in", "energy_tax", "vat", "network_fee", "network_fixed", "capacity", "net_metering")
ITEMS = (*_RETAIL_ITEMS, *TRADE_ITEMS, *IMBALANCE_ITEMS, *MECHANISM_ITEMS, "losses", "storage_fee", *SHARING_ITEMS)


class Payment(NamedTuple):
    """A payment of `eur` from `payer` to `payee`, which the ledger books under the name `item`.

    Each side is the name of a home or of another actor, or `outside` for anyone who is not simulated.
    """

    payer: Any
    payee: Any
    item: str
    eur: Any


def worth(price: Floats | float, kwh: Floats) -> Floats:
    """The sum over the slots of `price` times the positive part of `kwh`.

    It is not written as a matrix product, whose rounding would depend on the number of threads.
    """
    return (price * np.maximum(kwh, 0.0)).sum(axis=0)


class Entries(NamedTuple):
    """Payments, as positions in the ledger's `accounts` and `items`. Amounts are in EUR, and above zero."""

    payer: Ints
    payee: Ints
    item: Ints
    amount: Floats


class Ledger:
    """The accounts of all households, then of the built-in actors, then any `further` ones. New items may be posted."""

    def __init__(self, households: Sequence[str], further: Sequence[str] = ()) -> None:
        self.accounts, self.items = [*households, *ACTORS, *further], list(ITEMS)
        self._places = {name: place for place, name in enumerate(self.accounts)}
        self.households = np.arange(len(households))
        self.by_item = np.zeros((len(self.accounts), len(ITEMS)))
        """What each account has received less what it has paid, for each item."""
        self._open: list[Entries] = []

    def account(self, actor: str) -> int:
        return self._places[actor]

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def _column(self, item: str) -> int:
        if item not in self.items:
            self.items.append(item)
            self.by_item = np.column_stack([self.by_item, np.zeros(len(self.accounts))])
        return self.items.index(item)

    def post(self, payer: str | Ints, payee: str | Ints, item: str, eur: float | Floats) -> None:
        """Book payments between actors, or arrays of household accounts. A negative one runs the other way."""
        payers, payees, amounts = self.rows(payer, payee, eur)
        column = self._column(item)
        np.subtract.at(self.by_item[:, column], payers, amounts)
        np.add.at(self.by_item[:, column], payees, amounts)
        self._open.append(Entries(payers, payees, np.full(len(amounts), column), amounts))

    def rows(self, payer: str | Ints, payee: str | Ints, eur: float | Floats) -> tuple[Ints, Ints, Floats]:
        """The payers, payees and amounts that `post` would book."""
        sides = [self.account(side) if isinstance(side, str) else side for side in (payer, payee)]
        amounts = np.zeros(np.broadcast(*sides, eur).size) + eur
        payers, payees = np.where(amounts > 0, *sides), np.where(amounts > 0, *sides[::-1])
        real = (abs(amounts) > 1e-12) & (payers != payees)  # Rounding leaves dust where delivery meets the bid.
        return payers[real], payees[real], abs(amounts[real])

    def gains(self, payments: Iterable[Payment]) -> Floats:
        """What each account would gain by these payments, which are not booked."""
        gained = np.zeros(len(self.accounts))
        for payer, payee, _, eur in payments:
            for side, own_eur in ((payer, -eur), (payee, eur)):
                if isinstance(side, str):
                    gained[self._places[side]] += total(own_eur) if isinstance(own_eur, np.ndarray) else own_eur
                else:
                    gained[side] += own_eur
        return gained

    def paid(self, actor: str, items: Iterable[str]) -> float:
        """What an actor has paid for these items, less what it has received for them."""
        return -float(sum(self.by_item[self.account(actor), self.items.index(item)] for item in items))

    def close_day(self) -> Entries:
        """The entries since the last call."""
        entries, self._open = self._open, []
        return Entries(*map(np.concatenate, zip(*entries, strict=True)))

    def balance(self, actor: str) -> float:
        """An actor's profit: all that it has received less all that it has paid."""
        return float(self.by_item[self.account(actor)].sum())

    @property
    def balances(self) -> Floats:
        return self.by_item.sum(axis=1)

    @property
    def bills(self) -> Floats:
        """What each household has paid less what it has received."""
        return -self.by_item[self.households].sum(axis=1)

    def state(self) -> dict[str, Floats]:
        return dict(zip(self.items, self.by_item.T, strict=True))

    def restore(self, state: dict[str, Floats]) -> None:
        for item, balances in state.items():
            column = self._column(item)
            self.by_item[: len(balances), column] = balances
