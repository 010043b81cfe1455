"""The results of an experiment, and the folder that holds them."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from abm.core.errors import InputError, suggest
from abm.core.spreadsheet import write_csv
from abm.core.storage import LITTER, occupying, read_versioned, replacing, write_json, write_text
from abm.scenario import schema

FORMAT = 1
MANIFEST = "experiment.json"
CASES = "cases"
TABLES = (
    "replications",
    "statistics",
    "runs",
    "failures",
    "homes",
    "differences",
    "gains",
    "effects",
    "indices",
    "design",
)
_LITTER = (*LITTER, f".{MANIFEST}.tmp")


@dataclass(repr=False)
class Experiment:
    """The tables that `replicate`, `compare`, `sweep` or `sensitivity` made.

    `tables` holds them as DataFrames by name, and each is also an attribute, as in `experiment.statistics`. `manifest`
    is the content of experiment.json. `folder` is where they are stored, or None if no `out` was given.
    """

    manifest: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    folder: Path | None = None

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables: dict[str, pd.DataFrame] = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"This experiment has no table '{name}'. {suggest(name, tables)}")
        return tables[name]

    def __dir__(self) -> list[str]:
        return ["folder", "manifest", "tables", *self.tables]

    def __repr__(self) -> str:
        facts, table = self.manifest, self.tables.get("differences", self.tables.get("indices", self.statistics))
        shown = table[table["total"] == facts["total"]] if len(facts["variants"]) > 1 else table
        head = (
            f"{facts['name']}: {facts['replications']:,} replications{' (synthetic data)' * bool(facts['synthetic'])}"
        )
        shown = shown.loc[:, :"ci_high"] if "ci_high" in shown else shown
        body = shown.to_string(index=False, max_rows=40, float_format="{:,.2f}".format)
        return "\n".join([head, body, *facts["cautions"], f"Tables: {', '.join(self.tables)}"])


def load_experiment(folder: str | os.PathLike[str]) -> Experiment:
    """Open the folder that `replicate`, `sweep`, `sensitivity` or `compare` wrote, and read its tables."""
    path = Path(folder).absolute()
    if not (path / MANIFEST).is_file():
        raise InputError(f"{folder} is not an experiment's folder, as it has no {MANIFEST}. Check the path.")
    manifest = read_versioned(path / MANIFEST, FORMAT)
    if not manifest.get("finished"):
        raise InputError(f"The experiment in {folder} was interrupted. Give the same command again to finish it.")
    tables = {}
    for name in (name for name in TABLES if name in manifest["tables"]):
        try:
            tables[name] = pd.read_parquet(path / f"{name}.parquet")
        except (OSError, pa.ArrowException):
            raise InputError(
                f"{path / name}.parquet is missing or damaged. The same command writes it again from the stored runs."
            ) from None
    return Experiment(manifest, tables, path)


@contextmanager
def experiment_folder(out: Path | None, design: dict[str, Any], force: bool) -> Iterator[Path]:
    """Take `out`, or a passing folder, for an experiment. One that stops before its first run ends leaves no trace."""
    if out is None:
        with tempfile.TemporaryDirectory(prefix="abm-") as passing:
            yield Path(passing)
        return
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder to write the results in.")
    if out.exists() and not (out / MANIFEST).exists() and any(entry.name not in _LITTER for entry in out.iterdir()):
        raise InputError(f"{out} holds files that are not an experiment's. Choose a new or an empty folder.")
    with occupying(out):
        _claim(out, design, force)
        try:
            yield out
        finally:
            if not _has_runs(out) and not (out / "report.html").exists():
                shutil.rmtree(out / CASES, ignore_errors=True)
                (out / MANIFEST).unlink(missing_ok=True)


def default_format(out: Path | None, force: bool) -> int:
    """The format of scenarios that state none: the one that was the default when the runs in `out` were begun."""
    if out is None or force or not (out / MANIFEST).is_file() or not _has_runs(out):
        return schema.FORMAT
    return int(read_versioned(out / MANIFEST, FORMAT).get("default_scenario_format", 1))


def _has_runs(folder: Path) -> bool:
    return any((folder / CASES).glob("*.parquet"))


def _claim(out: Path, design: dict[str, Any], force: bool) -> None:
    if (out / MANIFEST).exists() and not force and _has_runs(out):
        old = read_versioned(out / MANIFEST, FORMAT)
        cure = "Give the same command to carry on, choose another folder, or use --force to start again."
        if old.get("kind") != design["kind"]:
            raise InputError(f"{out} holds the results of `abm {old.get('kind')}`. {cure}")
        labels = {variant["label"] for variant in design["variants"]}
        if lost := [variant["label"] for variant in old["variants"] if variant["label"] not in labels]:
            raise InputError(f"{out} holds runs of {lost[0]}, which this experiment has not. {cure}")
        return
    is_ours = (out / MANIFEST).exists()
    write_json(out / MANIFEST, {"format": FORMAT, "finished": False, **design})
    if is_ours:
        for name in (CASES, "scenarios"):
            if (out / name).is_dir():
                shutil.rmtree(out / name)
        for name in ("report.html", *(f"{table}.{kind}" for table in TABLES for kind in ("parquet", "csv"))):
            (out / name).unlink(missing_ok=True)


def publish(experiment: Experiment, report: str, folder: Path) -> None:
    """The manifest says `finished` only while all tables belong together."""
    write_json(folder / MANIFEST, experiment.manifest | {"finished": False})
    for name, table in experiment.tables.items():
        with replacing(folder / f"{name}.parquet") as file:
            file.write(table.to_parquet(index=False))
        write_csv(folder / f"{name}.csv", table)
    write_text(folder / "report.html", report)
    write_json(folder / MANIFEST, experiment.manifest)
