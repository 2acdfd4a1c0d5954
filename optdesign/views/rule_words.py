"""A rule in words: for the terminal, and for a protocol."""

from collections.abc import Iterator, Sequence

from optdesign.designs.base import Design
from optdesign.designs.one_arm import counted_noun, counts_events
from optdesign.designs.rule import IntervalEstimate, Rule
from optdesign.errors import listed
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.results.result import Result
from optdesign.stats.confidence import INTERVAL_NAMES
from optdesign.views.decision_words import decisions, stops, without_trial
from optdesign.views.enrolment_words import counts_in_turn, each_arm
from optdesign.views.posterior_words import as_posterior, counts_rule
from optdesign.views.rule_tables import MOST_Z_ROWS, count_stops, has_bound_table, of_analysed, step_counts
from optdesign.views.trial_words import counted
from optdesign.words import count_of, number, range_of_counts, z_text

REJECTED = "the null hypothesis will be rejected"
MOST_IN_PROSE = 4  # bounds of one kind

# The terminal's voice.


def valued_rule(result: Result, table_is_whole: bool = False) -> str:
    """The design's own rule, with any decision that the payoff takes besides or instead."""
    design, trial = result.design, result.problem.trial
    assert design is not None
    if not design.n_max and (decision := without_trial(result)):
        return f"Run no trial. On current evidence, {decision}."
    if result.test_is_idle:
        return " ".join([_plan(trial, design.looks), *stops(trial, design), *decisions(result)])
    own = describe(trial, design, table_is_whole)
    return " ".join([own, *decisions(result)]) if result.choices and design.n_max else own


def describe(trial: Trial, design: Design, table_is_whole: bool = False) -> str:
    """The design's own rule. Beside a shortened table, it says where to find the rest."""
    rule = design.decision_rule(trial)
    if not design.n_max:
        sentences = ["Run no trial."]
    elif not rule.bounds:
        sentences = [_plan(trial, rule.looks)]
    elif len(rule.looks) == 1:
        sentences = list(_one_look(trial, rule))
    elif has_bound_table(rule):
        sentences = list(_several_looks(trial, rule))
    elif rule.on_responses:
        sentences = list(_two_counts(trial, rule))
    else:
        sentences = list(_two_looks(trial, rule))
    sentences += _harm(trial, rule, "Stop for harm", "The trial does not stop for harm") if design.n_max else []
    if not table_is_whole and not rule.on_responses and len(rule.second_sizes) > MOST_Z_ROWS:
        sentences.append(f"The JSON result lists all {len(rule.steps)} rules.")
    if rule.estimate is not None:
        sentences += _estimate(trial, rule, rule.estimate)
    return " ".join(filter(None, [*sentences, as_posterior(trial, design), rule.note]))


def _one_look(trial: Trial, rule: Rule) -> Iterator[str]:
    look, threshold = rule.looks[0], rule.bounds[0].efficacy
    yield f"Enrol {look.n:,}." if rule.on_responses and counted(trial) == "patient" else _plan(trial, rule.looks)
    if threshold is None:
        return
    if rule.on_responses:
        yield f"Declare success if {_respond(trial, _final_count(trial, rule), of_analysed(trial, int(look.n)))}."
    elif trial.treatments.are_several:
        passes = f"its {_explained(trial, rule)} exceeds {number(threshold, 5)}"
        verdict = trial.endpoint.hypothesis.verdict(names_control=True)
        yield f"Declare a treatment {verdict} if {_endpoints_test(trial, rule, threshold) or passes}."
        yield f"The one with the largest {rule.statistic} is selected."
    elif own := _endpoints_test(trial, rule, threshold):
        yield f"Declare success if {own}."
    else:
        yield f"Declare success if {_explained(trial, rule)} exceeds {number(threshold, 5)}."


def _two_counts(trial: Trial, rule: Rule) -> Iterator[str]:
    n1, n = (int(look.n) for look in rule.looks)
    meanwhile = f", and {rule.overrun:,} more while their results are awaited" if rule.overrun else ""
    verb = _takes_in(trial)
    yield f"{verb.capitalize()} {n1:,}{meanwhile}."
    futility, efficacy = _first_counts(trial, rule)
    if futility:
        chance = ""
        if rule.estimate is not None and rule.estimate.stop_probability is not None:
            chance = f", which at a rate of {trial.endpoint.planned:g} has a chance of "
            chance += f"{rule.estimate.stop_probability:.3g}"
        yield f"Stop if {_respond(trial, futility, of_analysed(trial, n1))}{chance}."
    if efficacy:
        yield f"Stop with success if {_respond(trial, efficacy, of_analysed(trial, n1))}."
    lead = "Otherwise" if futility or efficacy else "Then"
    if rule.second_sizes:
        yield (
            f"{lead} go on to {_total_sizes(rule)} {counted(trial)}s in all. The table gives the size for each interim "
            f"count, and the {counted_noun(trial)} that success needs from both stages together."
        )
    elif enough := _final_count(trial, rule):
        among = of_analysed(trial, n) or f" of all {n:,}"
        yield f"{lead} {verb} {n - n1:,} more, and declare success if {_respond(trial, enough, among)}."
    elif not rule.steps:
        yield f"{lead} enrol {_more(n - n1)}."


def _two_looks(trial: Trial, rule: Rule) -> Iterator[str]:
    (first, last), (futility, efficacy), final = rule.looks, rule.bounds[0], rule.bounds[1].efficacy
    yield f"Enrol {_patients_at(trial, first)} and compute {_explained(trial, rule)}."
    if futility is not None:
        yield f"Stop for futility if it is below {z_text(futility)}."
    if efficacy is not None:
        yield f"Stop with success if it is above {z_text(efficacy)}."
    if sizes := rule.second_sizes:
        yield (
            f"Where the rule table says continue, enrol {range_of_counts(min(sizes), max(sizes))} more, as it gives "
            "for that z, and declare success if the z of these new patients alone exceeds its critical value, which "
            "is linear within each rule."
        )
    elif final is not None:
        lead = "Otherwise" if early_actions(rule) else "Whatever it is,"
        whom = "these new patients alone" if rule.by_stage else f"all {_analysed(trial, last)}"
        if trial.enrolment.dropout and not rule.by_stage:
            whom += " analysed"
        yield (
            f"{lead} go on to {enrol(trial, *last.arms)} in all, and declare success if the "
            f"{rule.statistic.removeprefix('the ')} of {whom} exceeds {z_text(final)}."
        )
    yield from _overrun(rule)
    if "futility" in early_actions(rule) and not rule.futility_binds:
        yield "The futility rule does not bind: the level holds if it is overruled."


def _several_looks(trial: Trial, rule: Rule) -> Iterator[str]:
    yield _plan(trial, rule.looks)
    if rule.on_responses:
        yield f"At each of {len(rule.looks)} analyses count the {counted_noun(trial)} so far."
    else:
        data = "that stage's data alone" if rule.by_stage else "all data so far"
        yield f"At each of {len(rule.looks)} analyses compute {_explained(trial, rule)} from {data}."
    futility_name, efficacy_name = (f" ({name})" if name else "" for name in rule.boundary_names or ("", ""))
    upper, lower = "above the upper bound", "below the lower bound"
    if not rule.futility_binds:
        lower = "below the non-binding lower bound"
    if rule.on_responses:
        upper = "at the counts in the table"
        lower = upper if rule.futility_binds else "at the non-binding counts in the table"
    kinds = []
    if "efficacy" in early_actions(rule):
        kinds.append(f"with success {upper}{efficacy_name}")
    if "futility" in early_actions(rule):
        kinds.append(f"for futility {lower}{futility_name}")
    if kinds:
        yield f"Stop {', or '.join(kinds)}."
    if (final := rule.bounds[-1].efficacy) is not None and rule.on_responses:
        among = of_analysed(trial, int(rule.looks[-1].n)) or f" of all {rule.looks[-1].n:,}"
        yield f"At the end, declare success if {_respond(trial, _final_count(trial, rule), among)}."
    elif final is not None:
        yield f"Final success needs {rule.statistic} above {z_text(final)}."
    yield from _overrun(rule)


def _overrun(rule: Rule) -> Iterator[str]:
    if rule.overrun and early_actions(rule):
        yield f"A trial that stops has enrolled {rule.overrun:,} more by then."


def _estimate(trial: Trial, rule: Rule, estimate: IntervalEstimate) -> Iterator[str]:
    lead = f"At an observed rate of {trial.endpoint.planned:g}"
    if estimate.stop_probability is not None:  # the rate has been named
        enrolled = rule.looks[-1].n
        analysed = trial.enrolment.analysed(enrolled)
        lead = f"With all {analysed:,}{' analysed' if analysed < enrolled else ''} and that observed rate"
    yield f"{lead}, the {_interval(estimate)} interval has a half-width of {estimate.half_width:.4g}."
    if (real := estimate.performance) is not None:
        yield (
            f"If that is the true rate, the interval covers it with a chance of {real.coverage:.3g}, and has a "
            f"half-width of at most {real.half_width:.4g} with a chance of {real.width_probability:.3g}."
        )


def _plan(trial: Trial, looks: Sequence[Look]) -> str:
    """A sentence that says whom to enrol, and how many events to wait for."""
    last = looks[-1]
    up_to, at = ("up to ", "last at") if len(looks) > 1 else ("", "at")
    if counted(trial) == "case":
        return f"Analyse {at} {count_of(last.n, 'case')}."
    if last.events is None:
        return f"Enrol {up_to}{_patients_at(trial, last)}."
    events = count_of(last.events, "event")
    if trial.timing.size_unit == "patients":
        return f"Enrol {up_to}{enrol(trial, *last.arms)}, and analyse {at} {events}."
    ratio = (
        f", with {last.allocation:g} on {'each ' if last.treated[1:] else ''}treatment to each on control"
        if last.allocation not in (None, 1)
        else ""
    )
    return f"Analyse {at} {events}{ratio}."


def enrol(trial: Trial, n_treatment: int, n_control: int, each: Sequence[int] = ()) -> str:
    """The size of a trial or a stage."""
    if not n_control and not (n_treatment and trial.treatments.are_several):
        return f"{n_treatment:,}"
    return f"{n_treatment + n_control:,} ({', '.join(each_arm(trial, n_treatment, n_control, each))})"


def _patients_at(trial: Trial, look: Look) -> str:
    """The same, with any clusters, and those who are left after any dropout."""
    words, sample = enrol(trial, *look.arms, look.treated), trial.enrolment.sample(look)
    if sample.clusters is not None:
        *treatments, control = map(round, trial.enrolment.clusters_in(look))
        treated = sum(treatments)
        arms = f" ({treated:,} and {control:,})" if control else ""
        words += f" in {count_of(treated + control, 'cluster')}{arms} of {trial.enrolment.cluster_size(look):,.6g}"
    if trial.enrolment.units_lost:
        words += f" so as to analyse {_analysed(trial, look)}"
    return words


def _analysed(trial: Trial, look: Look) -> str:
    """A share of dropout may leave no whole number."""
    count = float(trial.enrolment.sample(look).n)
    return f"{'' if abs(count - round(count)) < 1e-6 else 'about '}{count:,.0f}"


def which_way(trial: Trial) -> str:
    """Words to follow the name of a z or t statistic."""
    return "(measured from the margin; larger favours treatment)" if trial.null else "(positive favours treatment)"


def _explained(trial: Trial, rule: Rule) -> str:
    return f"{rule.statistic} {which_way(trial)}" if _is_signed(rule) else rule.statistic


# A protocol's voice.


def protocol_rule(trial: Trial, design: Design) -> str:
    """The design's own rule, to follow the sentence that gives the largest size."""
    rule = design.decision_rule(trial)
    if len(rule.looks) == 1:
        sentences = list(_will_test(trial, rule))
    elif not rule.bounds:
        sentences = [_interim_analyses(trial, rule.looks[:-1])]
    elif not rule.on_responses:
        harm = _harm(trial, rule, "The trial will also stop, for harm,", "The trial will not stop for harm")
        sentences = [*_will_monitor(trial, rule), *harm]
    elif has_bound_table(rule):
        sentences = list(_will_count_at_each_look(trial, rule))
    else:
        sentences = list(_will_count_twice(trial, rule))
    if rule.estimate is not None:
        sentences += _will_estimate(trial, rule, rule.estimate)
    sentences += [as_posterior(trial, design), *(_direction(trial, rule) if _names_statistic(trial, rule) else ())]
    return " ".join(filter(None, [*sentences, rule.note]))


def _names_statistic(trial: Trial, rule: Rule) -> bool:
    if not rule.bounds or len(rule.looks) > 1:
        return bool(rule.bounds)
    threshold = rule.bounds[0].efficacy
    return threshold is not None and (trial.treatments.are_several or not _endpoints_test(trial, rule, threshold))


def _will_test(trial: Trial, rule: Rule) -> Iterator[str]:
    if not rule.bounds or (threshold := rule.bounds[0].efficacy) is None:
        return
    if rule.on_responses:
        yield f"{REJECTED.capitalize()} if {_patients_respond(trial, _final_count(trial, rule), rule.looks[0])}."
    elif trial.treatments.are_several:
        passes = _endpoints_test(trial, rule, threshold) or f"its {rule.statistic} exceeds {number(threshold, 5)}"
        verdict = trial.endpoint.hypothesis.verdict(names_control=True)
        yield f"A treatment will be declared {verdict} if {passes}."
        yield f"The one with the largest {rule.statistic} will be selected."
    elif own := _endpoints_test(trial, rule, threshold):
        yield f"{REJECTED.capitalize()} if {own}."
    else:
        yield f"{_rejected(trial).capitalize()} if {rule.statistic} exceeds {number(threshold, 5)}."


def _will_count_twice(trial: Trial, rule: Rule) -> Iterator[str]:
    first, last = rule.looks
    yield f"The first stage will {_takes_in(trial)} {count_of(first.n, counted(trial))}."
    yield _will_stop(*(counts and _patients_respond(trial, counts, first) for counts in _first_counts(trial, rule)))
    yield from _will_overrun(rule)
    if rule.second_sizes:
        yield (
            f"If it continues, it will {_takes_in(trial)} {_total_sizes(rule)} {counted(trial)}s in all. For each "
            "first-stage result, the table of decision rules gives that number, and the "
            f"{counted_noun(trial)} in both stages together at which {REJECTED}."
        )
    elif enough := _final_count(trial, rule):
        yield (
            f"Otherwise {last.n - first.n:,} more will be {'awaited' if counted(trial) == 'case' else 'enrolled'}, "
            f"and {REJECTED} if {_patients_respond(trial, enough, last)}."
        )
    elif not rule.steps:
        yield f"Otherwise {_more(int(last.n - first.n))} will be enrolled."


def _will_count_at_each_look(trial: Trial, rule: Rule) -> Iterator[str]:
    yield _interim_analyses(trial, rule.looks[:-1])
    crosses = f"the {counted_noun(trial)} so far cross the {{}} bound in the table of boundaries"
    yield _will_stop(
        *(crosses.format(side) if side in early_actions(rule) else None for side in ("futility", "efficacy"))
    )
    yield from _will_overrun(rule)
    if enough := _final_count(trial, rule):
        yield f"At the final analysis {REJECTED} if {_patients_respond(trial, enough, rule.looks[-1])}."


def _will_monitor(trial: Trial, rule: Rule) -> Iterator[str]:
    yield _interim_analyses(trial, rule.looks[:-1])
    interim, final = rule.bounds[:-1], rule.bounds[-1].efficacy
    futility_name, efficacy_name = rule.boundary_names or ("", "")
    if futility_name:
        futility_name += ", applied to the type II error"
    futility = _crosses(f"{rule.statistic} is below", [each.futility for each in interim], futility_name)
    efficacy = _crosses(f"{rule.statistic} is above", [each.efficacy for each in interim], efficacy_name)
    if futility or efficacy or not rule.steps:  # a table may hold stops that no bound shows
        yield _will_stop(futility, efficacy)
    yield from _will_overrun(rule)
    if sizes := rule.second_sizes:
        more = "1 more patient" if max(sizes) == 1 else f"{range_of_counts(min(sizes), max(sizes))} more patients"
        yield (
            f"If it continues, {more} will be enrolled, as the table of decision rules gives for the interim z, and "
            f"{_rejected(trial)} if z from these patients alone exceeds the critical value in that table, "
            "interpolated linearly within a row."
        )
    elif final is not None and (rule.by_stage or has_bound_table(rule)):
        yield f"At the final analysis {_rejected(trial)} if {rule.statistic} exceeds {z_text(final)}."
        yield f"Each analysis uses {'the data of its own stage alone' if rule.by_stage else 'all the data so far'}."
    elif final is not None:
        yield (
            f"At the final analysis {_rejected(trial)} if {rule.statistic}, from all the data, exceeds {z_text(final)}."
        )


def _crosses(lead: str, bounds: Sequence[float | None], name: str) -> str | None:
    """To follow "if": one side's bound is crossed at an interim analysis. None if that side has no bound."""
    known = {str(analysis): z_text(bound) for analysis, bound in enumerate(bounds, 1) if bound is not None}
    if not known:
        return None
    values, named, where = list(known.values()), f" ({name})" if name else "", ""
    if len(known) < len(bounds):
        where = f" at {'analysis' if len(known) == 1 else 'analyses'} {listed(list(known))}"
    if len(set(values)) == 1:
        return f"{lead} {values[0]}{where}{named}"
    if len(values) > MOST_IN_PROSE:
        return f"{lead} its bound in the table of boundaries{named}"
    return f"{lead} {listed(values)}{where} respectively{named}"


def _interim_analyses(trial: Trial, looks: Sequence[Look]) -> str:
    lead = "There will be one interim analysis" if len(looks) == 1 else f"There will be {len(looks)} interim analyses"

    if looks[0].events is not None:
        return f"{lead}, at {counts_in_turn([look.events or 0 for look in looks], 'event')}."
    words = f"{lead}, of the first {counts_in_turn([look.n for look in looks], counted(trial))}"
    samples = [trial.enrolment.sample(look) for look in looks]
    if trial.enrolment.units_lost:
        words += f" ({listed([f'{sample.n:,.0f}' for sample in samples])} evaluable)"
    if trial.enrolment.clusters is not None:
        words += f", in {counts_in_turn([trial.enrolment.count_clusters(look) for look in looks], 'cluster')}"
    return f"{words}."


def _will_stop(futility: str | None, efficacy: str | None) -> str:
    kinds = []
    if futility:
        kinds.append(f"for futility if {futility}")
    if efficacy:
        kinds.append(f"for efficacy if {efficacy}")
    return f"The trial will stop {', and '.join(kinds)}." if kinds else "The trial will not stop early."


def _will_overrun(rule: Rule) -> Iterator[str]:
    if rule.overrun and early_actions(rule):
        yield f"A further {count_of(rule.overrun, 'patient')} will be enrolled while the interim result is awaited."


def _will_estimate(trial: Trial, rule: Rule, estimate: IntervalEstimate) -> Iterator[str]:
    then = "then " if len(rule.looks) > 1 else ""
    yield (
        f"If the observed rate is {then}{trial.endpoint.show(trial.endpoint.planned)}, its {_interval(estimate)} "
        f"confidence interval will have a half-width of {100 * estimate.half_width:.4g} percentage points."
    )
    if (real := estimate.performance) is not None:
        yield (
            f"If that is the true rate, the interval has a coverage of {real.coverage:.1%}, and a probability of "
            f"{real.width_probability:.1%} that its half-width is at most {100 * real.half_width:.4g} points."
        )


def _rejected(trial: Trial) -> str:
    """Of a two-sided test only the favourable side is a success."""
    return f"{REJECTED} in favour of the treatment" if trial.sides == 2 else REJECTED


def _direction(trial: Trial, rule: Rule) -> Iterator[str]:
    if _is_signed(rule) and trial.null:
        yield f"The {rule.statistic} statistic is measured from the margin, and larger values favour the treatment."
    elif _is_signed(rule):
        yield f"Positive values of {rule.statistic} favour the treatment."


def _patients_respond(trial: Trial, counts: str, look: Look) -> str:
    noun = "evaluable patient" if trial.enrolment.dropout else counted(trial)
    return _respond(trial, counts, f" of the {count_of(trial.enrolment.analysed(look.n), noun)}")


# What both voices use.


def _harm(trial: Trial, rule: Rule, stops: str, does_not: str) -> list[str]:
    """What a two-sided trial does when an interim result is far on the wrong side."""
    if rule.harm_stop:
        return [
            f"{stops} if an interim {rule.statistic} is below minus the efficacy bound. Such a stop is not a success."
        ]
    if trial.sides == 1 or len(rule.bounds) < 2 or rule.on_responses:
        return []
    return [f"{does_not}{', other than by its futility rule' if 'futility' in early_actions(rule) else ''}."]


def _takes_in(trial: Trial) -> str:
    return "wait for" if counted(trial) == "case" else "enrol"


def _is_signed(rule: Rule) -> bool:
    return rule.statistic in ("z", "t")


def early_actions(rule: Rule) -> set[str]:
    """The kinds of early stop that the rule has."""
    actions = {step.action for step in rule.steps} - {"continue"}
    if any(each.futility is not None for each in rule.bounds[:-1]):
        actions.add("futility")
    if any(each.efficacy is not None for each in rule.bounds[:-1]):
        actions.add("efficacy")
    return actions


def _endpoints_test(trial: Trial, rule: Rule, threshold: float) -> str | None:
    """The endpoint's own words for one test, where they say more than that a statistic exceeds the threshold."""
    if rule.statistic != trial.endpoint.wording.statistic:
        return None
    sample = trial.sample(rule.looks[0])
    return counts_rule(trial, sample, threshold) or trial.endpoint.success_rule(sample, threshold)


def _first_counts(trial: Trial, rule: Rule) -> tuple[str | None, str | None]:
    """The counts at the first look that stop the trial for futility, and with success."""
    n1 = int(rule.looks[0].n)
    if not rule.steps:
        return count_stops(trial, rule.bounds[0], n1)

    def leading_to(action: str) -> str | None:
        runs = [step_counts(trial, step, n1) for step in rule.steps if step.action == action]
        return listed(["none" if run == "0" else run for run in runs], "or") if runs else None

    return leading_to("futility"), leading_to("efficacy")


def _final_count(trial: Trial, rule: Rule) -> str:
    """The counts that are a success at the end; "" if no one threshold gives them."""
    return count_stops(trial, rule.bounds[-1], int(rule.looks[-1].n))[1] or ""


def _respond(trial: Trial, counts: str, among: str) -> str:
    if counted(trial) == "case":
        return f"{counts}{among} {'is' if counts == '1' else 'are'} on treatment"
    if counts == "1":
        return f"1{among} {'has an event' if counts_events(trial) else 'responds'}"
    return f"{counts}{among} {'have an event' if counts_events(trial) else 'respond'}"


def _total_sizes(rule: Rule) -> str:
    least, most = rule.looks[0].n + min(rule.second_sizes), rule.looks[0].n + max(rule.second_sizes)
    return f"{least:,}" if least == most else f"between {least:,} and {most:,}"


def _more(patients: int) -> str:
    return f"{patients:,} more" if patients else "no more"


def _interval(estimate: IntervalEstimate) -> str:
    return f"{100 * estimate.confidence:g}% {INTERVAL_NAMES[estimate.interval]}"
