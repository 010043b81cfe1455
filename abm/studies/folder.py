"""A study's folder: its tables as CSV, and study.json, which is written last and marks it as whole."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from abm.core.errors import InputError
from abm.core.spreadsheet import write_csv
from abm.core.storage import LITTER, read_versioned, replacing, write_json, write_text
from abm.scenario import schema

FORMAT = 1
MANIFEST = "study.json"
CASES = "cases"
_MARK = ".study"
"""Marks the cases as a study's, and holds the default scenario format when they were begun. Empty means 1."""


@dataclass
class StudyResults:
    """The tables of a study. You get them from `study` or `load_study`.

    `tables` holds them as DataFrames by name. `summary` is the content of study.json, and `folder` is where they lie.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    folder: Path

    @property
    def table(self) -> pd.DataFrame:
        """The main table, table.csv."""
        return self.tables["table"]


def check_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to write the study in.")
    names = {entry.name for entry in folder.iterdir() if not entry.name.startswith(".")} if folder.exists() else set()
    names -= set(LITTER)
    if MANIFEST in names and not overwrite:
        raise InputError(f"{folder} already holds a study. Choose another folder, or use --force to replace it.")
    if names and MANIFEST not in names and not (folder / CASES / _MARK).exists():
        raise InputError(f"{folder} holds files that are not a study's. Choose a new or an empty folder.")


def open_cases(folder: Path, anew: bool) -> int:
    """Make the place for the study's cases. Gives the format of a scenario that states none: the one they began in."""
    cases = folder / CASES
    if anew:
        shutil.rmtree(cases, ignore_errors=True)
    cases.mkdir(exist_ok=True)
    if not (cases / _MARK).exists() or all(entry.name.startswith(".") for entry in cases.iterdir()):
        write_text(cases / _MARK, str(schema.FORMAT))
    mark = (cases / _MARK).read_bytes().strip()
    return int(mark) if mark.isdigit() else 1


def save_study(results: StudyResults, report: str) -> None:
    """Each table is kept twice: as CSV for people, and as Parquet, which reads back with its types."""
    folder = results.folder
    if (folder / MANIFEST).exists():
        outdated = read_versioned(folder / MANIFEST, FORMAT).get("tables", [])
        (folder / MANIFEST).unlink()
        for name in (Path(name).name for name in outdated):
            (folder / f"{name}.csv").unlink(missing_ok=True)
            (folder / "parquet" / f"{name}.parquet").unlink(missing_ok=True)
    (folder / "parquet").mkdir(exist_ok=True)
    for name, table in results.tables.items():
        write_csv(folder / f"{name}.csv", table)
        with replacing(folder / "parquet" / f"{name}.parquet") as file:
            table.to_parquet(file, index=False)
    write_text(folder / "report.html", report)
    write_json(folder / MANIFEST, results.summary)


def load_study(folder: str | os.PathLike[str]) -> StudyResults:
    """Open the folder that `study` or `abm study` wrote, and read its tables."""
    path = Path(folder).absolute()
    if not (path / MANIFEST).is_file():
        raise InputError(f"{folder} holds no finished study, as it has no {MANIFEST}. Check the path, or finish it.")
    summary, tables = read_versioned(path / MANIFEST, FORMAT), {}
    for name in summary["tables"]:
        file = path / "parquet" / f"{name}.parquet"
        try:
            tables[name] = pd.read_parquet(file)
        except (OSError, ValueError):
            raise InputError(f"{file} is missing or damaged. Restore it from a copy, or run the study again.") from None
    return StudyResults(summary, tables, path)
