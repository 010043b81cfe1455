"""Solve a `Problem`: by the storage kernel where it fits, else by our simplex method, else by Gurobi or HiGHS."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError, SolverError, suggest
from abm.optimize import compact, rounds
from abm.optimize.backends import Backend, Gurobi, Highs, Limits, TooLargeError, UnavailableError
from abm.optimize.formulation import Site, add_site
from abm.optimize.milp import TOLERANCE, Model, Program, Result
from abm.optimize.problem import Problem
from abm.optimize.threads import cores, share

SolverName = Literal["auto", "gurobi", "highs"]

Backends = dict[type[Backend], Backend]
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Sites = TypeVar("Sites", Ints, list[rounds.Attempt])

TOLERANCE_KWH = 0.025
"""With `auto`, a plan that is hard to prove best may cost this much more, at the largest price of its horizon."""
SITES_PER_TASK = 10
"""The size that `_in_tasks` goes by, and half of it for MILPs. A task's sites are stated and solved together."""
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


_counting = threading.Lock()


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
        if problem.parts and compact.fits(problem):
            sites = self._solve_in_rounds(problem, sites, solution)
        for first in range(0, len(sites), 16 * SITES_PER_TASK):  # A few at a time, to bound the memory.
            self._solve_as_models(problem, sites[first : first + 16 * SITES_PER_TASK], solution)
        return solution

    def try_kernel(self, problem: Problem, wanted: Bools | None = None) -> Solution:
        """With `auto`, solve the sites that fit the kernel, of those that are `wanted`. Otherwise solve none."""
        if self.name != "auto":
            return Solution.empty(problem)
        from abm.optimize.batch import solve_batch

        if (batch := solve_batch(problem, self.threads, wanted)) is None:
            return Solution.empty(problem)
        solution = Solution(*batch)
        for peak in problem.peaks:  # The kernel ignores peaks, so its plan is the best only where it raises none.
            raised = (sum(solution.kw, problem.base_kw)[peak.slots] > peak.at_kw + TOLERANCE).any(axis=0)
            for values in (*solution.kw, solution.cost, solution.solved):
                values[..., raised] = 0
        if count := int(np.count_nonzero(solution.solved)):
            self._count("kernel", sites=count)
        return solution

    def solve_site(self, problem: Problem, site: int, solution: Solution) -> None:
        """Fill in one site by its plain MILP. It stays unsolved if no feasible point is found in time."""
        self._solve_as_models(problem, np.array([site]), solution)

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
        return self._solve_model(
            self._backends, model, gap, self.time_limit_s if time_limit_s is None else time_limit_s
        )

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

    def _solve_in_rounds(self, problem: Problem, sites: Ints, solution: Solution) -> Ints:
        """Fill in sites whose parts are all built in. Gives those with a number that is not finite."""
        compiled = self.name == "auto"
        if compiled:
            from abm.optimize.simplex import Simplex

        def runner(backends: Backends, binaries: bool) -> rounds.Run:
            simplex = Simplex() if compiled else None

            def run(program: Program, site: int) -> tuple[Result, str]:
                gap = _ABSOLUTE_GAP
                if simplex:
                    price = np.broadcast_to(problem.price, problem.base_kw.shape)[:, site]
                    gap = max(TOLERANCE_KWH * float(abs(price).max()), gap)
                    if (result := simplex.solve(program, _ABSOLUTE_GAP, gap)).x is not None:
                        return result, "simplex"
                result, name = self._run(backends, program, Limits(self.time_limit_s, 0.0, gap, tight=True))
                return result, f"{name}_milp" if binaries else f"{name}_lp"

            return run

        def relax(backends: Backends, some: Ints) -> list[rounds.Attempt]:
            return rounds.relax(problem, some, runner(backends, False))

        def finish(backends: Backends, attempts: list[rounds.Attempt]) -> list[rounds.Attempt]:
            return rounds.finish(problem, attempts, runner(backends, True))

        relaxed = [attempt for some in self._share(relax, _in_tasks(sites), not compiled) for attempt in some]
        hard = _in_tasks([each for each in relaxed if each.switched is not None], SITES_PER_TASK // 2)
        finished = [attempt for some in self._share(finish, hard, not compiled) for attempt in some]
        for attempt in [each for each in relaxed if each.switched is None] + finished:
            self._count("failed" if attempt.result.x is None else attempt.path, attempt.result.timed_out)
            if attempt.result.x is not None:
                if compiled and attempt.result.cost - attempt.result.bound > 1e-6 and not attempt.result.timed_out:
                    self._count("within_tolerance")
                for kw, planned_kw in zip(solution.kw, attempt.kw, strict=True):
                    kw[:, attempt.site] = planned_kw
                solution.cost[attempt.site], solution.solved[attempt.site] = attempt.result.cost, True
        return np.setdiff1d(sites, [attempt.site for attempt in relaxed])

    def _solve_as_models(self, problem: Problem, sites: Ints, solution: Solution) -> None:
        """Fill in sites by their plain MILPs. They are stated first, so that a user's part runs in no other thread."""
        models = {site: Model() for site in sites.tolist()}
        stated = {site: add_site(model, problem, site) for site, model in models.items()}

        def solve(backends: Backends, some: Ints) -> None:
            for site in some.tolist():
                result = self._solve_model(backends, models[site], 0.0, self.time_limit_s)
                _fill(solution, site, stated[site], models[site], result)

        self._share(solve, _in_tasks(sites, SITES_PER_TASK // 2), True)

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

    def _solve_model(self, backends: Backends, model: Model, gap: float, time_limit_s: float) -> Result:
        deadline = time.monotonic() + time_limit_s

        def run(program: Program, part: float = 1.0) -> tuple[Result, str]:
            limits = Limits(max(deadline - time.monotonic(), 0.0) * part, gap, _ABSOLUTE_GAP)
            return self._run(backends, program, limits)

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
        self._count("failed" if result.x is None else f"{backend}_{path}", timed_out)
        if result.x is None:
            return Result(None, bound=bound, timed_out=timed_out)
        own = slice(model.size)
        x = np.where(program.integer[own], result.x[own].round(), result.x[own])
        x = np.minimum(np.maximum(x, program.lower[own]), program.upper[own])
        return Result(x, result.cost, min(bound, result.cost), timed_out)

    def _count(self, path: str, timed_out: bool = False, sites: int = 1) -> None:
        with _counting:
            self.counts[path] += sites
            if timed_out:
                self.counts["time_limit"] += sites
        if path in ("kernel", "simplex") and "numba" not in self._versions:
            import numba

            self._versions["numba"] = numba.__version__

    def _run(self, backends: Backends, program: Program, limits: Limits) -> tuple[Result, str]:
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
        self, backends: Backends, kind: type[Gurobi | Highs], program: Program, limits: Limits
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
        with _counting:
            first, self._notified = not self._notified, True
        if first:
            self.notify(f"{reason}, so HiGHS solves {what}.")


def _in_tasks(sites: Sites, size: int = SITES_PER_TASK) -> list[Sites]:
    """Up to `size` sites are one task. More become an even number of like tasks, of at most twice that size."""
    count = min(len(sites), 1) if len(sites) <= size else 2 * math.ceil(len(sites) / (4 * size))
    return [sites[len(sites) * task // count : len(sites) * (task + 1) // count] for task in range(count)]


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
