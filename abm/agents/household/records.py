"""What the results say of a group of homes: a day's columns, and the equipment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.agents.household.group import HouseholdGroup
from abm.assets.battery import Batteries
from abm.assets.ev import Evs
from abm.assets.heat_pump import Buffers, HeatPumps
from abm.simulation.records import Day

COLUMNS = (
    "load_kw",
    "pv_kw",
    "flexible_kw",
    "charge_kw",
    "discharge_kw",
    "energy_kwh",
    "net_kw",
    "curtailed_kw",
    "unserved_kwh",
)
"""Those that every home has."""
_STORE_FACTS = ("charge_efficiency", "discharge_efficiency", "min_kwh", "max_kwh", "initial_kwh")
_EV_FACTS = ("power_kw", "discharge_kw", *_STORE_FACTS)
BATTERY_FACTS = ("capacity_kwh", "power_kw", *_STORE_FACTS)


def add_columns(group: HouseholdGroup, day: Day) -> None:
    inputs, own = group.context.inputs, (slice(None), group.places)
    for name in COLUMNS:
        day.homes.setdefault(name, np.zeros((len(day), len(inputs.names))))
    rows = slice(day.slots.start + inputs.history, day.slots.stop + inputs.history)
    dispatches = [delivery.feeder.homes[group.index] for delivery in day.deliveries]
    day.homes["load_kw"][own], day.homes["pv_kw"][own] = group.data.load_kw[rows], group.data.pv_kw(rows)
    day.homes["net_kw"][own] = day.meters_kw[own]
    for place, device in enumerate(group.devices):
        kw = np.array([dispatch.kw[place] for dispatch in dispatches])
        after = [delivery.states[group].devices[place] for delivery in day.deliveries]
        states = {key: np.array([state[key] for state in after]) for key in device.recorded}
        for name, values in device.columns(kw, states).items():
            day.homes[name][own] += values
    if any(tariff is not inputs.tariff for tariff in inputs.tariffs):
        for name, price in group.tariff.columns(day.slots, any(each.levies for each in inputs.tariffs)).items():
            day.homes[name][own] = price[:, None]


def equipment(groups: Sequence[HouseholdGroup]) -> dict[str, Any]:
    """A value for each home. One that lacks a device has one of size zero."""
    table: dict[str, Any] = {"household": [name for group in groups for name in group.names]}
    table["group"] = [group.name for group in groups for _ in group.names]
    for group in groups:
        for name, values in _equipment(group).items():
            absent = float(name.endswith(("efficiency", "time_constant_h")))
            table.setdefault(name, np.full(len(table["group"]), absent))[group.places] = values
    return table


def _equipment(group: HouseholdGroup) -> dict[str, Any]:
    columns: dict[str, Any] = {"connection_kw": group.connection_kw}
    columns["pv_kwp"] = [(home.pv and home.pv.kwp) or 0.0 for home in group.data.homes]
    for device in group.devices:
        if isinstance(device, Batteries):
            columns |= {f"{device.name}_{name}": getattr(device, name) for name in BATTERY_FACTS}
        elif isinstance(device, Evs):
            charger = vars(device.charger) | {"initial_kwh": device.initial_state()["energy_kwh"]}
            columns |= {f"ev_{name}": charger[name] for name in _EV_FACTS}
        elif isinstance(device, Buffers):
            columns |= {"buffer_initial_kwh": device.normal_kwh, "buffer_time_constant_h": device.time_constant_h}
            columns["heat_initial_kwh"] = columns["heat_initial_kwh"] + device.normal_kwh
        elif isinstance(device, HeatPumps):
            columns |= {"heat_initial_kwh": device.normal_kwh, "heat_time_constant_h": device.time_constant_h}
            columns["heat_capacity_kwh_k"] = building_kwh_k(group)
    return columns


def building_kwh_k(group: HouseholdGroup) -> list[float]:
    """The heat that warms each home by a kelvin, or zero if its heat pump has no `building`."""
    buildings = [home.heat_pump.building if home.heat_pump else None for home in group.data.homes]
    return [building.capacity_kwh_k if building else 0.0 for building in buildings]
