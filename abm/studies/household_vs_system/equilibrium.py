"""The fixed point between the homes' choices and the marginal prices that they cause.

Left undamped, all homes rush into the same cheap hour, which makes it the dearest. So each round moves only a part of
the way, in plans and in prices, and that part shrinks: the method of successive averages.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.studies.household_vs_system.dispatch import Fleet, SystemDispatch
from abm.studies.household_vs_system.investment import BATTERY, Investors, Plan

ROUNDS = 8
"""Of operation and dispatch, between two choices of sizes, which take far longer."""
_SIZE_STEP, _PLAN_STEP, _PRICE_STEP = 0.05, 0.15, 0.3
"""The part of the way that the first rounds move."""
_PLAN_DECAY, _PRICE_DECAY = 4.0, 6.0
"""Round k moves at most this over k."""
SIZE_TOLERANCES = 10
"""How many times the tolerance the sizes may be from the wanted ones."""
_LEAST_ANNUITY_EUR = 20.0
SIZES = ("pv_kwp", "inverter_kw", "battery_kwh")


@dataclass(frozen=True)
class Equilibrium:
    plan: Plan
    price_eur_mwh: Floats
    """The damped marginal prices, which the homes answer and are billed at."""
    history: pd.DataFrame
    """A row for each iteration. The last describes `plan`."""


def fleet_of(investors: Investors, plan: Plan) -> Fleet:
    mega, kw = investors.homes.mega, investors.battery_kw(plan)
    flows = (mega(kw.clip(min=0)), mega((-kw).clip(min=0)), mega(plan.energy_kwh))
    return Fleet(mega(investors.pv_kw(plan)), float(mega(plan.sizes[BATTERY])), *flows)


def find_equilibrium(dispatch: SystemDispatch, investors: Investors, done: Callable[[int], None]) -> Equilibrium:
    """Iterate from a system without prosumers, until neither side could gain much by acting otherwise."""
    homes, given, sample = investors.homes, investors.parameters, investors.homes.sample
    always = np.ones(len(sample), bool)
    plan = wanted = investors.nothing()
    fleet = fleet_of(investors, plan)
    result = dispatch.solve(fleet, always)
    price = result.price_eur_mwh
    # The plants' best profit from serving the prosumers is known at each round's own prices. It is convex in the
    # prices, so its average bounds the best profit at the average prices, without another solve.
    best_profit_eur = -result.cost_eur
    rows = []
    for iteration in range(given.iterations + 1):
        wanted = investors.invest(price, wanted.sizes)
        cost_eur = investors.cost_eur(plan, price)
        regret_eur = homes.mean((cost_eur - investors.cost_eur(wanted, price)).clip(min=0))
        profit_eur = float(price @ fleet.net_mw) * sample.step_h - result.cost_eur
        plants_eur = max(best_profit_eur - profit_eur, 0.0) * sample.per_year / given.prosumers
        # The yardstick is what the homes would pay with no PV. Their own cost can be near zero, or below it.
        gap = (regret_eur + plants_eur) / max(float(homes.mean(investors.bill_eur(investors.nothing(), price))), 1.0)
        # The cost is flat near the best sizes, so a small regret alone would let them stop well short.
        moved_eur = abs(homes.mean(wanted.sizes - plan.sizes)) @ given.yearly_eur
        size_gap = moved_eur / max(float(homes.mean(investors.annuity_eur(plan))), _LEAST_ANNUITY_EUR)
        converged = bool(gap <= given.tolerance and size_gap <= SIZE_TOLERANCES * given.tolerance)
        rows.append(
            {
                "iteration": iteration,
                **dict(zip(SIZES, homes.mean(plan.sizes), strict=True)),
                **{f"wanted_{name}": size for name, size in zip(SIZES, homes.mean(wanted.sizes), strict=True)},
                "mean_price_eur_mwh": price.mean(),
                "price_gap_eur_mwh": abs(result.price_eur_mwh - price).mean(),
                "system_cost_eur": result.cost_eur * sample.per_year,
                "homes_regret_eur_home": regret_eur,
                "plants_regret_eur_home": plants_eur,
                "gap_percent": 100 * gap,
                "size_gap_percent": 100 * size_gap,
                "converged": converged,
            }
        )
        done(iteration + 1)
        if converged or iteration == given.iterations:
            break
        for number in range(iteration * ROUNDS + 1, (iteration + 1) * ROUNDS + 1):
            sizes = plan.sizes + min(_SIZE_STEP, _PLAN_DECAY / number) * (wanted.sizes - plan.sizes)
            soc = investors.operate(sizes, price).soc
            plan = Plan(sizes, plan.soc + min(_PLAN_STEP, _PLAN_DECAY / number) * (soc - plan.soc))
            fleet = fleet_of(investors, plan)
            result = dispatch.solve(fleet, always)
            step = min(_PRICE_STEP, _PRICE_DECAY / number)
            price = price + step * (result.price_eur_mwh - price)
            own_profit_eur = float(result.price_eur_mwh @ fleet.net_mw) * sample.step_h - result.cost_eur
            best_profit_eur += step * (own_profit_eur - best_profit_eur)
    return Equilibrium(plan, price, pd.DataFrame(rows))
