"""A spec as it is being edited: its text, its form and its faults, kept in step."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from optdesign import limits
from optdesign.errors import SpecError
from optdesign.spec.draw_files import NO_FILES, Opener, naming_files, tables_in, with_draws
from optdesign.spec.formulas.compromise import read_weights, scaled
from optdesign.spec.load import as_problem, build_problem
from optdesign.spec.problem import Problem
from optdesign.spec.reading.stored import stored_spec
from optdesign.spec.reading.syntax import parse_json, parse_toml
from optdesign.spec.reading.text import decode
from optdesign.spec.registry import Registry
from optdesign.views.report.appendix import as_toml
from optdesign.web.controls import Control, value_in
from optdesign.web.editing import document_of, edited
from optdesign.web.form import SpecForm
from optdesign.web.messages import Draft, Edit
from optdesign.web.renaming import renamed
from optdesign.web.titles import COMPROMISE
from optdesign.web.uploads import Uploads

SOURCE = "The spec"  # in messages, where a command has the name of the file


@dataclass(frozen=True)
class Revision:
    """A draft with its edits made. There is no form while the text is not TOML."""

    text: str
    set_aside: list[Edit]
    form: Control | None
    faults: list[Mapping[str, object]]


@dataclass(frozen=True)
class Opened:
    """A file's spec. A saved result also says which design to pick, and a compromise where the sliders stood."""

    text: str
    picked: object = None
    weights: Mapping[str, float] | None = None


def opened(content: bytes, uploads: Uploads) -> Opened:
    """From TOML in any encoding, or a saved result. Any draws that it holds join the uploads."""
    text, _ = decode(content)
    if not text.lstrip().startswith("{"):
        return Opened(text)
    saved = parse_json(text)
    spec = with_draws(dict(stored_spec(saved)), uploads)
    for name, table in tables_in(spec).items():
        uploads.add(naming_files(spec)[name]["file"], table)
    picked, objectives = value_in(value_in(saved, "objective"), "name"), spec.get("objectives")
    given = value_in(own := value_in(objectives, str(picked)), "compromise")
    is_of_comparison = str(picked).rstrip("_") in ("compromise", "worst_regret") and own == {"compromise": given}
    if not (is_of_comparison and isinstance(objectives, Mapping) and len(objectives) > 2):
        return Opened(as_toml(spec) + "\n", picked)
    # The page's comparison has a compromise of its own, which this one becomes.
    parties = {label: each for label, each in objectives.items() if label != picked}
    weights = dict.fromkeys(parties, 0.0) | scaled(read_weights(given)) if isinstance(given, Mapping) else None
    return Opened(as_toml(spec | {"objectives": parties}) + "\n", COMPROMISE, weights)


def problem_of(text: str, registry: Registry, opener: Opener = NO_FILES) -> Problem:
    return _problem(text, registry, opener, opener.count if isinstance(opener, Uploads) else 0)


@lru_cache(maxsize=1)  # a search follows the check of its spec, unless a new table has come since
def _problem(text: str, registry: Registry, opener: Opener, tables_sent: int) -> Problem:
    _check_size(text)
    return as_problem(build_problem(parse_toml(text), SOURCE, registry, opener=opener))


def faults_of(error: SpecError) -> list[Mapping[str, object]]:
    def sentence(message: str) -> str:
        rest = message.removeprefix(f"{SOURCE}: ")
        return f"{SOURCE} {rest}" if rest.startswith(("has ", "needs ", "is ")) else rest

    return [{"message": sentence(each.message), "path": each.path} for each in error.faults]


def logged_failure() -> str:
    """For an error that is no fault of the spec. It goes to the terminal, and this sentence to the page."""
    logging.getLogger(__name__).exception("optdesign failed on a spec from the page.")
    return "optdesign failed on this spec. The terminal that started it has the details."


def revised(draft: Draft, form: SpecForm) -> Revision:
    text, set_aside, controls, faults = draft.text, list(draft.set_aside), None, []
    problem = None
    try:
        _check_size(text)
        for edit in draft.edits:
            if edit.renames:
                text = renamed(text, str(edit.path[-1]), edit.toml or "")
                continue
            before, text = text, edited(text, [edit])
            if not edit.typed:  # half a formula is no reason to move its parameters
                text, set_aside = _tidied(before, text, set_aside, form)
        problem = problem_of(text, form.registry, form.opener)
    except SpecError as error:
        faults = faults_of(error)
    except Exception:  # the form must come back, or the edit that caused this could not be changed
        faults = [{"message": logged_failure(), "path": ()}]
    with suppress(SpecError):
        _check_size(text)
        controls = form.of(document_of(text), problem)
    return Revision(text, set_aside, controls, faults)


def _tidied(before: str, text: str, set_aside: list[Edit], form: SpecForm) -> tuple[str, list[Edit]]:
    """A choice, such as another endpoint, takes out the keys that it makes wrong, and puts back those that it mends."""
    applied = {each.path for each in form.of(document_of(before)).walk() if each.known}
    after = {each.path: each for each in form.of(document_of(text)).walk()}
    applies = {path for path, each in after.items() if each.known}
    leaving = [Edit(path=path, toml=each.toml) for path, each in after.items() if path in applied - applies]
    returning = [each for each in set_aside if each.path in applies - applied and after[each.path].toml is None]
    kept = {each.path: each for each in (*set_aside, *leaving) if each.path not in applies}
    return edited(text, [*returning, *(Edit(path=each.path, toml=None) for each in leaving)]), list(kept.values())


def _check_size(text: str) -> None:
    if len(text.encode(errors="replace")) > limits.FILE_BYTES:
        raise SpecError(f"is larger than {limits.FILE_BYTES:,} bytes, which is the limit.")
