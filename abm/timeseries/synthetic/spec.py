"""Synthetic series and their place on Earth, as a scenario states them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from abm.core.errors import InputError, suggest
from abm.core.spec import NonNegative, Number, Spec
from abm.timeseries.clock import TimeOfDay
from abm.timeseries.quantity import Quantity

_KINDS: dict[str, tuple[Quantity, tuple[str, ...]]] = {
    "household": (Quantity.POWER, ("annual_kwh",)),
    "pv": (Quantity.PV_YIELD, ("tilt", "azimuth")),
    "temperature": (Quantity.TEMPERATURE, ("mean",)),
    "wind": (Quantity.PV_YIELD, ()),
    "price": (Quantity.PRICE, ("mean", "deviation", "published")),
    "short": (Quantity.PRICE, ("published",)),
    "long": (Quantity.PRICE, ("published",)),
    "co2": (Quantity.CO2, ("mean",)),
}
_COMMON_KEYS = ("seed", "scale", "add")
# Wide enough for any real case, narrow enough to catch a figure in the unit that publishers use.
_LIMITS = {
    ("price", "mean"): (-5, 5, "EUR/kWh: 96 EUR/MWh is 0.096"),
    ("price", "deviation"): (0, 5, "EUR/kWh: 49 EUR/MWh is 0.049"),
    ("co2", "mean"): (0, 2, "kg/kWh: 290 g/kWh is 0.29"),
    ("temperature", "mean"): (-60, 45, "degrees Celsius"),
}


class Location(Spec):
    """Where the neighbourhood lies. It sets the sun's path, the seasons and the climate of synthetic series."""

    latitude: Annotated[Number, Field(ge=-90, le=90)] = 52.1
    """Degrees north; negative in the southern hemisphere."""
    longitude: Annotated[Number, Field(ge=-180, le=180)] = 5.2
    """Degrees east; negative west of Greenwich."""


class SyntheticSeries(Spec):
    """A series made from the seed, with no data."""

    synthetic: Literal["household", "pv", "temperature", "wind", "price", "short", "long", "co2"]
    """The kind of series."""
    annual_kwh: float | tuple[float, float] | None = None
    """`household`: a home's expected use in a year, or [low, high] to draw each home's from. Default [3100, 6600]."""
    tilt: Annotated[Number, Field(ge=0, le=90)] | None = None
    """`pv`: degrees from the horizontal. By default each roof has its own, from 15 to 45."""
    azimuth: Annotated[Number, Field(ge=0, le=360)] | None = None
    """`pv`: degrees clockwise from north. By default each roof has its own, within 90 of facing the equator."""
    mean: Number | None = None
    """The long-run mean of `price` (0.096 EUR/kWh), `co2` (0.29 kg/kWh) or `temperature` (by latitude, in degC)."""
    deviation: NonNegative | None = None
    """`price`: the long-run standard deviation. Default 0.049 EUR/kWh."""
    seed: Annotated[StrictInt, Field(ge=0)] | None = None
    """A seed for this series alone, and for the weather behind it. The series then stays the same in every
    replication."""
    scale: Number = 1.0
    """Multiplies the values."""
    add: Number = 0.0
    """An amount in the model's unit, added after `scale`."""
    published: TimeOfDay | None = None
    """For a tariff or a market price: the local time at which the next day's prices become known. Until then, actors
    forecast them."""

    @property
    def quantity(self) -> Quantity:
        return _KINDS[self.synthetic][0]

    @field_validator("synthetic", mode="before")
    @classmethod
    def _known_kind(cls, kind: Any) -> Any:
        if not isinstance(kind, str) or kind not in _KINDS:
            raise InputError(f"There is no synthetic series '{kind}'. {suggest(str(kind), _KINDS)}")
        return kind

    @field_validator("annual_kwh", mode="before")
    @classmethod
    def _number_or_range(cls, value: Any) -> Any:
        if value is None:
            return None
        ends = value if isinstance(value, list | tuple) else (value, value)
        try:
            low, high = (float(str(end)) for end in ends)  # Through str, so that true and false fail.
        except ValueError:
            raise InputError("should be a number of kWh, or a range such as [2500, 4500]") from None
        if not 0 <= low <= high < float("inf"):
            raise InputError("should be zero or more, and a range should have its low end first")
        return value

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        valid = (*_KINDS[self.synthetic][1], *_COMMON_KEYS)
        for key, value in self:
            if value is None or key == "synthetic":
                continue
            if key not in valid:
                raise InputError(f"'{key}' does not apply to synthetic {self.synthetic}. It takes: {', '.join(valid)}.")
            if limits := _LIMITS.get((self.synthetic, key)):
                low, high, unit = limits
                if not low <= value <= high:
                    raise InputError(f"'{key}' is {value:g}, not between {low} and {high}. Give it in {unit}.")
        return self
