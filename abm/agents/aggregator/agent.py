"""The aggregator: it buys its customers' energy on the wholesale markets, and runs the community battery.

It *knows* what is on its `desk`: prices, forecasts and its own trades. It *decides* through its `trader`: the day
before, at the last gate (phase I of Terlouw et al. 2019), and in delivery (phase II). The trader *learns* from each
slot's outcome. This class asks it, and carries the answer out within the rules of the markets and of the DSO.
"""

from typing import Any

import numpy as np

from abm.agents.actor import Actor, OnTheClock
from abm.agents.aggregator import policies  # noqa: F401
from abm.agents.aggregator.account import KnownAccount
from abm.agents.aggregator.battery_planner import TradingPlanner
from abm.agents.aggregator.briefing import Briefing
from abm.agents.aggregator.central import CentralPlanner
from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.exchange import Exchange
from abm.agents.aggregator.expectations import Expectations
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.aggregator.trader import TRADERS, Trader
from abm.agents.answers import finite
from abm.agents.ces.storage import CommunityStorage
from abm.agents.rounds import Rounds, RoundStage
from abm.core.arrays import Floats
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.ledger import AGGREGATOR
from abm.market.products import Wholesale
from abm.mechanisms.base import Mechanism
from abm.simulation.clock import Phase, Process
from abm.simulation.records import Delivery, States


class Aggregator(Actor, OnTheClock):
    def __init__(
        self,
        name: str,
        exchange: Exchange,
        portfolio: Portfolio,
        storage: CommunityStorage | None,
        mechanism: Mechanism | None,
        rounds: Rounds,
    ) -> None:
        """`storage` is the community battery, if it has the use of that, and `mechanism` is the DSO's."""
        context = exchange.context
        self._join(context, name)
        super().__init__(context.model)
        self.key = name if name == AGGREGATOR else f"aggregator {name}"
        self.spec = spec = context.inputs.scenario._aggregators[name]
        self._portfolio, self._rounds, prices = portfolio, rounds, Prices(context, spec)
        limit_kw = mechanism.planning_limit_kw if mechanism else np.inf
        ces = context.inputs.scenario.ces
        rival_battery_kw = ces.battery.power_kw if ces and not ces.shares and not storage else 0.0
        self._position = position = exchange.admit(name, portfolio, limit_kw + rival_battery_kw)
        self._planner = TradingPlanner(name, storage, prices, portfolio, mechanism, spec.horizon) if storage else None
        self._central = None
        if spec.coordination == "central":
            self._central = CentralPlanner(context, portfolio, prices, storage, limit_kw, spec.horizon)
        self._expectations = Expectations(portfolio, position, prices, mechanism)
        exchange.expectations.append(self._expectations)
        self._known_account = KnownAccount(portfolio, position, prices, storage)
        guarded_kw = mechanism.dso.limit_kw if mechanism and mechanism.dso.acts else np.inf
        self._briefing = Briefing(portfolio, position, self._planner, guarded_kw)
        kind = spec.trader or spec.balancing
        battery = ces.battery if ces and storage else None
        self.desk = Desk(context, spec, portfolio.customers, prices, position, battery, TRADERS[kind].clairvoyant)
        self.trader = TRADERS.create(kind, self.desk, spec.options, self._appoint)
        if spec.trader and self.trader.clairvoyant:
            context.say(f"The trader '{kind}' sees imbalance prices before they are out, so its profit is a bound.")

    def live(self) -> Process:
        context, learns = self._context, self.trader._overrides("learn", Trader)
        *earlier_markets, last_market = context.markets
        for now in context.clock.slots:
            for first in self._rounds.at(now) if self._central else ():
                planning = yield from self._rounds.attend(now, first, RoundStage.COORDINATE, self.turn)
                assert self._central is not None
                self._central.plan(planning)
            for market in earlier_markets:
                if slots := market.products.closing(now):
                    yield self._until(now, Phase.TRADE_AHEAD)
                    self._trade_ahead(market, now, slots)
            if product := last_market.products.closing(now):
                yield self._until(now, Phase.PREPARE)
                self._forecast(now, product)
                self._solve(now, product)
                yield self._until(now, Phase.TRADE_LAST)
                self._bid(last_market, now, product)
            if now >= 0:
                delivery = yield from self._delivered(now)  # Deliver: see `balance`.
                own = self._portfolio.own(delivery.feeder)
                self._position.note(now, own.homes_kw, own.net_kw)  # Settle: the exchange bills the imbalance.
                if learns:
                    yield from self._learn(now, self.trader, lambda: self.outcome)

    def _trade_ahead(self, market: Wholesale, now: int, slots: slice) -> None:
        self._context.begin(now, market.name.replace("_", " "), slots.start)
        gate = self._briefing.ahead(market, now, slots, self._context.street.states)
        wanted_kw = self._checked("bid_day_ahead", self.trader.bid_day_ahead(gate), slots.stop - slots.start)
        self._position.trade(market, slots, wanted_kw, self._portfolio.rivals_kw(now, slots.start, slots.stop))

    def _forecast(self, now: int, product: slice) -> None:
        """Load and PV up to the horizon. Without a battery, there is nothing to look beyond the product for."""
        stop = self._planner.horizon(product.start) if self._planner else product.stop
        for customer in self._portfolio.everyone:
            customer.look_ahead(now, stop)

    def _solve(self, now: int, product: slice) -> None:
        """Plan the battery around what the homes want to do."""
        if self._planner:
            street = self._context.street
            wishes = street.wishes(now, product)
            self._context.begin(now, "battery", product.start)
            gate = self._briefing.product(now, wishes, street.rehearse(now, product.start))
            self._planner.storage.planned_kw[product] = self._checked("plan", self.trader.plan(gate), len(wishes))

    def _bid(self, market: Wholesale, now: int, product: slice) -> None:
        """Trade on the flow that is expected once the battery runs as planned and the DSO has acted."""
        street = self._context.street
        expected = street.expect(now, product)
        self._context.begin(now, "bid", product.start)
        gate = self._briefing.product(now, expected, street.rehearse(now, product.start))
        self._position.expected_kw[product] = gate.homes_kw
        rivals_kw = sum(feeder.homes_kw for feeder in expected) / len(expected) - gate.homes_kw.mean()
        self._position.trade_product(market, product, float(self._checked("bid", self.trader.bid(gate))), rivals_kw)
        self._expectations.note(now, expected)

    def balance(self, feeder: Feeder, states: States, known_at: int | None, has_bid: bool) -> None:
        """Set the battery, now that the homes' flow is known."""
        if (planner := self._planner) is None:
            return
        charge, kw = states[planner.storage], planner.storage.planned_kw[feeder.slot]
        if has_bid and feeder.slot < self._position.until:
            moment = self._briefing.moment(feeder, charge, known_at)
            kw = float(self._checked("balance", self.trader.balance(moment)))
            if side := moment.promised:  # It keeps relief that it sold, unless keeping its bid needs otherwise.
                kw = side * min(side * kw, max(side * moment.planned_kw, side * moment.on_bid_kw))
        planner.storage.run(feeder, charge, planner.as_agreed(feeder, kw) if has_bid else kw)

    def _appoint(self, trader: Trader) -> None:
        trader.desk = self.desk
        self._context.minds.add(trader, f"the trader of '{self.name}'")

    def _checked(self, method: str, answer: Any, count: int | None = None) -> Floats:
        return finite(answer, f"`{method}` of the trader '{self.spec.trader}'", count)

    # Results

    def _observe(self, delivery: Delivery, money_eur: float) -> Outcome:
        return self._known_account.outcome(delivery, money_eur)

    def state(self) -> dict[str, Any]:
        own = {"book": self._position.state(), "forecasts": self._expectations.forecasts}
        return own | (self._planner.state() if self._planner else {})

    def restore(self, state: dict[str, Any]) -> None:
        # Checkpoints of format 1 keep some arrays beside the book, and the battery's promises in it.
        book = state["book"] | {name[1:]: values for name, values in state.items() if name[0] == "_"}
        self._position.restore(book)
        self._expectations.forecasts = state["forecasts"]
        if self._planner:
            self._planner.restore(book | state)
