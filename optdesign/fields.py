"""The kinds of value that a spec holds, shared by its tables and by the settings of design families."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
)
from pydantic import WithJsonSchema as Schema
from pydantic_core import ErrorDetails

from optdesign.errors import SpecError, shorten, suggest
from optdesign.numerals import PLAIN_SIGNS, RoundDecimal, read_fraction, read_number
from optdesign.words import canonical

LARGEST_NUMBER = 1e50
LARGEST_COUNT = 10**15  # floating point holds every whole number up to here
RANGE_IN_WORDS = re.compile(r"\d ?(-|\u2013|\.\.|:|to) ?\d")
NOT_A_RANGE = "is not a number or a range. Write { min = 10, max = 30 }, with either end or both."

# A number may be quoted, as in "5%" or "0.05/3". The bounds apply to bare numbers alone, and the pattern to text alone.
NUMBER_SCHEMA: dict[str, Any] = {"type": ["number", "string"], "pattern": r"^[^A-Za-z]*[0-9][^A-DF-Za-df-z]*$"}
COUNT_SCHEMA = NUMBER_SCHEMA | {"type": ["integer", "string"], "minimum": 0}
POSITIVE_SCHEMA = NUMBER_SCHEMA | {"exclusiveMinimum": 0}
PROBABILITY_SCHEMA = POSITIVE_SCHEMA | {"exclusiveMaximum": 1}
SHARE_SCHEMA = NUMBER_SCHEMA | {"minimum": 0, "maximum": 1}


@dataclass(frozen=True)
class Restatement:
    """`key` says in other terms what `standard_key` says. If its value is a table, the number is that table's `part`.

    Each function takes the checked table and a number. A ValueError completes the sentence "key = value ...".
    """

    key: str
    standard_key: str
    to_standard: Callable[[Any, float], float]
    from_standard: Callable[[Any, float], float]
    part: str = ""

    @property
    def path(self) -> str:
        return f"{self.key}.{self.part}" if self.part else self.key

    def given(self, table: "Table") -> float:
        return float(attrgetter(self.path)(table))


class Table(BaseModel):
    """One table of a spec. A validator's ValueError completes the sentence "key = value ..."."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    restatements: ClassVar[tuple[Restatement, ...]] = ()

    @property
    def restated(self) -> dict[str, Restatement]:
        """Those that were given, by the keys that were worked out from them."""
        return {each.standard_key: each for each in self.restatements if getattr(self, each.key) is not None}

    @classmethod
    def from_row(cls, row: Mapping[str, object]) -> Self:
        """One of a list of tables. A null, which a saved result may hold, stands for a key that is left out."""
        try:
            return cls.model_validate({to_name(key): value for key, value in row.items() if value is not None})
        except ValidationError as error:
            faults = [fault_words(cls, each, lambda key, _: suggest(key, cls.model_fields)) for each in error.errors()]
            raise SpecError(*faults) from None


def shown(value: object) -> str:
    """A value much as it was written."""
    try:
        text = str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    except (TypeError, ValueError):  # keys that are not text, or a number too long to print
        text = "..."
    return shorten(text)


def fault_words(model: type[Table], error: ErrorDetails, advise: Callable[[str, object], str]) -> str:
    """One of pydantic's errors, to follow the table's name. `advise` gives the remedy for an unknown key."""
    if not error["loc"]:
        return "has a key that is not valid text. Type it again."
    key = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        return f"has no key {shorten(key)}. {advise(key, error['input'])}"
    if error["type"] == "missing":
        meaning = model.model_fields[key].description
        return f"needs {key}: {meaning[0].lower()}{meaning[1:]}." if meaning else f"needs {key}."
    if error["type"] == "value_error":
        return f"{key} = {shown(error['input'])} {error['ctx']['error']}"
    if error["type"] == "literal_error":
        return f"{key} = {shown(error['input'])} is not known. Use {error['ctx']['expected']}."
    wanted = "true or false" if error["type"].startswith("bool") else error["msg"].removeprefix("Input should be ")
    return f"{key} = {shown(error['input'])} must be {wanted}."


def to_number(value: Any) -> float:
    if isinstance(value, str):
        value = read_fraction(value)
    if isinstance(value, bool) or not isinstance(value, float | int | Real | Decimal):
        raise ValueError("is not a number.")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise ValueError("is not a finite number.")


def number_or_none(value: object) -> float | None:
    try:
        return to_number(value)
    except ValueError:
        return None


def to_count(value: Any) -> int:
    if isinstance(value, str) and value.translate(PLAIN_SIGNS).rstrip().endswith("%"):
        raise ValueError("is a percentage. Give a whole number.")
    if isinstance(written := read_number(value) if isinstance(value, str) else value, RoundDecimal):
        whole = f"{written:g} or " if written.is_integer() else ""
        raise ValueError(f"is ambiguous: its point may mark thousands. Write {whole}{written * 1000:.0f}.")
    count = to_number(value)
    if count > LARGEST_COUNT:
        raise ValueError(f"is above {LARGEST_COUNT:.0e}, the limit for a whole number.")
    if count < 0 or count != round(count):
        raise ValueError("is not a whole number of 0 or more.")
    return int(count)


def check_scale(value: float) -> float:
    """Within these bounds the square of a ratio of two numbers cannot overflow."""
    if value != 0 and not 1 / LARGEST_NUMBER <= abs(value) <= LARGEST_NUMBER:
        raise ValueError(
            f"is outside the limits of {1 / LARGEST_NUMBER:g} to {LARGEST_NUMBER:g} in size. Check its unit."
        )
    return value


def check_probability(value: float, ends_allowed: bool = False) -> float:
    if 0 < value < 1 or (ends_allowed and value in (0, 1)):
        return check_scale(value)
    if 1 < value < 100 or (ends_allowed and value == 100):
        raise ValueError(f"is not a probability. For {value:g}% write {value / 100:g}.")
    if value == 1:
        raise ValueError("must be below 1. For 1% write 0.01.")
    raise ValueError("must lie between 0 and 1" + ("." if ends_allowed else ", and be neither."))


def check_positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above 0.")
    return value


def _no_percentage(value: object) -> object:
    if isinstance(value, str) and "%" in value:
        raise ValueError("is ambiguous as a percentage. Give the ratio: 0.7 for 30% lower.")
    return value


def to_name(value: Any) -> Any:
    return canonical(value) if isinstance(value, str) else value


@dataclass(frozen=True)
class Span:
    """The values that a design variable may take. It is pinned when both ends are equal."""

    low: Any = -math.inf
    high: Any = math.inf

    @property
    def pinned(self) -> bool:
        return bool(self.low == self.high)

    def within(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The overlap with another range; empty if its first end is the larger."""
        return max(self.low, low), min(self.high, high)

    def as_written(self) -> Any:
        ends = {"min": self.low, "max": self.high}
        return self.low if self.pinned else {key: end for key, end in ends.items() if math.isfinite(end)}


def _span(convert: Any, one: dict[str, Any]) -> tuple[Any, ...]:
    def validate(value: Any) -> Span:
        if isinstance(value, list | tuple) or (isinstance(value, str) and RANGE_IN_WORDS.search(value)):
            raise ValueError(NOT_A_RANGE)
        if not isinstance(value, Mapping):
            return Span(convert(value), convert(value))
        ends = {canonical(str(key)): convert(end) for key, end in value.items()}
        if not set(ends) <= {"min", "max"} or len(ends) < len(value):
            raise ValueError(NOT_A_RANGE)
        span = Span(ends.get("min", -math.inf), ends.get("max", math.inf))
        if span.low > span.high:
            raise ValueError("has a min above its max.")
        return span

    return PlainValidator(validate), PlainSerializer(Span.as_written), Schema(span_schema(one))


def span_schema(one: dict[str, Any]) -> dict[str, Any]:
    ends = {
        "title": "A range",
        "type": "object",
        "properties": {
            "min": one | {"title": "At least", "description": "The least value to search"},
            "max": one | {"title": "At most", "description": "The greatest value to search"},
        },
        "additionalProperties": False,
    }
    return {"anyOf": [one, ends]}


def _positive_or_free(value: Any) -> Any:
    if isinstance(value, str) and (odds := re.fullmatch(r"([1-9]\d{0,3}) ?: ?([1-9]\d{0,3})", value)):
        raise ValueError(f"is not a number. If the treated arm is first, write {int(odds[1]) / int(odds[2]):.10g}.")
    if isinstance(value, str) and "%" in value:
        raise ValueError("is ambiguous as a percentage. Give treated patients per control patient: 1 for equal arms.")
    return "free" if to_name(value) == "free" else check_positive(to_number(value))


_count_span, _real_span = _span(to_count, COUNT_SCHEMA), _span(lambda end: check_scale(to_number(end)), NUMBER_SCHEMA)
count_or_range: Callable[[Any], Span] = _count_span[0].func

Number = Annotated[float, BeforeValidator(to_number), AfterValidator(check_scale), Schema(NUMBER_SCHEMA)]
Count = Annotated[int, BeforeValidator(to_count), Schema(COUNT_SCHEMA)]
Positive = Annotated[Number, AfterValidator(check_positive), Schema(POSITIVE_SCHEMA)]
RatioOfArms = Annotated[Positive, BeforeValidator(_no_percentage)]
Probability = Annotated[Number, AfterValidator(check_probability), Schema(PROBABILITY_SCHEMA)]
Share = Annotated[Number, AfterValidator(partial(check_probability, ends_allowed=True)), Schema(SHARE_SCHEMA)]
Name = BeforeValidator(to_name)
CountSpan = Annotated[Span, _count_span[0], _count_span[1], _count_span[2]]
RealSpan = Annotated[Span, _real_span[0], _real_span[1], _real_span[2]]
Ratio = Annotated[
    Any,
    PlainValidator(_positive_or_free),
    Schema({"anyOf": [POSITIVE_SCHEMA, {"const": "free"}]}),
]


# Settings that several families have.
InterimSize = Annotated[CountSpan, Field(title="Patients at the interim", description="Patients at the interim look")]
TotalSize = Annotated[CountSpan, Field(title="Patients in all", description="Patients in all")]
AllocationRatio = Annotated[
    Ratio, Field(title="Allocation ratio", description='Treated patients per control patient, or "free" to search it')
]
Overrun = Annotated[
    Count,
    Field(
        title="Overrun",
        json_schema_extra={"unit": "patients"},
        description="Patients enrolled while the interim result is awaited",
    ),
]
