"""Whole processes against earlier releases, which are taken from the git history and timed in the same run."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import cases
from benchmarks.experiments import replicate
from benchmarks.measure import ROOT, Process, abm_run, report

RELEASE, LATEST = "516f50a", "eb4a14d"
SPRING = ("period.start=2023-03-06", "period.end=2023-07-24")
NEGATIVE = ("period.start=2023-05-22", "period.end=2023-06-19")
"""Four weeks with many negative prices."""
TWO_DAYS = ("period.start=2023-05-22", "period.end=2023-05-24", "households.0.count=1")


@contextmanager
def _release(commit: str = RELEASE) -> Iterator[Path]:
    """A temporary folder with the release's code. `python -m abm` runs that code when it is started there."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"Release {commit} is not in this copy's git history. Run the benchmark in a full clone.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        Path(folder, "scenarios").rename(Path(folder, "abm", "bundled"))  # Or it would find today's scenarios.
        yield Path(folder)


def _describe(run: Process) -> str:
    bills_eur = run.summary["totals"]["household_bills_eur"]
    return f"{run.seconds:.1f} s, {run.cpu_s:.1f} s of CPU, bills {bills_eur:.2f} EUR, {run.summary['solves']}"


def _compare(work: str, least: float, *settings: str) -> None:
    with _release() as release:
        scenario, runs = cases.electrified_street(release), []
        for code in (release, ROOT):
            abm_run(scenario, *settings, *TWO_DAYS, code=code)  # Warms the caches of Python and numba.
            runs.append(abm_run(scenario, *settings, code=code))
    before, now = runs
    report(work, before.seconds / now.seconds, f"{before.cpu_s / now.cpu_s:.1f}x in CPU time", least=least)
    print(f"  release: {_describe(before)}\n  now:     {_describe(now)}")


def street() -> None:
    _compare("60 electrified homes, 6 March to 24 July", 5, *SPRING, "households.0.count=60")


def negative() -> None:
    _compare("40 electrified homes, 22 May to 19 June", 4, *NEGATIVE, "households.0.count=40")


def gurobi() -> None:
    _compare(
        "60 electrified homes, 6 March to 24 July, on Gurobi", 2, *SPRING, "households.0.count=60", "solver=gurobi"
    )
    _compare(
        "40 electrified homes, 22 May to 19 June, on Gurobi", 2, *NEGATIVE, "households.0.count=40", "solver=gurobi"
    )


def highs() -> None:
    _compare("20 electrified homes, 22 May to 19 June, on HiGHS", 2, *NEGATIVE, "households.0.count=20", "solver=highs")


def year() -> None:
    seconds = []
    with _release() as release:
        for code in (release, ROOT):
            abm_run("year", "period.end=2025-01-20", code=code)
            seconds.append(replicate("year", 8, 2, code)[0])
    detail = f"{seconds[0]:.1f} s against {seconds[1]:.1f} s"
    report("8 replications of year on 2 workers", seconds[0] / seconds[1], detail, least=2.5)


def latest() -> None:
    """Each kind of run should be no slower than in the latest release. The two take turns, and the quickest counts."""
    with _release(LATEST) as release:
        for scenario, *settings in (("year",), ("demo", "dso.mechanism=dynamic_price"), ("home-batteries",)):
            runs = [[abm_run(scenario, *settings, code=code).cpu_s for code in (release, ROOT)] for _ in range(3)]
            before_s, now_s = map(min, zip(*runs, strict=True))
            detail = f"{now_s:.1f} s of CPU against {before_s:.1f} s"
            report(" ".join([scenario, *settings]), before_s / now_s, detail, least=1)


def thousand() -> None:
    """This needs no release: it compares two sizes. The loads are synthetic, since the files hold 60 homes."""
    with tempfile.TemporaryDirectory() as folder:
        scenario, weeks = cases.electrified_street(Path(folder)), ("period.start=2023-03-06", "period.end=2023-04-03")
        abm_run(scenario, *TWO_DAYS)
        loads = "households.0.load={synthetic: household}"
        few, many = (abm_run(scenario, *weeks, loads, f"households.0.count={count}") for count in (100, 1000))
    detail = f"{many.seconds:.1f} s against {few.seconds:.1f} s; in CPU time {many.cpu_s / few.cpu_s / 10:.2f}x"
    report("time a home, 1,000 electrified homes against 100", many.seconds / few.seconds / 10, detail, most=1.2)
    report("peak memory of 1,000 electrified homes, four weeks", many.peak_mb / 1000, "", most=2, unit=" GB")
