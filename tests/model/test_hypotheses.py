"""Equivalence, two standard deviations, a baseline covariate, and one arm where fewer events are better."""

import json
import math

import pytest
from pytest import approx
from scipy import integrate, stats

import optdesign

Z = stats.norm.isf(0.05)


def spec(endpoint, test=None, design=None, power=0.8, **tables):
    test = {"alpha": 0.05, **(test or {})}
    return {"endpoint": endpoint, "test": test, "design": design or {}, "constraints": {"min_power": power}, **tables}


def means(delta, sd, **keys):
    return {"type": "normal", "delta": delta, "sd": sd, **keys}


def rates(p0, p1, **keys):
    return {"type": "binary", "p0": p0, "p1": p1, **keys}


def within(margin, **keys):
    return {"hypothesis": "equivalence", "margin": margin, **keys}


def by_z(effect, margin, error):
    return max(0, stats.norm.cdf((margin - effect) / error - Z) + stats.norm.cdf((margin + effect) / error - Z) - 1)


@pytest.mark.parametrize("n", [20, 90, 360])
@pytest.mark.parametrize("delta", [-0.5, 0, 2])
def test_equivalence_by_z_has_its_closed_form(delta, n):
    figures = optdesign.evaluate(spec(means(delta, 8), within(3), {"n": n})).characteristics
    error = 16 / math.sqrt(n)
    assert [figures.power, figures.alpha] == approx([by_z(delta, 3, error), by_z(3, 3, error)], abs=1e-12)


@pytest.mark.parametrize("n", [4, 6, 24, 20_000])
def test_equivalence_by_t_averages_over_the_estimated_sd(n):
    sd, df = math.sqrt(n) / 2, n - 2  # the standard error is 1
    critical, chi = stats.t.isf(0.05, df), stats.chi(df, scale=1 / math.sqrt(df))

    def given(share):
        return chi.pdf(share) * (stats.norm.cdf(2.5 - critical * share) - stats.norm.cdf(critical * share - 3.5))

    power = integrate.quad(given, chi.ppf(1e-14), min(3 / critical, chi.isf(1e-14)), epsabs=1e-12)[0]
    result = optdesign.evaluate(spec(means(0.5, sd), within(3, method="t"), {"n": n}))
    assert result.characteristics.power == approx(power, abs=1e-9)


@pytest.mark.parametrize(
    ("delta", "sd", "margin", "n", "power"),
    [  # sampleN.TOST in PowerTOST 1.5-6, with design = "parallel" and logscale = FALSE
        (0, 8, 3, 246, 0.8021845556),
        (1, 8, 3, 398, 0.8004120241),
        (-0.5, 2, 2, 48, 0.8154347283),
        (0.05, 0.25, 0.2231, 56, 0.8110175276),
        (2, 5, 10, 12, 0.8108007006),
    ],
)
def test_equivalence_by_t_has_the_sizes_of_powertost(delta, sd, margin, n, power):
    result = optdesign.solve(spec(means(delta, sd), within(margin, method="t")))
    assert (result.design.n, result.characteristics.power) == (n, approx(power, abs=1e-9))


@pytest.mark.parametrize("margin", [0.8, 1.25])
def test_a_ratio_lies_between_the_margin_and_its_reciprocal(margin):
    endpoint = {"type": "survival", "hazard_ratio": 1.05, "event_probability": 0.5}
    result = optdesign.evaluate(spec(endpoint, within(margin), {"n": 1600}))
    assert result.characteristics.power == approx(by_z(math.log(1.05), math.log(1.25), math.sqrt(4 / 800)))


def test_the_level_of_equivalence_is_the_larger_of_the_two_margins():
    result = optdesign.evaluate(spec(rates(0.2, 0.2), within(0.15, method="unpooled"), {"n": 90}))
    errors = [by_z(0.15, 0.15, math.sqrt((p * (1 - p) + 0.16) / 45)) for p in (0.05, 0.35)]
    assert errors[0] - errors[1] > 0.01
    assert result.characteristics.alpha == approx(errors[0])
    turned = optdesign.evaluate(spec(rates(0.2, 0.2, better="lower"), within(0.15, method="unpooled"), {"n": 90}))
    assert turned.characteristics.alpha == approx(errors[0])
    assert [turned.exact.alpha, turned.exact.power] == approx([result.exact.alpha, result.exact.power])


def test_equivalence_is_true_only_between_the_margins():
    objectives = {
        "true": {"maximise": "expect(null_false, prior)"},
        "seen": {"maximise": "expect(success*estimate, alternative)"},
    }
    prior = {"type": "normal", "mean": 1, "sd": 2}
    result = optdesign.evaluate(spec(means(1, 8), within(3), {"n": 256}, prior=prior, objectives=objectives))
    assert result.objectives["true"] == approx(stats.norm.cdf(1) - stats.norm.cdf(-2))
    belief = stats.norm(1, math.sqrt(5))  # of the estimate, whose standard error is 1
    assert result.characteristics.assurance == approx(belief.cdf(3 - Z) - belief.cdf(Z - 3))
    assert result.objectives["seen"] == approx(stats.norm(1).expect(lb=Z - 3, ub=3 - Z))


def test_detectable_gives_both_ends_of_equivalence():
    answer = optdesign.detectable(spec({"type": "binary", "p0": 0.37}, within(0.08)), n=2000)
    assert answer.value < 0.37 < answer.other_value
    for value in (answer.value, answer.other_value):
        assert optdesign.evaluate(spec(rates(0.37, value), within(0.08), {"n": 2000})).characteristics.power == approx(
            0.8
        )


def test_a_setting_may_cross_no_difference():
    result = optdesign.solve(spec(means(0.5, 8), within(3)))
    moved = optdesign.evaluate(result, settings={"endpoint.delta": -0.5})
    assert moved.characteristics.power == approx(result.characteristics.power)


def test_welch_is_a_noncentral_t_on_satterthwaites_degrees_of_freedom():
    endpoint = means(3, 4, sd_control=1, baseline_correlation=-0.6)
    result = optdesign.evaluate(spec(endpoint, {"method": "t"}, {"n": 18, "allocation": 2}))
    treated, control = 0.64 * 16 / 12, 0.64 / 6
    df = (treated + control) ** 2 / (treated**2 / 11 + control**2 / 5)
    assert result.characteristics.power == approx(
        stats.nct.sf(stats.t.isf(0.05, df), df, 3 / (treated + control) ** 0.5)
    )


def test_the_best_allocation_follows_the_standard_deviations():
    design = optdesign.solve(spec(means(1, 6, sd_control=2), design={"allocation": "free"})).design
    assert design.n == math.ceil((8 * (Z + stats.norm.ppf(0.8))) ** 2)
    assert design.n_treatment / design.n_control == approx(3, rel=0.05)
    welch = optdesign.solve(spec(means(100, 6, sd_control=2), {"method": "t"}, {"allocation": 3})).design
    assert welch.n_control == 2


@pytest.mark.parametrize(
    "case",
    [
        spec(means(-0.5, 2), within(2, method="t"), {"n": 12}, power=0.01),
        spec(
            means(0.5, 2, sd_control=1, baseline_correlation=0.5), within(1.5, method="t"), enrolment={"dropout": 0.2}
        ),
        spec(means(0.1, 2), within(1, method="t"), clusters={"size": 10, "icc": 0.05}),
        spec(means(-1, 3, sd_control=1), {"method": "t"}, {"allocation": 2}),
        spec(means(1, 3, sd_control=1, baseline_correlation=0.7), design={"family": "two_stage"}),
        spec(rates(0.3, 0.28), within(0.1)),
        spec({"type": "count", "rate0": 1, "rate1": 1.05, "dispersion": 0.5}, within(1.25)),
        spec({"type": "survival", "hazard_ratio": 1.05, "event_probability": 0.6}, within(1.6)),
        spec(rates(0.3, 0.1, arms=1, better="lower"), design={"family": "simon"}, enrolment={"dropout": 0.1}),
    ],
)
def test_simulation_agrees(case):
    simulated = optdesign.simulate(case, runs=10_000).simulated
    assert simulated["alpha"].agrees and simulated["power"].agrees


@pytest.mark.parametrize("design", [{"family": name} for name in ("fixed", "simon", "adaptive")])
def test_fewer_events_are_more_patients_with_none(design):
    def solved(endpoint, a, b):
        tables = {"prior": {"type": "beta", "a": a, "b": b}, "objectives": {"expected_sample_size": {}}}
        return optdesign.solve(spec(endpoint, design=design, **tables))

    lower, higher = solved(rates(0.4, 0.1, arms=1, better="lower"), 2, 7), solved(rates(0.6, 0.9, arms=1), 7, 2)
    assert lower.design == higher.design
    assert vars(lower.characteristics) == approx(vars(higher.characteristics))
    assert "event" in lower.rule and "respon" not in lower.rule
    assert optdesign.evaluate(json.loads(json.dumps(lower.to_dict()))).stored.holds


def test_the_rule_is_stated_in_events():
    result = optdesign.solve(spec(rates(0.1, 0.05, arms=1, better="lower")))
    most = result.to_dict()["design"]["max_events"]
    assert result.rule == f"Enrol 179. Declare success if {most} or fewer have an event."
    assert result.characteristics.alpha == approx(stats.binom.cdf(most, 179, 0.1))
    gehan = {"endpoint": {"type": "binary", "arms": 1, "p1": 0.8, "better": "lower"}}
    rule = optdesign.solve(gehan | {"design": {"family": "gehan", "half_width": 0.15}}).rule
    assert rule.startswith("Enrol 14. Stop if all have an event")


@pytest.mark.parametrize(("events", "patients"), [(3, 6), (4, 27), (5, 27)])
def test_an_interval_counts_events(events, patients):
    design = {"family": "simon", "r1": 4, "n1": 6, "r": 22, "n": 27}
    lower = optdesign.interval(events, patients, design=spec(rates(0.3, 0.1, arms=1, better="lower"), design=design))
    higher = optdesign.interval(patients - events, patients, design=spec(rates(0.7, 0.9, arms=1), design=design))
    assert [lower.estimate, lower.lower, lower.upper] == approx(
        [1 - higher.estimate, 1 - higher.upper, 1 - higher.lower]
    )
    assert (lower.p_value, lower.success) == (approx(higher.p_value), events == 4)


def test_history_moves_the_rate_of_events(tmp_path):
    def false_positives(counts, endpoint):
        (tmp_path / "studies.csv").write_text("patients,responders\n" + "".join(f"50,{each}\n" for each in counts))
        found = optdesign.historical(tmp_path / "studies.csv", design=spec(endpoint, {"margin": 0.05})).to_dict()
        return next(each for each in found.values() if isinstance(each, dict) and "around_p0" in each)

    counts = [5, 12, 20, 9, 25]
    lower = false_positives(counts, rates(0.25, 0.1, arms=1, better="lower"))
    higher = false_positives([50 - each for each in counts], rates(0.75, 0.9, arms=1, better="higher"))
    for key in ("around_p0", "predictive", "predictive_around_p0"):
        assert lower[key] == approx(higher[key], abs=1e-3)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (spec(means(0, 1), {"hypothesis": "equivalence"}), "needs a margin"),
        (spec(means(0, 1), within(1, sides=2)), "two one-sided tests"),
        (spec(means(-1, 1), within(1)), "between -1 and 1"),
        (spec(rates(0.95, 0.95), within(0.96)), "must be below 0.95"),
        (spec(rates(0.5, 0.5, arms=1), within(0.1)), "arms = 2"),
        (spec(means(0, 1), within(1), {"family": "two_stage"}), "family fixed"),
        (spec(means(0, 1), within(1), {"family": "group_sequential", "looks": 2}), "family fixed"),
        (spec(means(1, 1, sd_control=2, arms=1)), "sd_control needs a control arm"),
        (spec(means(1, 1, baseline_correlation=1)), "baseline_correlation"),
        (spec(means(1, 1, sd_control=2), {"method": "t"}, {"n": 2}), "needs 4"),
        (spec(rates(0.3, 0.1, arms=1)), 'better = "lower"'),
        (spec(rates(0.1, 0.3, arms=1, better="lower")), "worse than"),
    ],
)
def test_bad_input_names_its_remedy(case, words):
    with pytest.raises(optdesign.SpecError, match=words):
        optdesign.solve(case)
