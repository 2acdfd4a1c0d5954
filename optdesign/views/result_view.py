"""One result, for a person."""

import math
import re
from collections.abc import Iterable

from optdesign.errors import ResultWarning, listed
from optdesign.formula.symbols import characteristics_for
from optdesign.model.prior_summary import PriorSummary
from optdesign.results.result import NO_DESIGN, Result
from optdesign.scoring.goals import Constraint
from optdesign.solvers.task import constraints_of
from optdesign.spec.problem import Problem
from optdesign.views.arm_words import is_for_each, other_powers
from optdesign.views.boundary_view import boundary_blocks
from optdesign.views.conventions_view import convention_blocks
from optdesign.views.document import Block, Facts, Heading, Paragraph, TableBlock, ValuesOf
from optdesign.views.enrolment_words import enrolment_facts, schedule_blocks
from optdesign.views.gain_words import baseline_name, lacks_gain
from optdesign.views.information_view import error_facts, information_facts, of_the_table
from optdesign.views.posterior_words import analysis_prior_facts
from optdesign.views.rule_tables import rule_rows, valued_rows
from optdesign.views.rule_words import enrol
from optdesign.views.trial_words import analysed
from optdesign.views.uncertain_view import at_planned_control, beliefs, payoff_prior, uncertain_input_blocks
from optdesign.views.weighing_words import compromise_facts, constraint_blocks, own_prior_facts
from optdesign.words import VALUE_DIGITS, count_of, number, rounded_safely

CONDITIONAL_ROWS = 7


def result_blocks(result: Result) -> list[Block]:
    blocks = setting_blocks(result.problem)
    if result.design is None:
        return blocks + reason_blocks(result.warnings)
    blocks += [Heading(headline(result)), *rule_blocks(result)]
    blocks += [*schedule_blocks(result.problem.trial, result.design), Facts(objective_facts(result))]
    blocks += [Facts(facts)] if (facts := [*information_facts(result), *error_facts(result)]) else []
    blocks += [characteristics_table(result), *uncertain_input_blocks(result)]
    blocks += boundary_blocks(result.boundaries) if result.boundaries else []
    blocks += [*conditional_blocks(result), *families_blocks(result), *convention_blocks(result)]
    if others := [(label, value) for label, value in _values_shown(result).items() if label != result.objective.name]:
        rows = [[ValuesOf(label), number(value, VALUE_DIGITS)] for label, value in others]
        blocks.append(TableBlock(["Under the other objectives", "value"], rows))
    blocks += [*stored_blocks(result), Paragraph(claim(result)), *constraint_blocks(result)]
    return [*blocks, *warning_blocks(result.warnings)]


def _values_shown(result: Result) -> dict[str, float | None]:
    """Without those of compromises, which are told by what each party gives up."""
    return {label: value for label, value in result.objectives.items() if result.problem.goals[label].parties is None}


def setting_blocks(problem: Problem) -> list[Block]:
    return [Heading(problem.title or problem.source), Facts(setting_facts(problem))]


def setting_facts(problem: Problem) -> list[tuple[str, str]]:
    trial, prior = problem.trial, problem.assumptions.stated_prior
    facts = [("Endpoint", trial.describe_endpoint())]
    if any(family.tests for family in problem.families):
        facts.append(
            ("Test", trial.describe_test() if trial.has_test and not problem.lacks_test else "none is planned")
        )
        facts += analysis_prior_facts(trial)
        unstated = "none stated, so prior means the alternative"
        if own := list(problem.assumptions.own_priors):
            unstated = f"stated only for {listed(own)}; elsewhere prior means the alternative"
        facts.append(("Prior", prior.description if prior else unstated))
    if prior is not None:
        summary = PriorSummary.of(prior, trial.endpoint)
        whose = ", for treatment 1" if trial.treatments.are_several else ""
        whose = ", for each treatment independently" if is_for_each(problem.assumptions) else whose
        facts.append(("Under the prior", f"{summary}{at_planned_control(problem.assumptions)}{whose}"))
        facts += [(f"Uncertain {key}", words) for key, _, words in beliefs(problem.assumptions)]
    if words := payoff_prior(problem.assumptions):
        facts.append(("Posterior from" if trial.analysis.decides else "Analysis prior", words))
    return facts + enrolment_facts(trial)


def headline(result: Result) -> str:
    design = result.design
    assert design is not None
    lead = {"optimal": "Optimal design", "best_found": "Best design found"}.get(result.status, "Design as given")
    size = f"n {'at most' if design.is_staged else '='} {design.n_max:,}"
    arms = enrol(result.problem.trial, *design.largest_arms, design.looks[-1].treated)
    if design.is_staged and arms not in str(result.rule):
        size = f"n at most {arms}"
    if (events := design.looks[-1].events) is not None:
        counted = f"{'at most ' if design.is_staged else ''}{count_of(events, 'event')}"
        size = counted if result.problem.trial.timing.size_unit == "events" else f"{size}, {counted}"
    return f"{lead}: {design.family}, {size}"


def rule_blocks(result: Result) -> list[Block]:
    assert result.design is not None
    trial = result.problem.trial
    table = valued_rows(trial, result.design, result.choices, result.test_is_idle, whole=False)
    return [Paragraph(str(result.rule)), *([TableBlock(table[0], table[1:], text_columns=2)] if table else [])]


def objective_facts(result: Result) -> list[tuple[str, str]]:
    objective, goal = result.objective, result.goal
    value, meaning = number(objective.value, VALUE_DIGITS), goal.objective.description
    if result.problem.assumptions.uncertain and (error := objective.numerical_error) is not None:
        size = f"about {error:.1g}" if error > 1e-7 * abs(objective.value or 0) else "under 1 part in 10 million"
        value += f" (numerical error {size})"
    facts = [(objective.sense.capitalize(), f"{objective.name}: {meaning}" if meaning else objective.name)]
    if limits := limits_of(result):
        facts.append(("Subject to", "; ".join(limits)))
    if result.chosen:
        facts.append(("Chosen", chosen_words(result)))
    facts += own_prior_facts(result)
    if goal.parties is not None:  # its value is on a scale of its own, and would be taken for a loss
        return facts + compromise_facts(result)
    facts.append(("Value", value))
    facts += [(f"  {name}", number(part, VALUE_DIGITS)) for name, part in objective.parts.items()]
    if objective.baseline and objective.gain is not None:
        baseline = number(objective.baseline, VALUE_DIGITS)
        facts.append(("Gain", f"{number(objective.gain, VALUE_DIGITS)} over the {baseline} of {baseline_name(result)}"))
    if lacks_gain(result) and result.solver and result.design and result.design.n_max:
        facts.append(("Within 1%", "not given: the best gain is not positive"))
    elif near := result.near_best_gain:
        sizes = f"n from {near[0]:,} to {near[1]:,}" if near[0] < near[1] else "no other n"
        facts.append(("Within 1%", f"of the gain: {sizes}" if objective.baseline else sizes))
    elif reason := result._near_gain.cut_short:
        facts.append(("Within 1%", f"not given: {reason}"))
    return facts


def chosen_words(result: Result) -> str:
    return "; ".join(f"{name} = {number(value, VALUE_DIGITS)}" for name, value in result.chosen.items())


def limits_of(result: Result) -> list[str]:
    constraints = constraints_of(result.problem, result.goal)
    return [_limit(each) for each in constraints if each.origin == "user"]


def _limit(constraint: Constraint) -> str:
    """A rule is its own name."""
    keyed = re.fullmatch(r"alpha|follow_up|(min|max)_[^<>=]+", constraint.name)
    return f"{constraint.name} = {constraint.limit:,.12g}" if keyed else constraint.name


def characteristic_names(result: Result) -> dict[str, str]:
    """Words for each characteristic that says something about this design."""
    design = result.design
    assert design is not None
    has_prior, staged = result.problem.assumptions.stated_prior is not None, design.is_staged
    trial = result.problem.trial
    unit, varies = trial.enrolment.time_unit, staged or "duration" in trial.timing.varying_with_effect
    # The events may come before enrolment is over.
    most = result.characteristics.n_max if result.characteristics else 0
    sizes = [getattr(result.characteristics, f"expected_n_{each}") for each in ("null", "alternative")]
    ends_short = design.looks[-1].events is not None and any(each and round(each) < most for each in sizes)
    may_be_fewer = staged or ends_short
    counted, several = trial.timing.size_unit, trial.treatments.are_several
    error = trial.treatments.error_name[0].upper() + trial.treatments.error_name[1:]
    names = {
        "alpha": error if design.futility_binds else f"{error}, futility rule ignored",
        "alpha_if_obeyed": not design.futility_binds and f"{error}, futility rule obeyed",
        "familywise_alpha": several and trial.treatments.adjustment == "none" and "Family-wise type I error",
        "power": f"Power ({trial.treatments.power_type})" if several else "Power",
        **{f"{kind}_power": f"  {kind}" for kind, _ in other_powers(trial, result.characteristics)},
        "assurance": has_prior and "Chance of success under the prior",
        "n_max": "Patients, at most" if may_be_fewer else "Patients",
        "expected_n_null": may_be_fewer and f"Expected {counted}, null",
        "expected_n_alternative": may_be_fewer and f"Expected {counted}, alternative",
        "expected_n_prior": may_be_fewer and has_prior and f"Expected {counted}, prior",
        "early_stop_null": staged and "Chance of an early stop, null",
        "early_stop_alternative": staged and "Chance of an early stop, alternative",
        "expected_duration_null": varies and f"Expected {unit}, null",
        "expected_duration_alternative": varies and f"Expected {unit}, alternative",
        "duration_max": f"{unit.capitalize()} with no early stop" if staged else not varies and unit.capitalize(),
    }
    if result.problem.lacks_test:
        names |= dict.fromkeys(("alpha", "alpha_if_obeyed", "power", "assurance"), False)
    if counted != "patients":  # the heading has the events
        names["n_max"] = False
    return {key: name for key, name in names.items() if name and getattr(result.characteristics, key) is not None}


def characteristics_table(result: Result) -> TableBlock:
    names = characteristic_names(result)
    rows = [[name, figure(getattr(result.characteristics, key))] for key, name in names.items()]
    design, trial = result.design, result.problem.trial
    keys, has_patients = list(names), design is not None and design.n_max > 0
    if design and has_patients and trial.enrolment.units_lost:
        keys.insert(place := keys.index("n_max") + 1, "analysed")
        rows.insert(place, ["  of whom analysed", number(analysed(trial, design))])
    if result.exact is None or result.problem.lacks_test:
        approximate = has_patients and trial.endpoint.wording.approximation
        return TableBlock(["Characteristic", "approximate" if approximate else "value"], rows)
    exact = ["" if (real := getattr(result.exact, key, None)) is None else figure(real) for key in keys]
    return TableBlock(
        ["Characteristic", "approximate", "exact"], [[*row, cell] for row, cell in zip(rows, exact, strict=True)]
    )


def figure(value: float | None) -> str:
    """A chance or a size. A chance that only rounds to 1 does not show as certain."""
    return ">0.9999" if value is not None and 0.99995 <= value < 1 - 1e-14 else number(value)


def conditional_blocks(result: Result) -> list[Block]:
    """The results at which the trial goes on, thinned out, and the stop on either side."""
    figures = result.conditional
    going_on = [index for index, row in enumerate(figures) if row.action == "continue"]
    if not going_on or figures[0].power is None:
        return []
    # Once success is all but certain, later rows say nothing new.
    last = next((index for index in going_on if (figures[index].power or 0) > 0.9999), going_on[-1])
    wanted = {
        *range(going_on[0], last + 1, 1 + (last - going_on[0]) // CONDITIONAL_ROWS),
        going_on[0] - 1,
        going_on[-1] + 1,
    }
    shown = [row for index, row in enumerate(figures) if index in wanted]
    statistic = result.problem.trial.endpoint.wording.statistic
    places = 0 if all(row.result == round(row.result) for row in figures) else 2
    more_looks = result.design is not None and len(result.design.looks) > 2
    columns = [
        (statistic.capitalize() if statistic[1:] else statistic, [f"{row.result:z.{places}f}" for row in shown]),
        ("action", [row.action for row in shown]),
        ("n at most" if more_looks else "final n", [number(row.n) for row in shown]),
        ("type I error", [figure(row.error) for row in shown]),
        ("power", [figure(row.power) for row in shown]),
    ]
    columns = columns[:3] if result.test_is_idle else columns
    for label in _values_shown(result):
        values = [row.objectives[label] for row in shown]
        # An objective that never moves, or only repeats the size, would add nothing.
        same_as_size = all(value and math.isclose(value, row.n) for value, row in zip(values, shown, strict=True))
        if len(set(cells := [number(value) for value in values])) > 1 and not same_as_size:
            columns.append((ValuesOf(label), cells))
    header, cells_by_column = zip(*columns, strict=True)
    caption = f"Given the {'first ' if more_looks else ''}interim result"
    if len(shown) < len(figures):
        caption += " (a selection: the JSON has more)"
    return [TableBlock(header, list(zip(*cells_by_column, strict=True)), caption, text_columns=2)]


def families_blocks(result: Result) -> list[Block]:
    """Each family's best beside the winner's: whether the more elaborate design is worth it."""
    rows, rules = [], []
    for name, each in result.families.items():
        figures, value, best = each.characteristics, each.objective.value, result.objective.value
        status = each.status.replace("_", " ")
        if figures is None or value is None or best is None:
            rows.append([name, status, "-", "-", "-", "-"])
            continue
        behind = f"{abs(value - best) / abs(best):.2%}" if best else number(abs(value))
        if each.design == result.design:
            behind = "best"
        elif each.design and rule_rows(each.problem.trial, each.design):
            rules.append((name, f"For its table of rules, solve with {name} as the only family."))
        else:
            rules.append((name, str(each.rule)))
        power = figure(None if each.test_is_idle else figures.power)
        rows.append([name, status, number(figures.n_max), power, number(value, VALUE_DIGITS), behind])
    if not rows:
        return []
    header = [
        "Family",
        "status",
        "n at most",
        result.problem.trial.treatments.power_name,
        ValuesOf(result.objective.name),
        "behind",
    ]
    return [TableBlock(header, rows, "The best of each family", text_columns=2), *([Facts(rules)] if rules else [])]


def stored_blocks(result: Result) -> list[Block]:
    """How a saved result compares with a fresh calculation."""
    if (check := result.stored) is None:
        return []
    names = characteristic_names(result) | {"exact.alpha": "Type I error, exact", "exact.power": "Power, exact"}
    names["exact.assurance"] = "Chance of success under the prior, exact"
    names |= {f"objectives.{label}": label for label in result.objectives}
    blocks: list[Block] = []
    for caption, changes in (("What no longer holds", check.differences), ("What the settings change", check.moved)):
        pairs = [(names[each.name], each.stored, each.now) for each in changes if each.name in names]
        if rows := [[name, number(stored, VALUE_DIGITS), number(now, VALUE_DIGITS)] for name, stored, now in pairs]:
            blocks.append(TableBlock(["Figure", "stored", "now"], rows, caption))
    if check.holds:
        scope = " under the stored spec" if check.moved else ""
        blocks.append(Paragraph(f"The figures that optdesign {check.version} stored still hold{scope}."))
    return blocks


def claim(result: Result) -> str:
    solver = "" if result.solver is None else f" Solver: {result.solver.name}, since {result.solver.reason}."
    return verdict(result) + solver


def verdict(result: Result) -> str:
    """How sure the result is that no design is better."""
    report = result.solver
    if report is None:
        missed = "; ".join(_miss(result, name) for name in result.violations)
        return f"It misses {missed}." if missed else "It meets every constraint."
    if result.status == "optimal" and all(family.has_one_design for family in result.problem.families):
        return "The design's own settings decide it, whatever the objective."
    sizes = f"n from {report.n_from:,} to {report.n_to:,}"
    if result.status == "optimal":
        return f"Proved optimal for {sizes}.{of_the_table(result)}"
    if share := result.gap_share_of_gain:
        gap = rounded_safely(100 * share, up=True, digits=2)
        better = f"gain more than {gap}% more" if result.objective.baseline else f"be more than {gap}% better"
        return f"No design with {sizes} can {better} ({number(report.bound, 6)})."
    if report.gap:
        return f"No design with {sizes} can do better than {number(report.bound, 6)}."
    return f"The best found for {sizes}; it is not proved optimal."


def _miss(result: Result, name: str) -> str:
    """A constraint that is missed, with the design's own figure if that is at hand."""
    constraints = constraints_of(result.problem, result.goal)
    if (constraint := next((each for each in constraints if each.name == name), None)) is None:
        return name
    figures = {
        formula: getattr(result.characteristics, key)
        for key, formula in characteristics_for(len(result.problem.trial.treatments)).items()
    }
    figures |= {goal.formula: result.objectives[label] for label, goal in result.problem.goals.items()}
    value = figures.get(constraint.quantity)
    return _limit(constraint) + ("" if value is None else f", with {number(value, VALUE_DIGITS)}")


def warning_blocks(warnings: Iterable[ResultWarning]) -> list[Block]:
    return [Paragraph(message, warning=True) for message in dict.fromkeys(each.message for each in warnings)]


def reason_blocks(warnings: Iterable[ResultWarning]) -> list[Block]:
    """Where there may be no design: why not, in plain type, and any other warning as one."""
    return [Paragraph(each.message, warning=each.code not in NO_DESIGN) for each in warnings]
