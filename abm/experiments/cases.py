"""One run of an experiment, what it found, and the file that keeps it."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm.core.errors import InputError
from abm.core.storage import check_format, replacing
from abm.scenario.schema import Scenario
from abm.simulation.results import Results

FORMAT = 1
_FACTS = b"prosumer-abm"

Measure = Callable[[Results], dict[str, Any]]


@dataclass(frozen=True)
class Case:
    """One run to make."""

    label: str
    """Any text that tells this case from the others. Its stored outcome is found by it."""
    scenario: Scenario
    """Run with its own seed."""
    measure: Measure | None = None
    """Gets the run's results with their full tables, on the worker, and returns JSON data."""


@dataclass
class CaseOutcome:
    """What a case found. If `error` is set, it failed, and only `label` and `seed` hold."""

    label: str
    seed: int
    error: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    """As a run's summary.json, with `notes`, `synthetic`, `ces` and so on."""
    homes: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each household: its bill, its totals and its equipment."""
    measures: dict[str, Any] = field(default_factory=dict)
    """What the case's `measure` returned."""
    draws: dict[str, Any] = field(default_factory=dict)
    """The values that were drawn once for the whole run, by dotted key."""

    @property
    def totals(self) -> dict[str, float]:
        return self.summary.get("totals", {})

    @property
    def counts(self) -> dict[str, int]:
        """How often a wish gave way or a fallback was used."""
        return self.summary.get("counts", {})


def case_file(folder: Path, label: str) -> Path:
    return folder / f"{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:24]}.parquet"


def encode(outcome: CaseOutcome, fingerprint: dict[str, Any]) -> bytes:
    """A Parquet file of the homes, whose metadata holds the rest as JSON."""
    facts = {name: value for name, value in vars(outcome).items() if name != "homes"}
    text = json.dumps({"format": FORMAT, "fingerprint": fingerprint, "outcome": facts}, default=_plain)
    table = pa.Table.from_pandas(outcome.homes, preserve_index=False, nthreads=1)
    sink = pa.BufferOutputStream()
    digest = hashlib.sha256(text.encode()).hexdigest()
    pq.write_table(table.replace_schema_metadata({_FACTS: text, b"sha256": digest}), sink, write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not JSON data")


def store(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def restore(path: Path) -> tuple[CaseOutcome, dict[str, Any]] | None:
    """A stored outcome and the fingerprint of what it came from, or None if the file is damaged."""
    try:
        file = pq.ParquetFile(pa.BufferReader(path.read_bytes()), page_checksum_verification=True)
        metadata = file.schema_arrow.metadata
        facts = json.loads(metadata[_FACTS])
        check_format(facts, path, FORMAT)
        if hashlib.sha256(metadata[_FACTS]).hexdigest().encode() != metadata[b"sha256"]:
            return None
        homes = file.read(use_threads=False).to_pandas(use_threads=False)
        return CaseOutcome(**facts["outcome"], homes=homes), facts["fingerprint"]
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):
        return None
