"""Which of a file's series the user means."""

import difflib
import re
from dataclasses import dataclass
from typing import NamedTuple

from abm.core.errors import InputError
from abm.timeseries.files.catalog import Entry, plain_words
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.table import listing, words
from abm.timeseries.files.vocabulary import NOT_A_HOME, NOT_POWER
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import parse_unit, without_unit


@dataclass(frozen=True)
class Wanted:
    """What the caller asks of a file. Without a `quantity`, it asks for whatever is there, to show it."""

    quantity: Quantity | None
    columns: int | None = 1
    first_of_many: bool = False
    signed: bool = False

    @property
    def many(self) -> bool:
        return self.first_of_many or self.columns != 1


class Choice(NamedTuple):
    """One series of the result: entries, each with its sign."""

    name: str
    terms: list[tuple[int, Entry]]

    @property
    def formula(self) -> str:
        return " ".join(f"{'+' if sign > 0 else '-'} {entry.name}" for sign, entry in self.terms).removeprefix("+ ")


def select(entries: list[Entry], spec: FileSeries, wanted: Wanted, source: str, warnings: list[str]) -> list[Choice]:
    selector = _Selector(entries, spec, wanted, source, warnings)
    if spec.column is None:
        last = max(i for i, entry in enumerate(entries) if entry.offered)
        empty = [entry.name for entry in entries[:last] if not (entry.offered or entry.parts[0].has_numbers)]
        if empty and wanted.many and selector.quantity is Quantity.POWER:
            warnings.append(f"{source}: no numbers stand in {listing(empty, 6)}, which is left out.")
        return selector.among([entry for entry in entries if entry.offered], None, wanted.many)
    if isinstance(spec.column, str):
        return selector.named(spec.column, wanted.many)
    choices = [choice for name in spec.column for choice in selector.named(name, many=False)]
    if wanted.columns is not None and len(choices) > wanted.columns:
        cure = f"To add them, write `column: {' + '.join(spec.column[:3])}`."
        if wanted.columns == 1:
            raise InputError(f"{source}: `column` lists {len(choices)} columns where one series is needed. {cure}")
        warnings.append(f"{source}: only the first {wanted.columns} of the {len(choices)} listed columns are used.")
    return choices[: wanted.columns]


class _Selector:
    def __init__(
        self, entries: list[Entry], spec: FileSeries, wanted: Wanted, source: str, warnings: list[str]
    ) -> None:
        self.entries, self.wanted, self.source, self.warnings = entries, wanted, source, warnings
        self.stated = parse_unit(spec.unit) if spec.unit else None
        self.quantity = wanted.quantity or (self.stated.quantity if self.stated else None)

    def named(self, text: str, many: bool) -> list[Choice]:
        """What a name, some of its words, or a formula such as ``import - export`` stands for."""
        pieces = re.split(r"\s+([-+])\s+|(\+)(?=\w)", text.strip())
        if found := self._whole(text, loosely=len(pieces) == 1) or (len(pieces) == 1 and self._by_words(text)):
            return self.among(found, text, many)
        if len(pieces) == 1:
            names = [entry.name for entry in self.entries]
            near = difflib.get_close_matches(text, names, n=1)
            hint = f"Did you mean '{near[0]}'? " if near else ""
            raise InputError(
                f"{self.source} has no column '{text}' with numbers. {hint}Set `column` to one of {listing(names)}."
            )
        signs, terms = [1] + [-1 if sign == "-" else 1 for sign in pieces[1::3]], list[tuple[int, Entry]]()
        for sign, name in zip(signs, pieces[::3], strict=True):
            terms += [(sign, entry) for _, entry in self.named(name, many=False)[0].terms]
        return [Choice("net" if -1 in signs else "sum", terms)]

    def _whole(self, text: str, loosely: bool) -> list[Entry]:
        """The entries with this name. Only `loosely` may punctuation differ, since in a formula it has a meaning."""
        split = words if loosely else str.split
        for form in (str.strip, lambda name: split(name.casefold()), lambda name: split(without_unit(name))):
            if (asked := form(text)) and (found := [entry for entry in self.entries if form(entry.name) == asked]):
                return found
        return []

    def _by_words(self, text: str) -> list[Entry]:
        asked = set(plain_words(text))
        found = [entry for entry in self.entries if asked and asked <= set(plain_words(entry.name))]
        found = found or [entry for entry in self.entries if asked and asked <= entry.words]
        return [entry for entry in found if entry.offered] or found

    def among(self, entries: list[Entry], text: str | None, many: bool) -> list[Choice]:
        """The series to take from `entries`, which all answer to `text`."""
        entries = self._fitting(entries)
        names = [entry.name for entry in entries]
        if len(entries) == 1:
            return [Choice(names[0], [(1, entries[0])])]
        units = {part.unit or self.stated for entry in entries for part in entry.parts}
        quantities = {self.quantity or (unit.quantity if unit else None) for unit in units}
        registers = {entry.register for entry in entries}
        if quantities == {Quantity.POWER} and text and len(registers) == 1 and None not in registers:
            return [Choice(text, [(1, entry) for entry in entries])]
        tables = [part.timeline for entry in entries for part in entry.parts]
        if not many and len(set(tables)) == len(tables):
            self.warnings.append(f"{self.source}: the files' columns {listing(names)} are read as one series.")
            parts = [part for entry in entries for part in entry.parts]
            return [Choice(names[0], [(1, Entry(names[0], "", entries[0].long, True, parts))])]
        if many and self._are_alike(entries, quantities):
            if self.wanted.columns and self.wanted.columns < len(names) and not _are_numbered(names):
                self.warnings.append(
                    f"{self.source}: only the first {self.wanted.columns} of {listing(names, 6)} is used. "
                    "Choose with `column`."
                )
            return [Choice(entry.name, [(1, entry)]) for entry in entries[: self.wanted.columns]]
        flows = {word for entry in entries for word in entry.words} >= {"import", "export"}
        hint = "`column: import` sums the tariff registers, and `column: import - export` nets them. " if flows else ""
        raise InputError(
            f"{self.source} has several columns that could be meant: {listing(names)}. {hint}"
            "Choose with `column`: one name, or a sum such as 'a + b'."
            + (" If each is a household, list them there." if many and self.wanted.quantity else "")
        )

    def _fitting(self, entries: list[Entry]) -> list[Entry]:
        """Those whose unit suits. Without a stated unit, a column that has none could not be read anyway."""
        units = {entry: entry.parts[0].unit for entry in entries}
        suited = [e for e, unit in units.items() if unit and unit.quantity and self.quantity in (None, unit.quantity)]
        if self.stated:
            return [entry for entry in entries if units[entry] is None or entry in suited] or entries
        return suited or entries

    def _are_alike(self, entries: list[Entry], quantities: set[Quantity | None]) -> bool:
        """Whether the columns can be a household each, and not the registers or the sensors of one."""
        each = [set(plain_words(entry.name)) for entry in entries]
        differing = set.union(*each) - set.intersection(*each)
        if self.wanted.quantity is None:
            return quantities == {Quantity.POWER} and not differing & NOT_POWER
        if self.quantity is not Quantity.POWER:
            return True
        registers = {entry.register for entry in entries}
        is_one_meter = len(registers) == 1 and None not in registers
        return not is_one_meter and not differing & (NOT_POWER | NOT_A_HOME | {"import", "export"})


def _are_numbered(names: list[str]) -> bool:
    return len({re.sub(r"\d+", "", name) for name in names}) == 1
