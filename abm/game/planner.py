"""A small linear programme, for the central optimum of a round."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp

from abm.core.arrays import Floats
from abm.core.errors import SolverError


class LinearPlan:
    """Minimises a cost over blocks of variables, which are all at least zero."""

    def __init__(self) -> None:
        self._costs: list[float] = []
        self._most: list[float] = []
        self._rows: list[tuple[Sequence[tuple[slice, Any]], Any, Any]] = []

    def add(self, costs: ArrayLike, most: ArrayLike = np.inf) -> slice:
        """A variable for each of `costs`. Gives their places."""
        first, (costs, most) = len(self._costs), np.broadcast_arrays(costs, most)
        self._costs += costs.tolist()
        self._most += most.tolist()
        return slice(first, len(self._costs))

    def require(self, terms: Sequence[tuple[slice, Any]], low: ArrayLike, high: ArrayLike) -> None:
        """Keep the sum of these blocks, each times its matrix, between `low` and `high`."""
        self._rows.append((terms, low, high))

    def solve(self) -> tuple[Floats, float]:
        """The best values, and their cost."""
        constraints = []
        for terms, low, high in self._rows:
            rows = np.zeros((len(terms[0][1]), len(self._costs)))
            for block, matrix in terms:
                rows[:, block] = matrix
            constraints.append(LinearConstraint(rows, low, high))
        found = milp(self._costs, constraints=constraints, bounds=Bounds(0, self._most))
        if not found.success:
            raise SolverError(f"The central optimum was not found: {found.message} Start another round.")
        return found.x, float(found.fun)
