"""From the rows of one series, in any order and over several files, to its track in the inner unit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from abm.core.arrays import Floats, Ints
from abm.core.errors import InputError
from abm.timeseries.files.catalog import Entry, Part, values_at
from abm.timeseries.files.clocks import FileClock, to_utc, utc_offsets, with_both_passes
from abm.timeseries.files.meters import Verdict, energy_between, judge_readings
from abm.timeseries.files.names import numbered_stem
from abm.timeseries.files.plausibility import without_marks
from abm.timeseries.files.selection import Wanted
from abm.timeseries.files.sparse import coarser_spans, take_turns, with_idle
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stamps import DAY, HOUR
from abm.timeseries.files.timeline import Timeline
from abm.timeseries.files.totals import without_totals
from abm.timeseries.files.track import Rows, Track, slot_lengths, step_text, time_text, without_jitter
from abm.timeseries.files.vocabulary import READING_WORD
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import ANY_UNIT, EXAMPLES, Unit, parse_unit


@dataclass
class Assembler:
    """Builds tracks, and notes the units and kinds of values that it meets."""

    entries: list[Entry]
    clocks: dict[Timeline, FileClock]
    spec: FileSeries
    wanted: Wanted
    warnings: list[str]
    sums: list[list[Entry]]
    """For each chosen series, the entries that are added, and those that are subtracted."""
    units: dict[str, Unit] = field(default_factory=dict)
    """The units met so far, by their description."""
    _placed: dict[tuple[Timeline, int], Floats] = field(default_factory=dict)
    take_turns = staticmethod(take_turns)

    def __post_init__(self) -> None:
        self._timelines = list(self.clocks)
        self._firsts = np.cumsum([0, *(len(timeline.rows) for timeline in self._timelines)])
        self._stated = parse_unit(self.spec.unit) if self.spec.unit else None

    def place(self, origin: int) -> str:
        number = int(np.searchsorted(self._firsts, origin, "right")) - 1
        timeline = self._timelines[number]
        return timeline.table.place(timeline.rows[origin - self._firsts[number]])

    def track(self, entry: Entry) -> Track:
        units = [self._unit(entry, part) for part in entry.parts]
        if len({(unit.quantity, unit.energy) for unit in units}) > 1:
            names = " and ".join(dict.fromkeys(unit.name for unit in units))
            raise InputError(f"{self._name(entry)} is in {names} in different files. Use files of one kind.")
        pieces = [self._slots(part, unit) for part, unit in zip(entry.parts, units, strict=True)]
        listed = _joined(pieces)
        if self.spec.duplicates == "sum" and not self.spec.cumulative and _first_overlap(listed) is not None:
            self.units |= {unit.name + " per range" * unit.energy: unit for unit in units}
            hours = listed.length / HOUR if units[0].energy else 1.0
            return _summed_ranges(listed._replace(value=listed.value / hours), self.place)
        rows = self._unique(listed, entry)
        if np.isnan(rows.value).all():
            raise InputError(f"{self._name(entry)} holds no numbers. Choose another `column`.")
        cumulative = self._is_cumulative(entry, rows, units[0])
        kind = ", cumulative readings" if cumulative else " per slot" if units[0].energy else ""
        self.units |= {unit.name + kind: unit for unit in units}
        rows = self._with_idle_register(entry, rows, cumulative)
        if cumulative:
            return self._from_readings(entry, rows)
        track = self._from_slots(entry, self._at_own_step(entry, rows))
        if units[0].energy:
            track = replace(track, value=track.value / ((track.end - track.start) / HOUR))
        return with_both_passes(track, self.clocks[entry.parts[0].timeline], units[0].energy, self.warnings)

    def _name(self, entry: Entry) -> str:
        return f"{entry.parts[0].timeline.table.name}: column '{entry.name}'"

    def _unit(self, entry: Entry, part: Part) -> Unit:
        name, quantity = f"{part.timeline.table.name}: column '{entry.name}'", self.wanted.quantity
        if quantity is Quantity.ANY:
            return (self._stated or part.unit or ANY_UNIT)._replace(quantity=quantity)
        choices = EXAMPLES[quantity] if quantity else "kW, kWh, Wh, EUR/MWh, g/kWh, kW/kWp or degC"
        if not (unit := self._stated or part.unit):
            raise InputError(f"{name} has no unit. State it with `unit`, such as {choices}.")
        if unit.quantity is None or quantity not in (None, unit.quantity):
            peak = " For one system's output, `scale` is 1 over its kWp." if quantity is Quantity.PV_YIELD else ""
            raise InputError(
                f"{name} is in {unit.name}, where {choices} is needed. Choose another `column`, "
                f"or state one of these with `unit` and convert with `scale`.{peak}"
            )
        if part.unit and part.unit != unit:
            self.warnings.append(f"{name} is in {part.unit.name} by the file, but is read in {unit.name} as stated.")
        return unit

    def _utc(self, part: Part) -> Floats:
        timeline, key = part.timeline, (part.timeline, id(part.picks))  # The columns of a wide table share their rows.
        if key not in self._placed:
            values = partial(values_at, self.entries)
            self._placed[key] = to_utc(timeline, part.picks, self.clocks[timeline], values, self.warnings)
        return self._placed[key]

    def _slots(self, part: Part, unit: Unit) -> Rows:
        """The rows of a part, without those that sum up others."""
        timeline, rows = part.timeline, self._rows(part, unit)
        wall = timeline.wall[rows.origin - self._firsts[self._timelines.index(timeline)]]
        is_open = not (self.spec.stamps or timeline.marks_end)
        return without_totals(rows, wall, is_open, self.place, self.warnings)

    def _rows(self, part: Part, unit: Unit) -> Rows:
        timeline, picks, utc = part.timeline, part.picks, self._utc(part)
        origin = picks + self._firsts[self._timelines.index(timeline)]
        value = without_marks(part.values(self.spec.decimal), unit, lambda row: self.place(origin[row]), self.warnings)
        length = np.broadcast_to(np.nan, len(value)) if timeline.length is None else timeline.length[picks]
        if timeline.length is not None and (long := length >= DAY / 2).any() and np.isnan(timeline.offset).all():
            ends = timeline.wall[picks] + length
            real = ends - utc_offsets(ends, self.clocks[timeline].zone)[0] - utc
            length = np.where(long & np.isfinite(real), real, length)
        rows = Rows(utc, length, value * unit.factor + unit.offset, origin)
        if not (skipped := np.isnan(rows.time)).any():
            return rows
        if len(lost := timeline.table.lines[timeline.rows[picks[skipped & np.isfinite(value)]]]):
            lines = ", ".join(map(str, lost[:12])) + (f" and {len(lost) - 12} more" if len(lost) > 12 else "")
            day = pd.Timestamp(timeline.wall[picks[skipped]][0], unit="ms")
            self.warnings.append(
                f"{timeline.table.name}, {timeline.table.line_word}s {lines}: {len(lost)} row(s) from "
                f"{day:%Y-%m-%d %H:%M} lie in the hour that the clock skips, and are left out."
            )
        return rows.take(np.flatnonzero(~skipped))

    def _unique(self, rows: Rows, entry: Entry) -> Rows:
        """The rows in order, one for each time. Rows that agree count once, unless they are to be summed."""
        if (np.diff(rows.time) > 0).all():
            return rows
        rows = rows.take(np.argsort(rows.time, kind="stable"))
        firsts = np.flatnonzero(np.diff(rows.time, prepend=-np.inf))
        if len(firsts) == len(rows.time):
            return rows
        low, high = np.fmin.reduceat(rows.value, firsts), np.fmax.reduceat(rows.value, firsts)
        is_twice = np.diff(firsts, append=len(rows.time)) > 1
        # What is far above every single row is more likely a total than a further part of its slot.
        is_total = (~is_twice).sum() > 3 and np.fmax.reduce(high[is_twice]) > 3 * np.fmax.reduce(high[~is_twice]) > 0
        if rule := self.spec.duplicates:
            if is_total and rule == "sum":
                self.warnings.append(f"{self._name(entry)} may have totals among its slots, which `sum` counts twice.")
            merged = pd.Series(rows.value).groupby(rows.time).agg(rule).to_numpy()
            return rows.take(firsts)._replace(value=np.where(np.isnan(low), np.nan, merged))
        if (conflict := high - low > 1e-9 * np.abs(high)).any():
            group = conflict.argmax()
            same = np.flatnonzero(rows.time == rows.time[firsts[group]])
            one, other = sorted(rows.origin[same[rows.value[same] == value][0]] for value in (low[group], high[group]))
            cure = "Set `duplicates` to first, last, mean or sum."
            if is_total:
                cure = "The larger may be a total. Remove such rows, or set `duplicates` to first or last."
            raise InputError(
                f"{self.place(one)} and {self.place(other)} give different values of '{entry.name}' for "
                f"{time_text(rows.time[same[0]])}; {conflict.sum()} time(s) have such duplicates. {cure}"
                f"{self._naming_hint(entry)}"
                + " If the clock went back here, set `timezone`."
                * bool(np.isnan(entry.parts[0].timeline.offset).any())
            )
        self.warnings.append(
            f"{self.place(rows.origin[np.diff(rows.time).argmin() + 1])} repeats an earlier time without conflict. "
            f"{len(rows.time) - len(firsts)} such duplicate row(s) count once."
        )
        return rows.take(firsts)._replace(value=low)

    def _naming_hint(self, entry: Entry) -> str:
        """Advice on `name_column`, if the table has a column that could serve."""
        timeline, column = entry.parts[0].timeline, entry.parts[0].column
        others = set(range(len(timeline.table.headers))) - timeline.time_columns - {column}
        return " If the rows belong to different series, set `name_column`." if others else ""

    def _verdict(self, entry: Entry, kwh: Floats) -> Verdict:
        return judge_readings(kwh, bool(READING_WORD.search(f"{entry.name} {entry.context}")))

    def _is_cumulative(self, entry: Entry, rows: Rows, unit: Unit) -> bool:
        if self.spec.cumulative and not unit.energy:
            raise InputError(f"{self._name(entry)} is in {unit.name}, but `cumulative` needs an energy as its `unit`.")
        if self.spec.cumulative is not None or not unit.energy:
            return bool(self.spec.cumulative)
        verdict = self._verdict(entry, rows.value)
        if verdict == "constant":  # An idle register is of the same kind as the others.
            others = [
                e for e in self.entries if e.offered and e is not entry and e.parts[0].unit == entry.parts[0].unit
            ]
            values = (other.parts[0].values(self.spec.decimal) * unit.factor for other in others[:8])
            return any(self._verdict(o, kwh).endswith("readings") for o, kwh in zip(others, values, strict=False))
        doubt = "Set `cumulative: true` for meter readings, or `cumulative: false` for amounts per slot."
        if verdict == "unclear":
            raise InputError(
                f"{self._name(entry)} rises and falls back again and again, as a daily counter does. {doubt}"
            )
        if verdict.startswith("likely"):
            kind = "cumulative readings" if verdict == "likely readings" else "amounts per slot"
            self.warnings.append(f"{self._name(entry)} keeps rising, and is read as {kind}. {doubt}")
        return verdict.endswith("readings")

    def _with_idle_register(self, entry: Entry, rows: Rows, cumulative: bool) -> Rows:
        """Many tables give only the tariff register that is running, and leave the others out or empty."""
        stem = numbered_stem(entry.name) if entry.register is None else entry.register
        added = [e for terms in self.sums if entry in terms for e in terms if e is not entry]
        if (stem is None and not added) or self.wanted.quantity not in (None, Quantity.POWER):
            return rows
        others = [
            e for e in self.entries if e is not entry and e.offered and stem in (e.register, numbered_stem(e.name))
        ]
        others = added if stem is None else others  # Whatever their names, columns that are added may take turns.
        for part in (part for other in others for part in other.parts):
            running = self._rows(part, Unit("", None, factor=0.0))
            running = running.take(np.unique(running.time, return_index=True)[1])
            ran = running.time[np.isfinite(running.value)]
            in_turns = self.take_turns(rows.time[np.isfinite(rows.value)], ran)
            is_listed = entry.long and entry.register is not None and not cumulative
            if not in_turns and not is_listed:
                continue
            absent = running.take(np.flatnonzero(~np.isin(running.time, rows.time)))
            rows = _joined([rows, absent._replace(value=absent.value * np.nan) if in_turns else absent])
            rows = rows.take(np.argsort(rows.time, kind="stable"))
            if in_turns:
                idle = np.isnan(rows.value) & np.isin(rows.time, ran)
                rows = rows._replace(value=with_idle(rows.value, idle, cumulative))
        return rows

    def _at_own_step(self, entry: Entry, rows: Rows) -> Rows:
        """Without the empty rows that lie between the values of a column with a longer step than the file's."""
        ranged, filled = bool(np.isfinite(rows.length).all()), np.isfinite(rows.value)
        if filled.all():
            return rows
        time, marks_end = rows.time, entry.parts[0].timeline.marks_end
        if ranged and (rows.time[filled] % HOUR).all() and not ((rows.time + rows.length)[filled] % (HOUR / 2)).any():
            time, marks_end = rows.time + rows.length, True  # An hour's value stands in its last range.
        if not (found := coarser_spans(time, rows.value, marks_end)):
            return rows
        kept, length = found
        self.warnings.append(
            f"{self._name(entry)} has a value every {step_text(np.median(length[filled]))}, and is read at that step. "
            f"The {np.sum(~kept):,} empty row(s) in between are no gaps."
        )
        if ranged:
            rows = rows._replace(time=time - length * marks_end, length=length)
        return rows.take(np.flatnonzero(kept))

    def _from_slots(self, entry: Entry, rows: Rows) -> Track:
        if np.isfinite(rows.length).all():
            if (overlap := _first_overlap(rows)) is not None:
                one, other = map(self.place, overlap)
                raise InputError(
                    f"{one} and {other} cover overlapping times. To add such rows up, set `duplicates: sum`."
                    f"{self._naming_hint(entry)} Charging sessions go into a scenario as a car's `sessions`."
                )
            end = np.minimum(rows.time + rows.length, np.append(rows.time[1:], np.inf))
            steps = tuple(pd.unique(end - rows.time).tolist())
            return Track(rows.time, end, rows.value, rows.origin, self.place, steps if len(steps) < 5 else ())
        self._need_two(entry, rows)
        ends = {part.timeline.marks_end for part in entry.parts}
        if len(ends) > 1:
            raise InputError(f"{self._name(entry)} has slot starts in some files and ends in others. Set `stamps`.")
        time = without_jitter(rows.time)
        if ends.pop():
            length, steps = slot_lengths(-time[::-1])
            start, end, steps = time - length[::-1], time, steps[::-1]
        else:
            length, steps = slot_lengths(time)
            start, end = time, time + length
        source = entry.parts[0].timeline.table.name
        if not steps and np.ptp(length) > 0.5 * length.min():
            self.warnings.append(f"{source} has irregular times. Each value holds for the time up to its neighbour.")
        if len(steps) > 1:
            change = np.flatnonzero(end - start == steps[1])[0]
            self.warnings.append(
                f"{self.place(rows.origin[change])}: the step changes from {' to '.join(map(step_text, steps[:2]))}."
            )
        return Track(start, end, rows.value, rows.origin, self.place, steps)

    def _need_two(self, entry: Entry, rows: Rows) -> None:
        if len(rows.time) < 2:
            place = self.place(rows.origin[0]) if len(rows.time) else self._name(entry)
            raise InputError(f"{place}: {entry.name!r} has only one row, which tells no step. Give at least two.")

    def _from_readings(self, entry: Entry, rows: Rows) -> Track:
        if (empty := np.isnan(rows.value)).any():
            self.warnings.append(f"{self.place(rows.origin[empty.argmax()])}: {empty.sum()} empty reading(s) left out.")
            rows = rows.take(np.flatnonzero(~empty))
        origin = rows.origin
        trusted, kwh = energy_between(
            rows.value, lambda row: self.place(origin[row]), self.wanted.signed, self.warnings
        )
        rows = rows.take(np.flatnonzero(trusted))
        self._need_two(entry, rows)
        time = without_jitter(rows.time + np.nan_to_num(rows.length))  # A range's reading is taken at its end.
        apart = np.diff(time)
        usual = float(np.median(apart))
        steps = (usual,) if np.mean(apart == usual) > 0.5 and not (apart % usual).any() else ()
        if (long := apart > (usual if steps else max(HOUR, 3 * usual))).any():
            self.warnings.append(
                f"{self.place(rows.origin[apart.argmax() + 1])}: this reading comes {apart.max() / HOUR:.3g} h "
                f"after the last. The energy of {long.sum()} such long interval(s) is spread evenly over them."
            )
        return Track(time[:-1], time[1:], kwh / (apart / HOUR), rows.origin[1:], self.place, steps)


def _joined(pieces: list[Rows]) -> Rows:
    return pieces[0] if len(pieces) == 1 else Rows(*map(np.concatenate, zip(*pieces, strict=True)))


def _first_overlap(rows: Rows) -> Ints | None:
    """The origins of two ranges that overlap without being the same."""
    if not np.isfinite(rows.length).all():
        return None
    rows = rows.take(np.argsort(rows.time, kind="stable"))
    excess = rows.time[:-1] + rows.length[:-1] - rows.time[1:]
    is_same = (np.diff(rows.time) == 0) & (np.diff(rows.length) == 0)
    # A range across a clock change is too long by an hour, in a file whose other ranges follow each other.
    is_change = (excess == HOUR) & (np.mean((excess == 0) | is_same) >= 0.5 if len(excess) else False)
    overlap = (excess > 0) & ~is_same & ~is_change
    return rows.origin[overlap.argmax() :][:2] if overlap.any() else None


def _summed_ranges(rows: Rows, place: Callable[[int], str]) -> Track:
    """The sum of powers that each hold over a range of their own, and zero where none does."""
    rows = rows.take(np.flatnonzero(np.isfinite(rows.value)))
    edges, places = np.unique(np.append(rows.time, rows.time + rows.length), return_inverse=True)
    power, count = (
        np.cumsum(np.bincount(places, np.append(each, -each)))[:-1] for each in (rows.value, np.ones(len(rows.time)))
    )
    origin = rows.origin[np.argsort(rows.time)][np.searchsorted(np.sort(rows.time), edges[:-1], "right") - 1]
    return Track(edges[:-1], edges[1:], np.where(count > 0, power, 0.0), origin, place, ())
