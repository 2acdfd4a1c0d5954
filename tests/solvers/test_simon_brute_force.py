"""The pruned searches of count rules against a plain list of every design, scored with scipy.stats."""

from fractions import Fraction

import numpy as np
import pytest
from binomial_oracle import Everything
from scipy import special, stats
from support import one_arm

import optdesign
from optdesign.solvers.one_arm import lagrangian


def size(n, success, early, rate):
    return n


def succeeds(n, success, early, rate):
    return success


NULL, ALTERNATIVE, PRIOR, HARM = [1, 0, 0], [0, 1, 0], [0.6, 0.4, 0], [0, 0, 1]
MONEY = {"cost": "1 + 0.05*n + 0.002*n^2", "revenue": "40 * exp(-0.01*n)"}


def cost(n, success, early, rate):
    return 1 + 0.05 * n + 0.002 * n**2


def npv(designs):
    revenue = designs.expect(lambda n, success, *_: success * 40 * np.exp(-0.01 * n), [0, 0.4, 0])
    return revenue - designs.expect(cost, PRIOR)


# Each entry is an objective's table, and its loss worked out from the list of designs.
OBJECTIVES = {
    "expected size": ({"use": "expected_sample_size"}, lambda d: d.expect(size, NULL)),
    "if it works": ({"use": "expected_sample_size", "under": "alternative"}, lambda d: d.expect(size, ALTERNATIVE)),
    "largest size": ({"use": "max_sample_size"}, lambda d: d.n),
    "npv": ({"use": "npv", **MONEY}, lambda d: -npv(d)),
    "a ratio": ({"use": "pearson_index", **MONEY}, lambda d: -npv(d) / d.expect(cost, PRIOR)),
    "false positives cost": (
        {"maximise": "expect(success * 300 * (effect - 0.12) - n / 4, prior)"},
        lambda d: -d.expect(lambda n, success, _, p: success * 300 * (p - p[0] - 0.12) - n / 4, PRIOR),
    ),
    "a wavy payoff": (
        {"minimise": "expect(abs(n - 9) + 3 * (n > 12) * success - 2 * stopped_early, prior) + n_max / 9"},
        lambda d: (
            d.expect(lambda n, success, early, _: abs(n - 9) + 3 * (n > 12) * success - 2 * early, PRIOR) + d.n / 9
        ),
    ),
    "nonlinear": (
        {"minimise": "(power - 0.7)^2 + sqrt(alpha) + log(expected_n_null) / 20"},
        lambda d: (
            (d.expect(succeeds, ALTERNATIVE) - 0.7) ** 2
            + np.sqrt(d.expect(succeeds, NULL))
            + np.log(d.expect(size, NULL)) / 20
        ),
    ),
    "success under harm": (
        {"maximise": "expect(success, -0.05) - expected_n_null / 1000"},
        lambda d: d.expect(size, NULL) / 1000 - d.expect(succeeds, HARM),
    ),
}

WITH_DROPOUT = 1000  # the seeds from here on


@pytest.mark.parametrize("seed", [*range(36), 221, *range(WITH_DROPOUT, WITH_DROPOUT + 6)])
@pytest.mark.one_in(5)
def test_random_small_problems(seed, monkeypatch):
    if seed % 3 == 2:
        # So that a small problem takes the paths of a large one: growing tables, chunks and wide spans.
        for name, value in {"FIRST_TABLE": 3, "FEW_NODES": 40, "CHUNK": 150}.items():
            monkeypatch.setattr(f"optdesign.solvers.one_arm.branch_and_bound.{name}", value)
        monkeypatch.setattr("optdesign.solvers.one_arm.probabilities.LARGEST_SUM", 200)
    random = np.random.default_rng(seed)
    family, efficacy_stop = [("simon", False), ("simon", True), ("simon", False), ("fixed", False)][seed % 4]
    p0 = round(random.uniform(0.06, 0.55), 2)
    p1, cap = p0 + round(random.uniform(0.25, 0.4), 2), int(random.integers(10, 17 if efficacy_stop else 27))
    alpha, power = [0.05, 0.1, 0.2, "free"][random.integers(4)], [None, 0.6, 0.8][random.integers(3)]
    dropout = Fraction(int(random.integers(1, 12)), 20) if seed >= WITH_DROPOUT else 0
    designs = Everything(family, cap, efficacy_stop, [p0, p1, p0 - 0.05], dropout)
    feasible = designs.expect(succeeds, NULL) <= (1.1 if alpha == "free" else alpha + 1e-12)
    constraints, design = {"max_n": cap}, {"efficacy_stop": True} if efficacy_stop else {}
    if power:
        constraints["min_power"] = power
        feasible &= designs.expect(succeeds, ALTERNATIVE) >= power - 1e-12
    if family == "simon" and seed % 3 == 0:
        constraints["min_early_stop_null"] = 0.55
        feasible &= designs.expect(lambda n, success, early, rate: early, NULL) >= 0.55 - 1e-12
    if seed % 5 == 0:
        name = random.choice(["r1", "n1", "r", "n"] if family == "simon" else ["r", "n"])
        low = int(random.integers(1, 4)) * (3 if name == "n" else 1)
        design[str(name)] = {"min": low, "max": low + 4}
        feasible &= (getattr(designs, name) >= low) & (getattr(designs, name) <= low + 4)
    tables = {"prior": {"type": "two_point", "p_effective": 0.4}, "constraints": constraints, "design": design}
    tables["enrolment"] = {"dropout": float(dropout)}
    for name, (table, losses) in OBJECTIVES.items():
        result = optdesign.solve(one_arm(p0, p1, alpha, family, objectives={"goal": table}, **tables))
        if not feasible.any():
            assert result.status == "infeasible"
            return
        loss = result.objective.value * (1 if result.objective.sense == "minimise" else -1)
        assert result.status == "optimal", name
        every = np.where(feasible, losses(designs), np.inf)
        assert loss == pytest.approx(every.min(), rel=1e-9, abs=1e-12), name
        if name in ("npv", "false positives cost"):
            near = designs.n[every <= loss + 0.01 * abs(loss)]
            assert result.near_optimal == (near.min(), near.max()), name


@pytest.mark.parametrize(("family", "alpha"), [("simon", 0.15), ("simon", "free"), ("fixed", "free")])
def test_a_beta_prior(family, alpha, monkeypatch):
    monkeypatch.setattr(lagrangian, "suits", lambda search: False)  # that search has tests of its own
    # The payoff is a polynomial in the rate, so this Gauss rule is exact.
    nodes, weights = np.polynomial.legendre.leggauss(20)
    rates = (nodes + 1) / 2
    designs = Everything(family, 22, False, [0.25, *rates])
    prior = [0, *(weights / 2 * stats.beta.pdf(rates, 2, 4))]
    values = designs.expect(lambda n, success, _, p: (300 - n) * success * (p - 0.35) - n / 5, prior)
    feasible = designs.expect(succeeds, np.eye(21)[0]) <= (1.1 if alpha == "free" else alpha)
    objectives = {"goal": {"maximise": "expect((300 - n) * success * (p_treatment - 0.35) - n / 5, prior)"}}
    tables = {"prior": {"type": "beta", "a": 2, "b": 4}, "constraints": {"max_n": 22}, "objectives": objectives}
    result = optdesign.solve(one_arm(0.25, 0.5, alpha, family, **tables))
    assert result.status == "optimal"
    assert result.objective.value == pytest.approx(values[feasible].max(), rel=1e-9)
    near = designs.n[feasible & (values >= 0.99 * values[feasible].max())]
    assert result.near_optimal == (near.min(), near.max())


NET_GAIN = "expect((300 - n) * success * (p_treatment - 0.35) - n / 5, prior)"


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.one_in(3)
def test_the_lagrangian_bound_keeps_the_best_design(seed, monkeypatch):
    monkeypatch.setattr(lagrangian, "FEW_PAIRS", 1)
    settled, settles = [], lagrangian.settles
    monkeypatch.setattr(lagrangian, "settles", lambda search: settled.append(settles(search)) or settled[-1])
    random, efficacy_stop, is_ratio = np.random.default_rng(seed), seed % 2 == 1, seed % 4 > 1
    p0, cap, dropout = round(random.uniform(0.15, 0.35), 2), 16 if efficacy_stop else 24, Fraction(seed % 3, 7)
    alpha, power = [0.1, 0.2, "free"][random.integers(3)], [None, 0.6][random.integers(2)]
    nodes, weights = np.polynomial.legendre.leggauss(20)
    rates = (nodes + 1) / 2
    designs = Everything("simon", cap, efficacy_stop, [p0, p0 + 0.35, *rates], dropout)
    prior = [0, 0, *(weights / 2 * stats.beta.pdf(rates, 2, 4))]
    values = designs.expect(lambda n, success, _, p: (300 - n) * success * (p - 0.35) - n / 5, prior)
    values = values / (40 + designs.expect(size, prior)) if is_ratio else values - designs.n / 50
    level, chance = (designs.expect(succeeds, np.eye(22)[at]) for at in (0, 1))
    values[(level > (1.1 if alpha == "free" else alpha)) | (chance < (power or 0))] = -np.inf
    formula = f"{NET_GAIN} / (40 + expect(n, prior))" if is_ratio else f"{NET_GAIN} - n_max / 50"
    tables = {
        "prior": {"type": "beta", "a": 2, "b": 4},
        "constraints": {"max_n": cap} | ({"min_power": power} if power else {}),
        "objectives": {"goal": {"maximise": formula}},
        "design": {"efficacy_stop": efficacy_stop},
        "enrolment": {"dropout": float(dropout)},
    }
    result = optdesign.solve(one_arm(p0, p0 + 0.35, alpha, "simon", **tables))
    assert settled[0] and result.status == "optimal"
    assert result.objective.value == pytest.approx(values.max(), rel=1e-9)
    near = designs.n[values >= values.max() - 0.01 * abs(values.max())]
    assert result.near_optimal == (near.min(), near.max())


@pytest.mark.parametrize(("efficacy_stop", "population"), [(False, 700), (True, 700)])
def test_the_lagrangian_bound_agrees_with_the_branch_and_bound(efficacy_stop, population, monkeypatch):
    formula = f"expect(({population} - n) * success * (p_treatment - 0.3) - n / 12, prior)"
    tables = {"prior": {"type": "beta", "a": 6, "b": 12}, "design": {"efficacy_stop": efficacy_stop}}
    spec = one_arm(0.2, 0.4, 0.05, "simon", objectives={"goal": {"maximise": formula}}, **tables)
    found = optdesign.solve(spec)
    monkeypatch.setattr(lagrangian, "suits", lambda search: False)
    other = optdesign.solve(spec)
    assert (found.status, found.design, found.solver.n_to) == ("optimal", other.design, other.solver.n_to)


def best_net_value(n1, n):
    """With a stop for efficacy, a level of 0.025 at a rate of 0.1, and a beta(6, 14) prior."""
    first, total, r = np.arange(n1 + 1)[:, None], np.arange(n + 1), np.arange(40)
    shares = special.comb(n1, first) * special.comb(n - n1, total - first) / special.comb(n, total)
    null, prior = shares * stats.binom.pmf(total, n, 0.1), shares * stats.betabinom.pmf(total, n, 6, 14)
    works = prior * stats.beta.sf(0.1, 6 + total, 14 + n - total)
    early, late = (4e8 * (np.exp(-0.1 * (size / 100 + 2)) - np.exp(-1.2)) for size in (n1, n))
    passes = total[:, None] > r

    def by_design(going_on, stopping):  # indexed [r1, e1, r]
        sums = going_on.cumsum(axis=0)
        return sums - sums[:, None] + (stopping.sum() - stopping.cumsum())[:, None]

    values = by_design(late * works @ passes - 3e4 * (n - n1) * prior.sum(axis=1)[:, None], early * works.sum(axis=1))
    allowed = (by_design(null @ passes, null.sum(axis=1)) <= 0.025) & (first[:, None] < first) & (first[:, None] <= r)
    return values[allowed].max() - 2e6 - 3e4 * n1


def test_the_best_size_may_lie_below_a_cap_that_binds():
    # Counts are whole, so the value is a sawtooth in n: 142 beats 150, and 163 beats both.
    money = {"fixed_cost": 2e6, "cost_per_patient": 3e4, "annual_revenue": 4e7, "discount_rate": 0.1}
    tables = {
        "prior": {"type": "beta", "a": 6, "b": 14},
        "parameters": money | {"accrual_rate": 100, "years_to_launch": 2, "patent_years": 12},
        "design": {"efficacy_stop": True},
    }
    spec = one_arm(0.1, 0.3, 0.025, "simon", objectives={"npv": {}}, **tables)
    best = {n: max(best_net_value(n1, n) for n1 in range(36, 43)) for n in (142, 150, 163)}
    assert best[150] < best[142] < best[163]
    for constraints, n in (({"max_n": 150}, 142), ({"min_n": 143, "max_n": 150}, 150), ({}, 163)):
        result = optdesign.solve(spec | {"constraints": constraints})
        assert (result.status, result.design.n) == ("optimal", n)
        assert result.objective.value == pytest.approx(best[n], rel=1e-9)


def test_the_demo_as_a_simon_design_is_best_at_142_and_not_at_150():
    def best_at(n):  # every n1, r1 and r, with the demo's revenue and costs
        total, values = np.arange(n + 1), []
        passes, prior = total[:, None] > np.arange(30), stats.betabinom.pmf(total, n, 6, 14)
        revenue = 6e8 * (np.exp(-0.1 * (n / 400 + 2)) - np.exp(-1.2)) * stats.beta.sf(0.1, 6 + total, 14 + n - total)
        null = stats.binom.pmf(total, n, 0.1)
        for n1 in range(1, n):
            first = np.arange(n1 + 1)[:, None]
            shares = special.comb(n1, first) * special.comb(n - n1, total - first) / special.comb(n, total)
            going_on = shares.sum(axis=0) - shares.cumsum(axis=0)  # indexed [r1, total]
            value = (going_on * prior * revenue) @ passes - 1e4 * (n1 + (n - n1) * going_on @ prior)[:, None] - 5e6
            values.append(value[(going_on * null) @ passes <= 0.025].max())
        return max(values)

    money = {"fixed_cost": 5e6, "cost_per_patient": 1e4, "annual_revenue": 6e7, "discount_rate": 0.1}
    parameters = money | {"accrual_rate": 400, "years_to_launch": 2, "patent_years": 12}
    tables = {"prior": {"type": "beta", "a": 6, "b": 14}, "parameters": parameters, "objectives": {"npv": {}}}
    result = optdesign.solve(one_arm(0.1, 0.3, 0.025, "simon", **tables))
    assert (result.status, result.design.n) == ("optimal", 142)
    assert best_at(150) < best_at(142) == pytest.approx(result.objective.value, rel=1e-9)
