"""Every objective on every family and endpoint: an audited design, or an error that names what is missing."""

import itertools

import pytest
from support import case

import optdesign
from optdesign.spec.registry import Registry

ENDPOINTS = {
    "one rate": {"type": "binary", "arms": 1, "p0": 0.2, "p1": 0.55},
    "two rates": {"type": "binary", "p0": 0.2, "p1": 0.55},
    "one mean": {"type": "normal", "arms": 1, "delta": 0.35, "sd": 0.6},
    "two means": {"type": "normal", "delta": 0.35, "sd": 0.4},
    "survival": {"type": "survival", "hazard_ratio": 0.35, "event_probability": 0.9},
}
PARAMETERS = {
    **{"population": 3000, "accrual_rate": 50, "life_expectancy": 20, "therapy_duration": 0.5, "harm_probability": 0.1},
    **{"qol_disease": -2, "qol_treated": 3, "qol_harm": -10, "qol_control": 0.5, "side_effects": 0.05},
    **{"enrolled_fraction": 0.2, "treatment_cost": 0.1, "fixed_cost": 2, "cost_per_patient": 0.5},
    **{"annual_revenue": 30, "discount_rate": 0.1, "years_to_launch": 2, "patent_years": 12},
    **{"uptake_from": 0.1, "uptake_to": 0.4, "incidence": 300, "exclusivity_years": 10},
    **{"effect_medium": 0.1, "effect_large": 0.2, "gain_small": 100, "gain_medium": 200, "gain_large": 300},
    **{"phase3_fixed_cost": 5, "phase3_cost_per_patient": 0.1},
    **{"net_benefit": "effect - 0.15", "horizon_years": 10},
}
FAMILIES = {"fixed": {}, "no_trial": {}, "simon": {}, "two_stage": {}, "adaptive": {}, "group_sequential": {"looks": 2}}
FAMILIES |= {"gehan": {"half_width": 0.25}, "precision": {"half_width": 0.25}}
ONE_RATE_ONLY = {"simon", "gehan", "precision"}
SIZE_ONLY = {"expected_sample_size", "max_sample_size", "worst_case_sample_size", "expected_duration"}
RATIOS = {"pearson_index", "benefit_risk_ratio", "value_per_burden", "health_per_cost"}
RATIOS |= {"population_benefit_risk", "personal_benefit_risk"}
OBJECTIVES = Registry().objectives


def spec_for(name, endpoint, family):
    used = {parameter.name for parameter in OBJECTIVES[name].parameters}
    tests = family not in ("gehan", "precision", "no_trial")
    dated = {"enrolment": {"rate": 10}} if name == "expected_duration" else {}
    return dated | {
        "endpoint": ENDPOINTS[endpoint],
        "test": {"alpha": 0.1},
        "design": {"family": family, **FAMILIES[family]},
        "prior": {"type": "two_point", "p_effective": 0.4},
        "objectives": {name: {key: value for key, value in PARAMETERS.items() if key in used}},
        "constraints": {"max_n": 24} | ({"min_power": 0.7} if tests and name in SIZE_ONLY else {}),
    }


def missing(name, endpoint, family):
    """A pattern for what the error must name, or None if the three fit together."""
    if family in ONE_RATE_ONLY and endpoint != "one rate":
        return "one-arm binary"
    if family == "two_stage" and endpoint == "one rate":
        return "simon"
    if name == "global_ethics" and "rate" not in endpoint:
        return "p_treatment"
    if family in ("gehan", "precision") and name not in {*SIZE_ONLY, "enbs"}:
        return "success"
    if family == "no_trial" and name in RATIOS:
        return "no value with no trial"
    return None


def pairs():
    """A quick run tries each objective on one endpoint, in turn."""
    for (row, name), (column, endpoint) in itertools.product(enumerate(OBJECTIVES), enumerate(ENDPOINTS)):
        yield case(name, endpoint, slow=row % len(ENDPOINTS) != column)


@pytest.mark.parametrize(("name", "endpoint"), list(pairs()))
@pytest.mark.one_in(2)
def test_every_family(name, endpoint):
    losses = {}
    for family in FAMILIES:
        spec = spec_for(name, endpoint, family)
        if pattern := missing(name, endpoint, family):
            with pytest.raises(optdesign.SpecError, match=pattern):
                optdesign.solve(spec)
            continue
        result = optdesign.solve(spec)
        assert result.violations == (), family
        assert result.design.family == family
        assert result.characteristics.n_max <= 24
        assert (result.characteristics.alpha or 0) <= 0.1 + 1e-9
        losses[family] = result.objective.value * (1 if result.objective.sense == "minimise" else -1)
    # An adaptive design can be any of the others that test.
    for family in {"fixed", "simon", "two_stage"} & set(losses):
        assert losses["adaptive"] <= losses[family] + 1e-6 * abs(losses[family]), family
