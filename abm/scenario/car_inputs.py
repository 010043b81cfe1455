"""Giving each car its stays, where they come from a file of sessions or are drawn for each day."""

import heapq
from collections import defaultdict

import numpy as np
import pandas as pd

from abm.assets.ev import MARGIN_DAYS, Ev
from abm.assets.trips import Visits, draw_stays, set_apart
from abm.assets.windows import dates_around
from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError, suggest
from abm.scenario.households import Group
from abm.scenario.origins import Key, dotted
from abm.scenario.sources import Sources
from abm.timeseries.files.resample import Slots, same_clock_time
from abm.timeseries.files.sessions import SessionList, Sessions, is_session_column, read_sessions
from abm.timeseries.files.stamps import DAY
from abm.timeseries.files.table import Table, folded
from abm.timeseries.files.track import time_text

_Stays = tuple[Floats, Floats, Floats]
"""Arrivals and departures in slots, and what the battery needs at each arrival."""


def with_visits(sources: Sources, at: Key, homes: list[Group], names: list[str]) -> list[Group]:
    """`homes`, in which each such car knows its stays."""
    scenario, key = sources.scenario, (*at, "ev")
    grid, dates = scenario.period.grid, dates_around(scenario.period.grid, MARGIN_DAYS)
    cars = {index: home.ev for index, home in enumerate(homes) if home.ev}
    stays: dict[int, _Stays] = {}
    by_file: dict[str, dict[int, Ev]] = defaultdict(dict)
    for index, car in cars.items():
        if car.variation:
            stays[index] = draw_stays(car.trips(dates), dates, car.variation, grid, scenario.seed, names[index])
            sources.provenance.varies.append(f"the trips of {dotted(key)}")
        elif car.sessions:
            file = car.sessions.file
            identity = dict(car.sessions) | {"car": None, "file": file if isinstance(file, str) else id(file)}
            by_file[repr(identity)][index] = car
    for number, users in enumerate(by_file.values()):
        own = (*key, "sessions", *[names[next(iter(users))]] * bool(number))
        stays |= _listed(sources, own, users, names)

    homes, cut, hurried = list(homes), 0, 0
    for index, (arrive, leave, need_kwh) in stays.items():
        car, within = cars[index], (leave > 0) & (arrive < grid.size)
        arrive, leave, need_kwh = arrive[within], leave[within], need_kwh[within]
        if car.capacity_kwh:
            cut += int(np.sum(need_kwh > car.target_kwh - car.min_kwh))
            need_kwh = need_kwh.clip(max=car.target_kwh - car.min_kwh)
        charging = need_kwh / (car.power_kw * car.charge_efficiency * grid.step_h)
        arrive, leave = set_apart(arrive, leave, charging)
        hurried += int(np.sum(charging > leave - arrive + 1e-6))
        visits = Visits(arrive, leave, need_kwh, foreseen=scenario.forecast.load.method == "perfect")
        homes[index] = homes[index].model_copy(update={"ev": car.with_visits(visits)})
    for count, problem in (
        (cut, "need more than the battery holds between soc_min and soc_departure, and are cut to that"),
        (hurried, "are too short for their energy at `power_kw`, so some of it may be unserved"),
    ):
        sources.provenance.warnings += [f"{dotted(key)}: {count:,} stay(s) {problem}."] * bool(count)
    return homes


def _listed(sources: Sources, key: Key, cars: dict[int, Ev], names: list[str]) -> dict[int, _Stays]:
    """The stays of the `cars` that share one file."""
    spec, grid, warnings = next(iter(cars.values())).sessions, sources.scenario.period.grid, list[str]()
    assert spec is not None
    table, slots = sources.records(key, spec, is_session_column), Slots.of(grid)
    try:
        sessions = read_sessions(table, spec, grid.timezone, warnings)
        arrive, leave = (
            (_moved(times, spec, sources) - slots.first) / slots.step for times in (sessions.arrive, sessions.leave)
        )
        within = np.flatnonzero((leave > 0) & (arrive < grid.size))
        if not len(within):
            raise _outside(table, sessions, spec, sources)
        if sessions.cars is None:
            shares = _dealt(table, sessions, within, cars)
        else:
            shares = _by_car(table, sessions, within, cars, names, warnings)
    except InputError as error:
        raise InputError(f"{sources.scenario.where(*key)}: {error}") from None
    overlaps = [own[1:][arrive[own][1:] < np.maximum.accumulate(leave[own])[:-1]] for own in shares.values()]
    if len(late := np.concatenate(overlaps)):
        warnings.append(
            f"{table.place(sessions.rows[late[0]])}: {len(late):,} session(s) begin before the same car has left. "
            "Each waits for the one before it."
        )
    for name in ("daily_kwh", "window", "schedule"):
        default = Ev.model_fields[name].get_default(call_default_factory=True)
        if count := sum(getattr(car, name) != default for car in cars.values()):
            warnings.append(f"`{name}` has no effect on {count:,} car(s), since these sessions take its place.")
    if sources.bootstrap:
        warnings.append("resample.block moves only measured series, so the sessions stay on their own days.")
    used = np.concatenate(list(shares.values()))
    sources.provenance.series[dotted(key)] |= sessions.description | {
        "span": f"{time_text(sessions.arrive[0])} to {time_text(sessions.leave.max())}",
        "total": f"{len(used):,} sessions of {sessions.kwh[used].sum():,.3f} kWh",
    }
    sources.provenance.warnings += [f"{dotted(key)}: {warning}" for warning in (*table.warnings, *warnings)]
    return {i: (arrive[own], leave[own], sessions.kwh[own] * cars[i].charge_efficiency) for i, own in shares.items()}


def _moved(times: Floats, spec: Sessions, sources: Sources) -> Floats:
    """By whole weeks, so that weekdays stay."""
    if spec.from_year is None:
        return times
    grid = sources.scenario.period.grid
    weeks = round((grid.dates[0].year - spec.from_year) * 365.2425 / 7)
    return same_clock_time(times, 7 * weeks * DAY, grid.timezone)


def _outside(table: Table, sessions: SessionList, spec: Sessions, sources: Sources) -> InputError:
    slots = Slots.of(sources.scenario.period.grid)
    cure = "Change the period."
    for year in pd.to_datetime(sessions.arrive, unit="ms").year.unique():
        moved = _moved(sessions.arrive, spec.model_copy(update={"from_year": year}), sources)
        if ((moved >= slots.first) & (moved < slots.edge(slots.size))).any():
            cure = f"Change the period, or set `from_year: {year}`."
    return InputError(
        f"{table.name} has sessions from {time_text(sessions.arrive[0])} to {time_text(sessions.leave.max())}, "
        f"and none in the period. {cure}"
    )


def _dealt(table: Table, sessions: SessionList, within: Ints, cars: dict[int, Ev]) -> dict[int, Ints]:
    """Each session goes to the charger that has been free for longest."""
    if any(car.sessions and car.sessions.car for car in cars.values()):
        raise InputError(f"{table.name} has no column of cars to find `car` in. Name one with `car_column`.")
    free, shares = [(-np.inf, index) for index in cars], {index: list[int]() for index in cars}
    for session in within.tolist():
        since, index = free[0]
        if since > sessions.arrive[session]:
            arrivals, departures = sessions.arrive[within], np.sort(sessions.leave[within])
            most = (np.arange(1, len(within) + 1) - departures.searchsorted(arrivals, "right")).max()
            raise InputError(
                f"{table.place(sessions.rows[session])}: this session begins while all {len(cars)} charger(s) are "
                f"taken. Up to {most} sessions overlap, so give {most} homes this car, such as with `count: {most}`."
            )
        heapq.heapreplace(free, (sessions.leave[session], index))
        shares[index].append(session)
    return {index: np.array(own, dtype=np.int64) for index, own in shares.items()}


def _by_car(
    table: Table, sessions: SessionList, within: Ints, cars: dict[int, Ev], names: list[str], warnings: list[str]
) -> dict[int, Ints]:
    """A home takes the car that it states, else the one with its name, else the next that nobody has."""
    assert sessions.cars is not None
    own: dict[str, list[int]] = {sessions.cars[session]: [] for session in np.argsort(sessions.rows)}
    for session in within.tolist():
        own[sessions.cars[session]].append(session)
    chosen, spelt = {}, {folded(car): car for car in own}
    for index, car in cars.items():
        stated = car.sessions and car.sessions.car
        wish = spelt.get(folded(stated or names[index]))
        if stated and wish is None:
            raise InputError(
                f"{table.name} has no car '{stated}', which '{names[index]}' asks for. "
                f"{suggest(stated, list(own)[:1000])}"
            )
        if wish is not None:
            chosen[index] = wish
    taken = set(chosen.values())
    spare, lacking = [car for car in own if car not in taken], [index for index in cars if index not in chosen]
    if len(lacking) > len(spare):
        raise InputError(
            f"{table.name} has {len(own)} car(s) for {len(cars)} homes. Give fewer homes a car, or name each home's "
            "`car`, or deal the sessions out with `car_column: false`."
        )
    if lacking and len(spare) > len(lacking):
        warnings.append(f"{table.name} has {len(own):,} cars, of which {len(cars):,} are used. Choose with `car`.")
    chosen |= dict(zip(lacking, spare, strict=False))
    return {index: np.array(own[car], dtype=np.int64) for index, car in chosen.items()}
