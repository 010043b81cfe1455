"""Measured series in format 1, whose figures must stay even where a file was misread."""

from typing import Any

from abm.legacy import FORMAT_1
from abm.scenario.origins import Key
from abm.scenario.series import PandasSeries
from abm.scenario.sources import Sources
from abm.timeseries.files import FileSeries, Reading
from abm.timeseries.quantity import Quantity


@FORMAT_1.replaces(Sources)
class UncorrectedSources(Sources):
    def measured(self, key: Key, series: FileSeries | PandasSeries, quantity: Quantity, **wanted: Any) -> Reading:
        return super().measured(key, series, quantity, **wanted, corrected=False)

    def _listed(self, series: PandasSeries, wanted: dict[str, Any]) -> dict[str, Any]:
        return {}
