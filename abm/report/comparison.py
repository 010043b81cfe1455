"""A comparison's findings and sections. Each gives both levels and the change, with the largest change first."""

import re
from itertools import cycle
from typing import Any

import pandas as pd

from abm.experiments.experiment import Experiment
from abm.report import experiment_wording as words
from abm.report import wording
from abm.report.charts import BLUE, COLOURS, GREEN, GREY, RED, Chart, Trace, chart, label, ranking, whiskers, wrapped
from abm.report.homes_chart import by_home
from abm.report.names import Names, listed
from abm.report.page import Section, cell, slug

_VERDICTS = {  # For several homes, and for one.
    "gains": ("pay less", "pays less"),
    "loses": ("pay more", "pays more"),
    "same": ("pay the same", "pays the same"),
    "unclear": ("may go either way", "may go either way"),
}
_VERDICT_COLOURS = {"gains": GREEN, "loses": RED, "unclear": "#b5b5b5", "same": GREY}
_GAINS = {
    "share_gaining": "Fraction of homes that pay less",
    "share_losing": "Fraction of homes that pay more",
    "mean_saving_eur": "Mean saving (EUR)",
    "least_saving_eur": "Smallest saving (EUR)",
    "greatest_saving_eur": "Largest saving (EUR)",
}
_LEAST_SCALES = {"slots": 24.0, "K": 1.0}
"""These units start from zero, where the slightest change would otherwise count as a whole one."""
_TOLD, _DRAWN = 3, 4
_DUST = 1e-6
_BASELINE_COLOUR = "#c8c8c8"


class Comparison:
    def __init__(self, experiment: Experiment, names: Names) -> None:
        self.experiment, self.names, self.total = experiment, names, experiment.manifest["total"]
        self.baseline, *self.others = (variant["label"] for variant in experiment.manifest["variants"])
        self.changes = _ranked(experiment.differences, words.main_totals(experiment))

    def title(self) -> str:
        others = f"“{self.name(self.others[0])}”" if len(self.others) == 1 else f"{len(self.others)} other scenarios"
        return f"{self.name(self.baseline)}, compared with {others}"

    def name(self, scenario: str) -> str:
        """A scenario's own name, or in words the change that `--with` made."""
        key, value = _change(scenario)
        if not key:
            return scenario
        return f"no {self.names.of(key)}" if value == "null" else f"{self.names.of(key)}: {self._value(key, value)}"

    def within(self, text: str) -> str:
        """`text` with its labels in words."""
        for scenario in sorted(self.others, key=len, reverse=True):
            text = text.replace(scenario, f"“{self.name(scenario)}”") if _change(scenario)[0] else text
        return text

    def _value(self, key: str, value: str) -> str:
        return f"{value} {self.names.unit(key)}".strip()

    def _subject(self, scenario: str) -> str:
        key, value = _change(scenario)
        if not key:
            return f"Going from “{self.baseline}” to “{scenario}”"
        if value == "null":
            return f"Removing the {self.names.of(key)}"
        return f"Setting the {self.names.of(key)} to {self._value(key, value)}"

    def findings(self) -> tuple[list[str], list[str]]:
        """Those that open the report, and the others."""
        opening, others = [], []
        for scenario, rows in self.changes.groupby("scenario", sort=False):
            told = self._sentences(scenario, rows, _TOLD if len(self.others) == 1 else _TOLD - 1)
            opening += told if len(self.others) == 1 else [" ".join(told)]
            if not words.rows_of(rows, self.total):
                others.append(
                    f"“{self.name(scenario)}” cannot be compared on {words.noun(self.total)}: one side has none."
                )
            others += self._homes(scenario)
        return opening[:_TOLD], opening[_TOLD:] + others

    def _sentences(self, scenario: str, rows: pd.DataFrame, most: int) -> list[str]:
        """The largest changes, and always the total that was asked for."""
        leading = rows[rows["size"] > 0].head(most).to_dict("records")
        if not leading:
            return [f"{self._subject(scenario)} changes none of the main totals."]
        if self.total not in [row["total"] for row in leading]:
            leading[most - 1 :] = words.rows_of(rows, self.total)
        subjects = [self._subject(scenario), *["It"] * len(leading)]
        return [
            f"{subject} {words.moves(row['total'], row['baseline'], row)}"
            for subject, row in zip(subjects, leading, strict=False)
        ]

    def _homes(self, scenario: str) -> list[str]:
        homes = self.experiment.homes[self.experiment.homes["scenario"] == scenario]
        counts = homes["verdict"].value_counts().to_dict()
        told = [f"{counts[key]:,} {verb[counts[key] == 1]}" for key, verb in _VERDICTS.items() if key in counts]
        if not told:
            return []
        least, most = (wording.euros(eur) for eur in (-homes["mean"].max(), -homes["mean"].min()))
        among = f"{len(homes):,} home{'s' * (len(homes) > 1)}"
        if len(homes) > (at_once := self.experiment.manifest["households"]):
            among = f"the {among} that were drawn, {at_once:,} at a time"
        return [
            f"Under “{self.name(scenario)}”, of {among}, {listed(told)}. "
            f"A home's bill changes by {least if least == most else f'between {least} and {most}'}."
        ]

    def brief(self, scenario: str) -> pd.DataFrame:
        """For a terminal: the main totals that changed and the one that was asked for, without the quantiles."""
        rows = self.changes[(self.changes["size"] > 0) | (self.changes["total"] == self.total)]
        return self._table(scenario, rows).iloc[:, :5]

    def _table(self, scenario: str, changes: pd.DataFrame) -> pd.DataFrame:
        rows = changes[changes["scenario"] == scenario]
        # A scenario's name may be that of another column.
        columns = [
            ("total", rows["total"].map(words.heading)),
            (self.name(self.baseline), rows["baseline"]),
            (self.name(scenario), rows["baseline"] + rows["mean"]),
            ("change", rows["mean"]),
            *words.spread(self.experiment, rows).items(),
        ]
        table = pd.DataFrame(dict(enumerate(values for _, values in columns)), index=rows.index)
        return table.set_axis([heading for heading, _ in columns], axis=1)

    def sections(self) -> list[Section]:
        is_repeated = self.experiment.manifest["replications"] > 1
        text = "Each total has its own scale. The change from the first bar stands in brackets."
        sections = [Section("What changed most", text, self._levels(), key="changes")]
        text = "The means over the runs, with the largest changes first."
        text += " The interval and the quantiles are those of the change." * is_repeated
        for scenario in self.others:
            title = "All totals" + f": {self.name(scenario)}" * (len(self.others) > 1)
            sections.append(Section(title, text, table=self._table(scenario, self.changes), key="totals"))
        text = (
            f"Each dot is the change from “{self.name(self.baseline)}” in one replication. Both sides have the same "
            "random draws, so the change is not the luck of the weather. If the 95% interval includes zero, more "
            "replications are needed to tell its sign."
        )
        title = f"How sure is the change in {words.noun(self.total)}?"
        sections.append(Section(title, text, self._paired(), key="paired_differences"))
        return sections + [self._gains(*each) for each in self.experiment.homes.groupby("scenario", sort=False)]

    def _levels(self) -> Chart | None:
        """The totals that changed most, and the one that was asked for."""
        totals = list(self.changes.loc[self.changes["size"] > 0, "total"].unique()[:_DRAWN])
        if self.total not in totals and words.rows_of(self.changes, self.total):
            totals[_DRAWN - 1 :] = [self.total]
        panels = {}
        for total in totals:
            rows = {row["scenario"]: row for row in words.rows_of(self.changes, total)}
            before = next(iter(rows.values()))["baseline"]
            bars = [(self.name(self.baseline), _BASELINE_COLOUR, before, cell(before))]
            for scenario, colour in zip(self.others, cycle(COLOURS), strict=False):
                if row := rows.get(scenario):
                    after = row["baseline"] + row["mean"]
                    text = f"{cell(after)} ({'+' * (row['mean'] > _DUST)}{cell(row['mean'])})"
                    bars.append((self.name(scenario), colour, after, text))
            panels[words.heading(total)] = bars
        return _panels(panels) if panels else None

    def _paired(self) -> Chart | None:
        differences, total = self.experiment.differences, self.total
        means = differences[differences["total"] == total]
        if not len(means):
            return None
        runs = self.experiment.replications.pivot(index="replication", columns="scenario", values=total)
        each = runs[means["scenario"]].sub(runs[self.baseline], axis=0).melt().dropna()
        rows = {scenario: wrapped(self.name(scenario)) for scenario in self.others}
        dots = {"type": "scatter", "mode": "markers", "xhoverformat": ",.2f"}
        single = {"name": "a replication", "marker": {"color": BLUE, "opacity": 0.4, "size": 8}}
        mean = {"name": "mean and 95% interval", "marker": {"color": RED, "size": 13, "symbol": "diamond"}}
        interval = whiskers(means["ci_high"] - means["mean"], thickness=2, width=9)
        traces = [
            dots | single | {"x": each["value"], "y": each["scenario"].map(rows)},
            dots | mean | {"x": means["mean"], "y": means["scenario"].map(rows), "error_x": interval},
        ]
        return ranking(traces, f"change: {words.heading(total)}", 55, xaxis={"rangemode": "tozero"})

    def _gains(self, scenario: Any, homes: pd.DataFrame) -> Section:
        gains = self.experiment.gains[self.experiment.gains["scenario"] == scenario]
        table = pd.DataFrame({"measure": gains["measure"].map(_GAINS), "mean": gains["mean"]})
        table["95% interval"] = [words.span(row) for row in gains.to_dict("records")]
        text = (
            f"How much less each home pays than under “{self.name(self.baseline)}”, with the 95% interval. A bill does "
            "not include the cost of equipment. The table looks at the homes of each replication, and then averages."
        )
        figure = by_home(homes, "verdict", "saving (EUR)", _VERDICT_COLOURS)
        title = "Who gains and loses: {}"
        return Section(title.format(self.name(scenario)), text, figure, table, key=slug(title.format(scenario)))


def _panels(panels: dict[str, list[tuple[str, str, float, str]]]) -> Chart:
    """Small charts above each other, each with its own scale. A bar is a name, a colour, a value and a text."""
    traces, titles, axes, seen = [], [], dict[str, Any](), set[str]()
    panel_px = 40 + 24 * max(map(len, panels.values()))
    for place, (title, bars) in enumerate(panels.items()):
        axis, longest = str(place + 1) if place else "", max(abs(value) for _, _, value, _ in bars)
        for name, colour, value, text in bars:
            trace: Trace = {"type": "bar", "orientation": "h", "name": label(name), "x": [value], "y": [label(name)]}
            trace |= {"xaxis": f"x{axis}", "yaxis": f"y{axis}", "marker": {"color": colour}, "hoverinfo": "y+text"}
            trace |= {"text": [text], "textposition": "outside" if 0 <= value <= longest / 3 else "auto"}
            trace |= {"textangle": 0, "cliponaxis": False, "legendgroup": label(name), "showlegend": name not in seen}
            traces.append(trace)
            seen.add(name)
        bottom, top = (1 - (place + px / panel_px) / len(panels) for px in (panel_px - 8, 26))
        scale = {"showticklabels": False, "showgrid": False, "zerolinecolor": "#222", "rangemode": "tozero"}
        axes[f"xaxis{axis}"] = scale | {"anchor": f"y{axis}"}
        axes[f"yaxis{axis}"] = {"domain": [bottom, top], "visible": False, "type": "category", "autorange": "reversed"}
        paper = {"xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom", "showarrow": False}
        titles.append({"text": f"<b>{label(title)}</b>", "x": 0, "y": top, **paper})
    margin = {"l": 6, "r": 6, "t": 36, "b": 20}
    return chart(traces, annotations=titles, height=60 + panel_px * len(panels), margin=margin, **axes)


def _change(scenario: str) -> tuple[str, str]:
    """The key and the value in a label such as `ces=null`. Any other label has neither."""
    found = re.fullmatch(r"([a-z][\w.*-]*)=(.+)", scenario)
    return (found[1], found[2]) if found else ("", "")


def _ranked(differences: pd.DataFrame, main_totals: list[str]) -> pd.DataFrame:
    """The differences with their `size`, from the largest down, and those that may be chance after the others.

    The size is the change as a part of the largest main total in the same unit, such as the bills for money. A part of
    the total's own level would put first whatever starts near zero. Other totals than the main ones have no size.
    """
    table = differences.reset_index(drop=True)
    is_main = table["total"].isin(main_totals)
    units = table["total"].map(lambda total: wording.HEADLINES.get(total, ("", words.unit(total) or total))[1])
    levels = pd.concat([table["baseline"], table["baseline"] + table["mean"]], axis=1).abs().max(axis=1)
    scales = levels.where(is_main).groupby(units).transform("max").clip(lower=units.map(_LEAST_SCALES))
    is_changed = table["mean"].abs() > _DUST
    table["size"] = (table["mean"].abs() / scales).where(is_main & is_changed, 0.0)
    order = pd.DataFrame(
        {
            "is_changed": is_changed,
            "is_main": is_main,
            "is_clear": [not words.is_unclear(row) for row in table.to_dict("records")],
            "size": table["size"],
        }
    )
    return table.loc[order.sort_values(list(order), ascending=False).index]
