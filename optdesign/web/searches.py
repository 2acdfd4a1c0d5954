"""Runs slow work in a thread, and tells the page of it as lines of JSON until it ends or the page stops listening."""

import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from queue import Empty, SimpleQueue

from optdesign.errors import SpecError
from optdesign.progress import Cancelled, Monitor, report
from optdesign.web.drafts import faults_of, logged_failure
from optdesign.web.guards import Refusal, ServerLimits

Event = Mapping[str, object]
Work = Callable[[], Iterator[Event]]

HEARTBEAT_SECONDS = 0.2  # only a write shows that the page has gone
SECONDS_TO_WIND_DOWN = 2.0  # for which a request waits for the place of a cancelled search


class Searches:
    """Each tab has one search of each kind. A new one cancels the one that it replaces, and no other."""

    def __init__(self, limits: ServerLimits) -> None:
        self.limits = limits
        self._places = threading.BoundedSemaphore(limits.searches)
        self._latest: dict[tuple[str, str], Monitor] = {}
        self._lock = threading.Lock()

    @property
    def running(self) -> int:
        return len(self._latest)

    def cancel(self, tab: str | None = None) -> None:
        """Every search of this tab, or of all."""
        with self._lock:
            for (owner, _), monitor in self._latest.items():
                if tab in (owner, None):
                    monitor.cancel()

    def start(self, tab: str, kind: str, work: Work) -> Iterator[str]:
        key, monitor = (tab, kind), Monitor()
        with self._lock:
            self._latest.get(key, Monitor()).cancel()
            self._latest[key] = monitor
        if not self._places.acquire(timeout=SECONDS_TO_WIND_DOWN):
            self._forget(key, monitor)
            message = f"The limit of {self.limits.searches} searches at once is reached. Cancel one in another tab."
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, message)
        events: SimpleQueue[Event | None] = SimpleQueue()

        def run() -> None:
            try:
                last = self._outcome(work, monitor, events.put)
            finally:
                self._forget(key, monitor)
                self._places.release()
            events.put(last)
            events.put(None)

        threading.Thread(target=run, daemon=True).start()
        return _lines(events, monitor)

    def _forget(self, key: tuple[str, str], monitor: Monitor) -> None:
        with self._lock:
            if self._latest.get(key) is monitor:
                del self._latest[key]

    def _outcome(self, work: Work, monitor: Monitor, send: Callable[[Event], None]) -> Event:
        started = time.monotonic()
        deadline = threading.Timer(self.limits.seconds, monitor.cancel)
        deadline.daemon = True
        deadline.start()
        try:
            with monitor.watching():
                for event in work():
                    report("")  # a cancelled study returns what it has so far, and that is never sent
                    send(event)
        except Cancelled:
            if time.monotonic() - started < self.limits.seconds - HEARTBEAT_SECONDS:  # a timer may be a little early
                return {"cancelled": True}
            return {
                "refusal": f"The search was stopped at the page's limit of {self.limits.seconds:g} seconds. Narrow it, "
                "as with max_n, or download the spec and give it to optdesign compare."
            }
        except SpecError as error:
            return {"faults": faults_of(error)}
        except MemoryError:
            return {"refusal": "The problem needs more memory than there is. Lower max_n."}
        except Exception:
            return {"refusal": logged_failure()}
        finally:
            deadline.cancel()
        return {"done": True}


def _lines(events: "SimpleQueue[Event | None]", monitor: Monitor) -> Iterator[str]:
    started = time.monotonic()
    try:
        while True:
            try:
                event = events.get(timeout=HEARTBEAT_SECONDS)
            except Empty:
                event = {
                    "progress": monitor.message,
                    "objective": monitor.objective,
                    "seconds": round(time.monotonic() - started),
                }
            if event is None:
                return
            yield json.dumps(event, allow_nan=False) + "\n"
    finally:
        monitor.cancel()
