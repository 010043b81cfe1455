"""What each size is worth to each home (Eq. 2), and what explains the best one (Eq. 3)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.analysis.economics import present_value
from abm.core.arrays import Bools, Floats, Ints
from abm.studies.battery_sizing.compiled import avoided_import_kwh
from abm.studies.battery_sizing.meters import Meters
from abm.studies.battery_sizing.parameters import Parameters

REFERENCE_KWH = 3.5
_PV_PERCENTILE = 99.995
_MOST_EXTRA_KWH = 5.0
_TERMS = ("net_consumption_mwh_per_year", "derived_pv_kwp")


def investment_eur(size_kwh: ArrayLike, parameters: Parameters) -> Floats:
    return parameters.cost_eur_kwh * REFERENCE_KWH * (np.asarray(size_kwh) / REFERENCE_KWH) ** parameters.scale_factor


def benefits_eur(yearly_kwh: ArrayLike, parameters: Parameters) -> Floats:
    """The present value of avoiding so much import each year."""
    net_rate = (1 + parameters.discount_rate) / (1 + parameters.benefit_growth) - 1
    first_year_eur = np.asarray(yearly_kwh) * parameters.benefit_eur_kwh
    return present_value(first_year_eur, net_rate, parameters.lifetime_years, parameters.from_year_zero)


def yearly_avoided_kwh(meters: Meters, parameters: Parameters) -> Floats:
    """The (sizes, homes) of import that a battery avoids in a year."""
    physics = parameters.c_rate, parameters.efficiency, meters.grid.step_h
    return avoided_import_kwh(meters.net_kw, parameters.sizes_kwh, *physics) * meters.correction


@dataclass
class Sizing:
    parameters: Parameters
    avoided_kwh: Floats
    """(sizes, homes), in a year."""

    @cached_property
    def npv_eur(self) -> Floats:
        parameters = self.parameters
        return benefits_eur(self.avoided_kwh, parameters) - investment_eur(parameters.sizes_kwh, parameters)[:, None]

    @cached_property
    def best(self) -> Ints:
        return self.npv_eur.argmax(axis=0)

    @cached_property
    def buys(self) -> Bools:
        return self.npv_eur.max(axis=0) > 0

    def at_best(self, values: Floats) -> Floats:
        """Each home's entry of (sizes, homes) or (sizes, 1), or zero if no battery pays."""
        return np.where(self.buys, np.broadcast_to(values, self.npv_eur.shape)[self.best, np.arange(len(self.best))], 0)

    @cached_property
    def optimal_kwh(self) -> Floats:
        return self.at_best(self.parameters.sizes_kwh[:, None])

    @property
    def mean_optimal_kwh(self) -> float:
        """Over the homes that buy one, or zero."""
        return float(self.optimal_kwh.sum()) / max(int(self.buys.sum()), 1)

    @property
    def at_largest(self) -> int:
        """The number of homes whose optimum may lie beyond the sizes that were tried."""
        return int(np.count_nonzero(self.buys & (self.best == len(self.npv_eur) - 1)))


def homes_table(meters: Meters, sizing: Sizing) -> pd.DataFrame:
    parameters, yearly = sizing.parameters, meters.grid.step_h * meters.correction
    days = [meters.net_kw[first:stop] for first, stop in pairwise(meters.day_edges)]
    import_kwh, surplus_kwh = (
        yearly * sum(np.maximum(side * day, 0).sum(axis=0, dtype=np.float64) for day in days) for side in (1, -1)
    )
    lengths = np.diff(meters.day_edges)
    peaks_kw = [
        np.percentile(-meters.net_kw[:, home][np.repeat(present, lengths)], _PV_PERCENTILE)
        for home, present in enumerate(meters.present.T)
    ]
    invested_eur = sizing.at_best(investment_eur(parameters.sizes_kwh, parameters)[:, None])
    avoided_kwh, npv_eur = sizing.at_best(sizing.avoided_kwh), sizing.at_best(sizing.npv_eur)
    return pd.DataFrame(
        {
            "household": meters.names,
            "group": meters.groups,
            "days": meters.present.sum(axis=0),
            "correction_factor": meters.correction,
            "import_kwh_per_year": import_kwh,
            "surplus_kwh_per_year": surplus_kwh,
            "net_consumption_mwh_per_year": (import_kwh - surplus_kwh) / 1000,
            "derived_pv_kwp": np.maximum(peaks_kw, 0).astype(np.float64).round(5),
            "optimal_kwh": sizing.optimal_kwh,
            "investment_eur": invested_eur,
            "avoided_import_kwh_per_year": avoided_kwh,
            "benefit_eur_per_year": avoided_kwh * parameters.benefit_eur_kwh,
            "npv_eur": npv_eur,
            "profitability_index": 1 + npv_eur / np.where(sizing.buys, invested_eur, np.nan),
        }
    )


def npv_table(meters: Meters, sizing: Sizing) -> pd.DataFrame:
    sizes_kwh = np.tile(sizing.parameters.sizes_kwh, len(meters.names))
    invested_eur, npv_eur = investment_eur(sizes_kwh, sizing.parameters), sizing.npv_eur.T.ravel()
    return pd.DataFrame(
        {
            "household": np.repeat(meters.names, len(sizing.npv_eur)),
            "size_kwh": sizes_kwh,
            "investment_eur": invested_eur,
            "avoided_import_kwh_per_year": sizing.avoided_kwh.T.ravel(),
            "npv_eur": npv_eur,
            "profitability_index": 1 + npv_eur / invested_eur,
        }
    )


def oversizing_table(sizing: Sizing) -> pd.DataFrame:
    """What the buyers lose if each takes a larger battery, over those for which that size was tried."""
    rows, sizes_kwh = [], sizing.parameters.sizes_kwh
    for steps, extra_kwh in enumerate(sizes_kwh[sizes_kwh <= max(_MOST_EXTRA_KWH, sizes_kwh[0])], start=1):
        if len(homes := np.flatnonzero(sizing.buys & (sizing.best + steps < len(sizes_kwh)))):
            best = sizing.best[homes]
            loss_eur = (sizing.npv_eur[best, homes] - sizing.npv_eur[best + steps, homes]).mean()
            rows.append((extra_kwh, len(homes), loss_eur, loss_eur / extra_kwh))
    return pd.DataFrame(rows, columns=["extra_kwh", "homes", "npv_loss_eur", "npv_loss_eur_per_kwh"])


def regression(homes: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any] | None]:
    """The buyers' optimal size on their net consumption and PV size. Without facts, the data cannot tell."""
    import statsmodels.api as sm

    columns = ["term", "coefficient", "standard_error", "p_one_sided"]
    buyers = homes[homes["optimal_kwh"] > 0]
    size_kwh, design = buyers["optimal_kwh"], buyers[list(_TERMS)].assign(intercept=1.0)[["intercept", *_TERMS]]
    if len(buyers) < 4 or size_kwh.nunique() < 2 or np.linalg.matrix_rank(design.to_numpy(), tol=1e-4) < 3:
        return pd.DataFrame(columns=columns), None
    fit = sm.OLS(size_kwh, design).fit()
    table = pd.DataFrame(dict(zip(columns, (design.columns, fit.params, fit.bse, fit.pvalues / 2), strict=True)))
    varying = [name for name in ("surplus_kwh_per_year", *_TERMS) if buyers[name].nunique() > 1]
    correlations = {name: float(size_kwh.corr(buyers[name])) for name in varying}
    return table.reset_index(drop=True), {"adjusted_r2": float(fit.rsquared_adj), "correlations": correlations}
