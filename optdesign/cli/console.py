"""Standard output for results, standard error for progress and faults, and the exit status."""

import json
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import typer

from optdesign.errors import SpecError
from optdesign.output.document import Block
from optdesign.progress import reporter

BAD_INPUT, INFEASIBLE, INTERRUPTED = 2, 3, 130


class Answer(Protocol):
    def to_dict(self) -> dict[str, Any]: ...

    def _blocks(self) -> list[Block]: ...


class ProgressLine:
    """Silent for the first moments. Then one line that is redrawn, or in a log a new line now and then."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.due = self.started + 1.5
        self.drawn = 0

    def __call__(self, message: str) -> None:
        if (now := time.monotonic()) < self.due:
            return
        line = f"Working, {now - self.started:.0f} s: {message}"[:78]
        if sys.stderr.isatty():
            print(f"\r{line:{self.drawn}}", end="", file=sys.stderr, flush=True)
            self.due, self.drawn = now + 0.2, len(line)
        else:
            print(line, file=sys.stderr, flush=True)
            self.due = now + 10

    def clear(self) -> None:
        if self.drawn:
            print(f"\r{'':{self.drawn}}\r", end="", file=sys.stderr, flush=True)
            self.drawn = 0


def _clear_progress() -> None:
    if isinstance(line := reporter.get(), ProgressLine):
        line.clear()


def write(text: str) -> None:
    _clear_progress()
    print(text, flush=True)


def tell(text: str) -> None:
    """A fault or a note, on standard error."""
    from optdesign.output.terminal import printable

    _clear_progress()
    print(printable(text), file=sys.stderr)


def write_json(value: Any) -> None:
    write(json.dumps(value, indent=2, allow_nan=False))


def write_blocks(blocks: Iterable[Block]) -> None:
    from rich.console import Console

    from optdesign.output.terminal import render

    write(render(blocks, Console(highlight=False)))


def show(answer: Answer, as_json: bool, feasible: bool = True, plot: Path | None = None) -> None:
    """Print the answer, draw it if asked, and end with exit status 3 if it is not `feasible`."""
    if as_json:
        write_json(answer.to_dict())
    else:
        write_blocks(answer._blocks())
    if not feasible:
        raise typer.Exit(INFEASIBLE)
    if plot is not None:
        from optdesign.plots import save

        save(answer, plot)


@contextmanager
def guarded() -> Iterator[None]:
    """Turns bad input, Ctrl-C and a closed pipe into an exit status, with no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    token = reporter.set(ProgressLine())
    try:
        yield
    except SpecError as error:
        tell(str(error))
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        tell("Interrupted.")
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit would fail too
    finally:
        _clear_progress()
        reporter.reset(token)
