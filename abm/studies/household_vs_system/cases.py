"""The Household, Seasonal Split and System cases of one power system, as tables."""

from collections import defaultdict

import numpy as np
import pandas as pd

from abm.core.arrays import Bools, Floats
from abm.studies.household_vs_system.dispatch import CHARGE, DISCHARGE, ENERGY, PV, Dispatched, SystemDispatch
from abm.studies.household_vs_system.equilibrium import SIZES, Equilibrium, fleet_of
from abm.studies.household_vs_system.investment import BATTERY, Investors
from abm.studies.household_vs_system.plants import generation, plant_totals
from abm.studies.household_vs_system.sample import Sample

HOUSEHOLD, SPLIT, SYSTEM = "household", "split", "system"
RESTING = 0.03
"""The paper leaves out flows below this part of the capacity an hour. A battery this near a limit is full or empty."""
_BINS = np.linspace(-1, 1, 21)


def compare_cases(dispatch: SystemDispatch, investors: Investors, settled: Equilibrium) -> dict[str, pd.DataFrame]:
    homes, given, plan, price = investors.homes, investors.parameters, settled.plan, settled.price_eur_mwh
    sample, fleet = homes.sample, fleet_of(investors, plan)
    summer = sample.within(*given.summer_hours)
    capacity_mwh = fleet.capacity_mwh or np.inf  # Without batteries, every share of them is zero.
    plain_eur, annuity_eur = investors.bill_eur(investors.nothing(), price), investors.annuity_eur(plan)
    own_bill_eur = investors.bill_eur(plan, price)
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for case, held in {HOUSEHOLD: np.ones_like(summer), SPLIT: summer, SYSTEM: np.zeros_like(summer)}.items():
        result = dispatch.solve(fleet, held)
        flow, soc = (result.own[CHARGE] - result.own[DISCHARGE]) / capacity_mwh, result.own[ENERGY] / capacity_mwh
        battery_kw = np.where(held[:, None], investors.battery_kw(plan), np.outer(flow, plan.sizes[BATTERY]))
        bill_eur = investors.bill_eur(plan, price, battery_kw)
        money = {
            "bill_eur_home": bill_eur,
            "annuity_eur_home": annuity_eur,
            "benefit_eur_home": plain_eur - bill_eur - annuity_eur,
            "lost_benefit_eur_home": bill_eur - own_bill_eur,
        }
        totals = {
            **plant_totals(dispatch, result, sample, given.lost_load_eur_mwh),
            "mean_price_eur_mwh": result.price_eur_mwh.mean(),
            "price_deviation_eur_mwh": result.price_eur_mwh.std(),
            **dict(zip(("pv_mw", "inverter_mw", "battery_mwh"), homes.mega(plan.sizes), strict=True)),
            "pv_share": fleet.pv_mw.sum() / (homes.mega(homes.load_kw).sum() or np.inf),
            **_battery_use(result, flow, soc, summer, sample),
            "full_cycles": sample.yearly(result.own[DISCHARGE]) / capacity_mwh,
            **{name: homes.mean(eur) for name, eur in money.items()},
            "lost_benefit_eur": homes.counts @ money["lost_benefit_eur_home"],
            "converged": settled.history["converged"].iloc[-1],
        }
        tables = {
            "table": pd.DataFrame([totals]),
            "homes": {
                "home": homes.names,
                "prosumers": homes.counts,
                "load_kwh": sample.yearly(homes.load_kw),
                **dict(zip(SIZES, plan.sizes, strict=True)),
                **money,
            },
            "generation": generation(dispatch, result, sample),
            "charge_distribution": charge_distribution(flow, sample),
            "storage_duration": storage_duration(soc),
            "slots": {
                "time": sample.times,
                "summer": summer,
                "load_mw": homes.mega(homes.load_kw),
                "pv_mw": result.own[PV],
                "charge_mw": result.own[CHARGE],
                "discharge_mw": result.own[DISCHARGE],
                "energy_mwh": result.own[ENERGY],
                "price_eur_mwh": result.price_eur_mwh,
                "settled_price_eur_mwh": price,
            },
        }
        for name, columns in tables.items():
            parts[name].append(pd.DataFrame(columns))
            parts[name][-1].insert(0, "case", case)
    joined = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    cost_eur = joined["table"]["system_cost_eur"]
    joined["table"].insert(2, "saving_eur", cost_eur[0] - cost_eur)
    return joined | {"convergence": settled.history}


def _battery_use(result: Dispatched, flow: Floats, soc: Floats, summer: Bools, sample: Sample) -> dict[str, float]:
    charge_mw = result.own[CHARGE]
    yearly = {
        "charged_mwh": charge_mw,
        "discharged_mwh": result.own[DISCHARGE],
        "active_h": abs(flow) >= RESTING,
        "full_h": soc > 1 - RESTING,
        "empty_h": soc < RESTING,
    }
    seasons = {"summer_charge_mw": charge_mw[summer], "winter_charge_mw": charge_mw[~summer]}
    totals = {name: float(sample.yearly(values.astype(float))) for name, values in yearly.items()}
    return totals | {name: mw.mean() if len(mw) else np.nan for name, mw in seasons.items()}


def charge_distribution(flow: Floats, sample: Sample) -> pd.DataFrame:
    """The hours a year in each tenth of the rated power, as in the paper's Fig. 5."""
    slots = np.histogram(flow[abs(flow) >= RESTING].clip(-1, 1), _BINS)[0]
    hours = slots * sample.step_h * sample.per_year
    return pd.DataFrame({"from_per_h": _BINS[:-1].round(1), "to_per_h": _BINS[1:].round(1), "duration_h": hours})


def storage_duration(soc: Floats) -> pd.DataFrame:
    """The state of charge that is reached or passed for each part of the time, as in the paper's Fig. 6."""
    percent = np.arange(101)
    return pd.DataFrame({"time_percent": percent, "soc": np.percentile(soc, 100 - percent, method="nearest")})
