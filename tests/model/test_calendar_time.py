"""Enrolment over time, survival by events, and the objectives that use them."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import example, one_arm, reference

import optdesign
from optdesign.designs.simon import Simon
from optdesign.scoring.scorer import Scorer

PERIODS = [{"from": 0, "rate": 5}, {"from": 6, "rate": 0}, {"from": 8, "rate": 20}]
MEANS = {"endpoint": {"type": "normal", "delta": 0.4, "sd": 1}, "test": {"alpha": 0.025}}
PROFIT = {"objectives": {"profit": {"maximise": "expect(success*(300 - 4*duration) - 0.5*n, prior)"}}}


def survival(enrolment=None, hazard_ratio=0.5, endpoint=None, **tables):
    keys = {"median_control": 10} if endpoint is None else endpoint
    return {
        "endpoint": {"type": "survival", "hazard_ratio": hazard_ratio, **keys},
        "test": {"alpha": 0.025},
        **({"enrolment": enrolment} if enrolment else {}),
        **tables,
    }


def value(spec, formula):
    return optdesign.evaluate({**spec, "objectives": {"x": {"maximise": formula}}}).objective.value


@pytest.mark.parametrize("row", [row for row in reference("survival_rpact") if row["timing"] == 1])
def test_single_looks_agree_with_rpact(row):
    timing = {"duration": row["accrual_duration"], "follow_up": row["follow_up"]}
    spec = survival(
        timing | {"dropout": {"share": row["dropout_by_12"], "by": 12}},
        row["hazard_ratio"],
        {"median_control": row["median_control"]},
        test={"alpha": row["alpha"]} | ({"margin": row["margin"]} if row["margin"] else {}),
        design={"allocation": row["allocation"]},
        constraints={"min_power": row["power"]},
    )
    result = optdesign.solve(spec)
    assert (result.status, result.design.events) == ("optimal", math.ceil(row["events"]))
    # By a given date the events are in proportion to n.
    assert result.design.n == 2 * math.ceil(row["n"] * result.design.events / row["events"] / 2)
    trial, look = result.problem.assumptions.trial, result.design.looks[0]
    unrounded = look.map(lambda each: each * row["n"] / look.n)
    assert trial.event_times(unrounded, trial.alternative).time_of(row["events"]) == pytest.approx(row["times"], 2e-5)


@pytest.mark.parametrize(
    ("allocation", "events", "n"), [(1, 845, 846), (2, 950, 951), (1.5, 880, 880), (0.5, 950, 950)]
)
def test_events_alone_follow_schoenfeld(allocation, events, n):
    tables = {"design": {"allocation": allocation}, "constraints": {"min_power": 0.9}}
    result = optdesign.solve(survival(None, 0.8, {}, **tables))
    z = stats.norm.ppf(0.975) + stats.norm.ppf(0.9)
    assert events == math.ceil((z / math.log(0.8)) ** 2 * (1 + allocation) ** 2 / allocation)
    assert (result.design.events, result.design.n) == (events, n)
    assert "Enrol" not in result.rule


@pytest.mark.parametrize("events", [3, 20, 60, 150])
def test_dates_agree_with_numerical_integration(events):
    spec = survival({"rate": PERIODS, "dropout": {"share": 0.1, "by": 12}}, design={"n": 210, "events": events})
    spec["design"]["allocation"], loss = 2, -math.log(0.9) / 12

    def expected(t):
        def chance(entry, hazard):
            return hazard / (hazard + loss) * -math.expm1(-(hazard + loss) * (t - entry))

        arms = (2 / 3, math.log(2) / 20), (1 / 3, math.log(2) / 10)
        pieces = [(rate, start, min(t, end)) for rate, start, end in ((5, 0, 6), (20, 8, 17)) if t > start]
        return sum(r * w * integrate.quad(chance, a, b, (h,))[0] for r, a, b in pieces for w, h in arms)

    date = optimize.brentq(lambda t: expected(t) - events, 0.01, 1000, xtol=1e-12)
    figures = optdesign.evaluate(spec).characteristics
    assert figures.duration_max == pytest.approx(date, rel=1e-9)
    assert figures.expected_n_alternative == pytest.approx(5 * min(date, 6) + 20 * np.clip(date - 8, 0, 9))


def test_the_three_ways_to_give_the_control_arm_agree():
    ways = {"median_control": 10}, {"hazard_control": math.log(2) / 10}, {"survival_control": {"share": 0.25, "at": 20}}
    specs = [survival({"rate": 10}, endpoint=each, design={"n": 100, "events": 60}) for each in ways]
    dates = [optdesign.evaluate(spec).characteristics.duration_max for spec in specs]
    assert dates == pytest.approx([dates[0]] * 3)


@pytest.mark.parametrize(
    "tables",
    [
        PROFIT,
        {**PROFIT, "prior": {"type": "normal", "mean": 0.6, "sd": 0.3}, "design": {"allocation": 1.5}},
        {**PROFIT, "enrolment": {"duration": 12, "follow_up": 9, "dropout": {"share": 0.2, "by": 12}}},
        {"objectives": {"expected_duration": {}}, "constraints": {"min_power": 0.5}},
    ],
)
def test_the_search_of_patients_and_events_agrees_with_scoring_every_pair(tables):
    spec = survival({"rate": PERIODS}) | tables
    spec["constraints"] = {"max_n": 60, **tables.get("constraints", {})}
    result = optdesign.solve(spec)
    problem, goal = result.problem, result.problem.goal(None)
    steps, events = (each.ravel() for each in np.mgrid[1:31, 1:60])
    batch = problem.families[0].batch({"step": steps, "events": events})
    scorer = Scorer(problem.assumptions, [goal.formula, *(each.quantity for each in problem.constraints)])
    values, *limits = scorer.score(batch)
    allowed = np.all([each.holds(limit) for each, limit in zip(problem.constraints, limits, strict=True)], axis=0)
    assert result.status == "optimal"
    assert goal.sign * result.objective.value == pytest.approx((goal.sign * values)[allowed].min(), rel=1e-7)


def test_between_equals_it_takes_the_fewest_events():
    result = optdesign.solve(survival({"rate": 10}, design={"n": 200}, constraints={"min_power": 0.8}))
    assert result.design.events == 66  # 4 (2.8016 / log 2)^2 = 65.3


def test_a_pinned_design_may_miss_its_follow_up_and_is_saved():
    spec = survival({"rate": PERIODS, "follow_up": 1}, design={"n": 100, "events": 80})
    result = optdesign.evaluate(spec)
    assert result.violations == ("follow_up",)
    again = optdesign.evaluate(pickle.loads(pickle.dumps(result)).to_dict())
    assert (again.design, again.characteristics) == (result.design, result.characteristics)


@pytest.mark.parametrize(("enrolment", "enrolled", "early", "late"), [
    ({"rate": 2, "follow_up": 3}, 19, 9.5, 24.5),
    ({"rate": 2, "follow_up": 30}, 43, 36.5, 51.5),
    ({"duration": 10, "follow_up": 1}, 17.3, 130 / 43 + 1, 11),
    ({"rate": PERIODS, "follow_up": 4}, 30, 6.6, 12.65),
])  # fmt: skip
def test_a_stop_has_enrolled_all_who_came_meanwhile(enrolment, enrolled, early, late):
    spec = one_arm(0.2, 0.4, 0.05, design={"r1": 3, "n1": 13, "r": 12, "n": 43}, enrolment=enrolment)
    figures, stops = optdesign.evaluate(spec).characteristics, stats.binom.cdf(3, 13, 0.2)
    assert figures.expected_n_null == pytest.approx(stops * enrolled + (1 - stops) * 43)
    assert figures.expected_duration_null == pytest.approx(stops * early + (1 - stops) * late)
    assert optdesign.evaluate(spec).conditional[0].n == round(enrolled)
    assert value(spec, "expect(n_analysed, null)") == pytest.approx(stops * 13 + (1 - stops) * 43)


def test_follow_up_equals_an_overrun():
    design = {"family": "two_stage", "n1": 100, "n": 280, "futility_bound": 0.3}
    timed = optdesign.evaluate({**MEANS, "design": design, "enrolment": {"rate": 10, "follow_up": 4}})
    plain = optdesign.evaluate({**MEANS, "design": {**design, "overrun": 40}})
    assert timed.characteristics.expected_n_null == pytest.approx(plain.characteristics.expected_n_null)


@pytest.mark.parametrize(
    ("enrolment", "formula"),
    [
        ({"rate": 3, "follow_up": 2}, "-expect(n, null)"),
        ({"duration": 8, "follow_up": 1}, "-expect(n + 3*duration, null)"),
        ({"rate": 3, "follow_up": 2}, "expect(success*effect*200 - n - duration, prior) - 0.1*duration_max"),
    ],
)
def test_the_simon_search_stays_exact(enrolment, formula):
    prior = {"type": "beta", "a": 2, "b": 4}
    tables = {"objectives": {"x": {"maximise": formula}}, "constraints": {"min_power": 0.6, "max_n": 11}}
    result = optdesign.solve(one_arm(0.1, 0.45, 0.1, enrolment=enrolment, prior=prior, **tables))
    scorer, best = Scorer(result.problem.assumptions, [result.problem.goal(None).formula]), -math.inf
    for n1, n, r1, r in (
        (a, b, c, d) for b in range(2, 12) for a in range(1, b) for c in range(a) for d in range(c, b)
    ):
        first = np.arange(r1 + 1, n1 + 1)[:, None]
        rates = np.array([0.1, 0.45])
        error, power = (_exactly(first, n1, rates) * _above(r - first, n - n1, rates)).sum(axis=0)
        if error <= 0.1 and power >= 0.6:
            best = max(best, scorer.score(Simon(r1, n1, r, n))[0])
    assert (result.status, result.objective.value) == ("optimal", pytest.approx(best))


def _exactly(count, n, rates):
    return special.binom(n, count) * rates**count * (1 - rates) ** (n - count)


def _above(count, n, rates):
    counts = np.arange(n + 1)[:, None, None]
    return (_exactly(counts, n, rates) * (counts > count)).sum(axis=0)


def test_an_adaptive_search_counts_the_wait_and_claims_no_proof():
    tables = {"objectives": {"expected_sample_size": {}}, "constraints": {"min_power": 0.8, "max_n": 22}}
    spec = one_arm(0.1, 0.4, 0.05, ["simon", "adaptive"], enrolment={"rate": 1, "follow_up": 3}, **tables)
    simon, adaptive = optdesign.solve(spec).families.values()
    assert (adaptive.status, adaptive.solver.bound) == ("best_found", None)
    assert adaptive.design.n1 + 3 <= adaptive.objective.value <= simon.objective.value + 1e-9


def test_ethics_with_timing_gives_its_figures_without():
    plain = optdesign.solve(example("ethics"), objective="global_ethics")
    given = plain.problem.goal("global_ethics").inputs
    spec = plain.to_dict()["spec"]
    for table in (spec.get("parameters", {}), *spec["objectives"].values()):
        table.pop("accrual_rate", None)
    spec["enrolment"] = {"rate": given["accrual_rate"] / 12, "follow_up": 12 * given["therapy_duration"]}
    timed = optdesign.solve(spec, objective="global_ethics")
    assert (timed.design, timed.objective.value) == (plain.design, pytest.approx(plain.objective.value))


def test_npv_waits_for_the_events():
    money = {"annual_revenue": 50, "discount_rate": 0.1, "years_to_launch": 1, "patent_years": 12}
    money |= {"fixed_cost": 2, "cost_per_patient": 0.05}
    spec = survival({"rate": 10}, design={"n": 150, "events": 90}, parameters=money, objectives={"npv": {}})
    result = optdesign.evaluate(spec)
    entry = result.characteristics.duration_max / 12 + 1
    revenue = 50 * (math.exp(-0.1 * entry) - math.exp(-1.2)) / 0.1
    assert result.objective.value == pytest.approx(result.characteristics.power * revenue - 2 - 0.05 * 150)
    with pytest.raises(optdesign.SpecError, match="accrual_rate"):
        optdesign.evaluate({**spec, "parameters": {**money, "accrual_rate": 100}})


def test_a_label_of_the_users_hides_our_duration():
    spec = {**MEANS, "enrolment": {"rate": 10}, "objectives": {"x": {"maximise": "power"}}}
    assert optdesign.solve({**spec, "constraints": {"max_duration": 7}}).design.n == 70
    spec["objectives"]["duration"] = {"minimise": "n_max/2"}
    assert optdesign.solve({**spec, "constraints": {"max_duration": 7}}, objective="x").design.n == 14


LOOKS = {"family": "group_sequential", "looks": 3, "efficacy": "obrien_fleming_spending"}


@pytest.mark.parametrize(
    "spec",
    [
        survival({"rate": PERIODS, "dropout": {"share": 0.1, "by": 12}}, 0.7, design={"n": 300, "events": 180}),
        survival({"duration": 30}, 0.7, design={**LOOKS, "n": 300, "events": 180}),
        survival({"rate": 20}, 1, test={"alpha": 0.025, "margin": 1.4}, design={"n": 300, "events": 200}),
        survival(None, 0.8, {}, design={**LOOKS, "events": 600}),
        {
            **MEANS,
            "enrolment": {"rate": 10, "follow_up": 3, "dropout": 0.2},
            "design": {"family": "two_stage", "n1": 100, "n": 280, "futility_bound": 0.3},
        },
    ],
)
def test_simulation_agrees(spec, monkeypatch):
    result = optdesign.evaluate(spec)
    monkeypatch.setattr("optdesign.model.event_times.EventTimes.time_of", None)  # it must not call what it checks
    for name, figure in optdesign.simulate(result, runs=1500).simulated.items():
        assert abs(figure.estimate - figure.computed) <= 4 * figure.se + 0.005 * figure.computed, name


@pytest.mark.parametrize(
    ("spec", "says"),
    [
        (survival({"rate": 1, "duration": 2}), "both rate and duration"),
        (survival(), "needs rate or duration"),
        (survival({"rate": 1, "dropout": 0.1}), r"dropout = \{ share = 0.1, by = 12 \}"),
        (survival({"rate": 1, "dropout": {"share": 0.1}}), "needs by"),
        (survival({"rate": 1}, endpoint={}), "events alone"),
        (survival(endpoint={}, design={"n": 100}), "n follows from events"),
        (survival({"rate": 1}, endpoint={"median_control": 1, "hazard_control": 1}), "Keep one"),
        (survival({"rate": 1}, design={"n": 100, "events": 100}), "events = 100 cannot be reached"),
        (survival({"rate": 1, "dropout": {"share": 0.5, "by": 10}}, design={"n": 96, "events": 41}), "at most 39"),
        (survival({"rate": 1}, design={"family": "adaptive"}), "two_stage, group_sequential"),
        (survival({"rate": [{"from": 1, "rate": 2}]}), "must start from 0"),
        (survival({"rate": [{"rate": 2}]}), "needs from and rate"),
        ({**MEANS, "enrolment": {"follow_up": 3}}, "follow_up needs rate or duration"),
        ({**MEANS, "enrolment": {"dropout": {"share": 0.1, "by": 3}}}, "dropout = 0.1"),
        ({**MEANS, "enrolment": {"rate": 1}, "design": {"family": "two_stage", "overrun": 5}}, "Remove overrun"),
        ({**MEANS, "design": {"events": 5}}, "events needs a survival endpoint"),
        ({**MEANS, "constraints": {"max_duration": 5}}, r"rate or duration under \[enrolment\]"),
    ],
)
def test_bad_input_names_the_remedy(spec, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.load(spec)


def test_a_deadline_that_no_size_meets_is_infeasible_and_says_what_would_do():
    result = optdesign.solve(survival({"rate": 10}, constraints={"min_power": 0.8, "max_duration": 6}))
    deadline = {each.constraint: each.relax_to for each in result.diagnosis}["max_duration"]
    soonest = optdesign.evaluate(survival({"rate": 10}, design={"n": 1000, "events": 66}))
    assert (result.status, deadline) == ("infeasible", pytest.approx(soonest.characteristics.duration_max))


def test_no_trial_competes_with_a_trial_in_calendar_time():
    costly = {"objectives": {"x": {"maximise": "expect(success - n - duration, prior)"}}}
    result = optdesign.solve(survival({"rate": 10, "follow_up": 6}, design={"family": ["fixed", "no_trial"]}, **costly))
    assert (result.design.family, result.characteristics.duration_max) == ("no_trial", 0)
