"""Preparing what a trader is shown for each of its decisions."""

from collections.abc import Callable, Sequence

import numpy as np

from abm.agents.aggregator.battery_planner import TradingPlanner
from abm.agents.aggregator.portfolio import Portfolio
from abm.agents.aggregator.trader import Balancing, Gate
from abm.agents.customers import expected_kw
from abm.agents.task import PlanningTask
from abm.assets.device import State
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.market.position import Position
from abm.market.products import Wholesale
from abm.simulation.records import States


class Briefing:
    """Above the flow `guarded_kw`, the DSO steps in."""

    def __init__(
        self, portfolio: Portfolio, position: Position, planner: TradingPlanner | None, guarded_kw: float = np.inf
    ) -> None:
        self._portfolio, self._position, self._planner, self._guarded_kw = portfolio, position, planner, guarded_kw

    def ahead(self, market: Wholesale, now: int, slots: slice, states: States) -> Gate:
        """For a market that is not the last. The battery is planned from its present state to the last of `slots`."""
        first, stop, begin, portfolio = slots.start, slots.stop, max(now, 0), self._portfolio
        homes_kw = expected_kw(portfolio.customers, now, begin, stop)

        def task(planner: TradingPlanner, charge: State) -> PlanningTask:
            all_kw = expected_kw(portfolio.everyone, now, begin, stop) if portfolio.rivals else homes_kw
            return planner.task(now, begin, all_kw, charge, first)

        return self._gate(market, now, first, homes_kw[first - begin :].copy(), np.zeros(stop - first), states, task)

    def product(self, now: int, feeders: Sequence[Feeder], states: States) -> Gate:
        """For the last market. `feeders` are the product's slots as they are expected, and `states` those before."""
        first, own = feeders[0].slot, [self._portfolio.own(feeder) for feeder in feeders]

        def task(planner: TradingPlanner, charge: State) -> PlanningTask:
            all_kw = planner.homes_ahead_kw(now, first, [feeder.homes_kw for feeder in feeders])
            return planner.task(now, first, all_kw, charge, nearest=feeders)

        battery_kw = np.array([feeder.ces.net_kw[0] if feeder.ces else 0.0 for feeder in own])
        homes_kw = np.array([feeder.homes_kw for feeder in own])
        return self._gate(self._position.markets[-1], now, first, homes_kw, battery_kw, states, task)

    def _gate(
        self,
        market: Wholesale,
        now: int,
        first: int,
        homes_kw: Floats,
        battery_kw: Floats,
        states: States,
        task_for: Callable[[TradingPlanner, State], PlanningTask],
    ) -> Gate:
        planner, slots = self._planner, len(homes_kw)

        def best_kw() -> Floats:
            if planner is None:
                return np.zeros(slots)
            task = task_for(planner, states[planner.storage])
            return planner.plan_for_bids(now, task)[first - task.outlook.first :][:slots]

        energy_kwh = float(states[planner.storage]["energy_kwh"][0]) if planner else 0.0
        held_kw = self._position.held_kw(market, first)
        return Gate(now, first, first + slots, homes_kw, battery_kw, energy_kwh, held_kw, best_kw, market.name)

    def moment(self, feeder: Feeder, charge: State, known_at: int | None) -> Balancing:
        slot, position, planner = feeder.slot, self._position, self._planner
        assert planner is not None
        all_kw = feeder.homes_kw
        homes_kw = self._portfolio.own(feeder).homes_kw if self._portfolio.rivals else all_kw
        placed, now = slice(slot, min(position.until, planner.horizon(slot))), slot if known_at is None else known_at

        def best_kw(short: Floats, long: Floats, with_relief: bool) -> float:
            bids_kw = position.bid_kw[placed] + with_relief * position.relief_kw[placed]
            prices = np.broadcast_to(short, len(bids_kw)), np.broadcast_to(long, len(bids_kw))
            task = planner.phase_two(now, feeder, planner.homes_ahead_kw(now, slot, [all_kw]), charge, bids_kw, prices)
            return float((planner.plan(task) if known_at is None else planner.try_out(task))[0])

        return Balancing(
            slot=slot,
            is_rehearsal=known_at is not None,
            homes_kw=homes_kw,
            energy_kwh=float(charge["energy_kwh"][0]),
            bid_kw=float(position.bid_kw[slot]),
            planned_kw=float(planner.storage.planned_kw[slot]),
            on_bid_kw=float(position.target_kw[slot] + position.relief_kw[slot] - homes_kw),
            stop=placed.stop,
            safe_kw=(-self._guarded_kw - all_kw, self._guarded_kw - all_kw),
            promised=int(planner.promised[slot]),
            _best=best_kw,
        )
