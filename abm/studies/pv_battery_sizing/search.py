"""Branch and bound over the two sizes.

The operating cost does not depend on what PV and battery cost. So every operation and every cut that a search finds
serves all tiers, and all later cost ratios.
"""

import heapq
import time
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from abm.studies.pv_battery_sizing.bounds import Cut, Exact
from abm.studies.pv_battery_sizing.home import Home, Operation, Sizing
from abm.studies.pv_battery_sizing.investment import Investment, Sizes, Tier
from abm.studies.pv_battery_sizing.operating import baseline, improved
from abm.studies.pv_battery_sizing.parameters import Parameters
from abm.studies.pv_battery_sizing.relaxation import Relaxation

_SHARE_OF_GAP = 0.05
"""Searching on is not worth it for less than this share of the gap that no search can close."""


class Box(NamedTuple):
    """Sizes within one tier of each."""

    pv: Tier
    battery: Tier

    def corners(self) -> dict[Sizes, float]:
        """With the present value of what each costs."""
        corners = (Sizes(*sizes) for sizes in product(self.pv[:2], self.battery[:2]))
        return {at: at.pv_kw * self.pv.unit_eur + at.battery_kwh * self.battery.unit_eur for at in corners}

    def halves(self) -> list["Box"]:
        """Across the side along which more money is at stake."""
        name, side = max(self._asdict().items(), key=lambda each: (each[1].high - each[1].low) * each[1].unit_eur)
        middle = (side.low + side.high) / 2
        return [self._replace(**{name: side._replace(**{end: middle})}) for end in ("low", "high")]


class Search:
    """The sizings of one home under one tariff."""

    def __init__(self, home: Home, parameters: Parameters, cancelled: Callable[[], bool] = lambda: False) -> None:
        self.home, self.parameters, self._cancelled = home, parameters, cancelled
        self._largest = Sizes(parameters.pv.up_to[-1], parameters.battery.up_to[-1])
        self._relaxation = Relaxation(home, self._largest)
        self._cuts: dict[Sizes, Cut] = {}
        self._highest: dict[Sizes, tuple[float, Cut]] = {}
        """The best bound on the operating cost that is known at each corner, and where it came from."""
        self._exact: list[Exact] = ["battery", "ev"] if home.ev else ["battery"]
        self._kernel_gain_eur = 0.0
        """The most that an exact store has added to a bound. A corner that lacks more needs a cut of its own."""
        self._baseline = baseline(home)
        self._operations = [(home.cost_eur(self._baseline), self._baseline)]

    def sizings(self, investments: list[Investment]) -> list[Sizing]:
        self._evaluate(self._largest)
        proven = [self._size(investment) for investment in investments]
        return [Sizing(self._best(each)[1], *proof) for each, proof in zip(investments, proven, strict=True)]

    def tried(self) -> list[tuple[Sizes, float, float]]:
        """The sizes that were evaluated, each with its best operating cost and the bound on that."""
        return [(each.sizes, eur, self._highest[each.sizes][0]) for eur, each in self._operations[1:]]

    def _lifetime_eur(self, investment: Investment, sizes: Sizes, operating_eur: float) -> float:
        return float(investment.outflows(sizes).sum() + operating_eur * investment.income.sum() / self.home.years)

    def _best(self, investment: Investment) -> tuple[float, Operation]:
        costs = ((self._lifetime_eur(investment, each.sizes, eur), each) for eur, each in self._operations)
        return min(costs, key=lambda each: each[0])

    def _size(self, investment: Investment) -> tuple[float, bool]:
        """A bound on the lifetime cost, and whether time ran out. The clock is the thread's CPU time."""
        deadline = time.thread_time() + self.parameters.time_limit_s

        def late() -> bool:
            return time.thread_time() > deadline or self._cancelled()

        bound_eur, timed_out = self._prove(investment, late)
        self._polish(investment, bound_eur, late)
        return bound_eur, timed_out

    def _polish(self, investment: Investment, bound_eur: float, late: Callable[[], bool]) -> None:
        """While a gap remains, the best sizes may lie beside the bound's lowest. Try ever nearer neighbours."""
        tolerance_eur, step = self.parameters.tolerance_eur, np.array(self._largest) / 10
        best_eur, best = self._best(investment)
        step_eur = investment.outflows(Sizes(*step)).sum()
        while min(best_eur - bound_eur, step_eur) > tolerance_eur:
            around = (np.clip(best.sizes + step * way, 0.0, self._largest) for way in product((0, -1, 1), repeat=2))
            for sizes in dict.fromkeys(Sizes(*each.tolist()) for each in around):
                if late():
                    return
                least_eur = max(self._at(cut, sizes, None) for cut in self._cuts.values())
                if sizes == best.sizes or self._lifetime_eur(investment, sizes, least_eur) > best_eur:
                    continue
                found = improved(self.home, best._replace(sizes=sizes))
                cost_eur = self.home.cost_eur(found)
                if (lifetime_eur := self._lifetime_eur(investment, sizes, cost_eur)) < best_eur - tolerance_eur / 10:
                    best_eur, best = lifetime_eur, found
                    self._operations.append((cost_eur, found))
                    break
            else:
                step, step_eur = step / 2, step_eur / 2

    def _prove(self, investment: Investment, late: Callable[[], bool]) -> tuple[float, bool]:
        parameters, worth = self.parameters, float(investment.income.sum()) / self.home.years
        boxes = [Box(*tiers) for tiers in product(*map(investment.tiers, (parameters.pv, parameters.battery)))]
        heap = sorted((self._cheap_bound(box, worth)[0], box) for box in boxes)
        target_eur, tolerance_eur = self._target(investment)
        while heap[0][0] < target_eur - tolerance_eur:
            if late():
                return heap[0][0], True
            bound_eur, box = heapq.heappop(heap)
            raised_eur, cut = self._cheap_bound(box, worth)
            lowest_eur, sizes = self._lowest_corner(box, worth)
            if sizes in self._cuts or lowest_eur + worth * self._kernel_gain_eur >= target_eur:
                raised_eur = self._exact_bound(box, worth, cut, raised_eur, target_eur - tolerance_eur)
                lowest_eur, sizes = self._lowest_corner(box, worth)
            parts = [box]
            if raised_eur <= bound_eur:
                if lowest_eur < target_eur - tolerance_eur / 2 and sizes not in self._cuts:
                    self._evaluate(sizes)
                    target_eur, tolerance_eur = self._target(investment)
                else:
                    parts = box.halves()
            for part in parts:
                heapq.heappush(heap, (max(bound_eur, raised_eur), part))
        return heap[0][0], False

    def _target(self, investment: Investment) -> tuple[float, float]:
        """The most that can be proven, which is the lowest bound at any evaluated sizes, and how near will do."""
        best_eur = self._best(investment)[0]
        floors = (self._lifetime_eur(investment, sizes, self._highest[sizes][0]) for sizes in self._cuts)
        target_eur = min(best_eur, *floors)
        return target_eur, max(self.parameters.tolerance_eur, _SHARE_OF_GAP * (best_eur - target_eur))

    def _at(self, cut: Cut, sizes: Sizes, exact: Exact | None) -> float:
        operating_eur = cut.at(sizes, exact)
        if sizes not in self._highest or operating_eur > self._highest[sizes][0]:
            self._highest[sizes] = operating_eur, cut
        return operating_eur

    def _lowest_corner(self, box: Box, worth: float) -> tuple[float, Sizes]:
        return min((eur + worth * self._highest[sizes][0], sizes) for sizes, eur in box.corners().items())

    def _priced_corners(self, box: Box, worth: float, cut: Cut) -> list[tuple[float, Sizes]]:
        return sorted((eur + worth * self._at(cut, sizes, None), sizes) for sizes, eur in box.corners().items())

    def _cheap_bound(self, box: Box, worth: float) -> tuple[float, Cut]:
        bounds = ((self._priced_corners(box, worth, cut)[0][0], cut) for cut in self._cuts.values())
        return max(bounds, key=lambda each: each[0])

    def _exact_bound(self, box: Box, worth: float, best: Cut, bound_eur: float, enough_eur: float) -> float:
        """Raise a bound with the kernel, which is called only for promising cuts, and at corners where it can help."""
        outflows = box.corners()
        promising = dict.fromkeys([best, *(self._highest[sizes][1] for sizes in outflows)])
        for cut, exact in product(promising, self._exact):
            least_eur = np.inf
            for eur, sizes in self._priced_corners(box, worth, cut):
                if eur < min(least_eur, enough_eur) and bound_eur < min(least_eur, enough_eur):
                    eur = outflows[sizes] + worth * self._at(cut, sizes, exact)
                least_eur = min(least_eur, eur)
            bound_eur = max(bound_eur, least_eur)
        return bound_eur

    def _evaluate(self, sizes: Sizes) -> None:
        """Add a cut that is tight at `sizes`, and the best operation that several starting points lead to."""
        home = self.home
        prices, relaxed = self._relaxation.solve(sizes)
        cut = self._cuts[sizes] = Cut(home, prices)
        plans = {exact: cut.plan(sizes, exact) for exact in self._exact}
        gains = (self._at(cut, sizes, exact) - cut.at(sizes) for exact in self._exact)
        self._kernel_gain_eur = max(self._kernel_gain_eur, *gains)
        found = [improved(home, relaxed)]
        if home.ev and sizes.battery_kwh:
            found.append(improved(home, relaxed, ev_first=True))
            if (battery_kw := plans["battery"]) is not None:
                found.append(improved(home, relaxed._replace(battery_kw=battery_kw), ev_first=True))
            if (ev_kw := plans["ev"]) is not None:
                found.append(improved(home, relaxed._replace(ev_kw=ev_kw)))
        if all(np.isinf(home.cost_eur(each)) for each in found):
            found = [improved(home, self._baseline._replace(sizes=sizes))]
        self._operations.append(min(((home.cost_eur(each), each) for each in found), key=lambda each: each[0]))
