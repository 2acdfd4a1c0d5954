"""The posterior chance that a rate on treatment is better than the control's by more than the null effect.

The control rate is integrated out on nodes. With two arms its prior is `inputs.p0`, or else uniform. With one arm no
control is seen, and the rate is `inputs.p0`, or else the reference.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.base import BREAKPOINT_GAP, Endpoint
from optdesign.model.priors import EDGES, BetaPrior, Prior, beta_edges, components_of
from optdesign.model.uncertainty import Distribution
from optdesign.progress import spend
from optdesign.stats import beta_posterior
from optdesign.stats.beta_mixture import BetaMixture
from optdesign.stats.laws import STANDARD
from optdesign.stats.quadrature import join, panels

UNIFORM = Distribution("beta", 1.0, 1.0)
ORDER = 8
TAIL = np.exp(-(2.0 ** np.arange(1, 6)))  # more edges near a rate of 0 or 1, where a posterior may follow a power
LEAST, NO_WEIGHT = 1e-300, 1e-17
COUNTS_AT_ONCE = 64  # on control; together they give weight to few of its rates
BLOCK = 1_000_000  # numbers in one temporary array


@dataclass(frozen=True, eq=False)
class RatePosterior:
    """Counts are of the endpoint's outcome, whether that is good or bad. They may be fractions."""

    prior: Prior
    endpoint: Endpoint

    @property
    def control(self) -> Distribution | None:
        return self.prior.inputs.get("p0", UNIFORM if self.endpoint.arms == 2 else None)

    def chance(self, treated: Numbers, n_treated: Numbers, control: Numbers = 0, n_control: Numbers = 0) -> Array:
        """Its arguments broadcast."""
        counts = np.broadcast_arrays(treated, n_treated, control, n_control)
        rows = np.array(counts, float).reshape(4, -1, 1)
        rates, log_weights = self._control_rule(max(rows[1].max(initial=1), rows[3].max(initial=1)))
        chances, length = np.empty(rows.shape[1]), max(1, BLOCK // len(rates))
        for start in range(0, len(chances), length):
            x, n, y, m = rows[:, start : start + length]
            distinct, which = np.unique(np.hstack([x, n]), axis=0, return_inverse=True)
            found = self._given_control(distinct[:, :1], distinct[:, 1:], rates, is_every_count=False)
            evidence, given = (each[which.ravel()] for each in found)
            weights = special.softmax(evidence + log_weights + _log_likelihood(y, m, rates), axis=-1)
            chances[start : start + length] = (weights * given).sum(axis=-1)
        return chances.reshape(counts[0].shape)

    def table(self, n_treated: int, n_control: int) -> Array:
        """The chance after every pair of counts, indexed [treated, control]."""
        rates, log_weights = self._control_rule(max(n_treated, n_control))
        spend()  # slow, but cached
        evidence, given = self._given_control(np.arange(n_treated + 1.0)[:, None], n_treated, rates, True)
        control = _scaled(log_weights + _log_likelihood(np.arange(n_control + 1.0)[:, None], n_control, rates))
        if evidence.shape[1] > 1:  # a prior on the difference makes the treated count speak of the control rate too
            treated = _scaled(evidence)
            return np.minimum(1.0, ((treated * given) @ control.T) / (treated @ control.T))
        control /= control.sum(axis=1, keepdims=True)
        table = np.empty((n_control + 1, n_treated + 1))
        for start in range(0, n_control + 1, COUNTS_AT_ONCE):
            own = control[start : start + COUNTS_AT_ONCE]
            near = np.flatnonzero(own.max(axis=0) > NO_WEIGHT)
            rows = slice(near[0], near[-1] + 1)
            table[start : start + COUNTS_AT_ONCE] = own[:, rows] @ given[:, rows].T
        return np.minimum(1.0, table, out=table).T

    def _given_control(self, x: Array, n: Numbers, rates: Array, is_every_count: bool) -> tuple[Array, Array]:
        """The log evidence of each count on treatment, and the chance after it, indexed [count, control rate]."""
        endpoint, parts = self.endpoint, []
        edges = np.clip(rates + endpoint.direction * endpoint.null, 0, 1)
        for weight, prior in components_of(self.prior.of_effect):
            if not isinstance(prior, BetaPrior):
                evidence, chance = self._by_quadrature(prior, x, n, rates)
            else:
                evidence = beta_posterior.log_evidence(prior.a, prior.b, x, n)
                is_higher = endpoint.direction > 0
                a, b, good, edge = (prior.a, prior.b, x, edges) if is_higher else (prior.b, prior.a, n - x, 1 - edges)
                if is_every_count:
                    chance = beta_posterior.above_at_each_count(a, b, n, edge)[:: endpoint.direction]
                else:
                    chance = beta_posterior.above(a, b, good, n, edge)
            parts.append((math.log(weight) + evidence, chance))
        return pooled(parts)

    def _by_quadrature(self, prior: Prior, x: Array, n: Numbers, rates: Array) -> tuple[Array, Array]:
        """A prior on the difference is added to each control rate."""
        endpoint, found = self.endpoint, np.empty((2, len(x), len(rates)))
        grid, n = _grid(np.max(n, initial=1)), np.broadcast_to(n, x.shape)
        for index, rate in enumerate(rates.tolist()):
            true = endpoint.under({"p0": rate})
            effects, weights = prior.under(true).rule(
                join(true.direction * (grid - rate), np.array([true.null])), ORDER
            )
            treated, log_weights = np.clip(true.natural(effects), LEAST, 1 - 1e-16), np.log(weights + LEAST)
            length = max(1, BLOCK // len(effects))
            spend()
            for start in range(0, len(x), length):
                own = slice(start, start + length)
                logs = log_weights + _log_likelihood(x[own], n[own], treated)
                shares = _scaled(logs)
                total = shares.sum(axis=-1)
                found[:, own, index] = logs.max(axis=-1) + np.log(total), shares @ (effects > true.null) / total
        return found[0], found[1]

    def _control_rule(self, size: float) -> tuple[Array, Array]:
        if self.control is None:
            return np.array([self.endpoint.reference]), np.zeros(1)
        return _rule(self.control, math.ceil(math.sqrt(max(size, 16))) ** 2, abs(self.endpoint.null))


def pooled(parts: list[tuple[Array, Numbers]]) -> tuple[Array, Array]:
    """From the log evidence and the posterior chance under each component of a prior, those under all of it."""
    if len(parts) == 1:
        return parts[0]
    columns = np.broadcast_arrays(*(each for part in parts for each in part))
    logs, chances = np.array(columns[::2]), np.array(columns[1::2])
    total = np.logaddexp.reduce(logs, axis=0)
    return total, (np.exp(logs - total) * chances).sum(axis=0)


def _grid(size: float) -> Array:
    """Rates between which the likelihood of so many patients is smooth."""
    gaps = math.ceil(math.pi * math.sqrt(size) / BREAKPOINT_GAP)
    return np.sin(np.linspace(0, math.pi / 2, gaps + 1)[1:-1]) ** 2


@lru_cache(maxsize=64)
def _rule(distribution: Distribution, size: int, margin: float) -> tuple[Array, Array]:
    """Control rates and their log weights. They reach far into a beta's tails, since the data may contradict it."""
    ends = np.concatenate([TAIL, margin + np.outer([-1, 0, 1], TAIL[:3]).ravel()]) if margin else TAIL
    splits = np.concatenate([_grid(size), ends, 1 - ends])
    splits, rules = splits[(splits > 0) & (splits < 1)], []
    if betas := [(weight, part.first, part.second) for weight, part in distribution.parts if part.kind == "beta"]:
        edges = np.concatenate([special.logit(splits), *(beta_edges(a, b) for _, a, b in betas)])
        logits, weights = panels(np.unique(edges), ORDER)
        density = special.logsumexp(BetaMixture(*np.array(betas).T).log_parts(logits), axis=1)
        rules.append((special.expit(logits), density + np.log(weights + LEAST)))
    for weight, part in distribution.parts:
        if part.kind != "beta":
            low, high = map(part.cdf, part.cut)
            cuts = special.ndtri(np.clip((part.below(splits) - low) / (high - low), 0, 1))
            scores, weights = panels(np.union1d(EDGES, np.clip(cuts, EDGES[0], EDGES[-1])), ORDER)
            weights *= weight * STANDARD.density(scores)
            rules.append((part.quantile(special.ndtr(scores)), np.log(weights + LEAST)))
    rates, logs = map(np.concatenate, zip(*rules, strict=True))
    order = np.argsort(rates)
    return np.clip(rates[order], LEAST, 1 - 1e-16), logs[order]


def _log_likelihood(count: Array, n: Numbers, rates: Array) -> Array:
    """For a column of counts. A product of matrices is several times faster than broadcasting."""
    return np.hstack([count, n - count]) @ np.array([np.log(rates), np.log1p(-rates)])


def _scaled(logs: Array) -> Array:
    """In proportion to their exponentials along the last axis. No product of two of them underflows."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    return np.exp(np.maximum(logs, -340, out=logs), out=logs)
