"""Sunlight and the yield of roofs under it. Importing this module imports pvlib."""

from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import pvlib

from abm.core.arrays import Floats, Ints
from abm.core.streams import stream
from abm.timeseries.synthetic.noise import red
from abm.timeseries.synthetic.spec import Location
from abm.timeseries.synthetic.timeline import QUARTER_S
from abm.timeseries.synthetic.weather import Weather

_BLOCK = 64 * 96  # Quarters that are worked on at once.
_CELLS = 90  # Passing clouds are drawn every 10 s.
_SYSTEM_EFFICIENCY = 0.94  # Inverter, wiring and dirt. Heat and reflection are modelled.


@lru_cache(maxsize=128)
def _sun_block(location: Location, block: int) -> Floats:
    """Rows of zenith, azimuth, clear-sky irradiance and day of the year, for one block of quarters."""
    seconds = (block * _BLOCK + np.arange(_BLOCK)) * QUARTER_S + QUARTER_S // 2
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC")
    sun = pvlib.solarposition.ephemeris(times, location.latitude, location.longitude)
    zenith, day = sun["apparent_zenith"].to_numpy(), times.day_of_year.to_numpy()
    clear = pvlib.clearsky.simplified_solis(90 - zenith, dni_extra=pvlib.irradiance.get_extra_radiation(day))["ghi"]
    return np.array([zenith, sun["azimuth"], np.where(zenith < 90, clear, 0), day])


def _direction(zenith: Floats | float, azimuth: Floats | float) -> Floats:
    """The unit vector east, north and up, of angles in degrees."""
    down, around = np.radians(zenith), np.radians(azimuth)
    return np.array([np.sin(down) * np.sin(around), np.sin(down) * np.cos(around), np.cos(down)])


def draw_roof(seed: int, name: str, latitude: float) -> tuple[float, float]:
    """The tilt and azimuth of the roof of the home called `name`."""
    rng = stream(seed, "synthetic", "roof", name)
    return rng.uniform(15, 45), ((180 if latitude >= 0 else 0) + rng.triangular(-90, 0, 90)) % 360


class Sky:
    """Sunlight in each quarter-hour, at `clearness` times that of a clear sky."""

    def __init__(self, weather: Weather, clearness: Floats) -> None:
        self._weather, self._clearness = weather, clearness
        quarters = weather.timeline.quarters
        blocks = range(quarters[0] // _BLOCK, quarters[-1] // _BLOCK + 1)
        sun = np.hstack([_sun_block(weather.location, block) for block in blocks])
        sun = sun[:, quarters[0] % _BLOCK :][:, : len(quarters)]
        self._clear_w_m2 = sun[2].copy()
        self._lit = np.flatnonzero(self._clear_w_m2 > 0)
        zenith, azimuth, clear_w_m2, day = sun[:, self._lit]
        self._sun = _direction(zenith, azimuth)
        self._ghi = clear_w_m2 * clearness[self._lit]
        parts = pvlib.irradiance.erbs(self._ghi, zenith, day)
        # Hay and Davies: part of the diffuse light comes from around the sun, and falls on a roof as the beam does.
        circumsolar = parts["dhi"] * parts["dni"] / pvlib.irradiance.get_extra_radiation(day)
        self._beam = parts["dni"] + circumsolar / np.maximum(self._sun[2], 0.05)
        self._diffuse = parts["dhi"] - circumsolar
        self._air_c = weather.temperature_c[self._lit]
        self._breeze_m_s = 0.3 * weather.wind_m_s[self._lit]

    def pv_yield(self, tilt: float, azimuth: float) -> Floats:
        """A roof's AC power in each quarter, in kW per kWp."""
        east, north, up = _direction(tilt, azimuth)
        incidence = east * self._sun[0] + north * self._sun[1] + up * self._sun[2]
        # ASHRAE's reflection loss, 0.05 (1 / cos - 1), multiplied out so that no roof needs trigonometry per slot.
        light = self._beam * np.maximum(1.05 * incidence - 0.05, 0) + self._diffuse * ((1 + up) / 2)
        light += pvlib.irradiance.get_ground_diffuse(tilt, self._ghi, albedo=0.2)
        cell_c = pvlib.temperature.faiman(light, self._air_c, self._breeze_m_s)
        result = np.zeros(len(self._clearness))
        result[self._lit] = _SYSTEM_EFFICIENCY * pvlib.pvsystem.pvwatts_dc(light, cell_c, 1.0, -0.0035)
        return result

    @cached_property
    def elapsed(self) -> Floats | None:
        """For each edge between slots, the share of its quarter's sunlight that has fallen by then."""
        if self._weather.timeline.on_quarters:
            return None
        place, evenly = self._weather.timeline.edges
        shares = evenly.copy()
        for first in range(0, len(self._lit), _BLOCK // 8):
            lit = self._lit[first : first + _BLOCK // 8]
            light = self._passing_clouds(lit)
            light /= light.sum(axis=1, keepdims=True)
            before = np.cumsum(light, axis=1) - light
            edges = np.arange(*np.searchsorted(place, [lit[0], lit[-1] + 1]))
            edges = edges[self._clear_w_m2[place[edges]] > 0]
            row, position = np.searchsorted(lit, place[edges]), evenly[edges] * _CELLS
            cell = position.astype(np.int64)
            shares[edges] = before[row, cell] + light[row, cell] * (position - cell)
        return shares

    def _passing_clouds(self, lit: Ints) -> Floats:
        """Relative sunlight with a row per quarter: sun and shade by turns, in the ratio that gives its clearness."""
        weather = self._weather
        offsets = (np.arange(_CELLS) + 0.5) / _CELLS - 0.5
        times_s = weather.timeline.times_s[lit, None] + offsets * QUARTER_S
        gaps = red(weather.seed, "passing clouds", times_s, 0.1)
        clearness = self._clearness[lit, None]
        shade, sun = np.minimum(clearness, 0.35), np.maximum(clearness, 0.92)
        shaded = (sun - clearness) / (sun - shade)
        rank = np.rint(shaded * (_CELLS - 1)).astype(np.int64)
        threshold = np.take_along_axis(np.sort(gaps, axis=1), rank, axis=1)
        contrast = (sun - shade) * np.minimum(1, 8 * shaded * (1 - shaded))
        open_sky = np.clip(0.5 + 4 * (gaps - threshold), 0, 1)
        light = clearness + contrast * (open_sky - open_sky.mean(axis=1, keepdims=True))
        return np.asarray(light * np.maximum(1 + self._sunrise_slope(times_s[:, 0])[:, None] * offsets, 0.01))

    def _sunrise_slope(self, times_s: Floats) -> Floats:
        """The relative change of clear-sky light across the quarters that hold `times_s`."""
        quarters = (times_s // QUARTER_S).astype(np.int64)
        blocks = range((quarters[0] - 1) // _BLOCK, (quarters[-1] + 1) // _BLOCK + 1)
        clear = np.concatenate([_sun_block(self._weather.location, block)[2] for block in blocks])
        at = quarters - blocks[0] * _BLOCK
        return np.asarray(np.clip((clear[at + 1] - clear[at - 1]) / (2 * clear[at]), -2, 2))
