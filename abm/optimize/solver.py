"""Solve a `Problem`: by the storage kernel where it fits, else as a MILP with Gurobi or HiGHS."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError, SolverError, suggest
from abm.optimize.backends import Backend, Gurobi, Highs, Limits, TooLargeError, UnavailableError
from abm.optimize.formulation import Site, add_site
from abm.optimize.milp import TOLERANCE, Model, Program, Result
from abm.optimize.problem import Problem

SolverName = Literal["auto", "gurobi", "highs"]

_NAMES = ("auto", "gurobi", "highs")
_ABSOLUTE_GAP = 1e-9
_JOINT_GAP = 1e-6
"""Proving which of many homes' tied schedules is best would take far longer than finding the cheapest."""


@dataclass(slots=True)
class Solution:
    """The plan of each site. An unsolved site holds zeros."""

    kw: list[Floats]
    """What each part adds to the flow, (slots, sites)."""
    cost: Floats
    """(sites,), with the cost of the base flow and the prices that settle ties."""
    solved: Bools

    @staticmethod
    def empty(problem: Problem) -> "Solution":
        shape = problem.base_kw.shape
        return Solution([np.zeros(shape) for _ in problem.parts], np.zeros(shape[1]), np.zeros(shape[1], bool))


def _ignore(message: str) -> None:
    """By default, nobody is told."""


class Solver:
    """Solves problems, and counts in `counts` which path each took.

    `time_limit_s` applies to each MILP. `threads` caps the kernel's threads, by default at the cores available.
    `notify` is told once if `auto` has to leave Gurobi.
    """

    def __init__(
        self,
        name: SolverName = "auto",
        time_limit_s: float = 60.0,
        notify: Callable[[str], None] = _ignore,
        threads: int | None = None,
    ) -> None:
        if name not in _NAMES:
            raise InputError(f"There is no solver '{name}'. {suggest(name, _NAMES)}")
        self.name = name
        self.time_limit_s = time_limit_s
        self.notify = notify
        self.threads = threads
        self.counts: Counter[str] = Counter()
        self._backends: dict[type[Backend], Backend] = {}
        self._versions: dict[str, str] = {}
        self._gurobi_usable = name != "highs"
        self._notified = False

    def solve(self, problem: Problem) -> Solution:
        """Solve every site, by the kernel or else as a MILP."""
        solution = self.try_kernel(problem)
        for site, solved in enumerate(solution.solved.tolist()):
            if not solved:
                self.solve_site(problem, site, solution)
        return solution

    def try_kernel(self, problem: Problem) -> Solution:
        """With `auto`, solve all the sites that fit the kernel. Otherwise solve none."""
        if self.name != "auto":
            return Solution.empty(problem)
        from abm.optimize.batch import solve_batch

        if (batch := solve_batch(problem, self.threads)) is None:
            return Solution.empty(problem)
        solution = Solution(*batch)
        for peak in problem.peaks:  # The kernel ignores peaks, so its plan is the best only where it raises none.
            raised = (sum(solution.kw, problem.base_kw)[peak.slots] > peak.at_kw + TOLERANCE).any(axis=0)
            for values in (*solution.kw, solution.cost, solution.solved):
                values[..., raised] = 0
        if count := int(np.count_nonzero(solution.solved)):
            self.counts["kernel"] += count
            if "numba" not in self._versions:
                import numba

                self._versions["numba"] = numba.__version__
        return solution

    def solve_site(self, problem: Problem, site: int, solution: Solution) -> None:
        """Fill in one site by MILP. It stays unsolved if no feasible point is found in time."""
        model = Model()
        stated = add_site(model, problem, site)
        result = self.solve_model(model)
        _fill(solution, site, stated, model, result)

    def solve_joint(self, problems: list[Problem], shared: Problem) -> tuple[list[Solution], Solution]:
        """Solve all sites as one MILP, in which their flows also pass the meter of the one site of `shared`."""
        model = Model()
        groups = [[add_site(model, each, site) for site in range(each.base_kw.shape[1])] for each in problems]
        common = add_site(model, shared, 0, [stated.meter for group in groups for stated in group])
        result = self.solve_model(model, gap=_JOINT_GAP)
        solutions = [Solution.empty(each) for each in (*problems, shared)]
        for solution, group in zip(solutions, (*groups, [common]), strict=True):
            for site, stated in enumerate(group):
                _fill(solution, site, stated, model, result)
        return solutions[:-1], solutions[-1]

    def solve_model(self, model: Model, gap: float = 0.0, time_limit_s: float | None = None) -> Result:
        """Solve a bare model to within the relative `gap`. The result carries the bound that was proven."""
        deadline = time.monotonic() + (self.time_limit_s if time_limit_s is None else time_limit_s)

        def run(program: Program, share: float = 1.0) -> tuple[Result, str]:
            return self._run(program, Limits(max(deadline - time.monotonic(), 0.0) * share, gap, _ABSOLUTE_GAP))

        binaries = model.eager()
        program = model.program(binaries)
        if np.isnan(program.cost.sum() + program.offset + program.weights.sum()) or np.isnan(program.limit).any():
            raise SolverError("A model holds a value that is not a number. Check the forecasts and any custom asset.")
        result, backend = run(replace(program, integer=np.zeros_like(program.integer)))
        path, bound, timed_out = "lp", result.bound, result.timed_out
        if result.x is not None:
            broken = model.broken(result.x)
            whole = result.x[: model.size][program.integer[: model.size]]
            if any(entries.any() for entries in broken) or (abs(whole - whole.round()) > TOLERANCE).any():
                # Binaries go first where the relaxation cheated. If the cheating moves elsewhere, they go everywhere.
                path = "milp"
                binaries = [had | entries for had, entries in zip(binaries, broken, strict=True)]
                complete = all(entries.all() for entries in binaries)
                program = model.program(binaries)
                result, backend = run(program, 1.0 if complete else 0.5)
                bound, timed_out = max(bound, result.bound), result.timed_out
                if not complete and (timed_out or _cheats(model, result, binaries)):
                    earlier = Result(None) if _cheats(model, result, binaries) else result
                    result, backend = run(model.program([np.ones_like(entries) for entries in binaries]))
                    bound, timed_out = max(bound, result.bound), timed_out or result.timed_out
                    result = min(result, earlier, key=lambda each: each.cost)
        if timed_out:
            self.counts["time_limit"] += 1
        if result.x is None:
            self.counts["failed"] += 1
            return Result(None, bound=bound, timed_out=timed_out)
        self.counts[f"{backend}_{path}"] += 1
        own = slice(model.size)
        x = np.where(program.integer[own], result.x[own].round(), result.x[own])
        x = np.minimum(np.maximum(x, program.lower[own]), program.upper[own])
        return Result(x, result.cost, min(bound, result.cost), timed_out)

    def versions(self) -> dict[str, str]:
        """The version of each back end that has been used."""
        return dict(self._versions)

    def forget(self) -> None:
        """Drop kept models and warm starts, so that what follows does not depend on what came before."""
        for backend in self._backends.values():
            backend.forget()

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves the back ends behind, which cannot be pickled."""
        return {**self.__dict__, "_backends": {}}

    def _run(self, program: Program, limits: Limits) -> tuple[Result, str]:
        if self._gurobi_usable:
            try:
                return self._run_on(Gurobi, program, limits)
            except TooLargeError:
                self._leave_gurobi(
                    f"A model of {len(program.cost):,} variables and {len(program.limit):,} constraints is too large "
                    "for the Gurobi licence",
                    "shorten the horizon, or install a full licence",
                    "such models",
                )
            except UnavailableError as error:
                self._leave_gurobi(
                    f"Gurobi cannot run ({error})",
                    "run `pip install --upgrade gurobipy`, or install a valid licence",
                    "the MILPs",
                )
                self._gurobi_usable = False
        return self._run_on(Highs, program, limits)

    def _run_on(self, kind: type[Gurobi | Highs], program: Program, limits: Limits) -> tuple[Result, str]:
        if kind not in self._backends:
            self._backends[kind] = kind()
        backend = self._backends[kind]
        result = backend.solve(program, limits)
        self._versions[backend.name] = backend.version
        return result, backend.name

    def _leave_gurobi(self, reason: str, cure: str, what: str) -> None:
        if self.name == "gurobi":
            raise SolverError(f"{reason}. Set `solver: auto` or `solver: highs`, {cure}.") from None
        if not self._notified:
            self._notified = True
            self.notify(f"{reason}, so HiGHS solves {what}.")


def _cheats(model: Model, result: Result, binaries: list[Bools]) -> bool:
    """Whether the result breaks an `either` where that has no binary."""
    if result.x is None:
        return False
    return any((entries & ~had).any() for entries, had in zip(model.broken(result.x), binaries, strict=True))


def _fill(solution: Solution, site: int, stated: Site, model: Model, result: Result) -> None:
    if result.x is None:
        return
    for kw, flow in zip(solution.kw, stated.parts, strict=True):
        kw[:, site] = result[flow]
    costs = model.costs[stated.costs]
    alone = len(costs) == len(model.costs)
    solution.cost[site] = result.cost if alone else sum((result[flow] * price).sum() for flow, price in costs)
    solution.solved[site] = True
