"""Cumulative meter readings: how to recognise them, and the energy between them."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from abm.core.arrays import Bools, Floats
from abm.core.errors import InputError

_LEAST_READING_KWH = 5.0
_LOOK_AHEAD = 5_000

Verdict = Literal["readings", "likely readings", "unclear", "likely amounts", "amounts", "constant"]


def judge_readings(kwh: Floats, named_so: bool) -> Verdict:
    """Whether energies are cumulative. Amounts per slot fall about as often as they rise, and readings hardly do."""
    kwh = kwh[np.isfinite(kwh)]
    moves = np.diff(kwh)
    rises, falls = int(np.sum(moves > 0)), int(np.sum(moves < 0))
    if named_so and rises >= 3 * falls:
        return "readings"
    if not rises:
        return "amounts" if falls else "constant"
    resets = int(np.sum((moves < 0) & (kwh[1:] < 0.5 * kwh[:-1])))
    height = kwh[0] / np.median(moves[moves > 0]) if kwh[0] >= _LEAST_READING_KWH else 0.0
    if rises >= 24 and 9 * falls <= rises:
        if height >= 50 or (not falls and rises > 100):
            return "readings"
        return "unclear" if resets > 2 else "likely readings"
    if height >= 50 and falls <= 2 and 2 * falls <= rises:
        return "likely readings" if falls > resets or height < 500 else "readings"
    if height >= 5 and falls == resets <= 1 and 2 * rises > len(moves):
        return "likely readings"
    return "likely amounts" if rises >= 2 and not falls else "amounts"


def energy_between(kwh: Floats, place: Callable[[int], str], signed: bool, warnings: list[str]) -> tuple[Bools, Floats]:
    """Which readings to trust, and the energy from each of those to the next.

    A step back that the meter makes good is a fault of the log, and one that lasts is a reset. After a reset to near
    zero the new reading is the energy. After any other, such as a change of meter, the energy is unknown.
    """
    moves = np.diff(kwh)
    falls, rises = np.flatnonzero(moves < 0) + 1, moves[moves > 0]
    trusted = np.ones(len(kwh), dtype=bool)
    if not len(falls):
        return trusted, moves
    if len(falls) > max(3, len(rises) / 4):
        if signed:
            return trusted, moves  # A net meter runs backwards.
        raise InputError(
            f"{place(falls[0])}: the reading falls, here and {len(falls) - 1} more times. If these are amounts per "
            "slot, set `cumulative: false`. A meter that runs backwards can serve as net power."
        )
    usual = float(np.median(rises)) if len(rises) else 0.0
    faults, resets = [], []
    for fall in falls.tolist():
        if not trusted[fall] or not trusted[fall - 1]:
            continue
        if signed and kwh[fall - 1] - kwh[fall] <= 10 * usual and kwh[fall] > 0.5 * kwh[fall - 1]:
            continue
        if wrong := _faulty(kwh, fall, usual):
            trusted[wrong] = False
            faults.append(wrong.start)
        else:
            resets.append(fall)
    energy = np.diff(kwh, prepend=np.nan)
    energy[trusted] = np.diff(kwh[trusted], prepend=np.nan)
    most = 3 * float(np.quantile(rises, 0.99)) if len(rises) else 0.0
    energy[resets] = np.where((kwh[resets] >= 0) & (kwh[resets] <= most), kwh[resets], np.nan)
    if faults:
        warnings.append(
            f"{place(faults[0])}: the meter steps back and recovers, {len(faults)} time(s) in all. "
            f"The {np.sum(~trusted)} reading(s) that are out of line are left out."
        )
    if resets:
        warnings.append(f"{place(resets[0])}: the meter starts anew, {len(resets)} time(s) in all.")
    return trusted, energy[trusted][1:]


def _faulty(kwh: Floats, fall: int, usual: float) -> slice | None:
    """The readings that are out of line around a step back, or None if the meter really started anew."""
    high, drop = kwh[fall - 1], kwh[fall - 1] - kwh[fall]
    if fall > 1 and 0 < kwh[fall - 2] <= kwh[fall] and drop > 20 * usual:
        return slice(fall - 1, fall)
    ahead = kwh[fall : fall + _LOOK_AHEAD]
    back = fall + int(np.argmax(ahead >= high)) if (ahead >= high).any() else None
    if drop <= min(1.0, 0.01 * high):
        return slice(fall, back) if back else slice(fall, fall + len(ahead))
    # A counter that was reset climbs back step by step. A faulty log jumps back.
    jumps_back = back and kwh[back - 1] - kwh[fall] <= (0.5 if back - fall <= 3 else 0.1) * drop
    if jumps_back and (drop > 10 * usual or kwh[fall] > 0.5 * high):
        return slice(fall, back)
    return None
