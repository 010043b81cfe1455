"""What the agents of one run share: the weather, prices as far as they are out, and the gates."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from abm.assets.device import Now
from abm.core.arrays import Floats, Ints
from abm.core.streams import derive_seed
from abm.forecast import Forecast
from abm.market.products import Products, Wholesale
from abm.market.publication import KnownPrice, KnownTariff
from abm.market.tariff import TariffInputs
from abm.mechanisms.questions import Negotiation
from abm.simulation.model import Run


class RunContext(Run):
    is_watched: bool
    """Whether anybody uses the schedules that households announce."""
    replans: list[Ints]
    """Further slots at whose start homes plan anew, because an actor has news for them."""
    negotiation: Callable[[], Negotiation]
    """Opens a negotiation on the slots whose last gate is still open."""

    def conditions(
        self, slot: int, known_at: int | None, load_kw: Floats, pv_kw: Floats, tariff: KnownTariff | None = None
    ) -> Now:
        """A slot with its weather and tariff: the real ones, or as they are expected at the start of `known_at`."""
        outdoors, temperature_c = self.inputs.temperature_c, np.nan
        if outdoors is not None and known_at is None:
            temperature_c = outdoors[slot + self.inputs.history]
        elif self.temperature and known_at is not None:
            temperature_c = self.temperature.predict(known_at, slot + 1)[-1, 0]
        prices = (tariff or self.tariff).at(slot if known_at is None else known_at, slot)
        return Now(slot, load_kw, pv_kw, temperature_c, *prices, known_at)

    @cached_property
    def temperature(self) -> Forecast | None:
        """The weather service's forecast, which all homes use."""
        values = self.inputs.temperature_c
        return (
            None if values is None else self.forecast("temperature", "weather", values[:, None], "degC", ["outdoors"])
        )

    def forecast(
        self, series: str, owner: str, values: Floats, unit: str, names: list[str], pooled: bool = False
    ) -> Forecast:
        """A forecast of `values` by the scenario's method for `series`, whose errors and fallbacks are reported."""
        inputs = self.inputs
        spec = getattr(inputs.scenario.forecast, series)
        given = inputs.given.get(f"{owner}.{series}", inputs.given.get(series))
        self.units[f"{owner}.{series}"] = unit
        self.forecasts[f"{owner}.{series}"] = forecast = inputs.scenario._edition[Forecast](
            spec,
            values,
            inputs.grid,
            history=inputs.history,
            seed=derive_seed(inputs.scenario.seed, "forecast", series),
            names=names,
            floor=0.0 if series in ("load", "pv") else None,
            pooled=pooled,
            given=given,
            kind=series,
            fits=inputs.fits,
        )
        return forecast

    def price(self, owner: str, name: str, values: Floats, published: str | None) -> KnownPrice:
        """A price series whose next day comes out at the time `published`, or that is known only afterwards."""
        forecast = self.forecasts.get(f"{owner}.price") or self.forecast(
            "price", owner, values[:, None], "EUR/kWh", [name]
        )
        return KnownPrice(forecast, values, self.inputs.grid, self.inputs.history, published)

    @cached_property
    def tariff(self) -> KnownTariff:
        """What is known of the scenario's tariff. A group of homes has its own `known_tariff`."""
        return self.known(self.inputs.tariff)

    def known(self, tariff: TariffInputs) -> KnownTariff:
        """Plans read prices here, since `tariff` holds unpublished ones too."""
        parts = {
            key: self.price(owner, "price", values, time) for key, (time, values, owner) in tariff.published.items()
        }
        return KnownTariff(tariff, parts)

    def after_releases(self, tariff: KnownTariff) -> Ints:
        """The first slots that homes can plan with each new day of the tariff known."""
        return self.products.gates.searchsorted(tariff.releases)

    @cached_property
    def markets(self) -> list[Wholesale]:
        """In the order of their gates."""
        market = self.inputs.scenario.market
        return market.sequence(self.inputs.grid) if market else []

    @cached_property
    def products(self) -> Products:
        """Those of the last market. Without a market, each slot is decided at the last moment."""
        grid = self.inputs.grid
        return self.markets[-1].products if self.markets else Products(grid, grid.step_s, 0)
