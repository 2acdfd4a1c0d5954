"""Priors fitted to elicited quantiles."""

import numpy as np
import pytest
from scipy import stats

import optdesign

AT = [0.1, 0.25, 0.5, 0.75, 0.9]
MEANS = {"type": "normal", "delta": 0.2, "sd": 1}


def spec(endpoint, prior, **design):
    return {"endpoint": endpoint, "test": {"alpha": 0.025}, "design": {"n": 200, **design}, "prior": prior}


def quantiles(values, at=AT):
    return {"type": "quantiles", "at": at, "values": list(values)}


@pytest.mark.parametrize(
    ("name", "law", "sign"),
    [
        ("normal(0.2, 0.3)", stats.norm(0.2, 0.3), 1),
        ("lognormal(-1.609, 0.8)", stats.lognorm(0.8, scale=0.2), 1),
        ("gamma(2, 0.1)", stats.gamma(2, scale=0.1), 1),
        ("gamma(2, 0.1) on minus", stats.gamma(2, scale=0.1), -1),
    ],
)
def test_the_distribution_behind_the_quantiles_is_found_and_averaged_over(name, law, sign):
    values = sign * law.ppf(AT)[::sign]
    result = optdesign.evaluate(spec(MEANS | {"delta": sign * 0.2, "name": "x"}, quantiles(values)))
    assert result.problem.assumptions.prior.description.startswith(name)

    def power(effect):
        return stats.t.sf(stats.t.isf(0.025, 1e9) - effect / np.sqrt(4 / 200), 1e9)

    by_z = optdesign.evaluate(result.problem, settings={"test.method": "z"})
    assert by_z.characteristics.assurance == pytest.approx(law.expect(power), abs=1e-6)


@pytest.mark.parametrize(
    ("endpoint", "values", "same"),
    [
        (
            {"type": "binary", "arms": 1, "p0": 0.3, "p1": 0.4},
            stats.beta(8, 12).ppf(AT),
            {"type": "beta", "a": 8, "b": 12},
        ),
        (
            {"type": "survival", "hazard_ratio": 0.7, "event_probability": 0.8},
            np.exp(stats.norm(-0.3, 0.2).ppf(AT)),
            {"type": "normal", "mean": 0.3, "sd": 0.2},
        ),
        (
            {"type": "binary", "p0": 0.2, "p1": 0.1},
            stats.norm(-0.08, 0.07).ppf(AT),
            {"type": "normal", "mean": 0.08, "sd": 0.07},
        ),
    ],
)
@pytest.mark.parametrize("uncertain", [False, True])
def test_it_equals_the_prior_that_the_quantiles_came_from(endpoint, values, same, uncertain):
    inputs = {"inputs": {"p0": {"distribution": "beta", "a": 20, "b": 60}}} if uncertain and "p0" in endpoint else {}
    fitted, stated = (optdesign.evaluate(spec(endpoint, each | inputs)) for each in (quantiles(values), same))
    assert fitted.characteristics.assurance == pytest.approx(stated.characteristics.assurance, abs=1e-6)


def test_simulation_draws_from_the_fit():
    simulated = optdesign.simulate(spec(MEANS, quantiles([0.1, 0.2, 0.4], [0.25, 0.5, 0.75])), runs=20_000)
    assert simulated.simulated["assurance"].agrees


@pytest.mark.parametrize(
    ("prior", "says"),
    [(quantiles([0.1, 0.2]), "lists of one length"), (quantiles([0.3, 0.2], [0.25, 0.75]), "must rise with at")],
)
def test_quantiles_that_cannot_hold_are_refused(prior, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.load(spec(MEANS, prior))


@pytest.mark.parametrize(
    ("stated", "values", "key"),
    [
        ({"p1": 0.4}, [0.35, 0.4, 0.45], "p1"),
        ({"odds_ratio": 0.6}, [0.5, 0.6, 0.7], "odds_ratio"),
        ({"p1": 0.4}, [0.02, 0.05, 0.08], None),
    ],
)
def test_quantiles_on_the_scale_of_a_key_are_warned_of(stated, values, key):
    given = spec({"type": "binary", "p0": 0.25, **stated}, quantiles(values, [0.25, 0.5, 0.75]))
    messages = [each.message for each in optdesign.load(given).warnings if each.code == "prior_scale"]
    assert [f"for {key} itself" in each for each in messages] == [True] * bool(key)
