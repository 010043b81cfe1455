"""From the runs to the study's tables."""

import pandas as pd

from abm.analysis.economics import discount_factors
from abm.experiments.cases import Case, CaseOutcome
from abm.scenario.loading import load_scenario
from abm.studies.home_vs_community.cases import design
from abm.studies.home_vs_community.indicators import appraised, means, measure, yearly_homes
from abm.studies.home_vs_community.parameters import BASELINE, Parameters
from abm.studies.runs import gather, period_years, run_all, scaling_caution, weeks_table
from abm.studies.study import Brief, Findings


def conduct(brief: Brief[Parameters]) -> Findings:
    chosen = brief.parameters
    plan = design(brief.scenario, chosen)
    variants = [*plan.main, *plan.sweep]
    outcomes = run_all(brief, [Case(v.name, load_scenario(plan.base, v.overrides), measure) for v in variants])
    baseline, years = outcomes[BASELINE], period_years(plan.base)
    yearly = {name: yearly_homes(outcome, baseline, years) for name, outcome in outcomes.items()}
    homes = {variant.name: appraised(yearly[variant.name], variant.eur_kwh, chosen) for variant in plan.main}
    table = pd.DataFrame([{"case": v.name, "storage": v.storage} | means(homes[v.name], chosen) for v in plan.main])
    table.insert(2, "total_capacity_kwh", table["capacity_kwh"] * len(baseline.homes))
    worth = discount_factors(chosen.discount_rate, chosen.lifetime_years).sum()
    table["break_even_eur_kwh"] = (
        worth * table["saving_eur_per_year"] / table["capacity_kwh"].where(lambda kwh: kwh > 0)
    )
    main = {name: outcomes[name] for name in homes}
    tables = {
        "table": table,
        "households": pd.concat(homes, names=["case"]).reset_index(level=0).reset_index(drop=True),
        "months": _months(main),
        "operation": weeks_table(
            ({"case": name, "household": run.measures["example"]}, run) for name, run in main.items()
        ),
    }
    if plan.sweep:
        tables["sweep"] = pd.DataFrame(
            {"storage": variant.storage, "price_eur_kwh": price}
            | means(appraised(yearly[variant.name], price, chosen), chosen)
            | {"capacity_kwh": variant.capacity_kwh}
            for variant in plan.sweep
            for price in sorted(set(chosen.prices_eur_kwh))
        )
    facts = {"homes": len(baseline.homes), "timezone": plan.base.period.timezone}
    return gather(outcomes, tables, facts, [*scaling_caution(plan.base), *plan.cautions])


def _months(outcomes: dict[str, CaseOutcome]) -> pd.DataFrame:
    rows = [(case, *month) for case, outcome in outcomes.items() for month in outcome.measures["months"].items()]
    return pd.DataFrame(rows, columns=["case", "month", "mean_bill_eur"])
