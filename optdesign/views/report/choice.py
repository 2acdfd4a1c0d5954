"""How a design was chosen, in words: its objective, its constraints, and how sure the search is."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from optdesign.designs.family import Family
from optdesign.errors import listed
from optdesign.fields import Span
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.parser import parse
from optdesign.formula.plain_names import NAMES
from optdesign.formula.symbols import DURATIONS, PROBABILITIES, characteristic
from optdesign.results.figures import family_of
from optdesign.results.result import Result
from optdesign.scoring.goals import Constraint, Goal
from optdesign.solvers.task import constraints_of
from optdesign.spec.problem import Problem
from optdesign.views.enrolment_words import span
from optdesign.views.gain_words import loss_share
from optdesign.views.information_view import of_the_table
from optdesign.views.report.inputs import Input, inputs_of, is_typed, plain_writer
from optdesign.views.report.phrases import exact, exact_percent
from optdesign.views.report.plain_formula import mid_sentence
from optdesign.words import label_of, rounded_safely, with_article

SCENARIO_NAMES = {name: NAMES[name] for name in SCENARIOS}


def how_chosen(result: Result) -> Iterator[str]:
    """For the protocol paragraph. What it takes a formula to say is left to the tables."""
    problem, goal = result.problem, result.goal
    if not was_searched(result):
        yield "The design was taken as given, and these figures were calculated for it."
        yield from given_up(result)
        if result.violations:
            yield f"It does not meet these requirements: {'; '.join(missed(result))}."
        return
    assert result.design is not None
    needs, aim = requirements(result, in_prose=True), criterion(result)
    rest = f"the {'other ' if needs else ''}requirements in the table of inputs"
    others = [rest] if len(requirements(result)) > len(needs) else []
    subject_to = f", subject to {listed(needs + others)}" if needs or others else ""
    is_smallest = goal.formula == characteristic.n_max and goal.sense == "minimise" and result.status == "optimal"
    if needs and not is_smallest and all(family.has_one_design for family in problem.families):
        yield f"The design follows from requiring {listed(needs + others)}."
        return
    if _size_is_given(problem):
        yield set_in_advance(problem, f"the {_size_name(result)}")
        if aim:
            yield f"The rest of the design was chosen {aim}{subject_to}."
        elif needs:
            yield f"The design was required to have {listed(needs)}."
    elif is_smallest and needs and not others and not result.design.is_staged and not problem.families[1:]:
        yield f"This is the smallest {_size_name(result)} that gives {listed(needs)}."
    elif given := set_in_advance(problem):
        yield given
        yield f"The rest of the design was chosen {aim}{subject_to}."
    else:
        subject = "The design" if result.design.n_max else "This course"
        yield f"{subject} was chosen, among {_kinds(problem)}, {aim}{subject_to}."
    yield from given_up(result)
    if is_modelled(problem, goal):
        meaning = "" if is_typed(problem, goal) else mid_sentence(goal.objective.description).rstrip(".")
        lead = f"That criterion is the {meaning}, and" if meaning and not goal.objective.title else "That criterion"
        yield f"{lead} is defined, with its inputs, in the accompanying tables."
    elif modelled_goals(result):
        yield "The aims are defined, with their inputs, in the accompanying tables."
    if result.chosen:
        yield chosen_inputs(result)


def set_in_advance(problem: Problem, *others: str) -> str:
    """A sentence, if the spec gives part of the rule and so leaves no choice among all designs of its kind."""
    parts = [*others, *(() if problem.families[1:] else problem.families[0].set_in_advance)]
    is_plural = len(parts) > 1 or any(each.endswith("bounds") for each in parts)
    return f"{label_of(listed(parts))} {'were' if is_plural else 'was'} set in advance." if parts else ""


def optimum_name(result: Result) -> str:
    """Such as "minimax Simon two-stage design", if it is proved to be the one that the field knows by that name."""
    problem, goal = result.problem, result.goal
    if result.design is None or result.status != "optimal" or goal.sense != "minimise":
        return ""
    limits = {each.name for each in constraints_of(problem, goal) if each.origin != "level"}
    if limits - {"max_n"} != {"min_power"} or any(each.code == "max_n_binds" for each in result.warnings):
        return ""
    if goal.formula == characteristic.n_max and goal.objective.tie_break != characteristic.expected_n_null:
        return ""  # it is then only one of the designs of the least size
    family = family_of(problem, result.design)
    names = [name for key, name in family.optimum_names.items() if getattr(characteristic, key) == goal.formula]
    return f"{names[0]} {family.title} design" if names else ""


def criterion(result: Result, with_ties: bool = True) -> str:
    """To follow "chosen": the objective, and what decides between designs that tie under it.

    It is empty if the objective is a size that the spec gives, and nothing else was chosen.
    """
    problem, goal, design = result.problem, result.goal, result.design
    assert design is not None
    if goal.parties is not None:
        return compromise_words(problem, goal)
    is_size, ties = goal.formula == characteristic.n_max, goal.objective.tie_break
    aims = []
    if not is_size:
        aims.append(purpose(problem, goal))
    elif not _size_is_given(problem):
        aims.append(f"the {_size_name(result)}")
    tied = next((key for key, each in vars(characteristic).items() if each == ties), None)
    if with_ties and tied is not None and design.is_staged and family_of(problem, design).tests:
        aims.append(f"the {NAMES.get(tied, tied)}")
    aim = " and then ".join(aims).replace("sample size", problem.trial.timing.size_name)
    return aim and f"to {goal.sense} {aim}"


def party_names(problem: Problem, goal: Goal) -> dict[str, str]:
    """What a sentence calls each objective that a compromise weighs."""
    titles = {label: mid_sentence(distinct_titles(problem)[label]) for label in goal.parties or ()}
    return {
        label: f"the {each}" if problem.goals[label].objective.title else f'"{each}"' for label, each in titles.items()
    }


def given_up(result: Result) -> Iterator[str]:
    """A sentence, if the result is a compromise."""
    names = party_names(result.problem, result.goal)
    lost = [f"{loss_share(share)} for {names[label]}" for label, share in result.losses.items() if share is not None]
    if lost:
        yield f"As a share of each aim's {best_measure(result.problem, result.goal)}, it gives up {listed(lost)}."


def best_measure(problem: Problem, goal: Goal) -> str:
    """What a compromise's losses are shares of. With no baseline the gain is the value."""
    return "best gain" if any(problem.baselines[label] for label in goal.parties or ()) else "best value"


def compromise_words(problem: Problem, goal: Goal) -> str:
    names, weights = party_names(problem, goal), goal.weights
    if weights is None:
        how = (
            "the largest loss under any aim, with each measured against the largest that the aims' own designs cause it"
        )
    else:
        names = {label: f"{name} (weight {exact(weights[label])})" for label, name in names.items()}
        how = f"the largest weighted share of any aim's {best_measure(problem, goal)} that is given up"
    return f"as a compromise between {listed(names.values())}, to minimise {how}"


def _size_is_given(problem: Problem) -> bool:
    return all(family.size_limit and family.size_span.pinned for family in problem.families)


def _size_name(result: Result) -> str:
    trial, is_staged = result.problem.trial, result.design is not None and result.design.is_staged
    return ("maximum " if is_staged else "") + trial.timing.size_name


def chosen_inputs(result: Result) -> str:
    plain = plain_writer(result.problem)
    values = [f"the {plain.symbol(name)} ({value:,.6g})" for name, value in result.chosen.items()]
    verb = "were" if values[1:] else "was"
    return f"{label_of(listed(values))} {verb} chosen with the design, by the same criterion."


def was_searched(result: Result) -> bool:
    return result.status != "evaluated"


def is_modelled(problem: Problem, goal: Goal) -> bool:
    """Whether it takes more than its title to define it."""
    if "objectives" not in problem.spec or goal.parties is not None:
        return False
    return not goal.objective.title or len(inputs_of(problem, goal)) > len(scenarios(problem, goal))


def modelled_goals(result: Result) -> list[Goal]:
    """Those that a report must define: the criterion, or the aims that a compromise weighs."""
    problem, goal = result.problem, result.goal
    goals = [goal] if goal.parties is None else [problem.goals[label] for label in goal.parties]
    return [each for each in goals if is_modelled(problem, each)]


def model_sources(result: Result) -> str:
    return "; ".join(dict.fromkeys(filter(None, (goal.objective.source for goal in modelled_goals(result)))))


def title(problem: Problem, goal: Goal) -> str:
    """An objective's plain name, with the scenario that a parameter picks for it."""
    under = [f"under {SCENARIO_NAMES[each.value]}" for each in scenarios(problem, goal)]
    return " ".join([goal.objective.title or label_of(goal.label), *under])


@lru_cache(maxsize=1)  # each plot asks
def distinct_titles(problem: Problem) -> Mapping[str, str]:
    """By label. Objectives that share a title are told apart by their labels."""
    titles = {label: title(problem, goal) for label, goal in problem.goals.items()}
    shared = Counter(titles.values())
    return {
        label: each + (f" ({label.replace('_', ' ')})" if shared[each] > 1 else "") for label, each in titles.items()
    }


def purpose(problem: Problem, goal: Goal) -> str:
    """To follow "maximise" or "minimise"."""
    words = mid_sentence(title(problem, goal))
    return f"the {words}" if goal.objective.title else f'a criterion called "{words}"'


def scenarios(problem: Problem, goal: Goal) -> list[Input]:
    """The parameter that names the objective's scenario, if it has just one."""
    found = [each for each in inputs_of(problem, goal) if each.value in SCENARIOS]
    return found if len(found) == 1 and found[0].name in goal.inputs and not is_typed(problem, goal) else []


def _kinds(problem: Problem) -> str:
    names = dict.fromkeys(family.title for family in problem.families if family.size_limit)
    kinds = [f"{listed(names)} designs"] if names else []
    if any(not family.size_limit for family in problem.families):
        kinds.append("decisions with no trial")
    return listed(kinds)


def requirements(result: Result, with_bounds: bool = True, in_prose: bool = False) -> list[str]:
    """The user's constraints, each family's options and the bounds on its variables.

    Prose has only the limits that words can state, since it gives the form of the design elsewhere.
    """
    problem = result.problem
    constraints = constraints_of(problem, result.goal)
    own = [each for each in constraints if each.origin == "user" and not (in_prose and _is_rule(each))]
    found = [constraint_words(problem, each) for each in own]
    for family in problem.families:
        for name, value in family.settings:
            phrase = family.option_phrases.get(name)
            is_bound = isinstance(value, Span) or phrase is None
            is_limit = not is_bound and re.search("at (most|least)", phrase or "")
            if phrase != "" and (is_limit if in_prose else with_bounds or not is_bound):
                found += _option_words(family, name, value)
    return list(dict.fromkeys(found))


def has_limits(result: Result) -> bool:
    """Whether anything but its level could rule a design out."""
    return any(each.origin != "level" for each in constraints_of(result.problem, result.goal))


def missed(result: Result) -> list[str]:
    problem = result.problem
    constraints = constraints_of(problem, result.goal)
    words: Mapping[str, str] = {each.name: constraint_words(problem, each) for each in constraints}
    return [words.get(name, name) for name in result.violations]


def _is_rule(constraint: Constraint) -> bool:
    """A rule is its own name."""
    return "<" in constraint.name or ">" in constraint.name


def constraint_words(problem: Problem, constraint: Constraint) -> str:
    name, side = constraint.name, "at most" if constraint.is_upper else "at least"
    plain, trial = plain_writer(problem), problem.trial
    if constraint.origin == "condition":  # its name is the objective's label, then the reason
        return f"the condition that {(name.partition(': ')[2] or name).replace('_', ' ')}"
    if _is_rule(constraint):
        return plain.write(parse(name))
    if name in ("follow_up", "min_follow_up"):
        return f"an expected follow-up of {side} {span(trial, constraint.limit)} after the last entry"
    if name != "alpha" and not name.startswith(("min_", "max_")):
        return name
    target = name if name == "alpha" else name[4:]
    words = {"n": "sample size", "power": trial.treatments.power_name}.get(target) or plain.symbol(target)
    limit = exact_percent(constraint.limit) if target in PROBABILITIES else exact(constraint.limit)
    if target in ("duration", *DURATIONS) and target not in problem.goals:
        limit = span(trial, constraint.limit)
    return f"{with_article(words)} of {side} {limit}"


def _option_words(family: Family, name: str, value: Any) -> list[str]:
    field = type(family.settings).model_fields[name]
    label = mid_sentence(field.title or label_of(name))
    if isinstance(value, Span):
        if value.pinned:
            return [f"{label} fixed at {exact(value.low)}"]
        ends = (("least", value.low), ("most", value.high))
        return [f"{label} at {side} {exact(end)}" for side, end in ends if math.isfinite(end)]
    # A number matters even if it is the default. A switch that was left alone does not.
    if value == field.default and not isinstance(value, float):
        return []
    figures = {}
    if isinstance(value, int | float):
        figures = {"value": exact(value), "percent": exact_percent(value), "points": exact_percent(value)[:-1]}
    return [family.option_phrases[name].format(**figures) if name in family.option_phrases else f"{label} {value}"]


def certainty(result: Result) -> str:
    """How sure it is that no design is better."""
    report = result.solver
    label = "this criterion" if "objectives" in result.problem.spec else "size"
    if report is None:
        verdict = " It meets every requirement." if has_limits(result) and not result.violations else ""
        return f"This design was given, so no claim is made that it is the best.{verdict}"
    if result.status == "optimal" and all(family.has_one_design for family in result.problem.families):
        return "The requirements decide the design, whatever the criterion."
    counted = result.problem.trial.timing.size_unit
    sizes = f"{report.n_from:,} to {report.n_to:,} {counted}" if report.n_from < report.n_to else "this size"
    rivals = f"of the kinds considered, with {sizes}," if report.n_to else "of the kinds considered"
    meets = "meet the requirements and " if has_limits(result) else ""
    if result.status == "optimal":
        better = "be smaller" if label == "size" else f"do better on {label}"
        return f"It is proved that no design {rivals} can {meets}{better}.{of_the_table(result)}"
    if share := result.gap_share_of_gain:
        gap = rounded_safely(100 * share, up=True, digits=2)
        label = f"the gain in {label}" if result.objective.baseline else label
        return f"No design {rivals} can {meets}do more than {gap}% better on {label}."
    return f"It is the best design found with {sizes}. It is not proved that none is better."
