"""The ways in which a scenario can give a series."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Discriminator, Field, PlainSerializer, Tag, field_validator
from pydantic.json_schema import SkipJsonSchema

from abm.core.arrays import Floats
from abm.core.spec import Number, Spec
from abm.timeseries.clock import DAY_S, TimeOfDay, Zone, minute_of_day
from abm.timeseries.files import FileSeries
from abm.timeseries.grid import TimeGrid
from abm.timeseries.synthetic import SyntheticSeries

KINDS = ("file", "time_of_use", "synthetic")
"""The keys that tell what kind of series a mapping is."""


class TimeOfUse(Spec):
    """A value that follows the local clock, the same every day."""

    time_of_use: dict[TimeOfDay, Number] = Field(min_length=1)
    """Maps a local time of day to the value that holds from then on, in the model's unit. The last value continues past
    midnight."""
    scale: Number = 1.0
    """A factor on every value."""
    add: Number = 0.0
    """An amount in the model's unit, added after `scale`."""
    published: TimeOfDay | None = None
    """For a tariff or a market price: the local time at which the next day's prices become known. Until then, actors
    forecast them."""

    @field_validator("time_of_use", mode="before")
    @classmethod
    def _distinct_times(cls, rates: Any) -> Any:
        if isinstance(rates, dict) and len({minute_of_day(str(time)) % 1440 for time in rates}) < len(rates):
            raise ValueError("names one time of day twice. Remove one of the two.")
        return rates

    def on(self, grid: TimeGrid) -> Floats:
        """Its mean over each slot."""
        starts, rates = zip(
            *sorted((minute_of_day(t) % 1440, rate) for t, rate in self.time_of_use.items()), strict=True
        )
        by_minute = np.array(rates)[np.searchsorted(starts, np.arange(1440), side="right") - 1]
        local = grid.local
        begins, where = np.unique(local.hour * 3600 + local.minute * 60 + local.second, return_inverse=True)
        covered = by_minute[(begins[:, None] + np.arange(grid.step_s)) % DAY_S // 60]
        means = np.where(np.ptp(covered, axis=1) > 0, covered.mean(axis=1), covered[:, 0])
        return means[where] * self.scale + self.add


class PandasSeries(Spec):
    """A pandas Series or DataFrame with a time index, in the place of a file."""

    file: Any
    column: str | list[str] | None = None
    unit: str | None = None
    timezone: Zone | None = None
    fill: str | None = None
    duplicates: str | None = None
    from_year: int | None = None
    cumulative: bool | None = None
    stamps: str | None = None
    scale: Number = 1.0
    add: Number = 0.0
    published: TimeOfDay | None = None

    @classmethod
    def wrap(cls, value: Any) -> Any:
        return {"file": value} if is_pandas(value) else value


def is_pandas(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def published_at(series: Any) -> str | None:
    """The time of day at which a series' next day becomes known, if it states one."""
    return getattr(series, "published", None)


def _kind(value: Any) -> str | None:
    keys = dict(value) if isinstance(value, Spec) else value
    if isinstance(keys, dict):
        if is_pandas(keys.get("file")):
            return "<pandas>"
        return next((f"<{kind}>" for kind in KINDS if kind in keys), None)
    if isinstance(value, str):
        try:
            float(value)
        except ValueError:
            return None
    return "<number>" if isinstance(value, str | int | float | np.number) else None


def _stated(series: Any) -> Any:
    if isinstance(series, PandasSeries):
        return {key: value for key, value in series if value is not None}
    return series.model_dump(mode="json", exclude_defaults=True) if isinstance(series, Spec) else series


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[FileSeries, Tag("<file>")]
    | Annotated[TimeOfUse, Tag("<time_of_use>")]
    | Annotated[SyntheticSeries, Tag("<synthetic>")]
    | Annotated[SkipJsonSchema[PandasSeries], Tag("<pandas>")],
    Discriminator(
        _kind,
        custom_error_type="series",
        custom_error_message="should be a number (with a decimal point, not a comma), or a mapping with one of the "
        "keys file, time_of_use or synthetic, such as {file: prices.csv}",
    ),
    BeforeValidator(PandasSeries.wrap),
    PlainSerializer(_stated),
]
