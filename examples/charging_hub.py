"""A public charging hub, as an example of adding your own actor. docs/actors.md explains each method.

    abm run examples/charging-hub.yaml --plugin examples/charging_hub.py

The hub draws power through its own meter, takes payments from drivers, and updates its price once a day.
"""

from typing import Any

from abm import InputError, extend
from abm.extend import Now, Outcome, Payment


@extend.actor("charging_hub")
class ChargingHub(extend.Actor):
    """Cars arrive at random between 08:00 and 20:00, and each wants `session_kwh`.

    The hub buys at the tariff. Each evening it sets its own price to the mean cost of a kWh so far, plus `markup`.
    """

    def __init__(
        self,
        model: Any,
        power_kw: float = 22.0,
        cars_a_day: float = 4.0,
        session_kwh: float = 15.0,
        markup: float = 0.3,
    ) -> None:
        super().__init__(model)
        if not all(isinstance(size, int | float) and size > 0 for size in (power_kw, cars_a_day, session_kwh, markup)):
            raise InputError("A hub's power_kw, cars_a_day, session_kwh and markup should be numbers above zero.")
        self.power_kw, self.session_kwh, self.markup = power_kw, session_kwh, markup
        self.cars_a_slot = self.grid.local.hour.isin(range(8, 20)) * cars_a_day * self.grid.step_h / 12
        self.memory.update(price_eur_kwh=0.5, bought_kwh=0.0, cost_eur=0.0)
        self.every("1d", self.set_price, at="22:00")

    def initial_state(self) -> dict[str, float]:
        """The state is the energy that the cars at the hub still need."""
        return {"waiting_kwh": 0.0}

    def act(self, now: Now, state: dict[str, float]) -> float:
        """Charge the waiting cars as fast as possible."""
        return min(self.power_kw, state["waiting_kwh"] / self.grid.step_h)

    def spare(self, now: Now, state: dict[str, float], kw: float, side: int, urgent: bool) -> float:
        """Drivers can wait, so all of the hub's import may be held back if the transformer is overloaded."""
        return kw if side > 0 else 0.0

    def advance(self, now: Now, state: dict[str, float], kw: float) -> dict[str, float]:
        """Subtract what was charged in this slot, and add what the newly arrived cars need."""
        arrived_kwh = self.rng.poisson(self.cars_a_slot[now.slot]) * self.session_kwh
        return {"waiting_kwh": max(state["waiting_kwh"] - kw * self.grid.step_h, 0.0) + arrived_kwh}

    def settle(self, now: Now, kw: float) -> list[Payment]:
        """Drivers are not simulated, so their money comes from the account `outside`."""
        return [Payment("outside", self.name, "public_charging", kw * self.grid.step_h * self.memory["price_eur_kwh"])]

    def learn(self, outcome: Outcome) -> None:
        """Keep count of the energy bought and its cost, for `set_price`."""
        kwh = outcome.net_kw * self.grid.step_h
        self.memory["bought_kwh"] += kwh
        self.memory["cost_eur"] += kwh * outcome.prices["buy_eur_kwh"]

    def set_price(self, slot: int) -> None:
        if self.memory["bought_kwh"]:
            self.memory["price_eur_kwh"] = (1 + self.markup) * self.memory["cost_eur"] / self.memory["bought_kwh"]
