"""One offline HTML page of findings, charts and tables. All text is escaped."""

import json
import math
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from abm import __version__
from abm.report.charts import Chart


@dataclass
class Section:
    title: str
    text: str = ""
    chart: Chart | None = None
    table: pd.DataFrame | None = None


@dataclass
class Page:
    title: str
    subtitle: str
    synthetic: list[str]
    """The scenario keys whose series are synthetic."""
    findings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    headlines: list[tuple[str, str]] = field(default_factory=list)
    """Figures with their unit, each after its label."""
    sections: list[Section] = field(default_factory=list)

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("abm.report", "."), autoescape=True, trim_blocks=True
        )
        environment.filters |= {"cell": cell, "chart_json": _chart_json}
        plotly_js = resources.files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
        return environment.get_template("page.html").render(page=self, plotly_js=plotly_js, version=__version__)


def cell(value: Any) -> str:
    """A value as a reader wants it: large numbers whole, and small ones to three significant digits."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return f"{value:,}" if isinstance(value, int | np.integer) else "" if value is None else str(value)
    size = abs(float(value))
    if math.isnan(size):
        return ""
    if size < 1e-9:
        return "0"
    return format(value, ",.0f" if size >= 1000 else ".1f" if size >= 100 else ".2f" if size >= 1 else ".3g")


def _chart_json(chart: Chart) -> str:
    """JSON that no text inside it can close the script element from."""
    return json.dumps(_finite(chart), allow_nan=False).replace("<", "\\u003c")


def _finite(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
