"""The master problem of Dantzig-Wolfe decomposition: the cheapest mix of each meter's proposals within the limits."""

from typing import NamedTuple

import highspy
import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import SolverError
from abm.mechanisms.limits import Limits
from abm.mechanisms.questions import Proposal
from abm.optimize.backends import run_highs

_SCALE = 1e3
"""Costs are multiplied by this, so that the tiny ones that decide ties lie above the solver's tolerances."""
_NOTHING = 1e-9
_LOT_EUR_H = 1e-7
"""Each plan costs up to this much more, by a fixed lot. Otherwise rounding would choose among equally cheap mixes."""


class Mix(NamedTuple):
    """The cheapest weighted average of each meter's proposals."""

    kw: Floats
    cost_eur: float
    """The cost of the plans, plus that of any overload at the price cap."""
    row_prices: Floats
    """(slots, rows): the shadow price of each limit, in EUR/kWh."""
    weights: Floats
    """(proposals, meters): the weight of each proposal. Each meter's weights add up to one."""


class Mixer:
    """The linear programme. It grows with each proposal, and each solve starts from the last solution.

    A column is one meter's change from the plan `origin`, which keeps the matrix sparse. A limit becomes a row only
    once a mix exceeds it, and each kWh beyond it costs `cap_eur_kwh`. Only the meters that are `free` can change.
    They enter by their `ranks`, so that the programme is the same in whatever order they are listed.
    """

    def __init__(
        self, limits: Limits, origin: Proposal, free: Bools, cap_eur_kwh: float, step_h: float, ranks: Ints
    ) -> None:
        self.proposals, self._ranks = [origin], ranks
        self._limits, self._free, self._cap, self._step_h = limits, free, cap_eur_kwh, step_h
        self._room_kw = limits.room_kw(origin.kw)
        self._slots = self._rows = self._meter = self._proposal = self._column = np.zeros(0, np.int64)
        self._change_kw, self._lots = np.zeros((0, len(origin.kw))), np.zeros(0)
        self._lp = lp = highspy.Highs()
        lp.setOptionValue("output_flag", False)
        lp.setOptionValue("presolve", "off")
        lp.setOptionValue("simplex_strategy", 4)  # The primal method, since new columns leave the last mix feasible.
        lp.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._mixes = mixes = int(ranks[free].max(initial=0)) + 1
        lp.addRows(mixes, np.full(mixes, -np.inf), np.ones(mixes), *_sparse(np.zeros((mixes, 0))))

    def add(self, proposal: Proposal, meters: Bools) -> None:
        """Let the mix use the plans of these `meters`."""
        origin = self.proposals[0]
        change_kw, extra_eur = (proposal.kw - origin.kw).T, proposal.cost_eur - origin.cost_eur
        new = np.flatnonzero(meters & self._free & (abs(change_kw) > _NOTHING).any(axis=1))
        new = new[self._ranks[new].argsort()]
        ranks = self._ranks[new]
        matrix = np.hstack([np.eye(self._mixes)[ranks], self._effects(change_kw[new], new, self._slots, self._rows)])
        lots = _LOT_EUR_H * np.random.default_rng(len(self.proposals)).random(len(meters))[ranks]
        self._column = np.append(self._column, self._add_columns(extra_eur[new] / self._step_h + lots, matrix))
        self._lots = np.append(self._lots, lots)
        self._change_kw, self._meter = np.vstack([self._change_kw, change_kw[new]]), np.append(self._meter, new)
        self._proposal = np.append(self._proposal, np.full(len(new), len(self.proposals)))
        self.proposals.append(proposal)

    def solve(self) -> Mix:
        origin, lp, meters = self.proposals[0], self._lp, len(self._free)
        while True:
            weights, prices = np.zeros((len(self.proposals), meters)), np.zeros(self._room_kw.shape)
            kw, cost_eur = origin.kw.copy(), float(origin.cost_eur.sum())
            if lp.getNumCol():
                self._run()
                solution = lp.getSolution()
                weights[self._proposal, self._meter] = used = np.array(solution.col_value)[self._column].clip(0, 1)
                duals = np.array(solution.row_dual[self._mixes :]) / -_SCALE
                prices[self._slots, self._rows] = np.where(
                    duals > self._cap - _NOTHING, self._cap, duals * (duals > _NOTHING)
                )
                np.add.at(kw.T, self._meter[used > 0], (used[:, None] * self._change_kw)[used > 0])
                cost_eur += (lp.getObjectiveValue() / _SCALE - (used * self._lots).sum()) * self._step_h
            weights[0] = 1 - weights.sum(axis=0)
            passed = self._limits.room_kw(kw) < -_NOTHING
            passed[self._slots, self._rows] = False
            if not passed.any():
                return Mix(kw, cost_eur, prices, weights)
            self._add_rows(*np.nonzero(passed))

    def _run(self) -> None:
        for _ in range(2):
            run_highs(self._lp)
            if self._lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return
            self._lp.clearSolver()
        raise SolverError("The DSO could not mix the plans. Check the costs of any strategy or asset of your own.")

    def _effects(self, change_kw: Floats, meters: Ints, slots: Ints, rows: Ints) -> Floats:
        """(columns, limits): how much of each limit each change of plan uses."""
        return change_kw[:, slots] * self._limits.effect[slots, rows][:, meters].T

    def _add_rows(self, slots: Ints, rows: Ints) -> None:
        lp, count = self._lp, len(slots)
        matrix = np.zeros((count, lp.getNumCol()))
        matrix[:, self._column] = self._effects(self._change_kw, self._meter, slots, rows).T
        lp.addRows(count, np.full(count, -np.inf), self._room_kw[slots, rows], *_sparse(matrix))
        self._add_columns(np.full(count, self._cap), -np.eye(count, lp.getNumRow(), lp.getNumRow() - count))
        self._slots, self._rows = np.append(self._slots, slots), np.append(self._rows, rows)

    def _add_columns(self, cost: Floats, matrix: Floats) -> Ints:
        first, count = self._lp.getNumCol(), len(cost)
        if count:
            self._lp.addCols(count, cost * _SCALE, np.zeros(count), np.full(count, np.inf), *_sparse(matrix))
        return first + np.arange(count)


def _sparse(matrix: Floats) -> tuple[int, Ints, Ints, Floats]:
    """A matrix by rows, as HiGHS takes it."""
    rows, columns = np.nonzero(abs(matrix) > _NOTHING)
    return len(rows), rows.searchsorted(np.arange(len(matrix))), columns, matrix[rows, columns]
