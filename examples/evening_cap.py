"""A market of your own: the DSO pays homes that promise to cap their import this evening. docs/actors.md explains it.

    abm run examples/evening-cap.yaml --plugin examples/evening_cap.py

At the gate, each home says what the cap would cost it. Those whose cost is below the DSO's price are accepted, and plan
anew. Each is paid for every slot of the evening in which its meter keeps the promise.
"""

from typing import Any

import numpy as np

from abm import InputError, extend
from abm.extend import Bounds, Feeder, Hinge, Homes, Now, Payment

FIRM_EUR_KWH = 5.0
"""What a home takes a kWh above its promise to cost. It is high, so that plans keep the promise if they can."""
SLACK_KW = 1e-4


@extend.actor("evening_cap")
class EveningCap(extend.Actor):
    """Buys relief at `price_eur_kwh`: each kWh by which a home's evening import would have been above `cap_kw`."""

    def __init__(self, model: Any, cap_kw: float = 2.0, price_eur_kwh: float = 0.1, gate: str = "12:00") -> None:
        super().__init__(model)
        if not all(isinstance(size, int | float) and size >= 0 for size in (cap_kw, price_eur_kwh)):
            raise InputError("The evening cap's cap_kw and price_eur_kwh should be numbers of at least zero.")
        self.cap_kw, self.price_eur_kwh = cap_kw, price_eur_kwh
        local = self.grid.local
        self.is_evening, self.dates = local.hour.isin(range(17, 21)), local.date
        self.memory.update(slots=[], due_eur={})  # This evening's slots, and each accepted home's pay for one.
        self.every("1d", self.close_gate, at=gate, replan=True)

    def close_gate(self, slot: int) -> None:
        """Ask every home for its best plan with the cap and without it, and accept those that are cheap enough."""
        negotiation = self.open_negotiation()
        slots = np.arange(negotiation.first, negotiation.stop)
        tonight = self.is_evening[slots] & (self.dates[slots] == self.dates[slot])
        self.memory.update(slots=[], due_eur={})
        free = negotiation.best()
        cap = Bounds(-np.inf, np.where(tonight, self.cap_kw, np.inf))
        capped = negotiation.best(bounds=cap, beyond_eur_kwh=FIRM_EUR_KWH)

        pay_eur = (free.kw[tonight] - self.cap_kw).clip(min=0).sum(axis=0) * self.grid.step_h * self.price_eur_kwh
        is_able = (capped.kw[tonight] <= self.cap_kw + SLACK_KW).all(axis=0)
        accepted = is_able & (pay_eur > np.maximum(capped.cost_eur - free.cost_eur, SLACK_KW))
        homes = enumerate(self.metered_kw())  # They are the first meters.
        due_eur = {name: float(pay_eur[meter] / tonight.sum()) for meter, name in homes if accepted[meter]}
        self.memory.update(slots=slots[tonight].tolist(), due_eur=due_eur)

    def terms_for(self, homes: Homes, first: int, stop: int) -> list[Hinge]:
        """The promise binds every later plan: a home's own, a central one, and those that the DSO negotiates."""
        promised = np.outer(
            np.isin(np.arange(first, stop), self.memory["slots"]), np.isin(homes.names, list(self.memory["due_eur"]))
        )
        return [Hinge(np.where(promised, self.cap_kw, np.inf), FIRM_EUR_KWH)] if promised.any() else []

    def settle(self, now: Now, kw: float) -> list[Payment]:
        """The DSO pays the market, which passes the money on."""
        earned = {home: eur for home, eur in self.earned_eur(now.slot).items() if eur}
        payments = [Payment(self.name, home, "evening_cap", eur) for home, eur in earned.items()]
        return [Payment("dso", self.name, "evening_cap", sum(earned.values())), *payments]

    def earned_eur(self, slot: int) -> dict[str, float]:
        due_eur = self.memory["due_eur"] if slot in self.memory["slots"] else {}
        return {home: due_eur.get(home, 0.0) * (kw <= self.cap_kw + SLACK_KW) for home, kw in self.metered_kw().items()}

    def result_columns(self, feeder: Feeder) -> dict[str, Any]:
        promises = len(self.memory["due_eur"]) if feeder.slot in self.memory["slots"] else 0
        return {"promises": promises, "paid_eur": list(self.earned_eur(feeder.slot).values())}
