"""The path of an author of an endpoint: the starter, and what the check catches."""

import runpy
from dataclasses import replace

import pytest

import optdesign
from optdesign import Endpoint, Parameter, SpecError, outcome
from optdesign.authoring.scaffold import write_starter
from optdesign_plugins.endpoints import ratio

GOOD = ratio.endpoint


def test_the_starter_passes_its_own_tests(tmp_path):
    _, _, tests, _ = write_starter(tmp_path / "eyes", "endpoint")
    found = [test for name, test in runpy.run_path(str(tests)).items() if name.startswith("test_")]
    assert len(found) == 2
    for test in found:
        test()


def test_each_endpoint_that_ships_agrees_with_its_virtual_patients():
    checks = optdesign.check_plugin("optdesign_plugins.endpoints").endpoints
    assert {each.name for each in checks} == {"ordinal", "ratio", "crossover", "repeated"}
    assert all("Patients" in dict(each.passed) and not each.warnings for each in checks)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variance": -GOOD.variance}, "must be above 0"),
        ({"variance": GOOD.variance * outcome.n}, "does not fall as n grows"),
        ({"variance": GOOD.variance * 1.1}, "0.91 times as much"),
        ({"variance": GOOD.variance * 4 * outcome.n_treatment * outcome.n_control / outcome.n**2}, "times as much"),
        ({"effect": -GOOD.effect}, "Check the scale and the sign"),
        ({"draw": lambda rng, n: 0}, "the draw of ratio fails with TypeError"),
    ],
)
def test_the_check_catches_a_wrong_declaration(changes, message):
    with pytest.raises(SpecError, match=message):
        optdesign.check_plugin(replace(GOOD, name="ratio", **changes))


def test_an_undeclared_name_is_refused_at_once():
    with pytest.raises(SpecError, match="Endpoint own: variance uses sd, which is not a Parameter"):
        Endpoint("own", effect=Parameter("delta"), variance="sd^2 / n")
