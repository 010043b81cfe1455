"""What the agents of one run share."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from abm.assets.device import Now
from abm.core.arrays import Floats, Ints
from abm.core.mind import Minds
from abm.core.streams import derive_seed
from abm.forecast import Forecast
from abm.market.bids import Products
from abm.market.offers import OfferBook
from abm.market.publication import KnownPrice, KnownTariff
from abm.market.tariff import TariffInputs
from abm.optimize.solver import Solver
from abm.scenario.inputs import Inputs
from abm.timeseries.clock import parse_duration

COUNTED = ("end_targets_missed", "envelopes_exceeded", "plans_failed")


@dataclass
class RunContext:
    inputs: Inputs
    solver: Solver
    counts: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(COUNTED, 0)))
    """How often a wish gave way or a fallback was used."""
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each of `forecasts`."""
    now: int = 0
    """The slot that is about to begin."""

    @cached_property
    def minds(self) -> Minds:
        return Minds(self.inputs.scenario.seed)

    @cached_property
    def offers(self) -> OfferBook:
        """Where every market records its cleared offers."""
        return OfferBook(self.counts)

    def begin(self, now: int, *decision: str | int) -> None:
        """Note which decision comes next, since random streams depend on that."""
        self.now, self.minds.moment = now, decision

    def conditions(
        self, slot: int, foreseen_at: int | None, load_kw: Floats, pv_kw: Floats, tariff: KnownTariff | None = None
    ) -> Now:
        """A slot with its weather and tariff: the real ones, or as they are expected at the start of `foreseen_at`."""
        outdoors, temperature_c = self.inputs.temperature_c, np.nan
        if outdoors is not None and foreseen_at is None:
            temperature_c = outdoors[slot + self.inputs.history]
        elif self.temperature and foreseen_at is not None:
            temperature_c = self.temperature.predict(foreseen_at, slot + 1)[-1, 0]
        prices = (tariff or self.tariff).at(slot if foreseen_at is None else foreseen_at, slot)
        return Now(slot, load_kw, pv_kw, temperature_c, *prices, foreseen_at)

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

    @property
    def lead(self) -> int:
        """The slots between a gate closure and its delivery. Without a market, plans are made at the last moment."""
        market = self.inputs.scenario.market
        return 0 if market is None else self.inputs.grid.slots_in(parse_duration(market.gate_closure).seconds)

    @cached_property
    def products(self) -> Products:
        grid, market = self.inputs.grid, self.inputs.market
        return Products(grid, market.product_s if market else grid.step_s, self.lead)

    @property
    def is_watched(self) -> bool:
        """Whether anybody uses the schedules that households announce."""
        scenario = self.inputs.scenario
        return scenario.market is not None or (scenario.dso is not None and scenario.dso.mechanism != "none")
