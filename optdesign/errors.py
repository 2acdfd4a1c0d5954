"""The one error that users see, the warning, and help in wording them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

MOST_FAULTS = 50  # nobody reads more, and each suggestion takes time

# A message about a spec opens with its table and then its key: "[test] margin = 0 must ...", "[test] needs alpha".
_OPENING = re.compile(
    r"\[(?P<table>[a-z_]+)(?:\.(?P<label>.+?))?\](?= |$)"
    r"(?: (?P<inner>constraints):)?"
    r"(?: family \w+(?= needs \w+:))?"
    r"(?: (?:needs|sets|gives|asks for|has no key|does not pin))?"
    r"(?: (?!(?:a|an|the|both|no|one|is|has|must|does|needs|gives|lists|uses|allows)\b)(?P<key>\w+))?"
)
_MISSING_TABLE = re.compile(r"(?:has no|needs an?) \[([a-z_]+)\] table(?: with (\w+))?")
# Names that differ by one of these pairs are near in spelling and opposite in meaning.
_OPPOSITES = (
    ("treatment treated experimental active intervention 1", "control placebo reference 0"),
    ("min minimum minimise minimize lowest lower low", "max maximum maximise maximize highest higher upper high"),
    ("efficacy success benefit gain", "futility failure harm loss"),
    ("survival censoring censored", "event"),
    ("null", "alternative"),
    ("small", "large"),
)
_NEGATIONS = ("non", "no", "not", "un", "in")


@dataclass(frozen=True)
class Fault:
    """One thing to mend. `path` leads to its key in the spec, as ("test", "alpha") does.

    It stops at the table if no one key is at fault, and is empty for a fault of the file or of an argument.
    """

    message: str
    path: tuple[str, ...] = ()


def path_of(message: str) -> tuple[str, ...]:
    """The path that a message opens with, if any."""
    opening = _OPENING.match(message) or _MISSING_TABLE.match(message)
    return tuple(filter(None, opening.groups())) if opening else ()


def fault_at(place: str, key: str, text: str) -> Fault:
    """A fault of `key` in the table at `place`, for a key that `text` does not open with or that is not one word."""
    return Fault(f"{place} {text}", (*path_of(place), key))


def _distinct(faults: Iterable[str | Fault]) -> tuple[Fault, ...]:
    by_message: dict[str, Fault] = {}
    for each in faults:
        fault = each if isinstance(each, Fault) else Fault(each, path_of(str(each)))
        by_message.setdefault(fault.message, fault)
    return tuple(by_message.values())


class SpecError(ValueError):
    """Bad input, or a problem past a stated limit. Each fault says where, what and how to mend it.

    `args` holds their messages, and `faults` each `message` with the `path` of its key.
    """

    def __init__(self, *faults: str | Fault) -> None:
        self.faults = _distinct(faults)
        super().__init__(*(fault.message for fault in self.faults))

    def __str__(self) -> str:
        return "\n".join(self.args)


@contextmanager
def located(place: str, path: tuple[str, ...] = ()) -> Iterator[None]:
    """Put `place` before each fault raised inside, unless it is there already.

    A fault with no path takes `path`, or else the one that its new message opens with.
    """
    try:
        yield
    except SpecError as error:
        faults = []
        for fault in error.faults:
            message = fault.message if fault.message.startswith(place) else f"{place} {fault.message}"
            faults.append(Fault(message, fault.path or path or path_of(message)))
        raise type(error)(*faults) from None


class Faults:
    """Gathers faults, so that one run reports all of them."""

    def __init__(self) -> None:
        self.found: tuple[Fault, ...] = ()

    def add(self, *faults: str | Fault) -> None:
        self.found = _distinct([*self.found, *faults])
        if len(self.found) > MOST_FAULTS:
            raise SpecError(*self.found[:MOST_FAULTS], "has more faults. Mend these first.")

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except SpecError as error:
            self.add(*error.faults)

    def raise_any(self) -> None:
        if self.found:
            raise SpecError(*self.found)


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that names the nearest valid name, or lists the choices if none is near."""
    choices = list({choice.lower(): choice for choice in valid}.values())
    return did_you_mean(name, choices) or (f"The choices are {listed(sorted(choices))}." if choices else "Remove it.")


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """The same sentence, or "" if none is near."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    typed = name.lower()[:100]
    near = get_close_matches(typed, [each for each in by_lower_case if len(each) <= 100], n=1)
    return f"Did you mean {by_lower_case[near[0]]}?" if near and not _are_opposed(typed, near[0]) else ""


def _are_opposed(typed: str, known: str) -> bool:
    first, second = (set(re.findall(r"[a-z]+|\d+", name)) for name in (typed, known))
    for ours, theirs in ((first - second, second - first), (second - first, first - second)):
        if any(ours & set(one.split()) and theirs & set(other.split()) for one, other in _OPPOSITES):
            return True
        if ours & {"non", "no", "not", "free"} or any(
            prefix + word in ours for prefix in _NEGATIONS for word in theirs
        ):
            return True
    # Programs number the arms differently: another's rate2 may be our rate0.
    return all(any(map(str.isdigit, words)) for words in (first - second, second - first))


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def listed(words: Iterable[str], last: str = "and") -> str:
    *rest, final = words
    return f"{', '.join(rest)} {last} {final}" if rest else final


@dataclass(frozen=True)
class ResultWarning:
    """A warning in a result."""

    code: str
    message: str
