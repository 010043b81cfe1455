"""Which of a file's series the user means."""

import copy
import difflib
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from abm.core.errors import InputError
from abm.timeseries.files.catalog import Entry
from abm.timeseries.files.names import FLOWS, numbered_stem, plain_words, signed_words
from abm.timeseries.files.relations import (
    MOST_SERIES,
    readings_and_amounts,
    samples,
    show_homes,
    show_one_meter,
    total_of,
)
from abm.timeseries.files.spec import FileSeries
from abm.timeseries.files.table import listing, setting
from abm.timeseries.files.vocabulary import MAY_BE_PHASE, NAME_WORD, NOT_A_HOME, NOT_POWER, ONE_METER, SIGNS, TOTAL_WORD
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


class Selector:
    """Picks among `entries`, and adds up those that are parts of one series."""

    def __init__(
        self, entries: list[Entry], spec: FileSeries, wanted: Wanted, source: str, warnings: list[str]
    ) -> None:
        self.entries, self.spec, self.wanted, self.source, self.warnings = entries, spec, wanted, source, warnings
        self.stated = parse_unit(spec.unit) if spec.unit else None
        self.quantity = wanted.quantity or (self.stated.quantity if self.stated else None)

    def select(self) -> list[Choice]:
        entries, spec, wanted, source, warnings = self.entries, self.spec, self.wanted, self.source, self.warnings
        if spec.column is None:
            last = max(i for i, entry in enumerate(entries) if entry.offered)
            empty = [entry.name for entry in entries[:last] if not (entry.offered or entry.parts[0].has_numbers)]
            if empty and wanted.many and self.quantity is Quantity.POWER:
                warnings.append(f"{source}: no numbers stand in {listing(empty, 6)}, which is left out.")
            described = [entry.name for entry in entries if entry.is_attribute and not (entry.offered or entry.long)]
            if described and wanted.many and self.quantity is Quantity.POWER:
                warnings.append(
                    f"{source}: {listing(described, 6)} seems to describe the rows, and is left out. "
                    "If it is a household, list the households in `column`."
                )
            return self.among([entry for entry in entries if entry.offered], None, wanted.many)
        if isinstance(spec.column, str):
            return self.named(spec.column, wanted.many)
        choices = [choice for name in spec.column for choice in self.named(name, many=False)]
        if wanted.columns is not None and len(choices) > wanted.columns:
            cure = f"To add them, write {setting('column', ' + '.join(spec.column))}."
            if wanted.columns == 1:
                raise InputError(f"{source}: `column` lists {len(choices)} columns where one series is needed. {cure}")
            warnings.append(f"{source}: only the first {wanted.columns} of the {len(choices)} listed columns are used.")
        return choices[: wanted.columns]

    def named(self, text: str, many: bool) -> list[Choice]:
        """What a name, some of its words, or a formula such as ``import - export`` stands for."""
        pieces = re.split(r"\s+([-+])\s+|(?<=\S)(\+)(?=\w)", text.strip())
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
        split = signed_words if loosely else str.split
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
        entries = self._without_readings(self._fitting(entries))
        names = [entry.name for entry in entries]
        if len(entries) == 1:
            return [Choice(names[0], [(1, entries[0])])]
        units = {part.unit or self.stated for entry in entries for part in entry.parts}
        quantities = {self.quantity or (unit.quantity if unit else None) for unit in units}
        meters = self._meters(entries, text, many) if quantities == {Quantity.POWER} else None
        if meters and len(meters) == 1:
            return [meters[0]._replace(name=text or meters[0].name)]
        tables = [part.timeline.table.name for entry in entries for part in entry.parts]
        if not many and len(set(tables)) == len(tables):
            self.warnings.append(f"{self.source}: the files' columns {listing(names)} are read as one series.")
            parts = [part for entry in entries for part in entry.parts]
            return [Choice(names[0], [(1, Entry(names[0], "", entries[0].long, True, parts))])]
        choices = meters or [Choice(entry.name, [(1, entry)]) for entry in entries]
        if many and self.wanted.quantity is Quantity.POWER:
            choices = self._without_totals(choices)
        if many and self._are_alike(choices, quantities):
            self._warn_of_homes(choices)
            return choices[: self.wanted.columns]
        raise InputError(
            f"{self.source} has several columns that could be meant: {listing(names)}. {self._hint(text)}"
            "Choose with `column`: one name, or a sum such as 'a + b'."
            + (" If each is a household, list them there." if many and self.wanted.quantity else "")
        )

    def _without_readings(self, entries: list[Entry]) -> list[Entry]:
        """Readings beside their own amounts are the same series again. `cumulative` says which to keep."""
        if not 1 < len(entries) <= MOST_SERIES:
            return entries
        pairs = readings_and_amounts(samples(entries, self.spec.decimal))
        repeated = [pair[bool(self.spec.cumulative)] for pair in pairs]
        return [entry for entry in entries if entry not in repeated]

    def _without_totals(self, choices: list[Choice]) -> list[Choice]:
        """Numbered households without the columns that sum them up. Three could be one meter's phases."""
        totals = [choice.name for choice in choices if TOTAL_WORD.match(choice.name)]
        if not totals and 4 < len(choices) < 200 and not _are_numbered([choice.name for choice in choices]):
            total = total_of(samples([choice.terms[0][1] for choice in choices], self.spec.decimal))
            totals = [total.name] if total else []
        homes = [choice for choice in choices if choice.name not in totals]
        if not 3 < len(homes) < len(choices) or not _are_numbered([home.name for home in homes]):
            return choices
        self.warnings.append(
            f"{self.source}: {listing(totals, 6)} seems to sum up the other columns, and is left out. "
            "If it is a household, list the households in `column`."
        )
        return homes

    def _meters(self, entries: list[Entry], text: str | None, many: bool) -> list[Choice] | None:
        """The sum of each meter's tariff registers or phases, if `entries` are nothing but those."""
        is_shown = self.wanted.quantity is None
        kinds: list[Callable[[Entry], str | None]] = [lambda entry: entry.register] * bool(text)
        kinds += [lambda entry: entry.phase] * bool(text or not is_shown)
        kinds += [lambda entry: numbered_stem(entry.name)] * bool(text and (is_shown or not many))
        for stem_of in kinds:
            meters: dict[str | None, list[tuple[int, Entry]]] = {}
            for entry in entries:
                meters.setdefault(stem_of(entry), []).append((1, entry))
            if None in meters or len(meters) == len(entries) or not self._may_add(entries, len(meters)):
                continue
            choices = [Choice(stem or "sum", terms) for stem, terms in meters.items()]
            if not text:
                self.warnings.append(
                    f"{self.source}: {choices[0].formula} are read as the phases of one meter, and added up. "
                    "If each is a household, list them in `column`."
                )
            return choices
        return None

    def _may_add(self, entries: list[Entry], meters: int) -> bool:
        """Whether `entries` can be the parts of so many meters."""
        return len({entry.parts[0].unit for entry in entries}) == 1 and not any(entry.is_twin for entry in entries)

    def _warn_of_homes(self, choices: list[Choice]) -> None:
        names = [choice.name for choice in choices]
        if self.wanted.columns and self.wanted.columns < len(names) and not _are_numbered(names):
            self.warnings.append(
                f"{self.source}: only the first {self.wanted.columns} of {listing(names, 6)} is used. "
                "Choose with `column`."
            )
        differing = _differing(names)
        may_be_parts = differing in ({*"abc"}, {*"rst"}, {*"uvw"}) or (
            len(names) < 5 and all(map(numbered_stem, names))
        )
        may_be_parts |= len(names) == 3 and all(MAY_BE_PHASE.fullmatch(without_unit(name)) for name in names)
        if may_be_parts and self.wanted.quantity is Quantity.POWER and not NAME_WORD.search(names[0]):
            self.warnings.append(
                f"{self.source}: {listing(names)} are read as a household each. If they are the phases or registers "
                f"of one meter, write {setting('column', ' + '.join(names))}."
            )
        elif self.wanted.quantity is Quantity.POWER and self.wanted.columns is None and self._may_be_one_meter(choices):
            self.warnings.append(
                f"{self.source}: {listing(names)} are read as a household each. If they are one meter's, such as its "
                f"import and export, choose with `column`, as in {setting('column', names[0])}."
            )

    def _may_be_one_meter(self, choices: list[Choice]) -> bool:
        """Two or three names that are neither numbers nor letters could be any language's words for its flows."""
        names = [choice.name for choice in choices]
        if len(names) > 3 or _are_numbered(names) or max(map(len, _differing(names)), default=0) < 2:
            return False
        return not show_homes(samples([choice.terms[0][1] for choice in choices], self.spec.decimal))

    def _hint(self, text: str | None) -> str:
        """How to net import and export, if that would work here."""
        if text or self.quantity not in (None, Quantity.POWER):
            return ""
        trial = copy.copy(self)
        trial.warnings = []
        try:
            trial.named("import - export", many=False)
        except InputError:
            return ""
        return "`column: import` gives what is drawn from the grid, and `column: import - export` the net flow. "

    def _fitting(self, entries: list[Entry]) -> list[Entry]:
        """Those whose unit suits. Without a stated unit, a column that has none could not be read anyway."""
        units = {entry: entry.parts[0].unit for entry in entries}
        suited = [e for e, unit in units.items() if unit and unit.quantity and self.quantity in (None, unit.quantity)]
        if self.stated:
            return [entry for entry in entries if units[entry] is None or entry in suited] or entries
        return suited or entries

    def _are_alike(self, choices: list[Choice], quantities: set[Quantity | None]) -> bool:
        """Whether the series can be a household each, and not the registers, phases or sensors of one."""
        differing = _differing([choice.name for choice in choices])
        if self.wanted.quantity is None:
            return quantities == {Quantity.POWER} and not differing & NOT_POWER
        single = [choice.terms[0][1] for choice in choices if len(choice.terms) == 1]
        registers = {entry.register for entry in single}
        are_registers = len(registers) == 1 and None not in registers
        if self.quantity is Quantity.POWER and (are_registers or differing & (NOT_POWER | NOT_A_HOME | FLOWS)):
            return False
        return not self._are_one_home(choices, single, differing)

    def _are_one_home(self, choices: list[Choice], single: list[Entry], differing: set[str]) -> bool:
        """The finer signs that series belong to one meter. `single` are those that are no sums."""
        if differing & SIGNS or self.quantity is not Quantity.POWER:
            return bool(differing & SIGNS)
        kinds = {unit and unit.energy for choice in choices for _, e in choice.terms for unit in [e.parts[0].unit]}
        is_open = (
            1 < len(single) < 7 and self.wanted.columns != 1 and not _are_numbered([entry.name for entry in single])
        )
        phases = Counter(entry.phase for entry in single if entry.phase is not None)
        return (
            len(kinds) > 1
            or len({entry.flow for entry in single}) > 1
            or any(entry.is_twin for entry in single)
            or differing & ONE_METER not in (set(), {"max"})  # Max may be a person.
            or max(phases.values(), default=0) > 1
            or (is_open and show_one_meter(samples(single, self.spec.decimal)))
        )


def _differing(names: list[str]) -> set[str]:
    each = [set(plain_words(name)) for name in names]
    return set.union(*each) - set.intersection(*each)


def _are_numbered(names: list[str]) -> bool:
    return len({re.sub(r"\d+", "", name) for name in names}) == 1
