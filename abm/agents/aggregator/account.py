"""An aggregator's money as it comes to know it: imbalance counts only once its prices are out."""

import numpy as np

from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.states import Delivery
from abm.core.mind import Outcome
from abm.market.bids import BidBook
from abm.scenario.inputs import Inputs


class Account:
    """The ledger books imbalance in its own slot. Telling a trader that sum would reveal prices that are not out."""

    def __init__(self, inputs: Inputs, portfolio: Portfolio, book: BidBook, prices: Prices) -> None:
        self._portfolio, self._book, self._market, self._delay = portfolio, book, prices.market, prices.delay
        self._tariff, self._history, self._step_h = inputs.tariff, inputs.history, inputs.grid.step_h

    def earned_eur(self, delivery: Delivery) -> float:
        """What a slot brings in all: from the customers, from the DSO, and from its trades and its imbalance."""
        feeder, slot = self._portfolio.own(delivery.feeder), delivery.feeder.slot
        tariffs = [*(group.tariff for group in self._portfolio.groups), *[self._tariff] * len(feeder.others)]
        meters = zip(tariffs, [*feeder.homes, *feeder.others.values()], strict=True)
        eur = sum(tariff.supplier_eur(slot, each.net_kw * feeder.step_h) for tariff, each in meters)
        if feeder.ces:
            eur += float(delivery.from_dso("dso_payment_eur", feeder.ces)[0])
        return eur + self.traded_eur(slot) + self.imbalance_eur(slot, slot + 1)

    def traded_eur(self, slot: int) -> float:
        """What the slot's bids earn."""
        book, market = self._book, self._market
        cost = (book.bid_kw[slot] - book.day_ahead_kw[slot]) * market.price[slot]
        if market.day_ahead_with_history is not None:
            cost += book.day_ahead_kw[slot] * market.day_ahead_with_history[self._history + slot]
        return float(-cost * self._step_h)

    def imbalance_eur(self, first: int, stop: int) -> float:
        """What the imbalance of these delivered slots earns."""
        slots, market = slice(max(first, 0), max(stop, 0)), self._market
        gap_kw = self._book.gap_kw[slots]
        return float(-(gap_kw * np.where(gap_kw > 0, market.short[slots], market.long[slots])).sum() * self._step_h)

    def _known_until(self, delivered: int) -> int:
        """The period's end settles all."""
        return delivered if delivered == len(self._book.gap_kw) else delivered - self._delay

    def known_balance_eur(self, booked_eur: float, delivered: int) -> float:
        return self._blurred(booked_eur - self.imbalance_eur(self._known_until(delivered), delivered))

    def outcome(self, delivery: Delivery, booked_eur: float) -> Outcome:
        """What the trader is told of a slot.

        `booked_eur` includes the slot's own imbalance. That is replaced by the imbalance of the earlier slot whose
        prices have just been published.
        """
        feeder, slot = self._portfolio.own(delivery.feeder), delivery.feeder.slot
        book, market, settled = self._book, self._market, slot - self._delay
        imbalance_eur = self.imbalance_eur(settled, self._known_until(slot + 1))
        eur = self._blurred(booked_eur - self.imbalance_eur(slot, slot + 1) + imbalance_eur)
        short, long = (float(side[settled]) if settled >= 0 else np.nan for side in (market.short, market.long))
        flows = {
            "homes_kw": feeder.homes_kw,
            "battery_kw": feeder.net_kw - feeder.homes_kw,
            "energy_kwh": float(delivery.states.charge["energy_kwh"][0]) if self._portfolio.has_battery else 0.0,
            "bid_kw": float(book.bid_kw[slot]),
            "settled_slot": settled,
            "imbalance_eur": imbalance_eur,
        }
        known = {"price_eur_kwh": float(market.price[slot]), "short_eur_kwh": short, "long_eur_kwh": long}
        return Outcome(slot, feeder.net_kw, eur, flows, known | delivery.network_prices)

    def _blurred(self, eur: float) -> float:
        """Round a sum from which money was hidden, since rounding errors in its last digits would give that away."""
        return round(float(eur), 10) if self._delay else float(eur)
