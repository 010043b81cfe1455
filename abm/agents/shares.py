"""Dividing the community battery among the homes (van der Stelt et al. 2018, Eq. 1-3)."""

from itertools import pairwise

import numpy as np

from abm.assets.battery import Battery
from abm.core.arrays import Floats
from abm.scenario.ces import ShareRule
from abm.scenario.inputs import Inputs


def daily_export_kwh(inputs: Inputs) -> Floats:
    """What each home would export on each day of the period without a battery or flexible load: (days, homes)."""
    edges = inputs.grid.day_edges + inputs.history
    days = [slice(first, stop) for first, stop in pairwise(edges)]
    exports = [[(g.pv_kw(day) - g.load_kw[day]).clip(min=0).sum(axis=0) for day in days] for g in inputs.groups]
    return np.hstack(exports) * inputs.grid.step_h


def needed_capacity_kwh(inputs: Inputs, battery: Battery, quantile: float) -> Floats:
    """The capacity that holds each home's export on that quantile of days (Eq. 1). Its sum is the optimal size."""
    usable = (battery.soc_max - battery.soc_min) * battery.charge_efficiency
    return np.quantile(daily_export_kwh(inputs), quantile, axis=0) / (usable or 1.0)


def share_factors(inputs: Inputs, battery: Battery, rule: ShareRule) -> Floats:
    """Each home's part of the battery (Eq. 2). If no home exports, the parts are equal."""
    weights = np.ones(len(inputs.names))
    if rule.rule == "export_quantile" and (needed := needed_capacity_kwh(inputs, battery, rule.quantile)).any():
        weights = needed
    return weights / weights.sum()
