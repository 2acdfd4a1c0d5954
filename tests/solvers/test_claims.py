"""What a result claims of the sizes that it searched, against brute force on objectives with steps and peaks."""

import numpy as np
import pytest
from adaptive_oracle import every_design
from scipy import stats
from support import codes

import optdesign
from optdesign import SpecError
from tests.stepped import Stepped, best_fixed_rate, best_fixed_z, best_simon, best_two_looks, best_two_stage
from tests.support import one_arm


def means(delta, family="fixed", alpha=0.025, **tables):
    design = {"family": family, **tables.pop("design", {})}
    test = {"alpha": alpha, **tables.pop("test", {})}
    return {"endpoint": {"type": "normal", "delta": delta, "sd": 1}, "test": test, "design": design, **tables}


def value_of(payoff, chance):
    prior = {"type": "two_point", "p_effective": chance}
    return {"prior": prior, "objectives": {"value": {"maximise": f"expect({payoff}, prior)"}}}


def assert_unbeaten(result, rival):
    assert result.objective.value >= rival - 1e-6 * abs(rival)


@pytest.mark.parametrize("seed", range(12))
def test_a_single_stage_is_the_best_of_all_sizes(seed):
    drawn = Stepped.draw(seed, 400)
    result = optdesign.solve(means(0.4, **drawn.tables))
    assert result.status == "optimal"
    assert result.objective.value == pytest.approx(best_fixed_z(drawn, 0.4, 40_000), rel=1e-9)


@pytest.mark.parametrize("family", ["fixed", "simon", ["fixed", "simon"], "adaptive", ["simon", "adaptive"]], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_brute_force_never_beats_a_proof_on_counts(family, seed):
    drawn = Stepped.draw(seed, 8)
    caps = {"constraints": {"max_n": 45}} if "adaptive" in family else {}
    result = optdesign.solve(one_arm(0.15, 0.6, 0.1, family, **drawn.tables, **caps))
    assert result.status == "optimal"
    assert result.design.n_max <= result.solver.n_to
    most = min(result.solver.n_to, 60)
    if family != "simon":  # an adaptive design may be either of the others
        assert_unbeaten(result, best_fixed_rate(drawn, 0.15, 0.6, 0.1, 2 if "adaptive" in family else 1, most))
    if family != "fixed":
        assert_unbeaten(result, best_simon(drawn, 0.15, 0.6, 0.1, most))


@pytest.mark.parametrize(("family", "seed"), [("two_stage", 1), ("two_stage", 110), ("two_stage", 3), ("adaptive", 5)])
@pytest.mark.slow
def test_a_local_search_finds_the_best_stretch(family, seed):
    drawn = Stepped.draw(seed, 60)
    options = {"binding_futility": False} if family == "two_stage" else {}
    result = optdesign.solve(means(0.6, family, design=options, **drawn.tables))
    rival = best_two_stage(drawn, 0.6, 700)
    assert result.objective.value >= rival - 2e-3 * drawn.reward


def test_a_proof_over_two_families_covers_the_winner():
    tables = value_of("success*(60 + 60*(n>=36)) - n", 0.4)
    both, alone = (
        optdesign.solve(one_arm(0.15, 0.6, 0.1, each, **tables)) for each in (["simon", "adaptive"], "simon")
    )
    assert both.status == "optimal"
    assert both.objective.value > alone.objective.value
    assert both.families["adaptive"].solver.n_to >= both.solver.n_to >= both.design.n_max >= 36


@pytest.mark.parametrize(
    ("bonus", "n"),
    [("n >= 2050", 2050), ("n_treatment > 1024", 2050), ("abs(n - 2051) < 2", 2050), ("floor(n/2050) == 1", 2050)],
)
def test_a_bonus_far_out_is_found_and_the_rest_ruled_out(bonus, n):
    objective = {"value": {"maximise": f"expect(success*(2000 + 1648*({bonus})) - n, alternative)"}}
    result = optdesign.solve(means(0.36, objectives=objective))
    assert (result.status, result.design.n, result.solver.n_to) == ("optimal", n, 10_000_000)


def test_a_bonus_for_one_arm_is_found_with_a_free_allocation():
    tables = value_of("success*(effect>0)*(400 + 400*(n_treatment>=200)) - n", 0.5)
    treated, control = np.arange(1, 400)[:, None], np.arange(1, 400)
    power = stats.norm.cdf(1 / np.sqrt(1 / treated + 1 / control) - stats.norm.isf(0.025))
    best = (0.5 * power * (400 + 400 * (treated >= 200)) - treated - control).max()
    result = optdesign.solve(means(1.0, design={"allocation": "free"}, **tables))
    assert (result.status, result.design.n_treatment) == ("optimal", 200)
    assert result.objective.value == pytest.approx(best)


@pytest.mark.parametrize("seed", [27, 47, 92])
@pytest.mark.parametrize(
    ("bounds", "grid"),
    [
        ({"efficacy": [2.5], "futility": [0]}, ([0], [2.5])),
        ({"futility": "optimal"}, ([-6, 0, 0.5, 1, 1.5], [2, 2.2, 2.5, 6])),
        ({"futility": "optimal", "binding_futility": False}, ([-6, 0, 0.5, 1, 1.5], [2, 2.2, 2.5, 6], False)),
    ],
)
@pytest.mark.slow
def test_several_looks_reach_a_step_at_either_look(bounds, grid, seed):
    """With these seeds the interim look belongs on the step, far from another optimum."""
    drawn, design = Stepped.draw(seed, 60), {"looks": 2, "binding_futility": True, **bounds}
    result = optdesign.solve(means(0.6, "group_sequential", design=design, **drawn.tables))
    assert result.objective.value >= best_two_looks(drawn, 0.6, 1000, *grid) - 1e-4 * drawn.reward


def test_a_step_past_a_solvers_reach_is_named():
    tables = value_of("success*(effect>0)*(60 + 1100*(n>=900)) - n", 0.4)
    result = optdesign.solve(one_arm(0.15, 0.6, 0.1, design={"efficacy_stop": True, "n1": 4}, **tables))
    assert result.solver.n_to <= 500
    assert "near n = 900" in next(each.message for each in result.warnings if each.code == "sizes_not_searched")


def test_early_stops_make_a_trial_pay_where_a_single_stage_loses():
    tables = value_of("success*(effect>0)*2200 - n", 0.1)
    assert optdesign.solve(means(0.3, **tables)).design.n < 10
    drawn = Stepped("success*(effect>0)*2200 - n", 0.1, 2200)
    assert optdesign.solve(means(0.3, "two_stage", **tables)).objective.value >= best_two_stage(drawn, 0.3, 700) - 0.01


@pytest.mark.parametrize("family", ["fixed", "two_stage", "adaptive"])
def test_max_n_binds_although_the_design_ends_far_below_it(family):
    tables = value_of("success*(effect>0)*(1000 + 9000*(n>=1500)) - n", 0.5)
    capped = optdesign.solve(means(0.6, family, constraints={"max_n": 400}, **tables))
    assert capped.design.n_max < 300
    assert "The limit of 400 on the size binds" in "".join(each.message for each in capped.warnings)
    plain = value_of("success*(effect>0)*1000 - n", 0.5)
    assert "max_n_binds" not in codes(optdesign.solve(means(0.6, family, constraints={"max_n": 400}, **plain)))


@pytest.mark.parametrize(
    ("spec", "limit"),
    [
        (one_arm(0.5, 0.5001, 0.05), "3,000"),
        (one_arm(0.5, 0.5 + 1e-9, 0.05), "3,000"),
        (one_arm(0.5, 0.5228, 0.05, "adaptive"), "400"),
        (means(1e-9), "10,000,000"),
        (means(1e-9, "two_stage"), "1,000,000"),
    ],
)
def test_too_large_is_not_infeasible(spec, limit):
    with pytest.raises(SpecError, match=f"more than {limit} patients"):
        optdesign.solve(spec | {"constraints": {"min_power": 0.8}})


def test_a_diagnosis_is_the_least_change():
    """Of all the adaptive designs that there are."""
    designs = every_design(0.2, 0.7, 6)
    power, size = (each[designs.alpha <= 0.1] for each in (designs.power, designs.n_max))
    result = optdesign.solve(one_arm(0.2, 0.7, 0.1, "adaptive", constraints={"min_power": 0.8, "max_n": 4}))
    assert result.status == "infeasible"
    least = {"min_power": power[size <= 4].max(), "max_n": size[power >= 0.8].min()}
    assert {each.constraint: each.relax_to for each in result.diagnosis} == pytest.approx(least)


def test_a_diagnosis_that_was_cut_short_says_so(monkeypatch):
    """The clock runs out at the first design that meets the relaxed limit, whatever the machine's speed."""
    offer = optdesign.solvers.search.Search.offer

    def offer_and_run_out(search, *args):
        offer(search, *args)
        if search.best_size > 20:
            search.clock.seconds = 0.0

    spec = one_arm(0.2, 0.4, 0.05, "adaptive", constraints={"min_power": 0.8, "max_n": 20})
    full = optdesign.solve(spec)
    monkeypatch.setattr("optdesign.solvers.search.Search.offer", offer_and_run_out)
    swept = optdesign.sweep(spec, {"test.alpha": [0.05]}, workers=1).points[0].result
    for cut in (optdesign.solve(spec), swept):
        assert "time_limit" in codes(cut)
        assert "max_n of at least" not in "".join(each.message for each in cut.warnings)
    assert "time_limit" not in codes(full)
    assert "max_n of at least" in full.warnings[-1].message


@pytest.mark.parametrize("family", ["fixed", "two_stage", "adaptive"])
def test_a_two_sided_level_stays_below_one(family):
    tables = value_of("success*(200*(effect>0) - 1) - n", 0.9) | {"constraints": {"max_n": 40}}
    result = optdesign.solve(means(0.3, family, "free", test={"sides": 2}, **tables))
    null = optdesign.solve(means(0.3, family, "free", **tables)).characteristics.alpha_if_obeyed
    assert null > 0.6  # so one side alone would go further
    assert result.design.endings(result.problem.assumptions.trial, np.zeros(1)).success.sum() <= 0.5 + 1e-9


def test_a_two_sided_threshold_cannot_be_pinned_below_zero():
    with pytest.raises(SpecError, match="at least 0 in a two-sided test"):
        optdesign.evaluate(means(0.3, alpha="free", test={"sides": 2}, design={"n": 20, "critical_value": -1}))


@pytest.mark.parametrize("function", ["floor", "ceiling"])
def test_quadrature_is_split_at_each_whole_number(function):
    whole = np.arange(-400, 400)
    expected = (whole + (function == "ceiling")) ** 2 @ np.diff(stats.norm.cdf(np.append(whole, 400), 3.3, 12))
    by_prior = {"prior": {"type": "normal", "mean": 0.33, "sd": 1.2}}
    by_parameter = {"parameters": {"x": {"distribution": "normal", "mean": 3.3, "sd": 12}}}
    for argument, tables in (("10*effect", by_prior), ("x", by_parameter)):
        objective = {"value": {"maximise": f"expect({function}({argument})**2, prior)"}}
        result = optdesign.evaluate(means(0.3, design={"n": 20}, objectives=objective, **tables))
        assert result.objective.value == pytest.approx(expected, rel=1e-8)
