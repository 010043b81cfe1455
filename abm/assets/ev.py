"""The electric vehicle, which charges, and may discharge, while it is at home (Erdinc et al. 2015, Eq. 21-29)."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr, model_validator

from abm.assets.charging import Charger, Charging, Stays
from abm.assets.device import TOLERANCE, Outlook, Owned, Site, State, per_home, some
from abm.assets.trips import Variation, Visits
from abm.assets.windows import Days, Months, Window, dates_around, falls_on, lay_minutes
from abm.core.arrays import Floats
from abm.core.spec import Efficiency, Fraction, NonNegative, Positive, Spec, fault
from abm.optimize.problem import RuledStore
from abm.timeseries.clock import DAY_S, minute_of_day
from abm.timeseries.files.sessions import Sessions
from abm.timeseries.grid import TimeGrid

MARGIN_DAYS = 8
LATER_DAYS = 7
"""The trips of this many days after a plan's horizon give the energy in a car its worth."""


class Habit(Spec):
    """How a car's trip differs on some days. A trip belongs to the day on which it ends."""

    days: Days | None = None
    """The days of the week, such as `[sat, sun]`, `weekdays` or `weekend`. By default, all."""
    months: Months | None = None
    """The months, from 1 to 12. By default, all."""
    window: Window | None = None
    """The local times of that trip's arrival and of its departure."""
    daily_kwh: NonNegative | None = None
    """That trip's energy. With 0 the car stays at home, plugged in."""


class Ev(Owned):
    """An electric vehicle. Power is measured on the AC side."""

    daily_kwh: NonNegative | None = None
    """The energy that each day's trip takes from the battery. If the start or end of the period cuts the car's stay at
    home, that stay needs its pro rata part. Required unless there are `sessions`."""
    power_kw: Positive
    """The charger's power."""
    window: Window = ("18:00", "07:00")
    """The local times at which the car comes home and leaves again."""
    schedule: list[Habit] = Field(default_factory=list)
    """Other times and trips, by weekday and month. Where several entries apply, later ones override earlier ones."""
    variation: Variation | None = None
    """Draws each day's arrival, departure and distance around `window`, `daily_kwh` and `schedule`."""
    sessions: Sessions | None = None
    """A file of charging sessions, which takes the place of `window`, `daily_kwh` and `schedule`."""
    capacity_kwh: Positive | None = None
    """The capacity of the car's battery. Without it, the car only recharges what each trip used."""
    soc_min: Fraction = 0.0
    """The lowest state of charge."""
    soc_departure: Fraction = 1.0
    """The state of charge that the car should have reached at each departure."""
    soc_initial: Fraction | None = None
    """The state of charge when the period starts, or at the first arrival. By default, `soc_departure` less a trip."""
    min_power_kw: NonNegative = 0.0
    """The lowest charging power: the charger is either off or draws at least this. Only in the slot in which the car
    reaches its target may it charge for part of the slot."""
    charge_efficiency: Efficiency = 1.0
    """The part of the charged energy that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The part of the withdrawn energy that is delivered."""
    discharge: Literal["none", "v2h", "v2g"] = "none"
    """Whether the car may discharge. With `v2h` (vehicle to home) it may supply the home, and with `v2g` (vehicle to
    grid) it may also export."""
    discharge_kw: Positive | None = None
    """The highest power at which it discharges. By default, `power_kw`."""
    wear_eur_kwh: NonNegative = 0.0
    """The cost of wear for each kWh discharged. A plan discharges the car only if that earns more. It is in no bill."""

    _visits: Visits | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.sessions is None and self.daily_kwh is None:
            raise fault("daily_kwh", "is required. Add it, or give `sessions`.")
        if self.sessions and self.variation:
            raise fault("variation", "cannot vary listed `sessions`. Remove one of the two.")
        if self.min_power_kw > self.power_kw:
            raise fault("min_power_kw", f"{self.min_power_kw} is above power_kw, {self.power_kw}. Lower it.")
        if self.capacity_kwh is None:
            for key in ("soc_min", "soc_departure", "soc_initial", "discharge"):
                if getattr(self, key) != Ev.model_fields[key].default:
                    raise fault(key, "needs a battery. Add `capacity_kwh`, or remove this key.")
            return self
        for key in ("soc_departure", "soc_initial"):
            if (soc := getattr(self, key)) is not None and soc < self.soc_min:
                raise fault(key, f"{soc} is below soc_min, {self.soc_min}. Raise it, or lower soc_min.")
        if self.longest_trip_kwh > (range_kwh := self.target_kwh - self.min_kwh) + TOLERANCE:
            raise fault(
                "capacity_kwh",
                f"holds {range_kwh:g} kWh between soc_min and soc_departure, but a trip takes "
                f"{self.longest_trip_kwh:g}. Raise it or soc_departure, or lower `daily_kwh`.",
            )
        return self

    @property
    def visits(self) -> Visits | None:
        """Its stays in one run, once its `sessions` are read or its `variation` is drawn."""
        return self._visits

    def with_visits(self, visits: Visits) -> Self:
        car = self.model_copy()
        car._visits = visits
        return car

    @property
    def longest_trip_kwh(self) -> float:
        if self.visits or self.sessions:
            return float(self.visits.need_kwh.max(initial=0.0)) if self.visits else 0.0
        return max([self.daily_kwh or 0.0, *(habit.daily_kwh or 0.0 for habit in self.schedule)])

    @property
    def max_kwh(self) -> float:
        return self.capacity_kwh or self.longest_trip_kwh

    @property
    def min_kwh(self) -> float:
        return self.soc_min * self.max_kwh

    @property
    def target_kwh(self) -> float:
        return self.soc_departure * self.max_kwh

    @property
    def initial_kwh(self) -> float:
        return np.nan if self.soc_initial is None else self.soc_initial * self.max_kwh

    @property
    def max_discharge_kw(self) -> float:
        return 0.0 if self.discharge == "none" else self.discharge_kw or self.power_kw

    def trips(self, dates: pd.DatetimeIndex) -> Floats:
        """(3, dates): each trip's arrival and departure, in minutes from that date's midnight, and its energy."""
        trips = np.zeros((3, len(dates)))
        for habit in (Habit(window=self.window, daily_kwh=self.daily_kwh), *self.schedule):
            chosen = falls_on(dates, habit.days, habit.months)
            if habit.window is not None:
                back, away = map(minute_of_day, habit.window)
                trips[0, chosen], trips[1, chosen] = back, away if away <= back else away - 1440
            if habit.daily_kwh is not None:
                trips[2, chosen] = habit.daily_kwh
        return trips


def _stays(grid: TimeGrid, specs: Sequence[Ev | None]) -> Stays:
    """Each car's stays: those that were read or drawn for it, or else those of its habit."""
    listed = {home: spec.visits for home, spec in enumerate(specs) if spec and spec.visits}
    stays = _habitual_stays(grid, [None if home in listed else spec for home, spec in enumerate(specs)])
    more = max((len(visits.arrive) for visits in listed.values()), default=0)
    arrive, leave, need_kwh = (np.pad(values, ((0, more), (0, 0))) for values in stays[:3])
    exists = np.pad(stays.exists, ((0, more), (0, 0)))
    for home, visits in listed.items():
        own = np.s_[: len(visits.arrive), home]
        arrive[own], leave[own], need_kwh[own], exists[own] = visits.arrive, visits.leave, visits.need_kwh, True
    return Stays(arrive, leave, need_kwh, exists)


def _habitual_stays(grid: TimeGrid, specs: Sequence[Ev | None]) -> Stays:
    """A stay lasts from one trip to the next. The first lies before any trip, and the last ends with the dates."""
    dates = dates_around(grid, MARGIN_DAYS)
    distinct = {id(spec): spec for spec in specs}
    trips = {key: spec.trips(dates) if spec else np.zeros((3, len(dates))) for key, spec in distinct.items()}
    back, away, trip_kwh = np.stack([trips[id(spec)] for spec in specs], axis=-1)
    back, away = lay_minutes(grid, dates, back), lay_minutes(grid, dates, away)
    away = np.vstack([np.where(trip_kwh > 0, away, np.inf), back[-1]])
    leave = np.minimum.accumulate(away[::-1])[::-1]
    owned = np.array([spec is not None for spec in specs])
    need_kwh = np.pad(trip_kwh, ((1, 0), (0, 0)))
    return Stays(np.vstack([back[0], back]), leave, need_kwh, np.vstack([owned, trip_kwh > 0]))


class Evs(Charging):
    name = "ev"
    rank = 30
    recorded = ("energy_kwh", "unserved_kwh", "used_kwh")

    def __init__(self, site: Site, specs: Sequence[Ev | None]) -> None:
        charger = Charger(
            **{key: per_home(specs, key) for key in ("power_kw", "min_power_kw", "min_kwh", "max_kwh", "target_kwh")},
            **{key: per_home(specs, key, 1.0) for key in ("charge_efficiency", "discharge_efficiency")},
            initial_kwh=per_home(specs, "initial_kwh"),
            discharge_kw=per_home(specs, "max_discharge_kw"),
            wear_eur_kwh=per_home(specs, "wear_eur_kwh"),
        )
        super().__init__(site, charger, _stays(site.grid, specs))
        self.never_exports = some(np.array([spec is not None and spec.discharge == "v2h" for spec in specs]))
        self.looks_beyond = bool((charger.max_kwh > charger.target_kwh).any())
        """Whether it has room for more than its next trip, so that the days after a plan's horizon matter."""

    def _store(self, outlook: Outlook, state: State) -> RuledStore:
        store = super()._store(outlook, state)
        if self.looks_beyond and outlook.stop < self.site.grid.size:
            store.end_value, store.end_value_kwh = self._worth_beyond(outlook)
        return store

    def _worth_beyond(self, outlook: Outlook) -> tuple[Floats, Floats]:
        """What a kWh in the car at the horizon's end is worth, and up to which level.

        The energy for a later trip is worth the lowest price at which the car could charge before that trip, less 1%
        so that nothing is bought early for the same price. That is the selling price once the car has been at home for
        a trip's worth of surplus, judged by the horizon's last day. Later trips have had more chances, so the worth
        falls in steps. The step that holds the most value stands for them all.
        """
        charger, grid = self.charger, self.site.grid
        stays = self.calendar(outlook.stop, min(outlook.stop + grid.slots_in(LATER_DAYS * DAY_S), grid.size))
        day = min(grid.slots_in(DAY_S), outlook.slots)
        like = outlook.slots - day + np.arange(len(stays.present)) % day
        buy = outlook.buy_eur_kwh[like] if outlook.later_buy_eur_kwh is None else outlook.later_buy_eur_kwh
        surplus_kwh = (stays.present * np.clip(-outlook.base_kw[like], 0.0, charger.power_kw)).cumsum(axis=0)
        sunny = surplus_kwh * self.step_h > np.maximum(stays.use_kwh.max(axis=0), TOLERANCE)
        price = np.where(sunny, np.minimum(outlook.sell_eur_kwh[like], buy), buy)
        lowest = np.minimum.accumulate(np.where(stays.present > 0, price, np.inf))
        worth = np.where(np.isnan(stays.target_kwh) | np.isinf(lowest), 0.0, 0.99 * lowest.clip(min=0))
        needed_kwh = np.minimum(charger.target_kwh + stays.use_kwh.cumsum(axis=0) - stays.use_kwh, charger.max_kwh)
        value = worth * (needed_kwh - charger.target_kwh + stays.use_kwh.max(axis=0))
        best = value.argmax(axis=0), np.arange(len(self.zeros))
        return worth[best] / charger.charge_efficiency, needed_kwh[best]

    def columns(self, kw: Floats, states: State) -> dict[str, Floats]:
        unserved_kwh = self.unserved_kwh(states)
        return super().columns(kw, states) | {
            "unserved_kwh": unserved_kwh,
            "ev_energy_kwh": states["energy_kwh"],
            "ev_trip_kwh": states["used_kwh"],
            "ev_unserved_kwh": unserved_kwh,
        }
