"""Lower bounds on the operating cost that hold at all sizes, and are concave in them.

Each mode's convex cost is replaced by a line below it. For any plan of the EV and of a 1 kWh battery, the cost is then
a sum of minima of functions that are linear in the sizes, so it is concave, and so is the least cost over all plans.
Over a box of sizes, a bound is therefore lowest at a corner.

One store can stay exact, in the storage kernel. The other's energy balance is priced in its place (Lagrangian
relaxation), so that it decides slot by slot.
"""

from typing import Literal

import numpy as np

from abm.core.arrays import Floats
from abm.optimize.formulation import tie_prices
from abm.optimize.problem import Hinge, Problem
from abm.optimize.solver import Solver
from abm.studies.pv_battery_sizing.home import Home, Storage
from abm.studies.pv_battery_sizing.investment import Sizes
from abm.studies.pv_battery_sizing.operating import PRICE_SCALE
from abm.studies.pv_battery_sizing.relaxation import Prices, modes

Exact = Literal["battery", "ev"]


def _priced(storage: Storage, value: Floats, meter: Floats, step_h: float) -> tuple[Floats, float]:
    """The least cost of a store whose energy trades at `value`: by mode and slot, and that of holding energy."""
    charging = storage.charge_kw * (meter - value * storage.charge_efficiency)
    discharging = storage.discharge_kw * (value / storage.discharge_efficiency - meter + storage.wear_eur_kwh)
    later = np.append(value[1:], 0.0)
    holding = np.minimum((value - later) * storage.floor_kwh, (value - later) * storage.max_kwh)
    held_eur = (holding + later * storage.use_kwh).sum() - value[0] * storage.start_kwh
    return np.minimum(np.minimum(charging, discharging), 0.0) * step_h, float(held_eur)


class Cut:
    """The bounds that follow from one set of prices. Arrays are (modes, slots), in EUR."""

    def __init__(self, home: Home, prices: Prices) -> None:
        self.home, self._meter = home, prices.meter
        meter, step_h = prices.meter, home.step_h
        buy, sell = np.array(modes(home)).swapaxes(0, 1)
        rent = np.maximum(meter - buy, 0.0) * home.import_kw + np.maximum(sell - meter, 0.0) * home.export_kw
        self._base = (meter * home.base_kw - rent) * step_h
        self._per_kw = home.pv_yield * (np.minimum(meter, 0.0) * home.curtailable - meter) * step_h
        self._per_kwh, self._held_per_kwh = _priced(home.battery, prices.battery, meter, step_h)
        self._ev, self._held_ev = _priced(home.ev, prices.ev, meter, step_h) if home.ev else (0 * meter, 0.0)
        self._known: dict[tuple[Sizes, Exact | None], float] = {}

    def at(self, sizes: Sizes, exact: Exact | None = None) -> float:
        """With no store `exact` it takes microseconds. With one it is at least as high, and takes the kernel."""
        if (sizes, exact) not in self._known:
            cost_eur = self._all_priced(sizes) if exact is None else self._solve(sizes, exact)[0]
            self._known[sizes, exact] = cost_eur
        return self._known[sizes, exact]

    def _all_priced(self, sizes: Sizes) -> float:
        slots = self._base + sizes.pv_kw * self._per_kw + sizes.battery_kwh * self._per_kwh + self._ev
        return float(slots.min(axis=0).sum()) + sizes.battery_kwh * self._held_per_kwh + self._held_ev

    def plan(self, sizes: Sizes, exact: Exact) -> Floats | None:
        """The power of the exact store in that bound, if the kernel can plan it."""
        self._known[sizes, exact], kw = self._solve(sizes, exact)
        return kw

    def _solve(self, sizes: Sizes, exact: Exact) -> tuple[float, Floats | None]:
        home, step_h = self.home, self.home.step_h
        storage = home.ev if exact == "ev" else home.battery.scaled(sizes.battery_kwh)
        if storage is None:
            return self._all_priced(sizes), None
        other, held_eur = self._ev, self._held_ev
        if exact == "ev":
            other, held_eur = sizes.battery_kwh * self._per_kwh, sizes.battery_kwh * self._held_per_kwh
        idle_eur = self._base + sizes.pv_kw * self._per_kw + other
        # The lower of two lines in the store's power is the steeper one, bent down where they cross.
        steeper = self._meter.argmax(axis=0)[None]
        high, low = (np.take_along_axis(idle_eur, mode, 0)[0] for mode in (steeper, len(idle_eur) - 1 - steeper))
        price, drop = self._meter.max(axis=0), np.ptp(self._meter, axis=0)
        bends = drop > 0
        cross_kw = np.where(bends, (low - high) / np.where(bends, drop * step_h, 1.0), 0.0)
        inside_kw = cross_kw.clip(-storage.discharge_kw, storage.charge_kw)
        fixed_eur = np.where(bends, high + drop * step_h * np.minimum(cross_kw - inside_kw, 0.0), idle_eur.min(axis=0))
        hinge = Hinge(inside_kw[:, None], -drop[:, None] * PRICE_SCALE)
        store = storage.store(home.penalty, PRICE_SCALE)
        problem = Problem(step_h, np.zeros((len(price), 1)), price[:, None] * PRICE_SCALE, [hinge], [store])
        solution = Solver().try_kernel(problem)
        if not solution.solved[0]:
            return self._all_priced(sizes), None
        ties = tie_prices(len(price))[0] @ np.maximum(storage.charge_kw, storage.discharge_kw) * step_h
        cost_eur = (solution.cost[0] - ties) / PRICE_SCALE + fixed_eur.sum() + held_eur
        return float(cost_eur), solution.kw[0][:, 0]
