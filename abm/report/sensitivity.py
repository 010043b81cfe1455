"""The charts of a sensitivity analysis."""

from typing import Any

import pandas as pd

from abm.experiments.experiment import Experiment
from abm.report import experiment_wording as words
from abm.report.charts import BLUE, ORANGE, Chart, ranking, whiskers, wrapped
from abm.report.names import Names
from abm.report.page import Section, slug

_MOST_TOTALS = 4
_TEXTS = {
    "sobol": (
        "Each bar is the share of the variance, or the spread in the results, that one setting causes. Sobol's "
        "first-order index counts the setting alone. The total-order index adds what it does together with others, so "
        "a setting whose total-order index is near zero can be fixed at any value. Both are estimates, and with few "
        "samples they can fall outside 0 to 1."
    ),
    "morris": (
        "Each bar is Morris's μ*: the mean size of the change when one setting moves, scaled to that setting's whole "
        "range. In the table, μ keeps the sign of the changes, and σ is their spread. It is zero if the setting acts "  # noqa: RUF001
        "in a straight line and on its own."
    ),
}
_BARS = {
    "sobol": {"S1": ("first order: alone", BLUE), "ST": ("total order: with interactions", ORANGE)},
    "morris": {"mu_star": ("μ*", BLUE)},
}
METHOD = (
    "SALib computes the indices from each point's mean over the replications, with the settings drawn independently. "
    "Their 95% intervals come from resampling the samples. They leave out the choice of seeds and of ranges, and any "
    "error in the model itself."
)


def index_sections(experiment: Experiment, total: str, names: Names) -> list[Section]:
    """The indices of `total` and of the first few headline totals that change, and then the keys' ranges."""
    method, sections = experiment.manifest["design"], list[Section]()
    changing = [name for name in words.main_totals(experiment) if len(words.ranked(experiment, name))]
    for name in changing[:_MOST_TOTALS]:
        title, key = f"What matters to {words.noun(name)}", slug(f"{method} indices: {words.lasting_title(name)}")
        indices, table = words.ranked(experiment, name), words.index_table(experiment, name, names)
        drawn = _bars(indices.assign(key=table["setting"]), method, name)
        sections.append(Section(title, _TEXTS[method] * (not sections), drawn, table, key))
    headings = names.headings(experiment.manifest["keys"])
    ranges = [(headings[key], _in_words(spec)) for key, spec in experiment.manifest["ranges"].items()]
    text = "The indices hold for these ranges. A wider range gives its setting a larger index."
    return [*sections, Section("Ranges", text, table=pd.DataFrame(ranges, columns=["setting", "range"]))]


def _in_words(spec: dict[str, Any]) -> str:
    if spec["distribution"] == "uniform":
        return f"uniform from {spec['min']} to {spec['max']}"
    settings = ", ".join(f"{name} {value}" for name, value in spec.items() if name != "distribution")
    return f"{spec['distribution']} with {settings}"


def _bars(indices: pd.DataFrame, method: str, total: str) -> Chart:
    traces = []
    for column, (name, colour) in _BARS[method].items():
        places = {"x": indices[column], "y": indices["key"].map(wrapped), "xhoverformat": ",.3~f"}
        traces.append({"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}} | places)
        traces[-1]["error_x"] = whiskers(indices[f"{column}_high"] - indices[column], width=3)
    axis = "share of the variance" if method == "sobol" else f"μ*: {words.heading(total)}"
    return ranking(traces, f"{axis},<br>with its 95% interval", 30 + 16 * len(traces))
