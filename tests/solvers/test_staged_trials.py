"""Two-stage and adaptive searches with a margin, a count endpoint or dropout."""

from fractions import Fraction
from math import floor, log, sqrt

import pytest
from pytest import approx
from scipy import optimize
from scipy.special import ndtr, ndtri
from staged_oracle import fewest, success_and_size

import optdesign
from optdesign.progress import Cancelled, Monitor
from optdesign.solvers.general.space import Space

DESIGNS = {
    "group sequential": ("two_stage", {"efficacy_stop": True, "binding_futility": True}),
    "false stops": ("two_stage", {"false_stop_probability": 0.05, "overrun": 6}),
    "adaptive": ("adaptive", {}),
    "planned": ("adaptive", {"planned_n": 70, "false_stop_probability": 0.05}),
    "floor": ("adaptive", {"min_conditional_power": 0.8}),
}
each_design = pytest.mark.parametrize(("family", "design"), DESIGNS.values(), ids=DESIGNS)


def with_margin(spec, null):
    """The same problem with every effect moved by `null`."""
    endpoint = spec["endpoint"] | {"delta": spec["endpoint"]["delta"] + null, "better": "higher"}
    test = spec["test"] | {"margin": abs(null), "hypothesis": "superiority" if null > 0 else "non_inferiority"}
    prior = {"prior": spec["prior"] | {"mean": spec["prior"]["mean"] + null}} if "prior" in spec else {}
    return spec | {"endpoint": endpoint, "test": test} | prior


def assert_same(result, other):
    assert result.objective.value == approx(other.objective.value, rel=2e-5)
    assert result.design.n1 == other.design.n1
    assert (result.solver.bound is None) == (other.solver.bound is None)


@each_design
@pytest.mark.one_in(3)
def test_non_inferiority_at_no_difference_is_a_shifted_superiority_problem(family, design):
    spec = fewest(0.7, family, design)
    assert_same(optdesign.solve(with_margin(spec, -0.7)), optdesign.solve(spec))


@pytest.mark.parametrize(
    ("family", "design", "null"),
    [
        ("two_stage", {"allocation": "free"}, -3.0),
        ("adaptive", {}, 3.0),
        ("adaptive", {"n1": 30, "planned_n": 70, "choose_n2": "conditional"}, -3.0),
    ],
)
def test_a_margin_shifts_a_problem_with_a_prior_and_a_free_level(family, design, null):
    def problem(null):
        objectives = {"net": {"maximise": f"expect(1000*(effect - {null} - 0.2)*success - n, prior)"}}
        prior = {"type": "normal", "mean": 0.3, "sd": 0.4}
        return fewest(0.7, family, design) | {
            "test": {"alpha": "free"},
            "prior": prior,
            "objectives": objectives,
            "constraints": {},
        }

    assert_same(optdesign.solve(with_margin(problem(null), null)), optdesign.solve(problem(0)))


@each_design
@pytest.mark.one_in(3)
def test_counts_match_the_normal_problem_with_the_same_drift(family, design):
    endpoint = {"type": "count", "rate0": 2, "rate1": 1, "exposure": 1.5, "dispersion": 0.4}
    variances = 1 / (1.5 * 2) + 0.4 + 1 / (1.5 * 1) + 0.4
    spec = fewest(log(2) / sqrt(variances / 2), family, design)
    assert_same(optdesign.solve(spec | {"endpoint": endpoint}), optdesign.solve(spec))


def analysed(dropout):
    return lambda n: 2 * floor(n // 2 * (1 - Fraction(str(dropout))))


@each_design
def test_with_dropout_the_figures_follow_from_the_analysed_patients(family, design):
    result = optdesign.solve(fewest(0.7, family, design) | {"enrolment": {"dropout": 0.15}})
    found, figures = result.design.to_dict(), result.characteristics
    null, alternative = (success_and_size(found, drift, analysed=analysed(0.15)) for drift in (0, 0.35))
    assert null == approx((figures.alpha_if_obeyed, result.objective.value))
    assert alternative == approx((figures.power, figures.expected_n_alternative))
    assert null[0] <= 0.025 + 1e-9 and alternative[0] >= 0.8 - 1e-9
    if "false_stop_probability" in design:
        bound = found["futility_bound"] if family == "two_stage" else found["rules"][0]["z_to"]
        assert ndtr(bound - 0.35 * sqrt(analysed(0.15)(found["n1"]))) == approx(0.05)


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_losing_nine_in_ten_needs_ten_times_the_patients(family):
    """The effect is so large that a stage would be best with nobody in it."""
    spec = fewest(3.0, family, {"efficacy_stop": True} if family == "two_stage" else {})
    whole, thinned = optdesign.solve(spec), optdesign.solve(spec | {"enrolment": {"dropout": 0.9}})
    assert thinned.objective.value == approx(10 * whole.objective.value, rel=1e-3)
    assert thinned.design.n1 == 10 * whole.design.n1


@pytest.mark.parametrize(("delta", "dropout"), [(1.2, 0.1), (1.4, 0.3)])
def test_with_dropout_futility_alone_agrees_with_brute_force(delta, dropout):
    kept, sizes = analysed(dropout), []
    least = 4 * ((ndtri(0.975) + ndtri(0.8)) / delta) ** 2
    for n in (n for n in range(2, 80, 2) if least < kept(n) < 1.45 * least):
        for n1 in (n1 for n1 in range(2, n, 2) if 0 < kept(n1) < kept(n)):
            design = {"family": "two_stage", "n1": n1, "n": n, "critical_value": ndtri(0.975), "overrun": 0}

            def figures(bound, drift, design=design):
                return success_and_size(
                    design | {"futility_bound": bound, "efficacy_bound": None}, drift, analysed=kept
                )

            sizes.append(figures(optimize.brentq(lambda z: figures(z, delta / 2)[0] - 0.8, -7, 5, xtol=1e-9), 0)[1])
    result = optdesign.solve(fewest(delta, "two_stage") | {"enrolment": {"dropout": dropout}})
    assert result.objective.value == approx(min(sizes), rel=1e-6)


@pytest.mark.parametrize(
    ("design", "key"),
    [
        ({"family": "two_stage", "n1": 2}, "n1"),
        ({"family": "two_stage", "n1": 40, "n": 42}, "n"),
        ({"family": "adaptive", "n1": 2}, "n1"),
    ],
)
def test_a_stage_with_nobody_to_analyse_is_refused(design, key):
    with pytest.raises(optdesign.SpecError, match=rf"\[design\] {key} .*dropout"):
        optdesign.load(fewest(0.7, "two_stage") | {"design": design, "enrolment": {"dropout": 0.2}})


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_simulated_patients_confirm_a_design_with_a_margin_and_dropout(family):
    result = optdesign.solve(with_margin(fewest(0.7, family), -0.7) | {"enrolment": {"dropout": 0.25}})
    simulated = optdesign.simulate(result, runs=40_000, seed=1).to_dict()["simulated"]
    for name in ("alpha_if_obeyed", "power", "expected_n_null"):
        expected = getattr(result.characteristics, name)
        assert simulated[name]["estimate"] == approx(expected, abs=4 * simulated[name]["se"])


def test_no_neighbouring_first_stage_beats_the_one_found_with_dropout():
    """Thirty an arm lose nobody to rounding, and so do twenty; twenty-three lose a tenth of a patient."""

    def solved(design):
        return optdesign.solve(fewest(0.6, "adaptive", design) | {"enrolment": {"dropout": 0.3}})

    result = solved({})
    assert result.solver.bound is None
    assert all(solved({"n1": n1}).objective.value >= result.objective.value * (1 - 1e-5) for n1 in (40, 46, 60))


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_a_cancelled_search_ends_within_one_step_of_the_sqp(monkeypatch, family):
    monitor, batches, score = Monitor(), [], Space.table

    def cancelling(self, rows, *options):
        batches.append(rows)
        if len(batches) == 5:
            monitor.cancel()
        return score(self, rows, *options)

    monkeypatch.setattr(Space, "table", cancelling)
    with pytest.raises(Cancelled), monitor.watching():
        optdesign.solve(fewest(0.4, family))
    assert len(batches) <= 6
