"""A design that is valued under another prior keeps the rule that was planned."""

import json
import math

import pytest
from scipy.stats import norm

import optdesign

PRIOR = {"type": "normal", "mean": 0.2, "sd": 0.2}
ADOPTIONS = ["(posterior_mean > 0.15)*(effect - 0.15)", "max(0, posterior(effect - 0.15))"]


def trial(adoption, **tables):
    objectives = {"value": {"maximise": f"expect(20000*{adoption} - n, prior)"}}
    return {"endpoint": {"type": "normal", "delta": 0.3, "sd": 1}, "prior": PRIOR, "objectives": objectives, **tables}


def worth(n, planned, true):
    """Of adopting where the planned prior's posterior mean passes 0.15, if the effect has this other mean."""
    spread = math.sqrt(0.04 + 4 / n)
    z = (planned + (0.15 - planned) * spread**2 / 0.04 - true) / spread
    return 20000 * ((true - 0.15) * norm.sf(z) + 0.04 / spread * norm.pdf(z)) - n


def test_sensitivity_gives_the_loss_of_the_planned_rule():
    spec = trial(ADOPTIONS[1], constraints={"min_n": 180, "max_n": 230})
    found = optdesign.sensitivity(spec, by=0.5, inputs=["prior.mean"], workers=1)
    for shift in found.shifts:
        best = max(worth(n, shift.value, shift.value) for n in range(180, 231, 2))
        assert shift.loss == pytest.approx(best - worth(found.result.design.n, 0.2, shift.value), abs=1e-4)


@pytest.mark.parametrize("adoption", ADOPTIONS)
def test_a_pinned_design_and_a_saved_result_keep_their_rule(adoption, tmp_path):
    pinned, moved = trial(adoption, design={"n": 204}), {"prior.mean": 0}
    planned = optdesign.evaluate(pinned)
    for source in pinned, planned, planned.to_dict():
        result = optdesign.evaluate(source, settings=moved)
        assert result.objective.value == pytest.approx(worth(204, 0.2, 0))
        assert str(result.rule) == str(planned.rule)
    assert "Analysis prior as planned, normal on the effect, mean 0.2" in " ".join(str(result).split())
    (tmp_path / "moved.json").write_text(json.dumps(result.to_dict()))
    assert optdesign.evaluate(tmp_path / "moved.json").stored.holds
    assert optdesign.simulate(result, runs=20_000, seed=1).simulated["value"].agrees


def test_two_points_stay_where_they_were_planned():
    pinned = trial(ADOPTIONS[0], design={"n": 100}, prior={"type": "two_point", "p_effective": 0.5})
    result = optdesign.evaluate(pinned, settings={"endpoint.delta": 0.5})
    gain = (0.35 * norm.sf(0.15, 0.5, 0.2) - 0.15 * norm.sf(0.15, 0, 0.2)) / 2
    assert result.objective.value == pytest.approx(20000 * gain - 100)


def test_a_held_prior_does_not_reach_a_posterior_test():
    pinned = trial(ADOPTIONS[0], design={"n": 204}, test={"method": "posterior", "probability": 0.95})
    result = optdesign.evaluate(pinned, settings={"prior.mean": 0})
    assert (result.characteristics.alpha, result.objective.value) == pytest.approx((0.05, worth(204, 0.2, 0)))
