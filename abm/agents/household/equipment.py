"""From a group's settings to its devices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abm.agents.household.guards import guard_asset
from abm.assets.appliance import Appliances, Interruptibles
from abm.assets.battery import Batteries, Battery, Shares
from abm.assets.device import ASSETS, Device, Site, per_home
from abm.assets.ev import Evs
from abm.assets.heat_pump import Buffers, HeatPumps
from abm.assets.pv import Inverters
from abm.assets.redivision import RedividedShares, Share
from abm.assets.unforeseen import UnforeseenEvs, is_unforeseen
from abm.core.arrays import Floats
from abm.core.editions import Edition
from abm.core.errors import InputError
from abm.scenario.inputs import GroupInputs


def equip(
    site: Site, group: GroupInputs, shares: Sequence[Battery] | None, export_kw: Floats, edition: Edition
) -> list[Device]:
    """The devices that any of the group's homes has, in the order in which they are held back."""
    homes = group.homes
    devices: list[Device] = []
    if group.pv_profile is not None:
        devices.append(Inverters(site, per_home([home.pv for home in homes], "curtailable") > 0, export_kw))
    if shares is not None:
        changing = [share for share in shares if isinstance(share, Share)]
        devices.append(edition[RedividedShares](site, changing) if changing else edition[Shares](site, shares))
    if any(batteries := [home.battery for home in homes]):
        devices.append(edition[Batteries](site, batteries))
    if any(evs := [home.ev for home in homes]):
        devices.append(edition[UnforeseenEvs if any(map(is_unforeseen, evs)) else Evs](site, evs))
    if any(heat_pumps := [home.heat_pump for home in homes]):
        devices.append(edition[HeatPumps](site, heat_pumps))
    if any(pump and pump.tank_part for pump in heat_pumps):
        devices.append(Buffers(site, heat_pumps))
    for appliances in zip(*(home.appliances for home in homes), strict=True):
        if any(appliances):
            interruptible = any(appliance and appliance.interruptible for appliance in appliances)
            devices.append(edition[Interruptibles](site, appliances) if interruptible else Appliances(site, appliances))
    for index, asset in enumerate(group.spec.assets):
        if not (owners := np.array([home.assets[index] is not None for home in homes])).any():
            continue
        device = ASSETS.create(asset.kind, replace(site, owners=owners), asset.options)
        device.name = asset.kind
        guard_asset(device, owners)
        devices.append(device)
    if len({device.name for device in devices}) < len(devices):
        raise InputError(f"The group '{group.spec.name}' has two assets of one kind. Register each under its own name.")
    return sorted(devices, key=lambda device: device.rank)
