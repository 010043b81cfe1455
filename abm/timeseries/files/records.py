"""Tables that list things, such as homes or charging sessions, and not the values of a series."""

import csv
import hashlib
import io
import json
import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import BeforeValidator, WithJsonSchema, model_validator

from abm.core.errors import InputError
from abm.core.spec import Spec
from abm.timeseries.files import limits
from abm.timeseries.files.spec import Encoding, Name
from abm.timeseries.files.table import PADDING, Layout, Row, Table, gather, is_comment, listing
from abm.timeseries.files.text import decode_text
from abm.timeseries.files.typed import cell_text
from abm.timeseries.files.vocabulary import is_number
from abm.timeseries.units import find_unit, without_unit

_HEAD_ROWS = 30
_MOST_WARNINGS = 12
_COMMENT = re.compile(r"#(?!\d|N/A$|[A-Z/0]+[!?]$)|//|```")  # Neither #12 nor a formula's error, such as #REF!, is one.
_TOTAL = re.compile(r"(?:(?:sub|grand )?tota+l[es]?|sum|summe|som|gesamt|mean|average):?", re.I)
IsKnown = Callable[[str], bool]
"""Whether a cell is a column name that the caller knows. The header is the row that has most of them."""


def _path_or_frame(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return value
    if not isinstance(value, str | Path):
        raise ValueError("should be the path of one file, or a pandas DataFrame.")
    return str(value)


class RecordFile(Spec):
    """A table in a file. The path, or a DataFrame, may stand for the whole section."""

    file: Annotated[Any, BeforeValidator(_path_or_frame), WithJsonSchema({"type": "string"})]
    """A CSV, xlsx or Parquet file. In Python, also a DataFrame."""
    sheet: Name | None = None
    """The sheet of a workbook. By default, the first sheet with column names that are recognised."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. It is needed only if numbers such as 1,234 can be read in two ways."""
    encoding: Encoding | None = None
    """The text encoding, where it is not UTF-8, UTF-16 or Windows-1252."""

    @model_validator(mode="wrap")
    @classmethod
    def _short_form(cls, value: Any, handler: Any) -> Any:
        return handler({"file": value} if isinstance(value, str | Path | pd.DataFrame) else value)


class Records(NamedTuple):
    """A table whose cells are all text, and the SHA-256 of its source."""

    table: Table
    sha256: str


def read_records(spec: RecordFile, is_known: IsKnown, has_totals: bool = True) -> Records:
    """With `has_totals`, rows of totals and notes below the table are no entries."""
    if isinstance(spec.file, pd.DataFrame):
        rows = _frame_rows(spec.file)
        return _records("the DataFrame", json.dumps(rows).encode(), rows, "", is_known, has_totals)
    name = spec.file
    try:
        limits.check(name, Path(name).stat().st_size, limits.WORKBOOK_BYTES, "bytes")
        raw = Path(name).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    if raw.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        rows, separator = _typed_rows(raw, name, spec.sheet, is_known), ""
    else:
        rows, separator = _text_rows(decode_text(raw, name, spec.encoding), name, is_known)
    return _records(name, raw, rows, separator, is_known, has_totals)


def as_frame(table: Table) -> pd.DataFrame:
    """The cells as text, which read back as the same table."""
    return pd.DataFrame({header: table.text(i).to_pylist() for i, header in enumerate(table.headers) if header})


def _frame_rows(frame: pd.DataFrame) -> list[tuple[int, Row]]:
    """Rows count from 1 below the header. An index that is named, or is not made of numbers, is a column."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "name" for name in frame.index.names], allow_duplicates=True)

    def text(value: Any) -> str:
        if isinstance(value, list | tuple | dict):
            return json.dumps(value, default=str)
        return "" if pd.isna(value) else cell_text(value.item() if hasattr(value, "item") else value)

    rows = [
        [str(name) for name in frame.columns],
        *([text(value) for value in row] for row in frame.astype(object).values),
    ]
    return list(enumerate(rows))


def _sheet_rows(results: Any, typed: Any) -> list[tuple[int, Row]]:
    """A formula that no spreadsheet has worked out yet stays as it is typed, so that it cannot pass for empty."""

    def text(cell: Any, entered: Any) -> str:
        return cell_text(entered if cell.value is None and cell.data_type == "n" else cell.value)

    results.reset_dimensions()
    typed.reset_dimensions()
    return [(n, list(map(text, *row))) for n, row in enumerate(zip(results.rows, typed.values, strict=True), 1)]


def _typed_rows(raw: bytes, name: str, sheet: str | None, is_known: IsKnown) -> list[tuple[int, Row]]:
    import openpyxl

    try:
        if raw.startswith(b"PAR1"):
            return _frame_rows(pd.read_parquet(io.BytesIO(raw)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns about styles, which do not matter here.
            pages, as_typed = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results).worksheets
                for results in (True, False)
            )
            sheets: dict[str, list[tuple[int, Row]]] = {}
            for page, typed in zip(pages, as_typed, strict=True):
                if sheet is None or page.title.strip().casefold() == sheet.strip().casefold():
                    sheets[page.title] = _sheet_rows(page, typed)
    except Exception as error:  # A damaged file fails in the zip, XML or cell layer, each in its own way.
        raise InputError(f"{name} is not a readable xlsx or Parquet file ({error}). Save it as xlsx or CSV.") from None
    if not sheets:
        raise InputError(f"{name} has no sheet '{sheet}'. Set `sheet` to one of {listing([p.title for p in pages])}.")
    return max(sheets.values(), key=lambda rows: bool(_score(rows, is_known)))


def _text_rows(text: str, name: str, is_known: IsKnown) -> tuple[list[tuple[int, Row]], str]:
    lines = ["\n" if line.lower().startswith(("sep=", '"sep=')) else line for line in io.StringIO(text)]

    def split(lines: list[str], separator: str) -> list[tuple[int, Row]]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            return [(reader.line_num, [cell.strip(PADDING) for cell in row]) for row in reader]
        except csv.Error:
            raise InputError(f"{name}, line {reader.line_num}: a quotation mark is not closed. Correct it.") from None

    def fit(separator: str) -> tuple[int, int]:
        head = split(lines[:_HEAD_ROWS], separator)
        return _score(head, is_known), sum(len(row) > 1 for _, row in head)

    separator = max(";\t|,", key=fit)
    return split(lines, separator), separator


def _known(row: Row, is_known: IsKnown) -> int:
    return 0 if is_comment(row) else sum(map(is_known, filter(None, row)))


def _score(rows: list[tuple[int, Row]], is_known: IsKnown) -> int:
    return max((_known(row, is_known) for _, row in rows[:_HEAD_ROWS]), default=0)


def is_unit(text: str) -> bool:
    """Whether a text is a unit and nothing else."""
    bracketed = f"[{text.strip('[]() ')}]"
    return bool(re.fullmatch(r"\[[km]?wp\]", bracketed, re.I) or (find_unit(bracketed) and not without_unit(bracketed)))


def _is_units(row: Row) -> bool:
    """A single letter in the first column, such as 'A' or 'W', is a name."""
    return (bool("".join(row[1:]).strip("-")) or len(row[0]) > 1) and all(
        is_unit(cell) for cell in row if cell.strip("-[]() ")
    )


def _adds_up(row: Row, above: list[Row]) -> bool:
    """Whether a row lacks the name that all others have, and each of its cells is the sum of those above it."""

    def number(cells: Row, column: int) -> float:
        text = cells[column].replace(",", ".") if column < len(cells) else ""
        return float(text) if re.fullmatch(r"-?\d+(\.\d+)?(e0)?", text) else math.nan if text else 0.0

    if row[0] or len(above) < 2 or not all(other[0] for other in above):
        return False
    sums = {i: sum(number(other, i) for other in above) for i, cell in enumerate(row) if cell}
    return all(math.isclose(total, number(row, i)) for i, total in sums.items())


def _no_entries(body: list[tuple[int, Row]]) -> dict[int, str]:
    """The lines that hold totals or notes, each with what it seems to be."""
    found = {line: "a row of totals" for line, row in body if _TOTAL.fullmatch(next(filter(None, row)))}
    found = {} if 2 * len(found) > len(body) else found  # Then it is a name, such as that of a charger's operator.
    rows = [(line, row) for line, row in body if line not in found]
    # Notes are sentences in the first column, set off from the entries by an empty line.
    first_note = len(rows)
    while first_note and not any((row := rows[first_note - 1][1])[1:]) and " " in row[0] and not is_number(row[0]):
        first_note -= 1
    apart = [i for i in range(max(first_note, 1), len(rows)) if rows[i][0] > rows[i - 1][0] + 1]
    if first_note and apart:
        found |= {line: "a note" for line, _ in rows[apart[0] :]}
        rows = rows[: apart[0]]
    worded = [line for line, row in rows if _TOTAL.fullmatch(row[0].partition(" ")[0])]  # As in 'Total of the street'.
    if rows[1:] and (worded == [rows[-1][0]] or _adds_up(rows[-1][1], [row for _, row in rows[:-1]])):
        found[rows[-1][0]] = "a row of totals"
    return found


def _records(
    name: str, source: bytes, rows: list[tuple[int, Row]], separator: str, is_known: IsKnown, has_totals: bool
) -> Records:
    comments = {line: row for line, row in rows if separator and row and _COMMENT.match(row[0])}
    filled = [(line, row) for line, row in rows if any(row) and line not in comments]
    if not filled:
        raise InputError(f"{name} is empty. It should have a header and a row for each entry.")
    header = max(range(len(filled[:_HEAD_ROWS])), key=lambda i: _known(filled[i][1], is_known))
    header_line, header_row = filled[header]
    names = [" ".join(cell.split()) for cell in header_row]
    body = [(line, row) for line, row in filled[header + 1 :] if row != header_row]
    if body and _is_units(units := body[0][1]):
        for column, unit in enumerate(cell.strip("-[]() ") for cell in units[: len(names)]):
            names[column] += f" [{unit}]" * bool(unit and not names[column].endswith((")", "]")))
        body = [(line, row) for line, row in body if row != units]
    left_out = _no_entries(body) if has_totals else {}
    left_out |= {line: "a comment" for line, row in comments.items() if line > header_line and len(row) == len(names)}
    body = [(line, row) for line, row in body if line not in left_out]
    if not body:
        raise InputError(f"{name} has no rows below its header. Add one for each entry.")
    table = gather(name, Layout(names, 0, [row for _, row in filled[:header]]), body, separator)
    if table.overlong:
        raise InputError(
            f"{table.place(table.overlong[0])} has more cells than the header's {len(names)}. "
            "Name each column, and put quotes around a cell that holds the separator."
        )
    table.warnings = [
        f"{name}, {table.line_word} {line} seems to be {kind}, and is left out. If it is not, change its first cell."
        for line, kind in sorted(left_out.items())[:_MOST_WARNINGS]
    ]
    return Records(table, hashlib.sha256(source).hexdigest())
