"""Time limits and progress for long searches."""

import time
from collections.abc import Callable
from contextvars import ContextVar

from optdesign.errors import SpecError

DEFAULT_TIME_LIMIT = 300.0
DEFAULT_POINTS = 9  # in a sample of a front: the two ends, and their gap halved three times

# The command line sets this. From Python, searches are silent.
reporter: ContextVar[Callable[[str], None] | None] = ContextVar("reporter", default=None)


def report(message: str) -> None:
    if (show := reporter.get()) is not None:
        show(message)


class TimeUp(Exception):
    """Ends a search. What it has found by then is kept."""


class Clock:
    def __init__(self, seconds: float = DEFAULT_TIME_LIMIT) -> None:
        if not seconds > 0:
            raise SpecError(f"The time limit must be above 0 seconds, and it is {seconds:g}.")
        self.started = time.perf_counter()
        self.seconds = seconds
        self.interrupted = False

    def interrupt(self) -> None:
        """After Ctrl-C, no further search starts."""
        self.interrupted, self.seconds = True, 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.seconds - self.elapsed)

    @property
    def ending(self) -> tuple[str, str]:
        """What cut a search short: the code of the warning, and its first words."""
        return ("interrupted", "Ctrl-C") if self.interrupted else ("time_limit", "The time limit")

    def share(self, seconds: float) -> "Clock":
        """A clock that runs for `seconds`, or until this one ends."""
        return Clock(max(1e-9, min(seconds, self.remaining)))

    def tick(self, message: str) -> None:
        report(message)
        if not self.remaining:
            raise TimeUp
