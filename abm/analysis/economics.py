"""Investment arithmetic that the studies share. Money is in EUR, and rates are fractions a year."""

import numpy as np
from numpy.typing import ArrayLike

from abm.core.arrays import Floats
from abm.timeseries.clock import YEAR_H


def discount_factors(rate: float, years: int, from_year_zero: bool = False) -> Floats:
    """The present worth of a euro in each of the years 1 to `years`.

    With `from_year_zero` the sum also has an undiscounted year 0, and so `years + 1` terms. That is the convention of
    Schram et al. (Eq. 2) and Erdinc et al. (Eq. 7), which credits an asset with a year more than it lasts.
    """
    return (1 + rate) ** -np.arange(0 if from_year_zero else 1, years + 1, dtype=np.float64)


def present_value(yearly: ArrayLike, rate: float, years: int, from_year_zero: bool = False) -> Floats:
    """The present worth of the same amount every year."""
    return np.asarray(yearly, dtype=np.float64) * discount_factors(rate, years, from_year_zero).sum()


def payback_years(investment: ArrayLike, yearly_saving: ArrayLike) -> Floats:
    """The undiscounted payback time. It is infinite where nothing is saved."""
    saving = np.asarray(yearly_saving, dtype=np.float64)
    return np.where(saving > 0, np.asarray(investment) / np.where(saving > 0, saving, 1.0), np.inf)


def levelised_cost(
    investment: ArrayLike, yearly_cost: ArrayLike, yearly_kwh: ArrayLike, rate: float, years: int
) -> Floats:
    """Discounted costs over discounted energy, in EUR/kWh."""
    return (np.asarray(investment) + present_value(yearly_cost, rate, years)) / present_value(yearly_kwh, rate, years)


def years_in(hours: float) -> float:
    """A period's length in years, to turn its totals into yearly ones. A leap year counts as one year too."""
    return 1.0 if hours == YEAR_H + 24 else hours / YEAR_H
