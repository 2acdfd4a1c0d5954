"""The key `inputs` of [prior]: a distribution for each input of the trial that is uncertain besides the effect."""

import math
from collections.abc import Mapping
from typing import Any

from optdesign.errors import ResultWarning, SpecError, fault_at, listed, shorten
from optdesign.fields import shown
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.model.uncertain_inputs import UncertainInputs
from optdesign.spec.distributions import LARGEST_CUT, NARROW_IT, cut_to_range, read_distribution
from optdesign.spec.validate import own_keys

PLACE = "[prior.inputs]"
EXAMPLE = '{ distribution = "gamma", shape = 16, scale = 0.0625 }'


def read_inputs(value: object) -> dict[str, dict[str, Any]]:
    """In standard form."""
    tables = {}
    for key, given in own_keys(value, PLACE).items():
        if not isinstance(given, Mapping):
            message = f"{shorten(key)} = {shown(given)} must be a distribution, such as {EXAMPLE}."
            raise SpecError(fault_at(PLACE, key, message))
        tables[key] = read_distribution(given, f"[prior.inputs.{shorten(key)}]")
    return tables


def with_inputs(
    prior: Prior, tables: Mapping[str, Mapping[str, Any]], trial: Trial, warnings: list[ResultWarning]
) -> UncertainInputs:
    offered, distributions = trial.inputs, {}
    for key, table in tables.items():
        if key not in offered:
            choice = f"Its inputs are {listed(offered)}." if offered else "Only its effect can be."
            raise SpecError(fault_at(PLACE, key, f"has {shorten(key)}, which this trial lacks as an input. {choice}"))
        highest = offered[key].highest
        allowed = "above 0" if math.isinf(highest) else f"between 0 and {highest:g}"
        distributions[key], fault = cut_to_range(table, (0.0, highest), allowed)
        if distributions[key].share_cut > LARGEST_CUT:
            raise SpecError(fault_at(PLACE, key, f"{key} {fault} {NARROW_IT}"))
        if fault:
            warnings.append(ResultWarning("distribution_cut", f"{PLACE} {key} {fault} That part is left out."))
    if len(levels := [key for key in tables if offered[key].of_control]) > 1:
        raise SpecError(f"{PLACE} has {listed(levels)}, which say the same of the control arm. Keep one.")
    return UncertainInputs(prior, trial, distributions)
