"""docs/objectives.md: its reference is current, and its figures hold.

To write the reference anew, run this file: PYTHONPATH=tests python tests/objectives/test_objectives_page.py
"""

import math

import pytest
from support import ROOT, example, reference

import optdesign
from optdesign.spec.registry import Registry
from optdesign.views.objective_view import Reference

PAGE = ROOT / "docs" / "objectives.md"
MARK = "<!-- The rest is generated: PYTHONPATH=tests python tests/objectives/test_objectives_page.py -->\n"
SECOND_EXAMPLE = {
    "endpoint.p1": 0.3,
    "parameters.population": 1000,
    "parameters.harm_probability": 0.5,
    "parameters.qol_treated": 3,
    "parameters.qol_harm": -10,
    "parameters.accrual_rate": 50,
}


def built_ins():
    registry = Registry()
    return [
        each
        for name, each in sorted(registry.objectives.items())
        if registry.providers[name].name == "optdesign-trials"
    ]


def current_page():
    pieces = [Reference(each).markdown() for each in built_ins()]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n" + "\n\n".join(pieces) + "\n"


def solved(name, settings=None, **options):
    return optdesign.solve(example(name, settings), **options)


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "Run this file, as its docstring says"
    guide = current_page().partition("## Where")[0]
    assert all(f"[`{each.name}`](#{each.name})" in guide for each in built_ins())


def test_one_objective_in_full(cli):
    shown = cli("objectives", "VOI")
    assert max(map(len, shown.out.splitlines())) <= 80
    for fact in ("gain = value_per_unit * effect - treatment_cost", "n <= enrolled_fraction * population", "Pearce"):
        assert fact in shown.out
    assert f"optdesign-trials {optdesign.__version__}" in shown.out and "Above 0. Required." in shown.out
    assert r"\frac{n}{\mathrm{enrolled\_fraction}}" in cli("objectives", "voi", "--latex").out
    uptake = next(each for each in cli("objectives", "voi", "--json").json["parameters"] if each["name"] == "uptake")
    assert (uptake["range"], uptake["default"]) == ([0, 1], 1)
    assert cli("objectives", "vio").status == cli("objectives", "--latex").status == 2


def test_a_fragment_works_once_it_is_filled_in(cli, tmp_path):
    fragment, spec = cli("objectives", "voi", "--json").json["fragment"], (ROOT / "specs" / "voi.toml").read_text()
    for name, value in example("voi").spec["parameters"].items():
        fragment = fragment.replace(f"# {name} =", f"{name} = {value}")
    (path := tmp_path / "trial.toml").write_text(
        spec.replace("[objectives.voi]", "").partition("\n[parameters]")[0] + "\n" + fragment
    )
    assert optdesign.solve(path).design.n == 46


@pytest.mark.parametrize(
    ("settings", "per_arm", "power"),
    [
        ({}, 55, 0.9956),
        ({"test.method": "unpooled"}, 46, None),
        (SECOND_EXAMPLE, 94, None),
        (SECOND_EXAMPLE | {"parameters.population": 100}, 50, 0.7054),
    ],
)
def test_ethics_optima(settings, per_arm, power):
    result = solved("ethics", settings)
    assert result.design.n_control == per_arm
    assert power is None or round(result.characteristics.power, 4) == power


@pytest.mark.parametrize(("p1", "power", "per_arm"), [(0.5, 0.8, 17), (0.5, 0.9, 23), (0.3, 0.8, 59), (0.3, 0.9, 79)])
def test_ethics_standard_sizes(p1, power, per_arm):
    trial = {"endpoint": {"type": "binary", "p0": 0.1, "p1": p1}, "test": {"alpha": 0.025, "method": "unpooled"}}
    assert optdesign.solve(trial | {"constraints": {"min_power": power}}).design.n_control == per_arm


def test_haemophilia():
    def best_threshold(n):
        """The z at which the posterior mean of the effect equals the treatment's cost."""
        se = 2 * 181601 / math.sqrt(n)
        return 61032 / se + (61032 - 96000) * se / 49638**2

    best = solved("voi")
    assert (best.design.n, round(best.objective.value)) == (46, 141_290_528)
    assert round(best.design.critical_value, 4) == round(best_threshold(46), 4) == 0.3797
    assert best_threshold(45.45) < 0.36876 < best_threshold(45.55)
    usual = solved("voi", {"test.alpha": 0.025, "design.family": "fixed", "design.n": 268})
    assert round(usual.objective.value) == 109_985_209
    trial = {key: usual.problem.spec[key] for key in ("endpoint", "test")}
    assert optdesign.solve(trial | {"constraints": {"min_power": 0.8}}).design.n == 1682


@pytest.mark.parametrize(("cost", "population"), [(61032, 3410), (0, 373_000), (96000, 184), (120819, 600)])
def test_the_smallest_population_worth_a_trial_to_within_1_percent(cost, population):
    settings = [{"parameters.treatment_cost": cost, "parameters.population": population * k} for k in (0.99, 1.01)]
    assert [solved("voi", each).design.family for each in settings] == ["no_trial", "fixed"]


def test_lius_single_stage_optima():
    labels = ("standard", "pearson_index", "benefit_risk_ratio", "cash_flow")
    assert [solved("liu", objective=label).design.n for label in labels] == [468, 192, 318, 388]


@pytest.mark.parametrize(
    ("n", "printed"),
    [
        (468, [0.90, 2.56, 69.16, 26.97, 81.74, 17.56, 64.16, 4.65]),
        (192, [0.55, 3.88, 54.74, 14.12, 63.63, 13.87, 49.74, 4.58]),
        (319, [0.76, 3.45, 69.27, 20.09, 79.77, 15.51, 64.27, 5.14]),
        (389, [0.84, 3.04, 70.96, 23.34, 82.34, 16.43, 65.86, 5.02]),
    ],
)
def test_lius_table_at_its_own_sizes(n, printed):
    problem = example("liu", {"design.allocation": "free", "design.n": n, "design.n_control": n // 2})
    money, odds = (optdesign.evaluate(problem, objective=label) for label in ("npv", "cash_flow"))
    value, parts = money.objectives, money.objective.parts | odds.objective.parts
    found = [money.characteristics.power, value["pearson_index"], value["npv"], parts["expected_cost"]]
    found += [parts["benefit"], parts["risk"], value["cash_flow"], value["benefit_risk_ratio"]]
    assert found == pytest.approx(printed, abs=0.11)


def test_lius_staged_ratios():
    look = {"design.n1": 100, "design.overrun": 120, "design.false_stop_probability": 0.05}
    designs = [{}, look | {"design.family": "two_stage"}, look | {"design.family": "adaptive", "design.planned_n": 360}]
    results = [solved("liu", each, objective="benefit_risk_ratio") for each in designs]
    assert [round(each.objective.value, 2) for each in results] == [5.14, 5.42, 5.55]
    assert results[1].design.n == 360


def test_simons_misprints_are_all_listed():
    page = PAGE.read_text(encoding="utf-8")
    rows = [row for row in reference("simon_1989") if row["differs_from_print"]]
    for row in rows:
        figure, printed = row["differs_from_print"].split(" printed as ")
        design = {key: row[key] for key in ("r1", "n1", "r", "n")}
        endpoint = {"type": "binary", "arms": 1, "p0": row["p0"], "p1": row["p1"]}
        spec = {"endpoint": endpoint, "test": {"alpha": row["alpha"]}, "design": {"family": "simon", **design}}
        found = optdesign.evaluate(spec).characteristics
        computed = f"{found.expected_n_null:.3f}" if figure == "EN" else f"{found.early_stop_null:.3f}"
        assert "| {p0}, {p1} | {r1}/{n1}, {r}/{n} ".format(**row) + f"| {figure} | {printed} | {computed} |" in page
    assert len(rows) == 6


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
