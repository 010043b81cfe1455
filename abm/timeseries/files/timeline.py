"""The rows of a table that hold data, each with the time on its clock."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.blocks import side_by_side, stacked
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stamps import DAY, HOUR, MINUTE, SECOND, Stamps, WrittenStamps, date_orders, read_date
from abm.timeseries.files.table import Table, is_comment, listing, words
from abm.timeseries.files.timecolumns import TimeColumn, by_time_of_day, find_time_columns
from abm.timeseries.files.vocabulary import DATE, TOTAL_WORD, is_number
from abm.timeseries.files.zones import offset_name, offsets_in_rows, zone_column, zone_in_header, zone_in_rows

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_OTHER_ROWS = 100_000


@dataclass(eq=False)
class Timeline:
    """The `rows` of `table` that hold data. The arrays have an entry for each of them."""

    table: Table
    rows: Ints
    wall: Floats
    offset: Floats
    length: Floats | None
    elapsed: Floats | None
    """Real time to add to `wall`, on days whose 23 or 25 hours are numbered."""
    marks_end: bool
    header: str
    time_columns: set[int]
    footer: list[str]
    zone: str | None
    """The one zone that a column gives for all rows."""

    @property
    def notes(self) -> list[str]:
        """The lines above and below the table."""
        return _titles(self.table) + self.footer

    def legend(self, header: str) -> str:
        return _legend(self.notes, header)


def _titles(table: Table) -> list[str]:
    return [", ".join(filter(None, row)).lstrip("#/ ") for row in table.above]


def _legend(notes: list[str], header: str) -> str:
    """What the notes say of a column, as in 'T2m: temperature (°C)' or 'time in UTC, power in kW'."""
    name = re.escape(header)
    found = (re.search(rf"^{name}:(.*)|(?:^|[,;:] *){name} (?:is |are )?in ([^,;]*)", line) for line in notes)
    return next((match[1] or match[2] or "" for match in found if match), "") if header else ""


def read_timelines(tables: list[Table], spec: FileSeries, warnings: list[str]) -> list[Timeline]:
    tables = [stacked(own, spec) for table in tables for own in side_by_side(by_time_of_day(table), spec)]
    found = [find_time_columns(table, spec) for table in tables]
    order = spec.date_order or date_order(tables, found, warnings)
    return [_timeline(table, times, order, spec, warnings) for table, times in zip(tables, found, strict=True)]


def date_order(tables: list[Table], found: list[list[TimeColumn]], warnings: list[str]) -> str:
    """The order of day and month, from the dates of all files together."""
    written = [[d for t in times if isinstance(t.source, WrittenStamps) for d in t.source.dates] for times in found]
    orders, running = date_orders(date for dates in written for date in dates)
    if len(orders) == 1:
        return orders[0]
    table, date = next((table, dates[0]) for table, dates in zip(tables, written, strict=True) if dates)
    if running:
        warnings.append(
            f"{table.name}: dates such as '{date}' are read {_ORDER_NAMES[running]}, because only then the days follow "
            f"each other. Confirm it with `date_order: {running}`."
        )
        return running
    raise InputError(
        f"{table.place(0)}: '{date}' may be {' or '.join(_ORDER_NAMES[order] for order in orders)}, and no other date "
        f"shows which. Set {' or '.join(f'`date_order: {order}`' for order in orders)}."
    )


def _timeline(table: Table, times: list[TimeColumn], order: str, spec: FileSeries, warnings: list[str]) -> Timeline:
    time, stamps = _choose(table, times, order)
    rows, footer = _data_rows(table, time, stamps.wall, warnings)
    if overlong := [row for row in table.overlong if row <= rows[-1] and np.isfinite(stamps.wall[row])]:
        cure = "Put quotes around numbers with a comma, or separate with semicolons" if table.separator == "," else ""
        raise InputError(
            f"{table.place(overlong[0])} has more cells than the header's {len(table.headers)}. "
            f"{cure or 'Name each column, or remove the extra cells'}."
        )
    pick = slice(None) if len(rows) == len(stamps.wall) else rows
    wall, length, elapsed = stamps.wall[pick], None if stamps.length is None else stamps.length[pick], None
    if time.slot_number is not None:
        numbers, length = time.slot_number[pick], np.full(len(rows), DAY / time.slots_a_day)
        changes = pd.Series(numbers).groupby(wall).transform("max").to_numpy() != time.slots_a_day
        wall, elapsed = wall + ~changes * (numbers - 1) * length, changes * (numbers - 1) * length
    if length is not None:
        length = _slot_lengths(table, rows, wall, length, len(times) > 1)
    marks_end = length is None and _marks_end(table, time, stamps, wall, spec, warnings)
    if stamps.ending is not None and (counted := _counted_on(wall, stamps.ending[pick])).any():
        elapsed = counted * stamps.ending[pick]
        wall = wall - elapsed
    used = {column for other in times for column in other.columns}
    offset, zone = stamps.offset[pick], None
    if (column := zone_column(table)) is not None:
        used.add(column)
        if np.isnan(offset).all() and not zone_in_header(time.header):
            if (listed := offsets_in_rows(table, column, rows, spec.timezone)) is None:
                zone = zone_in_rows(table, column, rows, spec.timezone, warnings)
            else:
                offset = listed
    offset = _mended_offsets(table, rows, wall, offset, warnings)
    return Timeline(table, rows, wall, offset, length, elapsed, marks_end, time.header, used, footer, zone)


def _counted_on(wall: Floats, clock: Floats) -> Bools:
    """The rows of days that run evenly up to 23:00 or 25:00, whose times count the hours since midnight."""
    days = pd.Series(clock).groupby(wall - clock)
    first, last, count = (days.transform(name).to_numpy() for name in ("min", "max", "nunique"))
    return (last > DAY) | ((last == DAY - HOUR) & (first * count == last))


def _mended_offsets(table: Table, rows: Ints, wall: Floats, offset: Floats, warnings: list[str]) -> Floats:
    """Offsets without those that differ for a few hours while the clock runs on evenly, which no real zone does."""
    changes = np.flatnonzero(np.abs(np.diff(offset)) > 0) + 1
    for first, stop in pairwise(changes.tolist() if len(changes) < 1000 else []):
        steps = np.diff(wall[first - 1 : stop + 1])
        if offset[first - 1] == offset[stop] != offset[first] and 0 < abs(steps.sum()) < DAY and not np.ptp(steps):
            warnings.append(
                f"{table.place(rows[first])}: {stop - first} row(s) have another offset, although the clock runs on "
                f"evenly. They are read as {offset_name(offset[stop] / SECOND)}, like the rows around them."
            )
            offset = np.concatenate([offset[:first], np.full(stop - first, offset[stop]), offset[stop:]])
    return offset


def _choose(table: Table, times: list[TimeColumn], order: str) -> tuple[TimeColumn, Stamps]:
    """The one time of each row. Of several columns, one may be the slot's end, or the same time on another clock."""
    read = [(time, time.read(order)) for time in times]
    if len(read) == 1:
        return read[0]
    varying = [(time, stamps) for time, stamps in read if len(pd.Series(stamps.wall).dropna().unique()) > 1]
    read = varying or read
    read = [pair for pair in read if (pair[1].wall % DAY > 0).any() or pair[0].slot_number is not None] or read
    zones = {id(t): zone_in_header(t.header) or zone_in_header(_legend(_titles(table), t.header)) for t, _ in read}
    ends = [t for t, s in read if t.marks_end]
    if not ends and len(set(zones.values())) == 1 and not any(re.search("lo[ck]a+l", t.header, re.I) for t, _ in read):
        ends = [t for t, s in read if any(_ends_slots(s, earlier) for _, earlier in read)]
    starts = [pair for pair in read if all(pair[0] is not end for end in ends)] or read
    absolute = [(t, s) for t, s in starts if np.isfinite(s.offset).any() or zones[id(t)] == "UTC"]
    time, stamps = (absolute or starts)[0]
    for other, others in read:
        if other is time or np.isfinite(others.offset).any() != np.isfinite(stamps.offset).any():
            continue
        apart = others.wall - np.nan_to_num(others.offset) - stamps.wall + np.nan_to_num(stamps.offset)
        if zones[id(other)] not in (None, zones[id(time)]) or not np.nan_to_num(apart).any():
            continue
        if any(other is end for end in ends) and not time.marks_end:
            return time, replace(stamps, length=np.where((apart < -HOUR) & (apart > -DAY), apart + DAY, apart))
        if not absolute or any(other is twin for twin, _ in absolute):
            raise InputError(
                f"{table.name} has several columns of times: {listing([time.header, other.header])}. "
                "Choose one with `time_column`. If tables stand side by side, take the one that belongs to `column`."
            )
    return time, stamps


def _ends_slots(ends: Stamps, starts: Stamps) -> bool:
    """Whether most rows end where the next ones start. That tells an end from a start in any language."""
    known = np.isfinite(starts.wall)
    distinct = np.unique(starts.wall[known])
    following = np.searchsorted(distinct, starts.wall[known], "right")
    inner = following < len(distinct)
    return bool(inner.any() and np.mean(distinct[following[inner]] == ends.wall[known][inner]) >= 0.6)


def _data_rows(table: Table, time: TimeColumn, wall: Floats, warnings: list[str]) -> tuple[Ints, list[str]]:
    """The rows with a time, and the text below them. A row of data whose time cannot be read is an error."""
    rows, others = np.flatnonzero(np.isfinite(wall)), np.flatnonzero(np.isnan(wall))
    if len(others) > 100:
        filled = sum(
            np.asarray(table.text(i, others).cast("binary").to_numpy(False) != b"") for i in range(len(table.cells))
        )
        others = others[np.flatnonzero(filled)]
    footer, dated, headers = list[str](), list[int](), [words(header) for header in table.headers]
    for count, row in enumerate(others.tolist()):
        cells = table.row(row)
        if not any(cells) or is_comment(cells):
            continue
        stamp = " ".join(cells[i] for i in time.columns).strip()
        is_last = not len(rows) or row > rows[-1]
        has_value = any(is_number(cell) for i, cell in enumerate(cells) if i not in time.columns)
        is_total = any(TOTAL_WORD.match(cells[i]) for i in (0, *time.columns))
        if has_value and len(rows) and re.fullmatch(rf"{DATE}\D*", stamp) and (time.columns[1:] or is_total):
            dated.append(row)
            continue
        is_broken = re.match(DATE if not has_value else r"\d", stamp) and (has_value or not is_last)
        first = time.columns[0]
        if words(cells[first]) and words(cells[first])[0] in headers[first][:1] and not is_last and any(cells[1:]):
            if table.is_header(cells):
                continue
            warnings.append(f"{table.place(row)}: another table begins here. Only the first one is read.")
            return rows[rows < row], footer
        if is_broken or (has_value and not is_last and not is_total) or not len(rows) or count > _MOST_OTHER_ROWS:
            date = re.match(DATE, stamp)
            fits = [order for order in ("dmy", "mdy") if date and np.isfinite(read_date(date[0], order))]
            hint = f" If day and month are mixed up, set `date_order: {fits[0]}`." if len(fits) == 1 else ""
            raise InputError(
                f"{table.place(row)}: '{stamp[:60]}' is not a valid time. Correct or remove the row.{hint}"
            )
        if has_value and not is_total:
            warnings.append(f"{table.place(row)} has a number but no time, and is left out as a footer.")
        footer.append((table.separator or " ").join(filter(None, cells)))
    if not len(rows):
        raise InputError(f"{table.name} has no row with a valid time.")
    if dated:
        warnings.append(f"{table.place(dated[0])}: {len(dated):,} row(s) with no time of day are left out as totals.")
    return rows, footer


def _slot_lengths(table: Table, rows: Ints, wall: Floats, length: Floats, has_end_column: bool) -> Floats:
    """The lengths of ranges, mended where the clock went back or where the end is the slot's last minute."""
    length = np.where(np.isnan(length) & (wall % DAY == 0) & (not has_end_column), DAY, length)  # A date alone.
    length = np.where((length < 0) & (length > -DAY) & ((wall + length) % DAY == 0), length + DAY, length)  # For 24:00.
    length = np.where((length <= 0) & (length > -HOUR), length + HOUR, length)
    for short in (SECOND, MINUTE):
        length = np.where((length > 5 * MINUTE) & ((length + short) % (5 * MINUTE) == 0), length + short, length)
    if (bad := ~(length > 0)).any():
        raise InputError(
            f"{table.place(rows[bad.argmax()])}: the slot's end is missing or lies before its start. "
            + ("Correct it, or name only the start with `time_column`." if has_end_column else "Correct it.")
        )
    return length


def _marks_end(
    table: Table, time: TimeColumn, stamps: Stamps, wall: Floats, spec: FileSeries, warnings: list[str]
) -> bool:
    if spec.stamps or time.marks_end:
        return spec.stamps != "start"
    if stamps.ending is not None and wall.min() % DAY:
        warnings.append(
            f"{table.name}: days run up to 24:00, so each time is read as its slot's end. "
            "Confirm it with `stamps: end`."
        )
        return True
    return False
