import numpy as np
import pytest

from abm.optimize.problem import Hinge, Problem, Store
from abm.optimize.solver import Solver


@pytest.mark.parametrize("side", [1, -1])
def test_a_limit_that_holds_in_some_slots_only_stays_in_the_kernel(side):
    """Only the first slot is limited, to 2 kW either way. The store would move 3 kWh in it."""
    store = Store(3.0, 0.0, 6.0, 3.0, 3.0, end_kwh=3.0 + 3 * side, end_below_price=10.0, end_above_price=10.0)
    limit = Hinge(side * np.array([[2.0], [np.inf]]), 40.0, side)
    solver = Solver()
    solution = solver.solve(Problem(1.0, np.zeros((2, 1)), side * np.array([[0.1], [0.2]]), [limit], [store]))
    assert solution.kw[0][:, 0] == pytest.approx([2 * side, side])
    assert solver.counts == {"kernel": 1}
