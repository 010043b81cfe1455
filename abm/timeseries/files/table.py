"""A table as it stands in a file, and where its header and its data begin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.core.arrays import Ints
from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.vocabulary import TIME_WORD, is_number, is_numeric_stamp, is_stamp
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

    @property
    def line_word(self) -> str:
        return "line" if self.separator else "row"

    def place(self, row: int) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def is_text(self, column: int) -> bool:
        return bool(pa.types.is_string(self.cells[column].type))

    def text(self, column: int, rows: Ints | None = None) -> pa.Array:
        """A column as trimmed text without nulls."""
        cells = self.cells[column] if rows is None else self.cells[column].take(rows)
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


def listing(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name[:80]}'" for name in names[:most]) + more


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith(("#", "//")) and row[0] != "#"


def stamp_columns(rows: Sequence[Row], numeric: bool) -> list[int | None]:
    """For each row, the first cell that holds a time, if the row has another cell beside it."""
    test = is_numeric_stamp if numeric else is_stamp
    return [
        next((i for i, cell in enumerate(row[:30]) if test(cell)), None)
        if len(row) > 1 and not is_comment(row)
        else None
        for row in rows
    ]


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
    for i in wide:
        if i > header and not is_comment(rows[i]):
            if any(map(is_number, rows[i])) and column < len(rows[i]) and rows[i][column]:
                start = min(start, i)  # A row of data with a broken time, which will be reported.
            elif i < start:
                names = [_with_unit(*pair) for pair in zip_longest(names, rows[i], fillvalue="")]
    return Layout([" ".join(name.split()) for name in names], start, list(rows[:header]))


def _first_data_row(rows: Sequence[Row], stamps: list[int | None]) -> tuple[int, int, int] | None:
    """The first row of data, its column of times, and the number of such rows."""
    counts = Counter(column for column in stamps if column is not None)
    if not counts:
        return None
    column, count = counts.most_common(1)[0]
    timed = [i for i, found in enumerate(stamps) if found == column]
    for i in timed[:5]:
        following = next((j for j in range(i + 1, len(rows)) if any(rows[j]) and not is_comment(rows[j])), None)
        has_header = any(column < len(row) and TIME_WORD.search(row[column]) for row in rows[:i] if any(row[1:]))
        if not has_header and following is not None and following < timed[-1] and _is_names(rows[following], column):
            timed = [j for j in timed if j > i]  # So far it was a title with a date in it.
    return timed[0], column, count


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
