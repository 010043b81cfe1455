"""One run of the study: so many homes get a device under a mechanism. What it measures, and what it falls short of."""

from typing import Any

import numpy as np
import pandas as pd

from abm.core.errors import InputError
from abm.mechanisms.base import MECHANISMS
from abm.scenario.inputs import Inputs
from abm.scenario.loading import impose, load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.results import Results
from abm.studies.hosting_capacity.parameters import Parameters

_RULES = {f"envelopes_{rule}": rule for rule in ("equal", "proportional", "throughput")}
_MID_JANUARY, _MID_JUNE, _SEASON_DAYS = 15, 166, 45
_BY_NODE = ("dynamic_price", "flex_market")
_OF_TRANSFORMERS = ("peak_loading", "rating_kva", "limit_kva")


def season_caution(scenario: Scenario, parameters: Parameters, technology: str) -> list[str]:
    """Says so if the days that `window` has chosen are far from the season in which that technology is hardest."""
    key, usual, season = _season(scenario, technology)
    first = scenario.period.grid.dates[0]
    if getattr(parameters, key) is not None or _days_from(first.day_of_year, usual) <= _SEASON_DAYS:
        return []
    return [
        f"The period has no {season}, so {'PV is' if technology == 'pv' else 'cars and heat pumps are'} tried from "
        f"{first:%Y-%m-%d} on, which may overstate the capacity. Give a period with a {season}."
    ]


def _season(scenario: Scenario, technology: str) -> tuple[str, int, str]:
    """The parameter for its first day, the day of the year that stands in for that, and the name of its season."""
    is_june = (technology == "pv") == (scenario.location.latitude >= 0)
    key, season = ("pv_from", "summer") if technology == "pv" else ("demand_from", "winter")
    return key, _MID_JUNE if is_june else _MID_JANUARY, season


def _days_from(day_of_year: Any, other: int) -> Any:
    return abs((day_of_year - other + 182) % 365 - 182)


def window(scenario: Scenario, parameters: Parameters, technology: str) -> dict[str, str]:
    """The overrides for the days on which that technology is tried."""
    key, usual, _ = _season(scenario, technology)
    grid = scenario.period.grid
    dates, days = pd.DatetimeIndex(grid.dates), min(parameters.days, len(grid.dates))
    starts = dates[: len(dates) - days + 1]
    first = int(_days_from(starts.day_of_year.to_numpy(), usual).argmin())
    if (given := getattr(parameters, key)) is not None:
        if given not in (known := list(starts.strftime("%Y-%m-%d"))):
            raise InputError(f"--param {key}: should be a day from {known[0]} to {known[-1]}, not '{given}'.")
        first = known.index(given)
    start, end = (grid.time(int(grid.day_edges[day])).isoformat() for day in (first, first + days))
    return {"period.start": start, "period.end": end}


def under(scenario: Scenario, mechanism: str) -> Scenario:
    """The scenario under that mechanism. Prices work by node."""
    assert scenario.dso is not None
    name = "envelopes" if mechanism in _RULES else mechanism
    try:
        MECHANISMS[name]
    except InputError as error:
        raise InputError(f"--param mechanisms: {error}") from None
    changes: dict[str, Any] = {"dso.mechanism": name, "dso.by_node": name in _BY_NODE or scenario.dso.by_node}
    changes |= {"dso.envelopes.sharing": _RULES[mechanism]} if mechanism in _RULES else {}
    changes |= {"dso.backstop": False} if name == "none" else {}
    changes |= {"dso.options": {}} if name != scenario.dso.mechanism else {}
    return load_scenario(scenario, changes)


def devices(scenario: Scenario, inputs: Inputs, parameters: Parameters, technology: str) -> list[dict[str, Any]]:
    """For each group, the device that its homes get. PV yields as the group's does, or as the first in its table."""
    if technology != "pv":
        return [getattr(parameters, technology).model_dump(exclude_unset=True)] * len(inputs.groups)
    found, written = [], scenario.stated(exclude_unset=True)["households"]
    for index, read in enumerate(inputs.groups):
        if read.spec.net is not None:
            raise InputError(
                f"{scenario.where('households', index, 'net')}: the study cannot tell these homes' PV from their load. "
                "Give `load`, or leave pv out of --param technologies."
            )
        own = written[index].get("pv") or {}
        if read.spec.pv and (read.spec.table or "distribution" in own):
            own = read.spec.pv.model_dump(exclude_unset=True)
        found.append({"kwp": parameters.kwp} | {key: own[key] for key in ("profile", "curtailable") if key in own})
    return found


def equipped(scenario: Scenario, technology: str, devices: list[dict[str, Any]], part: float) -> Scenario:
    """That `part` of each group has the device. On one seed, more owners include the fewer."""
    changes = {f"households.{index}.{technology}": own | {"ownership": part} for index, own in enumerate(devices)}
    return impose(scenario, changes)


def measure(results: Results) -> dict[str, Any]:
    """How near each kind of limit came to being broken: 1 is at the limit."""
    totals, flow, street = results.totals, results.summary["power_flow"], results.community
    transformers, band = flow.get("transformers", {}), flow["voltage_band"]
    loadings = [
        (loading or 0.0) * rating / limit
        for loading, rating, limit in zip(*(transformers.get(key, ()) for key in _OF_TRANSFORMERS), strict=True)
    ]
    meters = street["net_kw"].abs().max() / results.summary["dso"]["transformer_kw"]
    stress = {
        "low voltage": (1 - totals.get("min_voltage_pu", 1.0)) / band,
        "high voltage": (totals.get("max_voltage_pu", 1.0) - 1) / band,
        "cable": totals.get("peak_cable_loading", 0.0),
        "transformer": max([meters, *loadings]),
    }
    return {"stress": {name: float(np.nan_to_num(value)) for name, value in stress.items()}}


def failing(totals: dict[str, float], stress: dict[str, float], parameters: Parameters, home_days: float) -> str:
    """The limit that a run breaks the most, else the service that it loses too much of, else nothing."""
    if totals["unsolved_flow_slots"]:
        return "voltage collapse"
    if stress[worst := max(stress, key=stress.__getitem__)] > 1 + 1e-9:
        return worst
    wanted_kwh, sun_kwh = totals["flexible_kwh"] + totals["unserved_kwh"], totals["pv_kwh"] + totals["curtailed_kwh"]
    lost = {
        "curtailment": totals["curtailed_kwh"] - parameters.curtailed * sun_kwh,
        "unserved demand": totals["unserved_kwh"] - parameters.unserved * max(wanted_kwh, 0.0),
        "cold homes": totals.get("discomfort_kh", 0.0) - parameters.discomfort_kh * home_days,
    }
    return next((name for name, beyond in lost.items() if beyond > 1e-6), "")
