"""The series that users give their forecasts, each with the columns of what it forecasts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.scenario.forecasts import ScenarioForecast
from abm.scenario.origins import Key, dotted
from abm.scenario.series import PandasSeries, Series
from abm.scenario.sources import Sources
from abm.timeseries.files import FileSeries
from abm.timeseries.quantity import Quantity
from abm.timeseries.synthetic import SyntheticSeries


class ForecastHomes(NamedTuple):
    """A group whose load or PV is forecast. `picks` are the columns of its load file, if its homes were drawn."""

    group: str
    names: list[str]
    quantity: Quantity
    picks: list[int] | None


def read_single(sources: Sources, name: str, quantity: Quantity, is_used: bool) -> Floats | None:
    """The series or regressor of the forecast of price or temperature, as one column."""
    spec: ScenarioForecast = getattr(sources.scenario.forecast, name)
    if spec.groups:
        where = sources.scenario.where("forecast", name, "groups")
        raise InputError(f"{where}: all groups share the {name}. Give one `{_field(spec)}` instead.")
    key, series = ("forecast", name, _field(spec)), getattr(spec, _field(spec))
    if series is None:
        return None
    if not is_used:
        _unused(sources, key, series, f"the scenario has no {name} to forecast")
        return None
    return sources.single(key, series, _quantity(spec, series, quantity))[:, None]


def read_for_homes(sources: Sources, name: str, groups: Sequence[ForecastHomes]) -> dict[str, Floats]:
    """By group, the series or regressor of the forecast of load or PV, with one column or one for each home."""
    scenario = sources.scenario
    spec: ScenarioForecast = getattr(scenario.forecast, name)
    known = [group.name for group in scenario.households]
    given: dict[Key, Series] = {}
    for group, series in (spec.groups or {}).items():
        if group not in known:
            where = scenario.where("forecast", name, "groups", group)
            raise InputError(f"{where}: there is no group '{group}'. {suggest(group, known)}")
        given["forecast", name, "groups", group] = series
    shared: Key = ("forecast", name, _field(spec))
    if (series := getattr(spec, _field(spec))) is not None:
        given[shared] = series
    users: dict[Key, list[ForecastHomes]] = defaultdict(list)
    for homes in groups:
        own = ("forecast", name, "groups", homes.group)
        if own in given or shared in given:
            users[own if own in given else shared].append(homes)
        elif spec.is_given:
            raise InputError(
                f"{scenario.where('forecast', name, 'groups')}: has no series for '{homes.group}'. "
                "Add one, or give `series` for all other groups."
            )
    result: dict[str, Floats] = {}
    for key, series in given.items():
        if users[key]:
            result |= _read(sources, key, spec, series, users[key])
        else:
            _unused(sources, key, series, f"no group is left whose {name} it could forecast")
    return result


def _read(
    sources: Sources, key: Key, spec: ScenarioForecast, series: Series, groups: list[ForecastHomes]
) -> dict[str, Floats]:
    quantities = {_quantity(spec, series, homes.quantity): homes.group for homes in groups}
    if len(quantities) > 1:
        units = " and ".join(f"'{group}' in {quantity.value}" for quantity, group in quantities.items())
        raise InputError(
            f"{sources.scenario.where(*key)}: one series cannot forecast the PV of {units}. "
            "Give one of them its own under `groups`."
        )
    (quantity,) = quantities
    if not isinstance(series, FileSeries | PandasSeries):
        return {homes.group: sources.made(key, series, quantity, homes.names) for homes in groups}
    reading = sources.measured(key, series, quantity, columns=None)
    if len(reading.names) == 1:
        return {homes.group: reading.values for homes in groups}
    places = _by_name(list(reading.names), groups)
    if (
        not places
        and quantity is Quantity.ANY
        and isinstance(series, FileSeries)
        and not (series.column or series.unit)
    ):
        raise InputError(  # A weather file's columns are seldom one for each home.
            f"{sources.scenario.where(*key)}: has {len(reading.names)} columns, such as '{reading.names[0]}' and "
            f"'{reading.names[1]}'. Choose one with `column`, or list one for each home there."
        )
    places = places or _by_order(sources, key, len(reading.names), groups, spec.is_given)
    return {homes.group: reading.values[:, own] for homes, own in zip(groups, places, strict=True)}


def _by_name(columns: list[str], groups: list[ForecastHomes]) -> list[list[int]] | None:
    """Each home's column, if all have one of their name. A home that was drawn twice is `name (2)`."""
    place = {column: index for index, column in enumerate(columns)}
    found: list[list[int]] = []
    for homes in groups:
        found.append([])
        for name in homes.names:
            forms = (f"{homes.group}/{name}", name, re.sub(r" \(\d+\)$", "", name))
            if (form := next((form for form in forms if form in place), None)) is None:
                return None
            found[-1].append(place[form])
    return found


def _by_order(
    sources: Sources, key: Key, columns: int, groups: list[ForecastHomes], may_spare: bool
) -> list[list[int]]:
    """The columns in the order of the homes. One group alone takes those that it takes of its load file."""
    edges = np.cumsum([0, *(len(homes.names) for homes in groups)]).tolist()
    places = [list(range(edges[index], edges[index + 1])) for index in range(len(groups))]
    if len(groups) == 1:
        places = [groups[0].picks or places[0]]
        fits = max(places[0]) < columns and (may_spare or columns == edges[-1] or groups[0].picks is not None)
    else:
        fits = columns == edges[-1] and not any(homes.picks for homes in groups)
    if not fits:
        raise InputError(
            f"{sources.scenario.where(*key)}: cannot tell which of its {columns} columns belong to the {edges[-1]} "
            f"homes. Choose one `column` for all, name a column after each home, such as '{groups[0].names[0]}', "
            "or give each group its own series under `groups`."
        )
    sources.provenance.warnings.append(
        f"{dotted(key)}: the columns are not named after the homes, so each home takes one in their order."
    )
    return places


def _field(spec: ScenarioForecast) -> str:
    return "series" if spec.is_given else "regressor"


def _quantity(spec: ScenarioForecast, series: Series, forecast: Quantity) -> Quantity:
    if spec.is_given:
        return forecast
    return series.quantity if isinstance(series, SyntheticSeries) else Quantity.ANY


def _unused(sources: Sources, key: Key, series: Series, reason: str) -> None:
    if isinstance(series, PandasSeries):  # The run folder must keep it all the same.
        sources.measured(key, series, Quantity.ANY, columns=None)
    sources.provenance.warnings.append(f"{dotted(key)} has no effect, since {reason}.")
