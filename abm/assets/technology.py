"""Battery technologies: their technical, cost and CO2 figures (Terlouw et al. 2019, Table 1 and Eq. 1-3, 19)."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from abm.core.errors import InputError
from abm.core.spec import Efficiency, NonNegative, Positive, Spec


class Technology(Spec):
    """A battery technology. If `name` is that of a built-in one, the keys that you leave out keep its values."""

    name: str = Field("own", min_length=1)
    """What it is called."""
    round_trip_efficiency: Efficiency
    """The part of the charged energy that comes back out. Charging and discharging each have the square root of this as
    their efficiency."""
    depth_of_discharge: Efficiency = 1.0
    """The part of the capacity that is used."""
    cycles: Positive
    """The number of full cycles that a pack of cells lasts."""
    calendar_life_years: Positive
    """How long a pack lasts if it is little used."""
    pack_life_years: Positive | None = None
    """The age at which a pack is replaced. By default, the shorter of its calendar life and its life at one cycle a
    day."""
    end_of_life: Efficiency = 0.8
    """The part of its capacity that a pack has left when it is replaced."""
    system_life_years: Positive = 20.0
    """The life of all but the pack: the balance of system, the management system and the power unit."""
    pack_eur_kwh: NonNegative = 0.0
    """The pack's price per installed kWh."""
    system_eur_kw: NonNegative = 0.0
    """The price per kW of the balance of system, which is the equipment around the pack."""
    maintenance_eur_kw_year: NonNegative = 0.0
    """The cost of operation and maintenance."""
    pack_co2_kg_kwh: NonNegative = 0.0
    """Emissions from making the pack, per installed kWh."""
    management_co2_kg_kwh: NonNegative = 0.0
    """Emissions from making the management system, per installed kWh."""
    power_unit_co2_kg_kw: NonNegative = 0.0
    """Emissions from making the power unit."""

    @property
    def efficiency(self) -> float:
        """One way."""
        return float(self.round_trip_efficiency**0.5)

    @property
    def life_years(self) -> float:
        return self.pack_life_years or min(self.calendar_life_years, self.cycles / 365)

    @property
    def mean_health(self) -> float:
        """The average capacity over a pack's life, as a part of the installed one."""
        return (1 + self.end_of_life) / 2

    def installed_kwh(self, required_kwh: float) -> float:
        """The size that still delivers `required_kwh` at the end of its life (Eq. 1)."""
        return required_kwh / (self.efficiency * self.depth_of_discharge * self.end_of_life)

    def average_kwh(self, installed_kwh: float) -> float:
        """The capacity that is simulated (Eq. 2)."""
        return installed_kwh * self.mean_health

    def yearly_discharge_kwh(self, average_kwh: float) -> float:
        """The most that it may deliver in a year and still reach its life (Eq. 3 and 19)."""
        return self.efficiency * self.cycles * average_kwh * self.depth_of_discharge / self.life_years

    def investment_eur(self, installed_kwh: float, power_kw: float, years: float) -> float:
        """The price of the packs and of the rest, each counted for the part of its life that `years` use up."""
        return self._over(years, installed_kwh * self.pack_eur_kwh, power_kw * self.system_eur_kw)

    def production_co2_kg(self, installed_kwh: float, power_kw: float, years: float) -> float:
        """Emissions from production, counted like the investment."""
        rest = installed_kwh * self.management_co2_kg_kwh + power_kw * self.power_unit_co2_kg_kw
        return self._over(years, installed_kwh * self.pack_co2_kg_kwh, rest)

    def _over(self, years: float, pack: float, rest: float) -> float:
        return years * (pack / self.life_years + rest / self.system_life_years)


_TABLE: dict[str, tuple[Any, ...]] = {
    "name": ("NMC-C", "LFP-C", "NCA-C", "NCA-LTO", "VRLA", "VRFB"),
    "round_trip_efficiency": (0.89, 0.87, 0.89, 0.91, 0.75, 0.66),
    "depth_of_discharge": (0.93, 0.93, 0.93, 1.0, 0.55, 1.0),
    "cycles": (4996, 6529, 2498, 15_000, 1500, 13_000),
    "calendar_life_years": (12, 12, 12, 23, 9, 19),
    "pack_life_years": (None, None, None, None, None, 20),
    "pack_eur_kwh": (335, 461, 281, 900, 263, 428),
    "system_eur_kw": (316, 316, 316, 316, 316, 1064),
    "maintenance_eur_kw_year": (9, 9, 9, 9, 9, 43),
    "pack_co2_kg_kwh": (108.3, 117.9, 125.6, 373.4, 74.1, 142.9),
    "management_co2_kg_kwh": (26.6, 26.6, 26.6, 26.6, 26.6, 0.0),
    "power_unit_co2_kg_kw": (28.2, 28.2, 28.2, 28.2, 28.2, 259.5),
}
TECHNOLOGIES = {
    row[0]: Technology.model_validate(dict(zip(_TABLE, row, strict=True))) for row in zip(*_TABLE.values(), strict=True)
}


def _built_in(name: object) -> Technology | None:
    return TECHNOLOGIES.get(re.sub(r"[\s_-]+", "-", str(name).strip().upper()))


def _look_up(value: Any) -> Any:
    if isinstance(value, dict):
        known = _built_in(value.get("name"))
        return dict(known) | value | {"name": known.name} if known else value
    if isinstance(value, Technology):
        return value
    if known := _built_in(value):
        return known
    raise InputError(
        f"there is no technology '{value}'. Choose from {', '.join(TECHNOLOGIES)}, or give your own as a mapping."
    )


def _stated(technology: Technology) -> Any:
    """A built-in one is written as its name, with only the keys that differ."""
    known = _built_in(technology.name)
    if known is None:
        return technology.model_dump(exclude_none=True)
    changed = {key: value for key, value in technology if value != getattr(known, key)}
    return {"name": known.name} | changed if changed else known.name


NamedTechnology = Annotated[Technology, BeforeValidator(_look_up), PlainSerializer(_stated)]
