"""Charts as plain data, which assets/charts.js draws. Colours are names from assets/game.css."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

Chart = dict[str, Any]


def series(name: str, kind: Literal["bar", "step", "dash", "beside"], colour: str, values: ArrayLike) -> dict[str, Any]:
    """A value for each place on the axis, or NaN for none. A `bar` is stacked on others, and `beside` stands apart."""
    numbers = [None if np.isnan(value) else value for value in np.asarray(values, float).round(3).tolist()]
    return {"name": name, "kind": kind, "colour": colour, "values": numbers}


def chart(
    title: str, unit: str, places: Sequence[str], *drawn: dict[str, Any], levels: Iterable[tuple[str, float]] = ()
) -> Chart:
    """`levels` are named horizontal lines, such as a limit."""
    lines = [{"name": name, "value": round(value, 3)} for name, value in levels]
    return {"title": title, "unit": unit, "places": list(places), "series": list(drawn), "levels": lines}


def clock(hour: int) -> str:
    return f"{hour % 24:02d}:00"


def euros(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:.2f} EUR"
