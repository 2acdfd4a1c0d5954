"""A few weighted nodes that stand for many weighted points, and for values that are given at the points.

Within each cell the nodes sum every polynomial of low degree as the points do. A node's value is that which makes the
same true of the polynomial times the values. So a smooth function times the values has almost the same sum, however
rough the values are. A node's value is no mean, and may lie outside their range.
"""

import numpy as np
from numpy.polynomial import legendre

from optdesign.arrays import Array
from optdesign.stats.quadrature import gauss_rule

DEGREE = 9


def condense(points: Array, weights: Array, values: Array, cells: Array) -> tuple[Array, Array, Array]:
    """Nodes, weights and values. `points` has one or two rows, `values` any number, and `cells` labels each point."""
    order = np.argsort(cells, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
    parts = [_cell(points[:, rows], weights[rows], values[:, rows]) for rows in groups]
    nodes, node_weights, node_values = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return nodes, node_weights, node_values


def _cell(points: Array, weights: Array, values: Array) -> tuple[Array, Array, Array]:
    if len(weights) <= (DEGREE + 1) * (1 if len(points) == 1 else DEGREE / 2 + 1):
        return points, weights, values
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)

    def polynomials(at: Array) -> Array:
        scaled = (2 * at - low - high) / np.where(high > low, high - low, 1.0)
        if len(at) == 1:
            return legendre.legvander(scaled[0], DEGREE)
        degrees = np.add.outer(*[np.arange(DEGREE + 1)] * 2).ravel()
        return legendre.legvander2d(scaled[0], scaled[1], [DEGREE] * 2)[:, degrees <= DEGREE]

    basis = polynomials(points)
    if len(points) == 1:
        line, node_weights = gauss_rule(points[0], weights, DEGREE + 1)
        nodes = np.clip(line, low, high)
    else:
        # By Caratheodory's theorem one point for each polynomial will do. Non-negative least squares finds them.
        from scipy.optimize import nnls  # slow to import

        directions, sizes, _ = np.linalg.svd(basis, full_matrices=False)
        directions = directions[:, sizes > 1e-11 * sizes[0]].T
        shares = nnls(directions, directions @ weights / weights.sum(), maxiter=100 * len(directions))[0]
        nodes, node_weights = points[:, shares > 0], shares[shares > 0] * weights.sum()
    totals = np.linalg.lstsq(polynomials(nodes).T, basis.T @ (weights * values).T, rcond=1e-13)[0].T
    return nodes, node_weights, totals / node_weights
