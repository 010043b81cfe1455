"""Text with separators, split into a table."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.table import HEAD_ROWS, PADDING, Layout, NoTableError, Row, Table, find_layout, gather
from abm.timeseries.files.table import stamp_columns as find_stamps
from abm.timeseries.files.text import decode_text
from abm.timeseries.files.vocabulary import DATE

# On a tie the earlier one wins, since commas also stand inside numbers and dates.
_SEPARATORS = "\t;|,"
_LONGEST_LINE = 2_000_000


def read_delimited(raw: bytes, name: str, encoding: str | None) -> Table:
    """The table in a CSV or TSV file."""
    if encoding or not raw.isascii() or b"\r" in raw or b"\0" in raw or raw.endswith(b"\x1a"):
        raw = decode_text(raw, name, encoding).encode()
    limits.check(name, raw.count(b"\n"), limits.ROWS, "rows")
    head = _head(raw, name)
    if re.match(r"(?is)\s*(?:<!doctype|<html|<\?xml|<[!a-z].*(?:</|/>))", "".join(head)[:20_000]):
        raise InputError(f"{name} holds a web page or XML. Download the data as CSV, xlsx or JSON.")
    separator = _separator(head)
    if not separator:
        raw = _respaced(raw)
        separator = _separator(head := _head(raw, name))
    if not separator:
        raise NoTableError(name)
    # A first look settles most files. One whose data starts late needs more.
    for size in (40, HEAD_ROWS):
        records = list(islice(_records(iter(head), separator, name, 0), size))
        layout = find_layout([[cell.strip(PADDING) for cell in row] for _, row in records])
        if layout and layout.start < size - 20 and len(records[-1][1]) == len(records[layout.start][1]):
            break
    if not layout:
        raise NoTableError(name)
    first_line, first_row = records[layout.start]
    body = sum(len(line.encode()) for line in head[: first_line - 1])
    if table := _read_regular(raw, body, name, layout, separator, first_line, len(first_row)):
        return table
    stream = io.BytesIO(raw)
    stream.seek(body)
    lines = io.TextIOWrapper(stream, encoding="utf-8", newline="\n")
    return gather(name, layout, _records(lines, separator, name, first_line - 1), separator)


def _head(raw: bytes, name: str) -> list[str]:
    stream = io.BytesIO(raw)
    lines = list(islice(iter(lambda: stream.readline(_LONGEST_LINE + 1), b""), HEAD_ROWS))
    limits.check(name, max(map(len, lines), default=0), _LONGEST_LINE, "characters in a line")
    return [line.decode() for line in lines]


def _separator(head: list[str]) -> str | None:
    """The separator that a ``sep=`` line states, or else the one that sets most times apart from other cells."""
    if head and (stated := re.match(r'"?sep=([ -~\t])', head[0], re.IGNORECASE)) and stated[1] != '"':
        return stated[1]
    lines = [line[:400] for line in (head if len(head) < 60 else head[:20] + head[20:-5:14] + head[-5:])]
    scores = {}
    for separator in _SEPARATORS:
        rows = [
            [cell.strip(PADDING) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            for line in lines
            if separator in line
        ]
        scores[separator] = max(
            sum(column is not None for column in find_stamps(rows, numeric)) for numeric in (False, True)
        )
    best = max(scores.values())
    return next(separator for separator, score in scores.items() if score >= 0.8 * best) if best else None


def _respaced(raw: bytes) -> bytes:
    """Text whose rows are quoted whole, as Excel saves a CSV that it did not split, or are aligned with spaces."""
    if re.search(rb'(?m)^"[^"\n]*[;,\t].*"$', raw[:10_000]):
        return re.sub(rb'(?m)^"|"$', b"", raw).replace(b'""', b'"')
    raw = re.sub(rb"(?m)^ +| +$", b"", raw)
    apart = re.search(rb"(?im)^\W*(?:date|datum) +(?:time|zeit|uhrzeit|tijd) ", raw[:10_000])
    return re.sub(rb" +" if apart else rb" (?![ (\[]|\d\d?:\d\d|[AP]M) *| {2,}", b"\t", raw)


def _records(lines: Iterator[str], separator: str, name: str, skipped: int) -> Iterator[tuple[int, Row]]:
    """Each row, with the number of its first line."""
    # A quote in a comment opens no cell.
    plain = (line.replace('"', "") if line.startswith(("#", "//")) else line for line in lines)
    reader = csv.reader(plain, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and re.search(rf"\n\"?{DATE}", "".join(row)):
                raise csv.Error
            yield skipped + line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {skipped + line}: a quotation mark is not closed, or a cell is far too long. Correct it."
        ) from None


def _read_regular(
    raw: bytes, body: int, name: str, layout: Layout, separator: str, first_line: int, width: int
) -> Table | None:
    """The fast way, for a file in which each line has the same number of cells."""
    named = len(layout.headers)
    count = raw.count(b"\n", body) + (not raw.endswith(b"\n"))
    limits.check(name, max(width, named), limits.COLUMNS, "columns")
    limits.check(name, count * max(width, named), limits.CELLS, "cells")
    keys = [str(column) for column in range(width)]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(raw).slice(body)),
            pyarrow.csv.ReadOptions(column_names=keys, block_size=4 * _LONGEST_LINE, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(parsed) != count:
        return None
    cells = [column.combine_chunks() for column in parsed.columns]
    cells += [pa.repeat("", count) for _ in range(width, named)]
    table = Table(name, layout.headers, cells, first_line + np.arange(count), layout.above, separator)
    for column in range(named, width):
        table.overlong += np.flatnonzero(pa.compute.binary_length(table.text(column))).tolist()
    del table.cells[named:]
    return table
