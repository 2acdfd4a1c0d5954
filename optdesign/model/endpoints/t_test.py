"""The t test of an estimate that is normal, and whose variance is estimated from the same data."""

from abc import abstractmethod

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.base import STEP, BoundaryValue, Endpoint
from optdesign.model.looks import Sample
from optdesign.stats.laws import Law, StudentT, TwoOneSided

LARGEST_Z = 25  # beyond, the t quantile overflows


class ZOrT(Endpoint):
    """With the method "t" its statistic has `degrees_of_freedom`. Any other method is a z test."""

    @abstractmethod
    def degrees_of_freedom(self, sample: Sample) -> Numbers: ...

    def statistic(self, sample: Sample, effect: Numbers) -> Law:
        if self.method != "t":
            return super().statistic(sample, effect)
        z, df = self.z_law(sample, effect), self.degrees_of_freedom(sample)
        if self.hypothesis.is_equivalence:
            return TwoOneSided(z, self.mirrored.z_law(sample, -effect), df)
        return StudentT(df, z.mean)

    def critical_value(self, sample: Sample, z: Numbers) -> Numbers:
        if self.method != "t":
            return z
        tail = special.ndtr(-np.minimum(np.abs(z), LARGEST_Z))
        return -np.sign(z) * special.stdtrit(self.degrees_of_freedom(sample), tail)

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        found = super().at_bound(sample, bound, above)
        if self.method != "t":
            return found
        p = float(special.stdtr(self.degrees_of_freedom(sample), -bound))
        return found._replace(z=float(-special.ndtri(p)), p=p)

    def why_no_z(self) -> str | None:
        needs_z = f'needs [test] method = "{self.z_method}". The t test is for fixed designs.'
        return super().why_no_z() or (needs_z if self.method == "t" else None)

    @property
    def z_method(self) -> str:
        return next(method for method in self.methods if method != "t")

    @property
    def pools_variance(self) -> bool:
        """Whether its degrees of freedom take in those of any other arms."""
        return False

    def why_two_arms_only(self, adjustment: str) -> str | None:
        if self.method == "t" and adjustment == "dunnett" and not self.pools_variance:
            return (
                "Dunnett's t test here, since that pools one variance over all arms. Under [test], set adjustment = "
                f'"bonferroni" or method = "{self.z_method}".'
            )
        return super().why_two_arms_only(adjustment)

    def with_estimated_variance(self) -> Endpoint | None:
        if self.method == "t" or "t" not in self.methods:
            return None
        return self.copy_with(method="t")

    def _spread(self, sample: Sample, critical: Numbers) -> Array:
        return STEP * np.sqrt(1 + critical**2 / (2 * self.degrees_of_freedom(sample))) if self.method == "t" else STEP
