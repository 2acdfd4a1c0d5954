"""Listens on loopback, in a thread for each request."""

import os
import secrets
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from werkzeug.serving import WSGIRequestHandler, make_server

from optdesign.errors import SpecError, located
from optdesign.spec.draw_files import beside, tables_in, with_draws
from optdesign.spec.reading.read import read_spec
from optdesign.spec.reading.text import read_bytes
from optdesign.spec.registry import Registry
from optdesign.spec.validate import own_keys
from optdesign.web.app import create_app
from optdesign.web.drafts import opened
from optdesign.web.guards import LOOPBACK, ServerLimits
from optdesign.web.searches import Searches
from optdesign.web.uploads import Uploads


@dataclass(frozen=True)
class Served:
    address: str  # with the token
    searches: Searches


class _QuietHandler(WSGIRequestHandler):
    timeout = 60  # seconds for which a silent connection keeps its thread

    def log(self, type: str, message: str, *args: object) -> None:
        """Each address holds the token, and the terminal may be on a projector."""


@contextmanager
def serving(
    spec: Path | None = None, port: int = 0, plugins: Iterable[Path] = (), limits: ServerLimits | None = None
) -> Iterator[Served]:
    """With port 0 the system chooses a free one. The spec's file and its draws are read now, and never written."""
    first, uploads = None, Uploads()
    if spec is not None:
        with located(f"{spec}:"):
            first = spec.stem, opened(read_bytes(spec), uploads)
        with suppress(SpecError):  # the page says what is wrong
            named = with_draws(own_keys(read_spec(spec), "The spec"), beside(spec))
            for name, table in tables_in(named).items():
                uploads.add(str(named[name].get("source")), table)
    registry, searches, token = Registry(plugins), Searches(limits or ServerLimits()), secrets.token_urlsafe(24)
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise SpecError(f"--port {port} cannot be used: {reason}. Choose another, or leave it out.") from None
    with listener:
        port = listener.getsockname()[1]
        app = create_app(first, uploads, registry, searches, token, port)
        server = make_server(LOOPBACK, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno())
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield Served(f"http://{LOOPBACK}:{port}/{token}/", searches)
        finally:
            searches.cancel()
            server.shutdown()
