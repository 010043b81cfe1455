"""The aggregator: it buys its customers' energy on the wholesale market, and runs the community battery.

It *knows* what is on its `desk`: prices, forecasts and its own bids. It *decides* through its `trader`: the day before,
at each gate closure (phase I of Terlouw et al. 2019), and in delivery (phase II). The trader *learns* from each slot's
outcome. This class asks it, and carries the answer out within the rules of the market and of the DSO.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import mesa
import numpy as np

from abm.agents.actor import Actor
from abm.agents.aggregator import policies  # noqa: F401
from abm.agents.aggregator.account import Account
from abm.agents.aggregator.battery_planner import BatteryPlanner
from abm.agents.aggregator.briefing import Briefing
from abm.agents.aggregator.central import CentralPlanner
from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.expectations import Expectations
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.aggregator.trader import TRADERS, Trader
from abm.agents.answers import finite
from abm.agents.ces.agent import CesOperator
from abm.agents.context import RunContext
from abm.agents.household.group import HouseholdGroup
from abm.agents.own_actors import Meter
from abm.agents.states import Delivery, PlanningRound
from abm.assets.device import State
from abm.core.arrays import Floats
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.bids import BidBook
from abm.mechanisms.base import Mechanism
from abm.timeseries.clock import parse_duration


class Aggregator(Actor):
    def __init__(
        self,
        model: mesa.Model,
        context: RunContext,
        name: str,
        groups: Sequence[HouseholdGroup],
        meters: Sequence[Meter],
        ces: CesOperator | None,
        mechanism: Mechanism | None,
    ) -> None:
        """It supplies some of `groups` and `meters`. `ces` runs a battery for it, and `mechanism` is the DSO's."""
        super().__init__(model)
        inputs, scenario = context.inputs, context.inputs.scenario
        assert inputs.market is not None and scenario.market is not None
        self._join(context, name)
        self.portfolio = portfolio = Portfolio(name, scenario, groups, meters, ces is not None)
        self.groups, self.ces = portfolio.groups, ces
        self.market, grid, rules = inputs.market, inputs.grid, scenario.market
        self.spec = spec = scenario._aggregators[name]
        limit_kw = mechanism.planning_limit_kw if mechanism else np.inf
        stops = grid.after(np.arange(grid.size), parse_duration(spec.horizon)).clip(max=grid.size)
        prices = Prices(context, spec)
        self.planner = BatteryPlanner(ces, prices, limit_kw, mechanism, portfolio) if ces else None
        bid_limit_kw = np.inf if portfolio.rivals else limit_kw
        self.book = book = BidBook(grid, rules.own_min_bid_kw, rules.allow_selling, bid_limit_kw)
        self.expectations = Expectations(portfolio, book, prices, mechanism)
        is_central = spec.coordination == "central"
        self._central = CentralPlanner(portfolio, prices, ces, limit_kw, stops) if is_central else None
        self._account = Account(inputs, portfolio, book, prices)
        self._briefing = Briefing(context, portfolio, book, self.planner, stops, mechanism)
        self.horizon, self.homes_ahead_kw = self._briefing.horizon, self._briefing.homes_ahead_kw
        kind, battery = spec.trader or spec.balancing, ces.spec.battery if ces else None
        self.desk = Desk(context, spec, portfolio.customers, prices, book, battery, TRADERS[kind].clairvoyant)
        self.trader = TRADERS.create(kind, self.desk, spec.options, self._hire)
        if spec.trader and self.trader.clairvoyant:
            self.model.say(f"The trader '{kind}' sees imbalance prices before they are out, so its profit is a bound.")

    def _hire(self, trader: Trader) -> None:
        trader.desk = self.desk
        self.context.minds.add(trader, f"the trader of '{self.name}'")

    def _checked(self, method: str, answer: Any, count: int | None = None) -> Floats:
        return finite(answer, f"`{method}` of the trader '{self.spec.trader}'", count)

    # The day before

    def buy_ahead(self, now: int, first: int, stop: int, charge: State) -> None:
        """Trade for the day from slot `first` up to `stop`."""
        day = self._briefing.day(now, first, stop, charge)
        wanted_kw = self._checked("bid_day_ahead", self.trader.bid_day_ahead(day), stop - first)
        for opens, closes in pairwise(self.context.products.within(first, stop).tolist()):
            self.book.buy_ahead(slice(first + opens, first + closes), wanted_kw[opens:closes].mean())

    # At gate closure

    def plan(self, now: int, product: Sequence[Feeder], charge: State) -> None:
        """Plan the battery for one market product. `product` has its slots, with what the homes want to do."""
        assert self.ces is not None
        gate = self._briefing.product(now, product, charge)
        self.ces.planned_kw[gate.first : gate.stop] = self._checked("plan", self.trader.plan(gate), len(product))

    def promise(self, slot: int, side: int, kw: float) -> None:
        """Note that the battery has sold the DSO relief, by agreeing to run at `kw`."""
        assert self.ces is not None
        self.ces.planned_kw[slot], self.book.promised[slot] = kw, side

    def run_as_planned(self, feeder: Feeder, charge: State) -> None:
        if self.ces:
            feeder.ces = self.ces.dispatch(feeder, charge, self.ces.planned_kw[feeder.slot])

    def bid(self, now: int, product: Sequence[Feeder], charge: State) -> None:
        """Bid for a product, given its slots as expected once the battery and the DSO have acted."""
        gate = self._briefing.product(now, product, charge)
        slots = slice(gate.first, gate.stop)
        self.book.expected_kw[slots] = gate.homes_kw
        self.book.bid(slots, float(self._checked("bid", self.trader.bid(gate))))
        self.expectations.note(now, product)

    def coordinate(self, planning: PlanningRound) -> None:
        """Under central coordination, plan the homes' devices together with the battery."""
        if self._central:
            self._central.plan(planning)

    # In delivery

    def balance(self, feeder: Feeder, charge: State, foreseen_at: int | None) -> None:
        """Set the battery, now that the homes' flow is known.

        In a rehearsal that flow is a forecast, and `foreseen_at` is the slot in which it was made.
        """
        if not self.ces:
            return
        kw = self.ces.planned_kw[feeder.slot]
        if feeder.slot < self.book.until:
            moment = self._briefing.moment(feeder, charge, foreseen_at)
            kw = float(self._checked("balance", self.trader.balance(moment)))
            if side := moment.promised:  # It keeps relief that it sold, unless keeping its bid needs otherwise.
                kw = side * min(side * kw, max(side * moment.planned_kw, side * moment.on_bid_kw))
        kw = self.planner.as_agreed(feeder, kw) if self.planner else kw
        feeder.ces = self.ces.dispatch(feeder, charge, kw)

    # What it learns

    def note(self, feeder: Feeder) -> None:
        """Note by how much a delivered slot differed from its forecast and from its bid."""
        own = self.portfolio.own(feeder)
        self.book.note(feeder.slot, own.homes_kw, own.net_kw)

    @property
    def balance_eur(self) -> float:
        """Its profit as far as it knows: without the imbalance whose prices are not published yet."""
        return self._account.known_balance_eur(super().balance_eur, max(self.context.now, 0))

    def _earned_eur(self, delivery: Delivery) -> float:
        return self._account.earned_eur(delivery)

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        return self._account.outcome(delivery, money_eur)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {
            "book": self.book.state(),
            "forecasts": self.expectations.forecasts,
            "bounds_kw": self.planner and self.planner.bounds_kw,
        }

    def restore(self, state: dict[str, Any]) -> None:
        beside = {name[1:]: values for name, values in state.items() if name[0] == "_"}  # As format 1 kept them.
        self.book.restore(state["book"] | beside)
        self.expectations.forecasts = state["forecasts"]
        if self.planner and "bounds_kw" in state:
            self.planner.bounds_kw = state["bounds_kw"]
