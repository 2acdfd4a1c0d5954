import math
import time
from itertools import count

import pytest
from scipy.optimize import minimize
from support import codes, example

import optdesign
from optdesign.progress import Cancelled, Clock, Monitor
from optdesign.stats import exact_tests
from optdesign.studies.profile import profiles_around

DESIGNS = [{"family": "two_stage"}, {"family": "group_sequential", "looks": 3, "futility": "optimal"}]


def spec(design):
    return {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "test": {"alpha": 0.025},
        "design": design,
        "constraints": {"min_power": 0.8},
        "objectives": {"expected_sample_size": {"under": "alternative"}},
    }


@pytest.mark.parametrize("design", DESIGNS)
def test_with_no_time_a_descent_settles_for_its_first_feasible_design(design, monkeypatch):
    monkeypatch.setattr("scipy.optimize.minimize", counted := Counted())
    monkeypatch.setattr("optdesign.progress.OVERTIME", math.inf)
    result = optdesign.solve(spec(design), time_limit=1e-6)
    assert result.status == "best_found" and "time_limit" in codes(result)
    assert result.characteristics.power >= 0.8 and result.characteristics.alpha <= 0.025 + 1e-9
    assert counted.finished == 0


class Counted:
    """SLSQP, with a count of the runs that went on to their own end."""

    def __init__(self):
        self.finished = 0

    def __call__(self, *given, **options):
        found = minimize(*given, **options)
        self.finished += 1
        return found


@pytest.mark.parametrize("design", DESIGNS)
def test_cancelling_reaches_the_first_descent(design, monkeypatch):
    monitor, counted = Monitor(), Counted()
    monkeypatch.setattr("scipy.optimize.minimize", lambda *given, **more: monitor.cancel() or counted(*given, **more))
    with pytest.raises(Cancelled), monitor.watching():
        optdesign.solve(spec(design))
    assert counted.finished == 0


def fake_time(monkeypatch, now):
    monkeypatch.setattr(time, "perf_counter", now)
    monkeypatch.setattr(time, "thread_time", now)


def slow_machine(monkeypatch):
    """Each look at the clock takes a second."""
    fake_time(monkeypatch, count(1.0).__next__)


def test_a_size_scan_ends_at_the_limit_with_the_best_size_that_it_reached(monkeypatch):
    """Each of Barnard's tests takes a tenth of a second."""
    sizes, threshold = set(), exact_tests.barnard_threshold
    monkeypatch.setattr(exact_tests, "barnard_threshold", lambda *test: sizes.add(test) or threshold(*test))
    fake_time(monkeypatch, lambda: 0.1 * len(sizes))
    barnard = {
        "endpoint": {"type": "binary", "p0": 0.3, "p1": 0.45},
        "test": {"alpha": 0.025, "method": "barnard"},
        "objectives": {"value": {"maximise": "expect(20000*success*estimate - n, alternative)"}},
    }
    result = optdesign.solve(barnard, time_limit=0.1)
    assert (result.status, result.violations) == ("best_found", ()) and "time_limit" in codes(result)
    assert 6 < len(sizes) <= 18


def test_what_adds_to_an_answer_is_the_same_on_a_slow_machine(monkeypatch):
    def extras():
        simon = optdesign.solve(example("simon"), time_limit=1e12)
        capped = optdesign.solve(example("liu", {"constraints.max_n": 301}), objective="npv", time_limit=1e12)
        looks = optdesign.solve(spec({"family": "group_sequential", "looks": 2}), time_limit=1e12)
        curve = profiles_around(simon)[0].n.tolist()
        return simon.near_optimal, curve, capped.warnings, [each.value for each in looks.conventions]

    usual = extras()
    slow_machine(monkeypatch)
    assert all(usual) and extras() == usual


def test_a_job_that_outlasts_its_share_gets_the_time_that_the_others_left(monkeypatch):
    now = [0.0]
    fake_time(monkeypatch, lambda: now[0])

    def job(needs):
        def run(clock):
            now[0] += (taken := min(needs, clock.remaining))
            return taken == needs

        return run

    assert Clock(90).in_turn([job(40), job(1), job(1)], bool) == [True, True, True]
    clock = Clock(90)
    assert clock.in_turn([job(100), job(1), job(1)], bool) == [False, True, True] and clock.expired


def test_searches_that_would_take_too_much_work_are_said_to_be_cut(monkeypatch):
    monkeypatch.setattr("optdesign.solvers.explanations.WORK", 1)
    monkeypatch.setattr("optdesign.studies.profile.WORK", 1)
    result = optdesign.solve(example("simon"))
    assert result.near_optimal is None and "long search" in result.to_dict()["cut_short"]["near_optimal"]
    assert "not given: it would take a long search" in str(result)
    assert profiles_around(result)[0].unsearched > 10


def test_conventions_heed_the_time_limit_and_say_so(monkeypatch):
    fake_time(monkeypatch, lambda: 0.0)
    result = optdesign.solve(spec({"family": "group_sequential", "looks": 2}), time_limit=1)
    slow_machine(monkeypatch)
    assert result.conventions == () and "conventions" in result.cut_short
    assert "No time was left to compare" in str(result)


@pytest.mark.parametrize("attribute", ["near_optimal", "conventions"])
def test_a_cancelled_search_is_not_remembered(attribute):
    problem = spec({"family": "group_sequential", "looks": 2}) if attribute == "conventions" else example("simon")
    result, monitor = optdesign.solve(problem), Monitor()
    monitor.cancel()
    with pytest.raises(Cancelled), monitor.watching():
        getattr(result, attribute)
    assert len(getattr(result, attribute)) == (3 if attribute == "conventions" else 2)


def test_a_cap_is_not_blamed_for_what_the_time_limit_did(monkeypatch):
    monkeypatch.setattr("optdesign.progress.OVERTIME", math.inf)
    capped = spec({"family": "two_stage"}) | {"constraints": {"min_power": 0.8, "max_n": 420}}
    assert codes(optdesign.solve(capped, time_limit=1e-6)) == {"time_limit"}


def test_a_cap_that_binds_names_the_size_that_would_be_best():
    best = optdesign.solve(example("liu"), objective="npv").design.n
    capped = optdesign.solve(example("liu", {"constraints.max_n": 100}), objective="npv")
    assert f"relax max_n to {best}." in "".join(each.message for each in capped.warnings)
