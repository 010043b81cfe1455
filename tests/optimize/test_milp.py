import numpy as np
import pytest

from abm.optimize.milp import Flow, Model
from abm.optimize.solver import Solver


def test_flows_behave_like_arrays():
    model = Model()
    flow, size = model.variables(3, -1.0, 2.0), model.variables(1)
    x, factor = np.array([1.0, -1.0, 2.0, 5.0]), np.array([2.0, 0.0, -1.0])
    assert (factor * flow - size / 2 + 1).at(x).tolist() == [0.5, -1.5, -3.5]
    assert (3 - flow.sum()).at(x).tolist() == [1]
    assert flow.previous(7.0).at(x).tolist() == [7, 1, -1]
    assert flow.previous().at(x).tolist() == [2, 1, -1]
    assert (flow[1:] + flow[:2] + Flow.fixed(np.ones(2))).at(x).tolist() == [1, 2]
    assert ((flow * factor).low.tolist(), (flow * factor).high.tolist()) == ([[-2, 0, -2]], [[4, 0, 1]])
    assert (size * factor).high.tolist() == [[np.inf, 0, 0]]


def test_the_sizing_program_of_an_earlier_manual():
    load_kw, price = np.array([1.0, 3.0]), np.array([0.1, 0.4])
    model = Model()
    size_kwh = model.variables(1)
    energy_kwh = model.variables(2)
    model.at_most(energy_kwh, size_kwh)
    model.pay(size_kwh, 0.2)
    model.pay_above(load_kw + energy_kwh - energy_kwh.previous(), price)

    result = Solver().solve_model(model, gap=1e-4, time_limit_s=60)
    assert result[size_kwh].tolist() == [3] and (result.cost, result.bound) == pytest.approx((1, 1))


def test_declared_bounds_serve_a_choice_of_two():
    model = Model()
    one, other = model.variables(2), model.variables(2)
    model.at_most(one + other, 3.0)
    model.at_most(one, 2.0)
    model.either(2 * one.within(0.0, 2.0), other.within(0.0, 3.0))
    model.pay(one * np.array([-2.0, -1.2]) - other)
    result = Solver().solve_model(model)
    assert (result[one].tolist(), result[other].tolist()) == ([2, 0], [0, 3])


def test_either_needs_bounds():
    model = Model()
    with pytest.raises(ValueError, match="finite bounds"):
        model.either(model.variables(1), model.variables(1))


@pytest.mark.parametrize("name", ["gurobi", "highs"])
def test_sizing_with_whole_modules(name):
    model = Model()
    modules, output = model.variables(1, integer=True), model.variables(3)
    model.at_most(output, 2 * modules)
    model.pay(modules, 3.0)
    model.pay_above(np.array([1.0, 5.0, 3.0]) - output, 2.0)
    result = Solver(name).solve_model(model)
    assert result[modules].tolist() == [2]
    assert (result.cost, result.bound) == pytest.approx((8, 8))


@pytest.mark.parametrize("name", ["gurobi", "highs"])
def test_an_infeasible_model_has_no_point(name):
    model, solver = Model(), Solver(name)
    flow = model.variables(2, 0.0, 1.0)
    model.at_least(flow.sum(), 3.0)
    result = solver.solve_model(model)
    assert result.x is None and solver.counts == {"failed": 1}
    with pytest.raises(ValueError, match="no feasible point"):
        result[flow]


@pytest.mark.parametrize("name", ["gurobi", "highs"])
def test_a_hard_model_stops_with_its_best_point_and_a_bound(name):
    # Market split: a point is easy to find, and the proof takes hours.
    model, solver = Model(), Solver(name)
    chosen = model.variables(50, 0.0, 1.0, integer=True)
    for weights in np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float):
        miss = (chosen * weights).sum() - weights.sum() // 2
        model.pay_above(miss, 1.0)
        model.pay_above(-miss, 1.0)
    for _ in range(2):  # A kept model gets its full time again.
        result = solver.solve_model(model, time_limit_s=0.5)
        assert result.timed_out and 0 <= result.bound + 1e-6 < result.cost
        assert set(result[chosen]) == {0, 1}
    assert solver.counts == {"time_limit": 2, f"{name}_milp": 2}
    model.pay(Flow.fixed(1000.0))
    result = solver.solve_model(model, gap=0.2, time_limit_s=5.0)
    assert not result.timed_out and 0.8 * result.cost <= result.bound < result.cost
