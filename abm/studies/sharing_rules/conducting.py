"""Running every rule, and the homes alone, on the same seeds."""

from typing import Any

import numpy as np

from abm.analysis.fairness import fairness
from abm.core.errors import InputError
from abm.experiments.jobs import InputLibrary
from abm.experiments.replication import replication
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.sharing.rule import RULES
from abm.simulation.results import Results
from abm.studies.runs import gather, run_replications
from abm.studies.sharing_rules.parameters import ALONE, Parameters
from abm.studies.sharing_rules.tabulating import tabulate
from abm.studies.study import Brief, Findings


def conduct(brief: Brief[Parameters]) -> Findings:
    scenario = brief.scenario
    compared = _variants(scenario, brief.parameters)
    inputs = InputLibrary().survey(replication(scenario, 0))
    chosen = scenario.sharing and scenario.sharing.members
    pairs = zip(inputs.groups, inputs.tariffs, strict=True)
    if all(tariff.net_metering for group, tariff in pairs if not chosen or group.spec.name in chosen):
        raise InputError(
            f"{scenario.where('tariff')}: all members have net metering, so none would share. Turn it off."
        )
    rows, outcomes, _, cautions = run_replications(brief, compared, brief.parameters.replications, measure, "rule")
    tables = tabulate(rows)
    if not (is_exact := all(outcome.measures.get("is_exact", True) for outcome in outcomes.values())):
        cautions.append("With so many members, the Shapley value is sampled, and the gain by leaving is a lower bound.")
    if not tables["runs"]["shared_kwh"].any():
        cautions.append("Nothing was shared. That takes one home with a surplus while another has a dearer deficit.")
    grid = scenario.period.grid
    facts = {"days": grid.size * grid.step_h / 24, "replications": len(rows), "is_exact": is_exact}
    return gather(outcomes, tables, facts, cautions)


def _variants(scenario: Scenario, parameters: Parameters) -> dict[str, Scenario]:
    """Every community pays out what it earns, so that all savings are the members'."""
    overrides: dict[str, dict[str, Any]] = {ALONE: {"sharing": None}}
    for rule in parameters.rules:
        own = scenario.sharing.options if scenario.sharing and scenario.sharing.rule == rule else {}
        RULES.checked(rule, options := parameters.options.get(rule, own))
        chosen = {"sharing.rule": rule, "sharing.options": options, "sharing.dividend": True}
        if rule == "auction":
            overrides |= {f"auction_{p}": chosen | {"sharing.auction.pricing": p} for p in parameters.pricings}
        else:
            overrides[rule] = chosen
    return {name: load_scenario(scenario, changes) for name, changes in overrides.items()}


def measure(results: Results) -> dict[str, Any]:
    """What the study takes from a run's full tables, before they are dropped."""
    street = results.community
    hours = street["time"].dt.tz_convert(results.summary["period"]["timezone"]).dt.hour
    day = street["net_kw"].groupby(np.asarray(hours)).mean()
    measures: dict[str, Any] = {"hours": day.index.tolist(), "net_kw": day.tolist()}
    if results.summary.get("sharing"):
        found = fairness(results)
        measures |= {name: value for name, value in vars(found).items() if name != "homes"}
        measures["shapley_bills_eur"] = found.homes["shapley_bill_eur"].tolist()
    return measures
