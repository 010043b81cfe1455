"""The aggregator: it bids for its customers in phase I, and balances in phase II (Terlouw et al. 2019).

What it knows is on its `desk`. Its `trader` decides and learns. This class asks the trader at each event, and carries
the answer out within the rules of the market and of the DSO.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import mesa
import numpy as np

from abm.agents.actor import Actor
from abm.agents.aggregator import policies  # noqa: F401
from abm.agents.aggregator.account import Account
from abm.agents.aggregator.battery_planner import BatteryPlanner, pay_for_own_flow
from abm.agents.aggregator.briefing import Briefing
from abm.agents.aggregator.central import plan_together
from abm.agents.aggregator.desk import Desk
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.prices import Prices
from abm.agents.aggregator.trader import TRADERS, Trader
from abm.agents.answers import finite
from abm.agents.ces.agent import CesOperator
from abm.agents.context import RunContext
from abm.agents.household.group import HouseholdGroup, expected_kw
from abm.agents.household.strategies import Optimal
from abm.agents.own_actors import Meter
from abm.agents.states import Delivery, PlanningRound
from abm.agents.task import PlanningTask
from abm.assets.compiled import total
from abm.assets.device import State
from abm.core.arrays import Floats
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.bids import BidBook
from abm.mechanisms.base import Mechanism
from abm.timeseries.clock import parse_duration

FORECASTS = ("load_forecast_kw", "pv_forecast_kw", "price_forecast_eur_kwh")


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
        self.groups, self.customers, self.ces = portfolio.groups, portfolio.customers, ces
        self.market, grid, rules = inputs.market, inputs.grid, scenario.market
        self.spec = spec = scenario._aggregators[name]
        central = spec.coordination == "central"
        self._members = [g for g in self.groups if central and g.plans and isinstance(g.strategy, Optimal)]
        for group in self._members:
            group.is_coordinated = True
        self.limit_kw = mechanism.planning_limit_kw if mechanism else np.inf
        # Above this flow, a DSO that sets the plans no limit may still step in.
        self._watched_kw = mechanism.dso.limit_kw - 1e-6 if mechanism and np.isinf(self.limit_kw) else np.inf
        if mechanism and mechanism._sees_network:
            self._watched_kw = 0.0
        guarded_kw = mechanism.dso.limit_kw if mechanism and mechanism.dso.acts else np.inf
        self.prices = Prices(context, spec)
        self.planner = BatteryPlanner(ces, self.prices, self.limit_kw, mechanism, portfolio) if ces else None
        own_limit_kw = np.inf if portfolio.rivals else self.limit_kw
        self.book = book = BidBook(grid, rules.own_min_bid_kw, rules.allow_selling, own_limit_kw)
        self.forecasts = np.zeros((grid.size, len(FORECASTS)))
        """The forecasts on which each slot's bid rests."""
        self._account = Account(book, self.prices, inputs.history, grid.step_h)
        self._stops = grid.after(np.arange(grid.size), parse_duration(spec.horizon)).clip(max=grid.size)
        self._briefing = Briefing(context, portfolio, book, self.planner, self._stops, guarded_kw)
        self.horizon, self.homes_ahead_kw = self._briefing.horizon, self._briefing.homes_ahead_kw
        kind, battery = spec.trader or spec.balancing, ces.spec.battery if ces else None
        self.desk = Desk(context, spec, self.customers, self.prices, book, battery, TRADERS[kind].clairvoyant)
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

    # Phase I

    def plan(self, now: int, product: Sequence[Feeder], charge: State) -> None:
        """Plan the battery through a product, given what the homes wish for in its slots."""
        assert self.ces is not None
        gate = self._briefing.product(now, product, charge)
        self.ces.planned_kw[gate.first : gate.stop] = self._checked("plan", self.trader.plan(gate), len(product))

    def promise(self, slot: int, side: int, kw: float) -> None:
        """The battery has sold relief, by agreeing to run at `kw`."""
        assert self.ces is not None
        self.ces.planned_kw[slot], self.book.promised[slot] = kw, side

    def run_as_planned(self, feeder: Feeder, charge: State) -> None:
        if self.ces:
            feeder.ces = self.ces.dispatch(feeder, charge, self.ces.planned_kw[feeder.slot])

    def bid(self, now: int, product: Sequence[Feeder], charge: State) -> None:
        """Bid for a product, given its slots as expected once the battery and the DSO have acted."""
        gate, book = self._briefing.product(now, product, charge), self.book
        slots = slice(gate.first, gate.stop)
        book.expected_kw[slots] = gate.homes_kw
        book.bid(slots, float(self._checked("bid", self.trader.bid(gate))))
        prices = self.prices.intra_day(now, gate.stop)
        for feeder in product:
            slot, own = feeder.slot, self.portfolio.own(feeder)
            load_kw, pv_kw = sum(total(g.now.load_kw) for g in own.homes), sum(total(g.now.pv_kw) for g in own.homes)
            self.forecasts[slot] = load_kw, pv_kw, prices[slot - now, 0]
            if abs(book.target_kw[slot] + (feeder.net_kw - own.net_kw)) >= self._watched_kw:
                book.relief_kw[slot] = own.relief_kw
            book.relief_kw[slot] -= own.physics_kw  # Inverters, too, act after the battery is set.

    def coordinate(self, planning: PlanningRound) -> None:
        """Under central coordination, plan its members' devices together with the battery."""
        if not any(group in self._members for group in planning.due):
            return
        now, first, charge = planning.now, planning.first, planning.states.charge
        stop = max(int(self._stops[first]), *(group.timetable.stop(first) for group in self._members))
        others = [each for each in self.portfolio.everyone if each not in self._members]
        own = self.prices.outlook(now, first, expected_kw(others, now, first, stop))
        shared = (
            self.ces.task(own, charge, self.limit_kw)
            if self.ces
            else PlanningTask(self.grid.step_h, own, [], {}, self.limit_kw)
        )
        pay_for_own_flow(shared, self.portfolio.rivals_kw(now, first, stop))
        plan_together(self._members, planning, shared)

    # Phase II

    def balance(self, feeder: Feeder, charge: State, foreseen_at: int | None) -> None:
        """Set the battery, now that the homes' flow is known. In a rehearsal, that flow is as `foreseen_at` a slot."""
        if not self.ces:
            return
        kw = self.ces.planned_kw[feeder.slot]
        if feeder.slot < self.book.until:
            moment = self._briefing.moment(feeder, charge, foreseen_at)
            kw = float(self._checked("balance", self.trader.balance(moment)))
            if side := moment.promised:  # Relief that was sold gives way to forecast errors at most.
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
        """Without the imbalance whose prices are not out yet."""
        return self._account.known_balance_eur(super().balance_eur, max(self.context.now, 0))

    def _earned_eur(self, delivery: Delivery) -> float:
        feeder, slot, general = self.portfolio.own(delivery.feeder), delivery.feeder.slot, self.context.inputs.tariff
        tariffs = [*(group.tariff for group in self.groups), *[general] * len(feeder.others)]
        meters = zip(tariffs, [*feeder.homes, *feeder.others.values()], strict=True)
        eur = sum(tariff.supplier_eur(slot, each.net_kw * feeder.step_h) for tariff, each in meters)
        if feeder.ces:
            eur += float(delivery.from_dso("dso_payment_eur", feeder.ces)[0])
        return eur + self._account.traded_eur(slot) + self._account.imbalance_eur(slot, slot + 1)

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        feeder = self.portfolio.own(delivery.feeder)
        energy_kwh = float(delivery.states.charge["energy_kwh"][0]) if self.ces else 0.0
        flows = {"homes_kw": feeder.homes_kw, "battery_kw": feeder.net_kw - feeder.homes_kw, "energy_kwh": energy_kwh}
        return self._account.outcome(feeder.slot, feeder.net_kw, money_eur, flows, delivery.network_prices)

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {
            "book": self.book.state(),
            "forecasts": self.forecasts,
            "bounds_kw": self.planner and self.planner.bounds_kw,
        }

    def restore(self, state: dict[str, Any]) -> None:
        beside = {name[1:]: values for name, values in state.items() if name[0] == "_"}  # As format 1 kept them.
        self.book.restore(state["book"] | beside)
        self.forecasts = state["forecasts"]
        if self.planner and "bounds_kw" in state:
            self.planner.bounds_kw = state["bounds_kw"]


def joint_forecasts(aggregators: Sequence[Aggregator], slots: slice = slice(None)) -> Floats:
    """`FORECASTS` for the whole neighbourhood. All aggregators expect the same price."""
    forecasts = np.sum([each.forecasts[slots] for each in aggregators], axis=0)
    return np.column_stack([forecasts[:, :-1], aggregators[0].forecasts[slots, -1]])
