"""From a run's tables to each home's indicators and their means (van der Stelt et al. 2018, Eq. 25-29)."""

from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.economics import levelised_cost, payback_years
from abm.analysis.indicators import contrasting_weeks, ratio, self_consumed_kw
from abm.experiments.cases import CaseOutcome
from abm.simulation.results import Results
from abm.studies.home_vs_community.parameters import Parameters

_SHOWN = ("net_kw", "pv_kw", "charge_kw", "discharge_kw", "energy_kwh")
_ENERGIES = ("pv", "curtailed", "import", "export", "charge", "discharge", "unserved")
_DUST_EUR = 1e-6


def measure(results: Results) -> dict[str, Any]:
    """What the homes' totals lack, the mean bill of each month, and two weeks of the home with the median PV."""
    table, homes, period = results.households, results.homes, results.summary["period"]

    def by_home(name: str) -> Any:
        return table[name].to_numpy().reshape(-1, len(homes))

    ledger, names = results.ledger, homes["household"]
    paid = ledger["amount"] * (ledger["payer"].isin(names).astype(int) - ledger["payee"].isin(names).astype(int))
    months = paid.groupby(pd.DatetimeIndex(ledger["day"]).strftime("%Y-%m")).sum() / len(homes)
    example = int(
        (homes["pv_kwh"] + homes["curtailed_kwh"]).round(6).to_numpy().argsort(kind="stable")[len(homes) // 2]
    )
    return {
        "self_consumed_kwh": self_consumed_kw(by_home("pv_kw"), by_home("net_kw")).sum(axis=0)
        * period["step_s"]
        / 3600,
        "mean_part": by_home("share_part").mean(axis=0) if "share_part" in table else None,
        "months": months.to_dict(),
        "example": names.iloc[example],
        "weeks": {
            week: {"time": [time.isoformat() for time in results.community["time"].iloc[rows]]}
            | {name: by_home(name)[rows, example] for name in _SHOWN}
            for week, rows in contrasting_weeks(results.community, period["timezone"]).items()
        },
    }


def yearly_homes(outcome: CaseOutcome, baseline: CaseOutcome, years: float) -> pd.DataFrame:
    """A row for each home, before any investment. A share that is divided anew counts with its mean over time."""
    homes, measures = outcome.homes, outcome.measures
    capacity_kwh = homes.get("share_capacity_kwh", homes.get("battery_capacity_kwh", 0.0))
    if measures["mean_part"] is not None:
        capacity_kwh = np.array(measures["mean_part"]) * outcome.summary["ces"]["capacity_kwh"]
    saving = baseline.homes["bill_eur"] - homes["bill_eur"]
    energies = {
        "demand": homes["load_kwh"] + homes["flexible_kwh"],
        **{name: homes[f"{name}_kwh"] for name in _ENERGIES},
        "self_consumed": np.array(measures["self_consumed_kwh"]),
    }
    return homes[["household", "group"]].assign(
        capacity_kwh=capacity_kwh,
        **{f"{name}_kwh_per_year": kwh / years for name, kwh in energies.items()},
        bill_eur_per_year=homes["bill_eur"] / years,
        saving_eur_per_year=saving.where(saving.abs() > _DUST_EUR, 0.0) / years,
    )


def appraised(homes: pd.DataFrame, eur_kwh: float, chosen: Parameters) -> pd.DataFrame:
    """`homes` with the ratios of each, when it pays `eur_kwh` for its battery or its share."""
    return _with_ratios(homes.assign(investment_eur=homes["capacity_kwh"] * eur_kwh), chosen)


def _with_ratios(homes: pd.DataFrame, chosen: Parameters) -> pd.DataFrame:
    bill, saving, investment = homes["bill_eur_per_year"], homes["saving_eur_per_year"], homes["investment_eur"]
    demand = homes["demand_kwh_per_year"].where(homes["demand_kwh_per_year"] > 0)
    available = homes["pv_kwh_per_year"] + homes["curtailed_kwh_per_year"]
    return homes.assign(
        self_consumption=ratio(homes["self_consumed_kwh_per_year"], available),
        saving_pct=100 * ratio(saving, bill + saving),
        cost_eur_kwh=bill / demand,
        lcoe_eur_kwh=levelised_cost(investment, bill, demand, chosen.discount_rate, chosen.lifetime_years),
        payback_years=np.where(homes["capacity_kwh"] > 0, payback_years(investment, saving), np.nan),
    )


def means(homes: pd.DataFrame, chosen: Parameters) -> dict[str, float]:
    """The mean home, whose ratios are ratios of means, and after `mean_` the means of the homes' own ratios."""
    mean = homes.select_dtypes("number").mean()
    row = {str(name): float(value) for name, value in _with_ratios(mean.to_frame().T, chosen).iloc[0].items()}
    ratios = ("self_consumption", "saving_pct", "cost_eur_kwh", "lcoe_eur_kwh", "payback_years")
    paid_back = int((homes["payback_years"] <= chosen.lifetime_years).sum())
    return row | {f"mean_{name}": float(mean[name]) for name in ratios} | {"homes_paid_back": paid_back}
