"""A test by the posterior chance: its priors, and its rule as counts or as an observed effect."""

import math
from collections.abc import Iterator
from itertools import groupby

from optdesign.designs.base import Design
from optdesign.designs.one_arm import counted_noun, counts_events
from optdesign.designs.posterior_threshold import posterior_threshold
from optdesign.errors import listed
from optdesign.model.analysis import RatesByZ
from optdesign.model.looks import Sample
from optdesign.model.posterior_rates import PosteriorRates
from optdesign.model.trial import Trial
from optdesign.results.borrowing import borrowed, drifted_errors, largest_error, worth
from optdesign.views.uncertain_view import distribution_words
from optdesign.words import number, range_of_counts

MOST_IN_PROSE = 12  # counts on control
MOST_ROWS, NEAR_PLAN = 13, 3  # a short table keeps the counts on control within this many standard deviations


def claim(trial: Trial) -> str:
    """What the posterior chance is of."""
    endpoint = trial.endpoint
    if endpoint.hypothesis.is_equivalence:
        return f"the {endpoint.wording.quantity} lies between {endpoint.margins_words()}"
    if trial.arms == 1 and not trial.analysis.borrows:
        edge = endpoint.show(float(f"{endpoint.natural(trial.null):.12g}"))
        return f"the {endpoint.wording.quantity} is {'above' if endpoint.direction > 0 else 'below'} {edge}"
    if not trial.null:
        return "the treatment is better than control"
    scale, side = endpoint.wording.scale.removeprefix("log "), "above" if endpoint.direction > 0 else "below"
    return f"the {scale} is {side} {endpoint.show_contrast(float(endpoint.contrast(trial.null)))}"


def as_posterior(trial: Trial, design: Design) -> str:
    """To follow the rule on the statistic."""
    if (probability := posterior_threshold(trial, design)) is None:
        return ""
    digits = 6 if probability < 0.9999 and trial.endpoint.wording.statistic_meaning else 12
    lead = "That final bound stands for" if design.is_staged else "That is"
    if isinstance(trial.analysis, RatesByZ):  # the chance rests on both counts, and not on z alone
        lead = f"If the control arm is as planned, {lead.lower()}"
    words = f"{lead} a posterior probability above {probability:.{digits}g} that {claim(trial)}"
    return f"{words}{_observed(trial, design)}."


def _observed(trial: Trial, design: Design) -> str:
    endpoint, bound = trial.endpoint, design.boundaries_at(trial)[-1].efficacy
    if not endpoint.wording.statistic_meaning or bound is None:  # the rule is in counts
        return ""
    if (effect := endpoint.effect_showing(trial.sample(design.looks[-1]), bound)) is None:
        return ""
    name, show = endpoint.wording.scale.removeprefix("log "), endpoint.contrast
    if trial.arms == 1:
        name, show = endpoint.wording.quantity, endpoint.natural
    if endpoint.hypothesis.is_equivalence:
        ends = sorted(map(show, (effect, -effect)))
        return f", or an observed {name} between {number(ends[0])} and {number(ends[1])}"
    return f", or an observed {name} {'above' if endpoint.direction > 0 else 'below'} {number(float(show(effect)))}"


def counts_rule(trial: Trial, sample: Sample, threshold: float) -> str | None:
    """For two rates, to follow "if"."""
    if (needed := _needed(trial, sample, threshold)) is None:
        return None
    noun, treated = counted_noun(trial), int(sample.n_treatment)
    if _needs_table(needed):
        return f"the {noun} on treatment are as the table gives for those on control"
    side, whom = "at most" if counts_events(trial) else "at least", " analysed" if trial.enrolment.dropout else ""
    counts = listed([f"{each:,}" for each in needed], "or")
    return (
        f"the {noun} among the {treated:,}{whom} on treatment are {side} {counts}, for 0 to {len(needed) - 1} on "
        "control in turn"
    )


def count_rows(trial: Trial, sample: Sample, threshold: float, whole: bool) -> list[list[str]]:
    """The table of that rule, if it is too long for a sentence."""
    if (needed := _needed(trial, sample, threshold)) is None or not _needs_table(needed):
        return []
    noun, rows = counted_noun(trial), []
    size, rate = len(needed) - 1, trial.endpoint.reference
    reach = min(MOST_ROWS / 2, NEAR_PLAN * math.sqrt(size * rate * (1 - rate)))
    shown = [count for count in range(size + 1) if whole or size <= MOST_ROWS or abs(count - size * rate) <= reach + 1]
    for least, run in groupby(shown, needed.__getitem__):
        counts = list(run)
        words = "no count" if least is None else f"{least:,} or {'fewer' if counts_events(trial) else 'more'}"
        rows.append([range_of_counts(counts[0], counts[-1]), words])
    if len(shown) <= size:
        rows.append(["any other", "is in the JSON and the report"])
    return [[f"{noun} of {size:,} on control", f"success needs, of {int(sample.n_treatment):,} on treatment"], *rows]


def _needed(trial: Trial, sample: Sample, threshold: float) -> tuple[int | None, ...] | None:
    if not isinstance(trial.endpoint, PosteriorRates):
        return None
    return trial.endpoint.counts_needed(sample, threshold)


def _needs_table(needed: tuple[int | None, ...]) -> bool:
    return len(needed) > MOST_IN_PROSE or None in needed


def analysis_prior_facts(trial: Trial) -> Iterator[tuple[str, str]]:
    if not trial.analysis.decides:
        return
    prior = trial.analysis.prior
    words = "flat" if prior is None else prior.of_effect.description
    yield "Analysis prior", words.replace("rate on treatment", trial.endpoint.wording.quantity)
    if control := _on_control(trial):
        yield "  on control", control


def analysis_sentences(trial: Trial) -> Iterator[str]:
    """For a protocol: the criterion, where its threshold comes from, and the priors that the analysis uses."""
    analysis, endpoint = trial.analysis, trial.endpoint
    yield f"The primary analysis is Bayesian, and rests on the posterior probability that {claim(trial)}."
    if trial.alpha is not None:
        yield f"Its threshold is the least that keeps the one-sided type I error within {100 * trial.alpha:.12g}%."
    elif trial.threshold_is_free:
        yield "Its threshold is chosen with the sample size, and not set by convention."
    if (prior := analysis.prior) is None:
        yield f"The analysis prior on {endpoint.wording.effect} is flat."
    else:
        yield f"The analysis prior {prior.of_effect.belief(trial)}."
    if control := _on_control(trial):
        yield f"Independently, the control rate has {control}."
    if "p_control" not in endpoint.truth_names:
        yield "The estimate is taken to be normal about the true effect, with a known standard error."
    if (chance := analysis.prior_chance) is not None:
        yield f"Before any data, the probability that {claim(trial)} is {100 * chance:.3g}%."


def drift_sentence(trial: Trial, design: Design) -> str:
    if borrowed(trial) is None:
        return ""
    errors = listed([f"{100 * error:.3g}% at {100 * rate:.12g}%" for rate, error in drifted_errors(trial, design)])
    return (
        f"Since controls are borrowed, the type I error depends on the true control rate: it is {errors}, and at worst "
        f"{100 * largest_error(trial, design):.3g}% over all rates."
    )


def _on_control(trial: Trial) -> str:
    prior = trial.analysis.prior
    if prior is not None and (stated := prior.inputs.get("p0")):
        return f"{distribution_words(stated)}, worth about {worth(stated):,.0f} patients"
    return "a beta(1, 1) distribution" if trial.arms == 2 and "p_control" in trial.endpoint.truth_names else ""
