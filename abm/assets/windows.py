"""Daily windows, such as the hours in which a car is at home, laid on the time grid."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from abm.core.arrays import Floats
from abm.timeseries.clock import TimeOfDay, minute_of_day
from abm.timeseries.grid import TimeGrid


def _opens_within_the_day(window: tuple[str, str]) -> tuple[str, str]:
    return ("00:00", window[1]) if window[0] == "24:00" else window


Window = Annotated[tuple[TimeOfDay, TimeOfDay], AfterValidator(_opens_within_the_day)]
"""From and until, on the local clock. One that does not close after it opens closes on the next day."""

WHOLE_DAY = ("00:00", "24:00")


def window_minutes(window: tuple[str, str]) -> tuple[int, int]:
    """When it opens and closes, in minutes from the midnight before it opens."""
    opens, closes = map(minute_of_day, window)
    return opens, closes if closes > opens else closes + 1440


def lay_windows(grid: TimeGrid, windows: Sequence[tuple[str, str]], dates: pd.DatetimeIndex) -> tuple[Floats, Floats]:
    """Where each home's window opens and closes on each of `dates`: two (dates, homes) arrays, in slots."""
    minutes = np.array([window_minutes(window) for window in windows])
    places = {minute: grid.position(dates + pd.Timedelta(minutes=minute)) for minute in np.unique(minutes)}
    opens, closes = (np.column_stack([places[minute] for minute in side]) for side in minutes.T)
    return opens, closes
