"""The study's parameters. The defaults are those of Terlouw et al."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from abm.assets.technology import NamedTechnology
from abm.core.spec import Count, Fraction, Number, Positive, Spec, fault

KWH_PER_HOME = 7.5
C_RATE = 0.5
TRANSFORMER_KW_PER_HOME = 2.2
SAFETY_KW = 1.0
SOC_INITIAL = 0.5


class Parameters(Spec):
    technologies: Annotated[list[NamedTechnology], Field(min_length=1)] | None = None
    """Names, or mappings with your own figures. By default the six, and that of the scenario's community battery."""
    required_kwh: Positive | None = None
    """What the battery must deliver at the end of its life. By default the scenario's, or else 7.5 kWh a home."""
    c_rate: Positive | None = None
    """Its power over that energy. By default the scenario's, if that states `required_kwh`, or else 0.5."""
    lifetime_years: Annotated[Count, Field(le=100)] = 12
    """The life of the system."""
    discount_rate: Fraction = 0.05
    """The yearly discount rate of the LCOE."""
    cost_weights: list[Fraction] = Field(default=[0.0, 0.8, 1.0])
    """The weights of cost on the Pareto fronts, beside the scenario's. CO2 has the rest."""
    size_factors: list[Positive] = Field(default=[0.5, 1.5])
    """Further sizes, as multiples of `required_kwh`."""
    feed_in_eur_kwh: list[Number] = Field(default=[0.0, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15])
    """The feed-in tariffs of the sensitivity analysis."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [technology.name for technology in self.technologies or []]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise fault("technologies", f"has '{name}' twice. Remove one, or give it another name.")
        return self
