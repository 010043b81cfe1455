"""What a run has to say beside its tables: summary.json, and a row for each home."""

import platform
from importlib import metadata
from typing import Any

import pandas as pd

from abm import __version__
from abm.simulation.model import Run
from abm.simulation.results import FORMAT

_LIBRARIES = ("mesa", "simpy", "numpy", "pandas", "statsmodels", "numba", "pvlib")


def summarise(run: Run) -> dict[str, Any]:
    inputs, solver = run.inputs, run.solver
    scenario, provenance = inputs.scenario, inputs.provenance
    forecasts = {name: forecast.errors() | forecast.counts() for name, forecast in run.forecasts.items()}
    if any(counts.get("naive_start") for counts in forecasts.values()):
        run.say("There was too little data before the period, so forecasts started naive.")
    counts = dict(run.counts) | {
        "solves_at_time_limit": solver.counts["time_limit"],
        "failed_fits": sum(counts.get("failed_fits", 0) for counts in forecasts.values()),
        "naive_forecasts": sum(c.get("naive_start", 0) + c.get("naive_fallbacks", 0) for c in forecasts.values()),
        "filled_slots": provenance.filled_slots,
    }
    scores = {name: facts | {"unit": run.units[name]} for name, facts in forecasts.items() if any(facts.values())}
    totals = {"household_bills_eur": run.ledger.bills.sum(), **run.sums["community"], **_merged(run, "totals")}
    versions = {"prosumer-abm": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return {
        "format": FORMAT,
        "name": scenario.name,
        "description": scenario.description,
        "synthetic": provenance.synthetic,
        **describe_rules(run),
        "households": len(inputs.names),
        "seed": scenario.seed,
        "solver": scenario.solver,
        "totals": {name: int(x) if name.endswith("_slots") else float(x) + 0.0 for name, x in totals.items()},
        "counts": counts,
        "solves": dict(sorted(solver.counts.items())),
        "forecasts": scores | _merged(run, "forecast_errors"),
        "notes": run.notes,
        "inputs": provenance.series,
        "input_hashes": provenance.hashes | dict(sorted(provenance.plugin_files.hashes.items())),
        "versions": versions | run.earlier_versions | solver.versions(),
    }


def describe_rules(run: Run) -> dict[str, Any]:
    """The sections of the summary that are known from the start, and that the audit holds the tables against."""
    grid = run.inputs.grid
    period = {"start": grid.start.isoformat(), "end": grid.end.isoformat(), "step_s": grid.step_s, "slots": grid.size}
    return {"period": period | {"timezone": grid.timezone}, **_merged(run, "describe")}


def describe_equipment(run: Run) -> pd.DataFrame:
    return pd.DataFrame(_merged(run, "home_facts"))


def describe_homes(run: Run) -> pd.DataFrame:
    """A row for each home: its name and group, its bill and totals, and then its equipment."""
    equipment = describe_equipment(run)
    totals = pd.DataFrame({"bill_eur": run.ledger.bills, **run.sums["homes"], **_merged(run, "home_totals")})
    return pd.concat([equipment.iloc[:, :2], totals, equipment.iloc[:, 2:]], axis=1)


def _merged(run: Run, method: str) -> dict[str, Any]:
    """The answers of all participants. Where several give a section of one name, it gets the keys of all."""
    merged: dict[str, Any] = {}
    for participant in run.participants:
        for name, value in getattr(participant, method)().items():
            is_section = isinstance(value, dict) and isinstance(merged.get(name), dict)
            merged[name] = merged[name] | value if is_section else value
    return merged
