"""The energy community, in which one member's surplus covers another's deficit.

It *knows* its members' meters, tariffs and intended flows. It *decides* through its `rule` who gets whose surplus, and
at what price: after delivery, or in an auction before it. Its `guidance` tells members which prices to expect.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm.agents.actor import Actor, OnTheClock
from abm.agents.context import RunContext
from abm.agents.household.group import HouseholdGroup
from abm.agents.rounds import Rounds, RoundStage
from abm.agents.sharing.guards import GuardedRule
from abm.agents.sharing.guidance import Guidance
from abm.agents.sharing.membership import Membership
from abm.agents.sharing.tally import MemberSums
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.mind import Outcome
from abm.grid.feeder import Feeder
from abm.market.ledger import COMMUNITY, Payment
from abm.market.tariff import BillingPeriods
from abm.mechanisms.bidders import quoted, tell
from abm.scenario.sharing import SharingSpec
from abm.sharing import booking
from abm.sharing.pool import Pool, ratio
from abm.sharing.rule import RULES, Members, SharingRule
from abm.simulation.clock import Phase, Process
from abm.simulation.records import Day, Delivery, States
from abm.timeseries.clock import parse_duration

_SMALLEST_OFFER_KWH = 1e-6


class EnergyCommunity(Actor, OnTheClock):
    key = "sharing"

    def __init__(
        self, context: RunContext, spec: SharingSpec, groups: Sequence[HouseholdGroup], rounds: Rounds
    ) -> None:
        self._join(context, COMMUNITY)
        super().__init__(context.model)
        self.spec, self._groups, self._rounds, self._members = spec, groups, rounds, Membership(spec, groups)
        if netted := self._members.netted:
            context.say(
                f"Homes under net metering share nothing, as it pays them more for export: {', '.join(netted)}."
            )
        self.rule = self._rule()
        self._guarded = GuardedRule(self.rule, spec.rule)
        self._guidance = Guidance(self._members, self._guarded.share, self.grid.step_h)
        self._tally = MemberSums(len(self._members.names))
        self._billing = BillingPeriods(self.grid, spec.billing[0].upper())
        self._auctions: dict[int, list[slice]] = {}
        """By the moment of their gate, the slots that its auctions cover. Empty if the rule holds none."""
        if self._members.names and self.rule._overrides("clear", SharingRule):
            firsts = np.unique(self.grid.every(parse_duration(spec.auction.every))).tolist()
            for first, stop in zip(firsts, [*firsts[1:], self.grid.size], strict=True):
                self._auctions.setdefault(int(context.products.gates[first]), []).append(slice(first, stop))
        self._contracts: dict[int, Floats] = {}
        """By slot: each member's kWh and their price, as (2, 1, members)."""

    def live(self) -> Process:
        learns = self.rule._overrides("learn", SharingRule)
        for now in self._context.clock.slots:
            for first in self._rounds.at(now):
                planning = yield from self._rounds.attend(now, first, RoundStage.ADVISE, self.turn)
                self._guidance.before_planning(planning)  # Forecast the local prices.
            for slots in self._auctions.get(now, ()):
                yield self._until(now, Phase.TRADE_LOCALLY)
                self._hold_auction(now, slots.start, slots.stop)  # Members bid.
            if now >= 0:
                delivery = yield from self._delivered(now)
                self._share(delivery)  # Settle.
                if learns:
                    yield from self._learn(now, self.rule, lambda: self.outcome)

    def _rule(self) -> SharingRule:
        spec, minds = self.spec, self._context.minds
        groups = [group.name for group in self._members.groups for _ in group.names]
        try:
            members = Members(self._members.names, groups, spec, self._context.inputs.names)
            return RULES.create(spec.rule, members, spec.options, lambda new: minds.add(new, "the sharing rule"))
        except InputError as error:
            raise InputError(f"{self._context.inputs.scenario.where('sharing', 'rule')}: {error}") from None

    # Ahead of delivery

    def _hold_auction(self, now: int, first: int, stop: int) -> None:
        """Members offer the flows that they expect up to the next auction, each at its bidder's price."""
        states = self._context.street.rehearse(now, first)
        self._context.begin(now, "sharing forecast", first)
        kwh = self._guidance.expected_kwh(now, first, stop, states)
        made = abs(kwh) > _SMALLEST_OFFER_KWH
        offers = self._members.offers(now, first, kwh)[made.ravel()]
        bidders = [home.bidder for group in self._groups for home in group.homes]
        self._context.begin(now, "sharing auction", first)
        offers = self._guarded.clear(quoted(offers, bidders))
        tell(offers, bidders)
        self._context.offers.add(now, offers)
        contracts = np.zeros((2, *kwh.shape))
        contracts[:, made] = offers.side * offers.accepted_kwh, offers.paid_eur_kwh
        self._contracts |= {first + row: contracts[:, row, None] for row in range(len(kwh))}

    def wish(self, feeder: Feeder, states: States, known_at: int | None) -> None:
        """Let members' real-time control react to what their neighbours are doing."""
        self._guidance.in_slot(feeder.homes, states, self._contracts.get(feeder.slot))

    # After delivery

    def _share(self, delivery: Delivery) -> None:
        """Work out who has got whose surplus, and at what price."""
        members, feeder = self._members, delivery.feeder
        slot, step_h = feeder.slot, feeder.step_h
        shared = eur = priced_eur = value = closing_eur = np.zeros(len(members.names))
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
        delivery.entries |= {
            "shared_kw": members.among_homes(shared / step_h),
            "sharing_value_eur_kwh": members.among_homes(value),
            "sharing_payment_eur": members.among_homes(eur),
            "sharing_settlement_eur": members.among_homes(closing_eur),
            "local_kw": float(shared.clip(min=0).sum() / step_h),
        }
        for name, side in (("buy", shared > 0), ("sell", shared < 0)):
            price, column = float(ratio(priced_eur[side].sum(), shared[side].sum(), np.nan)), f"local_{name}_eur_kwh"
            delivery.entries[column] = delivery.prices[column] = price

    def payments(self, day: Day) -> Iterator[Payment]:
        columns, groups = {name: day.entry(name) for name in booking.COLUMNS}, [g.places for g in self._groups]
        return booking.sharing_payments(self._context.inputs, groups, day.slots, columns)

    def _observe(self, delivery: Delivery, money_eur: float) -> Outcome:
        feeder, accounts = delivery.feeder, self._members.accounts
        flows = {
            "meters_kw": feeder.meters_kw[accounts],
            "shared_kw": np.asarray(delivery.entries["shared_kw"])[accounts],
        }
        return Outcome(feeder.slot, float(flows["meters_kw"].sum()), money_eur, flows, delivery.prices)

    # Results

    def describe(self) -> dict[str, Any]:
        return {"sharing": self.spec.model_dump(exclude={"options"})}

    def home_facts(self) -> dict[str, Any]:
        return {"is_member": self._members.is_member}

    def home_totals(self) -> dict[str, Floats]:
        return {name: self._members.among_homes(values) for name, values in self._tally.totals.items()}

    def totals(self) -> dict[str, float]:
        sums = {name: float(values.sum()) for name, values in self._tally.totals.items()}
        return {
            "shared_kwh": sums["shared_import_kwh"],
            "sharing_saving_eur": sums["sharing_saving_eur"],
            "community_profit_eur": round(self._context.ledger.balance(COMMUNITY), 9) + 0.0,
        }

    # Checkpoints

    def state(self) -> dict[str, Any]:
        contracts = list(self._contracts.items())
        return {"tally": self._tally.state(), "guidance": self._guidance.state(), "contracts": contracts}

    def restore(self, state: dict[str, Any]) -> None:
        self._tally.restore(state["tally"])
        self._guidance.restore(state["guidance"])
        self._contracts = dict(state["contracts"])
