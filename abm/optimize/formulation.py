"""One site of a `Problem`, written as a MILP."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from abm.core.arrays import Floats
from abm.optimize.milp import Flow, Model
from abm.optimize.problem import Job, PerSite, PerSlot, Problem, Spill, Store

TIE_PRICE = 1e-5


@lru_cache(maxsize=256)
def tie_prices(slots: int) -> Floats:
    """Tiny prices that settle ties, as little and as early as possible: a row for devices, and one for spilling.

    Spilling costs more in every slot, so storing comes first. Its price rises more slowly, so a store fills early.
    """
    late = np.arange(slots) / slots
    return TIE_PRICE * np.array([1 + late, 2 + late / 2])


@dataclass(slots=True)
class Site:
    """A site in a model: the flow of each part and of the meter, and which of the model's costs are its own."""

    parts: list[Flow]
    meter: Flow
    costs: slice


def add_site(model: Model, problem: Problem, site: int, behind: list[Flow] | None = None) -> Site:
    """State one site. The flows `behind` it also pass its meter."""
    slots, step_h = len(problem.base_kw), problem.step_h
    first_cost = len(model.costs)
    parts = []
    for part in problem.parts:
        if isinstance(part, Store):
            parts.append(_add_store(model, part, site, slots, step_h))
        elif isinstance(part, Job):
            parts.append(_add_job(model, part, site, slots, step_h))
        elif isinstance(part, Spill):
            parts.append(model.variables(slots, 0.0, np.maximum(_column(part.max_kw, site, slots), 0.0)))
            model.pay(parts[-1], tie_prices(slots)[1] * step_h)
        else:
            parts.append(part.add_to(model, site, slots, step_h))
    meter = Flow.total([Flow.fixed(problem.base_kw[:, site]), *parts, *(behind or [])])
    model.pay(meter, _column(problem.price, site, slots) * step_h)
    for hinge in problem.hinges:
        above = meter - _column(hinge.at_kw, site, slots)
        model.pay_above(above if hinge.side > 0 else -above, _column(hinge.price, site, slots) * step_h)
    for peak in problem.peaks:
        rise = model.variables(1)
        model.at_most(meter[peak.slots] - _number(peak.at_kw, site), rise)
        model.pay(rise, peak.price)
    return Site(parts, meter, slice(first_cost, len(model.costs)))


def _add_store(model: Model, store: Store, site: int, slots: int, step_h: float) -> Flow:
    start_kwh = _number(store.energy_kwh, site)
    low_kwh, high_kwh = min(_number(store.min_kwh, site), start_kwh), max(_number(store.max_kwh, site), start_kwh)
    kwh_in = step_h * _number(store.charge_efficiency, site)
    kwh_out = step_h / _number(store.discharge_efficiency, site)
    wear = _number(store.discharge_price, site)
    tie = tie_prices(slots)[0]

    charge = model.variables(slots, 0.0, np.maximum(_column(store.charge_kw, site, slots), 0.0))
    discharge = model.variables(slots, 0.0, np.maximum(_column(store.discharge_kw, site, slots), 0.0))
    energy = model.variables(slots, low_kwh, high_kwh)
    model.pay(charge, tie * step_h)
    model.pay(discharge, (tie + wear) * step_h)
    least_kw = _column(store.min_charge_kw, site, slots)
    if least_kw.any():
        model.either(charge, least_kw - charge)
    if kwh_in != kwh_out or wear < 0 or least_kw.any():
        model.either(charge, discharge)

    left = energy
    target_kwh = _column(store.target_kwh, site, slots)
    if (due := target_kwh > low_kwh).any():
        made_up = model.variables(int(due.sum()), 0.0, target_kwh[due] - low_kwh)
        room_kwh = np.maximum(high_kwh - target_kwh[due], 0.0)
        spare = (energy[due] + made_up - target_kwh[due]).within(0.0, room_kwh)
        model.at_most(spare, room_kwh)
        model.at_least(spare, 0.0)
        model.either(made_up, spare)  # Only what is lacking may be made up, however cheap that is.
        model.pay(made_up, store.shortfall_price)
        left = (energy + made_up[np.maximum(due.cumsum() - 1, 0)] * due.astype(float)).within(
            low_kwh, np.fmax(high_kwh, target_kwh)
        )
    left = left - _column(store.use_kwh, site, slots)
    model.equal(energy, left.previous(start_kwh) + charge * kwh_in - discharge * kwh_out)

    end = left[-1]
    model.pay(end, -_number(store.end_value, site))
    if price := _number(store.end_above_price, site):
        model.pay_above(end - _number(store.end_kwh, site), price)
    if price := _number(store.end_below_price, site):
        model.pay_above(_number(store.end_kwh, site) - end, price)
    return charge - discharge


def _add_job(model: Model, job: Job, site: int, slots: int, step_h: float) -> Flow:
    first, last = max(int(_number(job.first, site)), 0), int(_number(job.last, site))
    if first > last or first >= slots:
        return Flow.fixed(np.zeros(slots))
    count = min(last, slots) - first + 1
    profile_kw = job.profile_kw[:, site if job.profile_kw.shape[1] > 1 else 0]
    starts = model.variables(count, 0.0, 1.0, integer=True)
    model.equal(starts.sum(), 1.0)
    start = np.arange(slots) - np.arange(len(profile_kw))[:, None] - first
    weights = np.where((start >= 0) & (start < count), profile_kw[:, None], 0.0)
    low, high = weights.min(axis=0, initial=0.0), weights.max(axis=0, initial=0.0)
    run = Flow(starts.columns[0, start % count], weights, np.zeros(slots), low, high)
    model.pay(run, tie_prices(slots)[0] * step_h)
    return run


def _number(value: PerSite | np.ndarray, site: int) -> float:
    return float(value.flat[site if value.size > 1 else 0] if isinstance(value, np.ndarray) else value)


def _column(value: PerSlot, site: int, slots: int) -> Floats:
    column = np.empty(slots)
    column[:] = (
        value[..., site if value.shape[-1] > 1 else 0] if isinstance(value, np.ndarray) and value.ndim else value
    )
    return column
