"""The sharing rules against their published formulas, and what a community does in odd cases."""

from copy import deepcopy

import numpy as np
import pyarrow as pa
import pytest

import abm
from abm import extend
from abm.analysis.audit import Audit
from abm.core.errors import InputError
from abm.simulation.tables import Tables
from tests.sharing.communities import FORMULAS, RULES, bills, community
from tests.support import column, run, series

THREE = [4, 2, -3]


@pytest.mark.parametrize(
    ("rule", "settings", "expected"),
    [
        ("mid_market", {}, [1.0, 0.5, -0.6]),
        ("supply_demand", {}, [0.9, 0.45, -0.45]),
        ("bill_sharing", {}, [0.6, 0.3, 0.0]),
        ("auction", {}, [1.2, 0.6, -0.9]),  # Demand is left over, so it sets the price.
        ("dynamic_key", {"price_eur_kwh": 0.15}, [0.9, 0.45, -0.45]),
        ("static_key", {}, [1.1, 0.5, -0.5]),  # The seller's own third is exported.
        ("static_key", {"keys": {"b": 5, "c": 0}, "price_eur_kwh": 0.12}, [1.11, 0.24, -0.35]),
        ("mid_market", {"members": ["b", "c"]}, [1.2, 0.4, -0.5]),
    ],
)
def test_three_neighbours(rule, settings, expected):
    assert expected == bills(community(THREE, rule, **settings))


@pytest.mark.parametrize("rule", ["mid_market", "supply_demand", "bill_sharing"])
def test_the_bills_are_those_of_the_published_formulas(rule):
    rng = np.random.default_rng(0)
    flows, b, s = rng.normal(0, 2, (5, 48)), rng.uniform(0.2, 0.4, 48), rng.uniform(0.01, 0.15, 48)
    flows[0], flows[1] = abs(flows[0]), -abs(flows[1])
    deficits, surpluses = flows.clip(min=0), (-flows).clip(min=0)
    demand, supply, m = deficits.sum(axis=0), surpluses.sum(axis=0), (b + s) / 2
    r = supply / demand
    if rule == "mid_market":
        pay = np.where(r < 1, (supply * m + (demand - supply) * b) / demand, m)
        get = np.where(r < 1, m, (demand * m + (supply - demand) * s) / supply)
    elif rule == "supply_demand":
        get = np.where(r <= 1, b * s / ((b - s) * r + s), s)
        pay = np.where(r <= 1, r * get + (1 - r) * b, s)
    else:
        pay, get = b @ (demand - supply).clip(min=0) / demand.sum(), s @ (supply - demand).clip(min=0) / supply.sum()
    assert list((deficits * pay - surpluses * get).sum(axis=1)) == bills(community(flows, rule, series(b), series(s)))


def test_bill_sharing_keeps_its_billing_periods_apart():
    source = community([[2] * 24 + [0] * 24, [0] * 24 + [2] * 24, [-1] * 24 + [0] * 24], "bill_sharing")
    assert bills(source) == [10.8, 10.8, 0]
    assert bills(source, {"sharing.billing": "day"}) == [7.2, 14.4, 0]


@pytest.mark.parametrize("rule", RULES)
def test_the_budget_balances_at_any_prices_and_sharing_never_costs_more(rule):
    rng = np.random.default_rng(1)
    buy, sell = (series(rng.choice([-0.2, -0.05, 0, 0.1, 0.3], 72)) for _ in range(2))
    flows = rng.normal(0, 2, (4, 72)).round()
    results = run(community(flows, rule, buy, sell))
    saving = (buy - sell).clip(lower=0) @ np.minimum(flows.clip(min=0).sum(axis=0), (-flows).clip(min=0).sum(axis=0))
    alone = run(community(flows, rule, buy, sell), {"sharing": None}).homes["bill_eur"]
    assert results.totals["community_profit_eur"] == pytest.approx(0, abs=1e-9)
    assert list(alone - results.homes["bill_eur"]) == pytest.approx(list(results.homes["sharing_saving_eur"]))
    if rule == "static_key":
        assert 0 < results.totals["sharing_saving_eur"] < saving
    else:
        assert results.totals["sharing_saving_eur"] == pytest.approx(saving)
    assert rule == "bill_sharing" or (results.homes["sharing_saving_eur"] > 0).all()


@pytest.mark.parametrize("sell", [0.0, -0.3])  # At -0.3, the formula would divide by zero.
def test_supply_demand_pays_the_feed_in_price_where_that_is_not_positive(sell):
    assert bills(community(THREE, "supply_demand", sell=sell)) == [0.6 + 2 * sell, 0.3 + sell, -3 * sell]


def test_fees_and_taxes_are_reduced_on_shared_energy_alone():
    source = community([3, -2], network_fee_reduction=0.75, energy_tax_reduction=0.5)
    source["tariff"] = {"buy": 0.1, "energy_tax": 0.04, "network_fee": 0.08, "vat": 0.25, "sell": 0.025}
    # All in, a kWh costs 0.275. A shared one still owes 0.05, so the price is midway between 0.225 and 0.025.
    totals = run(source).totals
    assert bills(source) == [0.275 + 2 * (0.125 + 0.05), -0.25]
    assert totals["dso_profit_eur"] == pytest.approx(0.08 + 2 * 0.02)
    assert totals["taxes_eur"] == pytest.approx(0.04 + 0.055 + 2 * (0.02 + 0.01))
    assert totals["retailer_profit_eur"] == pytest.approx(0.1)


def test_members_on_different_tariffs_share_at_a_price_that_suits_all_who_can_gain():
    source = community([2, 2, 2, -2, -2])
    for home, own in zip(source["households"], [None, {"buy": 0.2}, {"buy": 0.05}, None, {"sell": 0.45}], strict=True):
        home["tariff"] = own
    assert bills(source) == [0.3 + 0.15, 0.2 + 0.15, 0.1, -0.3, -0.9]


@pytest.mark.parametrize("rule", ["static_key", "auction"])
def test_net_metering_keeps_a_home_out(rule):
    source = community([[2, 0], [-2, 2], [-1, 0]], rule)
    source["households"][1]["tariff"] = {"net_metering": True}
    results = run(source)
    assert list(results.homes["is_member"]) == [True, False, True] and results.homes["bill_eur"][1] == pytest.approx(0)
    assert any("net metering share nothing" in note for note in results.summary["notes"])
    assert bills(source, {"tariff.net_metering": True}) == [0.6, 0, -0.1]


def test_aggregators_pay_each_other_for_what_their_customers_share():
    source = community([3, -2]) | {"market": {"price": 0.08, "short": 0.2, "long": 0.0}}
    totals = run(source | {"aggregators": [{"name": "north", "groups": ["a"]}, {"name": "south"}]}).totals
    assert (totals["north_profit_eur"], totals["south_profit_eur"]) == pytest.approx((0.3 - 0.08, 0))
    assert run(source).totals["aggregator_profit_eur"] == pytest.approx(0.3 - 0.08)


def test_outcomes_show_a_slots_local_prices_and_money():
    simulation = abm.Simulation(abm.load_scenario(community([[4, 1], [2, 1], [-3, 1]])))
    simulation.step()
    buyer, _, seller = (next(iter(group.homes)).outcome for group in simulation._run.groups)
    assert (buyer.money_eur, buyer.flows["shared_kw"], seller.money_eur) == pytest.approx((-1.0, 2, 0.6))
    assert (buyer.prices["local_buy_eur_kwh"], seller.prices["local_sell_eur_kwh"]) == pytest.approx((0.2, 0.2))
    assert "community" in {agent.name for agent in simulation.agents}


@extend.sharing_rule("test_in_turn")
class InTurn(extend.SharingRule):
    """One member a slot gets all that it can use, and the community takes a `margin`."""

    def __init__(self, members, margin=0.02):
        super().__init__(members)
        self.margin = margin

    def allot(self, pool):
        is_first = np.arange(len(self.members.names)) == self.memory.get("turn", 0)
        return np.minimum(pool.deficit_kwh, pool.supply_kwh) * is_first

    def price(self, pool):
        return 0.2 + self.margin * (pool.deficit_kwh > 0)

    def learn(self, outcome):
        self.memory["turn"] = outcome.slot + 1


@extend.sharing_rule("test_generous")
class Generous(extend.SharingRule):
    def allot(self, pool):
        return pool.deficit_kwh


def test_a_rule_of_ones_own_can_remember_and_earn():
    source = community([[4, 4], [2, 2], [-3, -3]], "test_in_turn", options={"margin": 0.03})
    results = run(source)
    assert column(results, "shared_kw").tolist() == [[3, 0, -3], [0, 2, -2]]
    assert results.totals["community_profit_eur"] == pytest.approx(0.15)
    assert list(results.homes["bill_eur"] - 0.05) == bills(source, {"sharing.dividend": True})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "midmarket"}, r"sharing\.rule.*no sharing rule 'midmarket'.*mid_market"),
        ({"members": ["a", "d"]}, r"sharing\.members.*no group 'd'"),
        ({"rule": "static_key", "keys": {"e": 1}}, "`keys` names 'e'"),
        ({"rule": "static_key", "keys": dict.fromkeys("abc", 0)}, "a weight of zero"),
        ({"rule": "test_generous"}, "'test_generous' shares more than a member lacks or has left over"),
        ({"rule": "test_in_turn", "options": {"margin": np.nan}}, "must give finite numbers"),
    ],
)
def test_a_slip_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        run(community(THREE, **settings))


AUDITED = ("static_key", "mid_market", "supply_demand", "bill_sharing", "uniform", "pay_as_bid", "mcafee")


@pytest.mark.parametrize("rule", AUDITED)
def test_the_audit_tells_each_rule_from_the_others(rule):
    def settings(name):
        return {"rule": name} if name in FORMULAS else {"rule": "auction", "auction": {"pricing": name}}

    source = community(np.random.default_rng(2).normal(0, 2, (6, 12)), **settings(rule))
    for home in source["households"]:
        home["bidder"] = "zero_intelligence"
    results = run(source)
    tables = Tables(*(pa.Table.from_pandas(getattr(results, name), preserve_index=False) for name in Tables._fields))
    for other in AUDITED:
        summary = deepcopy(results.summary)
        summary["sharing"] |= settings(other)
        audit = Audit(summary, results.homes)
        audit.add(tables)
        assert audit.finish(summary["totals"], results.homes)["passed"] == (other == rule), other
