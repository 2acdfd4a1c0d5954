"""Runs points here, while worker processes on the other cores take what they can.

The workers are loky's. Those of multiprocessing would either fork, which is unsafe beside threads and absent from
Windows, or import the caller's script again, which breaks one that has no __main__ guard.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from optdesign.parallel.job import Job, Record, code_digest
from optdesign.parallel.work_queue import WorkQueue
from optdesign.parallel.worker import run_chunk, start_local
from optdesign.progress import report

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

HEAD_START = 0.7  # seconds: a run that ends sooner would be over before a worker was ready
POLL_SECONDS = 0.1  # every wait is this short, since on Windows Ctrl-C cannot end one
DIED = Record(None, "The process that was solving this point ended, perhaps for lack of memory.")
_LAUNCHING = threading.Lock()


def cores() -> int:
    """Those that this process may use, within a container's CPU quota."""
    from loky import cpu_count

    return cpu_count()


def run_on_cores(job: Job, queue: WorkQueue, processes: int) -> None:
    processes = min(processes, len(queue.waiting))
    packed = job.packed() if processes > 1 else b""
    workers = [LocalWorker(packed, queue, processes) for _ in range(processes - 1)]
    try:
        for worker in workers:
            worker.start()
        while not queue.finished:
            for index in queue.take(1):
                queue.enter(index, job.run(queue.points[index]))
            queue.wait(POLL_SECONDS)
            report("")
    finally:
        for worker in workers:
            worker.stopped.set()
        for worker in workers:
            while worker.is_alive():
                worker.join(POLL_SECONDS)


class LocalWorker(threading.Thread):
    """Feeds one process. Each has its own executor, since the death of one process breaks an executor."""

    def __init__(self, packed: bytes, queue: WorkQueue, processes: int) -> None:
        super().__init__(daemon=True)
        self._packed, self._queue, self._processes = packed, queue, processes
        # Points of a chunk that killed its process. Each is tried alone, and never where it could kill the whole run.
        self._suspects: list[int] = []
        self.stopped = threading.Event()

    def run(self) -> None:
        self.stopped.wait(HEAD_START)
        with suppress(Exception):  # if no process can be started, the work is left to the others
            while not self.stopped.is_set() and (self._queue.waiting or self._suspects):
                self._feed_one_process()
        self._queue.enter_chunk(self._suspects, [DIED] * len(self._suspects) if not self.stopped.is_set() else [])

    def _feed_one_process(self) -> None:
        with _executor() as executor:
            self._answers(executor, [])
            while chunk := [self._suspects.pop()] if self._suspects else self._queue.take_chunk(self._processes):
                records: Sequence[Record] = []
                try:
                    records = self._answers(executor, chunk)
                except BrokenExecutor:
                    if len(chunk) == 1:
                        records = [DIED]
                    else:
                        self._suspects, chunk = chunk, []
                    return
                finally:
                    self._queue.enter_chunk(chunk, records)

    def _answers(self, executor: "ProcessPoolExecutor", chunk: Sequence[int]) -> list[Record]:
        future: Future[list[Record]] = executor.submit(
            run_chunk, code_digest(), self._packed, self._queue.inputs(chunk)
        )
        while not wait([future], POLL_SECONDS).done:
            if self.stopped.is_set():
                raise CancelledError
        return future.result()


@contextmanager
def _executor() -> Iterator["ProcessPoolExecutor"]:
    from loky import ProcessPoolExecutor

    environment = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # a large search is not a leak
        # glibc would hand freed arrays back to the system, and fetching their pages anew slows a search by a sixth.
        "MALLOC_MMAP_THRESHOLD_": str(8 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(16 * 2**20),
    }
    executor = None
    try:
        with _LAUNCHING, _safe_path():
            executor = ProcessPoolExecutor(1, initializer=start_local, initargs=(os.getpid(),), env=environment)
            if hasattr(signal, "pthread_sigmask"):  # the process inherits this, so Ctrl-C cannot catch it starting
                from multiprocessing import resource_tracker

                resource_tracker.ensure_running()  # which would unblock the signal
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            executor.submit(int)  # starts the process
        yield executor
    finally:
        if executor is not None:
            executor.shutdown(kill_workers=True)


@contextmanager
def _safe_path() -> Iterator[None]:
    """loky's processes would import a file such as random.py from the working folder, and take no option against it."""
    name = "PYTHONSAFEPATH"
    if os.environ.get(name):
        yield
        return
    os.environ[name] = "1"
    try:
        yield
    finally:
        del os.environ[name]
