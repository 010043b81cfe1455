"""Hand-worked cases, each on all three paths."""

import numpy as np
import pytest

from abm.optimize.problem import Deviation, Hinge, Job, Problem, RuledStore, Spill, Store
from abm.optimize.solver import Solver


@pytest.fixture(params=["auto", "gurobi", "highs"])
def solver(request):
    return Solver(request.param)


def column(*values):
    return np.array(values, float)[:, None]


def check(solver, problem, cost, *kw):
    solution = solver.solve(problem)
    assert solution.solved.all()
    assert solution.cost[0] == pytest.approx(cost, abs=5e-4)  # The prices that settle ties are the difference.
    np.testing.assert_allclose([part[:, 0] for part in solution.kw], kw, atol=1e-7)


@pytest.mark.parametrize("step_h", [1.0, 0.25])
def test_arbitrage_pays_its_losses(solver, step_h):
    store = Store(0.0, 0.0, 10.0, 2.0, 2.0, 0.9, 0.8, discharge_price=0.05)
    problem = Problem(step_h, column(0, 0), column(0.1, 0.5), [], [store])
    check(solver, problem, step_h * (0.2 - 1.44 * 0.45), [2, -1.44])


def test_a_full_battery_does_not_burn_energy_at_a_negative_price(solver):
    check(solver, Problem(1.0, column(0), -1.0, [], [Store(5.0, 0.0, 5.0, 2.0, 2.0, 0.5, 0.5)]), 0.0, [0])


def test_a_full_battery_does_not_burn_energy_under_an_export_limit(solver):
    problem = Problem(1.0, column(-3), 0.1, [Hinge(-2.0, 100.0, -1)], [Store(5.0, 0.0, 5.0, 2.0, 2.0, 0.5, 0.5)])
    check(solver, problem, 100 - 0.3, [0])


def test_selling_above_the_buying_price(solver):
    store = Store(0.0, 0.0, 2.0, 2.0, 2.0)
    check(solver, Problem(1.0, column(0, 0), 0.1, [Hinge(0.0, -0.2, -1)], [store]), 0.2 - 0.6, [2, -2])


def test_ties_go_to_the_earliest_slots(solver):
    ev = Store(0.0, 0.0, 5.0, 2.0, 0.0, end_kwh=5.0, end_below_price=10_000.0)
    job = Job(column(1, 2), np.array([1]), np.array([90]))
    problem = Problem(1.0, np.zeros((96, 1)), 0.2, [Hinge(9.0, 10_000.0)], [ev, job])
    check(solver, problem, 1.6, np.r_[2, 2, 1, np.zeros(93)], np.r_[0, 1, 2, np.zeros(93)])


def test_storing_comes_before_spilling(solver):
    parts = [Store(0.0, 0.0, 3.0, 2.0, 2.0), Spill(2.0)]
    check(solver, Problem(1.0, column(-2, -2), 0.0, [Hinge(0.0, 10.0, -1)], parts), 0.0, [2, 1], [0, 1])


def test_only_what_is_lacking_is_made_up(solver):
    ev = Store(0.0, 0.0, 9.0, column(1, 0, 0), 0.0, shortfall_price=0.5, end_value=2.0)
    ev.target_kwh, ev.use_kwh = column(np.nan, 4, np.nan), column(0, 3, 0)
    check(solver, Problem(1.0, column(0, 0, 0), 0.1, [], [ev]), 0.1 + 3 * 0.5 - 2.0, [1, 0, 0])


def test_charging_is_off_or_at_least_the_minimum(solver):
    ev = Store(0.0, 0.0, 9.0, 3.0, 0.0, min_charge_kw=1.4, end_kwh=4.0, end_below_price=10.0)
    check(solver, Problem(1.0, column(0, 0), column(0.1, 0.2), [], [ev]), 0.26 + 0.28, [2.6, 1.4])


@pytest.mark.parametrize(("first", "last", "run"), [(0, 2, [0, 0, 1]), (0, 9, [0, 0, 0]), (2, 1, [0, 0, 0])])
def test_a_job_is_cut_off_or_absent(solver, first, last, run):
    job = Job(column(1, 2), np.array([first]), np.array([last]))
    check(solver, Problem(1.0, column(0, 0, 0), 1.0, [], [job]), sum(run), run)


def test_a_store_that_starts_outside_its_limits_gets_no_further_outside(solver):
    check(solver, Problem(1.0, column(0), 1.0, [], [Store(1.0, 2.0, 5.0, 0.5, 0.5)]), 0.0, [0])


def test_a_site_without_parts_pays_its_bill(solver):
    assert solver.solve(Problem(0.5, column(2, -4), 0.3, [Hinge(0.0, 0.2, -1)], [])).cost == pytest.approx([0.1])


def test_a_block_states_its_own_part(solver):
    class Boiler:
        def add_to(self, model, site, slots, step_h):
            power = model.variables(slots, 0.0, 2.0)
            model.equal(power.sum() * step_h, 3.0)
            return power

    check(solver, Problem(1.0, column(0, 0, 0), column(0.3, 0.1, 0.2), [], [Boiler()]), 0.4, [0, 2, 1])


def test_a_block_may_have_no_bounds(solver):
    class Shifter:
        def add_to(self, model, site, slots, step_h):
            power = model.variables(slots, -np.inf, np.inf)
            model.equal(power.sum(), 0.0)
            return power

    hinges = [Hinge(2.0, 1.0), Hinge(-4.0, 2.0, -1)]
    check(solver, Problem(1.0, column(1, 0), column(0.1, 0.3), hinges, [Shifter()]), 0.2 - 0.3, [1, -1])


def test_a_store_that_never_imports_takes_what_a_block_feeds_in(solver):
    class Generator:
        def add_to(self, model, site, slots, step_h):
            return model.variables(slots, -2.0, -2.0)

    store = RuledStore(0.0, 0.0, 9.0, 5.0, 0.0, end_value=1.0, never_imports=True)
    check(solver, Problem(1.0, column(0.5), 0.1, [], [store, Generator()]), -1.5, [1.5], [-2])


@pytest.mark.parametrize(("allowance_kwh", "kw"), [(1.5, [-0.5, -1, -1]), (0.0, [0, 0, -1]), (9.0, [-1, -1, -1])])
def test_an_allowance_goes_to_the_dearest_of_its_slots(solver, allowance_kwh, kw):
    store = RuledStore(5.0, 0.0, 5.0, 0.0, 1.0, allowance_kwh=allowance_kwh, allowance_slots=2)
    check(solver, Problem(1.0, column(0, 0, 0), column(0.2, 0.3, 0.1), [], [store]), np.dot(kw, [0.2, 0.3, 0.1]), kw)


@pytest.mark.parametrize(("price", "cost", "kw"), [(0.3, 0.15 + 0.625, [0.5, 1.5, 0]), (0.1, 0.55 + 0.15, [2, 0, 0])])
def test_straying_from_the_mean_of_a_block_has_its_price(solver, price, cost, kw):
    """A kWh in the first slot saves 0.15 EUR, and adds a kWh above the mean once that slot is the higher one."""
    ev = Store(0.0, 0.0, 2.0, 2.0, 0.0, end_kwh=2.0, end_below_price=10.0)
    deviation = Deviation(np.array([0, 2, 3]), price, others_kw=column(0, 1, 0))
    problem = Problem(1.0, column(1, 1, 0), column(0.1, 0.25, 0.9), [], [ev], deviation=deviation)
    check(solver, problem, cost, kw)
