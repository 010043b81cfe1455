"""One seed's weather, homes and market, seen through a time grid."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.timeseries.grid import TimeGrid
from abm.timeseries.synthetic.spec import Location, SyntheticSeries
from abm.timeseries.synthetic.timeline import Timeline
from abm.timeseries.synthetic.weather import Weather, mean_temperature_c

if TYPE_CHECKING:
    from abm.timeseries.synthetic.household import SyntheticStreet
    from abm.timeseries.synthetic.market import SyntheticMarket
    from abm.timeseries.synthetic.solar import Sky

_ANNUAL_KWH = (3100.0, 6600.0)
_PRICE_MEAN, _PRICE_DEVIATION, _CO2_MEAN = 0.096, 0.049, 0.29


class World:
    """Makes synthetic series on `grid` that share their weather.

    A value belongs to its moment: the grid's start, end and step only choose what is averaged.
    """

    def __init__(self, grid: TimeGrid, seed: int, location: Location) -> None:
        self.grid, self.seed, self.location = grid, seed, location
        self._timeline = Timeline(grid)
        self._weather = Weather(self._timeline, seed, location)
        self._pinned: dict[int, World] = {}

    def series(self, spec: SyntheticSeries, names: list[str] | None = None) -> Floats:
        """A row per slot, in inner units. `household` and `pv` have a column per name, the other kinds have one."""
        world = self._world_of(spec)
        if spec.synthetic in ("household", "pv"):
            make = world._load_kw if spec.synthetic == "household" else world._pv_yield
            homes = ["home"] if names is None else names
            values = np.empty((self.grid.size, len(homes)))
            for column, name in enumerate(homes):
                values[:, column] = make(spec, name)
        else:
            values = self._timeline.slot_means(world._regional(spec))[:, None]
        values *= spec.scale
        values += spec.add
        return values

    def imbalance(self, spec: SyntheticSeries, price: Floats) -> Floats:
        """The `short` or `long` price around the market price `price`, in the shape of `price`."""
        if spec.synthetic not in ("short", "long"):
            raise InputError(f"Synthetic {spec.synthetic} is not an imbalance price. Use short or long.")
        if price.shape not in ((self.grid.size,), (self.grid.size, 1)):
            raise InputError(f"The market price has shape {price.shape}. Give one column of {self.grid.size} slots.")
        spread = self._timeline.slot_means(self._world_of(spec)._spreads[spec.synthetic])
        return (price + spread.reshape(price.shape)) * spec.scale + spec.add

    def _world_of(self, spec: SyntheticSeries) -> "World":
        if spec.seed is None or spec.seed == self.seed:
            return self
        if spec.seed not in self._pinned:
            self._pinned[spec.seed] = World(self.grid, spec.seed, self.location)
        return self._pinned[spec.seed]

    def _load_kw(self, spec: SyntheticSeries, name: str) -> Floats:
        annual_kwh = _ANNUAL_KWH if spec.annual_kwh is None else spec.annual_kwh
        return self._street.load_kw(name, annual_kwh if isinstance(annual_kwh, tuple) else (annual_kwh, annual_kwh))

    def _pv_yield(self, spec: SyntheticSeries, name: str) -> Floats:
        from abm.timeseries.synthetic.solar import draw_roof

        tilt, azimuth = draw_roof(self.seed, name, self.location.latitude)
        quarters = self._sky.pv_yield(_given(spec.tilt, tilt), _given(spec.azimuth, azimuth))
        return self._timeline.slot_means(quarters, self._sky.elapsed)

    def _regional(self, spec: SyntheticSeries) -> Floats:
        """A series that all homes share, in each quarter-hour."""
        match spec.synthetic:
            case "temperature":
                usual_c = mean_temperature_c(self.location.latitude)
                return self._weather.temperature_c + (_given(spec.mean, usual_c) - usual_c)
            case "wind":
                return self._weather.wind_yield
            case "co2":
                return self._market.co2(_given(spec.mean, _CO2_MEAN))
            case "price":
                return self._market.price(_given(spec.mean, _PRICE_MEAN), _given(spec.deviation, _PRICE_DEVIATION))
            case side:
                return self._market.price(_PRICE_MEAN, _PRICE_DEVIATION) + self._spreads[side]

    @cached_property
    def _street(self) -> "SyntheticStreet":
        from abm.timeseries.synthetic.household import SyntheticStreet

        return SyntheticStreet(self._weather)

    @cached_property
    def _sky(self) -> "Sky":
        from abm.timeseries.synthetic.solar import Sky

        return Sky(self._weather, self._weather.local_clearness)

    @cached_property
    def _market(self) -> "SyntheticMarket":
        from abm.timeseries.synthetic.market import SyntheticMarket

        return SyntheticMarket(self._weather)

    @cached_property
    def _spreads(self) -> dict[str, Floats]:
        from abm.timeseries.synthetic.market import imbalance_spreads

        return imbalance_spreads(self._weather)


def _given(value: float | None, default: float) -> float:
    return default if value is None else value
