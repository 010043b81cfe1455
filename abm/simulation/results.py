"""The results of a run, in memory or in its folder."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm.core.errors import InputError
from abm.core.storage import read_versioned
from abm.scenario.earlier_trades import trades_from_positions
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.tables import OPTIONAL, Tables

FORMAT = 1
TABLES = ("households", "community", "ledger", "homes")
UNFINISHED = "unfinished"


class Results:
    """The totals and tables of one run. You get them from `run` or `load_results`.

    The tables are pandas DataFrames, and each column's name ends in its unit. `summary` is the content of summary.json.
    `folder` is where the run is stored, or None if it was kept in memory.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        folder: Path | None = None,
        *,
        scenario: Scenario | None = None,
        homes: pd.DataFrame | None = None,
        parts: list[Tables] | None = None,
    ) -> None:
        self.summary, self.folder = summary, folder
        self._scenario, self._homes, self._parts = scenario, homes, parts

    @property
    def totals(self) -> dict[str, float]:
        """The figures for the whole run by name, such as `household_bills_eur` and `peak_import_kw`."""
        return dict(self.summary["totals"])

    @cached_property
    def households(self) -> pd.DataFrame:
        """A row for each slot and home, with its meter's flow `net_kw` and the power of its devices."""
        return self._read("households")

    @cached_property
    def community(self) -> pd.DataFrame:
        """A row for each slot, with the flow at the transformer `net_kw`, the bid and the prices."""
        return self._read("community")

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """A row for each payment, with its `day`, `payer`, `payee`, `item` and `amount` in EUR."""
        return self._read("ledger")

    @cached_property
    def offers(self) -> pd.DataFrame:
        """A row for each offer in a local auction. Without such auctions it is empty."""
        return self._read("offers")

    @cached_property
    def trades(self) -> pd.DataFrame:
        """A row for each wholesale trade, with its `market`, `trader`, `kw` and price. Without trades it is empty."""
        return self._read("trades")

    def _has(self, table: str) -> bool:
        """Whether it has any rows of one of the `OPTIONAL` tables. Only then does its folder have that table."""
        counted = self.summary.get("counts", {}).get(table)
        return bool(counted or (self.folder and (self.folder / f"{table}.parquet").is_file()))

    @property
    def _predates_trades(self) -> bool:
        """Whether it was stored by a release that kept only the positions."""
        return bool(self.summary.get("market")) and "trades" not in self.summary["counts"]

    @property
    def homes(self) -> pd.DataFrame:
        """A row for each household: its bill, its totals and its equipment."""
        if self._homes is None:
            self._homes = self._read("homes")
        return self._homes

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        if self._scenario is None:
            self._scenario = load_scenario(self._path("scenario.yaml"))
        return self._scenario

    def __repr__(self) -> str:
        totals = "".join(f"\n  {name:<26}{value:>14,.2f}" for name, value in self.totals.items())
        return f"Results of {self.summary['name']}{' (synthetic data)' * bool(self.summary['synthetic'])}{totals}"

    def _path(self, name: str) -> Path:
        if self.folder is None:
            raise InputError("This run kept no tables. Run it again with tables=True.")
        if not (path := self.folder / name).is_file():
            raise InputError(f"{path} is missing. Restore it from a copy, or run the scenario again.")
        return path

    @contextmanager
    def _open(self, table: str) -> Iterator[pq.ParquetFile]:
        path = self._path(f"{table}.parquet")
        with _naming_damage(path):
            file = pq.ParquetFile(path)
        with file:
            yield file

    def _read(self, table: str) -> pd.DataFrame:
        if self._parts is not None or table in OPTIONAL:
            return pa.concat_tables([*self._parts_of(table)] or [OPTIONAL[table]]).to_pandas()
        with self._open(table) as file, _naming_damage(self._path(f"{table}.parquet")):
            return file.read().to_pandas()

    def _parts_of(self, table: str, columns: Collection[str] | None = None) -> Iterator[pa.Table]:
        """One table a few days at a time, with those of `columns` that it has."""

        def chosen(names: list[str]) -> list[str]:
            return [name for name in names if columns is None or name in columns]

        if table in OPTIONAL and not self._has(table):
            if table == "trades" and self._predates_trades:
                yield from (trades_from_positions(self.scenario, part) for part in self._parts_of("community"))
            return
        if self._parts is not None:
            for part in (getattr(part, table) for part in self._parts):
                yield part.select(chosen(part.column_names))
            return
        with self._open(table) as file, _naming_damage(self._path(f"{table}.parquet")):
            names = chosen(file.schema_arrow.names)
            for index in range(file.num_row_groups):
                yield file.read_row_group(index, names)

    def _in_parts(self) -> Iterator[Tables]:
        """The tables a few days at a time, for work that must not hold a large run in memory."""
        series = [
            chain(self._parts_of(name), repeat(OPTIONAL[name]) if name in OPTIONAL else ()) for name in Tables._fields
        ]
        return map(Tables._make, zip(*series, strict=False))


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):  # The machine's trouble, not the file's.
            raise
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or run the scenario again.") from None


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open the folder that `run` or `abm run` wrote. Each table is read when it is first used."""
    path = Path(folder).absolute()
    if not (path / "summary.json").is_file():
        if (path / UNFINISHED).is_dir():
            raise InputError(f"The run in {folder} was interrupted. Give the same command again to finish it.")
        raise InputError(f"{folder} is not a run folder, as it has no summary.json. Check the path.")
    summary = read_versioned(path / "summary.json", FORMAT)
    if "totals" not in summary:
        raise InputError(f"{path / 'summary.json'} has no totals, so it is not that of a run. Check the path.")
    return Results(summary, path)
