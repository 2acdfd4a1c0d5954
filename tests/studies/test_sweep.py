import csv
import io
import itertools
import json
import math

import numpy as np
import pytest
from scipy import special
from support import SPECS, example, one_arm, reference

import optdesign
from optdesign import SpecError, limits
from optdesign.formula.program import compile_formula
from optdesign.results.storage.to_json import brief_json
from optdesign.spec.sweep_grid import read_grid
from optdesign.views.plots.sweep_data import layout, surface, worth_drawing

RATES, VOI = SPECS / "two-rates.toml", SPECS / "voi.toml"


def values(text):
    return list(read_grid({"parameters.x": text}).axes[0].values)


def sizes(sweep):
    return [row.get("n_max") for row in sweep.to_rows()]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("1,2.5, 3", [1, 2.5, 3]),
        ("0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("30:10:3", [30, 20, 10]),
        ("100:1e5:4:log", [100, 1000, 10000, 100000]),
        ("0,1:4:3:LOG", [0, 1, 2, 4]),
        ("5%,.1", [0.05, 0.1]),
        ("10%:30%:3", [0.1, 0.2, 0.3]),
        ("free,0.025", ["free", 0.025]),
        ("max(1, n),2", ["max(1, n)", 2]),
        ('["fixed", "no_trial"],fixed', [["fixed", "no_trial"], "fixed"]),
        ("{ min = 1, max = 2 },true", [{"min": 1, "max": 2}, True]),
        (np.arange(2), [0, 1]),
        (range(2, 7, 2), [2, 4, 6]),
    ],
)
def test_values(written, expected):
    assert values(written) == expected


@pytest.mark.parametrize(
    ("written", "fault"),
    [
        ("", "there are none"),
        ("1,000", "unclear"),
        ("0,05", "unclear"),
        ("1:5", "not a range"),
        ("1..5", "LOW:HIGH:COUNT"),
        ("0.1:0.5:0.1", "not a step"),
        ("1:5:3:cubic", "not a range"),
        ("a:5:3", "not a finite number"),
        ("1:inf:3", "not a finite number"),
        ("0:5:3:log", "above 0"),
        ("2:2:3", "starts where it ends"),
        ("nan", "finite number"),
        ("2026-01-01", "finite number"),
        (5, "not a list"),
        ("1:2:1e12", "limit"),
        (itertools.count(), "limit"),
    ],
)
def test_bad_values(written, fault):
    with pytest.raises(SpecError, match=fault):
        values(written)


def test_the_limit_counts_every_combination():
    assert len(read_grid({"a.b": range(1000), "a.c": range(100)})) == limits.SWEEP_POINTS
    with pytest.raises(SpecError, match="101,000"):
        read_grid({"a.b": range(1000), "a.c": range(101)})


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        ([], "needs an input"),
        (["--vary", "endpoint.p1"], "not KEY=VALUES"),
        (["--vary", "endpoint.p2=0.05:0.08:5000"], "p2"),
        (["--vary", "parameters.nothing=1,2"], "not used"),
        (["--vary", "endpoint.p1=5,8"], "not a probability"),
        (["--vary", "endpoint.p1=0.05", "--vary", "Endpoint.P1=0.06"], "twice"),
        (["--vary", "endpoint.p1=0.05", "--csv", "--json"], "Choose one"),
        (["--vary", "endpoint.p1=0.05", "--workers", "0"], "workers"),
        (["--vary", "endpoint.p1=0.05", "--solver", "magic"], "no solver magic"),
        (["--vary", "endpoint.p1=0.05", "--time-limit", "0"], "time limit"),
        (["--vary", "endpoint.p1=0.05", "-o", "points.toml"], "must end in"),
    ],
)
def test_a_slip_is_refused_before_the_work(cli, words, fault):
    ran = cli("sweep", RATES, *words)
    assert (ran.status, ran.out) == (2, "") and fault in ran.err


def test_each_point_is_what_solve_gives():
    vary = {"parameters.population": [1000, 4000], "prior.sd": [40000, 60000]}
    swept = optdesign.sweep(VOI, vary, workers=1)
    assert [tuple(point.inputs.values()) for point in swept.points] == list(itertools.product(*vary.values()))
    for point in swept.points:
        alone = optdesign.solve(example("voi", point.inputs))
        expected, restored = brief_json(alone), brief_json(point.result)
        expected["solver"]["seconds"] = restored["solver"]["seconds"] = None
        assert point.to_dict()["result"] == expected == restored
    assert point.result.near_optimal == alone.near_optimal is not None


def test_simon_designs_match_his_table():
    rows = [row for row in reference("simon_1989") if (row["p0"], row["p1"], row["alpha"]) == (0.2, 0.4, 0.05)]
    spec = one_arm(0.2, 0.4, 0.05, objectives={"expected_sample_size": {}})
    swept = optdesign.sweep(spec, {"constraints.min_power": [0.8, 0.9]}, workers=1)
    found = [point.result.design for point in swept.points]
    assert {(d.r1, d.n1, d.r, d.n) for d in found} < {(row["r1"], row["n1"], row["r"], row["n"]) for row in rows}
    assert found[0] != found[1]


def test_manolaches_curve_follows_the_closed_form():
    rates = np.array([0.05, 0.07, 0.08, 0.09])
    mean = (rates + 0.1) / 2
    spread = special.ndtri(0.975) * np.sqrt(2 * mean * (1 - mean))
    spread += special.ndtri(0.9) * np.sqrt(rates * (1 - rates) + 0.09)
    expected = 2 * np.ceil((spread / (0.1 - rates)) ** 2)
    assert sizes(optdesign.sweep(RATES, {"endpoint.p1": rates}, workers=1)) == expected.tolist()


@pytest.mark.parametrize(
    ("cost", "smallest", "adopt"), [(61032, 3410, True), (0, 373000, True), (96000, 184, None), (120819, 600, False)]
)
def test_pearces_smallest_population_worth_a_trial(cost, smallest, adopt):
    vary = {"parameters.treatment_cost": [cost], "parameters.population": [0.98 * smallest, 1.02 * smallest]}
    below, above = optdesign.sweep(VOI, vary, workers=1).to_rows()
    assert (below["family"], above["family"]) == ("no_trial", "fixed")
    assert adopt in (None, below["adopt"])


def test_n_grows_as_the_root_of_the_population():
    small, large = sizes(optdesign.sweep(VOI, {"parameters.population": [1e7, 1e9]}, workers=1))
    assert math.log(large / small, 100) == pytest.approx(0.5, abs=0.005)


def test_formulas_compile_once():
    optdesign.sweep(VOI, {"parameters.population": [1000, 5000]}, workers=1)
    compiled = compile_formula.cache_info().misses
    optdesign.sweep(VOI, {"parameters.population": [2000, 6000], "parameters.fixed_cost": [5e5]}, workers=1)
    assert compile_formula.cache_info().misses == compiled


def test_points_without_a_design_are_rows_with_a_reason(cli):
    words = "sweep", RATES, "--set", "constraints.max_n=5000", "--vary", "endpoint.p1=0.1,0.08,0.07"
    failed, infeasible, solved = cli(*words, "--json").json["points"]
    assert (failed["status"], failed["result"]) == ("failed", None) and "no effect" in failed["reason"]
    assert infeasible["status"] == "infeasible" and "8,602" in infeasible["reason"]
    assert {"constraint": "max_n", "relax_to": 8602} in infeasible["result"]["diagnosis"]
    assert (solved["reason"], solved["result"]["design"]["n"]) == (None, 3628)
    ran = cli(*words)
    assert ran.status == 0 and "1 infeasible and 1 failed" in ran.out and "(1) [endpoint]" in ran.out
    assert max(map(len, ran.out.splitlines())) <= 80
    assert cli(*words[:-1], "endpoint.p1=0.08,0.09").status == 3


def test_a_breakdown_costs_only_its_own_point(monkeypatch):
    from optdesign.studies import sweep as job

    real = job.solve_goal

    def fragile(problem, *args, **options):
        return 1 / 0 if problem.assumptions.trial.endpoint.planned == 0.06 else real(problem, *args, **options)

    monkeypatch.setattr(job, "solve_goal", fragile)
    broken, sound = optdesign.sweep(RATES, {"endpoint.p1": [0.06, 0.07]}, workers=1).points
    assert "ZeroDivisionError" in broken.reason and broken.result is None and sound.status == "optimal"


def test_the_spec_may_leave_out_what_is_varied():
    spec = {**example("voi").spec}
    spec["parameters"] = {name: value for name, value in spec["parameters"].items() if name != "population"}
    assert sizes(optdesign.sweep(spec, {"parameters.population": [4000]})) == [46]


def test_crossing_no_effect_is_warned_of():
    assert not optdesign.sweep(RATES, {"endpoint.p1": [0.05, 0.06]}).warnings
    assert optdesign.sweep(RATES, {"endpoint.p1": [0.05, 0.15]}).warnings[0].code == "direction_changes"


def test_json_csv_and_files_agree(cli, tmp_path):
    words = "sweep", VOI, "--vary", "parameters.population=1000,4000"
    swept = optdesign.sweep(VOI, {"parameters.population": [1000, 4000]})
    assert cli(*words, "--json", "-o", tmp_path / "a.csv").json == swept.to_dict()
    assert cli(*words, "--csv", "-o", tmp_path / "a.json").out == swept.to_csv() == (tmp_path / "a.csv").read_text()
    assert json.loads((tmp_path / "a.json").read_text()) == swept.to_dict()
    none, trial = csv.DictReader(io.StringIO(swept.to_csv()))
    assert (none["adopt"], none["critical_value"], trial["adopt"], trial["n"]) == ("true", "", "", "46")
    assert float(trial["value"]) == swept.points[1].result.objective.value


def test_text_never_becomes_a_spreadsheet_formula():
    texts = ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\n=1"]
    swept = optdesign.sweep(RATES, {"title": texts, "endpoint.p1": [0.05, -1]}, workers=1)
    rows = list(csv.reader(io.StringIO(swept.to_csv())))
    assert len(swept.to_csv().splitlines()) == len(rows) == 17
    assert [row[0] for row in rows[1::2]] == ["'=1+1", "'+1", "'-x", "'@SUM(A1)", "' =1", "' =1", "a;'=1", "a =1"]
    assert rows[2][1] == "-1"  # a number stays a number


@pytest.mark.parametrize(
    ("counts", "across", "is_map"), [((9,), 0, False), ((3, 20), 1, False), ((5, 5), 0, True), ((30, 8), 0, True)]
)
def test_two_inputs_make_lines_or_a_map(counts, across, is_map):
    plan = layout(read_grid({f"parameters.x{index}": range(count) for index, count in enumerate(counts)}))
    assert (plan.across.key, plan.is_map) == (f"parameters.x{across}", is_map)


def test_too_many_lines_are_refused_before_the_work(cli, tmp_path):
    vary = [word for key in ("endpoint.p0", "endpoint.p1", "test.alpha") for word in ("--vary", f"{key}=0.01:0.2:9")]
    ran = cli("sweep", RATES, *vary, "--plot", tmp_path / "a.png")
    assert (ran.status, ran.out) == (2, "") and "would need 81" in ran.err


def test_lines_show_the_points_and_the_no_trial_region():
    swept = optdesign.sweep(VOI, {"parameters.population": [1e6, 1e3, 1e4, 1e5], "prior.mean": [9e4, 9.6e4]}, workers=1)
    data = surface(swept)
    assert data.figures["n"][1].tolist() == sizes(swept)[1::2]
    assert data.no_trial.tolist() == [[False, True, False, False]] * 2
    assert worth_drawing(data) == ["n", "value", "power", "alpha", "critical_value"]
    (axes,) = swept.plot("n").axes
    assert axes.get_xscale() == "log" and axes.lines[1].get_xdata().tolist() == [1e3, 1e4, 1e5, 1e6]
    assert [text.get_text() for text in axes.get_legend().get_texts()][:2] == [
        "prior.mean = 90,000",
        "prior.mean = 96,000",
    ]


def test_a_map_puts_each_point_in_its_cell(cli, tmp_path):
    vary = {"endpoint.p1": [0.05, 0.06, 0.1], "constraints.min_power": [0.7, 0.8, 0.9]}
    swept = optdesign.sweep(RATES, vary, workers=1)
    axes = swept.plot("n").axes[0]
    assert axes.collections[0].get_array().T.ravel().tolist() == sizes(swept)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["no design"]
    assert cli("sweep", RATES, "--vary", "test.method=pooled,unpooled", "--plot", tmp_path / "a.svg").status == 0
    assert "unpooled" in (tmp_path / "a.svg").read_text()
