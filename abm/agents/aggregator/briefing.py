"""Preparing what a trader is shown for each of its decisions."""

from collections.abc import Callable, Sequence

import numpy as np

from abm.agents.aggregator.battery_planner import BatteryPlanner
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.trader import Balancing, Gate
from abm.agents.context import RunContext
from abm.agents.household.group import expected_kw
from abm.agents.task import PlanningTask
from abm.assets.device import State
from abm.core.arrays import Floats, Ints
from abm.grid.feeder import Feeder
from abm.market.bids import BidBook
from abm.mechanisms.base import Mechanism


class Briefing:
    """`stops` is the end of the aggregator's horizon from each slot, and `mechanism` is the DSO's."""

    def __init__(
        self,
        context: RunContext,
        portfolio: Portfolio,
        book: BidBook,
        planner: BatteryPlanner | None,
        stops: Ints,
        mechanism: Mechanism | None,
    ) -> None:
        self._context, self._portfolio, self._book, self._planner = context, portfolio, book, planner
        self._stops = np.maximum(stops, context.products.stops) if planner else context.products.stops
        self._guarded_kw = mechanism.dso.limit_kw if mechanism and mechanism.dso.acts else np.inf
        """Above this flow, the DSO steps in."""

    def horizon(self, slot: int) -> int:
        """Without a battery there is nothing to look ahead for, beyond the product."""
        return int(self._stops[slot])

    def homes_ahead_kw(self, now: int, first: int, nearest_kw: Sequence[float]) -> Floats:
        """All flow beside the battery up to the horizon: `nearest_kw`, and after that what has been announced."""
        homes_kw = expected_kw(self._portfolio.everyone, now, first, self.horizon(first))
        homes_kw[: len(nearest_kw)] = nearest_kw
        return homes_kw

    def day(self, now: int, first: int, stop: int, charge: State) -> Gate:
        """The battery is planned from its present `charge` to that day's end."""
        begin, portfolio = max(now, 0), self._portfolio
        homes_kw = expected_kw(portfolio.customers, now, begin, stop)

        def task(planner: BatteryPlanner) -> PlanningTask:
            all_kw = expected_kw(portfolio.everyone, now, begin, stop) if portfolio.rivals else homes_kw
            return planner.task(now, begin, all_kw, charge, first)

        return self._gate(now, first, homes_kw[first - begin :].copy(), np.zeros(stop - first), charge, task)

    def product(self, now: int, feeders: Sequence[Feeder], charge: State) -> Gate:
        first, own = feeders[0].slot, [self._portfolio.own(feeder) for feeder in feeders]

        def task(planner: BatteryPlanner) -> PlanningTask:
            all_kw = self.homes_ahead_kw(now, first, [feeder.homes_kw for feeder in feeders])
            return planner.task(now, first, all_kw, charge, nearest=feeders)

        battery_kw = np.array([feeder.ces.net_kw[0] if feeder.ces else 0.0 for feeder in own])
        return self._gate(now, first, np.array([feeder.homes_kw for feeder in own]), battery_kw, charge, task)

    def _gate(
        self,
        now: int,
        first: int,
        homes_kw: Floats,
        battery_kw: Floats,
        charge: State,
        task_for: Callable[[BatteryPlanner], PlanningTask],
    ) -> Gate:
        planner, slots = self._planner, len(homes_kw)

        def best_kw() -> Floats:
            if planner is None:
                return np.zeros(slots)
            task = task_for(planner)
            return planner.plan_for_bids(now, task)[first - task.outlook.first :][:slots]

        energy_kwh, held_kw = float(charge["energy_kwh"][0]) if planner else 0.0, float(self._book.day_ahead_kw[first])
        return Gate(now, first, first + slots, homes_kw, battery_kw, energy_kwh, held_kw, best_kw)

    def moment(self, feeder: Feeder, charge: State, foreseen_at: int | None) -> Balancing:
        slot, book, planner = feeder.slot, self._book, self._planner
        assert planner is not None
        all_kw = feeder.homes_kw
        homes_kw = self._portfolio.own(feeder).homes_kw if self._portfolio.rivals else all_kw
        placed, now = slice(slot, min(book.until, self.horizon(slot))), slot if foreseen_at is None else foreseen_at

        def best_kw(short: Floats, long: Floats, with_relief: bool) -> float:
            bids_kw = book.bid_kw[placed] + with_relief * book.relief_kw[placed]
            prices = np.broadcast_to(short, len(bids_kw)), np.broadcast_to(long, len(bids_kw))
            task = planner.phase_two(now, feeder, self.homes_ahead_kw(now, slot, [all_kw]), charge, bids_kw, prices)
            return float((planner.ces.plan(task) if foreseen_at is None else planner.try_out(task))[0])

        return Balancing(
            slot=slot,
            is_rehearsal=foreseen_at is not None,
            homes_kw=homes_kw,
            energy_kwh=float(charge["energy_kwh"][0]),
            bid_kw=float(book.bid_kw[slot]),
            planned_kw=float(planner.ces.planned_kw[slot]),
            on_bid_kw=float(book.target_kw[slot] + book.relief_kw[slot] - homes_kw),
            stop=placed.stop,
            safe_kw=(-self._guarded_kw - all_kw, self._guarded_kw - all_kw),
            promised=int(book.promised[slot]),
            _best=best_kw,
        )
