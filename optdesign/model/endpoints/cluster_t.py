"""The t test of rates or counts in a cluster trial, whose variance comes from the spread between the clusters."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.t_test import ZOrT
from optdesign.model.looks import Sample

CLUSTER_T_WORDS = {
    "test": "t test of the clusters",
    "test_details": "variance estimated from the differences between clusters",
    "statistic": "t",
}


class ZOrClusterT(ZOrT):
    """With the method "t", drawn data have two more rows: the estimated variance of each arm's mean."""

    t_needs_clusters = True

    def degrees_of_freedom(self, sample: Sample) -> Numbers:
        return sample.units - self.arms

    def with_spread(self, totals: Sequence[Array], sizes: Sequence[Array]) -> Array:
        """The data, from each arm's totals and sizes, indexed [cluster, trial]."""
        sums = [each.sum(axis=0) for each in totals]
        if self.method != "t":
            return np.array(sums)
        variances = []
        for total, size, whole in zip(totals, sizes, sums, strict=True):
            patients, clusters = np.maximum(1, size.sum(axis=0)), len(size)
            squares = ((total - size * whole / patients) ** 2).sum(axis=0)
            variances.append(squares / patients**2 * clusters / max(1, clusters - 1))
        return np.array([*sums, *variances])

    def observe(self, data: Array, sample: Sample) -> Array:
        if self.method != "t":
            return self.observe_z(data, sample)
        distance = self.observed_effect(data, sample) - self.null
        return np.where(distance == 0, 0.0, distance / np.sqrt(self.observed_variance(data, sample)))

    @abstractmethod
    def observe_z(self, data: Array, sample: Sample) -> Array: ...

    @abstractmethod
    def observed_variance(self, data: Array, sample: Sample) -> Array:
        """Of the estimate, from those of the arms' means."""
