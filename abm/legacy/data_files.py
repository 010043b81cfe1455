"""How format 1 reads data files.

Each phase or repeated header is a household. Times mark the slot's end only if the header or 24:00 shows it. An empty
cell is a gap, also in an idle register or a coarser column. A zone that a file only mentions is passed over.
"""

from typing import Any

from abm.core.arrays import Ints
from abm.legacy import FORMAT_1
from abm.timeseries.files.assembly import Assembler
from abm.timeseries.files.catalog import Catalog, Entry
from abm.timeseries.files.names import phase_stem
from abm.timeseries.files.reading import Reader, Reading, read_pandas
from abm.timeseries.files.selection import Choice, Selector
from abm.timeseries.files.slot_ends import doubts, undecided
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.stated_units import unit_in_name, unit_in_rows, unit_of_table
from abm.timeseries.files.timeline import Timeline
from abm.timeseries.files.track import Rows
from abm.timeseries.files.vocabulary import PHASE_WORD
from abm.timeseries.units import Unit


class EveryColumnCatalog(Catalog):
    """Every column of numbers is a series, in the table's unit."""

    def _attributes(self, offered: list[int]) -> set[int]:
        return set()

    def _shared_unit(self) -> Unit | None:
        return unit_of_table(self.table) or (None if self.spec.unit else unit_in_name(self.table))

    def _unit_in_rows(self, column: int, rows: Ints) -> Unit | None:
        return unit_in_rows(self.table, self.units, rows)

    def _told_apart(self, entries: list[Entry]) -> list[Entry]:
        for entry in entries:
            entry.flow, entry.phase = None, phase_stem(entry.name, (PHASE_WORD,))
        return entries


class EveryColumnSelector(Selector):
    """Series are households, unless they are plainly the registers of one meter."""

    def _without_readings(self, entries: list[Entry]) -> list[Entry]:
        return entries

    def _without_totals(self, choices: list[Choice]) -> list[Choice]:
        return choices

    def _meters(self, entries: list[Entry], text: str | None, many: bool) -> list[Choice] | None:
        if not many:
            return super()._meters(entries, text, many)
        stems = {entry.register for entry in entries}
        if not text or len(stems) > 1 or None in stems:
            return None
        return [Choice(stems.pop() or "sum", [(1, entry) for entry in entries])]

    def _may_add(self, entries: list[Entry], meters: int) -> bool:
        return meters == 1

    def _are_one_home(self, choices: list[Choice], single: list[Entry], differing: set[str]) -> bool:
        return False


class EveryGapAssembler(Assembler):
    """Only a register that a long table leaves out counts as idle."""

    take_turns = staticmethod(lambda own_times, other_times: False)

    def _with_idle_register(self, entry: Entry, rows: Rows, cumulative: bool) -> Rows:
        return super()._with_idle_register(entry, rows, cumulative) if entry.long and not cumulative else rows

    def _at_own_step(self, entry: Entry, rows: Rows) -> Rows:
        return rows


@FORMAT_1.replaces(Reader)
class Format1Reader(Reader):
    catalog, selector, assembler = EveryColumnCatalog, EveryColumnSelector, EveryGapAssembler
    mentioned_zone = staticmethod(lambda timeline: None)

    @staticmethod
    def find_ends(timelines: list[Timeline], entries: list[Entry], spec: FileSeries, warnings: list[str]) -> None:
        warnings += [doubt for timeline in undecided(timelines, spec) for doubt in doubts(timeline)]


@FORMAT_1.replaces(read_pandas)
def read_unlisted(*args: Any, column: Any = None, **keys: Any) -> Reading:
    """The columns that a scenario lists are chosen among like any others."""
    return read_pandas(*args, **keys)
