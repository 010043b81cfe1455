"""A case with all that it needs, so that a worker can run it without the user's files."""

import os
import pickle
import threading
import traceback
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from abm import __version__
from abm.analysis.audited_run import run_in_memory
from abm.core.arrays import Floats
from abm.core.errors import AbmError
from abm.experiments import own_code
from abm.experiments.cases import Case, CaseOutcome, encode
from abm.scenario.fingerprint import fingerprint
from abm.scenario.inputs import Inputs, read_inputs
from abm.scenario.origins import Key
from abm.scenario.plugin_inputs import Parts, used_by
from abm.scenario.schema import Scenario
from abm.scenario.sources import Supplier
from abm.timeseries.files import Reading
from abm.timeseries.files.records import Records

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_READINGS = 128
_MOST_BYTES = 1_000_000_000

Answer = bytes | str
"""An encoded outcome, or the reason why there is none."""


@dataclass
class Job:
    case: Case
    readings: dict[Key, Reading]
    texts: dict[str, str]
    records: dict[str, Records]
    parts: Parts
    fingerprint: dict[str, Any]
    home_slots: int

    def packed(self) -> bytes:
        """For the way to a worker. It is never stored."""
        return own_code.dumps(self, self.parts, self.case.measure)


class InputLibrary(Supplier):
    """Reads each measured series once, in the process that has the files. It leaves synthetic series to the workers."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Reading, object]] = OrderedDict()
        self._used: dict[Key, Reading] = {}
        self._texts: dict[str, str] = {}
        self._records: dict[str, Records] = {}
        self._earlier_records: dict[str, Records] = {}
        self._code = own_code.Hashes()

    def survey(self, scenario: Scenario) -> Inputs:
        """The scenario's inputs, with zeros for its synthetic series."""
        self._used, self._texts, self._earlier_records, self._records = {}, {}, self._records, {}
        return read_inputs(scenario, self)

    def job(self, case: Case) -> Job:
        inputs, parts = self.survey(case.scenario), used_by(case.scenario)
        hashes = inputs.provenance.hashes | self._code.of(parts, case.measure)
        size = len(inputs.names) * inputs.grid.size
        known = fingerprint(case.scenario, hashes, inputs.provenance.plugin_files.hashes)
        return Job(case, self._used, self._texts, self._records, parts, known, size)

    def measured(self, key: Key, identity: Hashable, read: Callable[[], Reading]) -> Reading:
        # Keeping `read` keeps alive the pandas object whose id is in the identity.
        if identity not in self._kept:
            self._kept[identity] = read(), read
        self._kept.move_to_end(identity)
        self._used[key] = self._kept[identity][0]
        while len(self._kept) > len(self._used) and (
            len(self._kept) > _MOST_READINGS or sum(kept.values.nbytes for kept, _ in self._kept.values()) > _MOST_BYTES
        ):
            self._kept.popitem(last=False)
        return self._used[key]

    def synthetic(self, identity: Hashable, shape: tuple[int, int], make: Callable[[], Floats]) -> Floats:
        return np.broadcast_to(0.0, shape)

    def records(self, identity: str, read: Callable[[], Records]) -> Records:
        return self._records.setdefault(identity, self._earlier_records.get(identity) or read())

    def text(self, path: str) -> str:
        return self._texts.setdefault(path, super().text(path))


class JobRunner(Supplier):
    """Runs jobs. It keeps the synthetic series of the last one alone, so its memory does not grow."""

    def __init__(self) -> None:
        self._readings: dict[Key, Reading] = {}
        self._texts: dict[str, str] = {}
        self._records: dict[str, Records] = {}
        self._made: dict[Hashable, Floats] = {}
        self._earlier: dict[Hashable, Floats] = {}

    def run(self, job: Job) -> Answer:
        case = job.case
        self._readings, self._texts, self._earlier, self._made = job.readings, job.texts, self._made, {}
        self._records = job.records
        try:
            with threadpool_limits(1):
                inputs = read_inputs(case.scenario, self)
                self._earlier, files = {}, inputs.provenance.plugin_files
                files.adopt(job.fingerprint["plugin_files"])
                results = run_in_memory(inputs, tables=case.measure is not None, threads=1)
                measures = case.measure(results) if case.measure else {}
            found = (results.summary, results.homes, measures, inputs.provenance.draws)
            rests_on = job.fingerprint | {"plugin_files": files.hashes}
            return encode(CaseOutcome(case.label, case.scenario.seed, None, *found), rests_on)
        except (Exception, SystemExit) as error:
            return reason(error)

    def measured(self, key: Key, identity: Hashable, read: Callable[[], Reading]) -> Reading:
        return replace(self._readings[key], values=self._readings[key].values.copy())

    def synthetic(self, identity: Hashable, shape: tuple[int, int], make: Callable[[], Floats]) -> Floats:
        if identity not in self._made:
            self._made[identity] = self._earlier[identity] if identity in self._earlier else make()
        return self._made[identity].copy()

    def records(self, identity: str, read: Callable[[], Records]) -> Records:
        return self._records[identity]

    def text(self, path: str) -> str:
        return self._texts[path]


def reason(error: BaseException) -> str:
    if isinstance(error, AbmError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


_bench = JobRunner()
_one_at_a_time = threading.Lock()  # Registries and caches belong to the process, and a Dask worker may have threads.


def work(release: str, packed: bytes) -> Answer:
    """What a worker does with a packed job."""
    if release != __version__:
        return f"A worker has prosumer-abm {__version__}, not {release}. Install the same release on every machine."
    with _one_at_a_time:
        os.environ.update(ONE_THREAD)  # For the libraries that load during the first run.
        try:
            job = pickle.loads(packed)
        except Exception as error:
            return f"A worker could not load the job: {reason(error)}. Install the same packages on every machine."
        own_code.install(job.parts)
        return _bench.run(job)
