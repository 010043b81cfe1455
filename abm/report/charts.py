"""The look of every chart. A chart is plain Plotly data, which `plotly.graph_objects.Figure` accepts as it is."""

import base64
import html
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Chart = dict[str, Any]
Trace = dict[str, Any]

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
    "#666666",
)
NAVY = "#053061"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, NAVY, GREY)
"""For lines, which are hard to see in yellow."""
DIVERGING = ((0, NAVY), (0.25, "#4393c3"), (0.5, "#f7f7f7"), (0.75, "#e08214"), (1, "#7f3b08"))
MOST_POINTS = 35_200
"""A line of up to this many points, a leap year of quarter-hours, is drawn whole."""
_THINNED_POINTS = 18_000
_TITLE_PX = 44


def chart(traces: list[dict[str, Any]], x: str = "", y: str = "", **layout: Any) -> Chart:
    """Traces under the common style. `x` and `y` title the axes. `xaxis` and `yaxis` add to their settings."""
    axis = {"gridcolor": "#e8e8e8", "zerolinecolor": "#bbb", "automargin": True}
    axes = {
        f"{name}axis": axis | {"title": {"text": title}} | layout.pop(f"{name}axis", {})
        for name, title in (("x", x), ("y", y))
    }
    style = {
        "colorway": PALETTE,
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
        "height": 380,
        "margin": {"l": 60, "r": 20, "t": 36, "b": 45},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "plot_bgcolor": "#fff",
    }
    return {"data": traces, "layout": style | axes | layout}


def label(text: object) -> str:
    """A user's text for a chart, where Plotly would otherwise read tags in it."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")  # In a notebook, dollar signs enclose TeX.


def wrapped(text: object, width: int = 20) -> str:
    """`label` in several lines, so that a name beside an axis leaves room for the chart on a phone."""
    return "<br>".join(map(label, textwrap.wrap(str(text), width, break_long_words=False, break_on_hyphens=False)))


def line(name: object, x: Any, y: Any, colour: str, mode: str = "lines", **style: Any) -> Trace:
    return {"type": "scatter", "mode": mode, "name": label(name), "x": x, "y": y, "line": {"color": colour, **style}}


def bars(name: object, categories: Any, y: Any, colour: str) -> Trace:
    x = [wrapped(category) for category in categories]
    return {"type": "bar", "name": label(name), "x": x, "y": y, "marker": {"color": colour}}


def lying(upright: Trace) -> Trace:
    """Bars on their side, for a chart from `ranking`."""
    turned = {"x": "y", "y": "x", "error_y": "error_x"}
    return {turned.get(key, key): value for key, value in upright.items()} | {"orientation": "h"}


def ranking(traces: list[Trace], x: str, row_px: int = 44, **layout: Any) -> Chart:
    """A row for each category, from the top down. Long names fit there, also on a phone."""
    rows = len({name for trace in traces for name in trace["y"]})
    axis = {"type": "category", "autorange": "reversed", "ticksuffix": " "}
    margin = {"l": 60, "r": 20, "t": 36, "b": 70}
    return chart(traces, x, yaxis=axis, height=155 + row_px * rows, margin=margin, **layout)


def whiskers(half: pd.Series, **style: Any) -> dict[str, Any]:
    """Error bars of this length each way. There are none if no length is known."""
    return {"array": half.fillna(0.0), "visible": bool(half.notna().any()), "color": "#222", "thickness": 1} | style


def levels(marks: Mapping[float, str]) -> list[dict[str, Any]]:
    """A chart's `shapes` for dotted lines across it, each with its text."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": "#222", "width": 1, "dash": "dot"}}
    text = {"textposition": "end", "xanchor": "right", "font": {"size": 11}, "yanchor": "bottom"}
    return [across | {"y0": y, "y1": y, "label": text | {"text": name}} for y, name in marks.items()]


def marked(chart: Chart, text: str) -> Chart:
    """`chart` with a small note in its bottom left corner, which stays with it when it is saved as a picture."""
    place = {"x": 0, "xref": "container", "y": 0, "yref": "container", "yanchor": "bottom", "pad": {"l": 2, "b": 4}}
    return chart | {"layout": chart["layout"] | {"title": {"text": label(text), "font": {"size": 10}, **place}}}


def titled(chart: Chart, text: str) -> Chart:
    """`chart` with a title above its legend."""
    # A title's `automargin` would find the room, but beside a legend it shifts the data against the axes.
    layout = chart["layout"]
    place = {"x": 0, "xref": "container", "y": 1, "yref": "container", "yanchor": "top", "pad": {"l": 6, "t": 10}}
    margin = layout["margin"] | {"t": layout["margin"].get("t", 0) + _TITLE_PX}
    title = {"text": label(text), "font": {"size": 16}, **place}
    return chart | {"layout": layout | {"title": title, "margin": margin, "height": layout["height"] + _TITLE_PX}}


def packed(values: ArrayLike, dtype: str = "f4") -> dict[str, str]:
    """Numbers in Plotly's binary form, which is a third of the size of their digits."""
    array = np.asarray(values, dtype=f"<{dtype}")
    shape = {"shape": ", ".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": dtype, "bdata": base64.b64encode(array.tobytes()).decode(), **shape}


def unpacked(value: dict[str, str]) -> np.ndarray:
    shape = [int(size) for size in value.get("shape", "-1").split(",")]
    return np.frombuffer(base64.b64decode(value["bdata"]), f"<{value['dtype']}").reshape(shape)


def over_time(
    name: str, times: pd.DatetimeIndex, values: ArrayLike, colour: str, *, whole: range = range(0), **trace: Any
) -> dict[str, Any]:
    """A stepped line on the wall clock of `times`.

    A very long one keeps each stretch's lowest and highest point, and all the points in `whole`.
    """
    numbers = np.asarray(values, dtype=float)
    kept = slice(None) if len(numbers) <= MOST_POINTS else np.union1d(_extremes(numbers), np.array(whole, dtype=int))
    clock_ms = times[kept].tz_localize(None).as_unit("ms").astype("int64").to_numpy()
    style = {"color": colour, "width": 1.2, "shape": "hv"} | trace.pop("line", {})
    data = {"x": packed(clock_ms, "f8"), "y": packed(numbers[kept]), "yhoverformat": ",.3~f"}
    return {"type": "scatter", "mode": "lines", "name": name, "line": style, **data, **trace}


def _extremes(values: np.ndarray) -> np.ndarray:
    width = -(-2 * len(values) // _THINNED_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts, gaps = np.arange(len(stretches)) * width, np.isnan(stretches)
    lowest, highest = (
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
    )
    return np.concatenate([[0, len(values) - 1], starts + lowest, starts + highest])
