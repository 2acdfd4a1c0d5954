"""A single stage with two uncertain rates learns from both counts: against beta-binomial sums, and simulation."""

import numpy as np
import pytest
from scipy import stats

import optdesign
from optdesign.designs.fixed import FixedBatch
from optdesign.model.looks import Look
from optdesign.scoring.scorer import Scorer

from .test_data_outcomes import BELL, RATES, spec, values, with_formulas

P0 = {"inputs": {"p0": {"distribution": "beta", "a": 3, "b": 9}}}
BETAS = {"type": "beta", "a": 2, "b": 4} | P0
BEST = "max(posterior(p_treatment), posterior(p_control))"


def after(treated, control):
    """The chance of each pair of counts, and the posterior of each rate."""
    x, y = np.arange(treated + 1)[:, None], np.arange(control + 1)
    chances = stats.betabinom.pmf(x, treated, 2, 4) * stats.betabinom.pmf(y, control, 3, 9)
    return chances, stats.beta(2 + x, 4 + treated - x), stats.beta(3 + y, 9 + control - y)


def best_rate(treated, control):
    chances, first, second = after(treated, control)
    return (chances * np.maximum(first.mean(), second.mean())).sum()


def test_every_size_of_a_batch_has_its_exact_sum():
    problem = optdesign.load(with_formulas(spec(RATES, {}, BETAS), f"expect({BEST}, prior)"))
    treated, control = np.array([[1, 2, 7, 7, 30, 31, 32, 300, 301, 1500], [1, 9, 3, 4, 30, 30, 33, 290, 291, 1500]])
    (found,) = Scorer(problem.assumptions, [problem.goal(None).formula]).score(FixedBatch.of(Look(treated, control), 2))
    exact = list(map(best_rate, treated, control))
    assert found[:-1] == pytest.approx(exact[:-1], abs=1e-9)
    assert found[-1] == pytest.approx(exact[-1], abs=1e-6)  # on a lattice


def test_the_truth_the_test_and_the_posterior_share_the_counts():
    chances, first, second = after(20, 10)
    x, y = np.arange(21)[:, None], np.arange(11)
    with np.errstate(invalid="ignore"):
        z = (x / 20 - y / 10) / np.sqrt((x + y) / 30 * (1 - (x + y) / 30) * 0.15)
    success, mean = z > stats.norm.ppf(0.95), first.mean() - second.mean()
    planned = stats.binom.pmf(x, 20, 0.4) * stats.binom.pmf(y, 10, 0.2)
    found = values(
        spec(RATES, {"n": 30, "allocation": 2}, BETAS),
        "expect(where(posterior_mean > 0.1, n*effect, p_control*success), prior)",
        "expect(posterior_sd + estimate*posterior(p_treatment > 0.5), alternative)",
        "expect(abs(posterior_mean - effect)^2, prior)",
        "highest(posterior(p_treatment), 0, 0.2)",
    )
    variance = first.var() + second.var()
    assert found == pytest.approx(
        [
            (chances * np.where(mean > 0.1, 30 * mean, second.mean() * success)).sum(),
            (planned * (np.sqrt(variance) + (x / 20 - y / 10) * first.sf(0.5))).sum(),
            (chances * variance).sum(),
            10 / 26,
        ],
        abs=1e-7,
    )


def test_equal_counts_tie():
    flat = {"type": "beta", "a": 1, "b": 1, "inputs": {"p0": {"distribution": "beta", "a": 1, "b": 1}}}
    tests = ("posterior(p_treatment) > posterior(p_control)", "posterior(effect > 0) > 0.5")
    found = values(spec(RATES, {"n": 8}, flat), *(f"expect({each}, null)" for each in tests))
    assert found == pytest.approx([(1 - (stats.binom.pmf(range(5), 4, 0.2) ** 2).sum()) / 2] * 2)


def test_a_quantile_has_its_share_of_the_truths_below_it():
    rates = stats.beta(3, 9).ppf((np.arange(2000) + 0.5) / 2000)
    chances, first, _ = after(3, 1)
    effects = np.linspace(-0.5, 1, 601)[:, None, None, None]
    likelihood = stats.binom.pmf([[0], [1]], 1, rates)
    below = (stats.beta.cdf(effects + rates, first.args[0][..., None], first.args[1][..., None]) * likelihood).sum(-1)
    below /= likelihood.sum(-1)
    quantiles = np.apply_along_axis(lambda each: np.interp(0.9, each, effects.ravel()), 0, below)
    found = values(spec(RATES, {"n": 4, "allocation": 3}, BETAS), "expect(posterior_quantile(0.9), prior)")
    assert found == pytest.approx([(chances * quantiles).sum()], abs=2e-4)


@pytest.mark.parametrize(
    "tables",
    [
        {"prior": BELL | {"sd": 0.1} | P0, "enrolment": {"dropout": 0.2}},
        {"prior": BELL | {"sd": 0.1}, "analysis_prior": BETAS, "endpoint": RATES | {"p1": 0.05, "p0": 0.6}},
    ],
)
def test_simulation_agrees(tables):
    formula = "expect((posterior(effect > 0.1) > 0.8)*effect + posterior(p_control) + success*posterior_sd, prior)"
    result = optdesign.simulate(with_formulas(spec(RATES, {"n": 60}) | tables, formula), runs=4000, seed=1)
    assert result.simulated["f0"].agrees


def test_the_printed_counts_are_the_rule_that_was_valued():
    trial = with_formulas(spec(RATES, {"n": 22}, BETAS), f"expect({BEST}, prior)")
    del trial["test"]
    result, (_, first, second) = optdesign.evaluate(trial), after(11, 11)
    least = (first.mean() < second.mean()).sum(axis=0)
    (decision,) = result.to_dict()["decisions"]
    assert [row["switches"] for row in decision["by_control"]] == [[count] if count else [] for count in least]
    assert f"10 {least[10]} or more" in " ".join(str(result).split())
    assert not result.boundaries
