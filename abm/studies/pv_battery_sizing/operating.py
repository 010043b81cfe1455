"""Feasible operations at given sizes, from the storage kernel, which plans one store exactly."""

from dataclasses import replace

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import SolverError
from abm.optimize.problem import Hinge, Part, Problem, Spill
from abm.optimize.solver import Solver
from abm.studies.pv_battery_sizing.home import SLACK, Home, Operation, Storage
from abm.studies.pv_battery_sizing.investment import Sizes

PRICE_SCALE = 1e3
"""Makes the kernel's prices that settle ties negligible."""
_MOST_ROUNDS = 4
_LEAST_GAIN = 1e-5


def _problem(home: Home, storage: Storage, base_kw: Floats, spill_kw: Floats) -> Problem:
    penalty = home.penalty * PRICE_SCALE
    hinges = [
        Hinge(0.0, (home.buy - home.sell)[:, None] * PRICE_SCALE),
        Hinge(home.import_kw[:, None], 4 * penalty),
        Hinge(-home.export_kw[:, None], 4 * penalty, side=-1),
    ]
    parts: list[Part] = [storage.store(home.penalty, PRICE_SCALE), Spill(spill_kw[:, None])]
    return Problem(home.step_h, base_kw[:, None], home.sell[:, None] * PRICE_SCALE, hinges, parts)


def baseline(home: Home) -> Operation:
    """The best operation without PV and battery. It misses the EV's targets only where they are out of reach."""
    nothing = np.zeros_like(home.base_kw)
    if home.ev is None:
        return Operation(Sizes(0.0, 0.0), nothing, nothing, nothing)
    solution = Solver().solve(_problem(home, home.ev, home.base_kw, nothing))
    if not solution.solved[0]:
        raise SolverError(f"No plan was found for the EV of {home.name}. Shorten the period, or lengthen the step.")
    return Operation(Sizes(0.0, 0.0), nothing, solution.kw[0][:, 0], nothing)


def within_reach(home: Home) -> tuple[Home, float]:
    """The home with trips that its EV can charge for, and the kWh that it must get elsewhere."""
    if (ev := home.ev) is None:
        return home, 0.0
    lacking_kwh = ev.floor_kwh - ev.energy_kwh(baseline(home).ev_kw, home.step_h)
    so_far_kwh = np.maximum.accumulate(np.where(lacking_kwh > SLACK, lacking_kwh, 0.0))
    made_up_kwh = np.diff(so_far_kwh, prepend=0.0)
    ev = replace(ev, floor_kwh=ev.floor_kwh - made_up_kwh, use_kwh=ev.use_kwh - made_up_kwh)
    return replace(home, ev=ev), float(so_far_kwh[-1])


def _replanned(home: Home, operation: Operation, ev: bool) -> Operation:
    """With the best plan for one store and for curtailment, given the other store's."""
    sizes = operation.sizes
    storage = home.ev if ev else home.battery.scaled(sizes.battery_kwh)
    if storage is None:
        return operation
    pv_kw = sizes.pv_kw * home.pv_yield
    base_kw = home.base_kw - pv_kw + (operation.battery_kw if ev else operation.ev_kw)
    solution = Solver().try_kernel(_problem(home, storage, base_kw, pv_kw * home.curtailable))
    if not solution.solved[0]:
        return operation
    kw, curtailed_kw = (part[:, 0] for part in solution.kw)
    return Operation(sizes, operation.battery_kw if ev else kw, kw if ev else operation.ev_kw, curtailed_kw)


def improved(home: Home, start: Operation, ev_first: bool = False) -> Operation:
    """Plan the stores in turn until that gains no more. The result is exact if the home has only one of them."""
    if home.ev is None or not start.sizes.battery_kwh:
        alone = start._replace(battery_kw=start.battery_kw * (home.ev is None))
        return _replanned(home, alone, home.ev is not None)
    best, cost_eur = start, np.inf
    for _ in range(_MOST_ROUNDS):
        best, before_eur = _replanned(home, _replanned(home, best, ev_first), not ev_first), cost_eur
        cost_eur = home.cost_eur(best)
        if cost_eur >= before_eur - _LEAST_GAIN * abs(cost_eur):
            break
    return best
