"""Numbers as people write them: decimal commas, thousands marks and words for what is missing."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.table import Table
from abm.timeseries.files.vocabulary import CELL_UNIT, is_number

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_FORMS = {
    ".": rf"^[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d\d)*(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}$",
    ",": rf"^[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}$",
}
_FROM_WORKBOOK = r"^-?\d+\.\d+e[-+]?\d+$"
_TIDY = (
    (r'^="?|^[€$£]\s*', ""),
    ("^[\u2212\u2013]", "-"),
    (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
    (r"^-\s*[€$£]?\s*", "-"),
    ("[ '\u2019\u00a0\u202f\u2009](\\d{3})", r"\1"),
)


def matches(text: pa.Array, pattern: str, ignore_case: bool = False) -> Bools:
    return np.asarray(pc.match_substring_regex(text, pattern, ignore_case=ignore_case), dtype=bool)


def cell_unit(table: Table, column: int, rows: Ints) -> str:
    """The unit that stands behind the column's numbers, as in ``1.5 kWh``."""
    found = (CELL_UNIT.search(cell) for cell in table.sample(column, rows, 5))
    return next((match[1].strip() for match in found if match), "")


def read_numbers(table: Table, column: int, rows: Ints, decimal: str | None) -> Floats:
    """The `rows` of a column. A cell without a digit, such as ``-`` or ``n/a``, is missing and gives NaN."""
    cells = table.cells[column]
    cells = cells if len(rows) == len(cells) else cells.take(rows)
    try:
        if len(cells) > 20_000:
            cells[:100].cast(pa.float64())  # A failure is slow, so let it happen early.
        values = np.array(cells.cast(pa.float64()), dtype=np.float64)
        plain = not table.is_text(column) or decimal == "." or (decimal is None and table.separator in ("", ","))
    except pa.ArrowInvalid:
        plain = False
    if not plain:
        values = _read_written(table, column, rows, decimal)
    if (endless := np.abs(values) > 1e100).any():
        raise _not_a_number(table, column, rows[endless.argmax()], "Correct or empty the cell.")
    return values


def _tidy(table: Table, column: int, rows: Ints) -> pa.Array:
    text = table.text(column, rows)
    if matches(text, r"[^-\d.,]|\d-").any():
        text = pc.utf8_normalize(text, "NFKC")
        if unit := cell_unit(table, column, rows):
            text = pc.replace_substring_regex(text, rf"[\s\x{{a0}}]*{re.escape(unit)}$", "")
        for pattern, replacement in _TIDY:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _fits(table: Table, text: pa.Array) -> dict[str, Bools]:
    """Which cells are numbers under each decimal mark."""
    exact = matches(text, _FROM_WORKBOOK) if not table.separator else False
    return {mark: matches(text, form) | exact for mark, form in _FORMS.items()}


def _shown_mark(fits: dict[str, Bools]) -> str | None:
    points, commas = np.sum(fits["."] & ~fits[","]), np.sum(fits[","] & ~fits["."])
    return None if points == commas == 0 else "." if points >= commas else ","


def _read_written(table: Table, column: int, rows: Ints, decimal: str | None) -> Floats:
    text = _tidy(table, column, rows)
    fits = _fits(table, text)
    mark = decimal or _shown_mark(fits) or _mark_from_context(table, column, rows, text, fits["."])
    # In a workbook's '#DIV/0!' the digit is no number.
    if (bad := ~fits[mark] & matches(text, r"^[^#]*\pN|^[-+]?[iI]nf")).any():
        other = fits["," if mark == "." else "."][bad.argmax()]
        cure = f"The decimal mark is taken to be '{mark}'. Correct the cell, or set `decimal`."
        raise _not_a_number(table, column, rows[bad.argmax()], cure if other else "Correct or empty the cell.")
    if mark == ".":
        clean = pc.replace_substring(text, ",", "")
    else:
        clean = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
        if not table.separator:
            clean = pc.if_else(matches(text, _FROM_WORKBOOK), text, clean)
    return np.array(pc.if_else(fits[mark], clean, None).cast(pa.float64()), dtype=np.float64)


def _mark_from_context(table: Table, column: int, rows: Ints, text: pa.Array, numeric: Bools) -> str:
    """The decimal mark of a column that holds only whole numbers and ones like 1.234."""
    open_cells = numeric & matches(text, r"[.,]\d{3}$")
    if not open_cells.any():
        return "."
    if "decimal" not in table.memo:
        others = (i for i in range(len(table.headers)) if table.is_text(i))
        cells = [cell for i in others for cell in table.sample(i, rows, 200) if is_number(cell)]
        table.memo["decimal"] = _shown_mark(_fits(table, pa.array(cells, pa.string())))
    cell = text[int(open_cells.argmax())].as_py()
    if table.memo["decimal"]:
        return str(table.memo["decimal"])
    if table.separator == "," and not matches(text, ",").any():
        return "."
    raise InputError(
        f"{table.place(rows[open_cells.argmax()])}: in '{cell}' the mark may stand for decimals or for thousands, and "
        "no other number shows which. Set `decimal: '.'` or `decimal: ','`."
    )


def _not_a_number(table: Table, column: int, row: int, cure: str) -> InputError:
    cell = table.row(row)[column][:60]
    return InputError(f"{table.place(row)}: '{cell}' in column '{table.headers[column]}' is not a number. {cure}")
