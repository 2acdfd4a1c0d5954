"""The key `inputs` of [prior]: a distribution for each input of the trial that is uncertain besides the effect."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from optdesign.errors import ResultWarning, SpecError, fault_at, listed, shorten
from optdesign.fields import shown
from optdesign.model.priors import NullOrAlternative, Prior
from optdesign.model.trial import Trial
from optdesign.model.uncertain_inputs import UncertainInputs
from optdesign.spec.distributions import LARGEST_CUT, NARROW_IT, cut_to_range, read_distribution
from optdesign.spec.validate import own_keys

PLACE = "[prior.inputs]"
EXAMPLE = '{ distribution = "gamma", shape = 16, scale = 0.0625 }'


class InputWords(NamedTuple):
    name: str
    needs: str  # what a spec must have for it


DATED_SURVIVAL = "a survival endpoint with the control's median or hazard"
INPUTS = {
    "p0": InputWords("the control rate", "a binary endpoint with p0"),
    "sd": InputWords("the standard deviation", "a normal endpoint"),
    "rate0": InputWords("the event rate on control", "a count endpoint"),
    "dispersion": InputWords("the dispersion", "a count endpoint"),
    "median_control": InputWords("the median time to an event on control", DATED_SURVIVAL),
    "hazard_control": InputWords("the hazard on control", DATED_SURVIVAL),
    "survival_control": InputWords("the share with no event on control", "survival_control under [endpoint]"),
    "icc": InputWords("the intracluster correlation", "[clusters]"),
    "rate": InputWords("the rate of enrolment", "rate under [enrolment]"),
}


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
            needs = f" It needs {INPUTS[key].needs}." if key in INPUTS else ""
            choice = f"Remove it, or use {listed(offered, 'or')}." if offered else "Remove it."
            raise SpecError(
                fault_at(PLACE, key, f"has {shorten(key)}, an input that this trial lacks.{needs} {choice}")
            )
        highest = offered[key].highest
        allowed = "above 0" if math.isinf(highest) else f"between 0 and {highest:g}"
        distributions[key], fault = cut_to_range(table, (0.0, highest), allowed)
        if distributions[key].share_cut > LARGEST_CUT:
            raise SpecError(fault_at(PLACE, key, f"{key} {fault} {NARROW_IT}"))
        if fault:
            warnings.append(ResultWarning("distribution_cut", f"{PLACE} {key} {fault} That part is left out."))
    if len(levels := [key for key in tables if offered[key].of_control]) > 1:
        raise SpecError(f"{PLACE} has {listed(levels)}, which say the same of the control arm. Keep one.")
    for key in levels if isinstance(prior, NullOrAlternative) else ():
        if np.ptp(trial.endpoint.under({key: distributions[key].at_score(np.array([-1.0, 1.0]))}).null):
            message = (
                f"{key} moves the null of a margin on the risk ratio, and a two_point prior is on two fixed effects. "
                "Use a beta prior or a table of draws, or remove it."
            )
            raise SpecError(fault_at(PLACE, key, message))
    return UncertainInputs(prior, trial, distributions)
