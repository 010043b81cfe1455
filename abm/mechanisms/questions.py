"""What a mechanism may ask the actors behind the transformer, without knowing who they are.

Arrays have a row for each slot and a column for each meter, in the order of `Feeder.meters_kw`.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError
from abm.market.offers import OfferBook
from abm.mechanisms.bidders import Bidder
from abm.mechanisms.limits import Bounds, Limits

NO_PLAN_EUR = 1e6
"""The cost of a plan that was not found or not wanted, so that any other is preferred."""


@dataclass(frozen=True)
class Proposal:
    """A plan for each meter. It binds nobody until it is taken."""

    kw: Floats
    cost_eur: Floats
    """(meters,): what the plan costs its owner, without the mechanism's prices. Only differences have a meaning."""
    details: dict[tuple[int, str], Floats]
    """What the owners need to carry the plans out, such as each device's power. A key is (first meter, name)."""

    def where(self, meters: Bools, other: "Proposal") -> "Proposal":
        """The plans of `other` for these `meters`, and its own for the rest."""
        details = {
            key: np.where(meters[key[0] : key[0] + kw.shape[1]], other.details.get(key, kw), kw)
            for key, kw in self.details.items()
        }
        return Proposal(np.where(meters, other.kw, self.kw), np.where(meters, other.cost_eur, self.cost_eur), details)


class Party(Protocol):
    """An actor, or a group of homes, that can be asked for plans. Its arrays have a column for each of its meters."""

    def best(self, price: Floats, bounds: Bounds | None, beyond_eur_kwh: Floats, wanted: Bools) -> Proposal:
        """Its cheapest plans under these terms. Only the `wanted` meters count. `details` numbers its first meter 0."""

    def take(self, proposal: Proposal, price: Floats, bounds: Bounds | None) -> None: ...


@dataclass
class Negotiation:
    """Lets a mechanism ask the actors for other plans, and make those binding.

    Arrays have a row for each slot from `first` up to `stop`, and a column for each meter. Where a price or a bound is
    asked for, one number or one for each slot will also do.
    """

    now: int
    """The slot at whose start the negotiation takes place."""
    first: int
    """The first slot whose plans can still change."""
    stop: int
    """The slot after the last one that is negotiated."""
    sure_stop: int
    """The slots from here on lie so near the horizon's end that plans for them will change, whatever happens."""
    step_h: float
    """The length of a slot in hours."""
    day: int
    """The number of the local day in which `first` lies."""
    limits: Limits
    """Each meter's effect on each limit. `limits.beyond_kw(kw)` gives the overloads that these flows would cause."""
    baseline_kw: Floats
    """The flows that are expected if the mechanism does nothing."""
    everyone_is_due: bool
    """False if some homes still follow plans from an earlier negotiation."""
    accounts: Ints
    """Each meter's place in the ledger."""
    bidders: Sequence[Bidder]
    """Each home's bidder. The homes are the first meters."""
    offers: OfferBook
    counts: Counter[str]
    """The run's `counts`."""
    battery_kw: Callable[[Floats, Floats], Floats]
    """The community battery's power at a price for each slot, if it must fit in beside that flow of the homes."""
    _parties: Sequence[tuple[slice, Party]]
    _ranks: Ints
    """Each meter's place in the order of their names."""

    @property
    def planners(self) -> Bools:
        """For each meter, whether it answers. The others keep their baseline in every proposal."""
        meters = np.zeros(self.baseline_kw.shape[1], bool)
        for own, _ in self._parties:
            meters[own] = True
        return meters

    def best(
        self,
        price: Floats | float = 0.0,
        bounds: Bounds | None = None,
        beyond_eur_kwh: Floats | float = 0.0,
        wanted: Bools | None = None,
    ) -> Proposal:
        """Ask each meter for its cheapest plan under these terms. Asking binds nobody.

        Args:
            price: EUR/kWh on the meter's flow, on top of its tariff.
            bounds: The flows that it should stay within.
            beyond_eur_kwh: What each kWh beyond the bounds costs it.
            wanted: The meters whose answer is needed. Others may be left without a plan, at the cost `NO_PLAN_EUR`.

        Returns:
            The plans `kw`, and for each meter `cost_eur`: what its plan costs it without these terms.
        """
        price, beyond_eur_kwh = self._full(price, "price"), self._full(beyond_eur_kwh, "beyond_eur_kwh")
        bounds, wanted = self._checked(bounds), self.planners if wanted is None else wanted
        kw, cost_eur = self.baseline_kw.copy(), np.where(self.planners, NO_PLAN_EUR, 0.0)
        details: dict[tuple[int, str], Floats] = {}
        for own, party in self._parties:
            if wanted[own].any():
                answer = party.best(price[:, own], _of(bounds, own), beyond_eur_kwh[:, own], wanted[own])
                kw[:, own], cost_eur[own] = answer.kw, answer.cost_eur
                details |= {(own.start, name): values for (_, name), values in answer.details.items()}
        return Proposal(kw, cost_eur, details)

    def take(self, proposal: Proposal, price: Floats | float = 0.0, bounds: Bounds | None = None) -> None:
        """Make `proposal` everyone's plan. Real-time control then allows for `price`, and keeps within `bounds`."""
        price, bounds = self._full(price, "price"), self._checked(bounds)
        for own, party in self._parties:
            details = {(0, name): values for (first, name), values in proposal.details.items() if first == own.start}
            mine = replace(proposal, kw=proposal.kw[:, own], cost_eur=proposal.cost_eur[own], details=details)
            party.take(mine, price[:, own], _of(bounds, own))

    def _checked(self, bounds: Bounds | None) -> Bounds | None:
        return None if bounds is None else Bounds(*(self._full(kw, "bound", finite=False) for kw in bounds))

    def _full(self, values: Floats | float, name: str, finite: bool = True) -> Floats:
        """One number may stand for all, and one for each slot may stand for all meters."""
        shape = self.baseline_kw.shape
        try:
            array = np.asarray(values, float)
            full = np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape)
            if np.isfinite(full).all() if finite else not np.isnan(full).any():
                return full
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"The DSO's mechanism gave a `{name}` that does not fit. Give one number, one for each of the {shape[0]} "
            f"slots, or an array of the shape {shape}, without NaN."
        )


def _of(bounds: Bounds | None, meters: slice) -> Bounds | None:
    return None if bounds is None else Bounds(bounds.low_kw[:, meters], bounds.high_kw[:, meters])


class Relief(Protocol):
    """What a mechanism can ask at the gate closure of one slot: who could change their flow in it, and at what cost."""

    now: int
    slot: int
    step_h: float
    flow_kw: float
    """What is expected at the transformer."""
    counts: Counter[str]

    @property
    def meters(self) -> int: ...

    def attempt(self, wanted_kw: Floats, cap_eur_kwh: float) -> tuple[Floats, Floats]:
        """The kW of relief that each meter finds at up to that cost, and the cost in EUR."""

    def accept(self) -> None:
        """The last attempt becomes the sellers' plans."""
