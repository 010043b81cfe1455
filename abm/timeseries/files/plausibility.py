"""Values that cannot be measurements: those in a wrong unit, and marks for what is missing."""

from collections.abc import Callable

import numpy as np

from abm.core.arrays import Floats
from abm.timeseries.files.table import listing
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import Unit

# The lowest and highest value, the least and greatest mean magnitude, and what the series is.
_BOUNDS = {
    Quantity.POWER: (-100.0, 100.0, 0.005, 25.0, "a home"),
    Quantity.PV_YIELD: (-0.05, 1.5, 0.0005, 1.5, "PV per kWp"),
    Quantity.PRICE: (-20.0, 20.0, 0.001, 3.0, "a price"),
    Quantity.CO2: (0.0, 2.0, 0.002, 2.0, "a CO2 factor"),
    Quantity.TEMPERATURE: (-60.0, 60.0, 0.0, 45.0, "an outdoor temperature"),
    Quantity.ANY: (-np.inf, np.inf, 0.0, np.inf, "a regressor"),
}
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 99_999.9, 999_999, 9_999_999)
_MARKS = frozenset((*_NINES, *(-nines for nines in _NINES), 32_767, -32_767, -32_768, 65_535, 2**31 - 1, 2**32 - 1))


def without_marks(values: Floats, unit: Unit, place: Callable[[int], str], warnings: list[str]) -> Floats:
    """`values`, as written, with NaN for a number such as -999 that stands for a missing one.

    It must lie far from all others, and be either implausible where they are not, or the only negative number.
    """
    low, high = _BOUNDS[unit.quantity or Quantity.ANY][:2]
    for extreme in (np.fmin, np.fmax) if len(values) else ():
        mark = float(extreme.reduce(values))
        if mark not in _MARKS:
            continue
        others = values[np.isfinite(values) & (values != mark)]
        others = others[~np.isin(others, [own for own in _MARKS if abs(own) >= 999])]
        if not len(others) or (others / mark > 0.5).any():
            continue
        is_odd, is_usual_odd = (not low <= own * unit.factor + unit.offset <= high for own in (mark, np.median(others)))
        where = f"{place(int(np.argmax(values == mark)))}: {mark:.10g} stands in {np.sum(values == mark):,} row(s)"
        if (is_odd and not is_usual_odd) or (mark <= -999 and others.min() >= 0):
            warnings.append(f"{where}, far from all other values, and is read as missing.")
            return without_marks(np.where(values == mark, np.nan, values), unit, place, warnings)
        if mark <= -999 or mark >= 9999:
            warnings.append(f"{where}, and is read as a value. If it marks a missing one, empty those cells.")
    return values


def implausible(values: Floats, names: list[str], quantity: Quantity, signed: bool, source: str) -> list[str]:
    """What is odd about `values`, which are in the inner unit and have a column for each name."""
    low, high, least, most, what = _BOUNDS[quantity]
    lowest, highest = values.min(axis=0), values.max(axis=0)
    size = np.array([np.abs(column).mean() for column in values.T])
    findings = [
        ((lowest < low) | (highest > high), np.where(highest > high, highest, lowest), "reaches"),
        ((size > most) | ((size > 0) & (size.max() < least)), size, "averages"),
    ]
    warnings: list[str] = []
    for odd, figure, verb in findings:
        if odd.any() and not warnings:
            others = f" So do {odd.sum() - 1} more columns." if odd.sum() > 1 else ""
            warnings.append(
                f"{source}: '{names[odd.argmax()]}' {verb} {figure[odd.argmax()]:.4g} {quantity.value}, which is "
                f"implausible for {what}.{others} Check `unit` and `scale`."
            )
    if quantity is Quantity.POWER and not signed and (lowest < 0).any():
        negative = [name for name, value in zip(names, lowest, strict=True) if value < 0]
        warnings.append(
            f"{source}: the load goes down to {lowest.min():.4g} kW in {listing(negative, 3)}. "
            "If it includes generation, give it as net power."
        )
    return warnings
