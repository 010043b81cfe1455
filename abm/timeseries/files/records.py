"""Tables that list things, such as homes or charging sessions, and not the values of a series."""

import csv
import hashlib
import io
import json
import re
import warnings
from collections.abc import Callable, Iterable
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
from abm.timeseries.units import find_unit, without_unit

_HEAD_ROWS = 30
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
    """With `has_totals`, a row that begins with a word such as 'total' or 'average' is no entry."""
    if isinstance(spec.file, pd.DataFrame):
        rows = _frame_rows(spec.file)
        table = _table("the DataFrame", rows, "", is_known, has_totals)
        return Records(table, hashlib.sha256(json.dumps(rows).encode()).hexdigest())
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
    return Records(_table(name, rows, separator, is_known, has_totals), hashlib.sha256(raw).hexdigest())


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


def _typed_rows(raw: bytes, name: str, sheet: str | None, is_known: IsKnown) -> list[tuple[int, Row]]:
    import openpyxl

    try:
        if raw.startswith(b"PAR1"):
            return _frame_rows(pd.read_parquet(io.BytesIO(raw)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns about styles, which do not matter here.
            pages = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
            sheets: dict[str, list[tuple[int, Row]]] = {}
            for page in pages:
                if sheet is None or page.title.strip().casefold() == sheet.strip().casefold():
                    page.reset_dimensions()
                    sheets[page.title] = [(n, [cell_text(v) for v in row]) for n, row in enumerate(page.values, 1)]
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


def _is_no_entry(row: Row, has_totals: bool) -> bool:
    """Whether a row holds the columns' totals or their units."""
    cells = [cell for cell in row if cell.strip("-[]() ")]
    is_total = has_totals and any(map(_TOTAL.fullmatch, cells[:1]))
    return is_total or all(find_unit(c) and not without_unit(c) for c in cells)


def _table(name: str, rows: Iterable[tuple[int, Row]], separator: str, is_known: IsKnown, has_totals: bool) -> Table:
    filled = [(line, row) for line, row in rows if any(row) and not (separator and _COMMENT.match(row[0]))]
    if not filled:
        raise InputError(f"{name} is empty. It should have a header and a row for each entry.")
    header = max(range(len(filled[:_HEAD_ROWS])), key=lambda i: _known(filled[i][1], is_known))
    names = [" ".join(cell.split()) for cell in filled[header][1]]
    below = filled[header + 1 :]
    body = [(line, row) for line, row in below if row != filled[header][1] and not _is_no_entry(row, has_totals)]
    if not body:
        raise InputError(f"{name} has no rows below its header. Add one for each entry.")
    table = gather(name, Layout(names, 0, [row for _, row in filled[:header]]), body, separator)
    if table.overlong:
        raise InputError(
            f"{table.place(table.overlong[0])} has more cells than the header's {len(names)}. "
            "Name each column, and put quotes around a cell that holds the separator."
        )
    return table
