"""Means and their covariance, gathered block by block in constant memory."""

import numpy as np

from optdesign.arrays import Array


class Tally:
    def __init__(self, rows: int) -> None:
        self.count = 0
        self._origin = np.zeros(rows)
        self._sums = np.zeros(rows)
        self._products = np.zeros((rows, rows))

    def add(self, block: Array) -> None:
        """`block` has one column for each trial."""
        if not self.count:
            # Measured from a value of their own, large payoffs lose no digits and a constant has no spread at all.
            self._origin = block[:, 0].copy()
        with np.errstate(all="ignore"):
            block = block - self._origin[:, None]
            self._sums += block.sum(axis=1)
            self._products += np.einsum("it,jt->ij", block, block)  # not BLAS, whose sums vary with its threads
        self.count += block.shape[1]

    @property
    def means(self) -> Array:
        with np.errstate(all="ignore"):
            return (self._origin * self.count + self._sums) / self.count

    @property
    def covariance(self) -> Array:
        """Of the means."""
        with np.errstate(all="ignore"):
            return (self._products - np.outer(self._sums, self._sums) / self.count) / (self.count - 1) / self.count
