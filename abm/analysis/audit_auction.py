"""The audit of the community's auction: that it clears by its rule, and that contracts are settled as delivered."""

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.analysis.audit_checks import AuditedDays, Checks, quotient
from abm.core.arrays import Floats

_COLUMNS = ("kwh", "price_eur_kwh", "accepted_kwh", "paid_eur_kwh")


class AuctionAudit:
    def __init__(self, checks: Checks, pricing: str, homes: list[str]) -> None:
        self.checks, self.pricing, self.homes = checks, pricing, pd.Index(homes)
        self._waiting: list[pd.DataFrame] = []
        """Offers for days that have not come yet."""

    def delivered(self, part: AuditedDays, offers: pa.Table, kwh: Floats, value: Floats) -> Floats:
        """Each home's shared kWh, its payment and its contract's price, from the offers and the meters' `kwh`."""
        side, offered, asked, accepted, price = self._books(part, offers)
        self._check_clearing(side, offered, asked, accepted, price)
        could = np.minimum(accepted, (side * kwh).clip(min=0))
        sums = {sign: (could * (side == sign)).sum(axis=1)[:, None] for sign in (1, -1)}
        delivered = could * quotient(np.minimum(sums[1], sums[-1]), np.where(side > 0, sums[1], sums[-1]))
        damages = (could - delivered) * (side * (value - price)).clip(min=0)
        eur = side * delivered * price - damages
        for sign in (1, -1):
            short = (accepted - could) * (side == sign)
            eur += short * quotient((damages * (side == -sign)).sum(axis=1), short.sum(axis=1))[:, None]
        return np.array([side * delivered, eur, price])

    def _books(self, part: AuditedDays, offers: pa.Table) -> Floats:
        """(5, slots, homes): the side of each home's offer, and then its `_COLUMNS`."""
        rows = pd.concat([*self._waiting, offers.to_pandas().query("market == 'sharing'")])
        self.checks.expect("offers are made before delivery", (rows["cleared"] > rows["time"]).to_numpy())
        is_due = rows["time"] <= part.local[-1]
        rows, self._waiting = rows[is_due], [rows[~is_due]]
        books = np.zeros((5, len(part.local), len(self.homes)))
        slots = part.local.get_indexer(pd.DatetimeIndex(rows["time"]).tz_convert(part.local.tz))
        places = slots, self.homes.get_indexer(rows["bidder"])
        books[0][places] = np.where(rows["side"] == "buy", 1, -1)
        books[1:, *places] = rows[list(_COLUMNS)].to_numpy().T
        return books

    def _check_clearing(self, side: Floats, offered: Floats, asked: Floats, accepted: Floats, price: Floats) -> None:
        checks, trades, is_left = self.checks, accepted > 0, offered - accepted > 1e-9
        checks.expect("the auction buys what it sells", (side * accepted).sum(axis=1))
        checks.at_most("no more is accepted than was offered", abs(2 * accepted - offered), offered)
        checks.at_most("nobody trades at a price worse than its offer", side * (price - asked) * trades, 0.0)

        def highest(values: Floats, among: np.ndarray) -> Floats:
            return np.where(among, values, -1e9).max(axis=1)

        rule = "the auction clears by its pricing rule"
        for sign in (1, -1):  # No offer that is passed over is better than one that trades.
            passed_over = (side == sign) & (~trades if self.pricing == "mcafee" else is_left)
            worst = -highest(-sign * asked, (side == sign) & trades)
            checks.at_most(rule, highest(sign * asked, passed_over), worst)
        best_bid, best_ask = highest(asked, is_left & (side > 0)), -highest(-asked, is_left & (side < 0))
        if self.pricing != "mcafee":
            checks.at_most("the auction leaves no gain from trade", best_bid, best_ask)
        if self.pricing == "pay_as_bid":
            checks.expect(rule, price[trades], asked[trades])
        elif self.pricing == "uniform":
            low = np.maximum(best_bid, highest(asked, trades & (side < 0)))
            high = np.minimum(best_ask, -highest(-asked, trades & (side > 0)))
            checks.expect(rule, price[trades], np.broadcast_to((low + high)[:, None] / 2, price.shape)[trades])
        else:
            bid, ask = (sign * highest(sign * asked, (side == sign) & ~trades) for sign in (1, -1))
            own, middle = np.where(side > 0, bid[:, None], ask[:, None]), (bid + ask)[:, None] / 2
            errors = [np.where(trades, abs(price - each), 0.0).max(axis=1) for each in (own, middle)]
            checks.expect(rule, np.minimum(*errors))
