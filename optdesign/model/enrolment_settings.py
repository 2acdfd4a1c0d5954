"""The keys of [enrolment]."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from optdesign.errors import SpecError
from optdesign.fields import (
    NUMBER_SCHEMA,
    POSITIVE_SCHEMA,
    SHARE_SCHEMA,
    Name,
    Number,
    Positive,
    Share,
    Table,
    check_positive,
    check_probability,
    check_scale,
    to_number,
)

MOST_DROPOUT = 0.999
MOST_PERIODS = 100
PER_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}
Row = TypeVar("Row", bound=Table)


def read_row(model: type[Row], value: object, example: str) -> Row:
    """A table that is the value of a key."""
    if not isinstance(value, Mapping):
        raise ValueError(f"is not a table such as {example}.")
    try:
        return model.from_row(value)
    except SpecError as error:
        raise ValueError(f"is not like {example}: {error.faults[0].message}") from None


def row_schema(**properties: Mapping[str, object]) -> dict[str, object]:
    return {"type": "object", "properties": properties, "required": list(properties), "additionalProperties": False}


def _leaves_patients(share: float) -> float:
    if share > MOST_DROPOUT:
        raise ValueError("leaves nobody to analyse. Give the share who are lost, such as 0.1 for 10%.")
    return share


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("must be 0 or more.")
    return value


NotNegative = Annotated[Number, AfterValidator(_not_negative)]


class DropoutOverTime(Table):
    share: Annotated[Share, AfterValidator(_leaves_patients)] = Field(description="The share who would be lost")
    by: Positive = Field(description="The time from entry by which they are lost")

    @property
    def hazard(self) -> float:
        return -math.log1p(-self.share) / self.by


class RateFrom(Table):
    start: NotNegative = Field(alias="from")
    rate: NotNegative = Field(description="Patients per unit of time")


def _dropout(value: object) -> float | DropoutOverTime:
    if isinstance(value, Mapping):
        return read_row(DropoutOverTime, value, "{ share = 0.05, by = 12 }")
    return _leaves_patients(check_probability(to_number(value), ends_allowed=True))


def _rate(value: object) -> float | tuple[RateFrom, ...]:
    example = "[{ from = 0, rate = 5 }, { from = 6, rate = 20 }]"
    if not isinstance(value, list | tuple | Mapping):
        return check_positive(check_scale(to_number(value)))
    if isinstance(value, Mapping) or not 0 < len(value) <= MOST_PERIODS:
        raise ValueError(f"must be a number, or a list of up to {MOST_PERIODS} periods such as {example}.")
    if not all(isinstance(row, Mapping) and "from" in map(str.lower, map(str, row)) for row in value):
        raise ValueError(f"needs from and rate in each period, as in {example}.")
    rows = tuple(read_row(RateFrom, row, example) for row in value)
    if rows[0].start != 0 or any(earlier.start >= later.start for earlier, later in pairwise(rows)):
        raise ValueError("must start from 0, and each period must start later than the one before.")
    if not rows[0].rate or not rows[-1].rate:
        raise ValueError("needs its first and last rates above 0: time starts at the first entry, and enrolment ends.")
    return rows


def _as_written(value: object) -> object:
    if isinstance(value, tuple):
        return [_as_written(each) for each in value]
    return value.model_dump(by_alias=True) if isinstance(value, Table) else value


_START = NUMBER_SCHEMA | {"title": "Start", "unit": "{enrolment.time_unit}"}
_PERIOD = row_schema(**{"from": _START, "rate": NUMBER_SCHEMA}) | {"title": "Period"}
_PERIODS = {"type": "array", "minItems": 1, "items": _PERIOD}
_LOSS = row_schema(
    share=SHARE_SCHEMA | {"title": "Share lost"},
    by=POSITIVE_SCHEMA | {"title": "By this time from entry", "unit": "{enrolment.time_unit}"},
) | {"title": "A share by a time"}
Rate = Annotated[
    float | tuple[RateFrom, ...] | None,
    PlainValidator(_rate),
    PlainSerializer(_as_written),
    WithJsonSchema({"anyOf": [POSITIVE_SCHEMA, _PERIODS]}),
]
Dropout = Annotated[
    float | DropoutOverTime,
    PlainValidator(_dropout),
    PlainSerializer(_as_written),
    WithJsonSchema({"anyOf": [SHARE_SCHEMA, _LOSS]}),
]


class EnrolmentSettings(Table):
    rate: Rate = Field(
        None,
        title="Enrolment rate",
        description="Patients per unit of time, in all arms: a number, or a list of periods",
    )
    duration: Positive | None = Field(
        None,
        title="Length of enrolment",
        json_schema_extra={"unit": "{enrolment.time_unit}"},
        description="The length of an even enrolment, in place of a rate",
    )
    follow_up: NotNegative | None = Field(
        None,
        title="Follow-up",
        json_schema_extra={"unit": "{enrolment.time_unit}"},
        description="From a patient's entry to the outcome, by default a count's exposure; for survival, the longest "
        "wait after the last entry",
    )
    patient_follow_up: Positive | None = Field(
        None,
        title="Follow-up of each patient",
        json_schema_extra={"unit": "{enrolment.time_unit}"},
        description="Survival: the longest time for which a patient is followed",
    )
    min_follow_up: NotNegative | None = Field(
        None,
        title="Least follow-up",
        json_schema_extra={"unit": "{enrolment.time_unit}"},
        description="Survival: the shortest wait after the last entry",
    )
    dropout: Dropout = Field(
        0, description="The share who cannot be analysed; for survival in calendar time, { share = 0.05, by = 12 }"
    )
    time_unit: Annotated[Literal["days", "weeks", "months", "years"], Name] = Field(
        "months", description="The unit of every time and rate of the trial"
    )
