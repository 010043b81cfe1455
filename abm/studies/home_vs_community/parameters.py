"""The study's parameters. The defaults are those of van der Stelt et al."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from abm.core.spec import Count, Fraction, NonNegative, Positive, Spec, fault
from abm.timeseries.clock import DAY_S, Duration, parse_duration

BASELINE, CES, OPTIMAL, BY_DEMAND, REDIVIDED = OWN_CASES = (
    "baseline",
    "ces",
    "ces-optimal",
    "ces-demand",
    "ces-redivided",
)
CES_KWH_PER_HOME = 200 / 39
CES_C_RATE = 1.0
CELLS = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "soc_min": 0.25, "soc_max": 0.9, "soc_initial": 0.5}


class Product(Spec):
    """A home battery that is for sale."""

    name: str = Field(min_length=1)
    """Names its case."""
    capacity_kwh: Positive
    """Its nominal capacity."""
    power_kw: Positive
    """The most that it charges or discharges."""
    price_eur: Positive
    """Its installed price."""


class Parameters(Spec):
    home_batteries: list[Product] = Field(
        default=[
            Product(name="powerwall-1", capacity_kwh=6.7, power_kw=3.3, price_eur=7000),
            Product(name="powerwall-2", capacity_kwh=13.5, power_kw=5, price_eur=7000),
        ],
        min_length=1,
    )
    """A case each. The sweep over sizes keeps the first one's ratio of power to capacity."""
    ces_eur_kwh: Positive = 1000.0
    """The installed price of the community battery."""
    lifetime_years: Annotated[Count, Field(le=100)] = 10
    """The life of every battery."""
    discount_rate: Fraction = 0.04
    """The yearly discount rate of the LCOE."""
    demand_weight: Fraction = 0.5
    """In `ces-demand`, the part of the battery that is divided by import."""
    redivide: Duration = "30d"
    """In `ces-redivided`, the time between divisions, and how far each looks back."""
    sizes_kwh: list[Positive] = Field(default=[2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0])
    """The sweep's capacities per home, for home batteries and for the community battery."""
    prices_eur_kwh: list[NonNegative] = Field(default=[100.0, 200.0, 500.0, 1000.0], min_length=1)
    """The sweep's installed prices."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [*OWN_CASES, *(product.name for product in self.home_batteries)]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise fault("home_batteries", f"the name '{name}' is taken by another case. Choose another.")
        if parse_duration(self.redivide).seconds % DAY_S:
            raise fault("redivide", f"{self.redivide} is not a whole number of days. Write it like 7d.")
        return self
