"""The kernel against the MILP, and against an evaluator that shares no code with either."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pytest

from abm.optimize import batch
from abm.optimize.problem import Hinge, Job, Problem, Spill, Store
from abm.optimize.solver import Solver


@pytest.mark.parametrize(("name", "seeds"), [("gurobi", range(500)), ("highs", range(500, 800))])
def test_kernel_reaches_the_milp_optimum(name, seeds, random_problem, evaluate):
    kernel, milp = Solver(), Solver(name)
    for seed in seeds:
        problem = random_problem(seed)
        fast, exact = kernel.try_kernel(problem), milp.solve(problem)
        for cost in (evaluate(problem, fast), evaluate(problem, exact), exact.cost):
            np.testing.assert_allclose(fast.cost, cost, rtol=1e-9, atol=1e-7, err_msg=f"seed {seed}")
    assert kernel.counts == {"kernel": 4 * len(seeds)}
    assert min(milp.counts[f"{name}_lp"], milp.counts[f"{name}_milp"]) > len(seeds)


def test_long_schedules_cost_what_the_kernel_says(random_problem, evaluate):
    for seed in range(150):
        problem = random_problem(seed, slots=100)
        solution = Solver().try_kernel(problem)
        np.testing.assert_allclose(solution.cost, evaluate(problem, solution), rtol=1e-9, atol=1e-7)


def test_a_year_with_negative_prices(evaluate):
    rng = np.random.default_rng(1)
    price = 0.1 + 0.05 * np.sin(np.arange(8760) * np.pi / 12)[:, None] + rng.normal(0, 0.04, (8760, 1))
    store = Store(50.0, 0.0, 100.0, 25.0, 25.0, 0.9, 0.9)
    problem = Problem(1.0, rng.normal(10, 20, (8760, 1)), price, [Hinge(40.0, 1000.0)], [store])
    solution = Solver().try_kernel(problem)
    assert (price < 0).mean() > 0.02
    assert solution.cost == pytest.approx(evaluate(problem, solution), rel=1e-10)


def test_only_the_sites_that_fit_are_solved(evaluate):
    store = Store(0.0, 0.0, 5.0, 3.0, 0.0, min_charge_kw=np.array([0.0, 1.0]), end_value=1.0)
    problem = Problem(1.0, np.zeros((3, 2)), 0.1, [], [store])
    solver = Solver()
    solution = solver.try_kernel(problem)
    assert solution.solved.tolist() == [True, False]
    assert not solution.kw[0][:, 1].any() and solution.cost[1] == 0
    solution = solver.solve(problem)
    assert solution.cost == pytest.approx(evaluate(problem, solution))


def test_two_stores_and_too_many_jobs_are_left_to_the_milp(random_problem):
    assert not Solver().try_kernel(random_problem(0, stores=2)).solved.any()
    jobs = [Job(np.ones((2, 1)), np.array([0]), np.array([20]))] * 70
    assert not Solver().try_kernel(Problem(1.0, np.zeros((24, 1)), 0.1, [], jobs)).solved.any()


def test_a_site_that_overflows_is_left_to_the_milp():
    # In a store that takes thousands of slots to fill, each price adds a piece.
    price = np.random.default_rng(0).uniform(0.1, 0.3, (4000, 1))
    store = Store(np.array([4000.0, 1.0]), 0.0, np.array([8000.0, 2.0]), 1.0, 1.0, 0.9, 0.9)
    store.end_kwh, store.end_below_price = store.energy_kwh, 10.0
    solution = Solver().try_kernel(Problem(1.0, np.zeros((4000, 2)), price, [], [store]))
    assert solution.solved.tolist() == [False, True]
    assert not solution.kw[0][:, 0].any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_site_with_a_missing_number_is_not_solved(bad):
    base = np.array([[1.0, 1.0], [bad, 1.0]])
    problem = Problem(1.0, base, 0.1, [Hinge(0.0, 0.1)], [Store(1.0, 0.0, 2.0, 1.0, 1.0), Spill(1.0)])
    assert Solver().try_kernel(problem).solved.tolist() == [False, True]
    problem = replace(problem, base_kw=np.ones((2, 2)), parts=[Store(np.array([bad, 1.0]), 0.0, 2.0, 1.0, 1.0)])
    assert Solver().try_kernel(problem).solved.tolist() == [False, True]


def test_threads_and_forks_change_no_bit(random_problem):
    problem = random_problem(3, sites=batch.SLOTS_PER_THREAD // 8 + 1, slots=24)
    one, three = (Solver(threads=threads).try_kernel(problem) for threads in (1, 3))
    assert one.solved.all() and np.array_equal(one.cost, three.cost) and np.array_equal(one.kw, three.kw)
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert np.array_equal(pool.apply_async(Solver(threads=3).try_kernel, [problem]).get(60).cost, one.cost)
