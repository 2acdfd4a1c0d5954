"""Adaptive designs for a response rate: the family, and searches of real size."""

import numpy as np
import pytest
from scipy.stats import binom
from support import SPECS, example, one_arm, reference

import optdesign
from optdesign.progress import Clock, TimeUp
from optdesign.views.rule_tables import rule_rows

RULES = [
    {"responses": 0, "action": "futility"},
    {"responses": 1, "action": "continue", "n2": 8, "r": 4},
    {"responses": 2, "action": "continue", "n2": 4, "r": 3},
    {"responses": 3, "action": "efficacy"},
    {"responses": 4, "action": "efficacy"},
]
SMALL = {"objectives": {"expected_sample_size": {}}, "constraints": {"min_power": 0.8, "max_n": 35}}


def pinned(rules=RULES, **design):
    return one_arm(0.2, 0.6, 0.1, "adaptive", design={"rules": rules, **design})


def changed(count, **rule):
    return [{"responses": count, **rule} if index == count else each for index, each in enumerate(RULES)]


def test_a_pinned_design_has_the_figures_of_its_rule():
    result = optdesign.evaluate(pinned(overrun=2))
    figures = result.characteristics
    for rate, success, size in [
        (0.2, figures.alpha, figures.expected_n_null),
        (0.6, figures.power, figures.expected_n_alternative),
    ]:
        first = binom.pmf(range(5), 4, rate)
        assert success == pytest.approx(first @ [0, binom.sf(3, 8, rate), binom.sf(1, 4, rate), 1, 1], rel=1e-12)
        assert size == pytest.approx(first @ [6, 12, 8, 6, 6], rel=1e-12)
    assert (figures.n_max, result.violations) == (12, ())
    assert [(row.action, row.n) for row in result.conditional[:3]] == [
        ("futility", 6),
        ("continue", 12),
        ("continue", 8),
    ]
    assert result.conditional[2].power == pytest.approx(binom.sf(1, 4, 0.6))


def test_the_rule_in_words_and_as_a_table():
    result = optdesign.evaluate(pinned())
    assert result.rule.startswith("Enrol 4. Stop if none respond. Stop with success if 3 or more respond. Otherwise")
    assert rule_rows(result.problem.trial, result.design)[2:] == [
        ["1", "continue", "8", "12", "5 or more"],
        ["2", "continue", "4", "8", "4 or more"],
        ["3 or more", "efficacy", "-", "4", "-"],
    ]


def test_a_solved_design_can_be_pinned_from_its_json():
    found = optdesign.solve(one_arm(0.1, 0.3, 0.05, "adaptive", **SMALL))
    stored = found.to_dict()["design"]
    again = optdesign.evaluate(one_arm(0.1, 0.3, 0.05, design=stored, **SMALL))
    assert (again.design, again.characteristics) == (found.design, found.characteristics)
    assert found.problem.families[0].restore(stored) == found.design


@pytest.mark.parametrize(
    ("spec", "missed"),
    [
        (pinned(changed(4, action="continue", n2=1, r=3)), "futility below and efficacy above"),
        (pinned(changed(2, action="continue", n2=4, r=5)), "a conditional error that never falls as responses rise"),
        (pinned(false_stop_probability=0.02), "false_stop_probability"),
        (pinned(min_conditional_power=0.825), "min_conditional_power"),
    ],
)
def test_evaluate_names_what_a_rule_misses(spec, missed):
    assert optdesign.evaluate(spec).violations == (missed,)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (pinned(n1=5), "have 0 for responses = 5"),
        (pinned(n1=3), "have 1 for responses = 4"),
        (pinned([*RULES, RULES[1]]), "have 2 for responses = 1"),
        (pinned([]), "have 0 for responses = 0"),
        (pinned(n1={"min": 6}), "outside the range"),
        (pinned([{"responses": 10**9, "action": "futility"}]), "the limit on n"),
        (pinned(changed(1, action="continue", n2=8)), "entry 2: needs r"),
        (pinned(changed(1, action="continue", n2=1.5, r=2)), "not a whole number"),
        (pinned(changed(1, action="carry on")), "is not known. Use .futility"),
        (pinned(changed(1, action="continue", n_2=8, r=4)), "Did you mean n2"),
        (pinned(changed(0, action="futility", n2=3)), "takes no n2"),
        (pinned(overrun=5), "at least the overrun"),
        (pinned(planned_n=20), "planned_n"),
        (pinned(allocation=2), "needs two arms"),
        (one_arm(0.2, 0.6, 0.1, "adaptive", design={"n1": 0}), "n1 must be at least 1"),
        (one_arm(0.2, 0.6, 0.1, "adaptive", design={"n1": 4}), "does not pin rules"),
    ],
)
def test_bad_settings_are_refused(spec, words):
    with pytest.raises(optdesign.SpecError, match=words):
        optdesign.evaluate(spec)


@pytest.mark.parametrize("row", reference("adaptive_englert_kieser")[::4], ids=lambda row: f"{row['p0']}-{row['p1']}")
def test_it_matches_or_beats_englert_and_kieser_within_their_largest_size(row):
    constraints = {"min_power": 1 - row["beta"], "max_n": row["n_max"]}
    spec = one_arm(row["p0"], row["p1"], row["alpha"], "adaptive", **SMALL | {"constraints": constraints})
    result = optdesign.solve(spec)
    assert result.status == "optimal"
    assert result.objective.value <= row["en0"] + 1e-7
    errors = [each.error for each in result.conditional]
    assert (errors[0], np.diff(errors).min() > -1e-12) == (0, True)


def test_no_cap_is_needed():
    result = optdesign.solve(one_arm(0.6, 0.8, 0.05, "adaptive", **SMALL | {"constraints": {"min_power": 0.8}}))
    assert (result.status, result.design.n1, result.design.n_max) == ("optimal", 10, 44)  # Englert and Kieser's
    assert result.solver.n_to > 80


@pytest.mark.slow
def test_a_limit_that_only_a_long_second_stage_can_meet_is_not_called_infeasible():
    limits = {"constraints": {"min_power": 0.8, "max_expected_n_null": 19.73}}
    result = optdesign.solve(one_arm(0.2, 0.4, 0.05, "adaptive", **SMALL | limits))
    assert (result.status, result.violations) == ("optimal", ())
    assert result.design.n_max > 2 * 35  # twice the single-stage design


@pytest.mark.parametrize("label", [*example("six-objectives").labels, "cash_flow", "max_sample_size"])
def test_every_objective_does_at_least_as_well_as_with_simon_or_one_stage(label):
    settings = {
        "endpoint.arms": 1,
        "endpoint.p0": 0.1,
        "design.family": ["fixed", "simon", "adaptive"],
        "constraints.max_n": 36,
        "objectives.cash_flow": {},
        "objectives.max_sample_size.constraints.min_power": 0.8,
    }
    result = optdesign.solve(example("six-objectives", settings), objective=label)
    sign = 1 if result.objective.sense == "maximise" else -1
    values = {name: sign * each.objective.value for name, each in result.families.items()}
    assert result.families["adaptive"].status == "optimal"
    assert values["adaptive"] >= max(values.values()) - 1e-9 * abs(values["adaptive"])


@pytest.mark.parametrize(
    "formula",
    [
        "(power / expected_n_null) * (power / expected_n_alternative)",
        "(power - alpha) / sqrt(n_max * expected_n_null)",
        "power * (1 - early_stop_null)^2 / expected_n_null",
    ],
)
def test_tangents_never_end_below_a_narrower_family(formula):
    tables = {"objectives": {"own": {"maximise": formula}}, "constraints": {"min_power": 0.7, "max_n": 22}}
    spec = one_arm(0.2, 0.5, 0.05, ["fixed", "simon", "adaptive"], design={"efficacy_stop": True}, **tables)
    values = {name: each.objective.value for name, each in optdesign.solve(spec).families.items()}
    assert values["adaptive"] >= max(values.values()) * (1 - 1e-12)


@pytest.mark.parametrize(("stop", "code"), [(TimeUp, "time_limit"), (KeyboardInterrupt, "interrupted")])
def test_a_search_cut_short_gives_an_audited_design_and_a_true_bound(monkeypatch, stop, code):
    spec = one_arm(0.1, 0.3, 0.05, "adaptive", **SMALL)
    ticks = []
    monkeypatch.setattr(Clock, "tick", lambda clock, message: ticks.append(message))
    optimum = optdesign.solve(spec).objective.value
    last_bounded = max(index for index, message in enumerate(ticks) if message.startswith("bounding"))

    for cut in (0, last_bounded // 2, last_bounded + 1):
        left = iter(range(cut, -1, -1))

        def tick(clock, message, left=left):
            if not next(left, 0):
                raise stop

        monkeypatch.setattr(Clock, "tick", tick)
        result = optdesign.solve(spec)
        assert (result.status, result.violations) == ("best_found", ())
        assert code in [each.code for each in result.warnings]
        assert result.solver.bound <= optimum <= result.objective.value


def test_the_example_from_the_command_line(cli):
    answer = cli("solve", SPECS / "adaptive-rate.toml", "--json").json
    assert (answer["status"], answer["solver"]["name"], answer["design"]["family"]) == ("optimal", "pyomo", "adaptive")
    assert [rule["responses"] for rule in answer["design"]["rules"]] == list(range(answer["design"]["n1"] + 1))
