"""A table as it stands in a file, and where its header and its data begin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.core.arrays import Ints
from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.vocabulary import TIME_WORD, has_weekday, is_number, is_numeric_stamp, is_stamp
from abm.timeseries.units import find_unit, without_unit

HEAD_ROWS = 300
PADDING = " \t\n\"'\u00a0\u202f\u200b\ufeff"
Row = Sequence[str]


class NoTableError(InputError):
    """A file or a sheet holds no rows with a time."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} holds no rows with a date and a value in its first {HEAD_ROWS} lines. It should be a table with "
            "a column of times, such as 2023-01-31 18:00, and a column of numbers."
        )


@dataclass(eq=False)
class Table:
    """Columns of text, or of typed values, under `headers`. `separator` is empty unless the source is text."""

    name: str
    headers: list[str]
    cells: list[pa.Array]
    lines: Ints
    above: list[Row] = field(default_factory=list)
    separator: str = ""
    overlong: list[int] = field(default_factory=list)
    """The rows that have more cells than the header."""
    memo: dict[Any, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """About rows of the file that are not in the table."""
    is_beside_others: bool = False

    @property
    def line_word(self) -> str:
        return "line" if self.separator else "row"

    @cached_property
    def facts(self) -> list[tuple[str, str]]:
        """What may be keys and values above the header: within a cell, side by side, or one below the other."""
        rows = [row for row in self.above if any(row)]
        within = [
            (key, value) for row in rows for cell in row for key, value in re.findall(r"(\w[\w ]*)[:=]([^,;|]+)", cell)
        ]
        beside = [pair for row in rows for pair in pairwise(filter(None, row))]
        below = [pair for keys, values in pairwise(rows) if len(keys) > 1 for pair in zip(keys, values, strict=False)]
        return [(key, value.strip()) for key, value in within + beside + below]

    def captions(self, column: int) -> list[str]:
        """What stands above a column's name in further header rows."""
        if self.is_beside_others:
            return [cell for row in self.above[-8:] for cell in row[: len(self.headers)]]
        rows = [row for row in self.above[-8:] if len(row) == len(self.headers) and not is_comment(row)]
        return [row[column] for row in rows]

    def place(self, row: int) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def find(self, name: str, key: str) -> int:
        """The column that the user's `key` names: by its header, also without the unit, or by some of its words."""
        asked, headers = words(name), [words(header) for header in self.headers]
        if asked in headers:
            return headers.index(asked)
        found = [i for i, header in enumerate(self.headers) if words(without_unit(header)) == asked]
        found = found or [i for i, header in enumerate(headers) if set(asked) <= set(header)]
        if len(found) != 1:
            raise InputError(f"{self.name} has no column '{name}'. Set `{key}` to one of {listing(self.headers)}.")
        return found[0]

    def is_header(self, row: Row) -> bool:
        """Whether a row repeats the header, which may have got a unit from the row below it."""
        pairs = zip(map(words, row), map(words, self.headers), strict=True)
        return all(cell == header[: len(cell)] for cell, header in pairs)

    def is_text(self, column: int) -> bool:
        return bool(pa.types.is_string(self.cells[column].type))

    def text(self, column: int, rows: Ints | None = None) -> pa.Array:
        """A column as trimmed text without nulls."""
        cells = self.cells[column] if rows is None else self.cells[column].take(rows)
        if pa.types.is_timestamp(cells.type) and (cells.type.tz or "").startswith(("+", "-")):
            cells = cells.cast(pa.timestamp(cells.type.unit, "UTC"))  # Older pyarrow cannot write a fixed offset.
        return pc.utf8_trim(cells.cast(pa.string()).fill_null(""), PADDING)

    def row(self, row: int) -> list[str]:
        return ["" if (value := cells[row].as_py()) is None else str(value).strip(PADDING) for cells in self.cells]

    def sample(self, column: int, rows: Ints | None = None, size: int = 40) -> list[str]:
        """Filled cells from all along a column, or along its `rows`."""
        count = len(self.lines) if rows is None else len(rows)
        picks = np.arange(count) if count <= size else np.arange(size) * (count - 1) // (size - 1)
        picks = picks if rows is None else rows[picks]
        if size <= 5 and self.is_text(column):  # For so few, Arrow's calls cost more than they save.
            cells = [(self.cells[column][row].as_py() or "").strip(PADDING) for row in picks.tolist()]
        else:
            cells = self.text(column, picks).to_pylist()
        return [cell for cell in cells if cell]


class Layout(NamedTuple):
    """The column names, the index of the first row of data, and the rows that stand above the names."""

    headers: list[str]
    start: int
    above: list[Row]


def words(text: str) -> list[str]:
    """The words and numbers of a name, without case or accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain)


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def one_spelling(names: list[str]) -> list[str]:
    """`names`, in which those that differ only in case or spaces are written as the first of them is."""
    first: dict[str, str] = {}
    return [first.setdefault(folded(name), name) for name in names]


def listing(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f'"{name[:200]}"' if "'" in name else f"'{name[:200]}'" for name in names[:most]) + more


def setting(key: str, value: str) -> str:
    """Advice to set a key, quoted where YAML would otherwise read something else."""
    is_plain = re.fullmatch(r"[^\W\d][\w .+/()-]*", value) and value.lower() not in ("no", "yes", "on", "off", "null")
    return f"`{key}: {value}`" if is_plain else f"`{key}: '" + value.replace("'", "''") + "'`"


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith(("#", "//")) and row[0] != "#"


def stamp_columns(rows: Sequence[Row], numeric: bool) -> list[int | None]:
    """For each row, the first cell that holds a time, if the row has another cell beside it."""
    test = is_numeric_stamp if numeric else is_stamp
    found = [
        next((i for i, cell in enumerate(row[:30]) if test(cell)), None)
        if len(row) > 1 and not is_comment(row)
        else None
        for row in rows
    ]
    # A word before the date is a weekday if most rows have one. Else it is a title, as in 'Exported 2023-01-31'.
    led = [i is not None and has_weekday(row[i]) for row, i in zip(rows, found, strict=True)]
    are_titles = 2 * sum(led) < len(found) - found.count(None)
    return [None if is_led and are_titles else i for i, is_led in zip(found, led, strict=True)]


def find_layout(rows: Sequence[Row]) -> Layout | None:
    """Tell title, header, units and data apart in a table's first rows, which are trimmed."""
    found = [_first_data_row(rows, stamp_columns(rows, numeric)) for numeric in (False, True)]
    # A date in a title must not outweigh a table of epoch times.
    best = found[1] if found[1] and (not found[0] or found[1][2] > 2 * found[0][2]) else found[0]
    if not best:
        return None
    start, column, _ = best
    filled = sum(map(bool, rows[start]))
    wide = [
        i
        for i, row in enumerate(rows[:start])
        if any(cell for j, cell in enumerate(row) if j not in (0, column))
        or (column > 0 and len(row) > column and row[column])
    ]
    named = [i for i in wide if 2 * sum(map(bool, rows[i])) >= min(filled, 4)]
    named = ([i for i in named if not is_comment(rows[i])] or named)[-4:]
    if not named:
        return Layout([f"column {i + 1}" for i in range(len(rows[start]))], start, list(rows[:start]))
    commented = [i for i in wide if is_comment(rows[i]) and len(rows[i]) == len(rows[start])][-1:]
    timed = [
        i
        for group in (commented, named)
        for i in group
        if column < len(rows[i]) and TIME_WORD.search(rows[i][column]) and not rows[i][column].endswith(":")
    ]
    if timed[1:] and any(map(is_number, rows[timed[-1]])) and len(words(rows[timed[-1]][column])) > 2:
        timed.pop()  # 'no time given' beside a number is a broken row, where 'time' beside numbers names homes.
    # A row of words straight above the data is the header, whatever an earlier row says about time.
    plain = [i for i in named if not _is_units(rows[i], column)] or named
    header = timed[-1] if timed and not any(i > timed[-1] and _is_names(rows[i], column) for i in plain) else plain[-1]
    names = [cell.lstrip("#/ ") if i == 0 and is_comment(rows[header]) else cell for i, cell in enumerate(rows[header])]
    below = [i for i in wide if i > header and not is_comment(rows[i])]
    last_words = max((i for i in below if not any(map(is_number, rows[i]))), default=header)
    for i in below:
        if i > last_words and column < len(rows[i]) and rows[i][column]:
            start = min(start, i)  # A row of data with a broken time, which will be reported.
        elif i < start:
            names = _spread(names, rows[i]) if i == below[0] else names
            names = [_with_unit(*pair) for pair in zip_longest(names, rows[i], fillvalue="")]
    above = header - 1
    while above in wide and not is_comment(rows[above]) and _lack_names(names, column):
        names, above = _under(rows[above], names, column), above - 1
    return Layout([" ".join(name.split()) for name in names], start, list(rows[:header]))


def _lack_names(names: Row, column: int) -> bool:
    """Whether some columns have the same name, apart from their units."""
    bare = [without_unit(name) for i, name in enumerate(names) if name and i != column]
    return len(set(bare)) < len(bare)


def _spread(upper: Row, lower: Row) -> list[str]:
    """A merged cell stands in the first of its columns only, and holds for each that has a name below it."""
    spread: list[str] = []
    for i, (cell, below) in enumerate(zip_longest(upper, lower, fillvalue="")):
        spread.append(spread[-1] if i > 1 and below and not cell else cell)
    return spread


def _under(upper: Row, names: Row, column: int) -> list[str]:
    """`names`, each led by its cell in the header row above, if that row tells columns apart."""
    cells = _spread(upper, names)
    values = [i for i, name in enumerate(names) if name and name != names[min(column, len(names) - 1)]]
    if len({cells[i] for i in values}) < 2 or not all(cells[i] for i in values):
        return list(names)
    return [f"{cells[i]} {name}" if i in values else name for i, name in enumerate(names)]


def _first_data_row(rows: Sequence[Row], stamps: list[int | None]) -> tuple[int, int, int] | None:
    """The first row of data, its column of times, and the number of such rows."""
    dated = [(row, column) for row, column in zip(rows, stamps, strict=True) if column is not None]
    counts = Counter(column for _, column in dated)
    if not counts:
        return None
    valued = Counter(column for row, column in dated if _number_cells(row[:40], column))
    column = (valued or counts).most_common(1)[0][0]
    count = counts[column]
    # A shorter table may stand to the left, with times of its own.
    timed = [
        i
        for i, (row, found) in enumerate(zip(rows, stamps, strict=True))
        if found == column or (found is not None and found < column < len(row) and is_stamp(row[column]))
    ]
    timed = _after_preamble(rows, timed, column)
    for i in timed[:5]:
        following = next((j for j in range(i + 1, len(rows)) if any(rows[j]) and not is_comment(rows[j])), None)
        has_header = any(column < len(row) and TIME_WORD.search(row[column]) for row in rows[:i] if any(row[1:]))
        if not has_header and following is not None and following < timed[-1] and _is_names(rows[following], column):
            timed = [j for j in timed if j > i]  # So far it was a title with a date in it.
    return timed[0], column, count


def _number_cells(row: Row, column: int) -> set[int]:
    return {i for i, cell in enumerate(row) if i != column and is_number(cell) and not is_stamp(cell)}


def _after_preamble(rows: Sequence[Row], timed: list[int], column: int) -> list[int]:
    """The rows `timed` without those that stand above a header and are unlike the rows below it."""
    for count, (last, first) in enumerate(pairwise(timed[:20]), start=1):
        headers = [row for row in rows[last + 1 : first] if _is_names(row, column) and not is_comment(row)]
        if not headers or headers[-1] in rows[: timed[0]]:
            continue
        before, after = (
            set().union(*(_number_cells(rows[i][:40], column) for i in part))
            for part in (timed[:count], timed[count : count + 20])
        )
        if after and (not before & after or (count == 1 and len(timed) > 2)):
            return _after_preamble(rows, timed[count:], column)
    return timed


def _is_names(row: Row, column: int) -> bool:
    return column < len(row) and bool(row[column]) and any(row[1:]) and not any(re.match(r"[-+]?\d", c) for c in row)


def _is_units(row: Row, column: int) -> bool:
    cells = [cell for i, cell in enumerate(row) if i != column and cell.strip("-[]() ")]
    return 2 * sum(bool(find_unit(cell)) and len(without_unit(cell)) < 3 for cell in cells) >= max(len(cells), 1)


def _with_unit(name: str, below: str) -> str:
    if not name or not below.strip("-"):
        return name or below.strip("-")
    return f"{name} {below}" if below[0] in "([" else f"{name} [{below}]"


def gather(name: str, layout: Layout, rows: Iterable[tuple[int, Row]], separator: str) -> Table:
    """The table of `rows`, each with its line number. Short rows are padded."""
    width = len(layout.headers)
    limits.check(name, width, limits.COLUMNS, "columns")
    chunks: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in range(width)]
    lines, overlong, count = [np.empty(0, dtype=np.int64)], [], 0
    remaining = iter(rows)
    while batch := list(islice(remaining, max(1, 20_000 // width))):
        overlong += [count + i for i, (_, row) in enumerate(batch) if len(row) > width and "".join(row[width:]).strip()]
        count += len(batch)
        limits.check(name, count * width, limits.CELLS, "cells")
        lines.append(np.array([line for line, _ in batch]))
        padded = (row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for _, row in batch)
        for chunk, cells in zip(chunks, zip(*padded, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    columns = [pa.concat_arrays(chunk) for chunk in chunks]
    return Table(name, layout.headers, columns, np.concatenate(lines), layout.above, separator, overlong)
