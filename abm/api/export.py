"""What leaves a run, an experiment or a study: its report, its figures for Python, and its tables as CSV."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.core.errors import InputError
from abm.core.spreadsheet import csv_text
from abm.core.storage import replacing, write_text
from abm.experiments import experiment as experiments
from abm.experiments.experiment import Experiment, load_experiment
from abm.report.charts import Chart, titled, unpacked
from abm.report.experiment import experiment_page
from abm.report.page import Page
from abm.report.run import run_page
from abm.report.run_offers import curves
from abm.simulation.results import TABLES, UNFINISHED, Results, load_results
from abm.simulation.tables import OPTIONAL
from abm.studies import folder as studies
from abm.studies.folder import StudyResults, load_study
from abm.studies.page import study_page

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Outcome = Results | Experiment | StudyResults
Source = Outcome | str | os.PathLike[str]
SYNTHETIC_NOTE = "synthetic.txt"
_CSV_ROWS = 50_000


def _opened(source: Source) -> Outcome:
    if isinstance(source, Outcome):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the results of a run, an experiment or a study, not a {type(source).__name__}.")
    folder = Path(source)
    if (folder / experiments.MANIFEST).is_file():
        return load_experiment(folder)
    if (folder / studies.MANIFEST).is_file() or (folder / studies.CASES / ".study").exists():
        return load_study(folder)
    if (folder / "summary.json").is_file() or (folder / UNFINISHED).is_dir():
        return load_results(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder of a run, an experiment or a study.")
    raise InputError(
        f"{folder} holds no summary.json, {experiments.MANIFEST} or {studies.MANIFEST}, so it is not the folder of a "
        "run, an experiment or a study. Check the path."
    )


def _page(results: Outcome) -> Page:
    if isinstance(results, Experiment):
        return experiment_page(results)
    return run_page(results) if isinstance(results, Results) else study_page(results)


def write_report(folder: Path) -> Path:
    """Make the folder's report.html again from its tables."""
    try:
        html = _page(_opened(folder)).html()
    except KeyError as error:
        raise InputError(
            f"The results in {folder} lack {error}, which the report needs. Restore them from a copy, or run again."
        ) from None
    write_text(path := folder / "report.html", html)
    return path


def figures(results: Source, *, time: Any = None) -> dict[str, "Figure"]:
    """Get the charts of a report as Plotly figures, to change or save them.

    Args:
        results: The results of a run, an experiment or a study, or their folder.
        time: For a run with an auction: the local start of the slot whose supply and demand curves are drawn, such as
            "2025-04-08 12:00". By default, the slot with the most trade.

    Returns:
        The figures by name. Each has the title of its section in the report, which says so if any input was synthetic.
    """
    from plotly.graph_objects import Figure

    page = _page(results := _opened(results))
    if time is not None:
        if not isinstance(results, Results):
            raise InputError("`time` chooses a slot of one run. Leave it out for an experiment or a study.")
        page.sections = [each for each in page.sections if not each.key.startswith("offers_")] + curves(results, time)
    mark = " (synthetic data)" * bool(page.synthetic)
    return {
        key: Figure(_with_arrays(titled(section.chart, section.title + mark))).update_layout(template="none")
        for key, section in page.keyed().items()
        if section.chart
    }


def _with_arrays(chart: Chart) -> Chart:
    """Packed numbers as arrays again, and those on an axis of dates as dates, so that they can be worked with."""
    traces: list[dict[str, Any]] = []
    for trace in chart["data"]:
        arrays = {key: unpacked(value) for key, value in trace.items() if isinstance(value, dict) and "bdata" in value}
        axis = chart["layout"].get(trace.get("xaxis", "x").replace("x", "xaxis"), {})
        if "x" in arrays and axis.get("type") == "date":
            arrays["x"] = arrays["x"].astype("int64").astype("datetime64[ms]")
        traces.append(trace | arrays)
    return chart | {"data": traces}


def export_csv(
    results: Source,
    folder: str | os.PathLike[str],
    *,
    force: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Path]:
    """Write each table as a CSV file. A run's tables go in parts, so they need not fit in memory.

    Args:
        results: The results of a run, an experiment or a study, or their folder.
        folder: Where to write the files. It is made if it does not exist.
        force: Whether to replace files of the same names.
        progress: Called with the number of rows written, and roughly the number of all rows.

    Returns:
        The paths of the files.
    """
    results, folder = _opened(results), Path(folder)
    tables, rows = _tables(results)
    synthetic = (results.manifest if isinstance(results, Experiment) else results.summary)["synthetic"]
    paths = [folder / f"{Path(name).name}.csv" for name in tables] + [folder / SYNTHETIC_NOTE] * bool(synthetic)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write the tables in.")
    if not force and (taken := [path.name for path in paths if path.exists()]):
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Choose another folder, or use --force to replace."
        )
    folder.mkdir(parents=True, exist_ok=True)
    if synthetic:
        write_text(paths[-1], f"These tables rest on synthetic data, not measured: {', '.join(synthetic)}.\n")
    done = 0
    for path, parts in zip(paths, tables.values(), strict=False):
        with replacing(path) as file:
            for part in parts:
                file.write(csv_text(_times_as_text(part), header=not file.tell()).encode())
                progress(min(done := done + len(part), rows), rows)
    return paths


def _tables(results: Outcome) -> tuple[dict[str, Iterable[pd.DataFrame]], int]:
    """Each table in parts, and about how many rows they have together."""
    if not isinstance(results, Results):
        return {name: [table] for name, table in results.tables.items()}, sum(map(len, results.tables.values()))

    def parts(table: str) -> Iterator[pd.DataFrame]:
        for part in results._parts_of(table):
            for start in range(0, max(len(part), 1), _CSV_ROWS):
                yield part.slice(start, _CSV_ROWS).to_pandas()

    tables: dict[str, Iterable[pd.DataFrame]] = {
        name: parts(name) for name in (*TABLES, *(name for name in OPTIONAL if results._has(name)))
    }
    return tables | {"homes": [results.homes]}, results.summary["period"]["slots"] * (len(results.homes) + 1)


def _times_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A time recurs for every home, and writing it once is several times faster."""
    if "time" not in table or not isinstance(table["time"].dtype, pd.DatetimeTZDtype):
        return table
    codes, times = pd.factorize(table["time"])
    return table.assign(time=pd.Categorical.from_codes(codes, times.astype(str)))
