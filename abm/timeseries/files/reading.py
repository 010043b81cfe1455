"""A file or a pandas object, laid on the time grid."""

import datetime as dt
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError
from abm.timeseries.files import limits
from abm.timeseries.files.assembly import Assembler
from abm.timeseries.files.catalog import Catalog, Entry, list_entries, values_at
from abm.timeseries.files.clocks import choose_clocks, mentioned_zone
from abm.timeseries.files.other_year import lay_on
from abm.timeseries.files.plausibility import implausible
from abm.timeseries.files.resample import Slots, fill_values, find_gaps, local_offsets, spread
from abm.timeseries.files.selection import Selector, Wanted
from abm.timeseries.files.slot_ends import find_ends
from abm.timeseries.files.sources import load_tables
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stamps import DAY, HOUR, SECOND
from abm.timeseries.files.table import Table
from abm.timeseries.files.timeline import read_timelines
from abm.timeseries.files.track import Track, step_text, time_text
from abm.timeseries.files.typed import read_frame
from abm.timeseries.files.zones import offset_name
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity

_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Reading:
    """Values on a grid in the inner unit, a column per series, with what was understood on the way."""

    values: Floats
    names: list[str]
    filled_slots: int
    """The slots of the period that a fill rule completed, summed over the columns."""
    warnings: list[str]
    hashes: dict[str, str]
    description: dict[str, Any]
    """Short texts under the keys column, unit, zone, step, span, gaps and total."""


def read_series(
    spec: FileSeries,
    quantity: Quantity,
    grid: TimeGrid,
    *,
    history: int = 0,
    columns: int | None = 1,
    first_of_many: bool = False,
    signed: bool = False,
    reader: "type[Reader] | None" = None,
) -> Reading:
    """Read the files of `spec` onto `grid`, whose first `history` slots lie before the period and may stay NaN.

    `columns` is the number of series wanted at most, or None for all. One series must be the only candidate, unless
    `first_of_many` says that the file may have a column per household. `signed` marks net power.
    """
    tables, hashes = load_tables(spec)
    wanted = Wanted(quantity, columns, first_of_many, signed)
    return (reader or Reader)(tables, spec, wanted, grid.timezone).read(grid, history, hashes)


def read_pandas(
    data: pd.Series | pd.DataFrame,
    quantity: Quantity,
    grid: TimeGrid,
    *,
    history: int = 0,
    columns: int | None = 1,
    first_of_many: bool = False,
    signed: bool = False,
    reader: "type[Reader] | None" = None,
    unit: str | None = None,
    **keys: Any,
) -> Reading:
    """As `read_series`, for a pandas object with times as its index. `keys` are those of `FileSeries`."""
    table = read_frame(data)
    spec = build_spec(file=table.name, unit=unit or quantity.value, **keys | {"stamps": keys.get("stamps") or "start"})
    wanted = Wanted(quantity, columns, first_of_many, signed)
    return (reader or Reader)([table], spec, wanted, grid.timezone).read(grid, history, {})


def read_whole(spec: FileSeries, step_s: int | None) -> tuple[Reading, TimeGrid, Quantity]:
    """Read all of a file, at its own step unless one is given. The quantity follows from the unit."""
    tables, hashes = load_tables(spec)
    reader = Reader(tables, spec, Wanted(None, None), None)
    grid = reader.own_grid(step_s)
    return reader.read(grid, 0, hashes), grid, reader.quantity


def build_spec(**keys: Any) -> FileSeries:
    """A `FileSeries`, or an `InputError` that names the key."""
    try:
        return FileSeries(**keys)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"`{problem['loc'][0]}`: {problem['msg'].removeprefix('Value error, ')}") from None


class Reader:
    """The chosen series of some tables, ready to be laid on a grid."""

    catalog, selector, assembler = Catalog, Selector, Assembler
    find_ends, mentioned_zone = staticmethod(find_ends), staticmethod(mentioned_zone)

    def __init__(self, tables: list[Table], spec: FileSeries, wanted: Wanted, default_zone: str | None) -> None:
        self.spec, self.wanted, self.warnings = spec, wanted, list[str]()
        self.source = tables[0].name + (f" (and {len(tables) - 1} more)" if tables[1:] else "")
        timelines = read_timelines(tables, spec, self.warnings)
        entries = list_entries(timelines, spec, self.catalog)
        self.find_ends(timelines, entries, spec, self.warnings)
        self.choices = self.selector(entries, spec, wanted, self.source, self.warnings).select()
        values = partial(values_at, entries)
        self.clocks = choose_clocks(timelines, spec, default_zone, values, self.mentioned_zone, self.warnings)
        sums = [[e for own, e in choice.terms if own == sign] for choice in self.choices for sign in (1, -1)]
        assembler = self.assembler(entries, self.clocks, spec, wanted, self.warnings, [own for own in sums if own[1:]])
        self.tracks = {entry: assembler.track(entry) for choice in self.choices for _, entry in choice.terms}
        self.units = assembler.units
        quantities = {unit.quantity for unit in self.units.values() if unit.quantity}
        if len(quantities) > 1:
            raise InputError(f"{self.source}: {' and '.join(self.units)} do not go together. Choose one `column`.")
        self.quantity = quantities.pop()
        known = [track.known() for track in self.tracks.values()]
        if not all(len(track.start) for track in known):
            raise InputError(f"{self.source} has too few valid readings to tell any energy. Check `cumulative`.")
        self.first, self.last = min(track.start[0] for track in known), max(track.end[-1] for track in known)
        if wanted.quantity is None:
            self._mind_empty_ends()
        self.zone = next((clock.zone for clock in self.clocks.values() if clock.zone is not dt.UTC), dt.UTC)

    def _mind_empty_ends(self) -> None:
        """Rows without a value at either end of a whole file are filled if there is a rule, and else left out."""
        first, last = min(t.start[0] for t in self.tracks.values()), max(t.end[-1] for t in self.tracks.values())
        if self.spec.fill:
            self.first, self.last = first, last
        elif (first, last) != (self.first, self.last):
            self.warnings.append(
                f"{self.source} has values from {time_text(self.first)} to {time_text(self.last)}. The rows without "
                "one before and after are left out. Keep them with `fill`."
            )

    def own_grid(self, step_s: int | None) -> TimeGrid:
        """The grid that covers the data. At the file's own step it keeps the file's times, and else round ones."""
        tracks = list(self.tracks.values())
        own = max(SECOND, min(track.own_step for track in tracks) // SECOND * SECOND)
        is_regular = all(track.steps and not ((track.start - self.first) % own).any() for track in tracks)
        step = step_s * SECOND if step_s else own if is_regular else min(own, HOUR)
        anchor = self.first // SECOND * SECOND
        if step_s or not is_regular:
            offset = pd.Timestamp(self.first, unit="ms", tz=self.zone).utcoffset().total_seconds() * SECOND
            # A file in UTC that starts at 23:00 and runs for whole days starts at its own midnight.
            whole = step > HOUR and self.first % HOUR == 0 and (self.last - self.first) % step == 0
            anchor = self.first if whole else -offset
        first = anchor + (self.first - anchor) // step * step
        size = int(-((first - self.last) // step))
        if size > limits.ROWS or size * len(self.choices) > limits.CELLS:
            raise InputError(
                f"{self.source} runs from {time_text(self.first)} to {time_text(self.last)}, which makes {size:,} "
                f"slots of {step_text(step)}. That is beyond the limit. Check its dates, or give a longer `step`."
            )
        zone = getattr(self.zone, "key", "UTC")
        if step >= DAY and np.ptp(local_offsets(first + step * np.arange(size + 1.0), zone)):
            self.warnings.append(f"Each slot lasts {step / HOUR:g} h, so after a clock change it starts off midnight.")
        return TimeGrid(pd.Timestamp(first, unit="ms", tz="UTC").as_unit("ns"), int(step / SECOND), size, zone)

    def read(self, grid: TimeGrid, history: int, hashes: dict[str, str]) -> Reading:
        values, filled_slots = np.zeros((grid.size, len(self.choices))), 0
        for column, choice in enumerate(self.choices):
            total, filled = np.zeros(grid.size), np.zeros(grid.size, dtype=bool)
            for sign, entry in choice.terms:
                means, completed = self._on_grid(entry, grid, history)
                total += sign * means
                filled |= completed
            values[:, column] = total * self.spec.scale + self.spec.add
            filled_slots += int(filled[history:].sum())
        names = distinct_names([choice.name for choice in self.choices])
        if filled_slots:
            self.warnings.append(f"{self.source}: {filled_slots:,} slot(s) are filled by the rule '{self.spec.fill}'.")
        period = values[history:]
        if not np.isfinite(period).all():
            raise InputError(f"{self.source}: the values are too large to count with. Check `scale` and `add`.")
        signed = self.wanted.signed or self.wanted.quantity is None
        odd = implausible(period, names, self.quantity, signed, self.source) if len(period) else []
        warnings = list(dict.fromkeys(self.warnings))
        if len(warnings) > _MOST_WARNINGS:
            warnings[_MOST_WARNINGS:] = [f"{self.source}: {len(warnings) - _MOST_WARNINGS} more warnings."]
        return Reading(values, names, filled_slots, warnings + odd, hashes, self._describe(period, grid, filled_slots))

    def _on_grid(self, entry: Entry, grid: TimeGrid, history: int) -> tuple[Floats, Bools]:
        """An entry's mean in each slot, and the slots that the fill rule completed."""
        slots, track = Slots.of(grid), self.tracks[entry]
        first, begin, last = slots.first, slots.edge(history), slots.edge(slots.size)
        if self.spec.from_year:
            years = grid.time(history).tz_convert(grid.timezone).year - self.spec.from_year
            weather = self.quantity in (Quantity.PV_YIELD, Quantity.TEMPERATURE, Quantity.ANY)
            track = lay_on(track, years, first - 7 * DAY, last + DAY, grid.timezone, follows_clock=not weather)
        if self.wanted.quantity is None:  # The whole file is shown, so its first and last slot may be partial.
            first, begin, last = self.first, self.first, self.last
        known = track.known()
        inside = known.between(first, last)
        means, covered = spread(inside.start, inside.end, inside.value, slots)
        filled = np.zeros(slots.size, dtype=bool)
        if (covered == slots.step).all():
            return means, filled
        if not len(known.end) or known.end[-1] <= begin or known.start[0] >= last:
            raise self._outside(entry, begin, last, grid.timezone)
        start, end = find_gaps(known, max(first, min(begin, known.start[0])), last)
        if self.spec.fill and len(start):
            _, _, start, end = slots.cut(start, end)
            guess = fill_values(known, start, end, self.spec.fill, grid.timezone)
            found = np.isfinite(guess)
            extra, added = spread(start[found], end[found], guess[found], slots)
            means, covered, filled = means + extra, covered + added, added > 0
            start, end = start[~found], end[~found]
        if (end > begin).any():
            raise self._gap(entry, track, np.maximum(start[end > begin], begin), end[end > begin], grid)
        if self.wanted.quantity is None:
            return self._with_partial_ends(means, covered, slots), filled
        return np.where(covered == slots.step, means, np.nan), filled

    def _with_partial_ends(self, means: Floats, covered: Floats, slots: Slots) -> Floats:
        is_energy = all(unit.energy for unit in self.units.values())
        for slot in np.flatnonzero(covered < slots.step):
            self.warnings.append(
                f"{self.source} covers {covered[slot] / slots.step:.0%} of the slot at "
                f"{time_text(slots.edge(int(slot)))}, which gets the {'energy' if is_energy else 'mean'} of that part."
            )
        return means if is_energy else means * (slots.step / covered)

    def _outside(self, entry: Entry, begin: float, last: float, zone: str) -> InputError:
        known = self.tracks[entry].known()
        year = pd.Timestamp(min(known.start[0] + DAY, known.end[-1]), unit="ms").year
        years = pd.Timestamp(begin, unit="ms", tz=zone).year - year
        moved = lay_on(known, years, begin, last, zone, follows_clock=True).between(begin, last)
        covers = (moved.end - moved.start).sum() >= 0.95 * (last - begin) and year != self.spec.from_year
        cure = f"Change the period, or set `from_year: {year}`." if covers else "Change the period to lie within it."
        cure = cure if covers or not self.spec.from_year else "Check `from_year`, or change the period."
        return InputError(
            f"{self.source}: '{entry.name}' runs from {time_text(known.start[0])} to {time_text(known.end[-1])}, and "
            f"has no data for the period from {time_text(begin)} to {time_text(last)}. {cure}"
        )

    def _gap(self, entry: Entry, track: Track, start: Floats, end: Floats, grid: TimeGrid) -> InputError:
        apart = np.flatnonzero(start[1:] > end[:-1])
        first, last = start[0], end[apart[0] if len(apart) else -1]
        row = min(int(np.searchsorted(track.end, first, "right")), len(track.end) - 1)
        more = (
            f" There are {len(apart) + 1:,} gaps, of {(end - start).sum() / HOUR:,.4g} h in all." if len(apart) else ""
        )
        cure = "Set `fill` to zero, previous, linear, previous_day or previous_week."
        if self.spec.fill:
            cure = f"The rule '{self.spec.fill}' has nothing to go by there. Choose another `fill`."
        if self.wanted.quantity and (first < track.start[0] or last > track.end[-1]):
            span = f"{time_text(self.first)} to {time_text(self.last)}"
            cure += f" Or keep the period within the data, which runs from {span}."
        if (zone := getattr(self.zone, "key", None)) and last - first == HOUR:
            before, after = local_offsets(np.array([first - 2 * HOUR, last + HOUR]), zone)
            if before > after:
                fixed = offset_name(after / SECOND)
                if all(unit.energy for unit in self.units.values()):
                    cure += " If the hour before holds the energy of both passes, `fill: zero` keeps the total."
                cure += f" The clock went back here. If the file ignores clock changes, set `timezone: {fixed}`."
        return InputError(
            f"{track.place(track.origin[row])}: '{entry.name}' has a gap from {time_text(first)} to {time_text(last)}."
            f"{more} {cure}"
        )

    def _describe(self, period: Floats, grid: TimeGrid, filled_slots: int) -> dict[str, Any]:
        formulas = [choice.formula for choice in self.choices]
        steps = dict.fromkeys(step for track in self.tracks.values() for step in track.steps)
        mean = float(period.mean()) if len(period) else 0.0
        total = f"mean {mean:.6g} {self.quantity.value}"
        if self.quantity in (Quantity.POWER, Quantity.PV_YIELD):
            unit = self.quantity.value.replace("kW", "kWh", 1)
            total = f"{period.sum() * grid.step_h:,.3f} {unit}, {total}"
        ends = any(timeline.marks_end for timeline in self.clocks)
        return {
            "column": ", ".join(formulas)
            if len(formulas) < 5
            else f"{formulas[0]} to {formulas[-1]} ({len(formulas)})",
            "unit": "; ".join(self.units),
            "zone": "; ".join(dict.fromkeys(clock.description for clock in self.clocks.values())),
            "step": (", ".join(map(step_text, steps)) or "irregular") + (", stamped at the end" if ends else ""),
            "span": f"{time_text(self.first)} to {time_text(self.last)}"
            + (f", with {self.spec.from_year} laid on the period" if self.spec.from_year else ""),
            "gaps": f"{filled_slots:,} slot(s) filled ({self.spec.fill})" if filled_slots else "none",
            "total": total,
        }


def distinct_names(names: list[str]) -> list[str]:
    """`names`, with a number behind those that recur."""
    taken: dict[str, None] = {}
    for name in names:
        options = (name if number == 1 else f"{name} ({number})" for number in range(1, len(names) + 2))
        taken[next(option for option in options if option not in taken)] = None
    return list(taken)
