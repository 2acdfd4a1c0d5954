"""A trial of several treatments at one of its looks: what becomes of each, and the chance of success from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np

from optdesign.designs.base import Design, History
from optdesign.designs.group_sequential.arms_design import MultiArmSequential
from optdesign.errors import SpecError
from optdesign.model.endpoints.base import FARTHEST_Z
from optdesign.model.trial import Trial


@dataclass(frozen=True)
class TreatmentAtLook:
    """One that is `out` was dropped at an earlier look. One that is told to `stop` ends with no claim."""

    observed_z: float | None
    observed_effect: float | None
    decision: Literal["better", "continue", "drop", "stop", "out"]


class ArmsAtLook(NamedTuple):
    """`chances` are of any success from here: at the planned effects, at the null, and at any observed ones."""

    treatments: tuple[TreatmentAtLook, ...]
    stops: bool
    success: bool
    chances: tuple[float, ...]


def checked_values(trial: Trial, design: Design, look: int | None, given: object) -> list[float]:
    """Each treatment's z, with minus infinity for one that has been dropped."""
    assert isinstance(design, MultiArmSequential)
    count, values = len(trial.treatments), np.atleast_1d(np.array(given, object)).tolist()
    present = [each for each in values if each is not None]
    if len(values) != count or not present:
        raise SpecError(
            f"observed_z must have one z for each of the {count} treatments, in their order. For one that was dropped "
            "earlier, write - on the command line, or None."
        )
    if not all(
        isinstance(each, Real) and not isinstance(each, bool) and abs(float(each)) < FARTHEST_Z for each in present
    ):
        raise SpecError(f"observed_z = {given!r} must be numbers within {FARTHEST_Z:g} of 0, with benefit positive.")
    if look == 1 and len(present) < count:
        raise SpecError("observed_z leaves out a treatment, and none is dropped before look 1. Give each one's z.")
    if look not in (None, 1) and len(present) > (design.keep or count):
        raise SpecError(
            f"observed_z has {len(present)} treatments, and keep = {design.keep} lets no more than that go past the "
            "first look. The level does not hold for more. For the others, write - on the command line, or None."
        )
    return [-math.inf if each is None else float(each) for each in values]


def arms_at_look(trial: Trial, design: Design, at: int, values: Sequence[float]) -> ArmsAtLook:
    assert isinstance(design, MultiArmSequential)
    seen, sample = History((np.array(values),) * (at + 1), np.array(values)), trial.sample(design.looks[at])
    decision = design.decide(trial, at, seen)
    stops, success = bool(decision.stops), bool(np.any(decision.success))
    estimates = [trial.endpoint.effect_showing(sample, z) if math.isfinite(z) else None for z in values]

    def of_treatment(arm: int) -> TreatmentAtLook:
        if math.isinf(z := values[arm]):
            return TreatmentAtLook(None, None, "out")
        natural = None if (estimate := estimates[arm]) is None else float(trial.endpoint.natural(estimate))
        if success or at + 1 == len(design.looks):
            return TreatmentAtLook(z, natural, "better" if decision.success[arm] else "stop")
        return TreatmentAtLook(z, natural, "continue" if decision.going_on[arm] else "drop")

    treatments = tuple(map(of_treatment, range(len(values))))
    # After a futility rule that does not bind has ended the trial, the chances set that rule aside.
    going_on = np.flatnonzero(design.decide(trial, at, seen, not stops or design.futility_binds).going_on).tolist()
    if not going_on:
        return ArmsAtLook(treatments, stops, success, ())
    truths = [trial.treatments.effects_at(each) for each in (trial.alternative, trial.null)]
    if all(estimates[arm] is not None for arm in going_on):
        truths.append(tuple(trial.null if each is None else each for each in estimates))
    chances = design.chance_from(trial, at, {arm: values[arm] for arm in going_on}, np.array(truths).T, not stops)
    return ArmsAtLook(treatments, stops, success, tuple(chances.tolist()))
