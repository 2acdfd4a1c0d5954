"""A family's answer is no worse than that of a family which it contains."""

import pytest

import optdesign

TRIAL = {"endpoint": {"type": "normal", "delta": 0.3, "sd": 1}, "test": {"alpha": 0.025}}
SIZE = "expect(n, alternative)"
LOOKS = {"family": "group_sequential", "looks": 2}


def least(formula, design, *rules):
    tables = {"design": design, "objectives": {"loss": {"minimise": formula}}}
    return optdesign.solve(TRIAL | tables | {"constraints": {"min_power": 0.8, "rules": [*rules]}}).objective.value


@pytest.mark.parametrize(
    "design", [LOOKS, {"family": "two_stage", "efficacy_stop": True}], ids=lambda each: each["family"]
)
def test_a_loss_that_no_stop_lowers_is_that_of_one_stage(design):
    """One stage has n + 160,000 / n, which is least at n = 400."""
    assert least("expect(n + 40000*(estimate - effect)^2, alternative)", design) <= 800 + 1e-4


def test_a_limit_on_the_bias_leaves_room_for_a_stop():
    """One stage needs 350 patients, and has no bias."""
    assert least(SIZE, LOOKS | {"looks": 3}, "expect(estimate - effect, alternative) <= 0.01") < 340.4


@pytest.mark.parametrize(
    ("design", "freed"),
    [(LOOKS | {"futility": "optimal"}, "timing"), (LOOKS, "allocation"), ({"family": "two_stage"}, "allocation")],
    ids=["timing", "allocation of looks", "allocation of two stages"],
)
def test_a_free_choice_is_no_worse_than_a_given_one(design, freed):
    assert least(SIZE, design | {freed: "free"}) <= least(SIZE, design) * (1 + 1e-9)


@pytest.mark.parametrize(("n1", "size"), [({"max": 120}, 30), ({"min": 500}, 50)])
def test_a_searched_cluster_size_keeps_a_limit_on_the_first_stage(n1, size):
    def cost(size):
        tables = {"clusters": {"size": size, "icc": 0.02}, "design": {"family": "two_stage", "n1": n1}}
        tables["objectives"] = {"cost": {"minimise": "expect(n + 20*n_clusters, null)"}}
        return optdesign.solve(TRIAL | tables | {"constraints": {"min_power": 0.8}}).objective.value

    assert cost({"min": 5, "max": 50}) <= cost(size) * (1 + 1e-9)
