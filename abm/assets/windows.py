"""Daily windows, such as the hours in which a car is at home, laid on the time grid."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from abm.core.arrays import Bools, Floats
from abm.core.spec import Count
from abm.timeseries.clock import TimeOfDay, minute_of_day
from abm.timeseries.grid import TimeGrid


def _opens_within_the_day(window: tuple[str, str]) -> tuple[str, str]:
    if window[0] == "24:00":
        raise ValueError("opens at 24:00, which leaves its day unclear. Write 00:00.")
    return window


Window = Annotated[tuple[TimeOfDay, TimeOfDay], AfterValidator(_opens_within_the_day)]
"""From and until, on the local clock. One that does not close after it opens closes on the next day."""

WHOLE_DAY = ("00:00", "24:00")

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEK = get_args(Weekday)
_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SPELLINGS = {name: (name[:3],) for name in _FULL_NAMES} | {"weekdays": WEEK[:5], "weekend": WEEK[5:]}


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _short_names(days: Any) -> list[str]:
    names = [str(day).strip().lower() for day in _listed(days)]
    return [day for name in names for day in _SPELLINGS.get(name, (name,))]


Days = Annotated[list[Weekday], Field(min_length=1), BeforeValidator(_short_names)]
Months = Annotated[list[Annotated[Count, Field(le=12)]], Field(min_length=1), BeforeValidator(_listed)]


def falls_on(dates: pd.DatetimeIndex, days: Sequence[str] | None, months: Sequence[int] | None) -> Bools:
    """Which of `dates` lie on one of `days` and in one of `months`. None means all."""
    chosen = np.ones(len(dates), bool)
    if days:
        chosen &= np.isin(dates.day_of_week, [WEEK.index(day) for day in days])
    if months:
        chosen &= np.isin(dates.month, months)
    return chosen


def dates_around(grid: TimeGrid, days: int) -> pd.DatetimeIndex:
    """The grid's dates, with `days` more on either side."""
    return pd.date_range(grid.dates[0] - pd.Timedelta(days=days), grid.dates[-1] + pd.Timedelta(days=days))


def lay_minutes(grid: TimeGrid, dates: pd.DatetimeIndex, minutes: np.ndarray) -> Floats:
    """Where (dates, homes) clock times lie, in slots. They are given in minutes from each date's midnight."""
    places = np.empty(minutes.shape)
    for minute in np.unique(minutes):
        np.copyto(places, grid.position(dates + pd.Timedelta(minutes=minute))[:, None], where=minutes == minute)
    return places


def window_minutes(window: tuple[str, str]) -> tuple[int, int]:
    """When it opens and closes, in minutes from the midnight before it opens."""
    opens, closes = map(minute_of_day, window)
    return opens, closes if closes > opens else closes + 1440


def lay_windows(grid: TimeGrid, windows: Sequence[tuple[str, str]], dates: pd.DatetimeIndex) -> tuple[Floats, Floats]:
    """Where each home's window opens and closes on each of `dates`: two (dates, homes) arrays, in slots."""
    minutes = np.array([window_minutes(window) for window in windows])
    opens, closes = (lay_minutes(grid, dates, np.tile(side, (len(dates), 1))) for side in minutes.T)
    return opens, closes
