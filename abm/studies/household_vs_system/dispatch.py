"""Eq. 1 and 3 to 6: the least-cost dispatch, as one linear programme that is solved many times.

PyPSA states the power system. The prosumers are further columns at their bus, and every round and every case changes
only the bounds of those columns. So the cases' feasible sets are nested, and a round starts from the last basis.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError, SolverError
from abm.optimize.backends import run_highs
from abm.studies.household_vs_system.parameters import Parameters
from abm.studies.household_vs_system.power_system import PowerSystem, quiet_pypsa

TIE_EUR_MWH = 1e-3
"""On charging, so that the battery rests where cycling gains nothing. It is part of the system's cost."""
PV, CHARGE, DISCHARGE, ENERGY, UNSERVED, SURPLUS = range(6)


@dataclass(frozen=True)
class Fleet:
    """All prosumers together, with their batteries as they would run them."""

    pv_mw: Floats
    capacity_mwh: float
    charge_mw: Floats
    discharge_mw: Floats
    energy_mwh: Floats

    @property
    def net_mw(self) -> Floats:
        """What PV and batteries add to the bus's demand."""
        return self.charge_mw - self.discharge_mw - self.pv_mw


@dataclass(frozen=True)
class Dispatched:
    cost_eur: float
    """Over the sample."""
    price_eur_mwh: Floats
    """The marginal price at the prosumers' bus."""
    own: Floats
    """The prosumers' columns, with a row for each of `PV` to `SURPLUS`."""
    stated: Floats
    """PyPSA's variables. `Dispatch.read` picks from them."""


class SystemDispatch:
    def __init__(self, system: PowerSystem, step_h: float, parameters: Parameters) -> None:
        import highspy
        from scipy import sparse

        self.system, self.step_h = system, step_h
        with quiet_pypsa():
            self._model = _state(system)
            stated = self._model.matrices
            self._columns, matrix = _positions(stated.vlabels), sparse.csr_array(stated.A)
            balance = _positions(stated.clabels)[_balance_labels(self._model, system)]
            lower, upper, cost = (np.array(part, dtype=float) for part in (stated.lb, stated.ub, stated.c))
            floor = np.where(stated.sense == "<", -np.inf, stated.b)
            ceiling = np.where(stated.sense == ">", np.inf, stated.b)
        others = _fold_into_bounds(matrix, floor, ceiling, lower, upper, keep=balance)
        self.demand_mw, self._cost = floor[balance], cost
        self._slots = slots = len(balance)
        self._own = len(cost) + np.arange(6 * slots, dtype=np.int32)
        one, zero = sparse.eye_array(slots), sparse.csr_array((slots, slots))
        # Eq. 6 lets supply exceed demand. That keeps prices from going negative, where wasting energy would pay.
        supply = sparse.hstack([one, -one, one, zero, one, -one])
        change = one - sparse.eye_array(slots, k=-1)
        storage = sparse.hstack([zero, -parameters.round_trip * step_h * one, step_h * one, change, zero, zero])
        whole = sparse.block_array([[matrix[balance], supply], [None, storage], [matrix[others], None]], format="csr")
        own_cost = np.repeat([0, TIE_EUR_MWH, 0, 0, parameters.lost_load_eur_mwh, 0], slots) * step_h

        self._highs: Any = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("solver", "simplex")
        # Steepest-edge weights would be computed anew for each warm start, which takes longer than the solve.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        size, free = whole.shape[1], np.zeros(6 * slots)
        self._highs.addVars(size, np.append(lower, free), np.append(upper, free))
        self._highs.changeColsCost(size, np.arange(size, dtype=np.int32), np.append(cost, own_cost))
        floor, ceiling = (np.concatenate([side[balance], np.zeros(slots), side[others]]) for side in (floor, ceiling))
        starts, columns = whole.indptr[:-1].astype(np.int32), whole.indices.astype(np.int32)
        self._highs.addRows(whole.shape[0], floor, ceiling, whole.nnz, starts, columns, whole.data)

    def solve(self, fleet: Fleet, held: Bools) -> Dispatched:
        """Homes run their batteries in the slots that are `held`, and get them back as full as they had planned."""
        lower, upper = np.zeros((6, self._slots)), np.full((6, self._slots), np.inf)
        lower[PV] = upper[PV] = fleet.pv_mw
        upper[[CHARGE, DISCHARGE, ENERGY]] = fleet.capacity_mwh
        for row, planned, fixed in (
            (CHARGE, fleet.charge_mw, held),
            (DISCHARGE, fleet.discharge_mw, held),
            (ENERGY, fleet.energy_mwh, held | np.append(held[1:], False)),
        ):
            lower[row, fixed] = upper[row, fixed] = planned[fixed]
        highs = self._highs
        highs.changeColsBounds(len(self._own), self._own, lower.ravel(), upper.ravel())
        if not held.all():
            highs.clearSolver()  # The last basis is far from this optimum, and presolve gains more.
        run_highs(highs)
        if highs.getModelStatus() != self._optimal:
            highs.clearSolver()
            run_highs(highs)
        if (status := highs.getModelStatus()) != self._optimal:
            raise SolverError(
                f"{self.system.name}: the dispatch has no optimum (HiGHS: {highs.modelStatusToString(status)}). Check "
                "that each bus can meet its demand and shed its surplus. If the network solves in PyPSA, raise "
                "--param weeks: limits on stored or total energy may need the whole period."
            )
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        price = np.array(solution.row_dual[: self._slots]).clip(min=0) / self.step_h
        own = values[self._own].reshape(6, -1).clip(lower, upper)
        return Dispatched(highs.getInfo().objective_function_value, price, own, values[: len(self._cost)])

    def read(self, result: Dispatched, variable: str, *, as_cost: bool = False) -> pd.DataFrame:
        """One of PyPSA's variables, or what it costs, with a row for each slot and a column for each component."""
        if variable not in self._model.variables:
            return pd.DataFrame(index=range(self._slots))
        labels = self._model.variables[variable].labels.transpose("snapshot", "name")
        values = result.stated * self._cost if as_cost else result.stated
        chosen = np.where(labels.to_numpy() >= 0, values[self._columns[labels.to_numpy().clip(min=0)]], 0.0)
        return pd.DataFrame(chosen, columns=labels.indexes["name"])


def _state(system: PowerSystem) -> Any:
    try:
        model = system.network.optimize.create_model(linearized_unit_commitment=True, consistency_check=False)
    except (ValueError, KeyError, NotImplementedError) as error:
        raise InputError(f"{system.name}: PyPSA cannot state its dispatch ({error}). Mend the network.") from None
    if model.type != "LP":
        raise InputError(
            f"{system.name}: its dispatch is a {model.type}, and marginal prices need a linear programme. "
            "Remove quadratic costs, modular sizes and maintenance."
        )
    return model


def _balance_labels(model: Any, system: PowerSystem) -> Ints:
    for name in model.constraints:
        if name.endswith("nodal_balance") and system.bus in (labels := model.constraints[name].labels).indexes["name"]:
            rows = labels.sel(name=system.bus).to_numpy()
            if (rows >= 0).all():
                return np.asarray(rows)
    raise InputError(f"{system.name}: nothing supplies the bus '{system.bus}'. Connect it, or choose another.")


def _positions(labels: Ints) -> Ints:
    positions = np.zeros(labels.max() + 1, np.int64)
    positions[labels] = np.arange(len(labels))
    return positions


def _fold_into_bounds(matrix: Any, floor: Floats, ceiling: Floats, lower: Floats, upper: Floats, keep: Ints) -> Ints:
    """Turn rows of one variable into its bounds, and return the other rows but those to `keep`.

    PyPSA states each limit as a row. HiGHS would remove them in presolve, which a warm start skips.
    """
    matrix.eliminate_zeros()
    rest = np.ones(matrix.shape[0], bool)
    rest[keep] = False
    single = rest & (np.diff(matrix.indptr) == 1)
    entries = matrix.indptr[:-1][single]
    ends = np.array([floor[single], ceiling[single]]) / matrix.data[entries]
    np.maximum.at(lower, matrix.indices[entries], ends.min(axis=0))
    np.minimum.at(upper, matrix.indices[entries], ends.max(axis=0))
    return np.flatnonzero(rest & ~single)
