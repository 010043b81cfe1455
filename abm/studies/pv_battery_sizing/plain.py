"""The sizing as one plain MILP (Erdinc et al., Eq. 1-34)."""

import numpy as np

from abm.core.errors import SolverError
from abm.optimize.formulation import Formulation, tie_prices
from abm.optimize.milp import Flow, Model
from abm.optimize.problem import Problem
from abm.optimize.solver import Solver
from abm.studies.pv_battery_sizing.home import Home, Operation, Sizing, Storage
from abm.studies.pv_battery_sizing.investment import Investment, Sizes, Tier
from abm.studies.pv_battery_sizing.operating import baseline
from abm.studies.pv_battery_sizing.parameters import Offer


def _add_size(model: Model, tiers: list[Tier]) -> Flow:
    """A binary a tier puts that tier's unit cost on the whole size."""
    low, high, unit_eur = np.array(tiers).T
    chosen, size = model.variables(len(tiers), 0.0, 1.0, integer=True), model.variables(len(tiers), 0.0, high)
    model.equal(chosen.sum(), 1.0)
    model.at_least(size, chosen * low)
    model.at_most(size, chosen * high)
    model.pay(size, unit_eur)
    total = model.variables(1, 0.0, high[-1])
    model.equal(total, size.sum())
    return total


def _add_battery(model: Model, unit: Storage, size: Flow, step_h: float) -> Flow:
    slots, largest_kwh = len(unit.floor_kwh), size.high.item()
    charge, discharge = (model.variables(slots, 0.0, kw * largest_kwh) for kw in (unit.charge_kw, unit.discharge_kw))
    energy = model.variables(slots)
    model.at_most(charge, size * unit.charge_kw)
    model.at_most(discharge, size * unit.discharge_kw)
    model.either(charge, discharge)
    before = energy.previous(0.0) + size * np.where(np.arange(slots) == 0, unit.start_kwh, 0.0)
    model.equal(energy, before + (charge * unit.charge_efficiency - discharge / unit.discharge_efficiency) * step_h)
    model.at_most(energy, size * unit.max_kwh)
    model.at_least(energy, size * unit.floor_kwh)
    return charge - discharge


def _tidy(size: float, offer: Offer) -> float:
    """A size that a solver's rounding has moved off the edge of its tier goes back there."""
    edge = min([0.0, *offer.up_to], key=lambda each: abs(each - size))
    return edge if abs(edge - size) < 1e-7 else float(size)


def solve_plain(home: Home, investment: Investment, solver: Solver) -> Sizing:
    """The objective is the lifetime cost: the outflow, plus the present value of the operating cost."""
    model, parameters, slots = Model(), investment.parameters, len(home.base_kw)
    worth = float(investment.income.sum()) / home.years
    pv_kw, battery_kwh = (_add_size(model, investment.tiers(offer)) for offer in (parameters.pv, parameters.battery))
    battery = _add_battery(model, home.battery, battery_kwh, home.step_h)
    ev, ties_eur = Flow.fixed(np.zeros(slots)), 0.0
    if home.ev:
        alone = Problem(home.step_h, np.zeros((slots, 1)), 0.0, [], [home.ev.store(home.penalty, worth)])
        ev = Formulation(model, alone, np.array([0])).meter
        ties_eur = float(tie_prices(slots)[0] @ np.maximum(home.ev.charge_kw, home.ev.discharge_kw)) * home.step_h
    curtailed = model.variables(slots)
    model.at_most(curtailed, pv_kw * (home.pv_yield * home.curtailable))
    imported, exported = model.variables(slots, 0.0, home.import_kw), model.variables(slots, 0.0, home.export_kw)
    model.equal(imported - exported, home.base_kw - pv_kw * home.pv_yield + battery + ev + curtailed)
    model.either(imported[home.sell > home.buy], exported[home.sell > home.buy], suspect=True)
    model.pay(imported * home.buy - exported * home.sell, worth * home.step_h)

    result = solver.solve_model(model, time_limit_s=parameters.time_limit_s)
    if not np.isfinite(result.bound):
        raise SolverError(
            f"The plain MILP of {home.name} gave no bound in {parameters.time_limit_s:g} s. "
            "Raise --param time_limit_s, shorten the period, or leave `method` at its default."
        )
    found = [baseline(home)]
    if result.x is not None:
        sizes = Sizes(
            *(
                _tidy(result[size][0], offer)
                for size, offer in ((pv_kw, parameters.pv), (battery_kwh, parameters.battery))
            )
        )
        found.append(Operation(sizes, result[battery], result[ev], result[curtailed]))
    best = min(found, key=lambda each: investment.outflows(each.sizes).sum() + worth * home.cost_eur(each))
    return Sizing(best, result.bound - ties_eur, result.timed_out)
