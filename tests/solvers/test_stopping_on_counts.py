"""The best stopping rule for a one-arm rate, against a list of every rule and against Simon's designs."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

import optdesign


def spec(p0, p1, alpha, objective, constraints=None, **design):
    return {
        "endpoint": {"type": "binary", "p0": p0, "p1": p1, "arms": 1},
        "test": {"alpha": alpha},
        "design": {"family": "group_sequential", "futility": "optimal", "binding_futility": True} | design,
        "constraints": constraints or {},
        "objectives": {"goal": {"minimise": objective}},
    }


def every_rule(sizes, stops_with_success):
    """Bounds for futility and efficacy, indexed [rule, look]."""
    interim = [
        [(low, high) for low in range(-1, n + 1) for high in (range(low, n + 1) if stops_with_success else [n])]
        for n in sizes[:-1]
    ]
    return np.array(list(product(*interim, [(r, r) for r in range(sizes[-1])]))).transpose(2, 0, 1)


def figures(sizes, low, high, rate):
    """Each rule's chance of success, its expected size, and the mean square of the responses that it sees."""
    going_on, totals = np.ones((len(low), 1)), np.zeros((3, len(low)))
    for look, n in enumerate(sizes):
        counts, before = np.arange(n + 1), np.arange(going_on.shape[1])
        here = going_on @ binom.pmf(counts - before[:, None], n - before[-1], rate)
        succeeds = counts > high[:, look, None]
        ends = here * (succeeds | (counts <= low[:, look, None]))
        totals += [(here * succeeds).sum(axis=1), n * ends.sum(axis=1), ends @ counts**2]
        going_on = here - ends
    return totals


OBJECTIVES = {
    "expect(n, null)": lambda null, other, n: null[1],
    "expect(n - 30*success, alternative) + n_max/4": lambda null, other, n: other[1] - 30 * other[0] + n / 4,
    "expect(n, null)/power": lambda null, other, n: null[1] / other[0],
    "max(expect(n, null), expect(n, alternative))": lambda null, other, n: np.maximum(null[1], other[1]),
    "expect(n + responses**2/9, alternative)": lambda null, other, n: other[1] + other[2] / 9,
    "n_max*expect(n, null)": lambda null, other, n: n * null[1],
}


@pytest.mark.parametrize("seed", range(18))
def test_no_listed_rule_beats_an_optimal_one(seed):
    rng = np.random.default_rng(seed)
    formula, loss = list(OBJECTIVES.items())[seed % len(OBJECTIVES)]
    p0, alpha, power = rng.uniform(0.1, 0.4), rng.uniform(0.08, 0.2), rng.uniform(0.6, 0.8)
    p1, binds, both = p0 + rng.uniform(0.35, 0.5), bool(rng.integers(2)), bool(rng.integers(2))
    design = {"binding_futility": binds, "efficacy": "optimal" if both else "none"}
    if seed // len(OBJECTIVES) == 1:
        schedules = [[int(n * share + 0.5) for share in (1 / 3, 2 / 3, 1)] for n in range(3, 11)]
        design |= {"looks": 3, "n": {"max": 10}}
    else:
        schedules = [np.cumsum(rng.integers(2, 5, 3 if both else 4)).tolist()]
        design |= {"at": schedules[0]}
    best = np.inf
    for sizes in schedules:
        low, high = every_rule(sizes, both)
        null, other = (figures(sizes, low, high, rate) for rate in (p0, p1))
        level = (
            null[0] if binds else figures(sizes, np.where(np.arange(len(sizes)) + 1 < len(sizes), -1, low), high, p0)[0]
        )
        with np.errstate(divide="ignore"):
            best = min(best, loss(null, other, sizes[-1])[(level <= alpha) & (other[0] >= power)].min(initial=np.inf))
    result = optdesign.solve(spec(p0, p1, alpha, formula, {"min_power": power}, **design))
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective.value) == ("optimal", pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize(
    ("objective", "simon"), [("expect(n, null)", (1, 10, 5, 29)), ("n_max + expect(n, null)/1000", (1, 15, 5, 25))]
)
def test_with_two_looks_it_is_simons_design(objective, simon):
    """Simon 1989, table 1: 0.1 against 0.3, with alpha 0.05 and beta 0.2."""
    limits = {"min_power": 0.8, "max_n": 30}
    result = optdesign.solve(spec(0.1, 0.3, 0.05, objective, limits, looks=2, timing="free", efficacy="none"))
    first, last = result.design.analyses
    assert (result.status, (first.futility_bound, first.n, last.efficacy_bound, last.n)) == ("optimal", simon)


def test_it_shows_what_simon_and_a_posterior_rule_would_cost():
    given = spec(0.2, 0.4, 0.05, "expect(n, null)", {"min_power": 0.8}, at=[10, 20, 30, 43], efficacy="none")
    result = optdesign.solve(given)
    simon, posterior = result.conventions
    assert (simon.name, simon.design.n1, simon.design.n) == ("simon", 13, 43)
    assert (posterior.name, posterior.design.futility) == ("posterior", "posterior")
    assert posterior.cost > 0 and posterior.characteristics.alpha <= 0.05
    assert "Posterior rule" in str(result)
