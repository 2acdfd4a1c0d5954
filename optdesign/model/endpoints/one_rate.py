"""The exact binomial test of one rate against a historical one."""

import math

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.errors import SpecError
from optdesign.model.endpoints.base import BREAKPOINT_GAP, STEP, BoundaryValue, Wording
from optdesign.model.endpoints.binary import Binary
from optdesign.model.hypothesis import TestSettings
from optdesign.model.looks import Sample
from optdesign.stats import binomial, winner
from optdesign.stats.laws import Binomial
from optdesign.tolerances import SEARCH_TOLERANCE

MOST_COUNTED = 1000  # patients in each of several arms whose responses are summed. Only the size scan goes beyond


class OneRate(Binary):
    """Its statistic is the count of responses. Where a lower rate is better, a response is to have no event."""

    needs_planned_sample = can_tie = True
    methods = ("exact",)
    counts_responses = True

    def _default_direction(self, test: TestSettings) -> str:
        if test.margin is None and self.planned < self.reference:
            raise SpecError(
                f"[endpoint] p1 = {self.planned:g} is below p0 = {self.reference:g}, and one arm looks for a higher "
                'rate. Swap them or, if fewer events are the benefit, set better = "lower".'
            )
        return super()._default_direction(test)

    def _check_effects(self) -> None:
        if self.hypothesis.is_equivalence:
            raise SpecError(
                '[test] hypothesis = "equivalence" is not offered for a one-arm rate. Set arms = 2 under [endpoint], '
                "or test non-inferiority."
            )
        super()._check_effects()

    @property
    def historical_rate(self) -> float | None:
        return self.settings.p0

    @property
    def reference(self) -> float:
        """With no p0, the worst rate."""
        return float(self.settings.better == "lower") if self.settings.p0 is None else self.settings.p0

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        null, true = self.natural(self.null), self.natural(effect)
        return np.sqrt(null * (1 - null) / sample.n_treatment), np.sqrt(true * (1 - true) / sample.n_treatment)

    def statistic(self, sample: Sample, effect: Numbers) -> Binomial:
        return Binomial(sample.n_treatment, self.response_rate(effect))

    def totals(self, n: float, effects: Array) -> winner.Totals | None:
        return winner.responses(int(n), np.asarray(self.response_rate(effects))) if n <= MOST_COUNTED else None

    def critical_value(self, sample: Sample, z: Numbers) -> Numbers:
        level = special.ndtr(-z) * (1 + SEARCH_TOLERANCE)
        return binomial.critical_count(np.asarray(sample.n_treatment), float(self.response_rate(self.null)), level)

    def statistic_range(self, sample: Sample) -> tuple[float, float]:
        return 0, float(sample.n)

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        n, count = int(sample.n), math.floor(bound) + 1 if above else math.ceil(bound) - 1
        p = float(self.statistic(sample, self.null).above(count - 1))
        shown, things = (count, "responses") if self.direction > 0 else (n - count, "events")
        rule = f"{things} {'>=' if above == (self.direction > 0) else '<='} {shown:,} of {n:,}"
        return BoundaryValue(
            count, float(-special.ndtri(p)), p, self.effect_at(shown / n) if 0 <= count <= n else None, rule
        )

    def why_no_z(self) -> str:
        return "does not take a one-arm binary endpoint. Use simon, group_sequential or adaptive."

    def why_no_clusters(self) -> str:
        return (
            "does not fit a rate with no control arm, whose exact chances need independent patients. Remove it, or "
            "compare with a control: the family fixed, with arms = 2 or more."
        )

    def test_breakpoints(self, sample: Sample, critical: Numbers) -> Array:
        n = sample.n_treatment
        angles = np.arcsin(np.sqrt(np.clip((critical + 0.5) / n, 0, 1))) + STEP / (2 * np.sqrt(n))
        return self._at_angles(np.clip(angles, 0, math.pi / 2))

    def breakpoints(self, first: Sample, last: Sample, z_range: tuple[float, float] = (0, 4)) -> Array:
        gaps = math.ceil(math.pi * math.sqrt(last.n_treatment) / BREAKPOINT_GAP)
        return self._at_angles(np.linspace(0, math.pi / 2, gaps + 1))

    def _at_angles(self, angles: Array) -> Array:
        """Effects from the arcsine scale, on which a rate's standard error is 1 / (2 sqrt(n)) everywhere."""
        return np.sin(angles) ** 2 + self.effect_range[0]

    def observe(self, data: Array, sample: Sample) -> Array:
        return sample.n_treatment - data[0] if self.direction < 0 else data[0]

    @property
    def best_result(self) -> str:
        return "most responses" if self.direction > 0 else "fewest events"

    @property
    def wording(self) -> Wording:
        planned = self.show(self.planned_in_words)
        if self.has_null:
            summary = f"binary, a rate of {self.planned_in_words:g} against a historical {self.reference:g}"
            assumptions = (
                f"The outcome is binary, with an assumed rate of {planned} on treatment against a reference rate of "
                f"{self.show(self.reference)}, which is taken as known."
            )
        else:
            summary = f"binary, planned at a rate of {self.planned:g}"
            assumptions = f"The outcome is binary, and the rate on treatment is assumed to be {planned}."
        statistic = "responses"
        if self.direction < 0:
            summary, statistic = f"{summary} (a lower rate is benefit)", "patients with no event"
            assumptions += " A lower rate is better."
        return self._wording(
            summary, assumptions, test="exact binomial test", statistic=statistic, statistic_meaning=""
        )
