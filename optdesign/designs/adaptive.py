"""Two stages, where the second depends on the interim result. The rule is by counts or by z, as the endpoint is."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from optdesign.designs.base import Design
from optdesign.designs.family import Family, Integer, Variable
from optdesign.designs.staging import OPTION_PHRASES, check_overrun
from optdesign.errors import SpecError
from optdesign.fields import (
    AllocationRatio,
    Count,
    InterimSize,
    Name,
    Overrun,
    Probability,
    Span,
    Table,
)
from optdesign.model.trial import Trial


class AdaptiveSettings(Table):
    n1: InterimSize = Span()
    rules: list[dict[str, object]] | None = Field(None, description="What follows each interim result, as in the JSON")
    overrun: Overrun = 0
    allocation: AllocationRatio = 1
    planned_n: Count | None = Field(
        None, title="Planned size", description="The size that fixes the weights of the two stages"
    )
    false_stop_probability: Probability | None = Field(
        None, description="The chance, under the alternative, of a stop for futility"
    )
    min_conditional_power: Probability | None = Field(
        None,
        title="Least conditional power",
        description="The least power, given the interim result, with which the trial may go on",
    )
    choose_n2: Annotated[Literal["overall", "conditional"], Name] = Field(
        "overall",
        title="Second stage chosen",
        description="With planned_n: for the best value of the whole design, or given each interim z alone",
    )


class AdaptiveFamily(Family):
    name = "adaptive"
    title = "adaptive two-stage"
    option_phrases = OPTION_PHRASES
    Settings = AdaptiveSettings
    settings: AdaptiveSettings
    quick = False

    given: Design | None  # the design, if the spec gives its rules

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        """A table of rules has too many for a general solver."""
        return [] if self.given is None else [Integer("n", self.given.n_max, self.given.n_max)]

    def design_at(self, values: Mapping[str, float]) -> Design:
        return self.pinned()

    @classmethod
    def create(cls, trial: Trial, settings: Table) -> Family:
        assert isinstance(settings, AdaptiveSettings)
        check_overrun(trial, settings.overrun)
        if trial.endpoint.counts_responses:
            from optdesign.designs.adaptive_counts import CountAdaptiveFamily

            if settings.choose_n2 != "overall":
                raise SpecError("[design] choose_n2 needs planned_n, which a one-arm binary endpoint does not take.")
            return CountAdaptiveFamily(trial, settings)
        from optdesign.designs.adaptive_z import ZAdaptiveFamily

        return ZAdaptiveFamily(trial, settings)
