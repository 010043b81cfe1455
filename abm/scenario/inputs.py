"""The numbers that a run works on: every series of a scenario on its grid, and each home's own equipment."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.assets.device import Owned
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.streams import derive_seed
from abm.grid.network import ConnectedHome, Network, NetworkBuilder
from abm.grid.power_flow import PowerFlow
from abm.market.ledger import ACTORS
from abm.scenario.car_inputs import with_visits
from abm.scenario.drawing import Draws
from abm.scenario.forecast_inputs import ForecastHomes, read_for_homes, read_single
from abm.scenario.home_series import read_each
from abm.scenario.home_table import read_rows
from abm.scenario.households import Group
from abm.scenario.market_inputs import MarketInputs, TariffInputs, read_market, read_tariffs
from abm.scenario.network_inputs import network_text, with_profiles
from abm.scenario.origins import Key, dotted
from abm.scenario.plugin_inputs import files_of, used_by
from abm.scenario.replaced_values import replaced_values
from abm.scenario.resampling import draw_homes
from abm.scenario.schema import Scenario
from abm.scenario.series import PandasSeries
from abm.scenario.sources import Provenance, Sources, Supplier
from abm.timeseries.files import FileSeries
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity
from abm.timeseries.synthetic import SyntheticSeries

MAX_HOMES = 100_000
MAX_HOME_SLOTS = 600_000_000
_DRAWING_BIDDERS = {"zero_intelligence", "roth_erev", "bandit"}
_WITHOUT_DRAWS = ("asset", "forecaster")
"""The kinds of plugin that have no `rng`."""


@dataclass
class GroupInputs:
    """One group's homes. Series begin with the history, and have one column for all homes or one each."""

    spec: Group
    names: list[str]
    homes: list[Group]
    """The group's settings as they hold for each home, with None for what it does not own."""
    load_kw: Floats
    pv_profile: Floats | None
    pv_scale: Floats
    """What each home's column of `pv_profile` is multiplied by."""
    peak_limit_kw: Floats | None
    """Over the period alone."""
    picks: list[int] | None = None
    """The columns of the load file, if the homes were drawn from it."""

    def pv_kw(self, rows: slice | int) -> Floats:
        if self.pv_profile is None:
            return np.zeros_like(self.load_kw[rows])
        return self.pv_profile[rows] * self.pv_scale

    def pv_yield(self, column: int) -> Floats | None:
        """A home's output per kWp, if it is known. A table gives one only to the homes that have PV."""
        pv = self.homes[column].pv if self.spec.table else self.spec.pv
        if self.pv_profile is None or pv is None or pv.power is not None:
            return None
        return np.broadcast_to(self.pv_profile, self.load_kw.shape)[:, column]

    def inverter_kw(self, first: int) -> Floats:
        """The rating of each home's PV inverter: its kWp, or else its highest output from row `first` on."""
        if self.pv_profile is None or (self.spec.pv and self.spec.pv.power is None):
            return self.pv_scale
        return self.pv_profile[first:].max(axis=0) * self.pv_scale

    def total_pv_kw(self) -> Floats:
        if self.pv_profile is None:
            return np.zeros(len(self.load_kw))
        return np.einsum("th,h->t", np.broadcast_to(self.pv_profile, self.load_kw.shape), self.pv_scale)


@dataclass
class Inputs:
    scenario: Scenario
    grid: TimeGrid
    history: int
    """The number of rows before the period, in the series that are forecast."""
    groups: list[GroupInputs]
    tariff: TariffInputs
    market: MarketInputs | None
    temperature_c: Floats | None
    provenance: Provenance
    network_text: str | None
    """The JSON of `power_flow.file` or `power_flow.simbench`."""
    given: dict[str, Floats] = field(default_factory=dict)
    """The users' own forecasts and regressors, under `price`, `temperature` or the likes of `households.flats.pv`."""
    tariffs: list[TariffInputs] = field(default_factory=list)
    """Each group's. It is `tariff` itself unless the group has one of its own."""
    fits: dict[Any, Any] | None = None
    """Where runs on these inputs keep their fitted forecast models for each other, if anywhere."""

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    @cached_property
    def _network(self) -> Network:
        scenario = self.scenario
        if scenario.power_flow is None:
            raise InputError("is missing. Add it, as in `power_flow: {}` for a generated feeder.")
        homes = [
            ConnectedHome(name, home.node, home.phase, home.device_phases, kw)
            for group in self.groups
            for name, home, kw in zip(group.names, group.homes, group.inverter_kw(self.history), strict=True)
        ]
        transformer_kw = scenario.dso.transformer_kw if scenario.dso else None
        return scenario._edition[NetworkBuilder](scenario.power_flow, self.network_text, homes, transformer_kw).build()

    def power_flow(self) -> PowerFlow:
        """The power flow of the scenario's network, with these homes in it."""
        try:
            return self.scenario._edition[PowerFlow](self._network)
        except InputError as error:
            raise InputError(f"{self.scenario.where('power_flow')}: {error}") from None


class _Drawn(NamedTuple):
    """The columns that a group's homes have, `among` so many. A home keeps its own PV column."""

    picks: list[int]
    among: int


def read_inputs(scenario: Scenario, supplier: Supplier | None = None) -> Inputs:
    """Read, make and draw all that `scenario` needs, with its seed."""
    scenario, notes = with_profiles(scenario)
    draws = Draws(scenario)
    scenario = draws.scenario
    grid = scenario.period.grid
    _check_size(scenario, grid, sum(group.count or 1 for group in scenario.households))
    history = grid.slots_in(max(spec.history_s for _, spec in scenario.forecast))
    supplier = supplier or Supplier()
    sources = Sources(scenario, grid, history, supplier)
    groups = [_group(sources, draws, index) for index in range(len(scenario.households))]
    _check_size(scenario, grid, sum(len(group.names) for group in groups))
    given = _given_for_homes(sources, groups)
    _make_names_distinct(groups, scenario._further_accounts)
    (tariff, tariffs), market = read_tariffs(sources), read_market(sources)
    temperature = _temperature(sources, groups)
    for name, quantity, is_used in (
        ("price", Quantity.PRICE, market is not None or any(each.published for each in (tariff, *tariffs))),
        ("temperature", Quantity.TEMPERATURE, temperature is not None),
    ):
        if (values := read_single(sources, name, quantity, is_used)) is not None:
            given[name] = values
    sources.describe_bootstrap()
    provenance = sources.provenance
    provenance.draws, provenance.plugin_files = draws.values, files_of(scenario)
    provenance.varies += [f"the distribution of {key}" for key in draws.keys]
    provenance.varies += ["forecast errors"] * any(s.method == "noisy" and s.error > 0 for _, s in scenario.forecast)
    provenance.varies = list(dict.fromkeys([*provenance.varies, *_drawn_by_actors(scenario, groups)]))
    provenance.warnings += notes
    network = network_text(sources)
    return Inputs(scenario, grid, history, groups, tariff, market, temperature, provenance, network, given, tariffs)


def _drawn_by_actors(scenario: Scenario, groups: list[GroupInputs]) -> Iterator[str]:
    """What varies with the seed during a run, even where all inputs are fixed."""
    if any(group.spec.control.ties != "earliest" for group in groups):
        yield "the order in which homes take equally cheap slots"
    if {home.bidder.kind for group in groups for home in group.homes if home.bidder} & _DRAWING_BIDDERS:
        yield "the prices that bidders try"
    if scenario.sharing and scenario.sharing.rule == "auction" and scenario.sharing.auction.pricing == "mcafee":
        yield "which of two equal offers the auction leaves out"
    yield from (f"any draws of the {kind} '{name}'" for kind, name in used_by(scenario) if kind not in _WITHOUT_DRAWS)


def _given_for_homes(sources: Sources, groups: list[GroupInputs]) -> dict[str, Floats]:
    def homes(group: GroupInputs, per_kwp: bool) -> ForecastHomes:
        return ForecastHomes(
            group.spec.name, group.names, Quantity.PV_YIELD if per_kwp else Quantity.POWER, group.picks
        )

    roofs = [homes(g, g.spec.pv is not None and g.spec.pv.power is None) for g in groups if g.pv_profile is not None]
    load = read_for_homes(sources, "load", [homes(group, False) for group in groups])
    pv = read_for_homes(sources, "pv", roofs)
    for group in groups:
        if group.pv_profile is not None and group.spec.name in pv and pv[group.spec.name].shape[1] > 1:
            group.pv_profile = np.broadcast_to(group.pv_profile, group.load_kw.shape)  # Each home has its own forecast.
    return {
        f"households.{group}.{series}": values
        for series, by_group in (("load", load), ("pv", pv))
        for group, values in by_group.items()
    }


def _temperature(sources: Sources, groups: list[GroupInputs]) -> Floats | None:
    series = sources.scenario.temperature
    if series is None and any(home.needs_temperature for group in groups for home in (group.spec, *group.homes)):
        series = SyntheticSeries(synthetic="temperature")
    return None if series is None else sources.single(("temperature",), series, Quantity.TEMPERATURE)


def _check_size(scenario: Scenario, grid: TimeGrid, homes: int) -> None:
    if homes > MAX_HOMES or homes * grid.size > MAX_HOME_SLOTS:
        raise InputError(
            f"{scenario.where('households')}: {homes:,} households x {grid.size:,} slots is over the limit of "
            f"{MAX_HOMES:,} households and {MAX_HOME_SLOTS:,} household-slots. "
            "Lower `count`, shorten the period or lengthen the step."
        )


def _group(sources: Sources, draws: Draws, index: int) -> GroupInputs:
    key, group = ("households", index), sources.scenario.households[index]
    if group.table:
        return _tabled_group(sources, draws, index)
    net = group.net is not None
    demand_key = (*key, "net" if net else "load")
    names = [f"{group.name}-{number:03d}" for number in range(1, (group.count or 1) + 1)]
    drawn, rule = None, sources.scenario.resample and sources.scenario.resample.homes
    if isinstance(group.demand, FileSeries | PandasSeries):
        wanted = {"columns": None if rule else group.count, "first_of_many": True, "signed": net}
        reading = sources.measured(demand_key, group.demand, Quantity.POWER, **wanted)
        demand, columns = reading.values, list(reading.names)
        if rule and len(columns) > 1:
            count, replace = group.count or len(columns), rule == "with_replacement"
            picks, columns = draw_homes(columns, count, replace, sources.scenario.seed, group.name)
            drawn, demand = _Drawn(picks, len(reading.names)), demand[:, picks]
            sources.provenance.varies += [f"the homes of {dotted(key)}"] * (replace or count < drawn.among)
        _check_columns(sources, demand_key, demand, group.count or demand.shape[1])
        if demand.shape[1] > 1 or len(names) == 1:
            names = columns
    else:
        demand = sources.made(demand_key, group.demand, Quantity.POWER, names)
    if rule and drawn is None:
        sources.provenance.warnings.append(
            f"resample.homes has no effect on {dotted(key)}, whose load is not a file with several columns."
        )
    homes = equip_homes(sources, key, draws.homes(index, names), names)
    pv = _pv(sources, key, group, names, drawn)
    return _assembled(sources, key, group, names, homes, demand, pv, drawn.picks if drawn else None)


def _tabled_group(sources: Sources, draws: Draws, index: int) -> GroupInputs:
    key, group = ("households", index), sources.scenario.households[index]
    rows = read_rows(sources, key, group)
    _check_size(sources.scenario, sources.scenario.period.grid, len(rows))
    names = [row.name for row in rows]
    homes = equip_homes(sources, key, draws.rows(index, rows), names)
    sources.provenance.warnings += replaced_values(key, group, draws.written(index), rows, sources.scenario._origins)
    if sources.scenario.resample and sources.scenario.resample.homes:
        sources.provenance.warnings.append(
            f"resample.homes has no effect on {dotted(key)}, whose table lists its homes."
        )
    for path, forms in (
        ("net", {home.net is None: row for row, home in zip(rows, homes, strict=True)}),
        ("pv.power", {home.pv.power is None: row for row, home in zip(rows, homes, strict=True) if home.pv}),
    ):
        if len(forms) > 1:
            raise InputError(
                f"{forms[False].place} gives `{path}`, and {forms[True].place} does not. Put them in two groups."
            )
    # Whoever asks the group what kinds of equipment it has gets those of its first owners.
    kinds = {name: next((own for home in homes if (own := getattr(home, name))), None) for name in Group.DEVICES}
    group = group.model_copy(update=kinds | {"net": homes[0].net})
    demand_key = (*key, "load" if group.net is None else "net")
    demand, pv = read_each(sources, demand_key, [home.demand for home in homes], rows, Quantity.POWER), None
    if group.pv:
        name, quantity = ("profile", Quantity.PV_YIELD) if group.pv.power is None else ("power", Quantity.POWER)
        pv = read_each(
            sources, (*key, "pv", name), [home.pv.source if home.pv else None for home in homes], rows, quantity
        )
    return _assembled(sources, key, group, names, homes, demand, pv, None)


def _assembled(
    sources: Sources,
    key: Key,
    group: Group,
    names: list[str],
    homes: list[Group],
    demand: Floats,
    pv: Floats | None,
    picks: list[int] | None,
) -> GroupInputs:
    homes, shape, limit = with_visits(sources, key, homes, names), (len(demand), len(names)), None
    if group.peak_limit_kw is not None:
        limit = sources.single((*key, "peak_limit_kw"), group.peak_limit_kw, Quantity.POWER)
        limit = limit[sources.history :].clip(min=0)
    if group.net is not None:
        load, export = (np.broadcast_to(np.maximum(side * demand, 0.0), shape) for side in (1, -1))
        return GroupInputs(group, names, homes, load, export, np.ones(len(names)), limit, picks)
    scale = np.array([0.0 if home.pv is None else 1.0 if home.pv.kwp is None else home.pv.kwp for home in homes])
    return GroupInputs(group, names, homes, np.broadcast_to(demand, shape), pv, scale, limit, picks)


def _pv(sources: Sources, key: Key, group: Group, names: list[str], drawn: _Drawn | None) -> Floats | None:
    if (pv := group.pv) is None:
        return None
    key, quantity = (
        ((*key, "pv", "profile"), Quantity.PV_YIELD) if pv.power is None else ((*key, "pv", "power"), Quantity.POWER)
    )
    if not isinstance(pv.source, FileSeries | PandasSeries):
        return sources.made(key, pv.source, quantity, names)
    homes = drawn.among if drawn else len(names)
    values = sources.measured(key, pv.source, quantity, columns=homes).values
    _check_columns(sources, key, values, homes)
    return values[:, drawn.picks] if drawn and values.shape[1] > 1 else values


def _check_columns(sources: Sources, key: Key, values: Floats, homes: int) -> None:
    if values.shape[1] not in (1, homes):
        raise InputError(
            f"{sources.scenario.where(*key)}: has {values.shape[1]} columns for {homes} homes. "
            "Lower `count`, give a column for each home, or choose one `column` for all."
        )


def equip_homes(sources: Sources, at: Key, homes: list[Group], names: list[str]) -> list[Group]:
    """Each home's settings without what it does not own. Its place in the queue for a device depends on its name."""
    seed = sources.scenario.seed

    @cache
    def places(label: str) -> dict[str, int]:
        queue = sorted(names, key=lambda name: derive_seed(seed, "ownership", label, name))
        return {name: place for place, name in enumerate(queue)}

    def if_owned(device: Any, key: str, index: int, name: str) -> Any:
        if not isinstance(device, Owned) or device.ownership == 1:
            return device
        owners, varies = int(device.ownership * len(names) + 0.5), f"who owns {dotted((*at, key))}"
        if 0 < owners < len(names) and varies not in sources.provenance.varies:
            sources.provenance.varies.append(varies)
        return device if places(f"{key}.{getattr(device, 'name', index)}")[name] < owners else None

    equipped = []
    for home, name in zip(homes, names, strict=True):
        update = {}
        for key, value in home:
            devices = value if isinstance(value, list) else [value]
            if any(isinstance(device, Owned) and device.ownership < 1 for device in devices):
                kept = [if_owned(device, key, index, name) for index, device in enumerate(devices)]
                update[key] = kept if isinstance(value, list) else kept[0]
        equipped.append(home.model_copy(update=update) if update else home)
    return equipped


def _make_names_distinct(groups: list[GroupInputs], further: list[str]) -> None:
    """Put the group's name before names that clash, with each other or with an actor's account."""
    uses = Counter([*ACTORS, *further, *(name for group in groups for name in group.names)])
    for group in groups:
        if any(uses[name] > 1 for name in group.names):
            group.names = [f"{group.spec.name}/{name}" for name in group.names]
    seen: Counter[str] = Counter()
    for group in groups:
        for index, name in enumerate(group.names):
            seen[name] += 1
            group.names[index] = name if seen[name] == 1 else f"{name} ({seen[name]})"
