"""Planning the undivided community battery beside the homes' flow, within the DSO's terms."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from abm.agents.ces.storage import CommunityStorage
from abm.agents.customers import Customer, expected_kw
from abm.agents.task import PlanningTask
from abm.assets.device import Outlook, Priority, State
from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.market.publication import KnownTariff
from abm.mechanisms.base import Mechanism
from abm.optimize.problem import Hinge
from abm.timeseries.clock import parse_duration


class StreetPrices(Protocol):
    """What a kWh at the transformer costs whoever plans the battery."""

    cost_weight: float

    def outlook(self, now: int, first: int, homes_kw: Floats, ahead_from: int | None = None) -> Outlook: ...


class TariffPrices:
    """The supplier's prices. Taxes and fees are due on each home's own meter, so the battery cannot save them."""

    cost_weight = 1.0

    def __init__(self, tariff: KnownTariff) -> None:
        self._tariff = tariff

    def outlook(self, now: int, first: int, homes_kw: Floats, ahead_from: int | None = None) -> Outlook:
        stop = first + len(homes_kw)
        buy, sell = self._tariff.supply(now, first, stop), self._tariff.predict(now, first, stop)[1]
        flows, earlier = (homes_kw[:, None], np.zeros(buy.shape)), self._tariff.before(now)[1:]
        return Outlook(first, stop, *flows, buy, sell, "value", earlier_eur_kwh=earlier)


class BatteryPlanner:
    """Plans for the account `name`, which bears the cost and deals with the DSO's `mechanism`.

    In its methods, `homes_kw` is the flow of `everyone` from slot `first` to the horizon, and `charge` the state there.
    """

    def __init__(
        self,
        name: str,
        storage: CommunityStorage,
        prices: StreetPrices,
        everyone: Sequence[Customer],
        mechanism: Mechanism | None,
        horizon: str,
    ) -> None:
        self.name, self.storage, self.prices, self.mechanism = name, storage, prices, mechanism
        self.context, self._everyone, grid = storage.context, everyone, storage.context.inputs.grid
        self.limit_kw = mechanism.planning_limit_kw if mechanism else np.inf
        stops = grid.after(np.arange(grid.size), parse_duration(horizon)).clip(max=grid.size)
        self._stops = np.maximum(stops, self.context.products.stops)
        self.bounds_kw = np.full((2, grid.size), [[-np.inf], [np.inf]])
        """The lowest and the highest power in each slot, as agreed with the DSO."""
        self.promised = np.zeros(grid.size, np.int8)
        """Where the battery has sold relief to the DSO: of import (1) or of export (-1)."""

    def horizon(self, slot: int) -> int:
        return int(self._stops[slot])

    def homes_ahead_kw(self, now: int, first: int, nearest_kw: Sequence[float]) -> Floats:
        """All flow beside the battery up to the horizon: `nearest_kw`, and after that what has been announced."""
        homes_kw = expected_kw(self._everyone, now, first, self.horizon(first))
        homes_kw[: len(nearest_kw)] = nearest_kw
        return homes_kw

    # Its word to the DSO

    def promise(self, slot: int, side: int, kw: float) -> None:
        """Note that the battery has sold relief, by agreeing to run at `kw`."""
        self.storage.planned_kw[slot], self.promised[slot] = kw, side

    def release(self, first: int) -> None:
        """What was agreed for the slots from `first` on is open again."""
        self.bounds_kw[:, first:] = [[-np.inf], [np.inf]]

    def as_agreed(self, feeder: Feeder, kw: float) -> float:
        """In real time the battery may leave its bounds, but only as far as the transformer has room for that."""
        if self.mechanism is None:
            return kw
        (low_kw, high_kw), limit_kw = self.bounds_kw[:, feeder.slot], self.mechanism.dso.limit_kw
        if low_kw <= kw <= high_kw:
            return kw
        return min(max(kw, min(low_kw, -limit_kw - feeder.homes_kw)), max(high_kw, limit_kw - feeder.homes_kw))

    # Plans

    def task(
        self,
        now: int,
        first: int,
        homes_kw: Floats,
        charge: State,
        ahead_from: int | None = None,
        nearest: Sequence[Feeder] = (),
    ) -> PlanningTask:
        """Within the DSO's terms. This is phase I of Terlouw et al. (2019)."""
        task = self.trading(now, self.prices.outlook(now, first, homes_kw, ahead_from), charge, nearest)
        self._heed(task)
        return task

    def trading(self, now: int, outlook: Outlook, charge: State, nearest: Sequence[Feeder] = ()) -> PlanningTask:
        task = self.storage.task(outlook, charge, self.limit_kw)
        task.weight = self.prices.cost_weight or 1.0
        self._pay(task, now, nearest)
        return task

    def _pay(self, task: PlanningTask, now: int, nearest: Sequence[Feeder]) -> None:
        task.pay_for_flow()

    def _heed(self, task: PlanningTask, price: Floats | None = None) -> None:
        """Add the DSO's terms: its network price, the cost of an overload of the battery's making, and any bounds."""
        if (mechanism := self.mechanism) is None:
            return
        problem, outlook, weight = task.problem, task.outlook, self.prices.cost_weight or 1.0
        price = mechanism.network_price(outlook.first, outlook.stop, -1) if price is None else price
        if price is not None:
            problem.price = problem.price + weight * price[:, None]
        for side in (1, -1) if mechanism.overload_eur_kwh else ():
            at_kw = side * np.maximum(side * problem.base_kw, mechanism.dso.limit_kw)
            problem.hinges.append(Hinge(at_kw, weight * mechanism.overload_eur_kwh, side))
        for side, kw in zip((-1, 1), self.bounds_kw[:, outlook.first : outlook.stop, None], strict=True):
            if np.isfinite(kw).any():
                problem.hinges.append(Hinge(problem.base_kw + kw, outlook.penalty * Priority.ENVELOPE, side))

    def answer(self, now: int, first: int, charge: State, price: Floats, homes_kw: Floats) -> Floats:
        """The battery's best power at a network price that is only proposed."""
        task = self.trading(now, self.prices.outlook(now, first, homes_kw), charge)
        self._heed(task, price)
        return self.try_out(task)

    def plan(self, task: PlanningTask, counts: Counter[str] | None = None) -> Floats:
        """The battery's best power in each slot of the task."""
        solution = self.context.solver.solve(task.problem)
        return task.power(solution, self.context.counts if counts is None else counts)[self.storage.battery.name][:, 0]

    def try_out(self, task: PlanningTask) -> Floats:
        """As `plan`, for one that is not carried out, so that its shortfalls are not counted."""
        return self.plan(task, Counter())

    def state(self) -> dict[str, Any]:
        return {"bounds_kw": self.bounds_kw, "promised": self.promised}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state() if name in state})
