"""A list of charging sessions: when a car was plugged in, when it left, and what it took."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.clocks import utc_offsets
from abm.timeseries.files.numbers import cell_unit, read_numbers
from abm.timeseries.files.records import RecordFile
from abm.timeseries.files.spec import FileSeries, Name, Names, UnitName, ZoneName
from abm.timeseries.files.stamps import DAY, HOUR
from abm.timeseries.files.table import Table, listing, words
from abm.timeseries.files.timecolumns import TimeColumn, find_time_columns
from abm.timeseries.files.timeline import date_order
from abm.timeseries.files.zones import parse_zone, zone_in_header, zone_in_notes
from abm.timeseries.units import find_unit, parse_unit

_ARRIVAL = re.compile(r"\b(?:arriv\w*|start\w*|begin\w*|connect(?:ion|ed)?|plug(?:ged)? ?in|from|aankomst|ankunft)\b")
_DEPARTURE = re.compile(
    r"\b(?:depart\w*|stop\w*|end(?:e|ed|time)?|disconnect\w*|unplug\w*|plug(?:ged)? ?out|to|vertrek|abfahrt)\b"
)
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
    """The column of departures, or a date column and a time column. By default it is found by its name."""
    energy_column: Name | None = None
    """The column of the energy that each session drew from the charger."""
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
    (arrive, _, zone), (leave, later, _) = (_moments(table, time, order, spec, default_zone) for time in times)
    leave = np.where(leave < arrive, later, leave)  # It left in the second pass of an hour that the clock repeats.
    if times[0].columns[0] == times[1].columns[0]:  # One date for both times of day.
        leave = np.where(leave < arrive, leave + DAY, leave)
    if (early := leave < arrive).any():
        raise InputError(
            f"{table.place(int(early.argmax()))}: the departure in column '{times[1].header}' lies before the arrival. "
            "Correct or remove the row."
        )
    column, kwh, unit = _energies(table, spec)
    car = _car_column(table, spec)
    cars = None if car is None else np.array(table.text(car).to_pylist())
    unusable = ~(leave > arrive) | np.isnan(kwh) | (cars == "" if cars is not None else False)
    if unusable.all():
        raise InputError(f"{table.name} has no row with an arrival, a later departure and an energy. Check the file.")
    if unusable.any():
        warnings.append(
            f"{table.place(int(unusable.argmax()))}: {unusable.sum():,} row(s) lack a time, a duration, an energy or a "
            "car, and are left out."
        )
    rows = np.flatnonzero(~unusable)
    rows = rows[np.argsort(arrive[rows], kind="stable")]
    used = [*(time.header for time in times), *(table.headers[i] for i in (column, car) if i is not None)]
    description = {"column": ", ".join(used), "unit": unit, "zone": zone}
    return SessionList(
        arrive[rows], leave[rows], kwh[rows], rows, None if cars is None else cars[rows].tolist(), description
    )


def _time_columns(table: Table, spec: Sessions) -> list[TimeColumn]:
    """The arrival and the departure: as stated, else by their names, else the only two columns of times."""

    def found(names: str | list[str] | None) -> list[TimeColumn]:
        return find_time_columns(table, FileSeries(file=table.name, time_column=names, decimal=spec.decimal))

    def tried(name: str | None) -> list[TimeColumn]:
        try:
            return found(name)
        except InputError:
            return []

    chosen, times = [], tried(None)
    for place, (key, pattern) in enumerate((("arrival_column", _ARRIVAL), ("departure_column", _DEPARTURE))):
        try:
            named = found(getattr(spec, key))[:1] if getattr(spec, key) else []
        except InputError as error:
            raise InputError(str(error).replace("`time_column`", f"`{key}`")) from None
        named = named or [time for time in times if pattern.search(_spaced(time.header))]
        # Excel's dates and epoch times count only in a column that is asked for by name.
        named = named or [time for name in table.headers if pattern.search(_spaced(name)) for time in tried(name)]
        # Beside the time of plugging in, a file may have that at which the charging began.
        named = [time for time in named if "charg" not in time.header.lower()] or named
        if len(named) != 1 and len(times) != 2:
            raise InputError(
                f"{table.name}: it is not clear which column holds the {key.removesuffix('_column')}. "
                f"Set `{key}` to one of {listing(table.headers)}."
            )
        chosen.append(named[0] if len(named) == 1 else times[place])
    return chosen


def _moments(
    table: Table, time: TimeColumn, order: str, spec: Sessions, default_zone: str
) -> tuple[Floats, Floats, str]:
    """Each row's time in UTC, the same with the second pass of a repeated hour, and the zone."""
    stamps, text = time.read(order), table.text(time.columns[-1]).to_pylist()
    for row in np.flatnonzero(np.isnan(stamps.wall)).tolist():
        if re.search(r"\d", text[row]):
            raise InputError(
                f"{table.place(row)}: '{text[row][:60]}' in column '{time.header}' is not a valid time. "
                "Write it like 2023-01-31 18:00."
            )
    named = zone_in_header(time.header) or zone_in_header(_spaced(time.header)) or zone_in_notes(table.above, [])
    zone = named or spec.timezone or default_zone
    wall = np.nan_to_num(stamps.wall, nan=DAY)
    before = utc_offsets(wall - 2 * HOUR, parse_zone(zone))[0]  # For a time that the clock skips.
    passes = (np.where(np.isnan(offset), before, offset) for offset in utc_offsets(wall, parse_zone(zone)))
    first, second = (stamps.wall - np.where(np.isnan(stamps.offset), offset, stamps.offset) for offset in passes)
    return first, second, "given with each time" if np.isfinite(stamps.offset).all() else zone


def _named(table: Table, name: str, key: str) -> int:
    for column, header in enumerate(table.headers):
        if words(header) == words(name):
            return column
    raise InputError(f"{table.name} has no column '{name}'. Set `{key}` to one of {listing(table.headers)}.")


def _energies(table: Table, spec: Sessions) -> tuple[int, Floats, str]:
    found = [i for i, header in enumerate(table.headers) if _ENERGY.search(_spaced(header))]
    found = [i for i in found if not _NOT_DELIVERED.search(_spaced(table.headers[i])) and "/" not in table.headers[i]]
    found = [_named(table, spec.energy_column, "energy_column")] if spec.energy_column else found
    if len(found) != 1:
        raise InputError(
            f"{table.name}: it is not clear which column holds the energy. "
            f"Set `energy_column` to one of {listing([table.headers[i] for i in found] or table.headers)}."
        )
    column, rows = found[0], np.arange(len(table.lines))
    header = table.headers[column]
    own = find_unit(header) or find_unit(_spaced(header)) or find_unit(cell_unit(table, column, rows))
    unit = parse_unit(spec.unit) if spec.unit else own or parse_unit("kWh")
    if not unit.energy:
        raise InputError(f"{table.name}: column '{header}' is in {unit.name}. Set `energy_column` to one of energy.")
    kwh = read_numbers(table, column, rows, spec.decimal) * unit.factor
    if (negative := kwh < 0).any():
        raise InputError(
            f"{table.place(int(negative.argmax()))}: the energy in column '{header}' is negative. Correct it."
        )
    if not (spec.unit or own) and np.mean(kwh > _MOST_KWH) > 0.5:
        raise InputError(
            f"{table.name}: column '{header}' has no unit, and is too large for kWh. Set `unit`, such as Wh."
        )
    return column, kwh, unit.name


def _car_column(table: Table, spec: Sessions) -> int | None:
    if spec.car_column is not None:
        return _named(table, spec.car_column, "car_column") if spec.car_column else None
    found = (i for pattern in _CARS for i, header in enumerate(table.headers) if pattern.fullmatch(_spaced(header)))
    return next((i for i in found if table.sample(i)), None)
