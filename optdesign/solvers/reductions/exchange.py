"""The exchange method, which lets any solver take `highest` and `lowest`.

    highest(payoff)   is replaced by   max over a few effects e of expect(payoff, e)

Each round solves that problem, and adds the effects at which its answer is most extreme. Where a higher `highest` can
only hurt, as in a worst case, the replacement is a relaxation. A round's bound then holds for the real problem, and
an answer that needs no new effect is its optimum. Otherwise the method only finds good designs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from optdesign.designs.base import Design
from optdesign.formula import functions
from optdesign.formula.functions import Expect, Extreme, build
from optdesign.scoring.extremes import range_of
from optdesign.scoring.forms import direction
from optdesign.scoring.goals import Constraint
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.general.descent import Descent
from optdesign.solvers.general.enumeration import Enumeration
from optdesign.solvers.run import Run
from optdesign.solvers.search import PROVED_GAP, Certificate, Search
from optdesign.solvers.solver import Solver, choose
from optdesign.solvers.task import Task

Effects = Mapping[Extreme, list[float]]

ROUNDS = 12
CLOSE_ENOUGH = 1e-4  # as a share of the loss, for a solver that proves nothing
SMALL_MISS = 1e-4  # of a limit. A solver that sits on the limit would close in on it from outside for ever


def needs_exchange(solvers: Sequence[Solver], search: Search, forced: str | None) -> bool:
    """The general solvers can take extremes as they are, but a descent over stopping bounds is faster without."""
    if not search.scorer.extremes:
        return False
    plain = Search(at_effects(search.task, first_effects(search)), search.family, Incumbent(), search.clock)
    solver = choose(solvers, plain, forced)
    is_single_stage = search.family.reference() is search.family
    return not (isinstance(solver, Enumeration) or (isinstance(solver, Descent) and is_single_stage))


def first_effects(search: Search) -> dict[Extreme, list[float]]:
    """A design is least decided, and so usually at its worst, a little past halfway to the alternative."""
    trial, assumptions = search.trial, search.task.assumptions
    middle = trial.null + trial.distance * 0.6
    return {node: [float(np.clip(middle, *range_of(assumptions, node)))] for node in search.scorer.extremes}


def _seeded_effects(search: Search) -> dict[Extreme, list[float]]:
    """Where the best single-stage design has its extremes, if those are any worse than at the first effects."""
    scan, effects = search.scan, first_effects(search)
    design = scan.batch.design(search.trial, scan.best)
    for node, known in effects.items():
        peak = search.scorer.peak(node, design)
        (usual,) = Scorer(search.task.assumptions, [build(Expect, node.args[0], sympy.Float(known[0]))]).score(design)
        if np.isfinite(peak.value) and node.sign * (peak.value - usual) > CLOSE_ENOUGH * abs(usual):
            known[0] = float(peak.effect)
    return effects


def at_effects(task: Task, effects: Effects, margins: Mapping[Constraint, float] | None = None) -> Task:
    """The task with each extreme taken over these effects alone, and some limits tightened by a margin."""
    means = {node: [build(Expect, node.args[0], sympy.Float(each)) for each in effects[node]] for node in effects}
    changes = {
        node: build(sympy.Max if node.sign > 0 else sympy.Min, *each) if each[1:] else each[0]
        for node, each in means.items()
    }
    constraints = []
    for each in task.constraints:
        limit = each.limit - each.sign * (margins or {}).get(each, 0.0)
        # A limit on a worst case is one limit at each effect, and those are linear.
        splits = each.quantity in means and each.quantity.sign == each.sign
        quantities = means[each.quantity] if splits else [functions.replace(each.quantity, changes)]
        constraints += [replace(each, quantity=quantity, limit=limit) for quantity in quantities]
    criteria = tuple(each._replace(formula=functions.replace(each.formula, changes)) for each in task.criteria)
    return replace(task, criteria=criteria, constraints=tuple(constraints))


def exchange(search: Search, solve: Callable[[Task, Incumbent], Run]) -> Run:
    """Offer to `search` the answer of each round. `solve` searches a task that has no extremes."""
    effects, margins = _seeded_effects(search), dict.fromkeys(search.constraints, 0.0)
    is_relaxation = _is_relaxation(search)
    for round in range(ROUNDS):
        # The first effects may be too mild to hold the size down.
        task = replace(at_effects(search.task, effects, margins), may_truncate=search.task.may_truncate or not round)
        run = solve(task, found := Incumbent())
        known, valid = run.search.certificate, is_relaxation and not any(margins.values())
        bound = None if not valid else found.key[0] if known.proved and found.designs else known.bound
        search.unsearched, search.reach = run.search.unsearched, run.search.reach
        search.undefined += run.search.undefined
        if not found.designs:
            search.certificate = Certificate(known.up_to, known.proved and valid)
            break
        search.offer_design(design := found.designs[0])
        values = search.scorer.score(design)
        tolerance = PROVED_GAP / 10 if known.proved else CLOSE_ENOUGH
        losses = zip(search.losses(values), found.key, strict=False)
        settled = search.violation(values) == 0 and all(
            abs(real - seen) <= tolerance * abs(seen) for real, seen in losses
        )
        search.certificate = Certificate(known.up_to, bool(settled and valid and known.proved), bound)
        if not settled and not known.proved:
            for each, excess in zip(search.constraints, search.excesses(values), strict=True):
                if each.quantity.has(Extreme) and 0 < excess < SMALL_MISS:
                    margins[each] += 2 * float(excess) * each.scale
        progress = _add_peaks(search.scorer, design, effects) or any(margins.values())
        must_repeat = task.may_truncate and not search.task.may_truncate
        if not run.complete or ((settled or not progress) and not must_repeat):
            break
    reason = f"{run.reason}; each highest or lowest was taken over a few effects, adding the most extreme in turn"
    return Run(search, run.solver, reason, run.complete, run.exhaustive)


def _add_peaks(scorer: Scorer, design: Design, effects: Effects) -> bool:
    added = False
    for node, known in effects.items():
        if (effect := float(scorer.peak(node, design).effect)) not in known:
            known.append(effect)
            added = True
    return added


def _is_relaxation(search: Search) -> bool:
    """Whether a less extreme value never makes the first loss or a constraint worse."""
    signed = [search.criteria[0], *((each.quantity, each.sign) for each in search.constraints)]
    return all(
        direction(search.scorer, formula, node) == sign * node.sign
        for formula, sign in signed
        for node in search.scorer.extremes
        if formula.has(node)
    )
