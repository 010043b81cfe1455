"""Real processes: whatever ends them, and wherever they run, the table is that of an unbroken run."""

import json
import os
import signal
import socket
import sys
import textwrap

import pandas as pd
import pytest

import abm
from abm.experiments import cluster
from tests.support import scenario

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals")


def assert_same_as_unbroken(project, out):
    ours, unbroken = (abm.load_experiment(project.folder / name) for name in (out, "unbroken"))
    assert unbroken.replications["household_bills_eur"].nunique() == 8
    for name, table in unbroken.tables.items():
        pd.testing.assert_frame_equal(ours.tables[name], table, check_exact=True)


def is_running(pid):
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_workers_die_with_a_killed_parent_and_the_rest_survives_ctrl_c_and_a_killed_worker(project):
    parent = project.replicate("broken", "--workers", "2")
    project.wait_until(lambda: len(project.started()) == 5 and len(project.stored("broken")) == 3)
    workers = set(project.started())
    assert len(workers - {parent.pid}) == 2
    parent.kill()
    project.wait_until(lambda: not any(map(is_running, workers)))
    with pytest.raises(abm.InputError, match="interrupted"):
        abm.load_experiment(project.folder / "broken")

    parent = project.replicate("broken", "--workers", "2")
    project.wait_until(lambda: len(project.started()) == 7)
    os.killpg(parent.pid, signal.SIGINT)
    output = parent.communicate()[0]
    assert parent.returncode == 130 and "same command" in output and "Traceback" not in output

    parent = project.replicate("broken", "--workers", "2")
    project.wait_until(lambda: len(project.started()) == 9)
    os.kill(project.started()[-1], signal.SIGKILL)
    project.hold.unlink()
    output = parent.communicate()[0]
    assert parent.returncode == 0 and "3 of 8" in output and "A worker died" in output
    assert len(project.started()) == 7 + 5 + 1
    assert_same_as_unbroken(project, "broken")


def test_dask_survives_a_killed_worker_and_needs_none_of_the_users_files(project):
    pytest.importorskip("distributed")
    elsewhere, contact = project.folder / "node", project.folder / "scheduler.json"
    elsewhere.mkdir()
    common = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    common += ("--scheduler-file", str(contact))
    project.spawn("-m", "distributed.cli.dask_scheduler", "--port", "0", *common, cwd=elsewhere)
    worker = ("-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
    workers = {project.spawn(*worker, *common, cwd=elsewhere).pid for _ in range(2)}
    project.wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
    parent = project.replicate("dask", "--scheduler", json.loads(contact.read_text())["address"])
    project.wait_until(lambda: len(project.started()) >= 4 and project.stored("dask"))
    assert set(project.started()) <= workers
    hidden = project.files.rename(project.folder / "hidden")
    try:
        os.kill(project.started()[-1], signal.SIGKILL)
        project.hold.unlink()
        project.wait_until(lambda: len(project.stored("dask")) == 8)
    finally:
        hidden.rename(project.files)
    output = parent.communicate()[0]
    assert parent.returncode == 0, output
    assert len(project.started()) > 8
    project.end()
    assert_same_as_unbroken(project, "dask")


def test_a_script_without_a_main_guard_ships_its_own_code_to_single_threaded_workers(project):
    script = """
        import os, pathlib
        import abm, threadpoolctl
        from abm import extend
        from abm.experiments.cases import Case
        from abm.experiments.runner import run_cases

        @extend.forecaster("mine")
        class Mine(extend.Forecaster):
            def predict(self, past, times):
                return [2.0] * len(times)

        def measure(results):
            threads = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
            return {"pid": os.getpid(), "threads": sorted(threads), "slots": len(results.community)}

        scenario = abm.load_scenario({
            "name": "own", "period": {"start": "2025-01-06", "end": "2025-01-07"}, "forecast": "mine",
            "households": [{"load": 1, "battery": {"capacity_kwh": 2, "power_kw": 1}}], "tariff": {"buy": 0.3},
        })
        for found in run_cases(pathlib.Path("own"), [Case(name, scenario, measure) for name in "ab"], workers=2):
            assert found.measures.pop("pid") != os.getpid(), found.error
            print(found.measures, found.totals == abm.run(scenario, notify=len).totals)
    """
    (project.folder / "script.py").write_text(textwrap.dedent(script))
    output = project.spawn("script.py", cwd=project.folder).communicate()[0]
    assert output.splitlines() == ["{'threads': [1], 'slots': 24} True"] * 2


def test_a_scheduler_that_does_not_answer_is_reported(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(abm.InputError, match="no Dask scheduler"):
            abm.replicate(scenario(), 2, tmp_path / "out", scheduler=f"127.0.0.1:{ours.getsockname()[1]}", notify=len)
    assert not (tmp_path / "out").exists()
