"""Looks at a count of responses, and bounds that a posterior chance, a predictive chance or conditional power sets."""

import json

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import beta, betabinom, binom, norm
from support import SPECS

import optdesign
from optdesign.designs.group_sequential.count_chances import carried_forward

RATE = {"type": "binary", "p0": 0.2, "p1": 0.4, "arms": 1}
MEANS = {"type": "normal", "delta": 0.3, "sd": 1}
LISTED = {"at": [10, 20, 30], "futility": [1, 4], "efficacy": [6, "none"], "critical_value": 9}


def spec(endpoint=RATE, test=None, tables=None, **design):
    design = {"family": "group_sequential", "efficacy": "none"} | design
    return {"endpoint": endpoint, "test": test or {"alpha": 0.05}, "design": design} | (tables or {})


def bounds(result, side):
    return [getattr(each, f"{side}_bound") for each in result.design.analyses]


def test_the_vaccine_trial_has_its_published_bounds():
    result = optdesign.evaluate(SPECS / "vaccine.toml")
    assert (*result.design.max_events_to_stop, result.design.max_events) == (6, 15, 25, 35, 53)
    assert result.characteristics.alpha == pytest.approx(0.0218, abs=5e-5)
    assert optdesign.evaluate(result, look=3, responses=25).interim.decision == "efficacy"
    seen = optdesign.evaluate(result, look=3, responses=26).interim
    assert seen.decision == "continue"
    assert seen.posterior == pytest.approx(beta.cdf(7 / 17, 26.700102, 67))


def test_predictive_futility_follows_the_beta_binomial():
    result = optdesign.evaluate(SPECS / "predictive-futility.toml")
    for each in result.design.analyses[:-1]:
        counts = np.arange(each.n + 1)
        chances = betabinom.sf(10 - counts, 36 - each.n, 0.2 + counts, 0.8 + each.n - counts)
        assert each.futility_bound == (chances < 0.001).sum() - 1
    figures = result.characteristics  # Lee and Liu 2008
    assert (figures.alpha, figures.power, figures.expected_n_null) == pytest.approx((0.088, 0.906, 27.67), abs=3e-3)


def test_two_looks_are_simons_design_under_any_payoff():
    tables = {
        "enrolment": {"dropout": 0.1, "rate": 3, "follow_up": 2},
        "prior": {"type": "beta", "a": 2, "b": 4},
        "objectives": {"value": {"maximise": "expect(90*success*posterior_mean - n - duration, prior)"}},
    }
    own = optdesign.evaluate(
        spec(tables=tables, at=[13, 43], futility=[3], efficacy=[7], critical_value=12, binding_futility=True)
    )
    simon = optdesign.evaluate(
        spec() | tables | {"design": {"family": "simon", "n1": 13, "r1": 3, "e1": 7, "n": 43, "r": 12}}
    )
    assert own.objective.value == pytest.approx(simon.objective.value, rel=1e-9)
    assert vars(own.characteristics) == pytest.approx(vars(simon.characteristics))
    after = [[each.objectives["value"] for each in result.conditional] for result in (own, simon)]
    assert after[0] == pytest.approx(after[1])


def test_simulation_and_a_saved_result_agree_with_the_exact_figures(tmp_path):
    endpoint = {"type": "binary", "p0": 0.8, "p1": 0.6, "arms": 1, "better": "lower"}
    prior = {"type": "beta", "a": 6, "b": 4, "inputs": {"p0": {"distribution": "beta", "a": 40, "b": 10}}}
    result = optdesign.evaluate(spec(endpoint, tables={"prior": prior}, **LISTED))
    assert result.characteristics.alpha > result.characteristics.alpha_if_obeyed
    assert all(each.agrees for each in optdesign.simulate(result, runs=20_000).simulated.values())
    (path := tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    assert optdesign.evaluate(path).design == result.design


def test_shares_past_a_thousand_patients_are_hypergeometric():
    going_on = carried_forward(np.arange(991) > 3, 1020)
    expected = binom.pmf(np.arange(4, 7), 990, 0.01) @ binom.pmf(6 - np.arange(4, 7), 30, 0.01)
    assert going_on[6] * binom.pmf(6, 1020, 0.01) == pytest.approx(expected)


def test_conditional_power_after_a_count():
    seen = optdesign.evaluate(spec(**LISTED), look=2, responses=6).interim
    assert (seen.decision, seen.futility_bound, seen.observed_effect) == ("continue", 4, pytest.approx(0.3))
    assert seen.conditional_power == pytest.approx(binom.sf(3, 10, 0.4))
    assert seen.predictive_power_flat == pytest.approx(betabinom.sf(3, 10, 7, 15))


@pytest.mark.parametrize("futility", [{"predictive": 0.2}, {"conditional_power": 0.2}, {"posterior": 0.5}])
def test_the_final_count_is_the_least_that_keeps_the_level(futility):
    given = {"at": [15, 30, 45, 60], "futility": futility, "binding_futility": True}
    result = optdesign.evaluate(spec(**given))
    lower = optdesign.evaluate(spec(**given, critical_value=bounds(result, "efficacy")[-1] - 1))
    assert result.characteristics.alpha <= 0.05 < lower.characteristics.alpha


def test_spending_on_counts_stays_within_its_function():
    result = optdesign.evaluate(spec(at=[20, 40, 60], efficacy={"power_spending": 1}))
    spent = [row.alpha_spent for row in result.boundaries]
    assert all(spent <= 0.05 * np.arange(1, 4) / 3)
    assert binom.sf(bounds(result, "efficacy")[0] - 1, 20, 0.2) > 0.05 / 3


@pytest.mark.parametrize("binds", [False, True])
@pytest.mark.parametrize("kind", ["conditional_power", "predictive"])
def test_a_bound_on_z_has_its_chance(kind, binds):
    """With one interim look, `evaluate` finds the same chance by integration."""
    result = optdesign.evaluate(spec(MEANS, at=[120, 300], futility={kind: 0.2}, binding_futility=binds))
    seen = optdesign.evaluate(result, look=1, observed_z=bounds(result, "futility")[0] + 1e-9).interim
    chance = seen.predictive_power_flat if kind == "predictive" else seen.conditional_power_observed
    assert (chance, result.characteristics.alpha) == pytest.approx((0.2, 0.05), abs=1e-6)


def test_bounds_on_z_follow_the_analysis_prior():
    test, prior = {"method": "posterior", "probability": 0.95}, {"type": "normal", "mean": 0.05, "sd": 0.2}
    sides = {"efficacy": {"posterior": 0.99}, "futility": {"predictive": 0.1}}
    result = optdesign.evaluate(spec(MEANS, test, {"analysis_prior": prior}, at=[100, 400], **sides))

    def posterior(z, n):
        precision = 0.2**-2 + n / 4
        return norm((0.05 / 0.2**2 + z * np.sqrt(n / 4)) / precision, precision**-0.5)

    (early, last), low = bounds(result, "efficacy"), bounds(result, "futility")[0]
    assert (posterior(early, 100).sf(0), posterior(last, 400).sf(0)) == pytest.approx((0.99, 0.95))
    belief, needed = posterior(low, 100), (last * 10 - low * 5) / 75
    chance = integrate.quad(lambda effect: belief.pdf(effect) * norm.sf(needed, effect, 75**-0.5), -2, 2)[0]
    assert chance == pytest.approx(0.1, abs=1e-7)
    moved = optdesign.evaluate(result, reached=[140]).interim
    assert posterior(moved.efficacy_bound, 140).sf(0) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("given", "says"),
    [
        (spec(at=[2, 30], efficacy={"posterior": 0.9999}), r"efficacy = \{ posterior = 0.9999 \}.*no result.*Lower it"),
        (spec(at=[5, 30], futility={"posterior": 0.01}), "futility.*no result.*Raise it"),
        (spec(at=[10, 30], futility={"predictive": 5}), "futility.*write 0.05"),
        (spec(at=[10, 30], efficacy=[10]), "efficacy is 10 at look 1, which analyses 10"),
        (spec(at=[10, 30], futility=[-0.5]), "futility counts responses"),
        (spec(at=[10, 30], efficacy=[2]), "no final count that keeps alpha"),
        (spec(at=[10, 30], efficacy="pocock"), "boundary on z.*obrien_fleming_spending"),
        (
            spec(test={"method": "posterior", "probability": 0.99999}, at=[2, 4]),
            "probability = 0.99999 is out of reach",
        ),
        (spec(tables={"enrolment": {"dropout": 0.5}}, at=[10, 11, 30]), "adds nobody to analyse after dropout"),
        (spec(MEANS, at=[100, 200], efficacy={"posterior": 0.9}), "spends all of alpha"),
    ],
)
def test_a_rule_that_cannot_work_names_the_key_and_the_remedy(given, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.evaluate(given)


@pytest.mark.parametrize(
    ("seen", "says"), [({"look": 1, "responses": 11}, "from 0 to 10"), ({"look": 1, "observed_z": 1}, "has no z")]
)
def test_a_look_at_a_count_takes_only_a_count(seen, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.evaluate(spec(**LISTED), **seen)


@pytest.mark.parametrize(
    ("endpoint", "moved", "same"),
    [
        ({"type": "normal", "delta": 0.5, "sd": 1}, {"endpoint.sd": 2}, {"endpoint.delta": 0.3}),
        ({"type": "binary", "arms": 1, "p0": 0.2, "p1": 0.4}, {"endpoint.p0": 0.3}, {"endpoint.p1": 0.5}),
    ],
)
@pytest.mark.parametrize(
    "side", [{"efficacy": {"posterior": 0.995}}, {"efficacy": "none", "futility": {"posterior": 0.3}}]
)
def test_held_bounds_are_not_said_to_be_chances_that_they_no_longer_are(endpoint, moved, same, side, tmp_path):
    tables = {
        "endpoint": endpoint,
        "test": {"alpha": 0.05},
        "analysis_prior": {"type": "normal", "mean": 0, "sd": 0.3},
        "design": {"family": "group_sequential", "at": [30, 60], **side},
    }
    (saved := tmp_path / "saved.json").write_text(json.dumps(optdesign.evaluate(tables).to_dict()))
    assert "held as planned" in optdesign.evaluate(saved, settings=moved).to_dict()["rule"]
    assert "held as planned" not in optdesign.evaluate(saved, settings=same).to_dict()["rule"]


@pytest.mark.parametrize(("chance", "warns"), [("conditional_power", True), ("predictive", False)])
def test_an_analysis_prior_that_nothing_uses_is_pointed_out(chance, warns):
    tables = {
        "endpoint": {"type": "normal", "delta": 0.5, "sd": 1},
        "test": {"alpha": 0.05},
        "analysis_prior": {"type": "normal", "mean": 0, "sd": 0.3},
        "design": {"family": "group_sequential", "at": [30, 60], "efficacy": "none", "futility": {chance: 0.2}},
    }
    assert ("analysis_prior_unused" in [each.code for each in optdesign.evaluate(tables).warnings]) == warns


@pytest.mark.parametrize("binds", [True, False])
def test_the_rule_says_when_a_futility_count_does_not_bind(binds):
    rule = optdesign.evaluate(spec(**LISTED, binding_futility=binds)).to_dict()["rule"]
    assert ("non-binding" in rule) != binds
