"""Seeded random problems, and an evaluator that prices a schedule without any of the solvers' code."""

import numpy as np
import pytest
from scipy.optimize import linprog

from abm.optimize.problem import Heating, HeatStore, Hinge, Job, Peak, Problem, RuledStore, Spill, Store
from tests.optimize.textbook import tie_prices


def _random_store(rng, slots, sites):
    def some(low, high, share=0.5, shape=sites):
        return rng.uniform(low, high, shape) * (rng.random(shape) < share)

    low = some(0, 2)
    high = low + some(0.5, 12, 0.93)
    lossless = rng.random(sites) < 0.25
    store = Store(
        energy_kwh=low + (high - low) * rng.uniform(-0.3, 1.3, sites).clip(0, 1),
        min_kwh=low,
        max_kwh=high,
        charge_kw=some(0.5, 6, 0.95),
        discharge_kw=some(0.5, 6, 0.8),
        charge_efficiency=np.where(lossless, 1, rng.uniform(0.7, 1, sites)),
        discharge_efficiency=np.where(lossless, 1, rng.uniform(0.7, 1, sites)),
        discharge_price=some(0, 0.05),
        end_kwh=rng.uniform(low - 0.5, high + 0.5),
        end_below_price=some(-0.1, 1) * rng.choice([1, 100]),
        end_above_price=some(-0.1, 1) * rng.choice([1, 100]),
        end_value=some(-0.1, 0.4),
    )
    if rng.random() < 0.4:
        home = rng.random((slots, sites)) < 0.7
        store.charge_kw, store.discharge_kw = store.charge_kw * home, store.discharge_kw * home
        leaves = rng.random((slots, sites)) < 0.2
        target = low + (high - low) * rng.uniform(0, 1.2, (slots, sites)).clip(0, 1)
        store.target_kwh = np.where(leaves, target, np.nan)
        store.use_kwh = leaves * (target - low) * rng.uniform(-0.2, 1.2, (slots, sites)).clip(0, 1)
        store.shortfall_price = float(rng.choice([0.05, 10, 1000]))
    return store


def _random_problem(seed, sites=4, slots=None, stores=None):
    rng = np.random.default_rng(seed)
    slots = slots or int(rng.choice([1, 2, 5, 8, 12, 24]))
    shape = (slots, sites)
    digits = rng.choice([1, 8])  # Round numbers give ties and coinciding bends.
    price = rng.uniform(rng.choice([-0.2, 0.02]), 0.4, (slots, rng.choice([1, sites]))).round(digits)
    hinges = []
    if rng.random() < 0.8:
        hinges.append(Hinge(0.0, rng.uniform(rng.choice([-0.1, 0, 0]), 0.2, (slots, 1)).round(digits), -1))
    if rng.random() < 0.5:
        hinges.append(Hinge(rng.uniform(0, 5, shape).round(digits), float(rng.choice([0.1, 10, 10_000]))))
    if rng.random() < 0.4:
        hinges.append(Hinge(-rng.uniform(0, 4, sites).round(digits), float(rng.choice([0.1, 10, 10_000])), -1))
    if rng.random() < 0.15:
        hinges.append(Hinge(rng.uniform(-2, 2, shape), rng.uniform(-0.2, 0.2, shape)))
    parts = [_random_store(rng, slots, sites) for _ in range(stores or int(rng.random() < 0.88))]
    for _ in range(rng.choice([0, 0, 1, 1, 2, 3])):
        first = rng.integers(0, slots + 1, sites)
        profile = rng.uniform(0, 3, (rng.integers(1, 5), sites)).round(digits)
        parts.append(Job(profile, first, first + rng.integers(-1, 8, sites)))
    if rng.random() < 0.4:
        parts.append(Spill(rng.uniform(-2, 4, shape).clip(0).round(digits)))
    parts = [parts[at] for at in rng.permutation(len(parts))]
    return Problem(
        float(rng.choice([1, 0.5, 0.25, 1 / 12])), rng.normal(0, 2.5, shape).round(digits), price, hinges, parts
    )


def _random_heat(rng, slots, sites):
    shape = (slots, sites)
    least = rng.uniform(-1, 0.5, shape).clip(0)
    knee = least + rng.uniform(-1, 1, shape).clip(0)
    first = rng.uniform(0.7, 1.2, shape)
    gains = first, first * rng.uniform(0.5, 1.3, sites), (knee - least) * first - rng.uniform(0, 1.5, shape)
    low, high = -rng.uniform(0, 4, sites), rng.uniform(0, 8, sites)
    owed = np.where(rng.random(sites) < 0.6, rng.normal(0, slots / 2, sites), np.nan)
    prices = rng.uniform(10, 30, sites), rng.uniform(0, 2, sites), owed, rng.uniform(0, 0.2, sites)
    heating = Heating(least, knee, knee + rng.uniform(0, 3, shape), *gains)
    energy = rng.uniform(low - 1, high + 1)
    return HeatStore(heating, energy, low, np.zeros(sites), high, rng.uniform(0.9, 1, sites), *prices)


def _random_homes(seed, sites=3, slots=None):
    """Several stores, with heat, minimum powers, grid rules, capacity tariffs, envelopes and turns."""
    rng = np.random.default_rng([seed, 1])
    slots = slots or int(rng.choice([1, 3, 6, 10, 16]))
    problem = _random_problem(seed, sites, slots, stores=int(rng.choice([2, 2, 3])))
    for at, part in enumerate(problem.parts):
        if isinstance(part, Store):
            problem.parts[at] = store = RuledStore.of(part)
            if rng.random() < 0.25:
                store.min_charge_kw = np.minimum(rng.uniform(-0.5, 2, sites).clip(0), store.charge_kw)
                store.top_up_kwh = np.where(rng.random(sites) < 0.5, store.max_kwh, np.nan)
            store.never_exports, store.never_imports = rng.random((2, sites)) < rng.choice([0, 0, 0.6], (2, 1))
            store.end_value_kwh = np.where(rng.random(sites) < 0.3, rng.uniform(0, 8, sites), np.inf)
    if rng.random() < 0.6:
        problem.parts.append(_random_heat(rng, slots, sites))
    for span in [slice(slots // 2), slice(slots // 2, None)][: rng.choice([0, 0, 1, 2])] * (slots > 1):
        problem.peaks.append(Peak(rng.uniform(0, 4, sites), rng.uniform(0, 4), span))
    if rng.random() < 0.3:
        problem.turns = rng.random((slots, sites))
    return problem


def _heat_cost(store, kw, step_h):
    """The least cost of this power. Heat may be borrowed early, so the borrowing is a small LP of its own."""
    least, knee, most, first, second, at_knee = store.heating
    assert (kw >= least - 1e-12).all() and (kw <= most + 1e-12).all()
    gain = at_knee + np.where(kw < knee, first, second) * (kw - knee)
    slots, costs = len(kw), []
    for site in range(kw.shape[1]):
        age = np.arange(slots)[:, None] - np.arange(slots)
        carry, ones = np.tril(store.kept[site] ** abs(age)), np.eye(slots)
        start = min(store.energy_kwh[site], store.max_kwh[site]) * store.kept[site]
        above = carry @ gain[:, site] + carry[:, 0] * start - store.normal_kwh[site]
        owes = not np.isnan(store.owed_kwh_h[site])
        # The variables: borrowed and cool in each slot, then what is missing at the end and of the mean.
        rows = np.zeros((3 * slots + 2, 2 * slots + 2))
        rows[:, :slots] = np.vstack([carry, -carry, -carry, -carry[-1], -carry.sum(axis=0) * step_h * owes])
        rows[2 * slots : -2, slots:-2], rows[-2, -2], rows[-1, -1] = -ones, -1, -1
        low, high = store.min_kwh[site] - store.normal_kwh[site], store.max_kwh[site] - store.normal_kwh[site]
        mean = above.sum() * step_h - store.owed_kwh_h[site] if owes else 0
        prices = [store.shortfall_price[site]] * slots + [1e-5 * owes] * slots
        prices += [store.end_below_price[site], store.owed_price[site]]
        costs.append(linprog(prices, rows, np.r_[high - above + 1e-9, above - low, above, above[-1], mean]).fun)
    return np.array(costs)


def _check_grid_rules(problem, solution):
    flow = problem.base_kw + sum(solution.kw)
    spilled = sum(kw for part, kw in zip(problem.parts, solution.kw, strict=True) if isinstance(part, Spill))
    for part, kw in zip(problem.parts, solution.kw, strict=True):
        if isinstance(part, RuledStore):
            assert not (part.never_exports & (kw < -1e-6) & (flow - spilled < -1e-6)).any()
            assert not (part.never_imports & (kw > 1e-6) & (flow > 1e-6)).any()


def _store_cost(store, kw, step_h, tie):
    slack = 1e-6
    charge, discharge = kw.clip(0), (-kw).clip(0)
    assert (charge <= store.charge_kw + slack).all() and (discharge <= store.discharge_kw + slack).all()
    too_low = (charge > slack) & (charge < store.min_charge_kw - slack)
    cost = step_h * (tie * abs(kw) + store.discharge_price * discharge).sum(axis=0)
    energy = store.energy_kwh
    targets, uses = np.broadcast_to(store.target_kwh, kw.shape), np.broadcast_to(store.use_kwh, kw.shape)
    for slot in range(len(kw)):
        energy = energy + step_h * (
            charge[slot] * store.charge_efficiency - discharge[slot] / store.discharge_efficiency
        )
        assert (energy >= store.min_kwh - slack).all() and (energy <= store.max_kwh + slack).all()
        assert (abs(energy - getattr(store, "top_up_kwh", np.nan)) < slack)[too_low[slot]].all()
        lacking = np.fmax(targets[slot] - energy, 0)
        cost += store.shortfall_price * lacking
        energy = energy + lacking - uses[slot]
    cost += store.end_below_price * (store.end_kwh - energy).clip(0)
    useful = np.minimum(energy, getattr(store, "end_value_kwh", np.inf))
    return cost + store.end_above_price * (energy - store.end_kwh).clip(0) - store.end_value * useful


def _check_run(job, kw):
    slots, sites = kw.shape
    for site in range(sites):
        profile, starts = job.profile_kw[:, site], range(job.first[site], job.last[site] + 1)
        runs = [np.r_[np.zeros(start), profile, np.zeros(slots)][:slots] for start in starts] or [np.zeros(slots)]
        assert any(abs(run - kw[:, site]).max() < 1e-9 for run in runs)


def _evaluate(problem, solution):
    """Assert that the schedule is feasible, and return each site's cost."""
    assert solution.solved.all()
    slots = len(problem.base_kw)
    late = np.arange(slots)[:, None] / slots if problem.turns is None else problem.turns
    flow = problem.base_kw + sum(solution.kw)
    rate = problem.price * flow
    for hinge in problem.hinges:
        rate = rate + hinge.price * (hinge.side * (flow - hinge.at_kw)).clip(0)
    cost = sum(peak.price * (flow[peak.slots].max(axis=0) - peak.at_kw).clip(0) for peak in problem.peaks)
    _check_grid_rules(problem, solution)
    for part, kw, tie in zip(problem.parts, solution.kw, tie_prices(problem.parts), strict=True):
        if isinstance(part, Store):
            cost = cost + _store_cost(part, kw, problem.step_h, tie * (1 + late))
        elif isinstance(part, HeatStore):
            cost = cost + _heat_cost(part, kw, problem.step_h)
            rate = rate + tie * (1 + late) * kw
        elif isinstance(part, Job):
            _check_run(part, kw)
            rate = rate + tie * (1 + late) * kw
        else:
            assert (kw >= 0).all() and (kw <= part.max_kw + 1e-9).all()
            rate = rate + tie * (2 + late / 2) * kw
    return cost + problem.step_h * rate.sum(axis=0)


@pytest.fixture
def random_problem():
    return _random_problem


@pytest.fixture
def random_homes():
    return _random_homes


@pytest.fixture
def evaluate():
    return _evaluate
