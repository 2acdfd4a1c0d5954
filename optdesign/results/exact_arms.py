"""Where an approximation misleads in a trial of several treatments. `exact.py` does the same for one."""

from dataclasses import replace

import numpy as np
from scipy import special

from optdesign.arrays import Array, bisect
from optdesign.designs.base import Design
from optdesign.designs.exact_sums import likely_totals
from optdesign.designs.fixed import Fixed
from optdesign.designs.several_arms import adjusted_z
from optdesign.errors import ResultWarning
from optdesign.model.endpoints.survival import AT_RISK_PER_EVENT
from optdesign.model.trial import Trial
from optdesign.results.exact import (
    ALPHA_EXCESS,
    POWER_ERROR,
    alpha_warning,
    doubt_warnings,
    power_warning,
    small_sample_warning,
)
from optdesign.results.result import Characteristics, ExactFigures
from optdesign.stats.quadrature import legendre
from optdesign.words import number

LARGEST_GRID = 2_000_000  # pairs of counts


def checked_figures(
    trial: Trial, design: Design, figures: Characteristics
) -> tuple[ExactFigures | None, list[ResultWarning]]:
    if not design.n_max or figures.power is None:
        return None, []
    if (exact := _exact(trial, design)) is not None:
        return exact, _error_rates(trial, design, figures, exact)
    warnings = doubt_warnings(trial, design)
    if not trial.has_test:
        return None, warnings
    return None, [*warnings, *_estimated_variance(trial, design, figures.power), *_shared_events(trial, design)]


def _exact(trial: Trial, design: Design) -> ExactFigures | None:
    null, planned = _exact_powers(trial, design, trial.null), _exact_powers(trial, design, trial.alternative)
    if null is None or planned is None:
        return None
    error = null["marginal" if trial.treatments.adjustment == "none" else "disjunctive"]
    return ExactFigures(min(1.0, trial.sides * error), min(1.0, planned[trial.treatments.power_type]))


def _exact_powers(trial: Trial, design: Design, effect: float) -> dict[str, float] | None:
    """Given the control's count, the tests are independent. Treatments with the same count are ranked by lot."""
    endpoint, treatments, sample = trial.endpoint, trial.treatments, trial.sample(design.looks[0])
    totals = [likely_totals(trial, sample, float(each)) for each in treatments.effects_at(effect)]
    if design.single_threshold is None or totals[0] is None or None in totals:
        return None
    treated, control = [each[0] for each in totals if each], totals[0][1]
    counts = np.arange(min(each.least for each in treated), max(each.values[-1] for each in treated) + 1)
    if len(counts) * len(control.chances) > LARGEST_GRID:
        return None
    chances = np.zeros((len(treated), len(counts)))
    for row, each in zip(chances, treated, strict=True):
        row[each.values - counts[0]] = each.chances
    counts, chances = counts[:: endpoint.direction], chances[:, :: endpoint.direction]  # the best count comes last
    with np.errstate(all="ignore"):
        data = np.array(np.meshgrid(counts, control.values, indexing="ij"))
        passes = endpoint.observe(data, sample) > design.single_threshold
    given_control, best = chances @ passes, treatments.best - 1
    rivals = np.delete(chances, best, axis=0)
    behind = np.cumsum(rivals, axis=1) - rivals
    lots = zip(*legendre(len(treated)), strict=True)
    leads = sum(weight * (behind + lot * rivals).prod(axis=0) for lot, weight in lots)
    found = {
        "marginal": given_control[best],
        "disjunctive": 1 - (1 - given_control).prod(axis=0),
        "conjunctive": given_control[np.subtract(treatments.effective, 1)].prod(axis=0),
        "selection": (chances[best] * leads) @ passes,
    }
    return {kind: float(each @ control.chances) for kind, each in found.items()}


def _error_rates(trial: Trial, design: Design, figures: Characteristics, real: ExactFigures) -> list[ResultWarning]:
    level, warnings = max(figures.alpha or 0, trial.alpha or 0), []
    if real.alpha > level * (1 + ALPHA_EXCESS):
        advice = "Quote the real figure, or lower alpha under [test] until that keeps the level."
        warnings.append(alpha_warning(trial, design, number(real.alpha, 3), level, advice))
    if figures.power is not None and abs(real.power - figures.power) > POWER_ERROR:
        remedy = ", or raise min_power until that is enough" if real.power < figures.power else ""
        advice = f"Quote the real figure{remedy}."
        warnings.append(power_warning(trial, design, number(real.power, 3), figures.power, advice))
    return warnings


def _estimated_variance(trial: Trial, design: Design, power: float) -> list[ResultWarning]:
    """A z test of means takes the variance as known, and the real analysis will estimate it."""
    with_t, look = trial.endpoint.with_estimated_variance(), design.looks[0]
    if with_t is None or not isinstance(design, Fixed) or trial.z_alpha is None:
        return []
    if with_t.why_two_arms_only(trial.treatments.adjustment) or not with_t.can_test(trial.sample(look)):
        return []
    other = replace(trial, endpoint=with_t)
    critical = float(with_t.critical_value(other.sample(look), adjusted_z(other, look, trial.z_alpha)))
    real = replace(design, critical_value=critical).power_at(other, np.array([trial.alternative])).item()
    if power - real <= POWER_ERROR:
        return []
    finding = f"has a {trial.treatments.power_name} of {number(real, 3)}, not {number(power, 3)}."
    return [small_sample_warning(design, f'{finding} Set method = "t" under [test].')]


def _shared_events(trial: Trial, design: Design) -> list[ResultWarning]:
    """The figures share the events as the patients are shared. Really an arm with a lower hazard has fewer."""
    look, treatments = design.looks[-1], trial.treatments
    if (events := trial.timing.events(look)) is None or (bound := design.boundaries_at(trial)[-1].efficacy) is None:
        return []
    with_event = float(events / look.n) / (1 if trial.timing.size_unit == "patients" else AT_RISK_PER_EVENT)
    treated, control = look.shares
    patients, hazards = np.array([*[treated / len(treatments)] * len(treatments), control]), [*treatments.planned, 1.0]

    def events_by(time: float) -> Array:
        return patients * -np.expm1(-time * np.array(hazards))

    by_arm = events_by(np.exp(bisect(lambda log_time: events_by(np.exp(log_time)).sum() > with_event, -30, 30, 40)[1]))
    pair = [treatments.best - 1, -1]
    ratio, drift = by_arm[pair].sum() / by_arm.sum() / patients[pair].sum(), trial.z_law(look, trial.alternative).mean
    computed, real = special.ndtr(drift * np.sqrt([1, ratio]) - bound)
    if abs(real - computed) <= POWER_ERROR:
        return []
    events_are, power_is = ("fewer", "lower") if ratio < 1 else ("more", "higher")
    message = (
        f"The figures share the events among the arms as the patients are shared. At the planned hazards, treatment "
        f"{treatments.best} and the control have about {abs(100 * (ratio - 1)):.0f}% {events_are} events than that, so "
        f"the real marginal power is about {abs(real - computed):.2f} {power_is}. Check with optdesign simulate."
    )
    return [ResultWarning("approximate_power", message)]
