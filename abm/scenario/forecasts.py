"""A scenario's forecast of one series, which may bring a series of the user's own."""

from typing import Any

from pydantic import model_validator

from abm.core.errors import InputError
from abm.forecast import ForecastSpec
from abm.scenario.series import Series
from abm.timeseries.units import parse_unit


class ScenarioForecast(ForecastSpec):
    """How one series is forecast: a method's name, or a mapping with `method` and its settings."""

    method: str
    """`perfect`, `naive` (or `seasonal_naive`), `sarima`, `noisy`, `series`, or the name of your own forecaster."""
    series: Series | None = None
    """For `series`: the forecast values. Give one column for all homes, or one for each home."""
    regressor: Series | None = None
    """For `sarima`: a series in any unit that is known in advance, such as a forecast of sunlight."""
    groups: dict[str, Series] | None = None
    """For load and PV: maps the name of a group to a `series` or a `regressor` for that group alone."""

    @model_validator(mode="before")
    @classmethod
    def _any_unit(cls, data: Any) -> Any:
        if isinstance(data, ForecastSpec):
            return data if isinstance(data, cls) else data.model_dump(exclude_unset=True)
        if not isinstance(data, dict) or data.get("method") != "sarima":
            return data
        data = {key: _with_any_unit(value) if key == "regressor" else value for key, value in data.items()}
        if isinstance(data.get("groups"), dict):
            data["groups"] = {name: _with_any_unit(series) for name, series in data["groups"].items()}
        return data

    @property
    def is_given(self) -> bool:
        return self.method == "series" and (self.series is not None or bool(self.groups))


def _with_any_unit(series: Any) -> Any:
    """A regression needs no conversion, so a unit that has none, such as W/m2, is as good as any."""
    if isinstance(series, dict) and isinstance(series.get("unit"), str):
        try:
            parse_unit(series["unit"])
        except InputError:
            return series | {"unit": "any"}
    return series
