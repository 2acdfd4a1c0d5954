from dataclasses import replace

import numpy as np
import pytest
from support import SPECS, example
from tradeoff_oracles import losses, random_problem, sign, tables, z_power

import optdesign
from optdesign import Ranking, SpecError, characteristic
from optdesign.studies.compare import comparison_of
from optdesign_plugins.liu import most_effective

MEANS = {"endpoint": {"type": "normal", "delta": 0.5, "sd": 1}, "test": {"alpha": 0.025}}
RULE = """
from optdesign import Ranking, characteristic, hookimpl

@hookimpl
def optdesign_rankings():
    return [Ranking("boldest", figures={{"power": characteristic.power}}, prefers=lambda a, b: {})]
"""


def worst_regrets(table, chosen):
    """For each row of losses, given the row that each objective chose."""
    best = chosen.diagonal()
    largest = (chosen - best).max(axis=0)
    counted = largest > 1e-10
    return ((table - best)[:, counted] / largest[counted]).max(axis=1, initial=0)


def chosen_losses(comparison, labels):
    return np.array([[sign(label) * result.objectives[label] for label in labels] for result in comparison.results])


@pytest.mark.parametrize("seed", range(100, 125))
@pytest.mark.one_in(3)
def test_regrets_and_the_compromise_match_brute_force(seed):
    spec, labels, designs = random_problem(seed, 2 + seed % 3)
    comparison, table = optdesign.compare(spec), losses(designs, labels)
    chosen, best = chosen_losses(comparison, labels), table.min(axis=0)
    assert np.array([list(row.values()) for row in comparison.regret.values()]) == pytest.approx(
        chosen - best, abs=1e-9
    )
    shares = np.array([list(row.values()) for row in comparison.regret_share.values()])
    assert shares * abs(best) == pytest.approx(chosen - best, abs=1e-9)
    assert comparison.compromise.objective.value == pytest.approx(worst_regrets(table, chosen).min(), abs=1e-8)
    assert comparison.compromise.status == "optimal"


def test_the_compromise_with_a_free_threshold_matches_a_fine_grid():
    labels = ["net", "youden", "warning"]
    constraints = {"max_n": 60, "min_power": 0.4, "max_alpha": 0.3}
    comparison = optdesign.compare(
        MEANS | {"test": {"alpha": "free"}, "objectives": tables(labels), "constraints": constraints}
    )
    grid = [(arm, alpha) for arm in range(1, 31) for alpha in np.linspace(0.01, 0.3, 600)]
    designs = [{"en1": 2 * arm, "alpha": alpha, "power": z_power(0.5, arm, arm, alpha)} for arm, alpha in grid]
    table = losses([design for design in designs if design["power"] >= 0.4], labels)
    on_grid = worst_regrets(table, chosen_losses(comparison, labels)).min()
    assert on_grid - 0.002 < comparison.compromise.objective.value <= on_grid + 1e-9
    assert comparison.compromise.status == "best_found"


def test_an_objective_with_no_regret_is_left_out_and_own_constraints_do_not_bind_the_compromise():
    comparison = optdesign.compare(example("liu"))
    assert comparison.regret["npv"]["standard"] == 388 - 468
    assert "standard" not in comparison.compromise.objective.parts
    assert comparison.compromise.design.n == 290
    assert comparison.picks == {"most_effective": "benefit_risk_ratio"}


def test_an_infeasible_objective_leaves_the_others_to_be_compared(cli):
    words = ["compare", SPECS / "liu.toml", "--set", "constraints.max_n=400"]
    answer = cli(*words, "--json").json
    assert answer["results"][0]["status"] == "infeasible"
    assert answer["regret"]["npv"]["standard"] is None
    assert answer["compromise"]["design"]["n"] < 388
    assert "For standard: No design meets" in cli(*words).out


def test_with_nothing_feasible_the_status_is_3(cli):
    words = ["compare", SPECS / "simon.toml", "--set", "constraints.max_n=20"]
    assert cli(*words, "--json").json["compromise"]["design"] is None
    assert cli(*words).status == 3


def test_a_design_that_beats_an_unproved_optimum_takes_its_place():
    problem = example("liu")
    results = list(optdesign.compare(problem).results)
    poor = optdesign.solve(example("liu", {"constraints.max_n": 100}), objective="npv")
    results[-1] = replace(poor, status="best_found", problem=problem)
    comparison = comparison_of(problem, results, None, 60)
    assert comparison.results[-1].design.n == 388
    assert min(row["npv"] for row in comparison.regret.values()) == 0
    assert comparison.compromise.status == "best_found"


def test_six_objectives_fit_80_columns_with_both_sizes(cli):
    lines = cli("compare", SPECS / "six-objectives.toml", "--full").out.splitlines()
    assert max(map(len, lines)) <= 80
    rows = [line.split() for line in lines if line.startswith("pearson_index ")]
    assert rows[0][1:3] == ["330", "165"]
    assert [len(row) for row in rows[1:3]] == [7, 7]


def test_a_merged_objective_is_the_formula_over_its_labels():
    ethics, npv, merged = optdesign.compare(example("ethics-and-economics")).results
    assert merged.objective.value == pytest.approx(merged.objectives["npv"] + 200 * merged.objectives["global_ethics"])
    assert npv.design.n < merged.design.n < ethics.design.n


def test_lius_rule_picks_the_design_of_his_slides():
    printed = [(64.16, 4.65, 26.97), (49.74, 4.58, 14.12), (64.27, 5.14, 20.09), (65.86, 5.02, 23.34)]
    designs = [dict(zip(("cash_flow", "ratio", "cost"), row, strict=True)) for row in printed]
    assert most_effective.pick(designs) == 2
    assert most_effective.pick([designs[0], designs[1], designs[3]]) == 2
    assert most_effective.pick([designs[2] | {"cost": 23.34}, designs[3]]) == 1


def test_a_rule_reads_a_parameter_that_one_objective_sets_for_itself():
    spec = dict(example("liu").spec)
    parameters = dict(spec.pop("parameters"))
    spec["objectives"] = {"cash_flow": parameters, "benefit_risk_ratio": parameters}
    assert optdesign.compare(spec).picks == {"most_effective": "benefit_risk_ratio"}
    spec["objectives"]["cash_flow"] = parameters | {"sunk_cost": 6}
    assert optdesign.compare(spec).picks == {}


@pytest.mark.parametrize(
    ("prefers", "picks", "codes"),
    [
        ("a['power'] > b['power']", {"boldest": "net"}, []),
        ("False", {"boldest": None}, []),
        ("a['powre']", {}, ["ranking_failed"]),
    ],
)
def test_a_plugin_adds_a_ranking_rule(tmp_path, prefers, picks, codes):
    (plugin := tmp_path / "rule.py").write_text(RULE.format(prefers))
    objectives = tables(["size"]) | {"net": {"maximise": "expect(500*success - n, alternative)"}}
    comparison = optdesign.compare(optdesign.load(MEANS | {"objectives": objectives}, plugins=[plugin]))
    assert comparison.picks == picks
    assert [warning.code for warning in comparison.warnings] == codes


def test_a_ranking_checks_its_arguments():
    with pytest.raises(SpecError, match="Ranking best: prefers"):
        Ranking("best", figures={"power": characteristic.power}, prefers="power")
    with pytest.raises(SpecError, match="figures"):
        Ranking("best", figures=[characteristic.power], prefers=max)
