"""The tables in a JSON document, wherever they stand in it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.table import Layout, Row, Table, gather
from abm.timeseries.files.text import decode_text
from abm.timeseries.files.typed import cell_text
from abm.timeseries.files.vocabulary import is_numeric_stamp, is_stamp

_Record = dict[str, Any]
_Facts = tuple[tuple[str, str], ...]
"""The keys and values that stand around a list."""


def read_json(raw: bytes, name: str, encoding: str | None) -> list[Table] | None:
    """The longest lists with times, or None if the file is no JSON. Lists with the same keys are one table."""
    if not re.match(rb'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[', raw[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        return None
    limits.check(name, len(raw), limits.WORKBOOK_BYTES, "bytes")
    alike = defaultdict[frozenset[str], list[tuple[_Facts, list[_Record]]]](list)
    try:
        for facts, records in _lists(_parse(decode_text(raw, name, encoding)), "value", ()):
            if len(records[0]) > 1 and any(map(_is_time, records[0].values())):
                alike[frozenset(records[0])].append((facts, records))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: this is no valid JSON. Download the file again.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} is nested too deeply, or has a far too long number. Download it again.") from None
    if not alike:
        raise InputError(f"{name} holds no list of times and values. Download the data again, or as CSV or xlsx.")
    tables = [_table(name, lists) for lists in alike.values()]
    longest = max(len(table.lines) for table in tables)
    return [table for table in tables if 2 * len(table.lines) > longest]


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return json.loads("[" + re.sub(r"(?<=[}\]])(?=\s*\n\s*[{\[])", ",", text) + "]")  # A document on each line.


def _is_time(value: Any) -> bool:
    text = cell_text(value)
    return is_stamp(text) or (len(text) > 8 and is_numeric_stamp(text))


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flat(node: Any, path: str = "") -> _Record:
    """The plain values of an entry, under keys such as 'price amount'."""
    if _is_plain(node):
        return {path: node}
    items = node.items() if isinstance(node, dict) else () if path else enumerate(node, start=1)
    lead = path if isinstance(node, dict) else "column"
    return {key: value for step, own in items for key, value in _flat(own, f"{lead} {step}".strip()).items()}


def _lists(node: Any, key: str, facts: _Facts) -> Iterator[tuple[_Facts, list[_Record]]]:
    """Each list of entries, set of equally long lists, or mapping from times to values, as records."""
    if isinstance(node, list):
        entries = [own for own in node if not _is_plain(own)]
        inner = [found for own in entries[:1] for found in _lists(own, key, facts) if len(found[1]) > 1]
        if any(_is_time(value) for _, records in inner for value in records[0].values()):
            yield from (found for own in entries for found in _lists(own, key, facts))
        elif len(inner) == 1 and len(inner[0][1]) > 22:  # A day's date, and a list of its hours.
            days = ((_flat(own), slots) for own in entries for _, slots in _lists(own, key, facts))
            yield facts, [day | slot for day, slots in days for slot in slots]
        elif entries:
            yield facts, [_flat(own) for own in entries]
    elif isinstance(node, dict) and node and all(map(_is_time, node)):
        yield facts, [{"time": time, **_flat(own, key * _is_plain(own))} for time, own in node.items()]
    elif isinstance(node, dict):
        facts += tuple(
            (path, cell_text(value)) for path, value in _flat(node).items() if not _is_time(path.rpartition(" ")[2])
        )
        columns = {step: own for step, own in node.items() if isinstance(own, list) and own and _is_plain(own[0])}
        for size in sorted({len(own) for own in columns.values()}):
            same = {step: own for step, own in columns.items() if len(own) == size}
            yield facts, [dict(zip(same, row, strict=True)) for row in zip(*same.values(), strict=True)]
        for step, own in node.items():
            yield from _lists(own, step, (*facts, ("list", step)))


def _table(name: str, lists: list[tuple[_Facts, list[_Record]]]) -> Table:
    """What all lists have around them stands above the table. What differs names their rows."""
    common = set(lists[0][0]).intersection(*(facts for facts, _ in lists))
    for facts, records in lists if lists[1:] else ():
        own = [value for key, value in facts if (key, value) not in common and not _is_time(value)]
        for record in records:
            record["list"] = " ".join(dict.fromkeys(["list", *own]))
    records = [record for _, own in lists for record in own]
    headers = list(dict.fromkeys(key for record in records for key in record))
    above: list[Row] = [[f"{key.rpartition(' ')[2]}: {value}"] for key, value in lists[0][0] if (key, value) in common]
    rows = ([cell_text(record.get(header)) for header in headers] for record in records)
    return gather(name, Layout(headers, 0, above), enumerate(rows, start=1), "")
