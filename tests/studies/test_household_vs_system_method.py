"""The parts of the study, against hand-worked cases, PyPSA's own solve and exact linear programmes."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.optimize.milp import Model
from abm.optimize.solver import Solver
from abm.scenario.inputs import read_inputs
from abm.studies.household_vs_system.cases import charge_distribution, compare_cases, storage_duration
from abm.studies.household_vs_system.dispatch import CHARGE, DISCHARGE, ENERGY, TIE_EUR_MWH, Fleet, SystemDispatch
from abm.studies.household_vs_system.equilibrium import Equilibrium, find_equilibrium
from abm.studies.household_vs_system.homes import Homes, choose_homes
from abm.studies.household_vs_system.illustrative import illustrative_system
from abm.studies.household_vs_system.investment import Investors, Plan
from abm.studies.household_vs_system.parameters import Parameters
from abm.studies.household_vs_system.plants import generation, plant_totals
from abm.studies.household_vs_system.power_system import PowerSystem, quiet_pypsa
from abm.studies.household_vs_system.sample import Sample
from abm.timeseries.grid import TimeGrid
from tests.support import skip_without_pypsa

PAPER = Parameters()


def hours(count, start="2025-01-01"):
    return Sample.of(TimeGrid(pd.Timestamp(start, tz="UTC"), 3600, count, "UTC"), 53)


def one_bus(demand_mw, plants, extend=lambda network: None):
    skip_without_pypsa()
    with quiet_pypsa() as pypsa:
        network = pypsa.Network()
        network.set_snapshots(hours(len(demand_mw)).times.tz_localize(None))
        network.add("Bus", "town")
        network.add("Load", "town", bus="town", p_set=np.asarray(demand_mw, float))
        network.add("Generator", [f"plant {n}" for n in range(len(plants))], bus="town",
                    p_nom=[mw for mw, _ in plants], marginal_cost=[eur for _, eur in plants])  # fmt: skip
        extend(network)
    return PowerSystem("test", network, "town")


def idle(slots, capacity_mwh=0.0):
    return Fleet(np.zeros(slots), capacity_mwh, *np.zeros((3, slots)))


@pytest.fixture(scope="module")
def spring():
    period = {"period.start": "2032-04-12", "period.end": "2032-04-17", "households.0.count": 2}
    inputs = read_inputs(abm.load_scenario("household-vs-system", period))
    return inputs, choose_homes(inputs, Sample.of(inputs.grid, 1), 2, PAPER.prosumers)


def test_table_2_gives_these_annuities_at_5_percent():
    assert PAPER.yearly_eur == pytest.approx([78.062, 9.634, 16.426], abs=1e-3)
    assert Parameters(interest_rate=0).yearly_eur == pytest.approx([40, 100 / 15, 12])


def test_summer_is_hours_3201_to_6499():
    summer = np.flatnonzero(hours(8760).within(*PAPER.summer_hours)) + 1
    assert (summer[0], summer[-1], len(summer)) == (3201, 6499, 3299)
    assert list(np.flatnonzero(hours(8760).within(8760, 2))) == [0, 1, 8759]


def test_the_sample_is_whole_weeks_spread_over_the_year():
    sample = Sample.of(hours(8760).grid, 13)
    weeks = sample.slots.reshape(13, 168)
    assert (np.diff(weeks) == 1).all() and not (weeks[:, 0] % 24).any()
    assert set(np.diff(weeks[:, 0]) // 24) <= {28, 29}
    assert sample.yearly(np.ones(len(sample))) == pytest.approx(8760)


def test_finer_series_are_averaged():
    quarters = TimeGrid(pd.Timestamp("2025-01-01", tz="UTC"), 900, 8, "UTC")
    assert hours(2).means(np.arange(8.0), quarters) == pytest.approx([1.5, 5.5])


def test_classes_keep_the_homes_energy_and_number(spring):
    inputs, _ = spring
    homes = choose_homes(inputs, Sample.of(inputs.grid, 1), 1, 1000)
    assert homes.mega(homes.load_kw).mean() == pytest.approx(inputs.groups[0].load_kw[inputs.history :].mean())


@pytest.fixture(scope="module")
def two_hours():
    return SystemDispatch(one_bus([60, 140], [(100, 10), (100, 50)]), 1.0, PAPER)


def test_the_system_moves_energy_to_the_dear_hour_with_the_loss_on_charging(two_hours):
    held, free = (two_hours.solve(idle(2, 20.0), np.full(2, hold)) for hold in (True, False))
    assert held.cost_eur == pytest.approx(160 * 10 + 40 * 50)
    assert held.price_eur_mwh == pytest.approx([10, 50])
    assert free.own[[CHARGE, DISCHARGE, ENERGY]] == pytest.approx(np.array([[20, 0], [0, 19], [19, 0]]))
    assert free.cost_eur == pytest.approx(3600 + 20 * (10 + TIE_EUR_MWH) - 19 * 50)


def test_start_up_and_part_load_costs_behind_a_trade_limit():
    def extend(network):
        network.add("Bus", "north")
        network.add("Generator", "hydro", bus="north", p_nom=500, marginal_cost=1)
        network.add("Link", "cable", bus0="north", bus1="town", p_nom=30)
        # 100 MW at 40 EUR/MWh, 20 EUR for each MW started, and 2 EUR/MWh for what is hot and idle.
        costs = {"marginal_cost": 38, "stand_by_cost": 200, "start_up_cost": 2000}
        network.add("Generator", "gas", bus="town", p_nom=100, committable=True, up_time_before=0, **costs)

    dispatch, sample = SystemDispatch(one_bus([30, 90, 70, 90], [(1, 900)], extend), 1.0, PAPER), hours(4)
    result = dispatch.solve(idle(4), np.ones(4, bool))
    totals = {key: value / sample.per_year for key, value in plant_totals(dispatch, result, sample, 3000).items()}
    assert totals["running_cost_eur"] == pytest.approx(120 * 1 + 160 * 40)
    assert totals["start_up_cost_eur"] == pytest.approx(60 * 20)
    assert totals["part_load_cost_eur"] == pytest.approx(20 * 2)
    assert (totals["started_mw"], totals["start_ups"]) == pytest.approx((60, 0.6))
    assert result.price_eur_mwh[2] == pytest.approx(38)
    supply = generation(dispatch, result, sample).set_index("source")["energy_mwh"] / sample.per_year
    assert supply[["hydro", "net import", "gas"]].tolist() == pytest.approx([120, 120, 160])


def test_unmet_demand_and_surplus_have_their_prices(two_hours):
    """Homes charge 150 MW in the first hour, and their PV gives 170 MW in the second."""
    fleet = Fleet(np.array([0.0, 170.0]), 200.0, np.array([150.0, 0.0]), np.zeros(2), np.full(2, 142.5))
    result = two_hours.solve(fleet, np.ones(2, bool))
    totals = plant_totals(two_hours, result, hours(2), 3000)
    assert result.price_eur_mwh == pytest.approx([3000, 0])
    assert (totals["unserved_mwh"], totals["curtailed_mwh"]) == pytest.approx((10 * 4380, 30 * 4380))


@pytest.fixture(scope="module")
def volatile(spring):
    skip_without_pypsa()
    return SystemDispatch(illustrative_system("volatile", *spring), 1.0, PAPER)


def test_the_system_case_equals_pypsas_own_solve_with_a_storage_unit(spring, volatile):
    pv_mw = spring[1].mega(spring[1].pv_yield) * 4
    ours = volatile.solve(Fleet(pv_mw, 8000.0, *np.zeros((3, 120))), np.zeros(120, bool))
    network = illustrative_system("volatile", *spring).network
    with quiet_pypsa():
        network.add("Load", "pv", bus="south", p_set=-pv_mw)
        network.add("Generator", "surplus", bus="south", p_nom=1e6, p_min_pu=-1, p_max_pu=0)
        network.add("StorageUnit", "homes", bus="south", p_nom=8000, max_hours=1, efficiency_store=0.95)
        network.optimize(linearized_unit_commitment=True, solver_options={"output_flag": False}, io_api="direct")
    assert ours.own[CHARGE].sum() > 8000
    assert ours.cost_eur - TIE_EUR_MWH * ours.own[CHARGE].sum() == pytest.approx(network.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_system_costs_no_more_than_split_and_split_no_more_than_household_for_any_plan(spring, volatile, seed):
    rng = np.random.default_rng(seed)
    first = int(rng.integers(2460, 2500))  # Within the five days.
    given = Parameters(summer_hours=(first, first + 40))
    plan = Plan(rng.uniform(1, 8, (3, 2)), rng.uniform(0, 0.9, (120, 2)))
    settled = Equilibrium(plan, np.full(120, 50.0), pd.DataFrame({"converged": [False]}))
    tables = compare_cases(volatile, Investors(spring[1], given, Solver()), settled)
    household, split, system = tables["table"]["system_cost_eur"]
    assert system < split < household
    own, shared, free = (rows for _, rows in tables["slots"].groupby("case", sort=False))
    summer, flows = own["summer"].to_numpy(), ["charge_mw", "discharge_mw", "energy_mwh"]
    assert summer.sum() == 41
    assert shared[flows].to_numpy()[summer] == pytest.approx(own[flows].to_numpy()[summer])
    assert not (free["charge_mw"] * free["discharge_mw"] > 1e-6).any()


def test_lost_benefit_by_hand():
    """A home stores 1 kWh of PV for its evening. The system sells it in the dearest hour, when the home needs none."""
    given = Parameters(round_trip=1, retail={"tax_eur_kwh": 0.1, "grid_fee_eur_kwh": 0, "vat": 0.25})
    homes = Homes(["home"], np.array([1000.0]), np.c_[[0.0, 0, 1]], np.c_[[1.0, 0, 0]], hours(3))
    dispatch = SystemDispatch(one_bus([50, 250, 150], [(100, 10), (100, 20), (100, 50)]), 1.0, given)
    investors, price = Investors(homes, given, Solver()), np.array([10.0, 50, 20])
    settled = Equilibrium(investors.operate(np.ones((3, 1)), price), price, pd.DataFrame({"converged": [True]}))
    system = compare_cases(dispatch, investors, settled)["table"].set_index("case").loc["system"]
    assert system["saving_eur"] == pytest.approx((50 - 20) * 2920)
    assert system["lost_benefit_eur_home"] == pytest.approx((1.25 * 0.12 - 0.055) * 2920)
    assert system["lost_benefit_eur"] == pytest.approx(1000 * system["lost_benefit_eur_home"])


def test_distribution_and_duration_curve():
    counted = charge_distribution(np.array([-1.0, 0.02, 0.05, 0.95]), hours(4)).query("duration_h > 0")
    assert counted.to_numpy().tolist() == [[-1, -0.9, 2190], [0, 0.1, 2190], [0.9, 1, 2190]]
    assert storage_duration(np.array([0.0, 1.0, 0.4]))["soc"][[0, 50, 100]].tolist() == [1, 0.4, 0]


def add_home(model, homes, home, given):
    """Eq. 2 to 5 as a linear programme. Returns the meter's flow, and charges the annuities for the sample."""
    slots = len(homes.sample)
    sizes = [model.variables(1, 0, asset.max_size) for asset in (given.pv, given.inverter, given.battery)]
    pv, charge, discharge, energy = (model.variables(slots) for _ in range(4))
    model.at_most(pv, sizes[0] * homes.pv_yield[:, home])
    model.at_most(pv, sizes[1])
    model.at_most(energy, sizes[2])
    model.at_most(charge + discharge, sizes[2])
    model.equal(energy, energy.previous(0.0) + charge * 0.95 - discharge)
    for size, eur in zip(sizes, given.yearly_eur, strict=True):
        model.pay(size, eur / homes.sample.per_year)
    return homes.load_kw[:, home] - pv + charge - discharge


@pytest.mark.parametrize("mean_eur_mwh", [5, 30, 90])
def test_the_search_finds_the_optimum_of_eq_2(spring, mean_eur_mwh):
    homes = spring[1]
    price = mean_eur_mwh * np.random.default_rng(1).uniform(0.5, 1.5, 120)
    investors, (buy, sell) = Investors(homes, PAPER, Solver()), PAPER.retail.prices_eur_kwh(price)
    found = investors.cost_eur(investors.invest(price, investors.nothing().sizes), price)
    for home in range(2):
        model = Model()
        net_kw = add_home(model, homes, home, PAPER)
        model.pay(net_kw, sell)
        model.pay_above(net_kw, buy - sell)
        exact = Solver("highs").solve_model(model).cost * homes.sample.per_year
        assert exact - 1e-6 <= found[home] <= exact + 0.25


def test_without_vat_the_fixed_point_is_within_its_reported_gap_of_one_joint_optimum(spring):
    """The equilibrium then minimises the system's cost plus the homes' fees and annuities."""
    homes, given = spring[1], Parameters(retail={"vat": 0}, tolerance=0.003, iterations=40)
    demand_mw = 14_000 + 4_000 * np.sin(np.arange(120) * np.pi / 12 - 2.5)
    plants = [(2_000, 8.0 * step) for step in range(1, 16)]
    investors = Investors(homes, given, Solver())
    settled = find_equilibrium(SystemDispatch(one_bus(demand_mw, plants), 1.0, given), investors, lambda step: None)
    last, zero = settled.history.iloc[-1], np.zeros(120)
    ours = last["system_cost_eur"] / given.prosumers + homes.mean(investors.cost_eur(settled.plan, zero))

    model, per_home = Model(), 2000 / given.prosumers  # From MW to kW for each pair of homes.
    buy, sell = given.retail.prices_eur_kwh(zero)
    supply = 0.0
    for mw, eur_mwh in plants:
        output_kw = model.variables(120, 0, mw * per_home)
        model.pay(output_kw, eur_mwh / 1000)
        supply = output_kw + supply
    for home in range(2):
        net_kw = add_home(model, homes, home, given)
        model.pay(net_kw, sell)
        model.pay_above(net_kw, buy - sell)
        supply = supply - net_kw + homes.load_kw[:, home]
    model.at_least(supply, demand_mw * per_home)
    exact = Solver("highs").solve_model(model).cost * homes.sample.per_year / 2
    assert last["converged"] and last["iteration"] > 2 and last["battery_kwh"] > 1
    assert 0 <= ours - exact <= last["homes_regret_eur_home"] + last["plants_regret_eur_home"] + 0.01
