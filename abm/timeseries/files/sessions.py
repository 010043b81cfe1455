"""A list of charging sessions: when a car was plugged in, when it left, and what it took."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import PurePath
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.clocks import utc_offsets
from abm.timeseries.files.numbers import cell_unit, read_numbers
from abm.timeseries.files.records import RecordFile
from abm.timeseries.files.spec import FileSeries, Name, Names, UnitName, ZoneName
from abm.timeseries.files.stamps import DAY, HOUR, MINUTE, SECOND
from abm.timeseries.files.stated_units import unit_column, unit_in_name, unit_in_rows, unit_of_table
from abm.timeseries.files.table import Table, listing, one_spelling, words
from abm.timeseries.files.timecolumns import TimeColumn, find_time_columns
from abm.timeseries.files.timeline import date_order
from abm.timeseries.files.zones import (
    parse_zone,
    zone_column,
    zone_in_header,
    zone_in_notes,
    zone_in_passing,
    zone_in_rows,
)
from abm.timeseries.units import find_unit, parse_unit

_ARRIVAL = re.compile(
    r"\b(?:arriv\w*|start\w*|\w*begin\w*|connect(?:ion|ed)?|plug(?:ged)? ?in|from|aankomst|ankunft|debut)\b"
)
_DEPARTURE = re.compile(
    r"\b(?:depart\w*|stop\w*|end(?:e|ed|time)?|disconnect\w*|unplug\w*|plug(?:ged)? ?out|to|vertrek|abfahrt|fin)\b"
)
_DURATION = re.compile(r"\b(?:duration|connected time|dwell|\w*dauer|\w*duur|duree)\b")
_DURATION_UNITS = {"h|hrs?|hours?": HOUR, "mins?|minutes?": MINUTE, "s|secs?|seconds?": SECOND}
_ENERGY = re.compile(r"\b(?:energ\w+|[km]?wh|k wh|volume|consum\w+)\b")
_NOT_DELIVERED = re.compile(r"\b(?:request\w*|per|price|cost|capacity|meter|start|stop)\b")
_CARS = [
    re.compile(rf"(?:\w+ )?(?:{names})(?: ?(?:id|name|no|nr|number))?")
    for names in (
        "car|vehicle|ev",
        "home|household|user|driver|participant|card|rfid|tag",
        "station|charge ?point|charger|evse|cp",
    )
]
"""What may tell the cars apart, the best first."""
_MOST_KWH = 250.0


class Sessions(RecordFile):
    """A file with a row for each charging session."""

    car: Name | None = None
    """The car whose sessions this home gets. By default the one with the home's name, or else the next in the file."""
    arrival_column: Names | None = None
    """The column of arrivals, or a date column and a time column. By default it is found by its name."""
    departure_column: Names | None = None
    """The column of departures, or a date column and a time column, or a column with the length of each stay. By
    default it is found by its name."""
    energy_column: Name | None = None
    """The column of the energy that each session drew from the charger. For meter readings, write `stop - start`
    with the names of their columns."""
    car_column: Name | Literal[False] | None = None
    """The column that says which car a session belongs to. With `false`, or if there is none, each session goes to the
    home whose charger has been free for longest."""
    unit: UnitName | None = None
    """The unit of energy. By default the one in the header, or else kWh."""
    timezone: ZoneName | None = None
    """The time zone of times that have no UTC offset, if the header names none. By default the scenario's."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year. It is needed only if dates such as 01/02/2023 can be read in two ways."""
    from_year: int | None = Field(None, ge=1900, le=2200)
    """Uses the sessions of this year for the year in which the period starts. They move by whole weeks, which keeps
    weekdays and clock times."""

    @field_validator("unit")
    @classmethod
    def _an_energy(cls, unit: str | None) -> str | None:
        if unit and not parse_unit(unit).energy:
            raise ValueError("should be an energy: Wh, kWh or MWh.")
        return unit


@dataclass(frozen=True)
class SessionList:
    """Sessions in order of arrival. Times are UTC milliseconds, and `rows` are those of the table."""

    arrive: Floats
    leave: Floats
    kwh: Floats
    rows: Ints
    cars: list[str] | None
    description: dict[str, str]


def _spaced(header: str) -> str:
    """'UTCTransactionStart' as 'utc transaction start'."""
    return " ".join(words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", header)))


def is_session_column(header: str) -> bool:
    return any(pattern.search(_spaced(header)) for pattern in (_ARRIVAL, _DEPARTURE, _ENERGY))


def read_sessions(table: Table, spec: Sessions, default_zone: str, warnings: list[str]) -> SessionList:
    times = _time_columns(table, spec)
    order = spec.date_order or date_order([table], [times], warnings)
    zones = [_zone(table, own, times, spec.timezone, warnings) or default_zone for own in times]
    arrive, _, zone = _moments(table, times[0], order, zones[0])
    if len(times) == 1:
        stay = _duration_column(table, spec)
        assert stay is not None
        leave, departure = arrive + _durations(table, stay, spec), table.headers[stay]
    else:
        (leave, later, _), departure = _moments(table, times[1], order, zones[1]), times[1].header
        leave = np.where(leave < arrive, later, leave)  # It left in the second pass of an hour that the clock repeats.
        if times[0].columns[0] == times[1].columns[0]:  # One date for both times of day.
            next_day = _moments(table, times[1], order, zones[1], DAY)[0]
            leave = np.where(leave < arrive, next_day, leave)
    if (early := leave < arrive).any():
        raise InputError(
            f"{table.place(int(early.argmax()))}: the departure in column '{departure}' lies before the arrival. "
            "Correct or remove the row."
        )
    energy, kwh, unit = _energies(table, spec)
    car = _car_column(table, spec)
    cars = None if car is None else np.array(one_spelling(table.text(car).to_pylist()))
    unusable = ~(leave > arrive) | np.isnan(kwh) | (cars == "" if cars is not None else False)
    if unusable.all():
        raise InputError(f"{table.name} has no row with an arrival, a later departure and an energy. Check the file.")
    if unusable.any():
        warnings.append(
            f"{table.place(int(unusable.argmax()))}: {unusable.sum():,} row(s) lack a time, a duration, an energy or a "
            "car, and are left out."
            + " To keep those without a car, set `car_column` to another column or to false."
            * bool(cars is not None and (cars == "").any())
        )
    rows = np.flatnonzero(~unusable)
    rows = rows[np.argsort(arrive[rows], kind="stable")]
    warnings[:] = dict.fromkeys(warnings)
    used = [times[0].header, departure, energy, *([] if car is None else [table.headers[car]])]
    description = {"column": ", ".join(used), "unit": unit, "zone": zone}
    return SessionList(
        arrive[rows], leave[rows], kwh[rows], rows, None if cars is None else cars[rows].tolist(), description
    )


def _time_columns(table: Table, spec: Sessions) -> list[TimeColumn]:
    """The arrival and the departure: as stated, else by their names, else the only two columns of times.

    The departure is left out if the table gives the length of each stay instead.
    """

    def found(names: str | list[str] | None) -> list[TimeColumn]:
        return find_time_columns(table, FileSeries(file=table.name, time_column=names, decimal=spec.decimal))

    def tried(name: str | None) -> list[TimeColumn]:
        try:
            return found(name)
        except InputError:
            return []

    chosen, times = [], tried(None)
    for place, (key, pattern) in enumerate((("arrival_column", _ARRIVAL), ("departure_column", _DEPARTURE))):
        if place and spec.departure_column and _duration_column(table, spec) is not None:
            break
        try:
            named = found(getattr(spec, key))[:1] if getattr(spec, key) else []
        except InputError as error:
            raise InputError(str(error).replace("`time_column`", f"`{key}`")) from None
        named = named or [time for time in times if pattern.search(_spaced(time.header))]
        # Excel's dates and epoch times count only in a column that is asked for by name.
        named = named or [time for name in table.headers if pattern.search(_spaced(name)) for time in tried(name)]
        # Beside the time of plugging in, a file may have that at which the charging began.
        named = [time for time in named if "charg" not in time.header.lower()] or named
        if place and not named and len(times) == 1 and _duration_column(table, spec) is not None:
            break
        named = named or times * (not place and len(times) == 1)
        if len(named) != 1 and len(times) != 2:
            raise InputError(
                f"{table.name}: it is not clear which column holds the {key.removesuffix('_column')}. "
                f"Set `{key}` to one of {listing(table.headers)}. It must give a date and a time of day"
                f"{', or the length of the stay' * place}."
            )
        chosen.append(named[0] if len(named) == 1 else times[place])
    return chosen


def _duration_column(table: Table, spec: Sessions) -> int | None:
    """The one column with the length of each stay. The time spent charging is not that."""
    stated = spec.departure_column
    names = {i: _spaced(header) for i, header in enumerate(table.headers)}
    if stated:
        found = [table.find(stated, "departure_column")] if isinstance(stated, str) else []
        found = [i for i in found if _DURATION.search(names[i]) or _duration_unit(names[i])]
    else:
        found = [i for i, name in names.items() if _DURATION.search(name) and not re.search("charg|lade|laad", name)]
    return found[0] if len(found) == 1 else None


def _duration_unit(name: str) -> float | None:
    return next((size for unit, size in _DURATION_UNITS.items() if re.search(rf"\b(?:{unit})$", name)), None)


def _durations(table: Table, column: int, spec: Sessions) -> Floats:
    """In milliseconds, from cells such as 13:30 or from numbers under a header with their unit."""
    clocks = [re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", cell) for cell in table.text(column).to_pylist()]
    if any(clocks):
        parts = [[float(part or 0) for part in clock.groups()] if clock else [np.nan] * 3 for clock in clocks]
        return np.array(parts) @ np.array([HOUR, MINUTE, SECOND])
    header = table.headers[column]
    if not (unit := _duration_unit(_spaced(header))):
        raise InputError(f"{table.name}: column '{header}' has no unit. End its header in (h), (min) or (s).")
    return read_numbers(table, column, np.arange(len(table.lines)), spec.decimal) * unit


def _zone(
    table: Table, time: TimeColumn, times: list[TimeColumn], stated: str | None, warnings: list[str]
) -> str | None:
    """The zone of a column's times: from its header, a column, the notes, `timezone`, or any other mention."""
    named = [zone_in_header(own.header) or zone_in_header(_spaced(own.header)) for own in (time, *times)]
    zone, column = named[0], zone_column(table)
    if not zone and column is not None and np.isnan(time.read("dmy").offset).all():
        zone = zone_in_rows(table, column, np.arange(len(table.lines)), stated, warnings)
    zone = zone or zone_in_notes(table.above, [])
    if zone and stated and parse_zone(zone) != parse_zone(stated):
        warnings.append(f"{table.name} states the zone {zone}, which is used in place of {stated}.")
    other = None if re.search("lo[ck]a+l", time.header, re.I) else next(filter(None, named), None)
    titles = [" ".join(row) for row in table.above]
    return zone or stated or other or zone_in_passing(table.facts, titles, PurePath(table.name).name)


def _moments(table: Table, time: TimeColumn, order: str, zone: str, later: float = 0.0) -> tuple[Floats, Floats, str]:
    """Each row's time in UTC, the same with the second pass of a repeated hour, and the zone.

    `later` is added on the file's own clock.
    """
    stamps, text = time.read(order), table.text(time.columns[-1]).to_pylist()
    for row in np.flatnonzero(np.isnan(stamps.wall)).tolist():
        if re.search(r"\d", text[row]):
            raise InputError(
                f"{table.place(row)}: '{text[row][:60]}' in column '{time.header}' is not a valid time. "
                "Write it like 2023-01-31 18:00."
            )
    stamps = replace(stamps, wall=stamps.wall + later)
    wall = np.nan_to_num(stamps.wall, nan=DAY)
    before = utc_offsets(wall - 2 * HOUR, parse_zone(zone))[0]  # For a time that the clock skips.
    passes = (np.where(np.isnan(offset), before, offset) for offset in utc_offsets(wall, parse_zone(zone)))
    first, second = (stamps.wall - np.where(np.isnan(stamps.offset), offset, stamps.offset) for offset in passes)
    return first, second, "given with each time" if np.isfinite(stamps.offset).all() else zone


def _without_readings(table: Table, columns: list[int], decimal: str | None) -> list[int]:
    """Of several columns of energy, the one that is the difference of two others, which are meter readings."""
    if not 2 < len(columns) < 7:
        return columns
    rows, kwh = np.arange(len(table.lines)), {}
    for column in columns:
        unit = find_unit(table.headers[column])
        with suppress(InputError):
            kwh[column] = read_numbers(table, column, rows, decimal) * (unit.factor if unit else 1.0)
    for own, start, stop in permutations(kwh, 3):
        agrees = np.isclose(kwh[own], kwh[stop] - kwh[start], atol=0.11) & (kwh[own] > 0)
        if agrees.mean() > 0.5 and np.nanmean(kwh[start]) > 3 * np.nanmean(kwh[own]):
            return [own]
    return columns


def _energies(table: Table, spec: Sessions) -> tuple[str, Floats, str]:
    """The name of the column of energy, each row's kWh, and the file's unit."""
    found = [i for i, header in enumerate(table.headers) if _ENERGY.search(_spaced(header))]
    found = [i for i in found if not _NOT_DELIVERED.search(_spaced(table.headers[i])) and "/" not in table.headers[i]]
    if stated := spec.energy_column:
        names = [stated] if words(stated) in map(words, table.headers) else stated.split(" - ", 1)
        found = [table.find(name, "energy_column") for name in names]
    elif len(found := _without_readings(table, found, spec.decimal)) != 1:
        raise InputError(
            f"{table.name}: it is not clear which column holds the energy. "
            f"Set `energy_column` to one of {listing([table.headers[i] for i in found] or table.headers)}"
            f"{'' if found else ', or to the difference of two meter readings, as in stop - start'}."
        )
    column, rows = found[0], np.arange(len(table.lines))
    header = table.headers[column]
    own = find_unit(header) or find_unit(_spaced(header)) or find_unit(cell_unit(table, column, rows))
    if not (own or spec.unit):
        own = unit_in_rows(table, unit_column(table, rows, list(range(len(table.headers)))), rows)
        own = next((unit for unit in (own, unit_of_table(table), unit_in_name(table)) if unit and unit.energy), None)
    unit = parse_unit(spec.unit) if spec.unit else own or parse_unit("kWh")
    if not unit.energy:
        raise InputError(f"{table.name}: column '{header}' is in {unit.name}. Set `energy_column` to one of energy.")
    last, *first = (read_numbers(table, i, rows, spec.decimal) * unit.factor for i in found)
    kwh, header = last - sum(first), " - ".join(table.headers[i] for i in found)
    if (negative := kwh < 0).any():
        raise InputError(
            f"{table.place(int(negative.argmax()))}: the energy in column '{header}' is negative. Correct it."
        )
    if not (spec.unit or own) and np.mean(kwh > _MOST_KWH) > 0.5:
        raise InputError(
            f"{table.name}: column '{header}' has no unit, and is too large for kWh. Set `unit`, such as Wh."
        )
    return header, kwh, unit.name


def _car_column(table: Table, spec: Sessions) -> int | None:
    if spec.car_column is not None:
        return table.find(spec.car_column, "car_column") if spec.car_column else None
    found = (i for pattern in _CARS for i, header in enumerate(table.headers) if pattern.fullmatch(_spaced(header)))
    return next((i for i in found if table.sample(i)), None)
