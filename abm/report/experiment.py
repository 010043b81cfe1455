"""The report of replications, a sweep, a sensitivity analysis or a comparison."""

from typing import Any

import numpy as np
import pandas as pd

from abm.experiments.experiment import Experiment
from abm.experiments.statistics import interval
from abm.report import experiment_wording as words
from abm.report import sensitivity
from abm.report.charts import BLUE, ORANGE, PALETTE, Chart, chart, label, line, ranking, whiskers, wrapped
from abm.report.comparison import Comparison
from abm.report.homes_chart import by_home
from abm.report.names import Names, capital
from abm.report.page import Page, Section, cell, shown, slug

_MOST_ROWS = 500
_INTERVALS = (
    "Intervals are for the mean over the replications, and follow Student's t distribution. They cover chance, and "
    "not any error in the model itself."
)
_EFFECTS = {
    "key": "setting",
    "low": "low value",
    "high": "high value",
    "at_low": "result at low",
    "at_high": "result at high",
    "mean": "change",
}
_DESIGNS = {"latin_hypercube": " The combinations are a Latin hypercube."}


def render_experiment(experiment: Experiment) -> str:
    return experiment_page(experiment).html()


def summary_page(experiment: Experiment) -> Page:
    """The page without its sections: all that the terminal tells too."""
    facts, names, total = experiment.manifest, words.names_of(experiment), experiment.manifest["total"]
    page = Page(facts["name"], capital(words.setting(experiment)), facts["synthetic"], names=names)
    if facts["kind"] == "compare":
        comparison = Comparison(experiment, names)
        opening, others = comparison.findings()
        page.title, page.findings, page.opening = comparison.title(), opening + others, len(opening)
    elif facts["kind"] == "replicate":
        page.findings = words.of_replications(experiment, total)
    elif facts["kind"] == "sweep":
        page.findings = words.of_sweep(experiment, total, names)
        page.opening = min(page.opening, max(len(page.findings) - 1, 1))  # The last one lists every setting twice.
    else:
        page.findings = words.of_indices(experiment, total, names)
    return page


def experiment_page(experiment: Experiment) -> Page:
    facts, page = experiment.manifest, summary_page(experiment)
    names, total, keys = page.names, facts["total"], [*facts.get("keys", []), *facts["synthetic"]]
    cautions = [*facts["cautions"], *words.shortfalls(experiment)]
    if facts["kind"] == "compare":
        comparison = Comparison(experiment, names)
        page.sections, cautions = comparison.sections(), [comparison.within(text) for text in cautions]
    elif facts["kind"] == "replicate":
        rows = experiment.statistics.set_index("total").loc[words.main_totals(experiment)[:8]]
        page.headlines = [(words.heading(total), _headline(row)) for total, row in rows.iterrows()]
        page.sections = _replications(experiment, total, names)
    elif facts["kind"] == "sweep":
        page.sections = _sweep(experiment, total, names)
    else:
        page.sections = [*sensitivity.index_sections(experiment, total, names), *_responses(experiment, total, names)]
    cautions = [names.within(text, keys) for text in cautions]
    page.alarms = [text for text in cautions if "runs failed" in text]
    page.cautions = [text for text in cautions if text not in page.alarms]
    if len(experiment.failures):
        failures = experiment.failures.head(_MOST_ROWS).astype({"seed": str})
        page.sections.append(Section("Failed runs", "They are left out of every figure.", table=failures))
    page.sections.append(_method(facts, names))
    return page


def _method(facts: dict[str, Any], names: Names) -> Section:
    drawn = [what.removeprefix("synthetic ") for what in facts["varies"] if what.startswith("synthetic ")]
    others = [what for what in facts["varies"] if not what.startswith("synthetic ")]
    varies = [names.series(drawn)] * bool(drawn) + [names.within(what, what.split()) for what in others]
    text = f"These differ from one seed to the next: {'; '.join(varies)}." if varies else "Nothing depends on the seed."
    text += _DESIGNS.get(facts.get("design", ""), "")
    text += f" {sensitivity.METHOD if facts['kind'] == 'sensitivity' else _INTERVALS}"
    keys = [(heading, key) for key, heading in names.headings(facts.get("keys", [])).items()]
    return Section(
        "Method", text, table=pd.DataFrame(keys, columns=["setting", "key in the scenario"]) if keys else None
    )


def _headline(row: pd.Series) -> str:
    half = row["ci_high"] - row["mean"]
    return f"{cell(row['mean'])}{f' ± {cell(half)}' * bool(half > 0)}"


def _replications(experiment: Experiment, total: str, names: Names) -> list[Section]:
    text = (
        "The interval is for the mean, and narrows with more replications. The quantiles describe single replications, "
        "and do not."
    )
    sections = [Section("Totals", text, table=words.overview(experiment, names))]
    values = experiment.replications.get(total, pd.Series())
    if values.nunique() > 1:
        bars = {"type": "histogram", "x": values, "marker": {"color": BLUE, "line": {"color": "#fff", "width": 1}}}
        spread = chart([bars], words.heading(total), "replications", height=300)
        sections.append(Section("Spread between replications", "How many of the runs gave each value.", spread))
        text = "How the mean settles, and its interval narrows, as replications are added."
        sections.append(Section("Convergence", text, convergence(values.to_numpy(dtype=float), total)))
    text = "Each home's mean bill, with its 95% interval."
    return [*sections, Section("Households' bills", text, by_home(experiment.homes, "group", "bill (EUR)"))]


def convergence(values: np.ndarray, total: str) -> Chart:
    counts = np.unique(np.geomspace(min(4, len(values)), len(values), 200).round().astype(int))
    found = pd.DataFrame([{name: float(x) for name, x in interval(values[:count]).items()} for count in counts])
    edge = {"type": "scatter", "mode": "lines", "x": counts, "line": {"width": 0}, "name": "95% interval"}
    traces = [
        edge | {"y": found["ci_low"], "showlegend": False},
        edge | {"y": found["ci_high"], "fill": "tonexty", "fillcolor": "rgba(0,114,178,0.18)"},
        {"type": "scatter", "x": counts, "y": found["mean"], "name": "mean", "line": {"color": BLUE}},
    ]
    return chart(traces, "replications", words.heading(total), height=320)


def _sweep(experiment: Experiment, total: str, names: Names) -> list[Section]:
    facts, sections = experiment.manifest, list[Section]()
    fitted = "" if facts["design"] == "grid" else " A straight line is fitted to each range."
    text = (
        "In this tornado chart, each pair of bars shows the result at one setting's low and high value, averaged over "
        "the other settings. The longer the bars, the more that setting matters. The vertical line is the mean of all "
        f"runs.{fitted}"
    )
    for name in words.main_totals(experiment):
        effects = experiment.effects[experiment.effects["total"] == name]
        if len(effects) and (name == total or (effects["mean"].any() and len(sections) < 4)):
            effects = effects.assign(key=effects["key"].map(names.headings(facts["keys"])))
            effects = effects.sort_values("mean", key=abs, ascending=False)
            table = shown(effects, _EFFECTS).assign(
                **{"95% interval": list(map(words.span, effects.to_dict("records")))}
            )
            title, key = f"What moves {words.noun(name)}", slug(f"Tornado: {words.lasting_title(name)}")
            sections.append(Section(title, text * (not sections), tornado(effects, name), table, key))
    sections += _responses(experiment, total, names)
    table = words.overview(experiment, names, [total])
    text = f"The first {_MOST_ROWS}. statistics.csv has them all." if len(table) > _MOST_ROWS else ""
    return [*sections, Section("All combinations", text, table=table.head(_MOST_ROWS), key="points")]


def _responses(experiment: Experiment, total: str, names: Names) -> list[Section]:
    facts, points = experiment.manifest, experiment.statistics[experiment.statistics["total"] == total]
    text = f"Each point is one combination of settings{', with its 95% interval' * (facts['replications'] > 1)}."
    title = f"{words.title(total)} against"
    return [
        Section(
            f"{title} the {names.of(key)}",
            text,
            response(points, key, facts, total, names),
            key=slug(f"{words.lasting_title(total)} against {key}"),
        )
        for key in (facts["keys"] if len(points) else [])
    ]


def tornado(effects: pd.DataFrame, total: str) -> Chart:
    centre, traces = float(effects["centre"].iloc[0]), []
    for end, colour in (("low", BLUE), ("high", ORANGE)):
        level = effects[f"at_{end}"]
        bars = {"type": "bar", "orientation": "h", "name": f"at its {end} value", "base": centre}
        texts = {"text": effects[end].map(label), "textposition": "auto", "textangle": 0, "cliponaxis": False}
        hover = {"customdata": level, "hovertemplate": "%{text}: %{customdata:,.2f}<extra></extra>"}
        places = {"x": level - centre, "y": effects["key"].map(wrapped)}
        traces.append(bars | texts | hover | places | {"marker": {"color": colour, "opacity": 0.85}})
    mean = {"type": "line", "x0": centre, "x1": centre, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}
    return ranking(traces, words.heading(total), 52, barmode="overlay", shapes=[mean])


def response(points: pd.DataFrame, key: str, facts: dict[str, Any], total: str, names: Names) -> Chart:
    """On a small grid, a line joins the points that differ in `key` alone."""
    others, is_number = [other for other in facts["keys"] if other != key], points[key].dtype.kind in "if"
    lines, headings = {"": points}, names.headings(facts["keys"])
    if facts["design"] == "grid" and others and len(groups := points.groupby(others, sort=False)) <= len(PALETTE):
        lines = {", ".join(f"{headings[k]}: {v}" for k, v in zip(others, at, strict=True)): part for at, part in groups}
    is_joined = is_number and facts["design"] == "grid" and (len(lines) > 1 or not others)
    traces = []
    for (name, part), colour in zip(lines.items(), PALETTE, strict=False):
        part = part.sort_values(key) if is_number else part
        x, mode = part[key] if is_number else part[key].map(label), "lines+markers" if is_joined else "markers"
        interval = whiskers(part["ci_high"] - part["mean"], color=colour)
        traces.append(line(name, x, part["mean"], colour, mode) | {"error_y": interval})
    axis = {"type": "linear" if is_number else "category"}
    return chart(traces, label(headings[key]), words.heading(total), xaxis=axis)
