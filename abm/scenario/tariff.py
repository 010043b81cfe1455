"""The `tariff` section of a scenario, and that of a group."""

from abm.core.spec import Fraction, NonNegative, Spec
from abm.scenario.series import Series


class Capacity(Spec):
    """A network fee on each home's highest import of each calendar month. Part of a month counts pro rata."""

    eur_kw_month: NonNegative
    """The price of a kW of peak, before VAT."""
    min_kw: NonNegative = 0.0
    """A month with a lower peak than this is billed as if it had this peak."""


class Tariff(Spec):
    """What households pay and are paid. A price is known in advance, unless its series says when it is `published`."""

    buy: Series
    """The supplier's price of import, in EUR/kWh. Any tax, network fee and VAT below come on top."""
    sell: Series = 0.0
    """The price of export, in EUR/kWh."""
    energy_tax: Series | None = None
    """The government's tax on import, in EUR/kWh before VAT."""
    network_fee: Series | None = None
    """The DSO's fee on import, in EUR/kWh before VAT."""
    network_fixed_eur_year: NonNegative = 0.0
    """The DSO's fee for each home, per 365 days and before VAT."""
    capacity: Capacity | None = None
    """The DSO's capacity fee, which is charged on each month's highest import."""
    vat: Fraction = 0.0
    """The rate of value added tax (VAT), such as 0.21. It applies to all prices and fees here except `sell`."""
    net_metering: bool = False
    """Whether export earns the price of import with all taxes and fees, instead of `sell`. In each calendar year, this
    holds for as much export as the home imported."""


class GroupTariff(Spec):
    """The keys in which a group's tariff differs from the scenario's. To take a levy or a fee away, set it to 0."""

    buy: Series | None = None
    """The supplier's price of import, in EUR/kWh."""
    sell: Series | None = None
    """The price of export, in EUR/kWh."""
    energy_tax: Series | None = None
    """The tax on import, in EUR/kWh before VAT."""
    network_fee: Series | None = None
    """The DSO's fee on import, in EUR/kWh before VAT."""
    network_fixed_eur_year: NonNegative | None = None
    """The DSO's fee for each home, per 365 days and before VAT."""
    capacity: Capacity | None = None
    """The DSO's capacity fee, which is charged on each month's highest import."""
    vat: Fraction | None = None
    """The rate of VAT."""
    net_metering: bool | None = None
    """Whether each calendar year's export is netted against its import."""

    def over(self, general: Tariff) -> Tariff:
        return general.model_copy(update={key: value for key, value in self if value is not None})
