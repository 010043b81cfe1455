"""A bar for each home of an experiment."""

from collections.abc import Mapping

import pandas as pd

from abm.report.charts import PALETTE, Chart, chart, label, whiskers

_MOST_NAMED = 60


def by_home(homes: pd.DataFrame, kind: str, title: str, colours: Mapping[str, str] | None = None) -> Chart:
    """From the lowest `mean` to the highest, with its interval, and coloured by the column `kind`."""
    homes, traces = homes.sort_values("mean", kind="stable"), []
    is_few = len(homes) <= _MOST_NAMED
    for number, (name, part) in enumerate(homes.groupby(kind, sort=False)):
        colour = colours[str(name)] if colours else PALETTE[number % len(PALETTE)]
        bars = {"type": "bar", "name": label(name), "x": part["household"].map(label), "y": part["mean"]}
        interval = whiskers(part["ci_high"] - part["mean"], width=3 if is_few else 0, thickness=1 if is_few else 0.4)
        traces.append(bars | {"marker": {"color": colour}, "error_y": interval, "yhoverformat": ",.2f"})
    order = {"type": "category", "categoryarray": homes["household"].map(label), "showticklabels": is_few}
    return chart(traces, "" if is_few else "homes", title, xaxis=order, barmode="relative", showlegend=True)
