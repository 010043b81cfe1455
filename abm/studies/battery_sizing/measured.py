"""Measured series, read a few columns at a time and with their gaps left open."""

import gc
from collections.abc import Iterator

import pyarrow as pa

from abm.scenario.series import PandasSeries
from abm.scenario.sources import columns_of
from abm.timeseries.files import FileSeries, Reading
from abm.timeseries.files.catalog import list_entries
from abm.timeseries.files.open_gaps import OpenGapsReader
from abm.timeseries.files.reading import build_spec, distinct_names
from abm.timeseries.files.selection import Selector, Wanted
from abm.timeseries.files.sources import forget_tables, load_tables
from abm.timeseries.files.stamps import SECOND
from abm.timeseries.files.table import Table
from abm.timeseries.files.timeline import read_timelines
from abm.timeseries.files.typed import read_frame
from abm.timeseries.grid import TimeGrid

_CELLS_AT_ONCE = 8_000_000


class Measured:
    """The `names` of the columns of a file or a pandas object, and the `step_s` of the first ones. It keeps no data."""

    def __init__(self, series: FileSeries | PandasSeries, wanted: Wanted, timezone: str) -> None:
        self.series, self._wanted, self._timezone = series, wanted, timezone
        self.warnings: list[str] = []
        self._survey()
        self.step_s = min(track.own_step for track in next(self._readers()).tracks.values()) / SECOND
        self._release()

    def _survey(self) -> None:
        tables, spec, self.hashes = self._load()
        timelines = read_timelines(tables, spec, self.warnings)
        choices = Selector(list_entries(timelines, spec), spec, self._wanted, tables[0].name, self.warnings).select()
        self.names = distinct_names([choice.name for choice in choices])
        self._formulas = [choice.formula for choice in choices]
        self._at_once = max(_CELLS_AT_ONCE // max(sum(len(timeline.rows) for timeline in timelines), 1), 1)

    def _load(self) -> tuple[list[Table], FileSeries, dict[str, str]]:
        if isinstance(series := self.series, FileSeries):
            tables, hashes = load_tables(series)
            return tables, series, hashes
        assert self._wanted.quantity is not None
        table = read_frame(series.file if series.column is None else columns_of(series))
        keys = series.model_dump(include={"timezone", "scale", "add"})
        return [table], build_spec(file=table.name, unit=series.unit or self._wanted.quantity.value, **keys), {}

    def _readers(self) -> Iterator[OpenGapsReader]:
        tables, spec, _ = self._load()
        for first in range(0, len(self.names), self._at_once):
            if len(self.names) > self._at_once:
                spec = spec.model_copy(update={"column": self._formulas[first : first + self._at_once]})
            yield OpenGapsReader(tables, spec, self._wanted, self._timezone)

    def _release(self) -> None:
        """A large file must not stay in memory while the next one is read."""
        if len(self.names) > self._at_once:
            forget_tables()
            gc.collect()
            pa.default_memory_pool().release_unused()

    def columns(self, grid: TimeGrid) -> Iterator[Reading]:
        """Each column on `grid`. Unless the series has a `fill` rule, it is NaN where data is missing."""
        for reader in self._readers():
            yield from reader.one_by_one(grid)
            del reader
        self._release()
