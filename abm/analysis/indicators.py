"""Indicators of a run's flows that the storage studies share."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.core.arrays import Floats

_DUST_KW = 1e-6


def ratio(above: ArrayLike, below: ArrayLike) -> Floats:
    """The quotient, or NaN where there is nothing to divide by."""
    divisor = np.asarray(below, dtype=np.float64)
    return np.asarray(above, dtype=np.float64) / np.where(divisor > 0, divisor, np.nan)


def self_consumed_kw(pv_kw: Floats, net_kw: Floats) -> Floats:
    """The PV output that is used or stored. Export beyond a slot's PV comes from a battery, and does not count."""
    return pv_kw - np.clip(-net_kw, 0.0, np.maximum(pv_kw, 0.0))


def incident_share(net_kw: Floats, transformer_kw: float) -> float:
    """Slots at or above the rating, either way, as a part of those with any flow (Terlouw et al. 2019, Eq. 27)."""
    size_kw = abs(net_kw)
    return int((size_kw.round(7) >= transformer_kw).sum()) / max(int((size_kw > _DUST_KW).sum()), 1)


def contrasting_weeks(community: pd.DataFrame, timezone: str) -> dict[str, slice]:
    """The rows of the weeks with the most and the least inflexible demand beyond PV. No plan changes which they are."""
    dates = pd.DatetimeIndex(community["time"]).tz_convert(timezone).tz_localize(None).normalize()
    week = np.asarray((dates - dates[0]).days) // 7
    whole_weeks = ((dates[-1] - dates[0]).days + 1) // 7
    if whole_weeks < 2:
        return {"first week": slice(0, int(week.searchsorted(1)))}
    need_kw = (community["load_kw"] - community["pv_kw"] - community["curtailed_kw"]).groupby(week).mean()
    order = need_kw.to_numpy()[:whole_weeks].round(6).argsort(kind="stable")
    chosen = {"week of most net demand": order[-1], "week of least net demand": order[0]}
    return {name: slice(*week.searchsorted([number, number + 1]).tolist()) for name, number in chosen.items()}
