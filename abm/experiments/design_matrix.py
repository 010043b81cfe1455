"""A sweep's points as the user lists them: a table with a row for each point and a column for each key."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from abm.core.errors import InputError, suggest
from abm.scenario.cells import TEXT_KEYS, filled_cells, numbers_in, parse_cell, split_unit
from abm.scenario.draft import plain
from abm.scenario.loading import _draft
from abm.scenario.origins import Origins
from abm.scenario.schema import Scenario
from abm.scenario.validation import build, validate
from abm.timeseries.files.records import RecordFile, read_records
from abm.timeseries.files.table import Table

Design: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]
"""A file, a DataFrame, or a mapping of `file` with any of `sheet`, `decimal` and `encoding`."""

_NAMES = ("name", "label", "id", "point", "run", "case", "scenario")
_SUMS = ("total", "totals", "sum", "totaal", "summe", "gesamt")
_UNCHANGED = "unchanged"


class Point(NamedTuple):
    name: str
    """Empty if the table names no points."""
    values: dict[str, Any]
    """Each key's value. For an empty cell it is the scenario's own."""
    scenario: Scenario


def is_design(vary: object) -> bool:
    """Whether `vary` is a table, and not each key's values. No scenario has a key `file`."""
    return isinstance(vary, str | os.PathLike | pd.DataFrame) or (isinstance(vary, Mapping) and "file" in vary)


def read_design(scenario: Scenario, design: Design, most: int) -> list[Point]:
    spec = _spec(design)
    table = read_records(spec, _is_known, has_totals=False).table
    if len(table.lines) > most:
        raise InputError(f"{table.name} has {len(table.lines):,} points, over the limit of {most:,}. Split it.")
    names, keys = _columns(table)
    cells = {key: _cells(table, column, key, spec) for key, column in keys.items()}
    points = []
    for row, name in enumerate(names):
        given = {key: column[row] for key, column in cells.items() if row in column}
        if name.lower().rstrip(":") in _SUMS:
            raise InputError(f"{table.place(row)}: '{name}' looks like a row of sums. Remove it, or rename the point.")
        changed = _changed(scenario, given, table, row)
        values = {key: given[key] if key in given else _own_value(changed, key) for key in keys}
        points.append(Point(name, values, changed))
    return points


def _spec(design: Design) -> RecordFile:
    section = dict(design) if isinstance(design, Mapping) else {"file": design}
    if isinstance(file := section.get("file"), os.PathLike):
        section["file"] = os.fspath(file)
    elif isinstance(file, pd.DataFrame) and not any(file.index.names) and file.isna().all(axis=1).any():
        section["file"] = file.rename_axis("name")  # Without a name, the row would be passed over as an empty line.
    return build(RecordFile, section, Origins({(): "design"}), lambda key, spec: spec)[0]


def _is_known(header: str) -> bool:
    return header.lower() in _NAMES or _steps(split_unit(header)[0])[0] in Scenario.model_fields


def _steps(key: str) -> list[str]:
    return re.sub(r"\[([^\]]*)\]", r".\1", key).split(".")


def _columns(table: Table) -> tuple[list[str], dict[str, int]]:
    """The points' names, and the column of each key."""
    names, keys = list[str](), dict[str, int]()
    for column, (header, _) in enumerate(map(split_unit, table.headers)):
        where = f"{table.name}, column '{header or column + 1}'"
        if header.lower() in _NAMES and not names:
            names = table.text(column).to_pylist()
        elif not header:
            if column and table.sample(column, size=len(table.lines)):  # pandas writes its index in the first.
                raise InputError(f"{where} has values but no name. Name it after a key, or remove it.")
        elif header == "seed":
            raise InputError(f"{where}: every point runs on the same seeds. Remove it. For more seeds, raise N.")
        elif (first := _steps(header)[0]) not in Scenario.model_fields:
            raise InputError(
                f"{where}: a scenario has no key '{first}'. {suggest(first, Scenario.model_fields)} "
                "Name each column as --set would, such as households.0.battery.capacity_kwh, or remove it."
            )
        elif keys.setdefault(header, column) != column:
            raise InputError(f"{where} is there twice. Remove one.")
    if not keys:
        raise InputError(f"{table.name} has no column that is named after a scenario key, such as tariff.sell.")
    return names or [""] * len(table.lines), keys


def _cells(table: Table, column: int, key: str, spec: RecordFile) -> dict[int, Any]:
    """The values of a column's filled cells, by row. Paths count from the table's folder."""
    cells, last = filled_cells(table, column), _steps(key)[-1]
    folder = Path(spec.file).absolute().parent if isinstance(spec.file, str) else Path.cwd()
    values: dict[int, Any] = {} if last in TEXT_KEYS else numbers_in(table, column, cells, last, spec.decimal)
    for row, text in cells.items():
        if row not in values:
            value = text if last in TEXT_KEYS else parse_cell(text, f"{table.place(row)}, column '{key}'")
            values[row] = plain({last: value}, folder)[last]
    return values


def _own_value(scenario: Scenario, key: str) -> Any:
    """The scenario's value at `key`, where that is one plain value."""
    value: Any = scenario.stated()
    for step in _steps(key):
        if isinstance(value, list):
            named = {str(entry.get("name")): entry for entry in value if isinstance(entry, dict)}
            value = named | {str(number): entry for number, entry in enumerate(value)}
        value = value.get(step) if isinstance(value, dict) else None
    return value if isinstance(value, int | float | str) else _UNCHANGED


def _changed(scenario: Scenario, values: dict[str, Any], table: Table, row: int) -> Scenario:
    draft, place = _draft(scenario), table.place(row)
    try:
        for key in sorted(values, key=lambda key: len(_steps(key))):  # A section comes before its keys.
            draft.set(key, values[key], f"{place}, column '{key}'")
        return validate(draft.data, draft.origins)
    except InputError as error:
        raise InputError(str(error) if place in str(error) else f"{place}: with these values, {error}") from None
