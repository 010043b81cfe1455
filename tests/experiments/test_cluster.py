"""Dask clusters on this machine that lack the package, or whose workers a run ends."""

import json
import os
import sys
import textwrap

import pytest

import abm
from abm.experiments import cluster
from abm.experiments.cases import Case
from abm.experiments.runner import run_cases
from tests.experiments.conftest import Project
from tests.support import scenario

pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals")

LAUNCH = """
    import runpy, sys

    class WithoutAbm:
        def find_spec(self, name, path=None, target=None):
            if name == "abm":
                raise ModuleNotFoundError("No module named 'abm'", name="abm")

    if sys.argv.pop(1) == "without":
        sys.meta_path.insert(0, WithoutAbm())
    runpy.run_module(f"distributed.cli.dask_{sys.argv.pop(1)}", run_name="__main__")
"""


class Dask:
    """A scheduler that cannot import abm, and that gives up on a job when a worker has died with it."""

    def __init__(self, project):
        self.project, self.contact = project, project.folder / "scheduler.json"
        self.start("without", "scheduler", "--port", "0")
        project.wait_until(lambda: self.contact.exists() and self.contact.read_text().strip().endswith("}"))
        self.address = json.loads(self.contact.read_text())["address"]

    def start(self, package, *arguments):
        common = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        common += ("--scheduler-file", str(self.contact))
        return self.project.spawn("-c", textwrap.dedent(LAUNCH), package, *arguments, *common)

    def worker(self, package):
        return self.start(package, "worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")


@pytest.fixture
def dask(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    project = Project(tmp_path)
    try:
        yield Dask(project)
    finally:
        project.end()


def test_a_worker_without_the_package_is_named_and_lives_on(dask, tmp_path):
    worker = dask.worker("without")
    with pytest.raises(abm.InputError, match=r"worker at tcp://127\.0\.0\.1:\d+ cannot import prosumer-abm.*Install"):
        abm.replicate(scenario(2), 2, tmp_path / "out", scheduler=dask.address, notify=len)
    assert worker.poll() is None


def test_a_run_that_ends_its_workers_fails_alone_under_a_scheduler_without_the_package(dask, tmp_path, monkeypatch):
    def fatal(results):
        os._exit(1)

    workers, notes, look = [dask.worker("with")], [], cluster.Cluster._look

    def restart_and_look(engine):
        if workers[-1].poll() is not None:
            workers.append(dask.worker("with"))
        look(engine)

    monkeypatch.setattr(cluster.Cluster, "_look", restart_and_look)
    monkeypatch.setattr(cluster, "_LOOK_S", 0.2)
    source = abm.load_scenario(scenario(2))
    cases = [Case("fatal", source, fatal), Case("behind it", source), Case("further behind", source)]
    found = run_cases(tmp_path / "cases", cases, scheduler=dask.address, notify=notes.append)
    assert "worker died each time" in found[0].error
    assert [outcome.totals.get("household_bills_eur") for outcome in found[1:]] == pytest.approx([0.6, 0.6])
    assert sum(worker.poll() is not None for worker in workers) == 3
    assert sum("keep dying" in note for note in notes) == 1
