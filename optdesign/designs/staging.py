"""What the families that look at an interim z have in common."""

import math
from fractions import Fraction
from functools import lru_cache

from scipy import special

from optdesign.arrays import Numbers
from optdesign.designs.allocation import LARGEST_DENOMINATOR, Allocation
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.model.enrolment import Enrolment
from optdesign.model.looks import Look
from optdesign.model.trial import Trial

AGREEMENT = 1e-6  # how closely a given design must follow an option
SIZE_LIMIT = 1_000_000
OPTION_PHRASES = {
    "false_stop_probability": "a chance of {percent} of a stop for futility under the alternative",
    "min_conditional_power": "a conditional power of at least {percent} whenever the trial goes on",
    "overrun": "{value} patients enrolled while the interim result is awaited",
    "planned_n": "stages weighted for a planned size of {value}",
    "efficacy_stop": "an early stop for success allowed",
    "futility_stop": "no early stop for futility",
    "choose_n2": "each second stage sized for its own interim result alone",
    "binding_futility": "a binding futility rule",
    "allocation": "",
    "rules": "",
}


def require_z_test(name: str, trial: Trial) -> None:
    if reason := trial.endpoint.why_no_z():
        raise SpecError(f"[design] family {name} {reason}")


def require_even_stages(name: str, trial: Trial, allocation: Allocation) -> None:
    """For a family that weights its stages by their sizes. Few clusters, once rounded, would split each differently."""
    if (clusters := trial.enrolment.clusters) is None:
        return
    uneven = {
        "with an allocation that is not a whole number": allocation.ratio.denominator != 1,
        "with a size that is not a whole number": not clusters.is_whole,
        "with dropout under [clusters]": clusters.dropout,
    }
    if words := next((words for words, applies in uneven.items() if applies), None):
        raise SpecError(f"[design] family {name} does not take clusters {words}. Use group_sequential or fixed.")


def require_patient_stages(name: str, trial: Trial, allocation: Allocation) -> None:
    """For a family whose stages are numbers of patients, from which the arms must follow."""
    clusters = trial.enrolment.clusters
    remedy = "Use two_stage, group_sequential or fixed."
    if trial.timing.look_unit == "events":
        raise SpecError(f"[design] family {name} does not take survival without event_probability. {remedy}")
    if clusters is not None and not clusters.size.pinned:
        raise SpecError(f"[design] family {name} does not take a range for [clusters] size. {remedy}")
    require_even_stages(name, trial, allocation)


def check_overrun(trial: Trial, overrun: int) -> None:
    if overrun and trial.timed:
        # At a look by events, the dates alone say who has entered, and follow_up is a limit on the last wait.
        wait = ", and give follow_up under [enrolment]" if trial.timing.look_unit == "patients" else ""
        raise SpecError(
            "[design] overrun and the timing under [enrolment] both say who enters while a result is awaited. Remove "
            f"overrun{wait}."
        )


def stored_ratio(allocation: Allocation) -> float | None:
    """How a design records its allocation: None for one arm."""
    if allocation.free:
        raise SpecError('[design] allocation is "free", and a design is evaluated only when pinned in full. Set it.')
    return None if allocation.arms == 1 else float(allocation.ratio)


@lru_cache(maxsize=256)
def allocation_of(ratio: float | None, enrolment: Enrolment | None = None) -> Allocation:
    """The inverse of `stored_ratio`. Without `enrolment` it knows only who is enrolled."""
    fraction = Fraction(ratio or 1).limit_denominator(LARGEST_DENOMINATOR)
    return Allocation(1 if ratio is None else 2, fraction, enrolment=enrolment or Enrolment())


def to_analyse(allocation: Allocation) -> str:
    """Words to follow "a patient"."""
    return "left after dropout " if allocation.enrolment.dropout else ""


def first_final_step(allocation: Allocation, interim_step: int, overrun: int) -> int:
    """The least step at which the second stage holds the overrun, and a patient to analyse in each arm."""
    by_overrun = allocation.last_step(allocation.size(interim_step) + overrun - 1) + 1
    return max(allocation.step_after(interim_step), int(by_overrun))


def smallest_size(allocation: Allocation, n1: Span, overrun: int) -> int:
    if allocation.free:
        one, two = (2 * allocation.enrolment.to_enrol(each) for each in (1, 2))
        return int(max(two, max(one, n1.low) + max(2, overrun)))
    return int(allocation.size(first_final_step(allocation, allocation.steps(max(1, n1.low), 0)[0], overrun)))


def check_size(allocation: Allocation, span: Span, key: str) -> None:
    """Some size within the span must split into arms."""
    if span.pinned and not allocation.free:
        allocation.split(span.low, key)
    first, last = allocation.steps(*span.within(1, max(span.low, 0) + SIZE_LIMIT))
    if span.high < allocation.arms * allocation.enrolment.to_enrol(1) or (first > last and not allocation.free):
        raise SpecError(
            f"[design] {key} = {_written(span)} allows no size that splits into whole arms, with a patient "
            f"{to_analyse(allocation)}in each. Widen it."
        )


def check_second_stage(allocation: Allocation, n1: int, n: int, overrun: int, key: str) -> None:
    least = allocation.size(first_final_step(allocation, allocation.last_step(n1), overrun))
    if n < least:
        need = f"the overrun of {overrun:,}" if n - n1 < overrun else f"a patient {to_analyse(allocation)}in each arm"
        raise SpecError(f"[design] {key} leaves the second stage short of {need}. The trial needs {least:,} in all.")


def false_stop_bound(trial: Trial, first: Look, probability: float) -> Numbers:
    """The interim z below which the alternative falls with this probability."""
    z = trial.z_law(first, trial.alternative)
    return z.mean + z.sd * special.ndtri(probability)


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def or_else(value: float | None, default: float) -> float:
    return default if value is None else value


def _written(span: Span) -> str:
    ends = span.as_written()
    return str(ends) if span.pinned else "{ " + ", ".join(f"{key} = {end}" for key, end in ends.items()) + " }"
