"""Seeded random problems, and an evaluator that prices a schedule without any of the solvers' code."""

import numpy as np
import pytest

from abm.optimize.problem import Hinge, Job, Problem, Spill, Store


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


def _store_cost(store, kw, step_h, tie):
    slack = 1e-6
    charge, discharge = kw.clip(0), (-kw).clip(0)
    assert (charge <= store.charge_kw + slack).all() and (discharge <= store.discharge_kw + slack).all()
    assert ((charge < slack) | (charge >= store.min_charge_kw - slack)).all()
    cost = step_h * (tie * abs(kw) + store.discharge_price * discharge).sum(axis=0)
    energy = store.energy_kwh
    targets, uses = np.broadcast_to(store.target_kwh, kw.shape), np.broadcast_to(store.use_kwh, kw.shape)
    for slot in range(len(kw)):
        energy = energy + step_h * (
            charge[slot] * store.charge_efficiency - discharge[slot] / store.discharge_efficiency
        )
        assert (energy >= store.min_kwh - slack).all() and (energy <= store.max_kwh + slack).all()
        lacking = np.fmax(targets[slot] - energy, 0)
        cost += store.shortfall_price * lacking
        energy = energy + lacking - uses[slot]
    cost += store.end_below_price * (store.end_kwh - energy).clip(0)
    return cost + store.end_above_price * (energy - store.end_kwh).clip(0) - store.end_value * energy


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
    late = np.arange(slots)[:, None] / slots
    flow = problem.base_kw + sum(solution.kw)
    rate = problem.price * flow
    for hinge in problem.hinges:
        rate = rate + hinge.price * (hinge.side * (flow - hinge.at_kw)).clip(0)
    cost = 0.0
    for part, kw in zip(problem.parts, solution.kw, strict=True):
        if isinstance(part, Store):
            cost = cost + _store_cost(part, kw, problem.step_h, 1e-5 * (1 + late))
        elif isinstance(part, Job):
            _check_run(part, kw)
            rate = rate + 1e-5 * (1 + late) * kw
        else:
            assert (kw >= 0).all() and (kw <= part.max_kw + 1e-9).all()
            rate = rate + 1e-5 * (2 + late / 2) * kw
    return cost + problem.step_h * rate.sum(axis=0)


@pytest.fixture
def random_problem():
    return _random_problem


@pytest.fixture
def evaluate():
    return _evaluate
