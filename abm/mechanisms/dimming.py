"""Dimming controllable devices to a guaranteed floor, after section 14a of Germany's Energy Industry Act."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from abm.assets.device import TOLERANCE, Device, whole_name
from abm.assets.dispatch import Dispatch
from abm.core.arrays import Bools, Floats, Ints
from abm.core.errors import InputError, suggest
from abm.grid.feeder import Feeder
from abm.mechanisms.base import MECHANISMS, Mechanism
from abm.scenario.dso import DimmingSpec
from abm.timeseries.clock import YEAR_H


@MECHANISMS.register("dimming")
class Dimming(Mechanism):
    """During an overload by import, turns down large devices, but never below each home's guaranteed floor.

    It acts only in real time, and dims no more than the overload requires. Homes with such a device get a rebate.
    """

    item = "dimming_rebate"

    def check_devices(self, devices: Sequence[Device], where: Callable[..., str]) -> None:
        present = [whole_name(device) for device in devices if not device.all_or_nothing]
        known = dict.fromkeys([*DimmingSpec().devices, "share", *present])
        for place, name in enumerate(self.dso.dimming.devices):
            if name not in known:
                key = where("dso", "dimming", "devices", place)
                raise InputError(f"{key}: no device '{name}' can be dimmed. {suggest(name, known)}")

    def controllable(self, devices: Sequence[Device]) -> dict[int, Bools]:
        """For each dimmable device, by its place in `devices`: the homes in which its rating exceeds the floor."""
        rules = self.dso.dimming
        return {
            index: device.site.owners & (_rating(device, "power_kw", np.inf) > rules.floor_kw)
            for index, device in enumerate(devices)
            if whole_name(device) in rules.devices
        }

    def _count(self, devices: Sequence[Device], homes: int) -> Ints:
        """Each home's number of controllable devices. A part of another device does not count."""
        owners = self.controllable(devices)
        wholes = (
            owners[index].astype(np.int64) for index in owners if whole_name(devices[index]) == devices[index].name
        )
        return sum(wholes, np.zeros(homes, np.int64))

    def floor_kw(self, devices: Sequence[Device], homes: int) -> Floats:
        """What each home's controllable devices may always draw from the grid. Infinite if it has none."""
        rules, controllable = self.dso.dimming, self.controllable(devices)
        count, first_kw = self._count(devices, homes), np.full(homes, rules.floor_kw)
        for index, owners in controllable.items():
            if devices[index].name == "heat_pump":
                rated_kw = _rating(devices[index], "power_kw", 0.0) * owners
                scaled_kw = np.maximum(rules.heat_pump_part * rated_kw, first_kw)
                first_kw = np.where(rated_kw > rules.heat_pump_above_kw, scaled_kw, first_kw)
        factors = np.take(rules.factors, count - 2, mode="clip")
        return np.where(count > 0, first_kw + (count - 1) * factors * rules.floor_kw, np.inf)

    def home_facts(self, devices: Sequence[Device], homes: int) -> dict[str, Floats]:
        return {"dimming_floor_kw": self.floor_kw(devices, homes)}

    def summary_facts(self, battery: Device | None) -> dict[str, Any]:
        dimmable = {"ces_is_dimmable": bool(np.isfinite(self.floor_kw([battery], 1)[0]))} if battery else {}
        return super().summary_facts(battery) | dimmable

    def enforce(self, feeder: Feeder) -> None:
        if (excess_kw := feeder.net_kw - self.dso.limit_kw) <= TOLERANCE:
            return
        spares = [self._above_floor_kw(dispatch) for dispatch in feeder.dispatches]
        part = excess_kw / max(sum(spare.sum() for spare in spares), excess_kw)
        for dispatch, spare_kw in zip(feeder.dispatches, spares, strict=True):
            left_kw = part * spare_kw
            for urgent in (False, True):
                for index, owners in self.controllable(dispatch.devices).items():
                    cut_kw = np.minimum(_dimmable_kw(dispatch, index, urgent) * owners, left_kw)
                    if (device := dispatch.devices[index]).has_gaps:  # A step down could pass the floor.
                        after = dispatch.kw[index] - cut_kw
                        cut_kw *= device.step_down(dispatch.now, dispatch.states[index], after) >= after - TOLERANCE
                    dispatch.cut(index, 1, cut_kw)
                    left_kw = left_kw - cut_kw

    def _above_floor_kw(self, dispatch: Dispatch) -> Floats:
        """How far each home can be dimmed.

        The floor limits only what is drawn from the grid, so devices may use the home's own PV on top of it.
        """
        drawn_kw, spare_kw = np.zeros((2, len(dispatch.net_kw)))
        for index, owners in self.controllable(dispatch.devices).items():
            drawn_kw += np.maximum(dispatch.kw[index], 0.0) * owners
            spare_kw += _dimmable_kw(dispatch, index, True) * owners
        from_grid_kw = np.minimum(drawn_kw, dispatch.net_kw)
        return (from_grid_kw - self.floor_kw(dispatch.devices, len(drawn_kw))).clip(0.0, spare_kw)

    def pay(self, feeder: Feeder) -> Floats:
        floors = [self.floor_kw(dispatch.devices, len(dispatch.net_kw)) for dispatch in feeder.dispatches]
        return np.isfinite(np.concatenate(floors)) * self.dso.dimming.rebate_eur_year * feeder.step_h / YEAR_H


def _rating(device: Device, name: str, default: float) -> Floats | float:
    return getattr(getattr(device, "charger", device), name, default)


def _dimmable_kw(dispatch: Dispatch, index: int, urgent: bool) -> Floats:
    """How far a device can be turned down. Dimming never makes it discharge, or run below its minimum power."""
    device = dispatch.devices[index]
    if device.all_or_nothing:
        return np.zeros_like(dispatch.net_kw)
    above_least_kw = np.maximum(dispatch.kw[index] - _rating(device, "min_power_kw", 0.0), 0.0)
    return np.minimum(dispatch.spare(index, 1, urgent), above_least_kw)
