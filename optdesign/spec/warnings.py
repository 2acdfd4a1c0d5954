"""Warnings about a spec that is legal, and may not say what its writer meant."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import sympy

from optdesign.designs.family import Family
from optdesign.errors import ResultWarning, listed
from optdesign.formula.functions import SCENARIOS, OwnPrior
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA, POSTERIORS, nodes_in
from optdesign.model.elicited import Elicited
from optdesign.model.looks import Sample
from optdesign.model.priors import BetaPrior, NormalPrior, NullOrAlternative, Points, Prior, components_of
from optdesign.model.trial import Trial
from optdesign.numerals import ONE_POINT, RoundDecimal
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.goals import Constraint, Goal
from optdesign.spec.formulas.goals import ResolvedGoals
from optdesign.words import number

FAR_FROM_PLAN = 2  # standard deviations of a prior
HIGH_ALPHA, UNUSUAL_ALPHA = 0.5, 0.2
INFLATION = 3  # of the type I error of a posterior rule, over what its probability suggests
LEAST_CUT = 0.001  # of a prior; less moves no figure that is quoted
WIDE_MARGIN = 1.5  # standard deviations of one patient's outcome
USES_THE_RESULT = DATA | {"success"}


def thousands_warnings(leaves: Iterable[tuple[tuple[str, ...], Any]]) -> list[ResultWarning]:
    """TOML reads 4.000 as 4. A ratio near 1 is often padded so, but a larger number may well mean 4000."""
    warnings = []
    for keys, value in leaves:
        padded = isinstance(value, RoundDecimal) or (isinstance(value, str) and ONE_POINT.fullmatch(value))
        if padded and (read := float(value)) >= 2:
            message = f"{'.'.join(keys)} = {value} is read as {read:g}. For thousands write {read * 1000:.0f}."
            warnings.append(ResultWarning("decimal_point", message))
    return warnings


def _constraints(resolved: ResolvedGoals) -> list[Constraint]:
    return resolved.constraints + [constraint for goal in resolved.goals.values() for constraint in goal.constraints]


def _formulas(resolved: ResolvedGoals) -> list[sympy.Expr]:
    return [goal.formula for goal in resolved.goals.values()] + [each.quantity for each in _constraints(resolved)]


def level_warnings(assumptions: Assumptions, resolved: ResolvedGoals) -> list[ResultWarning]:
    """An error rate and its complement are easily swapped."""
    warnings, trial = [], assumptions.trial
    if trial.alpha is not None and trial.alpha >= HIGH_ALPHA:
        message = f"The chance of a false positive, {trial.alpha:g}, is very high. For 5% write alpha = 0.05."
        warnings.append(ResultWarning("high_alpha", message))
    for power in sorted({each.limit for each in _constraints(resolved) if each.name == "min_power"}):
        if 0 < power < 0.5:
            message = f"The power asked for, {power:g}, is very low. If it is beta, write min_power = {1 - power:.12g}."
            warnings.append(ResultWarning("low_power", message))
    return warnings + _margin_warnings(trial)


def chosen_level_warnings(trial: Trial, alpha: float | None, n: int) -> list[ResultWarning]:
    """For a design of `n` patients with this type I error."""
    limit = HIGH_ALPHA
    if (probability := trial.analysis.probability) is not None:  # a reader takes 1 less it for the level
        limit = min(HIGH_ALPHA, max(UNUSUAL_ALPHA, INFLATION * (1 - probability)))
    if trial.alpha is not None or alpha is None or alpha < limit:
        return []
    if not n and not trial.threshold_is_free:
        return []
    cause = "The level is free" if trial.threshold_is_free else "The posterior rule holds no level"
    message = (
        f"{cause}, and this design's chance of a false positive, {alpha:.3g}, is very high. To limit it, "
        "write max_alpha = 0.05, say, under [test]."
    )
    return [ResultWarning("high_alpha", message)]


def _margin_warnings(trial: Trial) -> list[ResultWarning]:
    """Limits such as 0.8 and 1.25 are ratios, which a margin for rates or means is not."""
    endpoint, margin = trial.endpoint, trial.endpoint.hypothesis.margin
    is_stated = endpoint.margin_scale is not None
    if endpoint.is_ratio or is_stated or not isinstance(margin, float) or margin == 1 or not 0.5 <= margin <= 2:
        return []
    if endpoint.reference:  # a rate, for which any of these is half of all that is possible
        width, meant = endpoint.show_contrast(margin), endpoint.reference * abs(1 - margin)
        remedy = f"write margin = {meant:.3g}, which is that ratio's difference at {endpoint.reference_key}"
        remedy = f'add margin_scale = "ratio" under [test], or {remedy}' if trial.arms == 2 else remedy
    else:
        sd = float(endpoint.standard_errors(Sample(trial.arms, trial.arms), trial.alternative)[1])
        if round(margin / sd, 6) <= WIDE_MARGIN:
            return []
        width = f"{margin / sd:.2g} standard deviations"
        remedy = f"write margin = {abs(math.log(margin)):.4g}, and give the endpoint's figures for the outcome's log"
    message = (
        f"The margin of {margin:g} is read as a {endpoint.wording.scale}, and at {width} it is very wide. If a ratio "
        f"was meant, {remedy}."
    )
    return [ResultWarning("margin_scale", message)]


def prior_warnings(assumptions: Assumptions, resolved: ResolvedGoals) -> list[ResultWarning]:
    warnings = []
    if assumptions.stated_prior is not None:
        warnings += _belief_warnings(assumptions.stated_prior, assumptions.trial)
    elif any(each.has(SCENARIOS["prior"]) for each in _formulas(resolved)):
        message = "No prior belief is stated, so the assumed effect stands in for it. To state one, add [prior]."
        warnings.append(ResultWarning("no_prior", message))
    for label, prior in assumptions.own_priors.items():
        place = f"[objectives.{label}.prior]"
        warnings += [ResultWarning(w.code, f"{place} {w.message}") for w in _belief_warnings(prior, assumptions.trial)]
    return warnings


def own_prior_warnings(assumptions: Assumptions, resolved: ResolvedGoals) -> list[ResultWarning]:
    used = {node.label for node in nodes_in(_formulas(resolved)) if isinstance(node, OwnPrior)}
    message = (
        "[objectives.{}] prior does not affect the design: neither that objective nor its constraints use a prior. "
        "Remove it, or use the scenario prior in the formula."
    )
    unused = [label for label in assumptions.own_priors if label not in used]
    return [ResultWarning("own_prior_unused", message.format(label)) for label in unused]


def _belief_warnings(prior: Prior, trial: Trial) -> list[ResultWarning]:
    warnings = []
    if prior.mean < min(0, trial.null) - 1e-12 * trial.distance:
        message = (
            f"The prior's mean effect is {prior.mean:.3g}, on the side of harm. Check the sign: the effect is "
            f"{trial.endpoint.wording.effect}, so a benefit is above 0."
        )
        warnings.append(ResultWarning("prior_favours_harm", message))
    return warnings + _part_warnings(prior.of_effect, trial)


def analysis_prior_warnings(
    assumptions: Assumptions, resolved: ResolvedGoals, families: Iterable[Family]
) -> list[ResultWarning]:
    is_used = (
        assumptions.trial.analysis.decides
        or any(family.stops_on_posterior for family in families)
        or any(names_in(formula) & POSTERIORS for formula in _formulas(resolved))
    )
    if assumptions.analysis_prior is None or assumptions.holds_prior or is_used:
        return []
    message = (
        "[analysis_prior] changes no figure, since no test, bound or formula uses a posterior. To decide by it, set "
        'method = "posterior" under [test]. If it is your own belief, for assurance, move it to [prior].'
    )
    return [ResultWarning("analysis_prior_unused", message)]


def _part_warnings(prior: Prior, trial: Trial) -> list[ResultWarning]:
    warnings: list[ResultWarning] = []
    points: list[float] = []
    for weight, part in components_of(prior):
        if isinstance(part, NormalPrior):
            if part.source:
                warnings += _reported_warnings("The prior's interval", part.centre, part.sd, trial)
            else:
                warnings += _scale_warnings(part, trial)
            warnings += _cut_warnings(part, weight)
        elif isinstance(part, Elicited):
            effects, chances = part.rule()
            sd = math.sqrt((effects - part.mean) ** 2 @ chances)
            warnings += _reported_warnings("Each elicited value", part.mean, sd, trial)
        elif isinstance(part, BetaPrior) and weight == 1:  # one part of a mixture may be meant to lie far off
            warnings += _beta_warnings(part, trial)
        elif isinstance(part, Points) and not isinstance(part, NullOrAlternative):
            points += part.effects
    return warnings + _point_warnings(points, trial)


def _cut_warnings(normal: NormalPrior, weight: float) -> list[ResultWarning]:
    if (cut := weight * normal.share_cut) <= LEAST_CUT:
        return []
    keys = [f'type = "normal", mean = {normal.centre:.4g}, sd = {normal.sd:.4g}'] if normal.source else []
    keys += [
        f"{key} = {end:.6g}"
        for key, end, kept in zip(("low", "high"), normal.support, normal.kept, strict=True)
        if end != kept and normal.mass(*sorted((end, kept))) > LEAST_CUT / 2 * normal.mass(*normal.kept)
    ]
    message = (
        f"The normal prior is cut to the possible rates, which leaves out {100 * cut:.2g}% of the prior. Narrow it "
        f"or, if the cut is meant, state it with {' and '.join(keys)}."
    )
    return [ResultWarning("prior_cut", message)]


def _reported_warnings(subject: str, mean: float, sd: float, trial: Trial) -> list[ResultWarning]:
    """With two arms an interval or quantiles compare them. Those on the scale of a key land far from the plan."""
    endpoint, planned = trial.endpoint, trial.alternative
    if trial.arms == 1 or abs(mean - planned) <= FAR_FROM_PLAN * sd:
        return []
    value = float(endpoint.contrast(mean))
    readings = {endpoint.key: endpoint.effect_at(value)}
    if (restated := endpoint.restatement) and value > 0:
        with suppress(ValueError):  # no such effect
            readings[restated.key] = endpoint.effect_at(restated.to_standard(endpoint.settings, value))
    key = min(readings, key=lambda each: abs(readings[each] - planned))
    if abs(mean - planned) <= abs(readings[key] - planned) + sd:
        return []
    scale = endpoint.wording.scale.removeprefix("log ")
    message = (
        f"{subject} is read as a {scale}, which puts the {endpoint.wording.quantity} at {endpoint.natural(mean):.3g}, "
        f"where {endpoint.planned:g} is planned. If it is for {key} itself, restate it as "
        f"{'treatment against control' if key == endpoint.key else f'a {scale}'}."
    )
    return [ResultWarning("prior_scale", message)]


def _reading(value: float, trial: Trial) -> tuple[str, float]:
    """What a positive number stands for on the endpoint's own scale, and the effect that it then gives."""
    endpoint = trial.endpoint
    readings = {endpoint.key: endpoint.effect_at(value)}
    if endpoint.is_ratio and endpoint.reference != 1:
        readings["ratio"] = endpoint.effect_at(value * endpoint.reference)
    return min(readings.items(), key=lambda reading: abs(reading[1] - trial.alternative))


def _may_be_slip(value: float, reach: float, trial: Trial) -> bool:
    """Whether it repeats the endpoint's own figure, or is over `reach` from the plan and nearer if read like that."""
    endpoint, planned = trial.endpoint, trial.alternative
    if not endpoint.reference or value <= 0 or math.isclose(value, planned):
        return False
    return value == endpoint.planned or abs(value - planned) > max(reach, abs(_reading(value, trial)[1] - planned))


def _misread(name: str, value: float, trial: Trial) -> str:
    endpoint = trial.endpoint
    return (
        f"The prior's {name} of {value:g} is read as {endpoint.wording.effect}, which puts the "
        f"{endpoint.wording.quantity} at {endpoint.natural(value):.3g}, where {endpoint.planned:g} is planned."
    )


def _scale_warnings(normal: NormalPrior, trial: Trial) -> list[ResultWarning]:
    mean, (low, high) = normal.centre, normal.kept
    if _may_be_slip(mean, FAR_FROM_PLAN * normal.sd, trial):
        key, meant = _reading(mean, trial)
        message = (
            f"{_misread('mean', mean, trial)} If {key} = {mean:g} was meant, write mean = {meant:.3g}, "
            'or give type = "interval" on the endpoint\'s own scale.'
        )
    elif trial.endpoint.reference and low > max(0, mean, trial.alternative):  # it leaves out both
        ends = {"low": _reading(low, trial)[1], "high": _reading(high, trial)[1]}
        keys = ends if trial.endpoint.direction > 0 else reversed(ends)  # the lowest ratio is the highest effect
        meant_ends = [f"{key} = {end:.3g}" for key, end in zip(keys, ends.values(), strict=True) if math.isfinite(end)]
        message = (
            f"{_misread('lowest effect', low, trial)} If the range is on the endpoint's own scale, replace it with "
            f"{' and '.join(meant_ends)}."
        )
    else:
        return []
    return [ResultWarning("prior_scale", message)]


def _point_warnings(points: list[float], trial: Trial) -> list[ResultWarning]:
    """A point at 0 or below, or at the planned effect, shows that they are all effects."""
    if any(each <= 0 or math.isclose(each, trial.alternative, rel_tol=0.01) for each in points):
        return []
    endpoint = trial.endpoint
    slips = [each for each in points if each == endpoint.reference or _may_be_slip(each, trial.distance, trial)]
    if not slips:
        return []
    key = _reading(slips[-1], trial)[0]
    scale = 1 if key == endpoint.key else endpoint.reference
    meant = listed([f"effect = {endpoint.effect_at(each * scale):.3g} for {each:g}" for each in points])
    message = f"{_misread('point', slips[-1], trial)} If {key} = {slips[-1]:g} was meant, write {meant}."
    return [ResultWarning("prior_scale", message)]


def _beta_warnings(beta: BetaPrior, trial: Trial) -> list[ResultWarning]:
    """Its a counts the patients with the outcome, even where that is a bad one."""
    endpoint, mean = trial.endpoint, beta.a / (beta.a + beta.b)
    sd = math.sqrt(mean * (1 - mean) / (beta.a + beta.b + 1))
    if not abs(1 - mean - endpoint.planned) < sd < abs(mean - endpoint.planned) / (FAR_FROM_PLAN + 1):
        return []
    message = (
        f"The beta prior puts the {endpoint.wording.quantity} at {mean:.3g}, where {endpoint.planned:g} is planned. If "
        f"a counts the patients without the outcome, write a = {beta.b:g} and b = {beta.a:g}."
    )
    return [ResultWarning("prior_scale", message)]


def power_warnings(
    goals: Iterable[Goal], constraints: Iterable[Constraint], power: float | None
) -> list[ResultWarning]:
    """For a search for these goals, whose design has this power."""
    formulas = [*(goal.formula for goal in goals), *(each.quantity for each in constraints)]
    if power is None or any(names_in(formula) & USES_THE_RESULT for formula in formulas):
        return []
    message = (
        f"Nothing in the objective or the constraints asks for power, so the search ignored it: the design has a "
        f"power of {number(power, 3)}. Add min_power = 0.8, say, under [constraints]."
    )
    return [ResultWarning("power_ignored", message)]
