"""Finding the cheapest plans that keep the network's limits, and the prices at which everyone would choose them.

The method is Dantzig-Wolfe decomposition. In each round, every meter proposes its best plan at the current prices. A
small linear programme (`mixing.py`) takes a weighted mix of each meter's proposals that keeps the limits, and its
shadow prices are the next round's prices. Each set of prices also gives a lower bound on the cost of keeping the
limits, which tells when to stop. Last, the mixes are rounded to plans that the devices can really follow.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.mechanisms.limits import TOLERANCE_KW, Bounds, Limits
from abm.mechanisms.mixing import Mix, Mixer
from abm.mechanisms.questions import NO_PLAN_EUR, Proposal

TIE_EUR_KWH = 5e-5
"""Prices below this count as zero. They come from the tiny costs by which plans choose among equally cheap slots."""
_SMOOTHING = 0.7
"""The weight of the best prices so far in the next ones, since the duals alone swing widely."""
_SAMPLES, _SMALLEST_SAMPLE = 8, 4
_SPREAD, _NARROWING = 0.4, 0.75
"""How far a meter's prices stray from the common ones, as a part of their mean, and what each round leaves of that."""
_ROUNDINGS, _REPAIRS = 2, 12


class Ask(Protocol):
    """Asks each meter for its cheapest plan under some terms. The arguments are those of `Negotiation.best`."""

    def __call__(
        self, price: Floats | float = ..., bounds: Bounds | None = ..., beyond_eur_kwh: float = ..., wanted: Bools = ...
    ) -> Proposal: ...


class Agreement(NamedTuple):
    """The result of a search: each meter's plan, and the prices that support it."""

    plan: Proposal
    price: Floats
    """(slots, meters): what the limits' shadow prices come to at each meter, in EUR/kWh."""
    gap_eur: float
    """The plans cost at most this much more than the best possible ones. It is also the most that all meters together
    could gain by switching to their own best plans at `price`."""
    rounds: int
    rounded: int
    """The number of meters that could not follow their mix."""
    proposals: Sequence[Proposal]


class Coordination:
    """One search. It minimises the sum of everyone's own costs, where a kWh beyond a limit costs `cap_eur_kwh`.

    It stops after `max_rounds`, or once the mix is close enough to the lower bound: within the fraction `gap` of what
    keeping the limits costs. In the private methods, a mask `free` marks the meters whose plans can still change.
    Where meters take turns or draw lots, they do so by their `ranks`, by default in the order of the arrays.
    The `planners` come first, so that a meter without plans changes nobody's lot.
    """

    def __init__(
        self,
        ask: Ask,
        limits: Limits,
        planners: Bools,
        step_h: float,
        cap_eur_kwh: float,
        max_rounds: int,
        gap: float,
        ranks: Ints | None = None,
    ) -> None:
        self.ask, self.limits, self.planners, self.step_h = ask, limits, planners, step_h
        self.cap_eur_kwh, self.max_rounds, self.gap = cap_eur_kwh, max_rounds, gap
        self.ranks = np.lexsort([np.arange(len(planners)) if ranks is None else ranks, ~planners]).argsort()
        self._firm_eur_kwh = 1.01 * cap_eur_kwh

    def run(self, free: Proposal, known: Sequence[Proposal] = ()) -> Agreement:
        """Search, round and repair.

        `free` is everyone's best plan without network prices. `known` are proposals from an earlier search, which save
        rounds.
        """
        limits, planners = self.limits, self.planners
        if not limits.beyond_kw(free.kw).any():
            return Agreement(free, np.zeros(free.kw.shape), 0.0, 0, 0, [free])
        self._free_eur = float(free.cost_eur.sum())
        moved_kwh = limits.beyond_kw(free.kw).sum() * self.step_h
        self._ties_eur = TIE_EUR_KWH * moved_kwh
        mixer = self._mixer(free, planners, known or [self._within(self._even(free))])
        mix, row_prices, bound_eur, rounds = self._price(mixer, planners, self.max_rounds)
        plan, rounded = self._round(mixer, mix)
        plan = self._repair(plan, mix.cost_eur)
        price = limits.at_meters(row_prices * (row_prices > TIE_EUR_KWH)).clip(-self.cap_eur_kwh, self.cap_eur_kwh)
        return Agreement(plan, price, max(self._cost_eur(plan) - bound_eur, 0.0), rounds, rounded, mixer.proposals)

    def _even(self, free: Proposal) -> Bounds:
        """Bounds that give all meters an equal share of the capacity.

        Plans within them are a good first proposal: they nearly keep the limits, and spread similar homes over time.
        """
        kw = np.where(self.planners, 0.0, free.kw)
        return self.limits.shared(kw, self.planners, overloads=True)

    def _within(self, bounds: Bounds, meters: Bools | None = None) -> Proposal:
        return self.ask(0.0, bounds, self._firm_eur_kwh, self.planners if meters is None else meters)

    def _mixer(self, origin: Proposal, free: Bools, proposals: Sequence[Proposal]) -> Mixer:
        mixer = Mixer(self.limits, origin, free, self.cap_eur_kwh, self.step_h, self.ranks)
        for proposal in proposals:
            mixer.add(proposal, free)
        return mixer

    def _cost_eur(self, plan: Proposal) -> float:
        return float(plan.cost_eur.sum() + self.cap_eur_kwh * self.limits.beyond_kw(plan.kw).sum() * self.step_h)

    def _is_close(self, cost_eur: float, bound_eur: float) -> bool:
        """Whether a cost is within the allowed gap of its lower bound.

        The gap is relative to what the changes of plan cost. An unavoidable overload is left out of that, since its
        high cost would end the search too early.
        """
        return cost_eur - bound_eur <= self._ties_eur + self.gap * max(self._effort_eur, 0.0)

    def _price(self, mixer: Mixer, free: Bools, max_rounds: int) -> tuple[Mix, Floats, float, int]:
        """Run the rounds. Gives the last mix, the prices with the highest bound, that bound, and the rounds run."""
        limits, rounds, smoothing = self.limits, 0, _SMOOTHING
        best_prices = centre = np.zeros(limits.limit_kw.shape)
        bound_eur = float(self._least_eur(mixer, free, best_prices).sum())
        mix = self._solve(mixer)
        while rounds < max_rounds and not self._is_close(mix.cost_eur, bound_eur):
            rounds += 1
            if smoothing and rounds < max_rounds and np.count_nonzero(free) >= _SAMPLES * _SMALLEST_SAMPLE:
                before_eur = mix.cost_eur
                mix, centre = self._explore(mixer, mix, free, centre, rounds)
                smoothing *= rounds == 1 or not self._is_close(before_eur, mix.cost_eur)
                continue
            # A price of zero or at the cap is tried as it is, or it would only ever come close.
            between = (mix.row_prices > 0) & (mix.row_prices < self.cap_eur_kwh) & (not centre.any())
            prices = mix.row_prices + smoothing * (best_prices - mix.row_prices) * between
            proposal = self.ask(limits.at_meters(prices), None, 0.0, free)
            least_eur = self._least_eur(mixer, free, prices)
            least_eur = np.where(free, np.minimum(least_eur, self._at(proposal, prices)), least_eur)
            found_eur = float(least_eur.sum() - (prices * limits.limit_kw)[prices > 0].sum() * self.step_h)
            if found_eur > bound_eur + 1e-9:
                best_prices, bound_eur = prices, found_eur
            if not (better := self._offer(mixer, mix, proposal, free)) and not smoothing:
                break
            smoothing, mix = _SMOOTHING * better, self._solve(mixer)
        return mix, best_prices, bound_eur, rounds

    def _explore(self, mixer: Mixer, mix: Mix, free: Bools, centre: Floats, rounds: int) -> tuple[Mix, Floats]:
        """A quick round for many meters, which finds good plans but no bound. Gives the mix and the smoothed prices.

        It asks a sample of the meters at a time, and renews the prices after each sample. Each meter gets slightly
        different prices, so that similar homes do not all propose the same plan.
        """
        turns, rng = np.cumsum(free[self.ranks.argsort()])[self.ranks] % _SAMPLES, np.random.default_rng(rounds)
        for turn in range(_SAMPLES):
            centre = mix.row_prices + _SMOOTHING * (centre - mix.row_prices)
            price = self.limits.at_meters(centre)
            is_priced = abs(price) > TIE_EUR_KWH
            spread = _SPREAD * _NARROWING**rounds * abs(price).sum() / max(np.count_nonzero(is_priced), 1)
            lots = rng.uniform(-1, 1, (len(price), self.planners.sum()))
            price += spread * lots.take(self.ranks, axis=1, mode="clip") * is_priced
            proposal = self.ask(price, None, 0.0, free & (turns == turn))
            answered = free & (proposal.cost_eur < NO_PLAN_EUR)
            mixer.add(mixer.proposals[0].where(answered, proposal), answered)
            mix = self._solve(mixer)
            if turn and answered.sum() == free.sum():  # Where a sample is no quicker than all, all have answered.
                break
        return mix, centre

    def _offer(self, mixer: Mixer, mix: Mix, proposal: Proposal, free: Bools) -> bool:
        """Add the plans that would improve the mix. False if there are none."""
        better = free & (self._at(proposal, mix.row_prices) < self._least_eur(mixer, free, mix.row_prices) - 1e-9)
        mixer.add(mixer.proposals[0].where(free, proposal), better)
        return bool(better.any())

    def _solve(self, mixer: Mixer) -> Mix:
        mix = mixer.solve()
        beyond_eur = self.cap_eur_kwh * self.limits.beyond_kw(mix.kw).sum() * self.step_h
        self._effort_eur = mix.cost_eur - beyond_eur - self._free_eur
        return mix

    def _at(self, proposal: Proposal, row_prices: Floats) -> Floats:
        """What each meter's plan costs it at these prices."""
        return proposal.cost_eur + (self.limits.at_meters(row_prices) * proposal.kw).sum(axis=0) * self.step_h

    def _least_eur(self, mixer: Mixer, free: Bools, row_prices: Floats) -> Floats:
        """What the cheapest of each meter's proposals so far costs it at these prices."""
        price, proposals = self.limits.at_meters(row_prices) * self.step_h, mixer.proposals
        costs = np.array([each.cost_eur + np.einsum("tm,tm->m", price, each.kw) for each in proposals])
        return np.where(free, costs.min(axis=0), costs[0])

    def _round(self, mixer: Mixer, mix: Mix) -> tuple[Proposal, int]:
        """Turn the mixes into real plans. Also gives the number of meters that could not follow their mix.

        Each meter plans again within the flow of its mix. That costs it nothing if its devices can run at any power. A
        meter that cannot keep to that flow keeps its new plan, and the others are mixed again around it.
        """
        plans, free, mix_eur = [], self.planners, mix.cost_eur
        for attempt in range(_ROUNDINGS + 1):
            plan, heaviest = mixer.proposals[0], mix.weights.argmax(axis=0)
            for number in np.unique(heaviest[heaviest > 0]):
                plan = plan.where(heaviest == number, mixer.proposals[number])
            if (mixed := free & (mix.weights.max(axis=0) < 1 - 1e-9)).any():
                bounds = self.limits.shared(mix.kw, mixed)
                plan = plan.where(mixed, self._within(bounds, mixed))
                outside_kw = np.maximum(plan.kw - bounds.high_kw, bounds.low_kw - plan.kw)
                mixed &= (outside_kw > TOLERANCE_KW).any(axis=0)
            plans.append(plan)
            free = free & ~mixed
            if not mixed.any() or not free.any() or attempt == _ROUNDINGS or self._is_done(plan, mix_eur):
                break
            mixer = self._mixer(plan, free, [plan.where(free, each) for each in mixer.proposals])
            mix = self._solve(mixer)
        return min(plans, key=self._cost_eur), int(np.count_nonzero(self.planners & ~free))

    def _is_done(self, plan: Proposal, mix_eur: float) -> bool:
        """Whether the plans are as good as the mix. Any overload that rounding has added is worth another try."""
        slack_eur = self._ties_eur * 1e-3 if self.limits.beyond_kw(plan.kw).any() else np.inf
        return self._is_close(self._cost_eur(plan), mix_eur) and self._cost_eur(plan) - mix_eur <= slack_eur

    def _repair(self, plan: Proposal, mix_eur: float) -> Proposal:
        """Win back what rounding has lost.

        Each meter plans as if all the capacity that is left were its own. The new plans are then accepted one by one,
        each only if it lowers the total cost.
        """
        for _ in range(_REPAIRS):
            if self._is_done(plan, mix_eur):
                break
            new, room_kw = self._within(self.limits.alone(plan.kw)), self.limits.room_kw(plan.kw)
            used_kw = self.limits.effect * (new.kw - plan.kw)[:, None]
            extra_eur, per_kw = new.cost_eur - plan.cost_eur, self.cap_eur_kwh * self.step_h
            alone_eur = extra_eur + per_kw * (used_kw - room_kw[..., None]).clip(min=0).sum(axis=(0, 1))
            taken, gained_eur = np.zeros(len(extra_eur), bool), 0.0
            for meter in np.argsort(alone_eur + 1e-8 * self.ranks):  # Rounding must not order equal gains.
                left_kw = room_kw - used_kw[..., meter]
                gain_eur = per_kw * (left_kw.clip(max=0) - room_kw.clip(max=0)).sum() - extra_eur[meter]
                if gain_eur > 1e-7:
                    taken[meter], room_kw, gained_eur = True, left_kw, gained_eur + gain_eur
            plan = plan.where(taken, new)
            if not taken.any() or (self._is_close(gained_eur, 0.0) and not self.limits.beyond_kw(plan.kw).any()):
                break
        return plan
