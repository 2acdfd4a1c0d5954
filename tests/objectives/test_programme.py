"""Phase III is sized from the patients behind the estimate, and not from those who entered after them."""

import pytest
from scipy import integrate, stats

import optdesign

GAINS = {"gain_small": 1000, "gain_medium": 2000, "gain_large": 3000, "effect_medium": 0.05, "effect_large": 0.16}
COSTS = {"fixed_cost": 100, "cost_per_patient": 0.75, "phase3_fixed_cost": 150, "phase3_cost_per_patient": 1}


def spec(**enrolment):
    return {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "test": {"alpha": 0.1},
        "enrolment": enrolment,
        "design": {"family": "group_sequential", "looks": 2, "n": 200, "efficacy": "pocock"},
        "objectives": {"programme_value": GAINS | COSTS},
    }


@pytest.mark.parametrize("dropout", [0, 0.2])
def test_phase3_is_the_textbook_size_at_the_estimate(dropout):
    result = optdesign.evaluate(spec(rate=20, follow_up=5, dropout=dropout))
    first, last = (each["efficacy_bound"] for each in result.design.to_dict()["analyses"])
    error = 2 / (100 * (1 - dropout)) ** 0.5  # of the estimate at the first look
    interim, final = stats.norm(0.3, error), stats.norm(0.3, error / 2**0.5)

    def enrolled(estimate):
        return 4 * (stats.norm.ppf(0.975) + stats.norm.ppf(0.9)) ** 2 / estimate**2 / (1 - dropout)

    def late(estimate):
        return enrolled(estimate) * final.pdf(estimate) * stats.norm.cdf(first * error, estimate, final.std())

    size = interim.expect(enrolled, lb=first * error) + integrate.quad(late, last * final.std(), 3)[0]
    assert result.objective.parts["expected_phase3_n"] == pytest.approx(size, rel=1e-6)


def test_those_due_include_the_lost_and_not_the_late():
    counts = {f"mean_{name}": {"minimise": f"expect({name}, alternative)"} for name in ("n", "n_due", "n_analysed")}
    result = optdesign.evaluate(spec(rate=20, follow_up=2, dropout=0.2) | {"objectives": counts})
    stops = result.characteristics.early_stop_alternative
    assert list(result.objectives.values()) == pytest.approx([200 - 60 * stops, 200 - 100 * stops, 160 - 80 * stops])
