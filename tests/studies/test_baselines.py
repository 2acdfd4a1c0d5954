"""Nearness and regret are measured on what a trial adds."""

import numpy as np
import pytest
from scipy.stats import norm
from support import SPECS, example

import optdesign
from optdesign import Objective, Parameter, SpecError, expect, outcome
from optdesign_plugins.voi import voi

WORTH = "expect(1000 * success - n, alternative)"
SIZES = np.arange(2, 600, 2)
WORTHS = 1000 * norm.cdf(0.4 * np.sqrt(SIZES) / 2 - norm.ppf(0.975)) - SIZES


def spec(**objectives):
    endpoint = {"type": "normal", "delta": 0.4, "sd": 1}
    return {"endpoint": endpoint, "test": {"alpha": 0.025}, "objectives": objectives}


def ends(chosen):
    return SIZES[chosen].min(), SIZES[chosen].max()


@pytest.mark.parametrize(("sense", "sign"), [("maximise", "+"), ("minimise", "-")])
def test_nearness_ignores_an_arbitrary_zero(sense, sign):
    result = optdesign.solve(spec(worth={sense: f"9000 {sign} {WORTH}", "baseline": "9 * 1000"}))
    assert (result.objective.baseline, result.objective.gain) == pytest.approx((9000, WORTHS.max()))
    assert result.near_best_gain == ends(np.greater_equal(WORTHS, 0.99 * WORTHS.max()))
    assert result.near_optimal == ends(np.greater_equal(WORTHS, WORTHS.max() - 0.01 * result.objective.value))
    assert "of the gain: n from {} to {}".format(*result.near_best_gain) in str(result)
    assert optdesign.evaluate(result.to_dict()).objective.baseline == 9000


def test_haemophilia_and_its_saved_result(cli, tmp_path):
    ran = cli("solve", SPECS / "voi.toml", "--json")
    assert ran.json["objective"]["baseline"] == pytest.approx(ran.json["objective"]["parts"]["value_without_trial"])
    assert ran.json["near_best_gain"] == {"n_from": 44, "n_to": 48}
    assert ran.json["near_optimal"]["n_from"] == 22
    (saved := tmp_path / "saved.json").write_text(ran.out)
    assert cli("evaluate", saved, "--json").json["objective"]["baseline"] == ran.json["objective"]["baseline"]


def test_the_baseline_of_global_ethics():
    problem = example("ethics")
    given = problem.goal(None).inputs
    expected = given["population"] * given["qol_disease"] * given["life_expectancy"]
    assert optdesign.solve(problem).objective.baseline == pytest.approx(expected)


def test_regret_is_a_share_of_the_gain_and_none_of_a_loss():
    objectives = {
        "worth": {"maximise": f"9000 + {WORTH}", "baseline": 9000},
        "hopeless": {"maximise": WORTH, "baseline": 5000},
        "size": {"minimise": "n_max", "constraints": {"min_power": 0.5}},
    }
    comparison = optdesign.compare(spec(**objectives))
    small, large = comparison.results[2].design.n, comparison.results[0].design.n
    lost, shares = WORTHS.max() - WORTHS[small // 2 - 1], comparison.to_dict()["regret_share_of_gain"]
    assert shares["size"] == {"worth": pytest.approx(lost / WORTHS.max()), "hopeless": None, "size": 0}
    assert shares["worth"]["size"] == pytest.approx(large / small - 1)
    assert comparison.regret_share["size"]["worth"] == pytest.approx(lost / (9000 + WORTHS.max()))
    assert f"{lost / WORTHS.max():.1%}" in str(comparison)
    assert "under hopeless is not positive" in str(comparison)
    assert comparison.results[1].near_best_gain is None
    assert "not positive" in str(comparison.results[1])


def test_sensitivity_gives_the_share_of_each_shifted_gain():
    problem = spec(worth={"maximise": f"9000 + {WORTH}", "baseline": 9000})
    answer = optdesign.sensitivity(problem, inputs=["endpoint.delta"], workers=1)
    for shift in answer.shifts:
        assert shift.loss_share_of_gain == pytest.approx(shift.loss / (shift.best.objective.value - 9000))
        assert f"{shift.loss_share_of_gain:.1%}" in str(answer)


def test_a_borrowed_objective_brings_its_baseline():
    settings = {
        "objectives.net.maximise": "2 * voi - 5000 * expect(n, prior) + 7",
        "objectives.twice.maximise": "net / 2",
        "objectives.ratio.maximise": "voi / expect(n, prior)",
    }
    known = example("voi", settings).baselines
    assert known["voi"] > 0
    assert (known["net"], known["twice"], known["ratio"]) == pytest.approx(
        (2 * known["voi"] + 7, known["voi"] + 3.5, 0)
    )
    inner = Objective("inner", maximise=voi - expect(outcome.n, "prior"))
    problem = optdesign.load(SPECS / "voi.toml", objectives=[Objective("outer", maximise=3 * inner)])
    assert problem.baselines["outer"] == pytest.approx(3 * known["voi"])


def test_a_parameter_called_baseline_stays_a_parameter():
    typed = optdesign.solve(spec(worth={"maximise": f"baseline + {WORTH}", "baseline": 50}))
    own = Objective(
        "own", maximise=Parameter("baseline", "") + expect(1000 * outcome.success - outcome.n, "alternative")
    )
    plugged = optdesign.solve(spec(own={"baseline": 50}), objective=own)
    for result in (typed, plugged):
        assert (result.objective.value, result.objective.baseline) == pytest.approx((50 + WORTHS.max(), 0))


@pytest.mark.parametrize(
    ("baseline", "cause"),
    [("1 / n_max", "no value"), ("n", "outside expect"), ("unheard", "unknown name"), (True, "number")],
)
def test_a_bad_baseline_is_named(baseline, cause):
    with pytest.raises(SpecError, match=f"baseline.*{cause}"):
        optdesign.load(spec(worth={"maximise": WORTH, "baseline": baseline}))


@pytest.mark.parametrize("more", [[], ["--full"], ["--set", "parameters.fixed_cost=2e8"]])
def test_no_trial_has_one_value_on_a_screen(cli, more):
    free, held = (
        " ".join(cli("solve", SPECS / "voi.toml", "--set", f"test.alpha={alpha}", *more).out.split())
        for alpha in ("free", 0.025)
    )
    assert "running no trial" in free
    # The level forbids adopting with no trial, so that family is worth 0 and the baseline is something else.
    assert "running no trial" not in held and "adopting the treatment untested" in held
