"""A value that is drawn: a number, a time of day, a duration, or a choice among any values."""

import math
import re
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from abm.core.errors import InputError, suggest
from abm.core.spec import NonNegative, Spec, fault
from abm.timeseries.clock import minute_of_day, parse_duration

_KEYS = {  # Those that each needs, and those that it may have.
    "uniform": (("min", "max"), ()),
    "normal": (("mean", "sd"), ("min", "max")),
    "lognormal": (("mean", "sd"), ("min", "max")),
    "triangular": (("min", "mode", "max"), ()),
    "choice": (("values",), ("weights",)),
}
_NORMAL = NormalDist()
_DAY_MIN = 1440
_EDGE = 1e-15


class Distribution(Spec):
    """A random draw, which may replace any value. Its settings are of the same kind as that value: numbers, times of
    day or durations."""

    distribution: Literal["uniform", "normal", "lognormal", "triangular", "choice"]
    """The kind of distribution."""
    min: Any = None
    """The lowest value. `normal` and `lognormal` are truncated there."""
    max: Any = None
    """The highest value. `normal` and `lognormal` are truncated there."""
    mean: Any = None
    """`normal`, `lognormal`: the mean of the value itself, before truncation."""
    sd: Any = None
    """`normal`, `lognormal`: its standard deviation. For a time of day it is a duration, such as `45min`."""
    mode: Any = None
    """`triangular`: the likeliest value."""
    values: list[Any] = Field(default_factory=list)
    """`choice`: the values to choose from, which may be whole sections."""
    weights: list[NonNegative] | None = None
    """`choice`: how likely each value is. By default they are equally likely."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        kind = data.get("distribution")
        if not isinstance(kind, str) or kind not in _KEYS:
            raise fault("distribution", f"there is no distribution '{kind}'. {suggest(str(kind), _KEYS)}")
        needed, optional = _KEYS[kind]
        takes = f"It needs {', '.join(needed)}" + (f", and may have {', '.join(optional)}." if optional else ".")
        for key in data:
            if key not in ("distribution", *needed, *optional):
                raise fault(key, f"does not apply to a {kind} distribution. {takes}")
        for key in needed:
            if data.get(key) in (None, []):
                raise fault((), f"the {kind} distribution has no `{key}`. {takes}")
        return data

    @field_validator("min", "max", "mean", "sd", "mode")
    @classmethod
    def _measurable(cls, value: Any) -> Any:
        if value is not None:
            _measure(value)
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.distribution == "choice":
            if self.weights is not None and (len(self.weights) != len(self.values) or not sum(self.weights)):
                raise fault("weights", f"should be {len(self.values)} numbers, one for each value, and not all zero.")
            return self
        form = self._form
        for key in ("min", "max", "mean", "mode", "sd"):
            wanted = "duration" if (key, form) == ("sd", "time of day") else form
            if (value := getattr(self, key)) is not None and _measure(value)[1] != wanted:
                raise fault(key, f"should be a {wanted}, to go with the other settings.")
        low, centre, high = self._places()
        if low > high:
            raise fault("min", f"{self.min} is above max, {self.max}. Swap them.")
        if not low <= centre <= high:
            raise fault("mode" if self.mean is None else "mean", "lies outside min and max. Move it between them.")
        if self.sd is not None and _measure(self.sd)[0] < 0:
            raise fault("sd", "should be zero or more.")
        if self.distribution == "lognormal" and (centre <= 0 or form == "time of day"):
            raise fault("mean", "should be a number or a duration above zero, as every lognormal value is.")
        return self

    @property
    def _form(self) -> str:
        return _measure(self.min if self.mean is None else self.mean)[1]

    def _places(self) -> tuple[float, float, float]:
        """The lowest, the central and the highest value. Times of day are in minutes, and may run past midnight."""
        given = (self.min, self.mode if self.mean is None else self.mean, self.max)
        low, centre, high = (None if value is None else _measure(value)[0] for value in given)
        centre = low if centre is None else centre
        assert centre is not None
        if self._form == "time of day":
            if low is not None and high is not None:
                centre, high = (time + _DAY_MIN * (time < low) for time in (centre, high))
            elif low is not None:
                low -= _DAY_MIN * (low - centre > _DAY_MIN / 2)
            elif high is not None:
                high += _DAY_MIN * (centre - high > _DAY_MIN / 2)
        return -math.inf if low is None else low, centre, math.inf if high is None else high

    def quantile(self, share: float) -> Any:
        """The value that `share` of all draws lie below."""
        if self.distribution == "choice":
            edges = np.cumsum(self.weights or [1.0] * len(self.values))
            return self.values[int(np.searchsorted(edges, min(share, 1 - _EDGE) * edges[-1], side="right"))]
        value = self._number(share)
        if self._form == "time of day":
            return "{:02d}:{:02d}".format(*divmod(round(value) % _DAY_MIN, 60))
        return f"{round(value)}min" if self._form == "duration" else value

    def _number(self, share: float) -> float:
        low, centre, high = self._places()
        if self.distribution == "uniform" or low == high:
            return low + share * (high - low)
        if self.distribution == "triangular":
            if share < (centre - low) / (high - low):
                return low + math.sqrt(share * (high - low) * (centre - low))
            return high - math.sqrt((1 - share) * (high - low) * (high - centre))
        if not (sd := _measure(self.sd)[0]):
            return centre
        if self.distribution == "normal":
            return _truncated_normal(share, centre, sd, low, high)
        log_sd = math.sqrt(2 * math.log(math.hypot(1, sd / centre)))
        ends = (math.log(end) if end > 0 else -math.inf for end in (low, high))
        value = math.exp(_truncated_normal(share, math.log(centre) - log_sd**2 / 2, log_sd, *ends))
        return min(max(value, low), high)


def _truncated_normal(share: float, mean: float, sd: float, low: float, high: float) -> float:
    below, up_to = (_NORMAL.cdf((end - mean) / sd) if sd else 0.5 for end in (low, high))
    standard = _NORMAL.inv_cdf(min(max(below + share * (up_to - below), _EDGE), 1 - _EDGE))
    return min(max(mean + sd * standard, low), high)


def _measure(value: Any) -> tuple[float, str]:
    """A setting as a number, in minutes if it is a time, and its form."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100:
        return float(value), "number"
    if isinstance(value, str) and ":" in value:
        return minute_of_day(value), "time of day"
    if isinstance(value, str) and re.match(r"[\d.]+\s*[a-zA-Z]", value):
        return parse_duration(value).seconds / 60, "duration"
    raise InputError("should be a number, a time of day such as 18:30, or a duration such as 45min.")
