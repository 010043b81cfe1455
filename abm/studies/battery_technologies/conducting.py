"""From the runs to the study's tables."""

import pandas as pd

from abm.analysis.economics import payback_years
from abm.experiments.cases import Case
from abm.studies.battery_technologies.cases import Variant, design
from abm.studies.battery_technologies.indicators import indicators, measure
from abm.studies.battery_technologies.parameters import Parameters
from abm.studies.runs import gather, period_years, run_all, scaling_caution, weeks_table
from abm.studies.study import Brief, Findings

_KEYS = ["technology", "case"]
_ECONOMICS = ["profit_eur_per_year", "lcoe_eur_kwh", "payback_years"]
_GAINS = ["battery_gain_eur_per_year", "battery_payback_years"]


def conduct(brief: Brief[Parameters]) -> Findings:
    chosen = brief.parameters
    plan = design(brief.scenario, chosen)
    outcomes = run_all(brief, [Case(variant.label, variant.scenario(plan.base), measure) for variant in plan.variants])
    years = period_years(plan.base)

    def rows(variants: list[Variant], feed_in: float | None = None) -> pd.DataFrame:
        return pd.DataFrame([indicators(v, outcomes[v.label], years, chosen, feed_in) for v in variants])

    reference = rows(plan.references).drop(columns=["investment_eur", "production_co2_kg", "payback_years"])
    tables = {
        "table": _with_gain(rows(plan.main), reference),
        "no_battery": reference,
        "pareto": _fronts(rows(plan.fronts), chosen.lifetime_years),
        "sizes": _with_gain(rows(plan.sizes), reference)[
            [*_KEYS, "required_kwh", "power_kw", "investment_eur", "incident_share", *_ECONOMICS, *_GAINS]
        ],
        "operation": weeks_table(
            ({"technology": v.technology.name, "case": v.case}, outcomes[v.label]) for v in plan.main if v.technology
        ),
    }
    if tariffs := sorted(set(chosen.feed_in_eur_kwh)):
        sweep = pd.concat([rows(plan.main, eur).assign(feed_in_eur_kwh=eur) for eur in tariffs], ignore_index=True)
        tables["feed_in"] = sweep[[*_KEYS, "feed_in_eur_kwh", *_ECONOMICS]]
    summary = outcomes[plan.main[0].label].summary
    facts = {"transformer_kw": summary["dso"]["transformer_kw"], "timezone": summary["period"]["timezone"]}
    return gather(outcomes, tables, facts, [*scaling_caution(plan.base), *plan.cautions, *_unpriced(tables["table"])])


def _with_gain(table: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Eq. 34 credits the battery with the whole retail margin. These columns count only what it adds to that."""
    gain = table["profit_eur_per_year"] - table["case"].map(reference.set_index("case")["profit_eur_per_year"])
    return table.assign(
        battery_gain_eur_per_year=gain, battery_payback_years=payback_years(table["investment_eur"], gain)
    )


def _fronts(runs: pd.DataFrame, life_years: int) -> pd.DataFrame:
    """The points of Fig. 10. Plans rest on forecasts, so a point can turn out worse than another in both respects."""
    cost = runs["operating_cost_eur_per_year"] - runs["long_revenue_eur_per_year"]
    points = runs[[*_KEYS, "cost_weight"]].assign(
        market_cost_eur_per_year=cost,
        operating_co2_kg_per_year=runs["operating_co2_kg_per_year"],
        lifetime_cost_eur_per_year=cost + runs["maintenance_eur_per_year"] + runs["investment_eur"] / life_years,
        total_co2_kg_per_year=runs["total_co2_kg_per_year"],
        dominated=False,
    )
    for _, front in points.groupby(_KEYS, sort=False):
        goals = front[["market_cost_eur_per_year", "operating_co2_kg_per_year"]].to_numpy()
        excess = goals[:, None] - goals[None]
        points.loc[front.index, "dominated"] = ((excess >= -1e-6).all(axis=2) & (excess > 1e-6).any(axis=2)).any(axis=1)
    return points


def _unpriced(table: pd.DataFrame) -> list[str]:
    free = table.loc[table["investment_eur"] == 0, "technology"].unique()
    return [f"{name} has no prices, so it seems free. Give it pack_eur_kwh and system_eur_kw." for name in free]
