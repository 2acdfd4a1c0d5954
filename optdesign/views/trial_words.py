"""Words for a trial's two scenarios and for a design's size, whatever the endpoint and the family."""

from optdesign.designs.base import Design
from optdesign.model.trial import Trial
from optdesign.results.result import Result
from optdesign.views.arm_words import planned_values


def truth(trial: Trial, natural: float) -> str:
    """To follow "if"."""
    return f"the true {trial.endpoint.wording.quantity} is {trial.endpoint.show(natural)}"


def planned_case(trial: Trial) -> str:
    if trial.treatments.are_several:
        return f"the true {trial.endpoint.wording.quantity} is {planned_values(trial)}"
    return truth(trial, trial.endpoint.planned_in_words)


def counted(trial: Trial) -> str:
    """What `n` counts, in the singular."""
    return "case" if trial.timing.size_unit == "cases" else "patient"


def null_case(trial: Trial) -> str:
    if counted(trial) == "case":  # the null is seldom an even split
        return truth(trial, trial.endpoint.natural(trial.null_effect))
    if not trial.null:
        return "no treatment has an effect" if trial.treatments.are_several else "the treatment has no effect"
    return f"{truth(trial, trial.endpoint.natural(trial.null_effect))} (the margin)"


def at_null(trial: Trial) -> str:
    """The same in brief, for a heading or a key."""
    if counted(trial) == "case":
        return "under the null"
    return "at the margin" if trial.null else "with no effect"


def analysed(trial: Trial, design: Design) -> int:
    """At the design's largest size."""
    return round(float(trial.enrolment.sample(design.looks[-1]).n))


def adopts(result: Result) -> bool:
    """Of a design with no patients, whose payoff decides or else takes adopting as a certain success."""
    own = next((each.adopts[0] for each in result.choices if each.adopts), None)
    return bool(result.characteristics and result.characteristics.power) if own is None else own
