"""Problems whose best value is known from elsewhere. Every solver that accepts one must reach that value."""

import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from adaptive_oracle import every_design
from scipy import stats
from support import one_arm

import optdesign
from optdesign.progress import Clock
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.catalogue import optdesign_solvers
from optdesign.solvers.driver import best_of
from optdesign.solvers.search import Search
from optdesign.solvers.task import Task

Z = stats.norm
SINGLE_STAGE = 2 * math.ceil(2 * ((Z.isf(0.025) + Z.ppf(0.8)) / 0.5) ** 2)
SIMON = 9 + 8 * (1 - 0.95**9)  # Simon (1989), table 1: stop at 0 of 9, and go on to 17
BELL = {"type": "normal", "mean": 0.2, "sd": 0.2}
TWO_POINTS = {"type": "two_point", "p_effective": 0.4}


def aim(formula, sense="minimise"):
    return {"objectives": {"goal": {sense: formula}}}


def means(design, **tables):
    spec = {"endpoint": {"type": "normal", "delta": 0.5, "sd": 1}, "test": {"alpha": 0.025}, "design": design}
    return spec | {"constraints": {"min_power": 0.8}} | aim("n_max") | tables


def rate(p0, p1, alpha, family, most, formula, **design):
    return one_arm(p0, p1, alpha, family, design=design, constraints={"min_power": 0.8, "max_n": most}, **aim(formula))


def simon(formula):
    """In narrow ranges, since the general solver scores every design."""
    ranges = {"n1": {"min": 8, "max": 10}, "r1": {"max": 1}, "r": {"max": 3}}
    return rate(0.05, 0.25, 0.05, "simon", 18, formula, **ranges)


def rare_events(design):
    return {
        "endpoint": {"type": "survival", "hazard_ratio": 0.7, "hazard_control": 0.01},
        "test": {"alpha": 0.025},
        "design": design,
        "enrolment": {"duration": 2, "follow_up": 5},
        "constraints": {"min_power": 0.9},
        **aim("n_max"),
    }


def patients_for(events):
    """In `rare_events`, where each is followed for between 5 and 7."""
    hazards = np.array([0.01, 0.007])
    risks = 1 - (np.exp(-5 * hazards) - np.exp(-7 * hazards)) / (2 * hazards)
    return 2 * math.ceil(events / risks.sum())


def best_decision():
    """The normal loss integral: adopt if the posterior mean is above 0.15."""
    n = np.arange(2, 2000, 2)
    spread = 0.04 / np.sqrt(0.04 + 4 / n)
    return np.max(20_000 * (0.05 * Z.cdf(0.05 / spread) + spread * Z.pdf(0.05 / spread)) - n)


def best_posterior_rule():
    """With 6 an arm and flat priors, each rule takes the tables whose posterior chance of benefit is highest."""
    treated, control, rates = np.arange(7)[:, None, None], np.arange(7)[:, None], (np.arange(20_000) + 0.5) / 20_000
    chance = (stats.beta.sf(rates, treated + 1, 7 - treated) * stats.beta.pdf(rates, control + 1, 7 - control)).mean(-1)
    gain = stats.binom.pmf(treated, 6, 0.7) - stats.binom.pmf(treated, 6, 0.2)
    gain = (gain * stats.binom.pmf(control, 6, 0.2))[..., 0]
    return max(gain[chance > cut - 1e-6].sum() for cut in chance.ravel())


def best_adaptive():
    designs = every_design(0.2, 0.7, 6, 0)
    return designs.en0[(designs.alpha <= 0.1) & (designs.power >= 0.8)].min()


LOOKS = {"family": "group_sequential", "looks": 2}
DECISION = aim("expect(20000*(effect - 0.15)*success - n, prior)", "maximise")
INFORMED = aim("expect(20000*max(0, posterior(effect - 0.15)) - n, prior)", "maximise")
POSTERIOR_RULE = {
    "endpoint": {"type": "binary", "p0": 0.2, "p1": 0.7},
    "test": {"method": "posterior", "probability": "free"},
    "design": {"n": 12},
    **aim("power - expect(success, null)", "maximise"),
}
COUNTED = {"at": [9, 17], "efficacy": "none", "futility": "optimal", "binding_futility": True}
PROBLEMS = {
    "two means": (means({}), SINGLE_STAGE),
    "the t test": (means({}, test={"alpha": 0.025, "method": "t"}), 128),  # R's power.t.test: 63.8 an arm
    "a free allocation": (means({"allocation": "free"}), SINGLE_STAGE),
    "a free level": (means({}, test={"alpha": "free"}, prior=BELL, constraints={}, **DECISION), best_decision()),
    "an informed choice": (
        {key: value for key, value in means({}, prior=BELL, constraints={}, **INFORMED).items() if key != "test"},
        best_decision(),
    ),
    "no trial": (means({"family": "no_trial"}, constraints={}, **aim("expect(5 - n, null)", "maximise")), 5),
    # By Neyman and Pearson's lemma, stages cannot lower the largest size.
    "two stages": (means({"family": "two_stage"}), SINGLE_STAGE),
    "adaptive": (means({"family": "adaptive"}), SINGLE_STAGE),
    "searched bounds": (means(LOOKS), SINGLE_STAGE),
    # The posterior mean averages to the prior's under any rule.
    "adaptive, with the data": (
        means({"family": "adaptive"}, prior=TWO_POINTS, **aim("n_max + expect(posterior_mean, prior)")),
        SINGLE_STAGE + 0.2,
    ),
    # Jennison and Turnbull (2000), table 2.2: 1.110 times 125.6.
    "Pocock's bounds": (means(LOOKS | {"efficacy": "pocock"}), 140),
    "one rate": (rate(0.2, 0.4, 0.05, "fixed", 40, "n_max"), 35),  # A'Hern (2001)
    "Simon": (simon("expect(n, null)"), SIMON),
    "Simon's looks, in sequence": (rate(0.05, 0.25, 0.05, "group_sequential", 17, "expect(n, null)", **COUNTED), SIMON),
    "a free posterior threshold": (POSTERIOR_RULE, best_posterior_rule()),
    # By Wald's identity, the responses expected are the rate times the patients expected.
    "Simon, with the data": (simon("expect(n - responses, null)"), 0.95 * SIMON),
    "adaptive, on a rate": (rate(0.2, 0.7, 0.1, "adaptive", 6, "expect(n, null)"), best_adaptive()),
    "rare events": (rare_events({}), patients_for(331)),  # Schoenfeld's formula gives 330.4
    "rare events, with a look": (  # rpact gives 331.5
        rare_events(LOOKS | {"efficacy": "obrien_fleming_spending"}),
        patients_for(332),
    ),
}
SOLVERS = {getattr(solver, "module", type(solver).__name__): solver for solver in optdesign_solvers()}


@cache
def posed(name):
    problem = optdesign.load(PROBLEMS[name][0])
    return Task.of(problem, problem.goal("goal")), problem.families[0]


def accepting(name):
    searches = {key: Search(*posed(name), Incumbent(), Clock(600)) for key in SOLVERS}
    return [key for key, search in searches.items() if SOLVERS[key].declines(search) is None]


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_solver_that_accepts_a_problem_solves_it(name):
    (task, family), values = posed(name), {}
    for key in accepting(name):
        alone = SimpleNamespace(families=[family], solvers=[SOLVERS[key]], source=name)
        found = best_of(alone, task, family, None, Clock(600))
        values[key] = found.design and task.criteria[0].sign * found.key[0]
    assert values
    assert values == pytest.approx(dict.fromkeys(values, PROBLEMS[name][1]), rel=1e-7)


def test_every_solver_has_a_problem():
    assert {key for name in PROBLEMS for key in accepting(name)} == set(SOLVERS)
