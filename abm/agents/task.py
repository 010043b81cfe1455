"""An actor's planning task: from its outlook and its devices to a problem, and from the solution back."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abm.assets.device import Device, Outlook, Priority, State
from abm.core.arrays import Bools, Floats
from abm.mechanisms.limits import Bounds
from abm.mechanisms.questions import NO_PLAN_EUR
from abm.optimize.problem import Hinge, Part, PerSite, Problem, Store
from abm.optimize.solver import Solution, Solver

_RESTING_EUR_KWH = 1e-3
"""Keeps a store from discharging just to make room for curtailed PV. That would displace import already netted."""


class PlanningTask:
    """Plans `devices` behind meters that may carry `limit_kw`, or `export_kw` outwards if that is given.

    The flow is free until `pay_for_flow`.
    """

    def __init__(
        self,
        step_h: float,
        outlook: Outlook,
        devices: Sequence[Device],
        states: Mapping[str, State],
        limit_kw: PerSite,
        export_kw: PerSite | None = None,
    ) -> None:
        self.outlook, self.states = outlook, states
        self._parts = [(device, device.parts(outlook, states[device.name])) for device in devices]
        self.margin = Hinge(0.0, 0.0)
        """What import costs more than export earns."""
        self.local: list[Hinge] = []
        """Where an energy community's prices end, for import and for export. Or where net metering's does."""
        self.needed_kwh: Floats | None = None
        """In that last case: the export beyond the year's import so far that is still netted, after each slot."""
        self.weight = 1.0
        """What a euro weighs in its cost. It is less than one where emissions count too."""
        sides = (1, limit_kw), (-1, limit_kw if export_kw is None else export_kw)
        limits = [Hinge(side * kw, outlook.penalty * Priority.LIMIT, side) for side, kw in sides if _any_finite(kw)]
        self.problem = Problem(step_h, outlook.base_kw, 0.0, limits, [p for _, parts in self._parts for p in parts])

    def pay_for_flow(self, terms: Sequence[Hinge] = (), discounts: tuple[Floats, Floats] | None = None) -> None:
        """Price imports and exports as the outlook does, less each site's `discounts` on them, with further `terms`."""
        buy, sell = self.outlook.buy_eur_kwh, self.outlook.sell_eur_kwh
        if discounts:
            buy, sell = buy - discounts[0], sell - discounts[1]
            for place, part in enumerate(self.problem.parts):
                if isinstance(part, Store):  # What is left at the end displaces import, so it is worth less too.
                    value = np.maximum(part.end_value - discounts[0][-1] * part.discharge_efficiency, 0.0)
                    self.problem.parts[place] = replace(part, end_value=value)
        self.problem.price, self.margin = sell, Hinge(0.0, buy - sell)
        self.problem.hinges += [self.margin, *terms] if np.count_nonzero(self.margin.price) else terms

    def trade_locally(self, terms: Floats) -> None:
        """After `pay_for_flow`: let the first kW either way gain from an energy community, as in `LocalPrices`."""
        (import_kw, import_gain), (export_kw, export_gain) = terms
        self.local = [Hinge(import_kw, import_gain), Hinge(-export_kw, export_gain)]
        left = self.margin.price - import_gain - export_gain
        self.margin.price = np.where(abs(left) < 1e-12, 0.0, left)
        self.problem.hinges = [*self.problem.hinges, *self.local]

    def net_up_to(self, unnetted: Hinge, needed_kwh: Floats) -> None:
        """After `pay_for_flow`: charge for export that net metering will not cancel."""
        self.local, self.needed_kwh = [unnetted], needed_kwh
        self.problem.hinges = [*self.problem.hinges, unnetted]
        for place, part in enumerate(self.problem.parts):
            if isinstance(part, Store):
                price = part.discharge_price + _RESTING_EUR_KWH * np.any(unnetted.price, axis=0)
                self.problem.parts[place] = replace(part, discharge_price=price)

    def under(self, price: Floats | float, hinges: Sequence[Hinge]) -> "PlanningTask":
        """A copy with a further `price` on the flow, and with further `hinges`."""
        task, problem = copy.copy(self), self.problem
        task.problem = replace(problem, price=problem.price + price, hinges=[*problem.hinges, *hinges])
        return task

    def best(
        self, solver: Solver, price: Floats, bounds: Bounds | None, beyond_eur_kwh: Floats, wanted: Bools
    ) -> tuple[Solution, Floats, Floats]:
        """The best plans on a negotiation's terms, their flows, and what they cost in EUR apart from those terms."""
        slots = self.outlook.slots
        price, hinges = self.weight * fitted(price, slots), bounding(bounds, self.weight * beyond_eur_kwh, slots)
        solution = solver.solve(self.under(price, hinges).problem, wanted)
        kw = sum(solution.kw, self.problem.base_kw)
        terms = sum((hinge.price * (hinge.side * (kw - hinge.at_kw)).clip(min=0) for hinge in hinges), price * kw)
        cost = solution.cost - terms.sum(axis=0) * self.problem.step_h
        return solution, kw, np.where(solution.solved, cost / self.weight, NO_PLAN_EUR)

    @property
    def parts(self) -> list[tuple[Device, list[Part]]]:
        """Each device with its parts of the problem."""
        stated = iter(self.problem.parts)
        return [(device, [next(stated) for _ in parts]) for device, parts in self._parts]

    def power(self, solution: Solution, counts: Counter[str]) -> dict[str, Floats]:
        """Each device's planned power. Where no plan was found it is zero, and devices run when they must."""
        counts["plans_failed"] += len(solution.solved) - int(np.count_nonzero(solution.solved))
        solved = iter(solution.kw)
        power = {}
        for device, parts in self._parts:
            if parts or device.is_planned:
                power[device.name] = kw = sum((next(solved) for _ in parts), np.zeros(self.problem.base_kw.shape))
                counts["end_targets_missed"] += device.missed_targets(self.outlook, self.states[device.name], kw)
        return power


def fitted(values: Any, slots: int, rest: float = 0.0) -> Floats:
    """`values` cut off after that many slots, or filled up to them with `rest`."""
    if len(values) >= slots:
        return np.asarray(values[:slots], float)
    return np.concatenate([values, np.full((slots - len(values), *values.shape[1:]), rest)])


def bounding(bounds: Bounds | None, eur_kwh: Floats, slots: int) -> list[Hinge]:
    """The costs of leaving the `bounds`."""
    sides = zip((-1, 1), bounds, strict=True) if bounds else ()
    price = fitted(eur_kwh, slots)
    return [Hinge(fitted(kw, slots, side * np.inf), price, side) for side, kw in sides if np.isfinite(kw).any()]


def _any_finite(kw: PerSite) -> bool:
    return kw < np.inf if isinstance(kw, float) else bool(np.isfinite(kw).any())
