"""A trial at one of its looks: the bounds in force, the decision, and the chance of success from here."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design, History
from optdesign.designs.family import Family
from optdesign.errors import SpecError
from optdesign.model.endpoints.base import FARTHEST_Z
from optdesign.model.priors import EDGES, Prior
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.results.boundaries import BoundaryTable, boundary_table
from optdesign.results.figures import family_of
from optdesign.results.interim_arms import TreatmentAtLook, arms_at_look, checked_values
from optdesign.results.result import Result, fields_of
from optdesign.results.storage.saved import design_of
from optdesign.stats.quadrature import panels

FLAT_ORDER = 10

Action = Literal["continue", "efficacy", "futility", "harm", "success", "failure"]


class Progress(NamedTuple):
    """What the user says of a running trial, as `evaluate` takes it."""

    look: int | None = None
    observed_z: float | Sequence[float | None] | None = None
    reached: Sequence[float] | None = None
    final: bool | None = None
    responses: int | None = None


@dataclass(frozen=True)
class Interim:
    """`n` and `events` are the look's, as in `boundaries`, and `information` is its share of that planned in all.

    The figures from `observed_z` on are None without a result, and the chances also where the trial must end. Each
    chance is that of success from here: at the planned effect, at the observed effect, at the null, averaged over the
    updated prior, and the same for a flat prior. After a futility bound that does not bind, they set that rule aside.

    One rate has `responses`, the patients with the outcome, and no z. Its bounds are read as the design's are.
    `posterior` is the chance that the null is false, where the test or a boundary rests on that.

    Several `treatments` each have a z, of which `observed_z` is the largest, and a success is that of any.
    """

    look: int
    final: bool
    n: float | None
    events: float | None
    information: float
    reached: tuple[float, ...] | None
    futility_bound: float | None
    efficacy_bound: float | None
    boundaries: BoundaryTable
    observed_z: float | None = None
    observed_effect: float | None = None
    decision: Action | None = None
    conditional_power: float | None = None
    conditional_power_observed: float | None = None
    conditional_error: float | None = None
    predictive_power: float | None = None
    predictive_power_flat: float | None = None
    responses: int | None = None
    posterior: float | None = None
    treatments: tuple[TreatmentAtLook, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        lists = {"reached": self.reached and list(self.reached), "boundaries": self.boundaries.to_list()}
        return vars(self) | lists | {"treatments": self.treatments and list(map(asdict, self.treatments))}


@dataclass(frozen=True, eq=False, repr=False)
class ResultAtLook(Result):
    """A result whose trial is under way. Its other figures are those of the design as planned."""

    interim: Interim = field(kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"interim": self.interim.to_dict()}


def at_look(result: Result, progress: Progress) -> ResultAtLook:
    problem, design = result.problem, design_of(result)
    interim = _interim(family_of(problem, design), design, problem.assumptions.stated_prior, progress)
    return ResultAtLook(**fields_of(result), interim=interim)


def _interim(family: Family, design: Design, prior: Prior | None, progress: Progress) -> Interim:
    each_z = None
    if family.trial.treatments.are_several and design.is_staged and progress.observed_z is not None:
        each_z = checked_values(family.trial, design, progress.look, progress.observed_z)
        progress = progress._replace(observed_z=max(each_z))
    trial, (look, z, reached) = family.trial, _checked(family, design, progress)
    planned = _information(trial, design, -1)
    if reached is not None:
        trial, design = trial.as_analysed(), family.rescheduled(design, reached, progress.final)
    table = boundary_table(trial, design)
    at, final = look - 1, look == len(design.looks)
    here = design.looks[at]
    if reached is not None and here.events is not None:  # the events do not say how many patients have entered
        table = replace(table, rows=tuple(replace(row, n=None) for row in table))
    events = trial.timing.events(here)
    sizes = round(float(here.n)) if here.events is None else None, None if events is None else float(events)
    share = _information(trial, design, at) / planned
    found = Interim(look, final, *sizes, share, reached, *design.boundaries_at(trial)[at], table)
    if each_z is not None:
        return _with_treatments(found, trial, design, each_z)
    sample, statistic = trial.sample(here), z
    estimate: float | None = None
    if progress.responses is not None:
        seen = np.array([progress.responses])
        statistic, estimate = (
            int(trial.endpoint.observe(seen, sample)),
            float(trial.endpoint.observed_effect(seen, sample)),
        )
        futility = None if found.futility_bound is None else found.futility_bound - 1
        found = replace(found, responses=int(progress.responses), futility_bound=futility)
    if statistic is None:
        return found
    stops, success, *_ = design.decide(trial, at, History((np.array(statistic),) * look, np.array(statistic)))
    if z is not None:
        estimate = trial.endpoint.effect_showing(sample, z)
    # A control arm that is far from the plan can give a z that no estimate would give under the plan.
    natural = None if estimate is None else float(trial.endpoint.natural(estimate))
    found = replace(found, observed_z=z, observed_effect=natural)
    if trial.analysis.decides or family.stops_on_posterior:
        found = replace(found, posterior=float(trial.analysis.chance(sample, statistic)))
    if final:
        return replace(found, decision="success" if success else "failure")
    if any(row.analysis == look and row.bound == "harm" and statistic < (row.statistic or 0) for row in table):
        return replace(found, decision="harm")
    found = replace(found, decision="continue" if not stops else "efficacy" if success else "futility")
    if stops and (success or design.futility_binds):
        return found
    return _with_chances(found, trial, design, np.array([statistic]), estimate, prior)


def _with_treatments(found: Interim, trial: Trial, design: Design, each_z: Sequence[float]) -> Interim:
    treatments, stops, success, chances = arms_at_look(trial, design, found.look - 1, each_z)
    early: Action = "continue" if not stops else "efficacy" if success else "futility"
    ahead, (planned, null, observed) = treatments[int(np.argmax(each_z))], (*chances, None, None, None)[:3]
    return replace(
        found,
        treatments=treatments,
        observed_z=ahead.observed_z,
        observed_effect=ahead.observed_effect,
        decision=("success" if success else "failure") if found.final else early,
        conditional_power=planned,
        conditional_error=null,
        conditional_power_observed=observed,
    )


def _with_chances(
    found: Interim, trial: Trial, design: Design, result: Array, estimate: float | None, prior: Prior | None
) -> Interim:
    at, endpoint = found.look - 1, trial.endpoint
    rest = design.given(trial, at, result, obey_futility=found.decision == "continue")

    def success(truth: Truth) -> list[float]:
        return list(np.clip(rest.endings(trial, truth).mean("success").ravel(), 0, 1).tolist())

    planned, null = success(Truth.at(trial.alternative, trial.null))
    found = replace(found, conditional_power=planned, conditional_error=null)
    if estimate is None:
        return found
    # The likelihood is the estimate's. That of a Wald z has a false second peak, where the variance is huge.
    error = float(endpoint.standard_errors(trial.sample(design.looks[at]), estimate)[1])
    splits = np.unique(np.clip(np.append(rest.breakpoints(trial), estimate + error * EDGES), *endpoint.effect_range))

    def predictive(truth: Truth, weights: Array, centre: Numbers = estimate, spread: Numbers = error) -> float:
        if found.responses is None:
            log = -0.5 * ((truth.effect - centre) / spread) ** 2
        else:
            log = trial.statistic(design.looks[at], truth).log_likelihood(result)
        log = np.where(weights > 0, log, -np.inf)
        return float(np.average(success(truth), weights=weights * np.exp(log - log.max())))

    effects, widths = panels(splits, FLAT_ORDER)
    under_prior = flat = predictive(Truth.of(effects), widths)
    if prior is not None:
        truth, weights = prior.truths(breakpoints=splits)
        # The same z means a larger effect where the spread is larger.
        centre, beyond = prior.moved(np.array([[estimate], [estimate + error]]), truth.others)
        under_prior = predictive(truth, weights, centre, beyond - centre)
    return replace(
        found,
        conditional_power_observed=success(Truth.at(estimate))[0],
        predictive_power=under_prior,
        predictive_power_flat=flat,
    )


def _information(trial: Trial, design: Design, at: int) -> float:
    return float(trial.endpoint.standard_errors(trial.sample(design.looks[at]), trial.null)[1]) ** -2


def _checked(family: Family, design: Design, progress: Progress) -> tuple[int, float | None, tuple[float, ...] | None]:
    z: Any
    look, z, reached, final, responses = progress
    if not (design.is_staged and family.tests):
        raise SpecError(
            f"a {design.family} design has no interim test. Leave out look, observed_z and reached, or use family = "
            '"group_sequential" with the look\'s share, as in timing = [0.5, 1]. If it has no stopping rule, add '
            'efficacy = "none".'
        )
    if isinstance(z, list | tuple):
        raise SpecError("observed_z lists several values, and this trial has one treatment. Give one z.")
    if z is not None and not (_is_number(z) and abs(z) < FARTHEST_Z):
        raise SpecError(f"observed_z = {z!r} must be a number within {FARTHEST_Z:g} of 0, with benefit positive.")
    if look is not None and (isinstance(look, bool) or not isinstance(look, Integral) or look < 1):
        raise SpecError(f"look = {look!r} must be a whole number. The first look is 1.")
    if family.trial.endpoint.counts_responses:
        return _checked_count(family.trial, design, progress), None, None
    if responses is not None:
        raise SpecError("responses is for a one-arm rate, and this design decides on a z. Give observed_z instead.")
    if reached is not None:
        counts = np.atleast_1d(np.array(reached, object)).tolist()
        if not counts or not all(map(_is_number, counts)):
            raise SpecError(f"reached = {reached!r} must list the {family.trial.counted_name} at each look so far.")
        if look not in (None, len(counts)):
            raise SpecError(
                f"look = {look}, and reached lists {len(counts)}. It needs the {family.trial.counted_name} at each "
                "look so far, from the first to this one."
            )
        return len(counts), z if z is None else float(z), tuple(map(float, counts))
    if final is not None:
        raise SpecError(f"final needs reached, the {family.trial.counted_name} at each look so far. Add it.")
    if z is None or look is None:
        raise SpecError("look and observed_z go together. Give both, or reached for the bounds alone.")
    _check_decides(design, look, "z")
    return int(look), float(z), None


def _checked_count(trial: Trial, design: Design, progress: Progress) -> int:
    look, z, reached, final, responses = progress
    if look is None or responses is None or any(each is not None for each in (z, reached, final)):
        raise SpecError(
            "this design counts responses, and has no z. Its bounds hold at the planned sizes. Give look and "
            "responses, the patients with the outcome so far, and leave out observed_z, reached and final."
        )
    _check_decides(design, look, "count")
    analysed = int(trial.sample(design.looks[look - 1]).n)
    if isinstance(responses, bool) or not isinstance(responses, Integral) or not 0 <= int(responses) <= analysed:
        raise SpecError(
            f"responses = {responses!r} must be a whole number from 0 to {analysed:,}, the patients that look {look} "
            "analyses."
        )
    return int(look)


def _check_decides(design: Design, look: int, statistic: str) -> None:
    """Unless it decides on totals, its final test rests on each stage's own result, which one result does not give."""
    if look > (most := len(design.looks) if design.decides_on_totals else 1):
        raise SpecError(
            f"look = {look} is beyond what one {statistic} decides in this design, which has {len(design.looks)} "
            f"analyses. Give {'1' if most == 1 else f'1 to {most}'}."
        )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
