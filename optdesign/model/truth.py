"""What is really so in a trial: each treatment's effect, and any other input that is not as planned."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.model.looks import Index

Others = Mapping[str, Numbers]  # inputs besides the effects, by their keys
AS_PLANNED: Others = MappingProxyType({})
INSIDE = 1e-12  # the share of its planned value, or of its range, by which an input stays clear of each end


@dataclass(frozen=True)
class TrialInput:
    """An input of the trial that may be uncertain. It lies between 0 and `highest`."""

    planned: float
    highest: float = math.inf
    of_control: bool = False  # whether it is the control's own level, which the effect is measured from
    moves_data: bool = True
    moves_dates: bool = False

    def inside(self, values: Array) -> Array:
        """A rate of exactly 0 or 1 has no variance to divide by."""
        return np.clip(values, INSIDE * (self.planned or 1), self.highest * (1 - INSIDE))


@dataclass(frozen=True, slots=True)
class Truth:
    """Several truths at once. Its arrays broadcast against each other, and their last axis runs over the truths.

    `effects` has one entry for each treatment. `others` holds inputs by their keys, such as `p0`; one that is absent
    is as planned. `columns` holds values that matter to payoffs alone, such as a cost from a table of draws.
    """

    effects: tuple[Numbers, ...]
    others: Others = field(default_factory=dict)
    columns: Mapping[str, Numbers] = field(default_factory=dict)

    @classmethod
    def of(cls, effect: "Truth | Numbers") -> "Truth":
        """A plain number or array stands for those effects of one treatment, with all else as planned."""
        return effect if isinstance(effect, Truth) else cls((effect,))

    @classmethod
    def at(cls, *effects: float) -> "Truth":
        """One truth for each of these effects."""
        return cls((np.array(effects),))

    @property
    def effect(self) -> Numbers:
        """Of the only treatment. With several, take a `comparison` first."""
        (effect,) = self.effects
        return effect

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(*self.effects, *self.others.values()).shape

    def __len__(self) -> int:
        return self.shape[-1]

    def with_effect(self, effect: Numbers) -> "Truth":
        return Truth((effect,), self.others, self.columns)

    def comparison(self, arm: Numbers) -> "Truth":
        """As the treatment numbered `arm`, from 1, meets it."""
        return self.with_effect(np.choose(arm - 1, self.effects)) if self.effects[1:] else self

    def map(self, change: Callable[[Numbers], Numbers]) -> "Truth":
        others, columns = ({key: change(each) for key, each in own.items()} for own in (self.others, self.columns))
        return Truth(tuple(map(change, self.effects)), others, columns)

    def __getitem__(self, index: Index | tuple[Index, ...]) -> "Truth":
        """With each of its arrays indexed alike. They must be of one shape."""
        return self.map(lambda each: each[index])

    @staticmethod
    def concatenate(truths: Sequence["Truth"], inputs: Mapping[str, TrialInput]) -> "Truth":
        """One-dimensional truths, end to end, less any columns. An input that some of them lack is as planned there."""
        effects = tuple(map(np.concatenate, zip(*(each.effects for each in truths), strict=True)))
        keys = dict.fromkeys(key for each in truths for key in each.others)

        def column(key: str) -> Array:
            planned = inputs[key].planned
            return np.concatenate([np.broadcast_to(each.others.get(key, planned), len(each)) for each in truths])

        return Truth(effects, {key: column(key) for key in keys})
