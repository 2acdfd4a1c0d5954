"""The routes. All lie under the token, so the page asks for them by relative addresses."""

import json
import mimetypes
import secrets
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from importlib import resources
from typing import TypeVar

from flask import Blueprint, Flask, Response, request
from pydantic import ValidationError
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from optdesign.errors import SpecError, located, shorten
from optdesign.examples import example_path
from optdesign.progress import report
from optdesign.results.comparison import Comparison
from optdesign.spec.draw_files import naming_files
from optdesign.spec.problem import Problem
from optdesign.spec.registry import Registry
from optdesign.studies.compare import compare
from optdesign.studies.evaluate import evaluate
from optdesign.web import messages, panels
from optdesign.web.downloads import DOWNLOADS, download
from optdesign.web.drafts import Opened, opened, problem_of, revised
from optdesign.web.form import SpecForm
from optdesign.web.fragments import fragment
from optdesign.web.guards import HEADERS, Refusal, check_request
from optdesign.web.pinned import pinned_blocks
from optdesign.web.searches import Searches, Work
from optdesign.web.starts import examples, new_trials
from optdesign.web.uploads import Uploads

Asked = TypeVar("Asked", bound=messages.Message)
Json = Mapping[str, object]

FIRST_EXAMPLE = "six-objectives"


def create_app(
    spec: tuple[str, Opened] | None, uploads: Uploads, registry: Registry, searches: Searches, token: str, port: int
) -> Flask:
    """`spec` is the name and the content of the file to start from."""
    mimetypes.add_type("text/javascript", ".js")  # Windows may call it plain text, and no browser would then run it
    app = Flask(__name__, static_folder=None)
    app.json.sort_keys = False  # type: ignore[attr-defined]  # a saved result's objectives are in order
    app.config["MAX_CONTENT_LENGTH"] = searches.limits.request_bytes
    app.before_request(lambda: check_request(request, token, port))
    editing = _editing(SpecForm(registry, uploads), uploads, searches.limits.table_bytes)
    for routes in (_page(spec, registry), editing, _answers(registry, uploads, searches)):
        app.register_blueprint(routes, url_prefix=f"/{token}")

    @app.after_request
    def with_headers(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.errorhandler(Refusal)
    @app.errorhandler(SpecError)
    @app.errorhandler(HTTPException)
    def refused(error: Exception) -> Response:
        status, message = getattr(error, "status", getattr(error, "code", HTTPStatus.BAD_REQUEST)), str(error)
        if isinstance(error, RequestEntityTooLarge):
            message = f"The request is larger than {request.max_content_length:,} bytes, which is the limit."
        return Response(message, status, mimetype="text/plain")

    return app


def _asked(kind: type[Asked]) -> Asked:
    try:
        return kind.model_validate_json(request.get_data())
    except ValidationError as error:
        first = error.errors()[0]
        where = shorten(".".join(map(str, first["loc"]))) or "body"
        raise Refusal(HTTPStatus.BAD_REQUEST, f"The request's {where} is refused: {first['msg']}.") from None


def _page(spec: tuple[str, Opened] | None, registry: Registry) -> Blueprint:
    routes = Blueprint("page", __name__, static_folder="static")

    @routes.get("/")
    def index() -> Response:
        return routes.send_static_file("index.html")

    @routes.get("/blocks.css")
    def block_styles() -> Response:
        """The report's own style sheet, confined to the views' blocks."""
        styles = resources.files("optdesign.views").joinpath("page.css").read_text("utf-8")
        return Response(f"@layer views {{ .blocks {{ {styles} }} }}", mimetype="text/css")

    @routes.get("/start")
    def start() -> Json:
        name, first = spec or (FIRST_EXAMPLE, Opened(example_path(FIRST_EXAMPLE).read_text("utf-8")))
        menus = {"trials": new_trials(registry), "examples": examples(), "downloads": list(DOWNLOADS.items())}
        return {"name": name, **vars(first), **menus}

    return routes


def _editing(form: SpecForm, uploads: Uploads, table_bytes: int) -> Blueprint:
    routes = Blueprint("editing", __name__)

    @routes.post("/draft")
    def draft() -> Response:
        return Response(json.dumps(revised(_asked(messages.Draft), form), default=vars), mimetype="application/json")

    @routes.post("/<any(upload, result):kind>")
    def upload(kind: str) -> Json:
        if kind == "result":
            request.max_content_length = table_bytes
        try:
            with located("The file"):
                return vars(opened(request.get_data(), uploads))
        except SpecError as error:
            return {"refusal": str(error)}

    @routes.post("/draws")
    def draws() -> Json:
        request.max_content_length = table_bytes
        uploads.add(request.args.get("name", ""), request.get_data())
        return {}

    return routes


def _weighed(source: Problem | Comparison, weights: messages.Weights) -> Comparison:
    """The weights are dropped if they no longer fit the spec, since the page shows no sliders without an answer."""
    parties = (source if isinstance(source, Problem) else source.results[0].problem).parties
    if fitting := {label: weight for label, weight in (weights or {}).items() if label in parties}:
        with suppress(SpecError):
            return compare(source, weights=fitting)
    return compare(source)


def _answers(registry: Registry, uploads: Uploads, searches: Searches) -> Blueprint:
    routes, lock = Blueprint("answers", __name__), threading.Lock()
    latest: dict[str, panels.Compared] = {}  # by tab, the oldest first

    def streamed(asked: messages.FromTab, kind: str, work: Work) -> Response:
        return Response(searches.start(asked.tab, kind, work), mimetype="application/x-ndjson")

    def about(asked: messages.AboutComparison) -> panels.Compared:
        compared = latest.get(asked.tab)
        if compared is None or compared.id != asked.comparison:
            raise Refusal(HTTPStatus.GONE, "This comparison is no longer held. Reload the page to search again.")
        if isinstance(asked, messages.AboutDesign) and asked.row >= len(compared.results):
            raise Refusal(HTTPStatus.BAD_REQUEST, f"The comparison has no row {asked.row}.")
        return compared

    def kept(tab: str, compared: panels.Compared) -> Json:
        overview = panels.overview(compared)
        with lock:
            report("")  # a search that was replaced must not take the place of the one that replaced it
            latest.pop(tab, None)
            latest[tab] = compared
            if len(latest) > searches.limits.tabs:
                del latest[next(iter(latest))]
        return overview

    @routes.post("/compare")
    def search() -> Response:
        asked = _asked(messages.SearchRequest)

        def work() -> Iterator[Json]:
            problem = problem_of(asked.text, registry, uploads)
            yield kept(asked.tab, panels.Compared(secrets.token_hex(8), problem, _weighed(problem, asked.weights)))

        searches.cancel(asked.tab)
        return streamed(asked, "compare", work)

    @routes.post("/weigh")
    def weigh() -> Response:
        """The comparison keeps its id, since the page may move a slider again before it has this answer."""
        compared = about(asked := _asked(messages.WeighRequest))

        def work() -> Iterator[Json]:
            yield kept(asked.tab, replace(compared, comparison=_weighed(compared.comparison, asked.weights)))

        return streamed(asked, "compare", work)

    @routes.post("/cancel")
    def cancel() -> Json:
        searches.cancel(_asked(messages.FromTab).tab)
        return {}

    @routes.post("/<any(curves, front, costs):name>")
    def panel(name: str) -> Response:
        compared = about(asked := _asked(messages.AboutComparison))
        return streamed(asked, "panel", lambda: panels.OF_COMPARISON[name](compared))

    @routes.post("/design")
    def design() -> Response:
        compared = about(asked := _asked(messages.AboutDesign))
        return streamed(asked, "panel", lambda: panels.design(compared, asked.row))

    @routes.post("/download")
    def file() -> Response:
        compared = about(asked := _asked(messages.DownloadRequest))
        return streamed(asked, f"{asked.kind} of {asked.row}", lambda: download(compared, asked.row, asked.kind))

    @routes.post("/pin")
    def pin() -> Json:
        compared = about(asked := _asked(messages.AboutDesign))
        saved = evaluate(compared.results[asked.row]).to_dict()
        return {"saved": saved | {"spec": naming_files(saved["spec"])}}  # a browser has no room to keep the draws

    @routes.post("/pinned")
    def pinned() -> Response:
        compared = about(asked := _asked(messages.AboutPinned))

        def work() -> Iterator[Json]:
            yield {"html": fragment(pinned_blocks(asked.saved, compared.problem))}

        return streamed(asked, "pinned", work)

    return routes
