"""Turning a scenario's series into numbers, and remembering where they came from."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.files_read import FilesRead
from abm.grid.simbench import simbench_json
from abm.scenario.origins import Key, dotted
from abm.scenario.resampling import Bootstrap
from abm.scenario.schema import Scenario
from abm.scenario.series import PandasSeries, Series, TimeOfUse, published_at
from abm.timeseries.files import FileSeries, Reading, decode_text, read_pandas, read_series
from abm.timeseries.files.records import IsKnown, RecordFile, Records, read_records
from abm.timeseries.files.table import Table
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity
from abm.timeseries.synthetic import SyntheticSeries, World

MAX_TEXT_BYTES = 100_000_000
SIMBENCH = "simbench:"
"""Before a SimBench code, this makes a name that `Supplier.text` takes for a path."""
_MARKET_PRICES = (("market", "price"), ("market", "day_ahead", "price"))


@dataclass
class Provenance:
    """What was understood of each input, by its scenario key."""

    series: dict[str, dict[str, Any]] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    plugin_files: FilesRead = field(default_factory=FilesRead)
    warnings: list[str] = field(default_factory=list)
    objects: dict[Key, tuple[pd.DataFrame, Quantity]] = field(default_factory=dict)
    """The series that came as pandas objects, as they were read. A run folder keeps them."""
    tables: dict[Key, Table] = field(default_factory=dict)
    """The same for tables of homes and of charging sessions."""
    varies: list[str] = field(default_factory=list)
    """What depends on the seed, in words."""
    draws: dict[str, Any] = field(default_factory=dict)
    """The values that were drawn once for the whole run."""

    @property
    def synthetic(self) -> list[str]:
        return [key for key, facts in self.series.items() if facts["source"] == "synthetic"]

    @property
    def filled_slots(self) -> int:
        return sum(facts.get("filled_slots", 0) for facts in self.series.values())


class Supplier:
    """Does the costly work of a series. An experiment's suppliers keep what many runs need.

    `identity` is equal for equal work.
    """

    def measured(self, key: Key, identity: Hashable, read: Callable[[], Reading]) -> Reading:
        return read()

    def synthetic(self, identity: Hashable, shape: tuple[int, int], make: Callable[[], Floats]) -> Floats:
        return make()

    def records(self, identity: str, read: Callable[[], Records]) -> Records:
        """A file that lists homes or charging sessions."""
        return read()

    def text(self, path: str) -> str:
        """A whole file that is no series, such as a network."""
        if path.startswith(SIMBENCH):
            return simbench_json(path.removeprefix(SIMBENCH))
        try:
            if Path(path).stat().st_size > MAX_TEXT_BYTES:
                raise InputError(f"{path} is larger than {MAX_TEXT_BYTES // 10**6} MB. Check the path.")
            return decode_text(Path(path).read_bytes(), path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Check the path.") from None


class Sources:
    """Reads series on the period's grid, preceded by `history` slots that are NaN where there is no data."""

    def __init__(self, scenario: Scenario, grid: TimeGrid, history: int, supplier: Supplier) -> None:
        self.scenario = scenario
        self.supplier = supplier
        self.history = history
        self.grid = grid.with_history(history)
        self.world = World(self.grid, scenario.seed, scenario.location)
        self.provenance = Provenance()
        self.bootstrap: Bootstrap | None = None
        if scenario.resample and scenario.resample.block:
            try:
                self.bootstrap = Bootstrap(scenario.resample, grid, history, scenario.seed)
            except InputError as error:
                raise InputError(f"{scenario.where('resample')}: {error}") from None

    def single(self, key: Key, series: Series, quantity: Quantity) -> Floats:
        """A series with one column, as a vector."""
        if isinstance(series, FileSeries | PandasSeries):
            return self.measured(key, series, quantity, columns=1).values[:, 0]
        return self.made(key, series, quantity, None)[:, 0]

    def imbalance(self, key: Key, series: Series | None, price: Floats) -> Floats:
        """An imbalance price. A synthetic one is made around the market price in use."""
        if series is None:
            return price
        self._check_published(key, series)
        if isinstance(series, SyntheticSeries) and series.synthetic in ("short", "long"):
            around = np.nan_to_num(price)[:, None]
            values = self._synthetic(key, series, around.tobytes(), 1, lambda: self.world.imbalance(series, around))
            self._describe(key, "synthetic", Quantity.PRICE, values)
            return values[:, 0]
        return self.single(key, series, Quantity.PRICE)

    def made(self, key: Key, series: Any, quantity: Quantity, names: list[str] | None) -> Floats:
        """A constant, time-of-use or synthetic series: a column for each of `names` if it differs by home."""
        self._check_published(key, series)
        if isinstance(series, SyntheticSeries):
            if series.quantity is not quantity:
                raise InputError(
                    f"{self.scenario.where(*key)}: a synthetic '{series.synthetic}' is in {series.quantity.value}, "
                    f"but this key takes {quantity.value}. Choose another kind."
                )
            columns = len(names) if names and series.synthetic in ("household", "pv") else 1
            source = "synthetic"
            self._check_location()
            values = self._synthetic(key, series, tuple(names or ()), columns, lambda: self.world.series(series, names))
        elif isinstance(series, TimeOfUse):
            source, values = "time of use", series.on(self.grid)[:, None]
        else:
            source, values = "constant", np.full((self.grid.size, 1), float(series))
        self._describe(key, source, quantity, values)
        return values

    def _check_published(self, key: Key, series: Any) -> None:
        if published_at(series) and key[-2:-1] != ("tariff",) and key not in _MARKET_PRICES:
            hint = " For imbalance prices, set `market.imbalance_delay`." * (key[-1] in ("short", "long"))
            raise InputError(
                f"{self.scenario.where(*key, 'published')}: only the prices of `tariff`, `market.price` and "
                f"`market.day_ahead.price` have a time of publication. Remove `published` here.{hint}"
            )

    def _check_location(self) -> None:
        zone, longitude = self.grid.timezone, self.scenario.location.longitude
        clock_h = self.grid.start.tz_convert(zone).utcoffset().total_seconds() / 3600
        warning = f"The sun of synthetic series stands at longitude {longitude:g}, far from {zone}. Set `location`."
        if abs((clock_h - longitude / 15 + 12) % 24 - 12) > 3.5 and warning not in self.provenance.warnings:
            self.provenance.warnings.append(warning)

    def _synthetic(
        self, key: Key, series: SyntheticSeries, detail: Hashable, columns: int, make: Callable[[], Floats]
    ) -> Floats:
        if series.seed is None:
            self.provenance.varies.append(f"synthetic {dotted(key)}")
        seed = self.scenario.seed if series.seed is None else series.seed
        identity = (repr(series), seed, self.grid, repr(self.scenario.location), detail)
        return self.supplier.synthetic(identity, (self.grid.size, columns), make)

    def measured(self, key: Key, series: FileSeries | PandasSeries, quantity: Quantity, **wanted: Any) -> Reading:
        self._check_published(key, series)
        span, wanted = self.bootstrap or self, wanted | {"corrected": self.scenario.format > 1}
        grid, history, factors = span.grid, span.history, None
        if self.scenario.is_drawn((*key, "scale")) or self.scenario.is_drawn((*key, "add")):
            # Every draw then shares one reading.
            factors, series = (series.scale, series.add), series.model_copy(update={"scale": 1.0, "add": 0.0})

        def read() -> Reading:
            if isinstance(series, FileSeries):
                return read_series(series, quantity, grid, history=history, **wanted)
            data = series.file if series.column is None else columns_of(series)
            settings = series.model_dump(exclude={"file", "column", "published"})
            if isinstance(series.column, list) and wanted["corrected"]:  # Listed columns are a household each.
                settings["column"] = series.column[: wanted.get("columns") if wanted.get("first_of_many") else None]
            reading = read_pandas(data, quantity, grid, history=history, **wanted, **settings)
            return replace(reading, hashes={dotted(key): hashlib.sha256(reading.values.tobytes()).hexdigest()})

        stated = series if isinstance(series, FileSeries) else (key, dict(series) | {"file": id(series.file)})
        try:
            reading = self.supplier.measured(key, (repr(stated), quantity, grid, history, repr(wanted)), read)
        except InputError as error:
            raise InputError(f"{self.scenario.where(*key)}: {error}") from None
        if isinstance(series, PandasSeries):
            self.provenance.objects[key] = (
                pd.DataFrame(reading.values, grid.index, reading.names, copy=False),
                quantity,
            )
        source = "pandas" if isinstance(series, PandasSeries) else "file"
        facts = {"source": source, **reading.description, "filled_slots": reading.filled_slots}
        self.provenance.series[dotted(key)] = facts | ({"file": series.file} if source == "file" else {})
        self.provenance.hashes.update(reading.hashes)
        self.provenance.warnings.extend(f"{dotted(key)}: {warning}" for warning in reading.warnings)
        if factors:
            reading = replace(reading, values=reading.values * factors[0] + factors[1])
        return replace(reading, values=self.bootstrap.apply(reading.values)) if self.bootstrap else reading

    def records(self, key: Key, spec: RecordFile, is_known: IsKnown) -> Table:
        """A table of homes or of charging sessions."""
        is_file, read = isinstance(spec.file, str), partial(read_records, spec, is_known)
        try:
            identity = repr((type(spec).__name__, is_file and spec.file, spec.sheet, spec.encoding))
            table, sha256 = self.supplier.records(identity, read) if is_file else read()
        except InputError as error:
            raise InputError(f"{self.scenario.where(*key)}: {error}") from None
        self.provenance.hashes[spec.file if is_file else dotted(key)] = sha256
        self.provenance.series[dotted(key)] = {"source": "table"} | ({"file": spec.file} if is_file else {})
        if not is_file:
            self.provenance.tables[key] = table
        return table

    def describe_bootstrap(self) -> None:
        """Say what the bootstrap did not reach, once all series are read."""
        if self.bootstrap is None:
            return
        provenance = self.provenance
        if not any(facts["source"] in ("file", "pandas") for facts in provenance.series.values()):
            provenance.warnings.append("resample.block has no effect, since no series is measured.")
            return
        if self.bootstrap.varies:
            provenance.varies.append("blocks of measured data")
        else:
            provenance.warnings.append(
                "resample.block has only one block to draw for each stretch of the period. "
                "Give it more data with `resample.start` and `resample.end`, or widen `resample.season`."
            )
        if provenance.synthetic:
            provenance.warnings.append(
                f"resample.block moves only measured series, so these synthetic ones do not share their weather: "
                f"{', '.join(provenance.synthetic)}."
            )

    def _describe(self, key: Key, source: str, quantity: Quantity, values: Floats) -> None:
        mean = float(values[self.history :].mean())
        self.provenance.series[dotted(key)] = {"source": source, "unit": quantity.value, "total": f"mean {mean:.4g}"}
        if quantity is Quantity.PRICE and abs(mean) > 5:
            self.provenance.warnings.append(
                f"{dotted(key)}: {mean:.4g} EUR/kWh is implausible. Prices here are in EUR/kWh, not cents or EUR/MWh."
            )
        if quantity is Quantity.CO2 and mean > 5:
            self.provenance.warnings.append(f"{dotted(key)}: {mean:.4g} kg/kWh is implausible. Is it in g/kWh?")
        if quantity is Quantity.POWER and mean > 50:
            self.provenance.warnings.append(f"{dotted(key)}: {mean:.4g} kW is implausible for a home. Is it in W?")


def columns_of(series: PandasSeries) -> Any:
    labels = {str(label): label for label in getattr(series.file, "columns", [])}
    for name in [series.column] if isinstance(series.column, str) else series.column or []:
        if name not in labels:
            raise InputError(f"the pandas object has no column '{name}'. Its columns: {', '.join(labels) or 'none'}.")
    return series.file[
        labels[series.column] if isinstance(series.column, str) else [labels[n] for n in series.column or []]
    ]
