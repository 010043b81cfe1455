"""Global sensitivity analysis: SALib chooses the points, and turns their totals into Morris or Sobol indices."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis import likeness
from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.core.streams import derive_seed
from abm.experiments.replication import ExperimentPlan, Rows, Variant, as_cells, mean_totals
from abm.experiments.statistics import LEVEL
from abm.experiments.sweeping import label_of, spans_of, values_at
from abm.scenario.distributions import Distribution
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario

SAMPLES = {"sobol": 128, "morris": 20}
"""The methods, each with its default number of samples."""
MAX_POINTS = 50_000
_COLUMNS = {
    "sobol": ["S1", "S1_low", "S1_high", "ST", "ST_low", "ST_high"],
    "morris": ["mu_star", "mu_star_low", "mu_star_high", "mu", "sigma"],
}
_FEWEST_SAMPLES = 4
_RESAMPLES = 1000
_LEVELS = 4
_STEP = 2 / 3
"""Morris's step on four levels, as a part of a key's range."""
_ROUNDING = 1e-9
_WIDE = 0.1
"""An interval of a Sobol index that reaches further than this to either side gets a caution."""


@dataclass
class _Analysis:
    """A sample is a group of points that are compared with each other: a trajectory, or a row of Saltelli's scheme."""

    method: str
    keys: list[str]
    seed: int
    shares: Floats
    """(samples, points of a sample, keys): each place in the unit cube."""
    points: np.ndarray
    """(samples, points of a sample): the variant that runs there. Equal places share one."""
    steps: list[float]
    """For Morris, the part of each key's range that one step covers."""

    def tables(self, plan: ExperimentPlan, rows: Rows) -> dict[str, pd.DataFrame]:
        means = _means(rows)
        whole = means.notna().any(axis=1).to_numpy()[self.points].all(axis=1)
        n, found = int(whole.sum()), []
        if n < _FEWEST_SAMPLES:
            plan.cautions.append(f"Only {n} of {len(whole):,} samples have no failed run: too few for any index.")
        else:
            if n < len(whole):
                plan.cautions.append(f"The indices rest on the {n:,} of {len(whole):,} samples without a failed run.")
            plan.cautions += likeness.cautions(mean_totals(plan, rows, np.unique(self.points[whole]).tolist()))
            for total, column in means.items():
                values = column.to_numpy()[self.points[whole]]
                if np.isfinite(values).all() and (figures := self._indices(values, whole)) is not None:
                    found += [[key, total, n, *row] for key, row in zip(self.keys, figures.tolist(), strict=True)]
        indices = pd.DataFrame(found, columns=["key", "total", "n", *_COLUMNS[self.method]])
        if self.method == "sobol":
            plan.cautions += _too_wide(indices[indices["total"] == plan.total], len(whole))
        design = {"sample": np.arange(len(whole)).repeat(self.points.shape[1]), "point": self.points.ravel()}
        return {"indices": indices, "design": pd.DataFrame(design)}

    def _indices(self, values: Floats, whole: np.ndarray) -> Floats | None:
        """A row for each key, or None for a total that does not change."""
        from SALib.analyze import morris, sobol

        spread = np.ptp(values[:, [0, -1]] if self.method == "sobol" else values)  # Sobol's variance is from these two.
        if spread <= _ROUNDING * max(1.0, np.abs(values).max()):
            return None
        problem, options = _problem(self.keys), {"num_resamples": _RESAMPLES, "conf_level": LEVEL, "seed": self.seed}
        if self.method == "sobol":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # A total that seldom changes is constant in some resamples.
                found = sobol.analyze(problem, values.ravel(), calc_second_order=False, **options)
            return np.column_stack([*_around(found["S1"], found["S1_conf"]), *_around(found["ST"], found["ST_conf"])])
        places = self.shares[whole].reshape(-1, len(self.keys))
        found = morris.analyze(problem, places, values.ravel(), num_levels=_LEVELS, **options)
        figures = np.column_stack([*_around(found["mu_star"], found["mu_star_conf"]), found["mu"], found["sigma"]])
        figures = np.asarray(figures) * _STEP / np.array(self.steps)[:, None]
        return np.where(np.abs(figures) < _ROUNDING * spread, 0.0, figures)


def plan_sensitivity(
    scenario: Scenario, vary: Mapping[str, Any], method: str, samples: int | None, n: int, total: str
) -> ExperimentPlan:
    if method not in SAMPLES:
        raise InputError(f"There is no method '{method}'. {suggest(str(method), SAMPLES)}")
    if not isinstance(vary, Mapping) or len(vary) < 2:
        raise InputError(
            "A sensitivity analysis ranks two keys or more. Give each its range, such as --vary tariff.sell=0..0.1. "
            "For one key, use a sweep."
        )
    specs = {key: _distribution(key, span, method) for key, span in spans_of(vary, "sensitivity").items()}
    keys, samples = list(specs), SAMPLES[method] if samples is None else samples
    _check_samples(method, samples, len(keys))
    seed = derive_seed(scenario.seed, "sensitivity") or 1  # SALib takes 0 for no seed.
    shares = _sample(method, keys, int(samples), seed)
    columns, steps = [], []
    for (key, spec), column in zip(specs.items(), shares.reshape(-1, len(keys)).T, strict=True):
        if method == "sobol":
            columns.append(values_at(scenario, key, spec, column))
            continue
        levels, step = _levels(scenario, key, spec)
        columns.append([levels[round(share * (_LEVELS - 1))] for share in column])
        steps.append(step)
    variants, points = _variants(scenario, dict(zip(keys, columns, strict=True)))
    analysis = _Analysis(method, keys, seed, shares, np.reshape(points, shares.shape[:2]), steps)
    facts = {"design": method, "keys": keys, "samples": int(samples)}
    facts["ranges"] = {key: spec.model_dump(mode="json", exclude_unset=True) for key, spec in specs.items()}
    return ExperimentPlan("sensitivity", scenario.name, variants, n, total, tabulate=analysis.tables, facts=facts)


def _distribution(key: str, span: list[Any] | Distribution, method: str) -> Distribution:
    spec = Distribution(distribution="choice", values=span) if isinstance(span, list) else span
    if spec.distribution != "choice":
        return spec
    if len(spec.values) < 2:
        raise InputError(f"sensitivity: {key} has one value. Give it a range, such as 2..8, or fix it with --set.")
    if method == "morris" and (len(spec.values) > 2 or spec.weights):
        raise InputError(
            f"sensitivity: {key}: Morris's method steps along a range, or between two values without weights. "
            "Give it a range, such as 2..8, or use --method sobol."
        )
    return spec


def _check_samples(method: str, samples: int, keys: int) -> None:
    most = MAX_POINTS // (keys + 2)
    if not hasattr(samples, "__index__") or not _FEWEST_SAMPLES <= samples <= most:
        raise InputError(f"For {keys} keys, the samples should be from {_FEWEST_SAMPLES} to {most:,}, not {samples}.")
    if method == "sobol" and samples & (samples - 1):
        lower = 1 << (int(samples).bit_length() - 1)
        raise InputError(f"Sobol's points only spread evenly for a power of two. Take {lower} samples, not {samples}.")


def _problem(keys: list[str]) -> dict[str, Any]:
    return {"num_vars": len(keys), "names": list(keys), "bounds": [[0.0, 1.0] for _ in keys]}


def _sample(method: str, keys: list[str], samples: int, seed: int) -> Floats:
    """More samples begin with the same ones, so they add to a folder."""
    from SALib.sample import morris, sobol

    if method == "sobol":
        shares = sobol.sample(_problem(keys), samples, calc_second_order=False, seed=seed)
    else:
        shares = morris.sample(_problem(keys), samples, num_levels=_LEVELS, seed=seed)
    return shares.reshape(samples, -1, len(keys))


def _levels(scenario: Scenario, key: str, spec: Distribution) -> tuple[list[Any], float]:
    """A key's four values for Morris, and the part of its range that a step over two of them covers."""
    if spec.distribution == "choice":
        return [value for value in spec.values for _ in range(_LEVELS // 2)], 1.0
    if spec.distribution != "uniform":  # It may have no ends, so these are the middles of its quarters.
        return values_at(scenario, key, spec, (np.arange(_LEVELS) + 0.5) / _LEVELS), 0.5
    levels = values_at(scenario, key, spec, np.linspace(0, 1, _LEVELS))
    is_rounded = isinstance(levels[0], int) and levels[0] != levels[-1]
    return levels, (levels[2] - levels[0]) / (levels[-1] - levels[0]) if is_rounded else _STEP


def _variants(scenario: Scenario, columns: dict[str, list[Any]]) -> tuple[list[Variant], list[int]]:
    """A variant for each distinct row of `columns`, and the number of each row's variant."""
    cells = {key: as_cells(values) for key, values in columns.items()}
    variants, numbers, points = list[Variant](), dict[str, int](), []
    for row, values in enumerate(zip(*columns.values(), strict=True)):
        overrides = dict(zip(columns, values, strict=True))
        if (label := label_of(overrides)) not in numbers:
            numbers[label] = len(variants)
            shown = {"point": len(variants)} | {key: column[row] for key, column in cells.items()}
            variants.append(Variant(label, load_scenario(scenario, overrides), shown))
        points.append(numbers[label])
    return variants, points


def _means(rows: Rows) -> pd.DataFrame:
    """Each point's mean totals over the same replications. A point with a failed run has none.

    A replication that failed at every point, as after an invalid draw, is left out instead.
    """
    tables = [pd.DataFrame([outcome.totals for outcome in row], dtype=float) for row in rows]
    tables = [table for table in tables if table.notna().any(axis=None)]
    return sum(tables[1:], tables[0])[tables[0].columns] / len(tables)


def _around(value: Floats, half: Floats) -> tuple[Floats, Floats, Floats]:
    return value, value - half, value + half


def _too_wide(indices: pd.DataFrame, samples: int) -> list[str]:
    half = max((indices[f"{name}_high"] - indices[name]).max() for name in ("S1", "ST"))
    if not half > _WIDE:
        return []
    return [
        f"The indices are only known to ±{half:.2f}. {4 * samples:,} samples would about halve that, "
        "and would use the runs that are stored."
    ]
