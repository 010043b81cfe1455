"""What the values of a file's series say about each other, in whatever language they are named."""

from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from abm.timeseries.files.catalog import Entry
from abm.timeseries.files.stamps import DAY, HOUR

MOST_SERIES = 12
"""One meter has no more, so larger tables are not compared."""


def samples(entries: list[Entry], decimal: str | None) -> dict[Entry, pd.Series]:
    return {entry: entry.parts[0].sample(decimal) for entry in entries}


def readings_and_amounts(values: dict[Entry, pd.Series]) -> dict[tuple[Entry, Entry], Literal["start", "end"]]:
    """Each pair of a meter's readings and the amounts between them, and where the amounts are stamped."""
    rising = [entry for entry, own in values.items() if len(own) > 3 and np.mean(np.diff(own) >= 0) > 0.95]
    pairs = ((readings, amounts) for readings in rising for amounts in values if amounts is not readings)
    return {pair: stamp for pair in pairs if (stamp := _stamp(values[pair[0]], values[pair[1]]))}


def _stamp(readings: pd.Series, amounts: pd.Series) -> Literal["start", "end"] | None:
    """The amounts may be in another unit, or be powers, so only their proportions count."""
    readings, amounts = readings.align(amounts, join="inner")
    if len(readings) < 4:
        return None
    apart, moves = np.diff(readings.index), np.diff(readings)
    usual = (apart == np.median(apart)) & (moves >= 0)
    sides = [own[usual] for own in (moves, amounts.to_numpy()[:-1], amounts.to_numpy()[1:])]
    if usual.sum() < 3 or not all(own.sum() > 0 for own in sides):
        return None
    start, end = (np.abs(own / own.sum() - sides[0] / sides[0].sum()).sum() for own in sides[1:])
    if min(start, end) > 0.1 or max(start, end) < 4 * min(start, end) + 0.01:
        return None
    return "end" if end < start else "start"


def total_of(values: dict[Entry, pd.Series]) -> Entry | None:
    """The series that is the sum of all others."""
    table = pd.concat(values.values(), axis=1, join="inner").to_numpy()
    if len(values) < 3 or len(table) < 4:
        return None
    errors = np.abs(2 * table - table.sum(axis=1, keepdims=True)).sum(axis=0)
    total = table[:, errors.argmin()]
    return list(values)[errors.argmin()] if errors.min() < 0.01 * total.sum() and len(set(total)) > 3 else None


def show_one_meter(values: dict[Entry, pd.Series]) -> bool:
    """Whether some series is no household beside the others: an export, a generation, a total or their readings."""
    used = [own for own in values.values() if own.any()]
    solar = sum(map(_follows_sun, used))
    is_idle = not solar and 1 == len(used) < sum(len(own) > 0 for own in values.values()) < 4
    if is_idle or 0 < solar < len(used) or readings_and_amounts(values) or total_of(values):
        return True
    return any(_exclude_each_other(*pair) for pair in combinations(used, 2))


def show_homes(values: dict[Entry, pd.Series]) -> bool:
    """Whether the series are alike: each runs day and night, or each follows the sun."""
    runs = (len(own) and np.ptp(own.index) >= DAY - HOUR and (own != 0).mean() > 0.9 for own in values.values())
    return all(runs) or all(map(_follows_sun, values.values()))


def _follows_sun(values: pd.Series) -> bool:
    hour = values.index.to_numpy(dtype=float) % DAY / HOUR
    night, noon = values[(hour >= 22) | (hour < 3)].abs(), values[(hour >= 10) & (hour < 15)].abs()
    return bool(len(night) and len(noon) and night.max() < 0.01 * noon.mean() and (noon > 0).mean() > 0.5)


def _exclude_each_other(one: pd.Series, other: pd.Series) -> bool:
    """A meter imports or exports, and does both in few slots."""
    first, second = (own.to_numpy() != 0 for own in one.align(other, join="inner"))
    if min(first.sum(), second.sum()) < 2:
        return False
    return bool((first | second).mean() > 0.95 and (first & second).sum() <= 0.5 * min(first.sum(), second.sum()))
