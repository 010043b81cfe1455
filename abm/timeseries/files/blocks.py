"""Several tables in one: side by side with times of their own, or below each other with their own titles."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.core.arrays import Ints
from abm.core.errors import InputError
from abm.timeseries.files.numbers import matches
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.table import Row, Table, words
from abm.timeseries.files.timecolumns import find_time_columns
from abm.timeseries.files.vocabulary import DATE, is_number, is_stamp


def side_by_side(table: Table, spec: FileSeries) -> list[Table]:
    """The tables that stand beside each other, or else `table` alone. Headers that recur get numbers."""
    if "side by side" not in table.memo:
        cuts, times = _cuts(table, spec)
        uses, seen, headers = Counter(table.headers), Counter[str](), list(table.headers)
        for column, header in enumerate(table.headers if cuts else []):
            if header and uses[header] > 1 and column not in times:
                seen[header] += 1
                headers[column] = f"{header} #{seen[header]}"
        table.memo["side by side"] = [
            replace(
                table,
                headers=headers[first:stop],
                cells=table.cells[first:stop],
                above=[row[first:stop] if any(row[first:stop]) else row for row in table.above],
                memo={},
                is_beside_others=True,
            )
            for first, stop in pairwise([0, *cuts, len(headers)] if cuts else [])
        ]
    parts: list[Table] = table.memo["side by side"]
    named = [spec.time_column] if isinstance(spec.time_column, str) else spec.time_column or []
    return [part for part in parts if all(words(name) in map(words, part.headers) for name in named)] or [table]


def _cuts(table: Table, spec: FileSeries) -> tuple[list[int], set[int]]:
    """The columns at which a further table begins, and those that hold times."""
    try:
        found = find_time_columns(table, spec.model_copy(update={"time_column": None}))
    except InputError:
        return [], set()  # It is reported later, unless `time_column` settles it.
    times = sorted({column for time in found for column in time.columns})

    def has_values(first: int, stop: int) -> bool:
        return any(is_number(cell) for i in range(first, stop) if i not in times for cell in table.sample(i, size=5))

    runs = [[times[0]]]
    for column in times[1:]:
        if has_values(runs[-1][-1], column) or table.headers[column] == table.headers[runs[-1][0]] != "":
            runs.append([])
        runs[-1].append(column)
    cuts = []
    for left, right in pairwise(runs):
        blank = [i for i in range(left[-1], right[0]) if not table.headers[i] and not table.sample(i)]
        names = [re.sub(r"[\W\d_]", "", table.headers[run[0]]) for run in (left, right)]
        is_copy = names[0] == names[1]
        filled = [np.flatnonzero(matches(table.text(run[0]), r"\d")) for run in (left, right)]
        ends_sooner = len(filled[0]) != len(filled[1]) and all(own.max(initial=0) < len(own) for own in filled)
        stamps = list(zip(*(table.text(i, filled[1][:20]).to_pylist() for i in right), strict=True))
        runs_on = 2 * len(set(stamps)) > len(stamps) > 1  # Unlike the date of the export.
        is_apart = is_copy or (runs_on and (blank or ends_sooner or (left[1:] and right[1:])))
        if is_apart and has_values(right[-1], len(table.headers)):
            cuts.append(blank[-1] + 1 if blank else max(right[0] - is_copy * times[0], min(left[-1] + 2, right[0])))
    return cuts, set(times)


def stacked(table: Table, spec: FileSeries) -> Table:
    """`table` without the titles that recur with its header, and with a column that names each block by its title.

    So blocks of different meters become a long table, and blocks of different months one series.
    """
    times = [column for time in find_time_columns(table, spec) for column in time.columns]
    key = ("stacked", times[0])
    if key not in table.memo:
        table.memo[key] = _stacked(table, times)
    return table.memo[key] or table


def _stacked(table: Table, times: list[int]) -> Table | None:
    titles, column, width = [row for row in table.above if any(row)], times[0], len(table.headers)
    if not titles or not table.is_text(column):
        return None
    first = re.escape(re.sub(r" [\[(].*", "", table.headers[column]))
    alike: list[int] = np.flatnonzero(matches(table.text(column), rf"^{first}(?: [\[(].*)?$")).tolist() if first else []
    headers = [row for row in alike if table.is_header(table.row(row))]
    dated = [column < len(row) and is_stamp(row[column]) for row in titles]
    if not headers:
        return None
    filled = np.flatnonzero(np.any([np.asarray(pc.binary_length(table.text(i))) for i in range(width)], axis=0))
    blocks: list[tuple[Ints, list[Row]]] = [(filled[:0], titles)]
    for row in headers:
        rows = filled[: np.searchsorted(filled, row)][-len(titles) :]
        cells: list[Row] = [table.row(own) for own in rows]
        # The first lines of the file may stand there only once. A title has dates where the first one has.
        pairs = zip(cells[::-1], dated[::-1], strict=False)
        size = len(list(takewhile(lambda pair: is_stamp(pair[0][column]) == pair[1], pairs)))
        if size and not all(dated[-size:]):
            blocks.append((rows[-size:], cells[-size:]))
    if len(blocks) == 1:
        return None
    block = np.searchsorted([rows[0] for rows, _ in blocks[1:]], np.arange(len(table.lines)), "right")
    is_row = np.ones(len(block), dtype=bool)
    is_row[np.concatenate([headers, *(rows for rows, _ in blocks)])] = False
    valued = np.any([matches(table.text(i), r"^\W?\d") for i in range(width) if i not in times] or [is_row], axis=0)
    kept = np.flatnonzero(is_row & np.isin(block, block[is_row & valued]))
    size = min(len(cells) for _, cells in blocks)
    names = _names([[cell for row in cells[-size:] for cell in row[:width] if cell] for _, cells in blocks])
    return replace(
        table,
        headers=[*table.headers, "block"],
        cells=[*(cells.take(kept) for cells in table.cells), pa.array(names).take(block[kept])],
        lines=table.lines[kept],
        overlong=np.flatnonzero(np.isin(kept, table.overlong)).tolist(),
        memo={},
    )


def _names(titles: list[list[str]]) -> list[str]:
    """What tells the titles apart, other than dates."""
    common = set(titles[0]).intersection(*titles)
    own = ([cell for cell in title if cell not in common and not re.search(DATE, cell)] for title in titles)
    return [" ".join(["block", *cells]) for cells in own]
