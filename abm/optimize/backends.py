"""Gurobi and HiGHS behind one interface. Each keeps its models by structure, and updates their numbers."""

import os
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.core.errors import SolverError
from abm.optimize.milp import Program, Result

COST_SCALE = 1e3
"""Lifts the prices that settle ties above the solvers' tolerances."""
KEPT_MODELS = 64
KEPT_WEIGHTS = 20_000
"""A model with more weights than this takes far longer to solve than to build, so it is not kept."""
_GUROBI_NO_LICENCE = 10009
_GUROBI_TOO_LARGE = 10010
_GUROBI_SEARCH = {
    "Heuristics": (0.0, 0.05),
    "Presolve": (0, -1),
    "Cuts": (0, -1),
    "MIRCuts": (2, -1),
    "GomoryPasses": (3, -1),
    "CutPasses": (3, -1),
    "DegenMoves": (0, -1),
    "Symmetry": (0, -1),
    "Disconnected": (0, -1),
}
"""Each option for a `tight` programme, and Gurobi's default. There, only two kinds of cut repay their time."""


class UnavailableError(Exception):
    """Gurobi cannot run at all."""


class TooLargeError(Exception):
    """Gurobi's licence does not cover a model of this size."""


@dataclass(slots=True)
class StoppingRule:
    """A solve stops at whichever comes first."""

    time_s: float
    gap: float
    absolute_gap: float
    tight: bool = False
    """Whether the relaxation is so close that branching finds good points sooner than heuristics do."""


@dataclass(slots=True)
class _Matrix:
    """Distinct entries in row order. Triplet `i` of the programme adds to entry `entry[i]`."""

    rows: Ints
    columns: Ints
    weights: Floats
    starts: Ints
    entry: Ints

    @staticmethod
    def of(program: Program) -> "_Matrix":
        cells, entry = np.unique(program.rows * len(program.cost) + program.columns, return_inverse=True)
        rows, columns = np.divmod(cells, len(program.cost))
        starts = np.searchsorted(rows, np.arange(len(program.limit) + 1))
        return _Matrix(rows, columns, np.bincount(entry, program.weights).astype(float), starts, entry)

    def update(self, program: Program) -> list[tuple[int, int, float]]:
        """Take the programme's weights, and list the row, column and weight of those that changed."""
        weights = np.bincount(self.entry, program.weights).astype(float)
        changed = (weights != self.weights).nonzero()[0].tolist()
        self.weights = weights
        return [(int(self.rows[at]), int(self.columns[at]), float(weights[at])) for at in changed]


class Backend(ABC):
    """A solver on one thread, so that results do not depend on the machine's cores."""

    name: str
    version: str

    def __init__(self) -> None:
        self._kept: dict[tuple[bytes, ...], tuple[Any, _Matrix]] = {}

    def solve(self, program: Program, limits: StoppingRule) -> Result:
        key = tuple(part.tobytes() for part in (program.rows, program.columns, program.integer, program.equal))
        if key in self._kept:
            model, matrix = self._kept.pop(key)
            self._update(model, program, matrix.update(program))
        else:
            matrix = _Matrix.of(program)
            model = self._build(program, matrix)
        result = self._run(model, bool(program.integer.any()), limits)
        if result.x is not None and len(matrix.weights) <= KEPT_WEIGHTS:
            self._kept[key] = model, matrix
            if len(self._kept) > KEPT_MODELS:
                del self._kept[next(iter(self._kept))]
        result.cost /= COST_SCALE
        result.bound /= COST_SCALE
        return result

    def forget(self) -> None:
        self._kept.clear()

    def close(self) -> None:
        """Give back whatever only this back end holds."""
        self.forget()

    @abstractmethod
    def _build(self, program: Program, matrix: _Matrix) -> Any: ...

    @abstractmethod
    def _update(self, kept: Any, program: Program, changes: list[tuple[int, int, float]]) -> None: ...

    @abstractmethod
    def _run(self, kept: Any, integer: bool, limits: StoppingRule) -> Result: ...


_environments: dict[int, tuple[Any, threading.Lock]] = {}
"""By process id, since a forked child must neither use nor close its parent's."""
_opening = threading.Lock()


def _open_environment(api: Any) -> Any:
    environment = None
    try:
        environment = api.Env(empty=True)
        environment.setParam("OutputFlag", 0)
        environment.start()
    except api.GurobiError as error:
        if environment is not None:
            environment.dispose()
        raise UnavailableError(str(error)) from error
    # At the defaults, what leaks past a binary, times a penalty price, shows in the cost.
    for option, value in {"Threads": 1, "IntFeasTol": 1e-9, "FeasibilityTol": 1e-9, "IntegralityFocus": 1}.items():
        environment.setParam(option, value)
    return environment


class Gurobi(Backend):
    """An environment may hold a licence seat, and serves one thread at a time.

    So all back ends of a process take turns with one. A `borrowed` back end has its own until it is closed.
    """

    name = "gurobi"

    def __init__(self, borrowed: bool = False) -> None:
        super().__init__()
        try:
            import gurobipy
        except ImportError as error:
            raise UnavailableError("gurobipy is not installed") from error
        self._api: Any = gurobipy
        self.version = ".".join(map(str, gurobipy.gurobi.version()))
        self._borrowed = borrowed
        self._turn: AbstractContextManager[Any] = nullcontext()
        if borrowed:
            self._env = _open_environment(gurobipy)
            return
        with _opening:
            if os.getpid() not in _environments:
                _environments[os.getpid()] = _open_environment(gurobipy), threading.Lock()
        self._env, self._turn = _environments[os.getpid()]

    def forget(self) -> None:
        with self._turn:
            for (model, *_), _ in self._kept.values():
                model.dispose()
            super().forget()

    def close(self) -> None:
        super().close()
        if self._borrowed:
            self._env.dispose()

    def solve(self, program: Program, limits: StoppingRule) -> Result:
        try:
            with self._turn:
                return super().solve(program, limits)
        except self._api.GurobiError as error:
            if error.errno == _GUROBI_TOO_LARGE:
                raise TooLargeError from error
            if error.errno == _GUROBI_NO_LICENCE:
                raise UnavailableError(str(error)) from error
            raise SolverError(f"Gurobi failed: {error}. Try `solver: highs`.") from error

    def _build(self, program: Program, matrix: _Matrix) -> Any:
        from scipy.sparse import csr_matrix

        model = self._api.Model(env=self._env)
        size = len(program.cost)
        kinds = np.where(program.integer, "I", "C")
        x = model.addMVar(size, lb=program.lower, ub=program.upper, obj=program.cost * COST_SCALE, vtype=kinds)
        weights = csr_matrix((matrix.weights, matrix.columns, matrix.starts), shape=(len(program.limit), size))
        rows = model.addMConstr(weights, x, np.where(program.equal, "=", "<"), program.limit).tolist()
        variables, model.ObjCon = x.tolist(), program.offset * COST_SCALE
        if program.basis is not None and not program.integer.any():  # Gurobi ignores a basis for a MILP.
            codes, places = self._api.GRB, program.basis
            status = np.where(program.cost < 0, codes.NONBASIC_UPPER, codes.NONBASIC_LOWER)
            status[places[places >= 0]] = codes.BASIC
            model.update()
            model.setAttr("VBasis", variables, status.tolist())
            model.setAttr("CBasis", rows, np.where(places < 0, codes.BASIC, codes.NONBASIC_LOWER).tolist())
        return model, variables, rows, self._numbers(program)

    @staticmethod
    def _numbers(program: Program) -> dict[str, Floats]:
        """By the name of Gurobi's attribute."""
        lower, upper, limit = program.lower.copy(), program.upper.copy(), program.limit.copy()
        return {"LB": lower, "UB": upper, "Obj": program.cost * COST_SCALE, "RHS": limit}

    def _update(self, kept: Any, program: Program, changes: list[tuple[int, int, float]]) -> None:
        """Like sites share most of their numbers, and each that is handed over costs time in Python."""
        model, x, rows, numbers = kept
        for name, values in self._numbers(program).items():
            changed, owners = np.flatnonzero(values != numbers[name]), rows if name == "RHS" else x
            if len(changed):
                model.setAttr(name, [owners[at] for at in changed.tolist()], values[changed].tolist())
            numbers[name] = values
        model.setAttr("ObjCon", program.offset * COST_SCALE)
        for row, column, weight in changes:
            model.chgCoeff(rows[row], x[column], weight)

    def _run(self, kept: Any, integer: bool, limits: StoppingRule) -> Result:
        model, x, *_ = kept
        model.setParam("TimeLimit", limits.time_s)
        if integer:
            for option, (tight, usual) in _GUROBI_SEARCH.items():
                model.setParam(option, tight if limits.tight else usual)
            model.setParam("MIPGap", limits.gap)
            model.setParam("MIPGapAbs", limits.absolute_gap * COST_SCALE)
        model.optimize()
        codes = self._api.GRB
        if model.Status not in (codes.OPTIMAL, codes.TIME_LIMIT, codes.INTERRUPTED):
            # A warm start can run into numerical trouble at these tolerances, where a careful cold one does not.
            model.reset()
            model.setParam("NumericFocus", 3)
            model.optimize()
        status = model.Status
        if status == codes.INTERRUPTED:
            raise KeyboardInterrupt
        timed_out = status == codes.TIME_LIMIT
        if status != codes.OPTIMAL and not (timed_out and integer and model.SolCount):
            return Result(None, timed_out=timed_out)
        cost = model.ObjVal
        return Result(np.array(model.getAttr("X", x)), cost, model.ObjBound if integer else cost, timed_out)


def run_highs(model: Any) -> None:
    """Solve a model of `highspy` on one thread, and leave other code free to choose its own number.

    HiGHS keeps the pool of threads of its first solve, and refuses any later solve that asks for another size.
    """
    model.setOptionValue("threads", 1)
    model.resetGlobalScheduler(True)
    try:
        model.run()
    finally:
        model.resetGlobalScheduler(True)


class Highs(Backend):
    name = "highs"

    def __init__(self) -> None:
        super().__init__()
        import highspy

        self._api: Any = highspy
        self.version = self._api.Highs().version()

    def _build(self, program: Program, matrix: _Matrix) -> Any:
        model = self._api.Highs()
        options = {
            "output_flag": False,
            "parallel": "off",
            "primal_feasibility_tolerance": 1e-9,
            "mip_feasibility_tolerance": 1e-8,
            "mip_heuristic_run_feasibility_jump": False,  # Its fixed effort outweighs a small model's whole solve.
        }
        for option, value in options.items():
            model.setOptionValue(option, value)
        size, count = len(program.cost), len(program.limit)
        model.addVars(size, program.lower, program.upper)
        starts, columns = matrix.starts[:-1].astype(np.int32), matrix.columns.astype(np.int32)
        model.addRows(count, _row_floors(program), program.limit, len(columns), starts, columns, matrix.weights)
        if program.integer.any():
            model.changeColsIntegrality(size, np.arange(size, dtype=np.int32), program.integer.astype(np.uint8))
        self._set_costs(model, program)
        return model

    def _update(self, kept: Any, program: Program, changes: list[tuple[int, int, float]]) -> None:
        size, count = len(program.cost), len(program.limit)
        kept.changeColsBounds(size, np.arange(size, dtype=np.int32), program.lower, program.upper)
        if hasattr(kept, "changeRowsBounds"):
            kept.changeRowsBounds(count, np.arange(count, dtype=np.int32), _row_floors(program), program.limit)
        else:
            for row, (floor, limit) in enumerate(zip(_row_floors(program), program.limit, strict=True)):
                kept.changeRowBounds(row, floor, limit)
        for change in changes:
            kept.changeCoeff(*change)
        self._set_costs(kept, program)

    @staticmethod
    def _set_costs(model: Any, program: Program) -> None:
        size = len(program.cost)
        model.changeColsCost(size, np.arange(size, dtype=np.int32), program.cost * COST_SCALE)
        model.changeObjectiveOffset(program.offset * COST_SCALE)

    def _run(self, kept: Any, integer: bool, limits: StoppingRule) -> Result:
        statuses = self._api.HighsModelStatus
        # The clock of an LP runs on from one solve to the next, while that of a MILP starts afresh.
        kept.setOptionValue("time_limit", limits.time_s + (0.0 if integer else kept.getRunTime()))
        if integer:
            kept.clearSolver()
            for heuristic in ("rins", "rens", "root_reduced_cost"):
                kept.setOptionValue(f"mip_heuristic_run_{heuristic}", not limits.tight)
            kept.setOptionValue("presolve", "off" if limits.tight else "choose")
            kept.setOptionValue("mip_rel_gap", limits.gap)
            kept.setOptionValue("mip_abs_gap", limits.absolute_gap * COST_SCALE)
        run_highs(kept)
        if kept.getModelStatus() not in (statuses.kOptimal, statuses.kTimeLimit):
            kept.clearSolver()  # A warm start can stall.
            run_highs(kept)
        status, info = kept.getModelStatus(), kept.getInfo()
        timed_out = status == statuses.kTimeLimit
        feasible = info.primal_solution_status == self._api.kSolutionStatusFeasible
        if status != statuses.kOptimal and not (timed_out and integer and feasible):
            return Result(None, timed_out=timed_out)
        cost = info.objective_function_value
        return Result(np.array(kept.getSolution().col_value), cost, info.mip_dual_bound if integer else cost, timed_out)


def _row_floors(program: Program) -> Floats:
    return np.where(program.equal, program.limit, -np.inf)
