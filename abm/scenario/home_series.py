"""Load and PV for the homes of a table, each of which may name a series of its own."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.scenario.home_table import HomeRow
from abm.scenario.origins import Key, dotted
from abm.scenario.series import PandasSeries, Series
from abm.scenario.sources import Sources
from abm.timeseries.files import FileSeries
from abm.timeseries.quantity import Quantity
from abm.timeseries.synthetic import SyntheticSeries
from abm.timeseries.units import without_unit

_OF_THE_HOME = {"column": None, "scale": 1.0, "add": 0.0}
"""Homes that differ only in these keys share one reading of their file."""


def read_each(
    sources: Sources, key: Key, series: list[Series | None], rows: list[HomeRow], quantity: Quantity
) -> Floats:
    """A column for each home, or one for all if they are the same. A home without a series gets zeros."""
    alike: dict[str, dict[int, Any]] = defaultdict(dict)
    for home, own in enumerate(series):
        if own is not None:
            alike[_identity(own)][home] = own
    parts, made = list[tuple[list[int], Floats]](), defaultdict[str, list[int]](list)
    # A pandas object goes first, because the run folder keeps it under the group's own key.
    for users in sorted(alike.values(), key=lambda users: not isinstance(next(iter(users.values())), PandasSeries)):
        home, first = next(iter(users.items()))
        if isinstance(first, PandasSeries) and parts:
            raise InputError(
                f"{rows[home].place_of(str(key[2]))}: homes that share a pandas object may differ only in `column`, "
                "`scale` and `add`. Save the object as a file."
            )
        if isinstance(first, FileSeries | PandasSeries):
            values = _measured(sources, (*key, rows[home].name) if parts else key, users, rows, quantity)
        else:
            source = "synthetic" if isinstance(first, SyntheticSeries) else "stated"
            own_key = (
                key if all(type(other) is type(first) for other in series if other is not None) else (*key, source)
            )
            values = sources.made(own_key, first, quantity, [rows[home].name for home in users])
            made[dotted(own_key)] += list(users)
        parts.append((list(users), values))
    if len(parts) == 1 and parts[0][1].shape[1] in (1, len(rows)):
        return parts[0][1]
    table = np.zeros((sources.grid.size, len(rows)))
    for homes, values in parts:
        table[:, homes] = values
    for name, homes in made.items():
        sources.provenance.series[name]["total"] = f"mean {table[sources.history :, homes].mean():.4g}"
    return table


def _identity(series: Series) -> str:
    if isinstance(series, FileSeries | PandasSeries):
        return repr(
            dict(series) | _OF_THE_HOME | ({"file": id(series.file)} if isinstance(series, PandasSeries) else {})
        )
    return repr(series)


def _measured(sources: Sources, key: Key, users: dict[int, Any], rows: list[HomeRow], quantity: Quantity) -> Floats:
    first = next(iter(users.values()))
    factors = np.array([[own.scale, own.add] for own in users.values()])
    is_common = isinstance(first, FileSeries) and not np.ptp(factors, axis=0).any()
    plain = first if is_common else first.model_copy(update={"scale": 1.0, "add": 0.0})
    wanted = {"columns": None, "first_of_many": True, "signed": key[2] == "net"}
    if all(own.column == first.column for own in users.values()) and not _states_column(key, users, rows):
        reading = sources.measured(key, plain, quantity, **wanted)
        values = reading.values[:, _places(sources, key, list(reading.names), list(users), rows)]
    else:
        columns = {home: own.column if isinstance(own.column, str) else rows[home].name for home, own in users.items()}
        places = {column: place for place, column in enumerate(dict.fromkeys(columns.values()))}
        try:
            reading = sources.measured(key, plain.model_copy(update={"column": list(places)}), quantity, **wanted)
        except InputError as error:
            lacking = re.search(r"has no column '(.*?)'(?: with|\.)", str(error))
            home = next((home for home, column in columns.items() if lacking and column == lacking[1]), None)
            raise (
                error if home is None else InputError(f"{rows[home].place_of(*map(str, key[2:3]))}: {error}")
            ) from None
        values = reading.values[:, [places[column] for column in columns.values()]]
    return values if is_common or (factors == [1, 0]).all() else values * factors[:, 0] + factors[:, 1]


def _states_column(key: Key, users: dict[int, Any], rows: list[HomeRow]) -> bool:
    path = tuple(key[2:4] if key[2] == "pv" else key[2:3])
    is_named = isinstance(next(iter(users.values())).column, str)
    return is_named and any(cell.path in (path, (*path, "column")) for home in users for cell in rows[home].cells)


def _places(sources: Sources, key: Key, columns: list[str], homes: list[int], rows: list[HomeRow]) -> list[int]:
    """Where the table names no columns: one serves all, or else each home takes that of its name or of its row."""
    if len(columns) == 1:
        return [0]
    exact = {column: index for index, column in enumerate(columns)}
    bare = {without_unit(column): index for index, column in enumerate(columns)}
    bare = bare if len(bare) == len(columns) else {}  # So 'Ash' finds 'ash (kW)', unless that could mean two columns.
    place = {home: exact.get(rows[home].name, bare.get(without_unit(rows[home].name), -1)) for home in homes}
    lacking = [home for home in homes if place[home] < 0]
    if not lacking:
        return [place[home] for home in homes]
    if len(lacking) < len(homes) or max(homes) >= len(columns):
        row, path = rows[lacking[0]], dotted(key[2:4] if key[2] == "pv" else key[2:3])
        raise InputError(
            f"{row.place}: none of the {len(columns)} columns of {dotted(key)} is called '{row.name}'. "
            f"Name this home's in a column `{path}` of the table."
        )
    sources.provenance.warnings.append(
        f"{dotted(key)}: the columns are not named after the homes, so the table's rows take them in order."
    )
    return homes
