import pickle
import subprocess
import sys
from dataclasses import replace

import gurobipy
import numpy as np
import pytest

from abm.core.errors import InputError, SolverError
from abm.optimize import backends
from abm.optimize.formulation import Formulation
from abm.optimize.milp import Model
from abm.optimize.problem import Hinge, Job, Problem, Spill, Store
from abm.optimize.solver import Solver
from tests.optimize.textbook import least_cost

both = pytest.mark.parametrize("name", ["gurobi", "highs"])


def home(slots=24, seed=0, stores=1, lowest_price=-0.1):
    rng = np.random.default_rng(seed)
    batteries = [Store(rng.uniform(0, 5), 0.0, 5.0, rng.uniform(1, 3), 3.0, 0.9, 0.9)] * stores
    job = Job(np.ones((2, 1)), np.array([0]), np.array([slots - 2]))
    hinges = [Hinge(0.0, 0.1, -1), Hinge(3.0, 100.0), Hinge(-3.0, 100.0, -1)]
    price = rng.uniform(lowest_price, 0.4, (slots, 1))
    return Problem(1.0, rng.normal(0, 1, (slots, 1)), price, hinges, [*batteries, job])


def test_gurobi_equals_highs_beyond_the_kernel(random_problem, evaluate):
    solvers = Solver("gurobi"), Solver("highs")
    for seed in range(40):
        problem = random_problem(seed, sites=2, slots=8, stores=2)
        next(part for part in problem.parts if isinstance(part, Store)).min_charge_kw = 1.0
        one, other = (solver.solve(problem) for solver in solvers)
        for cost in (other.cost, evaluate(problem, one), evaluate(problem, other)):
            np.testing.assert_allclose(one.cost, cost, rtol=1e-9, atol=1e-7, err_msg=f"seed {seed}")


@both
def test_kept_models_give_the_optimum_of_fresh_ones(name, monkeypatch):
    kind, builds = {"gurobi": backends.Gurobi, "highs": backends.Highs}[name], []
    problems = [home(6, seed) for seed in range(40)]
    problems = [replace(each, base_kw=each.base_kw / 4, hinges=each.hinges[:1]) for each in problems]
    for seed, problem in enumerate(problems):
        problem.parts[0].charge_efficiency = 0.8 + seed / 400
    fresh = [Solver(name).solve(problem).cost for problem in problems]
    build = kind._build
    monkeypatch.setattr(kind, "_build", lambda *arguments: builds.append(1) or build(*arguments))
    solver = Solver(name)
    np.testing.assert_allclose([solver.solve(problem).cost for problem in problems], fresh, atol=1e-8)
    assert len(builds) < 25


@both
def test_after_forgetting_the_past_changes_no_bit(name):
    used = Solver(name)
    for seed in range(5):
        used.solve(home(seed=seed))
    copy = pickle.loads(pickle.dumps(used))
    used.forget()
    solvers = used, copy, Solver(name)
    for seed in range(5, 10):
        first, *others = (solver.solve(home(seed=seed)) for solver in solvers)
        assert all(np.array_equal(first.kw, other.kw) and first.cost == other.cost for other in others)


@both
def test_an_exact_relaxation_is_accepted(name):
    solver, problem = Solver(name), home(lowest_price=0.2)
    solver.solve(replace(problem, parts=problem.parts[:1]))
    assert solver.counts == {f"{name}_lp": 1} and list(solver.versions()) == [name]


@both
def test_without_time_a_site_stays_unsolved(name):
    solver = Solver(name, time_limit_s=0.0)
    solution = solver.solve(home(96))
    assert not solution.solved.any() and not np.any(solution.kw) and not solution.cost.any()
    assert solver.counts == {"time_limit": 1, "failed": 1}


@pytest.mark.parametrize("name", ["auto", "gurobi", "highs"])
def test_joint_sites_share_a_limit(name):
    ev = Store(0.0, 0.0, 2.0, 2.0, 0.0, end_kwh=2.0, end_below_price=10.0)
    homes = Problem(1.0, np.zeros((2, 2)), 0.0, [Hinge(1.5, 100.0)], [ev])
    shop = Problem(1.0, np.array([[0.5], [0.0]]), 1.0, [], [])
    battery = Store(0.25, 0.0, 1.0, 1.0, 1.0)
    shared = Problem(1.0, np.array([[0.5], [0.0]]), np.array([[0.1], [0.3]]), [Hinge(3.0, 100.0)], [battery])
    (evs, bill), common = Solver(name).solve_joint([homes, shop], shared)
    assert evs.kw[0].sum(axis=0) == pytest.approx([2, 2]) and evs.kw[0].max() <= 1.5 + 1e-9
    assert evs.kw[0].sum(axis=1) + common.kw[0][:, 0] == pytest.approx([2, 1.75])
    assert [*evs.cost, *bill.cost, *common.cost] == pytest.approx([0, 0, 0.5, 0.3 + 1.75 * 0.3], abs=1e-4)


@pytest.mark.parametrize("name", ["auto", "gurobi", "highs"])
def test_joint_sites_have_their_own_prices_hinges_and_peaks(name, random_homes, evaluate):
    for seed in range(12):
        groups = [random_homes(seed + 100 * group, sites=2 - group, slots=4) for group in range(2)]
        shared = random_homes(seed + 200, sites=1, slots=4)
        groups[1].step_h = shared.step_h = groups[0].step_h
        solutions, common = Solver(name).solve_joint(groups, shared)
        behind_kw = sum((each.base_kw + sum(own.kw)).sum(axis=1) for each, own in zip(groups, solutions, strict=True))
        problems = [*groups, replace(shared, base_kw=shared.base_kw + behind_kw[:, None])]
        for problem, solution in zip(problems, [*solutions, common], strict=True):
            # The tie prices of a joint plan differ from those of a site alone.
            np.testing.assert_allclose(solution.cost, evaluate(problem, solution), rtol=0, atol=5e-4)
        total = sum(solution.cost.sum() for solution in [*solutions, common])
        assert total == pytest.approx(least_cost(shared, 0, groups), rel=2e-6, abs=1e-6), f"seed {seed}"


def test_a_home_over_150_slots_fits_the_bundled_gurobi_licence():
    problem, model = home(150), Model()
    problem.parts += [problem.parts[-1], Spill(1.0)]
    Formulation(model, problem, np.array([0]))
    model.add_binaries({rule.name: problem.price[:, 0] < 0.1 for rule in model.rules})
    (program,) = model.programs()
    assert max(len(program.cost), len(program.limit)) <= 2000


@pytest.fixture(params=["missing", "expired"])
def broken_gurobi(request, monkeypatch):
    def expired(*arguments, **options):
        raise gurobipy.GurobiError(10009, "License expired")

    monkeypatch.setattr(backends, "_environments", {})
    if request.param == "missing":
        monkeypatch.setitem(sys.modules, "gurobipy", None)
    else:
        monkeypatch.setattr(gurobipy, "Env", expired)
    return {"missing": "not installed", "expired": "License expired"}[request.param]


@pytest.fixture
def no_simplex(monkeypatch):
    monkeypatch.setattr("abm.optimize.simplex.MAX_ROWS", 0)


def test_auto_goes_to_highs_and_says_so_once(broken_gurobi, no_simplex):
    said = []
    solver = Solver(notify=said.append)
    assert all(solver.solve(home(6, seed, stores=2)).solved.all() for seed in range(2))
    assert len(said) == 1 and broken_gurobi in said[0] and "HiGHS" in said[0]
    assert list(solver.versions()) == ["highs"]


def test_gurobi_by_name_fails_with_the_cure(broken_gurobi):
    with pytest.raises(SolverError, match=f"{broken_gurobi}.*solver: highs"):
        Solver("gurobi").solve(home())


def test_a_model_too_large_for_the_licence(no_simplex):
    said, large = [], home(400, stores=2, lowest_price=0.2)
    large.parts.pop()
    solver = Solver(notify=said.append)
    assert solver.solve(large).solved.all() and solver.solve(large).solved.all()
    if "gurobi" in solver.versions():
        pytest.skip("This Gurobi licence has no size limit.")
    assert len(said) == 1 and "too large" in said[0]
    solver.solve(home(6, stores=2))
    assert set(solver.versions()) == {"gurobi", "highs"}
    with pytest.raises(SolverError, match=r"too large.*solver: highs"):
        Solver("gurobi").solve(large)


@pytest.mark.parametrize("seats", [1, 2, 10])
def test_a_process_keeps_one_gurobi_environment(seats, monkeypatch, random_homes):
    problem, open_now, most = random_homes(1, sites=35, slots=3), set(), []
    alone = Solver("gurobi", threads=1).solve(problem)

    class Limited(gurobipy.Env):
        def start(self):
            if len(open_now) == seats:
                raise gurobipy.GurobiError(10009, "No seat is left")
            open_now.add(id(self))
            most.append(len(open_now))
            return super().start()

        def dispose(self):
            open_now.discard(id(self))
            super().dispose()

    monkeypatch.setattr(backends, "_environments", {})
    monkeypatch.setattr(gurobipy, "Env", Limited)
    solvers = [Solver("gurobi", threads=3) for _ in range(3)]
    for solver in solvers:
        assert np.array_equal(solver.solve(problem).kw, alone.kw) and len(open_now) == 1
    assert max(most) == min(seats, 3)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="Did you mean 'highs'"):
        Solver("high")
    with pytest.raises(SolverError, match="not a number"):
        Solver().solve(replace(home(), price=np.nan))


@pytest.mark.parametrize(("name", "unused"), [("gurobi", "highspy"), ("highs", "gurobipy")])
def test_solvers_are_silent_and_import_only_what_they_use(name, unused):
    script = f"""
import sys, numpy
from abm.optimize.problem import Problem, Spill
from abm.optimize.solver import Solver
assert Solver("{name}").solve(Problem(1.0, numpy.ones((2, 1)), -1.0, [], [Spill(1.0)])).solved.all()
assert not {{"numba", "{unused}"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
