"""The sizing against the paper's exact values, hand-worked cases, the plain MILP and brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from abm.optimize.solver import Solver
from abm.studies.pv_battery_sizing.bounds import Cut
from abm.studies.pv_battery_sizing.home import Home, Operation, Storage
from abm.studies.pv_battery_sizing.investment import Investment, Sizes, payback_years
from abm.studies.pv_battery_sizing.operating import baseline, within_reach
from abm.studies.pv_battery_sizing.parameters import Offer, Parameters
from abm.studies.pv_battery_sizing.plain import solve_plain
from abm.studies.pv_battery_sizing.relaxation import Prices, Relaxation, modes
from abm.studies.pv_battery_sizing.search import Search

SMALL = Parameters(
    pv=Offer(up_to=[1.5, 4], unit_cost_eur=[1300, 1100]),
    battery=Offer(up_to=[2, 5], unit_cost_eur=[300, 240], replaced_in=[10]),
    tolerance_eur=0.5,
)
TARIFFS = ["convex", "sell_above_buy", "mixed", "negative"]


def test_the_papers_worked_case():
    investment = Investment(Parameters(), 0.5)
    found = investment.indicators(Sizes(10, 10), 15_789.671 / investment.income.sum())
    assert found["outflow_eur"] == pytest.approx(11_703.33, abs=0.005)
    assert found["capital_eur"] == 0.5 * (10 * 1120 + 10 * 200)
    assert found["replacement_eur"] == pytest.approx(1000 / 1.05**10 + 1000 / 1.05**20)
    assert round(found["benefit_cost_ratio"], 2) == 1.35
    assert found["npv_eur"] == pytest.approx(15_789.67 - 11_703.33, abs=0.01)


@pytest.mark.parametrize(("from_year_zero", "annuity"), [(True, 13.4622), (False, 12.4622)])
def test_the_saving_counts_from_year_zero_or_one(from_year_zero, annuity):
    assert Investment(Parameters(from_year_zero=from_year_zero), 1).income.sum() == pytest.approx(annuity, abs=1e-4)


@pytest.mark.parametrize(
    ("size", "pv", "battery"), [(0.5, 1330, 300), (3, 1270, 270), (4.5, 1270, 260), (8.9, 1140, 220)]
)
def test_a_tiers_price_holds_for_the_whole_size(size, pv, battery):
    assert Investment(Parameters(), 1).outflows(Sizes(size, size))[0].sum() == pytest.approx(size * (pv + battery))


def test_payback_is_the_last_crossing():
    assert payback_years(np.array([-100.0, -40, 20, 80])) == pytest.approx(1 + 40 / 60)
    assert payback_years(np.array([-100.0, 10, -30, 90])) == 2.25
    assert payback_years(np.array([-100.0, -1])) == np.inf
    assert payback_years(np.array([5.0, 9])) == 0


def store(slots, start, low, high, charge_kw, discharge_kw, efficiency=0.9, last=None, wear=0.0):
    floor = np.append(np.full(slots - 1, float(low)), start if last is None else last)
    powers = (np.zeros(slots) + kw for kw in (charge_kw, discharge_kw))
    return Storage(start, low, high, floor, np.zeros(slots), *powers, efficiency, efficiency, wear)


def random_home(seed, slots, tariff, ev=True):
    rng = np.random.default_rng(seed)
    load, sun = rng.uniform(0.1, 2, slots), rng.uniform(-0.3, 0.7, slots).clip(min=0)
    buy = rng.uniform(0.02, 0.2, slots) - 0.1 * (tariff == "negative")
    sell = {"convex": 0.2 * buy, "sell_above_buy": 0.21, "mixed": 0.09, "negative": 0.5 * buy}[tariff] + 0 * buy
    car = None
    if ev:
        here = np.arange(slots) != slots // 2
        car = store(slots, 3, 1, 6, 2.5 * here, np.minimum(2.5, load) * here, last=2.0, wear=0.005 * (seed % 2))
        car.floor_kwh[slots // 2 - 1], car.use_kwh[slots // 2 - 1] = 4.5, 2.0
    import_kw, export_kw = (3.0, 1.5) if seed % 2 else (20.0, 20.0)
    curtailable = np.full(slots, float(seed % 2))
    step_h = 1.0 if seed % 3 else 0.5
    limits = np.full(slots, import_kw), np.full(slots, export_kw)
    battery = store(slots, 0.5, 0.25, 1, 0.4, 0.4)
    home = Home("home", step_h, slots * step_h / 8760, load, sun, curtailable, buy, sell, *limits, battery, car)
    return within_reach(home)[0]


def lifetime_eur(home, investment, operation):
    worth = investment.income.sum() / home.years
    return investment.outflows(operation.sizes).sum() + worth * home.cost_eur(operation)


def brute_force(home, pv_range, battery_range, unit_eur=(0, 0), worth=1.0):
    """Try every direction of the meter and of each store in each slot. It shares no code with the study."""
    slots, h, ev, unit = len(home.buy), home.step_h, home.ev, home.battery
    eye, running, none = np.eye(slots), np.tri(slots) * h, np.zeros((slots, slots))

    def rows(pv=0.0, size=0.0, battery=none, car=none, spill=none):
        return np.column_stack([np.zeros(slots) + pv, np.zeros(slots) + size, battery, car, spill])

    best, per_slot = np.inf, list(product([1, -1], repeat=slots))
    meter = rows(-home.pv_yield, 0, eye, eye, eye)
    for meter_way, battery_way, car_way in product(
        *[np.array(per_slot)] * 2, np.array(per_slot if ev else [[0] * slots])
    ):
        gain = running * np.where(battery_way > 0, unit.charge_efficiency, 1 / unit.discharge_efficiency)
        limits = [
            (-meter_way[:, None] * meter, meter_way * home.base_kw),
            (meter, home.import_kw - home.base_kw),
            (-meter, home.export_kw + home.base_kw),
            (rows(size=-unit.charge_kw, battery=eye * battery_way), 0),
            (rows(size=unit.start_kwh - unit.max_kwh, battery=gain), 0),
            (rows(size=unit.floor_kwh - unit.start_kwh, battery=-gain), 0),
            (rows(-home.pv_yield * home.curtailable, spill=eye), 0),
        ]
        price = np.where(meter_way > 0, home.buy, home.sell) * h * worth
        cost, car_ranges = price @ meter, [(0, 0)] * slots
        cost[:2] += unit_eur
        if ev:
            gain = running * np.where(car_way > 0, ev.charge_efficiency, 1 / ev.discharge_efficiency)
            idle_kwh = ev.start_kwh - np.cumsum(ev.use_kwh) + ev.use_kwh
            limits += [(rows(car=gain), ev.max_kwh - idle_kwh), (rows(car=-gain), idle_kwh - ev.floor_kwh)]
            car_ranges = [(0, ev.charge_kw[t]) if car_way[t] > 0 else (-ev.discharge_kw[t], 0) for t in range(slots)]
            cost[2 + slots : 2 + 2 * slots] -= ev.wear_eur_kwh * h * worth * (car_way < 0)
        battery_ranges = [(0, None) if way > 0 else (None, 0) for way in battery_way]
        ranges = [pv_range, battery_range, *battery_ranges, *car_ranges, *[(0, None)] * slots]
        matrix, ceiling = np.vstack([m for m, _ in limits]), np.concatenate([np.zeros(slots) + c for _, c in limits])
        if (result := linprog(cost, matrix, ceiling, bounds=ranges)).success:
            best = min(best, result.fun + price @ home.base_kw)
    return best


@pytest.mark.parametrize(("seed", "tariff", "ev"), [(s, t, s % 2 == s // 4) for s, t in enumerate(TARIFFS * 2)])
def test_both_methods_agree_with_brute_force(seed, tariff, ev):
    home, investment = random_home(seed, 2 if ev else 3, tariff, ev), Investment(SMALL, 0.4)
    worth = investment.income.sum() / home.years
    tiers = product(investment.tiers(SMALL.pv), investment.tiers(SMALL.battery))
    truth = min(brute_force(home, pv[:2], kwh[:2], (pv.unit_eur, kwh.unit_eur), worth) for pv, kwh in tiers)
    plain, (found,) = solve_plain(home, investment, Solver("highs")), Search(home, SMALL).sizings([investment])
    assert lifetime_eur(home, investment, plain.operation) == pytest.approx(truth, abs=0.01)
    assert found.bound_eur <= truth + 1e-4
    # Two stores under a cost that is not convex are planned in turn, which need not reach the optimum.
    allowed_eur = 0.005 * abs(truth) if ev and tariff != "convex" else SMALL.tolerance_eur
    assert truth - 1e-3 <= lifetime_eur(home, investment, found.operation) <= truth + allowed_eur


@pytest.mark.parametrize(("seed", "tariff"), list(product(range(4), TARIFFS)))
def test_the_plain_milp_lies_between_the_bound_and_the_operation(seed, tariff):
    home = random_home(seed, 12, tariff, ev=seed > 0)
    investments = [Investment(SMALL, ratio) for ratio in (0.4, 1.5)]
    for investment, found in zip(investments, Search(home, SMALL).sizings(investments), strict=True):
        plain = solve_plain(home, investment, Solver("highs"))
        truth, ours = (lifetime_eur(home, investment, each.operation) for each in (plain, found))
        assert plain.bound_eur == pytest.approx(truth, abs=0.01)
        assert found.bound_eur - 1e-3 <= truth <= ours + 0.01
        stake = investment.outflows(found.operation.sizes).sum() + abs(lifetime_eur(home, investment, baseline(home)))
        assert ours - found.bound_eur <= (SMALL.tolerance_eur if tariff == "convex" else 0.05 * stake)
        assert ours - truth <= 0.01 * stake


@pytest.mark.parametrize(("seed", "tariff"), list(enumerate(TARIFFS * 2, start=1))[:6])
def test_a_cut_holds_at_other_sizes_and_is_concave_whatever_its_prices(seed, tariff):
    home, rng = random_home(seed, 2, tariff), np.random.default_rng(seed)
    wild = Prices(rng.uniform(-0.1, 0.3, (len(modes(home)), 2)), *rng.uniform(-0.1, 0.3, (2, 2)))
    one, other = (Sizes(*rng.uniform(0, 4, 2)) for _ in range(2))
    truth = brute_force(home, (one.pv_kw,) * 2, (one.battery_kwh,) * 2)
    relaxation = Relaxation(home, Sizes(4, 5))
    for prices, exact in product([wild, relaxation.solve(one)[0], relaxation.solve(other)[0]], [None, "battery", "ev"]):
        cut = Cut(home, prices)
        assert cut.at(one) - 1e-6 <= cut.at(one, exact) <= truth + 1e-9
        middle = cut.at(Sizes(*np.add(one, other) / 2), exact)
        assert middle >= (cut.at(one, exact) + cut.at(other, exact)) / 2 - 1e-6


def two_hours(**changes):
    """A load of 1 kW, first cheap and then dear, and a lossless battery that starts empty."""
    nothing, wide = np.zeros(2), np.full(2, 99.0)
    battery = store(2, 0, 0, 1, 1, 1, efficiency=1.0)
    home = Home(
        "home", 1.0, 1 / 365, np.ones(2), nothing, nothing, np.array([0.1, 0.4]), nothing, wide, wide, battery, None
    )
    return replace(home, **changes)


@pytest.mark.parametrize(
    ("changes", "battery_kwh"),
    [
        ({}, 1),  # It covers the dear hour.
        ({"import_kw": np.full(2, 1.25)}, 0.25),
        ({"sell": np.full(2, 0.5)}, 5),  # All that it holds sells at a profit.
        ({"sell": np.full(2, 0.5), "export_kw": np.full(2, 2.0)}, 3),
        ({"buy": np.array([0.1, 0.11])}, 0),
    ],
)
def test_hand_worked_sizes(changes, battery_kwh):
    parameters = SMALL.model_copy(update={"tolerance_eur": 1e-3})
    (found,) = Search(two_hours(**changes), parameters).sizings([Investment(parameters, 1)])
    assert found.operation.sizes == pytest.approx((0, battery_kwh), abs=1e-3)


@pytest.mark.parametrize(
    ("battery_kw", "curtailed_kw", "changes"),
    [
        ([1.1, -1], [0, 0], {}),
        ([0.5, -0.6], [0, 0], {}),
        ([1, 1], [0, 0], {}),
        ([0, 0], [0.1, 0], {}),
        ([1, -1], [0, 0], {"import_kw": np.full(2, 1.9)}),
        ([0, 0], [0, 0], {"pv_yield": np.full(2, 3.0), "export_kw": np.ones(2)}),
        ([0, 0], [0, 0], {"ev": store(2, 0, 0, 4, 2, 0, last=1.0)}),
    ],
)
def test_an_operation_that_breaks_a_rule_has_no_cost(battery_kw, curtailed_kw, changes):
    assert two_hours().cost_eur(Operation(Sizes(1, 1), np.array([1.0, -1]), np.zeros(2), np.zeros(2))) == 0.2
    broken = Operation(Sizes(1, 1), np.array(battery_kw), np.zeros(2), np.array(curtailed_kw))
    assert two_hours(**changes).cost_eur(broken) == np.inf


def test_a_search_that_is_cut_short_still_has_a_valid_bound():
    home, investment = random_home(2, 12, "convex"), Investment(SMALL, 1.5)
    (early,) = Search(home, SMALL, cancelled=lambda: True).sizings([investment])
    truth = lifetime_eur(home, investment, solve_plain(home, investment, Solver("highs")).operation)
    assert early.timed_out
    assert early.bound_eur < truth - SMALL.tolerance_eur
    assert truth <= lifetime_eur(home, investment, early.operation) + 0.01 < np.inf
