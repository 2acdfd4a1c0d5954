"""One prior that each of several treatments follows, independently of the others."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array
from optdesign.model.priors import NO_CUTS, Cuts, NullOrAlternative, Prior, Rule, Splits
from optdesign.model.trial import Trial
from optdesign.model.truth import Others, Truth
from optdesign.model.uncertainty import Distribution
from optdesign.stats.quadrature import join, sobol

POINTS, ROUGH_POINTS, FULL_ORDER = 2048, 256, 10  # of Sobol's sequence; below that order, a rough rule will do
MOST_COMBINATIONS = 6561  # of a few possible effects, that are all summed
QUANTILE_ORDER = 60  # of the rule from which a quantile is read
SEED = 25_113
PANEL, MOST_PANELS = 5.0, 40  # the widest panel in standard errors, and the most across the bulk of a prior
BULK = 1e-6  # the chance that lies beyond it at each end


@dataclass(frozen=True, slots=True)
class OneByOne(Truth):
    """Not whole truths: each treatment's effect runs over the last axis by itself, with these `weights`.

    The chance of an exit is then given the selected treatment's effect alone, and averaged over the rest.
    """

    weights: Array = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class IndependentPriors(Prior):
    """`each` is the prior of one treatment, with any other inputs. Those are shared by all.

    A product of quadratures would be far too large. So whole truths are scrambled Sobol points, and each `check` above
    0 gives more and other ones. A single stage needs no whole truths for most payoffs: see `one_by_one`.
    """

    each: Prior
    trial: Trial
    check: int = 0
    _points: dict[int, Rule] = field(default_factory=dict, init=False, repr=False)

    @property
    def of_effect(self) -> Prior:
        return self.each.of_effect

    @cached_property
    def of_data(self) -> Prior:
        return self if self.each.of_data is self.each else replace(self, each=self.each.of_data)

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        return self.each.inputs

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.each.atoms

    @property
    def is_discrete(self) -> bool:
        return self.each.is_discrete

    @property
    def nodes(self) -> int:
        return self._combinations or POINTS

    @property
    def description(self) -> str:
        return self.each.description

    def rule(self, splits: Array | None = None, order: int = 10) -> tuple[Array, Array]:
        return self.each.rule(splits, order)

    def draw(self, rng: Generator, runs: int) -> Array:
        return self.each.draw(rng, runs)

    def draw_truths(self, rng: Generator, runs: int) -> Truth:
        others = self.each.draw_truths(rng, runs).others
        prior = self.of_effect.under(self.trial.endpoint.under(others))
        return self._truth([prior.draw(rng, runs) for _ in self.trial.treatments.planned], others)

    def rules(self, splits: Splits, order: int = 10, cuts: Cuts = NO_CUTS, most: float = math.inf) -> Iterator[Rule]:
        count = ROUGH_POINTS if order < FULL_ORDER else POINTS * 4 ** min(1, self.check)
        if count not in self._points:
            self._points[count] = self._product() if self._combinations else self._sobol(count)
        truth, weights = self._points[count]
        length = int(min(len(weights), max(ROUGH_POINTS // 8, most / len(truth.effects))))
        for start in range(0, len(weights), length):
            yield truth[start : start + length], weights[start : start + length]

    def moved(self, breakpoints: Array, others: Others) -> Array:
        return self.each.moved(breakpoints, others)

    def short_truths(self, kinks: Array, breakpoints: Array) -> Rule:
        return self.truths()

    def one_by_one(self, splits: Splits, order: int, cuts: Cuts, error: Array) -> Iterator[Rule]:
        """The rule of one treatment, for designs in which one arm's own standard error is `error`.

        Which treatment is selected turns on that error wherever the effects lie, so no panel may be much wider.
        """
        low, high = self._bulk
        gap = np.fmax(PANEL * np.asarray(error)[..., None], (high - low) / MOST_PANELS)
        even = np.empty(0) if self.is_discrete else low + gap * np.arange(math.ceil((high - low) / gap.min()) + 1)

        def all_splits(others: Others) -> Array:
            return join(splits(others), np.atleast_1d(even)[..., None, :] if others else even)

        # The smallest parts have one value of the shared inputs each.
        for truth, weights in self.each.rules(all_splits, order, cuts, most=1):
            whole = self._truth([truth.effect] * len(self.trial.treatments), truth.others)
            yield OneByOne(whole.effects, truth.others, weights=weights / weights.sum(-1, keepdims=True)), weights

    @cached_property
    def _bulk(self) -> Array:
        return _quantiles(*self.rule(order=QUANTILE_ORDER), np.array([BULK, 1 - BULK]))

    def _truth(self, effects: list[Array], others: Others) -> Truth:
        if isinstance(self.of_effect, NullOrAlternative):  # each treatment has its own alternative
            effects = [self.trial.treatments.effects_at(each)[arm] for arm, each in enumerate(effects)]
        limits = self.trial.endpoint.under(others).effect_range
        return Truth(tuple(np.clip(each, *limits) for each in effects), others)

    @property
    def _combinations(self) -> int:
        """How many truths there are in all, if they are few enough to list. Otherwise 0."""
        count = self.each.nodes ** len(self.trial.treatments)
        return count if self.is_discrete and not self.inputs and count <= MOST_COMBINATIONS else 0

    def _product(self) -> Rule:
        effects, weights = self.rule()
        picks = np.indices([len(effects)] * len(self.trial.treatments)).reshape(-1, self._combinations)
        return self._truth(list(effects[picks]), {}), weights[picks].prod(axis=0)

    def _sobol(self, count: int) -> Rule:
        treatments, inputs = len(self.trial.treatments), self.trial.inputs
        chances = sobol(treatments + len(self.inputs), count, SEED + self.check)
        others = {
            key: inputs[key].inside(each.quantile(own))
            for (key, each), own in zip(self.inputs.items(), chances[treatments:], strict=True)
        }
        endpoint = self.trial.endpoint.under({key: each[:, None] for key, each in others.items()})
        rule = self.of_effect.under(endpoint).rule(order=QUANTILE_ORDER)
        return self._truth([_quantiles(*rule, own) for own in chances[:treatments]], others), np.full(count, 1 / count)


def _quantiles(effects: Array, weights: Array, chances: Array) -> Array:
    """Of a rule, or of one rule for each chance."""
    effects, weights = np.broadcast_arrays(effects, weights)
    order = np.argsort(effects)
    effects, below = np.take_along_axis(effects, order, -1), np.cumsum(np.take_along_axis(weights, order, -1), -1)
    places = (below[..., :-1] < chances[:, None]).sum(axis=-1)
    return effects[places] if effects.ndim == 1 else effects[np.arange(len(places)), places]
