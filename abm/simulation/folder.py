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
from abm.scenario.fingerprint import changes, fingerprint
from abm.scenario.inputs import Inputs
from abm.scenario.saving import save_scenario
from abm.scenario.schema import FORMAT
from abm.simulation.checkpoint import load_checkpoint, save_checkpoint
from abm.simulation.results import UNFINISHED
from abm.simulation.tables import NO_OFFERS, Tables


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
        self._with_offers: list[int] = []
        """The parts in which there were offers. The others have no such file."""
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
        with_offers = saved.get("with_offers", [])
        for table in Tables._fields:
            for part in with_offers if table == "offers" else range(saved["parts"]):
                if not (path := self._part(part, table)).exists():
                    raise InputError(f"{path} is missing. Use --force to start the run again.")
        self.state, self._parts, self._with_offers = saved["model"], saved["parts"], with_offers
        self.inputs.provenance.plugin_files.adopt(saved["fingerprint"].get("plugin_files", {}))

    def clear(self) -> None:
        if self._is_ours:
            shutil.rmtree(self.work, ignore_errors=True)

    def _part(self, number: int, table: str) -> Path:
        return self.work / f"part-{number:05d}-{table}.arrow"

    def add(self, tables: Tables, state: dict[str, Any]) -> None:
        """Store the next days, and then the state that follows them."""
        self._with_offers += [self._parts] * bool(len(tables.offers))
        for name, table in tables._asdict().items():
            if self._lacks(self._parts, name):
                continue
            options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
            with (
                replacing(self._part(self._parts, name)) as file,
                pa.ipc.new_file(file, table.schema, options=options) as writer,
            ):
                writer.write_table(table)
        self._parts += 1
        parts = {"parts": self._parts, "with_offers": self._with_offers}
        save_checkpoint(self.checkpoint, {"fingerprint": self._fingerprint, **parts, "model": state})

    def _lacks(self, number: int, table: str) -> bool:
        return table == "offers" and number not in self._with_offers

    def stage(self, homes: pd.DataFrame) -> None:
        """Join the parts into one Parquet file a table, in which each part is a row group."""
        shutil.rmtree(self.staged, ignore_errors=True)
        self.staged.mkdir()
        for name in Tables._fields:
            if name == "offers" and not self._with_offers:
                continue
            with ExitStack() as stack:
                file, writer = stack.enter_context(replacing(self.staged / f"{name}.parquet")), None
                for number in range(self._parts):
                    table = self._read_part(number, name)
                    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
                    writer = writer or stack.enter_context(
                        pq.ParquetWriter(file, table.schema, use_dictionary=repeating)
                    )
                    writer.write_table(table, row_group_size=max(len(table), 1))
        with replacing(self.staged / "homes.parquet") as file:
            homes.to_parquet(file, index=False)
        save_scenario(self.inputs, self.staged)

    def _read_part(self, number: int, name: str) -> pa.Table:
        if self._lacks(number, name):
            return NO_OFFERS
        try:
            with pa.OSFile(str(self._part(number, name))) as file:
                return pa.ipc.open_file(file).read_all()
        except pa.ArrowInvalid:
            self.checkpoint.unlink()
            raise InputError(f"{self._part(number, name)} was damaged. Give the command again to start anew.") from None

    def publish(self, summary: dict[str, Any], report: str) -> None:
        write_text(self.staged / "report.html", report)
        write_json(self.work / ".summary.json", summary)
        for stale in ("summary.json", "offers.parquet"):
            (self.path / stale).unlink(missing_ok=True)
        for file in sorted(self.staged.rglob("*")):
            if file.is_file():
                target = self.path / file.relative_to(self.staged)
                target.parent.mkdir(exist_ok=True)
                file.replace(target)
        (self.work / ".summary.json").replace(self.path / "summary.json")
        shutil.rmtree(self.staged)
        self.checkpoint.unlink()
