"""The exact storage kernel: dynamic programming over piecewise-linear costs, which need not be convex.

All compiled code is in this file, because numba's cache does not notice changes in other files.

A function is the rows `start` to `end` of one array of pieces, `p`. Each row holds the `x` at which a piece begins,
and its `y` and `slope` there. Row `end` closes the last piece. Slopes are copied and never derived from differences,
so that a price of 1e-5 survives beside one of 1e4. Routines write from row `out` and return their `end`.
"""

from typing import Any

import numpy as np
from numba import njit

from abm.core.arrays import Bools, Floats, Ints
from abm.core.compiling import compiled

Pieces = Any
PIECE = np.dtype([("x", "f8"), ("y", "f8"), ("slope", "f8")])

# Rows of `series` (row, slot, site). Each hinge adds two: where it bends, and its price.
BASE, PRICE, CHARGE, DISCHARGE, LEAST, TARGET, USE, SPILL, TIE, SPILL_TIE, HINGES = range(11)
# Rows of `store` (row, site).
ENERGY, LOW, HIGH, INTO, OUT_OF, WEAR, SHORTFALL, END, BELOW, ABOVE, VALUE, USEFUL, NO_EXPORT, NO_IMPORT = range(14)
# Columns of `jobs` (site, job, column).
FIRST, LAST, LENGTH = range(3)
# Rows of `plan` (row, slot, site), followed by one for each job.
STORED, SPILLED, RUNS = range(3)

MAX_PIECES = 1000
_ROOM = 4 * MAX_PIECES + 16  # The most that one routine can write.
_AREAS: Any = np.arange(7, dtype=np.int64) * _ROOM
_METER, _WASTE, _NET, _SLOT, _CANDIDATE, _LOWEST, _KEPT = _AREAS
# Typed, because numba would compile a routine again for each literal that it is called with.
_NONE: Any = np.int64(-1)
_ZERO: Any = np.int64(0)
_OUTSIDE = 1e30

# Nothing here allocates, and counting references to arrays would take most of the time.
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_inner = njit(forceinline=True, **_OPTIONS | {"no_cpython_wrapper": True})


@_inner
def _at(p: Pieces, row: int, x: float) -> float:
    return p[row].y + p[row].slope * (x - p[row].x)


@_inner
def _push(p: Pieces, out: int, end: int, x: float, y: float, slope: float, eps: float) -> int:
    """Begin a piece at `x`. It swallows a sliver before it, or lengthens a piece on the same line."""
    if end > out and x - p[end - 1].x <= eps:
        end -= 1
        y -= slope * (x - p[end].x)
        x = p[end].x
    if end > out and slope == p[end - 1].slope and abs(_at(p, end - 1, x) - y) <= 1e-11 + 1e-14 * abs(y):
        return end
    p[end].x, p[end].y, p[end].slope = x, y, slope
    return end + 1


@_inner
def _close(p: Pieces, out: int, end: int, x: float, eps: float) -> int:
    if end > out + 1 and x - p[end - 1].x <= eps:
        end -= 1
    p[end].x, p[end].y = x, _at(p, end - 1, x)
    return end


@_inner
def _copy(p: Pieces, start: int, end: int, out: int) -> int:
    for row in range(end - start + 1):
        p[out + row] = p[start + row]
    return out + end - start


@_inner
def _merge(p: Pieces, a: int, a_end: int, b: int, b_end: int, low: float, high: float, out: int, eps: float) -> int:
    """Convolve two convex functions by merging their slopes. The result is padded or cut to `low` and `high`."""
    end = out
    x = p[a].x + p[b].x
    if x > low + eps:
        end = _push(p, out, end, low, _OUTSIDE, 0.0, eps)
    while True:
        y = p[a].y + p[b].y
        if b == b_end or (a < a_end and p[a].slope <= p[b].slope):
            slope = p[a].slope
            a += 1
        else:
            slope = p[b].slope
            b += 1
        until, last = p[a].x + p[b].x, a == a_end and b == b_end
        if until > low or last:
            begin = low if end == out else x
            end = _push(p, out, end, begin, y + slope * (begin - x), slope, eps)
            if last or until >= high:
                break
        x = until
    if until < high - eps:
        end = _push(p, out, end, until, _OUTSIDE, 0.0, eps)
    return _close(p, out, end, high, eps)


@_inner
def _lowest(p: Pieces, a: int, a_end: int, b: int, b_end: int, out: int, eps: float) -> int:
    """The lower envelope of two functions with one domain."""
    end, x, shown = out, p[a].x, _NONE
    while a < a_end and b < b_end:
        a_until, b_until = p[a + 1].x, p[b + 1].x
        until = min(a_until, b_until)
        y = _at(p, a, x)
        lead = y - _at(p, b, x)
        later = lead + (p[a].slope - p[b].slope) * (until - x)
        noise = 1e-12 + 2e-15 * min(abs(y), abs(y - lead))
        first = second = b if lead + later > 2 * noise else a
        if min(lead, later) < -noise and max(lead, later) > noise:
            first, second = (a, b) if lead < 0 else (b, a)
        if first != shown:
            end = _push(p, out, end, x, _at(p, first, x), p[first].slope, eps)
        if second != first:
            x += (until - x) * lead / (lead - later)
            end = _push(p, out, end, x, _at(p, second, x), p[second].slope, eps)
        x, shown = until, second
        a += not a_until > until + eps
        b += not b_until > until + eps
    return _close(p, out, end, p[a_end].x, eps)


@_inner
def _convex_until(p: Pieces, row: int, end: int) -> int:
    row += 1
    while row < end and p[row].slope >= p[row - 1].slope:
        row += 1
    return row


@_inner
def _convolve(
    p: Pieces, a: int, a_end: int, b: int, b_end: int, low: float, high: float, out: int, end: int, eps: float
) -> int:
    """Lower the function at `out`, which is empty if `end == out`, to the least `a(u) + b(x - u)`. -1 on overflow."""
    while a < a_end:
        a_until, run = _convex_until(p, a, a_end), b
        while run < b_end:
            until = _convex_until(p, run, b_end)
            if p[a].x + p[run].x <= high + eps and p[a_until].x + p[until].x >= low - eps:
                merged = _merge(p, a, a_until, run, until, low, high, out if end == out else _CANDIDATE, eps)
                if end == out:
                    end = merged
                elif merged - _CANDIDATE > MAX_PIECES:
                    return -1
                else:
                    end = _copy(p, _LOWEST, _lowest(p, out, end, _CANDIDATE, merged, _LOWEST, eps), out)
                if end - out > MAX_PIECES:
                    return -1
            run = until
        a = a_until
    return end if end > out else -1


@_inner
def _is_less(cost: float, other: float) -> bool:
    """By more than rounding could make it. So of two choices that cost the same, the first is always taken."""
    return cost + 1e-10 + 1e-13 * abs(cost) < other


@_inner
def _split(p: Pieces, a: int, a_end: int, b: int, b_end: int, x: float) -> tuple[float, float]:
    """The least `a(u) + b(x - u)`, and its lowest `u`."""
    u, top = max(p[a].x, x - p[b_end].x), min(p[a_end].x, x - p[b].x)
    row, best, best_u, falls = b_end - 1, np.inf, u, False
    while True:
        while a + 1 < a_end and p[a + 1].x <= u:
            a += 1
        while row > b and x - p[row].x <= u:
            row -= 1
        cost = _at(p, a, u) + _at(p, row, x - u)
        if _is_less(cost, best) or (falls and not _is_less(best, cost)):
            best, best_u = cost, u
        # Over a short way, only the slopes can tell that the cost falls further.
        falls = u - best_u < 1e-9 and p[a].slope < p[row].slope - 1e-11
        following = min(p[a + 1].x, x - p[row].x)
        if not (u < top and u < following):
            return best, best_u
        u = following


@_inner
def _move(jobs: Ints, site: int, slot: int, state: int, choice: int, running: Ints) -> tuple[int, int]:
    """The state after a slot, and the number of choices. `running` gets each job's place in its profile, or -1.

    A state numbers how many slots each job has run. Each job that may either wait or start takes a bit of `choice`.
    """
    after, stride, choices = 0, 1, 1
    for job in range(jobs.shape[1]):
        most, least, length = slot - jobs[site, job, FIRST], slot - jobs[site, job, LAST], jobs[site, job, LENGTH]
        done = min(max(least, 0), length)
        count = min(max(most, 0), length) - done + 1
        if count > 1:
            done += state % count
            state //= count
        runs = done < length and most >= 0
        if runs and done == 0 and least < 0:
            runs = choice & choices == 0
            choices *= 2
        running[job] = done if runs else -1
        fewest = min(max(least + 1, 0), length)
        after += stride * (done + runs - fewest)
        stride *= min(max(most + 1, 0), length) - fewest + 1
    return after, choices


@_inner
def _with_jobs(
    series: Floats, profiles: Floats, weights: Floats, running: Ints, site: int, slot: int
) -> tuple[float, float]:
    """The base flow with the jobs that are running, and what their tie prices come to in an hour."""
    kw, weighted_kw = series[BASE, slot, site], 0.0
    for job in range(len(running)):
        kw += profiles[job, running[job], site]
        weighted_kw += profiles[job, running[job], site] * weights[RUNS + job]
    return kw, weighted_kw * series[TIE, slot, site]


@_inner
def _slot_cost(
    p: Pieces, series: Floats, sides: Floats, store: Floats, site: int, slot: int, base_kw: float,
    weights: Floats, step_h: float, eps: float,
) -> tuple[int, int]:  # fmt: skip
    """Write the slot's cost by kWh drawn from the store to `_SLOT`, and by kW taken off the meter to `_METER`."""
    low, high, spill_kw = -series[CHARGE, slot, site], series[DISCHARGE, slot, site], series[SPILL, slot, site]
    if store[NO_EXPORT, site]:
        high = min(high, max(base_kw, 0.0))
    if store[NO_IMPORT, site]:
        low = max(low, min(base_kw, 0.0))
    x, meter = low - spill_kw, _METER
    while True:
        slope = -series[PRICE, slot, site]
        y, until = slope * (x - base_kw), high
        for hinge in range(len(sides)):
            bend, price = base_kw - series[HINGES + 2 * hinge, slot, site], series[HINGES + 2 * hinge + 1, slot, site]
            if bend > x:
                until = min(until, bend)
            if (bend > x) == (sides[hinge] > 0):
                y += price * abs(bend - x)
                slope -= price * sides[hinge]
        meter = _push(p, _METER, meter, x, y * step_h, slope * step_h, eps)
        if not until < high:
            break
        x = until
    meter = _close(p, _METER, meter, high, eps)
    net, net_end = _METER, meter
    if spill_kw > 0:
        p[_WASTE].x, p[_WASTE].y, p[_WASTE].slope = 0.0, 0.0, series[SPILL_TIE, slot, site] * weights[SPILLED] * step_h
        waste = _close(p, _WASTE, _WASTE + 1, spill_kw, eps)
        net, net_end = _NET, _convolve(p, _WASTE, waste, _METER, meter, low, high, _NET, _NET, eps)
        if net_end < 0:
            return -1, -1
    kwh_in, kwh_out = step_h * store[INTO, site], step_h / store[OUT_OF, site]
    tie, end = series[TIE, slot, site] * weights[STORED] * step_h, _SLOT
    wear = tie + store[WEAR, site] * step_h
    for row in range(net, net_end):
        x = p[row].x
        if x < 0:
            end = _push(p, _SLOT, end, x * kwh_in, p[row].y - tie * x, (p[row].slope - tie) / kwh_in, eps)
        if x >= 0 or p[row + 1].x > 0:
            x = max(x, 0.0)
            end = _push(p, _SLOT, end, x * kwh_out, _at(p, row, x) + wear * x, (p[row].slope + wear) / kwh_out, eps)
    return _close(p, _SLOT, end, high * kwh_out, eps), meter


@_inner
def _before_leaving(
    p: Pieces, out: int, end: int, low: float, high: float, target: float, use: float, price: float, eps: float
) -> int:
    """Restate the cost to go at `out` by the energy held before a shortfall is made up and the use is taken."""
    source_end, end = _copy(p, out, end, _LOWEST), out
    if target > low:
        end = _push(p, out, end, low, p[_LOWEST].y + price * (target - low), -price, eps)
    if not target >= high or end == out:
        for row in range(_LOWEST, source_end):
            end = _push(p, out, end, p[row].x + use, p[row].y, p[row].slope, eps)
    return _close(p, out, end, high, eps)


@_inner
def _survey(
    series: Floats, store: Floats, jobs: Ints, site: int, step_h: float, reach: Floats, firsts: Ints, most: int
) -> bool:
    """Whether the site fits in `most` steps. Numbers the states, and bounds the energy at each slot's start and end."""
    low = high = store[ENERGY, site]
    floor, ceiling = min(store[LOW, site], low), max(store[HIGH, site], high)
    slots, kwh_in, kwh_out = series.shape[1], step_h * store[INTO, site], step_h / store[OUT_OF, site]
    firsts[0], firsts[1], work = 0, 1, 0
    for slot in range(slots):
        reach[slot, 0], reach[slot, 1] = low, high
        if series[LEAST, slot, site] > 0 or low < floor - 1e-11 or high > ceiling + 1e-11:
            return False
        for row in (CHARGE, DISCHARGE, SPILL):
            series[row, slot, site] = max(series[row, slot, site], 0.0)
        low = min(low, max(floor, low - series[DISCHARGE, slot, site] * kwh_out))
        high = max(high, min(ceiling, high + series[CHARGE, slot, site] * kwh_in))
        reach[slot, 2], reach[slot, 3] = low, high
        target, use = series[TARGET, slot, site], series[USE, slot, site]
        low, high = (target if target > low else low) - use, (target if target > high else high) - use
        total, states, moves = low + high, 1, 1
        for row in range(len(series)):
            unreachable = row >= HINGES and (row - HINGES) % 2 == 0 and abs(series[row, slot, site]) == np.inf
            total += 0.0 if row == TARGET or unreachable else series[row, slot, site]
        for job in range(jobs.shape[1]):
            first, last, length = jobs[site, job, FIRST], jobs[site, job, LAST], jobs[site, job, LENGTH]
            count = min(max(slot + 1 - first, 0), length) - min(max(slot + 1 - last, 0), length) + 1
            states = min(most, states * count)
            moves = min(most, moves * (count + (length > 0 and first <= slot - length < last)))
        firsts[slot + 2] = firsts[slot + 1] + states
        work += moves
        if work >= most or not abs(total) < _OUTSIDE:
            return False
    reach[slots, 0], reach[slots, 1] = low, high
    return True


@_inner
def _end_cost(p: Pieces, store: Floats, site: int, low: float, high: float, out: int, eps: float) -> int:
    goal, below, above, value = store[END, site], store[BELOW, site], store[ABOVE, site], store[VALUE, site]
    useful, end, x = store[USEFUL, site], out, low
    while True:
        off = below * (goal - x) if x < goal else above * (x - goal)
        slope = (-below if x < goal else above) - (value if x < useful else 0.0)
        end = _push(p, out, end, x, off - value * min(x, useful), slope, eps)
        x = min(goal if goal > x else np.inf, useful if useful > x else np.inf)
        if not x < high:
            return _close(p, out, end, high, eps)


@compiled(nogil=True, **_OPTIONS)
def solve_sites(
    series: Floats, sides: Floats, store: Floats, jobs: Ints, profiles: Floats, weights: Floats, step_h: float,
    plan: Floats, cost: Floats, solved: Bools, first_site: int, end_site: int,
    p: Pieces, reach: Floats, firsts: Ints, spans: Ints, running: Ints,
) -> None:  # fmt: skip
    """Fill in `plan`, `cost` and `solved` for the sites of a range that `solved` marks.

    `weights` are the factors on the tie prices, for each row of `plan`. The last five arguments are working memory.
    `spans[firsts[slot] + state]` locates the cost to go from `slot`, by the energy at the end of the slot before.
    """
    slots = series.shape[1]
    for site in range(first_site, end_site):
        if not solved[site]:
            continue
        kwh_in, kwh_out = step_h * store[INTO, site], step_h / store[OUT_OF, site]
        fits = kwh_in > 0 and kwh_out > 0 and _survey(series, store, jobs, site, step_h, reach, firsts, len(spans))
        eps, out = 1e-12, _KEPT
        for slot in range(slots if fits else 0):
            eps = max(eps, 1e-13 * max(reach[slot, 3], series[CHARGE, slot, site], series[DISCHARGE, slot, site]))

        for slot in range(slots, 0, -1):
            if not fits:
                break
            low, high = reach[slot, 0], reach[slot, 1]
            target, use = series[TARGET, slot - 1, site], series[USE, slot - 1, site]
            written, drawn = (np.nan, np.nan), _NONE
            for state in range(firsts[slot + 1] - firsts[slot]):
                end, choice, choices = out, _ZERO, 1
                if slot == slots:
                    end, choices = _end_cost(p, store, site, low, high, out, eps), 0
                while choice < choices and end >= 0:
                    after, choices = _move(jobs, site, slot, state, choice, running)
                    kw, tie = _with_jobs(series, profiles, weights, running, site, slot)
                    if (kw, tie) != written:
                        drawn, _ = _slot_cost(p, series, sides, store, site, slot, kw, weights, step_h, eps)
                        for row in range(_SLOT, drawn + 1):
                            p[row].y += tie * step_h
                        written = kw, tie
                    b, b_end = spans[firsts[slot + 1] + after, 0], spans[firsts[slot + 1] + after, 1]
                    end = -1 if drawn < 0 else _convolve(p, _SLOT, drawn, b, b_end, low, high, out, end, eps)
                    choice += 1
                if end >= 0 and (target > reach[slot - 1, 2] or use != 0):
                    least, most, price = reach[slot - 1, 2], reach[slot - 1, 3], store[SHORTFALL, site]
                    end = _before_leaving(p, out, end, least, most, target, use, price, eps)
                if end < 0 or end - out > MAX_PIECES or end + _ROOM >= len(p):
                    fits = False
                    break
                spans[firsts[slot] + state, 0], spans[firsts[slot] + state, 1] = out, end
                out = end + 1

        energy, state = store[ENERGY, site], _ZERO
        for slot in range(slots if fits else 0):
            best, best_kwh, best_state, choice, choices = np.inf, 0.0, state, _ZERO, 1
            while choice < choices:
                after, choices = _move(jobs, site, slot, state, choice, running)
                choice += 1
                kw, tie = _with_jobs(series, profiles, weights, running, site, slot)
                drawn, meter = _slot_cost(p, series, sides, store, site, slot, kw, weights, step_h, eps)
                if drawn < 0:
                    best = np.inf
                    break
                b, b_end = spans[firsts[slot + 1] + after, 0], spans[firsts[slot + 1] + after, 1]
                total, kwh = _split(p, _SLOT, drawn, b, b_end, energy)
                total += tie * step_h
                if _is_less(total, best):
                    best, best_kwh, best_state = total, kwh, after
                    kw = 0.0 if abs(kwh) <= eps else -kwh / (kwh_in if kwh < 0 else kwh_out)
                    plan[STORED, slot, site] = min(max(kw, -series[DISCHARGE, slot, site]), series[CHARGE, slot, site])
                    if series[SPILL, slot, site] > 0:
                        spill_kw = _split(p, _WASTE, _WASTE + 1, _METER, meter, -kw)[1]
                        plan[SPILLED, slot, site] = min(spill_kw, series[SPILL, slot, site]) if spill_kw > eps else 0.0
                    for job in range(len(running)):
                        plan[RUNS + job, slot, site] = profiles[job, running[job], site]
            if not abs(best) < 1e-6 * _OUTSIDE:
                fits = False
                break
            if slot == 0:
                cost[site] = best
            energy, state = min(max(energy - best_kwh, reach[slot, 2]), reach[slot, 3]), best_state
            energy = series[TARGET, slot, site] if series[TARGET, slot, site] > energy else energy
            energy -= series[USE, slot, site]
        solved[site] = fits
