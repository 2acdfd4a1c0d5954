"""Each feature only changes a trial's information or its scale, so a plain trial can be made to match it exactly."""

import math

import pytest

import optdesign

RULES = [
    {"action": "futility", "z_to": 0.3},
    {"action": "continue", "z_from": 0.3, "z_to": 1.3, "n2": 280, "c_from": 2.4, "c_to": 1.1},
    {"action": "continue", "z_from": 1.3, "z_to": 2.6, "n2": 120, "c_from": 0.9, "c_to": 1.2},
    {"action": "efficacy", "z_from": 2.6},
]
DESIGNS = {
    "fixed": {"n": 320},
    "two_stage": {"n1": 120, "n": 400, "futility_bound": 0.4, "efficacy_bound": 2.7},
    "adaptive": {"n1": 120, "rules": RULES},
    "group_sequential": {"n": 400, "timing": [0.3, 0.8, 1], "efficacy": "pocock", "futility": [0, 1]},
}


def means(delta=0.3, sd=1.0, **more):
    return {"type": "normal", "delta": delta, "sd": sd, **more}


# In each, the standard error of the effect is that of `means()`, and the effect lies 0.3 from the null.
TRIALS = {
    "plain": {"endpoint": means()},
    "clusters": {"endpoint": means(sd=2**-0.5), "clusters": {"size": 5, "icc": 0.25}},
    "dropout": {"endpoint": means(sd=0.75**0.5), "enrolment": {"dropout": 0.25}},
    "both": {
        "endpoint": means(sd=0.4**0.5),
        "clusters": {"size": 5, "icc": 0.25, "cv": 0.5},
        "enrolment": {"dropout": 0.2},
    },
    "margin": {"endpoint": means(0.1, better="lower"), "test": {"alpha": 0.025, "margin": 0.4}},
    "baseline": {"endpoint": means(sd=1.25, baseline_correlation=0.6)},
    "two sds": {"endpoint": means(sd=1.4, sd_control=0.2)},
    "survival": {"endpoint": {"type": "survival", "hazard_ratio": math.exp(-0.3), "event_probability": 1}},
}


def figures(name, family):
    null = -0.4 * (name == "margin")
    spec = {"test": {"alpha": 0.025}, **TRIALS[name], "design": {"family": family, **DESIGNS[family]}}
    spec["prior"] = {"type": "normal", "mean": null + 0.25, "sd": 0.2}
    payoffs = [f"success*(estimate - ({null}))", f"max(0, posterior_mean - ({null}) - 0.2)", "look*standard_error"]
    spec["objectives"] = {f"f{at}": {"maximise": f"expect({each}, prior)"} for at, each in enumerate(payoffs)}
    result = optdesign.evaluate(spec, **({} if family == "fixed" else {"look": 1, "observed_z": 1.0})).to_dict()
    found = result["characteristics"] | result["objectives"]
    found |= {key: value for key, value in (result.get("interim") or {}).items() if "power" in key}
    found |= {f"crossing {at}": row["chance_alternative"] for at, row in enumerate(result["boundaries"])}
    found |= {f"given {at}": row["power"] for at, row in enumerate(result.get("conditional") or ())}
    return {key: value for key, value in found.items() if value is not None}


@pytest.mark.parametrize("family", DESIGNS)
@pytest.mark.one_in(2)
def test_every_family_gives_the_figures_of_the_matching_plain_trial(family):
    plain = figures("plain", family)
    for name in TRIALS.keys() - {"plain"}:
        assert figures(name, family) == pytest.approx(plain, rel=1e-6, abs=1e-9), name
