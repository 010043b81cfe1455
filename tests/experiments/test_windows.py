"""What differs on Windows, mocked: a dead parent keeps its id, and Ctrl-C does not end a wait for a lock."""

import os
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future
from types import SimpleNamespace
from unittest import mock

import pytest

from abm.experiments import cluster, engines, worker

JOB = SimpleNamespace(packed=bytes, home_slots=1)


def test_a_worker_notices_its_parents_end_though_getppid_does_not(monkeypatch):
    pytest.importorskip("psutil")
    with subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE) as parent:
        monkeypatch.setattr(worker, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(os, "getppid", lambda: parent.pid)
        watcher = threading.Thread(target=worker._outlive, args=(parent.pid,), daemon=True)
        watcher.start()
        watcher.join(0.3)
        assert watcher.is_alive()
    watcher.join(30)
    assert not watcher.is_alive()
    worker._outlive(parent.pid)  # A parent that ended before the worker began.


def ctrl_c_after(timeout):
    """A wait as on Windows, during which Ctrl-C is pressed."""
    assert timeout is not None and timeout <= 1, "this wait would outlast Ctrl-C"
    raise KeyboardInterrupt


def test_ctrl_c_ends_the_wait_for_local_workers(monkeypatch):
    monkeypatch.setattr("loky.ProcessPoolExecutor", lambda *_, **__: SimpleNamespace(submit=lambda *_: Future()))
    engine = engines.Local(2, 0.0, len)
    engine.submit(0, JOB)
    with (
        mock.patch.object(threading.Event, "wait", lambda self, timeout=None: ctrl_c_after(timeout)),
        pytest.raises(KeyboardInterrupt),
    ):
        engine.take()


@pytest.fixture
def client(monkeypatch):
    client = mock.MagicMock()
    client.nthreads.return_value = {"a": 1}
    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", lambda *_, **__: client)
    return client


def test_ctrl_c_ends_the_wait_for_a_cluster(client, monkeypatch):
    waiting = SimpleNamespace(put=len, get=lambda timeout=None: ctrl_c_after(timeout))
    monkeypatch.setattr(cluster, "queue", SimpleNamespace(SimpleQueue=lambda: waiting, Empty=queue.Empty))
    engine = cluster.Cluster("mocked", None, len)
    engine.submit(0, JOB)
    with pytest.raises(KeyboardInterrupt):
        engine.take()


def test_a_wait_for_a_cluster_that_has_lost_all_workers_says_so(client, monkeypatch):
    monkeypatch.setattr(cluster, "_LOOK_S", 0.0)
    monkeypatch.setattr(cluster, "_RESTART_S", 0.0)
    client.nthreads.side_effect, notes = [{"a": 1}, {}, {}, OSError()], []
    engine = cluster.Cluster("mocked", None, notes.append)
    engine.submit(0, JOB)
    with pytest.raises(cluster.AbmError, match="Lost the scheduler"):
        engine.take()
    assert notes == ["The scheduler at mocked has no workers. Waiting for them."]
