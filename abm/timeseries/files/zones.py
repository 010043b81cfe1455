"""Time zones as headers and users state them."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.clock import known_zone
from abm.timeseries.files.stamps import read_clock
from abm.timeseries.files.table import Table, listing, words
from abm.timeseries.files.vocabulary import DATE, ZONE_WORD

# Publishers write CET all year for the clock that changes. Whether it does change is checked against the rows.
_ABBREVIATIONS = {
    "CEST|CET|MESZ|MEZ": "Europe/Brussels",
    "EEST|EET": "Europe/Helsinki",
    "BST": "Europe/London",
    "WET": "Europe/Lisbon",
    "EDT|EST|EPT": "America/New_York",
    "PDT|PST": "America/Los_Angeles",
    "AEDT": "Australia/Sydney",
    "AEST": "UTC+10",
    "UTC|GMT": "UTC",
}
_SPELLED = {
    "central european|mitteleuropaische|midden europese": "Europe/Brussels",
    "eastern european": "Europe/Helsinki",
    "western european": "Europe/Lisbon",
    "british summer": "Europe/London",
    "greenwich mean|coordinated universal": "UTC",
}


def parse_zone(name: str) -> dt.tzinfo:
    """An IANA zone, or a fixed offset such as ``UTC+1`` or ``+05:30``."""
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip(), re.IGNORECASE):
        return dt.timezone(int(match[1] + "1") * dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    return dt.UTC if name.upper() in ("UTC", "GMT", "Z") else ZoneInfo(known_zone(name))


def offset_name(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours}" + (f":{minutes:02d}" if minutes else "") if seconds else "UTC"


def zone_in_header(text: str) -> str | None:
    """The zone that a text such as ``MTU (CET/CEST)``, ``time_utc`` or ``Time (GMT+1)`` names."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+|(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?", text):
        try:
            parse_zone(name)
        except InputError:
            continue
        return str(name)
    for names, zone in _ABBREVIATIONS.items():
        if re.search(rf"(?<![A-Za-z])(?i:{names})(?![A-Za-z])|(?<=[a-z])(?:{names})(?![A-Za-z])", text):
            return zone
    return None


def zone_column(table: Table) -> int | None:
    """The column that gives each row's zone, by its header or because it holds nothing else."""
    for column, header in enumerate(table.headers[:30]):
        is_named = bool(ZONE_WORD.search(header))
        cells = table.sample(column, size=5) if table.is_text(column) else []
        if cells and 2 * sum(bool(_zone_in_cell(cell, is_named)) for cell in cells) > len(cells):
            return column
    return None


def _zone_in_cell(cell: str, is_named: bool) -> str | None:
    """Only under a header that says so, a number is an offset, in hours, minutes or seconds."""
    if not is_named:
        is_zone = re.fullmatch(r"UTC|GMT|[CEW]ES?T|MES?Z|BST|(?:UTC|GMT)[-+][\d:]+|Europe/\w+", cell)
        return zone_in_header(cell) if is_zone else None
    if re.fullmatch(r"[-+]?(?:0|[1-9]\d*)", cell) and abs(size := int(cell)) <= 50_400:
        return offset_name(size * (3600 if abs(size) <= 14 else 60 if abs(size) <= 840 else 1))
    return zone_in_header(cell) or _bare_offset(cell) or _spelled_zone(cell, True)


def _zones_by_cell(table: Table, column: int, rows: Ints) -> dict[str, str]:
    return {cell: zone for cell in table.text(column, rows).unique().to_pylist() if (zone := _zone_in_cell(cell, True))}


def _is_utc(zone: str | None) -> bool:
    return zone is not None and parse_zone(zone).utcoffset(None) == dt.timedelta()


def offsets_in_rows(table: Table, column: int, rows: Ints, stated: str | None) -> Floats | None:
    """Each row's offset, if a column of zones changes with the clock, as from CET to CEST or from +1 to +2."""
    zones = _zones_by_cell(table, column, rows)
    offsets = {cell: read_clock(f"0:00 {(cell if '/' in zone else zone).lower()}")[1] for cell, zone in zones.items()}
    places = {zone for zone in zones.values() if "/" in zone}
    if len(set(offsets.values())) < 2 or np.isnan(list(offsets.values())).any() or len(places) > 1 or _is_utc(stated):
        return None
    return np.array([offsets.get(cell, np.nan) for cell in table.text(column, rows).to_pylist()])


def zone_in_rows(table: Table, column: int, rows: Ints, stated: str | None, warnings: list[str]) -> str | None:
    """The one zone in a column. A `stated` UTC outranks it, since such times may stand beside their place's zone."""
    cells, where = _zones_by_cell(table, column, rows), f"{table.name}: column '{table.headers[column]}'"
    zones = set(cells.values())
    if len(zones) > 1 and not stated:
        raise InputError(
            f"{where} names several time zones. Put each zone's rows in its own file, "
            "or set `timezone` to use one for all."
        )
    if len(zones) > 1 or (_is_utc(stated) and not all(map(_is_utc, zones))):
        warnings.append(f"{where} gives {listing(list(cells))}, but the times are read in {stated} as stated.")
        return None
    return next(iter(zones), None)


def zone_in_notes(above: Sequence[Sequence[str]], footer: Sequence[str]) -> str | None:
    """The zone that the rows around a table state for its times. A date of export in UTC does not count."""
    rows = [row for row in above if any(row)]
    facts = [f"{key} {value}" for keys, values in pairwise(rows) for key, value in zip(keys, values, strict=False)]
    lines = [" ".join(row) for row in rows] + list(footer)
    for text in lines + facts:
        if (found := re.search(r"utc.offset.seconds\W+?(-?\d{1,5})\b", text, re.I)) and abs(int(found[1])) <= 50_400:
            return offset_name(int(found[1]))
    for text in lines + facts:
        stated = re.search(
            r"(?:time.?zone|zeitzone|tijdzone|(?:times|stamps|dates|hours) (?:are )?in )(.*)", text, re.I
        )
        if stated and (zone := zone_in_header(stated[1])):
            return zone
    return "UTC" if any(line.startswith("PVGIS") for line in footer) else None  # Its files are always in UTC.


def zone_in_passing(facts: Sequence[tuple[str, str]], lines: Sequence[str], file_name: str) -> str | None:
    """The one zone that a fact ('Fuseau;Europe/Paris'), a title ('Prices (CET)') or the file's name mentions."""
    stated = [value for key, value in facts if ZONE_WORD.search(key)]
    # A zone behind a date or a time belongs to that moment. In lower case, 'est' and 'wet' are words.
    undated = [line for line in lines if not re.search(rf"{DATE}|(?<![-+\d])\d\d?:\d\d", line)]
    titles = [re.sub(r"\b(?:[Ee]st|[Ww]et)\b", "", line) for line in undated]
    name = re.sub(rf"(?i)(?<![a-z])(?:est|wet)(?![a-z])|-{DATE}|-\d{{4}}|t\d{{4,6}}[-_ ]?(?:utc|gmt)", " ", file_name)
    for texts in (stated, titles, [name]):
        found = (zone_in_header(text) or _bare_offset(text) or _spelled_zone(text, texts is stated) for text in texts)
        if zones := set(filter(None, found)):
            return zones.pop() if len(zones) == 1 else None
    return None


def _spelled_zone(text: str, is_a_zone: bool) -> str | None:
    """The zone in 'Central European Time' or 'load_europe_paris.csv'. If the text `is_a_zone`, a city is enough."""
    plain = " ".join(words(text))
    for names, zone in _SPELLED.items():
        if re.search(rf"\b(?:{names})(?: \w+)? (?:time|\w*zeit|\w*tijd)\b", plain) or re.fullmatch(names, plain):
            return zone
    if not is_a_zone and not re.search(r"\b(?:africa|america|asia|australia|europe|pacific) ", plain):
        return None
    whole = (zone for name, zone in _zones().items() if f" {name} " in f" {plain} ")
    cities = (zone for name, zone in _zones().items() if is_a_zone and name.partition(" ")[2] == plain)
    return next(whole, None) or next(cities, None)


@cache
def _zones() -> dict[str, str]:
    """The zones that are named after a place, by their words."""
    return {" ".join(words(zone)): zone for zone in sorted(available_timezones()) if re.match(r"(?!Etc|US)\w+/", zone)}


def _bare_offset(text: str) -> str | None:
    return f"UTC{text}" if re.fullmatch(r"[-+](?:0\d|1[0-4]):?[0-5]\d", text) else None
