"""The study's parameters. The defaults are those of Erdinc et al., with their dollars read as euros."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from abm.core.errors import InputError
from abm.core.spec import Count, Fraction, NonNegative, Number, Positive, Spec, fault

Sizes = Annotated[list[Positive], Field(min_length=1, max_length=50)]


class Offer(Spec):
    """What PV costs for each kW, or a battery for each kWh."""

    up_to: Sizes
    """The size at which each tier ends. The last is the largest that can be bought."""
    unit_cost_eur: list[Positive]
    """Each tier's unit cost, which holds for the whole size."""
    maintenance: Fraction = 0.05
    """The yearly maintenance, as a share of the capital cost."""
    replaced_in: list[Count] = Field(default_factory=list)
    """The years in which it is bought again."""

    @model_validator(mode="after")
    def _tiers(self) -> Self:
        if self.up_to != sorted(set(self.up_to)):
            raise fault("up_to", "should rise from tier to tier. Sort it, and name each size once.")
        if len(self.unit_cost_eur) != len(self.up_to):
            counts = f"{len(self.unit_cost_eur)} costs for {len(self.up_to)} tiers"
            raise fault("unit_cost_eur", f"has {counts}. Give one for each entry of `up_to`.")
        return self


_TIERS = [float(size) for size in range(1, 11)]


class Parameters(Spec):
    homes: Count | Annotated[list[str], Field(min_length=1)] | None = None
    """How many homes to size, taken from the groups in turn, or their names. By default one a group, up to three."""
    cost_ratios: Annotated[list[Positive], Field(min_length=1)] = Field([0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
    """Factors on all costs of PV and battery."""
    sell_prices_eur_kwh: list[Annotated[Number, Field(ge=-5, le=5)]] = Field([0.01, 0.02, 0.03, 0.04, 0.05])
    """Flat selling prices to try beside the scenario's own."""
    pv: Offer = Offer(up_to=_TIERS, unit_cost_eur=[1330, 1300, 1300, 1270, 1270, 1210, 1160, 1150, 1140, 1120])
    """The costs of PV, by kW."""
    battery: Offer = Offer(
        up_to=_TIERS, unit_cost_eur=[300, 290, 290, 270, 260, 260, 240, 230, 220, 200], replaced_in=[10, 20]
    )
    """The costs of the battery, by kWh."""
    discount_rate: Fraction = 0.05
    """The real discount rate."""
    project_years: Annotated[Count, Field(le=100)] = 20
    """The length of the project."""
    from_year_zero: bool = True
    """Count the saving in the years 0 to `project_years`, as the paper does, which is one year too many."""
    import_limit_kw: NonNegative | None = None
    """The most that a home may import, besides the scenario's own limits."""
    export_limit_kw: NonNegative | None = None
    """The most that a home may export, besides the scenario's `connection_kw`."""
    method: Literal["decomposition", "milp"] = "decomposition"
    """`milp` hands the plain MILP to the scenario's solver, which suits short periods or a full Gurobi licence."""
    tolerance_eur: Positive = 1.0
    """The search ends when other sizes can no longer lower its bound by more than this."""
    time_limit_s: Positive = 100.0
    """The time after which a sizing ends with the gap that it has reached."""

    @field_validator("homes", mode="before")
    @classmethod
    def _count_or_names(cls, homes: object) -> object:
        homes = [homes] if isinstance(homes, str) else homes
        if homes is None or (isinstance(homes, list) and homes) or (type(homes) is int and homes > 0):
            return homes
        raise InputError("should be a number of homes, from 1 up, or their names, such as [homes-001, homes-007].")

    @field_validator("cost_ratios", "sell_prices_eur_kwh", mode="before")
    @classmethod
    def _listed(cls, values: object) -> object:
        return [values] if isinstance(values, int | float) else values

    @field_validator("cost_ratios", "sell_prices_eur_kwh")
    @classmethod
    def _rising(cls, values: list[float]) -> list[float]:
        return sorted(set(values))
