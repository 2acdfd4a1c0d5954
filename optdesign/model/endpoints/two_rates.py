"""The z tests of two rates."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.base import Wording
from optdesign.model.endpoints.binary import Binary
from optdesign.model.endpoints.cluster_t import CLUSTER_T_WORDS, ZOrClusterT
from optdesign.model.looks import Sample
from optdesign.stats import pairs, proportions
from optdesign.stats.laws import Normal
from optdesign.stats.pairs import Counts

TINY = 1e-12  # keeps the shapes of a beta distribution above 0
VARIANCES = {
    "pooled": "variance {pooled} under the null",
    "unpooled": "variance unpooled",
    "pooled_both": "variance {pooled} under the null and the alternative",
    "continuity": "variance {pooled} under the null, with a continuity correction",
}


class TwoRates(Binary, ZOrClusterT):
    methods = (*VARIANCES, "fisher", "barnard", "t")

    @property
    def control_weight(self) -> float:
        """Of the control rate, in the contrast that is tested."""
        return 1.0

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        treated, control = sample.n_treatment / sample.design_effect, sample.n_control / sample.design_effect
        arms = self.natural(effect), treated, self.reference, control
        unpooled = np.sqrt(proportions.variance(*arms))
        if self.method in ("unpooled", "t"):
            return unpooled, unpooled
        pooled = np.sqrt(proportions.null_variance(*arms, self.direction * self.null))
        return pooled, pooled if self.method == "pooled_both" else unpooled

    def control_share(self, sample: Sample, effect: Numbers) -> Numbers:
        if self.method == "pooled_both":  # which gives both arms one variance
            return sample.n_treatment / sample.n
        return super().control_share(sample, effect)

    def correction(self, sample: Sample) -> Numbers:
        """What the test takes from the observed benefit, since counts are whole numbers."""
        return self.inverse_size(sample) / 2 if self.method == "continuity" else 0.0

    def z_law(self, sample: Sample, effect: Numbers) -> Normal:
        assumed, true = self.standard_errors(sample, effect)
        return Normal((effect - self.null - self.correction(sample)) / assumed, true / assumed)

    def increment_law(self, stage: Sample, effect: Numbers) -> Normal:
        """In counts the correction is the same at every look, so the first stage has paid it."""
        return super().z_law(stage, effect)

    def why_no_clusters(self) -> str | None:
        return None

    def arm_totals(self, sample: Sample, effect: float) -> tuple[Counts, Counts] | None:
        if sample.is_clustered:
            return None
        treated = pairs.responses(int(sample.n_treatment), float(self.natural(effect)))
        return treated, pairs.responses(int(sample.n_control), self.reference)

    def draw_clusters(self, rng: Generator, sizes: Sequence[Array], effect: Array, icc: Numbers) -> Array:
        """Each cluster's own rate follows a beta distribution."""
        totals = []
        for size, rate in zip(sizes, (self.natural(effect), self.reference), strict=True):
            if np.all(icc == 1):
                rate = rng.binomial(1, rate, size.shape)
            elif np.any(icc):
                weight = 1 / icc - 1
                rate = rng.beta(weight * rate + TINY, weight * (1 - rate) + TINY, size.shape)
            totals.append(rng.binomial(size, rate))
        return self.with_spread(totals, sizes)

    def observed_variance(self, data: Array, sample: Sample) -> Array:
        return np.asarray(data[2] + self.control_weight**2 * data[3])

    def observe_z(self, data: Array, sample: Sample) -> Array:
        arms, sign = (data[0], sample.n_treatment, data[1], sample.n_control), self.direction
        z = proportions.z_of_counts(*arms, self.method != "unpooled", sign * self.null, sign * self.correction(sample))
        return sign * z / np.sqrt(sample.design_effect)

    @property
    def wording(self) -> Wording:
        return self._wording(
            f"binary, {self.planned_in_words:g} on treatment against {self.reference:g} on control "
            f"({self.benefit_words('rate')})",
            f"The outcome is binary, with an assumed rate of {self.show(self.reference)} on control and "
            f"{self.show(self.planned_in_words)} on treatment{self.better_words('rate')}.",
            **self._test_words(),
        )

    def _test_words(self) -> dict[str, str]:
        if self.method == "t":
            return CLUSTER_T_WORDS | {"approximation": "the normal approximation"}
        pooled = "at Farrington and Manning's restricted estimates" if self.null else "pooled"
        details = VARIANCES[self.method].format(pooled=pooled)
        return {
            "test": "z test of two proportions",
            "test_details": details,
            "source": "Farrington and Manning (1990) for the test" if self.null and self.method != "unpooled" else "",
            "approximation": "the normal approximation",
        }
