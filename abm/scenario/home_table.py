"""A group's table, which has a row for each home and a column for each key that differs among them."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from abm.assets.battery import HomeBattery
from abm.assets.ev import Ev
from abm.assets.heat_pump import HeatPump
from abm.core.errors import InputError, suggest
from abm.core.spec import Spec
from abm.scenario.cells import TEXT_KEYS, filled_cells, key_unit, numbers_in, parse_cell, split_unit
from abm.scenario.draft import Draft, plain
from abm.scenario.households import Group, HomeTable, Pv
from abm.scenario.origins import Key, Origins, dotted
from abm.scenario.series import is_pandas
from abm.scenario.sources import Sources
from abm.scenario.varying import copied, distributions_in
from abm.timeseries.files.table import Table, words

DATA_FILE = re.compile(r"\.(?:csv|tsv|txt|xlsx|parquet|gz|zip)$", re.I)
_NAME = re.compile(r"name|id|(?:home|house|household)(?:_(?:name|id))?")
_DEVICES: dict[str, type[Spec]] = {"pv": Pv, "battery": HomeBattery, "ev": Ev, "heat_pump": HeatPump}
_OTHER_NAMES = {
    "solar(?:_pv|_panels?)?|photovoltaics?": "pv",
    "home_battery": "battery",
    "electric_(?:car|vehicle)": "ev",
    "heatpump": "heat_pump",
    "grid_connection": "connection",
}
_FILLERS = {"size", "installed", "rated", "nominal", "max", "system", "charger"}
_OF_THE_GROUP = ("count", "table", "control", "tariff", "peak_limit_kw")
_PICKED_BY = {("load",): "column", ("net",): "column", ("pv", "profile"): "column", ("pv", "power"): "column"}
_PICKED_BY |= {("ev", "sessions"): "car"}
"""Where the group names a file, a cell for the whole section picks from that file by this key."""
_SIZES = ("capacity_kwh", "power_kw")
_NO = ("no", "n", "nee", "nein", "non", "none", "null", "false", "0", "0.0")
_YES = ("yes", "y", "ja", "oui", "true", "1", "1.0", "x")


class Cell(NamedTuple):
    path: tuple[str, ...]
    text: str
    number: float | None
    place: str


class HomeRow(NamedTuple):
    """One home: its name, where it stands in the table, and its filled cells."""

    name: str
    place: str
    cells: list[Cell]
    folder: Path
    """What paths in its cells are relative to."""
    sections: frozenset[str] = frozenset()
    """The keys of the group that the table has columns for, even empty ones."""

    def place_of(self, *path: str) -> str:
        """The cell that says something about `path`, or else the row."""
        return next((cell.place for cell in self.cells if cell.path[: len(path)] == path), self.place)


def _path(header: str) -> tuple[str, ...]:
    """The key that a header names. 'PV kWp', 'pv_kwp' and 'PV (Wp)' mean `pv.kwp`."""
    name, unit = split_unit(header)
    path, ending = _named_path(name), key_unit(unit)[0]
    is_whole = "." in name or (path in _PICKED_BY and ending != "kwp") or path[-1].endswith(ending)
    if not is_whole:
        path = _named_path(f"{name} {ending}")
    if path[0] in _DEVICES and len(path) == 2 and path[1] not in _DEVICES[path[0]].model_fields:
        keys = _keys_meant(path[0], f"{path[1]} {ending}")
        return (path[0], keys[0]) if len(keys) == 1 else path
    return path[:1] if path in (("load", "kw"), ("net", "kw")) else path


def _keys_meant(device: str, text: str) -> list[str]:
    """The keys of a device that have all words of `text`. A unit alone, as in 'Battery (kWh)', means its size."""
    asked = set(words(text)) - _FILLERS
    if device == "pv" and asked <= {"kw", "kwp", "capacity", "peak", "power"}:
        return ["kwp"]
    keys = [key for key in _DEVICES[device].model_fields if asked and asked <= set(words(key))]
    return [key for key in keys if key in (*_SIZES, "daily_kwh")] or keys


def _named_path(name: str) -> tuple[str, ...]:
    first, *rest = (step.strip() for step in name.split("."))
    first = re.sub(r"[\s-]+", "_", first.lower())
    if rest:  # An entry of a list goes by its own name, as in appliances.Dish washer.window.
        named = first in ("appliances", "assets")
        rest = [step if named and not i else re.sub(r"[\s-]+", "_", step.lower()) for i, step in enumerate(rest)]
    elif _NAME.fullmatch(first):
        first = "name"
    elif first not in Group.model_fields:
        for other, key in _OTHER_NAMES.items():
            first = re.sub(rf"^(?:{other})(?=_|$)", key, first)
        section = next((key for key in Group.model_fields if first.startswith(f"{key}_")), None)
        first, rest = (section, [first.removeprefix(f"{section}_")]) if section else (first, [])
    return first, *rest


def read_rows(sources: Sources, at: Key, group: Group) -> list[HomeRow]:
    spec = group.table
    assert spec is not None
    table = sources.records((*at, "table"), spec, lambda header: _path(header)[0] in Group.model_fields)
    try:
        rows = _rows(table, spec, group)
    except InputError as error:
        raise InputError(f"{sources.scenario.where(*at, 'table')}: {error}") from None
    sources.provenance.series[dotted((*at, "table"))]["total"] = f"{len(rows):,} homes"
    sources.provenance.warnings += [f"{dotted((*at, 'table'))}: {warning}" for warning in table.warnings]
    return rows


def _columns(table: Table, spec: HomeTable) -> dict[tuple[str, ...], int]:
    ignored, columns = [_path(name) for name in spec.ignore], dict[tuple[str, ...], int]()
    for column, header in enumerate(table.headers):
        path, where = _path(header), f"{table.name}, column '{header or column + 1}'"
        forms = (path, _named_path(split_unit(header)[0]))
        if header in spec.ignore or any(form[: len(start)] == start for form in forms for start in ignored):
            continue
        if not header and column == 0:
            continue  # pandas writes its index there.
        if (path[0] not in Group.model_fields or path[0] in _OF_THE_GROUP) and not filled_cells(table, column):
            continue
        quoted = json.dumps(header, ensure_ascii=False)
        cure = f"To pass it over, give the `table` its `file` and `ignore`, as in `ignore: [{quoted}]`."
        if not header:
            raise InputError(f"{where} has values but no name. Name it after a key, or remove it.")
        if path[0] not in Group.model_fields:
            known = [key for key in Group.model_fields if key not in _OF_THE_GROUP]
            raise InputError(f"{where}: a group has no such key. {suggest(path[0], known)} {cure}")
        if path[0] in _OF_THE_GROUP or (path[0] == "assets" and path[2:] not in ((), ("ownership",))):
            raise InputError(f"{where}: this is the same for all homes of a group. Make a group for each value. {cure}")
        if path[0] in _DEVICES and len(path) == 2 and path[1] not in _DEVICES[path[0]].model_fields:
            keys = [f"{path[0]}.{key}" for key in _keys_meant(path[0], path[1])]
            if keys and filled_cells(table, column):
                raise InputError(f"{where} may mean {' or '.join(keys)}. Give it one of these names.")
        if path in columns:
            raise InputError(f"{where} sets the same key as column '{table.headers[columns[path]]}'. Remove one.")
        columns[path] = column
    return dict(sorted(columns.items(), key=lambda item: len(item[0])))  # A section comes before its keys.


def _rows(table: Table, spec: HomeTable, group: Group) -> list[HomeRow]:
    count = group.count or len(table.lines)
    if count > len(table.lines):
        raise InputError(f"{table.name} has {len(table.lines)} rows for {count} homes. Lower `count`, or remove it.")
    folder = Path(spec.file).parent if isinstance(spec.file, str) else Path.cwd()
    names, cells = [f"{group.name}-{row + 1:03d}" for row in range(count)], [list[Cell]() for _ in range(count)]
    columns = _columns(table, spec)
    for path, column in columns.items():
        if path == ("name",):
            names = [text or name for text, name in zip(table.text(column).to_pylist(), names, strict=False)]
            continue
        texts = {row: text for row, text in filled_cells(table, column).items() if row < count}
        picks = path in _PICKED_BY and _names_a_file(_section(group.model_dump(), path))
        is_text = picks or path[-1] in TEXT_KEYS
        numbers = {} if is_text else numbers_in(table, column, texts, path[-1], spec.decimal)
        for row, text in texts.items():
            place = f"{table.place(row)}, column '{table.headers[column]}'"
            cells[row].append(Cell(path, text, numbers.get(row), place))
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            raise InputError(
                f"{table.place(row)}: the name '{name}' is taken by {table.line_word} {table.lines[first[name]]}. "
                "Give each home its own."
            )
    sections = frozenset(path[0] for path in columns)
    return [HomeRow(name, table.place(row), cells[row], folder, sections) for row, name in enumerate(names)]


def _section(data: Any, path: tuple[str, ...]) -> Any:
    for step in path:
        if isinstance(data, list):
            data = {
                str(key): entry for i, entry in enumerate(data) for key in (entry.get("name", entry.get("kind")), i)
            }
        data = data.get(step) if isinstance(data, dict) else None
    return data


def _names_a_file(section: Any) -> bool:
    return is_pandas(section) or (isinstance(section, dict) and "file" in section)


def _value(cell: Cell) -> Any:
    if cell.number is not None:
        return cell.number
    is_name = cell.path in _PICKED_BY and cell.text[0] not in "[{" and cell.text.lower() != "null"
    if is_name or cell.path[-1] in TEXT_KEYS:
        return cell.text
    value = parse_cell(cell.text, cell.place)
    if any(distributions_in({"cell": value})):
        raise InputError(f"{cell.place}: a cell cannot hold a distribution. Give it in the group, and empty the cell.")
    return value


def home_settings(group: Group, written: dict[str, Any], row: HomeRow) -> tuple[dict[str, Any], Origins]:
    """The group's keys as `written`, with those of `row` on top, and the cell that each of the latter came from."""
    draft = Draft({key: copied(value) for key, value in written.items() if key not in ("table", "count")})
    removed = {key for key, value in written.items() if value is None}
    absent: list[tuple[str, ...]] = []
    for cell in row.cells:
        path, value, word = cell.path, _value(cell), cell.text.lower()
        if path[0] in removed:
            continue
        is_device = (len(path) == 1 and path[0] in Group.DEVICES) or (len(path) == 2 and path[0] in Group.LISTS)
        if is_device and word in _NO + _YES:
            absent += [path] * (word in _NO)
            if word in _NO:
                continue
            path, value = (*path, "ownership"), 1
        elif is_device and not isinstance(value, dict):
            raise InputError(
                f"{cell.place}: '{cell.text}' should be yes or no. For a size, name the column after its key, such as "
                "pv.kwp or battery.capacity_kwh."
            )
        elif len(path) == 2 and path[0] in Group.DEVICES and path[1] in _SIZES and value == 0:
            absent.append(path[:1])
        for depth in (1, 2):  # A bare pandas object becomes a section, so that a key can be set within it.
            if path[:depth] in _PICKED_BY and is_pandas(short := _section(draft.data, path[:depth])):
                _section(draft.data, path[: depth - 1])[path[depth - 1]] = {"file": short}
        if path in _PICKED_BY and isinstance(value, str):
            is_file = DATA_FILE.search(word)
            picks = _names_a_file(_section(draft.data, path)) and not is_file
            if not (picks or is_file):
                raise InputError(
                    f"{cell.place}: '{cell.text}' would be a {_PICKED_BY[path]} in the group's `{dotted(path)}`, which "
                    "has no file. Correct the cell, or give the group one, as in {file: data.csv}."
                )
            if picks or _names_a_file(_section(draft.data, path)):
                path = (*path, _PICKED_BY[path] if picks else "file")
            else:
                value = {"file": value}
        steps = [str(_index(draft.data, path, cell)), *path[2:]] if path[0] in Group.LISTS and path[1:] else path[1:]
        draft.set(dotted((path[0], *steps)), plain({path[-1]: value}, row.folder)[path[-1]], cell.place)
    touched = {cell.path[0] for cell in row.cells}
    for path in [*absent, *((key,) for key in group.unfinished if key in Group.DEVICES and key not in touched)]:
        if len(path) == 1:
            draft.data[path[0]] = None
        elif (entry := _section(draft.data, path)) is not None:
            entry["ownership"] = 0
    return draft.data, draft.origins


def _index(data: dict[str, Any], path: tuple[str, ...], cell: Cell) -> int:
    """The place of an appliance or an asset in the group's list."""
    entries, entry = data.get(path[0], []), _section(data, path[:2])
    if entry is None:
        raise InputError(f"{cell.place}: the group's `{path[0]}` has no entry '{path[1]}'. Add one with that name.")
    return next(index for index, other in enumerate(entries) if other is entry)
