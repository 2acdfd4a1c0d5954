"""The tables that go with the protocol paragraph: every input, and the criterion, under plain labels."""

from collections.abc import Iterator

from pydantic import BaseModel

from optdesign.formula.display import Equation, equations, equations_of
from optdesign.formula.functions import Expect
from optdesign.formula.notation import SUM
from optdesign.formula.objective import Constrained
from optdesign.formula.symbols import symbols_in
from optdesign.model.prior_summary import PriorSummary
from optdesign.results.result import Result
from optdesign.scoring.goals import Goal
from optdesign.spec.problem import Problem
from optdesign.views.arm_words import planned_values
from optdesign.views.document import Block, Paragraph, TableBlock
from optdesign.views.enrolment_words import enrolment_facts
from optdesign.views.posterior_words import analysis_prior_facts
from optdesign.views.report import choice
from optdesign.views.report.inputs import Input, inputs_of, plain_writer, written
from optdesign.views.report.phrases import exact, exact_percent, sentences, with_unit
from optdesign.views.report.plain_formula import Plain, mid_sentence
from optdesign.views.trial_words import counted
from optdesign.views.uncertain_view import at_planned_control, beliefs, payoff_prior
from optdesign.words import as_given, label_of

Row = tuple[str, str]
SAID_IN_WORDS = ("arms", "better", "name", "unit", "case_split")


def input_blocks(result: Result) -> list[Block]:
    return [inputs_table(result), *_definition(result)]


def inputs_table(result: Result) -> TableBlock:
    rows = [*_trial_rows(result), *_choice_rows(result)]
    return TableBlock(["Input", "Value"], rows, "Inputs to the sample size calculation", text_columns=2)


def _trial_rows(result: Result) -> Iterator[Row]:
    problem, trial = result.problem, result.problem.trial
    endpoint = trial.endpoint
    if endpoint.settings.name:
        yield (
            "Primary endpoint",
            endpoint.settings.name + (f" ({endpoint.settings.unit})" if endpoint.settings.unit else ""),
        )
    for key, value in endpoint.settings:
        if key in SAID_IN_WORDS or key in endpoint.settings.restated:
            continue
        if value is None or (not value and key not in endpoint.settings.model_fields_set):
            continue
        field = type(endpoint.settings).model_fields[key]
        label = field.title or label_of(key)
        shown = written(value.model_dump() if isinstance(value, BaseModel) else value)
        if trial.treatments.are_several and key == endpoint.stated_key.partition(".")[0]:
            label, shown = label_of(endpoint.wording.quantity), planned_values(trial)
        elif key in (endpoint.key, endpoint.reference_key):
            is_rounded = as_given(value) != f"{value:,.12g}"
            shown = endpoint.show(value) + f" (in full, {exact(value)})" * is_rounded
        else:
            shown = with_unit(shown, field, trial)
        if counted(trial) == "case" and key in (endpoint.key, endpoint.reference_key):
            label = f"{label_of(endpoint.wording.quantity)}, {'assumed' if key == endpoint.key else 'under the null'}"
        elif trial.arms == 1 and label.endswith(" on control"):
            label = f"Reference {mid_sentence(label.removesuffix(' on control'))}"
        yield label, shown
    if any(family.tests for family in problem.families) and trial.has_test and not problem.lacks_test:
        if trial.null:
            yield "Hypothesis", endpoint.aim
        level = "chosen with the design" if trial.alpha is None else exact_percent(trial.alpha)
        if trial.analysis.decides:
            yield "Criterion of success", trial.describe_test()
            yield from ((name.replace("  ", "Analysis prior "), words) for name, words in analysis_prior_facts(trial))
        else:
            yield "Significance level", f"{level}, {trial.sidedness}"
    for name, words in enrolment_facts(trial):
        is_share = name == "Dropout" and trial.enrolment.dropout
        yield name, exact_percent(float(trial.enrolment.dropout)) if is_share else words
    if (prior := problem.assumptions.stated_prior) is not None:
        spread = PriorSummary.of(prior, endpoint)
        median, low, high = (
            endpoint.show(float(f"{each:.3g}")) for each in (spread.median, spread.lower, spread.upper)
        )
        middle = f"The {endpoint.wording.quantity} then has a median of {median} and a 95% range of {low} to {high}"
        yield "Prior", f"The belief {prior.belief(trial)}. {middle}{at_planned_control(problem.assumptions)}."
        yield from ((f"Prior on {name}", words) for _, name, words in beliefs(problem.assumptions))
    if words := payoff_prior(problem.assumptions):
        yield "Prior of the posterior" if trial.analysis.decides else "Analysis prior", words


def _choice_rows(result: Result) -> Iterator[Row]:
    problem, goal = result.problem, result.goal
    if needs := choice.requirements(result, with_bounds=choice.was_searched(result)):
        yield "Requirements", "; ".join(needs)
    if choice.was_searched(result) and (criterion := choice.criterion(result)):
        yield "Criterion", criterion
    if sources := choice.model_sources(result):
        yield "Source of the model", sources
    plain, said = plain_writer(problem), choice.scenarios(problem, goal)
    for each in inputs_of(problem, goal, with_constraints=True):
        if each not in said and not _is_part_of_model(each):
            value = each.value if each.formula is None else plain.write(each.formula, SUM)
            yield each.label, f"{value} {each.unit}".strip()


def _is_part_of_model(each: Input) -> bool:
    return each.objective is not None or (each.is_default and each.formula is not None and bool(each.formula.args))


def _definition(result: Result) -> Iterator[Block]:
    """Nothing where the criterion's name says it all."""
    problem, rows = result.problem, []
    for goal in choice.modelled_goals(result):
        name = "The criterion" if goal.label == result.goal.label else choice.distinct_titles(problem)[goal.label]
        rows += [row for row in _terms(problem, goal, name) if row not in rows]
    if not rows:
        return
    caption = "How the criterion is calculated" if result.goal.parties is None else "How each aim is calculated"
    yield TableBlock(["Term", "Definition"], rows, caption, text_columns=2)
    notes = {
        "mean of": "A mean is taken over the ways in which the trial can turn out.",
        "success": "Success counts as 1 if it happens and 0 if not.",
        "true effect": f"The true effect is {mid_sentence(problem.trial.endpoint.wording.effect)}.",
    }
    used = " ".join([*(text for _, text in rows), *(text for _, text in _choice_rows(result))])
    if text := sentences(note for term, note in notes.items() if term in used):
        yield Paragraph(text)


def _terms(problem: Problem, goal: Goal, name: str) -> list[list[str]]:
    labels = {**plain_writer(problem).labels}
    labels |= {each.name: each.label for each in goal.objective.parameters if each.label}
    labels |= {each.name: choice.SCENARIO_NAMES[each.value] for each in choice.scenarios(problem, goal)}
    plain, inputs = Plain(labels), inputs_of(problem, goal, with_constraints=True)
    timed = problem.trial.timed
    several = problem.trial.treatments.are_several
    lines = equations(goal.objective, goal.label, timed, several)
    for each in filter(_is_part_of_model, inputs):
        own = [Equation(each.name, each.formula)]
        lines += own if each.objective is None else equations(each.objective, each.name, timed, several)
    conditions = goal.objective.conditions
    tests = [plain.write(line.formula) for line in equations_of(conditions, {}, [], timed, several)[: len(conditions)]]
    spelt_out = {each.name for each in inputs if isinstance(each.objective, Constrained) and not each.objective.title}
    used = [line for line in _used(lines, [each.name for each in inputs]) if line.name not in spelt_out]
    # A part is named for the JSON. One that is just the mean of a term reads better as that.
    terms = {line.name for line in used}
    for line in (each for each in used[1:] if not each.name.startswith("expected")):
        if isinstance(line.formula, Expect) and str(term := line.formula.args[0]) in terms:
            labels.setdefault(line.name, f"expected {plain.symbol(str(term))}")
    rows = [[label_of(plain.symbol(line.name)), plain.write(line.formula, SUM)] for line in used]
    rows[0][0] = name
    if tests:
        rows.append(["Holds only if", "; ".join(tests)])
    return rows


def _used(lines: list[Equation], inputs: list[str]) -> list[Equation]:
    """The first, those among the `inputs`, and all that they rest on. A part that is only reported is left out."""
    by_name, used = {line.name: line for line in reversed(lines)}, lines[:1]
    used += [by_name[name] for name in inputs if name in by_name]
    for line in used:
        found = [by_name.get(symbol.name) for symbol in symbols_in([line.formula])]
        used += [each for each in dict.fromkeys(found) if each is not None and each not in used]
    return used
