"""Rounding never chooses among equally cheap plans."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import abm
from abm.optimize.problem import Hinge, Job, Problem, Store
from abm.optimize.solver import Solver

NEXT = 1 + 4e-16
WEEK = {"period.end": "2025-04-12"}
RUNS = [
    ("demo", WEEK | {"dso.mechanism": "none"}),
    ("demo", WEEK | {"dso.mechanism": "dynamic_price", "dso.transformer_kw": 35}),
    ("demo", WEEK | {"aggregator.coordination": "central"}),
    ("all-electric", {"period.end": "2025-02-06"}),
]
PROGRAM = """
import json, sys, abm
runs = [abm.run(abm.load_scenario(*each), notify=lambda note: None) for each in json.loads(sys.argv[1])]
print(json.dumps([dict(run.totals) for run in runs], default=float))
"""


def totals(scenario, changes):
    return dict(abm.run(abm.load_scenario(scenario, changes), notify=lambda note: None).totals)


@pytest.fixture(scope="module")
def expected():
    return [pytest.approx(totals(*each), rel=1e-5, abs=1e-5, nan_ok=True) for each in RUNS]


def test_the_last_digit_of_the_load_changes_no_total(expected):
    nudged = {f"households.{group}.load.scale": NEXT for group in range(2)}
    assert [totals(scenario, changes | nudged) for scenario, changes in RUNS] == expected


def test_an_older_processor_gives_the_same_totals(expected):
    features = np.__config__.CONFIG["SIMD Extensions"].get("found", [])
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(features)}
    command = [sys.executable, "-c", PROGRAM, json.dumps(RUNS)]
    done = subprocess.run(command, env=os.environ | older, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == expected


def test_every_path_settles_a_swap_of_two_devices_alike():
    """The sun can feed the dishwasher now and the battery later, or the other way round."""
    sun_kw = np.random.default_rng(0).uniform(1.3, 2, (4, 30))
    battery = Store(0.0, 0.0, 20.0, 3.0, 0.0, 0.95, end_value=0.2)
    dishwasher = Job(np.full((1, 1), 1.2), np.array([0]), np.array([3]))
    problem = Problem(1.0, -sun_kw, 0.05, [Hinge(0.0, 0.25)], [battery, dishwasher])
    for name in ("auto", "gurobi", "highs"):
        # The dishwasher comes last in the list, so it has the first slot.
        assert Solver(name).solve(problem).kw[1].tolist() == [[1.2] * 30] + [[0] * 30] * 3


@pytest.mark.parametrize("others", [[], [Store(0.0, 0.0, 0.0, 0.0, 0.0)]], ids=["kernel", "simplex"])
def test_equally_cheap_turns_at_a_negative_price_are_chosen_alike(others):
    """A store that wastes energy can charge and discharge in several orders that cost exactly the same."""
    rng = np.random.default_rng(1)
    battery = Store(rng.uniform(1, 4, 40), 0.0, 5.0, 4.0, 4.0, 0.9, 0.9)
    problem = Problem(0.25, rng.normal(0, 1, (6, 40)), -0.2, [], [battery, *others])
    nudged = replace(problem, base_kw=problem.base_kw * NEXT, price=-0.2 * NEXT)
    np.testing.assert_allclose(Solver().solve(nudged).kw, Solver().solve(problem).kw, atol=1e-7)
