"""Formulas estimated from virtual trials, with standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from optdesign import progress
from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.formula.program import Program, compile_formula, names_in
from optdesign.formula.symbols import DATA
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.both_counts import CountPosterior, sees_both_counts
from optdesign.scoring.data_kinks import given_result
from optdesign.scoring.observed import Observed
from optdesign.scoring.scorer import Scorer, Term, terms_of
from optdesign.simulation.cohorts import Runs
from optdesign.simulation.tally import Tally
from optdesign.simulation.trials import run_trials, trials_at_once

FAR = 4  # standard errors


def estimate(
    assumptions: Assumptions, design: Design, formulas: Sequence[sympy.Expr], runs: int, seed: int
) -> list[tuple[float, float]]:
    """Each formula's estimate and standard error, from `runs` trials under each scenario that the formulas name."""
    formulas = Scorer(assumptions, formulas).at_peaks(design)
    groups: dict[tuple[Prior, bool], list[Term]] = {}
    for term in terms_of(assumptions, formulas):
        # Every input is drawn, even one that the scorer leaves out as of no account to this term.
        scenario = assumptions.prior if term.scenario is assumptions.prior.of_data else term.scenario
        groups.setdefault((scenario, term.obeys_futility or design.futility_binds), []).append(term)
    keys = [term.key for terms in groups.values() for term in terms]
    means, covariance = np.zeros(len(keys)), np.zeros((len(keys), len(keys)))
    block = trials_at_once(assumptions.trial, design)
    for index, ((scenario, obey_futility), terms) in enumerate(groups.items()):
        rng, tally = np.random.default_rng([seed, index]), Tally(len(terms))
        while tally.count < runs:
            progress.report(f"simulated {index * runs + tally.count:,} of {len(groups) * runs:,} trials")
            truth = assumptions.trial.treatments.whole(scenario.draw_truths(rng, min(block, runs - tally.count)))
            # While the last block is still held, the system does not take back the memory that the next one needs.
            ended = run_trials(rng, assumptions.trial, design, truth, obey_futility)
            payoffs = _payoffs(rng, assumptions, design, terms, truth, ended)
            tally.add(payoffs)
        own = slice(start := keys.index(terms[0].key), start + len(terms))
        means[own], covariance[own, own] = tally.means, tally.covariance  # scenarios share no trials
    known = {**assumptions.values, "n_max": np.float64(design.n_max)}
    return [_combine(compile_formula(formula), known, keys, means, covariance) for formula in formulas]


def false_claims(trial: Trial, design: Design, runs: int, seed: int) -> tuple[float, float]:
    """The larger family-wise error, with one treatment and with all but one working, and its standard error."""
    count, block, errors = len(trial.treatments), trials_at_once(trial, design), []
    for working in sorted({1, count - 1}):
        rng, false = np.random.default_rng([seed, working, count]), 0
        effects = [trial.alternative] * working + [trial.null] * (count - working)
        for start in range(0, runs, block):
            progress.report(f"simulated {start:,} of {runs:,} trials in which {working} of {count} treatments work")
            truth = Truth(tuple(np.full(min(block, runs - start), each) for each in effects))
            rejected = run_trials(rng, trial, design, truth, design.futility_binds).rejected
            assert rejected is not None
            false += int(rejected[working:].any(axis=0).sum())
        errors.append(false / runs)
    error = max(errors)
    return trial.sides * error, trial.sides * max(1 / runs, (error * (1 - error) / runs) ** 0.5)


def _payoffs(
    rng: np.random.Generator, assumptions: Assumptions, design: Design, terms: Sequence[Term], truth: Truth, ended: Runs
) -> Array:
    """What each of some trials is worth under each term."""
    needs = frozenset().union(*(names_in(term.payoff) for term in terms))
    inputs = assumptions.inputs(ended.exit, truth, {"success", *needs} - ended.drawn.keys()) | ended.drawn
    inputs["success"] = ended.success.astype(float)
    payoffs = [term.payoff for term in terms]
    if any(sees_both_counts(assumptions, payoff, design) for payoff in payoffs):
        posterior = CountPosterior(assumptions, payoffs, design.largest_arms)
        inputs |= posterior.after(*ended.last_seen) | {"estimate": ended.estimate}
    elif not DATA.isdisjoint(needs):
        with np.errstate(all="ignore"):
            observed = Observed(assumptions, ended.exit.look.comparison(ended.exit.arm), payoffs, truth.others)
            inputs |= observed.at_estimate(ended.estimate, needs)
    for name, distribution in sorted(assumptions.uncertain.items()):
        if name in needs:
            inputs[name] = distribution.draw(rng, len(truth))

    def worth(term: Term) -> Numbers:
        if not term.sees_data:
            return compile_formula(term.payoff)(inputs)
        # What a result multiplies by 0 need not be defined there, as in the computed figures.
        failure, success = (compile_formula(given_result(term.payoff, result))(inputs) for result in (0, 1))
        return np.where(ended.success, success, failure)

    return np.array([np.broadcast_to(worth(term), truth.shape) for term in terms], float)


def _combine(
    program: Program, known: dict[str, Any], keys: list[Any], means: Array, covariance: Array
) -> tuple[float, float]:
    """A formula of several means, and its standard error by the delta method."""
    used = [index for index, key in enumerate(keys) if key in program.inputs]
    covariance = covariance[np.ix_(used, used)]
    # A short step keeps a ratio's slope true, and a floor on it keeps rounding out of the slope.
    steps = np.maximum(1e-3 * np.sqrt(np.abs(np.diag(covariance))), np.maximum(1e-9 * np.abs(means[used]), 1e-300))

    def shifted(shifts: Array) -> Array:
        inputs = known | {keys[index]: means[index] + row for index, row in zip(used, shifts, strict=True)}
        return np.broadcast_to(program(inputs), shifts.shape[1:])

    values = shifted(np.hstack([np.zeros((len(used), 1)), np.diag(steps), -np.diag(steps)]))
    with np.errstate(all="ignore"):
        slopes = (values[1 : 1 + len(used)] - values[1 + len(used) :]) / (2 * steps)
        se = np.sqrt(np.abs(slopes @ covariance @ slopes))
        if se == 0 and used:
            # A loss that is cut at 0 has no slope there, but may rise within the error of a mean. So look further.
            far = np.diag(FAR * np.sqrt(np.abs(np.diag(covariance))))
            se = np.nanmax(np.abs(shifted(np.hstack([far, -far])) - values[0]), initial=0) / FAR
        return float(values[0]), float(se)
