"""Searching for each hosting capacity by bisection, with all searches taking their steps together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.idle_keys import notes_of_all
from abm.core.errors import InputError
from abm.experiments.cases import Case, CaseOutcome
from abm.experiments.replication import replication
from abm.experiments.statistics import interval
from abm.grid.layout import layout
from abm.scenario.inputs import Inputs, read_inputs
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.studies.hosting_capacity.cases import devices, equipped, failing, measure, season_caution, under, window
from abm.studies.hosting_capacity.parameters import UNITS, Parameters
from abm.studies.runs import gather, run_all
from abm.studies.study import Brief, Findings

_THIRDS = ("near", "middle", "far")


@dataclass
class _Search:
    technology: str
    mechanism: str
    placement: int
    scenario: Scenario
    fails: int
    """The fewest owners that are known to be too many. At first, one more than there are homes."""
    holds: int = -1
    """The most that are known to fit."""
    stopped_by: str = "nothing"
    nearest: str = ""
    """The limit of the network that is nearest to being broken, with one owner too many or with all."""

    def label(self, owners: int) -> str:
        return f"{self.technology} in {owners} homes under {self.mechanism}, placement {self.placement}"


def conduct(brief: Brief[Parameters]) -> Findings:
    scenario, parameters = brief.scenario, brief.parameters
    for section, example in (("power_flow", "power_flow={}"), ("dso", "dso.transformer_kw=250")):
        if getattr(scenario, section) is None:
            raise InputError(
                f"{scenario.where(section)}: the study needs this section. Add it, as --set {example} does."
            )
    for index in range(len(scenario.households)):
        if scenario.is_drawn(key := ("households", index, "count")):
            raise InputError(f"{scenario.where(*key)}: the study needs the same homes in every run. Give a number.")
    windows = {name: window(scenario, parameters, name) for name in parameters.technologies}
    seasons = {name: load_scenario(scenario, days) for name, days in windows.items()}
    inputs = read_inputs(next(iter(seasons.values())))
    sizes, (places, unit) = [len(group.names) for group in inputs.groups], _places(inputs)
    homes, days = sum(sizes), len(inputs.grid.dates)
    added: dict[str, list[dict[str, Any]]] = {name: devices(scenario, inputs, parameters, name) for name in seasons}
    searches = [
        _Search(technology, mechanism, placement, variant, homes + 1)
        for technology, season in seasons.items()
        for mechanism in parameters.mechanisms
        for variant in [under(season, mechanism)]
        for placement in range(parameters.placements)
    ]
    outcomes: dict[str, CaseOutcome] = {}
    while going := [search for search in searches if search.fails - search.holds > 1]:
        # The first run has a device in every home, which also shows who bears the curtailment.
        tried = [(each, homes if each.fails > homes else (each.holds + each.fails) // 2) for each in going]
        cases = [
            Case(s.label(n), replication(variant, s.placement), measure)
            for s, n in tried
            for variant in [equipped(s.scenario, s.technology, added[s.technology], n / homes)]
        ]
        outcomes |= run_all(brief, cases)
        for search, owners in tried:
            outcome = outcomes[search.label(owners)]
            stress, heated = outcome.measures["stress"], owners if search.technology == "heat_pump" else homes
            reason = failing(outcome.totals, stress, parameters, heated * days)
            if reason or owners == homes:
                search.nearest = max(stress, key=stress.__getitem__)
            if reason:
                search.fails, search.stopped_by = owners, reason
            else:
                search.holds = owners

    each = pd.DataFrame([_row(search, sizes, parameters) for search in searches])
    burdens = pd.concat([_burden(s, outcomes[s.label(homes)], places) for s in searches], ignore_index=True)
    tables = {"table": _summarised(each, burdens), "placements": each, "homes": burdens}
    starts = {name: str(season.period.grid.dates[0])[:10] for name, season in seasons.items()}
    facts = {"homes": homes, "days": days, "from": starts, "distance_unit": unit}
    findings = gather(outcomes, tables, facts)
    # Runs beyond the capacity fall short by design, so only their notes are passed on.
    notes = notes_of_all(outcome.summary["notes"] for outcome in outcomes.values())
    off_season = [text for name, season in seasons.items() for text in season_caution(season, parameters, name)]
    findings.cautions = [*off_season, *_cautions(searches, parameters, days), *notes]
    return findings


def _places(inputs: Inputs) -> tuple[pd.DataFrame, str]:
    """Each home's distance along the cables from its transformer, and the third of the homes that this puts it in."""
    network = inputs.power_flow().network
    drawn = layout(network.elements)
    by_node = dict(zip(network.elements.parts["node"]["id"].tolist(), drawn["distance"], strict=True))
    distance = pd.Series([by_node[node] for node in network.nodes[:-1]], dtype=float)
    third = (3 * (distance.rank() - 0.5) // len(distance)).astype(int).map(_THIRDS.__getitem__)
    return pd.DataFrame({"distance": distance, "third": third}), drawn["distance_unit"]


def _row(search: _Search, sizes: list[int], parameters: Parameters) -> dict[str, Any]:
    homes = sum(sizes)
    owners = sum(int(max(search.holds, 0) / homes * size + 0.5) for size in sizes)  # As `ownership` rounds.
    return {
        **{key: getattr(search, key) for key in ("technology", "mechanism", "placement")},
        "capacity": owners * (parameters.kwp if search.technology == "pv" else 1.0),
        "unit": UNITS[search.technology],
        "all_homes": search.holds == homes,
        "stopped_by": search.stopped_by,
        "nearest_limit": search.nearest,
    }


def _burden(search: _Search, outcome: CaseOutcome, places: pd.DataFrame) -> pd.DataFrame:
    """What each home loses if every home has the device."""
    homes = outcome.homes.reset_index(drop=True)
    lost, kept = ("curtailed_kwh", "pv_kwh") if search.technology == "pv" else ("unserved_kwh", "flexible_kwh")
    about = {key: getattr(search, key) for key in ("technology", "mechanism", "placement")}
    found = {
        "lost_kwh": homes[lost],
        "wanted_kwh": homes[lost] + homes[kept],
        "held_back_kwh": homes.get("held_back_kwh", 0.0),
    }
    return places.assign(**about, home=homes["household"], **found)[[*about, "home", *places, *found]]


def _summarised(each: pd.DataFrame, burdens: pd.DataFrame) -> pd.DataFrame:
    rows, keys = [], ["technology", "mechanism"]
    thirds = burdens.groupby([*keys, "third"])[["lost_kwh", "wanted_kwh"]].sum()
    lost = thirds["lost_kwh"] / thirds["wanted_kwh"].where(thirds["wanted_kwh"] > 0)
    for key, own in each.groupby(keys, sort=False):
        capacity = own["capacity"].to_numpy()
        mean = {name: float(value[0]) for name, value in interval(capacity[:, None]).items()}
        rows.append(
            dict(zip(keys, key, strict=True))
            | {"capacity": mean["mean"], "unit": own["unit"].iloc[0], "ci_low": float(np.maximum(mean["ci_low"], 0))}
            | {"ci_high": mean["ci_high"], "least": capacity.min(), "most": capacity.max(), "placements": len(own)}
            | {"all_homes_in": int(own["all_homes"].sum())}
            | {name: own[name].mode().iloc[0] for name in ("stopped_by", "nearest_limit")}
            | {f"lost_{third}": lost.get((*key, third), np.nan) for third in _THIRDS}
        )
    return pd.DataFrame(rows)


def _cautions(searches: list[_Search], parameters: Parameters, days: int) -> list[str]:
    cautions = [f"Each capacity rests on {days} day{'s' * (days > 1)}. A colder or sunnier day would lower it."]
    if parameters.placements == 1:
        cautions.append("With one placement there are no intervals, so any difference may be chance.")
    if full := [search for search in searches if search.holds < 0]:
        cautions.append(
            f"In {len(full)} of {len(searches)} searches the scenario fails without any added device, first by "
            f"{full[0].stopped_by}. Their capacity counts as zero."
        )
    return cautions
