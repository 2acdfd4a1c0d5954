"""What the views say of an objective's gain: its value's distance from its baseline."""

from collections.abc import Sequence

from optdesign.designs.no_trial import NoTrial
from optdesign.errors import listed
from optdesign.formula.symbols import characteristic
from optdesign.results.figures import result_for
from optdesign.results.result import Result
from optdesign.spec.problem import Problem
from optdesign.views.trial_words import counted
from optdesign.words import VALUE_DIGITS, number


def unit_of(problem: Problem, label: str) -> str:
    """That of an objective's value, if it declares one."""
    if (goal := problem.goals.get(label)) is None:
        return ""
    trial = problem.trial
    # Where events alone are counted, n_max is rounded up to whole arms, and so is not their number.
    size = f"{counted(trial)}s" if goal.formula == characteristic.n_max else trial.timing.size_unit
    return goal.objective.unit.replace("{size}", size).replace("{time}", trial.enrolment.time_unit)


def measure(*results: Result) -> str:
    """What a share is taken of. With no baseline the gain is the value, and that word needs no explaining."""
    return "gain" if any(each.objective.baseline for each in results) else "value"


def baseline_is_no_trial(*results: Result) -> bool:
    """False if a design with no trial is shown with another value, as when the test's level forbids adopting."""
    return not any(_misses_baseline(each) for result in results for each in (result, *result.families.values()))


def _misses_baseline(result: Result) -> bool:
    return isinstance(result.design, NoTrial) and result.objective.gain != 0


def baseline_name(result: Result) -> str:
    """What the gain is over, in words that nothing else beside it bears."""
    if baseline_is_no_trial(result):
        return "running no trial"
    adopting = result_for(result.problem, result.goal, NoTrial(0, True), "evaluated")
    if _misses_baseline(adopting):
        return "its baseline"
    return "adopting the treatment untested" + (" (which the constraints rule out)" if adopting.violations else "")


def lacks_gain(result: Result) -> bool:
    return (gain := result.objective.gain) is not None and gain <= 0


def loss_share(share: float | None) -> str:
    if share is None or abs(share) < 1e-12:
        return "-" if share is None else "0"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:z.1%}" if abs(share) < 0.9995 else f"{share:,.0%}"


def gain_notes(optima: Sequence[Result]) -> list[str]:
    """The sentences that go under a table of shares."""
    baselines = [
        f"{number(each.objective.baseline, VALUE_DIGITS)} for {each.objective.name}"
        for each in optima
        if each.objective.baseline
    ]
    notes = []
    if baselines:
        if len(baselines) < len(optima):
            baselines.append("0 for the rest")
        origin = "the value with no trial" if baseline_is_no_trial(*optima) else "the baseline"
        notes.append(f"A gain is measured from {origin}: {listed(baselines)}.")
    return notes + no_gain_notes(optima)


def no_gain_notes(optima: Sequence[Result]) -> list[str]:
    without = [each.objective.name for each in optima if lacks_gain(each)]
    return [f"The best gain under {listed(without)} is not positive, so no share of it is given."] if without else []
