"""Perfect, seasonal-naive, SARIMA, noisy and users' own forecasts behind one interface."""

from abm.forecast.custom import FORECASTERS, Forecaster
from abm.forecast.forecast import Forecast
from abm.forecast.spec import ForecastSpec

__all__ = ["FORECASTERS", "Forecast", "ForecastSpec", "Forecaster"]
