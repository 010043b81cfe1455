"""Prices and CO2 that follow the demand which wind and sun leave to fuel-burning plants."""

from functools import cached_property

import numpy as np

from abm.core.arrays import Floats
from abm.timeseries.clock import DAY_S
from abm.timeseries.synthetic.noise import normal, uniform
from abm.timeseries.synthetic.solar import Sky
from abm.timeseries.synthetic.timeline import hourly, weekday
from abm.timeseries.synthetic.weather import Weather

# The region's demand over its mean, at these local hours.
_HOURS = (0, 2, 4.5, 6, 8, 10, 13, 16, 18, 19.5, 21, 23, 24)
_WORKDAY = (0.88, 0.78, 0.75, 0.88, 1.20, 1.19, 1.11, 1.13, 1.26, 1.28, 1.13, 0.98, 0.88)
_WEEKEND = (0.88, 0.78, 0.72, 0.72, 0.81, 0.91, 0.91, 0.93, 1.09, 1.14, 1.04, 0.95, 0.88)
# The merit order: the price in EUR/kWh at each residual demand. It rests near zero before a surplus drives it down.
_RESIDUAL = (-0.7, -0.16, 0.1, 0.19, 0.40, 0.6, 0.95, 1.25, 1.8)
_MERIT = (-0.5, -0.045, -0.001, 0.006, 0.066, 0.096, 0.130, 0.185, 0.42)
# Long-run figures of this model at the default location, which turn it into the mean and deviation asked for.
_PRICE_MEAN, _PRICE_DEVIATION, _CO2_MEAN = 0.096, 0.049, 0.64


class SyntheticMarket:
    """The region's market in each quarter-hour."""

    def __init__(self, weather: Weather) -> None:
        self._weather = weather

    @cached_property
    def _demand(self) -> Floats:
        weather = self._weather
        days, seconds = np.divmod(weather.timeline.clock_s, DAY_S)
        workday, weekend = (np.interp(seconds / 3600, _HOURS, profile) for profile in (_WORKDAY, _WEEKEND))
        rest = np.array([0, 0, 0, 0, 0, 0.75, 1.15])[weekday(days.astype(np.int64))]
        cold = -weather.warmth_c(weather.timeline.times_s) * (1 - weather.season(35))
        return np.asarray(workday + rest * (weekend - workday) - 0.05 * weather.season(35) + 0.01 * cold)

    @cached_property
    def _solar(self) -> Floats:
        """The region's PV, in a fleet that is smaller where the sun is stronger and so has the same yearly output."""
        weather, latitude = self._weather, self._weather.location.latitude
        sky = Sky(weather, weather.regional_clearness)
        equator = 180 if latitude >= 0 else 0
        fleet = np.interp(abs(latitude), [0, 25, 38, 52, 65, 90], [0.66, 0.58, 0.66, 1.0, 1.3, 1.8])
        return np.asarray(fleet * (sky.pv_yield(25, equator - 45) + sky.pv_yield(25, equator + 45)) / 2)

    def price(self, mean: float, deviation: float) -> Floats:
        """The market price in EUR/kWh, which changes on the hour."""
        weather = self._weather
        others = 0.07 * weather.noise("outages", 70) + 0.075 * weather.noise("bids", 1.2)
        residual = self._demand - 0.9 * self._solar - 0.62 * weather.wind_yield + others
        fuel = np.exp(0.14 * weather.noise("fuel", 24 * 25))
        price = fuel * np.interp(hourly(residual), _RESIDUAL, _MERIT)
        return mean + deviation * (hourly(price) - _PRICE_MEAN) / _PRICE_DEVIATION

    def co2(self, mean: float) -> Floats:
        """The life-cycle emissions of the region's mix in kg/kWh, which change on the hour."""
        weather = self._weather
        renewable = (1.45 * self._solar + 0.9 * weather.wind_yield) / (0.6 + 0.4 * self._demand)
        mix = (0.12 + np.exp(-1.5 * renewable)) * np.exp(0.08 * weather.noise("coal", 24 * 6))
        return mean * hourly(mix) / _CO2_MEAN


def imbalance_spreads(weather: Weather) -> dict[str, Floats]:
    """The `short` and the `long` price less the market price, in EUR/kWh, in each quarter-hour."""
    seed, quarters = weather.seed, weather.timeline.quarters
    shortage = (
        0.62 * weather.noise("balance", 0.55) - 0.62 * weather.gusts + 0.48 * normal(seed, "balance now", quarters)
    )
    # The ladder of reserves: cheap for a small imbalance, steep once those run out.
    spread = np.interp(
        shortage,
        [-4.0, -3.0, -2.33, -1.64, -0.67, 0.0, 0.67, 1.64, 2.0, 2.33, 3.0, 4.0],
        [-1.5, -0.75, -0.31, -0.14, -0.047, -0.016, 0.016, 0.155, 0.5, 1.0, 1.65, 1.9],
    )
    # When reserves are called both ways in one quarter, short and long each pay for their own side.
    both_ways = uniform(seed, "both ways", quarters) < 0.075
    gap = both_ways * 0.08 * np.exp(normal(seed, "gap", quarters))
    return {"short": spread + gap / 2, "long": spread - gap / 2}
