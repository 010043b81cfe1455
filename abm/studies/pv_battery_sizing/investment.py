"""What sizes cost over the project, and what a yearly saving is worth (Erdinc et al., Eq. 1-8)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.analysis.economics import discount_factors
from abm.core.arrays import Floats
from abm.studies.pv_battery_sizing.parameters import Offer, Parameters


class Sizes(NamedTuple):
    pv_kw: float
    battery_kwh: float


class Tier(NamedTuple):
    """Sizes from `low` to `high`, and the present value of all that a unit costs."""

    low: float
    high: float
    unit_eur: float


@dataclass(frozen=True)
class Investment:
    """Arrays hold present values for the years 0 to `project_years`."""

    parameters: Parameters
    cost_ratio: float

    @property
    def _factors(self) -> Floats:
        return discount_factors(self.parameters.discount_rate, self.parameters.project_years, from_year_zero=True)

    @property
    def income(self) -> Floats:
        """For each euro saved in a year."""
        return np.append(float(self.parameters.from_year_zero), self._factors[1:])

    def _outlay(self, offer: Offer) -> Floats:
        """(3, years): capital, replacement and maintenance, for each euro of list price."""
        years = np.arange(len(self._factors))
        shares = [years == 0, np.isin(years, offer.replaced_in), offer.maintenance * (years > 0)]
        return np.array(shares) * self._factors * self.cost_ratio

    def tiers(self, offer: Offer) -> list[Tier]:
        factor, lows = float(self._outlay(offer).sum()), [0.0, *offer.up_to[:-1]]
        return [Tier(*tier) for tier in zip(lows, offer.up_to, np.multiply(offer.unit_cost_eur, factor), strict=True)]

    def outflows(self, sizes: Sizes) -> Floats:
        """(3, years): capital, replacement and maintenance. A size on the edge of two tiers gets the cheaper one."""
        total = np.zeros((3, len(self._factors)))
        for offer, size in zip((self.parameters.pv, self.parameters.battery), sizes, strict=True):
            tiers = zip(self.tiers(offer), offer.unit_cost_eur, strict=True)
            total += size * min(eur for tier, eur in tiers if tier.low <= size <= tier.high) * self._outlay(offer)
        return total

    def cumulative_eur(self, sizes: Sizes, saving_eur: float) -> Floats:
        """The discounted cash flow up to each year. The last is the net present value."""
        return np.cumsum(saving_eur * self.income - self.outflows(sizes).sum(axis=0))

    def indicators(self, sizes: Sizes, saving_eur: float) -> dict[str, float]:
        capital, replacement, maintenance = self.outflows(sizes).sum(axis=1).tolist()
        outflow, income = capital + replacement + maintenance, saving_eur * float(self.income.sum())
        return {
            "npv_eur": income - outflow,
            "benefit_cost_ratio": income / outflow if outflow else np.nan,
            "discounted_payback_years": payback_years(self.cumulative_eur(sizes, saving_eur)) if outflow else np.nan,
            "income_eur": income,
            "outflow_eur": outflow,
            "capital_eur": capital,
            "replacement_eur": replacement,
            "maintenance_eur": maintenance,
        }


def payback_years(cumulative_eur: Floats) -> float:
    """When the discounted cash flow turns positive for good, so that a replacement cannot undo it."""
    owing = np.flatnonzero(cumulative_eur < 0)
    if not len(owing):
        return 0.0
    if (year := int(owing[-1])) == len(cumulative_eur) - 1:
        return np.inf
    return year + float(cumulative_eur[year] / (cumulative_eur[year] - cumulative_eur[year + 1]))
