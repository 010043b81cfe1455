"""The working day of a user's own actor, and checks on what it gives back."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from abm.agents.actor import Actor, OnTheClock
from abm.agents.aggregator.account import KnownAccount
from abm.agents.aggregator.briefing import Briefing
from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.exchange import Exchange
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.answers import finite
from abm.agents.customers import Customer
from abm.agents.household.group import HouseholdGroup
from abm.agents.meter import Meter, checked_number, plain
from abm.agents.rounds import Rounds, RoundStage
from abm.core.errors import InputError, suggest
from abm.grid.feeder import Feeder
from abm.market.ledger import GOVERNMENT, ITEMS, MARKET, OUTSIDE, TSO, Payment
from abm.market.position import Position
from abm.market.products import Wholesale
from abm.optimize.problem import Hinge
from abm.scenario.market import AggregatorSpec
from abm.simulation.clock import Phase, Process
from abm.simulation.records import Day, Delivery, States

_RESERVED = ("net_kw", "bid_kw", "day_ahead_kw", "payments_eur", "profit_eur", "import_kw", "export_kw", "held_back_kw")


class ActorProcess(OnTheClock):
    """Takes part for `actor`, so that the names in a user's class can never clash with those of a participant."""

    def __init__(self, actor: Actor, meter: Meter | None, rounds: Rounds) -> None:
        self._context, self.actor, self.meter, self._rounds = actor._context, actor, meter, rounds
        self.name, self.key, self._about = actor.name, f"meter {actor.name}", f"The actor '{actor.name}'"
        supplies_itself = actor._overrides("choose_position", Actor)
        self.supplier = self.name if supplies_itself else self._context.inputs.scenario._supplier(self.name)
        self._position: Position | None = None
        self._columns: dict[str, tuple[int, ...]] | None = None

    def trade_on(self, exchange: Exchange | None, everyone: Sequence[Customer]) -> None:
        context, settings = self._context, AggregatorSpec()
        if exchange is None:
            raise InputError(f"{self._about} chooses positions, but there is no market. Add a `market` section.")
        self._portfolio = portfolio = Portfolio([self.meter] if self.meter else [], everyone, has_battery=False)
        self._position, prices = exchange.admit(self.name, portfolio), Prices(context, settings)
        self._briefing = Briefing(portfolio, self._position, None)
        self._desk = Desk(context, settings, portfolio.customers, prices, self._position, None, clairvoyant=False)
        self.actor._known_account = KnownAccount(portfolio, self._position, prices, None)
        if self.meter:
            self.meter.reprice = partial(prices.at_meter, tariff=context.tariff)

    def live(self) -> Process:
        context, meter, learns = self._context, self.meter, self.actor._overrides("learn", Actor)
        for now in context.clock.slots:
            for first in self._rounds.at(now) if meter and meter.plans else ():
                planning = yield from self._rounds.attend(now, first, RoundStage.ANNOUNCE, self.turn)
                if meter and meter in planning.due:
                    task = meter.task(planning)  # Forecast, and then solve.
                    meter.adopt(first, task.power(context.solver.solve(task.problem), context.counts)[self.name])
            for market in context.markets if self._position else ():
                if slots := market.products.closing(now):
                    yield self._until(now, Phase.TRADE_LAST if market.is_last else Phase.TRADE_AHEAD)
                    self._bid(market, now, slots)
            if now >= 0:
                delivery = yield from self._delivered(now)  # Deliver: see `wish`.
                self._settle(delivery)
                if learns:
                    yield from self._learn(now, self.actor, lambda: self.actor.outcome)

    def terms(self, planner: HouseholdGroup, now: int, first: int, stop: int, jointly: bool) -> list[Hinge]:
        terms = self.actor.terms_for(planner.view, first, stop)
        if not isinstance(terms, list) or not all(isinstance(each, Hinge) for each in terms):
            raise InputError(f"{self._about} gave no terms from terms_for(). Return a list of Hinge.")
        shape = (stop - first, len(planner.names))
        for values in (values for hinge in terms for values in (hinge.at_kw, hinge.price)):
            if np.shape(values) not in ((), (shape[0], 1), shape) or np.isnan(values).any():
                raise InputError(f"{self._about} gave a Hinge that does not fit. Use numbers, or arrays of {shape}.")
        return terms

    def _bid(self, market: Wholesale, now: int, slots: slice) -> None:
        street, position = self._context.street, self._position
        assert position is not None
        if market.is_last:
            gate = self._briefing.product(now, street.expect(now, slots), street.states)
            position.expected_kw[slots] = gate.homes_kw
        else:
            gate = self._briefing.ahead(market, now, slots, street.states)
        self._context.begin(now, "position", market.name, slots.start)
        answer, source = self.actor.choose_position(gate, self._desk), f"`choose_position` of the actor '{self.name}'"
        position.trade(market, slots, finite(answer, source, slots.stop - slots.start))

    def wish(self, feeder: Feeder, states: States, known_at: int | None) -> None:
        if self.meter:
            feeder.others[self.name] = self.meter.dispatch(feeder.slot, states[self.name], known_at)

    def move_on(self, feeder: Feeder, states: States, known_at: int | None) -> States:
        if self.meter is None:
            return {}
        self._context.street.begin("advance", feeder.slot, known_at)
        return {self.name: feeder.others[self.name].next_states()[0]}

    def _settle(self, delivery: Delivery) -> None:
        feeder, kw = delivery.feeder, 0.0
        if self.meter:
            self.meter.flows_kw[feeder.slot] = kw = float(feeder.others[self.name].net_kw[0])
        if self._position:
            self._position.note(feeder.slot, kw, kw)
        now = plain(self._context.conditions(feeder.slot, None, np.zeros(1), np.zeros(1)))
        delivery.kept[self] = self._checked_payments(self.actor.settle(now, kw))
        delivery.entries |= self._checked_columns(self.actor.result_columns(feeder))

    def _checked_payments(self, payments: Any) -> list[Payment]:
        about, ledger, checked = self._about, self._context.ledger, []
        if not isinstance(payments, list) or not all(isinstance(each, tuple) and len(each) == 4 for each in payments):
            raise InputError(
                f"{about} gave no payments from settle(). Return a list of Payment(payer, payee, item, eur)."
            )
        for payer, payee, item, eur in payments:
            for side in (payer, payee):
                if not isinstance(side, str) or side not in ledger:
                    hint = suggest(str(side), ledger.accounts)
                    raise InputError(f"{about} names '{side}', who has no account. {hint}")
            if {payer, payee} & {MARKET, TSO, GOVERNMENT}:
                raise InputError(f"{about} books a payment with a wholesale or tax account. Use '{OUTSIDE}' for it.")
            if (payer == self.name) == (payee == self.name):
                raise InputError(
                    f"{about} books a payment from '{payer}' to '{payee}'. It must be one of the two sides."
                )
            if not isinstance(item, str) or not item or item in ITEMS:
                raise InputError(
                    f"{about} books the item {item!r}. Give it a name that is not one of the built-in items."
                )
            checked.append(Payment(payer, payee, item, checked_number(self.actor, eur, "settle")))
        return checked

    def _checked_columns(self, columns: Any) -> dict[str, Any]:
        """They get the actor's name in front."""
        homes, about = len(self._context.ledger.households), f"`result_columns` of the actor '{self.name}'"
        if not isinstance(columns, Mapping) or not all(isinstance(name, str) for name in columns):
            raise InputError(f"{about} gave no dict. Return the values by the names of their columns.")
        if taken := [name for name in columns if name in _RESERVED]:
            raise InputError(f"{about} gave the column '{taken[0]}', which the run fills itself. Rename it.")
        checked = {
            f"{self.name}_{n}": finite(x, about, homes if np.ndim(x) else None) + 0.0 for n, x in columns.items()
        }
        layout = {name: np.shape(values) for name, values in checked.items()}
        if self._columns not in (None, layout):
            raise InputError(f"{about} gave other columns or shapes than before. Give the same ones in each slot.")
        self._columns = layout
        return checked

    # Results

    def payments(self, day: Day) -> Iterator[Payment]:
        for delivery in day.deliveries:
            yield from delivery.kept[self]

    def columns(self, day: Day) -> None:
        if self.meter:
            day.community[f"{self.name}_net_kw"] = self.meter.flows_kw[day.slots].copy()
        ledger, own = (
            self._context.ledger,
            [each for each in self._context.participants if isinstance(each, ActorProcess)],
        )
        gained = [ledger.gains(p for each in own for p in delivery.kept[each]) for delivery in day.deliveries]
        day.community[f"{self.name}_payments_eur"] = np.array(gained)[:, ledger.account(self.name)]

    def sums(self, day: Day) -> dict[str, Any]:
        """Its own columns of power, energy and money have totals too."""
        step_h, sums = self._context.inputs.grid.step_h, {}
        for name, side in (("import", 1), ("export", -1)) if self.meter else ():
            sums[f"{self.name}_{name}_kwh"] = (side * day.community[f"{self.name}_net_kw"]).clip(min=0).sum() * step_h
        for name in self._columns or ():
            if name.endswith("_kw"):
                sums[f"{name}h"] = day.entry(name).sum() * step_h
            elif name.endswith(("_kwh", "_eur")) and not name.endswith("_eur_kwh"):
                sums[name] = day.entry(name).sum()
        return sums

    def totals(self) -> dict[str, float]:
        return {f"{self.name}_profit_eur": self._context.ledger.balance(self.name)}

    def describe(self) -> dict[str, Any]:
        return {"actors": {self.name: {"has_meter": bool(self.meter)} | ({"trades": True} if self._position else {})}}

    def state(self) -> dict[str, Any]:
        return (self.meter.state() if self.meter else {}) | ({"book": self._position.state()} if self._position else {})

    def restore(self, state: dict[str, Any]) -> None:
        if self.meter:
            self.meter.restore(state)
        if self._position:
            self._position.restore(state["book"])
