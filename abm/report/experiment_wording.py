"""An experiment's findings in words, for the terminal and the report alike."""

import math
from contextlib import suppress
from typing import Any

import pandas as pd

from abm.analysis.shortfalls import NEGLIGIBLE, WORDS
from abm.core.errors import InputError
from abm.experiments.experiment import Experiment
from abm.report import wording
from abm.report.names import Names, capital, listed
from abm.report.page import cell
from abm.scenario.yaml_text import parse_yaml

_UNITS = {"eur": "EUR", "kwh": "kWh", "kw": "kW", "kg": "kg", "k": "K", "slots": "slots"}
_ACRONYMS = ("ces", "co2", "dso", "ev", "pv")
_DESIGNS = {"grid": "grid", "latin_hypercube": "random sample", "matrix": "table"}
_INDICES = {"sobol": {"S1": "first order", "ST": "total order"}, "morris": {"mu_star": "μ*"}}
QUANTILES = {"q05": "5% quantile", "q50": "median", "q95": "95% quantile"}
_SMALL_SHARE = 0.01
_MOST_NOTES = 8
_FEWEST_FOR_QUANTILES = 20


def title(total: str) -> str:
    return wording.OTHER_TOTALS.get(total) or lasting_title(total)


def lasting_title(total: str) -> str:
    """The names of figures are made from this one, and programs rely on those."""
    stem, _, suffix = total.rpartition("_")
    parts = (stem if suffix in _UNITS else total).split("_")
    text = " ".join(part.upper() if part in _ACRONYMS else part for part in parts)
    return wording.HEADLINES[total][0] if total in wording.HEADLINES else text[:1].upper() + text[1:]


def noun(total: str) -> str:
    """A total as it stands in a sentence."""
    text = title(total)
    return wording.IN_A_SENTENCE.get(total) or f"the {text[0].lower() + text[1:] if text[1:2].islower() else text}"


def unit(total: str) -> str:
    return _UNITS.get(total.rpartition("_")[2], "")


def heading(total: str) -> str:
    return f"{title(total)} ({unit(total)})" if unit(total) else title(total)


def main_totals(experiment: Experiment) -> list[str]:
    """The total that was asked for, and then the headline ones."""
    known = set(experiment.statistics["total"])
    return [total for total in dict.fromkeys([experiment.manifest["total"], *wording.HEADLINES]) if total in known]


def span(row: Any) -> str:
    """The interval of a row's mean, or nothing if it has none."""
    return "" if math.isnan(row["ci_low"]) else f"{cell(row['ci_low'])} to {cell(row['ci_high'])}"


def amount(value: float, total: str) -> str:
    return f"{cell(value)} {unit(total)}".strip()


def is_unclear(row: Any) -> bool:
    """Whether the interval of a change has room for none at all."""
    return bool(row["ci_low"] <= 0 <= row["ci_high"] and row["ci_high"] > row["ci_low"])


def moves(total: str, before: float, row: Any) -> str:
    """The end of a sentence on the change in `row`."""
    told = wording.moves(noun(total), before, before + row["mean"], unit(total).replace("slots", ""))
    return f"{told}{', though that may be chance' * is_unclear(row)}."


def names_of(experiment: Experiment) -> Names:
    """The groups' names come from the stored scenarios. Where those of a comparison differ, groups go by number."""
    facts, folder, found = experiment.manifest, experiment.folder, set()
    count = len(facts["variants"]) if facts["kind"] == "compare" else 1
    for number in range(count):
        if folder is None:
            break
        path = folder / ("" if facts["kind"] == "replicate" else f"scenarios/{number}") / "scenario.yaml"
        with suppress(OSError, InputError):
            groups = parse_yaml(path.read_text(encoding="utf-8"), str(path))[0]["households"]
            found.add(tuple(group["name"] for group in groups))
    return Names(found.pop() if len(found) == 1 else ())


def setting(experiment: Experiment) -> str:
    facts = experiment.manifest
    runs = f"{facts['replications']:,} run{'s' * (facts['replications'] != 1)}"
    alike = f"{runs} of each, on the same random draws"
    if facts["kind"] == "sweep":
        return f"a {_DESIGNS[facts['design']]} of {len(facts['variants']):,} combinations, with {alike}"
    if facts["kind"] == "sensitivity":
        points = f"{len(facts['variants']):,} combinations from {facts['samples']:,} samples"
        return f"{facts['design'].title()}'s method on {points}, with {alike}"
    return alike if facts["kind"] == "compare" else f"{runs} of {wording.setting(facts)}"


def rows_of(table: pd.DataFrame, total: str) -> list[dict[str, Any]]:
    return list(table[table["total"] == total].to_dict("records"))


def of_replications(experiment: Experiment, total: str) -> list[str]:
    facts, found = experiment.manifest, []
    for row in rows_of(experiment.statistics, total):
        mean = amount(row["mean"], total)
        if not row["ci_high"] > row["ci_low"]:
            found.append(f"{'The one run' if row['n'] == 1 else 'Every run'} gives {mean} for {noun(total)}.")
            continue
        found.append(
            f"Over {row['n']:,} runs with different random draws, the mean of {noun(total)} is {mean}. With 95% "
            f"confidence, the mean of very many runs would lie between {cell(row['ci_low'])} and "
            f"{amount(row['ci_high'], total)}."
        )
        values = experiment.replications[total]
        if row["n"] >= _FEWEST_FOR_QUANTILES:
            found.append(f"Nine in ten single runs give between {cell(row['q05'])} and {amount(row['q95'], total)}.")
        else:
            found.append(f"Single runs give between {cell(values.min())} and {amount(values.max(), total)}.")
    if facts["replications"] < facts["requested"]:
        found.append(
            f"The precision of {100 * facts['precision']:g}% was reached after {facts['replications']:,} runs."
        )
    return found


def of_sweep(experiment: Experiment, total: str, names: Names) -> list[str]:
    found, keys = [], experiment.manifest["keys"]
    for row in sorted(rows_of(experiment.effects, total), key=lambda row: -abs(row["mean"])):
        values = f"from {row['low']} to {row['high']} {names.unit(row['key'])}".strip()
        found.append(f"Changing the {names.of(row['key'])} {values} {moves(total, row['at_low'], row)}")
    points = sorted(rows_of(experiment.statistics, total), key=lambda row: row["mean"])
    if points and points[0]["mean"] < points[-1]["mean"]:
        ends: list[str] = []
        for word, row in (("lowest", points[0]), ("highest", points[-1])):
            place = listed(f"the {names.of(key)} at {cell(row[key])} {names.unit(key)}".strip() for key in keys)
            place = f"“{row['name']}”, which has {place}" if row.get("name") and "name" not in keys else place
            of = f" value of {noun(total)}" * (not ends)
            ends.append(f"The {word}{of} is {amount(row['mean'], total)}, with {place}.")
        found.append(" ".join(ends))
    return found or [f"No setting was found to change {noun(total)}."]


def ranked(experiment: Experiment, total: str) -> pd.DataFrame:
    """A total's sensitivity indices, from the key that matters most to the one that matters least."""
    indices = experiment.indices[experiment.indices["total"] == total]
    return indices.sort_values("ST" if "ST" in indices else "mu_star", ascending=False, kind="stable")


def index_table(experiment: Experiment, total: str, names: Names) -> pd.DataFrame:
    indices, method = ranked(experiment, total), experiment.manifest["design"]
    shown = "{:z.3f}".format if method == "sobol" else cell
    table = pd.DataFrame({"setting": indices["key"].map(names.headings(experiment.manifest["keys"]))})
    for column, name in _INDICES[method].items():
        table[name] = indices[column].map(shown) if method == "sobol" else indices[column]
        ends = zip(indices[f"{column}_low"], indices[f"{column}_high"], strict=True)
        table[f"95% interval of {name}"] = [f"{shown(low)} to {shown(high)}" for low, high in ends]
    return table if method == "sobol" else table.assign(**{"μ": indices["mu"], "σ": indices["sigma"]})  # noqa: RUF001


def of_indices(experiment: Experiment, total: str, names: Names) -> list[str]:
    rows = [row | {"name": f"the {names.of(row['key'])}"} for row in ranked(experiment, total).to_dict("records")]
    if not rows:
        return [f"Nothing can be ranked for {noun(total)}: the value is the same in all samples, or some lack it."]
    first = rows[0]
    found = [f"Of the settings that were varied, {first['name']} matters most to {noun(total)}."]
    if experiment.manifest["design"] == "morris":
        index, small, little = "mu_star", _SMALL_SHARE * first["mu_star"], "that effect"
        found[0] += f" Over its whole range, it makes a difference of {amount(first[index], total)} on average."
    else:
        index, small, little = "ST", _SMALL_SHARE, "the variance"
        found[0] += (
            f" Alone and together with the others, it causes {first['ST']:z.0%} of the variance. With 95% confidence, "
            f"that share lies between {max(first['ST_low'], 0):.0%} and {min(first['ST_high'], 1):.0%}."
        )
    if rivals := [row["name"] for row in rows[1:] if row[f"{index}_high"] >= first[f"{index}_low"]]:
        found.append(f"The order may be chance: {listed(rivals)} could matter as much. More samples would tell.")
    if idle := [row["name"] for row in rows if row[f"{index}_high"] < small]:
        verb = "accounts" if len(idle) == 1 else "each account"
        found.append(f"{capital(listed(idle))} {verb} for less than {_SMALL_SHARE:.0%} of {little}.")
    return found


def shortfalls(experiment: Experiment) -> list[str]:
    """Each shortfall, fallback and note of any run, with how many runs had it."""
    figures = pd.concat([experiment.replications, experiment.runs], axis=1)
    figures, found = figures.loc[:, ~figures.columns.duplicated()].select_dtypes("number"), []
    for key in figures:
        if key in WORDS and len(met := figures[key][figures[key] > NEGLIGIBLE]):
            lead = f"In {len(met):,} of {len(figures):,} runs, and in the worst of them"
            found.append(f"{lead}: {WORDS[key].format(met.max())}")
    notes = list(experiment.manifest["notes"].items())
    found += [f"In {runs:,} of {len(figures):,} runs: {note}" for note, runs in notes[:_MOST_NOTES]]
    return found + [f"The table `runs` has {len(notes) - _MOST_NOTES:,} more notes."] * (len(notes) > _MOST_NOTES)


def overview(experiment: Experiment, names: Names, totals: list[str] | None = None) -> pd.DataFrame:
    """The means and their intervals as a reader wants them: a row for each total, or for each point of a sweep."""
    facts, table = experiment.manifest, experiment.statistics
    if totals is not None:
        table = pd.concat([table[table["total"] == total] for total in totals] or [table[:0]])
    headings = {"name": "name"} | names.headings(facts.get("keys", []))
    columns: dict[str, Any] = {words: table[key] for key, words in headings.items() if key in table}
    if facts["kind"] == "sweep":
        columns[heading(facts["total"])] = table["mean"]
    else:
        columns |= {"total": table["total"].map(heading), "mean": table["mean"]}
    return pd.DataFrame(columns | spread(experiment, table), index=table.index)


def spread(experiment: Experiment, table: pd.DataFrame) -> dict[str, Any]:
    """The columns that say how sure each row's mean is. One replication has none."""
    if experiment.manifest["replications"] == 1:
        return {}
    intervals = [span(row) for row in table.to_dict("records")]
    return {"95% interval": intervals} | {words: table[key] for key, words in QUANTILES.items()}
