"""Named boundaries against rpact, the family on every endpoint, and bad input."""

import json
import math

import numpy as np
import pytest
from scipy import special
from support import reference

import optdesign


def spec(design, power=0.9, **tables):
    return {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "test": {"alpha": 0.025},
        "design": {"family": "group_sequential", **design},
        "constraints": {"min_power": power} if power else {},
    } | tables


def numbers(cell):
    return [float(word) for word in str(cell or "").split()]


def boundary(cell):
    name, *parameter = cell.split()
    return {name: float(parameter[0])} if parameter else name


def given(figures):
    return {name: value for name, value in vars(figures).items() if value is not None}


def bounds(design, side):
    return [bound for each in design.analyses if (bound := getattr(each, f"{side}_bound")) is not None]


@pytest.mark.parametrize("row", reference("group_sequential_rpact"))
def test_bounds_and_sizes_are_rpacts(row):
    design = {key: boundary(row[key]) for key in ("efficacy", "futility")}
    design |= {"timing": numbers(row["timing"]), "binding_futility": row["binding"] == "TRUE"}
    # An effect so small that whole patients hardly round the looks.
    tables = {"endpoint": {"type": "normal", "delta": 0.04, "sd": 1}, "test": {"alpha": row["alpha"]}}
    single = 4 * ((special.ndtri(1 - row["alpha"]) + special.ndtri(row["power"])) / 0.04) ** 2
    n = 2 * round(row["max_ratio"] * single / 2)
    result = optdesign.solve(spec(design | {"n": {"min": n - 20, "max": n + 20}}, row["power"], **tables))
    figures = result.characteristics
    for side in ("efficacy", "futility"):
        assert bounds(result.design, side) == pytest.approx(numbers(row[f"{side}_bounds"]), abs=5e-4)
    assert figures.n_max == pytest.approx(row["max_ratio"] * single, abs=3)
    assert figures.expected_n_null == pytest.approx(row["expected_ratio_null"] * single, abs=3)
    assert figures.expected_n_alternative == pytest.approx(row["expected_ratio_alternative"] * single, abs=3)
    assert row["alpha"] - 1e-9 < figures.alpha <= row["alpha"]


@pytest.mark.parametrize("row", [row for row in reference("survival_rpact") if row["timing"] != 1])
def test_survival_trials_are_rpacts(row):
    endpoint = {"type": "survival", "hazard_ratio": row["hazard_ratio"], "median_control": row["median_control"]}
    enrolment = {"duration": row["accrual_duration"], "follow_up": row["follow_up"]}
    enrolment |= {"dropout": {"share": row["dropout_by_12"], "by": 12}} if row["dropout_by_12"] else {}
    test = {"alpha": row["alpha"]} | ({"margin": row["margin"]} if row["margin"] else {})
    design = {"timing": numbers(row["timing"]), "efficacy": "obrien_fleming_spending", "allocation": row["allocation"]}
    result = optdesign.solve(spec(design, row["power"], endpoint=endpoint, test=test, enrolment=enrolment))
    # A whole event more takes that share more patients, and they come in whole arms.
    assert -1 < result.design.events - row["events"] < 2
    assert result.design.n == pytest.approx(row["n"] * result.design.events / row["events"], abs=1 + row["allocation"])
    assert result.design.analyses[-1].time <= numbers(row["times"])[-1]
    # At rpact's own fractional sizes, the dates and the expected figures are its own.
    family, trial = result.problem.families[0], result.problem.assumptions.trial
    sizes = {"step": np.array([row["n"] / (1 + row["allocation"])]), "events": np.array([row["events"]])}
    endings = family.batch(sizes, fractional=True).endings(trial, np.array([trial.alternative]), {"n", "duration"})
    assert endings.outcomes["duration"].ravel() == pytest.approx(numbers(row["times"]), abs=0.002)
    assert endings.mean("success") == pytest.approx(row["power"], abs=1e-5)
    assert endings.mean("n") == pytest.approx(row["expected_n_alternative"], rel=1e-5)
    assert endings.mean("duration") == pytest.approx(row["expected_duration_alternative"], abs=0.002)


def test_the_smallest_trial_is_proved_and_one_size_less_lacks_power():
    design = {"looks": 5, "efficacy": "obrien_fleming_spending", "futility": "obrien_fleming_spending"}
    result = optdesign.solve(spec(design))
    assert result.status == "optimal"
    assert optdesign.evaluate(spec(design | {"n": result.design.n - 2})).violations == ("min_power",)


@pytest.mark.parametrize(
    "endpoint", [{"type": "normal", "delta": 0.3, "sd": 1}, {"type": "binary", "p0": 0.2, "p1": 0.35}]
)
def test_two_looks_are_a_two_stage_design(endpoint):
    tables = {"endpoint": endpoint, "prior": {"type": "normal", "mean": 0.1, "sd": 0.1}}
    ours = optdesign.evaluate(spec({"timing": [0.4, 1], "efficacy": [2.7], "futility": [0.2], "n": 400}, **tables))
    two = {"family": "two_stage", "n1": 160, "n": 400, "efficacy_bound": 2.7, "futility_bound": 0.2}
    theirs = optdesign.evaluate(spec(two, **tables))
    assert ours.design.analyses[-1].efficacy_bound == pytest.approx(theirs.design.critical_value, abs=1e-8)
    assert given(ours.characteristics) == pytest.approx(given(theirs.characteristics), abs=1e-7)
    powers = [{row.result: row.power for row in each.conditional} for each in (ours, theirs)]
    assert [powers[0][z] for z in (0, 1, 2, 3)] == pytest.approx([powers[1][z] for z in (0, 1, 2, 3)], abs=1e-9)


def test_the_rest_of_a_trial_is_a_trial_of_the_later_patients():
    whole = optdesign.evaluate(spec({"looks": 4, "efficacy": [3, 2.8, 2.5], "futility": [-1, 0, 1], "n": 400}))
    trial, last = whole.problem.assumptions.trial, whole.design.analyses[-1].efficacy_bound
    rest = whole.design.given(trial, 1, np.array([1.5, -0.5, 2.9]))
    later = [
        (z * math.sqrt(200 + n) - 1.5 * math.sqrt(200)) / math.sqrt(n) for z, n in ((2.5, 100), (1, 100), (last, 200))
    ]
    two = {"n1": 100, "n": 200, **dict(zip(("efficacy_bound", "futility_bound", "critical_value"), later, strict=True))}
    power = optdesign.evaluate(spec({"family": "two_stage", **two})).characteristics.power
    assert rest.endings(trial, np.array([0.3])).mean("success")[:, 0] == pytest.approx([power, 0, 1], abs=1e-9)


SURVIVAL = {"type": "survival", "hazard_ratio": 0.7, "median_control": 12}
TRIALS = {
    "means": ({"n": 480, "allocation": 2}, {"enrolment": {"dropout": 0.1, "rate": 20, "follow_up": 3}}),
    "margin": (
        {"n": 400},
        {
            "endpoint": {"type": "normal", "delta": 0, "sd": 1, "better": "higher"},
            "test": {"alpha": 0.025, "margin": 0.3},
        },
    ),
    "rates": ({"n": 1800}, {"endpoint": {"type": "binary", "p0": 0.4, "p1": 0.47}}),
    "counts": ({"n": 900}, {"endpoint": {"type": "count", "rate0": 2, "rate1": 1.65, "dispersion": 0.3}}),
    "clusters": ({"n": 900}, {"clusters": {"size": 10, "icc": 0.1}}),
    "survival": ({"n": 400, "events": 280}, {"endpoint": SURVIVAL, "enrolment": {"rate": 15}}),
}


@pytest.mark.parametrize("name", TRIALS)
def test_virtual_patients_agree_and_the_result_reopens(name, tmp_path):
    sizes, tables = TRIALS[name]
    design = {"looks": 3, "efficacy": "pocock_spending", "futility": {"power_spending": 2}, **sizes}
    result = optdesign.evaluate(spec(design, 0.8, **tables))
    simulated = optdesign.simulate(result, runs=2000, seed=3).to_dict()["simulated"]
    for key in ("alpha", "power", "expected_n_null", "expected_n_alternative"):
        assert simulated[key]["estimate"] == pytest.approx(
            getattr(result.characteristics, key), abs=4 * simulated[key]["se"]
        )
    (tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    again = optdesign.evaluate(tmp_path / "saved.json")
    assert again.design == result.design
    assert again.stored.holds


@pytest.mark.parametrize(
    ("design", "says"),
    [
        ({}, "needs looks"),
        ({"looks": 1}, 'family = "fixed"'),
        ({"looks": 21}, "looks = 21 is above the limit of 20"),
        ({"timing": [0.7, 0.4, 1]}, "timing .* is out of order"),
        ({"timing": [0.5, 0.5001, 1]}, "timing .* too close to differ"),
        ({"timing": [0.3, 0.6]}, r"Write \[0.3, 0.6, 1\]"),
        ({"timing": [100, 200]}, "not sizes"),
        ({"timing": [0.5, 1], "looks": 3}, "looks = 3, and timing lists 2"),
        ({"looks": 10, "n": 12}, "n = 12 is too small for these 10 looks"),
        ({"looks": 3, "efficacy": [3, 2.5, 2]}, "efficacy lists 3 z values, and it needs 2"),
        ({"looks": 3, "efficacy": [2.1, 2.1]}, "efficacy .* spends all of alpha"),
        ({"looks": 3, "efficacy": [3, 2.5], "futility": [0, 2.6]}, "futility is 2.6 at look 2, above the efficacy"),
        ({"looks": 3, "efficacy": "pocock", "futility": [2.5, 0]}, "futility is 2.5 at look 1, above the efficacy"),
        ({"looks": 3, "futility": "pocock_spending"}, "Set min_power"),
        ({"looks": 3, "futility": "pocock"}, "futility .* is not known"),
        ({"looks": 3, "efficacy": "wang_tsiatis"}, "needs a parameter"),
        ({"looks": 3, "binding_futility": True}, "binding_futility"),
        ({"looks": 3, "efficacy": "pocock_spending", "critical_value": 2}, "critical_value does not apply"),
        ({"looks": 3, "n": 300}, "efficacy is left to the search"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(design, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.evaluate(spec(design, power=None))
