"""The sample-size section of a protocol. With its tables, it holds all that it takes to recalculate the design."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from optdesign import __version__
from optdesign.designs.base import Design
from optdesign.errors import listed
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.plain_names import NAMES
from optdesign.formula.symbols import CHARACTERISTICS
from optdesign.model.trial import Trial
from optdesign.results.curves import false_positive
from optdesign.results.figures import family_of
from optdesign.results.result import Characteristics, Result
from optdesign.results.simulation import Simulation, disagreements
from optdesign.solvers.task import constraints_of
from optdesign.studies.report import Report
from optdesign.views.arm_words import claim_of, is_for_each, multiplicity, other_powers
from optdesign.views.decision_words import decisions, stops
from optdesign.views.document import Block, Paragraph
from optdesign.views.enrolment_words import (
    calendar_sentences,
    cluster_sentences,
    date,
    in_arms,
    in_clusters,
    loss_words,
)
from optdesign.views.posterior_words import analysis_sentences, drift_sentence
from optdesign.views.report import choice
from optdesign.views.report.phrases import average, exact, exact_percent, figure_words, percent, sentences
from optdesign.views.result_view import warning_blocks
from optdesign.views.rule_words import early_actions, protocol_rule
from optdesign.views.trial_words import adopts, counted, planned_case, truth
from optdesign.views.uncertain_view import beliefs, payoff_prior
from optdesign.words import count_of, with_article


def report_blocks(report: Report) -> list[Block]:
    """What the command prints."""
    return [Paragraph(report.paragraph), *warning_blocks(report.result.warnings)]


def protocol_paragraph(result: Result) -> str:
    design, figures, trial = result.design, result.characteristics, result.problem.trial
    assert design is not None and figures is not None
    family = family_of(result.problem, design)
    size: list[str] = []
    figured: list[str] = []
    if not design.n_max:
        plan = list(_no_trial(result))
    elif result.test_is_idle:
        plan = [_outline(result, family.title), _endpoint(trial), _idle_test(result)]
        size = [*_size(trial, design), *calendar_sentences(trial, design)]
        if steps := [*stops(trial, design), *decisions(result)]:
            figured = ["The decision rule is as follows.", *steps]
        figured += [_early_stops(trial, design, replace(figures, power=None))]
    else:
        tests = family.tests and trial.has_test
        plan = [_outline(result, family.title), _endpoint(trial, tests)]
        plan += (
            [hypothesis(result), _test(result), *multiplicity(trial)] if tests else ["No hypothesis will be tested."]
        )
        rule, dates = protocol_rule(trial, design), calendar_sentences(trial, design)
        size = [*_size(trial, design), *([rule, family.off_schedule, *dates] if design.is_staged else [*dates, rule])]
        figured = [*_error_rates(result, design, figures), _early_stops(trial, design, figures), *decisions(result)]
    reasons = [
        *choice.how_chosen(result),
        _sources(result),
        f"The calculations were made with optdesign {__version__}.",
    ]
    paragraphs = map(sentences, [plan, size, [*figured, _prior(result, figures), _simulated(result)], reasons])
    return "\n\n".join(filter(None, paragraphs))


def _sources(result: Result) -> str:
    design, problem, trial = result.design, result.problem, result.problem.trial
    if design is None or not design.n_max:
        return ""
    family, clusters = family_of(problem, design), trial.enrolment.clusters
    tests = family.tests and trial.has_test and not result.test_is_idle
    is_dunnett = trial.treatments.are_several and trial.treatments.adjustment == "dunnett"
    cited = [
        (tests and not trial.analysis.decides, trial.endpoint.wording.source),
        (tests and trial.analysis.decides, "Spiegelhalter, Freedman and Parmar (1994) for the posterior rule"),
        (tests and trial.analysis.borrows, "Pocock (1976) for borrowing information on control"),
        (tests and trial.endpoint.hypothesis.is_equivalence, "Schuirmann (1987) for the two one-sided tests"),
        (tests and is_dunnett, "Dunnett (1955) for the comparisons with one control"),
        (clusters, "Donner, Birkett and Buck (1981) for the design effect"),
        (clusters and clusters.cv, "Eldridge, Ashby and Kerry (2006) for clusters of unequal size"),
        *((True, source) for source in family.sources),
        (tests and problem.assumptions.stated_prior, "O'Hagan, Stevens and Campbell (2005) for the assurance"),
    ]
    sources = [source for applies, source in cited if applies and source]
    return f"The methods follow {'; '.join(sources)}." if sources else ""


def _outline(result: Result, kind: str) -> str:
    design = with_article(f"{kind} design")
    if name := choice.optimum_name(result):
        design = f"the {name}"
    if not result.problem.trial.has_test:
        arms = result.problem.trial.name_arms()
        return f"This is a trial with {design}, in which patients will be randomised equally to {arms}."
    if counted(result.problem.trial) == "case":
        return f"This is an event-driven trial with {design}, analysed by how the cases split between its two arms."
    if result.problem.trial.arms == 1:
        return f"This is a single-arm trial with {design}."
    if (layout := result.problem.trial.endpoint.layout) == "stepped_wedge":
        return f"This is a stepped-wedge trial with {design}."
    if layout == "crossover":
        allocation = _allocation(result, "treatment first or control first")
        return f"This is a crossover trial with {design}, in which {allocation}."
    clustered = "cluster-randomised, " if result.problem.trial.enrolment.is_clustered else ""
    return f"This is a {clustered}parallel-group trial with {design}, in which {_allocation(result)}."


def _allocation(result: Result, arms: str = "treatment or control") -> str:
    unit = "clusters" if result.problem.trial.enrolment.is_clustered else "patients"
    families, count = result.problem.families, len(result.problem.trial.treatments)
    arms = f"one of {count} treatments or a shared control" if count > 1 else arms
    setting = next((each.settings.allocation for each in families if hasattr(each.settings, "allocation")), None)
    if setting is None or setting == "free":
        chosen = ", in a ratio that was chosen together with the sample size" if setting == "free" else ""
        return f"{unit} will be randomised to {arms}{chosen}"
    ratio = Fraction(setting).limit_denominator(10_000)
    treated, control = ratio.as_integer_ratio() if ratio.denominator <= 10 else (setting, 1)
    shown = ":".join(exact(each).replace(",", "") for each in [*[treated] * count, control])
    rounded = f" ({'each' if count > 1 else 'the'} treatment arm rounded up)" if ratio.denominator > 1 else ""
    return f"{unit} will be randomised {shown} to {arms}{rounded}"


def _endpoint(trial: Trial, tests: bool = True) -> str:
    endpoint = trial.endpoint
    name, unit = endpoint.settings.name, endpoint.settings.unit
    facts = ", ".join(filter(None, [name, unit and f"measured in {unit}"]))
    named = f"The primary endpoint is {facts}." if facts else ""
    if trial.treatments.are_several:
        whose = "That is assumed of each treatment."
        if len(set(trial.treatments.planned)) > 1:
            whose = (
                f"That describes treatment {trial.treatments.best}. The calculation assumes that {planned_case(trial)}."
            )
        return sentences([named, endpoint.wording.assumptions, whose])
    if tests or not endpoint.has_null:
        return sentences([named, endpoint.wording.assumptions])
    return sentences([named, f"The calculation assumes that {planned_case(trial)}."])


def hypothesis(result: Result) -> str:
    trial = result.problem.trial
    endpoint = trial.endpoint
    if not (trial.has_test and any(family.tests for family in result.problem.families)):
        return ""
    if trial.arms == 1:
        subject, edges = endpoint.wording.quantity, map(endpoint.natural, endpoint.hypothesis.edges)
        limits = [endpoint.show(edge) for edge in sorted(float(f"{edge:.12g}") for edge in edges)]
    else:
        subject, limits = endpoint.limits_words(endpoint.wording.scale)
    if endpoint.hypothesis.is_equivalence:
        return (
            f"The aim is to show equivalence: the null hypothesis is that the true {subject} is {limits[0]} or lower, "
            f"or {limits[1]} or higher."
        )
    if not trial.null and trial.arms == 2:
        compared = "arms" if endpoint.layout == "parallel" else "treatments"
        return f"The aim is to show superiority, against the null hypothesis of no difference between the {compared}."
    worse = ""
    if trial.sides == 1 or trial.null:
        worse = " or lower" if endpoint.direction > 0 else " or higher"
    null = f"null hypothesis is that the true {subject} is {limits[0]}{worse}."
    return f"The aim is to show {endpoint.aim}: the {null}" if trial.null else f"The {null}"


def _test(result: Result, lead: str = "The primary analysis will use") -> str:
    trial, design = result.problem.trial, result.design
    if trial.analysis.decides:
        return sentences(list(analysis_sentences(trial)))
    is_pair = trial.endpoint.hypothesis.is_equivalence
    estimates_it = trial.endpoint.t_needs_clusters and trial.endpoint.method == "t"
    clustered = "variance multiplied by the design effect" if trial.enrolment.is_clustered and not estimates_it else ""
    details = "; ".join(filter(None, [trial.test_details, clustered]))
    test = trial.name_test() + (f" ({details})" if details else "")
    if trial.alpha is None:
        return f"{lead} a {test}, whose significance level is chosen with the sample size and not set by convention."
    overall = "an overall" if design is not None and design.is_staged else "a"
    return (
        f"{lead} a {test}{', each' if is_pair else ''} at {overall} significance level of {exact_percent(trial.alpha)}."
    )


def _idle_test(result: Result) -> str:
    if result.problem.lacks_test:
        return "No hypothesis will be tested."
    return _test(result, "The results will be reported with") + " That test does not take the decision."


def _size(trial: Trial, design: Design) -> Iterator[str]:
    last, up_to = design.looks[-1], "up to " if design.is_staged else ""
    sample, enrolled = trial.enrolment.sample(last), in_arms(trial, *design.largest_arms, each=last.treated)
    has_patients = trial.timing.size_unit == "patients"
    if trial.enrolment.clusters is not None:
        size = trial.enrolment.cluster_size(last)
        mean = f"{'a mean of ' if trial.enrolment.clusters.cv or size % 1 else ''}{size:,.6g} patients in each"
        yield f"The trial will enrol {up_to}{in_clusters(trial, design)}, with {mean}, or {enrolled} in all."
    elif has_patients:
        yield f"The trial will enrol {up_to}{enrolled}."
    if (unit := trial.timing.look_unit) != "patients":
        analysis, count = "final analysis" if design.is_staged else "analysis", last.events or design.n_max
        occurred = f"{count_of(count, unit.removesuffix('s'))} {'has' if count == 1 else 'have'} occurred"
        yield f"The {analysis} will take place when {occurred}."
        if not has_patients:
            yield f"The power rests on the {unit}, and this calculation does not set the number of patients."
    if dropout := trial.enrolment.dropout:
        each = [round(float(trial.sample(last.comparison(arm + 1)).n_treatment)) for arm in range(len(last.treated))]
        left = in_arms(trial, sum(each), round(float(sample.n_control)), each=each)
        rounded = ", rounding down," if sample.n < 0.99 * (1 - dropout) * design.n_max else ""
        share = exact_percent(float(dropout))
        yield f"This allows for a dropout of {share}, which{rounded} leaves {left} for analysis."
    elif trial.enrolment.loss is not None:
        yield f"The calculation allows for a dropout of {loss_words(trial)}."
    elif has_patients and not trial.enrolment.units_lost:
        yield "No allowance is made for dropout."
    yield from cluster_sentences(trial, design)
    yield trial.endpoint.remark([trial.enrolment.sample(look) for look in design.looks])


def _error_rates(result: Result, design: Design, figures: Characteristics) -> Iterator[str]:
    trial = result.problem.trial
    if figures.power is None:
        return
    error = percent(figures.alpha)
    if trial.sides == 2:
        error += f" two-sided ({percent(false_positive(result))} in favour of the treatment)"
    name = trial.treatments.power_name
    if trial.treatments.are_several:
        name += f", the chance that {claim_of(trial, trial.treatments.power_type)},"
    power = f"The {name} is {percent(figures.power)} if {planned_case(trial)}"
    if not trial.has_test:
        yield f"{power}."
    elif design.futility_binds:
        yield f"{power}, and the {trial.treatments.error_name} is {error}."
        if "futility" in early_actions(design.decision_rule(trial)):
            yield "The futility rule is binding: the type I error relies on its being followed."
    else:
        yield (
            f"{power} and the futility rule is followed. That rule is non-binding: the "
            f"{trial.treatments.error_name} is {error} if it is overruled, and "
            f"{percent(figures.alpha_if_obeyed)} if it is followed."
        )
    if others := other_powers(trial, figures):
        chances = [f"{percent(chance)} that {claim_of(trial, kind)} ({kind} power)" for kind, chance in others]
        yield f"The chance is {listed(chances)}."
    if others and trial.treatments.adjustment == "none":
        yield f"The family-wise type I error is {percent(figures.familywise_alpha)}."
    yield approximation(result)
    yield drift_sentence(trial, design)


def _early_stops(trial: Trial, design: Design, figures: Characteristics) -> str:
    if not design.is_staged:
        return ""
    null = "under the null hypothesis"
    if figures.power is None and trial.endpoint.has_null:  # nothing is tested
        null = f"if {truth(trial, trial.endpoint.reference)}"
    cases = [
        (null, figures.early_stop_null, figures.expected_n_null),
        ("under the assumed effect", figures.early_stop_alternative, figures.expected_n_alternative),
    ]
    known = [(case, stop, size) for case, stop, size in cases if stop is not None]
    measure = trial.timing.size_name
    durations = [figures.expected_duration_null, figures.expected_duration_alternative]
    lasts = [date(each) for each in durations if each is not None]
    lasting = f" The expected duration is {listed(lasts)} {trial.enrolment.time_unit} in those cases." if lasts else ""
    sizes = [average(size) for *_, size in known]
    expected = (
        sizes[0] + " in either case" * (len(sizes) > 1) if len(set(sizes)) == 1 else f"{listed(sizes)} respectively"
    )
    return (
        f"The probability of stopping early is {listed([f'{percent(stop)} {case}' for case, stop, _ in known])}, and "
        f"the expected {measure} is {expected}.{lasting}"
    )


def approximation(result: Result, subject: str = "These figures") -> str:
    """Where the computed figures are approximate, the real ones: counted if that was possible, else simulated."""
    trial = result.problem.trial
    if (basis := trial.endpoint.wording.approximation) is None:
        return ""
    error = f"the {'two-sided ' if trial.sides == 2 else ''}{trial.treatments.error_name}"
    real = ""
    if result.exact is not None:
        alpha, power = percent(result.exact.alpha), percent(result.exact.power)
        real = f"; by exact enumeration {error} is {alpha} and the {trial.treatments.power_name} is {power}"
    elif isinstance(result, Simulation):
        pairs = [(name, result.simulated[key]) for key, name in (("alpha", error), ("power", "the power"))]
        if not all(each.agrees for _, each in pairs):
            found = [
                f"{name} is {percent(each.estimate)} (standard error {100 * (each.se or 0):.2g}%)"
                for name, each in pairs
            ]
            real = f"; in {result.runs:,} simulated trials {listed(found)}"
    return f"{subject} use {basis}{real}."


def _simulated(result: Result) -> str:
    """The figures that the simulation contradicts, other than the error rates that `approximation` gives."""
    if not isinstance(result, Simulation) or result.test_is_idle:
        return ""
    given = ("alpha", "power") if result.problem.trial.endpoint.wording.approximation else ()
    found = [
        f"the {NAMES.get(key, key)} is {figure_words(key, each.estimate)}"
        for key, each in disagreements(result, result.simulated).items()
        if key in CHARACTERISTICS and key not in given
    ]
    return f"In {result.runs:,} simulated trials, {listed(found)}." if found else ""


def _no_trial(result: Result) -> Iterator[str]:
    decision = "the new treatment will be adopted" if adopts(result) else "the current treatment will be kept"
    if result.test_is_idle and not any(each.is_adoption for each in result.choices):
        decision = "the decision will rest on the prior belief,"
    yield f"No trial is proposed: {decision} without further data."
    yield _endpoint(result.problem.trial)
    if any(family.runs_a_test for family in result.problem.families) and "test" in result.problem.spec:
        arms = result.problem.trial.name_arms().replace("two arms", "two parallel arms")
        yield _test(result, f"The trials that were considered have {arms} and use")
        yield hypothesis(result) if result.problem.trial.null else ""


def _prior(result: Result, figures: Characteristics) -> str:
    words = payoff_prior(result.problem.assumptions)
    own = f" The posterior starts from a prior of its own: {words}." if words else ""
    return (_design_prior(result, figures) + own).strip()


def _design_prior(result: Result, figures: Characteristics) -> str:
    problem, trial = result.problem, result.problem.trial
    if (prior := problem.assumptions.stated_prior) is None:
        goal = result.goal
        formulas = [goal.formula, *(each.quantity for each in constraints_of(problem, goal))]
        if not any(formula.has(SCENARIOS["prior"]) for formula in formulas):
            return ""
        if result.own_priors:
            return "For an aim with no prior of its own, expected values take the assumed effect as certain."
        return "No prior belief is stated, so expected values take the assumed effect as certain."
    each = " It holds for each treatment, independently." if is_for_each(problem.assumptions) else ""
    others = each + "".join(f" Independently, {name} has {words}." for _, name, words in beliefs(problem.assumptions))
    over = "these" if others != each else "it"
    assurance = f" Averaged over {over}, the probability of success (assurance) is {percent(figures.assurance)}."
    if result.exact is not None and result.exact.assurance is not None:
        assurance = f"{assurance.removesuffix('.')}, or {percent(result.exact.assurance)} by exact enumeration."
    is_tested = figures.n_max > 0 and figures.assurance is not None and not result.test_is_idle
    role = "For the design, and not for the test, the" if trial.analysis.decides else "The"
    return f"{role} prior belief {prior.belief(trial)}.{others}{assurance if is_tested else ''}"
