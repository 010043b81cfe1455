"""The solvers on the programmes of whole runs."""

import numpy as np
import pytest

import abm
from abm.optimize.backends import Highs, StoppingRule
from abm.optimize.simplex import Simplex


@pytest.mark.parametrize(
    ("scenario", "changes", "every"),
    [
        ("all-electric", {"period.end": "2025-02-06"}, 3),
        ("all-electric", {"period.start": "2025-05-10", "period.end": "2025-05-12", "tariff.sell.add": -0.06}, 3),
        ("demo", {"period.end": "2025-04-09", "forecast": "naive", "aggregator.coordination": "central"}, 1),
        ("demo", {"period.end": "2025-04-10", "forecast": "naive", "market.product": "4h"}, 1),
    ],
)
def test_highs_confirms_a_sample_of_the_simplex_methods_solves(scenario, changes, every, monkeypatch):
    solves, solve = [], Simplex.solve

    def noting(simplex, program, gap, tolerance):
        result = solve(simplex, program, gap, tolerance)
        solves.append((program, tolerance, result.x, result.cost, result.bound))
        return result

    monkeypatch.setattr(Simplex, "solve", noting)
    monkeypatch.setattr("abm.optimize.solver.cores", lambda: 1)  # So that the sample is always the same.
    abm.run(abm.load_scenario(scenario, changes), notify=lambda note: None)
    sample = [each for each in solves if each[2] is not None][::every]
    assert len(sample) >= 2
    for program, tolerance, x, cost, bound in sample:
        best = Highs().solve(program, StoppingRule(60.0, 0.0, 1e-9)).cost
        assert bound - 1e-7 <= best <= cost + 1e-7 and cost - bound <= tolerance + 1e-7
        excess = np.bincount(program.rows, program.weights * x[program.columns], len(program.limit)) - program.limit
        assert np.where(program.equal, abs(excess), excess).max() < 1e-7
        assert (program.lower <= x).all() and (x <= program.upper).all() and not (x[program.integer] % 1).any()
