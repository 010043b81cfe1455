"""Writing a run folder.

All work happens in its `unfinished` subfolder. The finished files move up at the end, and summary.json moves last, so
a folder with a summary.json is whole. Until then, the parts and the checkpoint let the same command carry on.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm.core.errors import InputError
from abm.core.storage import LITTER, occupying, replacing, write_json, write_text
from abm.scenario.earlier_trades import trades_from_positions
from abm.scenario.fingerprint import changes, fingerprint
from abm.scenario.inputs import Inputs
from abm.scenario.saving import save_scenario
from abm.scenario.schema import FORMAT
from abm.simulation.checkpoint import load_checkpoint, save_checkpoint
from abm.simulation.results import UNFINISHED
from abm.simulation.tables import OPTIONAL, Tables


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse a place that holds other results, unless asked, and one that holds anything else in any case."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder to write the results in.")
    names = {entry.name for entry in path.iterdir() if entry.name not in LITTER} if path.exists() else set()
    if "summary.json" in names and names & {"community.parquet", "scenario.yaml"}:
        if not overwrite and not (path / UNFINISHED / "checkpoint.npz").exists():
            raise InputError(f"{path} already holds results. Choose another folder, or use --force to replace them.")
    elif names and UNFINISHED not in names:
        raise InputError(f"{path} holds files that are not a run's. Choose a new or an empty folder.")


def format_begun_in(path: Path) -> int:
    """The scenario format of the unfinished run in `path`. Without one that can be read, the current format."""
    with suppress(InputError, OSError):
        return int(load_checkpoint(path / UNFINISHED / "checkpoint.npz")["fingerprint"]["scenario"]["format"])
    return FORMAT


@contextmanager
def run_folder(path: Path, inputs: Inputs, overwrite: bool) -> Iterator["RunFolder"]:
    """Take `path` for a run. If the run stops before it has anything to carry on from, no trace is left."""
    check_free(path, overwrite)
    with occupying(path):
        folder = RunFolder(path, inputs)
        try:
            folder.resume(overwrite)
            yield folder
        finally:
            if not folder.checkpoint.exists():
                folder.clear()


class RunFolder:
    def __init__(self, path: Path, inputs: Inputs) -> None:
        self.path, self.inputs = path, inputs
        self.work = path / UNFINISHED
        self.staged = self.work / "results"
        """Where the finished files gather before they move up."""
        self.checkpoint = self.work / "checkpoint.npz"
        self.state: dict[str, Any] | None = None
        """The model's state to carry on from, if there is any."""
        self._parts = 0
        self._having: dict[str, list[int]] = {name: [] for name in OPTIONAL}
        """The parts that have rows of each optional table. The others have no such file."""
        self._is_ours = False

    @property
    def _fingerprint(self) -> dict[str, Any]:
        provenance = self.inputs.provenance
        return fingerprint(self.inputs.scenario, provenance.hashes, provenance.plugin_files.hashes)

    def resume(self, overwrite: bool) -> None:
        if self.checkpoint.exists():
            try:
                self._load()
            except InputError:
                if not overwrite:
                    raise
                shutil.rmtree(self.work)
        elif self.work.exists() and any(not entry.name.startswith(("part-", ".")) for entry in self.work.iterdir()):
            raise InputError(f"{self.work} holds files that are not a run's. Choose a new or an empty folder.")
        self._is_ours = True
        self.work.mkdir(exist_ok=True)

    def _load(self) -> None:
        saved = load_checkpoint(self.checkpoint)
        if found := changes(saved["fingerprint"], self._fingerprint):
            raise InputError(
                f"{self.path} holds an unfinished run of something else: {'; '.join(found[:8])}. "
                "Undo that to finish it, choose another folder, or use --force to start again."
            )
        having = {name: saved.get(f"with_{name}", []) for name in OPTIONAL}
        for table in Tables._fields:
            for part in having.get(table, range(saved["parts"])):
                if not (path := self._part(part, table)).exists():
                    raise InputError(f"{path} is missing. Use --force to start the run again.")
        self.state, self._parts, self._having = saved["model"], saved["parts"], having
        for number in range(self._parts) if "with_trades" not in saved else ():
            trades = trades_from_positions(self.inputs.scenario, self._read_part(number, "community"))
            self._write_part(number, "trades", trades)
            saved["model"]["counts"]["trades"] = saved["model"]["counts"].get("trades", 0) + len(trades)
        self.inputs.provenance.plugin_files.adopt(saved["fingerprint"].get("plugin_files", {}))

    def clear(self) -> None:
        if self._is_ours:
            shutil.rmtree(self.work, ignore_errors=True)

    def _part(self, number: int, table: str) -> Path:
        return self.work / f"part-{number:05d}-{table}.arrow"

    def add(self, tables: Tables, state: dict[str, Any]) -> None:
        """Store the next days, and then the state that follows them."""
        for name, table in tables._asdict().items():
            self._write_part(self._parts, name, table)
        self._parts += 1
        parts = {"parts": self._parts, **{f"with_{name}": numbers for name, numbers in self._having.items()}}
        save_checkpoint(self.checkpoint, {"fingerprint": self._fingerprint, **parts, "model": state})

    def _write_part(self, number: int, name: str, table: pa.Table) -> None:
        if name in OPTIONAL:
            if not len(table):
                return
            self._having[name].append(number)
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with replacing(self._part(number, name)) as file, pa.ipc.new_file(file, table.schema, options=options) as out:
            out.write_table(table)

    def stage(self, homes: pd.DataFrame) -> None:
        """Join the parts into one Parquet file a table, in which each part is a row group."""
        shutil.rmtree(self.staged, ignore_errors=True)
        self.staged.mkdir()
        for name in Tables._fields:
            if name in OPTIONAL and not self._having[name]:
                continue
            with ExitStack() as stack:
                file, writer = stack.enter_context(replacing(self.staged / f"{name}.parquet")), None
                for number in range(self._parts):
                    table = self._read_part(number, name)
                    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
                    writer = writer or stack.enter_context(
                        pq.ParquetWriter(file, table.schema, use_dictionary=repeating)
                    )
                    # Parts that an earlier release began may have their columns in another order.
                    writer.write_table(table.select(writer.schema.names), row_group_size=max(len(table), 1))
        with replacing(self.staged / "homes.parquet") as file:
            homes.to_parquet(file, index=False)
        save_scenario(self.inputs, self.staged)

    def _read_part(self, number: int, name: str) -> pa.Table:
        if name in OPTIONAL and number not in self._having[name]:
            return OPTIONAL[name]
        try:
            with pa.OSFile(str(self._part(number, name))) as file:
                return pa.ipc.open_file(file).read_all()
        except pa.ArrowInvalid:
            self.checkpoint.unlink()
            raise InputError(f"{self._part(number, name)} was damaged. Give the command again to start anew.") from None

    def publish(self, summary: dict[str, Any], report: str) -> None:
        write_text(self.staged / "report.html", report)
        write_json(self.work / ".summary.json", summary)
        for stale in ("summary.json", *(f"{name}.parquet" for name in OPTIONAL)):
            (self.path / stale).unlink(missing_ok=True)
        for file in sorted(self.staged.rglob("*")):
            if file.is_file():
                target = self.path / file.relative_to(self.staged)
                target.parent.mkdir(exist_ok=True)
                file.replace(target)
        (self.work / ".summary.json").replace(self.path / "summary.json")
        shutil.rmtree(self.staged)
        self.checkpoint.unlink()
