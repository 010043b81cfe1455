"""The cost to go against the exact kernel: steering from a wrong plan must find the optimum."""

from collections import Counter

import numpy as np
import pytest

from abm.agents.household.steering import steering_for
from abm.agents.task import PlanningTask
from abm.assets.battery import Batteries, Battery
from abm.assets.device import Outlook, Site
from abm.assets.ev import Ev, Evs
from abm.optimize.solver import Solver
from abm.timeseries.grid import TimeGrid


@pytest.mark.parametrize("seed", range(12))
def test_one_store_steered_from_an_idle_plan_costs_what_the_optimum_does(seed):
    rng, slots = np.random.default_rng(seed), 30
    grid = TimeGrid.between("2025-01-06 12:00", "2025-01-07 18:00", 3600, "UTC")
    site = Site(grid, ["home"], np.full(1, np.inf), np.ones(1, bool))
    rules = {"grid_charging": seed % 4 != 0, "grid_discharging": seed % 3 != 0, "wear_eur_kwh": 0.02}
    car = Ev(daily_kwh=8, power_kw=4, capacity_kwh=20, soc_departure=0.7, discharge="v2h", charge_efficiency=0.9)
    device = Evs(site, [car]) if seed % 2 else Batteries(site, [Battery(capacity_kwh=6, power_kw=2, **rules)])
    buy = rng.uniform(0.1, 0.4, (slots, 1))
    outlook = Outlook(0, slots, *rng.uniform(0, 3, (2, slots, 1)), buy, buy * 0.3, "value")
    states = {device.name: device.initial_state()}
    task = PlanningTask(1.0, outlook, [device], states, np.inf)
    task.pay_for_flow()
    best_kw = task.power(Solver().solve(task.problem), Counter())[device.name]

    tariff = np.hstack([buy, outlook.sell_eur_kwh]).T
    steering = steering_for(
        task, {device.name: np.zeros((slots, 1))}, outlook.base_kw[None].repeat(2, 0), slots, tariff
    )
    steered_kw = np.empty((slots, 1))
    for slot in range(slots):
        now, wishes = outlook.now(slot), [device.zeros]
        steering.steer(now, [device], [states[device.name]], {}, wishes)
        steered_kw[slot] = wishes[0]
        states = {device.name: device.advance(now, states[device.name], steered_kw[slot])}

    def cost(kw):
        net = outlook.base_kw + kw
        wear = 0.02 * (device.name == "battery") * np.maximum(-kw, 0).sum()
        return (np.where(net > 0, buy, outlook.sell_eur_kwh) * net).sum() + wear

    assert cost(best_kw) - 1e-6 <= cost(steered_kw) <= cost(best_kw) + 2e-3
