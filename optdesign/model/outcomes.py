"""The values that a trial ends with, from where it ends and the true effect. `formula/symbols.py` has their names."""

from collections.abc import Callable, Collection

import numpy as np

from optdesign.arrays import Numbers
from optdesign.errors import listed
from optdesign.formula.symbols import OF_ARM, PLANNED, RESERVED_OUTCOMES, TIMES, TRUTHS
from optdesign.model.endpoints.survival import Survival
from optdesign.model.looks import Exit, Look
from optdesign.model.timing import DATES, PATIENTS
from optdesign.model.treatments import Effects
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.words import count_of

Outcomes = dict[str, Numbers]


# Each of these is computed only for a formula that uses it.
ON_DEMAND: dict[str, Callable[[Trial, Exit, Effects], Numbers]] = {
    "look": lambda trial, exit, effect: exit.number,
    "arm": lambda trial, exit, effect: exit.arm,
    "arms": lambda trial, exit, effect: trial.all_arms * (np.asarray(exit.look.n) > 0),
    "rejected": lambda trial, exit, effect: exit.rejected,
    "best_rejected": lambda trial, exit, effect: exit.best_rejected,
    "all_rejected": lambda trial, exit, effect: exit.all_rejected,
    "best_selected": lambda trial, exit, effect: exit.arm == trial.treatments.best,
    "events": lambda trial, exit, effect: trial.events(exit.look),
    "planned_duration": lambda trial, exit, effect: trial.time_of(exit.planned or exit.look, effect),
    "planned_years": lambda trial, exit, effect: (
        trial.time_of(exit.planned or exit.look, effect) / trial.enrolment.per_year
    ),
    "planned_follow_up": lambda trial, exit, effect: (
        trial.time_of(last := exit.planned or exit.look, effect) - trial.last_entry(last)
    ),
    "planned_share_of_events": lambda trial, exit, effect: (
        trial.events(last := exit.planned or exit.look)
        / np.maximum(trial.event_times(last, effect).eventually, np.finfo(float).tiny)  # with no trial, 0 of 0 is 0
    ),
}
RATES = frozenset({"p_treatment", "p_control"})
# Those that the exit and the truth settle, with no data.
SETTLED = frozenset({*RESERVED_OUTCOMES, *ON_DEMAND, *PATIENTS, *TIMES, "null_false", "standard_error"})
COMPARISONS = frozenset({"null", "effect", "p_control", "null_false", "estimate", "posterior_mean"})


def outcomes_at(trial: Trial, exit: Exit, truth: Truth | Numbers, needs: Collection[str] = ()) -> Outcomes:
    """Every outcome in `needs`, but `success`. With several treatments, the effect is the selected one's."""
    truth = Truth.of(truth)
    effects = truth.effects if truth.effects[1:] else truth.effect
    truth = truth.comparison(exit.arm)
    outcomes = _outcomes_at(trial.under(truth.others), exit, effects, truth.effect, needs) | dict(truth.columns)
    if "standard_error" in needs:
        with np.errstate(divide="ignore", invalid="ignore"):  # it is infinite with nobody analysed
            outcomes["standard_error"] = np.asarray(trial.estimate_law(exit.look.comparison(exit.arm), truth).sd)
    return outcomes


def _outcomes_at(trial: Trial, exit: Exit, effects: Effects, selected: Numbers, needs: Collection[str]) -> Outcomes:
    outcomes = trial.timing.outcomes(exit, effects, needs) | _of_effect(trial, selected, needs)
    outcomes["stopped_early"] = np.asarray(exit.early, float)
    for name in ON_DEMAND.keys() & needs:
        outcomes[name] = np.asarray(ON_DEMAND[name](trial, exit, effects), float)
    for key in OF_ARM.keys() & needs:
        name, arm = OF_ARM[key]
        if name == "share":
            outcomes[key] = _share_of_treated(trial, exit.look, arm)
        else:
            outcomes[key] = _of_effect(trial, effects[arm - 1] if isinstance(effects, tuple) else effects, {name})[name]
    return outcomes


def _of_effect(trial: Trial, effect: Numbers, needs: Collection[str]) -> Outcomes:
    outcomes = {"effect": effect}
    if not needs or not trial.endpoint.truth_names.isdisjoint(needs):
        outcomes |= trial.endpoint.truths(effect)
    if "null_false" in needs:
        outcomes["null_false"] = np.asarray(trial.endpoint.hypothesis.holds(effect), float)
    return outcomes


def _share_of_treated(trial: Trial, look: Look, arm: int) -> Numbers:
    if len(look.treated) == 1:  # no trial, or a look that stands for any
        return np.asarray(1 / len(trial.treatments))
    return np.asarray(look.treated[arm - 1] / look.n_treatment)


def depends_on_planned(trial: Trial, names: Collection[str]) -> bool:
    """Whether any of these outcomes, at an early stop, depends on the design's largest size."""
    accrual, varying = trial.enrolment.accrual, set(PLANNED)
    varying |= DATES if accrual and accrual.duration else set()
    varying |= trial.timing.varying_with_date - {"n_due", "n_analysed"}
    return not varying.isdisjoint(names)


def varying_with_effect(trial: Trial) -> frozenset[str]:
    """The outcomes that vary with the true effect, among trials that end in the same way."""
    return TRUTHS | trial.timing.varying_with_effect


def varying_with_input(trial: Trial, key: str) -> frozenset[str]:
    """The outcomes that vary with one of the trial's `inputs`, among trials with one effect that end alike."""
    given, names = trial.inputs[key], set()
    if given.moves_data:
        names.add("standard_error")
    if given.of_control:
        names |= RATES | {key for key, (name, _) in OF_ARM.items() if name in RATES}
    if given.moves_dates:
        names |= TIMES | trial.timing.varying_with_date
    return frozenset(names)


def missing_outcomes(trial: Trial, names: frozenset[str]) -> str | None:
    """Which of `names` this trial does not have, as the end of a sentence."""
    endpoint = trial.endpoint
    names |= {OF_ARM[key][0] for key in OF_ARM.keys() & names}
    if rates := sorted(names & RATES - endpoint.truth_names):
        return f"needs {listed(rates)}, which only a binary endpoint has, and this one is {endpoint.type}."
    if endpoint.layout == "crossover" and (arms := sorted(names & {"n_treatment", "n_control"})):
        return (
            f"needs parallel arms, since it counts {listed(arms)}, and in a crossover every subject has both "
            "treatments. Choose an objective that counts n alone, or an endpoint with parallel arms."
        )
    if "responses" in names and not (endpoint.arms == 1 and "p_treatment" in endpoint.truth_names):
        return (
            f"needs responses, which only a one-arm binary endpoint counts, and this one is {endpoint.type} with "
            f"{count_of(endpoint.arms, 'arm')}. Use estimate, the observed effect."
        )
    if not endpoint.has_null and (needed := sorted(names & COMPARISONS)):
        return f"needs {listed(needed)}, and so p0 under [endpoint]."
    if not trial.timed and names & TIMES:
        return f"needs the trial's duration, and so {trial.timing.dates_need}."
    if "events" in names and not isinstance(endpoint, Survival):
        return f"needs events, which only a survival endpoint has, and this one is {endpoint.type}."
    if "n_clusters" in names and trial.enrolment.clusters is None:
        return "needs n_clusters, and so a [clusters] table with size and icc."
    return None
