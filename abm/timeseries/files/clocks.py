"""From the times on a file's clock to UTC, across clock changes and for meters that ignore them."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stamps import HOUR, MINUTE, SECOND
from abm.timeseries.files.timeline import Timeline
from abm.timeseries.files.track import Track
from abm.timeseries.files.vocabulary import ZONE_WORD
from abm.timeseries.files.zones import offset_name, parse_zone, zone_in_header, zone_in_notes, zone_in_passing

_SUMMER_TIME = re.compile("CEST|MESZ|EEST|BST|[EP]DT")
_MIDWINTERS = np.array(["2024-01-15", "2024-07-15"], dtype="datetime64[ms]").astype(np.float64)

ValuesAt = Callable[[Timeline, Ints], Floats]
"""Gives all values on some of a timeline's rows, a column for each series."""


@dataclass(frozen=True)
class FileClock:
    """The clock that a file follows. A `padded` file changes clock, but gives every day 24 hours."""

    zone: dt.tzinfo
    description: str
    padded: bool = False

    @property
    def changes(self) -> bool:
        return not isinstance(self.zone, dt.timezone)


def utc_offsets(wall: Floats, zone: dt.tzinfo) -> tuple[Floats, Floats]:
    """The offset at each clock time's first and second pass. Both are NaN where a clock change skips it."""
    codes, quarters = pd.factorize(wall // (15 * MINUTE) * (15 * MINUTE))  # Clocks change on a quarter hour.
    index = pd.DatetimeIndex(quarters.astype("datetime64[ms]"))
    passes = [index.tz_localize(zone, ambiguous=np.full(len(index), dst), nonexistent="NaT") for dst in (True, False)]
    offsets = [np.asarray((index - moments.tz_convert(None)).total_seconds()) * SECOND for moments in passes]
    return np.maximum(*offsets)[codes], np.minimum(*offsets)[codes]


def choose_clocks(
    timelines: list[Timeline],
    spec: FileSeries,
    default_zone: str | None,
    values_at: ValuesAt,
    mentioned: Callable[[Timeline], str | None],
    warnings: list[str],
) -> dict[Timeline, FileClock]:
    """Each file's clock. Files that name the same zone are judged together, as one may hold March and one October."""
    clocks, groups = {}, dict[tuple[str, str], list[Timeline]]()
    for timeline in timelines:
        if np.isfinite(timeline.offset).all():
            clocks[timeline] = FileClock(dt.UTC, "given with each time")
        else:
            groups.setdefault(_zone_name(timeline, spec, mentioned(timeline), default_zone, warnings), []).append(
                timeline
            )
    for (name, origin), group in groups.items():
        clocks |= dict.fromkeys(group, _judge(group, name, origin, values_at, warnings))
    return clocks


def _zone_name(
    timeline: Timeline, spec: FileSeries, mentioned: str | None, default: str | None, warnings: list[str]
) -> tuple[str, str]:
    table, naive = timeline.table, np.isnan(timeline.offset)
    own = zone_in_header(timeline.header) or timeline.zone or zone_in_notes(table.above, timeline.footer)
    if spec.timezone and (name := own or mentioned):
        offsets, stated = (utc_offsets(timeline.wall, parse_zone(zone))[0] for zone in (name, spec.timezone))
        is_standard_time = (stated == utc_offsets(_MIDWINTERS, parse_zone(name))[0].min()).all()
        is_fixed = parse_zone(spec.timezone).utcoffset(None) is not None
        if is_fixed and is_standard_time and "/" in name and not _SUMMER_TIME.search(timeline.header):
            return spec.timezone, "as stated"  # 'CET' may mean a clock that stays on it.
        if not np.array_equal(offsets, stated, equal_nan=True):
            warnings.append(
                f"{table.name} states the zone {name}, which is used in place of {spec.timezone}."
                if own
                else f"{table.name} mentions the zone {name}, but is read in {spec.timezone} as stated."
            )
    if own:
        return own, "from a column" if own == timeline.zone else "from the header"
    if spec.timezone:
        return spec.timezone, "as stated"
    if mentioned:
        return mentioned, "from the file's notes or name"
    if default and naive.all():
        unknown = [value for key, value in _zone_facts(timeline) if ZONE_WORD.search(key) and value]
        if unknown and not re.search("lo[ck]a+l", unknown[0], re.I):
            warnings.append(
                f"{table.name} gives its time zone as '{unknown[0][:60]}', which is not one known zone, so the "
                "scenario's is used. State it with `timezone`."
            )
        return default, "the scenario's zone, since the file names none"
    raise InputError(
        f"{table.place(timeline.rows[naive.argmax()])}: the time has no offset, and the file names no time zone. "
        "State it, as in `timezone: Europe/Amsterdam`, `timezone: UTC` or `timezone: UTC+1`."
    )


def mentioned_zone(timeline: Timeline) -> str | None:
    """A zone that the file gives less plainly than in its header. A stated `timezone` outranks it."""
    return zone_in_header(timeline.legend(timeline.header)) or zone_in_passing(
        _zone_facts(timeline), timeline.notes, PurePath(timeline.table.name).name
    )


def _zone_facts(timeline: Timeline) -> list[tuple[str, str]]:
    """Keys and values that may give the zone: the cells of a column of zones, and the facts above the table."""
    table = timeline.table
    columns = [(header, i) for i, header in enumerate(table.headers) if ZONE_WORD.search(header)]
    return [(header, cell) for header, i in columns for cell in table.sample(i, timeline.rows)] + table.facts


def _judge(group: list[Timeline], name: str, origin: str, values_at: ValuesAt, warnings: list[str]) -> FileClock:
    """Whether the rows follow the zone's clock changes."""
    zone = parse_zone(name)
    changing = FileClock(zone, f"{name} ({origin})")
    if isinstance(zone, dt.timezone) or any(_SUMMER_TIME.search(t.header) for t in group):
        return changing
    walls = [timeline.wall - timeline.marks_end for timeline in group]
    wall = np.concatenate(walls)
    first, second = utc_offsets(wall, zone)
    skipped, repeated = np.isnan(first), first > second
    if not skipped.any():
        return changing
    for hour in np.unique(wall[repeated] // HOUR):
        if np.sum(wall // HOUR == hour) > 1.5 * max(np.sum(wall // HOUR == hour + shift) for shift in (-1, 1)):
            return changing
    hour = wall[skipped].min() // HOUR
    before, during, after = (
        np.concatenate(
            [values_at(t, np.flatnonzero(w // HOUR == h)).ravel() for t, w in zip(group, walls, strict=True)]
        )
        for h in (hour - 1, hour, hour + 1)
    )
    sizes = [np.isfinite(values).sum() for values in (before, during, after)]
    has_hole = (not sizes[0] and wall.min() < hour * HOUR) or (not len(after) and wall.max() >= (hour + 1) * HOUR)
    if has_hole or 2 * sizes[1] <= max(sizes):
        return changing
    source = next(t for t, w in zip(group, walls, strict=True) if (w // HOUR == hour).any()).table.name
    moment = pd.Timestamp(hour * HOUR, unit="ms")
    if not np.nansum(np.abs(during)) and np.nansum(np.abs(before)) and np.nansum(np.abs(after)):
        return FileClock(zone, f"{name} ({origin}), with 24 hours on every day", padded=True)
    # Standard time is the lower offset: the one just before the skipped hour.
    fixed = offset_name(utc_offsets(np.array([(hour - 2) * HOUR]), zone)[0][0] / SECOND)
    warnings.append(
        f"{source} has values on {moment:%Y-%m-%d} at {moment:%H:%M}, an hour that {name} skips, and repeats no hour. "
        f"It is read as a clock that never changes, on standard time. Confirm it with `timezone: {fixed}`."
    )
    return FileClock(parse_zone(fixed), f"{fixed} (a clock that stays on the standard time of {name})")


def to_utc(timeline: Timeline, picks: Ints, clock: FileClock, values_at: ValuesAt, warnings: list[str]) -> Floats:
    """The times of the rows `picks`, which are one series. Those that do not exist are NaN."""
    wall, stated = timeline.wall[picks], timeline.offset[picks]
    elapsed = 0 if timeline.elapsed is None else timeline.elapsed[picks]
    if np.isfinite(stated).all():
        return wall - stated + elapsed

    def faults(option: tuple[Floats, int | None]) -> tuple[float, float]:
        return _unevenness(wall - option[0]), np.nansum(values_at(timeline, picks[np.isnan(option[0])]))

    offset, unordered = _resolve(wall - timeline.marks_end, stated, clock.zone)
    if timeline.marks_end:
        # The slot that ends at a clock change is stamped by the old clock in some files, and by the new one in others.
        offset, unordered = min((offset, unordered), _resolve(wall, stated, clock.zone), key=faults)
    if unordered is not None:
        warnings.append(
            f"{timeline.table.place(timeline.rows[picks[unordered]])}: this time occurs twice as the clock goes back, "
            "and the rows are not sorted. The row that comes first is taken as the earlier one."
        )
    return wall - offset + elapsed


def with_both_passes(track: Track, clock: FileClock, is_energy: bool, warnings: list[str]) -> Track:
    """Fill the second pass of a repeated hour from the first, if the file has one hour for both.

    That is so in a padded file, and where the hour has about twice the energy of those around it.
    """
    for gap in np.flatnonzero(track.start[1:] - track.end[:-1] == HOUR)[::-1] if clock.changes else ():
        change = track.end[gap]
        moments = pd.to_datetime([change - SECOND, change], unit="ms", utc=True).tz_convert(clock.zone)
        if moments[0].utcoffset() <= moments[1].utcoffset():
            continue
        hour, around = track.between(change - HOUR, change), track.between(change - 2 * HOUR, change + 2 * HOUR)
        others = around.value[(around.end <= change - HOUR) | (around.start > change)]
        if not (clock.padded or (is_energy and len(others) and hour.value.mean() > 1.5 * others.mean() > 0)):
            continue
        standard = offset_name(moments[1].utcoffset().total_seconds())
        warnings.append(
            f"{track.place(hour.origin[0])}: the hour that the clock repeats stands here once, and serves both passes. "
            "An energy is split between them."
            + f" If the file ignores clock changes, set `timezone: {standard}`."
            * (not clock.padded)
        )
        first = replace(hour, value=hour.value / (1 + is_energy))
        second = replace(first, start=first.start + HOUR, end=first.end + HOUR)
        pieces = [track.between(-np.inf, change - HOUR), first, second, track.between(change, np.inf)]
        arrays = zip(*((own.start, own.end, own.value, own.origin) for own in pieces), strict=True)
        start, end, value, origin = map(np.concatenate, arrays)
        track = replace(track, start=start, end=end, value=value, origin=origin)
    return track


def _unevenness(utc: Floats) -> float:
    steps = np.diff(np.sort(utc[np.isfinite(utc)]))
    return float(np.isnan(utc).sum() + (np.sum(steps != np.median(steps)) if len(steps) else 0))


def _resolve(wall: Floats, stated: Floats, zone: dt.tzinfo) -> tuple[Floats, int | None]:
    """Each row's offset, and a row whose pass is in doubt."""
    first, second = utc_offsets(wall, zone)
    offset = np.where(np.isnan(stated), first, stated)
    unordered = None
    repeated = np.flatnonzero((first > second) & np.isnan(stated))
    if not len(repeated):
        return offset, unordered
    steps = np.diff(wall)
    rising, falling = np.sum(steps > 0), np.sum(steps < 0)
    for day in np.unique(wall[repeated] // (24 * HOUR)):
        rows = repeated[wall[repeated] // (24 * HOUR) == day]
        rows = (
            rows[::-1] if falling > 4 * rising or (falling > rising and wall[0] > wall[-1] and len(wall) < 30) else rows
        )
        twins = pd.Series(wall[rows]).groupby(wall[rows])
        count, seen = twins.transform("size").to_numpy(), twins.cumcount().to_numpy()
        back = np.flatnonzero(np.diff(wall[rows]) <= 0)
        later = np.arange(len(rows)) > back[0] if len(back) == 1 else 2 * seen >= count
        offset[rows[later]] = second[rows[later]]
        if later.any() and min(rising, falling) > max(2, 0.2 * len(steps)):
            unordered = int(rows[0])
    return offset, unordered
