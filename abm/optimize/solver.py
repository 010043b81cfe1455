"""Solve a `Problem`: by the storage kernel where it fits, else by our simplex method, else by Gurobi or HiGHS."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError, SolverError, suggest
from abm.optimize import lazy
from abm.optimize.backends import Backend, Gurobi, Highs, StoppingRule, TooLargeError, UnavailableError
from abm.optimize.formulation import Formulation, tie_weights
from abm.optimize.milp import Flow, Model, Program, Result
from abm.optimize.problem import Problem
from abm.optimize.threads import cores, share

SolverName = Literal["auto", "gurobi", "highs"]

Backends = dict[type[Backend], Backend]
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Sites = TypeVar("Sites", Ints, list[lazy.Attempt])

TOLERANCE_KWH = 0.025
"""With `auto`, a plan that is hard to prove best may cost this much more, at the largest price of its horizon."""
SITES_PER_TASK = 10
"""The size that `_in_tasks` goes by, and half of it for MILPs. A task's sites are stated and solved together."""
PIVOTS_PER_ROW = 20
"""The simplex method's work limit. It counts pivots and not seconds, so that the machine's speed changes no result."""
_JOINT_PIVOTS_PER_ROW = 4
"""A joint plan that takes more is one for the cuts of Gurobi or HiGHS."""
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

    def fill(self, site: int, parts_kw: list[Floats], cost: float) -> None:
        for kw, planned_kw in zip(self.kw, parts_kw, strict=True):
            kw[:, site] = planned_kw
        self.cost[site], self.solved[site] = cost, True


_notifying = threading.Lock()


def _ignore(message: str) -> None:
    """By default, nobody is told."""


class Solver:
    """Solves problems, and counts in `counts` which path each took.

    `time_limit_s` applies to each MILP. `threads` caps the threads, by default at the cores available.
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
        self._backends: Backends = {}
        self._versions: dict[str, str] = {}
        self._gurobi_usable = name != "highs"
        self._notified = False
        self._spare_seats = True

    def solve(self, problem: Problem, wanted: Bools | None = None) -> Solution:
        """Solve every site, or at least those that are `wanted`. The threads change no result."""
        solution = self.try_kernel(problem, wanted)
        if solution.solved.all():
            return solution
        sites = np.flatnonzero(~solution.solved if wanted is None else ~solution.solved & wanted)
        for attempt in (self._solve_built_in if problem.is_built_in else self._solve_users)(problem, sites):
            if self._noted(attempt, self.name == "auto").x is not None:
                solution.fill(attempt.site, attempt.values, attempt.result.cost)
        return solution

    def try_kernel(self, problem: Problem, wanted: Bools | None = None) -> Solution:
        """With `auto`, solve the sites that fit the kernel, of those that are `wanted`. Otherwise solve none."""
        if self.name != "auto":
            return Solution.empty(problem)
        from abm.optimize.batch import solve_batch

        if (batch := solve_batch(problem, self.threads, wanted)) is None:
            return Solution.empty(problem)
        solution = Solution(*batch)
        if count := int(np.count_nonzero(solution.solved)):
            self._count("kernel", sites=count)
        return solution

    def solve_joint(
        self, problems: list[Problem], shared: Problem, subtotals: Sequence[tuple[Problem, Sequence[int]]] = ()
    ) -> tuple[list[Solution], Solution]:
        """Solve all sites as one MILP, in which their flows also pass the meter of the one site of `shared`.

        Each of `subtotals` is a further meter without parts, and the places of the `problems` whose flows pass it.
        """
        parts = [part for each in (*problems, shared) for part in each.parts * each.base_kw.shape[1]]
        model, weights = Model(), iter(tie_weights(parts))

        def write(problem: Problem, site: int, name: str, behind: Sequence[Flow] = ()) -> Formulation:
            own = np.fromiter(weights, float, len(problem.parts))
            return Formulation(model, problem, np.array([site]), behind, name, own)

        groups = [
            [write(each, site, str(at)) for site in range(each.base_kw.shape[1])] for at, each in enumerate(problems)
        ]
        common = write(shared, 0, "shared", [site.meter for group in groups for site in group])
        for number, (subtotal, places) in enumerate(subtotals):
            write(subtotal, 0, f"subtotal {number}", [site.meter for place in places for site in groups[place]])
        # The searches of sites with concave hinges multiply, so that a proof would take hours. Each has its tolerance.
        tolerances = [np.maximum(_tolerances(each), _tolerances(shared))[_is_concave(each)] for each in problems]
        tolerance = sum(each.sum() for each in tolerances) if self.name == "auto" else 0.0
        limits = StoppingRule(self.time_limit_s, _JOINT_GAP, max(tolerance, _ABSOLUTE_GAP))
        is_built_in = all(each.is_built_in for each in (*problems, shared))
        run = self._runner(self._backends, lambda _: limits, _JOINT_PIVOTS_PER_ROW if is_built_in else 0)
        result = self._noted(lazy.solve(model, [], run), limits.absolute_gap > _ABSOLUTE_GAP)
        solutions = [Solution.empty(each) for each in (*problems, shared)]
        if result.x is not None:
            for solution, group in zip(solutions, (*groups, [common]), strict=True):
                for at, site in enumerate(group):
                    solution.fill(at, [result[flow] for flow in site.parts], site.cost(result.x))
        return solutions[:-1], solutions[-1]

    def solve_model(self, model: Model, gap: float = 0.0, time_limit_s: float | None = None) -> Result:
        """Solve a bare model to within the relative `gap`. The result carries the bound that was proven."""
        limits = StoppingRule(self.time_limit_s if time_limit_s is None else time_limit_s, gap, _ABSOLUTE_GAP)
        return self._noted(lazy.solve(model, [], self._runner(self._backends, lambda _: limits)))

    def versions(self) -> dict[str, str]:
        """The version of each back end that has been used."""
        return dict(sorted(self._versions.items()))

    def forget(self) -> None:
        """Drop kept models and warm starts, so that what follows does not depend on what came before."""
        for backend in self._backends.values():
            backend.forget()

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves the back ends behind, which cannot be pickled."""
        return {**self.__dict__, "_backends": {}}

    def _solve_built_in(self, problem: Problem, sites: Ints) -> list[lazy.Attempt]:
        """The sites of a task are written as one model. Those that need binaries are then divided into tasks anew."""
        compiled = self.name == "auto"
        gaps = np.maximum(_tolerances(problem) * compiled, _ABSOLUTE_GAP)

        def write(some: Ints) -> tuple[Model, list[Flow]]:
            model = Model(len(some))
            return model, Formulation(model, problem, some).parts

        def limits(site: int) -> StoppingRule:
            return StoppingRule(self.time_limit_s, 0.0, gaps[site], tight=True)

        def relax(backends: Backends, some: Ints) -> list[lazy.Attempt]:
            return lazy.relax(write, some, self._runner(backends, limits, PIVOTS_PER_ROW))

        def finish(backends: Backends, attempts: list[lazy.Attempt]) -> list[lazy.Attempt]:
            return lazy.finish(write, attempts, self._runner(backends, limits, PIVOTS_PER_ROW))

        relaxed = [attempt for some in self._share(relax, _in_tasks(sites), not compiled) for attempt in some]
        hard = _in_tasks([each for each in relaxed if each.binaries is not None], SITES_PER_TASK // 2)
        finished = [attempt for some in self._share(finish, hard, not compiled) for attempt in some]
        return [each for each in relaxed if each.binaries is None] + finished

    def _solve_users(self, problem: Problem, sites: Ints) -> Iterator[lazy.Attempt]:
        """Each site has its own model. Those are written first, so that a user's part runs in no other thread."""
        limits = StoppingRule(self.time_limit_s, 0.0, _ABSOLUTE_GAP)
        written: dict[int, Formulation] = {}

        def solve(backends: Backends, some: Ints) -> list[lazy.Attempt]:
            run = self._runner(backends, lambda _: limits)
            return [lazy.solve(written[site].model, written[site].parts, run, site) for site in some.tolist()]

        for first in range(0, len(sites), 16 * SITES_PER_TASK):  # A few at a time, to bound the memory.
            few = sites[first : first + 16 * SITES_PER_TASK]
            written = {site: Formulation(Model(), problem, np.array([site])) for site in few.tolist()}
            for attempts in self._share(solve, _in_tasks(few, SITES_PER_TASK // 2), True):
                yield from attempts

    def _runner(self, backends: Backends, limits: Callable[[int], StoppingRule], pivots_per_row: int = 0) -> lazy.Run:
        """`limits` gives those of a site. With `auto`, the simplex method goes first, if it may make any pivots."""
        simplex = None
        if pivots_per_row and self.name == "auto":
            from abm.optimize.simplex import Simplex

            simplex = Simplex(pivots_per_row)

        def run(program: Program, site: int) -> tuple[Result, str]:
            own = limits(site)
            if simplex and (result := simplex.solve(program, _ABSOLUTE_GAP, own.absolute_gap)).x is not None:
                return result, "simplex"
            if program.integer.any() and (own.gap or own.absolute_gap > _ABSOLUTE_GAP):
                program = _rounded(program)
            return self._run(backends, program if own.tight else replace(program, basis=None), own)

        return run

    def _share(self, work: Callable[[Backends, Task], Outcome], tasks: Sequence[Task], borrow: bool) -> list[Outcome]:
        """Do the tasks on several threads, each with its own back ends. Of several tasks, each starts cold.

        To `borrow` is to open a Gurobi environment for each further thread, for as long as the tasks take and as far
        as the licence allows. Otherwise the threads take turns with that of the process.
        """
        if len(tasks) <= 1:
            return [work(self._backends, task) for task in tasks]

        def cold(backends: Backends, task: Task) -> Outcome:
            try:
                return work(backends, task)
            finally:
                for backend in backends.values():
                    backend.forget()

        self.forget()
        others: list[Backends] = []
        try:
            for _ in range(min(len(tasks), self.threads or cores()) - 1):
                if (backends := self._borrow() if borrow else {}) is not None:
                    others.append(backends)
            return share(cold, tasks, [self._backends, *others])
        finally:
            for backend in [backend for backends in others for backend in backends.values()]:
                backend.close()

    def _borrow(self) -> Backends | None:
        """The back ends for one more thread, or None if the licence has no seat for it."""
        if self._gurobi_usable and Gurobi not in self._backends:
            try:
                self._backends[Gurobi] = Gurobi()
            except UnavailableError as error:
                self._lose_gurobi(error)
        if not self._gurobi_usable:
            return {}
        try:
            return {Gurobi: Gurobi(borrowed=True)} if self._spare_seats else None
        except UnavailableError:
            self._spare_seats = False
            return None

    def _noted(self, attempt: lazy.Attempt, has_tolerance: bool = False) -> Result:
        """Count the path that a final attempt took."""
        result, path = attempt.result, attempt.solver
        if path != "simplex":
            path += "_lp" if attempt.is_relaxed else "_milp"
        self._count("failed" if result.x is None else path)
        if result.timed_out:
            self._count("time_limit")
        elif has_tolerance and result.x is not None and result.cost - result.bound > 1e-6:
            self._count("within_tolerance")
        return result

    def _count(self, path: str, sites: int = 1) -> None:
        self.counts[path] += sites
        if path in ("kernel", "simplex") and "numba" not in self._versions:
            import numba

            self._versions["numba"] = numba.__version__

    def _run(self, backends: Backends, program: Program, limits: StoppingRule) -> tuple[Result, str]:
        if self._gurobi_usable:
            try:
                return self._run_on(backends, Gurobi, program, limits)
            except TooLargeError:
                self._leave_gurobi(
                    f"A model of {len(program.cost):,} variables and {len(program.limit):,} constraints is too large "
                    "for the Gurobi licence",
                    "shorten the horizon, or install a full licence",
                    "such models",
                )
            except UnavailableError as error:
                self._lose_gurobi(error)
        return self._run_on(backends, Highs, program, limits)

    def _run_on(
        self, backends: Backends, kind: type[Gurobi | Highs], program: Program, limits: StoppingRule
    ) -> tuple[Result, str]:
        if kind not in backends:
            backends[kind] = kind()
        backend = backends[kind]
        result = backend.solve(program, limits)
        self._versions[backend.name] = backend.version
        return result, backend.name

    def _lose_gurobi(self, error: UnavailableError) -> None:
        cure = "run `pip install --upgrade gurobipy`, or install a valid licence"
        self._leave_gurobi(f"Gurobi cannot run ({error})", cure, "the MILPs")
        self._gurobi_usable = False

    def _leave_gurobi(self, reason: str, cure: str, what: str) -> None:
        if self.name == "gurobi":
            raise SolverError(f"{reason}. Set `solver: auto` or `solver: highs`, {cure}.") from None
        with _notifying:
            first, self._notified = not self._notified, True
        if first:
            self.notify(f"{reason}, so HiGHS solves {what}.")


def _rounded(program: Program) -> Program:
    """Without its numbers' last digits. They would steer the search, and so choose among the points within a gap."""
    numbers = {name: np.round(getattr(program, name), 10) for name in ("cost", "lower", "upper", "weights", "limit")}
    return replace(program, offset=round(program.offset, 10), **numbers)


def _tolerances(problem: Problem) -> Floats:
    """For each site, in EUR."""
    return TOLERANCE_KWH * np.broadcast_to(np.abs(problem.price), problem.base_kw.shape).max(axis=0)


def _is_concave(problem: Problem) -> Bools:
    """For each site, whether its hinges lower its price anywhere."""
    lowering = sum((np.less(hinge.price, 0) for hinge in problem.hinges), np.zeros(problem.base_kw.shape))
    return np.asarray(lowering.any(axis=0))


def _in_tasks(sites: Sites, size: int = SITES_PER_TASK) -> list[Sites]:
    """Up to `size` sites are one task. More become an even number of like tasks, of at most twice that size."""
    count = min(len(sites), 1) if len(sites) <= size else 2 * math.ceil(len(sites) / (4 * size))
    return [sites[len(sites) * task // count : len(sites) * (task + 1) // count] for task in range(count)]
