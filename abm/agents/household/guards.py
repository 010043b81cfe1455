"""Checks on what users' own strategies, assets and mechanisms give back, so that a slip gets a message."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.assets.device import Device, Now, Outlook, State
from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError
from abm.optimize.problem import Job, Part, Store


def checked_kw(kw: Any, shape: tuple[int, ...], about: str) -> Floats:
    """`kw` as numbers of that shape. `about` begins the message."""
    try:
        values = np.asarray(kw, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if np.isnan(values).any():
        raise InputError(f"{about} that is not a number.")
    try:
        return values if values.shape == shape else np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{about} in the shape {values.shape}. It should be {shape}.") from None


def checked_power(
    power: Any, devices: Mapping[str, Device], shape: tuple[int, ...], strategy: str
) -> dict[str, Floats]:
    if not isinstance(power, Mapping):
        raise InputError(
            f"The strategy '{strategy}' gave {type(power).__name__}. Return kW by device, such as {{'battery': kw}}."
        )
    checked = {}
    for name, kw in power.items():
        about = f"The strategy '{strategy}' gave power for '{name}'"
        if name not in devices:
            raise InputError(f"{about}, but the group's devices are: {', '.join(devices)}.")
        checked[name] = checked_kw(kw, shape, about)
    return checked


def guard_asset(device: Device, owners: Bools) -> None:
    """Check the device's answers from now on, and keep it from running in homes that do not own one."""
    about, wish, advance, parts = f"The asset '{device.name}'", device.wish, device.advance, device.parts

    def checked_wish(now: Now, state: State, setpoint: Floats | None) -> Floats:
        return checked_kw(wish(now, state, setpoint), owners.shape, f"{about} wished for power") * owners

    def checked_advance(now: Now, state: State, kw: Floats) -> State:
        after = advance(now, state, kw)
        if not isinstance(after, Mapping):
            raise InputError(f"{about} gave no state from advance(). Return a mapping like that of initial_state().")
        if missing := [key for key in device.recorded if key not in after]:
            raise InputError(f"{about} has no '{missing[0]}' in its state. Add it, or take it out of `recorded`.")
        return after

    def guarded_parts(outlook: Outlook, state: State) -> list[Part]:
        return checked_parts(parts(outlook, state), outlook, about)

    vars(device).update(wish=checked_wish, advance=checked_advance, parts=guarded_parts)


def checked_parts(parts: Any, outlook: Outlook, about: str, method: str = "parts") -> list[Part]:
    if not isinstance(parts, list):
        raise InputError(f"{about} gave no list from {method}(). Return one, such as [Store(...)].")
    homes = outlook.load_kw.shape[1]
    for part in parts:
        if isinstance(part, Job) and np.ndim(part.profile_kw) != 2:
            raise InputError(f"{about} gave a Job whose profile_kw is not (slots, homes). Add the second axis.")
        for name in ("charge_kw", "discharge_kw", "min_charge_kw", "target_kwh", "use_kwh"):
            if isinstance(part, Store) and np.shape(getattr(part, name)) == (outlook.slots,) != (homes,):
                raise InputError(f"{about} gave a Store whose {name} has a value a slot. Add [:, None] to it.")
    return parts
