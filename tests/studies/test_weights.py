"""Losses, weighted compromises, own priors and what constraints cost, against closed forms over every size."""

import json

import numpy as np
import pytest
from crossing import crossed
from scipy.stats import norm
from support import SPECS

import optdesign
from optdesign import SpecError
from optdesign.results import optima

N = np.arange(2, 601, 2)
SE, Z = 2 / np.sqrt(N), norm.ppf(0.975)
POWER = norm.cdf(0.3 / SE - Z)
ALLOWED = POWER >= 0.4
PARTIES = {
    "sponsor": {"maximise": "expect(900*success - n, prior)"},
    "payer": {"maximise": "expect(9000*success - n, prior)", "prior": {"type": "normal", "mean": 0.1, "sd": 0.2}},
    "size": {"minimise": "n_max"},
}
SPEC = {
    "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
    "test": {"alpha": 0.025},
    "prior": {"type": "normal", "mean": 0.3, "sd": 0.1},
    "constraints": {"min_power": 0.4, "max_n": 600},
    "objectives": PARTIES,
}
WEIGHTS = {"sponsor": 2, "payer": 8, "size": 1}


def assurance(mean, sd):
    return norm.cdf((mean - Z * SE) / np.hypot(sd, SE))


VALUES = {"sponsor": 900 * assurance(0.3, 0.1) - N, "payer": 9000 * assurance(0.1, 0.2) - N, "size": -1.0 * N}
LOSSES = {label: np.maximum(0, (max(v[ALLOWED]) - v) / abs(max(v[ALLOWED]))) for label, v in VALUES.items()}
WORST = np.max([LOSSES[label] * weight / 8 for label, weight in WEIGHTS.items()], axis=0)


def least(values, allowed=ALLOWED):
    return int(np.argmin(np.where(allowed, values, np.inf)))


def spec_with(**objectives):
    return SPEC | {"objectives": PARTIES | objectives}


@pytest.fixture(scope="module")
def comparison():
    return optdesign.compare(SPEC)


@pytest.fixture(scope="module")
def agreed():
    return optdesign.solve(spec_with(agreed={"compromise": WEIGHTS}), objective="agreed", explain=True)


def test_a_weighted_compromise_has_the_least_weighted_loss(agreed):
    best = least(WORST)
    assert (agreed.design.n, agreed.status) == (N[best], "optimal")
    assert agreed.objective.value == pytest.approx(WORST[best])
    assert agreed.losses == pytest.approx({label: lost[best] for label, lost in LOSSES.items()})


def test_moving_the_weights_searches_no_objective_again(comparison, agreed, monkeypatch):
    monkeypatch.delattr(optima, "best_of_each")
    moved = optdesign.compare(comparison, weights={"sponsor": 2, "payer": 8})
    assert moved.results is comparison.results
    assert moved.compromise.design == agreed.design
    assert moved.weights == {"sponsor": 0.25, "payer": 1, "size": 0.125}
    assert optdesign.compare(moved, weights=comparison.weights).compromise.design == comparison.compromise.design


def test_a_compromise_reopens_as_itself_with_no_search(comparison, agreed, monkeypatch):
    monkeypatch.delattr(optima, "best_of_each")
    for result in (comparison.compromise, agreed):
        saved = json.loads(json.dumps(result.to_dict()))
        opened = optdesign.simulate(saved, runs=100)
        assert (opened.objective.name, opened.status, opened.stored.holds) == (result.objective.name, "optimal", True)
        assert opened.losses == pytest.approx(result.losses)
        assert opened.constraints == result.constraints


def test_the_spec_in_a_saved_compromise_repeats_its_search(comparison):
    again = optdesign.solve(comparison.compromise.to_dict()["spec"], objective="worst_regret")
    assert again.design == comparison.compromise.design
    assert again.objective.value == pytest.approx(comparison.compromise.objective.value)


def test_a_loss_stands_in_a_formula_and_a_rule_from_python():
    total = optdesign.minimise(optdesign.loss("sponsor") + optdesign.loss("size"), "total")
    result = optdesign.solve(SPEC, objective=total, constraints=[optdesign.loss("payer") <= 0.1])
    within = ALLOWED & (LOSSES["payer"] <= 0.1)
    # The rule is shared, so it binds the other optima too.
    shares = [(max(v[within]) - v) / abs(max(v[within])) for v in (VALUES["sponsor"], VALUES["size"])]
    assert result.design.n == N[least(sum(shares), within)]
    assert optdesign.evaluate(result.to_dict()).stored.holds


def test_a_loss_is_optimal_only_if_its_optimum_is_proved(comparison, monkeypatch):
    monkeypatch.setattr(optima, "proves", lambda *_: False)
    for table in ({"minimise": "loss(payer) + loss(size)"}, {"compromise": WEIGHTS}):
        result = optdesign.solve(spec_with(mixed=table), objective="mixed")
        assert (result.status, result.solver.bound) == ("best_found", None)


def test_an_own_prior_holds_in_its_own_limits_and_where_it_is_borrowed():
    wary = PARTIES["payer"] | {"maximise": "-n_max", "constraints": {"min_assurance": 0.25}}
    result = optdesign.solve(spec_with(wary=wary, both={"maximise": "payer - sponsor"}), objective="wary")
    best = least(N, ALLOWED & (assurance(0.1, 0.2) >= 0.25))
    assert result.design.n == N[best]
    assert result.objectives["both"] == pytest.approx((VALUES["payer"] - VALUES["sponsor"])[best])


def test_a_kink_is_found_where_only_an_own_prior_reaches():
    far = {"maximise": "expect(max(effect - 5, 0), prior)", "prior": {"type": "normal", "mean": 5.3, "sd": 1}}
    result = optdesign.evaluate(spec_with(far=far), objective="far", settings={"design.n": 200})
    assert result.objective.value == pytest.approx(0.3 * norm.cdf(0.3) + norm.pdf(0.3), rel=1e-9)


def test_each_constraint_costs_what_the_best_design_without_it_gains(agreed):
    floor, cap = optdesign.solve(SPEC, objective="size", explain=True).constraints
    assert (floor.name, floor.binds, floor.cost, floor.n_without) == ("min_power", True, N[least(N)] - 2, 2)
    assert floor.value == pytest.approx(POWER[least(N)])
    assert (cap.binds, cap.cost, cap.proved) == (False, 0, True)
    assert [each.binds for each in agreed.constraints] == [False, False]


@pytest.mark.parametrize(
    ("objectives", "says"),
    [
        ({"a": {"minimise": "loss(b)"}, "b": {"minimise": "a"}}, "itself|circle"),
        ({"a": {"minimise": "n_max", "constraints": {"rules": ["loss(a) <= 0.1"]}}}, r"loss\(a\) rest on itself"),
        ({"a": {"minimise": "n_max", "constraints": {"max_b": 0.1}}, "b": {"minimise": "loss(a)"}}, "on itself"),
        ({"a": {"compromise": {"a": 1, "size": 1}}}, "on itself"),
        ({"a": {"compromise": {"payor": 1}}}, "payer"),
        ({"a": {"compromise": {"payor": 0, "size": 1}}}, "Did you mean payer"),
        ({"a": {"compromise": ["payer", "size"]}}, "must give each party a weight"),
        ({"a": {"compromise": {"payer": 1}, "baseline": 3}}, "no baseline of its own"),
        ({"a": {"compromise": {"payer": -1}}}, "at least 0"),
        ({"a": {"compromise": {"payer": 0}}}, "no objective a weight"),
        ({"a": {"minimise": "loss(b)"}, "b": {"maximise": "-n_max"}}, "not positive"),
        ({"a": {"minimise": "n_max", "prior": {"type": "normal", "mean": 0}}}, r"objectives.a.prior\].*sd"),
    ],
)
def test_what_cannot_be_weighed_says_why(objectives, says):
    with pytest.raises(SpecError, match=says):
        optdesign.solve(spec_with(**objectives), objective="a")


def test_an_own_prior_that_nothing_uses_is_warned_of():
    spec = SPEC | {"objectives": PARTIES | {"size": PARTIES["size"] | {"prior": PARTIES["payer"]["prior"]}}}
    (message,) = [each.message for each in optdesign.solve(spec).warnings if each.code == "own_prior_unused"]
    assert message.startswith("[objectives.size] prior")


def test_an_own_prior_is_checked_as_the_shared_one_is():
    harm = {"maximise": "assurance", "prior": {"type": "normal", "mean": -0.3, "sd": 0.1}}
    found = optdesign.load(spec_with(a=harm), settings={"constraints.min_power": 0.8}).warnings
    assert [each.code for each in found] == ["prior_favours_harm"]
    assert all(each.message.startswith("[objectives.a.prior]") for each in found)


def test_shared_rules_that_leave_no_compromise_are_diagnosed():
    spec = spec_with(a={"compromise": {"payer": 1, "size": 1}})
    rules = {"constraints.rules": ["loss(payer) <= 0.03", "loss(size) <= 0.03"]}
    result = optdesign.solve(spec, objective="a", settings=rules)
    least_losses = [min(LOSSES[a][ALLOWED & (LOSSES[b] <= 0.03)]) for a, b in [("payer", "size"), ("size", "payer")]]
    assert result.status == "infeasible"
    assert [each.relax_to for each in result.diagnosis] == pytest.approx(least_losses)


def test_a_sensitivity_measures_both_designs_from_the_new_optima(agreed, monkeypatch):
    monkeypatch.setattr(optima, "_with_default_optima", None)  # which would search for them again
    found = optdesign.sensitivity(agreed.problem, objective="agreed", inputs="endpoint.delta", by=0.01, workers=1)
    for shift in found.shifts:
        assert shift.loss == pytest.approx(shift.kept.objective.value - shift.best.objective.value)


def test_a_pinned_design_is_measured_against_its_whole_family():
    result = optdesign.evaluate(
        spec_with(agreed={"compromise": WEIGHTS}), objective="agreed", settings={"design.n": 400}
    )
    assert result.losses == pytest.approx({label: lost[N == 400][0] for label, lost in LOSSES.items()})
    assert optdesign.evaluate(result.to_dict()).stored.holds


def test_a_compromise_is_written_up_as_one_on_the_scale_of_the_table():
    strict = PARTIES["sponsor"] | {"constraints": {"min_power": 0.95}}
    compromise = optdesign.compare(spec_with(sponsor=strict)).compromise
    report = optdesign.report(compromise.to_dict(), runs=100)
    assert "as a compromise between" in report.paragraph
    page = report.to_markdown()
    assert "Prior for payer, in place of the shared one | The belief" in page and "| Sponsor | mean of" in page
    assert "as given" not in report.paragraph and not report.result.violations
    for text in (report.paragraph, str(compromise)):
        assert f"{compromise.losses['payer']:.1%}" in text
        assert f"{compromise.objective.value:.3f}" not in text


def test_close_parties_with_a_prior_each_are_reported_as_such():
    parties = {
        label: {"maximise": "expect(2000*success - n, prior)", "prior": {"type": "two_point", "p_effective": chance}}
        for label, chance in {"sponsor": 0.9, "payer": 0.8}.items()
    }
    spec = {key: SPEC[key] for key in ("endpoint", "test", "constraints")} | {"objectives": parties}
    comparison = optdesign.compare(spec)
    assert "No prior belief" not in optdesign.report(comparison.compromise, runs=100).paragraph
    # Both losses are so small that chance often takes their estimates to 0.
    checks = [optdesign.simulate(comparison.compromise, runs=1000, seed=seed) for seed in range(8)]
    losses = [each.simulated[each.objective.name] for each in checks]
    assert any(each.estimate == 0 for each in losses) and all(each.agrees for each in losses)
    with pytest.raises(SpecError, match="whole comparison"):
        optdesign.evaluate(comparison.to_dict())


def test_the_commands_weigh_and_explain(cli):
    words = [SPECS / "weighing.toml", "--explain", "--set", "constraints.max_exposure=40"]
    assert "an exposure of at most 40 binds" in " ".join(cli("solve", *words).out.split())
    answer = cli("compare", *words, "--weight", "payer=4", "--json").json
    assert answer["weights"] == {"sponsor": 0.25, "payer": 1, "exposure": 0.25}
    assert [each["name"] for each in answer["compromise"]["constraints"]] == ["min_power", "max_n", "max_exposure"]


@pytest.mark.parametrize("crossing", [("one_rate", "simon", "tiny"), ("counts", "fixed", "usual")], ids=str)
def test_a_compromise_of_crossed_features_loses_what_the_table_says(crossing):
    spec = crossed(*crossing)
    spec["objectives"] = {"mean": {"minimise": "expect(n, null)"}, "net": {"maximise": "1000*power - n_max"}}
    table = optdesign.compare(spec)
    spec["objectives"]["agreed"] = {"compromise": {"mean": 1, "net": 1}}
    result = optdesign.solve(spec, objective="agreed")
    for best in table.results:
        label, value = best.objective.name, best.objective.value
        assert result.losses[label] == pytest.approx(abs(result.objectives[label] - value) / value, abs=1e-9)
    assert result.objective.value <= min(max(row.values()) for row in table.regret_share_of_gain.values()) + 1e-9
