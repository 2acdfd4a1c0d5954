"""The [clusters] table: whole practices, wards or schools are randomised."""

from fractions import Fraction
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from optdesign.arrays import Numbers
from optdesign.fields import (
    LARGEST_COUNT,
    NUMBER_SCHEMA,
    Number,
    Share,
    Span,
    Table,
    count_or_range,
    number_or_none,
    span_schema,
)

FEWEST_CLUSTERS = 2  # in an arm; with one, nothing tells the treatment's effect from the cluster's
LARGEST_CV, MOST_LOST, LARGEST_DESIGN_EFFECT = 3.0, 0.9, 10_000


def _size(value: Any) -> Span:
    """A mean need not be whole, but a search is over whole numbers."""
    mean = number_or_none(value)
    size = count_or_range(value) if mean is None or mean.is_integer() or mean > LARGEST_COUNT else Span(mean, mean)
    if size.high < 1 or size.low == 0:
        raise ValueError("must be at least 1: it counts the patients enrolled in one cluster.")
    return size


def _usual_cv(cv: float) -> float:
    if not 0 <= cv <= LARGEST_CV:
        raise ValueError(
            f"must be from 0 to {LARGEST_CV:g}. It is the standard deviation of the sizes over their mean, such as 0.6."
        )
    return cv


def _leaves_clusters(share: float) -> float:
    if share > MOST_LOST:
        raise ValueError("leaves too few clusters to analyse. Give the share that is lost, such as 0.1 for 10%.")
    return share


def _inflates(factor: float) -> float:
    if not 1 <= factor <= LARGEST_DESIGN_EFFECT:
        raise ValueError(f"must be from 1 to {LARGEST_DESIGN_EFFECT:,}. It multiplies the variance: for 5% more, 1.05.")
    return factor


Size = Annotated[
    Span, PlainValidator(_size), PlainSerializer(Span.as_written), WithJsonSchema(span_schema(NUMBER_SCHEMA))
]


class DesignEffect(Table):
    """[clusters], where only the factor is known."""

    design_effect: Annotated[Number, AfterValidator(_inflates)] = Field(
        description="The factor on each variance. It stands alone, in place of the size and the correlation"
    )


class Clusters(Table):
    size: Size = Field(
        title="Cluster size",
        json_schema_extra={"unit": "patients"},
        description="Patients enrolled in a cluster on average, as a number or as bounds to search",
    )
    icc: Share = Field(title="Intracluster correlation", description="The intracluster correlation")
    cv: Annotated[Number, AfterValidator(_usual_cv)] = Field(
        0, title="Variation in size", description="The standard deviation of the clusters' sizes over their mean"
    )
    dropout: Annotated[Share, AfterValidator(_leaves_clusters)] = Field(
        0, title="Clusters lost", description="The share of whole clusters that are lost"
    )

    @property
    def smallest(self) -> float:
        """An int if it is whole."""
        return max(1, self.size.low)

    @property
    def is_whole(self) -> bool:
        return isinstance(self.smallest, int)

    @property
    def kept(self) -> Fraction:
        return 1 - Fraction(self.dropout).limit_denominator(10**8)

    def patients(self, clusters: Numbers) -> Numbers:
        """Enrolled in one arm of so many clusters of the smallest size, rounded up."""
        size, of = Fraction(self.smallest).limit_denominator(10**6).as_integer_ratio()
        return -(-clusters * size // of)

    def within(self, patients: Numbers) -> Numbers:
        """The inverse of `patients`: the most clusters that enrol at most so many."""
        size, of = Fraction(self.smallest).limit_denominator(10**6).as_integer_ratio()
        return patients * of // size

    def analysed(self, clusters: Numbers) -> Numbers:
        """Of whole clusters in one arm."""
        return clusters * self.kept.numerator // self.kept.denominator

    def to_enrol(self, analysed: int) -> int:
        """The fewest clusters that leave this many in one arm."""
        return -(-analysed * self.kept.denominator // self.kept.numerator)

    def design_effect(self, analysed: Numbers) -> Numbers:
        """For clusters that analyse this many patients on average."""
        return 1 + ((1 + self.cv**2) * analysed - 1) * self.icc
