"""`dynamic_price` in format 1: the price is raised step by step, in the slots that plans overload."""

from typing import Any

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.grid.feeder import Feeder
from abm.legacy import FORMAT_1
from abm.mechanisms.dynamic_price import DynamicPrice
from abm.mechanisms.limits import TOLERANCE_KW, Bounds
from abm.mechanisms.questions import Negotiation, Proposal


@FORMAT_1.replaces(DynamicPrice)
class PriceSearch(DynamicPrice):
    """Its `memory` has one price for all meters, by slot."""

    asks_first = True

    def negotiate(self, negotiation: Negotiation) -> None:
        slots = range(negotiation.first, negotiation.stop)
        # A price that some group's schedule rests on is not taken back.
        start = self.network_price(slots.start, slots.stop, 0) * (not negotiation.everyone_is_due) + 0.0
        plan, price, rounds, converged, held = self._find(start, negotiation)
        kept = {slot: old for slot, old in self.memory.get("prices", {}).items() if slot >= negotiation.now}
        self.memory["prices"] = kept | dict(zip(slots, price.tolist(), strict=True))
        if rounds or not converged:
            negotiation.counts.update(dict(zip(self.counted, (1, rounds, int(not converged), held), strict=True)))
        low_kw, high_kw = (plan.kw + (0.0 if (side * price > 0).any() else side * np.inf) for side in (-1, 1))
        negotiation.take(plan, price, Bounds(low_kw, high_kw) if rounds else None)

    def _find(self, price: Floats, negotiation: Negotiation) -> tuple[Proposal, Floats, int, bool, int]:
        """Gives the plans, the price, the rounds, whether the plans fit, and how many are held to an earlier one.

        Like homes answer a price alike, so that all of them would only move the peak. Hence a new plan is taken only
        if it leaves the homes' overload no worse, and the price also rises where all new plans together would overload.
        The battery is bound to no plan, so the DSO counts on its relief only once the homes have stopped giving way.
        """
        limit_kw, rounds, gives_way, homes = self.dso.limit_kw, 0, True, np.flatnonzero(negotiation.planners)
        plan = proposed = negotiation.best(price)
        while True:
            homes_kw = plan.kw.sum(axis=1)
            own = _beyond(homes_kw, limit_kw)
            overload = _beyond(homes_kw + negotiation.battery_kw(price, homes_kw), limit_kw)
            pressing = np.where(overload != 0, overload, own * (gives_way and homes.size > 0))
            rush = _beyond(proposed.kw.sum(axis=1), limit_kw) * (own == 0)
            raised = self._raised(price, np.sign(np.where(pressing != 0, pressing, rush)))
            if not pressing.any() or np.array_equal(raised, price) or rounds == self.dso.dynamic_price.max_rounds:
                held = np.count_nonzero((abs(proposed.kw - plan.kw) > TOLERANCE_KW).any(axis=0))
                return plan, price, rounds, not overload.any(), int(held)
            price, rounds = raised, rounds + 1
            proposed, taken = negotiation.best(price), np.zeros(len(negotiation.accounts), bool)
            taken[homes], relief = _harmless((proposed.kw - plan.kw)[:, homes], homes_kw, limit_kw, negotiation.day)
            plan, gives_way = plan.where(taken, proposed), relief > TOLERANCE_KW

    def _raised(self, price: Floats, side: Floats) -> Floats:
        rules = self.dso.dynamic_price
        rise = np.maximum(rules.step_eur_kwh, rules.growth * side * price)
        return (price + side * rise).clip(-rules.cap_eur_kwh, rules.cap_eur_kwh)

    def network_price(self, first: int, stop: int, meter: int) -> Floats:
        prices = self.memory.get("prices", {})
        return np.array([prices.get(slot, 0.0) for slot in range(first, stop)])

    def table_entries(self, feeder: Feeder) -> dict[str, Floats | float]:
        return {"network_price_eur_kwh": self.memory.get("prices", {}).get(feeder.slot, 0.0)}

    def _resume(self, state: dict[str, Any]) -> None:
        self.memory["prices"] = dict(enumerate(state["published"].tolist()))


def _beyond(kw: Floats, limit_kw: float) -> Floats:
    excess = kw - kw.clip(-limit_kw, limit_kw)
    return excess * (abs(excess) > TOLERANCE_KW)


def _harmless(changes: Floats, flow_kw: Floats, limit_kw: float, turn: int) -> tuple[Bools, float]:
    """The homes whose changes, taken one by one, do not raise the sum of the squared overloads, and its fall."""
    taken = np.zeros(changes.shape[1], bool)
    before = harm = np.square(_beyond(flow_kw, limit_kw)).sum()
    changed = np.flatnonzero((abs(changes) > TOLERANCE_KW).any(axis=0))
    for home in changed[np.argsort((changed - turn) % max(len(taken), 1))]:
        after = np.square(_beyond(flow_kw + changes[:, home], limit_kw)).sum()
        if after <= harm + 1e-9:
            taken[home], flow_kw, harm = True, flow_kw + changes[:, home], after
    return taken, float(before - harm)
