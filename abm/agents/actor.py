"""What all actors have in common: a name, an account, a random stream, a memory, and the events that they answer."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import mesa
import numpy as np
import pandas as pd

from abm.agents.context import RunContext
from abm.agents.states import Delivery
from abm.assets.device import Now
from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.core.mind import Mind, Outcome
from abm.core.registry import Registry
from abm.timeseries.clock import minute_of_day, parse_duration
from abm.timeseries.grid import TimeGrid


class Payment(NamedTuple):
    """A payment of `eur` from `payer` to `payee`, which the ledger books under the name `item`.

    Each side is the name of a home or of another actor, or `outside` for anyone who is not simulated.
    """

    payer: str
    payee: str
    item: str
    eur: float


class Observer(Protocol):
    """An actor, or a group of homes, as the bookkeeping of outcomes sees it."""

    def _accounts(self) -> Ints | int: ...

    def _earned_eur(self, delivery: Delivery) -> Any:
        """The part of its money that follows from this slot alone. The day's settlement brings the rest."""

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome: ...


class Actor(Mind, mesa.Agent):
    """A Mesa agent with an account in the ledger. Subclass it to add an actor of your own.

    If it overrides `act`, it has a meter behind the transformer, which is billed at the scenario's tariff.
    """

    def __init__(self, model: Any) -> None:
        mesa.Agent.__init__(self, model)
        self.context: RunContext = model.context
        self._events: list[tuple[Ints, Callable[[int], object]]] = []

    name: str
    """The name of the actor and of its account. It is set before the constructor runs."""

    def _join(self, context: RunContext, name: str) -> None:
        self.name = name
        context.minds.add(self, f"'{name}'")

    # What it knows

    @property
    def grid(self) -> TimeGrid:
        """The period's slots: their number `size`, their length `step_h` in hours, and their `local` start times."""
        return self.context.inputs.grid

    @property
    def outcome(self) -> Outcome | None:
        """Its flows and money in the last slot, or None before the first."""
        return self.model.outcomes.of(self)

    @property
    def balance_eur(self) -> float:
        """All that it has received so far, less all that it has paid."""
        return float(self.model.outcomes.balance_eur(self))

    def tariff(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Return the prices of import and of export in EUR/kWh, as known now, for the slots from `first` up to
        `stop`."""
        now, stop = self.context.now, min(stop, self.grid.size)
        if first < now:
            raise InputError(f"'{self.name}' asked for the tariff of slot {first}, which is past. Ask from {now} on.")
        buy, sell = self.context.tariff.predict(now, first, stop)
        return buy[:, 0].copy(), sell[:, 0].copy()

    # What it decides

    def every(self, span: str, event: Callable[[int], object], at: str | None = None) -> None:
        """Have `event(slot)` called regularly, before that slot is decided. Call this in the constructor.

        Args:
            span: The time between events, such as "1d".
            event: Gets the slot's number. It is not rehearsed, so it may change `memory`.
            at: The local time at which the events begin, such as "13:00".
        """
        grid, duration = self.grid, parse_duration(span)
        slots = grid.every(duration)
        if at is not None:
            local = grid.time(0).tz_convert(grid.timezone).tz_localize(None).normalize()
            count = (grid.size * grid.step_s + 86_400) // duration.seconds + 2
            times = (
                local
                + pd.Timedelta(minutes=minute_of_day(at))
                + pd.to_timedelta(np.arange(count) * duration.seconds, "s")
            )
            slots = np.unique(np.ceil(grid.position(times)).astype(np.int64))
        self._events.append((slots[(slots >= 0) & (slots < grid.size)], event))

    def initial_state(self) -> dict[str, Any]:
        """Return the first state: the numbers that its flow depends on, such as the kWh in its battery."""
        return {}

    def act(self, now: Now, state: dict[str, Any]) -> float:
        """Return the kW that it wants to draw in the slot. A negative number feeds in."""
        return 0.0

    def spare(self, now: Now, state: dict[str, Any], kw: float, side: int, urgent: bool) -> float:
        """Return the kW by which the grid operator may lower its wish `kw`.

        `side` is 1 to lower import, and -1 to lower export. If `urgent`, include what it can give up only at a loss.
        """
        return 0.0

    def advance(self, now: Now, state: dict[str, Any], kw: float) -> dict[str, Any]:
        """Return the new state after a slot in which it drew `kw`. Leave `state` itself as it is."""
        return state

    def settle(self, now: Now, kw: float) -> list[Payment]:
        """Return its own payments for a delivered slot in which it drew `kw`. In each, it is the payer or the payee."""
        return []

    # For the bookkeeping of outcomes

    def _accounts(self) -> Ints | int:
        return int(self.model.ledger.account(self.name))

    def _earned_eur(self, delivery: Delivery) -> Any:
        if (dispatch := delivery.feeder.others.get(self.name)) is None:
            return 0.0
        return float(delivery.meter_eur(dispatch)[0])

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        feeder = delivery.feeder
        kw = float(feeder.others[self.name].net_kw[0]) if self.name in feeder.others else 0.0
        buy, sell = self.context.tariff.at(feeder.slot, feeder.slot)
        prices = {"buy_eur_kwh": float(buy), "sell_eur_kwh": float(sell)} | delivery.network_prices
        return Outcome(feeder.slot, kw, money_eur, dict(delivery.states.others.get(self.name, {})), prices)


OWN_ACTORS: Registry[Actor] = Registry("actor")
