"""Where jobs run: in this process, in local worker processes, or on a Dask cluster."""

import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any, Protocol

from abm import __version__
from abm.core.errors import AbmError, InputError
from abm.core.extras import import_extra
from abm.experiments.jobs import ONE_THREAD, Answer, Bench, Job, reason, work

_TRIES = 3
_START_UP_S = 3.0
_SMALL_HOME_SLOTS = 50_000
_CONNECT_S = 10
_DIED = "Its worker died each time that it was tried. It may have run out of memory, so try fewer workers."


class Engine(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, index: int, job: Job) -> None: ...

    def take(self) -> tuple[int, Answer]:
        """Wait for any of the submitted jobs."""

    def close(self) -> None: ...


def check_engine(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (not isinstance(workers, int) or not 1 <= workers <= 1024):
        raise InputError(f"The number of workers should be from 1 to 1024, not {workers}.")


def open_engine(workers: int | None, scheduler: str | None, jobs: int, notify: Callable[[str], None]) -> Engine:
    if scheduler is not None:
        return Cluster(scheduler, workers, notify)
    from loky import cpu_count

    return Local(min(workers or cpu_count(), jobs), _START_UP_S if workers is None else 0.0, notify)


class Local:
    """Each worker has an executor of its own, so that its death touches no other and names the job that it had.

    One worker is this process itself. So are the first `patience_s` of small jobs, which may end before workers start.
    """

    def __init__(self, workers: int, patience_s: float, notify: Callable[[str], None]) -> None:
        self._workers, self._patience_s, self._notify = workers, patience_s, notify
        self._bench = Bench()
        self._here: tuple[int, Job] | None = None
        self._idle: list[Any] = []
        self._busy: dict[Future[Answer], tuple[Any, int, bytes, int]] = {}

    def has_room(self) -> bool:
        return self._here is None and len(self._busy) < self._workers

    def submit(self, index: int, job: Job) -> None:
        if self._workers == 1 or (self._patience_s > 0 and job.home_slots <= _SMALL_HOME_SLOTS):
            self._here = index, job
        else:
            self._patience_s = 0.0
            self._send(index, job.packed(), 1)

    def _send(self, index: int, packed: bytes, attempt: int) -> None:
        from loky import ProcessPoolExecutor

        while True:
            if self._idle:
                executor = self._idle.pop()
            else:
                executor = ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD)
            try:
                with _interrupts_held():
                    self._busy[executor.submit(work, __version__, packed)] = executor, index, packed, attempt
                return
            except BrokenExecutor:  # It died while it was idle.
                executor.shutdown(kill_workers=True)

    def take(self) -> tuple[int, Answer]:
        if self._here:
            (index, job), self._here, start = self._here, None, time.monotonic()
            answer = self._bench.run(job)
            self._patience_s -= time.monotonic() - start
            return index, answer
        while True:
            future = wait(self._busy, return_when=FIRST_COMPLETED).done.pop()
            executor, index, packed, attempt = self._busy.pop(future)
            if not isinstance(error := future.exception(), BrokenExecutor):
                self._idle.append(executor)
                return index, reason(error) if error else future.result()
            executor.shutdown(kill_workers=True)
            if attempt == _TRIES:
                return index, _DIED
            self._notify("A worker died. A new one takes over its run.")
            self._send(index, packed, attempt + 1)

    def close(self) -> None:
        for executor in (*self._idle, *(busy[0] for busy in self._busy.values())):
            executor.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C cannot end its imports with a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """The scheduler gives a dead worker's job to another. `most` limits the jobs that are under way."""

    def __init__(self, address: str, most: int | None, notify: Callable[[str], None]) -> None:
        distributed = import_extra("distributed", "dask", "--scheduler")
        try:
            if not address.strip():
                raise ValueError("the address is empty")
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"There is no Dask scheduler at '{address}' ({error}). Give the address that `dask scheduler` prints."
            ) from None
        self._address, self._most, self._notify = address, most, notify
        self._busy: dict[Any, int] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._count_threads()
        if not self._threads:
            notify(f"The scheduler at {address} has no workers yet. Waiting for them.")

    def _lost(self) -> AbmError:
        return AbmError(f"Lost the scheduler at {self._address}. Once it is back, the same command finishes the rest.")

    def _count_threads(self) -> None:
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        self._counted = time.monotonic()

    def has_room(self) -> bool:
        """Jobs beyond the workers' threads keep them busy, and make an adaptive cluster grow."""
        return len(self._busy) < (self._most or 2 * self._threads + 8)

    def submit(self, index: int, job: Job) -> None:
        packed = job.packed()
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker, so each job carries its own.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                future = self._client.submit(work, __version__, packed, pure=False, priority=-index)
            except Exception:
                raise self._lost() from None
        self._busy[future] = index
        future.add_done_callback(self._done.put)

    def take(self) -> tuple[int, Answer]:
        from distributed import KilledWorker

        future = self._done.get()
        if time.monotonic() - self._counted > 2:
            self._count_threads()
        index = self._busy.pop(future)
        try:
            return index, future.result()
        except KilledWorker:
            return index, _DIED
        except ImportError as error:
            raise InputError(f"A Dask worker cannot import {error.name}. Install prosumer-abm on every one.") from None
        except (CancelledError, OSError):
            raise self._lost() from None
        finally:
            future.release()

    def close(self) -> None:
        self._client.close()
