"""From a scenario to the homes that are sized."""

from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from abm.agents.household.equipment import equip
from abm.analysis.economics import years_in
from abm.assets.appliance import NEVER, Appliances
from abm.assets.battery import Batteries, Battery
from abm.assets.device import Device, Now, Outlook, Site
from abm.assets.ev import Evs
from abm.core.arrays import Floats
from abm.core.errors import InputError, suggest
from abm.optimize.problem import Store
from abm.scenario.households import Group
from abm.scenario.inputs import GroupInputs, Inputs
from abm.studies.pv_battery_sizing.home import SLACK, Home, Storage
from abm.studies.pv_battery_sizing.operating import within_reach
from abm.studies.pv_battery_sizing.parameters import Parameters
from abm.timeseries.synthetic import SyntheticSeries, World

PAPER_BATTERY = Battery(capacity_kwh=1, power_kw=0.2, soc_min=0.25, soc_initial=0.5)
_DEFAULT_HOMES = 3


@dataclass
class Chosen:
    """A home, with its settings in the scenario and what had to be assumed or to give way."""

    home: Home
    group: int
    settings: Group
    synthetic_pv: bool
    keeps_generation: bool
    over_limit_kwh: float
    ev_unserved_kwh: float


def choose(inputs: Inputs, wanted: int | list[str] | None) -> list[tuple[int, int]]:
    """The group and the column of each home."""
    groups = [[(name, (at, column)) for column, name in enumerate(g.names)] for at, g in enumerate(inputs.groups)]
    places = dict(home for turn in zip_longest(*groups) for home in turn if home)
    if not isinstance(wanted, list):
        return list(places.values())[: wanted or min(len(groups), _DEFAULT_HOMES)]
    for name in wanted:
        if name not in places:
            raise InputError(f"--param homes: the scenario has no home '{name}'. {suggest(name, places)}")
    return [places[name] for name in dict.fromkeys(wanted)]


def read_home(inputs: Inputs, parameters: Parameters, at: int, column: int) -> Chosen:
    grid, group, period = inputs.grid, inputs.groups[at], slice(inputs.history, None)
    name, settings = group.names[column], group.homes[column]
    connection_kw = settings.connection_kw or np.inf
    site = Site(grid, [name], np.array([connection_kw]), np.ones(1, bool))
    load_kw = group.load_kw[period, column]
    measured = group.pv_profile is not None and (group.spec.pv is None or group.spec.pv.power is not None)
    generation_kw = group.pv_kw(period)[:, column] if measured else np.zeros(grid.size)
    base_kw = load_kw - generation_kw
    others = replace(group, homes=[settings.model_copy(update={"battery": None, "ev": None})], pv_profile=None)
    for device in equip(site, others, None, site.connection_kw, inputs.scenario._edition):
        base_kw = base_kw + _uncontrolled_kw(device, inputs, load_kw, generation_kw)

    buy, sell = inputs.tariffs[at].buy, inputs.tariffs[at].sell
    outlook = Outlook(0, grid.size, base_kw[:, None], np.zeros((grid.size, 1)), buy[:, None], sell[:, None], "at_least")
    battery = settings.battery if settings.battery and settings.battery.capacity_kwh else PAPER_BATTERY
    unit = battery.scaled(1 / battery.capacity_kwh).model_copy(update={"yearly_discharge_kwh": None, "soc_final": None})
    stores = [_storage(Batteries(site, [unit]), outlook)]
    if settings.ev:
        stores.append(_storage(Evs(site, [settings.ev]), outlook))

    synthetic_pv = group.pv_yield(column) is None
    pv_yield = _pv_yield(inputs, group, column)
    largest_kw = parameters.pv.up_to[-1] * pv_yield
    devices = [stores[0].scaled(parameters.battery.up_to[-1]), *stores[1:]]
    reach_kw = abs(base_kw) + largest_kw + sum(store.charge_kw + store.discharge_kw for store in devices)
    import_kw, export_kw = (
        np.minimum(reach_kw, min(limit for limit in (connection_kw, *limits) if limit is not None))
        for limits in ([parameters.import_limit_kw], [parameters.export_limit_kw, settings.export_limit_kw])
    )
    if group.peak_limit_kw is not None:
        import_kw = np.minimum(import_kw, group.peak_limit_kw)
    over_kw = np.maximum(base_kw - import_kw, -base_kw - export_kw).clip(min=0)
    import_kw, export_kw = np.maximum(import_kw, base_kw), np.maximum(export_kw, -base_kw)
    curtailable = (largest_kw - base_kw - export_kw).clip(min=0) / np.maximum(largest_kw, SLACK)
    if (pv := settings.pv or group.spec.pv) and pv.curtailable:
        curtailable = (pv_yield > 0).astype(float)

    series = (base_kw, pv_yield, curtailable, buy, sell, import_kw, export_kw)
    ev = stores[1] if settings.ev else None
    home, unserved_kwh = within_reach(
        Home(name, grid.step_h, years_in(grid.size * grid.step_h), *series, stores[0], ev)
    )
    return Chosen(home, at, settings, synthetic_pv, measured, float(over_kw.sum()) * grid.step_h, unserved_kwh)


def _storage(device: Device, outlook: Outlook) -> Storage:
    (store,) = device.parts(outlook, device.initial_state())
    assert isinstance(store, Store)
    if isinstance(device, Evs) and device.never_exports is not None:  # The study's stores do not see the meter.
        store.discharge_kw = np.minimum(store.discharge_kw, outlook.base_kw.clip(min=0))
    return Storage.of(store, outlook.slots)


def _pv_yield(inputs: Inputs, group: GroupInputs, column: int) -> Floats:
    if (known := group.pv_yield(column)) is None:
        world = World(inputs.grid, inputs.scenario.seed, inputs.scenario.location)
        return world.series(SyntheticSeries(synthetic="pv"), [group.names[column]])[:, 0].clip(min=0)
    return known[inputs.history :].clip(min=0)


def _uncontrolled_kw(device: Device, inputs: Inputs, load_kw: Floats, pv_kw: Floats) -> Floats:
    slots = inputs.grid.size
    if isinstance(device, Appliances):  # Each run starts as its window opens, which needs no loop over the slots.
        starts = np.bincount(device.first[device.first != NEVER], minlength=slots)
        return np.convolve(starts, device.profile_kw[:, 0])[:slots]
    outdoors_c = np.full(slots, np.nan) if inputs.temperature_c is None else inputs.temperature_c[inputs.history :]
    kw, state = np.empty((slots, 1)), device.initial_state()
    for slot in range(slots):
        now = Now(slot, load_kw[slot : slot + 1], pv_kw[slot : slot + 1], outdoors_c[slot])
        kw[slot] = device.wish(now, state, None)
        state = device.advance(now, state, kw[slot])
    return kw[:, 0]
