"""The split of the cases between two arms. Given their number, those on treatment are binomial, as one arm's events."""

from dataclasses import replace

from optdesign.model.endpoints.base import BoundaryValue, Wording
from optdesign.model.endpoints.one_rate import OneRate
from optdesign.model.looks import Sample
from optdesign.words import as_given


class CaseSplit(OneRate):
    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        found = super().at_bound(sample, bound, above)
        return found._replace(rule=found.rule.replace("events", "cases on treatment"))

    @property
    def wording(self) -> Wording:
        planned, null = self.planned_in_words, self.reference
        ratios = " and ".join(as_given(share / (1 - share)) for share in (planned, null))
        return replace(
            super().wording,
            summary=f"cases, a share of {planned:g} on treatment against {null:g} under the null",
            assumptions="Given the number of cases, the number that are on treatment is binomial. Their share is "
            f"assumed to be {self.show(planned)}, and is tested against {self.show(null)}; a lower share is better. "
            f"With equal follow-up in both arms, those shares are rate ratios of {ratios}.",
            quantity="share of cases on treatment",
            statistic="cases on control",
            scale="difference in shares",
            effect="the fall in the share of cases on treatment",
        )
