"""The [test] table, and the hypothesis that it states."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from optdesign.arrays import Numbers
from optdesign.errors import Fault, SpecError
from optdesign.fields import (
    NUMBER_SCHEMA,
    POSITIVE_SCHEMA,
    PROBABILITY_SCHEMA,
    Name,
    Probability,
    Table,
    check_positive,
    check_probability,
    check_scale,
    to_count,
    to_name,
    to_number,
)

if TYPE_CHECKING:
    from optdesign.model.priors import Prior

POSTERIOR = "posterior"  # the method that every endpoint takes
USUAL_ALPHA = 0.025  # one-sided; it stands in where a spec gives no level

OneOrTwo = Annotated[Literal[1, 2], BeforeValidator(to_count)]
Level = Annotated[
    float | Literal["free"],
    PlainValidator(lambda value: "free" if to_name(value) == "free" else check_probability(to_number(value))),
    WithJsonSchema({"anyOf": [PROBABILITY_SCHEMA, {"const": "free"}]}),
]
Kind = Literal["superiority", "non_inferiority", "equivalence"]
Adjustment = Literal["dunnett", "bonferroni", "none"]
PowerType = Literal["marginal", "disjunctive", "conjunctive", "selection"]
Limits = tuple[float, float]


def _margin(value: object) -> float | Limits | None:
    if not isinstance(value, list | tuple):
        return None if value is None else check_positive(check_scale(to_number(value)))
    limits = [check_scale(to_number(each)) for each in value]
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise ValueError("must be one number, or a lower and then an upper limit, as in [-2, 3] or [0.8, 1.3].")
    return limits[0], limits[1]


_LIMITS = {"title": "Two limits", "type": "array", "items": NUMBER_SCHEMA, "minItems": 2, "maxItems": 2}
Margin = Annotated[
    float | Limits | None,
    PlainValidator(_margin),
    PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else value),
    WithJsonSchema({"anyOf": [POSITIVE_SCHEMA, _LIMITS]}),
]


class TestSettings(Table):
    __test__ = False  # for pytest, which would collect it by its name

    alpha: Level | None = Field(
        None, title="Significance level", description='The level of the test, or "free" to let the objective choose it'
    )
    sides: OneOrTwo = Field(1, description="With 2, alpha is split and only the favourable side is a success")
    method: Annotated[str | None, Name] = Field(None, description="The test; the default depends on the endpoint")
    probability: Level | None = Field(
        None,
        title="Posterior probability",
        description='With the method posterior, and in place of alpha: the chance that a success must pass, or "free"',
    )
    max_alpha: Probability | None = Field(
        None, title="Highest level", description="The highest level that a free alpha may take"
    )
    margin: Margin = Field(
        None,
        description="The edge of the null hypothesis: a difference for rates and means, otherwise a ratio. For "
        "equivalence it may be both limits, as in [-2, 3]",
    )
    margin_scale: Annotated[Literal["difference", "ratio"] | None, Name] = Field(
        None, description="Two rates: whether the margin is on their difference, as by default, or on their ratio"
    )
    hypothesis: Annotated[Kind | None, Name] = Field(
        None, description="What a success claims; with a margin, non-inferiority by default"
    )
    adjustment: Annotated[Adjustment | None, Name] = Field(
        None, description="With several treatments, how the level is shared among them; dunnett by default"
    )
    power_type: Annotated[PowerType | None, Name] = Field(
        None, title="Type of power", description="With several treatments, what power means; marginal by default"
    )

    @property
    def level(self) -> float | None:
        return None if self.alpha == "free" else self.alpha

    @property
    def kind(self) -> Kind | None:
        """Two limits say equivalence by themselves."""
        return self.hypothesis or ("equivalence" if isinstance(self.margin, tuple) else None)

    def check(self) -> None:
        """That its keys fit each other."""
        if self.margin_scale is not None and self.margin is None:
            raise SpecError("[test] margin_scale needs a margin. Add one, or remove it.")
        if isinstance(self.margin, tuple) and self.kind != "equivalence":
            raise SpecError(
                f"[test] margin has two limits, and hypothesis = {self.kind} has one edge. Give one number, or write "
                'hypothesis = "equivalence".'
            )
        is_posterior = self.method == POSTERIOR
        if self.probability is not None and not is_posterior:
            raise SpecError(
                '[test] probability is the threshold of method = "posterior". Set that method, or give alpha instead.'
            )
        if self.alpha is not None and self.probability is not None:
            raise SpecError(
                "[test] probability and alpha each set the threshold. Keep probability, and the type I error follows "
                "from it; or keep alpha, and the probability is the least that keeps that level. To cap the type I "
                "error of a given probability, write max_alpha."
            )
        if self.alpha is None and self.probability is None:
            wanted = 'alpha: the level of the test, or "free" to let the objective choose it.'
            if is_posterior:
                wanted = 'probability: the posterior chance that a success must pass, such as 0.975, or "free". Or '
                wanted += "give alpha, and the probability is the least that keeps that level."
            raise SpecError(Fault(f"[test] needs {wanted}", ("test", wanted.partition(":")[0])))
        if self.max_alpha is not None and self.level is not None:
            raise SpecError('[test] max_alpha applies only with alpha = "free". Remove it, or free alpha.')
        if is_posterior and self.sides == 2:
            raise SpecError(
                '[test] sides = 2 does not fit method = "posterior", whose chance is of one side. Remove it. A 95% '
                "credible interval that excludes the null is probability = 0.975."
            )


@dataclass(frozen=True, eq=False)
class AnalysisPlan:
    """The `prior` that an analysis uses, if one is stated. Where its posterior `decides`, that is the test."""

    prior: "Prior | None" = None
    decides: bool = False
    probability: float | None = None  # None if it is calibrated to a level, or free


@dataclass(frozen=True)
class Hypothesis:
    """A success claims that the effect is above `null` and, for equivalence, below `upper`.

    `margin` is as the spec gives it.
    """

    kind: Kind = "superiority"
    margin: float | Limits | None = None
    null: float = 0.0
    upper: float = math.inf
    scale_words: str = ""  # where the margin is not on the scale of effects

    @classmethod
    def of(cls, test: TestSettings, direction: int, is_ratio: bool) -> "Hypothesis":
        """`direction` is 1 where a higher value is better, and -1 where a lower one is."""
        margin, kind = test.margin, test.kind
        if margin is None:
            if kind not in (None, "superiority"):
                raise SpecError(f"[test] hypothesis = {kind} needs a margin: the largest loss that is acceptable.")
            return cls()
        if kind == "equivalence" and test.sides == 2:
            raise SpecError(
                "[test] sides = 2 does not fit equivalence, which is two one-sided tests, each at alpha. Remove it. "
                "A 90% confidence interval within the margins is alpha = 0.05, and a 95% one is alpha = 0.025."
            )
        if isinstance(margin, tuple):
            return cls._between(margin, direction, is_ratio)
        if not is_ratio and kind == "equivalence":
            return cls(kind, margin, -margin, margin)
        if not is_ratio:
            return cls(kind or "non_inferiority", margin, margin if kind == "superiority" else -margin)
        if margin == 1:
            raise SpecError("[test] margin is a ratio here, and 1 is no margin. Remove it, or give one such as 1.3.")
        if kind == "equivalence":
            return cls(kind, margin, -abs(math.log(margin)), abs(math.log(margin)))
        # A ratio says by itself on which side of no difference it lies.
        null = direction * math.log(margin)
        found = cls("superiority" if null > 0 else "non_inferiority", margin, null)
        if kind not in (None, found.kind):
            raise SpecError(
                f"[test] margin = {margin:g} is a ratio on the side of {'benefit' if null > 0 else 'harm'}, which "
                f"does not fit hypothesis = {kind}. Write margin = {1 / margin:.4g}, or check better under [endpoint]."
            )
        return found

    @classmethod
    def _between(cls, limits: Limits, direction: int, is_ratio: bool) -> "Hypothesis":
        low, high = limits
        if not (0 < low < 1 < high if is_ratio else low < 0 < high):
            scale = "ratios" if is_ratio else "differences"
            example = "above 0 and on either side of 1, as in [0.8, 1.3]" if is_ratio else "on either side of 0"
            remedy = "" if is_ratio or low < 0 else ' For a ratio of two rates, add margin_scale = "ratio".'
            raise SpecError(
                f"[test] margin = [{low:g}, {high:g}] is read as {scale} of treatment against control, so its limits "
                f"must lie {example}.{remedy}"
            )
        null, upper = sorted(direction * (math.log(each) if is_ratio else each) for each in limits)
        return cls("equivalence", limits, null, upper)

    @property
    def mirrored(self) -> "Hypothesis":
        """Of equivalence, with every effect's sign turned."""
        return replace(self, null=-self.upper, upper=-self.null)

    @property
    def is_equivalence(self) -> bool:
        return self.kind == "equivalence"

    @property
    def edges(self) -> tuple[float, ...]:
        """The effects at which the claim turns from false to true, or back."""
        return (self.null, self.upper) if self.is_equivalence else (self.null,)

    def verdict(self, names_control: bool = False) -> str:
        """What one of several treatments is declared to be."""
        if self.null < 0:
            return "non-inferior to the control" if names_control else "non-inferior"
        better = "better than the control" if names_control else "better"
        return f"{better} by the margin" if self.null else better

    def holds(self, effect: Numbers) -> Numbers:
        """Whether what a success claims is true."""
        return (effect > self.null) & (effect < self.upper) if self.is_equivalence else effect > self.null

    def in_words(self, show: Callable[[float], str]) -> str:
        if self.margin is None:
            return "superiority"
        if isinstance(self.margin, tuple):
            return f"equivalence between margins of {show(self.margin[0])} and {show(self.margin[1])}"
        if self.is_equivalence:
            return f"equivalence within a margin of {show(self.margin)}"
        return f"{'superiority by' if self.null > 0 else 'non-inferiority with'} a margin of {show(self.margin)}"

    def __str__(self) -> str:
        return self.in_words("{:g}".format) + self.scale_words
