"""Tables whose cells have types: workbooks, Parquet files and pandas objects."""

import datetime as dt
import io
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.table import HEAD_ROWS, PADDING, NoTableError, Row, Table, find_layout, gather, listing


def read_workbook(raw: bytes, name: str, sheet: str | None) -> Table:
    """The table on `sheet`, or on the only sheet that has one."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns about styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return _read_sheet(book.worksheets, name, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or cell layer, each in its own way.
        raise InputError(f"{name} is not a readable workbook ({error}). Save it again as xlsx or CSV.") from None


def _read_sheet(pages: list[Any], name: str, sheet: str | None) -> Table:
    chosen = [page for page in pages if sheet is None or page.title.strip().casefold() == sheet.strip().casefold()]
    if not chosen:
        raise InputError(f"{name} has no sheet '{sheet}'. Set `sheet` to one of {listing([p.title for p in pages])}.")
    found = {}
    for page in chosen:
        rows = _rows(page, name)
        head = list(islice(rows, HEAD_ROWS))
        if layout := find_layout([row for _, row in head]):
            width = max(len(row) for _, row in head)
            layout.headers.extend([""] * (width - len(layout.headers)))
            found[page.title] = layout, chain(head[layout.start :], rows)
    if not found:
        raise NoTableError(name)
    if len(found) > 1:
        raise InputError(f"{name} has tables on several sheets: {listing(list(found))}. Choose one with `sheet`.")
    ((layout, body),) = found.values()
    return gather(name, layout, ((line, row[: len(layout.headers)]) for line, row in body), "")


def _rows(page: Any, name: str) -> Iterator[tuple[int, Row]]:
    page.reset_dimensions()  # Some programs state a wrong size.
    for line, values in enumerate(page.values, start=1):
        limits.check(name, line, 1_048_576, "rows in a sheet")
        if any(value is not None for value in values):
            yield line, [cell_text(value) for value in values]


def cell_text(value: Any) -> str:
    if isinstance(value, float) and np.isfinite(value):
        # With an exponent, the point cannot be taken for a thousands mark.
        return str(int(value)) if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.datetime) and value.year <= 1900:  # How Excel holds a time of 24:00.
        value -= dt.datetime(1899, 12, 31)
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return "" if value is None else str(value).strip(PADDING)


def read_parquet(raw: bytes, name: str) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        facts = file.metadata
        limits.check(name, facts.num_rows, limits.ROWS, "rows")
        limits.check(name, facts.num_columns, limits.COLUMNS, "columns")
        limits.check(name, facts.num_rows * facts.num_columns, limits.CELLS, "cells")
        unpacked = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        limits.check(name, unpacked, limits.BYTES, "bytes unpacked")
        batches, unpacked = [], 0
        for batch in file.iter_batches(batch_size=8192):  # Repeated text grows far beyond its stated size.
            batches.append(batch)
            limits.check(name, unpacked := unpacked + batch.nbytes, 2 * limits.BYTES, "bytes in memory")
        data = pa.Table.from_batches(batches, file.schema_arrow)
        return _typed_table(name, data.column_names, [column.combine_chunks() for column in data.columns])
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is not a readable Parquet file ({error}). Write it again.") from None


def read_frame(data: pd.Series | pd.DataFrame) -> Table:
    name = f"the pandas {type(data).__name__}"
    frame = data.to_frame("value" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"The index of {name} should hold times. Set one with set_index and pandas.to_datetime.")
    try:
        cells = [pa.array(index), *(pa.array(column, from_pandas=True) for _, column in frame.items())]
    except pa.ArrowException as error:
        raise InputError(f"A column of {name} is not numeric ({error}). Convert it with pandas.to_numeric.") from None
    return _typed_table(name, ["time", *map(str, frame.columns)], cells)


def _typed_table(name: str, headers: list[str], cells: list[pa.Array]) -> Table:
    kept = [(header, plain) for header, column in zip(headers, cells, strict=True) if (plain := _plain(column))]
    if not kept:
        raise InputError(f"{name} holds no rows. Give a table with times and values.")
    names = ["" if header.startswith("__index_level_") else header.strip() for header, _ in kept]
    return Table(name, names, [column for _, column in kept], np.arange(1, len(kept[0][1]) + 1))


def _plain(column: pa.Array) -> pa.Array | None:
    """A column as times, floats or text. Whole numbers become text, which keeps long identifiers exact."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        return column
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return column.cast(pa.float64())
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return None
