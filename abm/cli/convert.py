"""`abm convert`: print the clean table that a scenario would see in a data file."""

import csv
import re
import shlex
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abm.core.errors import InputError

if TYPE_CHECKING:
    from abm.timeseries.files import Reading
    from abm.timeseries.grid import TimeGrid
    from abm.timeseries.quantity import Quantity

_CELLS_AT_ONCE = 200_000


def _option(text: str, metavar: str | None = None, *, rare: bool = True) -> Any:
    panel = "Needed only if the file is ambiguous" if rare else None
    return typer.Option(help=text, metavar=metavar, show_default=False, rich_help_panel=panel)


def convert(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="CSV, TSV, xlsx, JSON, Parquet, EPW, NEM12, gzip or zip, as one series."),
    ],
    column: Annotated[
        list[str] | None,
        _option("A column's name, some of its words, or a formula such as 'a + b - c'.", "C", rare=False),
    ] = None,
    unit: Annotated[str | None, _option("The file's unit, such as kW, Wh or EUR/MWh.", "U", rare=False)] = None,
    timezone: Annotated[
        str | None, _option("The zone of times without a UTC offset, such as Europe/Berlin or UTC+1.", "TZ", rare=False)
    ] = None,
    step: Annotated[
        str | None, _option("The step to print, such as 15min. By default the file's.", "S", rare=False)
    ] = None,
    scale: Annotated[float, _option("Multiply the printed values by this.", "X", rare=False)] = 1.0,
    add: Annotated[float, _option("Add this amount, in the printed unit, after --scale.", "X", rare=False)] = 0.0,
    fill: Annotated[
        str | None, _option("How to fill gaps: zero, previous, linear, previous_day or previous_week.", "RULE")
    ] = None,
    duplicates: Annotated[
        str | None, _option("What to take if a time has several values: first, last, mean or sum.", "RULE")
    ] = None,
    cumulative: Annotated[bool | None, _option("Whether energies are meter readings or amounts per slot.")] = None,
    stamps: Annotated[str | None, _option("Whether a time marks its slot's start or end.", "start|end")] = None,
    date_order: Annotated[str | None, _option("The order of day, month and year.", "dmy|mdy|ymd")] = None,
    decimal: Annotated[str | None, _option("The decimal mark: '.' or ','.", "MARK")] = None,
    time_column: Annotated[
        list[str] | None, _option("The column of times. Give it twice for a date and a time column.", "C")
    ] = None,
    name_column: Annotated[str | None, _option("The column that names each row's series.", "C")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook, or the file in a zip archive.", "NAME")] = None,
    encoding: Annotated[str | None, _option("The text encoding, such as cp1250.", "NAME")] = None,
) -> None:
    """Print a data file as a scenario would see it: time in UTC, then values in kW, EUR/kWh or kg/kWh."""
    from abm.timeseries.files.reading import build_spec, read_whole

    try:
        spec = build_spec(
            file=files,
            column=column[0] if column and len(column) == 1 else column or None,
            unit=unit,
            timezone=timezone,
            scale=scale,
            add=add,
            fill=fill,
            duplicates=duplicates,
            cumulative=cumulative,
            stamps=stamps,
            date_order=date_order,
            decimal=decimal,
            time_column=time_column or None,
            name_column=name_column,
            sheet=sheet,
            encoding=encoding,
        )
        reading, grid, quantity = read_whole(spec, _step_seconds(step))
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    _print_table(reading, grid, quantity)
    for key, fact in reading.description.items():
        typer.echo(f"{key + ':':8}{_printable(fact)}", err=True)
    for warning in reading.warnings:
        typer.echo(f"Warning: {_printable(_with_flags(warning))}", err=True)


def _step_seconds(step: str | None) -> int | None:
    from abm.timeseries.clock import parse_duration

    try:
        seconds = None if step is None else parse_duration(step).seconds
    except InputError as error:
        raise InputError(f"`step`: {error}") from None
    if seconds == 0:
        raise InputError("`step` should be at least 1s.")
    return seconds


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _with_flags(message: str) -> str:
    """A message with each scenario key, as in `date_order: dmy`, written as its flag."""
    from abm.timeseries.files import FileSeries

    def flag(found: re.Match[str]) -> str:
        name, value = found[1].replace("_", "-"), found[2]
        if value in (None, "true", "false"):
            return f"--no-{name}" if value == "false" else f"--{name}"
        # Within quotes, YAML and the shell differ only in how they write a quote.
        quoted = value[1:-1].replace("''", "'\\''")
        return f"--{name} '{quoted}'" if value[0] == "'" else f"--{name} {shlex.quote(value)}"

    return re.sub(rf"`({'|'.join([*FileSeries.model_fields, 'step'])})(?:: ([^`]+))?`", flag, message)


def _headers(names: list[str], quantity: "Quantity") -> list[str]:
    """Names in snake_case that end in the unit. They hold nothing that a spreadsheet could take for a formula."""
    from abm.timeseries.files.names import spelled_signs
    from abm.timeseries.units import find_unit, parse_unit, without_unit

    suffix = quantity.value.lower().replace("/", "_per_")
    headers: dict[str, None] = {}
    bare = [without_unit(re.sub(r" #\d+$", "", name)) for name in names]
    stems = ["_".join(re.findall(r"[^\W_]+", name)) or "value" for name in bare]
    uses = Counter(stems)
    for number, (name, stem) in enumerate(zip(bare, stems, strict=True), start=1):
        if uses[stem] > 1:
            stem = "_".join(re.findall(r"[^\W_]+", spelled_signs(name))) or stem
        options = (
            f"{stem}_{suffix}",
            f"{stem}_{number}_{suffix}",
            *(f"value_{number + n}_{suffix}" for n in range(len(names))),
        )
        headers[next(o for o in options if o not in headers and find_unit(o) == parse_unit(quantity.value))] = None
    return list(headers)


def _print_table(reading: "Reading", grid: "TimeGrid", quantity: "Quantity") -> None:
    import numpy as np

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    csv.writer(sys.stdout, lineterminator="\n").writerow(["time", *_headers(reading.names, quantity)])
    line = "%sZ" + ",%.12g" * len(reading.names) + "\n"
    rows = max(1, _CELLS_AT_ONCE // len(reading.names))
    for first in range(0, grid.size, rows):
        values = reading.values[first : first + rows].round(10) + 0.0  # Adding zero turns -0 into 0.
        times = np.datetime_as_string(grid.times(first, first + len(values)).tz_localize(None).to_numpy(), unit="s")
        sys.stdout.write("".join(line % (time, *row) for time, row in zip(times, values.tolist(), strict=True)))
