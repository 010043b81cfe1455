"""Pack a `Problem` into the kernel's arrays, and share its sites among threads."""

import threading
from typing import Any

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.optimize import kernel
from abm.optimize.formulation import tie_weights, ties_of
from abm.optimize.milp import TOLERANCE
from abm.optimize.problem import Job, Problem, RuledStore, Spill, Store
from abm.optimize.threads import cores, share

STEPS_PER_SLOT = 400
"""The work limit. With more combinations of jobs under way, on average, the MILP is faster."""
SLOTS_PER_THREAD = 4000
"""The least work, in sites times slots, that repays starting a thread."""
_PIECES_PER_BLOCK = 2**21
_SLOTS_PER_BLOCK = 4096
_NO_STORE = RuledStore(0.0, 0.0, 0.0, 0.0, 0.0)

_memory = threading.local()


def solve_batch(
    problem: Problem, threads: int | None, wanted: Bools | None = None
) -> tuple[list[Floats], Floats, Bools] | None:
    """Each part's flow, and each site's cost and whether it was solved. None if the kernel cannot take these parts."""
    store, spill, rows = _NO_STORE, None, []
    jobs: list[Job] = []
    for part in problem.parts:
        if isinstance(part, Store) and store is _NO_STORE:
            store = RuledStore.of(part)
            rows.append(kernel.STORED)
        elif isinstance(part, Spill) and spill is None:
            spill = part
            rows.append(kernel.SPILLED)
        elif isinstance(part, Job):
            rows.append(kernel.RUNS + len(jobs))
            jobs.append(part)
        else:
            return None
    if problem.deviation or len(problem.hinges) > kernel.MAX_PIECES // 2:
        return None
    slots, sites = problem.base_kw.shape
    plan, cost, solved = np.zeros((kernel.RUNS + len(jobs), slots, sites)), np.zeros(sites), np.ones(sites, bool)
    if wanted is not None:
        solved &= wanted
    weights = np.ones(len(plan))
    weights[rows] = tie_weights(problem.parts)
    inputs = (*_pack(problem, store, spill), *_pack_jobs(jobs, sites), weights, float(problem.step_h))

    workers = max(min(sites, sites * slots // SLOTS_PER_THREAD), 1)
    if workers > 1:
        workers = min(workers, threads or cores())

    def solve(_: int, part: int) -> None:
        first, end = sites * part // workers, sites * (part + 1) // workers
        kernel.solve_sites(*inputs, plan, cost, solved, first, end, *_working_memory(slots, len(jobs)))

    share(solve, range(workers), range(workers))
    solved &= ~_breaks_unseen_rules(problem, store, spill, plan)
    if np.count_nonzero(solved) < sites:
        plan[:, :, ~solved] = cost[~solved] = 0.0
    return [plan[row] for row in rows], cost, solved


def _breaks_unseen_rules(problem: Problem, store: RuledStore, spill: Spill | None, plan: Floats) -> Bools:
    """The kernel ignores some rules and costs, so its plan is the best only where those play no part."""
    broken, stored_kw = np.zeros(plan.shape[2], bool), plan[kernel.STORED]
    if spill is not None and np.any(store.never_imports):  # Spilling leaves less to store.
        broken |= (np.minimum(stored_kw, problem.base_kw + plan.sum(axis=0)) > 1e-9).any(axis=0) & store.never_imports
    for peak in problem.peaks:
        broken |= ((problem.base_kw + plan.sum(axis=0))[peak.slots] > peak.at_kw + TOLERANCE).any(axis=0)
    if store.allowance_kwh is not _NO_STORE.allowance_kwh:
        delivered_kwh = np.maximum(-stored_kw[: store.allowance_slots], 0.0).sum(axis=0) * problem.step_h
        broken |= delivered_kwh > store.allowance_kwh + TOLERANCE
    return broken


def _pack(problem: Problem, store: RuledStore, spill: Spill | None) -> tuple[Floats, Floats, Floats]:
    series = np.empty((kernel.HINGES + 2 * len(problem.hinges), *problem.base_kw.shape))
    series[kernel.BASE] = problem.base_kw
    series[kernel.PRICE] = problem.price
    series[kernel.CHARGE] = store.charge_kw
    series[kernel.DISCHARGE] = store.discharge_kw
    series[kernel.LEAST] = store.min_charge_kw
    series[kernel.TARGET] = store.target_kwh
    series[kernel.USE] = store.use_kwh
    series[kernel.SPILL] = 0.0 if spill is None else spill.max_kw
    series[kernel.TIE], series[kernel.SPILL_TIE] = ties_of(problem)
    for at, hinge in enumerate(problem.hinges):
        series[kernel.HINGES + 2 * at] = hinge.at_kw
        series[kernel.HINGES + 2 * at + 1] = hinge.price
    numbers = np.empty((kernel.NO_IMPORT + 1, series.shape[2]))
    numbers[kernel.ENERGY] = store.energy_kwh
    numbers[kernel.LOW] = store.min_kwh
    numbers[kernel.HIGH] = store.max_kwh
    numbers[kernel.INTO] = store.charge_efficiency
    numbers[kernel.OUT_OF] = store.discharge_efficiency
    numbers[kernel.WEAR] = store.discharge_price
    numbers[kernel.SHORTFALL] = store.shortfall_price
    numbers[kernel.END] = store.end_kwh
    numbers[kernel.BELOW] = store.end_below_price
    numbers[kernel.ABOVE] = store.end_above_price
    numbers[kernel.VALUE] = store.end_value
    numbers[kernel.USEFUL] = store.end_value_kwh
    numbers[kernel.NO_EXPORT] = store.never_exports
    numbers[kernel.NO_IMPORT] = store.never_imports
    return series, np.array([hinge.side for hinge in problem.hinges], float), numbers


def _pack_jobs(jobs: list[Job], sites: int) -> tuple[Ints, Floats]:
    """The windows and the profiles. A profile ends in a zero, which is what a job at place -1 draws."""
    windows = np.empty((sites, len(jobs), 3), np.int64)
    profiles = np.zeros((len(jobs), max([len(job.profile_kw) for job in jobs], default=0) + 1, sites))
    for at, job in enumerate(jobs):
        first = np.maximum(job.first, 0)
        windows[:, at, kernel.FIRST] = first
        windows[:, at, kernel.LAST] = job.last
        windows[:, at, kernel.LENGTH] = len(job.profile_kw) * (first <= job.last)
        profiles[at, : len(job.profile_kw)] = job.profile_kw
    return windows, profiles


def _working_memory(slots: int, jobs: int) -> tuple[Any, ...]:
    """Arrays that a thread reuses. Their sizes depend on the problem alone, and so does whether they overflow.

    Only the pages that are written take up memory.
    """
    pieces = _PIECES_PER_BLOCK * (1 + slots // _SLOTS_PER_BLOCK)
    if len(getattr(_memory, "pieces", ())) != pieces:
        _memory.pieces = np.empty(pieces, kernel.PIECE)
    spans = np.empty(((STEPS_PER_SLOT if jobs else 1) * (slots + 2), 2), np.int64)
    return _memory.pieces, np.empty((slots + 1, 4)), np.empty(slots + 2, np.int64), spans, np.empty(jobs, np.int64)
