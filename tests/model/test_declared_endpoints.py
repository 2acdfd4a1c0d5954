"""Endpoints that are declared by formulas, in a spec or by a plugin."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats
from support import SPECS, reference

import optdesign
from optdesign import SpecError

POWERTOST = reference("powertost")
INVERSE_SIZE = "(1/n_treatment + 1/n_control)"
NORMAL = {"type": "normal", "delta": 0.4, "sd": 1.3}
RESTATED = {
    "type": "formula",
    "effect": "0.9 - 0.5",
    "variance": f"sd^2 * {INVERSE_SIZE}",
    "degrees_of_freedom": "n - 2",
}
ORDINAL = {"type": "ordinal", "shares_control": [0.075, 0.182, 0.319, 0.243, 0.015, 0.166], "odds_ratio": 3.06}
REPEATED = {"type": "repeated", "delta": 2, "sd": 5, "correlation": 0.4}
CROSSOVER = {"type": "crossover", "ratio": 0.95, "cv": 0.3}
EQUIVALENCE = {"alpha": 0.05, "hypothesis": "equivalence", "margin": 1.25}
PLUGIN = """
from sympy import asin, sqrt
from optdesign import Endpoint, Parameter, hookimpl, outcome

p0, p1 = (Parameter(name, "A rate", range=(0, 1)) for name in ("p0", "p1"))
visits = Parameter("visits", "Independent visits")
inverse_size = 1 / outcome.n_treatment + 1 / outcome.n_control

@hookimpl
def optdesign_endpoints():
    wald = p1 * (1 - p1) / outcome.n_treatment + p0 * (1 - p0) / outcome.n_control
    return [
        Endpoint("wald", "two rates", effect=p1 - p0, variance=wald),
        Endpoint(
            "arcsine",
            effect=2 * asin(sqrt(p1)) - 2 * asin(sqrt(p0)),
            variance=lambda visits: inverse_size / visits,
            options={visits: int},
            draw=lambda rng, n_treatment, n_control, p0, p1, visits: (0, 1),
        ),
    ]
"""


def trial(endpoint, test=None, **tables):
    return {"endpoint": endpoint, "test": {"alpha": 0.025, **(test or {})}, "constraints": {"min_power": 0.8}, **tables}


def figures(result):
    return {name: each for name, each in asdict(result.characteristics).items() if each is not None}


@pytest.fixture
def plugin(tmp_path):
    (path := tmp_path / "rates.py").write_text(PLUGIN)
    return path


def bioequivalence(row):
    effect, spread = row["effect"], row["spread"]
    keys = {"ratio": effect, "cv": spread} if row["scale"] == "ratio" else {"delta": effect, "sd_within": spread}
    if row["type"] == "formula":
        keys = {"effect": effect, "variance": f"{spread}^2 * {INVERSE_SIZE}", "degrees_of_freedom": "n - 2"}
    spec = trial({"type": row["type"], **keys}, EQUIVALENCE | {"margin": row["margin"]})
    return spec | {"constraints": {"min_power": row["power"]}}


def test_sizes_for_bioequivalence_are_those_of_powertost():
    assert [optdesign.solve(bioequivalence(row)).design.n_max for row in POWERTOST] == [r["n"] for r in POWERTOST]


UNCERTAIN_SD = {"sd": {"distribution": "gamma", "shape": 26, "scale": 0.05}}
Z = {"method": "z"}
SAME_AS_NORMAL = {
    "t test": ({"method": "t"}, {"design": {"allocation": 2}, "enrolment": {"dropout": 0.1}}),
    "equivalence": ({"method": "t", "hypothesis": "equivalence", "margin": 0.9}, {}),
    "clusters": ({"method": "t"}, {"clusters": {"size": 10, "icc": 0.05}}),
    "prior": (Z, {"prior": {"type": "normal", "mean": 0.4, "sd": 0.2, "inputs": UNCERTAIN_SD}}),
    "two_stage": (Z, {"design": {"family": "two_stage", "n1": 150, "n": 400}}),
    "group_sequential": (Z, {"design": {"family": "group_sequential", "looks": 3, "efficacy": "pocock"}}),
    "adaptive": (Z, {"design": {"family": "adaptive", "n1": 150}, "objectives": {"expected_sample_size": {}}}),
}


@pytest.mark.parametrize("case", SAME_AS_NORMAL)
def test_a_formula_that_restates_normal_gives_its_answers(case):
    test, tables = SAME_AS_NORMAL[case]
    normal = optdesign.solve(trial(NORMAL, test, **tables))
    restated = optdesign.solve(trial(RESTATED, test, parameters={"sd": 1.3}, **tables))
    assert (restated.status, restated.design.n_max) == (normal.status, normal.design.n_max)
    assert figures(restated) == pytest.approx(figures(normal))


@pytest.mark.parametrize("method", ["t", "z"])
def test_several_treatments_have_the_figures_of_normal(method):
    lists = {"delta": [0.2, 0.4], "arms": 3}
    test, design = {"method": method, "power_type": "disjunctive"}, {"allocation": 0.5}
    normal = optdesign.solve(trial(NORMAL | lists, test, design=design))
    restated = trial(RESTATED | {"effect": ["half", "2 * half"], "arms": 3}, test, parameters={"sd": 1.3, "half": 0.2})
    plugin = trial(REPEATED | lists | {"sd": 1.3, "measures": 1}, test)
    for spec in (restated, plugin):
        assert figures(optdesign.solve(spec | {"design": design})) == pytest.approx(figures(normal))


def test_a_variance_that_moves_with_its_key_is_the_unpooled_test_of_rates(plugin):
    rates, prior = {"p0": 0.3, "p1": 0.15}, {"type": "normal", "mean": 0.15, "sd": 0.05}
    declared = optdesign.load(trial({"type": "wald", **rates}, prior=prior), plugins=[plugin])
    binary = trial({"type": "binary", **rates}, {"method": "unpooled"}, prior=prior)
    assert figures(optdesign.solve(declared)) == pytest.approx(figures(optdesign.solve(binary)))
    assert optdesign.detectable(declared, n=100).value == pytest.approx(optdesign.detectable(binary, n=100).value)


def test_an_effect_that_is_not_linear_is_solved_for_its_key(plugin):
    spec = trial({"type": "arcsine", "p0": 0.2, "p1": 0.4, "visits": 1})
    angle = (stats.norm.isf(0.025) + stats.norm.isf(0.2)) * np.sqrt(4 / 200)
    expected = np.sin(np.arcsin(np.sqrt(0.2)) + angle / 2) ** 2
    assert optdesign.detectable(spec, n=200, plugins=[plugin]).value == pytest.approx(expected)
    draws = {"type": "draws", "draws": {"rate": [0.3, 0.5]}, "columns": {"p1": "rate"}}
    mean_angle = np.arcsin(np.sqrt([0.3, 0.5])).sum() - 2 * np.arcsin(np.sqrt(0.2))
    for prior, mean in (({"type": "interval", "lower": 0.2, "upper": 0.6}, 0.4), (draws, mean_angle)):
        assert optdesign.load(spec | {"prior": prior}, plugins=[plugin]).assumptions.prior.mean == pytest.approx(mean)


def test_quantiles_of_a_key_are_refused_where_the_effect_is_not_linear_in_it(plugin):
    plugin.write_text(PLUGIN.replace("inverse_size / visits", "1 / (visits * outcome.n)"))
    quantiles = {"type": "quantiles", "at": [0.25, 0.75], "values": [0.3, 0.5]}
    spec = trial({"type": "arcsine", "arms": 1, "p0": 0.2, "p1": 0.4, "visits": 1}, prior=quantiles)
    with pytest.raises(SpecError, match="needs an effect that is a difference or a ratio in p1"):
        optdesign.load(spec, plugins=[plugin])


def test_the_ordinal_size_is_whiteheads():
    result = optdesign.solve(trial(ORDINAL, {"alpha": 0.05}) | {"constraints": {"min_power": 0.9}})
    assert (result.design.n_max, result.characteristics.power) == (88, pytest.approx(0.903298, abs=1e-6))


@pytest.mark.parametrize(
    ("keys", "weights", "matrix"),
    [
        ({"measures": 3}, [1 / 3] * 3, 0.4 + 0.6 * np.eye(3)),
        ({"measures": 4, "structure": "ar1"}, [1 / 4] * 4, 0.4 ** np.abs(np.arange(4) - np.arange(4)[:, None])),
        ({"summary": "change"}, [-1, 1], 0.4 + 0.6 * np.eye(2)),
    ],
)
def test_repeated_measures_have_the_variance_of_their_summary(keys, weights, matrix):
    normal = {"type": "normal", "delta": 2, "sd": 5 * np.sqrt(weights @ matrix @ weights)}
    results = [optdesign.solve(trial(each, {"method": "t"})) for each in (REPEATED | keys, normal)]
    assert figures(results[0]) == pytest.approx(figures(results[1]))


def test_a_formula_with_too_few_patients_is_never_a_design():
    fisher = {"type": "formula", "arms": 1, "effect": 9, "variance": "1/(n - 3)"}
    assert optdesign.solve(trial(fisher)).design.n_max == 4


@pytest.mark.parametrize(
    "spec",
    [
        trial(CROSSOVER, EQUIVALENCE),
        trial(ORDINAL | {"odds_ratio": 1.8}, design={"family": "group_sequential", "looks": 2, "efficacy": "pocock"}),
        trial(REPEATED | {"delta": -2, "measures": 3}, enrolment={"dropout": 0.1}),
    ],
)
def test_virtual_patients_agree_with_the_computed_figures(spec):
    simulation = optdesign.simulate(spec, runs=1000)
    assert all(each.agrees for each in simulation.simulated.values())
    assert not simulation.warnings


@pytest.mark.parametrize("tables", [{}, {"clusters": {"size": 10, "icc": 0.05}}])
def test_a_simulation_without_patients_says_what_it_checks(tables):
    simulation = optdesign.simulate(trial(RESTATED, parameters={"sd": 1.3}, **tables), runs=20_000)
    assert all(each.agrees for each in simulation.simulated.values())
    (warning,) = simulation.warnings
    assert "checks the rule and not the variance" in warning.message


def test_a_saved_result_opens_and_is_swept_without_its_plugin(plugin):
    spec = trial({"type": "arcsine", "p0": 0.2, "p1": 0.4, "visits": 2})
    result = optdesign.solve(optdesign.load(spec, plugins=[plugin]))
    text = json.dumps(result.to_dict())
    plugin.unlink()
    assert "lambda" not in text
    reopened = optdesign.evaluate(json.loads(text))
    assert reopened.characteristics == result.characteristics and reopened.stored.holds
    assert pickle.loads(pickle.dumps(reopened)).characteristics == result.characteristics
    swept = optdesign.sweep(json.loads(text), {"endpoint.p1": [0.4, 0.5]}, workers=2).to_dict()
    sizes = [point["result"]["design"]["n"] for point in swept["points"]]
    assert sizes[0] == result.design.n_max > sizes[1]
    with pytest.raises(SpecError, match="visits shapes the formulas of arcsine, so a change needs its plugin"):
        optdesign.evaluate(json.loads(text), settings={"endpoint.visits": 3})


def test_the_parameters_of_a_formula_are_stated_and_varied():
    path = SPECS / "gallery" / "rank-test.toml"
    assert "effect = 0.15 (chance_better - 0.5, with chance_better = 0.65)" in optdesign.report(path).paragraph
    assert "chance_better" in str(optdesign.sensitivity(path))


def test_a_crossover_is_worded_by_its_sequences():
    paragraph = optdesign.report(trial(CROSSOVER, EQUIVALENCE), runs=100).paragraph
    assert "crossover trial" in paragraph and "40 patients (20 with treatment first and 20 with control" in paragraph


def formula(variance, **keys):
    return {"type": "formula", "effect": 0.3, "variance": variance, **keys}


STAGED = {"family": "group_sequential", "looks": 2}
COUNTS_ARMS = {"treated": {"minimise": "expect(n_treatment, alternative)"}}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (trial(ORDINAL | {"shares_control": [0.5, 0.4]}), r"\[endpoint\] shares_control adds up to 0.9. Give every"),
        (trial(ORDINAL | {"shares_control": [50, 50]}), "shares_control = .* each at least 0 and at most 1"),
        (trial(ORDINAL | {"odds_ratio": 0.5}), 'odds_ratio = 0.5 is worse than 1 when better = "higher"'),
        (trial(REPEATED | {"measures": 3, "correlation": -0.6}), "correlation = -0.6 and measures = 3, but no corr"),
        (trial(REPEATED | {"summary": "change", "measures": 3}), "measures does not go with the other keys"),
        (trial(REPEATED), "needs measures"),
        (trial(CROSSOVER | {"ratio": 0}), "ratio = 0 must be above 0"),
        (trial(CROSSOVER | {"delta": 1}), "delta does not go with .* takes delta and sd_within; or ratio and cv"),
        (trial(CROSSOVER, objectives=COUNTS_ARMS), "needs parallel arms"),
        (trial(CROSSOVER, clusters={"size": 10, "icc": 0.1}), r"\[clusters\] needs parallel arms"),
        (trial(CROSSOVER | {"arms": 1}), "crossover needs a control arm"),
        (trial(CROSSOVER | {"arms": 3}), "does not fit a crossover trial"),
        (trial(formula("4/n", arms=3)), "not a part for each arm"),
        (trial(formula("1/n_treatmnt")), "variance uses n_treatmnt, which is not known.* Did you mean n_treatment"),
        (trial(formula("-1/n")), "It must be above 0"),
        (trial(formula("1/n - 0.001")), "is 0 at n = 1,000"),
        (trial(formula("2")), "does not fall as n grows"),
        (trial(formula("4/n", degrees_of_freedom="2 - n")), "degrees_of_freedom is -2e"),
        (trial(formula("4/n"), design={"allocation": 2}), "allocation would change nothing"),
        (trial(formula("4/(n - 3)"), design=STAGED), "needs a variance in inverse proportion to n"),
        (trial(formula("s/n"), parameters={"s": "n"}), "s must be a plain number"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(spec, message):
    with pytest.raises(SpecError, match=message):
        optdesign.solve(spec)


def test_a_plugin_cannot_take_the_name_of_another_endpoint(plugin):
    plugin.write_text(PLUGIN.replace('"wald"', '"normal"'))
    with pytest.raises(SpecError, match="Two endpoints are named normal"):
        optdesign.load(trial(NORMAL), plugins=[plugin])
