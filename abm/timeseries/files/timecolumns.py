"""Which columns of a table tell the time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.timeseries.files.numbers import matches, read_numbers
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stamps import HOUR, Stamps, WrittenStamps, numeric_stamps, typed_stamps
from abm.timeseries.files.table import Table, listing, words
from abm.timeseries.files.vocabulary import (
    END_WORD,
    HOUR_WORD,
    NAME_WORD,
    SLOT_WORD,
    START_WORD,
    TIME_WORD,
    is_numeric_stamp,
    is_stamp,
)
from abm.timeseries.units import find_unit

_CLOCK = re.compile(r"\d\d?:\d\d.{0,25}|\d\d?\s*[-\u2013]\s*\d\d?|\d\d? ?[ap]m", re.I)
_CALENDAR = ("year jaar jahr yyyy", "month maand monat mm", "day dag tag dd", "hour uur stunde hh", "minute minuut min")
_SLOTS_A_DAY = {24: 24, 25: 24, 46: 48, 48: 48, 50: 48, 92: 96, 96: 96, 100: 96}
"""On a day without a clock change, by the highest number that a file gives a slot."""


@dataclass(frozen=True)
class TimeColumn:
    """One column, or several that together give a time."""

    columns: tuple[int, ...]
    header: str
    source: Stamps | WrittenStamps
    slot_number: Floats | None = None
    """Where a day's slots are numbered from 1, each row's number. `source` then holds the days."""
    slots_a_day: int = 24

    @property
    def marks_end(self) -> bool:
        return bool(END_WORD.search(self.header)) and not START_WORD.search(self.header)

    def read(self, order: str) -> Stamps:
        return self.source if isinstance(self.source, Stamps) else self.source.read(order)


def find_time_columns(table: Table, spec: FileSeries) -> list[TimeColumn]:
    """The columns that hold times, or those that `time_column` names."""
    key = ("time", str(spec.time_column), spec.decimal, spec.stamps)
    if key not in table.memo:
        table.memo[key] = _find(table, spec)
    return list(table.memo[key])


def _find(table: Table, spec: FileSeries) -> list[TimeColumn]:
    stated = _stated(table, spec.time_column)
    places = stated or [
        i for i, name in enumerate(table.headers) if name in table.headers[:12] or TIME_WORD.search(name)
    ]
    samples = {i: table.sample(i, size=20) for i in places}
    dated = [i for i in places if _is_dated(table, i, samples[i])]
    clocks = [i for i in places if i not in dated and _mostly(samples[i], _CLOCK.fullmatch)]
    numeric = [i for i in places if _is_numeric_time(table, i, samples[i], bool(stated))]
    if not dated and (spread := _from_calendar_columns(table, places)):
        return [spread]
    # Beside a written date, a large number is a value, unless its header says that it is an epoch time.
    numeric = [i for i in numeric if not dated or re.search("epoch|unix|stamp", table.headers[i], re.I)]
    found = [_single(table, i, spec, i in dated) for i in dated + [i for i in numeric if i not in dated]]
    if not found:
        raise InputError(
            f"{table.name}: none of the columns {listing([table.headers[i] for i in places])} holds dates. "
            "Name the column of times with `time_column`, and write them like 2023-01-31 18:00."
        )
    days = [time for time in found if _is_days(time)]
    if not days:
        return [replace(found[0], columns=(*found[0].columns, *clocks)), *found[1:]]
    others = [time for time in found if all(time is not day for day in days)]
    if clocks:
        paired = [_joined(table, days[min(n, len(days) - 1)], clock) for n, clock in enumerate(clocks)]
        return others + paired + days[len(clocks) :]
    hours = [i for i in places if i not in dated + numeric and (stated or _counts_slots(table, i))]
    return [*others, _with_hours(table, days[0], hours[0], spec), *days[1:]] if hours else others + days


def _stated(table: Table, names: str | list[str] | None) -> list[int]:
    return [table.find(name, "time_column") for name in ([names] if isinstance(names, str) else names or [])]


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    cells = [cell for cell in cells if cell[0].isdigit() or test(cell)]
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _is_dated(table: Table, column: int, sample: list[str]) -> bool:
    if not table.is_text(column):
        return bool(pa.types.is_timestamp(table.cells[column].type))
    header = table.headers[column]
    # Digits alone, as in 20230131, could be a meter's number or its reading.
    may_be_digits = TIME_WORD.search(header) or (column == 0 and not NAME_WORD.search(header) and not find_unit(header))
    may_be_digits = may_be_digits or "yyyy" in header.lower()
    return _mostly(sample, lambda cell: is_stamp(cell) and (may_be_digits or not cell.isdigit()))


def _is_numeric_time(table: Table, column: int, sample: list[str], stated: bool) -> bool:
    header = table.headers[column]
    named = (
        stated or (TIME_WORD.search(header) and not find_unit(header)) or (column == 0 and header in ("", "column 1"))
    )
    if not named and (column > 0 or find_unit(header) or NAME_WORD.search(header)):
        return False
    # Under another header, five digits are more likely a value than an Excel date.
    return _mostly(
        sample, lambda cell: bool(re.match(r"\d{5}|1\.\d+[eE]" if named else r"\d{9}", cell)) and is_numeric_stamp(cell)
    )


def _counts_slots(table: Table, column: int) -> bool:
    header = table.headers[column]
    if find_unit(header):
        return False
    if HOUR_WORD.search(header) or words(header) in (["time"], ["period"]):
        return True
    return bool(SLOT_WORD.search(header)) and _whole_numbers(table, column)[1] in _SLOTS_A_DAY


def _whole_numbers(table: Table, column: int) -> tuple[Floats, int]:
    """With NaN for other cells, and the highest of them, or -1."""
    text = table.text(column)
    numbers = np.array(pc.if_else(matches(text, r"^\d{1,4}$"), text, None).cast(pa.float64()), dtype=np.float64)
    return numbers, int(np.nanmax(numbers, initial=-1))


def _single(table: Table, column: int, spec: FileSeries, written: bool) -> TimeColumn:
    header = table.headers[column]
    if pa.types.is_timestamp(table.cells[column].type):
        return TimeColumn((column,), header, typed_stamps(table.cells[column]))
    if written:
        return TimeColumn((column,), header, WrittenStamps(table.text(column)))
    rows = np.flatnonzero(matches(table.text(column), r"^\d[\d.,eE+]*$"))
    numbers = np.full(len(table.lines), np.nan)
    numbers[rows] = read_numbers(table, column, rows, spec.decimal if table.separator != "," else ".")
    return TimeColumn((column,), header, numeric_stamps(numbers))


def _is_days(time: TimeColumn) -> bool:
    """Whether a column holds dates without a time of day."""
    if isinstance(time.source, WrittenStamps) and not time.source.iso:
        return not re.search("[1-9]", "".join(time.source.parts["clock"].dictionary[:2000].to_pylist()))
    stamps = time.read("")
    return not (stamps.wall[:5000] % (24 * HOUR) > 0).any() and bool(np.isnan(stamps.offset).all())


def _day_text(table: Table, days: TimeColumn) -> pa.Array:
    """The dates as text. One that is written only on its day's first row carries on."""
    if isinstance(days.source, Stamps):
        stamps = pa.array(days.source.wall, from_pandas=True).cast(pa.int64()).cast(pa.timestamp("ms"))
        text = stamps.cast(pa.date32()).cast(pa.string()).fill_null("")
    else:
        text = pc.replace_substring_regex(table.text(days.columns[0]), r"[ T]0?0:00(:00(\.0+)?)?$", "")
    return pc.fill_null_forward(pc.if_else(pc.equal(text, ""), None, text)).fill_null("")


def _joined(table: Table, days: TimeColumn, clock: int, times: pa.Array | None = None) -> TimeColumn:
    times = table.text(clock) if times is None else times.fill_null("")
    text = pc.if_else(pc.equal(times, ""), "", pc.binary_join_element_wise(_day_text(table, days), times, " "))
    return TimeColumn((*days.columns, clock), f"{days.header} {table.headers[clock]}", WrittenStamps(text))


def _with_hours(table: Table, days: TimeColumn, column: int, spec: FileSeries) -> TimeColumn:
    """Dates beside hours that are numbered 0 to 23, or beside hours, halves or quarters that are numbered from 1."""
    text, header = table.text(column), table.headers[column]
    if matches(text, r"^0[.,]\d+(e0)?$").any():
        return _with_day_fractions(table, days, column)
    hours, highest = _whole_numbers(table, column)
    if highest < 0 or (highest > 25 and not (highest in _SLOTS_A_DAY and np.nanmin(hours) > 0)):
        raise InputError(
            f"{table.name}: column '{header}' holds neither times nor the hours of a day. Write the times as HH:MM."
        )
    if highest == 24 and 2 * np.sum(hours == 24) <= np.sum(hours == 0):
        hours, highest = hours + 1, 25  # They count from 0, and only the longest day has an hour 24.
    from_one = np.nanmin(hours) > 0 and (highest > 23 or spec.stamps == "end" or END_WORD.search(header))
    if not from_one and np.nanmin(hours) > 0 and spec.stamps is None:
        raise InputError(
            f"{table.name}: the hours in column '{header}' may count from 0 or from 1. "
            "Set `stamps: start` for the first, or `stamps: end` for the second."
        )
    if not from_one:
        return _joined(table, days, column)
    dates = pc.if_else(np.isfinite(hours), _day_text(table, days), "")
    slots = _SLOTS_A_DAY.get(highest, 24)
    if slots == 24 and np.sum(hours == 2) < np.sum(hours == 1) == np.sum(hours == 3):
        # They are the hours' ends on a clock that jumps from 2 to 3.
        return replace(_joined(table, days, column), header=f"{days.header} {header} ending")
    return TimeColumn((*days.columns, column), f"{days.header} {header}", WrittenStamps(dates), hours, slots)


def _with_day_fractions(table: Table, days: TimeColumn, column: int) -> TimeColumn:
    """Dates beside Excel's times of day, in which 0.5 is noon."""
    text = pc.replace_substring(table.text(column), ",", ".")
    fractions = pc.if_else(matches(text, r"^(0(\.\d+(e0)?)?|1)$"), text, None).cast(pa.float64())
    seconds = pc.round(pc.multiply(fractions, 86_400)).cast(pa.int32())
    clocks = pc.min_element_wise(seconds, 86_399, skip_nulls=False).cast(pa.int32()).cast(pa.time32("s"))
    return _joined(table, days, column, pc.if_else(pc.equal(seconds, 86_400), "24:00", clocks.cast(pa.string())))


def _from_calendar_columns(table: Table, places: list[int]) -> TimeColumn | None:
    """A time spread over columns for year, month, day, hour and minute."""
    found = [next((i for i in places if table.headers[i].lower() in names.split()), None) for names in _CALENDAR]
    columns = found[: found.index(None)] if None in found else found
    if len(columns) < 3:
        return None
    parts = [pc.utf8_lpad(table.text(i), 2, "0") for i in columns if i is not None]
    text = pc.binary_join_element_wise(*parts[:3], "-")
    if parts[3:]:
        text = pc.binary_join_element_wise(text, pc.binary_join_element_wise(*[*parts[3:], "00"][:2], ":"), " ")
    return TimeColumn(tuple(i for i in columns if i is not None), "", WrittenStamps(text))


def by_time_of_day(table: Table) -> Table:
    """A table with a row a day and a column a slot, turned into one with a row a slot. Others stay as they are."""
    slots = [i for i, header in enumerate(table.headers) if _CLOCK.fullmatch(header)]
    if len(slots) < 23:
        return table
    if "turned" not in table.memo:
        clocks = [table.headers[i] for i in slots]
        if re.fullmatch(r"0?0:00(:00)?", clocks[-1]):
            clocks[-1] = "24:00"
        rows, places = np.divmod(np.arange(len(table.lines) * len(slots)), len(slots))
        kept = [i for i in range(slots[0]) if not table.headers[i].lower().startswith("total")]
        values = pa.concat_arrays([table.text(i) for i in slots]).take(places * len(table.lines) + rows)
        table.memo["turned"] = replace(
            table,
            headers=[*(table.headers[i] for i in kept), "time", "value"],
            cells=[*(table.cells[i].take(rows) for i in kept), pa.array(clocks).take(places), values],
            lines=table.lines[rows],
            overlong=[row * len(slots) for row in table.overlong],
            memo={"one value": True},
        )
    turned: Table = table.memo["turned"]
    return turned
