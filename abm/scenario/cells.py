"""Scenario values as people type them into a spreadsheet: with units, percent signs and a dash between two times."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from abm.core.errors import InputError
from abm.scenario.yaml_text import parse_yaml
from abm.timeseries.files.numbers import read_numbers
from abm.timeseries.files.records import is_unit
from abm.timeseries.files.table import Table, words
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import find_unit

TEXT_KEYS = ("name", "column", "file", "car", "sheet")
"""Keys whose value is text, even if it looks like a number."""

_MISSING = ("NA", "NaN", "nan", "<NA>", "N/A", "n/a", "-", "\u2013", "\u2014")
_NUMBER = re.compile(
    r"([-+\u2212]?[.,]?\d[\d.,'\u2019\u00a0\u202f ]*?(?:e[-+]?\d+)?)\s*(%|[km]?w[hp]?|\S+/[km]wh|°c)?", re.I
)
_CLOCK = r"(\d\d?:\d\d)(?::00)?"
_TIMES = re.compile(rf"{_CLOCK}(?: *(?:-|\u2013|to) *{_CLOCK})?")
_SERIES_UNITS = {
    **dict.fromkeys(("load", "net", "power"), "kw"),
    **dict.fromkeys(("buy", "sell", "energy_tax", "network_fee", "price", "short", "long"), "eur_kwh"),
    "temperature": "c",
}
"""The keys whose names do not end in their unit."""


def split_unit(header: str) -> tuple[str, str]:
    """'pv.kwp [Wp]' or 'PV in Wp' as its name and its unit. A header without a unit stays whole."""
    found = re.fullmatch(r"(.+?) ?[(\[](?:in )?(.+)[)\]]", header) or re.fullmatch(
        r"(?i)(.+?)(?: in |, | / )(\S+)", header
    )
    return (found[1], found[2]) if found and is_unit(found[2]) else (header, "")


def key_unit(unit: str) -> tuple[str, float]:
    """The ending of the keys that take `unit`, and the factor to their own unit: Wh gives kwh and 0.001."""
    if unit == "%":
        return "", 0.01
    if electric := re.fullmatch(r"([km]?)(w[hp]?)", unit.lower()):
        return f"k{electric[2]}", {"": 1e-3, "k": 1.0, "m": 1e3}[electric[1]]
    if (known := find_unit(unit)) and known.quantity is Quantity.PRICE:
        return "eur_kwh", known.factor
    return "_".join(words(unit)).removeprefix("deg"), 1.0


def filled_cells(table: Table, column: int) -> dict[int, str]:
    """A column's cells by row, without the empty ones. R, NumPy and people write those as NA, nan and a dash."""
    return {row: text for row, text in enumerate(table.text(column).to_pylist()) if text and text not in _MISSING}


def numbers_in(table: Table, column: int, cells: dict[int, str], key: str, decimal: str | None) -> dict[int, float]:
    """Those of `cells` that are numbers, in the unit of `key`. A unit may stand in the cell or in the header."""
    found = {row: match for row, text in cells.items() if (match := _NUMBER.fullmatch(text))}
    if not found:
        return {}
    bare = pa.array([found[row][1] if row in found else "" for row in range(len(table.lines))], pa.string())
    stripped = replace(table, cells=[bare if i == column else own for i, own in enumerate(table.cells)])
    header, numbers = table.headers[column], {}
    for row, number in zip(found, read_numbers(stripped, column, np.array(list(found)), decimal).tolist(), strict=True):
        if unit := found[row][2] or split_unit(header)[1]:
            number = float(f"{number * _factor(unit, key, f'{table.place(row)}, column {header!r}'):.15g}")
        numbers[row] = int(number) if number.is_integer() else number
    return numbers


def _factor(unit: str, key: str, place: str) -> float:
    (ending, factor), name = key_unit(unit), "_" + _SERIES_UNITS.get(key, key)
    ending = "kwp" if (key, ending) == ("kwp", "kw") else ending
    # A price per kWh ends in kwh too, and a percentage suits only a key without a unit.
    fits = name.endswith(f"_{ending}") if ending else not re.search("_(kw|eur|[chk]$)", name)
    if not fits or ("_eur" in name) != ("eur" in ending):
        raise InputError(f"{place}: `{key}` cannot be given in {unit}. Write the number in that key's own unit.")
    return factor


def parse_cell(text: str, place: str) -> Any:
    """A cell that is no number, as YAML, after undoing how a spreadsheet writes truth values, times and dates."""
    if text.startswith("#"):  # YAML would take a formula's error, such as #DIV/0!, for a comment, and so for null.
        raise InputError(f"{place}: '{text}' is not a value. Correct or empty the cell.")
    if text.startswith("="):
        raise InputError(
            f"{place}: the formula '{text}' has no stored result. Open the file in a spreadsheet and save it again."
        )
    if times := _TIMES.fullmatch(text):
        return list(times.groups()) if times[2] else times[1]
    if text.lower() in ("true", "false", "null"):
        text = text.lower()
    return parse_yaml(re.sub(r"^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1", text), place)[0]
