"""What a result says where its search could go no further, and the ranges of sizes that it reports."""

import numpy as np
import pytest
from scipy import special, stats
from support import codes, one_arm

import optdesign
from optdesign import SpecError
from optdesign.designs.adaptive_counts import CountAdaptiveFamily
from optdesign.designs.fixed import FixedFamily
from optdesign.designs.simon import SimonFamily

VALUE = {"value": {"maximise": "expect(600 * success - n, alternative)"}}
NET_GAIN = {"gain": {"maximise": "expect(200 + 10000 * success * (p_treatment - 0.2) - n, prior)"}}


def message(answer, code="sizes_not_searched"):
    return "".join(each.message for each in answer.warnings if each.code == code)


@pytest.mark.parametrize(("kind", "room"), [(FixedFamily, 8), (SimonFamily, -1), (CountAdaptiveFamily, -1)])
def test_a_design_at_or_near_the_familys_limit_says_so(kind, room, monkeypatch):
    spec = one_arm(0.2, 0.4, 0.05, kind.name, objectives=VALUE)
    free = optdesign.solve(spec)
    assert not free.warnings
    limit = free.design.n_max + room
    monkeypatch.setattr(kind, "size_limit", limit)
    held = optdesign.solve(spec)
    assert (held.objective.value < free.objective.value) == (room < 0)
    assert f"The limit of {limit} patients for {kind.name} designs" in message(held)
    assert "larger sizes were not searched" in message(held)
    assert "sizes_not_searched" not in codes(optdesign.solve(spec, settings={"constraints.max_n": limit}))


def test_the_real_limit_binds_for_a_front_and_for_max_n_but_not_for_the_least_size():
    objectives = {"value": {"maximise": "expect(4000 * success - n, alternative)"}, "max_sample_size": {}}
    design = {"efficacy_stop": True, "n1": 100, "r1": 20, "e1": 35}
    spec = one_arm(0.2, 0.26, 0.05, objectives=objectives, design=design, constraints={"min_power": 0.85})
    assert "500 patients for simon designs with efficacy_stop" in message(optdesign.solve(spec))
    assert "500 patients" in message(optdesign.pareto(spec))
    least = optdesign.solve(spec, objective="max_sample_size")
    assert least.design.n_max > 375 and not least.warnings
    assert "max_n_binds" in codes(optdesign.solve(spec, settings={"constraints.max_n": 500}))


def test_a_refusal_says_what_is_known_and_its_remedy_works():
    objectives = {"value": {"maximise": "expect(4000 * success - n, alternative)"}}
    spec = one_arm(0.2, 0.25, 0.05, objectives=objectives, design={"efficacy_stop": True, "n1": 10})
    with pytest.raises(SpecError, match=r"best single-stage design.* with efficacy_stop.* set max_n = 500"):
        optdesign.solve(spec)
    assert optdesign.solve(spec, settings={"constraints.max_n": 500}).status == "optimal"


def test_under_a_continuous_prior_simon_goes_as_far_as_its_message_says(monkeypatch):
    spec = one_arm(0.2, 0.35, 0.01, objectives=NET_GAIN, prior={"type": "beta", "a": 6, "b": 14})
    free = optdesign.solve(spec)
    size = free.design.n_max
    monkeypatch.setattr("optdesign.solvers.one_arm.probabilities.LARGEST_TABLE", 100_000)
    monkeypatch.setattr("optdesign.stats.binomial.MOST_WAYS", size + 5)
    near = optdesign.solve(spec)
    assert (near.status, near.design, near.solver.n_to) == ("optimal", free.design, size + 5)
    assert f"limit of {size + 5} patients for simon designs under this prior may bind" in message(near)
    monkeypatch.setattr("optdesign.stats.binomial.MOST_WAYS", 110)
    with pytest.raises(SpecError, match="only up to 110 patients"):
        optdesign.solve(spec)


def test_the_range_of_a_sampled_front_holds_its_designs():
    objectives = {"expected_sample_size": {}, "max_sample_size": {}}
    spec = one_arm(0.1, 0.4, 0.05, "adaptive", objectives=objectives, constraints={"min_power": 0.8})
    front = optdesign.pareto(spec, points=3)
    assert not front.complete
    assert all(each.design.n_max <= each.solver.n_to == front.n_to for each in front.front)


def test_the_sizes_near_the_best_where_no_single_stage_comes_near():
    n1, values = 15, {}
    for n in range(n1 + 1, 301):
        first, later = np.arange(n1 + 1)[:, None], np.arange(n - n1 + 1)
        total, r = first + later, np.arange(n)
        ways = special.comb(n1, first) * special.comb(n - n1, later) / special.comb(n, total)
        null, chance = (ways * each[total] for each in (stats.binom.pmf(np.arange(n + 1), n, 0.2), predictive(n)))

        def above(table, n=n, total=total, first=first):
            """Its sum where the first count passes r1 and the total passes r, indexed [r1, r]."""
            by_total = np.zeros((n1 + 1, n + 1))
            by_total[first, total] = table
            return by_total[:0:-1, :0:-1].cumsum(0).cumsum(1)[::-1, ::-1]

        size = n - (n - n1) * predictive(n1).cumsum()[:-1, None]
        value = 200 + 10000 * above(chance * ((3 + total) / (20 + n) - 0.2)) - size
        values[n] = value[(above(null) <= 0.01) & (first[:-1] <= r)].max(initial=-np.inf)
    near = [n for n, value in values.items() if value >= 0.99 * max(values.values())]
    tables = {"objectives": NET_GAIN, "prior": {"type": "beta", "a": 3, "b": 17}}
    assert optdesign.solve(one_arm(0.2, 0.35, 0.01, "fixed", **tables)).objective.value < 0.99 * max(values.values())
    result = optdesign.solve(one_arm(0.2, 0.35, 0.01, design={"n1": n1}, **tables))
    assert result.objective.value == pytest.approx(max(values.values()), rel=1e-9)
    assert result.near_optimal == (near[0], near[-1]) == (80, 152)


def predictive(n):
    return stats.betabinom.pmf(np.arange(n + 1), n, 3, 17)


def test_near_sizes_that_reach_past_the_solver_are_left_unsaid():
    flat = {"gain": {"maximise": "expect(1e6 + 10000 * success * (p_treatment - 0.25) - n, prior)"}}
    result = optdesign.solve(one_arm(0.2, 0.35, 0.025, objectives=flat, prior={"type": "beta", "a": 6, "b": 14}))
    assert (result.status, result.solver.n_to, result.near_optimal) == ("optimal", 3000, None)


@pytest.mark.parametrize(("worth", "even", "alpha"), [(1e7, 0.3, 0.05), (2e6, 0.21, 0.001)])
@pytest.mark.slow
def test_a_large_single_stage_whose_threshold_may_be_stricter_than_its_level(worth, even, alpha, monkeypatch):
    """The size scan keeps to the level, so the range must widen, and that must not pass for an endless objective."""
    monkeypatch.setattr("optdesign.solvers.sizes.size_scan.WIDENINGS", 0)
    values = {}
    for n in range(1, 2500):
        total = np.arange(n + 1)
        logs = special.betaln(3 + total, 17 + n - total) - special.betaln(1 + total, 1 + n - total)
        gains = np.exp(logs - special.betaln(3, 17)) / (n + 1) * ((3 + total) / (20 + n) - even)
        values[n] = worth * gains[::-1].cumsum()[: n - int(stats.binom.isf(alpha, n, 0.2))].max(initial=-1) - n
    gain = {"gain": {"maximise": f"expect({worth} * success * (p_treatment - {even}) - n, prior)"}}
    spec = one_arm(0.2, 0.35, alpha, "fixed", objectives=gain, prior={"type": "beta", "a": 3, "b": 17})
    result, best = optdesign.solve(spec), max(values, key=values.get)
    assert (result.status, result.design.n) == ("optimal", best)
    assert result.objective.value == pytest.approx(values[best], rel=1e-8)
    assert result.near_optimal[0] == min(n for n in values if values[n] >= 0.99 * values[best])
