"""What a finished trial says about a response rate."""

import os
from collections.abc import Iterable
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

from optdesign.errors import ResultWarning, SpecError, suggest
from optdesign.results.rate_interval import Limits, RateInterval
from optdesign.spec.reading.study_cells import MOST_PATIENTS
from optdesign.stats import binomial
from optdesign.stats.after_two_stages import StagewiseOrder
from optdesign.stats.confidence import INTERVAL_NAMES, rate_interval
from optdesign.words import canonical, count_of

if TYPE_CHECKING:
    from optdesign.results.result import Result
    from optdesign.spec.load import Source
    from optdesign.spec.problem import Problem


def interval(
    responses: int,
    patients: int,
    *,
    confidence: float = 0.95,
    method: str = "exact",
    design: "Result | Problem | Source | None" = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
) -> RateInterval:
    """A two-sided interval for a response rate: "exact" (Clopper-Pearson), "wilson" or "wald".

    `design` is the trial's result, saved or not, or a spec that pins it. The figures then allow for its interim look.
    `patients` counts those analysed.
    """
    responses, patients, method = _count("responses", responses), _count("patients", patients), canonical(method)
    method = "exact" if method == "clopper_pearson" else method
    if patients < 1:
        raise SpecError("patients must be at least 1.")
    if responses > patients:
        raise SpecError(f"{responses:,} responses are more than the {patients:,} patients. Give the responses first.")
    if not 0 < confidence < 1:
        hint = f"For {confidence:g}% write {confidence / 100:g}." if 1 < confidence < 100 else "Try 0.95."
        raise SpecError(f"confidence = {confidence:g} must lie between 0 and 1. {hint}")
    if method not in INTERVAL_NAMES:
        raise SpecError(f"method = {method} is not known. {suggest(method, INTERVAL_NAMES)}")
    intervals = {
        key: Limits(*map(float, rate_interval(responses, patients, confidence, key))) for key in INTERVAL_NAMES
    }
    notes = []
    if confidence < 0.5:
        notes.append(
            ResultWarning("low_confidence", f"This is a {100 * confidence:g}% interval. Was {1 - confidence:g} meant?")
        )
    if method == "wald" and min(responses, patients - responses) < 10:
        message = "With under 10 responses or non-responses, Wald's interval misses the rate too often. Prefer another."
        notes.append(ResultWarning("wald_unreliable", message))
    found = RateInterval(
        responses,
        patients,
        confidence,
        method,
        responses / patients,
        *intervals[method],
        MappingProxyType(intervals),
        warnings=tuple(notes),
    )
    if design is None:
        return found
    from optdesign.studies.evaluate import evaluate  # slow to import

    return _under_design(found, evaluate(design, plugins=plugins))


def _count(name: str, value: float) -> int:
    if isinstance(value, bool | str) or not 0 <= value <= MOST_PATIENTS or value != int(value):
        raise SpecError(f"{name} = {value!r} must be a whole number from 0 to {MOST_PATIENTS:,}.")
    return int(value)


def _under_design(found: RateInterval, result: "Result") -> RateInterval:
    from optdesign.designs.one_arm import counted_noun, counts_events, response_rate  # slow to import too
    from optdesign.designs.response_thresholds import ResponseThresholds
    from optdesign.results.figures import family_of
    from optdesign.results.storage.saved import design_of

    design, trial = design_of(result), result.problem.trial
    responses, patients, place = found.responses, found.patients, f"{result.problem.source}:"
    if (rule := ResponseThresholds.of(trial, design)) is None:
        raise SpecError(
            f"{place} interval takes a one-arm binary design with one final size and at most one interim look, as of "
            f"the family simon, gehan, fixed or precision, and this is {design.family} with "
            f"{count_of(trial.arms, 'arm')} and a {trial.endpoint.type} endpoint."
        )
    n1, n, r1, e1 = rule.n1, rule.n, rule.r1, rule.e1
    people = "analysed patients" if trial.enrolment.dropout else "patients"
    null_rate = float(response_rate(trial, trial.null)) if trial.endpoint.has_null else None
    given, things = responses, counted_noun(trial)
    if counts_events(trial):  # the rule's thresholds count the patients with none
        responses = patients - given
    if n1 and found.method != "exact":
        raise SpecError(f"method = {found.method} cannot allow for the interim look. Leave it out.")
    if patients < n1:
        raise SpecError(f"{place} the interim look comes at {n1:,} {people}, so a trial cannot end at {patients:,}.")
    notes = [*found.warnings, *(each for each in result.warnings if each.code == "stored_figures_differ")]
    if not n1 or patients == n1:
        if n1 and r1 < responses <= e1 and n > n1:
            raise SpecError(
                f"{place} after {given:,} of {n1:,} the design goes on to {n:,} {people}. "
                f"Give the {things} and patients of both stages together."
            )
        # In the stage-wise order, a trial that ends at its first look has the figures of a single stage.
        p_value = None if null_rate is None else float(binomial.more_than(responses - 1, patients, null_rate))
        found = replace(found, stage=1, p_value=p_value)
    else:
        if not r1 < responses <= e1 + patients - n1:
            raise SpecError(
                f"{place} with {given:,} {things} in all, the design would have stopped at {n1:,} {people}. "
                f"Give the {things} of those {n1:,}, or leave the design out."
            )
        order = StagewiseOrder(r1, e1, n1, patients)
        lower, upper = order.interval(responses, found.confidence)
        p_value = None if null_rate is None else order.at_least(responses, null_rate)
        estimate = order.unbiased_estimate(responses)
        if counts_events(trial):
            estimate, lower, upper = 1 - estimate, 1 - upper, 1 - lower
        found = replace(found, stage=2, estimate=estimate, lower=lower, upper=upper, p_value=p_value)
    if patients not in (n1, n):
        message = (
            f"The design has {n:,} {people} and the trial had {patients:,}, so its final rule does not apply. "
            "These figures hold if the change in size had nothing to do with the responses."
        )
        notes.append(ResultWarning("size_differs", message))
    elif family_of(result.problem, design).tests:
        found = replace(found, success=rule.success(responses, patients))
    method = "stagewise" if n1 else found.method
    return replace(found, method=method, warnings=tuple(notes), counted=things)
