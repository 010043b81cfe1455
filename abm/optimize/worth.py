"""The worth of stored energy, and the powers that weigh it against one slot's bill. All of it is compiled.

A store's *cost to go* is what the rest of the horizon will cost, by the energy that the store holds. Its slope is
minus the worth of a kWh. It is found backwards in time for one store at a time, with the other devices on their plans,
and averaged over several cases of each slot's load and PV.

Such a function is kept convex and piecewise linear, as a *curve*: `curve[0, i]` is where piece `i` begins, and
`curve[1, i]` its slope. Only slopes matter to a choice, so the values are left out. Nothing here allocates.

Spreading ties uses the same slot costs. It is in this file because numba's cache does not notice changes in others.
"""

from typing import Any

import numpy as np
from numba import njit

from abm.core.arrays import Bools, Floats, Ints
from abm.core.compiling import compiled

# Columns of `rows` (site, store, slot, column). Power runs from LEAST to MOST, and changes the energy by DRIFT at KNEE,
# with the slope FIRST below that and SECOND above. GAP is the minimum power. TARGET and USE are those of a `Store`.
# PLANNED is the plan's power, START and LEVEL its energy before and after, and OTHERS the rest of the home's devices.
LEAST, KNEE, MOST, FIRST, SECOND, DRIFT, GAP, TARGET, USE, WARM, PLANNED, START, LEVEL, OTHERS = range(14)
# Columns of `stores` (site, store, column). COLD is the price of a kWh below WARM for a slot, and LAG what it takes for
# the store to fall behind its plan. Curtailment is a store that holds nothing, whose SPILLS is 1.
LOW, HIGH, KEPT, WEAR, SHORTFALL, END, BELOW, ABOVE, VALUE, USEFUL = range(10)
NO_EXPORT, NO_IMPORT, COLD, LAG, TOP_UP, SPILLS = range(10, 16)
# Columns of `meters` (site, slot, column). FIXED is the power of the devices that are not steered. Export beyond CUT is
# curtailed if that pays, by up to SPILL. Each hinge adds two columns: where it bends, and its price.
BASE, FIXED, PRICE, TIE, CUT, SPILL, HINGES = range(7)
# What a hinge does when load or PV go further than was forecast. It stays, moves just far enough to admit them, or
# moves by the whole surprise.
STAYS, ADMITS, FOLLOWS = range(3)

PIECES = 20
"""The most pieces of a cost to go."""
# Prices in EUR/kWh that settle ties in real time. Each is above the one before, and below any price that matters.
LEAVING_PLAN, USING_GRID, SPILLING, LAGGING = 5e-5, 2e-4, 3e-4, 4e-4
_TINY, _SLIVER_KWH = 1e-9, 1e-7

_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_inner = njit(forceinline=True, **_OPTIONS | {"no_cpython_wrapper": True})
_entry = compiled(nogil=True, **_OPTIONS)


def scratch(stores: int, hinges: int, cases: int) -> tuple[Floats, Floats]:
    """Working memory: curves, and a row each for the hinges' places, prices and sides and for the stores' choices."""
    pieces = (PIECES + 2 * hinges + 16) * (cases + 1)
    return np.empty((stores + 6, 2, pieces)), np.empty((9, max(hinges + 4, stores)))


# Curves


@_inner
def _add(curve: Floats, count: int, until: float, slope: float) -> int:
    """Lengthen a curve of `count` pieces up to `until`. Gives the new count."""
    if until <= curve[0, count] + 1e-12:
        return count
    if count and slope == curve[1, count - 1]:
        count -= 1
    curve[0, count + 1], curve[1, count] = until, slope
    return count + 1


@_inner
def _add_convex(curve: Floats, count: int, until: float, slope: float) -> int:
    """As `_add`, but a slope that falls is averaged with those before it, which gives the convex hull."""
    while count and slope < curve[1, count - 1] and until > curve[0, count]:
        before, own = curve[0, count] - curve[0, count - 1], until - curve[0, count]
        count -= 1
        slope = (curve[1, count] * before + slope * own) / (before + own)
    return _add(curve, count, until, slope)


@_inner
def _copy(source: Floats, count: int, out: Floats) -> None:
    for piece in range(count):
        out[0, piece], out[1, piece] = source[0, piece], source[1, piece]
    out[0, count] = source[0, count]


@_inner
def _same(a: Floats, a_count: int, b: Floats, b_count: int) -> bool:
    if a_count != b_count:
        return False
    for piece in range(a_count):
        if a[0, piece] != b[0, piece] or a[1, piece] != b[1, piece]:
            return False
    return bool(a[0, a_count] == b[0, a_count])


@_inner
def _convolve(a: Floats, a_count: int, b: Floats, b_count: int, low: float, high: float, out: Floats) -> int:
    """The least `a(u) + b(x - u)` from `low` to `high`: the pieces of both in the order of their slopes."""
    out[0, 0] = low
    i = j = count = 0
    while (i < a_count or j < b_count) and out[0, count] < high:
        if j == b_count or (i < a_count and a[1, i] <= b[1, j]):
            slope = a[1, i]
            i += 1
        else:
            slope = b[1, j]
            j += 1
        count = _add(out, count, min(a[0, i] + b[0, j], high), slope)
    return count


@_inner
def _blend(a: Floats, a_count: int, b: Floats, b_count: int, part: float, out: Floats) -> int:
    """`a`, moved by that `part` towards `b`."""
    out[0, 0] = a[0, 0]
    i = j = count = 0
    while i < a_count and j < b_count:
        until = min(a[0, i + 1], b[0, j + 1])
        count = _add(out, count, until, a[1, i] + part * (b[1, j] - a[1, i]))
        i, j = i + (a[0, i + 1] <= until), j + (b[0, j + 1] <= until)
    return count


@_inner
def _without_slivers(curve: Floats, count: int) -> int:
    """Join the pieces that only rounding tells apart. Or rounding would decide how many `_thin` has to drop."""
    kept = 1
    for piece in range(1, count):
        if curve[0, kept] - curve[0, kept - 1] < _SLIVER_KWH:
            curve[1, kept - 1] = curve[1, piece]
        elif curve[0, piece + 1] - curve[0, kept] >= _SLIVER_KWH and abs(curve[1, piece] - curve[1, kept - 1]) > 1e-11:
            curve[1, kept] = curve[1, piece]
            kept += 1
        curve[0, kept] = curve[0, piece + 1]
    return min(kept, count)


@_inner
def _thin(curve: Floats, count: int, most: int, eur: float) -> tuple[int, float]:
    """Drop the pieces that matter least, by letting their neighbours meet. So no slope changes, and ties stay ties.

    `eur` is the error allowed for a piece. It is raised until few enough are left, and given back for the next time.
    """
    while count > most:
        kept = 1
        for piece in range(1, count - 1):
            left, own, right = curve[1, kept - 1], curve[1, piece], curve[1, piece + 1]
            length = curve[0, piece + 1] - curve[0, kept]
            if not length * (own - left) * (right - own) > eur * abs(right - left):
                curve[0, kept] += length * min(max((right - own) / (right - left), 0.0), 1.0) if right > left else 0.0
            else:
                curve[1, kept], curve[0, kept + 1] = own, curve[0, piece + 1]
                kept += 1
        curve[1, kept], curve[0, kept + 1] = curve[1, count - 1], curve[0, count]
        count = kept + 1
        eur *= 4.0 if count > most else 0.5
    return count, max(eur, 1e-12)


# One slot


@_inner
def _gain(row: Floats, kw: float) -> float:
    return row[DRIFT] + (kw - row[KNEE]) * (row[FIRST] if kw < row[KNEE] else row[SECOND])


@_inner
def _power(row: Floats, kwh: float) -> float:
    return row[KNEE] + (kwh - row[DRIFT]) / (row[FIRST] if kwh < row[DRIFT] else row[SECOND])


@_inner
def _place(meter: Floats, kinds: Ints, base_kw: float, hinges: Floats) -> int:
    """Write the place, price and side of each hinge that counts, for that flow of load and PV. Gives their number."""
    count = 0
    for hinge in range(len(kinds)):
        side, at_kw, price = kinds[hinge, 0], meter[HINGES + 2 * hinge], meter[HINGES + 2 * hinge + 1]
        if price == 0 or abs(at_kw) == np.inf:
            continue
        surprise_kw = side * (base_kw - meter[BASE])
        if kinds[hinge, 1] == ADMITS:
            at_kw += side * max(surprise_kw - max(side * (at_kw - meter[BASE] - meter[FIXED]), 0.0), 0.0)
        elif kinds[hinge, 1] == FOLLOWS:
            at_kw = side * max(side * at_kw + surprise_kw, 0.0)
        hinges[0, count], hinges[1, count], hinges[2, count] = at_kw, price, side
        count += 1
    return count


@_inner
def _price(price: float, hinges: Floats, count: int, kw: float) -> tuple[float, float]:
    """The price of a further kWh at the flow `kw`, and the flow up to which it holds."""
    until = np.inf
    for hinge in range(count):
        ahead = hinges[0, hinge] > kw + _TINY
        if ahead:
            until = min(until, hinges[0, hinge])
        if ahead != (hinges[2, hinge] > 0):
            price += hinges[1, hinge] * hinges[2, hinge]
    return price, until


@_inner
def _slot_cost(
    row: Floats, store: Floats, meter: Floats, kinds: Ints, base_kw: float, step_h: float, hinges: Floats, out: Floats
) -> int:
    """A slot's cost by the energy that the store gains."""
    count, rest_kw = _place(meter, kinds, base_kw, hinges), base_kw + row[OTHERS]
    kw = max(row[LEAST], min(-rest_kw, 0.0)) if store[NO_EXPORT] else row[LEAST]
    most_kw = min(row[MOST], max(-rest_kw, 0.0)) if store[NO_IMPORT] else row[MOST]
    cut_kw = meter[CUT]
    if meter[SPILL] > 0 and _price(meter[PRICE], hinges, count, 0.0)[0] < 0:  # Import is paid, so all PV goes.
        rest_kw, cut_kw = rest_kw + meter[SPILL], -np.inf
    out[0, 0], pieces = _gain(row, kw), 0
    while kw < most_kw - _TINY:
        price, until = _price(meter[PRICE], hinges, count, rest_kw + kw)
        if rest_kw + kw < cut_kw - _TINY:
            price, until = max(price, 0.0), min(until, cut_kw)
        price += meter[TIE] if kw >= 0 else -meter[TIE] - store[WEAR]
        below = kw < row[KNEE]
        kw = min(until - rest_kw, most_kw, row[KNEE] if below else np.inf)
        pieces = _add_convex(out, pieces, _gain(row, kw), price * step_h / (row[FIRST] if below else row[SECOND]))
    return pieces


@_inner
def _at_the_end(store: Floats, out: Floats) -> int:
    out[0, 0], count = store[LOW], 0
    for until in (min(store[END], store[USEFUL]), max(store[END], store[USEFUL]), np.inf):
        middle = (out[0, count] + min(until, store[HIGH])) / 2
        slope = (-store[BELOW] if middle < store[END] else store[ABOVE]) - store[VALUE] * (middle < store[USEFUL])
        count = _add(out, count, min(until, store[HIGH]), slope)
    return count


@_inner
def _before_leaving(row: Floats, store: Floats, later: Floats, count: int, out: Floats) -> int:
    """Restate the next slot's cost to go by the energy held before a shortfall is made up and the use is taken."""
    out[0, 0], pieces = store[LOW], 0
    if row[TARGET] >= store[LOW]:
        if row[LEAST] >= 0:  # Heat can run out whatever the pump does.
            out[0, 0] = min(store[LOW], store[KEPT] * store[LOW] + _gain(row, row[LEAST]))
        pieces = _add(out, pieces, row[TARGET], -store[SHORTFALL])
    for piece in range(count):
        until = min(later[0, piece + 1] + row[USE], store[HIGH])
        slope = max(later[1, piece], -store[SHORTFALL]) if row[TARGET] >= store[LOW] else later[1, piece]
        if store[COLD] and out[0, pieces] < row[WARM]:
            pieces = _add(out, pieces, min(until, row[WARM]), slope - store[COLD])
        pieces = _add(out, pieces, until, slope)
    return pieces


@_inner
def _look_back(
    rows: Floats, store: Floats, meters: Floats, kinds: Ints, cases: Floats, step_h: float, curves: Floats,
    counts: Ints, work: Floats, hinges: Floats,
) -> None:  # fmt: skip
    """One store's cost to go after each slot, by its energy at that slot's end."""
    later, other, cost, previous, found, drawn = work[0], work[1], work[2], work[3], work[4], work[5]
    count, eur, kept = _at_the_end(store, later), 1e-7, store[KEPT]
    for slot in range(len(rows) - 1, -1, -1):
        row, after = rows[slot], curves[slot]
        counts[slot] = _before_leaving(row, store, later, count, after)
        if slot == 0:
            break
        pieces, blended, total = 0, 0, cases.shape[1] if row[MOST] > row[LEAST] else 1
        for case in range(total + 1):
            # A run of cases with one cost is blended in at once, when it ends.
            before, cost, previous = pieces, previous, cost
            if case < total:
                pieces = _slot_cost(row, store, meters[slot], kinds, cases[slot, case], step_h, hinges, cost)
            if case == 0 or (case < total and _same(cost, pieces, previous, before)):
                continue
            for piece in range(before + 1):
                drawn[0, piece] = -previous[0, before - piece]
                drawn[1, piece] = -previous[1, max(before - piece - 1, 0)]
            low, high = kept * store[LOW], kept * store[HIGH]
            if blended == 0:
                count = _convolve(drawn, before, after, counts[slot], low, high, later)
            else:
                found_count = _convolve(drawn, before, after, counts[slot], low, high, found)
                count = _blend(later, count, found, found_count, (case - blended) / case, other)
                later, other = other, later
            blended = case
        for piece in range(count + 1 if kept != 1 else 0):
            later[0, piece], later[1, piece] = later[0, piece] / kept, later[1, piece] * kept
        count, eur = _thin(later, _without_slivers(later, count), PIECES - 2, eur)


@_inner
def _offer(
    row: Floats, store: Floats, after: Floats, count: int, energy: float, wish_kw: float, tie: float, step_h: float,
    out: Floats,
) -> int:  # fmt: skip
    """A store's cost to go by its power now. With a `wish_kw`, leaving that has a small price, and else use has."""
    kw, most_kw, held = row[LEAST], row[MOST], store[KEPT] * energy
    if not store[SPILLS] and most_kw > kw:
        kw = max(kw, min(_power(row, store[LOW] - held), 0.0))
        most_kw = min(most_kw, _power(row, store[HIGH] - held))
    out[0, 0], pieces, piece = kw, 0, 0
    while kw < most_kw - _TINY:
        slope, until = 0.0, row[KNEE] if kw < row[KNEE] else np.inf
        if count:
            while piece + 1 < count and _power(row, after[0, piece + 1] - held) <= kw + _TINY:
                piece += 1
            slope = after[1, piece] * (row[FIRST] if kw < row[KNEE] else row[SECOND]) / step_h
            until = min(until, _power(row, after[0, piece + 1] - held)) if piece + 1 < count else until
        if store[SPILLS]:
            slope = SPILLING
        elif np.isnan(wish_kw):
            slope += tie if kw >= 0 else -tie
        elif kw < wish_kw:
            slope, until = slope - store[LAG], min(until, wish_kw)
        else:
            slope += LEAVING_PLAN
        slope -= store[WEAR] * (kw < 0)
        kw = min(until, most_kw)
        pieces = _add(out, pieces, kw, slope)
    return pieces


@_inner
def _choose(
    offers: Floats, rows: Floats, stores: Floats, energy: Floats, only: int, rest_kw: float, price: float, work: Floats,
    hinges: int, kw: Floats,
) -> None:  # fmt: skip
    """The powers with the least bill plus cost to go, of all stores or of `only` one. `work[3]` has the offers' sizes.

    A store whose offer is not convex, or that has a rule, has up to three ways: at or below its knee, above it, and
    just on it. For each combination of ways, the cheapest kW is added until all is taken, and the best point is kept.
    """
    counts, ways, at, until, piece = work[3], work[4], work[5], work[6], work[7]
    first, stop = (0, len(stores)) if only < 0 else (only, only + 1)
    combinations = 1
    for s in range(first, stop):
        upper = bool(stores[s, NO_IMPORT] or rows[s, GAP] > 0)
        bends = upper or bool(stores[s, NO_EXPORT])
        for i in range(1, int(counts[s])):
            bends = bends or offers[s, 1, i] < offers[s, 1, i - 1] - 1e-9
        ways[s] = 1 if not (bends and counts[s]) else 3 if upper and stores[s, NO_EXPORT] else 2
        combinations *= int(ways[s])
    best = np.inf
    for combination in range(combinations):
        cost, flow_kw, low_kw, high_kw, rest, possible = 0.0, rest_kw, -np.inf, np.inf, combination, True
        for s in range(first, stop):
            offer, count = offers[s], int(counts[s])
            way, rest = rest % int(ways[s]), rest // int(ways[s])
            at[s], until[s], piece[s] = offer[0, 0], offer[0, count], 0
            knee_kw = min(max(rows[s, KNEE], at[s]), until[s])
            if ways[s] > 1 and way == 0:
                until[s], low_kw = knee_kw, 0.0 if stores[s, NO_EXPORT] else low_kw
            elif way == 1:
                gap_kw = rows[s, GAP]
                if stores[s, TOP_UP] > energy[s] + 1e-6:
                    gap_kw = min(gap_kw, (stores[s, TOP_UP] - energy[s]) / rows[s, SECOND])
                possible = possible and gap_kw <= until[s] + _TINY
                at[s], high_kw = min(max(knee_kw, gap_kw), until[s]), 0.0 if stores[s, NO_IMPORT] else high_kw
            elif way == 2:
                at[s] = until[s] = knee_kw
            for i in range(count):
                cost += offer[1, i] * max(min(offer[0, i + 1], at[s]) - offer[0, i], 0.0)
                piece[s] += offer[0, i + 1] <= at[s]
            flow_kw += at[s]
        cost += price * flow_kw
        for hinge in range(hinges):
            cost += work[1, hinge] * max(work[2, hinge] * (flow_kw - work[0, hinge]), 0.0)
        while possible and flow_kw <= high_kw + _TINY:
            if flow_kw >= low_kw - _TINY and cost < best - 1e-12:
                best = cost
                for s in range(first, stop):
                    kw[s] = at[s]
            cheapest, slope = -1, np.inf
            for s in range(first, stop):
                if at[s] < until[s] and offers[s, 1, int(piece[s])] < slope:
                    cheapest, slope = s, offers[s, 1, int(piece[s])]
            if cheapest < 0:
                break
            own_price, next_kw = _price(price, work, hinges, flow_kw)
            if flow_kw < -_TINY and (low_kw == 0 or high_kw == 0):
                next_kw = min(next_kw, 0.0)
            end_kw = min(offers[cheapest, 0, int(piece[cheapest]) + 1], until[cheapest])
            step_kw = min(end_kw - at[cheapest], next_kw - flow_kw)
            cost, flow_kw = cost + (slope + own_price) * step_kw, flow_kw + step_kw
            if step_kw < end_kw - at[cheapest]:
                at[cheapest] += step_kw
            else:
                at[cheapest], piece[cheapest] = end_kw, piece[cheapest] + 1


@_inner
def _step(rows: Floats, store: Floats, slot: int) -> None:
    """Note the level that the planned power leads to, and what the next slot starts with."""
    row = rows[slot]
    row[LEVEL] = min(store[KEPT] * row[START] + _gain(row, row[PLANNED]), store[HIGH])
    if slot + 1 < len(rows):
        rows[slot + 1, START] = (row[TARGET] if row[TARGET] > row[LEVEL] else row[LEVEL]) - row[USE]


@_inner
def _note_others(rows: Floats, stores: Floats, meters: Floats, own: int) -> None:
    for slot in range(len(meters)):
        rows[own, slot, OTHERS] = meters[slot, FIXED]
        for other in range(len(stores)):
            if other != own and not stores[other, SPILLS]:
                rows[own, slot, OTHERS] += rows[other, slot, PLANNED]


# What is called from outside


@_entry
def trace(rows: Floats, stores: Floats, meters: Floats, sites: Bools) -> None:
    """Work out the levels and the others' flows from the planned powers and the first slot's START."""
    for site in range(len(rows)):
        for s in range(rows.shape[1] if sites[site] else 0):
            _note_others(rows[site], stores[site], meters[site], s)
            for slot in range(rows.shape[2]):
                _step(rows[site, s], stores[site, s], slot)


@_entry
def find(
    rows: Floats, stores: Floats, meters: Floats, kinds: Ints, cases: Floats, step_h: float, hedge: bool,
    curves: Floats, counts: Ints, own_curves: Floats, own_counts: Ints, work: Floats, numbers: Floats,
) -> None:  # fmt: skip
    """Fill in the costs to go of the first slots, (site, store, slot, ...). `own_*` is room for one whole horizon.

    With `hedge`, each store's plan then becomes what its cost to go would have it do if the forecast came true.
    """
    for site in range(len(rows)):
        for s in range(rows.shape[1]):
            own, store = rows[site, s], stores[site, s]
            if store[SPILLS] or store[HIGH] <= store[LOW]:
                if not (hedge and store[SPILLS]):
                    continue
                for slot in range(len(own)):
                    own_counts[slot] = 0
            if hedge:
                _note_others(rows[site], stores[site], meters[site], s)
            if not store[SPILLS]:
                _look_back(own, store, meters[site], kinds, cases[site], step_h, own_curves, own_counts, work, numbers)
            for slot in range(counts.shape[2]):
                counts[site, s, slot] = own_counts[slot]
                _copy(own_curves[slot], own_counts[slot], curves[site, s, slot])
            for slot in range(len(own) if hedge else 0):
                row, meter, after = own[slot], meters[site, slot], own_curves[slot]
                hinges, rest_kw = _place(meter, kinds, meter[BASE], numbers), meter[BASE] + row[OTHERS]
                if meter[SPILL] > 0 and not store[SPILLS]:
                    hinges, rest_kw = _with_spilling(meter, numbers, hinges, rest_kw)
                numbers[3, s] = _offer(
                    row, store, after, own_counts[slot], row[START], np.nan, meter[TIE], step_h, work[s]
                )
                now = rows[site, :, slot]
                _choose(
                    work, now, stores[site], now[:, START], s, rest_kw, meter[PRICE], numbers, hinges, now[:, PLANNED]
                )
                _step(own, store, slot)


@_inner
def _with_spilling(meter: Floats, hinges: Floats, count: int, rest_kw: float) -> tuple[int, float]:
    """The hinges and the flow that a store sees, if PV is curtailed after it wherever that pays."""
    if _price(meter[PRICE], hinges, count, 0.0)[0] < 0:
        return count, rest_kw + meter[SPILL]
    price = _price(meter[PRICE], hinges, count, -1e-6)[0]
    at_kw = 0.0
    for hinge in range(count):
        if hinges[2, hinge] < 0 and hinges[1, hinge] > 1:  # A limit on export costs no more than the export is worth.
            hinges[1, hinge] = max(price, 0.0)
    hinges[0, count], hinges[1, count], hinges[2, count] = at_kw, min(price, 0.0), -1
    return count + 1, rest_kw


@_entry
def off_plan(rows: Floats, meters: Floats, slot: int, given: Floats, tolerance: float, sites: Bools) -> int:
    """Mark the sites whose flow or stores differ from the plan's, and count them. See `decide` for `given`."""
    count, stores = 0, rows.shape[1]
    for site in range(len(rows)):
        off = abs(given[0, site] + given[1, site] - meters[site, slot, BASE] - meters[site, slot, FIXED])
        for s in range(stores):
            off += abs(given[2 + s, site] - rows[site, s, slot, START])
        sites[site] = off > tolerance
        count += sites[site]
    return count


@_entry
def decide(
    rows: Floats, meters: Floats, slot: int, stores: Floats, kinds: Ints, curves: Floats, counts: Ints, at: int,
    step_h: float, given: Floats, sites: Bools, work: Floats, numbers: Floats,
) -> int:  # fmt: skip
    """Turn wishes into the best powers, in that `slot` of `rows` and `meters`, and `at` that slot of the curves.

    `given` has a column for each site. Its rows are load less PV, the power that is not steered, each store's energy,
    and each store's wish. The wishes are replaced. The result has a bit for each store whose wish has changed.

    At equal cost, a home neither imports nor exports more than it had planned, and else keeps to its wishes.
    """
    changed, size = 0, rows.shape[1]
    for site in range(len(rows)):
        if not sites[site]:
            continue
        meter, now, energy, kw = meters[site, slot], rows[site, :, slot], given[2 : 2 + size, site], numbers[8]
        hinges, planned_kw = _place(meter, kinds, given[0, site], numbers), meter[BASE] + meter[FIXED]
        for s in range(size):
            planned_kw += now[s, PLANNED]
            after, count, kw[s] = curves[site, s, at], counts[site, s, at], given[2 + size + s, site]
            if count and stores[site, s, LAG] == LEAVING_PLAN:  # A battery, too, wishes for its planned level.
                kw[s] = _power(now[s], now[s, LEVEL] - energy[s])
            numbers[3, s] = _offer(now[s], stores[site, s], after, count, energy[s], kw[s], 0.0, step_h, work[s])
        for side in (1, -1):
            numbers[0, hinges], numbers[1, hinges], numbers[2, hinges] = (
                side * max(side * planned_kw, 0.0),
                USING_GRID,
                side,
            )
            hinges += 1
        rest_kw = given[0, site] + given[1, site]
        _choose(work, now, stores[site], energy, -1, rest_kw, meter[PRICE], numbers, hinges, kw)
        for s in range(size):
            if abs(kw[s] - given[2 + size + s, site]) > _TINY:
                given[2 + size + s, site], changed = kw[s], changed | 1 << s
    return changed


@_inner
def _free_room(
    row: Floats, store: Floats, meter: Floats, kinds: Ints, step_h: float, work: Floats, hinges: Floats
) -> tuple[float, float, float, float]:
    """The price of a kWh more in the store and for how many it holds, and the same for a kWh less."""
    count, kwh = _slot_cost(row, store, meter, kinds, meter[BASE], step_h, hinges, work), _gain(row, row[PLANNED])
    more_price, more_kwh, less_price, less_kwh = np.inf, 0.0, -np.inf, 0.0
    for piece in range(count):
        if work[0, piece] <= kwh + _TINY < work[0, piece + 1]:
            more_price, more_kwh = work[1, piece], work[0, piece + 1] - kwh
        if work[0, piece] < kwh - _TINY <= work[0, piece + 1]:
            less_price, less_kwh = work[1, piece], kwh - work[0, piece]
    return more_price, more_kwh, less_price, less_kwh


@_entry
def spread(
    rows: Floats,
    stores: Floats,
    meters: Floats,
    kinds: Ints,
    step_h: float,
    room: Floats,
    work: Floats,
    numbers: Floats,
) -> None:
    """Flatten each meter's flow at no cost, by moving energy between two slots of one price until they are level.

    `room` is (slot, 4) of working memory. Stores that lose energy over time have no such ties.
    """
    for site in range(len(rows)):
        for _ in range(200):
            moved_kwh = 0.0
            for s in range(rows.shape[1]):
                own, store, meter = rows[site, s], stores[site, s], meters[site]
                if store[SPILLS] or store[KEPT] != 1:
                    continue
                _note_others(rows[site], stores[site], meter, s)
                for slot in range(len(own)):
                    _note_room(own, store, meter, kinds, step_h, slot, room, work[0], numbers)
                for early in range(len(own)):
                    up_kwh = down_kwh = np.inf
                    for late in range(early + 1, len(own)):
                        between = own[late - 1]
                        floor_kwh = between[TARGET] if between[TARGET] > store[LOW] else store[LOW]
                        up_kwh = min(up_kwh, store[HIGH] - between[LEVEL] if between[LEVEL] > floor_kwh - 1e-6 else 0.0)
                        down_kwh = min(down_kwh, between[LEVEL] - floor_kwh)
                        if max(up_kwh, down_kwh) <= _TINY:
                            break
                        kwh = _level(own, meter, room, early, late, up_kwh) - _level(
                            own, meter, room, late, early, down_kwh
                        )
                        if kwh:
                            moved_kwh, up_kwh, down_kwh = moved_kwh + abs(kwh), up_kwh - kwh, down_kwh + kwh
                            for slot in range(early, late + 1):
                                _step(own, store, slot)
                            for slot in (early, late):
                                _note_room(own, store, meter, kinds, step_h, slot, room, work[0], numbers)
            if moved_kwh < 1e-5:
                break


@_inner
def _note_room(
    rows: Floats, store: Floats, meters: Floats, kinds: Ints, step_h: float, slot: int, room: Floats, work: Floats,
    hinges: Floats,
) -> None:  # fmt: skip
    found = _free_room(rows[slot], store, meters[slot], kinds, step_h, work, hinges)
    for column in range(4):
        room[slot, column] = found[column]


@_inner
def _level(rows: Floats, meters: Floats, room: Floats, taker: int, giver: int, most_kwh: float) -> float:
    """Move up to `most_kwh` from the slot `giver` to the slot `taker`, if that is free and levels them."""
    if most_kwh <= _TINY or not abs(room[taker, 0] - room[giver, 2]) <= 1e-9:
        return 0.0
    more, less = rows[taker], rows[giver]
    gap_kw = meters[giver, BASE] + less[OTHERS] + less[PLANNED] - meters[taker, BASE] - more[OTHERS] - more[PLANNED]
    into = more[FIRST] if more[PLANNED] < more[KNEE] - _TINY else more[SECOND]
    out_of = less[FIRST] if less[PLANNED] <= less[KNEE] + _TINY else less[SECOND]
    kwh = min(gap_kw / (1 / into + 1 / out_of), most_kwh, room[taker, 1], room[giver, 3])
    more_kw, less_kw = more[PLANNED] + kwh / into, less[PLANNED] - kwh / out_of
    if kwh <= 1e-7 or _TINY < more_kw < more[GAP] or _TINY < less_kw < less[GAP]:
        return 0.0
    more[PLANNED], less[PLANNED] = more_kw, less_kw
    return kwh
