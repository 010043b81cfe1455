"""A home's days, appliance by appliance. Importing this module imports numba.

Each use is a block of power between two instants, shared exactly among the slots that it overlaps. Each day has its
own random numbers. So neither the step nor the period changes what happens.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.core.compiling import compiled

_FRIDGE_DUTY = 0.4
_FEAST_CHANCE, _FEAST_USE = 0.015, 2.2  # The few days with guests, which set the peak of a year.
_DRAWS_A_DAY = 4096
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# Stretches of a home's random stream that never meet.
_DAY, _YEAR, _FRIDGE, _SPELL, _ROUNDING = (part << 40 for part in range(5))


class Days(NamedTuple):
    """Consecutive local dates."""

    number: Ints
    weekday: Ints
    year: Ints
    day_of_year: Floats  # From mid-winter.
    noon_s: Floats
    dawn_h: Floats
    dusk_h: Floats
    activity: Floats  # The season's and the weather's effect on use, with mean 1.


class Home(NamedTuple):
    """Habits and appliances. Hours are on the local clock."""

    key: int
    standby_kw: float
    fridge_kw: float  # The mean over a cycle.
    fridge_cycle_s: float
    lamps_kw: float
    wake_h: float
    bed_h: float
    summer_holiday_d: int
    short_holiday_d: int
    uses: Floats  # Expected number, by weekday and appliance.
    phases: Floats  # By appliance: kW and hours of the main phase, then of the rest.
    starts: Floats  # Cumulative chance, by workday or weekend, appliance and half-hour from `first_start_h`.
    first_start_h: float


@compiled()
def _draw(key: int, counter: int) -> float:
    """Draw number `counter` of a SplitMix64 stream, from 0 up to 1."""
    state = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((state ^ (state >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@compiled()
def _add(load_kw: Floats, step_s: float, from_s: float, to_s: float, power_kw: float) -> None:
    """Add a block of power between two times, counted from the first slot's start."""
    first, last = max(from_s / step_s, 0.0), min(to_s / step_s, float(len(load_kw)))
    if last > first:
        for slot in range(int(first), math.ceil(last)):
            load_kw[slot] += power_kw * (min(last, slot + 1.0) - max(first, float(slot)))


@compiled()
def _is_away(home: Home, year: int, day_of_year: float) -> bool:
    """Whether the day is in the summer holiday, or in the short one in spring or autumn."""
    at = _YEAR + 4 * year
    summer = 165 + 35 * (_draw(home.key, at) + _draw(home.key, at + 1))
    short = (45 if _draw(home.key, at + 2) < 0.5 else 260) + 90 * _draw(home.key, at + 3)
    return 0 <= day_of_year - summer < home.summer_holiday_d or 0 <= day_of_year - short < home.short_holiday_d


@compiled()
def _spell_knot(key: int, knot: int) -> float:
    """From -0.45 to 0.45. The second half of every ten mirrors the first, so that spells leave a year's use alone."""
    block, place = divmod(knot, 10)
    size = 0.9 * _draw(key, _SPELL + 5 * block + min(place, 9 - place)) - 0.45
    return size if place < 5 else -size


@compiled()
def _spell(key: int, day: int) -> float:
    """A factor around 1 for busy and quiet spells of a few days."""
    knot, weight = day // 4, day % 4 / 4
    return 1 + (1 - weight) * _spell_knot(key, knot) + weight * _spell_knot(key, knot + 1)


@compiled()
def _use_appliances(home: Home, day: int, busy: float, at: int, zero_s: float, step_s: float, load: Floats) -> None:
    """Add one day's uses, with random numbers from `at` on. The day's clock starts at `zero_s`."""
    weekday = (day + 3) % 7
    for appliance in range(len(home.phases)):
        chances = home.starts[int(weekday >= 5), appliance]
        # Rounded up or down by chance. Days 23 apart take evenly spread chances, so that a year has its due of uses.
        rounding = (_draw(home.key, _ROUNDING + 23 * appliance + day % 23) + _GOLDEN_RATIO * (day // 23)) % 1
        count = int(busy * home.uses[weekday, appliance] + rounding)
        for use in range(count):
            # One use in each equal part of the day's chances, so that an appliance seldom overlaps itself.
            chance = (use + _draw(home.key, at)) / count
            half_hour = np.searchsorted(chances, chance) + _draw(home.key, at + 1)
            begin_s = zero_s + 3600 * (home.first_start_h + half_hour / 2)
            length_s = 3600 * (0.6 + 0.8 * _draw(home.key, at + 2))
            turn_s = begin_s + length_s * home.phases[appliance, 1]
            _add(load, step_s, begin_s, turn_s, home.phases[appliance, 0])
            _add(load, step_s, turn_s, turn_s + length_s * home.phases[appliance, 3], home.phases[appliance, 2])
            at += 3


@compiled()
def live(home: Home, days: Days, start_s: float, step_s: float, load_kw: Floats) -> None:
    """Add the home's use to `load_kw`, whose first slot starts at `start_s`."""
    cycle_s = home.fridge_cycle_s
    for cycle in range(math.floor(start_s / cycle_s) - 1, math.ceil((start_s + len(load_kw) * step_s) / cycle_s)):
        on_s = (cycle + 0.4 * _draw(home.key, _FRIDGE + cycle)) * cycle_s - start_s
        _add(load_kw, step_s, on_s, on_s + _FRIDGE_DUTY * cycle_s, home.fridge_kw / _FRIDGE_DUTY)

    for day in range(len(days.number) - 1):
        at = _DAY + _DRAWS_A_DAY * days.number[day]
        # Counted back from noon, so that waking hours are right on the day of a clock change.
        zero_s = days.noon_s[day] - 12 * 3600 - start_s
        activity = days.activity[day] * _spell(home.key, days.number[day])
        standby_kw = home.standby_kw * activity * (0.9 + 0.2 * _draw(home.key, at))
        _add(load_kw, step_s, zero_s + 5 * 3600, days.noon_s[day + 1] - 7 * 3600 - start_s, standby_kw)
        if _is_away(home, days.year[day], days.day_of_year[day]):
            continue
        wake_h = home.wake_h + (days.weekday[day] >= 5) + _draw(home.key, at + 1) - 0.5
        bed_h = home.bed_h + 2 * _draw(home.key, at + 2) - 1
        dusk_h = days.dusk_h[day] + _draw(home.key, at + 3) - 0.5
        lamps_kw = home.lamps_kw * (0.6 + 0.8 * _draw(home.key, at + 4))
        _add(load_kw, step_s, zero_s + 3600 * wake_h, zero_s + 3600 * days.dawn_h[day], lamps_kw)
        _add(load_kw, step_s, zero_s + 3600 * dusk_h, zero_s + 3600 * bed_h, lamps_kw)
        busy = activity * (0.75 + 0.5 * _draw(home.key, at + 5))
        busy *= (_FEAST_USE if _draw(home.key, at + 6) < _FEAST_CHANCE else 1) / (1 + _FEAST_CHANCE * (_FEAST_USE - 1))
        _use_appliances(home, days.number[day], busy, at + 7, zero_s, step_s, load_kw)
