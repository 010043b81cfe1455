"""What all actors have in common: a name, an account, a random stream, a memory, and the events that they answer."""

from collections.abc import Callable, Generator
from functools import cached_property
from typing import Any

import mesa
import numpy as np
import pandas as pd
import simpy

from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.trader import Gate
from abm.agents.context import RunContext
from abm.agents.household.strategies import Homes
from abm.assets.device import Now, Outlook
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.mind import Mind, Outcome
from abm.core.registry import Registry
from abm.grid.feeder import Feeder
from abm.market.ledger import Payment
from abm.market.publication import KnownTariff
from abm.mechanisms.questions import Negotiation
from abm.optimize.problem import Hinge, Part
from abm.simulation.clock import Phase, Process
from abm.simulation.participant import Participant
from abm.simulation.records import Delivery
from abm.timeseries.clock import DAY_S, minute_of_day, parse_duration
from abm.timeseries.grid import TimeGrid


class Actor(Mind, mesa.Agent):
    """A Mesa agent with an account in the ledger. Subclass it to add an actor of your own.

    If it overrides `act` or `plan_parts`, it has a meter behind the transformer, billed at the scenario's tariff.
    """

    name: str
    """The name of the actor and of its account. It is set before the constructor runs."""
    _planned_kw: Floats | None = None
    _known_account: Any = None

    def __init__(self, model: Any) -> None:
        mesa.Agent.__init__(self, model)

    def _join(self, context: RunContext, name: str) -> None:
        self._context, self.name = context, name
        context.minds.add(self, f"'{name}'")

    # What it knows

    @property
    def grid(self) -> TimeGrid:
        """The period's slots: their number `size`, their length `step_h` in hours, and their `local` start times."""
        return self._context.inputs.grid

    @property
    def outcome(self) -> Outcome | None:
        """Its flows and money in the last slot, or None before the first."""
        books = self._context.books
        if books.last is None:
            return None
        eur = float(books.gained_eur()[self._account])
        return self._observe(books.last, self._known_account.known_eur(books.last, eur) if self._known_account else eur)

    @property
    def balance_eur(self) -> float:
        """All that it has received so far, less all that it has paid. Imbalance counts once its prices are out."""
        eur = float(self._context.books.balances_eur()[self._account])
        return self._known_account.known_balance_eur(eur, self.model.slot) if self._known_account else eur

    def tariff(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Return the prices of import and of export in EUR/kWh, as known now, for the slots from `first` up to
        `stop`."""
        now, stop = self._context.now, min(stop, self.grid.size)
        if first < now:
            raise InputError(f"'{self.name}' asked for the tariff of slot {first}, which is past. Ask from {now} on.")
        buy, sell = self._known_tariff.predict(now, first, stop)
        return buy[:, 0].copy(), sell[:, 0].copy()

    def planned_kw(self, slot: int) -> float:
        """Return the power that was planned for it from its `plan_parts`, or agreed with the grid operator."""
        return 0.0 if self._planned_kw is None else float(self._planned_kw[slot])

    def metered_kw(self) -> dict[str, float]:
        """Return each home's flow by its name, in the slot that `settle` is called for or else in the last one."""
        context = self._context
        if (delivery := getattr(context, "delivery", None)) is None:
            return dict.fromkeys(context.inputs.names, 0.0)
        return dict(zip(context.inputs.names, delivery.feeder.meters_kw.tolist(), strict=False))

    def open_negotiation(self) -> Negotiation:
        """Return a `Negotiation` on the slots whose gate is still open. Call this in an event of `every`."""
        return self._context.negotiation()

    # What it decides

    def every(self, span: str, event: Callable[[int], object], at: str | None = None, replan: bool = False) -> None:
        """Have `event(slot)` called regularly, before that slot is decided. Call this in the constructor.

        Args:
            span: The time between events, such as "1d".
            event: Gets the slot's number. It is not rehearsed, so it may change `memory`.
            at: The local time at which the events begin, such as "13:00".
            replan: Whether homes plan anew after each event, so that new terms take effect at once.
        """
        if self._context.has_started:
            return self._context.say(f"'{self.name}' called every() too late for its event to come. Call it at first.")
        grid, duration = self.grid, parse_duration(span)
        slots = grid.every(duration)
        if at is not None:
            local = grid.time(0).tz_convert(grid.timezone).tz_localize(None).normalize()
            count = (grid.size * grid.step_s + DAY_S) // duration.seconds + 2
            times = (
                local
                + pd.Timedelta(minutes=minute_of_day(at))
                + pd.to_timedelta(np.arange(count) * duration.seconds, "s")
            )
            slots = np.unique(np.ceil(grid.position(times)).astype(np.int64))
        slots = slots[(slots >= 0) & (slots < grid.size)]
        self._context.alarms.append((slots, event))
        self._context.replans += [slots] * replan

    def initial_state(self) -> dict[str, Any]:
        """Return the first state: the numbers that its flow depends on, such as the kWh in its battery."""
        return {}

    def act(self, now: Now, state: dict[str, Any]) -> float:
        """Return the kW that it wants to draw in the slot. A negative number feeds in."""
        return self.planned_kw(now.slot)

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

    def plan_parts(self, outlook: Outlook, state: dict[str, Any]) -> list[Part]:
        """Return the `Store` and `Job` objects that stand for it, to be planned daily and in the DSO's negotiations.

        By default, `act` then follows the result, which is `planned_kw`.
        """
        return []

    def choose_position(self, gate: Gate, desk: Desk) -> Floats | float:
        """Return the kW that it wants to have bought for each slot, once the gate of the market `gate.market` closes.

        An actor with this method is its own supplier. It pays for its trades and its imbalance.
        """
        return gate.homes_kw

    def terms_for(self, homes: Homes, first: int, stop: int) -> list[Hinge]:
        """Return the costs to add to any plan of a group of `homes` for the slots from `first` up to `stop`."""
        return []

    def result_columns(self, feeder: Feeder) -> dict[str, Floats | float]:
        """After `settle`, return the slot's values for the results: each one number, or one for each home."""
        return {}

    @cached_property
    def _account(self) -> int:
        return self._context.ledger.account(self.name)

    @property
    def _known_tariff(self) -> KnownTariff:
        return self._context.tariff

    def _observe(self, delivery: Delivery, money_eur: float) -> Outcome:
        feeder = delivery.feeder
        kw = float(feeder.others[self.name].net_kw[0]) if self.name in feeder.others else 0.0
        buy, sell = self._known_tariff.at(feeder.slot, feeder.slot)
        prices = {"buy_eur_kwh": float(buy), "sell_eur_kwh": float(sell)} | delivery.prices
        return Outcome(feeder.slot, kw, money_eur, dict(delivery.states.get(self.name, {})), prices)


class OnTheClock(Participant):
    """A participant with the steps that every actor's process has."""

    _context: RunContext

    def _until(self, now: int, phase: Phase) -> simpy.Event:
        return self._context.clock.until(now, phase, self.turn)

    def _delivered(self, slot: int) -> Generator[simpy.Event, Any, Delivery]:
        """Wait until the slot has been delivered. In between, the model asks everyone for their say."""
        yield self._context.clock.until(slot, Phase.METER, self.turn)
        return self._context.delivery

    def _learn(self, slot: int, learner: Mind, outcome: Callable[[], Any]) -> Process:
        """Wait until the slot is settled, and tell the `learner` its outcome."""
        yield self._until(slot + 1, Phase.LEARN)
        learner.learn(outcome())


OWN_ACTORS: Registry[Actor] = Registry("actor")
