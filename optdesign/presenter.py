"""The display hook: the one place where a lower layer reaches `views`."""

from importlib import import_module
from typing import TYPE_CHECKING, Literal, Protocol, cast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Presenter(Protocol):
    """What `optdesign.views.display` provides. It chooses the view by the answer's type."""

    def text(self, answer: object) -> str: ...

    def html(self, answer: object) -> str: ...

    def reference(self, objective: object, markdown: bool) -> str: ...

    def figure(self, answer: object, kind: str | None) -> "Figure": ...

    def rule(self, result: object) -> str: ...

    def not_valued(self, result: object) -> str: ...

    def paragraph(self, result: object) -> str: ...

    def report_file(self, data: object, form: Literal["html", "markdown"]) -> str: ...

    def word_file(self, data: object) -> bytes: ...


def presenter() -> Presenter:
    """Imported on first use, since the views import the answers' classes."""
    return cast(Presenter, import_module("optdesign.views.display"))
