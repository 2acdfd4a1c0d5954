from functools import reduce

import numpy as np
import pytest
from scipy import special
from support import SPECS, example, one_arm
from tradeoff_oracles import simon_designs, z_power

import optdesign
from optdesign import SpecError
from optdesign.progress import Clock
from optdesign.solvers.multiobjective.knapsack import pack


def best_total(groups, budget):
    """Over every combination of one (value, cost) from each group, or none."""
    values, costs = (
        reduce(np.add.outer, [np.append(np.reshape(g, (-1, 2))[:, at], 0) for g in groups]) for at in (0, 1)
    )
    return values[costs <= budget + 1e-9].max()


def money(fixed, each, revenue):
    return {"parameters": {"cost": f"{fixed} + {each}*n", "revenue": revenue}, "objectives": {"npv": {}}}


def two_means(delta, fixed, each, revenue, **tables):
    spec = {"endpoint": {"type": "normal", "delta": delta, "sd": 1}, "test": {"alpha": 0.025}}
    return spec | money(fixed, each, revenue) | tables


@pytest.mark.parametrize("seed", range(12))
def test_a_portfolio_matches_brute_force(seed):
    rng, specs, groups = np.random.default_rng(seed), [], []
    for index in range(3):
        delta, fixed, each, revenue, least = rng.uniform([0.5, 1, 0.05, 10, 0], [1, 8, 0.3, 80, 0.7]).round(2).tolist()
        if index == 0 and seed % 3 == 0:
            constraints = {"max_n": 12, "min_power": least}
            specs.append(one_arm(0.2, 0.6, 0.1, constraints=constraints, **money(fixed, each, revenue)))
            pairs = [(d["power"], d["en1"]) for d in simon_designs(0.2, 0.6, 12) if d["alpha"] <= 0.1]
        else:
            specs.append(two_means(delta, fixed, each, revenue, constraints={"min_power": least}))
            pairs = [(z_power(delta, arm, arm, 0.025), 2 * arm) for arm in range(1, 120)]
        groups.append([(revenue * p - fixed - each * n, fixed + each * n) for p, n in pairs if p >= least])
    budget = round(rng.uniform(5, 45), 1)
    chosen = optdesign.portfolio(specs, budget=budget)
    assert chosen.status == "optimal"
    assert chosen.total == pytest.approx(best_total(groups, budget), rel=1e-9)
    assert chosen.cost == pytest.approx(sum(r.objective.parts["expected_cost"] for r in chosen.trials if r))
    assert chosen.cost <= budget + 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_the_knapsack_matches_brute_force_in_any_units(seed):
    rng, unit = np.random.default_rng(seed), 10.0 ** (3 * (seed % 5) - 4)
    groups = [rng.integers(0, 20, (rng.integers(0, 6), 2)).astype(float) for _ in range(5)]
    budget = float(rng.integers(0, 40))
    values, costs = ([unit * group[:, at] for group in groups] for at in (0, 1))
    packing = pack(values, costs, unit * budget * (1 + 1e-12), Clock(), lambda _: True)
    taken = sum((group[at] for group, at in zip(groups, packing.choice, strict=True) if at is not None), np.zeros(2))
    assert taken[0] == best_total(groups, budget)
    assert taken[1] <= budget
    assert packing.bound == pytest.approx(unit * taken[0])


def test_a_choice_that_fails_the_audit_gives_way_to_the_next_best():
    values, costs = [np.array([5.0, 4.0]), np.array([3.0])], [np.array([2.0, 1.0]), np.array([1.0])]
    assert pack(values, costs, 3.0, Clock(), lambda choice: choice != (0, 0)).choice == (1, 0)


def test_sampled_designs_come_close_to_the_best_and_claim_no_more():
    trials = [(0.4, 3, 0.05, 90), (0.6, 2, 0.1, 60)]
    objective = {"net": {"maximise": "expect(revenue*success - cost, prior) - 300*alpha"}}
    specs = [two_means(*trial, test={"alpha": "free"}, objectives=objective) for trial in trials]
    z, arm, groups = np.linspace(0, 4, 4001)[:, None], np.arange(1, 200), []
    for delta, fixed, each, revenue in trials:
        gain = (revenue * special.ndtr(delta * np.sqrt(arm / 2) - z) - 300 * special.ndtr(-z)).max(axis=0)
        groups.append(np.column_stack([gain - fixed - 2 * each * arm, fixed + 2 * each * arm]))
    chosen = optdesign.portfolio(specs, budget=20, points=5)
    assert (chosen.status, chosen.bound) == ("best_found", None)
    assert chosen.total == pytest.approx(best_total(groups, 20), rel=1e-3)
    assert "not proved" in str(chosen)


def test_the_command_leaves_a_trial_out_when_money_is_short(cli):
    words = ["portfolio", *sorted(SPECS.glob("portfolio-*.toml")), "--budget"]
    answer = cli(*words, 25, "--json").json
    assert [trial is not None for trial in answer["trials"]] == [True, True, False]
    assert answer["cost"] == pytest.approx(sum(answer["costs"]))
    nothing = cli(*words, 0)
    assert nothing.status == 0
    assert "run 0 of 3" in nothing.out


def test_cost_may_serve_the_budget_alone_or_come_from_its_parts():
    gain = {"gain": {"maximise": "expect(500*success - n, prior)"}}
    spec = two_means(0.5, 2, 0.1, 0, objectives=gain) | {"parameters": {"cost": "2 + 0.1*n"}}
    assert optdesign.portfolio([spec], budget=10).trials[0].design.n == 80
    voi = example("voi", {"test.alpha": 0.3, "design.family": "fixed", "parameters.treatment_cost": 96000})
    assert optdesign.portfolio([voi], budget=1_100_000).trials[0].design.n == 20


def test_adding_up_ratios_gets_a_warning():
    chosen = optdesign.portfolio([example("liu")], objective="pearson_index", budget=100)
    assert [warning.code for warning in chosen.warnings] == ["not_additive"]


@pytest.mark.parametrize(
    ("specs", "budget", "fault"),
    [
        ([two_means(0.5, 2, 0.1, 50)], -1, "budget must be"),
        ([two_means(0.5, 2, 0.1, 50)], float("nan"), "budget must be"),
        ([], 10, "list of specs"),
        ("liu.toml", 10, "list of specs"),
        ([SPECS / "liu.toml"], 50, "running nothing wins"),
        ([SPECS / "simon.toml"], 10, "Set cost"),
        ([two_means(0.5, -2, 0.1, 50)], 10, "at least 0"),
        ([two_means(0.5, 2, 0.1, 50), SPECS / "voi.toml"], 10, "no objective labelled npv"),
        (
            [
                two_means(0.5, 2, 0.1, 50),
                two_means(0.5, 2, 0.1, 50, objectives={"npv": {"minimise": "expect(cost - revenue, prior)"}}),
            ],
            10,
            "one sense",
        ),
    ],
)
def test_bad_input(specs, budget, fault):
    with pytest.raises(SpecError, match=fault):
        optdesign.portfolio(specs, budget=budget)


@pytest.mark.parametrize("seed", range(4))
def test_many_flat_curves_match_a_dynamic_programme(seed):
    rng, budget, values, costs = np.random.default_rng(seed), 2000, [], []
    best = np.zeros(budget + 1)  # for each whole-number budget
    for _ in range(15):
        arm = np.arange(1, 120)
        costs.append(rng.integers(20, 200) + rng.integers(1, 4) * arm)
        values.append(rng.uniform(50, 300) * special.ndtr(rng.uniform(0.4, 0.8) * np.sqrt(arm / 2) - 1.96))
        shifted = [np.append(np.zeros(c), best[:-c] + v) for v, c in zip(values[-1], costs[-1], strict=True)]
        best = np.max([best, *shifted], axis=0)
    packing = pack(values, costs, budget, Clock(), lambda _: True)
    taken = [(values[group][at], costs[group][at]) for group, at in enumerate(packing.choice) if at is not None]
    assert sum(value for value, _ in taken) == pytest.approx(best[-1], rel=1e-7)
    assert sum(cost for _, cost in taken) <= budget
    assert packing.bound == pytest.approx(best[-1], rel=1e-6)


@pytest.mark.parametrize(("sense", "sign"), [("maximise", 1), ("minimise", -1)])
@pytest.mark.parametrize("budget", [0, 100, 10_000])
def test_a_trial_is_run_for_its_gain_over_its_baseline(sense, sign, budget):
    specs, groups, baselines = [], [], [-5000, 700, 90_000]
    for delta, baseline in zip([0.3, 0.6, 0.05], baselines, strict=True):
        good = {sense: f"{baseline} + ({sign}) * expect(1000*success - 30 - n, alternative)", "baseline": baseline}
        specs.append(two_means(delta, 0, 1, 0, objectives={"good": good}, parameters={"cost": "n"}))
        groups.append([(1000 * z_power(delta, arm, arm, 0.025) - 30 - 2 * arm, 2 * arm) for arm in range(1, 200)])
    chosen, gain = optdesign.portfolio(specs, budget=budget), best_total(groups, budget)
    assert chosen.status == "optimal" and chosen.trials[2] is None
    assert chosen.gain == pytest.approx(gain, rel=1e-9)
    assert (chosen.total, chosen.bound) == pytest.approx([sum(baselines) + sign * gain] * 2, rel=1e-9)
    assert "over running no trial" in str(chosen) and "90,000" in str(chosen)


def test_no_trial_is_worth_the_same_whether_or_not_its_family_is_listed():
    too_dear = example("voi", {"parameters.fixed_cost": 4e6})
    too_strict = example("voi", {"test.alpha": 0.025, "design.family": "fixed"})
    listed, left_out = (optdesign.portfolio([each], budget=5e6) for each in (too_dear, too_strict))
    assert listed.trials[0].design.adopt and left_out.trials[0] is None
    assert (listed.total, left_out.total) == pytest.approx([4000 * (96000 - 61032)] * 2)
