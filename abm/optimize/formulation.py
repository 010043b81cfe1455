"""The sites of a `Problem`, written as a MILP.

A slot has one row for the meter and one for each store. The meter's flow is cut into segments at its hinges.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.optimize.milp import Either, Flow, Model
from abm.optimize.problem import Deviation, HeatStore, Job, Part, Peak, Problem, RuledStore, Spill, Store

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


def tie_weights(parts: Sequence[Part]) -> Floats:
    """Each part's factor on its tie prices. Without them, two devices could swap their slots at exactly the same cost.

    The last device weighs most, so it gets the earlier slot. No two factors are in a simple ratio, and they keep
    spilling dearer than storing, with a price that rises more slowly.
    """
    bases = np.array([1.25 if isinstance(part, Spill) else 0.75 for part in parts])
    return bases ** (np.arange(len(parts))[::-1] / len(parts))


class _Bend(NamedTuple):
    """Where the meter's price changes, the flow above that, and the slots in which the flow can be on either side."""

    at_kw: Floats
    above: Flow
    matters: Any


class Formulation:
    """Writes some `sites` of a problem into a model, and holds the flow of each of their `parts` and of the `meter`.

    The flows `behind` also pass that meter. Problems in one model need different names, and their sites different
    tie `weights`. Arrays are (sites, slots).
    """

    def __init__(
        self,
        model: Model,
        problem: Problem,
        sites: Ints,
        behind: Sequence[Flow] = (),
        name: str = "",
        weights: Floats | None = None,
    ) -> None:
        self.model, self.problem, self.sites, self.name = model, problem, sites, name
        self.slots, self.step_h = len(problem.base_kw), problem.step_h
        self._columns, self._offset = slice(model.size, None), -model.offset
        self._base_kw = self._per_slot(problem.base_kw)
        ties = [self._per_slot(row) * self.step_h for row in ties_of(problem)]
        self._wasteful = np.zeros(self._base_kw.shape, bool)  # Where more load may pay. The meter fills it in.
        self._one_way: list[tuple[Either, Flow, Flow, Flow]] = []
        self.parts: list[Flow] = []
        for part, weight in zip(problem.parts, tie_weights(problem.parts) if weights is None else weights, strict=True):
            tie = weight * ties[isinstance(part, Spill)]
            self.parts.append(self._part(part, tie, f"{name} part {len(self.parts)}"))
        self._fixed = sum(behind, Flow.fixed(self._base_kw))
        self.meter = sum(self.parts, self._fixed)
        self._keep_off_the_grid()
        flow = self._price_the_meter()
        for peak in problem.peaks:
            self._peak(peak, flow)
        if problem.deviation:
            self._deviation(problem.deviation, flow)
        self._columns, self._offset = slice(self._columns.start, model.size), self._offset + model.offset

    def cost(self, x: Floats) -> float:
        """Its own share of the cost, in a model of one site that it shares with others."""
        return float((self.model.table[2, 0, self._columns] * x[self._columns]).sum() + self._offset[0])

    def _per_site(self, value: Any) -> Floats:
        values = np.asarray(value, float).reshape(-1, 1)
        return values[self.sites] if len(values) > 1 else values.repeat(len(self.sites), axis=0)

    def _per_slot(self, value: Any) -> Floats:
        values = np.empty((len(self.sites), self.slots))
        values.T[:] = value[..., self.sites] if getattr(value, "ndim", 0) and value.shape[-1] > 1 else value
        return values

    def _power(self, most_kw: Any, price: Floats) -> Flow:
        return self.model.variables(self.slots, 0.0, np.maximum(self._per_slot(most_kw), 0.0), price)

    def _part(self, part: Any, tie: Floats, name: str) -> Flow:
        if isinstance(part, Store):
            return self._store(RuledStore.of(part), tie, name)
        if isinstance(part, HeatStore):
            return self._heat(part, tie, name)
        if isinstance(part, Job):
            return self._job(part, tie)
        if isinstance(part, Spill):
            return self._power(part.max_kw, tie)
        flow: Flow = part.add_to(self.model, self.sites.item(), self.slots, self.step_h)
        return flow

    def _store(self, store: RuledStore, tie: Floats, name: str) -> Flow:
        model, slots, step_h, number = self.model, self.slots, self.step_h, self._per_site
        start_kwh, wear = number(store.energy_kwh), number(store.discharge_price) * step_h
        low_kwh, high_kwh = np.minimum(number(store.min_kwh), start_kwh), np.maximum(number(store.max_kwh), start_kwh)
        kwh_in, kwh_out = step_h * number(store.charge_efficiency), step_h / number(store.discharge_efficiency)
        charge, discharge = self._power(store.charge_kw, tie), self._power(store.discharge_kw, tie + wear)
        target_kwh, use_kwh = np.fmax(self._per_slot(store.target_kwh), low_kwh), self._per_slot(store.use_kwh)
        due = np.asarray((target_kwh > low_kwh).any(axis=0))
        # Slots in which nothing can happen, as while a car is away, share one variable for the energy.
        changes = np.append(True, (due | use_kwh.any(axis=0))[:-1]) | (charge + discharge).high.any(axis=0)
        left = energy = model.variables(int(changes.sum()), low_kwh, high_kwh)[changes.cumsum() - 1]
        flow = charge - discharge

        if (least_kw := self._per_slot(store.min_charge_kw)).any():
            whole = charge - self._top_up(number(store.top_up_kwh), charge, energy, least_kw, name)
            model.either(whole, least_kw - whole, f"{name} least", True, other_high=least_kw)
        if least_kw.any() or (kwh_in != kwh_out).any() or (wear < 0).any():  # Or else doing both gains nothing.
            rule = model.either(charge, discharge, f"{name} one way", self._wasteful)
            self._one_way.append(
                (rule, flow, energy + discharge * kwh_out - high_kwh, charge * kwh_in - energy + low_kwh)
            )
        if np.isfinite(allowance_kwh := number(store.allowance_kwh)).any():
            # Capping the discharge itself, not the net flow, keeps the relaxation from burning energy for free.
            discharged_kwh = discharge[: store.allowance_slots].sum() * step_h
            model.at_most(discharged_kwh, np.minimum(allowance_kwh, discharged_kwh.high))

        if due.any():
            made_up = model.variables(slots, 0.0, target_kwh - low_kwh, store.shortfall_price)
            spare = model.variables(slots, 0.0, np.where(due, np.maximum(high_kwh - target_kwh, 0.0), 0.0))
            left = energy + made_up
            model.equal((left - target_kwh)[due], spare[due], spare[due])
            model.either(made_up, spare, f"{name} made up")  # Only what is lacking may be made up, however cheap.
        left = left - use_kwh
        balance = energy - left.previous(start_kwh) - charge * kwh_in + discharge * kwh_out
        model.equal(balance[changes], 0.0, energy[changes])

        end, value, useful_kwh = left[-1], number(store.end_value), number(store.end_value_kwh)
        model.pay(end, -value)
        is_capped, end_kwh = useful_kwh < high_kwh, number(store.end_kwh)
        model.pay_above(end - np.where(is_capped, useful_kwh, 0.0), value * is_capped, f"{name} useful")
        model.pay_above(end - end_kwh, number(store.end_above_price), f"{name} above")
        model.pay_above(end_kwh - end, number(store.end_below_price), f"{name} below")
        return flow

    def _top_up(self, full_kwh: Floats, charge: Flow, energy: Flow, least_kw: Floats, name: str) -> Flow | float:
        """The part of the charge that is free of the minimum power, since it brings the store to `full_kwh`."""
        model, tops_up = self.model, ~np.isnan(full_kwh)
        if not tops_up.any():
            return 0.0
        surplus = energy - np.where(tops_up, full_kwh, energy.low)
        top_up = model.variables(self.slots, 0.0, np.minimum(least_kw, charge.high) * tops_up)
        over, under = (model.variables(self.slots, 0.0, np.maximum(kwh, 0.0)) for kwh in (surplus.high, -surplus.low))
        model.at_most(top_up, charge)
        model.equal(surplus, over - under, under)
        model.either(top_up, over + under, f"{name} top up", True)
        return top_up

    def _heat(self, store: HeatStore, tie: Floats, name: str) -> Flow:
        model, slots, step_h, number = self.model, self.slots, self.step_h, self._per_site
        least_kw, knee_kw, most_kw, first_gain, second_gain, at_knee_kwh = map(self._per_slot, store.heating)
        low_kwh, normal_kwh, high_kwh = number(store.min_kwh), number(store.normal_kwh), number(store.max_kwh)
        kept, start_kwh = number(store.kept), np.minimum(number(store.energy_kwh), high_kwh)
        free = (low_kwh != high_kwh) | (least_kw != most_kw).any(axis=1, keepdims=True)  # The others just run.
        least_kw = np.where(free, np.minimum(least_kw, knee_kw), least_kw)
        first = model.variables(slots, 0.0, (knee_kw - least_kw) * free)
        second = model.variables(slots, 0.0, (most_kw - knee_kw) * free)
        # Without this rule, negative prices would buy the worse COP.
        model.either(knee_kw - least_kw - first, second, f"{name} knee", self._wasteful)

        owed_kwh_h = number(store.owed_kwh_h)
        owes = ~np.isnan(owed_kwh_h) & free
        middle_kwh = np.where(owes, normal_kwh.clip(low_kwh, high_kwh), low_kwh)
        warm = model.variables(slots, 0.0, high_kwh - middle_kwh)
        cool = model.variables(slots, 0.0, middle_kwh - low_kwh, TIE_PRICE)  # It swings only where that gains.
        model.pay(Flow.fixed(np.maximum(normal_kwh - high_kwh, 0.0) * owes), TIE_PRICE * slots)
        stored = warm - cool + middle_kwh
        gain = (first + (least_kw - knee_kw)) * first_gain + second * second_gain + at_knee_kwh
        borrowed = (stored - stored.previous(start_kwh) * kept - gain) * free + warm * ~free
        model.at_least(borrowed, 0.0, warm)
        model.pay(borrowed, number(store.shortfall_price))
        model.pay_above(normal_kwh - stored[-1], number(store.end_below_price) * free, f"{name} below")
        needed = np.where(owes, owed_kwh_h + (normal_kwh - middle_kwh) * slots * step_h, 0.0)
        model.pay_above(needed - (warm - cool).sum() * step_h, np.where(owes, number(store.owed_price), 0.0))
        flow = first + second + least_kw
        model.pay(flow, tie * free)
        return flow

    def _job(self, job: Job, tie: Floats) -> Flow:
        slots, slot = self.slots, np.arange(self.slots + 1)
        first, last = np.maximum(self._per_site(job.first), 0), np.minimum(self._per_site(job.last), slots)
        profile_kw = job.profile_kw.T[self.sites if job.profile_kw.shape[1] > 1 else 0 * self.sites]
        runs, length = (first <= last) & (first < slots), len(job.profile_kw)
        moves = runs & (first < last)
        place = slot[:-1] - first.astype(np.int64)
        fixed_kw = np.take_along_axis(profile_kw, place.clip(0, length - 1), axis=1)
        run = Flow.fixed(fixed_kw * (runs & ~moves & (place >= 0) & (place < length)))
        if moves.any():
            window = moves & (slot >= first) & (slot <= last)
            starts = self.model.variables(slots + 1, 0.0, window.astype(float), integer=True)
            self.model.equal(starts.sum(), moves.astype(float))
            for late in range(min(length, slots)):
                run += starts[np.maximum(slot[:-1] - late, 0)] * (profile_kw[:, [late]] * (slot[:-1] >= late))
        self.model.pay(run, tie)
        return run

    def _rest(self, own: Flow, with_spill: bool = True) -> Flow:
        """The meter's flow without one part."""
        pairs = zip(self.problem.parts, self.parts, strict=True)
        others = [flow for part, flow in pairs if flow is not own and (with_spill or not isinstance(part, Spill))]
        return sum(others, self._fixed)

    def _keep_off_the_grid(self) -> None:
        """Each rule is a choice of two. A linear bound beside it spares the binaries in most plans."""
        for place, (store, own) in enumerate(zip(self.problem.parts, self.parts, strict=True)):
            if not isinstance(store, RuledStore):
                continue
            for side, rule in ((-1, store.never_exports), (1, store.never_imports)):
                if (ruled := self._per_site(rule)).any():
                    room, limited = self._rest(own, side > 0) * -side, (own * side).positive() * ruled
                    most = room.positive()
                    # A user's variable may be negative, and the positive terms alone are then no bound.
                    self.model.at_most(limited, most + np.maximum((room - most).high, -most.low).clip(0))
                    self.model.either(limited, own * side - room, f"{self.name} part {place} grid {side}", True)

    def _price_the_meter(self) -> Flow:
        """Gives the meter's flow as the sum of its segments, each of which has one price."""
        model, hinges, slots, base_kw = self.model, self.problem.hinges, self.slots, self._base_kw
        price, shape = self._per_slot(self.problem.price), (len(hinges), *base_kw.shape)
        bends_kw = np.reshape([self._per_slot(hinge.at_kw) for hinge in hinges], shape)
        prices = np.reshape([self._per_slot(hinge.price) for hinge in hinges], shape) * ~np.isinf(bends_kw)
        sides = np.reshape([hinge.side for hinge in hinges], (-1, 1, 1))
        bends_kw[np.isinf(bends_kw)] = 0.0
        low_kw, high_kw = self.meter.low, self.meter.high
        # A flow without a lower bound is counted from below all bends, and its first segment may be negative.
        from_kw = np.where(np.isinf(low_kw), np.minimum(bends_kw.min(axis=0, initial=0.0), high_kw) - 1, low_kw)
        rate = price * from_kw + (prices * np.maximum(sides * (from_kw - bends_kw), 0.0)).sum(axis=0)
        model.pay(Flow.fixed(rate), self.step_h)
        edges_kw = [from_kw, *np.sort(bends_kw.clip(from_kw, high_kw), axis=0), high_kw]
        segments: list[Flow] = []
        widths_kw, slopes = np.diff(edges_kw, axis=0), []
        for edge_kw, width_kw in zip(edges_kw, widths_kw, strict=False):
            slopes.append(price + (prices * sides * ((bends_kw <= edge_kw) == (sides > 0))).sum(axis=0))
            least_kw = 0.0 if segments else low_kw - from_kw
            segments.append(model.variables(slots, least_kw, width_kw, slopes[-1] * self.step_h))
        usual = np.sum([(edge_kw <= base_kw) & (edge_kw < high_kw) for edge_kw in edges_kw[1:]], axis=0)
        flow = sum(segments, Flow.fixed(from_kw))
        model.equal(self.meter, flow, segments[0].terms[0][0] + slots * usual)  # The base flow's segment is basic.
        self._wasteful[:] = np.take_along_axis(np.array(slopes), usual[None], 0)[0] < 0

        bends = []
        for at, edge_kw in enumerate(edges_kw[1:-1], 1):
            above = sum(segments[at + 1 :], segments[at])
            if (concave := slopes[at] < slopes[at - 1]).any():
                unfilled = widths_kw[:at].sum(axis=0) - sum(segments[1:at], segments[0])
                model.either(above * concave, unfilled, f"{self.name} bend {at}", True)
            bends.append(_Bend(edge_kw, above, ((edge_kw > low_kw) & (edge_kw < high_kw)).any(axis=0)))
        for rule, own, *excesses in self._one_way:
            rule.cuts = partial(_cut_one_way, own, self._rest(own), excesses, bends)
        return flow

    def _peak(self, peak: Peak, flow: Flow) -> None:
        at_kw, flow = self._per_site(peak.at_kw), flow[peak.slots]
        if len(flow) and not np.isposinf(at_kw).all():
            high_kw = self.meter.high.max(axis=1, keepdims=True)
            at_kw = np.minimum(at_kw, high_kw)
            self.model.at_most(flow - self.model.variables(1, 0.0, high_kw - at_kw, peak.price), at_kw)

    def _deviation(self, deviation: Deviation, flow: Flow) -> None:
        edges, lengths = deviation.edges, np.diff(deviation.edges)
        own = flow - self._per_slot(deviation.others_kw)
        nth_slots = [own[np.minimum(edges[:-1] + nth, edges[1:] - 1)] * (nth < lengths) for nth in range(lengths.max())]
        mean = sum(nth_slots[1:], nth_slots[0]) / lengths
        bids = self.model.variables(len(lengths), mean.low, mean.high)
        self.model.equal(bids, mean, bids)
        above = own - bids[np.arange(len(lengths)).repeat(lengths)]
        self.model.pay_above(above, self._per_slot(deviation.price) * self.step_h, f"{self.name} deviation")


def _cut_one_way(
    own: Flow, rest: Flow, excesses: list[Flow], bends: list[_Bend], model: Model, slots: Ints, charges: Flow
) -> None:
    """Cut off points that share a slot between a store's charge and its discharge. Real plans meet these cuts anyway.

    The store cannot make room for a charge, or fill up for a discharge, within the slot: the `excesses` are at most
    zero. Nor can its discharge hide its charge from a bend in the meter's price: the flow above the bend is at least
    what it is in the part of the slot in which the store charges, and likewise for the other part. That closes most
    of the gap at negative prices.
    """
    for excess in excesses:
        model.at_most(excess[slots], 0.0)
    for bend in bends:
        at, beyond = slots[bend.matters[slots]], rest - bend.at_kw
        least_kw, most_kw = beyond[at].low, beyond[at].high
        if not np.isfinite(most_kw - least_kw).all():
            continue
        charge, discharge, charging = own.positive()[at], (-own).positive()[at], charges[bend.matters[slots]]
        cuts = [
            (charge + charging * least_kw, least_kw < 0),
            (charge + beyond[at] - (1.0 - charging) * most_kw, (most_kw > least_kw) & (least_kw < 0)),
            ((1.0 - charging) * least_kw - discharge, least_kw > 0),
        ]
        for cut, useful in cuts:
            model.at_most((cut - bend.above[at])[np.flatnonzero(useful.any(axis=0))], 0.0)
