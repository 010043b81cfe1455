"""The offers on the flexibility market. Sellers offer whole plans, but bidders price blocks of energy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.market.offers import SELL, Offers
from abm.mechanisms.bidders import declared, quoted, tell
from abm.mechanisms.limits import TOLERANCE_KW, Bounds
from abm.mechanisms.questions import NO_PLAN_EUR, Negotiation, Proposal

MARKET = "flex_market"


class FlexOffers:
    """Cuts the sellers' `proposals` into blocks, has the bidders price those, and works out the ask for each plan.

    The most relief that a seller offers in a slot is split into `blocks` equal blocks. A block's value is the lowest
    price in that slot at which some plan that uses the block breaks even, if its rebound is charged at `price`. For a
    plan, a seller asks its cost beyond the `baseline`, plus its markups on the blocks that the plan uses.

    `side` is 1 where relief is less import, -1 where it is less export, and else 0.
    """

    def __init__(
        self,
        negotiation: Negotiation,
        baseline: Proposal,
        proposals: Sequence[Proposal],
        price: Floats,
        side: Floats,
        blocks: int,
        cap_eur_kwh: float,
    ) -> None:
        self.negotiation, self.baseline, self.side, self.step_h = negotiation, baseline, side, negotiation.step_h
        change_kw = baseline.kw - np.array([each.kw for each in proposals])
        extra_eur = np.array([each.cost_eur for each in proposals]) - baseline.cost_eur
        relief_kw = (side * change_kw).clip(min=0)
        surplus = ((price * change_kw).sum(axis=1) - extra_eur / self.step_h) / relief_kw.sum(axis=1).clip(min=1e-9)
        self._rows, self._meters = at = np.nonzero(relief_kw.max(axis=0) > TOLERANCE_KW)
        relief_kw, even_eur_kwh = relief_kw[:, at[0], at[1]], abs(price[at]) - surplus[:, at[1]]
        self._size_kw = relief_kw.max(axis=0)[:, None] / blocks
        self._starts_kw = self._size_kw * np.arange(blocks)
        reaches = relief_kw[..., None] > self._starts_kw + TOLERANCE_KW / 2 / blocks
        value = np.where(reaches, even_eur_kwh[..., None], np.inf).min(axis=0).clip(min=0)
        slots, accounts = negotiation.first + at[0][:, None], negotiation.accounts[at[1]][:, None]
        true = Offers.truthful(MARKET, slots, accounts, SELL, self._size_kw * self.step_h, value, cap_eur_kwh)
        self.offers = quoted(true, negotiation.bidders)
        self._markups = (self.offers.price_eur_kwh - true.value_eur_kwh).reshape(value.shape)
        selling = np.zeros(side.shape)
        selling[at] = side[at]
        self.phantom_kw = (side * (declared(baseline.kw, selling, negotiation.bidders) - baseline.kw)).clip(min=0)
        """By how much each declared baseline lies beyond the true one."""

    @property
    def is_truthful(self) -> bool:
        return not self._markups.any()

    def _used_kwh(self, kw: Floats) -> Floats:
        """How much of each block the flows `kw` use. A slot's last block also takes any relief beyond its size."""
        relief_kw = (self.side * (self.baseline.kw - kw))[self._rows, self._meters, None]
        used_kw = (relief_kw - self._starts_kw).clip(min=0)
        used_kw[:, :-1] = np.minimum(used_kw[:, :-1], self._size_kw)
        return used_kw * self.step_h

    def markup_eur(self, kw: Floats) -> Floats:
        """(slots, meters): what sellers ask for these flows beyond their cost."""
        eur = np.zeros(kw.shape)
        eur[self._rows, self._meters] = (self._markups * self._used_kwh(kw)).sum(axis=1)
        return eur

    def asked(self, proposal: Proposal) -> Proposal:
        """The `proposal` at the cost that its sellers ask, which includes their markups."""
        markup_eur = self.markup_eur(proposal.kw).sum(axis=0) * (proposal.cost_eur < NO_PLAN_EUR)
        return replace(proposal, cost_eur=proposal.cost_eur + markup_eur)

    def best(
        self,
        price: Floats | float = 0.0,
        bounds: Bounds | None = None,
        beyond_eur_kwh: float = 0.0,
        wanted: Bools | None = None,
    ) -> Proposal:
        """As `Negotiation.best`, at the costs that sellers state. They plan with the mean markup of each slot."""
        if bounds is not None:
            return self.asked(self.negotiation.best(price, bounds, beyond_eur_kwh, wanted))
        markup, kw = np.zeros(self.side.shape), self.baseline.kw
        markup[self._rows, self._meters] = self._markups.mean(axis=1).clip(min=0)
        rebound = Bounds(np.where(self.side < 0, kw, -np.inf), np.where(self.side > 0, kw, np.inf))
        return self.asked(self.negotiation.best(price - self.side * markup, rebound, markup, wanted))

    def phantom_eur_kwh(self, price: Floats) -> Floats:
        """The price asked for phantom relief, which exists only because a baseline was inflated.

        It is that of the seller's first block, but at most the clearing `price`, so it is always sold.
        """
        asked = np.zeros(price.shape)
        asked[self._rows, self._meters] = self.offers.price_eur_kwh.reshape(self._markups.shape)[:, 0]
        return np.minimum(asked, abs(price))

    def publish(self, kw: Floats, price: Floats, is_uniform: bool) -> None:
        """Tell the bidders what the agreed flows `kw` have brought them, and keep all offers for the results."""
        negotiation, offers, used_kwh = self.negotiation, self.offers, self._used_kwh(kw).ravel()
        clearing = np.repeat(abs(price[self._rows, self._meters]), self._markups.shape[1])
        offers = replace(offers, kwh=np.maximum(offers.kwh, used_kwh))
        offers = offers.cleared(used_kwh * (used_kwh > 1e-9), clearing if is_uniform else offers.price_eur_kwh)
        tell(offers, negotiation.bidders)
        negotiation.offers.add(negotiation.now, offers)
        at = np.nonzero(self.phantom_kw)
        kwh, asked, slots = (
            self.phantom_kw[at] * self.step_h,
            self.phantom_eur_kwh(price)[at],
            negotiation.first + at[0],
        )
        phantom = Offers.truthful(MARKET, slots, negotiation.accounts[at[1]], SELL, kwh, 0.0, abs(price[at]))
        paid = abs(price[at]) if is_uniform else asked
        negotiation.offers.add(negotiation.now, replace(phantom, price_eur_kwh=asked).cleared(kwh, paid))
