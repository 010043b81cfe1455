"""Reading for work that leaves out what is missing, where a simulation would have to stop."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.timeseries.files.catalog import Entry
from abm.timeseries.files.reading import Reader, Reading
from abm.timeseries.files.stamps import HOUR
from abm.timeseries.grid import TimeGrid


class OpenGapsReader(Reader):
    """Gives one column at a time. Unless the series has a `fill` rule, it is NaN where data is missing."""

    def one_by_one(self, grid: TimeGrid) -> Iterator[Reading]:
        self._leaves_gaps = self.spec.fill is None
        if self._leaves_gaps:
            self.spec = self.spec.model_copy(update={"fill": "zero"})
            for entry, track in self.tracks.items():
                # A meter's readings bridge an outage with its mean, which says nothing of what a battery could do.
                bridged = track.end - track.start > max(3 * HOUR, 3 * track.own_step)
                self.tracks[entry] = replace(track, value=np.where(bridged, np.nan, track.value))
        for choice in list(self.choices):
            self.choices, self._gaps = [choice], np.zeros(grid.size, dtype=bool)
            reading = self.read(grid, 0, {})
            reading.values[self._gaps] = np.nan
            yield reading

    def _on_grid(self, entry: Entry, grid: TimeGrid, history: int) -> tuple[Floats, Bools]:
        means, filled = super()._on_grid(entry, grid, history)
        if not self._leaves_gaps:
            return means, filled
        self._gaps |= filled
        return means, np.zeros_like(filled)
