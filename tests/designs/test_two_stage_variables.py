"""The variables of `two_stage` give the designs that are scored."""

import numpy as np
import pytest

import optdesign


@pytest.mark.parametrize("most", [40, 900, 900_000])
def test_a_free_allocation_records_a_ratio_that_gives_both_looks_their_arms(most):
    spec = {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "test": {"alpha": 0.025},
        "constraints": {"min_power": 0.8},
        "design": {"family": "two_stage", "allocation": "free"},
    }
    family, random = optdesign.load(spec).families[0], np.random.default_rng(1)
    *sizes, bound = family.variables(0, most)
    values = {each.name: random.integers(each.low, each.high + 1, 600) for each in sizes}
    allowed = family.allows(values)
    batch = family.batch({name: column[allowed] for name, column in values.items()} | {bound.name: 0.0})
    assert allowed.sum() > 100
    for index in range(allowed.sum()):
        looks = batch.design(family.trial, index).looks
        assert [look.arms for look in looks] == [batch.first[index].arms, batch.last[index].arms]
