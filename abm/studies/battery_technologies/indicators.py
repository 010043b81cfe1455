"""From a run's tables to the owner's indicators (Terlouw et al. 2019, Eq. 24-34)."""

from typing import Any

import numpy as np

from abm.analysis.economics import levelised_cost, payback_years
from abm.analysis.indicators import contrasting_weeks, incident_share, ratio, self_consumed_kw
from abm.experiments.cases import CaseOutcome
from abm.market.ledger import worth
from abm.simulation.results import Results
from abm.studies.battery_technologies.cases import Variant
from abm.studies.battery_technologies.parameters import Parameters

Row = dict[str, Any]
_SHOWN = ("net_kw", "load_kw", "flexible_kw", "pv_kw", "ces_charge_kw", "ces_discharge_kw", "ces_energy_kwh")


def measure(results: Results) -> dict[str, Any]:
    """The sums over the period that a run's totals lack, and two weeks of its operation."""
    table, period = results.community, results.summary["period"]
    street = {name: table[name].to_numpy() for name in table if name != "time"}
    step_h = period["step_s"] / 3600
    beyond_bid_kwh = (street["net_kw"] - street["bid_kw"]) * step_h
    retail = street.get("supply_eur_kwh", street["buy_eur_kwh"])  # Taxes and network fees are not the owner's.
    return {
        "short_eur": worth(street["short_eur_kwh"], beyond_bid_kwh),
        "long_eur": worth(street["long_eur_kwh"], -beyond_bid_kwh),
        "retail_eur": (retail * (street["load_kw"] + street["flexible_kw"])).sum() * step_h,
        "feed_in_eur": (street["sell_eur_kwh"] * street["pv_kw"]).sum() * step_h,
        "self_consumed_kwh": self_consumed_kw(street["pv_kw"], street["net_kw"]).sum() * step_h,
        "incident_share": incident_share(street["net_kw"], results.summary["dso"]["transformer_kw"]),
        "weeks": {
            week: {"time": [time.isoformat() for time in table["time"].iloc[rows]]}
            | {name: street[name][rows] for name in _SHOWN}
            for week, rows in contrasting_weeks(table, period["timezone"]).items()
        },
    }


def indicators(
    variant: Variant, outcome: CaseOutcome, years: float, chosen: Parameters, feed_in: float | None = None
) -> Row:
    """A row of the tables, from a run of so many `years`. `feed_in` replaces the scenario's selling price."""
    sums = outcome.totals | outcome.measures
    row = _battery(variant, chosen.lifetime_years) | _flows(sums, years)
    trades_eur = sums["market_cost_eur"] - sums["imbalance_cost_eur"]
    operating = (trades_eur + sums["short_eur"]) / years
    paid_for_pv = (sums["feed_in_eur"] if feed_in is None else feed_in * sums["pv_kwh"]) / years
    maintenance = variant.technology.maintenance_eur_kw_year * variant.power_kw if variant.technology else 0.0
    cost, revenue = operating + maintenance + paid_for_pv, (sums["retail_eur"] + sums["long_eur"]) / years
    investment, demand, life = row["investment_eur"], row["demand_kwh_per_year"], chosen.lifetime_years
    return row | {
        "imbalance_cost_eur_per_year": sums["short_eur"] / years,
        "operating_cost_eur_per_year": operating,
        "maintenance_eur_per_year": maintenance,
        "feed_in_eur_per_year": paid_for_pv,
        "total_cost_eur_per_year": cost,
        "long_revenue_eur_per_year": sums["long_eur"] / years,
        "revenue_eur_per_year": revenue,
        "profit_eur_per_year": revenue - cost,
        "metered_profit_eur_per_year": sums["aggregator_profit_eur"] / years - maintenance,
        "lcoe_eur_kwh": float(levelised_cost(investment, cost, demand, chosen.discount_rate, life))
        if demand > 0
        else np.nan,
        "payback_years": float(payback_years(investment, revenue - cost)),
        "operating_co2_kg_per_year": sums["co2_kg"] / years,
        "total_co2_kg_per_year": sums["co2_kg"] / years + row["production_co2_kg"] / life,
    }


def _battery(variant: Variant, life_years: int) -> Row:
    battery, technology = variant.battery, variant.technology
    if battery is None or technology is None:
        return {"case": variant.case, "investment_eur": 0.0, "production_co2_kg": 0.0}
    size = (battery.installed_kwh, battery.power_kw, life_years)
    return {
        "technology": technology.name,
        "case": variant.case,
        "cost_weight": variant.cost_weight,
        "required_kwh": variant.required_kwh,
        "installed_kwh": battery.installed_kwh,
        "average_kwh": battery.capacity_kwh,
        "power_kw": battery.power_kw,
        "investment_eur": technology.investment_eur(*size),
        "production_co2_kg": technology.production_co2_kg(*size),
        "discharge_cap_kwh_per_year": battery.cap_kwh,
    }


def _flows(sums: dict[str, Any], years: float) -> Row:
    energies = {name: sums[f"ces_{name}_kwh"] for name in ("charge", "discharge") if f"ces_{name}_kwh" in sums}
    energies["demand"] = sums["load_kwh"] + sums["flexible_kwh"]
    energies |= {name: sums[f"{name}_kwh"] for name in ("pv", "curtailed", "import", "export", "imbalance", "unserved")}
    return {f"{name}_kwh_per_year": kwh / years for name, kwh in energies.items()} | {
        "peak_kw": max(sums["peak_import_kw"], sums["peak_export_kw"]),
        "self_consumption": float(ratio(sums["self_consumed_kwh"], sums["pv_kwh"] + sums["curtailed_kwh"])),
        "incident_share": sums["incident_share"],
    }
