"""Running every mechanism on the same seeds, and saying what limits the comparison."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from abm.core.errors import InputError
from abm.experiments.cases import Case
from abm.experiments.replication import replication
from abm.experiments.statistics import interval
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.studies.congestion_mechanisms.measuring import measure
from abm.studies.congestion_mechanisms.parameters import BASELINE, CENTRAL, REFERENCES, UNTAXED, Parameters
from abm.studies.congestion_mechanisms.tabulating import SocialPrices, social_costs, tabulate
from abm.studies.congestion_mechanisms.variants import co2_price_eur_kg, variants, with_market
from abm.studies.runs import Replication, gather, run_all, run_replications, shortened
from abm.studies.study import Brief, Findings

QUICK_DAYS = 3
_NOTICEABLE_EUR = 0.01
_NOTICEABLE_KH = 0.1


def quick(scenario: Scenario) -> dict[str, Any]:
    return shortened(scenario, QUICK_DAYS)


def conduct(brief: Brief[Parameters]) -> Findings:
    parameters = brief.parameters
    co2_eur_kg = co2_price_eur_kg(brief.scenario, parameters)
    prices = SocialPrices(parameters.overload_eur_kwh, parameters.unserved_eur_kwh, co2_eur_kg)
    scenario, cautions = _completed(brief)
    compared = variants(scenario, parameters, co2_eur_kg)
    rows, outcomes, varies, about_seeds = run_replications(
        brief, compared, parameters.replications, measure, "mechanism"
    )

    grid, dso = scenario.period.grid, rows[0][BASELINE].summary["dso"]
    tables = tabulate([{name: row[name] for name in compared if name != UNTAXED} for row in rows], prices, grid)
    facts = {
        "days": grid.size * grid.step_h / 24,
        "timezone": grid.timezone,
        "varies": varies,
        "prices": asdict(prices),
        **{key: dso[key] for key in ("transformer_kw", "limit_kw")},
    }
    cautions += (
        about_seeds
        + _about_the_scenario(scenario, rows[0])
        + _about_the_levies(rows, prices)
        + _about_the_solver(rows)
        + _about_the_results(tables["runs"])
    )
    return gather(outcomes, tables, facts, cautions)


def _completed(brief: Brief[Parameters]) -> tuple[Scenario, list[str]]:
    """The scenario with the market and the transformer that the study needs, and what had to be assumed for them."""
    scenario, cautions = brief.scenario, []
    if scenario.market is None:
        scenario = with_market(scenario)
        cautions.append(
            "The scenario has no market, so `tariff.buy` stands in for the market price of import and export, with "
            "any tax that it holds. Add a `market` section for a true social cost."
        )
    if scenario.dso is None:
        unguarded = load_scenario(scenario, {"aggregator.coordination": "local"})
        (outcome,) = run_all(brief, [Case("without a transformer", replication(unguarded, 0))]).values()
        peak_kw = max(outcome.totals["peak_import_kw"], outcome.totals["peak_export_kw"])
        if not peak_kw:
            raise InputError(f"{scenario.where('households')}: nothing flows, so there is no congestion. Add load.")
        share = brief.parameters.transformer_share
        rating_kw = float(f"{share * peak_kw:.4g}")
        scenario = load_scenario(scenario, {"dso.transformer_kw": rating_kw})
        cautions.append(
            f"The scenario has no `dso`, so the transformer is taken to carry {rating_kw:g} kW, which is {share:.0%} "
            "of the highest flow without one. Give yours with --set dso.transformer_kw=..."
        )
    return scenario, cautions


def _about_the_scenario(scenario: Scenario, row: Replication) -> list[str]:
    cautions = []
    differs = any(own.buy is not None or own.sell is not None for group in scenario.households if (own := group.tariff))
    if differs or not row[BASELINE].measures["tariff_is_market_price"]:
        cautions.append(
            "Homes plan against a tariff that differs from the market price, and the central plan does not. Each "
            "distance therefore holds what that tariff loses, beside what the mechanism loses."
        )
    if ruled := [group.name for group in scenario.households if group.control.strategy != "optimal"]:
        cautions.append(f"The central plan steers only homes with the strategy `optimal`, so not: {', '.join(ruled)}.")
    if any(group.table for group in scenario.households):
        cautions.append("Cars' wear and stored energy are valued by their group's `ev`, not by the cells of its table.")
    if scenario.dso and scenario.dso.backstop:
        cautions.append("`dso.backstop` is on, so each mechanism's figures include holding back without pay.")
    return cautions


def _about_the_levies(rows: list[Replication], prices: SocialPrices) -> list[str]:
    if UNTAXED not in rows[0]:
        return []
    eur = np.array(
        [[social_costs(row[name], prices)["social_cost_eur"] for name in (CENTRAL, UNTAXED)] for row in rows]
    )
    found = interval(eur[:, 0] - eur[:, 1])
    ends = f" (95% interval: {found['ci_low']:,.2f} to {found['ci_high']:,.2f})" * (len(rows) > 1)
    return [
        "The central plan avoids taxes and fees as the homes do, so it does not aim at the lowest social cost. For the "
        f"distance from a central plan that ignores them, add {found['mean']:,.2f} EUR{ends} to each distance."
    ]


def _about_the_solver(rows: list[Replication]) -> list[str]:
    cut = sum(bool(row[CENTRAL].counts["solves_at_time_limit"] or row[CENTRAL].counts["plans_failed"]) for row in rows)
    return [
        f"In {cut} of {len(rows)} replications a central plan ran out of time or failed, so the distances may be too "
        "small. Raise `time_limit_s`."
    ] * bool(cut)


def _about_the_results(runs: pd.DataFrame) -> list[str]:
    cautions, count = [], runs["replication"].nunique()
    if not runs.loc[runs["mechanism"] == BASELINE, "over_limit_kwh"].any():
        cautions.append(
            "The limit is never exceeded without a mechanism, so there is no congestion to manage. Lower "
            "`dso.transformer_kw`, or choose another period."
        )
    rivals = runs[~runs["mechanism"].isin([name for name in REFERENCES if name != BASELINE])]
    if len(below := rivals.loc[rivals["distance_eur"] < -_NOTICEABLE_EUR, "mechanism"].value_counts(sort=False)):
        listed = ", ".join(f"{name} in {times} of {count}" for name, times in below.items())
        cautions.append(
            f"Some runs cost less than the central plan: {listed}. That plan is no lower bound. It looks a limited "
            "time ahead, trusts its forecasts, and keeps to the limit even where an overload would be cheaper."
        )
    cold_kh = runs.groupby("mechanism", sort=False)["discomfort_kh"].mean()
    if cold_kh.max() - cold_kh.min() > _NOTICEABLE_KH:
        cautions.append(
            f"Cold rooms have no price in the social cost: `discomfort_kh` is {cold_kh.max():,.1f} under "
            f"{cold_kh.idxmax()}, and {cold_kh.min():,.1f} under {cold_kh.idxmin()}."
        )
    return cautions
