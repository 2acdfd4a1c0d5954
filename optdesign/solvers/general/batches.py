"""What both general solvers do with a batch of designs."""

from functools import partial

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Scorable
from optdesign.designs.family import Batch, DesignList, Family, Values
from optdesign.model.truth import Truth
from optdesign.solvers.search import Search


def allowed(family: Family, values: Values) -> Array:
    """Which of these values make a design."""
    return np.broadcast_to(family.allows(values), next(iter(values.values())).shape)


def select(values: Values, rows: Array) -> Values:
    return {name: column[rows] for name, column in values.items()}


def power(search: Search, batch: Batch | DesignList) -> Array:
    """Of designs that tie at one size, the most powerful is preferred."""

    def of(designs: Scorable) -> Array:
        return np.ravel(designs.endings(search.trial, Truth.at(search.trial.alternative)).success.sum(axis=0))

    return np.hstack([of(each) for each in batch.designs]) if isinstance(batch, DesignList) else of(batch)


def offer(search: Search, batch: Batch | DesignList, scores: list[Numbers], *preferences: Array) -> None:
    search.offer(scores, batch.n_max, partial(batch.design, search.trial), preferences)
