"""How a scenario says that a series is forecast."""

import inspect
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from abm.core.errors import InputError, suggest
from abm.core.spec import Fraction, NonNegative, Spec
from abm.forecast.custom import BUILT_IN, FORECASTERS
from abm.timeseries.clock import DAY_S, Duration, parse_duration

SHORTEST_TRAINING_DAYS = 7
_KEYS = {
    "perfect": (),
    "naive": (),
    "sarima": ("order", "seasonal_order", "search", "refit", "training", "plain", "regressor", "groups"),
    "noisy": ("error", "autocorrelation"),
}
_Terms = Annotated[StrictInt, Field(ge=0, le=5)]
_Few = Annotated[StrictInt, Field(ge=0, le=2)]
_Once = Annotated[StrictInt, Field(ge=0, le=1)]


class ForecastSpec(Spec):
    """How one series is forecast: a method's name, or a mapping with `method` and its settings."""

    method: str
    """`perfect`, `naive` (or `seasonal_naive`), `sarima`, `noisy`, or the name of your own forecaster."""
    order: tuple[_Terms, _Few, _Terms] = (2, 0, 0)
    """For `sarima` (seasonal ARIMA): the autoregressive, differencing and moving-average orders (p, d, q). The model is
    fitted to hourly means."""
    seasonal_order: tuple[_Few, _Once, _Few] = (0, 1, 1)
    """For `sarima`: the seasonal orders (P, D, Q). The season is one day."""
    search: bool = False
    """For `sarima`: whether every fit chooses its own orders. Statistical tests choose the differencing, and Akaike's
    information criterion (AIC) chooses the rest."""
    refit: Duration = "28d"
    """For `sarima`: the time between fits, in whole days."""
    training: Duration = "28d"
    """For `sarima`: how much of the past a fit uses, in whole days."""
    plain: bool | None = None
    """For `sarima`: with `true`, PV and temperature are forecast by the model alone. Otherwise PV is modelled as a
    share of its clear-sky output, and both are blended with the naive forecast."""
    error: NonNegative = 0.1
    """For `noisy`: the root-mean-square error, as a fraction of the series' own root mean square."""
    autocorrelation: Fraction = 0.8
    """For `noisy`: the correlation of errors an hour apart."""
    options: dict[str, Any] = Field(default_factory=dict)
    """For your own forecaster: the keyword arguments of its constructor."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"method": value} if isinstance(value, str) else value

    @field_validator("method")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in (names := [*BUILT_IN, *cls.model_fields.keys() & {"series"}, *FORECASTERS]):
            raise InputError(f"There is no forecaster '{name}'. {suggest(name, names)} Load your own with --plugin.")
        return "naive" if name == "seasonal_naive" else name

    @field_validator("seasonal_order", mode="before")
    @classmethod
    def _daily(cls, order: Any) -> Any:
        if isinstance(order, list | tuple) and len(order) == 4:
            if order[3] != 24:
                raise InputError("The season is a day of 24 hourly means, whatever the step. Write [P, D, Q].")
            return order[:3]
        return order

    @field_validator("refit", "training")
    @classmethod
    def _whole_days(cls, text: str) -> str:
        if parse_duration(text).seconds % DAY_S:
            raise InputError(f"'{text}' is not a whole number of days. Write it like 14d or 4w.")
        return text

    @field_validator("training")
    @classmethod
    def _long_enough(cls, text: str) -> str:
        if not SHORTEST_TRAINING_DAYS <= parse_duration(text).seconds // DAY_S <= 366:
            raise InputError(f"A fit takes from {SHORTEST_TRAINING_DAYS}d to 366d of data, not '{text}'.")
        return text

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if self.method == "series" and not self.is_given and "series" not in FORECASTERS:
            raise InputError("The forecast method 'series' needs the forecast. Add it, as in `series: {file: pv.csv}`.")
        keys = ("series", "groups") if self.is_given else _KEYS.get(self.method, ("options",))
        valid = [key for key in keys if key in type(self).model_fields]
        # A full dump names every key, so one that is left at its default does no harm.
        fields, stated = (
            type(self).model_fields,
            {key for key in self.model_fields_set if getattr(self, key) is not None},
        )
        changed = {key for key in stated if getattr(self, key) != fields[key].get_default(call_default_factory=True)}
        is_full_dump = stated >= {key for key, field in fields.items() if field.default is not None}
        if stray := sorted((changed if is_full_dump else stated) - {"method", *valid}):
            takes = f"It takes: {', '.join(valid)}." if valid else "It takes no settings."
            raise InputError(f"'{stray[0]}' does not apply to the forecast method '{self.method}'. {takes}")
        if self.search and changed & {"order", "seasonal_order"}:
            raise InputError("'search' chooses the orders. Remove either it, or 'order' and 'seasonal_order'.")
        if self._is_custom:
            try:
                inspect.signature(FORECASTERS[self.method]).bind(**self.options)
            except TypeError as problem:
                raise InputError(f"The 'options' do not suit the forecaster '{self.method}': {problem}.") from None
        return self

    @property
    def is_given(self) -> bool:
        """Whether the forecast is a series that the user gives. Without one, `series` may name a user's forecaster."""
        return False

    @property
    def _is_custom(self) -> bool:
        return self.method not in _KEYS and not self.is_given

    @property
    def history_s(self) -> int:
        """The seconds of history before the period that the forecast, and the naive one beside it, can use."""
        if self.method == "sarima":
            return parse_duration(self.training).seconds + DAY_S
        own = FORECASTERS[self.method](**self.options).history_s if self._is_custom else 0
        return max(own, 2 * DAY_S)
