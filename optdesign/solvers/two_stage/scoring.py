"""Scores of two-stage designs, without the chances that a term does not need."""

from copy import copy
from dataclasses import replace

from optdesign.arrays import Numbers
from optdesign.designs.two_stage_chances import Boundaries
from optdesign.scoring.scorer import Scorer


class BoundaryScorer:
    """Scores two-stage designs. The chance of success is slow over a prior, so only terms that need it get it."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.parts = scorer, []
        plain = [term in scorer.integrated and not term.uses_success for term in scorer.terms]
        for kind in set(plain):
            part, places = copy(scorer), [at for at, each in enumerate(plain) if each == kind]
            part.terms = [scorer.terms[at] for at in places]
            self.parts.append((part, places, not kind))

    def terms(self, batch: Boundaries) -> list[Numbers]:
        values: dict[int, Numbers] = {}
        for part, places, decides in self.parts:
            values.update(zip(places, part.expectations(replace(batch, decides=decides)), strict=True))
        return [values[at] for at in range(len(values))]

    def __call__(self, batch: Boundaries) -> list[Numbers]:
        return self.scorer.combine(self.terms(batch), batch.n_max)
