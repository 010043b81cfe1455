"""Forecasts in format 1, to the last digit."""

from abm.core.arrays import Floats
from abm.forecast import Forecast
from abm.forecast.method import Method
from abm.legacy import FORMAT_1
from abm.timeseries.grid import TimeGrid


@FORMAT_1.replaces(Forecast)
class PlainForecast(Forecast):
    """SARIMA treats PV and temperature like any other series, and statsmodels rates all trial models."""

    def _sarima(self, grid: TimeGrid, pooled: bool, regressor: Floats | None, kind: str | None) -> Method:
        from abm.forecast.sarima import Sarima

        sarima = super()._sarima(grid, pooled, regressor, None)
        assert isinstance(sarima, Sarima)
        sarima.compiled = False
        return sarima
