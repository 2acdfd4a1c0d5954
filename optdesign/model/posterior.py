"""What is believed about the truth once a trial has ended.

The estimate is taken as normal about the true effect, with the endpoint's standard error; a count of responses is
binomial. Either way the likelihood depends on the estimate and the sample alone, whatever the stopping rule.

Where that standard error is the same at every effect, the analysis is taken to estimate it exactly, whatever inputs are
uncertain. Otherwise the posterior also averages over those inputs.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.draws import Draws
from optdesign.model.endpoints.base import STEP
from optdesign.model.looks import Look
from optdesign.model.priors import (
    EVERYWHERE,
    NO_CUTS,
    NO_EFFECTS,
    USUAL_NODES,
    BetaPrior,
    Cuts,
    Mixture,
    NormalPrior,
    Points,
    Prior,
    Rule,
    Splits,
    components_of,
)
from optdesign.model.trial import Trial
from optdesign.model.truth import Others, Truth
from optdesign.stats.laws import STANDARD, Normal
from optdesign.stats.quadrature import join
from optdesign.stats.selection import Pick

Moments = tuple[Numbers, Numbers]  # the mean and the standard deviation
Part = tuple[Numbers, Numbers, Numbers]  # of a mixture: its weight or log weight, and its `Moments`
EVERY_COUNT_UP_TO = 400
TABLE_ERROR = 1e-6  # in standard errors or in `_spread`, before the last halving, which divides it by 16
HALVINGS, EVEN_POINTS, MOST_POINTS = 14, 400, 3_000
# In a small trial all estimates share one rule, which is faster. Its panels are this many standard errors wide.
SHARED_GAP, MOST_SHARED_GAPS = 2.5, 30
FARTHEST = 20.0  # a table reaches no further, on a scale of effects that has no end
BEYOND = np.array([-30.0, 30.0])  # or, in known standard errors, than this past the prior's effects
SHARING = 50  # with fewer estimates for each standard error, tables cost more than they save
FEW_POINTS = 8  # of a prior that is summed for each estimate
AT_ONCE = 300_000  # pairs of an estimate and a truth
ROOT_ERROR, ROOT_STEPS = 1e-9, 60
NO_INFORMATION = 1e100  # the standard error of an empty sample


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the truth, and where a quadrature must be split for it."""

    at: Callable[[Truth], Array]
    splits: Splits
    cuts: Cuts
    is_step: bool  # whether it is constant between its splits
    draws: Draws | None = None  # under a table of draws, the same table carrying what `at` reads


# The mean of a quantity, the quantile of the effect at a level, or with None the effect's `Moments`.
Asked = Quantity | float | None


class PosteriorLaw:
    """For each of an array of looks, the posterior as a function of the estimate. `others` are the true inputs.

    With nobody analysed there is no estimate, and the posterior is the prior.
    """

    def __init__(self, prior: Prior, trial: Trial, look: Look, others: Others) -> None:
        uncertain = [trial.inputs[key] for key in prior.of_data.input_keys]
        has_unseen_control = trial.arms == 1 and any(each.of_control for each in uncertain)
        self.trial, self.error_varies = trial, trial.endpoint.error_varies or has_unseen_control
        if self.error_varies:
            self.prior = prior.of_data
            self.look = look
            self.looks, self.which = _distinct(look)
        else:
            self.prior = prior.without(prior.inputs.keys())
            self.error = np.fmin(trial.estimate_law(look, Truth((trial.null,), others)).sd, NO_INFORMATION)

    def moments(self, pick: Pick, estimate: Array) -> Moments:
        if not self.error_varies and _is_conjugate(self.prior):
            return _pooled(_updated(self.prior, 0.0, np.nan_to_num(estimate), pick(self.error)))
        if self.error_varies and self._at_points is not None:
            effects, weights, laws = self._at_points
            seen = np.nan_to_num(estimate)
            logs = np.stack([Normal(pick(law.mean), pick(law.sd)).log_likelihood(seen) for law in laws], axis=-1)
            with np.errstate(divide="ignore"):
                moments = _moments(effects, special.softmax(np.maximum(logs, -1e300) + np.log(weights), axis=-1))
        else:
            moments = self._tabulated(None, pick, estimate)
        return moments[..., 0], np.maximum(0.0, moments[..., 1])

    @cached_property
    def _at_points(self) -> tuple[Array, Array, list[Normal]] | None:
        """The effects of a prior on a few points, their weights, and the estimate's law at each, if that is normal.

        Summing over them is much quicker than a table for each look.
        """
        trial, prior, sample = self.trial, self.prior, self.trial.sample(self.look)
        if not isinstance(prior, Points) or len(prior.effects) > FEW_POINTS or not np.all(sample.n_treatment):
            return None
        if trial.endpoint.counts_responses:
            return None
        effects, weights = prior.rule()
        return effects, weights, [trial.estimate_law(self.look, Truth((each,))) for each in effects]

    def of(self, asked: Quantity | float, pick: Pick, estimate: Array) -> Array:
        if self.error_varies or not _has_closed_form(self.prior, asked):
            return self._tabulated(asked, pick, estimate)[..., 0]
        parts = _weighed(_updated(self.prior, 0.0, np.nan_to_num(estimate), pick(self.error)))
        if isinstance(asked, Quantity):
            return np.asarray(sum(weight * _part_mean(asked, self.prior, mean, sd) for weight, mean, sd in parts))
        return _quantile_beside_points(parts, asked)

    def _tabulated(self, asked: Asked, pick: Pick, estimate: Array) -> Array:
        """What is asked runs along a further axis."""
        own = pick(self.which if self.error_varies else self.error)
        prior = (asked.draws if isinstance(asked, Quantity) else None) or self.prior
        if asked is None and isinstance(prior, Draws):
            prior = prior.without_columns
        if isinstance(prior, Draws) and not self.error_varies:
            prior = prior.without_inputs
        present = np.unique(own)
        own, estimate = np.broadcast_arrays(own, np.nan_to_num(estimate))
        found = np.empty((*estimate.shape, 2 if asked is None else 1))
        if not self.error_varies and len(present) * SHARING > estimate.size:  # as where each trial has its own sd
            rows, estimate, own = found.reshape(estimate.size, -1), estimate.reshape(-1, 1), own.reshape(-1, 1)
            for start in range(0, len(rows), step := max(1, AT_ONCE // prior.nodes)):
                part = slice(start, start + step)
                rows[part] = _summed(prior, self.trial, own[part], asked, estimate[part])
            return found
        for each in present.tolist():
            sample, here = self.looks[each] if self.error_varies else each, own == each
            found[here] = _table(prior, self.trial, sample, asked)(estimate[here])
        return found


def _has_closed_form(prior: Prior, asked: Quantity | float) -> bool:
    """Of normals that are not cut, and points: the mean of a step, or a quantile if there is one normal."""
    spread = [part for _, part in components_of(prior) if not isinstance(part, Points)]
    if not all(isinstance(part, NormalPrior) and part.support == EVERYWHERE for part in spread):
        return False
    return asked.is_step if isinstance(asked, Quantity) else len(spread) == 1


def _part_mean(quantity: Quantity, prior: Prior, mean: Numbers, sd: Numbers) -> Numbers:
    if not np.any(sd):
        return _at_point(quantity, float(mean))
    return _step_mean(quantity, prior, lambda effect: special.ndtr((mean - effect) / sd)) + 0 * mean


@lru_cache(maxsize=256)
def _at_point(quantity: Quantity, effect: float) -> float:
    """It may lie on a jump."""
    return quantity.at(Truth.at(effect)).item()


def _quantile_beside_points(parts: list[Part], level: float) -> Array:
    """The least effect that is past some of the points, and past enough of the normal part to make up the level."""
    ((share, mean, sd),) = (part for part in parts if np.any(part[2]))
    points = sorted((part for part in parts if not np.any(part[2])), key=lambda part: float(part[1]))
    least, rest = np.inf, np.asarray(level)
    for weight, effect, _ in [(0.0, -np.inf, 0.0), *points]:
        rest = rest - weight
        least = np.fmin(least, np.maximum(effect, mean + sd * special.ndtri(np.clip(rest / share, 0, 1))))
    return np.asarray(least)


def _step_mean(quantity: Quantity, prior: Prior, above: Callable[[float], Array]) -> Array:
    """`above` gives the posterior chance of an effect above a value."""
    kinks, levels = _steps(quantity, prior)
    return levels[0] + sum(jump * above(kink) for jump, kink in zip(np.diff(levels), kinks, strict=True))


@lru_cache(maxsize=64)
def _steps(quantity: Quantity, prior: Prior) -> tuple[Array, Array]:
    """The effects at which it jumps, and its value before the first and after each."""
    kinks = np.unique(quantity.splits({}))
    effects = np.append(prior.rule()[0], kinks)
    ends = np.concatenate([[effects.min() - np.ptp(effects)], kinks, [effects.max() + np.ptp(effects)]])
    return kinks, quantity.at(Truth.of((ends[1:] + ends[:-1]) / 2))


def _is_conjugate(prior: Prior) -> bool:
    """Whether `_updated` takes it."""
    if isinstance(prior, Mixture):
        return all(map(_is_conjugate, prior.components))
    return isinstance(prior, NormalPrior | Points)


def _updated(prior: Prior, log_weight: float, estimate: Array, error: Numbers) -> list[Part]:
    """Each part's log weight, mean and standard deviation, after an estimate whose standard error is known."""
    if isinstance(prior, Mixture):
        shares = zip(prior.components, log_weight + np.log(prior.weights), strict=True)
        return [part for each, share in shares for part in _updated(each, share, estimate, error)]
    if isinstance(prior, Points):
        points = zip(prior.effects, log_weight + np.log(prior.weights), strict=True)
        return [(share + Normal(effect, error).log_likelihood(estimate), effect, 0.0) for effect, share in points]
    assert isinstance(prior, NormalPrior)
    evidence, (mean, sd) = prior.updated(estimate, error)
    weight = log_weight + evidence
    if prior.support == EVERYWHERE:
        return [(weight, mean, sd)]
    log_mass, shift, scale = _cut_normal(*((end - mean) / sd for end in prior.support))
    return [(weight + log_mass - np.log(prior.mass(*prior.support)), mean + sd * shift, sd * scale)]


def _cut_normal(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log chance of this range under a standard normal, and the mean and standard deviation within it."""
    side = np.where(low + high > 0, -1.0, 1.0)  # mirrored into the lower tail
    far, near = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    log_mass = STANDARD.log_between(far, near)
    at_far, at_near = (np.exp(STANDARD.log_likelihood(end) - log_mass) / np.sqrt(2 * np.pi) for end in (far, near))
    mean = np.clip(at_far - at_near, far, near)
    variance = 1 + np.where(at_far > 0, far * at_far, 0.0) - near * at_near - mean**2
    return log_mass, side * mean, np.sqrt(np.clip(variance, 0, 1 / np.maximum(1, -near) ** 2))


def _weighed(parts: list[Part]) -> list[Part]:
    """With weights that sum to 1, in place of their logarithms."""
    if len(parts) == 1:
        return [(1.0, *parts[0][1:])]
    largest = reduce(np.maximum, [log for log, _, _ in parts])
    weights = [np.exp(log - largest) for log, _, _ in parts]
    total = sum(weights)
    return [(weight / total, mean, sd) for weight, (_, mean, sd) in zip(weights, parts, strict=True)]


def _pooled(parts: list[Part]) -> Moments:
    if len(parts) == 1:
        return parts[0][1:]
    parts = _weighed(parts)
    mean = sum(weight * own for weight, own, _ in parts)
    return mean, np.sqrt(sum(weight * (sd**2 + (own - mean) ** 2) for weight, own, sd in parts))


def _distinct(look: Look) -> tuple[list[tuple[Any, ...]], Array]:
    """The fields of each different look among these, and the index of each among them."""
    table = np.stack(np.broadcast_arrays(*look.numbers), axis=-1)
    rows, which = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
    return [astuple(look.with_numbers(row)) for row in rows], which.reshape(table.shape[:-1])


@lru_cache(maxsize=512)
def _table(prior: Prior, trial: Trial, size: tuple[Any, ...] | float, asked: Asked) -> Callable[[Array], Array]:
    """Where there is no closed form, this interpolates the sums. `size` is a look's fields, or a known error."""
    endpoint, counted, effects = trial.endpoint, False, _coarse(prior)
    if isinstance(size, tuple):
        look: Any = Look(**dict(zip(Look.__dataclass_fields__, size, strict=True)))
        sample = trial.sample(look)
        counted = endpoint.counts_responses
        error = float(endpoint.standard_errors(sample, endpoint.alternative)[1]) if sample.n_treatment else np.inf
        low, high = np.clip(endpoint.effect_range, -FARTHEST, FARTHEST)
    else:
        look = error = size
        low, high = np.sort(np.append(effects, [trial.null, trial.alternative]))[[0, -1]] + BEYOND * error
    if error >= NO_INFORMATION:
        before = _summed(prior, trial, NO_INFORMATION, asked, np.zeros((1, 1)))
        return lambda estimate: np.tile(before, (len(estimate), 1))

    def summed(estimates: Array) -> Array:
        if counted and isinstance(prior, BetaPrior) and not (isinstance(asked, Quantity) and not asked.is_step):
            return _of_beta(prior, sample.n, sample.n * endpoint.natural(estimates), asked)
        parts = np.array_split(estimates[:, None], 1 + len(estimates) * prior.nodes // AT_ONCE)
        return np.concatenate([_summed(prior, trial, look, asked, each) for each in parts if len(each)])

    if counted and isinstance(prior, BetaPrior) and asked is None:
        return summed
    from scipy.interpolate import CubicSpline  # slow to import

    if counted and sample.n <= EVERY_COUNT_UP_TO:
        points = np.linspace(low, high, round(sample.n) + 1)
        values = summed(points)
        return lambda estimate: values[np.round((estimate - low) * sample.n).astype(np.int64).clip(0, len(values) - 1)]
    low, high = (low, high) if counted else (low + STEP[0] * error, high + STEP[-1] * error)
    if prior.input_keys:  # a control that is not as planned may leave room for other estimates
        low, high = (low, high) if counted else (min(low, -high), max(high, -low))
    near = effects[:, None] + STEP * error
    points = np.round(np.append(near, np.linspace(low, high, 9)) / error) * error
    points = np.concatenate([[low], np.unique(points[(points > low + error) & (points < high - error)]), [high]])
    # Under a table of draws, a fine start is rough only between the outermost rows, where it matters next to nothing.
    needs_no_halving = isinstance(prior, Draws) and high - low < MOST_POINTS * error / 8
    if needs_no_halving or high - low < EVEN_POINTS * error / 8:  # each halving has a fixed cost
        points = np.linspace(low, high, round(8 * (high - low) / error) + 2)
    values, rough = summed(points), np.full(len(points) - 1, not needs_no_halving)
    tolerance = TABLE_ERROR * (_spread(prior, asked) if isinstance(asked, Quantity) else error)
    for _ in range(HALVINGS):
        if not rough.any() or len(points) > MOST_POINTS:
            break
        at = np.flatnonzero(rough) + 1
        middles = (points[at - 1] + points[at]) / 2
        found = summed(middles)
        rough[at - 1] = np.abs(found - CubicSpline(points, values)(middles)).max(axis=1) > tolerance
        points, values = np.insert(points, at, middles), np.insert(values, at, found, axis=0)
        rough = np.insert(rough, at, rough[at - 1])
    spline, least, most = CubicSpline(points, values), -np.inf, np.inf
    if isinstance(asked, Quantity) and asked.is_step:  # so that a chance stays between 0 and 1
        least, most = values.min(), values.max()
    return lambda estimate: spline(np.clip(estimate, low, high)).clip(least, most)


@lru_cache(maxsize=64)
def _coarse(prior: Prior) -> Array:
    """Some effects that cover the prior."""
    effects = prior.rule(order=2)[0]
    return np.linspace(effects.min(), effects.max(), USUAL_NODES) if isinstance(prior, Draws) else effects


@lru_cache(maxsize=64)
def _spread(prior: Prior, quantity: Quantity) -> float:
    """Its standard deviation under the prior, and a little more, so that a constant has a tolerance."""
    truth, weights = next(prior.rules(quantity.splits, cuts=quantity.cuts))
    mean, sd = _moments(np.where(weights > 0, quantity.at(truth), 0.0), weights)
    return float(sd + 1e-6 * abs(mean))


def _of_beta(prior: BetaPrior, n: float, responses: Array, asked: Asked) -> Array:
    """With a count of responses, the posterior of the chance of the good outcome is a beta distribution."""
    a, b, reference = prior.a + responses, prior.b + n - responses, prior.baseline
    if prior.direction < 0:
        a, b, reference = b, a, 1 - reference
    if asked is None:
        return np.stack([a / (a + b) - reference, np.sqrt(a * b / (a + b + 1)) / (a + b)], axis=-1)
    if isinstance(asked, Quantity):
        mean = _step_mean(asked, prior, lambda effect: special.betainc(b, a, np.clip(1 - reference - effect, 0, 1)))
        return (mean + 0 * a)[:, None]
    return special.betaincinv(a, b, asked)[:, None] - reference


def _summed(prior: Prior, trial: Trial, size: Look | Numbers, asked: Asked, estimates: Array) -> Array:
    """What is asked after each of a column of estimates, by quadrature. `size` is a look, or a known error."""
    endpoint, counts = trial.endpoint, None
    sample = trial.sample(size) if isinstance(size, Look) else None

    def error_at(effects: Array) -> Numbers:
        return size if sample is None else endpoint.standard_errors(sample, np.clip(effects, *endpoint.effect_range))[1]

    if sample is not None and endpoint.counts_responses:
        counts = np.clip(sample.n * (estimates - endpoint.effect_range[0]), 0, sample.n)
        points = endpoint.test_breakpoints(sample, counts)
    elif (gaps := np.ptp(effects := _coarse(prior)) / (SHARED_GAP * np.min(error_at(effects)))) <= MOST_SHARED_GAPS:
        points = np.linspace(effects.min(), effects.max(), int(gaps) + 2)
    else:
        points = np.clip(estimates + STEP * error_at(estimates), *endpoint.effect_range)

    def updated(kinks: Splits, cuts: Cuts = NO_CUTS) -> Rule:
        def splits(others: Others) -> Array:
            return join(points[..., None, :] - trial.apparent_shift(others) if others else points, kinks(others))

        if isinstance(prior, Draws):
            truth, weights = prior.condensed(
                np.median(error_at(_coarse(prior))) if sample else np.min(error_at(estimates))
            )
        else:
            truth, weights = next(prior.rules(splits, cuts=cuts))
        if counts is not None:
            log = trial.statistic(size, truth).log_likelihood(counts)
        else:
            law = Normal(truth.effect, size) if sample is None else trial.estimate_law(size, truth)
            log = law.log_likelihood(estimates)
        with np.errstate(divide="ignore"):  # data that the prior rules out leave it as it was
            return truth, special.softmax(np.maximum(log, -1e300) + np.log(weights), axis=-1)

    if isinstance(asked, Quantity):
        truth, weights = updated(asked.splits, asked.cuts)
        return np.where(weights > 0, weights * asked.at(truth), 0.0).sum(axis=-1, keepdims=True)
    if asked is None:
        truth, weights = updated(lambda others: NO_EFFECTS)
        return _moments(truth.effect, weights)
    return _quantile(prior, updated, asked)


def _quantile(prior: Prior, updated: Callable[[Splits], Rule], level: float) -> Array:
    """`updated` gives the posterior's rules, with any further splits."""
    atoms = np.array(prior.atoms)
    truth, weights = updated(lambda others: atoms)
    effects = np.broadcast_to(truth.effect, weights.shape)
    order = np.argsort(effects, axis=-1)
    below = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    place = (below < level).sum(axis=-1, keepdims=True).clip(max=below.shape[-1] - 1)
    nearest = np.take_along_axis(effects, np.take_along_axis(order, place, -1), -1)
    if prior.is_discrete:
        return nearest

    def score_below(effect: Array) -> Array:
        truth, weights = updated(lambda others: effect[..., None, :] if others else effect)
        chance = (weights * (truth.effect <= effect)).sum(axis=-1, keepdims=True)
        return special.ndtri(chance.clip(1e-300, 1 - 1e-16)) - special.ndtri(level)

    low, high = (np.where(np.isin(nearest, atoms), nearest, end) for end in (effects.min(), effects.max()))
    return _root(score_below, nearest, _moments(effects, weights)[:, 1:], low, high)


def _root(function: Callable[[Array], Array], guess: Array, run: Array, low: Array, high: Array) -> Array:
    """Of a function that rises by about 1 in `run`: by secants, or by halving where they fail."""
    value, reach = function(guess), ROOT_ERROR * run
    for _ in range(ROOT_STEPS):
        low, high = np.where(value < 0, guess, low), np.where(value < 0, high, guess)
        done = (np.abs(value) < ROOT_ERROR) | (high - low <= reach)
        if done.all():
            break
        tried = guess - value * run
        tried = np.where(done, guess, np.where((tried > low) & (tried < high), tried, (low + high) / 2))
        found = function(tried)
        with np.errstate(all="ignore"):
            run = np.where(np.abs(found) < np.abs(value) / 2, (tried - guess) / (found - value), np.nan)
        guess, value = tried, found
    return guess


def _moments(effects: Array, weights: Array) -> Array:
    mean = (weights * effects).sum(axis=-1, keepdims=True)
    return np.concatenate([mean, np.sqrt((weights * (effects - mean) ** 2).sum(axis=-1, keepdims=True))], axis=-1)
