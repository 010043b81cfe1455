"""Means, 95% intervals and quantiles over independent replications."""

from typing import Any

import numpy as np
import pandas as pd

from abm.core.arrays import Floats

LEVEL = 0.95
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
FEWEST_TO_STOP = 10
"""A spread that is judged from fewer replications is too often small by luck."""


def interval(samples: Floats) -> dict[str, Any]:
    """Student's interval for the mean of each column. NaN marks a missing sample, and one sample gives no interval."""
    from scipy.special import stdtrit

    known = ~np.isnan(samples)
    n = known.sum(axis=0)
    # Measuring from one of the samples keeps equal samples at a spread of exactly zero.
    origin = np.fmin.reduce(samples, axis=0, initial=np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        offset = np.nansum(samples - origin, axis=0) / n
        sd = np.sqrt(np.nansum((samples - origin - offset) ** 2, axis=0) / np.where(n > 1, n - 1, np.nan))
        half = stdtrit(n - 1.0, (1 + LEVEL) / 2) * sd / np.sqrt(n)
    mean = origin + offset
    return {"n": n, "mean": mean, "ci_low": mean - half, "ci_high": mean + half, "sd": sd}


def describe(samples: pd.DataFrame, name: str = "total") -> pd.DataFrame:
    """A row for each column of `samples`, under `name`: its mean, that mean's interval, its spread and quantiles."""
    values = samples.astype(float)
    quantiles = {f"q{round(100 * share):02d}": values.quantile(share).to_numpy() for share in QUANTILES}
    return pd.DataFrame({name: list(samples), **interval(values.to_numpy()), **quantiles})


def precision_of(samples: list[float]) -> float:
    """The half-width of the interval, as a part of the mean's size."""
    found = interval(np.array(samples, dtype=float))
    half, size = float(found["ci_high"] - found["mean"]), abs(float(found["mean"]))
    return half / size if size else 0.0 if half == 0 else np.inf
