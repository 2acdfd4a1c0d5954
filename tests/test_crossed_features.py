"""Specs that cross the features all get a design, and the same one in other units and the other direction."""

import pytest
from crossing import OTHER_UNITS, crossed, crossings

import optdesign

# One in so many of a family's crossings is tried, to keep the slow ones short.
THINNING = {"fixed": 1, "simon": 1, "named_bounds": 1, "adaptive": 6, "counted_looks": 1, "bounds_by_chance": 12}
THINNING["dropped_arms"] = 16
USUAL_THINNING = 4


def sampled():
    every = crossings()
    for family in dict.fromkeys(each[1] for each in every):
        step = THINNING.get(family, USUAL_THINNING)
        yield from [each for each in every if each[1] == family][min(1, step - 1) :: step]


@pytest.mark.parametrize("crossing", list(sampled()), ids=" ".join)
@pytest.mark.one_in(8)
def test_the_design_exists_and_does_not_depend_on_units(crossing):
    number = crossings().index(crossing)
    specs = crossed(*crossing), crossed(*crossing, units=OTHER_UNITS[number % 2])
    plain, other = (optdesign.solve(spec, time_limit=600) for spec in specs)
    for result in (plain, other):
        assert result.status in ("optimal", "best_found"), specs
        assert not result.violations
        assert "not_optimised" not in {each.code for each in result.warnings}
    assert (other.status, other.design.n_max) == (plain.status, plain.design.n_max)
    assert other.objective.value == pytest.approx(plain.objective.value, rel=1e-6)
    assert other.characteristics.power == pytest.approx(plain.characteristics.power, abs=1e-4)
    assert str(other)


@pytest.mark.parametrize(
    "crossing",
    [
        ("means", "two_stage", 2),
        ("two_rates", "named_bounds", 2),
        ("one_rate", "simon", 1),
        ("counts", "fixed", 2),
        ("survival_by_rate", "named_bounds", 2),
    ],
    ids=str,
)
def test_uncertain_inputs_agree_with_simulation(crossing):
    endpoint, family, inputs = crossing
    simulation = optdesign.simulate(crossed(endpoint, family, "usual", inputs=inputs), runs=4000, time_limit=600)
    assert simulation.uncertain_inputs and not simulation.violations
    assert simulation.simulated["assurance"].agrees and simulation.simulated["expected_n_prior"].agrees
