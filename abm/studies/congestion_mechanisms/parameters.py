"""The study's parameters."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from abm.core.spec import Count, NonNegative, Positive, Spec, fault

BASELINE, CENTRAL, FORESIGHT = REFERENCES = ("none", "central", "central_foresight")
"""The runs that every study has beside its mechanisms."""
UNTAXED = "central without taxes and fees"
"""A run that only measures what they cost society. It is in no table, because its bills are those of another tariff."""


class Parameters(Spec):
    mechanisms: list[str] = Field(default=["limit", "dynamic_price", "dimming", "flex_market"], min_length=1)
    """The mechanisms to compare, which may be your own. `flex_market` runs under both of its pricing rules."""
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The keyword arguments of your own mechanisms, by name. The scenario's own mechanism keeps its `dso.options`."""
    replications: Annotated[Count, Field(le=10_000)] = 10
    """The number of seeds on which all of them run. It is one if nothing varies with the seed."""
    overload_eur_kwh: NonNegative = 0.5
    """What a kWh beyond the DSO's limit costs society."""
    unserved_eur_kwh: NonNegative = 0.5
    """What a kWh of flexible demand that goes unserved costs society."""
    co2_eur_kg: NonNegative | None = None
    """What a kilogram of CO2 costs society. By default, the aggregator's `co2_weight` over its `cost_weight`."""
    transformer_share: Positive = 0.8
    """For a scenario without a `dso`: the transformer's rating, as a part of the highest flow without one."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for place, name in enumerate(self.mechanisms):
            if name in REFERENCES:
                raise fault(("mechanisms", place), f"'{name}' is the name of a run that every study has. Remove it.")
            if name in self.mechanisms[:place]:
                raise fault(("mechanisms", place), f"'{name}' is listed twice. Remove one.")
        for name in self.options:
            if name not in self.mechanisms:
                raise fault(("options", name), "is not among `mechanisms`. Add it there, or remove its options.")
        return self
