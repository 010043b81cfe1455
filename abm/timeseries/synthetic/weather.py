"""The cloud, wind and temperature that all series of one seed share."""

from functools import cached_property

import numpy as np

from abm.core.arrays import Floats
from abm.timeseries.clock import DAY_S
from abm.timeseries.synthetic.noise import red
from abm.timeseries.synthetic.spec import Location
from abm.timeseries.synthetic.timeline import YEAR_D, Timeline


def summer(times_s: Floats, latitude: float, lag_d: float = 0) -> Floats:
    """The season: 1 at `lag_d` days after the summer solstice, -1 half a year on, and fading towards the equator."""
    return np.asarray(np.clip(latitude / 45, -1, 1) * np.cos(2 * np.pi * (times_s / DAY_S - 171.5 - lag_d) / YEAR_D))


def mean_temperature_c(latitude: float) -> float:
    """The yearly mean of a lowland, maritime climate."""
    return 27 - 0.0057 * latitude**2


class Weather:
    """The weather in each quarter-hour of a timeline. An anomaly has mean 0 and a deviation of about 1."""

    def __init__(self, timeline: Timeline, seed: int, location: Location) -> None:
        self.timeline = timeline
        self.seed = seed
        self.location = location

    def noise(self, name: str, memory_h: float) -> Floats:
        return red(self.seed, name, self.timeline.times_s, memory_h)

    def season(self, lag_d: float = 0) -> Floats:
        return summer(self.timeline.times_s, self.location.latitude, lag_d)

    @cached_property
    def depression(self) -> Floats:
        """The anomaly of low pressure, which brings wind, cloud, mild winters and cool summers."""
        return self.noise("depression", 60)

    @cached_property
    def gusts(self) -> Floats:
        """The anomaly of wind that comes and goes within hours, which traders do not foresee."""
        return self.noise("gusts", 1.5)

    @cached_property
    def wind_m_s(self) -> Floats:
        """Wind speed at a turbine's hub."""
        anomaly = 0.7 * self.depression + 0.7 * self.noise("wind", 20) + 0.14 * self.gusts
        return (6.9 - 1.0 * self.season(10)) * np.maximum(1 + 0.22 * anomaly, 0) ** 2

    @cached_property
    def wind_yield(self) -> Floats:
        """kW per kW of a wind farm, which starts at 3 m/s, is full at 13 m/s and stops in a storm."""
        load = np.clip((self.wind_m_s - 3) / 10, 0, 1)
        return np.asarray(0.95 * load**2 * (3 - 2 * load) * np.clip((30 - self.wind_m_s) / 5, 0, 1))

    @cached_property
    def cloud(self) -> Floats:
        """The anomaly of cloud over the region."""
        return 0.5 * self.depression + 0.75 * self.noise("cloud", 14)

    @cached_property
    def regional_clearness(self) -> Floats:
        """Sunlight as a share of a clear sky's, over the market's region."""
        return self._clearness(self.cloud)

    @cached_property
    def local_clearness(self) -> Floats:
        """Sunlight as a share of a clear sky's, over the neighbourhood."""
        return self._clearness(self.cloud + 0.45 * self.noise("showers", 0.7))

    def _clearness(self, cloud: Floats) -> Floats:
        sunniness = np.interp(abs(self.location.latitude), [0, 25, 38, 52, 65], [0.5, 1.1, 0.95, 0.3, 0.05])
        return np.asarray(0.12 + 0.92 / (1 + np.exp(2 * (cloud - sunniness - 0.5 * self.season()))))

    def warmth_c(self, times_s: Floats) -> Floats:
        """How much warmer than the season's normal the air is, leaving out the daily cycle."""
        latitude = self.location.latitude
        spell = 2.3 * red(self.seed, "warmth", times_s, 110) + 0.6 * red(self.seed, "fronts", times_s, 10)
        maritime = -1.9 * summer(times_s, latitude, 10) * red(self.seed, "depression", times_s, 60)
        return np.asarray(np.clip(abs(latitude) / 50, 0.3, 1) * (spell + maritime))

    @cached_property
    def temperature_c(self) -> Floats:
        latitude, times_s = self.location.latitude, self.timeline.times_s
        normal_c = mean_temperature_c(latitude) + max(6.7, 0.129 * abs(latitude)) * self.season(35)
        solar_hour = times_s / 3600 + self.location.longitude / 15
        swing_c = (0.5 + 2.6 * self.regional_clearness) * (1 + 0.35 * self.season())
        return np.asarray(normal_c + self.warmth_c(times_s) + swing_c * np.cos(2 * np.pi * (solar_hour - 14.5) / 24))
