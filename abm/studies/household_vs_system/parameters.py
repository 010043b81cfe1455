"""What `--param` can change."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from abm.core.arrays import Floats
from abm.core.spec import Count, Efficiency, Fraction, NonNegative, Positive, Spec, fault

HourOfYear = Annotated[Count, Field(le=8784)]


class Asset(Spec):
    """Something that a home can buy, by the kWp, kW or kWh."""

    cost_eur: Positive
    """The price of one unit."""
    life_years: Positive
    """The years over which it is paid off."""
    max_size: NonNegative
    """The most that one home installs."""

    def yearly_eur(self, rate: float) -> float:
        """The annuity of one unit. A life need not be whole years."""
        return self.cost_eur * (rate / (1 - (1 + rate) ** -self.life_years) if rate else 1 / self.life_years)


class Retail(Spec):
    """What lies between the marginal price and a home's prices. The paper names these parts, and gives no values."""

    tax_eur_kwh: NonNegative = 0.033
    """The energy tax on import."""
    grid_fee_eur_kwh: NonNegative = 0.02
    """The grid fee on import."""
    vat: Fraction = 0.25
    """VAT on the price, the tax and the fee."""
    reimbursement_eur_kwh: NonNegative = 0.005
    """Paid for export, on top of the marginal price."""

    @model_validator(mode="after")
    def _selling_pays_no_more(self) -> Self:
        if self.reimbursement_eur_kwh > (self.tax_eur_kwh + self.grid_fee_eur_kwh) * (1 + self.vat):
            raise fault("reimbursement_eur_kwh", "is above the tax and the fee, so export would beat import. Lower it.")
        return self

    def prices_eur_kwh(self, marginal_eur_mwh: Floats) -> tuple[Floats, Floats]:
        """The prices of buying and of selling."""
        wholesale = marginal_eur_mwh / 1000
        buy = (wholesale + self.tax_eur_kwh + self.grid_fee_eur_kwh) * (1 + self.vat)
        return buy, wholesale + self.reimbursement_eur_kwh


class Parameters(Spec):
    """The parameters of `household-vs-system`."""

    systems: list[Literal["volatile", "calm"]] = Field(["volatile", "calm"], min_length=1)
    """The bundled illustrative systems to study."""
    network: str | None = None
    """Your own PyPSA network in their place: a netCDF file or a CSV folder."""
    bus: str | None = None
    """The bus of `network` at which the prosumers live. Its demand already includes theirs."""
    prosumers: Count = 1_700_000
    """The number of homes that the scenario's homes are scaled up to."""
    classes: Count = 16
    """The most homes that are optimised. Each stands for the homes of similar yearly use."""
    weeks: Count = 13
    """The most weeks that are solved. They are spread evenly over a longer period."""
    pv: Asset = Asset(cost_eur=1200, life_years=30, max_size=15)
    """PV panels, by the kWp."""
    inverter: Asset = Asset(cost_eur=100, life_years=15, max_size=15)
    """The PV inverter, by the kW."""
    battery: Asset = Asset(cost_eur=150, life_years=12.5, max_size=30)
    """The battery, by the usable kWh. It charges or discharges in one hour."""
    round_trip: Efficiency = 0.95
    """The battery's efficiency, all of which applies on charging."""
    interest_rate: Fraction = 0.05
    """For the annuities."""
    retail: Retail = Retail()
    """Taxes and fees."""
    summer_hours: tuple[HourOfYear, HourOfYear] = (3201, 6499)
    """The first and last hour of the year in which homes keep control in the seasonal split. It may span New Year."""
    lost_load_eur_mwh: Positive = 3000.0
    """The cost of demand that cannot be met at the prosumers' bus."""
    iterations: Count = 30
    """The most times that the homes choose their sizes again, after a first choice."""
    tolerance: Positive = 0.0025
    """It is a fixed point once homes and plants together could gain at most this part of a bill without PV,
    and the homes' sizes are within ten times this of those that they want."""

    @field_validator("systems", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _bus_of_a_network(self) -> Self:
        if self.bus is not None and self.network is None:
            raise fault("bus", "names a bus of your own network. Add --param network=FILE, or leave it out.")
        return self

    @property
    def yearly_eur(self) -> list[float]:
        """The annuities of a kWp of PV, a kW of inverter and a kWh of battery."""
        return [asset.yearly_eur(self.interest_rate) for asset in (self.pv, self.inverter, self.battery)]
