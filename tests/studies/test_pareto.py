from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SPECS, example, one_arm, reference
from tradeoff_oracles import NORMAL, losses, random_problem, sign, tables, unbeaten, z_power

import optdesign
from optdesign import Objective, SpecError, characteristic
from optdesign.solvers.multiobjective.archive import ParetoArchive
from optdesign.solvers.multiobjective.weights import weight_ranges

MEANS = {"endpoint": {"type": "normal", "delta": 0.5, "sd": 1}, "test": {"alpha": 0.025}}


@pytest.mark.parametrize(
    ("seed", "count"), [*((seed, 2) for seed in range(25)), *((s, 3 + s % 2) for s in range(25, 35))]
)
@pytest.mark.one_in(3)
def test_a_front_matches_brute_force(seed, count):
    spec, labels, designs = random_problem(seed, count)
    front = optdesign.pareto(spec)
    found = np.array([[sign(label) * result.objectives[label] for label in labels] for result in front.front])
    assert front.complete
    assert front.status == "optimal"
    assert found == pytest.approx(unbeaten(losses(designs, labels)), abs=1e-9)


def scenario(row):
    return row["p0"], row["p1"], row["alpha"], row["beta"], row["nmax"]


@pytest.mark.parametrize("rows", [list(rows) for _, rows in groupby(reference("simon_clinfun"), scenario)])
@pytest.mark.one_in(3)
def test_weights_give_the_admissible_designs_of_clinfun(rows):
    p0, p1, alpha, beta, max_n = scenario(rows[0])
    constraints = {"min_power": 1 - beta, "max_n": max_n}
    front = optdesign.pareto(one_arm(p0, p1, alpha, objectives=tables(["size", "idle"]), constraints=constraints))
    admissible = {(r.design.r1, r.design.n1, r.design.r, r.design.n): r.weights for r in front.front if r.weights}
    expected = {(row["r1"], row["n1"], row["r"], row["n"]): (row["q_lo"], row["q_hi"]) for row in rows}
    assert admissible.keys() == expected.keys()
    for design, weights in expected.items():
        assert admissible[design] == pytest.approx(weights, abs=0.001)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1), st.floats(0, 1))
def test_each_weight_selects_the_best_weighted_sum(points, weight):
    front = unbeaten(np.array(points))
    sums = front @ [weight, 1 - weight]
    selected = [at for at, ends in enumerate(weight_ranges(front.tolist())) if ends and ends[0] <= weight <= ends[1]]
    assert selected
    assert sums[selected] == pytest.approx(sums.min())


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_the_keeper_treats_rounding_as_a_tie_and_prefers_the_smaller(seed, count):
    rng = np.random.default_rng(seed)
    table = rng.integers(1, 7, (count + 2, 300)).astype(float)
    table[0] += 20 - table[1:count].sum(axis=0)
    noisy = np.vstack([table[:count] * (1 + 1e-15 * rng.normal(size=(count, 300))), table[count:]])
    archive = ParetoArchive(count)
    for piece in np.split(np.arange(300), 15):
        archive.offer(noisy[:, piece], lambda index, piece=piece: tuple(table[:, piece[index]]))
    best = [min(tuple(each) for each in table.T if (each[:count] == row).all()) for row in unbeaten(table[:count].T)]
    assert [design for design, _ in archive.front()] == best
    assert archive.wants([np.nan] * (count + 1))
    assert not archive.wants([99.0] * count)


def test_a_front_reaches_the_largest_optimum_with_no_cap():
    objectives = {"size": {"minimise": "n_max"}, "net": {"maximise": "expect(4000*success - n, alternative)"}}
    best = max(range(1, 500), key=lambda arm: 4000 * z_power(0.5, arm, arm, 0.025) - 2 * arm)
    front = optdesign.pareto(MEANS | {"objectives": objectives})
    assert [result.design.n for result in front.front] == list(range(2, 2 * best + 1, 2))


def test_a_sample_lies_on_the_true_front_and_says_that_it_is_a_sample():
    spec = MEANS | {"test": {"alpha": "free"}, "objectives": tables(["warning", "strength"])}
    spec["constraints"] = {"max_n": 60, "min_power": 0.5, "max_alpha": 0.2}
    front = optdesign.pareto(spec, points=5)
    assert (len(front.front), front.complete, front.status) == (5, False, "best_found")
    assert "a sample" in str(front)
    for result in front.front:
        assert result.characteristics.power == pytest.approx(z_power(0.5, 30, 30, result.characteristics.alpha))
    powers = [result.characteristics.power for result in front.front]
    assert powers == pytest.approx(np.linspace(0.5, z_power(0.5, 30, 30, 0.2), 5), abs=1e-6)
    assert front.front[0].characteristics.alpha == pytest.approx(NORMAL.cdf(-0.5 * 15**0.5), rel=1e-6)


def test_a_sample_of_an_enumerable_family_is_part_of_its_front():
    problem, labels = example("liu"), ["npv", "pearson_index", "benefit_risk_ratio"]
    whole = {result.design for result in optdesign.pareto(problem, objectives=labels).front}
    sample = optdesign.pareto(problem, objectives=labels, solver="scipy", points=6)
    assert not sample.complete
    assert len({result.design for result in sample.front} & whole) == 6


def test_a_sample_of_adaptive_designs_is_no_worse_than_simons():
    spec = one_arm(0.1, 0.45, 0.1, objectives=tables(["idle", "size"]), constraints={"min_power": 0.8, "max_n": 16})
    simon, adaptive = (optdesign.pareto(spec | {"design": {"family": name}}) for name in ("simon", "adaptive"))
    assert all(a.objectives["size"] > b.objectives["size"] for a, b in pairwise(adaptive.front))
    for result in simon.front:
        assert any(all(a.objectives[k] <= v + 1e-9 for k, v in result.objectives.items()) for a in adaptive.front)


def test_objectives_may_be_given_from_python():
    strength = Objective("strength", maximise=characteristic.power)
    front = optdesign.pareto(example("liu", {"constraints.max_n": 20}), objectives=[strength, "standard"])
    assert front.labels == ("strength", "standard")
    assert [result.design.n for result in front.front] == list(range(20, 0, -2))
    assert [warning.code for warning in front.warnings] == ["own_constraint_ignored"]
    assert front.front[0].to_dict()["weights"][1] == 1


def test_the_command_keeps_a_design_that_no_weight_selects(cli):
    changes = ["endpoint.p0=0.05", "endpoint.p1=0.2", "test.alpha=0.1", "constraints.min_power=0.9"]
    words = ["pareto", SPECS / "simon.toml", *(f"--set={change}" for change in changes)]
    front = cli(*words, "--json").json["front"]
    assert [(each["design"]["n"], each["weights"] is None) for each in front][1:4] == [
        (35, False),
        (34, True),
        (33, False),
    ]
    assert max(map(len, cli(*words).out.splitlines())) <= 80


def test_an_infeasible_front_says_what_would_do(cli):
    ran = cli("pareto", SPECS / "simon.toml", "--set", "constraints.max_n=20", "--json")
    assert (ran.status, ran.json["status"], ran.json["front"]) == (3, "infeasible", [])
    assert {"constraint": "max_n", "relax_to": 33} in ran.json["diagnosis"]


@pytest.mark.parametrize(
    ("labels", "options", "fault"),
    [
        (["size"], {}, "two or more"),
        (["size", "net"], {"objectives": ["size", "size"]}, "two or more"),
        (["size", "net"], {"objectives": ["size", "nett"]}, "Did you mean net"),
        (["size", "net"], {"points": 1}, "from 2 to"),
        (["size", "strength"], {}, "for strength.*max_n"),
    ],
)
def test_bad_input(labels, options, fault):
    with pytest.raises(SpecError, match=fault):
        optdesign.pareto(MEANS | {"objectives": tables(labels)}, **options)
