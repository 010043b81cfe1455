"""Homes: each has its own habits and appliances, drawn from the seed and its name."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

from abm.core.arrays import Floats
from abm.core.streams import stream
from abm.timeseries.clock import DAY_S
from abm.timeseries.synthetic.diary import Days, Home, live
from abm.timeseries.synthetic.timeline import YEAR_D, weekday
from abm.timeseries.synthetic.weather import Weather, summer

# How likely a use is to start in each two hours from 04:00 to 02:00, on a day at home.
_MEALS = (0.1, 0.7, 1.2, 1.9, 2.0, 1.0, 2.2, 2.2, 0.5, 0.1, 0.02)
_CHORES = (0.1, 0.7, 1.6, 1.6, 1.2, 1.2, 1.3, 1.5, 1.2, 0.4, 0.05)
_WASHING_UP = (0.1, 0.6, 0.8, 0.5, 0.9, 0.8, 0.8, 2.2, 2.0, 0.9, 0.1)
_DRINKS = (0.4, 2.4, 1.6, 1.0, 1.0, 1.1, 1.3, 1.3, 1.1, 0.5, 0.1)
_LEISURE = (0.6, 1.2, 1.2, 1.1, 1.1, 1.4, 1.6, 1.5, 1.1, 0.6, 0.3)
_EVENINGS = (0.2, 0.6, 0.7, 0.7, 0.7, 1.2, 3.0, 2.2, 0.5, 0.05, 0.01)
# Share of the appliances' energy, chance of owning one, kW and hours of the main phase, then of the rest, and when.
_APPLIANCES = {
    "hob": (0.10, 0.85, 1.9, 0.35, 0.5, 0.5, _MEALS),
    "oven": (0.08, 0.9, 3.0, 0.35, 1.1, 1.0, _MEALS),
    "kettle": (0.05, 1.0, 1.9, 0.05, 0.0, 0.0, _DRINKS),
    "washing machine": (0.09, 1.0, 2.1, 0.33, 0.2, 1.2, _CHORES),
    "dryer": (0.10, 0.6, 2.0, 1.20, 0.3, 0.3, _CHORES),
    "dishwasher": (0.08, 0.8, 2.0, 0.50, 0.1, 1.0, _WASHING_UP),
    "iron and vacuum": (0.05, 1.0, 1.2, 0.40, 0.0, 0.0, _CHORES),
    "water heater": (0.07, 0.4, 4.0, 0.16, 0.0, 0.0, _DRINKS),
    "heaters and hobbies": (0.32, 0.9, 0.8, 3.8, 0.0, 0.0, _EVENINGS),
    "screens and small things": (0.22, 1.0, 0.26, 3.5, 0.0, 0.0, _LEISURE),
}
_SHARE, _OWNED = (np.array([row[column] for row in _APPLIANCES.values()]) for column in (0, 1))
_PHASES = np.array([row[2:6] for row in _APPLIANCES.values()])
# How much a home favours its own times of day for each appliance. Long uses keep to a routine.
_ROUTINE = np.where(_PHASES[:, 1:2] > 2, 3.0, 1.1)
_HALF_HOURS = 4.25 + np.arange(44) / 2
_WHEN = np.array([np.interp(_HALF_HOURS, 5 + 2 * np.arange(11), row[6]) for row in _APPLIANCES.values()])
_WORKING_HOURS = (_HALF_HOURS > 8.5) & (_HALF_HOURS < 16.5)
_SUMMER_HOLIDAY_D, _SHORT_HOLIDAY_D = (7, 22), (3, 9)


def _daylight_h(times_s: Floats, latitude: float) -> Floats:
    """Half the length of the day."""
    declination = np.radians(23.44) * np.cos(2 * np.pi * (times_s / DAY_S - 171.5) / YEAR_D)
    return np.asarray(np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination), -1, 1)) * 12 / np.pi)


class SyntheticStreet:
    """What the homes of one world share: the calendar, daylight and cold spells."""

    def __init__(self, weather: Weather) -> None:
        self._seed, self._timeline = weather.seed, weather.timeline
        self._location = weather.location
        days, noons_s = self._timeline.days, self._timeline.noons_s
        # A holiday year starts in mid-winter, so that no holiday straddles two.
        years, day_of_year = np.divmod(days - (0 if self._location.latitude >= 0 else 182), YEAR_D)
        season = summer(noons_s, self._location.latitude, 15)
        activity = 1 - 0.1 * season - 0.012 * (1 - season) * weather.warmth_c(noons_s)
        self._days = Days(
            days, weekday(days), years.astype(np.int64), day_of_year, noons_s, *self._sun_h(noons_s), activity
        )
        self._usual_sun_h = self._sun_h(_usual_noons_s(self._timeline.grid.timezone))

    def _sun_h(self, noons_s: Floats) -> tuple[Floats, Floats]:
        """The clock hours at which lamps go off in the morning and on in the evening."""
        highest_h = (24 - noons_s / 3600 - self._location.longitude / 15) % 24
        bright_h = np.maximum(_daylight_h(noons_s, self._location.latitude) - 0.5, 0)
        return highest_h - bright_h, highest_h + bright_h

    def load_kw(self, name: str, annual_kwh: tuple[float, float]) -> Floats:
        """The load of the home called `name` in each slot."""
        rng = stream(self._seed, "synthetic", "household", name)
        low, high = annual_kwh
        wanted_kwh = low + (high - low) * rng.random()
        # A larger home uses its appliances more often. Beyond what a home can be, their power is scaled.
        modelled_kwh = min(max(wanted_kwh, 2_000), 12_000)
        home = self._draw_home(rng, modelled_kwh / YEAR_D)
        grid = self._timeline.grid
        load_kw = np.zeros(grid.size)
        live(home, self._days, float(self._timeline.start_s), float(grid.step_s), load_kw)
        load_kw *= wanted_kwh / modelled_kwh
        return load_kw

    def _draw_home(self, rng: np.random.Generator, daily_kwh: float) -> Home:
        """A home whose expected use, holidays included, is `daily_kwh`."""
        standby, fridge, lamps = rng.uniform((0.21, 0.06, 0.04), (0.43, 0.12, 0.09))
        summer_d, short_d = int(rng.integers(*_SUMMER_HOLIDAY_D)), int(rng.integers(*_SHORT_HOLIDAY_D))
        # Days away in summer would have been quiet ones, so they weigh less than their number.
        present = 1 - (0.85 * summer_d + short_d) / YEAR_D
        late_h = rng.normal(0, 0.7)
        wake_h, bed_h = 6.6 + late_h, 23 + late_h
        dawn_h, dusk_h = self._usual_sun_h
        morning_h = np.maximum(dawn_h - wake_h - 2 / 7, 0).mean()
        lamp_h = max(morning_h + np.maximum(bed_h - dusk_h, 0).mean(), 1)

        count = len(_APPLIANCES)
        shares = _SHARE * (rng.random(count) < _OWNED) * rng.lognormal(0, 0.35, count)
        phases = _PHASES * rng.uniform(0.8, 1.2, _PHASES.shape)
        use_kwh = phases[:, 0] * phases[:, 1] + phases[:, 2] * phases[:, 3]
        uses = (1 - standby - fridge - lamps) * daily_kwh * shares / shares.sum() / use_kwh / present

        habits = (
            _WHEN * rng.lognormal(0, 0.5, len(_HALF_HOURS) // 2).repeat(2) * rng.lognormal(0, _ROUTINE, _WHEN.shape)
        )
        out = np.where(_WORKING_HOURS, rng.uniform(0.35, 1.2), 1)
        weekend = np.where(_HALF_HOURS < 7.5, 0.4, 1.0)
        starts = np.cumsum([habits * out, habits * weekend], axis=2)
        busy = np.array([1, 1, 1, 1, 1, 1.15, 1.15]) * rng.lognormal(0, 0.08, 7)
        return Home(
            key=int(rng.integers(2**62)),
            standby_kw=standby * daily_kwh / 24,
            fridge_kw=fridge * daily_kwh / 24,
            fridge_cycle_s=rng.uniform(2400, 5400),
            lamps_kw=lamps * daily_kwh / lamp_h / present,
            wake_h=wake_h,
            bed_h=bed_h,
            summer_holiday_d=summer_d,
            short_holiday_d=short_d,
            uses=np.outer(busy / busy.mean(), uses),
            phases=phases,
            starts=starts / starts[:, :, -1:],
            first_start_h=4 + late_h,
        )


def _usual_noons_s(timezone: str) -> Floats:
    """A noon in each week of one fixed year, so that the size of a home's lamps does not depend on the period."""
    first = dt.datetime(2023, 1, 4, 12, tzinfo=ZoneInfo(timezone))
    return np.array([(first + dt.timedelta(weeks=week)).timestamp() for week in range(52)])
