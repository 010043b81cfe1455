"""What a scenario can say. Field docstrings are the scenario reference."""

from importlib import import_module
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, PrivateAttr, StrictInt, model_validator

from abm.core.editions import CURRENT, Edition
from abm.core.spec import NonNegative, Positive, Spec, fault
from abm.forecast import ForecastSpec
from abm.grid.network_spec import NetworkSpec
from abm.market.ledger import AGGREGATOR, COMMUNITY, OUTSIDE, RETAILER
from abm.scenario.actors import OwnActor
from abm.scenario.ces import Ces
from abm.scenario.dso import DsoSpec
from abm.scenario.forecasts import ScenarioForecast
from abm.scenario.households import Group, distinct_names, with_names
from abm.scenario.market import AggregatorSpec, Market, NamedAggregator, check_customers
from abm.scenario.moment import Moment
from abm.scenario.origins import Key, Origins
from abm.scenario.resampling import Resample
from abm.scenario.series import Series
from abm.scenario.sharing import SharingSpec
from abm.scenario.tariff import Tariff
from abm.scenario.varying import distributions_in, with_distributions
from abm.timeseries.clock import DAY_S, Duration, Zone, parse_duration
from abm.timeseries.grid import TimeGrid, to_utc
from abm.timeseries.synthetic import Location

FORMAT = 2
MAX_SLOTS = 20_000_000


class Period(Spec):
    """The simulated time."""

    start: Moment
    """When the first slot starts, in local time unless it has a UTC offset. Earlier data serves as history for the
    forecasts."""
    end: Moment
    """When the last slot ends. An end of `2025-06-09` means that 8 June is the last day."""
    step: Duration = "1h"
    """The length of a slot, such as `15min`. It is from 1 to 60 minutes, and a day must hold a whole number of
    slots."""
    timezone: Zone = "UTC"
    """The zone that days, windows and tariffs follow, such as `Europe/Amsterdam`."""

    @model_validator(mode="after")
    def _whole_slots(self) -> Self:
        step_s = parse_duration(self.step).seconds
        if not 60 <= step_s <= 3600 or DAY_S % step_s:
            raise fault("step", "should be 1 to 60 minutes and divide a day, such as 5min, 15min, 30min or 1h.")
        length = to_utc(self.end, self.timezone) - to_utc(self.start, self.timezone)
        if length <= pd.Timedelta(0):
            raise fault("end", f"{self.end} is not after the start. It is exclusive: for one day, give the next date.")
        if length.total_seconds() % step_s:
            raise fault("end", f"the period is not a whole number of {self.step} slots. Move it, or change the step.")
        if (slots := int(length.total_seconds() // step_s)) > MAX_SLOTS:
            raise fault("end", f"{slots:,} slots are over the limit of {MAX_SLOTS:,}. Shorten the period.")
        return self

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid.between(self.start, self.end, parse_duration(self.step).seconds, self.timezone)


class Forecasts(Spec):
    """How each series is forecast. To use one method for all, write it directly, as in `forecast: naive`."""

    load: ScenarioForecast = ScenarioForecast(method="sarima")
    """Households' inflexible demand."""
    pv: ScenarioForecast = ScenarioForecast(method="sarima")
    """PV output."""
    price: ScenarioForecast = ScenarioForecast(method="sarima")
    """The market price."""
    temperature: ScenarioForecast = ScenarioForecast(method="sarima")
    """The outdoor temperature."""

    @model_validator(mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return dict.fromkeys(cls.model_fields, value) if cls.is_single(value) else value

    @staticmethod
    def is_single(value: Any) -> bool:
        return isinstance(value, str | ForecastSpec) or (isinstance(value, dict) and "method" in value)


class Scenario(Spec):
    """A neighbourhood, its actors and its rules. Make one with `abm.load_scenario`."""

    format: StrictInt = FORMAT
    """The version of the rules by which the scenario runs. With 1, home control, forecasts and mechanisms work as in
    release 0.1, so that its figures can be reproduced."""
    name: str = Field(min_length=1)
    """Names the run and its default folder."""
    description: str = ""
    """Free text for the report."""
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    """The seed from which all random numbers follow. The same seed gives the same results."""
    period: Period
    """The start, the end, the step and the time zone."""
    location: Location = Location()
    """The place for which synthetic weather is generated."""
    temperature: Series | None = None
    """The outdoor temperature in degrees Celsius. By default synthetic, if a device needs it."""
    forecast: Forecasts = Forecasts()
    """How the actors forecast: one method for all series, or a method for each."""
    solver: Literal["auto", "gurobi", "highs"] = "auto"
    """Which solver makes the plans. `auto` uses the built-in solvers where they fit, then Gurobi, then HiGHS. `gurobi`
    and `highs` always solve the mixed-integer linear programme (MILP)."""
    time_limit_s: Positive = 60.0
    """The most seconds that the solver may spend on one MILP."""
    households: Annotated[list[Group], BeforeValidator(with_names)] = Field(min_length=1)
    """Groups of homes."""
    tariff: Tariff
    """The prices that households pay for import and receive for export."""
    unserved_eur_kwh: NonNegative | None = None
    """The price of energy that a device needed and did not get. It is used only for the total `unserved_cost_eur`, and
    is in no bill and no plan. By default it is 0.50, about the price of public charging, or the slot's price of import
    with taxes and fees where that is higher."""
    ces: Ces | None = None
    """The community battery."""
    market: Market | None = None
    """The market on which the aggregator bids."""
    aggregator: AggregatorSpec | None = None
    """The aggregator's settings. It takes part whenever there is a `market`."""
    aggregators: list[NamedAggregator] = Field(default_factory=list)
    """Several aggregators, instead of `aggregator`. The first one uses the community battery, unless that is divided
    into shares."""
    dso: DsoSpec | None = None
    """The distribution system operator (DSO), which runs the local grid."""
    sharing: SharingSpec | None = None
    """An energy community, whose members share their surplus energy."""
    actors: list[OwnActor] = Field(default_factory=list)
    """Further actors of your own."""
    power_flow: NetworkSpec | None = None
    """Voltages, cable loading and losses in the low-voltage network."""
    resample: Resample | None = None
    """Draws other days or homes from the measured data for each seed, so that replications differ."""

    _origins: Origins = PrivateAttr(default_factory=Origins)
    _varying: dict[str, Any] = PrivateAttr(default_factory=dict)
    """The sections that hold distributions, as written. The fields hold medians, or else one run's draws."""

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, data: Any) -> Any:
        if isinstance(data, dict) and (stated := data.get("format", FORMAT)) not in range(1, FORMAT + 1):
            is_later = isinstance(stated, int) and stated > FORMAT
            cure = "Upgrade prosumer-abm" if is_later else f"Write `format: {FORMAT}` for the current one"
            raise fault("format", f"this release reads formats 1 to {FORMAT}, not {stated!r}. {cure}.")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        distinct_names("households", [group.name for group in self.households])
        distinct_names("actors", [actor.account for actor in self.actors])
        if self.sharing:
            self.sharing.check_members([group.name for group in self.households])
        if self.market is None and (self.aggregator is not None or self.aggregators):
            key = "aggregators" if self.aggregators else "aggregator"
            raise fault(key, "has no market to bid on. Add a `market` section, or remove this one.")
        if self.aggregators:
            if self.aggregator is not None:
                raise fault(
                    "aggregator", "has no effect beside `aggregators`. Move its keys there, and set it to null."
                )
            distinct_names("aggregators", [each.name for each in self.aggregators])
            check_customers(self.aggregators, [g.name for g in self.households], [a.account for a in self.actors])
        for name, spec in self._aggregators.items():
            if self.market and spec.co2_weight and self.market.co2 is None:
                cure = "Add `market.co2`, or set it to 0."
                raise fault((*self._key_of(name), "co2_weight"), f"needs emission factors. {cure}")
        if self.resample and self.resample.block:
            first, end = self.resample.pool(self.period.grid)
            if not 0 < end - first <= MAX_SLOTS:
                raise fault("resample", f"should have 1 to {MAX_SLOTS:,} slots from `start` to `end`. Move them.")
        elif self.resample and (self.resample.start or self.resample.end):
            raise fault("resample", "has `start` or `end`, but no blocks to draw. Add `block`, such as 7d.")
        return self

    def __eq__(self, other: object) -> bool:
        """Where the keys were written makes no difference."""
        if not isinstance(other, Scenario):
            return False
        return self.stated() == other.stated() if self._varying or other._varying else self.__dict__ == other.__dict__

    def stated(self, **options: Any) -> dict[str, Any]:
        """Plain data, with each distribution in its place. `options` are those of `model_dump`."""
        return with_distributions(self.model_dump(**options), self._varying)

    def is_drawn(self, key: Key) -> bool:
        """Whether there is a distribution at `key`, or inside it."""
        return any(found[: len(key)] == key for found, _ in distributions_in(self._varying))

    @property
    def _edition(self) -> Edition:
        """The parts that it runs with. Those of an earlier format are loaded like a plugin."""
        return CURRENT if self.format == FORMAT else import_module("abm.legacy").FORMAT_1

    @property
    def _further_accounts(self) -> list[str]:
        """The ledger's accounts beside those of homes and built-in actors."""
        own = [*(actor.account for actor in self.actors), OUTSIDE] if self.actors else []
        return [*own, *(each.name for each in self.aggregators), *[COMMUNITY] * bool(self.sharing)]

    @property
    def _aggregators(self) -> dict[str, AggregatorSpec]:
        """All that take part, by the name of their account."""
        if self.market is None:
            return {}
        return {each.name: each for each in self.aggregators} or {AGGREGATOR: self.aggregator or AggregatorSpec()}

    def _key_of(self, aggregator: str) -> Key:
        return ("aggregators", list(self._aggregators).index(aggregator)) if self.aggregators else ("aggregator",)

    def _supplier(self, customer: str) -> str:
        """The account that supplies a group, or an actor's meter."""
        listing = [each for each in self.aggregators if customer in (each.groups or ())]
        candidates = [*listing, *(each for each in self.aggregators if each.groups is None), *self.aggregators]
        return candidates[0].name if candidates else AGGREGATOR if self.market else RETAILER

    def where(self, *key: str | int) -> str:
        """The file, line and name of a key, to begin a message with."""
        return self._origins.describe(key)
