"""What runs in a worker process, on this machine or on a cluster."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Sequence
from functools import lru_cache

from optdesign.errors import SpecError
from optdesign.parallel.job import Inputs, Job, Record, code_digest, one_blas_thread

CHUNK_SECONDS = 1.0  # long enough to hide the cost of a message, short enough to lose little to an interrupt
# Pyomo redirects the whole process's output while it solves, so a cluster worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


def run_chunk(digest: str, packed: bytes, points: Sequence[Inputs]) -> list[Record]:
    """The records of the first points: of all, unless they prove slow. With no points it checks the worker."""
    if digest != code_digest():
        raise SpecError("it has another build of optdesign, whose answers could differ.")
    with _ONE_AT_A_TIME, one_blas_thread():
        job, records = _unpacked(packed), []
        deadline = time.monotonic() + 2 * CHUNK_SECONDS
        for inputs in points:
            records.append(job.run(inputs))
            if time.monotonic() > deadline:
                break
        return records


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Job:
    return pickle.loads(packed)()


def start_local(parent: int) -> None:
    """Only the parent prints, and only it decides what Ctrl-C means."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers. On Windows, os.getppid would not show that it is gone."""
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)
