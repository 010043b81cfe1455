"""Users' actors for the random streets: one for each way of taking part, and one of each kind that does nothing."""

import numpy as np

from abm import extend


class Kiosk(extend.Actor):
    """Lets the DSO hold half of its power back, catches up on some of that, and sells each kWh on."""

    def __init__(self, model, fee_eur_kwh):
        super().__init__(model)
        self.fee_eur_kwh = fee_eur_kwh

    def initial_state(self):
        return {"missed_kw": 0.0}

    def act(self, now, state):
        return 1.5 + state["missed_kw"]

    def spare(self, now, state, kw, side, urgent):
        return kw / 2 if side > 0 else 0.0

    def advance(self, now, state, kw):
        return {"missed_kw": (self.act(now, state) - kw) / 2}

    def settle(self, now, kw):
        return [extend.Payment("outside", self.name, "sales", self.fee_eur_kwh * kw * self.grid.step_h)]


class Depot(extend.Actor):
    """A battery of 6 kWh without losses, which is planned for it."""

    def initial_state(self):
        return {"kwh": 2.0}

    def plan_parts(self, outlook, state):
        return [
            extend.Store(state["kwh"], 0, 6, charge_kw=3, discharge_kw=3, end_kwh=2, end_below_price=outlook.penalty)
        ]

    def act(self, now, state):
        step_h = self.grid.step_h
        return float(np.clip(self.planned_kw(now.slot), -state["kwh"] / step_h, (6 - state["kwh"]) / step_h))

    def advance(self, now, state, kw):
        return {"kwh": min(max(state["kwh"] + kw * self.grid.step_h, 0.0), 6.0)}


class Merchant(Depot):
    """Buys on the markets what its battery is expected to draw."""

    def choose_position(self, gate, desk):
        return gate.homes_kw


class Adviser(extend.Actor):
    """Steers homes away from import above a level, which it draws anew each afternoon."""

    def __init__(self, model, advice_eur_kwh):
        super().__init__(model)
        self.advice_eur_kwh = advice_eur_kwh
        self.every("1d", self.draw, at="15:00", replan=True)

    def draw(self, slot):
        self.memory["level_kw"] = self.rng.uniform(1, 4)

    def terms_for(self, homes, first, stop):
        return [extend.Hinge(self.memory.get("level_kw", 2.0), self.advice_eur_kwh)]


class Onlooker(extend.Actor):
    def learn(self, outcome):
        self.memory["slot"] = outcome.slot


class IdleMeter(extend.Actor):
    def act(self, now, state):
        return 0.0


class IdlePlanner(extend.Actor):
    def plan_parts(self, outlook, state):
        return [extend.Store(0, 0, 0, charge_kw=0, discharge_kw=0)]


class IdleTrader(extend.Actor):
    def choose_position(self, gate, desk):
        return 0.0


class IdleAdviser(extend.Actor):
    def terms_for(self, homes, first, stop):
        return [extend.Hinge(1.0, 0.0)]


ACTIVE = {"kiosk": Kiosk, "depot": Depot, "merchant": Merchant, "adviser": Adviser}
IDLE = {
    "onlooker": Onlooker,
    "idle_meter": IdleMeter,
    "idle_planner": IdlePlanner,
    "idle_adviser": IdleAdviser,
    "idle_trader": IdleTrader,
}
