"""The study's parameters."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from abm.assets.ev import Ev
from abm.assets.heat_pump import HeatPump
from abm.core.spec import Count, Fraction, NonNegative, Positive, Spec, fault

Technology = Literal["ev", "heat_pump", "pv"]
UNITS = {"ev": "cars", "heat_pump": "heat pumps", "pv": "kWp"}
_HEAT_PUMP = {"power_kw": 5, "heat_loss_kw_k": 0.3, "building": {"capacity_kwh_k": 10, "below_k": 1, "above_k": 1}}
_MECHANISMS = ["none", "limit", "dimming", "dynamic_price", "envelopes", "envelopes_throughput"]


class Parameters(Spec):
    mechanisms: list[str] = Field(default=_MECHANISMS, min_length=1)
    """The mechanisms to compare, which may be your own. `envelopes_RULE` chooses a rule of sharing."""
    technologies: list[Technology] = Field(default=["ev", "heat_pump", "pv"], min_length=1)
    """What is added to the network, one kind at a time."""
    placements: Annotated[Count, Field(le=1000)] = 5
    """The number of random orders in which homes get it."""
    days: Annotated[Count, Field(le=366)] = 2
    """The length of each run."""
    demand_from: str | None = None
    """The first day of the runs with cars and heat pumps. By default, the period's day nearest to midwinter."""
    pv_from: str | None = None
    """The first day of the runs with PV. By default, the period's day nearest to midsummer."""
    ev: Ev = Ev(daily_kwh=20, power_kw=11)
    """The car that a home gets."""
    heat_pump: HeatPump = HeatPump.model_validate(_HEAT_PUMP)
    """The heat pump that a home gets."""
    kwp: Positive = 10.0
    """The PV that a home gets."""
    curtailed: Fraction = 0.05
    """The largest part of all PV output that may be lost."""
    unserved: Fraction = 0.01
    """The largest part of all flexible demand that may go unserved."""
    discomfort_kh: NonNegative = 1.0
    """The most kelvin-hours of cold a day, as a mean over the homes with a heat pump."""

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        for key in ("mechanisms", "technologies"):
            if len(set(names := getattr(self, key))) < len(names):
                raise fault(key, "lists a name twice. Remove one.")
        return self
