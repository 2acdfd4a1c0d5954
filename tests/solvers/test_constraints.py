"""Constraints, caps, the audit, and what is said when nothing fits."""

from dataclasses import replace

import numpy as np
import pytest
from support import SPECS, codes, example

import optdesign
from optdesign.progress import TimeUp
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.general.enumeration import Enumeration
from optdesign.solvers.search import Certificate


def test_each_relaxation_is_just_enough():
    result = optdesign.solve(example("simon", {"constraints.max_n": 30}))
    limits = {each.constraint: each.relax_to for each in result.diagnosis}
    assert (result.status, result.design, limits["max_n"]) == ("infeasible", None, 33)
    for power, status in [(limits["min_power"], "optimal"), (limits["min_power"] + 1e-6, "infeasible")]:
        relaxed = example("simon", {"constraints.max_n": 30, "constraints.min_power": power})
        assert optdesign.solve(relaxed).status == status


def test_the_command_exits_3_and_says_what_would_do(cli):
    ran = cli("solve", SPECS / "two-means.toml", "--set", "constraints.max_n=100")
    assert ran.status == 3
    assert "max_n of at least 126" in " ".join((ran.out + ran.err).split())
    assert cli("solve", SPECS / "two-means.toml", "--set", "constraints.max_n=100", "--json").json["design"] is None


@pytest.mark.parametrize(
    ("name", "objective", "cap", "binds"),
    [
        ("liu", "npv", 301, True),
        ("liu", "npv", 388, False),
        ("simon", "optimal", 42, True),
        ("simon", "optimal", 43, False),
        ("simon", "minimax", 33, False),
    ],
)
def test_a_cap_is_said_to_bind_only_if_a_larger_trial_does_better(name, objective, cap, binds):
    result = optdesign.solve(example(name, {"constraints.max_n": cap}), objective=objective)
    assert ("max_n_binds" in codes(result)) == binds


def test_an_adaptive_design_just_short_of_its_cap_is_checked_too():
    capped, wider = (
        optdesign.solve(example("simon", {"design.family": "adaptive", "constraints.max_n": n})) for n in (50, 63)
    )
    assert capped.design.n_max < 50 and wider.objective.value < capped.objective.value
    assert "max_n_binds" in codes(capped)


@pytest.mark.parametrize("name", ["two-means", "simon"])
def test_an_endless_objective_asks_for_max_n(name):
    with pytest.raises(optdesign.SpecError, match="max_n"):
        optdesign.solve(example(name, {"objectives.greedy.maximise": "expected_n_alternative"}), objective="greedy")


def test_a_rule_and_a_bound_on_another_objective():
    problem = example("liu", {"constraints.rules": ["expect(cost, prior) <= 18"]})
    assert optdesign.solve(problem, objective="npv").design.n == 274
    result = optdesign.solve(example("liu", {"constraints.min_pearson_index": 3.5}), objective="npv")
    larger = optdesign.evaluate(example("liu", {"design.n": result.design.n + 2}))
    assert larger.objectives["pearson_index"] < 3.5 <= result.objectives["pearson_index"]
    assert larger.objectives["npv"] > result.objectives["npv"]


def test_evaluate_names_what_is_missed():
    result = optdesign.evaluate(example("two-means", {"design.n": 100, "constraints.max_n": 90}))
    assert (result.status, set(result.violations)) == ("evaluated", {"min_power", "max_n"})


def test_the_audit_refuses_what_a_faulty_solver_offers(monkeypatch):
    def run(search):
        batch = search.family.batch({"step": np.array([10])})
        flattering = search.scorer.score(replace(batch, threshold=batch.threshold - 5))
        flattering[-1 if search.constraints[-1].is_upper else -2] = 0.05
        search.offer(flattering, batch.n_max, lambda row: batch.design(search.trial, row))
        assert search.archive.designs or search.task.may_truncate

    monkeypatch.setattr(Enumeration, "run", staticmethod(run))
    assert optdesign.solve(example("two-means")).design is None


def test_a_forced_solver_that_cannot_help_names_one_that_can():
    with pytest.raises(optdesign.SpecError, match=r"scipy cannot take.*Use enumeration"):
        optdesign.solve(example("simon"), solver="scipy")


@pytest.mark.parametrize(("stop", "code"), [(TimeUp, "time_limit"), (KeyboardInterrupt, "interrupted")])
def test_a_search_cut_short_returns_its_best_so_far(monkeypatch, stop, code):
    best, ticks = optdesign.solve(example("simon")).objective.value, []
    offer = Incumbent.offer

    def tick(self, message):
        if ticks:
            raise stop

    monkeypatch.setattr("optdesign.solvers.archive.Incumbent.offer", lambda *args: ticks.append(offer(*args)))
    monkeypatch.setattr("optdesign.progress.Clock.tick", tick)
    result = optdesign.solve(example("simon"))
    assert (result.status, result.violations) == ("best_found", ())
    assert code in codes(result)
    assert result.solver.bound <= best < result.objective.value


def test_a_bound_that_is_still_open_is_not_reported(monkeypatch):
    def run(search):
        search.offer_design(search.family.pinned())
        search.certificate = Certificate(search.sizes.high, bound=-np.inf)

    monkeypatch.setattr(Enumeration, "run", staticmethod(run))
    result = optdesign.solve(example("two-means", {"design.n": 200}))
    assert (result.status, result.solver.bound, result.solver.gap) == ("best_found", None, None)


def test_ctrl_c_with_nothing_to_show_says_so(cli, monkeypatch):
    def scan(*given):
        raise KeyboardInterrupt

    monkeypatch.setattr("optdesign.solvers.sizes.size_scan.scan", scan)
    ran = cli("solve", SPECS / "two-means.toml")
    assert (ran.status, ran.out, ran.err.strip()) == (130, "", "Interrupted.")


def test_sizes_that_the_events_leave_unreached_tie_and_are_not_an_endless_objective():
    one_stage = dict.fromkeys(
        f"design.{key}" for key in ("family", "looks", "efficacy", "futility", "binding_futility")
    )
    found, capped = (
        optdesign.solve(example("six-boundaries", one_stage | cap), objective="expected_sample_size")
        for cap in ({}, {"constraints.max_n": 1000})
    )
    assert found.objective.value == pytest.approx(capped.objective.value)
