"""Words for how patients enter a trial, alone or in clusters, and for when it is analysed."""

from collections.abc import Sequence
from itertools import pairwise

from optdesign.designs.base import Design
from optdesign.errors import listed
from optdesign.model.trial import Trial
from optdesign.views.document import Block, Paragraph
from optdesign.words import count_of, number

LONGEST_RUN = 6  # of counts in equal steps, that is still listed in full


def counts_in_turn(counts: Sequence[float], noun: str) -> str:
    """As in "10, 25 and 40 patients". A long run in equal steps reads "10, 11 and so on to 35 patients"."""
    *earlier, last = map(round, counts)
    if len(counts) > LONGEST_RUN and len({b - a for a, b in pairwise([*earlier, last])}) == 1:
        return f"{earlier[0]:,}, {earlier[1]:,} and so on to {count_of(last, noun)}"
    return listed([*(f"{count:,}" for count in earlier), count_of(last, noun)])


def date(time: float) -> str:
    return f"{time:,.1f}" if time >= 1 else f"{time:.2g}"


def span(trial: Trial, time: float) -> str:
    unit = trial.enrolment.time_unit
    return f"{time:,.12g} {unit.removesuffix('s') if time == 1 else unit}"


def enrolment_facts(trial: Trial) -> list[tuple[str, str]]:
    enrolment, facts = trial.enrolment, []
    if enrolment.accrual is not None:
        facts.append(
            (
                "Enrolment",
                "; ".join(
                    filter(None, [_pace(trial), _follow_up(trial), _least_follow_up(trial), _own_follow_up(trial)])
                ),
            )
        )
    if enrolment.dropout:
        facts.append(("Dropout", f"{100 * float(enrolment.dropout):g}%, and n counts the patients to enrol"))
    if enrolment.loss is not None:
        facts.append(("Dropout", loss_words(trial)))
    if (clusters := enrolment.clusters) is not None:
        size = f"{clusters.smallest:,.6g}"
        if not clusters.size.pinned:
            size += " or more" if clusters.size.high == float("inf") else f" to {clusters.size.high:,}"
        lost = f"; {100 * clusters.dropout:.4g}% of the clusters are lost" if clusters.dropout else ""
        facts.append(("Clusters", f"{size} patients each, {_correlation(trial)}{lost}"))
    if enrolment.design_effect is not None:
        facts.append(("Clusters", f"a design effect of {enrolment.design_effect:,.12g}"))
    return facts


def schedule_blocks(trial: Trial, design: Design) -> list[Block]:
    """The date of each analysis, and any design effect."""
    blocks: list[Block] = []
    if trial.timed and design.n_max:
        blocks.append(Paragraph(_dates(trial, design)))
    if trial.enrolment.clusters is not None and design.n_max:
        blocks.append(Paragraph(f"The design effect is {_design_effect(trial, design)}."))
    return blocks


def in_clusters(trial: Trial, design: Design) -> str:
    """The clusters of a trial that has them, at its largest size."""
    *treatments, control = map(round, trial.enrolment.clusters_in(design.looks[-1]))
    return in_arms(trial, sum(treatments), control, "cluster", treatments)


def cluster_sentences(trial: Trial, design: Design) -> list[str]:
    if (factor := trial.enrolment.design_effect) is not None:
        return [f"The calculation assumes a design effect of {factor:,.12g} for clustering."]
    if (clusters := trial.enrolment.clusters) is None:
        return []
    last = design.looks[-1]
    sample = trial.enrolment.sample(last)
    analysed = f", for a mean of {sample.n / sample.units:,.6g} analysed in each" if trial.enrolment.dropout else ""
    lost = (
        f"This allows for the loss of {100 * clusters.dropout:.4g}% of the clusters, which leaves {sample.units:,.0f}."
    )
    return [
        lost if clusters.dropout else "",
        f"With {_correlation(trial)}, the design effect is {_design_effect(trial, design)}{analysed}.",
    ]


def each_arm(trial: Trial, treated: int, control: int, each: Sequence[int] = ()) -> list[str]:
    """`each` has the patients of every treatment, for a design in which those may differ."""
    if len(set(each)) > 1:
        going_on = "the treatment that goes on" if each.count(max(each)) == 1 else "each treatment that goes on"
        return [f"{max(each):,} on {going_on}", f"{min(each):,} on each other", f"{control:,} on control"]
    if trial.endpoint.layout == "crossover":
        return [f"{treated:,} with treatment first", f"{control:,} with control first"]
    if (count := len(trial.treatments)) > 1:
        return [f"{round(treated / count):,} on each of {count} treatments", f"{control:,} on control"][: trial.arms]
    return [f"{treated:,} on treatment", f"{control:,} on control"]


def in_arms(trial: Trial, treated: int, control: int, unit: str = "patient", each: Sequence[int] = ()) -> str:
    is_even = treated == control * len(trial.treatments) and trial.endpoint.layout == "parallel" and len(set(each)) < 2
    arms = f"{control:,} per arm" if is_even else listed(each_arm(trial, treated, control, each))
    return count_of(treated + control, unit) + (f" ({arms})" if trial.all_arms > 1 else "")


def calendar_sentences(trial: Trial, design: Design) -> list[str]:
    """Where events set the date, a follow-up is a requirement, and is stated with the others."""
    if not trial.timed:
        return []
    follow_up = _follow_up(trial) if design.looks[-1].events is None else ""
    pace = _pace(trial) + (f", with {follow_up}" if follow_up else "")
    sentences = [f"Enrolment is assumed to be {pace}.", _dates(trial, design)]
    if (longest := trial.enrolment.patient_follow_up) is not None:
        sentences.append(
            f"Each patient will be followed for at most {span(trial, longest)}. If too few events have occurred when "
            "all follow-up has ended, the analysis will take place then."
        )
    return sentences


def _pace(trial: Trial) -> str:
    accrual, unit = trial.enrolment.accrual, trial.enrolment.time_unit.removesuffix("s")
    assert accrual is not None
    if accrual.duration is not None:
        return f"uniform over {span(trial, accrual.duration)}"
    later = zip(accrual.starts[1:], accrual.rates[1:], strict=True)
    changes = [f"{rate:,.12g} after {span(trial, start)}" for start, rate in later]
    patients = "patient" if accrual.rates[0] == 1 else "patients"
    return ", then ".join([f"{accrual.rates[0]:,.12g} {patients} a {unit}", *changes])


def _follow_up(trial: Trial) -> str:
    if (time := trial.enrolment.follow_up) is None:
        return ""
    return trial.calendar.follow_up_phrase.format(span(trial, time))


def _least_follow_up(trial: Trial) -> str:
    time = trial.enrolment.min_follow_up
    return "" if time is None else f"an expected wait of at least {span(trial, time)} after the last entry"


def _own_follow_up(trial: Trial) -> str:
    time = trial.enrolment.patient_follow_up
    return "" if time is None else f"each patient followed for at most {span(trial, time)}"


def loss_words(trial: Trial) -> str:
    loss = trial.enrolment.loss
    assert loss is not None
    return f"{100 * loss.share:g}% by {span(trial, loss.by)} from entry, at a constant hazard"


def _correlation(trial: Trial) -> str:
    clusters = trial.enrolment.clusters
    assert clusters is not None
    unequal = f" and a coefficient of variation in size of {clusters.cv:g}" if clusters.cv else ""
    return f"an intracluster correlation of {clusters.icc:g}{unequal}"


def _design_effect(trial: Trial, design: Design) -> str:
    return number(float(trial.sample(design.looks[-1]).design_effect))


def _dates(trial: Trial, design: Design) -> str:
    unit, analyses = trial.enrolment.time_unit, trial.schedule(design.looks, trial.alternative)
    *interim, last = analyses
    lead = "If the effect is as planned, the" if trial.timing.varying_with_effect else "The"
    analysis = "last analysis" if interim else "analysis"
    words = f"{lead} {analysis} is expected {date(last.time or 0)} {unit} after the first entry"
    if round(last.enrolled) < design.n_max:
        words += f", when {last.enrolled:,.0f} patients have entered"
    elif trial.timing.varying_with_date:
        words += f", and enrolment ends at {date(float(trial.last_entry(design.looks[-1])))} {unit}"
    if not interim:
        return f"{words}."
    dates = listed([date(each.time or 0) for each in interim])
    words += f". The interim {'analyses are' if interim[1:] else 'analysis is'} expected at {dates} {unit}"
    if trial.timing.varying_with_date:
        words += _entered([round(each.enrolled) for each in interim], design.n_max)
    return f"{words}."


def _entered(counts: Sequence[int], everyone: int) -> str:
    """The patients who have entered by each interim analysis."""
    early = [count for count in counts if count < everyone]
    if not early:
        return f", after all {everyone:,} patients have entered"
    entered = f"{listed([f'{count:,}' for count in early])} patients have entered"
    if len(early) == len(counts):
        return f", when {entered}"
    first = "the first" if len(early) == 1 else f"the first {len(early)}"
    return f"; {entered} by {first}, and all {everyone:,} by the next"
