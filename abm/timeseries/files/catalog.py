"""The series that a table holds: a column each, or in a long table a name each."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.names import flow_of, phase_stem, plain_words, register_stem
from abm.timeseries.files.numbers import matches, read_numbers
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stated_units import (
    unit_column,
    unit_in_header,
    unit_in_name,
    unit_in_rows,
    unit_nearby,
    unit_of_table,
)
from abm.timeseries.files.table import Table, listing, one_spelling, words
from abm.timeseries.files.timeline import Timeline
from abm.timeseries.files.vocabulary import (
    ATTRIBUTE_WORD,
    MONEY_WORD,
    NAME_WORD,
    NO_USE,
    NOT_POWER,
    READING_WORD,
    is_number,
)
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import Unit, find_unit, without_unit

_SAMPLE_ROWS = 700
_SERIAL = re.compile(r'(?:=")?\d(?: ?\d){6,}(?:[.,]0+)?|\d(?:[.,]\d+)?[eE]\+?(?:09|[1-3]\d)')
_COUNTER = re.compile(
    r"|#|unnamed: ?\d+|index|row|nr?\.?|no\.?|(.*[ _])?id|ean(.code)?|year|month|day|weekday|hour", re.I
)


@dataclass(eq=False)
class Part:
    """The share of one table in a series: the rows `picks` of its timeline, in one column."""

    timeline: Timeline
    column: int
    picks: Ints
    unit: Unit | None
    has_numbers: bool

    def values(self, decimal: str | None) -> Floats:
        table, rows = self.timeline.table, self.timeline.rows[self.picks]
        values = read_numbers(table, self.column, rows, decimal)
        if len(empty := np.flatnonzero(np.isnan(values))):
            for column in _status_columns(table):
                values[empty[matches(table.text(column, rows[empty]), NO_USE, ignore_case=True)]] = 0.0
        return values

    def sample(self, decimal: str | None) -> pd.Series:
        """The first values by their time on the file's clock. Cells that are not readable are left out."""
        table, picks = self.timeline.table, self.picks[:_SAMPLE_ROWS]
        picks = picks[matches(table.text(self.column, self.timeline.rows[picks]), r"^\PL*\d")]
        try:
            values = read_numbers(table, self.column, self.timeline.rows[picks], decimal)
        except InputError:
            return pd.Series(dtype=float)
        found = pd.Series(values, self.timeline.wall[picks]).dropna()
        return found[~found.index.duplicated(keep=False)].sort_index()


@dataclass(eq=False)
class Entry:
    """A series by name, over all files. `context` holds further words by which `column` may find it."""

    name: str
    context: str
    long: bool
    offered: bool
    """Whether it may be chosen without being named. A row number or an empty column may not."""
    parts: list[Part] = field(default_factory=list)
    is_attribute: bool = False
    """Whether it describes the rows, as a postcode does."""
    is_twin: bool = False
    """Whether another column has the same header."""

    @cached_property
    def words(self) -> set[str]:
        return set(plain_words(f"{self.name} {self.context} {self.flow or ''}"))

    @cached_property
    def flow(self) -> str | None:
        return flow_of(self.name)

    @cached_property
    def register(self) -> str | None:
        return register_stem(self.name)

    @cached_property
    def phase(self) -> str | None:
        return phase_stem(self.name)


def _status_columns(table: Table) -> list[int]:
    """The columns that may say that an empty cell means no consumption."""
    return [i for i, header in enumerate(table.headers) if re.search("stat|valid|qualit|remark|comment", header, re.I)]


def value_columns(timeline: Timeline) -> dict[int, bool]:
    """The columns that hold numbers or nothing, each with whether it holds any."""
    table, found = timeline.table, {}
    key = ("values", frozenset(timeline.time_columns), len(timeline.rows))
    if key not in table.memo:
        for column in sorted(set(range(len(table.headers))) - timeline.time_columns):
            if not table.is_text(column):
                found[column] = table.cells[column].null_count < len(table.lines)
            elif (numeric := _holds_numbers(timeline, column)) is not False:
                found[column] = bool(numeric)
        table.memo[key] = found
    return dict(table.memo[key])


def _holds_numbers(timeline: Timeline, column: int) -> bool | None:
    """Whether a column holds numbers. None if it holds no more than marks such as '-'."""
    table = timeline.table
    few = table.sample(column, timeline.rows, 5)
    if few and all(re.fullmatch(r"\d\.\d\d?\.\d", cell) for cell in few):
        return False  # OBIS codes, such as 1.8.0.
    if sum(map(is_number, few)) >= 3:
        return True
    text = table.text(column, timeline.rows)
    with_digit = np.flatnonzero(matches(text, r"^[^#]*\d"))
    if not len(with_digit):
        return False if matches(text, r"\pL").any() and not find_unit(table.headers[column]) else None
    sample = table.sample(column, timeline.rows[with_digit])
    return 2 * sum(map(is_number, sample)) >= len(sample)


def values_at(entries: list[Entry], timeline: Timeline, picks: Ints) -> Floats:
    """The values of all series on some rows of a table, good enough to tell empty and zero from the rest."""
    columns = {part.column for entry in entries if entry.offered for part in entry.parts if part.timeline is timeline}
    texts = [timeline.table.text(column, timeline.rows[picks]) for column in sorted(columns)] if len(picks) else []
    return np.array([np.where(matches(text, r"\d"), matches(text, "[1-9]"), np.nan) for text in texts]).T


def list_entries(timelines: list[Timeline], spec: FileSeries, catalog: "type[Catalog] | None" = None) -> list[Entry]:
    """The series of all files. Those with the same name in several files are one."""
    merged: dict[tuple[str, int], Entry] = {}
    for timeline in timelines:
        seen: dict[str, int] = {}
        for entry in (catalog or Catalog)(timeline, spec).entries():
            name = without_unit(entry.name)
            seen[name] = seen.get(name, 0) + 1
            known = merged.setdefault((name, seen[name]), entry)
            if known is not entry:
                known.parts += entry.parts
                known.offered |= entry.offered
    return list(merged.values())


class Catalog:
    """What each column of one table is: a name, a unit, an attribute of the rows, or the values of a series."""

    def __init__(self, timeline: Timeline, spec: FileSeries) -> None:
        self.timeline, self.table, self.spec = timeline, timeline.table, spec
        table, numeric = self.table, value_columns(timeline)
        others = [i for i in range(len(table.headers)) if i not in timeline.time_columns]
        self.units = unit_column(table, timeline.rows, [i for i in others if i not in numeric])
        labels = [i for i in others if i not in numeric or _is_name(table.headers[i]) or _is_serial_number(timeline, i)]
        labels = [i for i in labels if i != self.units]
        self.naming = _name_columns(timeline, [i for i in labels if table.is_text(i)], numeric, spec)
        self.groups = _groups(timeline, self.naming)
        self.columns = {i: has_numbers for i, has_numbers in numeric.items() if i not in self.naming}
        limits.check(table.name, len(self.groups) * len(self.columns), 10 * limits.COLUMNS, "series")
        self.in_header = {i: unit_in_header(table, i) for i in self.columns}
        filled = [i for i, has_numbers in self.columns.items() if has_numbers]
        if not filled:
            raise InputError(f"{table.name} has no column of numbers among {listing(table.headers)}. Check the export.")
        offered = [i for i in filled if not _is_counter(timeline, i)] or filled
        self.attributes = self._attributes(offered) if len(offered) > 1 else set()
        self.offered = [i for i in offered if i not in self.attributes] or offered
        samples = (table.sample(i, timeline.rows) for i in labels if i not in numeric)
        self.fixed = [cells[0] for cells in samples if len(set(cells)) == 1]

    def entries(self) -> list[Entry]:
        timeline, table, shared, entries = self.timeline, self.table, self._shared_unit(), []
        for column, has_numbers in self.columns.items():
            header = table.headers[column] or f"column {column + 1}"
            nearby = self.in_header[column] or unit_nearby(timeline, column)
            context = " ".join([header, *self.fixed, *table.captions(column)])
            for label, picks in self.groups.items():
                unit = self._unit_in_rows(column, timeline.rows[picks] if self.naming else timeline.rows)
                unit = unit or self.in_header[column] or find_unit(label) or nearby or shared
                if unit and unit.quantity is Quantity.POWER and not nearby and _is_no_power(header):
                    unit = None  # The table's unit of energy does not hold for the cost or the voltage beside it.
                name = header if not self.naming else label if self.offered == [column] else f"{label} {header}"
                parts, is_offered = [Part(timeline, column, picks, unit, has_numbers)], column in self.offered
                entries.append(Entry(name, context, bool(self.naming), is_offered, parts, column in self.attributes))
        return self._told_apart(entries)

    def _shared_unit(self) -> Unit | None:
        """Where some columns state a unit of their own, a title does not speak for the others."""
        if any(unit and unit.quantity for unit in self.in_header.values()):
            return None
        return unit_of_table(self.table) or (None if self.spec.unit else unit_in_name(self.table))

    def _unit_in_rows(self, column: int, rows: Ints) -> Unit | None:
        """A column of units is for the values that have no unit of their own."""
        unit = unit_in_rows(self.table, self.units, rows)
        return None if len(self.offered) > 1 and self.in_header[column] else unit

    def _attributes(self, offered: list[int]) -> set[int]:
        """The columns that describe a row's series, as a postcode does, and measure nothing."""
        timeline, table, groups = self.timeline, self.table, self.groups
        columns = [i for i in offered if not self.in_header[i]]
        if table.memo.get("one value"):
            return set(columns) - {len(table.headers) - 1}
        family = Counter(re.sub(r"\d+", "", table.headers[i]) for i in offered)
        single = [i for i in columns if family[re.sub(r"\d+", "", table.headers[i])] == 1]

        def is_fixed(column: int) -> bool:
            some = [timeline.rows[picks] for picks in islice(groups.values(), 20)]
            return all(len(set(table.sample(column, rows))) == 1 for rows in some) and all(
                len(table.text(column, rows).unique()) == 1 for rows in some
            )

        fixed = {i for i in single if is_fixed(i)}
        others_vary = not all(i in fixed or is_fixed(i) for i in offered)
        is_telling = others_vary and len(timeline.rows) >= 12 * len(groups)
        # A home may use a constant 1 kW. A larger whole number beside values that vary is a code or a size.
        code = r"0*[1-9]\d+" if is_telling else r"0*[1-9]\d{3,}"
        codes = {i for i in fixed if others_vary and re.fullmatch(code, table.sample(i, timeline.rows, 5)[0])}
        return (
            codes
            | {i for i in columns if _is_serial_number(timeline, i) or _numbers_rows(timeline, i)}
            | {i for i in single if ATTRIBUTE_WORD.search(table.headers[i])}
            | (fixed if is_telling and "" not in groups else set())
        )

    def _told_apart(self, entries: list[Entry]) -> list[Entry]:
        """Columns under one header get numbers by which `column` can name them. Some programs add '.1' themselves."""
        names, seen = Counter(entry.name for entry in entries if entry.offered), Counter[str]()
        for entry in entries:
            if entry.offered and names[entry.name] > 1:
                seen[entry.name] += 1
                entry.name, entry.is_twin = f"{entry.name} #{seen[entry.name]}", True
            elif (stem := re.sub(r"\.\d+$", "", entry.name)) != entry.name and stem in names:
                entry.is_twin = True
            entry.is_twin |= self.table.is_beside_others and bool(re.search(r" #\d+$", entry.name))
        return entries


def _is_no_power(header: str) -> bool:
    return bool(MONEY_WORD.search(header) or (NOT_POWER | {"temperature"}) & set(words(header)))


def _is_name(header: str) -> bool:
    """Whether a header announces names or numbers of series, as 'meter_id' does but 'meter 2' does not."""
    return bool(NAME_WORD.search(header)) and not re.search(r"\d", header) and not find_unit(header)


def _is_serial_number(timeline: Timeline, column: int) -> bool:
    """Whether a column repeats a few long numbers, which a spreadsheet may have turned into 6.43E+17."""
    table = timeline.table
    if not table.is_text(column) or find_unit(table.headers[column]):
        return False
    if not all(map(_SERIAL.fullmatch, table.sample(column, timeline.rows, 5) or [""])):
        return False
    # An idle register repeats its reading too, but it has a name that says so.
    is_register = READING_WORD.search(table.headers[column]) or flow_of(table.headers[column])
    codes, names = _codes(timeline, column)
    is_repeated = 3 * len(names) <= len(codes) and (
        len(names) < 4 or min(map(len, names)) > 9 or not np.ptp(np.bincount(codes))
    )
    return not is_register and (is_repeated or len(names) == 1)


def _numbers_rows(timeline: Timeline, column: int) -> bool:
    """Whether a column before the times counts the rows."""
    if column > min(timeline.time_columns) or not timeline.table.is_text(column):
        return False
    cells = timeline.table.text(column, timeline.rows[:50]).to_pylist()
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _is_counter(timeline: Timeline, column: int) -> bool:
    header = timeline.table.headers[column]
    if not _COUNTER.fullmatch(header) and not _is_name(header):
        return False
    sample = timeline.table.sample(column, timeline.rows)
    if _COUNTER.fullmatch(header):
        return timeline.table.is_text(column) and all(re.fullmatch(r'(?:=")?\d+(?:[.,]0+)?', cell) for cell in sample)
    return len(set(sample)) == 1 and sample[0].isdigit() and len(sample[0]) > 4


def _codes(timeline: Timeline, column: int) -> tuple[Ints, list[str]]:
    encoded: pa.DictionaryArray = timeline.table.text(column, timeline.rows).dictionary_encode()
    return np.asarray(encoded.indices, dtype=np.int64), encoded.dictionary.to_pylist()


def _name_columns(timeline: Timeline, candidates: list[int], numeric: dict[int, bool], spec: FileSeries) -> list[int]:
    """The columns that tell apart the series of a long table: those that explain why times recur."""
    headers = timeline.table.headers
    if spec.name_column is not None:
        return [timeline.table.find(spec.name_column, "name_column")]
    if not candidates:
        return []
    moments = timeline.wall - np.nan_to_num(timeline.offset) + (0 if timeline.elapsed is None else timeline.elapsed)
    keys, chosen = pd.factorize(moments)[0], list[int]()
    for column in sorted(candidates, key=lambda i: not _is_name(headers[i])):
        codes, names = _codes(timeline, column)
        if len(names) == 1 or (len(names) == len(codes) and column in numeric):
            continue
        if column in numeric and not all(name.lstrip('="').isdigit() or _SERIAL.fullmatch(name) for name in names):
            continue
        finer = pd.factorize(keys * len(names) + codes)[0]
        explains = finer.max() + 1 >= 1.3 * (keys.max() + 1)
        # Sensors that log at their own moments share no times. A meter that replaces another is no second series.
        if not explains and not chosen and column not in numeric and _is_name(headers[column]):
            spans = pd.Series(moments).groupby(codes).agg(["min", "max"]).sort_values("min").to_numpy()
            explains = bool((spans[1:, 0] < spans[:-1, 1]).any()) and not re.search("time", headers[column], re.I)
        if explains:
            keys = finer
            chosen.append(column)
    return sorted(chosen)


def _groups(timeline: Timeline, naming: list[int]) -> dict[str, Ints]:
    if not naming:
        return {"": np.arange(len(timeline.rows))}
    texts = [timeline.table.text(column, timeline.rows) for column in naming]
    labels = pa.compute.binary_join_element_wise(*texts, " ").dictionary_encode()
    spelt, names = pd.factorize(np.array(one_spelling(labels.dictionary.to_pylist()), dtype=object))
    codes = spelt[np.asarray(labels.indices)]
    picks = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip((label.lstrip('="') or "unnamed" for label in names), picks, strict=True))
