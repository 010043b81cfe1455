"""Checking a sharing rule's answers at once, so that a mistake in a user's rule gets a clear message."""

from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.market.offers import Offers
from abm.sharing.pool import Pool
from abm.sharing.rule import BillingSums, SharingRule

_SLACK_KWH = 1e-6


class GuardedRule:
    """Calls a rule's methods, and refuses answers that have the wrong shape or do not add up."""

    def __init__(self, rule: SharingRule, name: str) -> None:
        self.rule, self._about = rule, f"The sharing rule '{name}'"

    def share(self, pool: Pool) -> tuple[Floats, Floats]:
        answer, shape = self.rule.share(pool), pool.deficit_kwh.shape
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"{self._about} gave no pair from share(). Return the kWh and the euros.")
        kwh, eur = (self._numbers(each, shape, "its kWh and euros, for each slot and member") for each in answer)
        if (np.maximum(kwh - pool.deficit_kwh, -kwh - pool.surplus_kwh) > _SLACK_KWH).any():
            raise InputError(f"{self._about} shares more than a member lacks or has left over. Allot less.")
        if (abs(kwh.sum(axis=1)) > _SLACK_KWH).any():
            raise InputError(f"{self._about} gives buyers other kWh than sellers supply. Let each slot add up to zero.")
        return kwh, eur

    def clear(self, offers: Offers) -> Offers:
        if not len(offers):
            return offers
        answer = self.rule.clear(offers[np.arange(len(offers))])
        if not isinstance(answer, Offers) or not np.array_equal(answer.kwh, offers.kwh):
            raise InputError(f"{self._about} gave other offers from clear(). Return `offers.cleared(kwh, prices)`.")
        what = "the kWh and the price of each offer"
        kwh, paid = (self._numbers(each, (len(offers),), what) for each in (answer.accepted_kwh, answer.paid_eur_kwh))
        unbalanced = np.bincount(offers.slot - offers.slot.min(), offers.side * kwh)
        if max(abs(unbalanced).max(), (kwh - offers.kwh).max(), -kwh.min()) > _SLACK_KWH:
            raise InputError(
                f"{self._about} accepts kWh that were not offered, or that have no other side. In each slot, accept "
                "as much from buyers as from sellers."
            )
        return offers.cleared(kwh, paid)

    def settle(self, period: BillingSums) -> Floats:
        return self._numbers(self.rule.settle(period), period.import_kwh.shape, "the euros of each member")

    def _numbers(self, value: Any, shape: tuple[int, ...], what: str) -> Floats:
        try:
            numbers = np.broadcast_to(np.asarray(value, float), shape)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if not np.isfinite(numbers).all():
            raise InputError(f"{self._about} must give finite numbers of the shape {shape}: {what}. Mend it.")
        return numbers
