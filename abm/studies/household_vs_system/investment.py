"""Eq. 2: each home buys PV, an inverter and a battery, and runs them against given prices.

The yearly cost is convex in the three sizes. The storage kernel gives the best operation for any sizes exactly, so
only the sizes are searched.
"""

from dataclasses import dataclass

import numpy as np

from abm.assets.battery import power_for, stored_kwh
from abm.core.arrays import Floats
from abm.core.errors import SolverError
from abm.optimize.problem import Hinge, Problem, Store
from abm.optimize.solver import Solution, Solver
from abm.studies.household_vs_system.homes import Homes
from abm.studies.household_vs_system.parameters import Parameters

PV, INVERTER, BATTERY = range(3)
_SEARCH = {"eps": 1e-3, "ftol": 1e-7, "gtol": 0.02, "maxfun": 400}
_USUAL_RATIO = 0.75
_RATIO_SCALE = 10.0
"""The inverter is searched as its ratio to the PV, in tenths, so that a step weighs about as much as a kWp or a kWh."""


@dataclass(frozen=True)
class Plan:
    """What each class owns and does. Power is proportional to capacity, so any sizes go with any mixture of `soc`."""

    sizes: Floats
    """Rows of PV in kWp, inverter in kW and battery in kWh."""
    soc: Floats
    """The battery's state of charge at each slot's end. It starts empty."""

    @property
    def energy_kwh(self) -> Floats:
        return self.soc * self.sizes[BATTERY]


class Investors:
    """The homes as price takers with perfect foresight."""

    def __init__(self, homes: Homes, parameters: Parameters, solver: Solver) -> None:
        self.homes, self.parameters, self.solver = homes, parameters, solver
        self._yearly_eur = np.array(parameters.yearly_eur)
        self._losses = (np.array(parameters.round_trip), np.array(1.0), homes.sample.step_h)

    def nothing(self) -> Plan:
        """Homes without PV or a battery."""
        return Plan(np.zeros((3, len(self.homes.names))), np.zeros_like(self.homes.load_kw))

    def pv_kw(self, plan: Plan) -> Floats:
        return np.minimum(self.homes.pv_yield * plan.sizes[PV], plan.sizes[INVERTER])

    def battery_kw(self, plan: Plan) -> Floats:
        """Positive when charging."""
        return power_for(np.diff(plan.energy_kwh, axis=0, prepend=0.0), *self._losses)

    def annuity_eur(self, plan: Plan) -> Floats:
        return self._yearly_eur @ plan.sizes

    def bill_eur(self, plan: Plan, price_eur_mwh: Floats, battery_kw: Floats | None = None) -> Floats:
        """Each class's yearly bill. `battery_kw` overrules the plan's own operation."""
        buy, sell = self.parameters.retail.prices_eur_kwh(price_eur_mwh[:, None])
        net_kw = self.homes.load_kw - self.pv_kw(plan) + (self.battery_kw(plan) if battery_kw is None else battery_kw)
        return self.homes.sample.yearly(net_kw * np.where(net_kw > 0, buy, sell))

    def cost_eur(self, plan: Plan, price_eur_mwh: Floats) -> Floats:
        """Eq. 2 for one home of each class."""
        return self.bill_eur(plan, price_eur_mwh) + self.annuity_eur(plan)

    def operate(self, sizes: Floats, price_eur_mwh: Floats) -> Plan:
        """The cheapest operation of these sizes at these marginal prices."""
        kw = self._solve(slice(None), sizes, price_eur_mwh).kw[0]
        energy_kwh = stored_kwh(kw, *self._losses).cumsum(axis=0)
        return Plan(sizes, (energy_kwh / np.maximum(sizes[BATTERY], 1e-9)).clip(0, 1))

    def invest(self, price_eur_mwh: Floats, start: Floats) -> Plan:
        """Each class's cheapest plan at these marginal prices. The search begins at the sizes `start`."""
        sizes = np.column_stack([self._search(home, first, price_eur_mwh) for home, first in enumerate(start.T)])
        return self.operate(sizes, price_eur_mwh)

    def _solve(self, classes: slice, sizes: Floats, price_eur_mwh: Floats) -> Solution:
        homes, kwh = self.homes, sizes[BATTERY]
        buy, sell = self.parameters.retail.prices_eur_kwh(price_eur_mwh[:, None])
        base_kw = homes.load_kw[:, classes] - np.minimum(homes.pv_yield[:, classes] * sizes[PV], sizes[INVERTER])
        battery = Store(0.0, 0.0, kwh, kwh, kwh, self.parameters.round_trip)
        solution = self.solver.solve(Problem(homes.sample.step_h, base_kw, sell, [Hinge(0.0, buy - sell)], [battery]))
        if not solution.solved.all():
            raise SolverError("A home's battery could not be planned within `time_limit_s`. Lower --param weeks.")
        return solution

    def _search(self, home: int, start: Floats, price_eur_mwh: Floats) -> Floats:
        from scipy.optimize import minimize

        given, peak = self.parameters, self.homes.pv_yield[:, home].max()

        def sizes(point: Floats) -> Floats:
            inverter_kw = min(point[PV] * point[INVERTER] / _RATIO_SCALE, given.inverter.max_size)
            return np.array([point[PV], inverter_kw, point[BATTERY]])

        def cost_eur(point: Floats) -> float:
            bill_eur = self._solve(slice(home, home + 1), sizes(point)[:, None], price_eur_mwh).cost[0]
            return float(bill_eur * self.homes.sample.per_year + self._yearly_eur @ sizes(point))

        highest = np.array([given.pv.max_size, peak * _RATIO_SCALE, given.battery.max_size])
        ratio = start[INVERTER] / start[PV] if start[PV] > 0 else _USUAL_RATIO * peak
        first = np.clip([start[PV], ratio * _RATIO_SCALE, start[BATTERY]], 0, highest)
        bounds = [(0, top) for top in highest]
        return sizes(minimize(cost_eur, first, method="L-BFGS-B", bounds=bounds, options=_SEARCH).x)
