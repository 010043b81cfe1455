"""A trader's money as it comes to know it: imbalance counts only once its prices are out."""

import numpy as np

from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.ces.storage import CommunityStorage
from abm.core.mind import Outcome
from abm.market.position import Position
from abm.simulation.records import Delivery


class KnownAccount:
    """The ledger books imbalance in its own slot. Telling a trader that sum would reveal prices that are not out."""

    def __init__(
        self, portfolio: Portfolio, position: Position, prices: Prices, storage: CommunityStorage | None
    ) -> None:
        self._portfolio, self._position, self._storage = portfolio, position, storage
        self._market, self._delay = prices.market, prices.delay

    def _imbalance_eur(self, first: int, stop: int) -> float:
        """What the imbalance of these delivered slots earns."""
        slots = slice(max(first, 0), max(stop, 0))
        short, long = self._position.imbalance_payments(slots, self._market.short, self._market.long)
        return float(long.eur - short.eur)

    def _known_until(self, delivered: int) -> int:
        """The period's end settles all."""
        return delivered if delivered == len(self._position.gap_kw) else delivered - self._delay

    def known_balance_eur(self, booked_eur: float, delivered: int) -> float:
        return self._blurred(booked_eur - self._imbalance_eur(self._known_until(delivered), delivered))

    def known_eur(self, delivery: Delivery, booked_eur: float) -> float:
        """A slot's money as the trader is told it.

        `booked_eur` includes the slot's own imbalance. That is replaced by the imbalance of the earlier slot whose
        prices have just been published.
        """
        slot = delivery.feeder.slot
        return self._blurred(booked_eur - self._imbalance_eur(slot, slot + 1) + self._published_eur(slot))

    def _published_eur(self, slot: int) -> float:
        return self._imbalance_eur(slot - self._delay, self._known_until(slot + 1))

    def outcome(self, delivery: Delivery, eur: float) -> Outcome:
        feeder, slot = self._portfolio.own(delivery.feeder), delivery.feeder.slot
        market, settled = self._market, slot - self._delay
        short, long = (float(side[settled]) if settled >= 0 else np.nan for side in (market.short, market.long))
        flows = {
            "homes_kw": feeder.homes_kw,
            "battery_kw": feeder.net_kw - feeder.homes_kw,
            "energy_kwh": float(delivery.states[self._storage]["energy_kwh"][0]) if self._storage else 0.0,
            "bid_kw": float(self._position.bid_kw[slot]),
            "settled_slot": settled,
            "imbalance_eur": self._published_eur(slot),
        }
        known = {"price_eur_kwh": float(market.price[slot]), "short_eur_kwh": short, "long_eur_kwh": long}
        return Outcome(slot, feeder.net_kw, eur, flows, known | delivery.prices)

    def _blurred(self, eur: float) -> float:
        """Round a sum from which money was hidden, since rounding errors in its last digits would give that away."""
        return round(float(eur), 10) if self._delay else float(eur)
