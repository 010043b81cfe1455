"""The aggregator: it bids for the whole neighbourhood in phase I, and balances in phase II (Terlouw et al. 2019)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mesa
import numpy as np

from abm.agents.ces_operator import CesOperator
from abm.agents.context import Context
from abm.agents.group import HouseholdGroup, expected_kw
from abm.agents.task import Task
from abm.assets.device import Outlook, State
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.optimize.problem import Hinge
from abm.scenario.market import AggregatorSpec
from abm.timeseries.clock import DAY_S, parse_duration

FORECASTS = ("load_forecast_kw", "pv_forecast_kw", "price_forecast_eur_kwh")


class Aggregator(mesa.Agent):
    def __init__(
        self,
        model: mesa.Model,
        context: Context,
        groups: Sequence[HouseholdGroup],
        ces: CesOperator | None,
        limit_kw: float,
    ) -> None:
        """`ces` is the operator who runs a battery for it, and `limit_kw` the flow that the DSO lets it plan."""
        super().__init__(model)
        inputs, scenario = context.inputs, context.inputs.scenario
        assert inputs.market is not None and scenario.market is not None
        self.context, self.groups, self.ces, self.limit_kw = context, groups, ces, limit_kw
        self.grid, self.market, self.lead = inputs.grid, inputs.market, context.lead
        self.spec = spec = scenario.aggregator or AggregatorSpec()
        self.may_sell = scenario.market.allow_selling
        self._cost_weight = spec.cost_weight / (spec.cost_weight + spec.co2_weight)
        self._co2_cost = (1 - self._cost_weight) * (
            np.zeros(self.grid.size) if self.market.co2 is None else self.market.co2
        )
        self._price = context.forecast("price", "market", self.market.price_with_history[:, None], "EUR/kWh", ["price"])
        self._stops = self.grid.after(np.arange(self.grid.size), parse_duration(spec.horizon)).clip(max=self.grid.size)
        self.planned_kw = np.zeros(self.grid.size)
        """The flow expected at each slot's gate closure. The bid is this, less an export that may not be sold."""
        self.forecasts = np.zeros((self.grid.size, len(FORECASTS)))
        """The forecasts on which each slot's bid rests."""

    def bids_kw(self, slots: slice) -> Floats:
        return self.planned_kw[slots] if self.may_sell else np.maximum(self.planned_kw[slots], 0.0)

    def horizon(self, slot: int) -> int:
        """Without a battery there is nothing to look ahead for."""
        return int(self._stops[slot]) if self.ces else slot + 1

    def _outlook(self, now: int, first: int, homes_kw: Floats) -> Outlook:
        """Eq. 4: imports count with their price and their emissions, and exports with their price if they are sold."""
        stop = first + len(homes_kw)
        price = self._cost_weight * self._price.predict(now, stop)[first - now :]
        buy, sell = price + self._co2_cost[first:stop, None], price if self.may_sell else np.zeros_like(price)
        return Outlook(first, stop, homes_kw[:, None], np.zeros_like(price), buy, sell, self.spec.terminal)

    # Phase I

    def plan(self, now: int, feeder: Feeder, charge: State) -> None:
        """Have the battery planned from the slot of `feeder` on, which holds what the homes are expected to do."""
        if self.ces:
            slot = feeder.slot
            homes_kw = expected_kw(self.groups, now, slot, self.horizon(slot))
            homes_kw[0] = feeder.homes_kw
            task = self.ces.task(self._outlook(now, slot, homes_kw), charge, self.limit_kw)
            task.pay_for_flow()
            self.ces.planned_kw[slot] = self.ces.plan(task)[0]
            feeder.ces = self.ces.dispatch(slot, charge, self.ces.planned_kw[slot])

    def bid(self, now: int, feeder: Feeder) -> None:
        """Bid the flow that is expected once the battery and the DSO have acted."""
        slot = feeder.slot
        self.planned_kw[slot] = feeder.net_kw
        self.forecasts[slot] = (
            sum(group.now.load_kw.sum() for group in feeder.homes),
            sum(group.now.pv_kw.sum() for group in feeder.homes),
            self._price.predict(now, slot + 1)[slot - now, 0],
        )

    def coordinate(self, now: int, first: int, members: dict[HouseholdGroup, Sequence[State]], charge: State) -> None:
        """Central coordination: plan the devices of all `members` in one MILP with the battery (Eq. 4-18, 22-23)."""
        stop = max(int(self._stops[first]), *(group.timetable.stop(first) for group in members))
        others = [group for group in self.groups if group not in members]
        own = self._outlook(now, first, expected_kw(others, now, first, stop))
        shared = (
            self.ces.task(own, charge, self.limit_kw)
            if self.ces
            else Task(self.grid.step_h, own, [], {}, self.limit_kw)
        )
        shared.pay_for_flow()
        tasks = []
        for group, states in members.items():
            outlook = replace(
                group.outlook(now, first, stop), buy_eur_kwh=own.buy_eur_kwh, sell_eur_kwh=own.sell_eur_kwh
            )
            tasks.append(group.task(outlook, group.by_name(states)))
        solutions, _ = self.context.solver.solve_joint([task.problem for task in tasks], shared.problem)
        for (group, states), task, solution in zip(members.items(), tasks, solutions, strict=True):
            group.adopt(now, task.outlook, states, task.power(solution, self.context.counts))

    # Phase II

    def balance(self, feeder: Feeder, charge: State, rehearsal: bool) -> None:
        """Set the battery, now that the homes' flow is known. A rehearsal knows no prices to reoptimise on."""
        if not self.ces:
            return
        slot, policy = feeder.slot, self.spec.balancing
        if policy == "passive":
            kw = self.ces.planned_kw[slot]
        elif policy == "follow_bid" or rehearsal:
            kw = self.planned_kw[slot] - feeder.homes_kw
        else:
            kw = self.ces.plan(self._phase_two(self.ces, feeder, charge))[0]
        feeder.ces = self.ces.dispatch(slot, charge, kw)

    def _phase_two(self, ces: CesOperator, feeder: Feeder, charge: State) -> Task:
        """Eq. 20-21, with each kWh beside the bid priced once, as it is settled."""
        slot, market = feeder.slot, self.market
        homes_kw = expected_kw(self.groups, slot, slot, self.horizon(slot))
        homes_kw[0] = feeder.homes_kw
        outlook = self._outlook(slot, slot, homes_kw)
        placed = slice(slot, min(slot + self.lead + 1, outlook.stop))
        # Later slots that have a bid expect the forecast price, worsened by the last week's mean loss on imbalance.
        week = slice(max(0, slot - self.grid.slots_in(7 * DAY_S)), slot)
        price = self._price.predict(slot, placed.stop)[:, 0]
        short = price + (market.short[week] - market.price[week]).clip(min=0).sum() / max(week.stop - week.start, 1)
        long = price - (market.price[week] - market.long[week]).clip(min=0).sum() / max(week.stop - week.start, 1)
        short[0], long[0] = market.short[slot], market.long[slot]
        buy, sell = outlook.buy_eur_kwh.copy(), outlook.sell_eur_kwh.copy()
        bid_kw, spread = np.zeros((2, outlook.slots, 1))
        rows = slice(len(price)), 0
        sell[rows] = self._cost_weight * long
        buy[rows] = sell[rows] + self._co2_cost[placed]
        bid_kw[rows], spread[rows] = self.bids_kw(placed), self._cost_weight * (short - long)
        # The end value stays that of phase I: one slot's imbalance price says nothing about tomorrow.
        task = ces.task(outlook, charge, self.limit_kw)
        task.problem.price = sell
        task.problem.hinges += [Hinge(0.0, buy - sell), Hinge(bid_kw, spread)]
        return task

    # Checkpoints

    def state(self) -> dict[str, Any]:
        return {"planned_kw": self.planned_kw, "forecasts": self.forecasts}

    def restore(self, state: dict[str, Any]) -> None:
        self.planned_kw, self.forecasts = state["planned_kw"], state["forecasts"]
