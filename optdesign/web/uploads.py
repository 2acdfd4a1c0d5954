"""The tables of draws that the page has sent. A spec's `file` is only a name among these, and never a path."""

import re
import threading
from collections.abc import Callable
from functools import lru_cache, partial

from optdesign.errors import SpecError
from optdesign.model.draw_table import DrawTable
from optdesign.spec.reading.draws import read_draws

MOST_KEPT = 4


class Uploads:
    def __init__(self) -> None:
        self._readers: dict[str, Callable[[tuple[str, ...]], DrawTable]] = {}  # the oldest first
        self._lock = threading.Lock()
        self.count = 0  # of all that have been sent

    def add(self, name: str, content: bytes | DrawTable) -> None:
        """A file is read when a spec names it, since the spec's columns tell its header."""
        read = partial(read_draws, content) if isinstance(content, bytes) else lambda _: content
        with self._lock:
            self._readers.pop(_last_part(name), None)
            self._readers[_last_part(name)] = lru_cache(maxsize=1)(read)
            self.count += 1
            if len(self._readers) > MOST_KEPT:
                del self._readers[next(iter(self._readers))]

    def __call__(self, name: str, wanted: list[str]) -> DrawTable:
        if (read := self._readers.get(_last_part(name))) is None:
            raise SpecError('has not been sent to the page. Choose Open, and then "A table of draws".')
        return read(tuple(wanted))


def _last_part(name: str) -> str:
    """A browser gives a file's name without its folder."""
    return re.split(r"[/\\]", name)[-1]
