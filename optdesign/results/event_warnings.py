"""Warnings about a design that is analysed at a number of events."""

import math
from collections.abc import Sequence

import numpy as np
import sympy

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning
from optdesign.formula.functions import Expect
from optdesign.formula.program import names_in
from optdesign.formula.symbols import OUTCOMES, TIMES, characteristic
from optdesign.model.looks import Look
from optdesign.model.priors import Prior
from optdesign.model.timing import PATIENTS
from optdesign.model.trial import Trial
from optdesign.scoring.goals import Constraint, Goal
from optdesign.words import count_of

DRAWS, NOTABLE_CHANCE = 20_000, 0.001
NEARLY_ALL = 0.95
USUAL_SHARE = 0.7  # of the events that will ever come, for the follow-up that is offered


def event_warnings(trial: Trial, design: Design, goal: Goal, constraints: Sequence[Constraint]) -> list[ResultWarning]:
    last = design.looks[-1]
    if last.events is None:
        return []
    if trial.timing.size_unit != "patients":
        return [_events_as_patients(last, goal)] if _prices_patients(goal.formula) else []
    limits = [each.quantity for each in constraints if each.origin == "user" and each.name != "min_follow_up"]
    if trial.enrolment.patient_follow_up is not None or any(
        names_in(formula) & TIMES for formula in [goal.formula, *limits]
    ):
        return []
    return _long_wait(trial, last)


def shortfall_warnings(trial: Trial, design: Design, prior: Prior) -> list[ResultWarning]:
    """With dropout or a limited follow-up, a low hazard never brings the events, and no date is right for that."""
    is_limited = trial.enrolment.patient_follow_up is not None
    if not ((is_limited or (prior.inputs and trial.enrolment.loss)) and design.looks[-1].events):
        return []
    last, truth = design.looks[-1], prior.draw_truths(np.random.default_rng(0), DRAWS)
    chance = np.mean(trial.under(truth.others).event_times(last, truth.effects).eventually < last.events)
    if chance < NOTABLE_CHANCE:
        return []
    cause, when = ("patient_follow_up", "when follow-up ends") if is_limited else ("dropout", "after a very long wait")
    message = (
        f"Under the prior there is a chance of about {100 * chance:.2g}% that {cause} leaves too few patients ever to "
        f"have {count_of(last.events or 0, 'event')}. The figures under the prior take them as reached {when}. "
        "Enrol more patients, or plan for fewer events."
    )
    return [ResultWarning("events_out_of_reach", message)]


def _prices_patients(formula: sympy.Expr) -> bool:
    """A size, or a weighted mean of sizes, is the same question in events."""
    if names_in(formula).isdisjoint({*PATIENTS, "n_max"}):
        return False
    sizes = {each: 1 for each in formula.atoms(Expect) if each.args[0] == OUTCOMES["n"]} | {characteristic.n_max: 1}
    weight = sympy.sympify(formula.xreplace(sizes))
    return not (weight.is_number and math.isclose(abs(complex(weight)), 1))


def _events_as_patients(last: Look, goal: Goal) -> ResultWarning:
    message = (
        f"This trial counts events alone, so {goal.label} prices its {count_of(last.events or 0, 'event')} as "
        f"{count_of(last.n, 'patient')}, as if every patient had one. Give the share who will, as in "
        "event_probability = 0.6 under [endpoint]; or median_control there, with an [enrolment] table."
    )
    return ResultWarning("events_as_patients", message)


def _long_wait(trial: Trial, last: Look) -> list[ResultWarning]:
    times, unit = trial.event_times(last, trial.alternative), trial.enrolment.time_unit
    if (share := float(last.events / times.eventually)) <= NEARLY_ALL:
        return []
    wait, usual = (float(times.time_of(each * times.eventually) - times.last_entry) for each in (share, USUAL_SHARE))
    if wait <= 0:  # it comes while patients still enter
        return []
    offered = float(f"{usual if usual > 0 else wait / 4:.2g}")
    patients = "patients who are not lost" if trial.enrolment.loss else "patients"
    message = (
        f"The last analysis waits until {math.floor(1000 * share) / 10:g}% of the {patients} have had an event, "
        f"{wait:,.1f} {unit} after the last entry, and nothing limits the time. More patients would end it sooner: "
        f"set follow_up = {offered:g}, say, under [enrolment], or max_duration under [constraints]."
    )
    return [ResultWarning("long_wait", message)]
