"""Several aggregators, and a CES operator that earns."""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest

import abm
from abm import extend
from abm.core.errors import InputError
from abm.report.dashboard.watching import Watcher
from abm.scenario.plugin_inputs import used_by
from tests.analysis.test_audit import verdicts
from tests.support import LOSSLESS, column, run, scenario, series

EMPTY = {"capacity_kwh": 4, "power_kw": 4, "soc_initial": 0, "soc_final": 0, **LOSSLESS}
TWO = [{"name": "north", "groups": ["a"]}, {"name": "south"}]


def street(hours, a=1.0, b=1.0, **sections):
    homes = [{"name": "a", "load": a}, {"name": "b", "load": b, "tariff": {"buy": 0.4}}]
    return scenario(hours, households=homes, **{"market": {"price": 0.1}, "aggregators": TWO} | sections)


def test_errors_that_cancel_in_one_portfolio_are_paid_for_in_two():
    """Both are expected to take 2 kW. One takes 3, and the other 1."""
    forecast = {"load": {"method": "series", "series": 2.0}, "pv": "perfect", "price": "perfect"}
    source = street(1, 3.0, 1.0, market={"price": 0.1, "short": 0.3, "long": 0.05}, forecast=forecast)
    expected = {"north_imbalance_cost_eur": 0.3, "south_market_cost_eur": 0.2 - 0.05, "imbalance_kwh": 2}
    expected |= {"north_profit_eur": 0.9 - 0.5, "south_profit_eur": 0.4 - 0.15, "aggregator_profit_eur": 0.65}
    totals = run(source).totals
    assert {name: totals[name] for name in expected} == pytest.approx(expected)
    assert run(source | {"aggregators": []}).totals["aggregator_profit_eur"] == pytest.approx(1.3 - 0.4)


def test_the_battery_leaves_room_for_a_rivals_customers():
    dso = {"transformer_kw": 5, "safety_kw": 0, "mechanism": "limit"}
    results = run(street(2, b=3.0, market={"price": series([0.1, 0.4])}, ces={"battery": EMPTY}, dso=dso))
    assert results.community["north_bid_kw"].tolist() == pytest.approx([2, 0], abs=1e-5)
    assert results.community["south_bid_kw"].tolist() == pytest.approx([3, 3])


@pytest.mark.parametrize("balancing", ["follow_bid", "reoptimise"])
@pytest.mark.parametrize("rules", [{"allow_selling": False}, {"product": "2h"}, {"day_ahead": {"price": 0.15}}])
def test_without_a_dso_an_aggregator_trades_as_if_it_were_alone(rules, balancing):
    a, b, price = (series(row) for row in np.random.default_rng(2).uniform(0.05, [[2], [5], [0.4]], (3, 8)))
    market, ces = {"price": price, "short": price + 0.2, "long": price - 0.1, **rules}, {"battery": EMPTY}
    both = street(8, a, b, market=market, ces=ces, aggregators=[TWO[0] | {"balancing": balancing}, TWO[1]])
    alone = scenario(8, {"load": a}, market=market, ces=ces, aggregator={"balancing": balancing})
    assert run(both).totals["north_profit_eur"] == pytest.approx(run(alone).totals["aggregator_profit_eur"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aggregators": [TWO[0]]}, "none of them has the group 'b'"),
        ({"aggregators": [TWO[0], TWO[0] | {"name": "east"}]}, "'a' already belongs to 'north'"),
        ({"aggregators": [{"name": "east"}, TWO[1]]}, "Only one can have the rest"),
        ({"aggregators": [{"name": "east", "groups": ["c"]}]}, "there is no group 'c'"),
        ({"aggregators": [{"name": "dso"}]}, "taken by a built-in actor"),
        ({"aggregators": [{"name": "east", "trader": "nobody"}]}, "There is no trader 'nobody'"),
        ({"aggregator": {}}, "no effect beside `aggregators`"),
        ({"market": None}, "has no market"),
    ],
)
def test_wrong_aggregators_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        run(street(1, **changes))


@pytest.mark.parametrize(("fee", "cycled_kwh"), [(0.2, 4), (0.31, 0)])
def test_the_aggregator_pays_the_operator_and_cycles_only_where_that_pays(fee, cycled_kwh):
    ces = {"battery": EMPTY, "fee_eur_kwh": fee, "rent_eur_kwh_year": 87.6}
    totals = run(scenario(2, ces=ces, market={"price": series([0.1, 0.4])})).totals
    assert totals["ces_operator_profit_eur"] == pytest.approx(0.08 + fee * cycled_kwh)
    assert totals["aggregator_profit_eur"] == pytest.approx(0.6 - 0.5 + (0.3 - fee) * cycled_kwh - 0.08)


def test_an_operator_of_ones_own_divides_and_the_homes_pay_rent_by_their_shares():
    @extend.operator("unequal")
    class Unequal(extend.Operator):
        def divide(self, claims):
            return claims.import_kwh.sum(axis=0)

    ces = {"battery": EMPTY, "shares": {}, "rent_eur_kwh_year": 87.6, "operator": "unequal"}
    results = run(street(2, 1.0, 3.0, ces=ces))
    assert results.homes["share_capacity_kwh"].tolist() == pytest.approx([1, 3])
    assert column(results, "storage_fee_eur")[0] == pytest.approx([0.01, 0.03])
    assert results.homes["bill_eur"].tolist() == pytest.approx([0.6 + 0.02, 2.4 + 0.06])


def test_an_operator_of_ones_own_runs_charges_and_learns():
    @extend.operator("gentle")
    class Gentle(extend.Operator):
        def __init__(self, ces, most_kw):
            self.most_kw = most_kw

        def run(self, request):
            return np.clip(request.kw, -self.most_kw, self.most_kw)

        def charge(self, use):
            return self.memory.get("price", 0.01) * (use.charged_kwh + use.discharged_kwh)

        def learn(self, outcome):
            self.memory["price"] = 2 * outcome.money_eur

    ces = {"battery": EMPTY, "operator": "gentle", "options": {"most_kw": 1}}
    results = run(scenario(2, ces=ces, market={"price": series([0.1, 0.4])}))
    assert results.community["bid_kw"].tolist() == pytest.approx([2, 0])
    assert results.community["storage_fee_eur"].tolist() == pytest.approx([0.01, 0.02])


@pytest.mark.parametrize("shares", [None, {"redivide": "1d", "demand_weight": 0.5}])
def test_outcomes_and_the_dashboards_payments_add_up_to_each_balance(shares):
    a, b, price = (series(row) for row in np.random.default_rng(3).uniform(0.05, [[2], [5], [0.4]], (3, 100)))
    market = {"price": price, "short": price + 0.2, "long": price - 0.1, "imbalance_delay": "2h"}
    ces = {"battery": EMPTY, "shares": shares, "fee_eur_kwh": 0.01, "rent_eur_kwh_year": 50}
    source = abm.load_scenario(street(100, a, b, market=market, ces=ces, forecast="noisy"))
    simulation = abm.Simulation(source)
    watcher = Watcher(simulation._run, lambda done: None)
    told = {actor: [] for actor in simulation.agents if actor.name in ("north", "south", "ces_operator")}
    assert len(told) == 3
    while simulation.running:
        simulation.step()
        for actor, eur in told.items():
            eur.append(actor.outcome.money_eur)
    results = simulation.finish()
    paid = watcher.slot_payments(results.ledger)
    for actor, eur in told.items():
        profit = results.totals[f"{actor.name}_profit_eur"]
        own = paid.assign(amount=paid["amount"] * (1.0 * (paid["payee"] == actor.name) - (paid["payer"] == actor.name)))
        late = own["slot"] + 2 * own["item"].str.startswith("imbalance")
        assert eur == pytest.approx(own.groupby(late.clip(upper=99))["amount"].sum().tolist(), abs=1e-9)
        assert sum(eur) == pytest.approx(profit)
        assert abs(profit) > 1


@pytest.mark.parametrize(
    ("table", "name", "claim"),
    [
        ("community", "north_net_kw", "each aggregator's flow is that of its customers"),
        ("community", "south_bid_kw", "the aggregators' columns add up"),
        ("community", "storage_fee_eur", "the homes' storage fees add up"),
        ("households", "storage_fee_eur", "the battery's operator charges its rent and fee"),
        ("households", "buy_eur_kwh", "each home's payments follow its meter"),
        ("ledger", "payee", "each actor's payments follow bills and trades"),
    ],
)
def test_the_audit_finds_a_wrong_entry(table, name, claim):
    true = run(street(2, ces={"battery": EMPTY, "shares": {}, "rent_eur_kwh_year": 50}))
    tables = {
        each: getattr(true, each).copy() for each in ("households", "community", "ledger", "offers", "trades", "homes")
    }
    results = SimpleNamespace(summary=deepcopy(true.summary), **tables)
    assert verdicts(results)[claim]
    rows = tables[table]
    rows[name] = rows[name].replace("south", "north") if table == "ledger" else rows[name] + 0.1
    assert not verdicts(results)[claim]


def test_an_experiment_notices_that_a_trader_or_an_operator_is_in_use():
    extend.trader("mine")(type("Mine", (extend.Trader,), {"__module__": __name__, "bid": lambda self, product: 0.0}))
    extend.operator("ours")(type("Ours", (extend.Operator,), {"__module__": __name__, "charge": lambda self, use: 1.0}))
    aggregators, ces = [TWO[0], TWO[1] | {"trader": "mine"}], {"battery": EMPTY, "operator": "ours"}
    assert set(used_by(abm.load_scenario(street(2, aggregators=aggregators, ces=ces)))) == {
        ("trader", "mine"),
        ("operator", "ours"),
    }
