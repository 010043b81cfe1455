"""One offline HTML page of findings, charts and tables. All text is escaped.

Every page has the same order: a few sentences, one box of warnings, the first chart, and then all the rest.
"""

import base64
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from abm import __version__
from abm.core.spreadsheet import csv_text
from abm.report import wording
from abm.report.charts import Chart, marked
from abm.report.names import Names, capital
from abm.report.terms import Glossary, Term

_CHART_WORDS = ("name", "text", "ticktext", "x", "y")


@dataclass
class Section:
    title: str
    text: str = ""
    chart: Chart | None = None
    table: pd.DataFrame | None = None
    key: str = ""
    """Names its figure, its CSV file and its anchor. By default it is made from the title."""
    folded: bool = False
    """The table shows after a click."""
    views: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Buttons, each with a range of time. All charts that have them zoom together."""

    def texts(self) -> list[str]:
        """All that a reader reads above the table."""
        return list(dict.fromkeys([self.title, self.text, *_words(self.chart)]))

    def table_texts(self) -> list[str]:
        assert self.table is not None
        cells = self.table.select_dtypes(exclude="number").to_numpy().flat
        return list(dict.fromkeys(map(str, [*self.table.columns, *cells])))


@dataclass
class Page:
    title: str
    subtitle: str
    synthetic: list[str]
    """The scenario keys whose series are synthetic."""
    findings: list[str] = field(default_factory=list)
    """The most important first."""
    cautions: list[str] = field(default_factory=list)
    headlines: list[tuple[str, str]] = field(default_factory=list)
    """Figures with their unit, each after its label."""
    sections: list[Section] = field(default_factory=list)
    description: str = ""
    opening: int = 3
    """How many of the findings open the page. The others follow the first chart."""
    alarms: list[str] = field(default_factory=list)
    """Warnings that no reader may miss. They come before the cautions, and keep the box open."""
    names: Names = field(default_factory=Names)
    terms: list[Term] = field(default_factory=list)
    """Terms of this page alone, beside the common ones."""

    def keyed(self) -> dict[str, Section]:
        """The sections, each under a name of its own that suits a file."""
        found: dict[str, Section] = {}
        for section in self.sections:
            key = stem = section.key or slug(section.title)
            number = 1
            while key in found:
                key = f"{stem}_{(number := number + 1)}"
            found[key] = section
        return found

    def synthetic_note(self) -> list[str]:
        return wording.synthetic_note(self.synthetic, self.names)

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("abm.report", "."), autoescape=True, trim_blocks=True
        )
        environment.filters |= {"cell": cell, "csv_address": _csv_address}
        environment.filters["capital"] = capital
        sections, mark = self.keyed(), "synthetic data" * bool(self.synthetic)
        charts = [marked(section.chart, mark) for section in self.sections if section.chart]
        return environment.get_template("page.html").render(
            page=self,
            sections=sections,
            first=next((key for key, section in sections.items() if section.chart), None),
            glossary=Glossary(self.terms),
            charts=_charts_json(charts),
            stem=slug(self.title) + "-synthetic" * bool(self.synthetic),
            plotly_js=_plotly_js(),
            version=__version__,
        )


def _words(part: Any, is_read: bool = False) -> Iterator[str]:
    """The titles, names and labels in a chart."""
    if isinstance(part, str):
        yield from [part.replace("<br>", " ")] * is_read
    elif isinstance(part, dict):
        for key, value in part.items():
            yield from _words(value, key in _CHART_WORDS)
    elif isinstance(part, list | tuple) or (isinstance(part, pd.Series | pd.Index) and part.dtype.kind == "O"):
        for value in part:
            yield from _words(value, is_read)


def shown(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """Those columns, under the headings that a reader sees."""
    return table[list(headings)].rename(columns=headings)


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


def slug(text: str) -> str:
    return re.sub(r"\W+", "_", text.lower().replace("'", ""))[:60].strip("_") or "untitled"


def _plotly_js() -> str:
    """The copy in Plotly's package, found without importing it."""
    spec = find_spec("plotly")
    assert spec and spec.origin, "plotly is a dependency"
    return Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_text(encoding="utf-8")


def _csv_address(table: pd.DataFrame) -> str:
    """The mark of byte order makes Excel read UTF-8."""
    return f"data:text/csv;charset=utf-8;base64,{base64.b64encode(csv_text(table).encode('utf-8-sig')).decode()}"


def _charts_json(charts: list[Chart]) -> str:
    """JSON that no text inside it can close the script element from. Packed arrays, such as times, stand once."""
    arrays: dict[str, int] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
            value = value.tolist()
        if isinstance(value, dict):
            if isinstance(value.get("bdata"), str):
                return value | {"bdata": arrays.setdefault(value["bdata"], len(arrays))}
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    content = {"charts": plain(charts), "arrays": list(arrays)}
    return json.dumps(content, allow_nan=False).replace("<", "\\u003c")
