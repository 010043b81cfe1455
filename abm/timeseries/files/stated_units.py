"""Where a file states a column's unit: its header, a column of units, its cells, the notes, or the file's name."""

import re
from pathlib import PurePath

from abm.core.arrays import Ints
from abm.core.errors import InputError
from abm.timeseries.files.numbers import cell_unit
from abm.timeseries.files.table import Table, listing, words
from abm.timeseries.files.timeline import Timeline
from abm.timeseries.files.vocabulary import UNIT_WORD
from abm.timeseries.units import Unit, find_unit, without_unit

_LETTER = re.compile(r"(?<![^\W_])[AVW](?![^\W_])", re.I)
_OTHER_PHASE = {"a": "b", "v": "u", "w": "u"}


def unit_in_header(table: Table, column: int) -> Unit | None:
    """Beside 'Power (B)', the A of 'Power (A)' is a phase and no ampere. So are V and W beside U."""
    header = table.headers[column]
    if "lower headers" not in table.memo:
        table.memo["lower headers"] = {other.lower() for other in table.headers}
    for letter in _LETTER.finditer(header):
        before, after = header[: letter.start()], header[letter.end() :]
        if (before + _OTHER_PHASE[letter[0].lower()] + after).lower() in table.memo["lower headers"]:
            return find_unit(f"{before}x{after}")
    return find_unit(header)


def unit_column(table: Table, rows: Ints, candidates: list[int]) -> int | None:
    """The column of text that holds each row's unit, by its header or because it holds nothing else."""
    for column in candidates:
        cells = table.sample(column, rows)
        only_units = all(find_unit(cell) and not without_unit(cell) for cell in cells)
        if cells and (only_units or (_says_unit(table.headers[column]) and any(map(find_unit, cells)))):
            return column
    return None


def _says_unit(text: str) -> bool:
    return any(UNIT_WORD.fullmatch(word) for word in words(text))


def unit_in_rows(table: Table, column: int | None, rows: Ints) -> Unit | None:
    if column is None:
        return None
    text = table.text(column, rows)
    units = {unit: cell for cell in text.unique().to_pylist() if (unit := find_unit(cell))}
    if len(units) > 1:
        row = rows[text.index(list(units.values())[1]).as_py()]
        raise InputError(
            f"{table.place(row)}: the unit changes among {listing(list(units.values()))}. If these are different "
            "series, name the column that tells them apart with `name_column`. Otherwise put each unit in its own file."
        )
    return next(iter(units), None)


def unit_nearby(timeline: Timeline, column: int) -> Unit | None:
    """The unit behind the column's numbers, or in a legend such as 'T2m: temperature (°C)' or 'power in kW'."""
    table = timeline.table
    if table.is_text(column) and (unit := find_unit(cell_unit(table, column, timeline.rows))):
        return unit
    return find_unit(timeline.legend(table.headers[column]))


def unit_of_table(table: Table) -> Unit | None:
    """The one unit that a title ('Prices in EUR/MWh') or a fact above the table ('Unit;kWh') gives."""
    titles = (
        re.search(r"(?:\b(?:in|en|em|i) |[(\[])(\D+(?:2\D*)?)$", " ".join(filter(None, row)), re.I)
        for row in table.above
    )
    stated = [value for key, value in table.facts if _says_unit(key) and not re.match(r"\d", value)]
    alone = [cell for row in table.above for cell in row if find_unit(cell) and not without_unit(cell).strip("#/ ")]
    for texts in (stated, [title[1] for title in titles if title], alone):
        if units := {unit for text in texts if (unit := find_unit(text)) and unit.quantity}:
            return units.pop() if len(units) == 1 else None
    return None


def unit_in_name(table: Table) -> Unit | None:
    """The unit in a name such as load_kwh.csv. In roof_5_kw.csv it belongs to a size."""
    stem = re.sub(r"(\.[a-z]+)+$", "", PurePath(table.name).name.rpartition(":")[2], flags=re.I).replace("-", " ")
    is_size = re.search(r"(?<![\d.])(?<!\d[ _])(?!0)\d{1,3}(?:[.,]\d+)?[ _]?[km]?wh?(?![a-z])", stem, re.I)
    unit = None if is_size else find_unit(stem)
    return unit if unit and unit.quantity else None
