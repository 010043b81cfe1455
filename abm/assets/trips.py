"""The stays of a car that keeps to no fixed habit: listed in a file, or drawn anew for each day."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from abm.core.arrays import Floats
from abm.core.spec import Fraction, NonNegative, Spec
from abm.core.streams import stream
from abm.timeseries.clock import Delay, parse_duration
from abm.timeseries.grid import TimeGrid

_SHORTEST_MIN = 15
"""No drawn trip or stay is shorter."""
_MOST_SD = 3.0


class Variation(Spec):
    """Random differences between each day's trip and the usual one. The draws follow from the seed, the home's name and
    the date."""

    arrival_sd: Delay = "1h"
    """The standard deviation of the arrival time around the one in `window`. The distribution is normal, and is cut off
    at three standard deviations."""
    departure_sd: Delay = "30min"
    """The standard deviation of the departure time, which is drawn in the same way."""
    distance_cv: Annotated[NonNegative, Field(le=10)] = 0.5
    """The standard deviation of the distance, divided by its mean. The distribution is lognormal, and a mean trip takes
    `daily_kwh`."""
    home_days: Fraction = 0.0
    """The chance that a day has no trip, so that the car stays plugged in."""


@dataclass(frozen=True, eq=False)
class Visits:
    """One car's stays at its charger, in order. Times are in slots of the period."""

    arrive: Floats
    leave: Floats
    need_kwh: Floats
    """What the battery has lost since the stay before."""
    foreseen: bool
    """Whether the home knows of them in advance."""


def draw_stays(
    habit: Floats, dates: pd.DatetimeIndex, variation: Variation, grid: TimeGrid, seed: int, home: str
) -> tuple[Floats, Floats, Floats]:
    """Arrivals, departures and needs around the trips `habit`, which `Ev.trips` gives for `dates`."""
    normal, uniform = np.empty((3, len(dates))), np.empty(len(dates))
    for year in dates.year.unique():
        chosen, random = dates.year == year, stream(seed, "trips", home, year)
        days = dates.day_of_year[chosen] - 1
        normal[:, chosen], uniform[chosen] = random.standard_normal((3, 366))[:, days], random.random(366)[days]
    sd_min = [[parse_duration(sd).seconds / 60] for sd in (variation.arrival_sd, variation.departure_sd)]
    back, away = (habit[:2] + normal[:2].clip(-_MOST_SD, _MOST_SD) * sd_min).round() + 1440 * np.arange(len(dates))
    log_sd = np.sqrt(np.log1p(variation.distance_cv**2))
    kwh = habit[2] * np.exp(log_sd * normal[2] - log_sd**2 / 2)
    driven = (kwh > 0) & (uniform >= variation.home_days)
    # The car is at home before its first trip and after its last.
    minutes = np.concatenate([[0.0], np.column_stack([away, back])[driven].ravel(), [1440.0 * len(dates)]])
    least = _SHORTEST_MIN * np.arange(len(minutes))
    places = grid.position(dates[0] + pd.to_timedelta(np.maximum.accumulate(minutes - least) + least, unit="min"))
    return places[::2], places[1::2], np.append(0.0, kwh[driven])


def set_apart(arrive: Floats, leave: Floats, charging_slots: Floats) -> tuple[Floats, Floats]:
    """Stays of which no two share a slot. A later one waits, and keeps what time it had for its charging."""
    arrive, leave = arrive.copy(), leave.copy()
    for stay in range(1, len(arrive)):
        if arrive[stay] < (free := np.ceil(leave[stay - 1])):
            kept = min(leave[stay] - arrive[stay], charging_slots[stay])
            arrive[stay], leave[stay] = free, max(leave[stay], free + max(kept, 1e-3))
    return arrive, leave
