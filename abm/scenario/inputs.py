"""The numbers that a run works on: every series of a scenario on its grid, and each home's own equipment."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.assets.device import Owned
from abm.core.arrays import Floats
from abm.core.errors import InputError
from abm.core.streams import derive_seed
from abm.market.ledger import ACTORS
from abm.scenario.households import Group
from abm.scenario.market_inputs import MarketInputs, TariffInputs, read_market, read_tariff
from abm.scenario.origins import Key
from abm.scenario.schema import Scenario
from abm.scenario.series import PandasSeries
from abm.scenario.sources import Provenance, Sources
from abm.timeseries.files import FileSeries
from abm.timeseries.grid import TimeGrid
from abm.timeseries.quantity import Quantity
from abm.timeseries.synthetic import SyntheticSeries

MAX_HOMES = 100_000
MAX_HOME_SLOTS = 600_000_000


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

    def pv_kw(self, rows: slice | int) -> Floats:
        if self.pv_profile is None:
            return np.zeros_like(self.load_kw[rows])
        return self.pv_profile[rows] * self.pv_scale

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

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]


def read_inputs(scenario: Scenario) -> Inputs:
    grid = scenario.period.grid
    _check_size(scenario, grid, sum(group.count or 1 for group in scenario.households))
    history = grid.slots_in(max(spec.history_s for _, spec in scenario.forecast))
    sources = Sources(scenario, grid, history)
    groups = [_group(sources, ("households", index), group) for index, group in enumerate(scenario.households)]
    _check_size(scenario, grid, sum(len(group.names) for group in groups))
    _make_names_distinct(groups)
    tariff, market = read_tariff(sources), read_market(sources)
    return Inputs(scenario, grid, history, groups, tariff, market, _temperature(sources), sources.provenance)


def _temperature(sources: Sources) -> Floats | None:
    series = sources.scenario.temperature
    if series is None and any(group.needs_temperature for group in sources.scenario.households):
        series = SyntheticSeries(synthetic="temperature")
    return None if series is None else sources.single(("temperature",), series, Quantity.TEMPERATURE)


def _check_size(scenario: Scenario, grid: TimeGrid, homes: int) -> None:
    if homes > MAX_HOMES or homes * grid.size > MAX_HOME_SLOTS:
        raise InputError(
            f"{scenario.where('households')}: {homes:,} households x {grid.size:,} slots is over the limit of "
            f"{MAX_HOMES:,} households and {MAX_HOME_SLOTS:,} household-slots. "
            "Lower `count`, shorten the period or lengthen the step."
        )


def _group(sources: Sources, key: Key, group: Group) -> GroupInputs:
    net = group.net is not None
    demand_key = (*key, "net" if net else "load")
    names = [f"{group.name}-{number:03d}" for number in range(1, (group.count or 1) + 1)]
    if isinstance(group.demand, FileSeries | PandasSeries):
        wanted = {"columns": group.count, "first_of_many": True, "signed": net}
        reading = sources.measured(demand_key, group.demand, Quantity.POWER, **wanted)
        demand = reading.values
        _check_columns(sources, demand_key, demand, group.count or demand.shape[1])
        if demand.shape[1] > 1 or len(names) == 1:
            names = reading.names
    else:
        demand = sources.made(demand_key, group.demand, Quantity.POWER, names)
    homes = _equip(group, names, sources.scenario.seed)
    shape = (len(demand), len(names))
    limit = None
    if group.peak_limit_kw is not None:
        limit = sources.single((*key, "peak_limit_kw"), group.peak_limit_kw, Quantity.POWER)[sources.history :].clip(
            min=0
        )
    if net:
        load, export = (np.broadcast_to(np.maximum(side * demand, 0.0), shape) for side in (1, -1))
        return GroupInputs(group, names, homes, load, export, np.ones(len(names)), limit)
    scale = np.array([0.0 if home.pv is None else 1.0 if home.pv.kwp is None else home.pv.kwp for home in homes])
    return GroupInputs(
        group, names, homes, np.broadcast_to(demand, shape), _pv(sources, key, group, names), scale, limit
    )


def _pv(sources: Sources, key: Key, group: Group, names: list[str]) -> Floats | None:
    if (pv := group.pv) is None:
        return None
    key, quantity = (
        ((*key, "pv", "profile"), Quantity.PV_YIELD) if pv.power is None else ((*key, "pv", "power"), Quantity.POWER)
    )
    if not isinstance(pv.source, FileSeries | PandasSeries):
        return sources.made(key, pv.source, quantity, names)
    values = sources.measured(key, pv.source, quantity, columns=len(names)).values
    _check_columns(sources, key, values, len(names))
    return values


def _check_columns(sources: Sources, key: Key, values: Floats, homes: int) -> None:
    if values.shape[1] not in (1, homes):
        raise InputError(
            f"{sources.scenario.where(*key)}: has {values.shape[1]} columns for {homes} homes. "
            "Lower `count`, give a column for each home, or choose one `column` for all."
        )


def _equip(group: Group, names: list[str], seed: int) -> list[Group]:
    """The group's settings for each home. A home's place in the queue for a device depends on its name alone."""

    def owners(device: Owned, label: str) -> set[str]:
        queue = sorted(names, key=lambda name: derive_seed(seed, "ownership", label, name))
        return set(queue[: int(device.ownership * len(names) + 0.5)])

    updates: list[dict[str, Any]] = [{} for _ in names]
    for key, value in group:
        devices = value if isinstance(value, list) else [value]
        if not any(isinstance(device, Owned) and device.ownership < 1 for device in devices):
            continue
        owned = [owners(device, f"{key}.{getattr(device, 'name', index)}") for index, device in enumerate(devices)]
        for name, update in zip(names, updates, strict=True):
            kept = [device if name in homes else None for device, homes in zip(devices, owned, strict=True)]
            update[key] = kept if isinstance(value, list) else kept[0]
    return [group.model_copy(update=update) if update else group for update in updates]


def _make_names_distinct(groups: list[GroupInputs]) -> None:
    """Put the group's name before names that clash, with each other or with an actor's account."""
    uses = Counter([*ACTORS, *(name for group in groups for name in group.names)])
    for group in groups:
        if any(uses[name] > 1 for name in group.names):
            group.names = [f"{group.spec.name}/{name}" for name in group.names]
    seen: Counter[str] = Counter()
    for group in groups:
        for index, name in enumerate(group.names):
            seen[name] += 1
            group.names[index] = name if seen[name] == 1 else f"{name} ({seen[name]})"
