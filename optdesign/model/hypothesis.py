"""The [test] table, and the hypothesis that it states."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from optdesign.arrays import Numbers
from optdesign.errors import Fault, SpecError
from optdesign.fields import (
    PROBABILITY_SCHEMA,
    Name,
    Positive,
    Probability,
    Table,
    check_probability,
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
    margin: Positive | None = Field(
        None, description="The edge of the null hypothesis: a difference for rates and means, otherwise a ratio"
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

    def check(self) -> None:
        """That its keys fit each other."""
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
    """A success claims that the effect is above `null` and, for equivalence, below `-null`.

    `margin` is as the spec gives it.
    """

    kind: Kind = "superiority"
    margin: float | None = None
    null: float = 0.0

    @classmethod
    def of(cls, test: TestSettings, direction: int, is_ratio: bool) -> "Hypothesis":
        """`direction` is 1 where a higher value is better, and -1 where a lower one is."""
        margin, kind = test.margin, test.hypothesis
        if margin is None:
            if kind not in (None, "superiority"):
                raise SpecError(f"[test] hypothesis = {kind} needs a margin: the largest loss that is acceptable.")
            return cls()
        if kind == "equivalence" and test.sides == 2:
            raise SpecError(
                "[test] sides = 2 does not fit equivalence, which is two one-sided tests, each at alpha. Remove it. "
                "A 90% confidence interval within the margins is alpha = 0.05, and a 95% one is alpha = 0.025."
            )
        if not is_ratio:
            return cls(kind or "non_inferiority", margin, margin if kind == "superiority" else -margin)
        if margin == 1:
            raise SpecError("[test] margin is a ratio here, and 1 is no margin. Remove it, or give one such as 1.3.")
        if kind == "equivalence":
            return cls(kind, margin, -abs(math.log(margin)))
        # A ratio says by itself on which side of no difference it lies.
        null = direction * math.log(margin)
        found = cls("superiority" if null > 0 else "non_inferiority", margin, null)
        if kind not in (None, found.kind):
            raise SpecError(
                f"[test] margin = {margin:g} is a ratio on the side of {'benefit' if null > 0 else 'harm'}, which "
                f"does not fit hypothesis = {kind}. Write margin = {1 / margin:.4g}, or check better under [endpoint]."
            )
        return found

    @property
    def is_equivalence(self) -> bool:
        return self.kind == "equivalence"

    @property
    def edges(self) -> tuple[float, ...]:
        """The effects at which the claim turns from false to true, or back."""
        return (self.null, -self.null) if self.is_equivalence else (self.null,)

    def holds(self, effect: Numbers) -> Numbers:
        """Whether what a success claims is true."""
        return abs(effect) < -self.null if self.is_equivalence else effect > self.null

    def __str__(self) -> str:
        if self.margin is None:
            return "superiority"
        if self.is_equivalence:
            return f"equivalence within a margin of {self.margin:g}"
        return f"{'superiority by' if self.null > 0 else 'non-inferiority with'} a margin of {self.margin:g}"
