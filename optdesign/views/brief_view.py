"""A result or a comparison on one screen: the design, why it wins, and what to watch."""

from collections.abc import Iterator, Sequence

from optdesign.errors import listed
from optdesign.formula.symbols import characteristic
from optdesign.model.draws import Draws
from optdesign.model.elicited import Elicited
from optdesign.results.comparison import Comparison, worst_loss
from optdesign.results.result import Result
from optdesign.views.arm_words import claim_of, other_powers
from optdesign.views.conventions_view import convention_values
from optdesign.views.design_table import design_columns, gathered_warnings, table_of
from optdesign.views.document import Block, Facts, Heading, Paragraph
from optdesign.views.gain_words import baseline_is_no_trial, baseline_name, loss_share, measure, no_gain_notes
from optdesign.views.information_view import Fact, error_facts, information_facts, of_the_table
from optdesign.views.result_view import (
    figure,
    headline,
    limits_of,
    objective_facts,
    result_blocks,
    rule_blocks,
    setting_facts,
    verdict,
    warning_blocks,
)
from optdesign.views.uncertain_view import input_facts
from optdesign.views.weighing_words import (
    compared_constraint_blocks,
    compromise_facts,
    constraint_blocks,
    own_prior_facts,
    weight_words,
)
from optdesign.words import VALUE_DIGITS, number


def brief_result(result: Result) -> list[Block]:
    if result.design is None:
        return result_blocks(result)
    rule, facts = rule_blocks(result), [*_behaviour(result), *_reasons(result)]
    if len(rule) > 1:  # a table of rules takes the room
        facts.append(("More", "Add --full for the assumptions and every figure."))
    else:
        facts += [*_assumptions(result), ("More", "Add --full for every figure, or use the command report.")]
    heading = "\n".join(filter(None, [result.problem.title, headline(result)]))
    return [Heading(heading), *rule, Facts(facts), *constraint_blocks(result), *warning_blocks(result.warnings)]


def _behaviour(result: Result) -> Iterator[Fact]:
    design, figures, trial = result.design, result.characteristics, result.problem.trial
    assert design is not None and figures is not None
    if not design.n_max:
        return
    tested = not result.test_is_idle
    if tested and figures.power is not None:
        power, error = figure(figures.power), figure(figures.alpha)
        if result.exact is not None:
            power += f" (exact {figure(result.exact.power)})"
            error += f" (exact {figure(result.exact.alpha)})"
        elif trial.endpoint.wording.approximation:
            error += " (both approximate)"
        if trial.treatments.are_several:
            power += f" ({trial.treatments.power_type}: {claim_of(trial, trial.treatments.power_type)})"
        yield "Power", f"{power}, with a {trial.treatments.error_name} of {error}" if trial.has_test else power
        if others := [f"{kind} {figure(value)}" for kind, value in other_powers(trial, figures)]:
            is_apart = trial.treatments.adjustment == "none"
            yield "Also", "; ".join([*others, *[f"family-wise error {figure(figures.familywise_alpha)}"] * is_apart])
    if tested and result.problem.assumptions.stated_prior is not None and figures.assurance is not None:
        real = result.exact.assurance if result.exact else None
        yield "Assurance", figure(figures.assurance) + ("" if real is None else f" (exact {figure(real)})")
    yield from input_facts(result)
    counted = trial.timing.size_unit
    for name, null, alternative in (
        (counted, figures.expected_n_null, figures.expected_n_alternative) if design.is_staged else ("", None, None),
        (trial.enrolment.time_unit, figures.expected_duration_null, figures.expected_duration_alternative),
    ):
        if alternative is not None:
            other = (
                f", {number(null)} under the null" if null is not None and number(null) != number(alternative) else ""
            )
            yield "Expect", f"{number(alternative)} {name}{' under the alternative' if other else ''}{other}"


def _reasons(result: Result) -> Iterator[Fact]:
    objective, facts = result.objective, dict(objective_facts(result))
    limits = limits_of(result)
    worth = f"{objective.name} = {number(objective.value, VALUE_DIGITS)}"
    if result.problem.goal(objective.name).formula == characteristic.n_max:
        worth = "the size"  # the heading gives it, and the sizes near it say nothing
        facts.pop("Within 1%", None)
    elif result.goal.parties is not None:
        worth = "the largest weighted loss, as a compromise"
    elif objective.baseline and objective.gain is not None:
        # If no_trial is not the baseline, only the value can be set against it.
        worth = objective.name if baseline_is_no_trial(result) else worth
        worth += f", which gains {number(objective.gain, VALUE_DIGITS)} over {baseline_name(result)}"
    yield f"{objective.sense.capitalize()}s", f"{worth}, given {listed(limits)}" if limits else worth
    yield from (*compromise_facts(result), *own_prior_facts(result))
    yield from ((name, facts[name]) for name in ("Chosen", "Within 1%") if name in facts)
    yield from (*information_facts(result), *error_facts(result))
    rivals = [
        f"{name} gives {number(each.objective.value, VALUE_DIGITS)}"
        for name, each in result.families.items()
        if each.design not in (None, result.design)
    ]
    if rivals := [*rivals, *convention_values(result)]:
        yield "Others", "; ".join(rivals)
    yield "Claim", verdict(result)


def _assumptions(result: Result) -> Iterator[Fact]:
    """So that a slip in the spec shows. The prior is on the endpoint's own scale, where a wrong one stands out."""
    facts = setting_facts(result.problem)
    hidden = ("Prior", "Test") if result.problem.lacks_test else ("Prior",)
    if isinstance(prior := result.problem.assumptions.prior.of_effect, Elicited | Draws):
        facts = [
            (name, f"{prior.description}; {words}" if name == "Under the prior" else words) for name, words in facts
        ]
    yield from (("Prior" if name == "Under the prior" else name, words) for name, words in facts if name not in hidden)


def brief_comparison(comparison: Comparison) -> list[Block]:
    results, compromise, problem = comparison.results, comparison.compromise, comparison.results[0].problem
    shown = [(result.objective.name, result) for result in results]
    optima = [result for result in comparison.parties if result.design is not None]
    if weighs := len(results) > 1 and bool(optima):
        shown.append(("(compromise)", compromise))
    words, figures = design_columns([result for _, result in shown])
    notes = []
    if weighs:
        worst = [worst_loss(result, optima) for _, result in shown]
        figures.append(("worst loss", list(map(loss_share, worst))))
        notes.append(f"A worst loss is the largest share of any objective's best {measure(*optima)} that is given up.")
        if compromise.goal.weights:
            notes.append(f"The compromise has the weights {weight_words(compromise, {})}.")
        elif worst[-1] is not None and any(each is not None and each < worst[-1] for each in worst):
            notes.append("With no --weight, the compromise divides each loss by the largest that the objective suffers")
            notes.append("under the others' designs, so its worst loss is not the smallest here.")
    notes += _claims(results)
    notes.append("Add --full for the assumptions, the rules and every loss.")
    table = table_of(
        [("objective", [name for name, _ in shown]), *words], figures, "The best design for each objective"
    )
    warnings = warning_blocks([*gathered_warnings(shown), *comparison.warnings])
    return [
        Heading(problem.title or problem.source),
        table,
        Paragraph(" ".join(notes)),
        *compared_constraint_blocks(shown),
        *warnings,
    ]


def _claims(results: Sequence[Result]) -> Iterator[str]:
    def names(status: str) -> list[str]:
        return [each.objective.name for each in results if each.status == status]

    if len(names("optimal")) == len(results):
        yield "Each objective's design is proved optimal over the sizes searched." + of_the_table(results[0])
    if unproved := names("best_found"):
        yield f"Not proved optimal: {listed(unproved)}."
    if infeasible := names("infeasible"):
        yield f"No design is feasible for {listed(infeasible)}."
    if not_found := names("not_found"):
        yield f"No design was found for {listed(not_found)}."
    yield from no_gain_notes([each for each in results if each.objective.name in each.problem.parties])
