"""What an engine for jobs is, and the one that runs them in this process or in local worker processes."""

import os
import signal
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from typing import Any, Protocol

from abm import __version__
from abm.core.errors import InputError
from abm.experiments.jobs import ONE_THREAD, Answer, Job, JobRunner, reason, work
from abm.experiments.worker import serve

TRIES = 3
_START_UP_S = 3.0
_SMALL_HOME_SLOTS = 50_000
WAKE_S = 0.2
"""The longest single wait. On Windows, Ctrl-C does not interrupt a wait for a lock, so it only acts between two."""
DIED = "Its worker died each time that it was tried. It may have run out of memory, so try fewer workers."


class Engine(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, index: int, job: Job) -> None: ...

    def take(self) -> tuple[int, Answer]:
        """Wait for any of the submitted jobs."""

    def close(self) -> None: ...


def check_engine(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (not isinstance(workers, int) or not 1 <= workers <= 1024):
        raise InputError(f"The number of workers should be from 1 to 1024, not {workers}.")


def open_local(workers: int | None, jobs: int, notify: Callable[[str], None]) -> Engine:
    from loky import cpu_count

    return Local(min(workers or cpu_count(), jobs), _START_UP_S if workers is None else 0.0, notify)


def first_done(futures: Collection[Future[Any]]) -> Future[Any]:
    """Wait for any of `futures`, in a way that Ctrl-C can end on every system."""
    while not (done := wait(futures, WAKE_S, FIRST_COMPLETED).done):
        pass
    return done.pop()


class Local:
    """Each worker has an executor of its own, so that its death touches no other and names the job that it had.

    One worker is this process itself. So are the first `patience_s` of small jobs, which may end before workers start.
    """

    def __init__(self, workers: int, patience_s: float, notify: Callable[[str], None]) -> None:
        self._workers, self._patience_s, self._notify = workers, patience_s, notify
        self._bench = JobRunner()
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
                executor = ProcessPoolExecutor(1, initializer=serve, initargs=(os.getpid(),), env=ONE_THREAD)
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
            future = first_done(self._busy)
            executor, index, packed, attempt = self._busy.pop(future)
            if not isinstance(error := future.exception(), BrokenExecutor):
                self._idle.append(executor)
                return index, reason(error) if error else future.result()
            executor.shutdown(kill_workers=True)
            if attempt == TRIES:
                return index, DIED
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
