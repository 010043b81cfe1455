"""The baseline: what one would write from the papers with gurobipy and statsmodels.

Every model is built anew, with its binaries, and statsmodels is called in every slot. Steps are an hour long.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import gurobipy as gp
import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from abm.assets.battery import Battery
from abm.core.arrays import Floats

ENV = gp.Env(params={"OutputFlag": 0})


def _battery(model: gp.Model, battery: Battery, hours: int, start_kwh: float) -> tuple[Any, Any]:
    """Its net power in each hour. It ends as it began."""
    size, power = battery.capacity_kwh, battery.power_kw
    charge, discharge = model.addVars(hours, ub=power), model.addVars(hours, ub=power)
    charging = model.addVars(hours, vtype="B")
    energy = model.addVars(hours, lb=battery.soc_min * size, ub=battery.soc_max * size)
    for t in range(hours):
        gain = battery.charge_efficiency * charge[t] - discharge[t] / battery.discharge_efficiency
        model.addConstr(energy[t] == (energy[t - 1] if t else start_kwh) + gain)
        model.addConstr(charge[t] <= power * charging[t])
        model.addConstr(discharge[t] <= power * (1 - charging[t]))
    model.addConstr(energy[hours - 1] == start_kwh)
    return [charge[t] - discharge[t] for t in range(hours)], energy


def household_day(
    base_kw: Floats, buy: Floats, sell: Floats, battery: Battery, connection_kw: float, run_kw: float, run_h: int
) -> float:
    """The least bill of a home with a battery and one appliance. Gurobi stops at its default gap."""
    hours = len(base_kw)
    with gp.Model(env=ENV) as model:
        battery_kw, _ = _battery(model, battery, hours, battery.initial_kwh)
        bought, sold = model.addVars(hours), model.addVars(hours)
        buying, starts = model.addVars(hours, vtype="B"), model.addVars(hours - run_h + 1, vtype="B")
        model.addConstr(starts.sum() == 1)
        for t in range(hours):
            running = gp.quicksum(starts[s] for s in range(t - run_h + 1, t + 1) if s in starts)
            model.addConstr(bought[t] - sold[t] == base_kw[t] + run_kw * running + battery_kw[t])
            model.addConstr(bought[t] <= connection_kw * buying[t])
            model.addConstr(sold[t] <= connection_kw * (1 - buying[t]))
        model.setObjective(gp.quicksum(buy[t] * bought[t] - sell[t] * sold[t] for t in range(hours)))
        model.optimize()
        return float(model.ObjVal)


def fit(history: Floats) -> list[Any]:
    """A SARIMA(1,0,1)(0,1,1,24) for each column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [SARIMAX(column, order=(1, 0, 1), seasonal_order=(0, 1, 1, 24)).fit(disp=False) for column in history.T]


def trade(fitted: list[Any], actual: Floats, battery: Battery) -> Iterator[tuple[Floats, Floats, float, float]]:
    """Plan 24 hours ahead in each hour of `actual`, whose columns are load, PV and price.

    Gives each plan's base flow, prices, starting energy and cost.
    """
    stored_kwh = battery.initial_kwh
    for observed in actual:
        load_kw, pv_kw, price = (model.forecast(26)[2:] for model in fitted)
        base_kw = load_kw.clip(min=0) - pv_kw.clip(min=0)
        with gp.Model(env=ENV) as model:
            battery_kw, energy = _battery(model, battery, 24, stored_kwh)
            model.setObjective(gp.quicksum(price[t] * (base_kw[t] + battery_kw[t]) for t in range(24)))
            model.optimize()
            yield base_kw, price, stored_kwh, model.ObjVal
            stored_kwh = energy[0].X
        fitted = [model.extend(np.array([value])) for model, value in zip(fitted, observed, strict=True)]
