"""The energy community, in which one member's surplus covers another's deficit.

It *knows* its members' meters, tariffs and intended flows. It *decides* through its `rule` who gets whose surplus, and
at what price: after delivery, or in an auction before it. Its `guidance` tells members which prices to expect.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.agents.actor import Actor
from abm.agents.context import RunContext
from abm.agents.household.group import HouseholdGroup
from abm.agents.sharing.guards import GuardedRule
from abm.agents.sharing.guidance import Guidance
from abm.agents.sharing.membership import Membership
from abm.agents.sharing.tally import MemberSums
from abm.agents.states import Delivery, SlotStates
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.ledger import COMMUNITY
from abm.market.tariff import BillingPeriods
from abm.mechanisms.bidders import quoted, tell
from abm.scenario.sharing import SharingSpec
from abm.sharing.pool import Pool, ratio
from abm.sharing.rule import RULES, Members, SharingRule
from abm.timeseries.clock import parse_duration

_SMALLEST_OFFER_KWH = 1e-6


class EnergyCommunity(Actor):
    def __init__(self, model: Any, context: RunContext, spec: SharingSpec, groups: Sequence[HouseholdGroup]) -> None:
        super().__init__(model)
        self._join(context, COMMUNITY)
        self.spec, self.members = spec, Membership(spec, groups)
        if netted := self.members.netted:
            model.say(f"Homes under net metering share nothing, as it pays them more for export: {', '.join(netted)}.")
        self.rule = self._rule()
        self._guarded = GuardedRule(self.rule, spec.rule)
        self.guidance = Guidance(self.members, self._guarded.share, self.grid.step_h)
        self._tally = MemberSums(len(self.members.names))
        self._billing = BillingPeriods(self.grid, spec.billing[0].upper())
        self.auctions: Ints = np.zeros(0, np.int64)
        """The first slot that each auction covers. Empty if the rule holds none."""
        if self.members.names and self.rule._overrides("clear", SharingRule):
            self.auctions = np.unique(self.grid.every(parse_duration(spec.auction.every)))
        self._contracts: dict[int, Floats] = {}
        """By slot: each member's kWh and their price, as (2, 1, members)."""

    def _rule(self) -> SharingRule:
        spec, minds = self.spec, self.context.minds
        groups = [group.data.spec.name for group in self.members.groups for _ in group.names]
        try:
            members = Members(self.members.names, groups, spec)
            return RULES.create(spec.rule, members, spec.options, lambda new: minds.add(new, "the sharing rule"))
        except InputError as error:
            raise InputError(f"{self.context.inputs.scenario.where('sharing', 'rule')}: {error}") from None

    # Ahead of delivery

    def hold_auction(self, now: int, first: int, states: SlotStates) -> None:
        """Members offer the flows that they expect from `first` up to the next auction, each at its bidder's price."""
        stop = int(np.append(self.auctions, self.grid.size)[self.auctions.searchsorted(first) + 1])
        kwh = self.guidance.expected_kwh(now, first, stop, states)
        offers = self.members.offers(now, first, kwh)[(made := abs(kwh) > _SMALLEST_OFFER_KWH).ravel()]
        bidders = [home.bidder for group in self.model.community.groups for home in group.homes]
        self.context.begin(now, "sharing auction", first)
        offers = self._guarded.clear(quoted(offers, bidders))
        tell(offers, bidders)
        self.context.offers.add(now, offers)
        contracts = np.zeros((2, *kwh.shape))
        contracts[:, made] = offers.side * offers.accepted_kwh, offers.paid_eur_kwh
        self._contracts |= {first + row: contracts[:, row, None] for row in range(len(kwh))}

    def advise(self, homes: list[Dispatch], states: SlotStates) -> None:
        """In a slot, or its rehearsal: let members' real-time control react to what their neighbours are doing."""
        self.guidance.in_slot(homes, states, self._contracts.get(homes[0].now.slot))

    # After delivery

    def share(self, feeder: Feeder) -> tuple[dict[str, Floats | float], Floats]:
        """Settle a delivered slot. Gives its entries for the tables, and what each account of the ledger gains."""
        members, slot, step_h = self.members, feeder.slot, feeder.step_h
        shared = eur = priced_eur = value = closing_eur = np.zeros(len(members.names))
        gained_eur = np.zeros(len(self.model.ledger.accounts))
        if members.names:
            kwh = np.concatenate([feeder.homes[group.index].net_kw for group in members.groups]) * step_h
            buy, sell = members.prices(slot, slot, slot + 1)
            pool = Pool.of(np.array([slot]), kwh[None], buy, sell, *self._contracts.pop(slot, ()))
            (shared,), (eur,) = self._guarded.share(pool)
            # What is paid for a broken contract is no part of the price.
            priced_eur = eur if pool.contract_eur_kwh is None else shared * pool.contract_eur_kwh[0]
            value = np.where(kwh > 0, buy[0], sell[0])
            self._tally.add(kwh, members.tariff_eur(slot, kwh), shared, eur, value * shared - eur)
            if slot + 1 in self._billing.stops:
                closing_eur = self._tally.close_period(self._guarded.settle, self.spec.dividend)
            gained_eur[members.accounts] = value * shared - eur - closing_eur
            gained_eur[self._accounts()] = (eur + closing_eur).sum()
        entries: dict[str, Floats | float] = {
            "shared_kw": members.among_homes(shared / step_h),
            "sharing_value_eur_kwh": members.among_homes(value),
            "sharing_payment_eur": members.among_homes(eur),
            "sharing_settlement_eur": members.among_homes(closing_eur),
            "local_kw": float(shared.clip(min=0).sum() / step_h),
        }
        for name, side in (("buy", shared > 0), ("sell", shared < 0)):
            entries[f"local_{name}_eur_kwh"] = float(ratio(priced_eur[side].sum(), shared[side].sum(), np.nan))
        return entries, gained_eur

    def _observe(self, delivery: Delivery, money_eur: Any) -> Outcome:
        feeder, accounts = delivery.feeder, self.members.accounts
        flows = {
            "meters_kw": feeder.meters_kw[accounts],
            "shared_kw": np.asarray(delivery.sharing["shared_kw"])[accounts],
        }
        return Outcome(feeder.slot, float(flows["meters_kw"].sum()), money_eur, flows, delivery.local_prices)

    # Results

    def by_home(self) -> dict[str, Floats]:
        return {name: self.members.among_homes(values) for name, values in self._tally.totals.items()}

    def totals(self) -> dict[str, float]:
        sums = {name: float(values.sum()) for name, values in self._tally.totals.items()}
        return {
            "shared_kwh": sums["shared_import_kwh"],
            "sharing_saving_eur": sums["sharing_saving_eur"],
            "community_profit_eur": round(self.model.ledger.balance(COMMUNITY), 9) + 0.0,
        }

    # Checkpoints

    def state(self) -> dict[str, Any]:
        contracts = list(self._contracts.items())
        return {"tally": self._tally.state(), "guidance": self.guidance.state(), "contracts": contracts}

    def restore(self, state: dict[str, Any]) -> None:
        self._tally.restore(state["tally"])
        self.guidance.restore(state["guidance"])
        self._contracts = dict(state["contracts"])
