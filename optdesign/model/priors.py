"""Beliefs about the truth, as nodes and weights to average over."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType

import numpy as np
from numpy.random import Generator
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.trial import Trial
from optdesign.model.truth import Others, Truth
from optdesign.model.uncertainty import Distribution
from optdesign.stats.laws import Normal
from optdesign.stats.quadrature import compress, join, panels

# Panel edges in standard deviations. Less than 1e-16 of a normal distribution lies outside them.
EDGES = np.array([-8.5, -5, -2.5, 0, 2.5, 5, 8.5])
EVERYWHERE = (-math.inf, math.inf)
USUAL_NODES = 150  # of a continuous prior, once it is split for a design
NO_EFFECTS = np.empty(0)
SLIVER = 1e-9  # of a normal prior's standard deviation

Rule = tuple[Truth, Array]  # truths and their weights, along the last axis
# The effects at which to split a quadrature, given any other inputs. Those run along the last axis but one.
Splits = Callable[[Others], Array]
Cuts = Mapping[str, Array]  # for some inputs, the normal scores at which to split theirs
NO_CUTS: Cuts = MappingProxyType({})


class Prior(ABC):
    """A distribution of the truth. `rule`, `short_rule` and `draw` are of the effect alone, with all else as planned.

    A prior on more than the effect also overrides `rules`, `short_truths` and `draw_truths`.
    """

    @property
    def of_effect(self) -> "Prior":
        return self

    @property
    def of_data(self) -> "Prior":
        """Without the inputs that move only dates."""
        return self

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        """The distribution of each uncertain input besides the effect."""
        return {}

    @property
    def input_keys(self) -> tuple[str, ...]:
        """The inputs that its truths hold. A table of draws gives them no distribution."""
        return tuple(self.inputs)

    @property
    def atoms(self) -> tuple[float, ...]:
        """The effects that have a chance of their own, where they are few."""
        return ()

    @property
    def is_discrete(self) -> bool:
        """Whether it is a finite sum, and so needs no splits."""
        return False

    @property
    def nodes(self) -> int:
        """Roughly how many truths its rule has."""
        return USUAL_NODES

    @property
    def mean(self) -> float:
        effects, weights = self.rule()
        return float(effects @ weights)

    @property
    @abstractmethod
    def description(self) -> str: ...

    def belief(self, trial: Trial) -> str:
        """For a protocol: how the sentence that starts "The prior belief" goes on."""
        return f"about {trial.endpoint.wording.effect} is {self.description.replace(' on the effect', '')}"

    @abstractmethod
    def rule(self, splits: Array | None = None, order: int = 10) -> tuple[Array, Array]:
        """Effects and weights along the last axis, with a panel edge at each of `splits`."""

    def short_rule(self, kinks: Array, breakpoints: Array) -> tuple[Array, Array]:
        """As few effects as will do for payoffs with these kinks, and for designs with these breakpoints."""
        return compress(*self.rule(np.concatenate([kinks, breakpoints])), kinks, breakpoints)

    @abstractmethod
    def draw(self, rng: Generator, runs: int) -> Array:
        """True effects for a simulation. It must not call `rule`, since it is the check on it."""

    def under(self, endpoint: Endpoint) -> "Prior":
        """The belief about the effect, if the control's true level is this endpoint's. That may be an array."""
        return self

    def without(self, keys: Collection[str]) -> "Prior":
        """The same belief, with these of its `inputs` at their planned values."""
        return self

    def refined(self, check: int) -> "Prior":
        """For each `check` above 0, the same belief with its `inputs` on other, finer nodes."""
        return self

    def rules(self, splits: Splits, order: int = 10, cuts: Cuts = NO_CUTS, most: float = math.inf) -> Iterator[Rule]:
        """Its rule over whole truths, in parts of about `most` truths at most. The weights of all parts sum to 1."""
        effects, weights = self.rule(None if self.is_discrete else splits({}), order)
        yield Truth((effects,)), weights

    def truths(self, kinks: Array = NO_EFFECTS, breakpoints: Array = NO_EFFECTS, order: int = 10) -> Rule:
        """The same in one part, split at the `kinks` of a payoff and the `breakpoints` of a design."""

        def splits(others: Others) -> Array:
            if not others:
                return join(kinks, breakpoints)
            return join(kinks[..., None, :], self.moved(breakpoints[..., None, :], others))

        return next(self.rules(splits, order))

    def short_truths(self, kinks: Array, breakpoints: Array) -> Rule:
        effects, weights = self.short_rule(kinks, breakpoints)
        return Truth((effects,)), weights

    def draw_truths(self, rng: Generator, runs: int) -> Truth:
        return Truth((self.draw(rng, runs),))

    def column_at(self, heading: str, effect: Array) -> Array:
        """What a column of its table of draws tends to be at these effects."""
        raise NotImplementedError

    def moved(self, breakpoints: Array, others: Others) -> Array:
        """Where a design's breakpoints lie when the other inputs have these values."""
        return breakpoints


@dataclass(frozen=True)
class Points(Prior):
    """A few possible effects: the null, the alternative, or a prior on a few points."""

    effects: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)
    words: str = ""

    @property
    def description(self) -> str:
        return self.words

    @property
    def atoms(self) -> tuple[float, ...]:
        return self.effects

    @property
    def is_discrete(self) -> bool:
        return True

    @property
    def nodes(self) -> int:
        return len(self.effects)

    @cached_property
    def only_rule(self) -> Rule:
        """It is the same for every design."""
        return Truth.at(*self.effects), np.array(self.weights)

    def rule(self, splits: Array | None = None, order: int = 0) -> tuple[Array, Array]:
        truth, weights = self.only_rule
        return truth.effect, weights

    def short_rule(self, kinks: Array, breakpoints: Array) -> tuple[Array, Array]:
        return self.rule()

    def draw(self, rng: Generator, runs: int) -> Array:
        if len(self.effects) == 1:
            return np.full(runs, self.effects[0])
        return rng.choice(self.effects, runs, p=self.weights)


@dataclass(frozen=True)
class NullOrAlternative(Points):
    """The two-point prior. The alternative comes second."""

    @property
    def description(self) -> str:
        return f"the alternative with probability {self.weights[1]:g}, else the null"

    def belief(self, trial: Trial) -> str:
        rest = "an effect at the margin" if trial.null else "no effect"
        return f"gives a probability of {100 * self.weights[1]:.13g}% to the assumed effect, and the rest to {rest}"


@dataclass(frozen=True)
class Mixture(Prior):
    """One of several priors, each with its chance."""

    components: tuple[Prior, ...]
    weights: tuple[float, ...]

    @property
    def description(self) -> str:
        parts = zip(self.weights, self.components, strict=True)
        return "a mixture: " + "; ".join(f"with probability {weight:g}, {each.description}" for weight, each in parts)

    def rule(self, splits: Array | None = None, order: int = 10) -> tuple[Array, Array]:
        return self._joined([each.rule(splits, order) for each in self.components])

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(atom for each in self.components for atom in each.atoms)

    def under(self, endpoint: Endpoint) -> Prior:
        return replace(self, components=tuple(each.under(endpoint) for each in self.components))

    def short_rule(self, kinks: Array, breakpoints: Array) -> tuple[Array, Array]:
        # One at a time, so that a point which lies on a kink stays a node.
        return self._joined([each.short_rule(kinks, breakpoints) for each in self.components])

    def draw(self, rng: Generator, runs: int) -> Array:
        picks = rng.choice(len(self.weights), runs, p=self.weights)
        return np.array([each.draw(rng, runs) for each in self.components])[picks, np.arange(runs)]

    def _joined(self, rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        shares = (share * weights for share, (_, weights) in zip(self.weights, rules, strict=True))
        return join(*(effects for effects, _ in rules)), join(*shares)


def components_of(prior: Prior) -> list[tuple[float, Prior]]:
    """Each with its weight. A prior that is no mixture has one."""
    return list(zip(prior.weights, prior.components, strict=True)) if isinstance(prior, Mixture) else [(1.0, prior)]


class Density(Prior):
    """A continuous prior, integrated on a scale on which it is smooth and bell-shaped."""

    @property
    @abstractmethod
    def _edges(self) -> Array: ...

    @abstractmethod
    def _to_effect(self, x: Array) -> Array: ...

    @abstractmethod
    def _from_effect(self, effect: Array) -> Array: ...

    @abstractmethod
    def _log_density(self, x: Array) -> Array: ...

    def rule(self, splits: Array | None = None, order: int = 10) -> tuple[Array, Array]:
        edges = self._edges
        if splits is not None:
            first, last = edges[..., :1], edges[..., -1:]
            inner = self._from_effect(splits).clip(first, last)
            useful = ((inner > first) & (inner < last)).any(axis=tuple(range(inner.ndim - 1)))
            edges = join(edges, inner[..., useful])
            edges.sort()
        x, weights = panels(edges, order)
        log_density = self._log_density(x)
        log_density -= log_density.max(axis=-1, keepdims=True)
        weights *= np.exp(log_density, out=log_density)
        weights /= weights.sum(axis=-1, keepdims=True)
        return self._to_effect(x), weights


@dataclass(frozen=True)
class NormalPrior(Density):
    """A normal prior on the effect, cut to the effects that are `possible` and to the range that the user `kept`."""

    centre: float
    sd: float
    possible: tuple[float, float]
    kept: tuple[float, float] = EVERYWHERE
    source: str = ""  # in words, if the mean and the standard deviation were worked out from something else

    @property
    def support(self) -> tuple[float, float]:
        return np.maximum(self.possible[0], self.kept[0]), np.minimum(self.possible[1], self.kept[1])

    @property
    def share_cut(self) -> float:
        """How much of the prior as stated lies at impossible effects."""
        return 1 - self.mass(*self.support) / self.mass(*self.kept)

    def mass(self, low: float, high: float) -> float:
        """The chance of this range before any cut."""
        ends = self._from_effect(np.array([low, high]))
        return float(abs(np.diff(special.ndtr(-ends if low > self.centre else ends))[0]))

    def updated(self, estimate: Numbers, error: Numbers) -> tuple[Array, Normal]:
        """Before any cut: the log likelihood of an estimate with this standard error, and the posterior."""
        spread = np.hypot(self.sd, error)
        mean = self.centre + (self.sd / spread) ** 2 * (estimate - self.centre)
        return Normal(self.centre, spread).log_likelihood(estimate), Normal(mean, self.sd * error / spread)

    @property
    def description(self) -> str:
        lead, digits = (f"{self.source}, so ", 4) if self.source else ("", 6)
        shape = f"mean {self.centre:.{digits}g} and standard deviation {self.sd:.{digits}g}"
        return f"{lead}normal on the effect, {shape}{self._cuts('the possible rates')}"

    def belief(self, trial: Trial) -> str:
        tail, digits = (f", from {self.source}", 4) if self.source else ("", 15)
        shape = f"mean {self.centre:,.{digits}g} and standard deviation {self.sd:,.{digits}g}"
        return f"about {trial.endpoint.wording.effect} is normal, with {shape}{self._cuts('its possible values')}{tail}"

    def _cuts(self, possible: str) -> str:
        (low, high), cuts = self.kept, []
        if math.isfinite(low) and math.isfinite(high):
            cuts.append(f"effects from {low:.15g} to {high:.15g}")
        elif self.kept != EVERYWHERE:
            cuts.append(f"effects above {low:.15g}" if math.isfinite(low) else f"effects below {high:.15g}")
        if self.support != self.kept:
            cuts.append(possible)
        return f", cut to {' and to '.join(cuts)}" if cuts else ""

    def draw(self, rng: Generator, runs: int) -> Array:
        return Distribution("normal", self.centre, self.sd, self.support).draw(rng, runs)

    def under(self, endpoint: Endpoint) -> Prior:
        """Where none of the effects that were kept is possible, a sliver of the nearest stands for them."""
        (low, high), sliver = endpoint.effect_range, SLIVER * self.sd
        return replace(self, possible=(np.minimum(low, self.kept[1] - sliver), np.maximum(high, self.kept[0] + sliver)))

    @cached_property
    def _edges(self) -> Array:
        low, high = (self._from_effect(np.asarray(end)) for end in self.support)
        # If the cut leaves only a tail, the density falls from its peak there by the same factors.
        edges = np.clip(np.sign(EDGES) * np.hypot(np.clip(0, low, high), EDGES), low, high)
        return np.unique(edges) if edges.ndim == 1 else edges

    def _to_effect(self, x: Array) -> Array:
        return self.centre + self.sd * x

    def _from_effect(self, effect: Array) -> Array:
        return (effect - self.centre) / self.sd

    def _log_density(self, x: Array) -> Array:
        return -0.5 * x * x


@dataclass(frozen=True)
class BetaPrior(Density):
    """A beta prior on the rate on treatment. On the logit scale it is smooth even if a or b is below 1."""

    a: float
    b: float
    baseline: float
    direction: int

    @property
    def mean(self) -> float:
        return self.direction * (self.a / (self.a + self.b) - self.baseline)

    @property
    def description(self) -> str:
        return f"beta({self.a:g}, {self.b:g}) on the rate on treatment"

    def belief(self, trial: Trial) -> str:
        return f"about the {trial.endpoint.wording.quantity} is a beta({self.a:.15g}, {self.b:.15g}) distribution"

    def draw(self, rng: Generator, runs: int) -> Array:
        return self.direction * (rng.beta(self.a, self.b, runs) - self.baseline)

    def under(self, endpoint: Endpoint) -> Prior:
        return replace(self, baseline=endpoint.reference)

    @cached_property
    def _edges(self) -> Array:
        return beta_edges(self.a, self.b)

    def _to_effect(self, x: Array) -> Array:
        return self.direction * (1 / (1 + np.exp(np.minimum(-x, 700))) - self.baseline)

    def _from_effect(self, effect: Array) -> Array:
        return special.logit(np.clip(self.baseline + self.direction * effect, 0, 1))

    def _log_density(self, x: Array) -> Array:
        log_rate = np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))  # scipy's log_expit takes several times as long
        return (self.a + self.b) * log_rate - self.b * x


def beta_edges(a: float, b: float) -> Array:
    """Of the panels for a beta distribution, on the logit scale."""
    tails = special.ndtr(EDGES[:4])
    quantiles = np.concatenate([_logit_quantile(a, b, tails), -_logit_quantile(b, a, tails[:3])])
    bends = np.array([-36, -18, -9, -3.5, 0, 3.5, 9, 18, 36])  # of the logistic curve itself
    return np.unique(np.concatenate([quantiles, np.clip(bends, quantiles.min(), quantiles.max())]))


def _logit_quantile(a: float, b: float, chances: Array) -> Array:
    exact = special.logit(special.betaincinv(a, b, chances))
    # Where a quantile underflows, the tail of the distribution is a pure power.
    low = (np.log(chances * a) + special.betaln(a, b)) / a
    high = -(np.log((1 - chances) * b) + special.betaln(a, b)) / b
    return np.where(exact < -600, low, np.where(exact > 30, np.maximum(high, 30), exact))
