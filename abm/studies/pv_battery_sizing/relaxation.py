"""The linear relaxation at fixed sizes, which gives prices for the bounds and a first operation.

Where selling pays more than buying, the meter's cost is the lower of two lines. Each is a *mode*, and the relaxation
may share a slot between the two, with each device's power shared likewise. That is the slot's convex hull, which is
far tighter than relaxed big-M binaries.
"""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import SolverError
from abm.optimize.backends import run_highs
from abm.optimize.milp import Flow, Model, Program
from abm.studies.pv_battery_sizing.home import Home, Operation, Storage
from abm.studies.pv_battery_sizing.investment import Sizes

_SMALLEST = 1e-4
"""A size of zero would leave the value of its energy undetermined, so this one stands in for it."""


class Prices(NamedTuple):
    """In EUR/kWh. Any values give a valid bound, and those of the relaxation give a tight one."""

    meter: Floats
    """(modes, slots)"""
    battery: Floats
    """The value of stored energy."""
    ev: Floats


def modes(home: Home) -> list[tuple[Floats, Floats]]:
    """The buying and selling prices of convex costs, the lowest of which is the meter's."""
    if (home.sell <= home.buy).all():
        return [(home.buy, home.sell)]
    return [(home.buy, np.minimum(home.buy, home.sell)), (np.maximum(home.buy, home.sell), home.sell)]


class Relaxation:
    """Each solve starts from the basis of the nearest sizes before it."""

    def __init__(self, home: Home, largest: Sizes) -> None:
        self.home = home
        stores = [home.battery.scaled(largest.battery_kwh), *([home.ev] if home.ev else [])]
        self._import_binds = home.base_kw + sum(store.charge_kw for store in stores) > home.import_kw
        most_kw = largest.pv_kw * home.pv_yield + sum(store.discharge_kw for store in stores)
        self._export_binds = most_kw - home.base_kw > home.export_kw
        self._bases: dict[Sizes, Any] = {}

    def solve(self, sizes: Sizes) -> tuple[Prices, Operation]:
        """The operation is a starting point: it may break the rules."""
        home, model, slots = self.home, Model(), len(self.home.base_kw)
        pv_kw = max(sizes.pv_kw, _SMALLEST) * home.pv_yield
        stores = [home.battery.scaled(max(sizes.battery_kwh, _SMALLEST)), *([home.ev] if home.ev else [])]
        shares = [Flow.fixed(np.ones(slots))]
        if len(modes(home)) > 1:
            second = model.variables(slots, 0.0, (home.sell > home.buy).astype(float))
            shares = [1.0 - second, second]
        powers = [[self._powers(model, store, share) for share in shares] for store in stores]
        spills = []
        for mode, (share, (buy, sell)) in enumerate(zip(shares, modes(home), strict=True)):
            spills.append(self._part(model, pv_kw * home.curtailable, share, home.curtailable > 0))
            imported = self._part(
                model, np.where(self._import_binds, home.import_kw, np.inf), share, self._import_binds
            )
            exported = self._part(
                model, np.where(self._export_binds, home.export_kw, np.inf), share, self._export_binds
            )
            drawn = sum((each[mode][0] - each[mode][1] for each in powers), spills[-1])
            model.equal(imported - exported, share * (home.base_kw - pv_kw) + drawn)
            model.pay(imported * buy - exported * sell)
        totals = [[reduce(add, flows) for flows in zip(*each, strict=True)] for each in powers]
        for store, (charge, discharge) in zip(stores, totals, strict=True):
            energy = model.variables(slots, store.floor_kwh, store.max_kwh)
            gain = charge * store.charge_efficiency - discharge / store.discharge_efficiency
            model.equal(gain, (energy - (energy - store.use_kwh).previous(store.start_kwh)) / home.step_h)
            model.pay(discharge, store.wear_eur_kwh)

        x = np.zeros(model.size)
        x[model.used()], duals = self._run(next(model.programs()), sizes)
        duals = duals.reshape(-1, slots)
        meter, values = duals[: len(shares)], duals[len(shares) :]
        meter[1:] = np.where(home.sell > home.buy, meter[1:], meter[0])
        kw = [(charge - discharge).at(x) for charge, discharge in totals]
        curtailed_kw = reduce(add, spills).at(x) * (sizes.pv_kw > 0)
        ev_kw = kw[1] if home.ev else np.zeros(slots)
        start = Operation(sizes, kw[0] * (sizes.battery_kwh > 0), ev_kw, curtailed_kw)
        return Prices(meter, values[0], values[-1]), start

    def _part(self, model: Model, most_kw: Floats, share: Flow, limited: np.ndarray) -> Flow:
        """A power that gets its mode's share of `most_kw` in the `limited` slots."""
        kw = model.variables(len(most_kw), 0.0, most_kw)
        shared = limited & (self.home.sell > self.home.buy)
        model.at_most(kw[shared], share[shared] * most_kw[shared])
        return kw

    def _powers(self, model: Model, store: Storage, share: Flow) -> tuple[Flow, Flow]:
        """Charging and discharging, which divide the mode's share of the slot between them."""
        home = self.home
        charging, discharging = (
            model.variables(len(share), 0.0, share.high * (kw > 0)) for kw in (store.charge_kw, store.discharge_kw)
        )
        # Elsewhere, doing both at once cannot pay.
        tempting = (home.sell > home.buy) | (home.sell < 0) | self._export_binds
        tempting &= store.charge_kw + store.discharge_kw > 0
        model.at_most((charging + discharging)[tempting], share[tempting])
        return charging * store.charge_kw, discharging * store.discharge_kw

    def _run(self, program: Program, sizes: Sizes) -> tuple[Floats, Floats]:
        """The solution, and the duals of the equalities. `Solver` gives neither duals nor warm starts at this size."""
        import highspy
        from scipy.sparse import csr_matrix

        count, size = len(program.limit), len(program.cost)
        matrix = csr_matrix((program.weights, (program.rows, program.columns)), shape=(count, size))
        scale = 1e5 / self.home.penalty
        highs: Any = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Exact weights would cost more than they save.
        highs.addVars(size, program.lower, program.upper)
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), program.cost * scale)
        floors = np.where(program.equal, program.limit, -np.inf)
        highs.addRows(count, floors, program.limit, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        if self._bases:
            highs.setBasis(self._bases[min(self._bases, key=lambda other: np.hypot(*np.subtract(other, sizes)))])
        run_highs(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            run_highs(highs)
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(
                f"HiGHS could not operate {self.home.name} ({highs.modelStatusToString(status)}). "
                "Check its limits and prices, or try --param method=milp."
            )
        self._bases[sizes] = highs.getBasis()
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)[program.equal] / scale
