"""A survival trial that is stated by its patients and a date, and not by its events."""

import math
from dataclasses import replace

from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.formula.symbols import CHARACTERISTICS, characteristic
from optdesign.scoring.goals import Goal
from optdesign.solvers.sizes.size_range import bounds_size
from optdesign.solvers.task import constraints_of
from optdesign.spec.problem import Problem

DATES = {
    "follow_up",
    "min_follow_up",
    "max_duration",
    "max_duration_max",
}  # the constraints that date the last analysis


def analysed_at_its_date(problem: Problem, goal: Goal) -> Problem:
    """With the events that its pinned patients are expected to have by the end of `follow_up`, or by `max_duration`."""
    limits = [each for each in constraints_of(problem, goal) if each.quantity == CHARACTERISTICS["duration_max"]]
    latest = min((each.limit for each in limits if each.is_upper), default=math.inf)
    return replace(problem, families=tuple(family.followed_until(latest) for family in problem.families))


def with_events_settled(problem: Problem, goal: Goal) -> Problem:
    """For a search. If nothing in the question tells one number of events from another, the date does."""
    is_open = [
        family.size_span.pinned and getattr(family.settings, "events", None) == Span() for family in problem.families
    ]
    if not (problem.trial.timed_by_events and any(is_open) and goal.formula == characteristic.n_max):
        return problem
    asked = {each.name for each in constraints_of(problem, goal) if each.origin != "level" and not bounds_size(each)}
    if not asked and problem.trial.enrolment.patient_follow_up is None:
        raise SpecError(
            "nothing says when these patients are analysed. Give follow_up under [enrolment], the time after the last "
            "entry; or events under [design]; or min_power under [constraints]."
        )
    return analysed_at_its_date(problem, goal) if asked <= DATES else problem
