"""One site of a `Problem`, written as a MILP."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from abm.core.arrays import Floats
from abm.optimize.milp import Flow, Model
from abm.optimize.problem import HeatStore, Job, PerSite, PerSlot, Problem, RuledStore, Spill, Store

TIE_PRICE = 1e-5


@lru_cache(maxsize=256)
def tie_prices(slots: int) -> Floats:
    """Tiny prices that settle ties, as little and as early as possible: a row for devices, and one for spilling.

    Spilling costs more in every slot, so storing comes first. Its price rises more slowly, so a store fills early.
    """
    return _by_turn(np.arange(slots) / slots)


def _by_turn(turns: Floats) -> Floats:
    return TIE_PRICE * np.array([1 + turns, 2 + turns / 2])


def ties_of(problem: Problem) -> Floats:
    """The problem's two rows of tie prices, each of which broadcasts to (slots, sites)."""
    return tie_prices(len(problem.base_kw))[:, :, None] if problem.turns is None else _by_turn(problem.turns)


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
    tie, spill_tie = tie_prices(slots) if problem.turns is None else _by_turn(problem.turns[:, site])
    parts = []
    for part in problem.parts:
        if isinstance(part, Store):
            parts.append(_add_store(model, RuledStore.of(part), site, tie, step_h))
        elif isinstance(part, HeatStore):
            parts.append(_add_heat(model, part, site, tie, step_h))
        elif isinstance(part, Job):
            parts.append(_add_job(model, part, site, tie, step_h))
        elif isinstance(part, Spill):
            parts.append(model.variables(slots, 0.0, np.maximum(_column(part.max_kw, site, slots), 0.0)))
            model.pay(parts[-1], spill_tie * step_h)
        else:
            parts.append(part.add_to(model, site, slots, step_h))
    meter = Flow.total([Flow.fixed(problem.base_kw[:, site]), *parts, *(behind or [])])
    _keep_off_the_grid(model, problem, site, parts, behind or [])
    model.pay(meter, _column(problem.price, site, slots) * step_h)
    for hinge in problem.hinges:
        above = meter - _column(hinge.at_kw, site, slots)
        model.pay_above(above if hinge.side > 0 else -above, _column(hinge.price, site, slots) * step_h)
    for peak in problem.peaks:
        rise = model.variables(1)
        model.at_most(meter[peak.slots] - _number(peak.at_kw, site), rise)
        model.pay(rise, peak.price)
    return Site(parts, meter, slice(first_cost, len(model.costs)))


def _keep_off_the_grid(model: Model, problem: Problem, site: int, parts: list[Flow], behind: list[Flow]) -> None:
    """Each rule is a choice of two. A linear bound beside it spares the binaries in most plans."""
    for stated, own in zip(problem.parts, parts, strict=True):
        store = getattr(stated, "paced", stated)
        if not isinstance(store, RuledStore):
            continue
        for side, rule in ((-1, store.never_exports), (1, store.never_imports)):
            if not _number(rule, site):
                continue
            counted = zip(problem.parts, parts, strict=True)
            others = [flow for part, flow in counted if flow is not own and (side > 0 or not isinstance(part, Spill))]
            rest = Flow.total([Flow.fixed(problem.base_kw[:, site]), *others, *behind])
            limited = positive_terms(own * side)
            model.at_most(limited, positive_terms(rest * -side))
            model.either(limited, (rest + own) * side)


def positive_terms(flow: Flow) -> Flow:
    """What is left of a flow without its negative terms. For a store's flow, that is its charge."""
    constant = np.maximum(flow.constant, 0.0)
    return Flow(flow.columns, np.maximum(flow.weights, 0.0), constant, constant, np.maximum(flow.high, constant))


def _add_store(model: Model, store: RuledStore, site: int, tie: Floats, step_h: float) -> Flow:
    slots, start_kwh = len(tie), _number(store.energy_kwh, site)
    low_kwh, high_kwh = min(_number(store.min_kwh, site), start_kwh), max(_number(store.max_kwh, site), start_kwh)
    kwh_in = step_h * _number(store.charge_efficiency, site)
    kwh_out = step_h / _number(store.discharge_efficiency, site)
    wear = _number(store.discharge_price, site)

    charge = model.variables(slots, 0.0, np.maximum(_column(store.charge_kw, site, slots), 0.0))
    discharge = model.variables(slots, 0.0, np.maximum(_column(store.discharge_kw, site, slots), 0.0))
    energy = model.variables(slots, low_kwh, high_kwh)
    model.pay(charge, tie * step_h)
    model.pay(discharge, (tie + wear) * step_h)
    least_kw = _column(store.min_charge_kw, site, slots)
    if least_kw.any():
        whole = charge
        if not np.isnan(full_kwh := _number(store.top_up_kwh, site)):
            top_up = model.variables(slots, 0.0, least_kw)
            off_kwh = model.variables(slots, 0.0, high_kwh - low_kwh)
            model.at_most(top_up, charge)
            model.at_most(energy - full_kwh, off_kwh)
            model.at_most(full_kwh - energy, off_kwh)
            model.either(top_up, off_kwh)
            whole = (charge - top_up).within(0.0, np.inf)
        model.either(whole, least_kw - whole)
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
    if (useful_kwh := _number(store.end_value_kwh, site)) < high_kwh:
        model.pay_above(end - useful_kwh, _number(store.end_value, site))
    if price := _number(store.end_above_price, site):
        model.pay_above(end - _number(store.end_kwh, site), price)
    if price := _number(store.end_below_price, site):
        model.pay_above(_number(store.end_kwh, site) - end, price)
    return charge - discharge


def _add_heat(model: Model, store: HeatStore, site: int, tie: Floats, step_h: float) -> Flow:
    slots, normal_kwh = len(tie), store.normal_kwh[site]
    least_kw, knee_kw, most_kw, first_gain, second_gain, at_knee_kwh = (rows[:, site] for rows in store.heating)
    if store.min_kwh[site] == store.max_kwh[site] and (least_kw == most_kw).all():
        return Flow.fixed(least_kw)
    second, first = model.variables(slots, 0.0, most_kw - knee_kw), Flow.fixed(knee_kw)
    if (least_kw < knee_kw).any():
        first = model.variables(slots, least_kw, knee_kw)
        model.either(knee_kw - first, second)  # Or else negative prices would buy the worse COP.
    stored = model.variables(slots, store.min_kwh[site], store.max_kwh[site])
    borrowed = model.variables(slots)
    before = stored.previous(min(store.energy_kwh[site], store.max_kwh[site]))
    gain = (first - knee_kw) * first_gain + second * second_gain + at_knee_kwh
    model.equal(stored, before * store.kept[site] + gain + borrowed)
    model.pay(borrowed, store.shortfall_price[site])
    model.pay_above(normal_kwh - stored[-1], store.end_below_price[site])
    if not np.isnan(owed_kwh_h := store.owed_kwh_h[site]):
        model.pay_above(owed_kwh_h - (stored - normal_kwh).sum() * step_h, store.owed_price[site])
        model.pay_above(normal_kwh - stored, TIE_PRICE)  # Where swinging about the mean gains nothing, it does not.
    model.pay(first + second, tie * step_h)
    return first + second


def _add_job(model: Model, job: Job, site: int, tie: Floats, step_h: float) -> Flow:
    slots = len(tie)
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
    model.pay(run, tie * step_h)
    return run


def _number(value: PerSite | np.ndarray, site: int) -> float:
    return float(value.flat[site if value.size > 1 else 0] if isinstance(value, np.ndarray) else value)


def _column(value: PerSlot, site: int, slots: int) -> Floats:
    column = np.empty(slots)
    column[:] = (
        value[..., site if value.shape[-1] > 1 else 0] if isinstance(value, np.ndarray) and value.ndim else value
    )
    return column
