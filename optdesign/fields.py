"""The kinds of value that a spec holds, shared by its tables and by the settings of design families."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator
from pydantic import WithJsonSchema as Schema

from optdesign.words import canonical


class Table(BaseModel):
    """One table of a spec. A validator's ValueError completes the sentence "key = value ..."."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def to_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("is not a number.")
    if abs(value) > 1e308 or math.isnan(value):
        raise ValueError("is not a finite number.")
    return float(value)


def to_count(value: Any) -> int:
    count = to_number(value)
    if count < 0 or count != round(count):
        raise ValueError("is not a whole number of 0 or more.")
    return int(count)


def check_probability(value: float, ends_allowed: bool = False) -> float:
    if 0 < value < 1 or (ends_allowed and value in (0, 1)):
        return value
    if 1 < value <= 100:
        raise ValueError(f"is not a probability. For {value:g}% write {value / 100:g}.")
    raise ValueError("must lie between 0 and 1" + ("." if ends_allowed else ", and be neither."))


def check_positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be above 0.")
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


def _span(convert: Any, kind: str) -> tuple[Any, ...]:
    def validate(value: Any) -> Span:
        if not isinstance(value, dict):
            return Span(convert(value), convert(value))
        ends = {canonical(str(key)): convert(end) for key, end in value.items()}
        if not set(ends) <= {"min", "max"}:
            raise ValueError("is not a range. Write { min = 10, max = 30 }, with either end or both.")
        span = Span(ends.get("min", -math.inf), ends.get("max", math.inf))
        if span.low > span.high:
            raise ValueError("has a min above its max.")
        return span

    one = {"type": kind}
    ends = {"type": "object", "properties": {"min": one, "max": one}, "additionalProperties": False}
    return PlainValidator(validate), PlainSerializer(Span.as_written), Schema({"anyOf": [one, ends]})


def _positive_or_free(value: Any) -> Any:
    return "free" if to_name(value) == "free" else check_positive(to_number(value))


_count_span, _real_span = _span(to_count, "integer"), _span(to_number, "number")

Number = Annotated[float, BeforeValidator(to_number)]
Count = Annotated[int, BeforeValidator(to_count)]
Positive = Annotated[Number, AfterValidator(check_positive)]
Probability = Annotated[Number, AfterValidator(check_probability)]
Share = Annotated[Number, AfterValidator(lambda value: check_probability(value, ends_allowed=True))]
Name = BeforeValidator(to_name)
CountSpan = Annotated[Span, _count_span[0], _count_span[1], _count_span[2]]
RealSpan = Annotated[Span, _real_span[0], _real_span[1], _real_span[2]]
Ratio = Annotated[
    Any,
    PlainValidator(_positive_or_free),
    Schema({"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"const": "free"}]}),
]
