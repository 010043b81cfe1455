"""The devices' formulas that run in every slot. Compiled, each costs one call instead of a dozen of NumPy's.

They are in one file because numba's cache does not notice changes in other files. Arrays have a value for each home.
"""

from typing import Any

import numpy as np

from abm.core.arrays import Bools, Floats, Ints
from abm.core.compiling import compiled

ZERO_CELSIUS_K = 273.15
LEAST_LIFT_K = 15.0
"""Keeps the COP finite in warm weather."""

_compiled = compiled(error_model="numpy")
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy"}
_in_place = compiled(**_OPTIONS)
"""These write into their last arguments, since handing back a new array takes longer than their work."""


@_in_place
def battery_kw(
    wanted_kw: Floats, energy_kwh: Floats, min_kwh: Floats, max_kwh: Floats, power_kw: Floats, into: Floats,
    out_of: Floats, step_h: float, kw: Floats,
) -> None:  # fmt: skip
    """The power nearest to `wanted_kw` that keeps a battery within its limits."""
    for home in range(len(kw)):
        room, lack = max_kwh[home] - energy_kwh[home], min_kwh[home] - energy_kwh[home]
        highest = min(max(room / into[home], room * out_of[home]) / step_h, power_kw[home])
        lowest = max(max(lack / into[home], lack * out_of[home]) / step_h, -power_kw[home])
        kw[home] = min(max(wanted_kw[home], lowest), highest)


@_in_place
def after_slot_kwh(energy_kwh: Floats, kw: Floats, into: Floats, out_of: Floats, step_h: float, after: Floats) -> None:
    for home in range(len(after)):
        after[home] = energy_kwh[home] + min(kw[home] * into[home], kw[home] / out_of[home]) * step_h


@_in_place
def charging_goal(kw: Floats, energy_kwh: Floats, kwh_per_kw: Floats, goal: Floats) -> None:
    """The setpoint that asks for `kw`: the energy that a charge leads to, or the power of a discharge."""
    for home in range(len(goal)):
        goal[home] = kw[home] if kw[home] < 0 else energy_kwh[home] + kw[home] * kwh_per_kw[home]


@_in_place
def charging_kw(
    goal_kwh: Floats, energy_kwh: Floats, floor_kwh: Floats, max_kwh: Floats, kwh_per_kw: Floats, present: Floats,
    power_kw: Floats, kw: Floats,
) -> None:  # fmt: skip
    """The power that comes nearest to `goal_kwh`, and to no less than `floor_kwh`, by the slot's end."""
    for home in range(len(kw)):
        need_kwh = max(min(max(goal_kwh[home], floor_kwh[home]), max_kwh[home]) - energy_kwh[home], 0.0)
        kw[home] = min(need_kwh / kwh_per_kw[home], present[home] * power_kw[home])


@_in_place
def charging_after(
    energy_kwh: Floats, gain_kwh: Floats, target_kwh: Floats, use_kwh: Floats, after: Floats, unserved_kwh: Floats
) -> None:
    """What a car that leaves lacks of its target is made up, and then its trip's energy is taken."""
    for home in range(len(after)):
        charged = energy_kwh[home] + gain_kwh[home]
        leaving = target_kwh[home] if target_kwh[home] > charged else charged
        after[home], unserved_kwh[home] = leaving - use_kwh[home], leaving - charged


@_in_place
def appliance_kw(
    slot: int, run: Ints, done: Ints, allowed: Floats, first: Ints, last: Ints, profile_kw: Floats, kw: Floats
) -> None:
    """A run starts once its window is open and it is `allowed`, and at the latest in its `last` slot."""
    for home in range(len(kw)):
        own = run[home]
        runs = done[home] > 0 or (first[own, home] <= slot and (allowed[home] >= own or last[own, home] <= slot))
        kw[home] = profile_kw[done[home], home] if runs else 0.0


@_in_place
def appliance_after(kw: Floats, length: Ints, run: Ints, done: Ints) -> None:
    for home in range(len(run)):
        done[home] += kw[home] > 0 or done[home] > 0
        if done[home] == length[home]:
            run[home], done[home] = run[home] + 1, 0


@_in_place
def passes(net_kw: Floats, import_kw: Floats, export_kw: Floats, tolerance: float) -> bool:
    """Whether any meter is beyond either of its limits."""
    for home in range(len(net_kw)):
        if max(net_kw[home] - import_kw[home], -net_kw[home] - export_kw[home]) > tolerance:
            return True
    return False


@_in_place
def total(kw: Floats) -> float:
    """The sum over the homes."""
    result = 0.0
    for home in range(len(kw)):
        result += kw[home]
    return result


@_in_place
def largest(prices: Floats) -> float:
    """The largest price without its sign."""
    result = 0.0
    for row in range(prices.shape[0]):
        for column in range(prices.shape[1]):
            result = max(result, abs(prices[row, column]))
    return result


@_in_place
def displaced_price(base_kw: Floats, buy: Floats, sell: Floats, price: Floats) -> None:
    """See `value_of_stored`. The prices have one column, or one for each home."""
    for home in range(len(price)):
        displaced = sold = 0.0
        for slot in range(len(base_kw)):
            selling = sell[slot, home % sell.shape[1]]
            displaced += buy[slot, home % buy.shape[1]] if base_kw[slot, home] > 1e-7 else selling
            sold += selling
        price[home] = max((0.99 * displaced + 0.01 * sold) / len(base_kw), 0.0)


@_in_place
def buying_back(
    base_kw: Floats, buy: Floats, sell: Floats, worth: Floats, into: Floats, closing_kwh: Floats, hours_left: float,
    owed_kwh: Floats, price: Floats,
) -> None:  # fmt: skip
    """What a battery must buy of `closing_kwh` if the `hours_left` are like the horizon, and the `price` above `worth`.

    That is the lowest price of import, less 1% so that nothing is bought early for the same price.
    """
    for home in range(len(price)):
        lowest, surplus_kw = np.inf, 0.0
        for slot in range(len(base_kw)):
            lowest = min(lowest, buy[slot, home % buy.shape[1]])
            if sell[slot, home % sell.shape[1]] <= worth[home] * into[home]:
                surplus_kw += max(-base_kw[slot, home], 0.0) / len(base_kw)
        owed_kwh[home] = max(closing_kwh[home] - surplus_kw * hours_left * into[home], 0.0)
        price[home] = max(0.99 * lowest / into[home] - worth[home], 0.0) * (owed_kwh[home] > 0)


@_compiled
def heat_duty(
    outdoors_c: Floats, water_kw: Floats, loss_kw_k: Floats, indoor_c: Floats, gains_kw: Floats, supply_c: Floats,
    hot_water_c: Floats, carnot: Floats, power_kw: Floats, in_mass: Bools,
) -> Floats:  # fmt: skip
    """The fields of a `Duty`, each (slots, homes). A COP is never worse than a resistor's."""
    duty = np.empty((6, *water_kw.shape))
    for slot, outdoors in enumerate(outdoors_c):
        for home in range(len(loss_kw_k)):
            space_kw = max(loss_kw_k[home] * (indoor_c[home] - outdoors) - gains_kw[home], 0.0)
            space_cop = (supply_c[home] + ZERO_CELSIUS_K) / max(supply_c[home] - outdoors, LEAST_LIFT_K)
            water_cop = (hot_water_c[home] + ZERO_CELSIUS_K) / max(hot_water_c[home] - outdoors, LEAST_LIFT_K)
            first, second = max(carnot[home] * space_cop, 1.0), max(carnot[home] * water_cop, 1.0)
            if in_mass[home]:
                first, second = second, first
            duty[0, slot, home], duty[1, slot, home] = space_kw, water_kw[slot, home]
            duty[2, slot, home] = (water_kw[slot, home] if in_mass[home] else space_kw) / first
            duty[3, slot, home], duty[4, slot, home], duty[5, slot, home] = first, second, power_kw[home]
    return duty


@_compiled
def follow_levels(start: Floats, gains: Floats, kept: Floats, low: Floats, high: Floats) -> Floats:
    """(slots, homes): a store of heat after each slot's gain, within its limits."""
    levels = np.empty(gains.shape)
    for slot in range(len(gains)):
        for home in range(len(start)):
            before = levels[slot - 1, home] if slot else start[home]
            levels[slot, home] = min(max(kept[home] * before + gains[slot, home], low[home]), high[home])
    return levels


@_compiled
def follow_stays(start: Floats, gains: Floats, high: Floats, target: Floats, use: Floats) -> Floats:
    """(slots, homes): a car's energy after each slot's gain, before it leaves."""
    levels, energy = np.empty(gains.shape), start.copy()
    for slot in range(len(gains)):
        for home in range(len(start)):
            level = levels[slot, home] = min(energy[home] + gains[slot, home], high[home])
            energy[home] = (target[slot, home] if target[slot, home] > level else level) - use[slot, home]
    return levels
