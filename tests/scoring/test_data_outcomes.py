"""Payoffs that see the data: identities on every family, closed forms, brute force and simulation."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import integrate, stats

import optdesign
from optdesign import SpecError
from optdesign.spec.registry import Registry

NORMAL = {"type": "normal", "delta": 0.3, "sd": 1}
RATE = {"type": "binary", "arms": 1, "p0": 0.2, "p1": 0.4}
RATES = {"type": "binary", "p0": 0.2, "p1": 0.4}
FIXED = {"n": 120}
Z_RULES = [
    {"action": "futility", "z_to": 0.3},
    {"action": "continue", "z_from": 0.3, "z_to": 1.3, "n2": 140, "c_from": 2.4, "c_to": 1.1},
    {"action": "continue", "z_from": 1.3, "z_to": 2.6, "n2": 60, "c_from": 0.9, "c_to": 1.2},
    {"action": "efficacy", "z_from": 2.6},
]
COUNT_RULES = [
    *({"responses": count, "action": "futility"} for count in range(2)),
    *({"responses": count, "action": "continue", "n2": 30 - 4 * count, "r": 11 - count} for count in (2, 3, 4)),
    *({"responses": count, "action": "efficacy"} for count in range(5, 9)),
]
TWO_STAGE = {"family": "two_stage", "n1": 60, "n": 200, "futility_bound": 0.4, "efficacy_bound": 2.7}
SEQUENTIAL = {"family": "group_sequential", "timing": [0.3, 0.8, 1], "efficacy": "pocock", "futility": [0, 1], "n": 200}
SIMON = {"family": "simon", "r1": 3, "n1": 13, "r": 12, "n": 43, "e1": 7}
Z_DESIGNS = {
    "fixed": FIXED,
    "two_stage": TWO_STAGE,
    "adaptive": {"family": "adaptive", "n1": 60, "rules": Z_RULES},
    "group_sequential": SEQUENTIAL,
}
COUNT_DESIGNS = {
    "fixed": {"n": 35},
    "simon": SIMON,
    "adaptive": {"family": "adaptive", "n1": 8, "rules": COUNT_RULES},
    "gehan": {"family": "gehan", "n1": 6, "n": 25},
    "precision": {"family": "precision", "n": 30, "half_width": 0.2},
}
BELL = {"type": "normal", "mean": 0.25, "sd": 0.2}
BETA = {"type": "beta", "a": 2, "b": 5}
SPIKE = {"type": "mixture", "components": [{"weight": 0.4, "type": "point", "effect": 0}, {"weight": 0.6, **BELL}]}
LOST = {"enrolment": {"dropout": 0.15}}


def spec(endpoint, design, prior=BELL, test=None, **tables):
    return {"endpoint": endpoint, "test": {"alpha": 0.05, **(test or {})}, "design": design, "prior": prior, **tables}


def with_formulas(trial, *formulas):
    return trial | {"objectives": {f"f{index}": {"maximise": each} for index, each in enumerate(formulas)}}


def values(trial, *formulas):
    return list(optdesign.evaluate(with_formulas(trial, *formulas)).objectives.values())


MEANS = {
    **{name: spec(NORMAL, design) for name, design in Z_DESIGNS.items()},
    "spike": spec(NORMAL, TWO_STAGE, SPIKE),
    "cut prior": spec(NORMAL, SEQUENTIAL, BELL | {"low": 0.1, "high": 0.5}),
    "two points": spec(NORMAL, FIXED, {"type": "two_point", "p_effective": 0.3}),
    "t": spec(NORMAL, {"n": 8}, test={"method": "t"}),
    "margin": spec(NORMAL | {"better": "lower", "delta": 0}, TWO_STAGE, test={"margin": 0.3}, **LOST),
    "equivalence": spec(NORMAL | {"delta": 0.1}, FIXED, test={"margin": 0.5, "hypothesis": "equivalence"}),
    "equivalence by t": spec(NORMAL, {"n": 16}, test={"margin": 1.2, "hypothesis": "equivalence", "method": "t"}),
    "clusters": spec(NORMAL, {"n": 200}, clusters={"size": 10, "icc": 0.05}),
}
COUNTS = {
    **{f"{name}, one rate": spec(RATE, design, BETA) for name, design in COUNT_DESIGNS.items()},
    "lost, one rate": spec(RATE, SIMON, BELL, **LOST),
    "lower, one rate": spec(RATE | {"p0": 0.6, "better": "lower"}, {"n": 35}, BETA),
}
EVENTS = {"type": "survival", "hazard_ratio": 0.7, "median_control": 12}
APPROXIMATE = {
    "two rates": spec(RATES, FIXED, BETA),
    "fisher": spec(RATES, FIXED, BETA, test={"method": "fisher"}),
    "count": spec({"type": "count", "rate0": 2, "rate1": 1.4}, FIXED),
    "events": spec(EVENTS, {**SEQUENTIAL, "n": 400, "events": 250}, enrolment={"rate": 20}),
}
EVERY = MEANS | COUNTS | APPROXIMATE


@pytest.mark.parametrize("name", [*EVERY, "no_trial"])
def test_the_posterior_averages_to_the_prior(name):
    mean, square, prior_mean, prior_square = values(
        EVERY.get(name) or spec(NORMAL, {"family": "no_trial", "adopt": True}),
        "expect(posterior_mean, prior)",
        "expect(posterior_sd^2 + posterior_mean^2, prior)",
        "expect(effect, prior)",
        "expect(effect^2, prior)",
    )
    assert (mean, square) == pytest.approx((prior_mean, prior_square), abs=2e-8)


@pytest.mark.parametrize("name", [*MEANS, *COUNTS])
def test_walds_identities(name):
    effects = np.random.default_rng(len(name)).uniform(-0.15, 0.35, 2).round(3)
    total, variance = "n_analysed * (estimate - effect)", "(n_analysed * standard_error)^2"
    formulas = [
        f"expect({payoff}, {each})" for each in effects for payoff in (total, f"(({total})^2 - {variance}) / 100")
    ]
    assert values(EVERY[name], *formulas) == pytest.approx([0] * 4, abs=1e-7)


def random_trial(family, rng):
    """A pinned design of the family, with a prior. It fails on a family that it does not know."""
    n1, n2, r1 = (int(each) for each in rng.integers((5, 3, 0), (30, 40, 3)))
    low, middle, high = np.sort(rng.uniform((-1, 0.6, 2.2), (0.5, 2, 3.5))).tolist()
    c_from, c_to, a, b = rng.uniform(0.8, 3, 4).tolist()
    counted = {
        "simon": {"r1": r1, "n1": n1, "r": r1 + n2 // 2, "n": n1 + n2},
        "gehan": {"n1": n1, "n": n1 + n2},
        "precision": {"n": n1 + n2, "half_width": 0.3},
    }
    if family in counted:
        return spec(RATE, {"family": family, **counted[family]}, {"type": "beta", "a": a + 1, "b": b + 1})
    looks, sizes = int(rng.integers(2, 6)), {"n": 2 * (n1 + n2)}
    rules = [
        {"action": "futility", "z_to": low},
        {"action": "continue", "z_from": low, "z_to": middle, "n2": 4 * n2, "c_from": c_from, "c_to": c_to},
        {"action": "continue", "z_from": middle, "z_to": high, "n2": 2 * n2, "c_from": c_to, "c_to": c_to},
        {"action": "efficacy", "z_from": high},
    ]
    design = {
        "fixed": sizes,
        "no_trial": {"adopt": bool(r1)},
        "two_stage": {**sizes, "n1": 2 * n1, "futility_bound": low, "efficacy_bound": high},
        "group_sequential": {
            **sizes,
            "looks": looks,
            "efficacy": {"wang_tsiatis": a / 6},
            "futility": [low] * (looks - 1),
        },
        "adaptive": {"n1": 2 * n1, "rules": rules},
    }[family]
    return spec(NORMAL | {"sd": b}, {"family": family, **design}, {"type": "normal", "mean": low / 2, "sd": a / 5})


# With several treatments there is no posterior, and the selected one's estimate is biased.
@pytest.mark.parametrize("family", [name for name in Registry().families if name != "selection"])
def test_the_identities_on_random_designs(family):
    rng = np.random.default_rng(1)
    for _ in range(4):
        formulas = [
            "expect(posterior_mean - effect, prior)",
            "expect(posterior_sd^2 + posterior_mean^2 - effect^2, prior)",
        ]
        if family != "no_trial":  # which has no estimate
            formulas.append(f"expect(n_analysed * (estimate - effect), {rng.uniform(-0.15, 0.7)})")
        assert values(random_trial(family, rng), *formulas) == pytest.approx([0] * len(formulas), abs=1e-7)


@pytest.mark.parametrize("design", [TWO_STAGE, SEQUENTIAL])
def test_walds_identity_where_the_variance_moves(design):
    assert values(spec(RATES, design), "expect(n * (estimate - effect), 0.12)") == pytest.approx([0], abs=1e-7)


@pytest.mark.parametrize(
    "name", [name for name in (*MEANS, *COUNTS) if name.split(",")[0] not in ("gehan", "precision")]
)
def test_a_decision_tells_nothing_that_the_posterior_does_not(name):
    """Only with a t test does the decision use more than the estimate, and that is independent of the effect."""
    (gap,) = values(EVERY[name], "expect(success * (posterior_mean - effect) * (1 + (estimate > 0.31)), prior)")
    assert gap == pytest.approx(0, abs=2e-8)


@pytest.mark.parametrize("name", EVERY)
def test_simulated_data_agree(name):
    weight = "(1 + success)" if name.split(",")[0] not in ("gehan", "precision") else "1"
    payoff = f"{weight} * max(estimate, 0.1) + 3 * posterior_sd * (posterior_mean > 0.17) + look * estimate"
    result = optdesign.evaluate(with_formulas(EVERY[name], f"expect({payoff}, prior)"))
    found = optdesign.simulate(result, runs=500 if name == "events" else 20_000)
    row = found.simulated["f0"]
    assert abs(row.estimate - row.computed) < 4 * row.se + 0.02 * abs(row.computed) * (name in APPROXIMATE)


def test_a_simon_design_by_brute_force():
    total = 0.0
    for first, second in product(range(14), range(31)):
        count, n = (first, 13) if first <= 3 or first > 7 else (first + second, 43)
        success = first > 7 or (first > 3 and count > 12)
        worth = success * (count / n - 0.2) ** 2 + stats.beta(2 + count, 5 + n - count).std() * (count >= 10)
        total += stats.binom.pmf(first, 13, 0.4) * stats.binom.pmf(second, 30, 0.4) * worth
    formula = "expect(success * estimate^2 + posterior_sd * (responses >= 10), alternative)"
    assert values(spec(RATE, SIMON, BETA), formula) == pytest.approx([total], rel=1e-9)


def test_a_count_on_a_threshold_is_not_above_it():
    above, at = values(spec(RATE, {"n": 10}), "expect(estimate > 0.1, 0.2)", "expect(estimate >= 0.1, 0.2)")
    assert (above, at) == pytest.approx(stats.binom.sf([3, 2], 10, 0.4))


def test_the_estimate_is_not_measured_from_the_margin():
    trial = spec(NORMAL | {"better": "higher", "delta": 0}, {"n": 200}, test={"margin": 0.3})
    error = math.sqrt(0.02)
    cut = stats.norm.isf(0.05) - 0.3 / error
    assert values(trial, "expect(success * estimate, 0)") == pytest.approx([error * stats.norm.pdf(cut)])


@pytest.mark.parametrize(
    ("payoff", "function", "low"),
    [
        ("(estimate > 0.0001) / estimate^2", lambda x: x**-2, 0.0001),
        ("where(estimate > 0, log(estimate), 0)", math.log, 0),
        ("where(estimate > 0, 1 / sqrt(estimate), 0)", lambda x: x**-0.5, 0),
    ],
)
def test_a_payoff_that_soars_near_0(payoff, function, low):
    edges = [low, 0.001, 0.01, 0.1, 2]
    pieces = pairwise(edges)
    wanted = sum(integrate.quad(lambda x: function(x) * stats.norm.pdf(x, 0.3, 0.2), *each)[0] for each in pieces)
    assert values(spec(NORMAL, {"n": 100}), f"expect({payoff}, alternative)") == pytest.approx([wanted], rel=1e-6)


def test_kinks_that_move_with_the_effect_or_are_narrow():
    covers, window = values(
        spec(NORMAL, {"n": 40_000}),
        "expect(abs(estimate - effect) < 1.96 * standard_error, prior)",
        "expect(abs(estimate - 0.3) < 0.001, prior)",
    )
    assert covers == pytest.approx(2 * stats.norm.cdf(1.96) - 1, abs=1e-10)
    assert window == pytest.approx(np.diff(stats.norm.cdf([0.299, 0.301], 0.25, math.hypot(0.2, 0.01)))[0], rel=1e-7)


@pytest.mark.parametrize(
    ("design", "first", "last"),
    [(TWO_STAGE, 60, 200), (SEQUENTIAL | {"efficacy": "none", "futility": [0, -30]}, 60, 200)],
)
def test_the_estimate_given_an_interim_result(design, first, last):
    result = optdesign.evaluate(with_formulas(spec(NORMAL, design), "expect(estimate, alternative)"))
    assert {row.action for row in result.conditional} >= {"futility", "continue"}
    for row in result.conditional:
        seen = row.result * math.sqrt(4 / first)
        wanted = (first * seen + (last - first) * 0.3) / last if row.action == "continue" else seen
        assert row.objectives["f0"] == pytest.approx(wanted, abs=1e-9)


def test_the_count_given_an_interim_result():
    for row in optdesign.evaluate(with_formulas(spec(RATE, SIMON), "expect(responses, alternative)")).conditional:
        assert row.objectives["f0"] == pytest.approx(row.result + 30 * 0.4 * (row.action == "continue"))


@pytest.mark.parametrize(
    ("trial", "payoff", "words"),
    [
        ({"prior": None}, "posterior_sd", r"needs posterior_sd, and so a \[prior\]"),
        ({}, "responses", "only a one-arm binary endpoint counts.*Use estimate"),
        ({}, "1 / estimate^2", "does not exist: it divides by estimate"),
        ({"design": {"n": 100_000}}, "(estimate > 0) / estimate", "does not exist"),
        ({"test": {"alpha": 0.5}}, "success / estimate^2", "for this design, f0 takes a mean that does not exist"),
    ],
)
def test_what_cannot_be_computed_says_what_to_change(trial, payoff, words):
    trial = {key: value for key, value in (spec(NORMAL, FIXED) | trial).items() if value}
    with pytest.raises(SpecError, match=words):
        values(trial, f"expect({payoff}, alternative)")


def test_a_parameter_hides_the_estimate():
    assert values(spec(NORMAL, FIXED, parameters={"estimate": 7}), "expect(estimate, null)") == pytest.approx([7])
