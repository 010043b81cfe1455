"""Replications: the gain from a second worker, the bundled year's rate, and a worker's memory over hundreds."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import abm
from abm.experiments.cases import Case
from abm.experiments.replication import replication
from abm.experiments.runner import run_cases
from benchmarks.measure import ROOT, report


def replicate(scenario: str, n: int, workers: int, code: Path = ROOT) -> tuple[float, pd.DataFrame]:
    """The seconds of a whole `abm replicate` process, with start-up and report, and its table."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "abm", "replicate", scenario, f"-n{n}", f"--workers={workers}", f"--out={out}"]
        began = time.perf_counter()
        process = subprocess.run(command, cwd=code, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - began
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{process.stderr}")
        return seconds, pd.read_parquet(Path(out, "replications.parquet"))


def speed(scenario: str = "year", n: int = 8) -> None:
    (alone_s, alone), (paired_s, paired) = (replicate(scenario, n, workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(alone, paired, check_exact=True)
    detail = f"{alone_s:.0f} s and {paired_s:.0f} s, with identical tables"
    report(f"{n} replications of {scenario}: 2 workers against 1", alone_s / paired_s, detail, least=1.7)
    report(f"replications of {scenario} a minute, on 2 workers", 60 * n / paired_s, "with start-up", unit="")


def _peak_memory(_: abm.Results) -> dict[str, float]:
    return {"worker": os.getpid(), "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}


def memory(n: int = 600) -> None:
    """Three days of the demo with two homes in each group: all four actors, with new SARIMA fits on every seed."""
    scenario = abm.load_scenario("demo", {"period.end": "2025-04-10", "households.*.count": 2})
    cases = [Case(str(number), replication(scenario, number), _peak_memory) for number in range(n)]
    with tempfile.TemporaryDirectory() as folder:
        outcomes = run_cases(Path(folder), cases, workers=2)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise SystemExit(errors[0])
    workers = pd.DataFrame([outcome.measures for outcome in outcomes]).groupby("worker")["peak"]
    if len(workers) != 2:
        raise SystemExit("A worker was replaced, which hides any growth.")
    growth = max(peaks.iloc[-1] / peaks.iloc[len(peaks) // 10] for _, peaks in workers)
    report(f"a worker's peak memory after {n // 2} runs against {n // 20}", growth, "", most=1.1)


def main() -> None:
    speed()
    memory()
