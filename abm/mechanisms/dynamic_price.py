"""The mechanism `dynamic_price`: a network price in each slot that is just high enough to keep the limits."""

import numpy as np

from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.mechanisms.base import MECHANISMS, Mechanism
from abm.mechanisms.coordination import Coordination
from abm.mechanisms.questions import Negotiation


@MECHANISMS.register("dynamic_price")
class DynamicPrice(Mechanism):
    """Agrees prices and plans with the homes whenever an overload is expected. `coordination.py` finds them.

    A positive price charges import and rewards export, and a negative one does the reverse. Its `memory` has two dicts
    by slot: `prices`, with each meter's price where any is not zero, and `gaps`, with the optimality gap of the search
    that began there.
    """

    item = "network_price"
    counted = ("price_searches", "price_rounds", "prices_unconverged", "plans_held")

    @property
    def overload_eur_kwh(self) -> float:
        return self.dso.dynamic_price.cap_eur_kwh

    def negotiate(self, negotiation: Negotiation) -> None:
        rules, limits, first = self.dso.dynamic_price, negotiation.limits, negotiation.first
        prices, gaps = self.memory.get("prices", {}), self.memory.get("gaps", {})
        self.memory["prices"] = {slot: price for slot, price in prices.items() if negotiation.now <= slot < first}
        self.memory["gaps"] = {slot: eur for slot, eur in gaps.items() if negotiation.now <= slot}
        relied_on = not negotiation.everyone_is_due and any(slot >= first for slot in prices)
        if not relied_on and not limits.beyond_kw(negotiation.baseline_kw).any():
            return
        settings = rules.cap_eur_kwh, rules.max_rounds, rules.gap, negotiation._ranks
        search = Coordination(negotiation.best, limits, negotiation.planners, negotiation.step_h, *settings)
        plan, price, gap_eur, rounds, rounded, _ = search.run(negotiation.best())
        negotiation.take(plan, price, limits.shared(plan.kw, negotiation.planners))
        self.memory["prices"] |= {first + row: price[row] for row in np.flatnonzero(price.any(axis=1)).tolist()}
        self.memory["gaps"][first] = float(gap_eur)
        counts = 1, rounds, int(limits.beyond_kw(plan.kw).any()), rounded
        negotiation.counts.update(dict(zip(self.counted, counts, strict=True)))

    def network_price(self, first: int, stop: int, meter: int) -> Floats:
        prices = self.memory.get("prices", {})
        return np.array([prices[slot][meter] if slot in prices else 0.0 for slot in range(first, stop)])

    def pay(self, feeder: Feeder) -> Floats | float:
        price = self.memory.get("prices", {}).get(feeder.slot)
        return 0.0 if price is None else -price * feeder.meters_kw * feeder.step_h

    def table_entries(self, feeder: Feeder) -> dict[str, Floats | float]:
        price = np.zeros_like(feeder.meters_kw) + self.memory.get("prices", {}).get(feeder.slot, 0.0)
        return {
            "network_price_eur_kwh": price[abs(price).argmax()],
            **({"node_price_eur_kwh": price} if self.dso.by_node else {}),
            "coordination_gap_eur": self.memory.get("gaps", {}).get(feeder.slot, 0.0),
        }
