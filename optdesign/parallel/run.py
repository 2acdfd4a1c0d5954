"""Runs a job over its points, wherever asked, with progress and the means to resume."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from optdesign import limits
from optdesign.errors import SpecError
from optdesign.parallel.checkpoint import Checkpoint
from optdesign.parallel.cluster import run_on_cluster
from optdesign.parallel.job import Inputs, Job, Record, one_blas_thread
from optdesign.parallel.processes import cores, run_on_cores
from optdesign.parallel.work_queue import WorkQueue
from optdesign.progress import reporter


@dataclass(frozen=True)
class ExecutionOptions:
    """Where the points are run and kept. None of it changes an answer."""

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if self.workers is None:
            return
        if self.scheduler is not None:
            raise SpecError("workers counts processes on this machine, and a scheduler has its own. Give only one.")
        if not isinstance(self.workers, int) or not 1 <= self.workers <= limits.SWEEP_WORKERS:
            raise SpecError(f"workers must be a whole number from 1 to {limits.SWEEP_WORKERS}, not {self.workers!r}.")


@dataclass(frozen=True)
class Mapped:
    records: Sequence[Record]  # in the order of the points
    resumed: int  # how many came from an earlier run


@contextmanager
def mapped(job: Job, points: Sequence[Inputs], options: ExecutionOptions) -> Iterator[Mapped]:
    """The finished points stay on disk until the block ends, so an interrupt while printing them loses nothing."""
    checkpoint = Checkpoint(job, points, None if options.checkpoint is None else Path(options.checkpoint))
    queue = WorkQueue(points, checkpoint)
    try:
        with _counting_points(queue), one_blas_thread():
            resumed = queue.resume(job)
            if options.scheduler is None:
                run_on_cores(job, queue, options.workers or cores())
            elif not queue.finished:
                run_on_cluster(job, queue, options.scheduler)
        yield Mapped([queue.records[index] for index in range(len(points))], resumed)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(queue.save())
        raise
    except SpecError as error:
        raise SpecError(*error.faults, *([queue.save()] if queue.records else [])) from None
    except BrokenPipeError:  # the reader has all that it wants
        checkpoint.discard()
        raise
    else:
        checkpoint.discard()
    finally:
        checkpoint.close()


@contextmanager
def _counting_points(queue: WorkQueue) -> Iterator[None]:
    """Whenever the job reports, the count of points is shown in place of its message."""
    outer = reporter.get()

    def show(message: str) -> None:
        count = queue.progress()
        if outer is not None:
            outer(f"{count}; {message}" if message.startswith("waiting") else count)

    token = reporter.set(show)
    try:
        yield
    finally:
        reporter.reset(token)
