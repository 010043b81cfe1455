"""How far a run can be trusted: its forecasts' errors, its audit and where it came from."""

from typing import Any

import pandas as pd

from abm.report import names
from abm.report.charts import BLUE, GREY, ORANGE, ranking, wrapped
from abm.report.page import Section

_ERRORS = {"mae": "mean absolute error", "naive_mae": "the same, naive", "rmse": "root mean square", "bias": "bias"}
_MOST_BARS = 30
_SHOWN = ("file", "source", "unit", "total")


def forecasts(summary: dict[str, Any]) -> Section | None:
    scored = {name: facts for name, facts in summary["forecasts"].items() if "mae" in facts}
    if all(facts["method"] == "perfect" for facts in scored.values()):
        return None
    rows = [
        (names.forecast(name), facts["method"], facts["unit"], *(facts[key] for key in _ERRORS))
        for name, facts in scored.items()
    ]
    table = pd.DataFrame(rows, columns=["forecast", "method", "unit", *_ERRORS.values()])
    text = (
        "A forecast is worth having if its error is smaller than the naive forecast's. "
        "The bias is the mean error with its sign, and is positive if forecasts were too high."
    )
    if any(name.startswith("bids.") for name in scored):
        text += " Those for the bids are of the whole neighbourhood, as made when each bid was placed."
    ratios = {
        name: 100 * facts["mae"] / facts["naive_mae"]
        for name, facts in scored.items()
        if facts["method"] not in ("naive", "perfect") and facts["naive_mae"] > 1e-12
    }
    picture = None
    if 0 < len(ratios) <= _MOST_BARS:
        bars: dict[str, Any] = {"type": "bar", "orientation": "h", "texttemplate": "%{x:.1f}%"}
        bars |= {"x": list(ratios.values())}
        bars |= {"y": [wrapped(names.forecast(name)) for name in ratios], "hoverinfo": "skip"}
        bars |= {"marker": {"color": [BLUE if ratio < 100 else ORANGE for ratio in ratios.values()]}, "textangle": 0}
        par = {"type": "line", "x0": 100, "x1": 100, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        shapes = [par | {"line": {"color": GREY, "dash": "dash", "width": 1.5}}]
        picture = ranking([bars], "error (% of naive)", 38, shapes=shapes)
    return Section("Forecast errors", text, picture, table, key="forecasts")


def audit(summary: dict[str, Any]) -> Section:
    checks = pd.DataFrame(summary["audit"]["checks"]).sort_values("holds", kind="stable")
    table = checks.rename(columns={"error": "largest error (kW, kWh or EUR)"})
    text = (
        "The audit shares no code with the simulation, so a mistake in one shows as a difference. "
        f"{checks['holds'].sum()} of {len(checks)} checks hold."
    )
    return Section("Audit", text, table=table, key="audit", folded=summary["audit"]["passed"])


def inputs(summary: dict[str, Any], known: names.Names) -> Section:
    rows = []
    for key, facts in summary["inputs"].items():
        rest = (f"{name.replace('_', ' ')}: {value}" for name, value in facts.items() if name not in _SHOWN and value)
        source = facts.get("file") or facts["source"].replace("_", " ")
        rows.append((known.of(key), source, facts.get("unit"), facts.get("total"), key, "; ".join(rest)))
    table = pd.DataFrame(rows, columns=["series", "source", "unit", "amount", "key in the scenario", "how it was read"])
    table = table if table["how it was read"].any() else table.iloc[:, :-1]
    return Section("Inputs", "The data that went into the run.", table=table, key="inputs", folded=True)


def provenance(summary: dict[str, Any]) -> Section:
    facts = {
        "seed": summary["seed"],
        "solver": summary["solver"],
        **{f"solves: {path.replace('_', ' ')}": f"{count:,}" for path, count in summary["solves"].items()},
        **{f"version of {name}": version for name, version in summary["versions"].items()},
        **{f"SHA-256 of {path}": digest for path, digest in summary["input_hashes"].items()},
    }
    table = pd.DataFrame({"what": list(facts), "value": [str(value) for value in facts.values()]})
    text = "To repeat this run, give the scenario.yaml in its folder to “abm run”."
    return Section("Provenance", text, table=table, key="provenance", folded=True)
