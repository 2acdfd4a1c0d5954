"""Who may ask the server for anything, and how much."""

import secrets
from dataclasses import dataclass
from http import HTTPStatus

from flask import Request

from optdesign import limits
from optdesign.progress import DEFAULT_TIME_LIMIT

LOOPBACK = "127.0.0.1"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class ServerLimits:
    request_bytes: int = 2_000_000
    table_bytes: int = limits.TABLE_BYTES  # for a table of draws, or a saved result that holds one
    searches: int = 6  # at once, in all tabs together
    seconds: float = DEFAULT_TIME_LIMIT  # for all the work of one request
    tabs: int = 32  # whose latest comparison is kept


class Refusal(Exception):
    """A request that is not served. The message is for the person at the page."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def check_request(request: Request, token: str, port: int) -> None:
    """The token is the first part of the path. A cookie would also go to every other port of this computer."""
    # Another site can point a name of its own at this address, and the browser then sends that name as the host.
    host = _shortest(request.headers.get("Host", ""))
    if host not in (_shortest(f"{LOOPBACK}:{port}"), _shortest(f"localhost:{port}")):
        raise Refusal(HTTPStatus.FORBIDDEN, f"This server answers only to the host {LOOPBACK}:{port}.")
    if _shortest(request.headers.get("Origin", f"http://{host}")) != f"http://{host}":
        raise Refusal(HTTPStatus.FORBIDDEN, "This server answers only its own page, and the origin is another.")
    given = request.path.removeprefix("/").partition("/")[0]
    if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
        raise Refusal(HTTPStatus.FORBIDDEN, "The token is missing or old. Open the address that optdesign printed.")
    if "Transfer-Encoding" in request.headers:  # such a body would be cut short at the limit, in silence
        raise Refusal(HTTPStatus.LENGTH_REQUIRED, "A request must state its length.")


def _shortest(address: str) -> str:
    """A browser leaves out HTTP's default port."""
    return address.removesuffix(":80")
