"""How a mechanism's burden falls on the homes."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.experiments.comparison import NOTICEABLE_EUR

_NOTHING_KWH = 1e-6


def mean_difference(values: ArrayLike) -> float:
    """Gini's mean difference: the mean gap between two homes that are drawn with replacement."""
    ordered = np.sort(np.asarray(values, dtype=float))
    count = len(ordered)
    return float(2 * ((2 * np.arange(count) + 1 - count) * ordered).sum() / count**2)


def gini(kwh: ArrayLike) -> float:
    """0 if all homes bear the same, and 1 - 1/n if one of n bears it all. NaN if there is nothing to bear."""
    values = np.asarray(kwh, dtype=float)
    return mean_difference(values) / (2 * values.mean()) if values.sum() > _NOTHING_KWH else np.nan


def burdens(homes: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """Each home beside itself without a mechanism. What it loses in any case is no burden of the mechanism."""
    before = baseline.set_index("household").loc[homes["household"]].reset_index()

    def lost_kwh(table: pd.DataFrame) -> pd.Series:
        return table["curtailed_kwh"] + table["unserved_kwh"]

    return homes[["household", "group", "bill_eur"]].assign(
        bill_change_eur=homes["bill_eur"] - before["bill_eur"],
        **{name: homes[name] for name in ("dso_payment_eur", "held_back_kwh", "curtailed_kwh", "unserved_kwh")},
        extra_lost_kwh=(lost_kwh(homes) - lost_kwh(before)).clip(lower=0),
    )


def indices(homes: pd.DataFrame) -> dict[str, float]:
    """The spread of one run's `burdens`."""
    change = homes["bill_change_eur"]
    return {
        "bill_change_mean_eur": change.mean(),
        "bill_change_least_eur": change.min(),
        "bill_change_most_eur": change.max(),
        "bill_change_gmd_eur": mean_difference(change),
        "share_paying_more": (change > NOTICEABLE_EUR).mean(),
        "held_back_gini": gini(homes["held_back_kwh"]),
        "extra_lost_gini": gini(homes["extra_lost_kwh"]),
    }
