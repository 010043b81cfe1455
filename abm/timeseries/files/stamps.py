"""Written times to numbers. Times are milliseconds since 1970, as floats so that NaN can mark what is no time."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.core.arrays import Floats
from abm.timeseries.files.vocabulary import BEFORE_CLOCK, DATE, MONTHS, TOTAL_WORD, WEEKDAY

SECOND, MINUTE, HOUR, DAY = 1e3, 60e3, 3600e3, 86_400e3
_EARLIEST, _LATEST = -70 * 365.25 * DAY, 230 * 365.25 * DAY
_EXCEL_1970 = 25_569
_OFFSETS_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11,
}  # fmt: skip
_DASH = r"\s*(?:[-\x{2013}\x{2014}/]|to|bis|tot)\s*"
_SPLIT = (
    rf"(?i)^(?P<weekday>{WEEKDAY})??(?P<date>{DATE})(?P<clock>.*?)"
    rf"(?:{_DASH}(?:{WEEKDAY})??(?P<last_date>{DATE})(?P<last_clock>.*))?$"
)
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.hu]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:uhr|h)? ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(_OFFSETS_H)})? ?(?:(?P<sign>[-+])(?P<oh>0?\d|1[0-4])(?::?(?P<om>[0-5]\d))?)?\)?"
    r"(?: utc|\[[\w/]+\])?"
)


@dataclass(frozen=True)
class Stamps:
    """What the clock showed, its offset from UTC (NaN where unstated), and each range's length where there is one."""

    wall: Floats
    offset: Floats
    length: Floats | None = None
    ending: Floats | None = None
    """Each row's time of day, if days run up to 24:00 and have no 00:00."""


def _stamps(wall: Floats, offset: float) -> Stamps:
    plausible = np.where((wall > _EARLIEST) & (wall < _LATEST), wall, np.nan)
    return Stamps(plausible, np.broadcast_to(offset, len(wall)))


def typed_stamps(cells: pa.Array) -> Stamps:
    ticks = cells.cast(pa.timestamp("ms", cells.type.tz), safe=False).cast(pa.int64())
    return _stamps(np.array(ticks.cast(pa.float64(), safe=False)), 0.0 if cells.type.tz else np.nan)


def numeric_stamps(numbers: Floats) -> Stamps:
    """Excel dates, or epoch times in seconds down to nanoseconds. Their size tells which."""
    typical = np.nanmedian(numbers) if np.isfinite(numbers).any() else 0.0
    if typical < 1e5:
        return _stamps(np.round((np.where(numbers > 1e4, numbers, np.nan) - _EXCEL_1970) * DAY, -3), np.nan)
    per_ms = next((size for size in (1e-3, 1.0, 1e3) if typical / size < 1e13), 1e6)
    return _stamps(np.round(np.where(numbers > typical / 9, numbers, np.nan) / per_ms), 0.0)


class WrittenStamps:
    """A column of times in text. Each distinct date and time of day is read once, which keeps long files fast."""

    def __init__(self, text: pa.Array) -> None:
        self.iso = _iso_stamps(text)
        self.parts = {} if self.iso else _split_at_space(text) or _split_by_pattern(text)

    @property
    def dates(self) -> list[str]:
        """The distinct dates, unless they are all ISO."""
        return [] if self.iso else [date for date in self.parts["date"].dictionary.to_pylist() if date]

    def read(self, order: str) -> Stamps:
        if self.iso:
            return self.iso
        clocks = [_bare_clock(clock) for clock in self.parts["clock"].dictionary.to_pylist()]
        ranged = _are_ranges(clocks)
        read = np.array([_clock_or_range(clock.removeprefix("- "), ranged) for clock in clocks]).reshape(-1, 3)
        rows = np.asarray(self.parts["clock"].indices)
        has_24 = (read[:, 0] == DAY).any() and not (read[:, 0] == 0).any()
        clock = np.where(has_24 | (read[:, 0] <= DAY), read[:, 0], np.nan)[rows]  # The longest day ends at 25:00.
        wall = self._each("date", lambda date: read_date(date, order)) + clock
        if "weekday" in self.parts:  # In a few rows only, a word before the date makes them notes or totals.
            is_led = self._each("weekday", bool)
            is_total = self._each("weekday", lambda word: bool(TOTAL_WORD.match(word)))
            wall[is_total | (is_led & (2 * is_led.sum() < np.isfinite(wall).sum()))] = np.nan
        length = read[rows, 2] if np.isfinite(read[:, 2]).any() else None
        if "last_date" in self.parts and any(self.parts["last_date"].dictionary.to_pylist()):
            last_day = self._each("last_date", lambda date: read_date(date, order))
            length = last_day + self._each("last_clock", lambda clock: read_clock(_bare_clock(clock))[0]) - wall
        return Stamps(wall, read[rows, 1], length, clock if has_24 else None)

    def _each(self, part: str, read: Callable[[str], float]) -> Floats:
        cells = self.parts[part]
        return np.array([read(text) for text in cells.dictionary.to_pylist()])[np.asarray(cells.indices)]


def _bare_clock(text: str) -> str:
    return re.sub(rf"^[ ,]+{BEFORE_CLOCK}", "", text).lower().lstrip(" ,t_:").rstrip(" ,:")


def _split_at_space(text: pa.Array) -> dict[str, pa.DictionaryArray] | None:
    """The quick way, where each cell is a date, a space and a time of day."""
    if not all(re.fullmatch(rf"{DATE} [\d:]+", cell) for cell in text[:20].to_pylist()):
        return None
    halves = pc.split_pattern(pc.binary_join_element_wise(text, "", " "), " ", max_splits=1)
    date, clock = (pc.list_element(halves, half).dictionary_encode() for half in (0, 1))
    dates = [cell for cell in date.dictionary.to_pylist() if re.search(r"\d", cell)]
    is_plain = all(re.fullmatch(DATE, cell) for cell in dates)
    return {"date": date, "clock": clock} if is_plain and len(clock.dictionary) < 100_000 else None


def _split_by_pattern(text: pa.Array) -> dict[str, pa.DictionaryArray]:
    split = pc.extract_regex(pc.replace_substring_regex(text, r"[\s\x{a0}\x{202f}]{2,}|[\x{a0}\x{202f}]", " "), _SPLIT)
    parts = zip(split.type, split.flatten(), strict=True)
    return {part.name: cells.fill_null("").dictionary_encode() for part, cells in parts}


def _iso_stamps(text: pa.Array) -> Stamps | None:
    if _are_ranges([cell[11:] for cell in text[:100].to_pylist() if cell[10:11] != "T"]):
        return None
    filled = pc.if_else(pc.match_substring_regex(text, r"^\d"), text, None)
    for zone in ("UTC", None):
        try:
            filled[:100].cast(pa.timestamp("ns", zone))  # A failure is slow, so let it happen early.
            stamps = typed_stamps(filled.cast(pa.timestamp("ns", zone)))
        except pa.ArrowInvalid:
            continue
        if 2 * filled.null_count >= len(text):
            return None
        if zone is None or pc.all(pc.ends_with(filled, "Z")).as_py():
            return stamps
        tails = pc.utf8_slice_codeunits(text, -6).dictionary_encode()
        written = (re.search(r"[-+][\d:]+$", tail) for tail in tails.dictionary.to_pylist())
        offsets = np.nan_to_num([read_clock("00:00" + found[0])[1] if found else 0.0 for found in written])
        offset = offsets[np.asarray(tails.indices)]
        return Stamps(stamps.wall + offset, offset)
    return None


def _are_ranges(clocks: list[str]) -> bool:
    """Whether ``01:00-02:00`` is a range, and not a time west of Greenwich. An offset would hardly vary."""
    tails = {found[1] for clock in clocks if (found := re.fullmatch(r"[\d:]+-([\d:]+)", clock))}
    hourly = [re.fullmatch(r"(\d\d)(?::00)?-(\d\d)(?::00)?", clock) for clock in clocks if clock]
    return len(tails) > 2 or (len(tails) == 2 and all(m and int(m[2]) == int(m[1]) + 1 for m in hourly))


def read_clock(text: str) -> tuple[float, float]:
    """The time of day and the offset from UTC. A date alone means midnight."""
    if not text:
        return 0.0, np.nan
    if not (m := _CLOCK.fullmatch(text)) or (m["half"] and int(m["h"]) > 12):
        return np.nan, np.nan
    hour = int(m["h"]) % 12 + 12 * (m["half"] == "p") if m["half"] else int(m["h"])
    time = hour * HOUR + int(m["m"] or 0) * MINUTE + round(float((m["s"] or "0").replace(",", ".")) * SECOND)
    offset = _OFFSETS_H[m["zone"]] * HOUR if m["zone"] else np.nan
    if m["sign"]:
        offset = int(m["sign"] + "1") * (int(m["oh"]) * HOUR + int(m["om"] or 0) * MINUTE)
    return (time if time <= DAY + HOUR else np.nan), offset


def _clock_or_range(text: str, ranged: bool) -> tuple[float, float, float]:
    ends = re.split(r" - | ?[\u2013\u2014] ?| to | bis " + ("|-" if ranged else ""), text, maxsplit=1)
    time, offset = read_clock(ends[0])
    if len(ends) == 1:
        return time, offset, np.nan
    length = read_clock(ends[1])[0] - time
    return time, offset, length + DAY if length < -HOUR else length


def read_date(text: str, order: str) -> float:
    """The start of a day. `order` matters only where the text itself leaves it open."""
    numbers = re.findall(r"\d+", text)
    if not numbers:
        return np.nan
    if name := re.search(r"[^\W\d_]{3,}", text.lower()):
        day, month, year = numbers[0], MONTHS.get(name[0][:4], MONTHS.get(name[0][:3], 0)), numbers[-1]
    elif len(numbers) == 1:
        year, month, day = text[:4], int(text[4:6]), text[6:]
    elif len(numbers) == 3:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = parts["y"], int(parts["m"]), parts["d"]
    else:
        return np.nan
    try:
        date = dt.date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900), month, int(day))
    except ValueError:
        return np.nan
    return (date - dt.date(1970, 1, 1)).days * DAY if 1900 < date.year < 2200 else np.nan


def date_orders(dates: Iterable[str]) -> tuple[list[str], str | None]:
    """The orders that the dates allow and that differ in effect, and the one in which the days follow each other."""
    open_dates = sorted({date for date in dates if re.fullmatch(r"\d\d?\D+\d\d?\D+\d+", date)})
    orders = ["dmy", "mdy"] + (["ymd"] if all(re.fullmatch(r"\d\d-\d\d-\d\d", date) for date in open_dates) else [])
    days = {order: np.array([read_date(date, order) for date in open_dates]) for order in orders}
    failures = {order: np.isnan(read).sum() for order, read in days.items()}
    valid = [order for order in orders if failures[order] == min(failures.values())]
    if all(np.array_equal(days[order], days[valid[0]], equal_nan=True) for order in valid):
        return valid[:1], None
    steps = {order: [b - a for a, b in pairwise(np.unique(days[order]))] for order in valid}
    running = [order for order in valid if steps[order] and np.median(steps[order]) == DAY]
    if "dmy" in valid and running != ["mdy"] and all("." in date for date in open_dates):
        return ["dmy"], None  # With dots, the day comes first.
    return valid, running[0] if len(running) == 1 else None
