"""Joins [analysis_prior] and [test] to the trial, and checks a test by the posterior chance."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from optdesign.designs.family import Family
from optdesign.errors import SpecError
from optdesign.model.endpoints.rate_ratio import RatioOfRates
from optdesign.model.endpoints.two_rates import TwoRates
from optdesign.model.hypothesis import POSTERIOR, AnalysisPlan, TestSettings
from optdesign.model.posterior_rates import PosteriorRates
from optdesign.model.priors import EVERYWHERE, BetaPrior, NormalPrior, Prior, components_of
from optdesign.model.trial import Trial
from optdesign.words import number

VAGUE_PATIENTS = 2  # a beta prior worth no more than a uniform one is not strong, whatever chance it gives
NO_CHANCE = 1e-15


def underlying_test(test: TestSettings, methods: Sequence[str]) -> TestSettings:
    """A posterior rule is a threshold on the plainest statistic that the endpoint has."""
    return test.model_copy(update={"method": "z" if "z" in methods else None}) if test.method == POSTERIOR else test


def with_analysis(trial: Trial, test: TestSettings, prior: Prior | None, kinds: Iterable[type[Family]]) -> Trial:
    probability = None if test.probability == "free" else test.probability
    plan = AnalysisPlan(prior, test.method == POSTERIOR, probability)
    trial = replace(trial, analysis_plan=plan)
    if not plan.decides:
        return trial
    if isinstance(trial.endpoint, RatioOfRates):
        raise SpecError(
            '[test] margin_scale = "ratio" does not take method = "posterior". Give the margin as a difference, or use '
            'method = "pooled".'
        )
    if trial.endpoint.hypothesis.is_equivalence:
        _check_equivalence(trial, prior)
    on_z = trial.enrolment.is_clustered or any(kind.posterior_needs_z for kind in kinds)
    if isinstance(trial.endpoint, TwoRates) and not on_z:
        trial = replace(trial, endpoint=PosteriorRates(trial.endpoint.settings, test, plan))
    elif isinstance(trial.endpoint, TwoRates) and prior is not None:
        _check_follows_z(prior)
    if prior is not None and (chance := trial.analysis.prior_chance) is not None:
        _check_strength(prior, chance, probability, trial)
    return trial


def check_family(family: Family) -> None:
    if family.trial.analysis.decides and family.runs_a_test and not family.takes_posterior:
        raise SpecError(
            f'[design] family {family.name} does not take [test] method = "posterior". Use the family fixed or '
            "group_sequential."
        )


def _check_equivalence(trial: Trial, prior: Prior | None) -> None:
    """Success is then a range of estimates, which is one threshold on both z statistics only if it is symmetric."""
    if isinstance(trial.endpoint, TwoRates):
        raise SpecError(
            '[test] hypothesis = "equivalence" of two rates does not take method = "posterior". Use method = "pooled", '
            "or test non-inferiority."
        )
    if abs(sum(trial.endpoint.hypothesis.edges)) > 1e-12 * abs(trial.null):
        raise SpecError(
            '[test] margin has limits that are not symmetric, which method = "posterior" does not take. Give one '
            "margin, or remove the method and give alpha."
        )
    if prior is None:
        return
    for _, each in components_of(prior.of_effect):
        if not (isinstance(each, NormalPrior) and each.centre == 0 and each.kept == EVERYWHERE):
            raise SpecError(
                "[analysis_prior] must treat both margins alike for a posterior rule on equivalence. Use "
                'type = "normal" with mean = 0, or remove the table for a flat prior.'
            )


def _check_follows_z(prior: Prior) -> None:
    """A prior on one arm's rate weighs the two counts unequally, so no threshold on z has the rule's error rates."""
    for _, each in components_of(prior.of_effect):
        if isinstance(each, BetaPrior) and each.a + each.b > VAGUE_PATIENTS:
            raise SpecError(
                "[analysis_prior] is informative about the rate on treatment, so the rule needs the count in each "
                "arm, and a z does not give it. Use the family fixed with no [clusters], or a prior on the "
                'difference, such as type = "normal".'
            )


def _check_strength(prior: Prior, chance: float, probability: float | None, trial: Trial) -> None:
    scale = f"The prior is about {trial.endpoint.wording.effect}."
    if chance < NO_CHANCE:
        raise SpecError(
            "[analysis_prior] allows no effect that a success would claim, so no result can reach [test] "
            f"probability. Widen it, or check its sign. {scale}"
        )
    of_effect = prior.of_effect
    is_vague = isinstance(of_effect, BetaPrior) and of_effect.a + of_effect.b <= VAGUE_PATIENTS
    if chance > (1 - NO_CHANCE if probability is None else probability) and not is_vague:
        against = "" if probability is None else f", above [test] probability = {probability:g}"
        raise SpecError(
            f"[analysis_prior] gives a chance of {number(chance, 4)} that the null is false{against}, so the "
            f"trial succeeds with no data. Widen the prior{' or raise probability' if against else ''}. If it is your "
            "belief and not the analysis's, move it to [prior]."
        )
