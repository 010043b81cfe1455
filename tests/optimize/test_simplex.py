"""Homes with several stores, against the textbook's MILP and an evaluator that shares no code with either."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from abm.optimize import simplex
from abm.optimize.problem import Heating, HeatStore, Hinge, Problem, Store
from abm.optimize.solver import Solver
from tests.optimize.textbook import least_costs


def street(seed, sites, lowest_price):
    """A day and a half of quarter hours, for homes with PV, a battery, a car and a heat pump."""
    rng, hour = np.random.default_rng(seed), np.arange(144)[:, None] / 4 % 24
    sun, ones, slots = np.sin((hour - 6) * np.pi / 12).clip(0), np.ones(sites), np.ones((144, sites))
    price = (0.1 + (lowest_price - 0.1) * sun**2 + rng.normal(0, 0.01, hour.shape))[::4].repeat(4, axis=0)
    battery = Store(rng.uniform(1, 10, sites), 1.0, 10.0, 5.0, 5.0, 0.95, 0.95, end_value=0.14)
    car = Store(rng.uniform(30, 50, sites), 12.0, 60.0, 11.0 * ((hour < 7.5) | (hour >= 18)), 0.0, 0.92)
    car.target_kwh, car.use_kwh, car.shortfall_price = np.where(hour == 7.25, 48, np.nan), 9 * (hour == 7.25), 160.0
    heating = Heating(0 * slots, 0 * slots, 3 * slots, slots, 1.2 + 0.1 * sun * slots, -0.2 * slots)
    heat = HeatStore(heating, *(value * ones for value in (1, -4, 0, 12, 0.995, 28, 1.7, 0, 0.07)))
    hinges = [Hinge(17.0, 640.0), Hinge(-17.0, 640.0, -1), Hinge(0.0, 0.15)]
    return Problem(0.25, rng.uniform(0.1, 1, (144, sites)) - 4 * sun, price, hinges, [battery, car, heat])


@pytest.mark.parametrize(("name", "seeds"), [("gurobi", range(50)), ("highs", range(50, 70))])
def test_every_path_reaches_the_optimum_of_the_textbook_model(name, seeds, random_homes, evaluate):
    compiled, named = Solver(), Solver(name)
    for seed in seeds:
        problem = random_homes(seed, sites=2)
        best, fast = least_costs(problem), compiled.solve(problem)
        for cost in (fast.cost, evaluate(problem, fast), named.solve(problem).cost):
            np.testing.assert_allclose(cost, best, rtol=1e-9, atol=1e-7, err_msg=f"seed {seed}")
    assert compiled.counts["simplex"] >= 0.97 * 2 * len(seeds)
    assert named.counts[f"{name}_milp"] > len(seeds)


@pytest.mark.parametrize("lowest_price", [0.02, -0.03])
def test_a_street_gets_optimal_plans_without_dust(lowest_price, evaluate):
    problem, solver = street(0, 2, lowest_price), Solver()
    solution = solver.solve(problem)
    assert solver.counts == {"simplex": 2}
    for cost in (Solver("highs").solve(problem).cost, evaluate(problem, solution)):
        np.testing.assert_allclose(solution.cost, cost, rtol=0, atol=1e-7)
    for kw, most_kw in zip(np.abs(solution.kw), (5, 11, 3), strict=True):
        assert ((kw == 0) | (kw == most_kw) | ((kw > 1e-7) & (kw < most_kw - 1e-7))).all()


def test_a_plan_that_is_not_proven_best_is_within_the_tolerance_and_counted(monkeypatch, evaluate):
    problem, solver = street(0, 2, -0.06), Solver()
    best = Solver("highs").solve(problem).cost
    monkeypatch.setattr(simplex, "CLOSING_WORK", 0)
    excess = evaluate(problem, solver.solve(problem)) - best
    assert excess.min() >= -1e-7 and excess.max() <= 0.025 * abs(problem.price).max()
    assert solver.counts["simplex"] == 2 and solver.counts["within_tolerance"] >= max((excess > 1e-6).sum(), 1)


def test_ties_go_to_the_earliest_slot_or_by_turns():
    cars = [Store(0.0, 0.0, kwh, 4.0, 0.0, end_kwh=kwh, end_below_price=160.0) for kwh in (2.5, 1.0)]
    problem = Problem(0.25, np.ones((192, 1)), 0.3, [Hinge(17.0, 10_000.0)], cars)
    expected = np.zeros((2, 192, 1))
    expected[0, :3, 0], expected[1, 0] = (4, 4, 2), 4
    assert np.array_equal(Solver().solve(problem).kw, expected)
    backwards = replace(problem, turns=np.arange(192)[::-1, None] / 192)
    assert np.array_equal(Solver().solve(backwards).kw, expected[:, ::-1])


@pytest.mark.parametrize("name", ["auto", "gurobi", "highs"])
def test_threads_change_no_bit(name, random_homes):
    problem, solvers = random_homes(5, sites=25, slots=4), [Solver(name, threads=threads) for threads in (1, 3)]
    one, three = (solver.solve(problem) for solver in solvers)
    assert one.solved.all() and np.array_equal(one.cost, three.cost) and np.array_equal(one.kw, three.kw)
    assert solvers[0].counts == solvers[1].counts


def test_other_code_chooses_its_own_threads_for_highs_before_and_after(random_homes):
    import highspy

    def solves_on(threads):
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", threads)
        other.addVar(0, 1)
        return other.run() == highspy.HighsStatus.kOk

    def run():
        for threads in (2, 3):
            test_threads_change_no_bit("highs", random_homes)
            assert solves_on(threads)

    with ThreadPoolExecutor(1) as fresh:  # HiGHS fixes its number of threads for each thread that calls it.
        fresh.submit(run).result()


def test_past_the_work_limit_the_milp_takes_over(monkeypatch):
    problem = street(1, 1, -0.02)
    best, solver = Solver().solve(problem).cost, Solver()
    monkeypatch.setattr("abm.optimize.solver.PIVOTS_PER_ROW", -1)
    assert solver.solve(problem).cost == pytest.approx(best, abs=1e-7)
    assert "simplex" not in solver.counts


def test_an_infeasible_site_stays_unsolved_and_the_others_are_solved():
    problem, solver = street(2, 2, 0.02), Solver()
    problem.parts[2].heating.at_knee_kwh[:, 0] = 5.0  # More heat than the store can hold, with the heat pump off.
    solution = solver.solve(problem)
    assert solution.solved.tolist() == [False, True] and not np.array(solution.kw)[..., 0].any()
    assert solver.counts == {"simplex": 1, "failed": 1}


def test_a_store_without_a_power_limit_and_only_the_wanted_sites(evaluate):
    stores = [Store(0.0, 0.0, 2.0, np.array([1.0, np.inf, 1.0]), 0.0, end_value=1.0)] * 2
    solution = Solver().solve(Problem(1.0, np.zeros((1, 3)), 0.5, [], stores), np.array([True, True, False]))
    assert solution.solved.tolist() == [True, True, False]
    assert solution.cost == pytest.approx([-1, -2, 0], abs=1e-4)
