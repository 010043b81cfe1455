"""Running each bidder under each pricing rule in ever smaller streets, on the same seeds."""

from itertools import product
from typing import Any

from abm.core.errors import InputError
from abm.experiments.cases import Case
from abm.experiments.jobs import InputLibrary
from abm.experiments.replication import replication
from abm.mechanisms.bidders import BIDDERS
from abm.scenario.loading import impose
from abm.scenario.schema import Scenario
from abm.studies.runs import gather, run_all, shortened
from abm.studies.strategic_bidding.parameters import PRICING_RULES, TRUTHFUL, Parameters
from abm.studies.strategic_bidding.tabulating import Run, measure, tabulate
from abm.studies.study import Brief, Findings

QUICK_DAYS = 4


def quick(scenario: Scenario) -> dict[str, Any]:
    return shortened(scenario, QUICK_DAYS)


def conduct(brief: Brief[Parameters]) -> Findings:
    parameters, scenario = brief.parameters, brief.scenario
    bidders = {name: parameters.options.get(name, {}) for name in (TRUTHFUL, *parameters.bidders)}
    for name, options in bidders.items():
        BIDDERS.checked(name, options)  # A wrong name or option shows before anything runs.
    streets, cases = _streets(scenario, parameters.shares), {}
    for homes, bidder, pricing in product(streets, bidders, PRICING_RULES):
        own = {"kind": bidder, "options": bidders[bidder]}
        rules: dict[str, Any] = {f"households.{group}.bidder": own for group in range(len(scenario.households))}
        rules |= {"dso.mechanism": "flex_market", "dso.options": {}, "dso.flex_market.pricing": pricing}
        variant = impose(scenario, streets[homes] | rules)
        for number in range(parameters.replications):
            label = f"{homes} homes, {bidder}, {pricing}, replication {number}"
            cases[Run(homes, bidder, pricing, number)] = Case(label, replication(variant, number), measure)
    outcomes = run_all(brief, list(cases.values()))

    days = len(scenario.period.grid.dates)
    first_day = int(parameters.warm_up * days)
    tables = tabulate({run: outcomes[case.label] for run, case in cases.items()}, first_day)
    cautions = ["With one replication there are no intervals, so any difference may be chance."]
    cautions *= parameters.replications == 1
    if tables["runs"]["payment_ratio"].isna().any():
        cautions.append(
            "In some runs, truthful sellers give no relief that costs them anything, so there is no ratio. Lower "
            "`dso.transformer_kw`, or give the homes a tariff that makes them charge at the same time."
        )
    if scenario.ces:
        cautions.append("The community battery keeps its size in every street. If undivided, it always bids its cost.")
    assert scenario.dso is not None
    facts = {"days": days, "first_day": first_day, "cap_eur_kwh": scenario.dso.flex_market.cap_eur_kwh}
    return gather(outcomes, tables, facts, cautions)


def _streets(scenario: Scenario, shares: list[float]) -> dict[int, dict[str, Any]]:
    """The overrides for each street, by its number of homes, from the largest down."""
    if (dso := scenario.dso) is None:
        raise InputError(f"{scenario.where('dso')}: the study needs a transformer. Add --set dso.transformer_kw=...")
    sizes, streets = [len(group.names) for group in InputLibrary().survey(scenario).groups], {}
    for share in sorted(shares, reverse=True):
        counts = [max(round(share * size), 1) for size in sizes]
        part = sum(counts) / sum(sizes)
        changes: dict[str, Any] = {f"households.{group}.count": count for group, count in enumerate(counts)}
        changes |= {"dso.transformer_kw": part * dso.transformer_kw, "dso.safety_kw": part * dso.safety_kw}
        streets[sum(counts)] = changes if part < 1 else {}
    return streets
