"""A prior on the effect, joined by independent ones on other inputs such as the control rate.

The inputs are on an outer rule, with the effect's own quadrature inside it. The outer rule is a product of
Gauss rules, each on the input's normal scores or on its own scale. Each input has the fewest nodes that give the chance
of success of a few single-stage tests to within `TOLERANCE`.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.base import STEP
from optdesign.model.looks import Look
from optdesign.model.priors import NO_CUTS, Cuts, Prior, Rule, Splits
from optdesign.model.trial import Trial
from optdesign.model.truth import Others, Truth
from optdesign.model.uncertainty import Distribution
from optdesign.stats.quadrature import gauss_rule, hermite, join, panels

COUNTS = (4, 5, 6, 7, 8, 10, 12, 16, 20, 26, 34, 48, 64)  # of one input's nodes, tried in turn
TOLERANCE = 2e-7
DRIFTS = (2.0, 3.3, 5.5)  # the planned mean of z in the tests that are tried: a small, a usual and a large trial
USUAL_Z = 2.0
STAIRCASE = 3  # times the nodes
MOST_NODES = 400  # of all inputs together
ROUGH = 3  # nodes of each input, for a rule with no more than that in each of the effect's panels
MOST_ON_OWN_SCALE = 16  # with more nodes, a rule on the normal scores is used
NEGLIGIBLE = 1e-12  # a weight
# A Gauss-Hermite rule cannot be split where a payoff jumps, so such an input has panels between these normal scores.
EDGES, PANEL_ORDER = np.array([-6.5, -3.0, 0.0, 3.0, 6.5]), 8
NOMINAL = 100.0  # patients in each arm, and events, where only the ratio of two standard errors matters


class Nodes(NamedTuple):
    """One input's rule. Its own scale suits a distribution with ends, and its normal scores one with tails."""

    number: int
    on_own_scale: bool = False


@dataclass(frozen=True, eq=False)
class UncertainInputs(Prior):
    """Each `check` above 0 gives another, finer outer rule."""

    prior: Prior
    trial: Trial
    distributions: Mapping[str, Distribution]
    check: int = 0
    needed: dict[str, Nodes] = field(default_factory=dict, repr=False)  # found on first use, and shared with its copies

    @property
    def of_effect(self) -> Prior:
        return self.prior

    @cached_property
    def of_data(self) -> Prior:
        of_dates = [key for key in self.distributions if not self.trial.inputs[key].moves_data]
        return self.without(of_dates) if of_dates else self

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        return self.distributions

    @property
    def description(self) -> str:
        return self.prior.description

    def belief(self, trial: Trial) -> str:
        return self.prior.belief(trial)

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.prior.atoms

    @property
    def is_discrete(self) -> bool:
        return self.prior.is_discrete

    @property
    def nodes(self) -> int:
        return self.prior.nodes * len(self._plain_outer[1])

    def without(self, keys: Collection[str]) -> Prior:
        kept = {key: each for key, each in self.distributions.items() if key not in keys}
        return replace(self, distributions=kept) if kept else self.prior

    def refined(self, check: int) -> Prior:
        return replace(self, check=check) if check else self

    def rule(self, splits: Array | None = None, order: int = 10) -> tuple[Array, Array]:
        return self.prior.rule(splits, order)

    def draw(self, rng: Generator, runs: int) -> Array:
        return self.draw_truths(rng, runs).effect

    def draw_truths(self, rng: Generator, runs: int) -> Truth:
        others = {key: self.trial.inputs[key].inside(each.draw(rng, runs)) for key, each in self.distributions.items()}
        endpoint = self.trial.endpoint.under(others)
        return Truth((np.clip(self.prior.under(endpoint).draw(rng, runs), *endpoint.effect_range),), others)

    def rules(self, splits: Splits, order: int = 10, cuts: Cuts = NO_CUTS, most: float = math.inf) -> Iterator[Rule]:
        if cuts:
            values, weights = self._outer(self._counts, cuts)
        else:
            values, weights = self._rough_outer if order <= ROUGH else self._plain_outer
        length = int(min(weights.shape[-1], max(1, most / self.prior.nodes)))
        for start in range(0, weights.shape[-1], length):
            block = np.s_[..., start : start + length, None]
            yield self._inner({key: each[block] for key, each in values.items()}, weights[block], splits, order)

    def short_truths(self, kinks: Array, breakpoints: Array) -> Rule:
        values, outer_weights = self._plain_outer
        inputs, truths, weights = self.trial.inputs, [], []
        inner: dict[tuple[float, ...], tuple[Array, Array]] = {}
        for node, outer_weight in enumerate(outer_weights):
            others = {key: each[node] for key, each in values.items()}
            endpoint = self.trial.endpoint.under(others)
            # An input that only moves dates leaves the effect's rule as it is.
            if (own := tuple(each for key, each in others.items() if inputs[key].moves_data)) not in inner:
                inner[own] = self.prior.under(endpoint).short_rule(kinks, self.moved(breakpoints, others))
            effects, inner_weights = inner[own]
            truths.append(Truth((np.clip(effects, *endpoint.effect_range),), others))
            weights.append(outer_weight * inner_weights)
        return Truth.concatenate(truths, inputs), np.concatenate(weights)

    def moved(self, breakpoints: Array, others: Others) -> Array:
        """Power climbs over a few standard errors from the null, so the breakpoints stretch with that error."""
        trial = self.trial
        shift, look = trial.apparent_shift(others), _nominal(trial, NOMINAL)
        true_error = trial.estimate_law(look, Truth((trial.alternative - shift,), others)).sd
        stretch = true_error / trial.estimate_law(look, trial.alternative).sd
        return trial.null + (breakpoints - trial.null) * stretch - shift

    def _inner(self, others: Others, outer_weights: Array, splits: Splits, order: int) -> Rule:
        """The effect's rule at each outer node. Those run along the last axis but one."""
        endpoint, prior = self.trial.endpoint.under(others), self.prior
        effects, weights = prior.under(endpoint).rule(None if prior.is_discrete else splits(others), order)
        effects = np.clip(effects, *endpoint.effect_range)
        shape = np.broadcast_shapes(effects.shape, outer_weights.shape)

        def flat(each: Array) -> Array:
            return np.broadcast_to(each, shape).reshape(*shape[:-2], -1)

        return Truth((effects,), others).map(flat), flat(weights * outer_weights)

    @cached_property
    def _plain_outer(self) -> tuple[dict[str, Array], Array]:
        return self._outer(self._counts, NO_CUTS)

    @cached_property
    def _rough_outer(self) -> tuple[dict[str, Array], Array]:
        return self._outer({key: each._replace(number=ROUGH) for key, each in self._counts.items()}, NO_CUTS)

    def _outer(self, counts: Mapping[str, Nodes], cuts: Cuts) -> tuple[dict[str, Array], Array]:
        """The values of these inputs and the weights, along the last axis."""
        values: dict[str, Array] = {}
        weights = np.ones(1)
        for key, count in counts.items():
            nodes, own = self._rule_of(key, count, cuts)
            values = {name: np.repeat(each, own.shape[-1], axis=-1) for name, each in values.items()}
            values[key] = np.tile(nodes, weights.shape[-1])
            weights = np.repeat(weights, own.shape[-1], axis=-1) * np.tile(own, weights.shape[-1])
        kept = (weights > NEGLIGIBLE).reshape(-1, weights.shape[-1]).any(axis=0)
        weights = weights[..., kept]
        return {key: each[..., kept] for key, each in values.items()}, weights / weights.sum(axis=-1, keepdims=True)

    def _rule_of(self, key: str, count: Nodes, cuts: Cuts) -> tuple[Array, Array]:
        if key in cuts:
            scores, weights = _panel_rule(cuts[key], PANEL_ORDER + 3 * self.check)
            return self.value_at(key, scores), weights
        if len(parts := self.distributions[key].parts) > 1:
            # A mixture's quantiles bend sharply, and those of each component do not.
            scores, weights = hermite(2 * COUNTS[-1])
            values = np.concatenate([each.quantile(special.ndtr(scores)) for _, each in parts])
            weights = np.concatenate([share * weights for share, _ in parts])
            return gauss_rule(self.trial.inputs[key].inside(values), weights, count.number)
        scores, weights = hermite(2 * COUNTS[-1] if count.on_own_scale else count.number)
        values = self.value_at(key, scores)
        return gauss_rule(values, weights, count.number) if count.on_own_scale else (values, weights)

    def value_at(self, key: str, scores: Numbers) -> Array:
        return self.trial.inputs[key].inside(self.distributions[key].quantile(special.ndtr(scores)))

    @cached_property
    def _counts(self) -> dict[str, Nodes]:
        for key in self.distributions.keys() - self.needed.keys():
            self.needed[key] = self._count_needed(key)
        counts = {key: self.needed[key].number for key in self.distributions}
        while math.prod(counts.values()) > MOST_NODES:
            counts[max(counts, key=counts.__getitem__)] -= 1
        counts = {key: count + self.check * math.ceil(count / 3) for key, count in counts.items()}
        return {key: self.needed[key]._replace(number=count) for key, count in counts.items()}

    def _count_needed(self, key: str) -> Nodes:
        reference = self._test_means(key, Nodes(2 * COUNTS[-1]))
        tried = [
            Nodes(count, own) for count in COUNTS for own in (False, True) if count <= MOST_ON_OWN_SCALE or not own
        ]
        enough = (each for each in tried if np.abs(self._test_means(key, each) - reference).max() < TOLERANCE)
        count, trial = next(enough, tried[-1]), self.trial
        # An exact test's threshold is a staircase in the control's count, which the z tests tried here do not show.
        is_stepped = trial.arms > 1 and trial.inputs[key].of_control and trial.endpoint.why_no_z()
        return count._replace(number=min(COUNTS[-1], STAIRCASE * count.number)) if is_stepped else count

    def _test_means(self, key: str, count: Nodes) -> Array:
        """On that many nodes of this input alone: some figures of order 1 that are as hard to average as real ones."""
        trial, given, distribution = self.trial, self.trial.inputs[key], self.distributions[key]
        values, outer_weights = self._outer({key: count}, NO_CUTS)
        relative = values[key] / distribution.quantile(0.5)
        means = [relative @ outer_weights]
        if given.moves_dates:  # a date is about in proportion to a median, and to 1 over a rate
            means.append((1 / relative) @ outer_weights)
        if given.moves_data:
            error = trial.distance / np.array(DRIFTS)[:, None]
            size = NOMINAL * (trial.estimate_law(_nominal(trial, NOMINAL), trial.alternative).sd / error) ** 2
            steps = (trial.null + error * (USUAL_Z + STEP))[:, None]
            others = {key: values[key][:, None]}
            truth, weights = self._inner(others, outer_weights[:, None], lambda at: self.moved(steps, at), 10)
            with np.errstate(divide="ignore"):  # a rate of 0 or 1 has no spread
                means += list((trial.z_law(_nominal(trial, size), truth).above(USUAL_Z) * weights).sum(axis=-1))
        return np.array(means)


def _nominal(trial: Trial, size: Numbers) -> Look:
    return trial.timing.nominal(size, size * (trial.arms - 1), events=size)


def _panel_rule(cuts: Array, order: int) -> tuple[Array, Array]:
    scores, weights = panels(np.sort(join(EDGES, np.clip(cuts, EDGES[0], EDGES[-1]))), order)
    weights = weights * np.exp(-0.5 * scores**2)
    return scores, weights / weights.sum(axis=-1, keepdims=True)
