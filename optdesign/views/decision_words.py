"""Words for the decision that a payoff takes from the data, besides a test or in its place."""

from collections.abc import Iterator

from optdesign.designs.base import Design
from optdesign.designs.one_arm import counted_noun
from optdesign.errors import listed
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.results.result import Result
from optdesign.results.switches import Adoption, Switch, stopping_bounds, values_test
from optdesign.scoring.branches import choices_in, payoffs_in
from optdesign.words import count_of, number

ACTIONS = {True: "adopt the new treatment", False: "keep the current treatment"}
ALSO_DECIDES = "The objective also takes its own decision from the data."


def without_trial(result: Result) -> str:
    """What the payoff of a design with no patients does; "" if the design's own decision stands."""
    if result.choices and (adopts := result.choices[0].adopts):
        return ACTIONS[adopts[0]]
    return "the payoff is taken at the prior belief" if result.test_is_idle else ""


def stops(trial: Trial, design: Design) -> Iterator[str]:
    """A sentence for each interim look. It speaks of no success, since nothing values that."""
    if design.decision_rule(trial).has_size_table:
        yield f"After {_size(design.looks[0])}, stop or go on as the table of rules gives."
        return
    for look, bounds in zip(design.looks[:-1], stopping_bounds(trial, design), strict=False):
        sides = [(bound, above) for bound, above in zip(bounds, (False, True), strict=True) if bound is not None]
        rules = [trial.endpoint.at_bound(trial.sample(look), bound, above).rule for bound, above in sides]
        yield f"After {_size(look)}, " + (f"stop if {listed(rules, 'or')}." if rules else "go on.")


def decisions(result: Result) -> list[str]:
    """The sentences that say what the payoff decides. There are none if it only follows the test."""
    design, trial, choices = result.design, result.problem.trial, result.choices
    assert design is not None
    overrules = any(
        each.switches or each.by_control or (each.adopts and each.adopts[0] != each.success) for each in choices
    )
    if values_test(result.goal) and not overrules:
        return []
    sentences = []
    for choice in choices:
        if choice.switches or choice.adopts or choice.by_control:
            words = _occasion(result, choice) + _decision(trial, choice)
            sentences.append(f"{words[0].upper()}{words[1:]}.")
    if choices and not sentences:
        return ["The payoff does not switch at any plausible result."]
    if sentences and not result.test_is_idle:
        sentences.insert(0, ALSO_DECIDES)
    tests = [each for payoff, _ in payoffs_in(result.goal.formula) for each in choices_in(payoff)]
    if any(symbol.name in result.problem.assumptions.uncertain for each in tests for symbol in each.free_symbols):
        sentences.append("This decision moves with the uncertain parameters, and is given at their medians.")
    return sentences


def unused_test_warning(result: Result) -> str:
    """The warning for a planned test that the objective does not use."""
    assert result.design is not None
    decision = " ".join(each for each in decisions(result) if each != ALSO_DECIDES)
    if not result.design.n_max:
        decision = f"With no trial, {without_trial(result) or 'it rests on the prior belief'}."
    return (
        f"The objective never uses the test, and takes its own decision from the data. {decision} To value the "
        "test, multiply the gain by success. If no test is needed, remove [test]."
    )


def _size(look: Look) -> str:
    return count_of(look.n, "patient") if look.events is None else count_of(look.events, "event")


def _occasion(result: Result, choice: Adoption) -> str:
    design = result.design
    assert design is not None
    verdict = "" if choice.success is None else "a success" if choice.success else "a failure"
    if not design.is_staged:
        return verdict and f"after {verdict}, "
    if choice.analysis == len(design.looks):
        return f"after {verdict} with {_size(choice.look)}, " if verdict else f"at the end, with {_size(choice.look)}, "
    side = "" if choice.success is None else f" on a {'good' if choice.success else 'poor'} result"
    return f"after a stop{side} at {_size(choice.look)}, "


def _decision(trial: Trial, choice: Adoption) -> str:
    if choice.by_control:
        counts = f"at the {counted_noun(trial)} that the table gives"
        words = f"{ACTIONS[True]} {counts}, and otherwise {ACTIONS[False]}"
        is_whole = len(choice.by_control) > trial.sample(choice.look).n_control
        rest = (
            ""
            if is_whole or choice.success is not None
            else ". It leaves out counts that the prior makes very unlikely"
        )
        return (words if choice.is_adoption else f"the payoff switches {counts}") + rest
    above = [_above(trial, each) for each in choice.switches]
    if choice.adopts and not above:
        return ACTIONS[choice.adopts[0]] + (" on any plausible result" if choice.success is None else "")
    if choice.adopts and len(above) == 1:
        return f"{ACTIONS[choice.adopts[1]]} if {above[0]}, and otherwise {ACTIONS[choice.adopts[0]]}"
    return "the payoff switches once " + ", and again once ".join(above)


def _above(trial: Trial, switch: Switch) -> str:
    """The results past a switch: as a count, or as an estimate and its z."""
    endpoint, value = trial.endpoint, switch.value
    if switch.is_count:
        return value.rule
    name, observed = endpoint.wording.scale.removeprefix("log "), endpoint.contrast(switch.at)
    if trial.arms == 1:
        name, observed = endpoint.wording.quantity, endpoint.natural(switch.at)
    side = "above" if endpoint.direction > 0 else "below"
    margin = ", measured from the margin" if trial.null else ""
    return f"the observed {name} is {side} {number(float(observed))} ({value.rule}{margin})"
