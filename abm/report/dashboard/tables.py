"""What the dashboard's tables and charts have in common."""

from typing import Any

import numpy as np
import pandas as pd

from abm.report.charts import GREY, Chart

Table = list[list[str]]
"""Each row has a name, a unit, the figures under A and under B, and B less A. What does not apply is empty."""

_DIGITS = {"EUR/kWh": 3, "pu": 3, "EUR": 2, "K": 2, "h": 2, "slots": 0}


def compared(name: str, unit: str, a: float | None, b: float | None) -> list[str]:
    """A row of a `Table`. The change is that of the rounded figures, so that the row adds up."""
    digits, scale = _DIGITS.get(unit, 1), 100 if unit == "%" else 1
    a, b = (None if value is None else round(float(value) * scale, digits) + 0 for value in (a, b))
    levels = ["" if value is None else f"{value:,.{digits}f}" for value in (a, b)]
    change = "" if a is None or b is None else f"{b - a:{'+' * (a != b)},.{digits}f}"
    return [name, unit, *levels, change]


def labelled(chart: Chart, is_synthetic: bool) -> Chart:
    """`chart` as plain lists for the browser, with a note in its corner if its data is synthetic."""
    if is_synthetic:
        corner = {"xref": "paper", "yref": "paper", "x": 1, "y": 1, "yanchor": "bottom", "showarrow": False}
        note = {"text": "synthetic data", "font": {"size": 11, "color": GREY}, **corner}
        chart = chart | {"layout": chart["layout"] | {"annotations": [*chart["layout"].get("annotations", []), note]}}
    return _plain(chart)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
