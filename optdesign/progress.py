"""Time limits, progress and cancellation for long work."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

from optdesign.errors import SpecError

Found = TypeVar("Found")
DEFAULT_TIME_LIMIT = 300.0
DEFAULT_POINTS = 9  # in a sample of a front: the two ends, and their gap halved three times
SHORTEST_TIME = 1e-9  # a share of no time at all is still a valid clock, which ends at its first tick
OVERTIME = 0.75  # seconds of processor time past a limit, in which a search may still reach a design to show
# Work is counted in values computed, so that it is the same on every machine.
WORK_PER_SECOND = 10_000_000  # roughly, on an idle core
TICK_WORK = 20_000  # what a solver does between two ticks, beside scoring


class TimeUp(Exception):
    """Ends a search. What it has found by then is kept."""


class CutShort(Exception):
    """A search that only adds to an answer did not finish. The message says what ended it."""


class Cancelled(Exception):
    """Work that was cancelled before it had anything to return."""


class Monitor:
    """Lets another thread follow and cancel the work that runs inside `with monitor.watching():`.

    Cancelling does what Ctrl-C does: a search returns its best design so far, with the warning `interrupted`. Work
    with nothing to return raises `Cancelled`.
    """

    def __init__(self) -> None:
        self.message = ""  # the latest report of progress
        self.objective = ""  # the label of the one being searched
        self.cancelled = False

    def cancel(self) -> None:
        self.cancelled = True

    @contextmanager
    def watching(self) -> Iterator["Monitor"]:
        token = _monitor.set(self)
        try:
            yield self
        except KeyboardInterrupt as interrupt:
            if not self.cancelled:
                raise
            raise Cancelled("The work was cancelled.") from interrupt
        finally:
            _monitor.reset(token)


_monitor: ContextVar[Monitor | None] = ContextVar("monitor", default=None)
_running: ContextVar["Clock | None"] = ContextVar("running", default=None)
# The command line sets this. From Python, searches are silent.
reporter: ContextVar[Callable[[str], None] | None] = ContextVar("reporter", default=None)


def report(message: str) -> None:
    """Say how far the work has come. Cancelled work ends here, by the same path as after Ctrl-C."""
    if (show := reporter.get()) is not None:
        show(message)
    if (monitor := _monitor.get()) is not None:
        monitor.message = message
        if monitor.cancelled:
            raise KeyboardInterrupt


def report_objective(label: str) -> None:
    if (monitor := _monitor.get()) is not None:
        monitor.objective = label


@contextmanager
def limited_by(clock: "Clock | None") -> Iterator[None]:
    """Within this, any scoring may raise `TimeUp`; or none does, if there is no clock."""
    token = _running.set(clock)
    try:
        yield
    finally:
        _running.reset(token)


def spend(work: float = 0) -> None:
    """Count work against the search that is running, if any, and end that search if it is overdue or cancelled.

    Scoring calls this, so a search ends in time however seldom its solver ticks. A step whose result is cached between
    searches must count as no work, or an answer would depend on what was asked before.
    """
    if (clock := _running.get()) is not None:
        clock._spend(work)


class Clock:
    """The user's time limit. A clock and all its shares are interrupted together, by Ctrl-C or by their `Monitor`.

    Any other budget is one of work: see `allowing`.
    """

    def __init__(self, seconds: float = DEFAULT_TIME_LIMIT) -> None:
        if not seconds > 0:
            raise SpecError(f"The time limit must be above 0 seconds, and it is {seconds:g}.")
        self.started = time.perf_counter()
        self.seconds = seconds
        self.work_left = math.inf
        self._monitor = _monitor.get() or Monitor()
        self._lineage = [self]  # this clock, and then each that it is a part of
        self._interrupted = False
        self._divides = True
        self._overtime_ends = math.inf

    def _part(self, seconds: float) -> "Clock":
        part = Clock(max(SHORTEST_TIME, seconds))
        part._monitor, part._divides = self._monitor, self._divides
        part._lineage += self._lineage
        return part

    def share(self, fraction: float) -> "Clock":
        """A clock for this much of the time left. Use it only within a job of `in_turn`, which makes up for it."""
        return self._part(fraction * self.remaining if self._divides and fraction < 1 else math.inf)

    def undivided(self) -> "Clock":
        """A clock for all the time left, each of whose shares is the whole."""
        whole = self._part(math.inf)
        whole._divides = False
        return whole

    def allowing(self, work: float) -> "Clock":
        """A clock that ends after this much work, or with this one."""
        part = self._part(math.inf)
        part.work_left = work
        return part

    def in_turn(self, jobs: Sequence[Callable[["Clock"], Found]], finished: Callable[[Found], bool]) -> list[Found]:
        """Give each job an even share of the time left, so that all have something to show at the limit.

        A job that its share cut short then runs again, with all the time left. So none is cut short before the limit.
        """
        found = [job(self.share(1 / (len(jobs) - done))) for done, job in enumerate(jobs)]
        for index, job in enumerate(jobs):
            if not (self.expired or finished(found[index])):
                with suppress(SpecError):  # the limit came before it had a design
                    if finished(again := job(self.undivided())):
                        found[index] = again
        return found

    def _spend(self, work: float) -> None:
        self._count(work)
        if self.interrupted or self.out_of_work:
            raise TimeUp
        for clock in self._lineage:
            if clock.elapsed > clock.seconds:
                clock._overtime_ends = min(clock._overtime_ends, time.thread_time() + OVERTIME)
                if time.thread_time() > clock._overtime_ends:
                    raise TimeUp

    def _count(self, work: float) -> None:
        for clock in self._lineage:
            clock.work_left -= work

    @property
    def root(self) -> "Clock":
        return self._lineage[-1]

    def interrupt(self) -> None:
        """After Ctrl-C, no further search starts."""
        self.root._interrupted = True

    @property
    def interrupted(self) -> bool:
        return self.root._interrupted or self._monitor.cancelled

    def raise_if_interrupted(self) -> None:
        """For a caller that cannot use a search that was cut short."""
        if self.interrupted:
            raise KeyboardInterrupt

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def out_of_work(self) -> bool:
        return any(clock.work_left <= 0 for clock in self._lineage)

    @property
    def remaining(self) -> float:
        if self.interrupted or self.out_of_work:
            return 0.0
        return max(0.0, min(clock.seconds - clock.elapsed for clock in self._lineage))

    @property
    def expired(self) -> bool:
        """A descent then settles for the first feasible design that it has. Unlike a tick, this lets it offer one."""
        return not self.remaining

    @property
    def ending(self) -> tuple[str, str]:
        """What cut a search short: the code of the warning, and its first words."""
        if not self.interrupted:
            return "time_limit", "The time limit"
        return "interrupted", "A request to cancel" if self._monitor.cancelled else "Ctrl-C"

    def tick(self, message: str) -> None:
        report(message)
        self._count(TICK_WORK)
        if self.expired:
            raise TimeUp
