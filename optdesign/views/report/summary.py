"""The first section of a report: its conclusions."""

from collections.abc import Iterator

from optdesign.errors import listed
from optdesign.formula.plain_names import NAMES
from optdesign.model.hypothesis import USUAL_ALPHA
from optdesign.results.curves import false_positive
from optdesign.results.result import Result
from optdesign.results.simulation import Simulation, disagreements, objective_key
from optdesign.studies.report import ReportData
from optdesign.views.arm_words import claim_of
from optdesign.views.document import Block, Bullets, KeyFigures, Paragraph, TableBlock
from optdesign.views.enrolment_words import counts_in_turn, each_arm, in_clusters
from optdesign.views.report import choice
from optdesign.views.report.phrases import (
    average,
    exact_percent,
    figure_words,
    needed,
    patients,
    percent,
    rule_table,
    rule_words,
    without_advice,
)
from optdesign.views.report.protocol import approximation, hypothesis
from optdesign.views.trial_words import analysed, counted, null_case, planned_case
from optdesign.words import count_of, label_of


def summary(data: ReportData) -> Iterator[Block]:
    result = data.result
    yield KeyFigures(list(_key_figures(result)))
    points = [
        hypothesis(result) if result.problem.trial.null else "",
        _decision(result),
        _aim(result),
        _unusual_level(result),
        _against_convention(data),
        _others(data),
        _checked(data),
    ]
    yield Bullets(list(filter(None, points)))
    if result.violations:
        yield Paragraph(f"This design does not meet: {'; '.join(choice.missed(result))}.", warning=True)
    yield from (Paragraph(without_advice(message), warning=True) for message in data.warnings)
    yield from _simulated(result)


def _simulated(result: Simulation) -> Iterator[Block]:
    """The figures that a warning says to quote."""
    names = NAMES | {
        objective_key(label, len(result.problem.trial.treatments)): title
        for label, title in choice.distinct_titles(result.problem).items()
    }
    rows = []
    for key, each in disagreements(result, result.simulated).items():
        cells = [figure_words(key, value) for value in (each.computed, each.estimate)]
        error = figure_words(key, each.se and float(f"{each.se:.2g}"), digits=2)
        rows.append([label_of(names.get(key, key)), *cells, error])
    if rows:
        caption = f"Where {result.runs:,} simulated trials differ from the computed figures"
        yield TableBlock(["Figure", "Computed", "Simulated", "Standard error"], rows, caption)


def _key_figures(result: Result) -> Iterator[tuple[str, str]]:
    design, figures, trial = result.design, result.characteristics, result.problem.trial
    assert design is not None and figures is not None
    (treated, control), staged = design.largest_arms, design.is_staged
    if not design.n_max:
        yield "No trial", "is proposed"
        return
    arms = f": {listed(each_arm(trial, treated, control, design.looks[-1].treated))}" if trial.all_arms > 1 else ""
    if trial.enrolment.clusters is not None:
        count, noun = in_clusters(trial, design).split(" ", 1)
        yield count, f"{noun}{' at most' if staged else ''}"
    if trial.timing.size_unit != "events":
        count, noun = count_of(design.n_max, counted(trial)).split(" ")
        yield count, f"{noun}{' at most' if staged else ''}{arms}"
    if (events := design.looks[-1].events) is not None:
        yield f"{events:,}", f"{'event' if events == 1 else 'events'}{' at most' if staged else ''}"
    if trial.enrolment.dropout:
        yield (
            f"{analysed(trial, design):,}",
            f"of them analysed, after {exact_percent(float(trial.enrolment.dropout))} dropout",
        )
    if staged and figures.expected_n_null is not None:
        yield (
            average(figures.expected_n_null),
            f"{trial.timing.size_unit} on average if {null_case(trial)}",
        )
    if figures.power is not None and not result.test_is_idle:
        of = f"that {claim_of(trial, trial.treatments.power_type)}" if trial.treatments.are_several else "of success"
        case = "under the assumed effects" if len(set(trial.treatments.planned)) > 1 else f"if {planned_case(trial)}"
        yield percent(figures.power), f"chance {of} {case} ({trial.treatments.power_name})"
        if result.problem.assumptions.stated_prior is not None:
            yield percent(figures.assurance), "chance of success, averaged over the prior belief (assurance)"
    if figures.alpha is not None and not result.test_is_idle:
        at_most = "" if design.futility_binds else ", at most,"
        yield percent(false_positive(result)), f"chance{at_most} of a false success if {null_case(trial)}"


def _decision(result: Result) -> str:
    design, trial = result.design, result.problem.trial
    assert design is not None
    if result.choices:
        return rule_words(result)
    if not design.n_max or not (trial.endpoint.wording.statistic_meaning or rule_table(result)):  # a plain rule
        return rule_words(result)
    if design.is_staged and design.looks[0].events is not None:
        events = counts_in_turn([look.events or 0 for look in design.looks[:-1]], "event")
        return f"The results at {events} decide whether the trial goes on."
    if design.is_staged:
        sizes = counts_in_turn([look.n for look in design.looks[:-1]], counted(trial))
        if trial.enrolment.clusters is not None:
            clusters = counts_in_turn([trial.enrolment.count_clusters(look) for look in design.looks[:-1]], "cluster")
            sizes = f"{clusters} ({sizes})"
        return f"The results of the first {sizes} decide whether the trial goes on."
    return "The results are analysed once, at the end."


def _aim(result: Result) -> str:
    if not choice.was_searched(result):
        return choice.certainty(result)
    needs = choice.requirements(result)
    aim = choice.criterion(result, with_ties=False)
    required = f" The {'requirements were' if needs[1:] else 'requirement was'} {listed(needs)}." if needs else ""
    required += f" {choice.chosen_inputs(result)}" if result.chosen else ""
    if not aim:
        return f"The size of the trial was set in advance.{required}"
    given = choice.set_in_advance(result.problem)
    subject = f"{given} The rest of the design" if given else "The design"
    named = f" That makes it the {name}." if (name := choice.optimum_name(result)) else ""
    return f"{subject} was chosen {aim}.{required}{named} {choice.certainty(result)}"


def _unusual_level(result: Result) -> str:
    if result.test_is_idle or not result.problem.trial.has_test:
        return ""
    if result.problem.trial.alpha is not None or (false_positive(result) or 0) <= 2 * USUAL_ALPHA:
        return ""
    return (
        "The chance of a false success was not held to a conventional level, and is above the 2.5% or 5% that is "
        "usual. A success in this trial is therefore weaker evidence than a conventionally significant result."
    )


def _against_convention(data: ReportData) -> str:
    if not data.conventional:
        return ""
    trial = data.result.problem.trial
    sizes = [(needed(trial, each.result.design), each.power) for each in data.conventional if each.result.design]
    needs = " and ".join(f"{n} for {exact_percent(power)} {trial.treatments.power_name}" for n, power in sizes)
    level = data.conventional[0].level
    at = f", at a {trial.sidedness} level of {exact_percent(level)}"
    same = data.same_power.result.design if data.same_power else None
    like = "power and type I error" if trial.alpha is None else "power"
    own = f" For this design's own {like} it would need {needed(trial, same)}." if same else ""
    return f"A conventional single-stage trial would need {needs}{at}.{own}"


def _others(data: ReportData) -> str:
    results = data.comparison.results if data.comparison else ()
    sizes = [each.design.n_max for each in results if each.design is not None]
    if len(set(sizes)) < 2:
        return ""
    return f"The aim matters: the {len(results)} aims considered ask for {min(sizes):,} to {patients(max(sizes))}."


def _checked(data: ReportData) -> str:
    result = data.result
    if result.design is None or not result.design.n_max:
        return ""
    agrees = all(each.agrees for each in result.simulated.values())
    verdict = "agrees with the computed figures" if agrees else "differs from some computed figures: see the warnings"
    note = "" if result.test_is_idle else approximation(result, subject="The chances above")
    if result.stored is not None and not result.stored.holds:
        note += " The figures saved with this design no longer hold, and this report gives the new ones."
    return f"{note} A simulation of {result.runs:,} trials {verdict}.".strip()
