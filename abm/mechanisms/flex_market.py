"""The mechanism `flex_market`: the DSO pays homes to change plans that would overload its network.

What it buys is *relief*: less import, or less export, than in the *baseline* plan that a seller declares. One auction
covers all slots of the plans, so it allows for the *rebound* of load into other slots.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.grid.feeder import Feeder
from abm.mechanisms.base import MECHANISMS, Mechanism
from abm.mechanisms.coordination import Agreement, Ask, Coordination
from abm.mechanisms.flex_offers import FlexOffers
from abm.mechanisms.limits import TOLERANCE_KW, Bounds, Limits
from abm.mechanisms.questions import Negotiation, Proposal


class Contracts(NamedTuple):
    """What has been agreed with each meter for a slot. Later auctions may trade the same slot again."""

    side: Floats
    """1 where the DSO buys less import, -1 where it buys less export, and else 0."""
    baseline_kw: Floats
    """The flow that the seller declared for the case of no sale, in the last auction."""
    agreed_kw: Floats
    bound_kw: Floats
    """The agreed flow, with the meter's share of any room that is left."""
    change_kw: Floats
    """By how much all auctions together have lowered its flow."""
    price_eur_kwh: Floats
    """The clearing price of the last auction."""
    cost_eur: Floats
    """The seller's true opportunity cost."""
    due_eur: Floats
    """What it is paid if it delivers."""
    extra_eur: Floats
    """`due_eur` less the last auction's price times the change that was agreed in it."""

    @property
    def sold_kw(self) -> Floats:
        sold_kw = self.side * self.change_kw
        return np.where(sold_kw > TOLERANCE_KW, sold_kw, 0.0)

    def short_kw(self, kw: Floats) -> Floats:
        """The relief that was sold, and that the metered flows `kw` do not deliver."""
        short_kw = self.side * (kw - self.agreed_kw)
        return np.where(short_kw > TOLERANCE_KW, np.minimum(short_kw, self.sold_kw), 0.0)


@MECHANISMS.register("flex_market")
class FlexMarket(Mechanism):
    """Holds an auction whenever an overload is expected, and pays for what is delivered.

    Its `memory` has two dicts by slot: `contracts`, with those still to be delivered, and `gaps`, with the optimality
    gap of the auction that began there.
    """

    item = "flexibility"
    counted = ("auctions", "auctions_short")

    @property
    def overload_eur_kwh(self) -> float:
        return self.dso.flex_market.cap_eur_kwh

    def negotiate(self, negotiation: Negotiation) -> None:
        """One auction: clear it at true costs, let the bidders price their offers, and clear again if any asks more."""
        for name in ("contracts", "gaps"):
            self.memory[name] = {
                slot: kept for slot, kept in self.memory.get(name, {}).items() if slot >= negotiation.now
            }
        rules, slots = self.dso.flex_market, range(negotiation.first, negotiation.stop)
        old = Contracts(*np.stack([self._contracts(slot, len(negotiation.accounts)) for slot in slots], axis=1))
        if (
            not old.side.any()
            and not _limits(negotiation, negotiation.baseline_kw).beyond_kw(negotiation.baseline_kw).any()
        ):
            return
        free = baseline = negotiation.best()
        if old.side.any():  # A baseline keeps the contracts that stand, so that nothing is sold twice.
            bounds = Bounds(np.where(old.side < 0, old.bound_kw, -np.inf), np.where(old.side > 0, old.bound_kw, np.inf))
            baseline = negotiation.best(0.0, bounds, rules.cap_eur_kwh)
        limits = _limits(negotiation, baseline.kw)
        agreement = self._clearing(negotiation, limits, negotiation.best).run(free)
        side = np.sign(limits.at_meters(limits.beyond_kw(baseline.kw)))
        side = np.where(agreement.price != 0, np.sign(agreement.price), np.where(side != 0, side, old.side))
        proposals = [*agreement.proposals, agreement.plan]
        if side.any():  # What sellers would do at the cap completes their offers.
            proposals.append(negotiation.best(side * rules.cap_eur_kwh))
        offers = FlexOffers(negotiation, baseline, proposals, agreement.price, side, rules.blocks, rules.cap_eur_kwh)
        offers.phantom_kw *= old.side == 0  # Where a contract stands, the DSO knows the baseline.
        if not offers.is_truthful:
            known = [offers.asked(each) for each in (baseline, *proposals[1:])]
            agreement = self._clearing(negotiation, limits, offers.best).run(offers.asked(free), known)
        plan = agreement.plan
        bounds = limits.shared(plan.kw, negotiation.planners)
        negotiation.take(plan, agreement.price, bounds)
        offers.publish(plan.kw, agreement.price, rules.pricing == "uniform")
        new = np.array(self._contracted(old, baseline, offers, agreement, bounds))
        self.memory["contracts"] |= {slot: new[:, row] for row, slot in enumerate(slots)}
        self.memory["gaps"][negotiation.first] = float(agreement.gap_eur)
        negotiation.counts.update(auctions=1, auctions_short=int(limits.beyond_kw(plan.kw).any()))

    def _clearing(self, negotiation: Negotiation, limits: Limits, ask: Ask) -> Coordination:
        rules = self.dso.flex_market
        settings = rules.cap_eur_kwh, rules.max_rounds, rules.gap, negotiation._ranks
        return Coordination(ask, limits, negotiation.planners, negotiation.step_h, *settings)

    def _contracted(
        self, old: Contracts, baseline: Proposal, offers: FlexOffers, agreement: Agreement, bounds: Bounds
    ) -> Contracts:
        """The contracts after this auction. A plan's cost is spread over the slots in which it gives relief."""
        plan, price, step_h = agreement.plan, agreement.price, offers.step_h
        side = np.where(price != 0, np.sign(price), offers.side)
        relief_kw = (side * (baseline.kw - plan.kw)).clip(min=0)
        relief_kw[0] += 1e-12
        shares, markup_eur = relief_kw / relief_kw.sum(axis=0), offers.markup_eur(plan.kw)
        asked_eur = plan.cost_eur - baseline.cost_eur
        cost_eur = asked_eur - markup_eur.sum(axis=0)
        declared_kw = baseline.kw + offers.side * offers.phantom_kw
        priced_eur = price * (declared_kw - plan.kw) * step_h
        if self.dso.flex_market.pricing == "uniform":
            # A plan that cannot be split may cost more than the price pays for it. Nobody sells at a loss.
            due_eur = priced_eur + shares * (asked_eur - priced_eur.sum(axis=0)).clip(min=0)
        else:
            due_eur = shares * asked_eur + offers.phantom_eur_kwh(price) * offers.phantom_kw * step_h
        due_eur = old.due_eur + due_eur
        flows = declared_kw, plan.kw, np.where(side > 0, bounds.high_kw, bounds.low_kw)
        money = old.cost_eur + shares * cost_eur, due_eur, due_eur - priced_eur
        return Contracts(side, *flows, old.change_kw + declared_kw - plan.kw, abs(price), *money)

    def _contracts(self, slot: int, meters: int) -> Floats:
        kept = self.memory.get("contracts", {}).get(slot)
        return np.zeros((len(Contracts._fields), meters)) if kept is None else kept

    def pay(self, feeder: Feeder) -> Floats | float:
        """Relief that is not delivered is not paid, and costs the `penalty` on top."""
        if feeder.slot not in self.memory.get("contracts", {}):
            return 0.0
        contracts = Contracts(*self.memory["contracts"][feeder.slot])
        missed = contracts.short_kw(feeder.meters_kw) / contracts.sold_kw.clip(min=TOLERANCE_KW)
        return contracts.due_eur - (1 + self.dso.flex_market.penalty) * missed * contracts.due_eur.clip(min=0)

    def table_entries(self, feeder: Feeder) -> dict[str, Floats | float]:
        meters_kw = feeder.meters_kw
        contracts = Contracts(*self._contracts(feeder.slot, len(meters_kw)))
        names = ("side", "baseline_kw", "agreed_kw", "cost_eur", "due_eur", "extra_eur")
        return {
            "flexibility_kw": contracts.sold_kw,
            **{f"flexibility_{name}": getattr(contracts, name) for name in names},
            "flexibility_short_kw": contracts.short_kw(meters_kw),
            "flexibility_price_eur_kwh": contracts.price_eur_kwh.max()
            if self.dso.by_node
            else contracts.price_eur_kwh[0],
            **({"node_price_eur_kwh": contracts.price_eur_kwh} if self.dso.by_node else {}),
            "coordination_gap_eur": self.memory.get("gaps", {}).get(feeder.slot, 0.0),
        }


def _limits(negotiation: Negotiation, baseline_kw: Floats) -> Limits:
    """The limits that an auction must keep.

    Near the end of the horizon, plans will still change, so the DSO buys no relief there yet. The limit there is raised
    to the baseline's flow, which only keeps rebound from making an overload worse.
    """
    beyond_kw = negotiation.limits.beyond_kw(baseline_kw)
    beyond_kw[: negotiation.sure_stop - negotiation.first] = 0.0
    return replace(negotiation.limits, limit_kw=negotiation.limits.limit_kw + beyond_kw)
