"""A learner who bids for the aggregator, sets its battery, or both.

It is laid over the scenario's trader, who still trades day-ahead, plans the battery and answers in rehearsals.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.trader import TRADERS, Balancing, Gate, Trader
from abm.agents.neighbourhood import Neighbourhood
from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.core.mind import Mind, Outcome
from abm.learning.observing import Ahead, Observer, Present, clock, listed, spelled_out
from abm.learning.role import Learner, Role, checked_reward, layered
from abm.scenario.schema import Scenario

BID_KW_A_HOME = 1.0
"""How far an action can move the bid for each home, beside the battery's power."""
_USUAL = (
    *("day_sin", "day_cos", "weekend", "homes_kw", "bid_kw", "price_eur_kwh"),
    *("last_short_eur_kwh", "last_long_eur_kwh", "last_error_kw", "battery.soc", "battery.planned_kw"),
    "battery.on_bid_kw",
)


class Moment(NamedTuple):
    """A slot in delivery, or the first of a product at its gate."""

    slot: int
    homes_kw: float
    bid_kw: float
    energy_kwh: float
    planned_kw: float
    on_bid_kw: float


class Trading(Role):
    """The role of a learner who decides for one aggregator."""

    registry = TRADERS

    def __init__(
        self, model: Neighbourhood, name: str | None, actions: Iterable[str] | None, observations: Iterable[str] | None
    ) -> None:
        known = {aggregator.name: aggregator for aggregator in model.aggregators}
        if not known:
            raise InputError("The scenario has no aggregator for the learner to take over. Give it a `market`.")
        if name is None and len(known) > 1:
            raise InputError(f"The scenario has several aggregators. Give `aggregator` one of: {', '.join(known)}.")
        if name is not None and name not in known:
            raise InputError(f"The scenario has no aggregator '{name}'. {suggest(name, known)}")
        aggregator = known[name or next(iter(known))]
        desk, self.agents = aggregator.desk, [aggregator.name]
        possible = ["bid", *["battery"] * bool(desk.battery)]
        self.actions = listed(possible if actions is None else actions, "actions")
        for action in self.actions:
            if action not in possible:
                raise InputError(f"This aggregator has no action '{action}'. {suggest(action, possible)}")
        homes = sum(len(g.names) for g in model.groups if g in aggregator._portfolio.customers)
        self.bid_range_kw = homes * BID_KW_A_HOME + (desk.battery.power_kw if desk.battery else 0.0)
        present, ahead = _on_offer(desk, self)
        usual = [name for name in _USUAL if name in present]
        self.observations = listed(usual if observations is None else observations, "observations")
        self.observation_names = spelled_out(self.observations, present, ahead)

    def cast(self, scenario: Scenario, name: str, learner: Learner) -> tuple[Scenario, dict[str, type]]:
        specs, (own,) = scenario._aggregators, self.agents
        spec = specs[own]
        kind = TRADERS[spec.trader or spec.balancing]
        spec = spec.model_copy(update={"trader": name, "balancing": "follow_bid"})
        update = {"aggregators": [*(specs | {own: spec}).values()]} if scenario.aggregators else {"aggregator": spec}
        return scenario.model_copy(update=update), {name: layered(_Overriding, kind, kind, learner)}

    def rewards(self, player: Any, outcome: Outcome, reward: Callable[[Outcome], float] | None) -> tuple[slice, Any]:
        return slice(1), outcome.money_eur if reward is None else checked_reward(reward, outcome)

    def last_observation(self, model: Neighbourhood, previous: Floats) -> Floats:
        (aggregator,) = (each for each in model.aggregators if each.name in self.agents)
        outcome = aggregator.outcome
        energy_kwh = outcome.flows["energy_kwh"] if outcome else 0.0
        present, moment = _on_offer(aggregator.desk, self)[0], Moment(model.slot, 0.0, 0.0, energy_kwh, 0.0, 0.0)
        for column, name in enumerate(self.observation_names):
            if self.is_carried(name):
                previous[0, column] = present[name](moment)
        return previous

    def is_carried(self, observation: str) -> bool:
        return observation.startswith("last_") or observation in ("battery.soc", "battery.energy_kwh")


def _on_offer(desk: Desk, role: Trading) -> tuple[Present, Ahead]:
    def last(name: str) -> Callable[[Moment], Any]:
        return lambda moment: np.nansum(getattr(desk.settled(1), name))

    present: dict[str, Callable[[Moment], Any]] = {
        **clock(desk.grid),
        "homes_kw": lambda moment: moment.homes_kw,
        "bid_kw": lambda moment: moment.bid_kw,
        "bid.range_kw": lambda moment: role.bid_range_kw,
        "price_eur_kwh": lambda moment: desk.price(moment.slot, moment.slot + 1),
        "last_price_eur_kwh": last("price"),
        "last_short_eur_kwh": last("short"),
        "last_long_eur_kwh": last("long"),
        "last_error_kw": last("error_kw"),
    }
    if battery := desk.battery:
        least_kwh = battery.soc_min * battery.capacity_kwh
        usable_kwh = max(battery.soc_max * battery.capacity_kwh - least_kwh, 1e-9)
        present |= {
            "battery.soc": lambda moment: (moment.energy_kwh - least_kwh) / usable_kwh,
            "battery.energy_kwh": lambda moment: moment.energy_kwh,
            "battery.power_kw": lambda moment: battery.power_kw,
            "battery.planned_kw": lambda moment: moment.planned_kw,
        }
    if "battery" in role.actions:
        present["battery.on_bid_kw"] = lambda moment: moment.on_bid_kw
    return present, {
        "homes_kw": lambda moment, stop: desk.homes_kw(moment.slot, stop)[:, None],
        "price_eur_kwh": lambda moment, stop: desk.price(moment.slot, stop)[:, None],
    }


class _Overriding(Trader):
    """With the battery, the learner decides in each slot's delivery, and its bid counts at the next slot's gate.
    Without, it decides at each gate."""

    _learner: Learner

    def __init__(self, desk: Desk, **options: Any) -> None:
        super().__init__(desk, **options)
        self._held = Mind()
        """Remembers the action for the next gate."""
        self._minds.add(self._held, f"the learner over {self._mind_name}")

    @cached_property
    def _observer(self) -> Observer:
        role = self._learner.role
        return Observer(role.observations, *_on_offer(self.desk, role), 1, self.desk.grid.size)

    def _decide(self, moment: Moment) -> dict[str, float]:
        actions: Floats = self._learner.decide(self._observer(moment))
        return dict(zip(self._learner.role.actions, actions[0].tolist(), strict=True))

    def bid(self, product: Gate) -> float:
        role, kw = self._learner.role, super().bid(product)
        actions = self._held.memory
        if "battery" not in role.actions:
            homes_kw, planned_kw = product.homes_kw.mean(), product.battery_kw.mean()
            actions = self._decide(Moment(product.first, homes_kw, kw, product.energy_kwh, planned_kw, 0.0))
        return kw + actions.get("bid", 0.0) * role.bid_range_kw

    def balance(self, moment: Balancing) -> float:
        if moment.is_rehearsal or "battery" not in self._learner.role.actions:
            return super().balance(moment)
        assert self.desk.battery is not None
        # A slot is delivered once, so it is safe to remember here.
        self._held.memory = actions = self._decide(Moment(*(getattr(moment, name) for name in Moment._fields)))
        return actions["battery"] * self.desk.battery.power_kw

    def learn(self, outcome: Outcome) -> None:
        if self._learner.tell:
            self._learner.tell(self, outcome)
        super().learn(outcome)
