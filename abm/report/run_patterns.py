"""A run's load rearranged: from the highest slot to the lowest, and by day and time of day."""

from typing import Any

import numpy as np
import pandas as pd

from abm.report.charts import BLUE, DIVERGING, ORANGE, RED, chart, packed
from abm.report.page import Section
from abm.report.run_data import RunData

_DAY_S = 86_400
_MOST_CELLS = 100_000
_CURVE_POINTS = 1000


def duration(run: RunData) -> Section:
    slots = len(run.net_kw)
    # A long curve keeps most points near its ends, where it is steep.
    near_ends = np.geomspace(1, slots, _CURVE_POINTS).astype(int)
    ranks = np.unique(np.concatenate([np.linspace(0, slots, _CURVE_POINTS).astype(int), near_ends, slots - near_ends]))
    loads = {"at the transformer": (run.net_kw, BLUE)}
    if not np.allclose(run.net_kw, homes_kw := run.street["households_kw"].to_numpy()):
        loads = {"homes alone": (homes_kw, ORANGE)} | loads
    line: dict[str, Any] = {"type": "scatter", "mode": "lines", "xhoverformat": ",.2~f", "yhoverformat": ",.3~f"}
    traces = [
        line
        | {"name": name, "line": {"color": colour, "shape": "hv"}}
        | {"x": packed(ranks * run.step_h), "y": packed(np.sort(kw)[::-1][ranks.clip(max=slots - 1)])}
        for name, (kw, colour) in loads.items()
    ]
    if dso := run.summary["dso"]:
        rating = line | {"name": "transformer's rating", "legendgroup": "rating", "x": [0, slots * run.step_h]}
        rating |= {"line": {"color": RED, "dash": "dash", "width": 1.5}, "hoverinfo": "skip"}
        for side in [1, -1] if min(run.net_kw.min(), homes_kw.min()) < 0 else [1]:
            traces.append(rating | {"y": [side * dso["transformer_kw"]] * 2, "showlegend": side > 0})
    hours = (np.count_nonzero(side * run.net_kw > 1e-6) * run.step_h for side in (1, -1))
    importing, exporting = (f"{count:,.2f}".rstrip("0").removesuffix(".") for count in hours)
    text = (
        "All slots, sorted from the highest import to the highest export. A point says for how long the load was at "
        f"least that high. The neighbourhood imported for {importing} h and exported for {exporting} h."
    )
    margin = 0.01 * slots * run.step_h  # Without it, a peak of one slot would hide behind the axis.
    axes = {"xaxis": {"range": [-margin, slots * run.step_h + margin]}, "yaxis": {"rangemode": "tozero"}}
    curve = chart(traces, "duration (h)", "power (kW)", hovermode="x unified", **axes)
    return Section("Load duration curve", text, curve, key="duration")


def heat_map(run: RunData) -> Section | None:
    step_s = run.summary["period"]["step_s"]
    if run.days < 2 or step_s >= _DAY_S:
        return None
    day, second = np.divmod(run.edges[:-1].tz_localize(None).as_unit("s").astype("int64").to_numpy(), _DAY_S)
    days = int(day.max() - day.min()) + 1
    widths = [step_s, *(width for width in (900, 1800, 3600) if width > step_s)]
    width_s = next((width for width in widths if days * _DAY_S / width <= _MOST_CELLS), widths[-1])
    rows = -(-_DAY_S // width_s)
    cells = second // width_s * days + day - day.min()
    sums, counts = (np.bincount(cells, weights, rows * days) for weights in (run.net_kw, None))
    mean_kw = (sums / np.where(counts, counts, np.nan)).reshape(rows, days)
    dates = pd.to_datetime(day.min() + np.arange(days), unit="D")
    trace = {
        "type": "heatmap",
        "x": packed(dates.as_unit("ms").astype("int64"), "f8"),
        "y": (np.arange(rows + 1) * width_s / 3600).tolist(),
        "z": packed(mean_kw),
        "zmid": 0,
        "colorscale": DIVERGING,
        "colorbar": {"title": {"text": "kW"}, "thickness": 12},
        "hoverongaps": False,
        "hovertemplate": "%{x|%a %-d %b %Y}, around %{y:.2~f} h: %{z:,.3~f} kW<extra></extra>",
    }
    hours = list(range(0, 25, 3))
    clock = {"tickvals": hours, "ticktext": [f"{hour:02d}:00" for hour in hours], "showgrid": False}
    dated = {"type": "date", "showgrid": False} | ({"dtick": _DAY_S * 1000, "tickformat": "%-d %b"} if days < 8 else {})
    text = "The transformer's load, with a column for each day. Import is orange and export is blue."
    text += f" Each cell is a mean over {width_s // 60} minutes." * (width_s != step_s)
    picture = chart([trace], f"day ({run.zone})", "time of day", xaxis=dated, yaxis=clock)
    return Section("Load by day and hour", text, picture, key="heat_map")
