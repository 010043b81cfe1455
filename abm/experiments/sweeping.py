"""Sweeps: the points of a grid, a Latin hypercube or a design matrix, and each key's effect on the totals."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.analysis import likeness
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.streams import stream
from abm.experiments.design_matrix import Design, read_design
from abm.experiments.replication import ExperimentPlan, Rows, Variant, as_cells, as_text, mean_totals, totals_of
from abm.experiments.statistics import interval
from abm.scenario.distributions import Distribution
from abm.scenario.draft import plain
from abm.scenario.loading import load_scenario
from abm.scenario.origins import Origins
from abm.scenario.schema import Scenario
from abm.scenario.validation import build_distribution
from abm.scenario.varying import is_distribution
from abm.scenario.yaml_text import parse_yaml

MAX_POINTS = 10_000
_EFFECT_COLUMNS = ["key", "total", "low", "high", "at_low", "at_high", "centre", "n", "mean", "ci_low", "ci_high", "sd"]


class Axis(NamedTuple):
    """A key's value at each point."""

    key: str
    values: list[Any]
    places: Floats | None = None
    """For a range, where in it each value lies. Without it, the values are levels."""


def parse_vary(settings: list[str]) -> dict[str, Any]:
    """Read ``KEY=A,B,C``, ``KEY=LOW..HIGH`` and ``KEY={distribution: ...}``."""
    vary: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not text:
            raise InputError(f"--vary {setting}: there are no values. Write KEY=A,B,C or KEY=LOW..HIGH.")
        if key in vary:
            raise InputError(f"--vary {key} is given twice. List all its values in one.")
        place, ends = f"--vary {key}", text.split("..")
        if len(ends) == 2 and not set(text) & set(",/\\{["):
            low, high = (parse_yaml(end, place)[0] for end in ends)
            vary[key] = {"distribution": "uniform", "min": low, "max": high}
            continue
        values = parse_yaml(f"[{text}]", place)[0]
        is_whole = len(values) == 1 and (isinstance(values[0], list) or is_distribution(values[0]))
        vary[key] = values[0] if is_whole else values
    return vary


def plan_sweep(scenario: Scenario, vary: object, samples: int | None, n: int, total: str) -> ExperimentPlan:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("There is nothing to sweep. Give a key and its values, such as --vary tariff.sell=0,0.05.")
    spans = spans_of(vary, "sweep")
    axes = _grid(spans) if samples is None else _hypercube(scenario, spans, samples)
    cells, variants = [as_cells(axis.values) for axis in axes], []
    for point in range(len(axes[0].values)):
        overrides = {axis.key: axis.values[point] for axis in axes}
        label = label_of(overrides)
        columns = {"point": point} | {axis.key: column[point] for axis, column in zip(axes, cells, strict=True)}
        label = label if samples is None else f"point {point} ({label})"
        variants.append(Variant(label, load_scenario(scenario, overrides), columns))
    facts = {"design": "grid" if samples is None else "latin_hypercube", "keys": list(spans)}
    return ExperimentPlan("sweep", scenario.name, variants, n, total, tabulate=partial(_effects, axes), facts=facts)


def plan_design(scenario: Scenario, design: Design, n: int, total: str) -> ExperimentPlan:
    """A sweep over the rows of a table. A point's runs are stored under its values, so rows may be added anywhere."""
    points = read_design(scenario, design, MAX_POINTS)
    axes = [_listed(key, [point.values[key] for point in points]) for key in points[0].values]
    names = {"name": [point.name for point in points]} if any(point.name for point in points) else {}
    cells = names | {axis.key: as_cells(axis.values) for axis in axes}
    variants, uses = [], Counter[str]()
    for number, point in enumerate(points):
        uses[label := label_of(dict(sorted(point.values.items())))] += 1
        columns = {"point": number} | {key: column[number] for key, column in cells.items()}
        variants.append(Variant(label + f" ({uses[label]})" * (uses[label] > 1), point.scenario, columns))
    facts = {"design": "matrix", "keys": [axis.key for axis in axes]}
    return ExperimentPlan("sweep", scenario.name, variants, n, total, tabulate=partial(_effects, axes), facts=facts)


def _listed(key: str, values: list[Any]) -> Axis:
    """Numbers that each recur are levels, as in a factorial design. Other numbers are places in a range."""
    is_range = all(type(value) in (int, float) for value in values) and 1 in Counter(values).values()
    return Axis(key, values, np.array(values, dtype=float) if is_range else None)


def label_of(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={as_text(value)}" for key, value in values.items())


def spans_of(vary: Mapping[str, Any], command: str) -> dict[str, list[Any] | Distribution]:
    """Each key's list of values, or its distribution."""
    if "seed" in vary:
        raise InputError(
            f"{command}: all points run on the same seeds, so `seed` cannot vary. For more seeds, raise N."
        )
    return {key: _span(key, values, command) for key, values in vary.items()}


def _span(key: str, values: Any, command: str) -> list[Any] | Distribution:
    if is_distribution(values):
        return build_distribution(plain(values, Path.cwd()), Origins({(): command}), (key,))
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{command}: {key}: should be a list of values, or a distribution.")
    levels = plain(list(values), Path.cwd())
    if not levels or len(set(map(as_text, levels))) < len(levels):
        raise InputError(f"{command}: {key}: should have one value or more, each of them once.")
    return list(levels)


def _grid(spans: dict[str, list[Any] | Distribution]) -> list[Axis]:
    levels = {key: span for key, span in spans.items() if isinstance(span, list)}
    if ranges := [key for key in spans if key not in levels]:
        raise InputError(f"sweep: {ranges[0]} is a range. Add --samples for a Latin hypercube, or list its values.")
    if (size := math.prod(map(len, levels.values()))) > MAX_POINTS:
        raise InputError(f"The grid has {size:,} points, over the limit of {MAX_POINTS:,}. Use --samples instead.")
    columns = zip(*itertools.product(*levels.values()), strict=True)
    return [Axis(key, list(values)) for key, values in zip(levels, columns, strict=True)]


def _hypercube(scenario: Scenario, spans: dict[str, list[Any] | Distribution], samples: int) -> list[Axis]:
    """Each key has one value in each of `samples` equally likely strata, in an order from its own stream."""
    if not hasattr(samples, "__index__") or not 2 <= samples <= MAX_POINTS:
        raise InputError(f"The number of samples should be from 2 to {MAX_POINTS:,}, not {samples}.")
    axes = []
    for key, span in spans.items():
        spec = Distribution(distribution="choice", values=span) if isinstance(span, list) else span
        rng = stream(scenario.seed, "hypercube", key)
        shares = (rng.permutation(samples) + rng.random(samples)) / samples
        values = values_at(scenario, key, spec, shares)
        if spec.distribution == "choice":
            axes.append(Axis(key, values))
        elif isinstance(values[0], float | int):
            axes.append(Axis(key, values, np.array(values, dtype=float)))
        else:
            axes.append(Axis(key, values, shares))
    return axes


def values_at(scenario: Scenario, key: str, spec: Distribution, shares: Floats) -> list[Any]:
    """The quantiles of `spec` at `shares`, rounded if the key takes whole numbers."""
    values = [spec.quantile(float(share)) for share in shares]
    if spec.distribution == "choice" or not isinstance(values[0], float):
        return values
    fraction = next((value for value in values if not value.is_integer()), values[0])
    return [round(value) for value in values] if _is_whole(scenario, key, fraction) else values


def _is_whole(scenario: Scenario, key: str, value: float) -> bool:
    try:
        load_scenario(scenario, {key: value})
    except InputError as error:
        return "valid integer" in str(error)
    return False


def _effects(axes: list[Axis], plan: ExperimentPlan, rows: Rows) -> dict[str, pd.DataFrame]:
    """Each key's main effect: the change in a total from its low to its high value, averaged over the other keys.

    One additive model is fitted to each replication, with a slope for a range and a term for each level. On a grid
    that gives the plain means. The replications share no random numbers, so their effects give the interval.
    """
    tables = [totals_of(rows, point) for point in range(len(plan.variants))]
    points = [point for point, table in enumerate(tables) if len(table)]
    numbers = [number for number, row in enumerate(rows) if not any(row[point].error for point in points)]
    whole = [tables[point].loc[numbers].dropna(axis=1) for point in points]
    names = [name for name in whole[0] if all(name in table for table in whole)]
    plan.cautions += likeness.cautions(mean_totals(plan, rows, points))
    terms = [_terms(axis, points) for axis in axes]
    design = np.hstack([columns for columns, _ in terms])
    if not numbers or _rank(design) < sum(_rank(columns) for columns, _ in terms):
        plan.cautions.append(
            "There are too few finished points to tell the keys' effects apart. Add some in which the keys do not "
            "change together."
        )
        return {"effects": pd.DataFrame(columns=_EFFECT_COLUMNS)}
    totals = np.array([tables[point].loc[numbers, names].to_numpy(dtype=float) for point in points])
    fitted = np.tensordot(np.linalg.pinv(design), totals - totals[0], axes=1)  # (terms, replications, totals)
    centre, first, found = totals.mean(axis=(0, 1)), 0, []
    for axis, (columns, shown) in zip(axes, terms, strict=True):
        shifts = np.tensordot(columns[list(shown)], fitted[first : first + columns.shape[1]], axes=1)
        first += columns.shape[1]
        is_ordered = axis.places is not None or all(type(value) in (int, float) for value in shown.values())
        for column, name in enumerate(names if len(shown) > 1 else []):
            shift = shifts[:, :, column]
            low, high = (0, -1) if is_ordered else np.argsort(shift.mean(axis=1), kind="stable")[[0, -1]]
            ends = [as_text(_brief(list(shown.values())[end])) for end in (low, high)]
            levels = [centre[column] + shift[end].mean() for end in (low, high)]
            change = shift[high] - shift[low]
            change[abs(change) < 1e-12 * abs(totals[:, :, column]).max()] = 0.0  # The fit's own rounding.
            found.append(
                [axis.key, name, *ends, *levels, centre[column], *(value.item() for value in interval(change).values())]
            )
    return {"effects": pd.DataFrame(found, columns=_EFFECT_COLUMNS)}


def _rank(columns: Floats) -> int:
    return int(np.linalg.matrix_rank(columns)) if columns.size else 0


def _terms(axis: Axis, points: list[int]) -> tuple[Floats, dict[int, Any]]:
    """An axis's centred columns in the model, and a row of them for each of its levels or ends, lowest first."""
    values = [axis.values[point] for point in points]
    if axis.places is not None:
        places = axis.places[points]
        ends = (int(places.argmin()), int(places.argmax()))
        return ((places - places.mean()) / (np.ptp(places) or 1.0))[:, None], {row: values[row] for row in ends}
    texts = [as_text(value) for value in values]
    rows = [texts.index(text) for text in dict.fromkeys(texts)]
    if all(type(value) in (int, float) for value in values):
        rows.sort(key=lambda row: values[row])
    columns = np.array([[text == texts[row] for row in rows] for text in texts], dtype=float)
    return (columns - columns.mean(axis=0))[:, 1:], {row: values[row] for row in rows}


def _brief(value: Any) -> Any:
    return float(f"{value:.4g}") if isinstance(value, float) else value
