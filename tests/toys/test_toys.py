"""A new endpoint and a new family, each one file, work in every command and with the six objectives."""

import math
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import tomli_w
from scipy import stats

import optdesign

TOYS = [Path(__file__).with_name(name) for name in ("odds.py", "hurdles.py")]
SIX = tomllib.loads((Path(__file__).parents[1] / "released" / "specs" / "six-objectives.toml").read_text())
SPEC = SIX | {
    "endpoint": {"type": "odds", "control_share": 0.3, "odds_ratio": 3.5},
    "test": {"alpha": 0.025, "margin": 0.9},
    "enrolment": {"dropout": 0.1},
    "design": {"family": "hurdles"},
    "prior": {"type": "normal", "mean": 1, "sd": 0.5},
    "constraints": {"max_n": 240},
}
SIZES = range(12, 241, 6)
CLASSIC = "--objective", "expected_sample_size"


def load(**settings):
    return optdesign.load(SPEC, settings=settings, plugins=TOYS)


def power(n, odds_ratio=3.5):
    treated, chance, before = 0.3 * odds_ratio / (0.7 + 0.3 * odds_ratio), 1, 0
    for stage in (1, 2, 3):
        added = 9 * (n // 6 * stage) // 10 - before
        error = math.sqrt((1 / (treated * (1 - treated)) + 1 / 0.21) / added)
        chance *= stats.norm.cdf(math.log(odds_ratio / 0.9) / error - stats.norm.isf(0.025 ** (1 / 3)))
        before += added
    return chance


def exact_power(n):
    """A sum over every table of a stage, with each patient lost by chance."""
    size = n // 6
    kept_treated, kept_control, treated, control = np.ogrid[(slice(size + 1),) * 4]
    chance = stats.binom.pmf(kept_treated, size, 0.9) * stats.binom.pmf(treated, kept_treated, 0.6)
    chance = chance * stats.binom.pmf(kept_control, size, 0.9) * stats.binom.pmf(control, kept_control, 0.3)
    a, b, c, d = (abs(count) + 0.5 for count in (treated, kept_treated - treated, control, kept_control - control))
    z = np.log(a * d / (b * c) / 0.9) / np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    return chance[z > stats.norm.isf(0.025 ** (1 / 3))].sum() ** 3


SMALLEST = next(n for n in SIZES if power(n) >= 0.8)


@pytest.fixture
def run(cli, tmp_path):
    """A command with both toys loaded, which must succeed."""
    (spec := tmp_path / "toy.toml").write_text(tomli_w.dumps(SPEC))

    def command(verb, *words, source=spec):
        ran = cli(verb, *[source] * bool(source), *words, *(word for toy in TOYS for word in ("--plugin", toy)))
        assert ran.status == 0, ran.err
        assert "plugin" not in ran.err
        return ran

    command.spec = spec
    return command


@pytest.fixture(scope="module")
def every_design():
    return [optdesign.evaluate(load(**{"design.n": n})) for n in SIZES]


def test_compare_finds_the_best_design_for_each_of_the_six(run, every_design):
    results = run("compare", "--json").json["results"]
    assert [each["objective"]["name"] for each in results] == list(SIX["objectives"])
    for result in results[:-1]:
        label = result["objective"]["name"]
        best = max(every_design, key=lambda each: each.objectives[label])
        assert (result["status"], result["design"]["n"]) == ("optimal", best.design.n), label
    assert results[-1]["design"]["n"] == SMALLEST
    assert results[-1]["characteristics"]["power"] == pytest.approx(power(SMALLEST), abs=1e-12)
    assert results[-1]["characteristics"]["alpha"] == pytest.approx(0.025, abs=1e-12)


def test_pareto_finds_the_front(run, every_design):
    values = {each.design.n: (each.objectives["npv"], each.objectives["pearson_index"]) for each in every_design}
    front = {n for n, (a, b) in values.items() if not any(c > a and d > b for c, d in values.values())}
    found = run("pareto", "--objective", "npv", "--objective", "pearson_index", "--json").json
    assert {each["design"]["n"] for each in found["front"]} == front and found["complete"]


def test_portfolio_spends_its_budget_best(run, every_design):
    found = run("portfolio", "--budget", 4e6, "--objective", "npv", "--json").json
    within = [each for each in every_design if 2e6 + 30_000 * each.characteristics.expected_n_prior <= 4e6]
    assert found["total"] == pytest.approx(max(each.objectives["npv"] for each in within))


def test_a_saved_result_opens_and_can_be_changed(run, tmp_path):
    solved = run("solve", *CLASSIC, "--full", "-o", saved := tmp_path / "toy.json").out
    assert "odds ratio of 3.5" in solved and "non-inferiority" in solved and "in 3 stages" in " ".join(solved.split())
    assert run("evaluate", "--json", source=saved).json["stored"]["holds"]
    weaker = run("evaluate", "--set", "endpoint.odds_ratio=2", "--json", source=saved).json
    assert weaker["characteristics"]["power"] == pytest.approx(power(SMALLEST, 2), abs=1e-12)


def test_sweep_and_sensitivity(run):
    points = run("sweep", *CLASSIC, "--vary", "endpoint.odds_ratio=3,4", "--workers", 1, "--json").json["points"]
    assert [each["result"]["design"]["n"] for each in points] == [
        next(n for n in SIZES if power(n, r) >= 0.8) for r in (3, 4)
    ]
    assert "odds_ratio" in run("sensitivity", *CLASSIC, "--workers", 1).out


def test_detectable(run):
    found = run("detectable", "--n", 120, "--power", 0.8, "--json").json
    assert (found["key"], found["design"]["n"]) == ("endpoint.odds_ratio", 120)
    assert power(120, found["value"]) == pytest.approx(0.8, abs=1e-9)


def test_simulation_follows_the_rule_through_three_looks(run):
    """On a normal endpoint, whose figures are exact; and on the toy one, whose approximation it names."""
    exact = {"endpoint": {"type": "normal", "delta": 1, "sd": 2}, "test.margin": None, "objectives.global_ethics": None}
    exact |= {f"parameters.{key}": None for key in SIX["parameters"] if key.startswith(("qol", "life", "ther", "harm"))}
    simulated = optdesign.simulate(load(**exact), runs=20_000).simulated
    assert all(each.agrees for each in simulated.values()) and "voi" in simulated
    found = run("simulate", *CLASSIC, "--runs", 20_000, "--json").json
    assert found["simulated"]["power"]["estimate"] == pytest.approx(exact_power(SMALLEST), abs=0.008)  # 3 errors
    assert any("Woolf's approximation" in each["message"] for each in found["warnings"])


@pytest.mark.parametrize("family", ["fixed", "two_stage", "adaptive"])
def test_the_toy_endpoint_works_with_the_built_in_families(family):
    spec = {key: SPEC[key] for key in ("endpoint", "test", "enrolment")}
    spec |= {
        "design": {"family": family},
        "constraints": {"min_power": 0.8},
        "objectives": {"expected_sample_size": {}},
    }
    result = optdesign.simulate(optdesign.load(spec, plugins=TOYS), runs=10_000)
    assert result.characteristics.power >= 0.8 - 1e-9 and result.characteristics.alpha <= 0.025 + 1e-9
    assert result.simulated["power"].estimate == pytest.approx(result.characteristics.power, abs=0.04)


@pytest.mark.parametrize(
    "words",
    [
        ("solve",),
        ("evaluate", "--set", "design.n=120"),
        ("compare",),
        ("pareto", "--objective", "npv", "--objective", "voi"),
        ("sweep", "--vary", "endpoint.odds_ratio=3,4", "--workers", 1),
        ("sensitivity", *CLASSIC, "--workers", 1),
        ("detectable", "--n", 120, "--power", 0.8),
    ],
    ids=lambda words: words[0],
)
@pytest.mark.one_in(3)
def test_text_and_plots(run, tmp_path, words):
    assert run(*words, "--plot", plot := tmp_path / "toy.svg").out.startswith(SPEC["title"])
    assert "<svg" in plot.read_text()


def test_report(run, tmp_path):
    run("report", *CLASSIC, "--runs", 1000, "-o", page := tmp_path / "toy.html")
    text = page.read_text()
    assert "assumed odds ratio of 3.5" in text and "Woolf test" in text and "its own stage alone" in text


def test_schema(run, cli):
    jsonschema.validate(SPEC, run("schema", source=None).json)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(SPEC, cli("schema").json)
