"""Where an approximation misleads. The real error rates are summed exactly if they can be, or else estimated."""

from functools import partial

import numpy as np
from scipy import special

from optdesign.designs.base import Design
from optdesign.designs.exact_sums import exact_chances
from optdesign.errors import ResultWarning
from optdesign.model.looks import Look
from optdesign.model.priors import NO_EFFECTS, Prior
from optdesign.model.trial import Trial
from optdesign.results.remedies import LastTest, for_one_test, more_power, stricter_level
from optdesign.results.result import Characteristics, ExactFigures
from optdesign.stats.laws import StudentT, TwoOneSided
from optdesign.words import number

# Counts are discrete, so the approximation is never quite right. Errors below these change no decision.
ALPHA_EXCESS = 0.02  # as a share of the level
POWER_ERROR = 0.01
STOP_ERROR = 0.02  # with a look half way, it moves the expected size by 1% of the largest
ESTIMATE_ERRORS = 0.02, 0.002  # added to those two, so that no warning comes from the error of an estimate
CERTAIN = 1e-9  # a chance this near 0 or 1 says nothing of a threshold
MOST_ABOVE_LEVEL = 1.5  # in z, for the one test that stands for a staged design
MOST_ASSURANCE_WORK = 700_000  # truths, times stages, times patients: about a second
SUM_WORK, SECOND_STAGES = 100, 20  # what one sum costs however small, in patients; the sizes of an adaptive design
FINER = 3  # a threshold in whole counts is a staircase, which takes more nodes along the control rate
NO_WEIGHT = 1e-10
QUOTE = "Quote the real figure."  # where nothing that was asked for is missed, or no remedy was found


def exact_figures(
    trial: Trial, design: Design, figures: Characteristics, prior: Prior | None = None
) -> tuple[ExactFigures | None, list[ResultWarning]]:
    """Also a warning if the chances of an early stop are off, since they have no exact figure beside them."""
    planned, edges = exact_chances(trial, design, trial.alternative), trial.endpoint.null_effects
    nulls = [each for edge in edges if planned and (each := exact_chances(trial, design, edge))]
    if planned is None or len(nulls) < len(edges):
        return None, []
    overruled = None if design.futility_binds else exact_chances(trial, design, trial.null, obey_futility=False)
    error = overruled.success if overruled else max(each.success for each in nulls)
    of_rates = "p_control" in trial.endpoint.truth_names
    assurance = partial(exact_assurance, trial, design, prior) if prior and of_rates else None
    exact = ExactFigures(min(1.0, trial.sides * error), min(1.0, planned.success), assurance)
    stops = [("null", nulls[0], figures.early_stop_null), ("alternative", planned, figures.early_stop_alternative)]
    name, real, computed = max(stops, key=lambda each: abs(each[1].early_stop - (each[2] or 0)))
    if abs(real.early_stop - (computed or 0)) <= STOP_ERROR:
        return exact, []
    message = (
        f"Interim counts are whole numbers, so the real chance of an early stop under the {name} is "
        f"{number(real.early_stop, 3)}, not {number(computed, 3)}. For the expected sizes, run optdesign simulate."
    )
    return exact, [ResultWarning("approximate_figures", message)]


def exact_assurance(trial: Trial, design: Design, prior: Prior) -> float | None:
    """The exact chance of success at each truth of the prior's quadrature, averaged. None if that is too much work."""
    truth, weights = prior.of_data.refined(FINER).short_truths(NO_EFFECTS, design.breakpoints(trial))
    nodes = np.flatnonzero(weights > NO_WEIGHT)
    stages = len(design.looks) if design.decides_on_totals or not design.is_staged else SECOND_STAGES
    patients = design.n_max if design.is_staged else design.n_max / 8  # one test is summed by bisection
    if len(nodes) * stages * (SUM_WORK + patients) > MOST_ASSURANCE_WORK:
        return None
    total = 0.0
    for node in nodes.tolist():
        own = truth[node]
        if (chances := exact_chances(trial.under(own.others), design, float(own.effect))) is None:
            return None
        total += weights[node] * chances.success
    return min(1.0, float(total / weights[nodes].sum()))


def approximation_warnings(test: LastTest, figures: Characteristics, exact: ExactFigures | None) -> list[ResultWarning]:
    trial, design = test.trial, test.design
    if figures.alpha is None or figures.power is None or not design.n_max:
        return []
    warnings = _estimated_variance(test, figures.power)
    if exact is None:
        warnings += doubt_warnings(trial, design)
    if (real := exact or _estimated_figures(test, figures.alpha, figures.power)) is None:
        return warnings
    return warnings + _error_rates(test, figures.alpha, figures.power, real, exact is not None)


def doubt_warnings(trial: Trial, design: Design) -> list[ResultWarning]:
    if not (cause := trial.endpoint.doubt([trial.sample(look) for look in design.looks])):
        return []
    message = f"The figures rest on {cause}. For the real ones, run optdesign simulate."
    return [ResultWarning("approximate_figures", message)]


def alpha_warning(trial: Trial, design: Design, real: str, level: float, advice: str) -> ResultWarning:
    message = (
        f"With {_size(design)} the real type I error is {real}, above the level of {level:.3g}: "
        f"{trial.endpoint.wording.approximation} misleads here. {advice}"
    )
    return ResultWarning("approximate_alpha", message)


def power_warning(trial: Trial, design: Design, real: str, computed: float, advice: str) -> ResultWarning:
    message = (
        f"With {_size(design)} the real {trial.treatments.power_name} is {real}, not the {number(computed, 3)} of "
        f"{trial.endpoint.wording.approximation}, on which the search and the objectives rest. {advice}"
    )
    return ResultWarning("approximate_power", message)


def small_sample_warning(design: Design, finding: str) -> ResultWarning:
    message = (
        f"The z test takes the standard deviation as known. With {design.n_max:,} patients, a t test that estimates it "
        f"{finding}"
    )
    return ResultWarning("small_sample", message)


def _size(design: Design) -> str:
    events = design.looks[-1].events
    return f"{design.n_max:,} patients" if events is None else f"{events:,} events"


def _error_rates(test: LastTest, alpha: float, power: float, real: ExactFigures, is_exact: bool) -> list[ResultWarning]:
    trial, floor, warnings = test.trial, test.min_power, []
    level = max(alpha, trial.alpha or 0)
    about, confirm = ("", "") if is_exact else ("about ", " Check with optdesign simulate.")
    alpha_error, power_error = (0, 0) if is_exact else ESTIMATE_ERRORS
    tolerated, wanted = level * (1 + ALPHA_EXCESS + alpha_error), min(power, floor or power)
    too_high, is_off = real.alpha > tolerated, abs(real.power - power) > POWER_ERROR + power_error
    falls_short = is_off and real.power < wanted
    has_spare = is_off and not too_high and real.power > power and test.is_least_for_power

    for_alpha = for_power = None
    if trial.analysis.probability is not None:  # the other remedies set a level or a critical value
        for_alpha = "To lower it, raise probability under [test]."
    elif test.design.single_threshold is None:
        for_alpha = stricter_level(test, level, alpha, real.alpha, is_exact) if too_high else None
        if falls_short:
            for_power = more_power(test, wanted, _making_up(wanted, power, real.power - power_error), test.last.n)
    elif too_high or falls_short or has_spare:  # one remedy for both, since each moves the other figure
        least_power = min(wanted + power_error, 1 - POWER_ERROR) if falls_short or floor else 0
        for_alpha = for_one_test(test, level if too_high else tolerated, least_power, about, shrink=has_spare)
        for_power = for_alpha if falls_short or has_spare else None

    if too_high:
        tail = f" (twice the {number(real.alpha / 2, 3)} on the side of benefit)" if trial.sides == 2 else ""
        figure = f"{about}{number(real.alpha, 3)}{tail}"
        warnings.append(alpha_warning(trial, test.design, figure, level, (for_alpha or QUOTE) + confirm))
    if is_off:
        figure = f"{about}{number(real.power, 3 if is_exact else 2)}"
        warnings.append(power_warning(trial, test.design, figure, power, (for_power or QUOTE) + confirm))
    return warnings


def _making_up(wanted: float, computed: float, real: float) -> float:
    """The computed power at which the real one is `wanted`, if the two stay as far apart in z as they are."""
    return float(special.ndtr(special.ndtri(wanted) + special.ndtri(computed) - special.ndtri(max(CERTAIN, real))))


def _estimated_figures(test: LastTest, alpha: float, power: float) -> ExactFigures | None:
    """The real error rates of one test at the last look. Of a staged design, the test that has its computed chance."""
    trial = test.trial
    if trial.endpoint.wording.approximation is None:
        return None

    def real(effect: float, computed: float) -> float | None:
        if not CERTAIN < computed < 1 - CERTAIN:
            return computed
        return trial.real_success(test.last, test.threshold(effect, computed), effect)

    errors = [real(edge, alpha / trial.sides) for edge in trial.endpoint.null_effects]
    if None in errors or (real_power := real(trial.alternative, power)) is None:
        return None
    return ExactFigures(min(1.0, trial.sides * max(each or 0.0 for each in errors)), real_power)


def _estimated_variance(test: LastTest, power: float) -> list[ResultWarning]:
    """A z test of means or of clusters takes the variance as known, and the real analysis will estimate it."""
    trial, design, floor = test.trial, test.design, test.min_power
    of_clusters, of_means = trial.enrolment.clusters is not None, not trial.endpoint.t_needs_clusters
    has_t_test = trial.endpoint.with_estimated_variance() is not None and (of_clusters or of_means)
    has_t_test = has_t_test and (of_clusters or not trial.enrolment.is_clustered)
    of_clusters = of_clusters and trial.endpoint.wording.statistic == "z"
    if not (has_t_test or of_clusters) or not CERTAIN < power <= 1:
        return []
    if (z := test.threshold(trial.alternative, min(power, 1 - CERTAIN))) <= 0:  # such a rule claims no significance
        return []
    # Far above the level's threshold, the power is lost to an early futility stop, which no test at the end changes.
    stopped = 0.0
    if design.is_staged and trial.z_alpha is not None and z > trial.z_alpha + MOST_ABOVE_LEVEL:
        z = trial.z_alpha + MOST_ABOVE_LEVEL
        stopped = test.power(test.last, z) - power
    if power - (real := _power_of_t(trial, test.last, z) - stopped) <= POWER_ERROR:
        return []

    wanted = min(power, floor or power, 1 - POWER_ERROR)
    enough = test.first_where(lambda look: _power_of_t(trial, look, z) - stopped >= wanted, test.step)
    needs, remedy = "", None
    if real >= wanted:
        needs = " That still meets min_power." if floor else ""
    elif enough is not None:
        clusters = f"{trial.enrolment.count_clusters(enough):,.0f} clusters" if of_clusters else ""
        if design.is_staged:
            needs = f" It needs about {clusters}." if of_clusters else ""
            by_z, by_t = test.power(enough, z) - stopped, _power_of_t(trial, enough, z) - stopped
            too_few = test.power(test.at(test.step_of(enough) - 1), z) - stopped  # the search must pass this size
            remedy = more_power(test, wanted, max(too_few, _making_up(wanted, by_z, by_t)), enough.n)
        else:
            needs = (
                f" For a power of {wanted:.3g} it needs {f'{clusters}, or ' if of_clusters else ''}n = {enough.n:,}."
            )
            remedy = f"Write {test.keys(enough)}."
    if has_t_test and not design.is_staged and not trial.analysis.decides:
        keeping_z = f" Or write {test.keys(enough)}." if remedy and enough is not None and not of_means else ""
        remedy = f'Set method = "t" under [test].{keeping_z}'
    figures = f"has a power of {'about ' if design.is_staged else ''}{number(real, 3)}, not {number(power, 3)}.{needs}"
    if has_t_test and of_means:
        return [small_sample_warning(design, f"{figures} {remedy or QUOTE}")]
    enrolled = trial.enrolment.count_clusters(test.last)
    message = (
        f"The z test takes the variation between clusters as known. With {enrolled:,.0f} clusters, a t "
        f"test that estimates it {figures} {remedy or QUOTE}"
    )
    return [ResultWarning("few_clusters", message)]


def _power_of_t(trial: Trial, look: Look, z: float) -> float:
    """At the level of the threshold `z`."""
    sample, effect = trial.sample(look), trial.alternative
    if (with_t := trial.endpoint.with_estimated_variance()) is not None:
        if not with_t.can_test(sample):
            return 0.0
        return float(with_t.statistic(sample, effect).above(with_t.critical_value(sample, z)))
    df, law = sample.units - trial.arms, trial.z_law(look, effect)
    critical = -special.stdtrit(df, special.ndtr(-z))
    if trial.endpoint.hypothesis.is_equivalence:
        return float(TwoOneSided(law, trial.endpoint.mirrored.z_law(sample, -effect), df).above(critical))
    return float(StudentT(df, law.mean / law.sd).above(critical / law.sd))
