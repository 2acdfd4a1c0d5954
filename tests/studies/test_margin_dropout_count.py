"""The studies with a margin, dropout and counts, against closed forms and plain sums."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import SPECS, one_arm

import optdesign
from optdesign import SpecError

Z = stats.norm.isf(0.025)
COUNT = {"type": "count", "rate0": 2, "rate1": 2, "exposure": 0.5, "dispersion": 0.4}
LOST = {"enrolment": {"dropout": 0.2}}


def trial(endpoint, test, **tables):
    return {"endpoint": endpoint, "test": {"alpha": 0.025, **test}, **LOST, **tables}


def count_power(rate1, n, margin=1.5):
    arm = n // 2 * 4 // 5
    return stats.norm.cdf(math.log(margin * 2 / rate1) / math.sqrt((2 / rate1 + 1 + 0.8) / arm) - Z)


def rates_power(p1, n, margin):
    return stats.norm.cdf((p1 - 0.7 + margin) / math.sqrt((p1 * (1 - p1) + 0.21) / (n // 2 * 4 // 5)) - Z)


MEANS = {"type": "normal", "delta": 0, "sd": 3}
RATES = {"type": "binary", "p0": 0.7, "p1": 0.9, "better": "higher"}
DISTANCE = (Z + stats.norm.ppf(0.8)) * math.sqrt(2 / 400)  # with an sd of 1, and 400 analysed in each arm


@pytest.mark.parametrize(
    ("endpoint", "test", "value"),
    [
        (MEANS | {"better": "higher"}, {"margin": 1}, 3 * DISTANCE - 1),
        (MEANS | {"better": "lower"}, {"margin": 0.25}, 0.25 - 3 * DISTANCE),
        (MEANS | {"better": "lower", "delta": -9}, {"margin": 2, "hypothesis": "superiority"}, -2 - 3 * DISTANCE),
        (
            {"type": "survival", "hazard_ratio": 1, "event_probability": 0.25},
            {"margin": 1.6},
            1.6 * math.exp(-2 * DISTANCE),
        ),
        (COUNT, {"margin": 1.5}, optimize.brentq(lambda rate: count_power(rate, 1000) - 0.8, 1, 3)),
        (COUNT | {"rate1": 1}, {}, optimize.brentq(lambda rate: count_power(rate, 1000, 1) - 0.8, 1, 2)),
        (
            RATES,
            {"margin": 0.15, "method": "unpooled"},
            optimize.brentq(lambda p: rates_power(p, 1000, 0.15) - 0.8, 0.5, 1),
        ),
    ],
)
def test_detectable(endpoint, test, value):
    answer = optdesign.detectable(trial(endpoint, test), n=1000, power=0.8)
    assert (answer.status, answer.value) == ("optimal", pytest.approx(value, rel=1e-9))
    assert answer.characteristics.power == pytest.approx(0.8) and answer.characteristics.alpha == pytest.approx(0.025)
    assert ("margin" in str(answer)) == ("margin" in test)


def test_detectable_finds_a_count_whose_power_only_just_peaks_above_the_target():
    """Wald's power falls again as the events vanish, so nothing is proved that far out."""
    peak = optimize.minimize_scalar(lambda rate: -count_power(rate, 50, 1), bounds=(0.01, 1))
    spec = trial(COUNT | {"rate1": 1}, {})
    answer = optdesign.detectable(spec, n=50, power=-peak.fun - 1e-7)
    assert answer.status == "best_found" and answer.value > peak.x
    assert count_power(answer.value, 50, 1) == pytest.approx(-peak.fun - 1e-7, abs=1e-10)
    assert optdesign.detectable(spec, n=50, power=-peak.fun + 1e-6).status == "infeasible"


SIMON = one_arm(0.3, 0.4, 0.1, design={"r1": 3, "n1": 17, "r": 12, "n": 54}, **LOST)  # 13 and 43 are analysed
SIMON["endpoint"]["better"], SIMON["test"]["margin"] = "higher", 0.1
PLAIN = one_arm(0.2, 0.4, 0.1, design={"r1": 3, "n1": 13, "r": 12, "n": 43})


@pytest.mark.parametrize(("responses", "patients"), [(3, 13), (12, 43), (13, 43), (13, 45)])
def test_an_interval_counts_the_analysed_and_tests_at_the_margin(responses, patients):
    found, plain = (optdesign.interval(responses, patients, design=spec) for spec in (SIMON, PLAIN))
    for name in ("estimate", "lower", "upper", "p_value", "stage", "success"):
        assert getattr(found, name) == pytest.approx(getattr(plain, name)), name
    assert found.success == (None if patients == 45 else responses > 12)


def test_historical_false_positives_are_at_the_margin():
    def success(rate):
        first = np.arange(4, 14)
        return stats.binom.pmf(first, 13, max(rate, 0)) @ stats.binom.sf(12 - first, 30, max(rate, 0))

    history = optdesign.historical(next(SPECS.glob("*.csv")), design=SIMON)
    chances, density = history.false_positive_rate, stats.beta(history.beta.a, history.beta.b).pdf
    assert chances.planned == pytest.approx(success(0.2)) and "At the margin" in str(history)
    assert chances.around_mean == pytest.approx(integrate.quad(lambda p: density(p) * success(p - 0.1), 0, 1)[0])


@pytest.mark.parametrize("family", ["fixed", "two_stage"])
def test_a_saved_count_trial_opens_and_simulates(family):
    spec = trial(COUNT, {"margin": 1.5}, design={"family": family}, constraints={"min_power": 0.8})
    result = optdesign.solve(spec)
    saved = optdesign.simulate(result.to_dict(), runs=20_000)
    assert saved.stored.holds and saved.design == result.design
    assert saved.simulated["alpha"].estimate == pytest.approx(0.025, abs=0.006)
    assert saved.simulated["power"].estimate == pytest.approx(0.8, abs=0.015)
    assert saved.simulated["expected_n_null"].agrees


def test_a_result_may_be_judged_on_the_far_side_of_no_difference_but_not_turned_round():
    result = optdesign.evaluate(trial(COUNT, {"margin": 1.5}, design={"n": 300}))
    for rate in (1.8, 2.2):
        moved = optdesign.evaluate(result, settings={"endpoint.rate1": rate})
        assert moved.characteristics.power == pytest.approx(count_power(rate, 300))
    with pytest.raises(SpecError, match="turn the design's test round"):
        optdesign.evaluate(result, settings={"endpoint.better": "higher", "test.margin": 0.7})


def test_a_result_under_another_dropout():
    result = optdesign.evaluate(SIMON)
    assert (result.design.n1_analysed, result.design.n_analysed) == (13, 43)
    assert "n_analysed" not in optdesign.evaluate(result, settings={"enrolment.dropout": 0}).design.to_dict()
    assert optdesign.evaluate(result, settings={"enrolment.dropout": 0.3}).design.n_analysed == 37
    adaptive = optdesign.solve(one_arm(0.2, 0.6, 0.1, "adaptive", constraints={"min_power": 0.8, "max_n": 14}))
    with pytest.raises(SpecError, match="does not fit the patients"):
        optdesign.evaluate(adaptive, settings={"enrolment.dropout": 0.3})
    fixed = optdesign.solve(one_arm(0.5, 0.8, 0.05, "fixed", constraints={"min_power": 0.8}))
    kept = optdesign.evaluate(fixed, settings={"enrolment.dropout": 0.2})
    assert kept.characteristics.power == pytest.approx(stats.binom.sf(fixed.design.r, kept.design.n_analysed, 0.8))
    assert "counts_kept" in [each.code for each in kept.warnings]
    for design, dropout in [(fixed, 0.99), (fixed, 0.4)]:  # too few are left to reach its count
        with pytest.raises(SpecError, match="does not fit the patients"):
            optdesign.evaluate(design, settings={"enrolment.dropout": dropout})


def test_trade_offs_with_counts():
    objectives = {"profit": {"maximise": "expect(1000 * success * null_false - n, prior)"}, "max_sample_size": {}}
    spec = trial(COUNT, {"margin": 1.5}, objectives=objectives, prior={"type": "two_point", "p_effective": 0.6})
    spec["constraints"] = {"min_power": 0.5, "max_n": 400}
    profits = {n: 600 * count_power(2, n) - n for n in range(4, 401, 2) if count_power(2, n) >= 0.5}
    best = max(profits, key=profits.get)
    assert [each.design.n for each in optdesign.compare(spec).results] == [best, min(profits)]
    front = [n for n in profits if all(profits[m] < profits[n] for m in profits if m < n)]
    assert sorted(each.design.n for each in optdesign.pareto(spec).front) == front
    chosen = optdesign.portfolio([spec | {"parameters": {"cost": "n"}}] * 2, budget=2 * best - 20)
    pairs = (profits[a] + profits[b] for a in profits for b in profits if a + b <= 2 * best - 20)
    assert chosen.total == pytest.approx(max(pairs))
