"""Coordination by prices, against one linear programme for all homes and against cases worked by hand."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import abm
from abm import extend
from abm.core.errors import InputError
from abm.mechanisms.coordination import Coordination
from abm.mechanisms.limits import Limits
from abm.mechanisms.questions import Proposal
from tests.mechanisms.test_mechanisms import TIES_EUR, battery, car, flow, street
from tests.support import SHARED, assert_same, column, needs_shared, run, scenario, series, stop_after

BOTH = ("dynamic_price", "flex_market")


def energy_eur(results):
    return results.totals["household_bills_eur"] - results.totals["dso_profit_eur"]


def joint_lp(buy, need_kwh, most_kw, effect, room_kw):
    """All cars in one programme: its cost, and the (slots, rows) shadow prices. `most_kw` is (slots, cars)."""
    slots, cars = most_kw.shape
    found = linprog(
        np.repeat(buy, cars),
        np.kron(np.eye(slots), effect),
        room_kw.ravel(),
        np.tile(np.eye(cars), slots),
        need_kwh,
        np.column_stack([np.zeros(most_kw.size), most_kw.ravel()]),
    )
    return found.fun, -found.ineqlin.marginals.reshape(room_kw.shape)


@pytest.mark.parametrize(
    ("name", "cars", "seed"), [(name, *size) for name in BOTH for size in ((5, 0), (5, 1), (36, 2))]
)
def test_welfare_and_prices_are_those_of_one_lp(name, cars, seed):
    rng, slots, limit_kw = np.random.default_rng(seed), 8, 2.2 * cars
    buy, base_kw = rng.uniform(0.1, 0.3, slots), rng.uniform(0, 0.6, slots) * cars
    need_kwh, hours = rng.uniform(4, 10, cars), rng.integers(5, slots + 1, cars)
    groups = [{"ev": car(kwh, 7, until)} for kwh, until in zip(need_kwh.tolist(), hours.tolist(), strict=True)]
    results = run(street(name, limit_kw, [*groups, {"load": series(base_kw)}], buy, {"gap": 0}))
    most_kw = 7.0 * (np.arange(slots)[:, None] < hours)
    least_eur, shadow = joint_lp(buy, need_kwh, most_kw, np.ones((1, cars)), limit_kw - base_kw[:, None])
    assert shadow.max() > 0.01
    assert results.totals["over_limit_kwh"] == results.totals["unserved_kwh"] == 0
    assert energy_eur(results) == pytest.approx(least_eur + buy @ base_kw, abs=1e-3)
    assert results.totals["coordination_gap_eur"] < 0.01
    price = results.community["network_price_eur_kwh" if name == "dynamic_price" else "flexibility_price_eur_kwh"]
    assert price.to_numpy() == pytest.approx(shadow[:, 0], abs=2e-3)


def test_each_row_of_the_limits_gets_its_own_price():
    """Two cars share a weak cable, and all four the transformer."""
    buy, effect = np.array([0.1, 0.13, 0.2, 0.25]), np.array([[1.0, 1, 1, 1], [1, 0.8, 0, 0]])
    need_kwh, room_kw = np.array([5.0, 4, 6, 7]), np.tile([11.0, 2.6], (4, 1))

    def ask(price=0.0, bounds=None, beyond_eur_kwh=0.0, wanted=None):
        price, plans = np.broadcast_to(price, (4, 4)), []
        for each in range(4):
            cost = buy + price[:, each]
            within = np.clip(bounds.high_kw[:, each], 0, 7) if bounds else np.full(4, 7.0)
            sizes = [(0, kw) for kw in (*within, *(7 - within))]
            found = linprog(
                [*cost, *(cost + beyond_eur_kwh)], A_eq=np.ones((1, 8)), b_eq=[need_kwh[each]], bounds=sizes
            )
            plans.append(found.x[:4] + found.x[4:])
        return Proposal(np.transpose(plans), np.array(plans) @ buy, {})

    limits = Limits(np.broadcast_to(effect, (4, 2, 4)), room_kw)
    agreement = Coordination(ask, limits, np.ones(4, bool), 1.0, 0.5, 50, 0.0).run(ask())
    least_eur, shadow = joint_lp(buy, need_kwh, np.full((4, 4), 7.0), effect, room_kw)
    assert (shadow.max(axis=0) > 0.01).all()
    assert not limits.beyond_kw(agreement.plan.kw).any()
    assert agreement.plan.cost_eur.sum() == pytest.approx(least_eur, abs=1e-3)
    assert agreement.price == pytest.approx(shadow @ effect, abs=1e-3)


def test_no_home_gains_by_leaving_its_plan_for_another_at_the_price():
    buy = np.array([0.1, 0.12, 0.2, 0.3])
    groups = [{"count": 3, "ev": car(5, 4, 4)}, {"load": 1.0, "battery": battery(power_kw=3, soc_initial=0)}]
    results = run(street("dynamic_price", 7, groups, buy))
    all_in = buy + results.community["network_price_eur_kwh"].to_numpy()
    cheapest, second = np.sort(all_in)[:2]
    assert all_in @ column(results, "net_kw")[:, :3] == pytest.approx(4 * cheapest + second, abs=1e-3)
    assert results.totals["over_limit_kwh"] == 0


def test_a_search_that_is_cut_short_reports_at_least_its_true_gap():
    groups = [{"ev": car(kwh, 7, hours)} for kwh, hours in ((9, 6), (3, 2), (12, 6), (6, 3))]
    source = street("dynamic_price", 7, groups, [0.1, 0.15, 0.12, 0.3, 0.2, 0.25], {"gap": 0})
    whole, short = run(source), run(source, {"dso.dynamic_price.max_rounds": 1})
    assert 0.01 < energy_eur(short) - energy_eur(whole) <= short.totals["coordination_gap_eur"]


@pytest.mark.parametrize("name", BOTH)
def test_appliances_that_cannot_be_split_are_rounded_to_the_best_whole_starts(name):
    buy, washer = np.array([0.1, 0.14, 0.2, 0.3]), {"name": "washer", "power_kw": 2, "duration": "1h"}
    results = run(street(name, 5, [{"count": 5, "appliances": [washer | {"window": ["00:00", "04:00"]}]}], buy))
    fitting = (starts for starts in product(range(4), repeat=5) if np.bincount(starts).max() * 2 <= 5)
    assert energy_eur(results) == pytest.approx(min(2 * buy[list(starts)].sum() for starts in fitting))
    assert flow(results) == pytest.approx([4, 4, 2, 0])
    assert results.totals["coordination_gap_eur"] == pytest.approx(1.36 - 1.2, abs=0.01)  # Halves would cost 1.20.


@pytest.mark.parametrize(("name", "profit_eur"), [("dynamic_price", 0.05 * 10 * 2), ("flex_market", -0.05 * 2 * 2)])
def test_only_the_export_beyond_the_limit_is_curtailed(name, profit_eur):
    groups = [{"count": 3, "pv": {"power": series([0, 4, 4, 3]), "curtailable": True}}]
    results = run(street(name, 10, groups, [0.3] * 4), {"tariff.sell": 0.05})
    assert flow(results) == pytest.approx([0, -10, -10, -9])
    assert results.totals["dso_profit_eur"] == pytest.approx(profit_eur, abs=1e-3)


def test_where_the_cheap_hours_have_room_for_all_the_price_is_zero():
    results = run(street("dynamic_price", 9, [{"count": 6, "ev": car(5, 11, 6)}], [0.3, 0.2, 0.2, 0.2, 0.2, 0.3]))
    assert results.totals["over_limit_kwh"] == results.totals["dso_profit_eur"] == 0
    assert energy_eur(results) == pytest.approx(30 * 0.2)


def test_relief_is_bought_with_its_rebound_in_view():
    """Waiting for the last hour is cheapest of all, so a market for one slot at a time would overload that."""
    results = run(street("flex_market", 8, [{"count": 3, "ev": car(6, 6, 4)}], [0.3, 0.25, 0.22, 0.2]))
    assert flow(results) == pytest.approx([0, 2, 8, 8])
    assert results.totals["dso_payments_eur"] == pytest.approx(8 * 0.02 + 2 * 0.05, abs=TIES_EUR)


@pytest.mark.parametrize(("start", "pricing"), list(product(("00:00", "12:00"), ("uniform", "pay_as_bid"))))
def test_relief_is_paid_once_although_horizons_overlap(start, pricing):
    source = scenario(
        home={"count": 3, "load": 0.0, "ev": {"daily_kwh": 10, "power_kw": 11}},
        period={"start": f"2025-01-06T{start}", "end": f"2025-01-09T{start}"},
        tariff={"buy": {"time_of_use": {"02:00": 0.2, "04:00": 0.3, "20:00": 0.23}}},
        dso={"transformer_kw": 11, "safety_kw": 1, "mechanism": "flex_market", "flex_market": {"pricing": pricing}},
    )
    results = run(source)
    extra_eur = energy_eur(results) - energy_eur(run(source, {"dso.mechanism": "none"}))
    assert results.totals["over_limit_kwh"] == 0
    assert extra_eur == pytest.approx((3 if start == "12:00" else 2) * 10 * 0.03)  # A part of a night has room.
    assert results.totals["dso_payments_eur"] == pytest.approx(extra_eur, abs=2e-3)


@pytest.mark.parametrize("name", BOTH)
def test_groups_that_plan_at_other_times_share_the_limit_at_the_least_cost(name):
    groups = [{"ev": car(8, 8, 4)}, {"ev": car(8, 8, 4), "control": {"replan": "1h"}}]
    results = run(street(name, 6, groups, [0.3, 0.2, 0.1, 0.15]))
    assert flow(results) == pytest.approx([0, 4, 6, 6])


@pytest.mark.parametrize("name", BOTH)
def test_homes_with_a_strategy_of_their_own_answer_too(name):
    @extend.strategy("test_cheapest_hour")
    class CheapestHour(extend.Strategy):
        def plan(self, outlook, states, terms):
            return {"ev": 4.0 * (np.arange(outlook.slots) == outlook.buy_eur_kwh.argmin())[:, None]}

    groups = [{"count": 3, "ev": car(4, 4), "control": {"strategy": "test_cheapest_hour"}}]
    assert flow(run(street(name, 8, groups, [0.1, 0.2]))) == pytest.approx([8, 4])


def erring(name, realtime="worth", days=4):
    """Load is forecast to be as on the day before, and is not."""
    loads = np.random.default_rng(1).uniform(0, 1.5, (4, 24 * (days + 4)))
    homes = [
        {"name": f"g{number}", "load": series(load, "2025-01-03"), "control": {"realtime": realtime}}
        | {"ev": {"daily_kwh": 12, "power_kw": 11}, **({"battery": battery(power_kw=4)} if number < 2 else {})}
        for number, load in enumerate(loads)
    ]
    return scenario(
        24 * days,
        households=homes,
        forecast={"load": "naive", "price": "perfect"},
        tariff={"buy": {"time_of_use": {"01:00": 0.15, "04:00": 0.2, "07:00": 0.3}}},
        dso={"transformer_kw": 17, "safety_kw": 1, "mechanism": name},
    )


@pytest.mark.parametrize("name", BOTH)
def test_real_time_control_does_not_undo_the_agreement_under_wrong_forecasts(name):
    sources = erring("none"), erring(name, "schedule"), erring(name)
    unguarded, scheduled, steered = (run(source).totals for source in sources)
    assert steered["over_limit_kwh"] < scheduled["over_limit_kwh"] < 0.1 * unguarded["over_limit_kwh"]
    assert steered["unserved_kwh"] == 0


def test_real_time_control_does_not_get_round_dimming():
    totals = run(erring("dimming"), {"dso.dimming.floor_kw": 1}).totals
    assert totals["over_limit_kwh"] == 0 < totals["held_back_kwh"]


@pytest.mark.parametrize(("name", "version"), list(product(BOTH, (1, 2))))
def test_an_interrupted_run_keeps_its_prices_contracts_and_bounds(name, version, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 1)
    source = erring(name, days=3) | {"format": version, "market": {"price": 0.1}, "ces": {"battery": battery()}}
    source["households"][0]["bidder"] = "roth_erev"
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path, progress=stop_after(50))
    assert_same(run(source, out=tmp_path), run(source))


@pytest.mark.parametrize("name", BOTH)
def test_the_community_battery_gives_the_relief_that_its_declared_plan_promised(name):
    """On 18 April its plan covers the cars' peak, so nothing is negotiated. It then must not sell that energy early."""
    week = {"period.start": "2025-04-14", "period.end": "2025-04-20", "dso.mechanism": name}
    street = abm.run(abm.load_scenario("demo", week)).community
    worst = street.loc[street["time"] == "2025-04-18 21:00Z"].iloc[0]
    assert worst["households_kw"] > 90 and worst["ces_dso_payment_eur"] == 0
    assert worst["net_kw"] < 48 + 0.5 * worst["load_kw"]  # Only the error in the forecast of load is left.


def test_a_mechanism_of_your_own_can_ask_the_same_questions():
    @extend.mechanism("test_equal_shares")
    class EqualShares(extend.Mechanism):
        def negotiate(self, negotiation):
            bounds = extend.Bounds(-np.inf, self.dso.limit_kw / 2)
            free, held = negotiation.best(), negotiation.best(bounds=bounds, beyond_eur_kwh=1.0)
            negotiation.take(held, bounds=bounds)
            self.memory[negotiation.first] = held.cost_eur - free.cost_eur

        def pay(self, feeder):
            return self.memory.get(feeder.slot, 0.0)

    results = run(street("test_equal_shares", 6, [{"ev": car(5, 5)}, {"ev": car(2, 2)}], [0.1, 0.2]))
    assert flow(results) == pytest.approx([5, 2])
    assert results.homes["dso_payment_eur"].tolist() == pytest.approx([0.2, 0], abs=TIES_EUR)


@pytest.mark.parametrize("price", [[1.0, 2.0, 3.0], np.nan, "high"])
def test_a_price_that_does_not_fit_is_explained(price):
    @extend.mechanism("test_wrong_price")
    class WrongPrice(extend.Mechanism):
        def negotiate(self, negotiation):
            negotiation.best(price)

    with pytest.raises(InputError, match="one for each of the 2 slots"):
        run(street("test_wrong_price", 6, [{"ev": car(5, 5)}], [0.1, 0.2]))


@needs_shared
@pytest.mark.parametrize(("name", "profit_eur"), [("dynamic_price", 30.01), ("flex_market", 1842.11 - 1860.06)])
def test_twenty_measured_homes_come_out_as_one_lp_does(name, profit_eur):
    results = run(SHARED / "cases" / "congested-cars.yaml", {"dso.mechanism": name})
    assert energy_eur(results) == pytest.approx(1860.06, abs=0.2)
    assert results.totals["dso_profit_eur"] == pytest.approx(profit_eur, rel=0.05)
    assert results.totals["over_limit_kwh"] == results.totals["unserved_kwh"] == 0


@pytest.mark.parametrize("mechanism", BOTH)
def test_the_order_of_groups_does_not_decide_which_of_like_homes_gives_way(mechanism):
    """Nor does a meter that has nothing to plan."""
    washer = {"name": "washer", "power_kw": 2, "duration": "1h", "window": ["00:00", "04:00"]}
    groups = [{"name": name, "count": 2, "load": 0, "appliances": [washer]} for name in "ab"]
    rules = {"tariff": {"buy": series([0.1, 0.2, 0.3, 0.4])}, "dso": {"transformer_kw": 2.5, "mechanism": mechanism}}
    listed, reversed_ = (
        run(scenario(4, households=order, **rules)).households.pivot(index="time", columns="household", values="net_kw")
        for order in (groups, [{"name": "a_shed", "load": 0}, *groups[::-1]])
    )
    assert listed.sum(axis=1).tolist() == pytest.approx([2] * 4)
    assert reversed_[listed.columns].to_numpy() == pytest.approx(listed.to_numpy())
