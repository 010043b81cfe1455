"""A compiled dual simplex method with branch and bound, for small programmes.

All compiled code is in this file, because numba's cache does not notice changes in other files.

Every variable has two finite bounds, and every inequality gets a slack. So each basis is dual feasible once the other
variables stand at the right bounds: there is no first phase, and a branch carries on from whatever basis is at hand.
Rows leave by steepest edge, and the ratio test flips bounds. The inverse of the basis is a list of eta matrices: first
its LU factors, then one for each pivot since.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from abm.core.arrays import Bools, Floats, Ints
from abm.core.compiling import compiled
from abm.optimize.milp import Program, Result

Records = Any
MAX_ROWS = 4000
"""The work grows with the square of the rows. Beyond this many, Gurobi and HiGHS are faster."""
CLOSING_WORK = 750_000
"""The further work, in pivots times rows, that goes into closing the gap, once it is within the tolerance."""

_FEASIBLE = 1e-9
_LEAST_PIVOT = 1e-8
_DUAL_SLACK = 1e-11
_DUST = 1e-13
_PIVOTS_PER_FACTORING = 40
_SOLVED, _CUT_OFF, _GAVE_UP = range(3)


def _record(numbers: str, indices: str) -> np.dtype:
    return np.dtype([(name, "f8") for name in numbers.split()] + [(name, "u4") for name in indices.split()], align=True)


_ENTRY = _record("weight", "at")
_ETA = _record("scale", "row start end")
# `side` is 1 at the lower bound, -1 at the upper one, and 0 in the basis. `alpha` is the entry in the pivot row.
# `down` and `up` are what it has lately cost to move a binary by one, or 0 before the first branch.
_VARIABLE = _record("cost low high x reduced side alpha edge down up", "start end count listed")
# `x`, `low`, `high` and `edge` are those of the row's basic `variable`. The next three are solved for together.
_ROW = _record("x low high edge column flips tau limit", "variable start end count done listed")
_CANDIDATE = _record("ratio size", "variable")
_BRANCH = _record("x other bound", "variable open")
_TALLY = _record("objective best", "etas entries updates pivots fresh")


class _Memory(NamedTuple):
    variables: Records
    rows: Records
    by_column: Records
    by_row: Records
    etas: Records
    entries: Records
    candidates: Records
    rho: Floats
    listed: Ints
    tally: Records


_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_inner = njit(**_OPTIONS | {"no_cpython_wrapper": True})


class Simplex:
    """Solves programmes of one structure in a row, each from the final basis of the one before."""

    def __init__(self, pivots_per_row: int) -> None:
        self._pivots_per_row = pivots_per_row
        self._structure: Ints | None = None
        self._last: Records = None

    def solve(self, program: Program, gap: float, tolerance: float) -> Result:
        """The optimum, or no point if none was proven to lie within `tolerance` of it.

        It seeks the absolute `gap` for a limited amount of work, and the result carries the bound that was proven.
        The integers must be binary.
        """
        is_bounded = np.isfinite((program.upper - program.lower).sum() + program.limit.sum())
        if len(program.limit) > MAX_ROWS or not is_bounded:
            return Result(None)
        gaps, result = np.array([max(tolerance, gap), max(tolerance / 10, gap), gap]), Result(None)
        if program.rows is self._structure:
            variables = np.zeros(len(self._last), _VARIABLE)
            variables["side"], variables["edge"] = self._last["side"], self._last["edge"]
            result = _solve(program, variables, gaps, self._pivots_per_row)
        if result.x is None:
            variables = np.zeros(len(program.cost) + len(program.limit), _VARIABLE)
            variables["side"] = variables["edge"] = 1.0
            basis = np.full(len(program.limit), -1) if program.basis is None else program.basis
            variables["side"][np.where(basis < 0, len(program.cost) + np.arange(len(basis)), basis)] = 0.0
            result = _solve(program, variables, gaps, self._pivots_per_row)
        self._structure, self._last = None if result.x is None else program.rows, variables
        return result


def _solve(program: Program, variables: Records, gaps: Floats, pivots_per_row: int) -> Result:
    rows, binaries = len(program.limit), np.flatnonzero(program.integer)
    x, weights = np.zeros(len(program.cost)), len(program.weights) + rows
    memory = _Memory(
        variables, np.zeros(rows, _ROW), np.empty(weights, _ENTRY), np.empty(weights, _ENTRY),
        np.empty(4 * rows + 2 * _PIVOTS_PER_FACTORING, _ETA), np.empty(weights + 100 * rows, _ENTRY),
        np.empty(len(variables), _CANDIDATE), np.zeros(rows), np.empty(len(variables) + 1, np.int64),
        np.zeros(1, _TALLY),
    )  # fmt: skip
    bound = _search(
        memory, program.cost, program.lower, program.upper, program.rows, program.columns, program.weights,
        program.limit, program.equal, binaries, np.empty(len(binaries) + 1, _BRANCH), gaps,
        pivots_per_row * max(rows, 500), CLOSING_WORK // rows, x,
    )  # fmt: skip
    if not np.isfinite(bound):
        return Result(None)
    excess = np.bincount(program.rows, program.weights * x[program.columns], rows) - program.limit
    if not np.where(program.equal, abs(excess), excess).max() < 100 * _FEASIBLE:
        return Result(None)
    return Result(x, float((program.cost * x).sum()) + program.offset, bound + program.offset)


@_inner
def _beats(score: float, variable: int, best: float, other: int) -> bool:
    """Scores that rounding could reorder count as equal, and the lower variable then wins."""
    return score > best * (1 + 1e-7) or (score > best * (1 - 1e-7) and variable < other)


@_inner
def _load(
    m: _Memory, cost: Floats, lower: Floats, upper: Floats, rows: Ints, columns: Ints, weights: Floats,
    limit: Floats, equal: Bools,
) -> None:  # fmt: skip
    """Store the matrix by column and by row, with slacks and without zeros or repeats."""
    v, r, size = m.variables, m.rows, len(cost)
    for j in range(size):
        v[j].cost, v[j].low, v[j].high = cost[j], lower[j], upper[j]
    for k in range(len(weights)):
        v[columns[k]].count += 1
        v[size + rows[k]].high -= weights[k] * (lower[columns[k]] if weights[k] > 0 else upper[columns[k]])
    end = 0
    for j in range(len(v)):
        v[j].start = v[j].end = end
        end += v[j].count + (j >= size)
    for k in range(len(weights)):
        each = v[columns[k]]
        if each.end > each.start and m.by_column[each.end - 1].at == rows[k]:
            m.by_column[each.end - 1].weight += weights[k]
        elif weights[k] != 0:
            m.by_column[each.end].at, m.by_column[each.end].weight = rows[k], weights[k]
            each.end += 1
            r[rows[k]].count += 1
    end = 0
    for i in range(len(r)):
        slack = v[size + i]
        slack.high = 0.0 if equal[i] else max(slack.high + limit[i], 0.0) + 1.0
        m.by_column[slack.end].at, m.by_column[slack.end].weight = i, 1.0
        slack.end += 1
        r[i].limit, r[i].start, r[i].end = limit[i], end, end
        end += r[i].count + 1
    for j in range(len(v)):
        if v[j].side == 0 or v[j].high > v[j].low:  # The others can never enter.
            for k in range(v[j].start, v[j].end):
                row = r[m.by_column[k].at]
                m.by_row[row.end].at, m.by_row[row.end].weight = j, m.by_column[k].weight
                row.end += 1


@_inner
def _factor(m: _Memory) -> bool:
    """Factor the basis, and give each basic variable its row. False if it is singular or memory runs out.

    Columns with one entry left go first, then rows with one, and the few that remain are eliminated one by one.
    """
    v, r, etas, entries, queue = m.variables, m.rows, m.etas, m.entries, m.listed
    lower = used = queued = 0
    upper = len(etas)  # U is written from the end of `etas`, since it applies backwards.
    for i in range(len(r)):
        r[i].count, r[i].done, r[i].column = 0, 0, 0.0
    for j in range(len(v)):
        v[j].count = v[j].end - v[j].start if v[j].side == 0 else 0
        if v[j].count:
            for k in range(v[j].start, v[j].end):
                r[m.by_column[k].at].count += 1
            queue[queued] = j
            queued += v[j].count == 1
    for by_rows in range(2):
        for i in range(len(r) * by_rows):
            queue[queued] = i
            queued += r[i].count == 1 and not r[i].done
        while queued:
            queued -= 1
            i = j = queue[queued]
            if by_rows:
                j = -1
                for k in range(r[i].start, r[i].end):
                    if v[m.by_row[k].at].count:
                        j = int(m.by_row[k].at)
            else:
                i = -1
                for k in range(v[j].start, v[j].end):
                    if not r[m.by_column[k].at].done:
                        i = int(m.by_column[k].at)
            if i < 0 or j < 0:
                return False
            r[i].done, r[i].variable, v[j].count = 1, j, 0
            start, pivot = used, 0.0
            for k in range(v[j].start, v[j].end):
                at = m.by_column[k].at
                if at == i:
                    pivot = m.by_column[k].weight
                    continue
                entries[used] = m.by_column[k]
                used += 1
                if not r[at].done:
                    r[at].count -= 1
                    queue[queued] = at
                    queued += r[at].count == 1
            if abs(pivot) < _DUST:
                return False
            if used > start or pivot != 1:
                lower, upper = lower + by_rows, upper - 1 + by_rows
                eta = etas[lower - 1 if by_rows else upper]
                eta.row, eta.scale, eta.start, eta.end = i, 1 / pivot, start, used
            if not by_rows:
                for k in range(r[i].start, r[i].end):
                    at = m.by_row[k].at
                    if v[at].count:
                        v[at].count -= 1
                        queue[queued] = at
                        queued += v[at].count == 1
    first = lower
    for j in range(len(v)):
        if not v[j].count:
            continue
        if used + (_PIVOTS_PER_FACTORING + 2) * len(r) > len(entries):
            return False
        queued = 0
        for k in range(v[j].start, v[j].end):
            at = m.by_column[k].at
            r[at].column, r[at].listed, queue[queued] = m.by_column[k].weight, 1, at
            r[at].count -= 1
            queued += 1
        for e in range(first, lower):
            value = r[etas[e].row].column
            if value != 0:
                for k in range(etas[e].start, etas[e].end):
                    row = r[entries[k].at]
                    row.column -= value * entries[k].weight
                    queue[queued] = entries[k].at
                    queued += row.listed == 0
                    row.listed = 1
        largest, i = 0.0, -1
        for k in range(queued):
            if not r[queue[k]].done:
                largest = max(largest, abs(r[queue[k]].column))
        for k in range(queued):
            row = r[queue[k]]
            if not row.done and abs(row.column) >= 0.05 * largest and (i < 0 or row.count < r[i].count):
                i = queue[k]
        if largest < 1e-11:
            return False
        pivot, r[i].column, r[i].done, r[i].variable = r[i].column, 0.0, 1, j
        for done in range(2):
            start = used
            for k in range(queued):
                row = r[queue[k]]
                if row.done == done:
                    entries[used].at, entries[used].weight = queue[k], row.column if done else row.column / pivot
                    used += abs(row.column) > _DUST
                    row.column, row.listed = 0.0, 0
            if done or used > start:
                lower, upper = lower + 1 - done, upper - done
                eta = etas[upper if done else lower - 1]
                eta.row, eta.scale, eta.start, eta.end = i, 1 / pivot if done else 1.0, start, used
    for i in range(len(r)):
        if not r[i].done:
            return False
    for e in range(upper, len(etas)):
        etas[lower + e - upper] = etas[e]
    m.tally[0].etas, m.tally[0].entries, m.tally[0].updates = lower + len(etas) - upper, used, 0
    return True


@_inner
def _forward(r: Records, etas: Records, count: int, entries: Records) -> None:
    """Multiply the rows' `column`, `flips` and `tau` by the inverse of the basis."""
    for e in range(count):
        eta = etas[e]
        row = r[eta.row]
        if abs(row.column) + abs(row.flips) + abs(row.tau) > _DUST:
            column, flips, tau = row.column * eta.scale, row.flips * eta.scale, row.tau * eta.scale
            row.column, row.flips, row.tau = column, flips, tau
            for k in range(eta.start, eta.end):
                row, weight = r[entries[k].at], entries[k].weight
                row.column -= column * weight
                row.flips -= flips * weight
                row.tau -= tau * weight


@_inner
def _backward(rho: Floats, etas: Records, count: int, entries: Records) -> None:
    """Multiply `rho` by the transposed inverse of the basis."""
    for e in range(np.int64(count) - 1, -1, -1):
        eta = etas[e]
        total = rho[eta.row]
        for k in range(eta.start, eta.end):
            total -= entries[k].weight * rho[entries[k].at]
        rho[eta.row] = total * eta.scale


@_inner
def _refresh(m: _Memory) -> None:
    """Work out the duals anew, put each other variable at its cheaper bound, and solve for the basic ones."""
    v, r, rho, tally = m.variables, m.rows, m.rho, m.tally[0]
    for i in range(len(r)):
        rho[i], r[i].column, r[i].flips, r[i].tau = v[r[i].variable].cost, r[i].limit, 0.0, 0.0
    _backward(rho, m.etas, tally.etas, m.entries)
    objective = 0.0
    for j in range(len(v)):
        each = v[j]
        if each.side != 0 and (each.high != 0 or each.low != 0):
            reduced = each.cost
            for k in range(each.start, each.end):
                reduced -= m.by_column[k].weight * rho[m.by_column[k].at]
            if reduced * each.side < -10 * _DUAL_SLACK:
                each.side = -each.side
            each.reduced, each.x = reduced, each.low if each.side > 0 else each.high
            if each.x != 0:
                objective += each.cost * each.x
                for k in range(each.start, each.end):
                    r[m.by_column[k].at].column -= m.by_column[k].weight * each.x
        else:
            each.x = 0.0
    _forward(r, m.etas, tally.etas, m.entries)
    for i in range(len(r)):
        row, each = r[i], v[r[i].variable]
        row.x, row.low, row.high, row.edge = row.column, each.low, each.high, each.edge
        row.column = rho[i] = 0.0
        objective += each.cost * row.x
    tally.objective = objective


@_inner
def _pivot(m: _Memory, leaving: int) -> int:
    """Take the basic variable of an infeasible row to its bound. Cut off if nothing can bring it there."""
    v, r, rho, tally, candidates, listed = m.variables, m.rows, m.rho, m.tally[0], m.candidates, m.listed
    out = r[leaving]
    sign, goal = (1.0, out.high) if out.x > out.high else (-1.0, out.low)
    rho[leaving] = 1.0
    _backward(rho, m.etas, tally.etas, m.entries)
    touched, count, edge = 0, 0, 0.0
    for i in range(len(r)):
        value = rho[i]
        if value != 0:
            rho[i] = 0.0
            if abs(value) > _DUST:
                r[i].tau = value
                edge += value * value
                for k in range(r[i].start, r[i].end):
                    each = v[m.by_row[k].at]
                    each.alpha += value * m.by_row[k].weight
                    listed[touched] = m.by_row[k].at
                    touched += each.listed == 0
                    each.listed = 1
    for k in range(touched):
        each = v[listed[k]]
        size = sign * each.alpha * each.side
        if size > _LEAST_PIVOT and each.high > each.low:
            candidate = candidates[count]
            candidate.variable, candidate.size = listed[k], size
            candidate.ratio = max(each.reduced * each.side, 0.0) / size
            count += 1

    # Pass the candidates in order and flip each to its other bound, for as long as the row stays infeasible.
    slope, step, entering = abs(out.x - goal), 0.0, -1
    while count and entering < 0:
        best, reach = 0, candidates[0].ratio
        for k in range(1, count):
            if candidates[k].ratio < reach:
                best, reach = k, candidates[k].ratio
        reach += _DUAL_SLACK / max(candidates[best].size, 1.0)
        for k in range(count):
            one, other = candidates[k], candidates[best]
            if one.ratio <= reach and _beats(one.size, one.variable, other.size, other.variable):
                best = k
        each = v[candidates[best].variable]
        tally.objective += slope * (candidates[best].ratio - step)
        step = candidates[best].ratio
        slope -= candidates[best].size * (each.high - each.low)
        if slope <= _FEASIBLE:
            entering = int(candidates[best].variable)
        else:
            for k in range(each.start, each.end):
                r[m.by_column[k].at].flips += m.by_column[k].weight * each.side * (each.high - each.low)
            each.side = -each.side
            each.x = each.low if each.side > 0 else each.high
            count -= 1
            candidates[best] = candidates[count]
    alpha = v[entering].alpha
    for k in range(touched):
        each = v[listed[k]]
        each.reduced -= sign * step * each.alpha
        each.alpha, each.listed = 0.0, 0
    if entering < 0:
        return _CUT_OFF

    new, old = v[entering], v[out.variable]
    for k in range(new.start, new.end):
        r[m.by_column[k].at].column = m.by_column[k].weight
    _forward(r, m.etas, tally.etas, m.entries)
    pivot, used = out.column, np.int64(tally.entries)
    if not abs(pivot - alpha) <= 1e-5 * abs(alpha):
        return _GAVE_UP
    move, out.column, edge = (out.x - out.flips - goal) / pivot, 0.0, edge / pivot**2
    for i in range(len(r)):
        row = r[i]
        row.x -= row.flips + move * row.column
        if abs(row.column) > _DUST:
            row.edge = max(row.edge + row.column * (row.column * edge - 2 * row.tau / pivot), 1e-4)
            m.entries[used].at, m.entries[used].weight = i, row.column
            used += 1
        row.column = row.flips = row.tau = 0.0
    eta = m.etas[tally.etas]
    eta.row, eta.scale, eta.start, eta.end = leaving, 1 / pivot, tally.entries, used
    tally.etas, tally.entries, tally.updates = tally.etas + 1, used, tally.updates + 1
    old.side, old.x, old.reduced, new.side = -sign, goal, -sign * step, 0.0
    out.variable, out.x, out.low, out.high, out.edge = entering, new.x + move, new.low, new.high, edge
    return _SOLVED


@_inner
def _optimise(m: _Memory, cutoff: float, most_pivots: int) -> int:
    """Solve the relaxation within the present bounds, unless it is infeasible or would cost `cutoff` or more."""
    v, r, tally = m.variables, m.rows, m.tally[0]
    while True:
        if tally.updates >= _PIVOTS_PER_FACTORING and not _factor(m):
            return _GAVE_UP
        _refresh(m)
        if tally.objective >= cutoff:
            return _CUT_OFF
        status, pivots, leaving = _SOLVED, 0, 0
        while status == _SOLVED and tally.updates < _PIVOTS_PER_FACTORING and tally.objective < cutoff:
            leaving, worst = -1, 0.0
            for i in range(len(r)):
                excess = max(r[i].x - r[i].high, r[i].low - r[i].x)
                if excess > _FEASIBLE and _beats(
                    excess * excess / r[i].edge, r[i].variable, worst, r[leaving].variable
                ):
                    leaving, worst = i, excess * excess / r[i].edge
            if leaving < 0:
                break
            status = _pivot(m, leaving)
            pivots += 1
        for i in range(len(r)):
            v[r[i].variable].x, v[r[i].variable].edge = r[i].x, r[i].edge
        tally.pivots += pivots
        tally.fresh = pivots == 0
        if tally.pivots > most_pivots and pivots:
            return _GAVE_UP
        if status == _SOLVED and (leaving < 0 or tally.objective >= cutoff):
            return _SOLVED if leaving < 0 else _CUT_OFF
        if status != _SOLVED:  # That no pivot exists counts only if it rests on fresh numbers.
            if pivots == 1 and (status == _CUT_OFF or tally.updates == 0):
                tally.objective = np.inf
                return status
            if status == _GAVE_UP:
                tally.updates = _PIVOTS_PER_FACTORING


@_inner
def _round(m: _Memory, binaries: Ints) -> int:
    """Round each binary that the slacks allow to. Gives the one to branch on among the rest, or -1."""
    v, slacks = m.variables, len(m.variables) - len(m.rows)
    chosen, worst = -1, -1.0
    for j in binaries:
        each = v[j]
        if min(each.x, 1 - each.x) <= _FEASIBLE:
            continue
        down = up = 0.0 if each.cost == 0 else 1.0
        for k in range(each.start, each.end):
            slack, weight = v[slacks + m.by_column[k].at], m.by_column[k].weight
            less, more = slack.x + weight * each.x, slack.x - weight * (1 - each.x)
            down, up = max(down, max(-less, less - slack.high)), max(up, max(-more, more - slack.high))
        if min(down, up) <= _FEASIBLE:
            whole = 1.0 if down > _FEASIBLE else 0.0
            for k in range(each.start, each.end):
                v[slacks + m.by_column[k].at].x -= m.by_column[k].weight * (whole - each.x)
            each.x = whole
            continue
        score = (
            (each.down * each.x + 1e-7) * (each.up * (1 - each.x) + 1e-7) if each.down else 1e9 * (1 + min(down, up))
        )
        if score > worst * (1 + 1e-4):
            chosen, worst = j, score
    return chosen


@_inner
def _branch(m: _Memory, binaries: Ints, branches: Records, gap: float, most_pivots: int, x: Floats) -> float:
    """Branch depth first, and write any better point to `x`. Gives the bound that is proven, or NaN if it gave up."""
    v, tally = m.variables, m.tally[0]
    bound, depth = tally.best, 0
    while True:
        status = _optimise(m, tally.best - gap, most_pivots)
        tally.pivots += 1
        if status == _GAVE_UP:
            return np.nan
        if depth:
            branch = branches[depth - 1]
            each = v[branch.variable]
            rise = max(min(tally.objective, tally.best) - branch.bound, 1e-12) / abs(each.low - branch.x)
            rise = min(rise, 1e3)
            if each.down == 0:
                each.down = each.up = rise
            elif each.low == 0:
                each.down = (each.down + rise) / 2
            else:
                each.up = (each.up + rise) / 2
        j = _round(m, binaries) if status == _SOLVED else -1
        if j >= 0:
            branch, whole = branches[depth], 1.0 if v[j].x > 0.5 + 1e-7 else 0.0
            branch.variable, branch.x, branch.other = j, v[j].x, 1 - whole
            branch.bound, branch.open = tally.objective, 1
            v[j].low = v[j].high = whole
            depth += 1
            continue
        if status == _SOLVED and not tally.fresh:  # A point counts only once it has been worked out anew.
            continue
        bound = min(bound, tally.objective)
        if status == _SOLVED:
            tally.best = tally.objective
            for j in range(len(x)):
                x[j] = v[j].x
        while depth and not (branches[depth - 1].open and branches[depth - 1].bound < tally.best - gap):
            depth -= 1
            branch = branches[depth]
            v[branch.variable].low, v[branch.variable].high = 0.0, 1.0
            if branch.open:
                bound = min(bound, branch.bound)
        if not depth:
            return bound
        branch = branches[depth - 1]
        v[branch.variable].low = v[branch.variable].high = branch.other
        branch.open = 0


@compiled(nogil=True, **_OPTIONS)
def _search(
    m: _Memory, cost: Floats, lower: Floats, upper: Floats, rows: Ints, columns: Ints, weights: Floats,
    limit: Floats, equal: Bools, binaries: Ints, branches: Records, gaps: Floats, most_pivots: int,
    closing_pivots: int, x: Floats,
) -> float:  # fmt: skip
    """Prove one gap after another, and write the best point to `x`. Gives the bound, which is not finite on failure."""
    _load(m, cost, lower, upper, rows, columns, weights, limit, equal)
    tally, bound = m.tally[0], -np.inf
    tally.updates, tally.best = _PIVOTS_PER_FACTORING, np.inf
    for gap in gaps:
        if bound < tally.best - gap:
            proven = _branch(m, binaries, branches, gap, most_pivots, x)
            if np.isnan(proven):
                break
            if bound == -np.inf:
                most_pivots = tally.pivots + closing_pivots
            bound = max(bound, proven)
    for j in range(len(x)):  # Rounding leaves no dust at a bound.
        if x[j] <= lower[j] + _FEASIBLE:
            x[j] = lower[j]
        elif x[j] >= upper[j] - _FEASIBLE:
            x[j] = upper[j]
    return min(bound, tally.best)
