"""Dividing scarce network capacity among meters: equally, in proportion, or for the most throughput."""

import threading

import highspy
import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import SolverError
from abm.optimize.backends import run_highs
from abm.scenario.dso import Sharing

_NOTHING_KW = 1e-9
_BLOCKS, _BLOCK_DISCOUNT = 4, 1e-3
"""Under `throughput`, a meter's power is cut into blocks, each worth a little less. So equal meters get equal power."""

_kept = threading.local()


def share(rule: Sharing, effect: Floats, excess_kw: Floats, least_kw: Floats, most_kw: Floats) -> Floats:
    """(slots, meters): flows between `least_kw` and `most_kw` that keep every limit, or come as near as they can.

    `excess_kw` is (slots, limits): by how much `most_kw` breaks each. `effect` is (limits, meters), and not negative.
    """
    kw, over = most_kw.copy(), excess_kw > _NOTHING_KW
    slots, limits = np.flatnonzero(over.any(axis=1)), np.flatnonzero(over.any(axis=0))
    effect, least_kw, span_kw = effect[limits], least_kw[slots], (most_kw - least_kw)[slots]
    room_kw = (_used(span_kw, effect) - excess_kw[slots][:, limits]).clip(min=0)
    span_kw = span_kw * (_used(1.0 * (room_kw == 0) * over[slots][:, limits], effect.T) == 0)
    if (_used(span_kw, effect) <= room_kw + _NOTHING_KW).all():
        kw[slots] = least_kw + span_kw
    elif rule == "throughput":
        kw[slots] = least_kw + [_most(effect, *each) for each in zip(room_kw, span_kw, strict=True)]
    elif rule == "equal":
        kw[slots] = least_kw + _fill(effect, room_kw, least_kw, least_kw + span_kw, np.ones_like(span_kw))
    else:
        kw[slots] = least_kw + _fill(effect, room_kw, np.zeros_like(span_kw), 1.0 * (span_kw > 0), span_kw)
    return kw


def _used(kw: Floats, effect: Floats) -> Floats:
    """(slots, limits): how much of each limit these flows use.

    It is not written as a matrix product, whose rounding would depend on the number of threads.
    """
    return np.einsum("tm,rm->tr", kw, effect)


def _fill(*arrays: Floats) -> Floats:
    from abm.mechanisms.filling import fill

    return fill(*map(np.ascontiguousarray, arrays))


def _most(effect: Floats, room_kw: Floats, span_kw: Floats) -> Floats:
    """The flows in one slot with the largest sum that keep every limit. This is a linear programme."""
    kw, limits = span_kw.copy(), _used(span_kw[None], effect)[0] > room_kw + _NOTHING_KW
    if not limits.any():
        return kw
    meters = np.flatnonzero((span_kw > 0) & effect[limits].any(axis=0))
    effect, room_kw = effect[limits][:, meters], room_kw[limits]
    matrix, worth = np.tile(effect, _BLOCKS), np.repeat(1 - _BLOCK_DISCOUNT * np.arange(_BLOCKS), len(meters))
    block_kw = np.tile(span_kw[meters] / _BLOCKS, _BLOCKS)
    # Mostly one limit decides. Its best blocks then come first, and the solver is not needed.
    worst = (_used(span_kw[None, meters], effect)[0] - room_kw).argmax()
    order = np.argsort(matrix[worst] / worth, kind="stable")
    per_kw, taken_kw = matrix[worst, order], np.empty(len(order))
    needed_kw = per_kw * block_kw[order]
    left_kw = room_kw[worst] - needed_kw.cumsum() + needed_kw
    taken_kw[order] = np.where(per_kw > 0, left_kw / np.maximum(per_kw, 1e-12), np.inf).clip(0, block_kw[order])
    if (_used(taken_kw[None], matrix)[0] > room_kw + _NOTHING_KW).any():
        taken_kw = _solved(matrix, room_kw, worth, block_kw)
    kw[meters] = taken_kw.reshape(_BLOCKS, -1).sum(axis=0).clip(0, span_kw[meters])
    return kw


def _solved(matrix: Floats, room_kw: Floats, worth: Floats, block_kw: Floats) -> Floats:
    if not hasattr(_kept, "lp"):  # Making a solver takes longer than solving.
        _kept.lp = highspy.Highs()
        _kept.lp.setOptionValue("output_flag", False)
        _kept.lp.setOptionValue("presolve", "off")
    lp = _kept.lp
    lp.clearModel()
    count, none = matrix.shape[1], np.zeros(0, np.int32)
    lp.addCols(count, -worth, np.zeros(count), block_kw, 0, none, none, np.zeros(0))
    rows, columns = np.nonzero(matrix)
    entries = len(rows), rows.searchsorted(np.arange(len(matrix))), columns, matrix[rows, columns]
    lp.addRows(len(matrix), np.full(len(matrix), -np.inf), room_kw, *entries)
    run_highs(lp)
    if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise SolverError("The DSO could not divide the network's room. Choose another `dso.envelopes.sharing`.")
    return np.array(lp.getSolution().col_value)
