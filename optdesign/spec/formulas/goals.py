"""Turns the objectives and constraints of a spec into resolved formulas, and checks them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import sympy

from optdesign.designs.family import Family
from optdesign.designs.no_trial import NoTrial
from optdesign.errors import Fault, Faults, SpecError, located, shorten, suggest
from optdesign.formula.columns import column
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA, OUTCOMES, RESERVED, STOPS, characteristic
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.goals import Constraint, Goal
from optdesign.scoring.kinks import ENDINGS
from optdesign.scoring.scorer import LEVELS, Scorer
from optdesign.spec.formulas.baselines import Baselines, without_trial
from optdesign.spec.formulas.compromise import best_of_label, compromise_goal, losses_in, per_regret, scaled
from optdesign.spec.formulas.constraints import conditions_of, read_constraints
from optdesign.spec.formulas.entries import Entry
from optdesign.spec.formulas.placement import check_formula
from optdesign.spec.formulas.posteriors import with_posteriors_open
from optdesign.spec.formulas.resolve import Resolver, circular_loss, with_own_prior


@dataclass(frozen=True)
class ResolvedGoals:
    goals: dict[str, Goal]
    constraints: list[Constraint]
    tables: dict[str, Any]  # [objectives] and [constraints], in their standard form
    baseline_keys: dict[str, str]  # by label, where the spec states a baseline


def resolve_goals(resolver: Resolver, shared: object, faults: Faults) -> ResolvedGoals:
    """The goals and constraints that have no fault."""
    goals, objectives = {}, {}
    for label, entry in resolver.entries.items():
        constraints, own = read_constraints(entry.constraints, entry, resolver, faults)
        objectives[label] = {**entry.definition, **entry.parameters, **({"constraints": own} if own else {})}
        objectives[label] |= {"prior": entry.prior_table} if entry.prior else {}
        with faults.gather():
            goals[label] = _goal(entry, [_as_searched(each, entry, resolver) for each in constraints], resolver)
    constraints, standard = read_constraints(shared, None, resolver, faults)
    constraints = [_as_searched(each, None, resolver) for each in constraints]
    baselines = Baselines(resolver)
    if len(goals) == len(resolver.entries):  # or else one might borrow a faulty one
        for label, entry in resolver.entries.items():
            with faults.gather():
                goals[label] = replace(goals[label], baseline=baselines.of(entry))
        for label, entry in resolver.entries.items():
            if "compromise" in entry.definition and not resolver.unread:
                with faults.gather(), located(f"{entry.place} compromise"):
                    goals[label] = _compromise(entry, goals, resolver)
    with faults.gather():
        _check_no_circle(goals, resolver)
    faults.add(*resolver.missing())
    return ResolvedGoals(goals, constraints, {"objectives": objectives, "constraints": standard}, baselines.keys)


def _as_searched(constraint: Constraint, entry: Entry | None, resolver: Resolver) -> Constraint:
    """A limit such as min_assurance takes the objective's own prior. One on a loss is linear without the floor."""
    quantity = constraint.quantity
    if constraint.name[4:] in RESERVED:
        quantity = with_own_prior(quantity, entry)
    if constraint.is_upper and constraint.holds(0.0):
        quantity = resolver.unfloored.get(quantity, quantity)
    return replace(constraint, quantity=quantity)


def _compromise(entry: Entry, goals: dict[str, Goal], resolver: Resolver) -> Goal:
    if (stated := entry.definition["compromise"]) is True:
        weights, parties = None, [label for label, each in resolver.entries.items() if each.is_party]
        names = [name for label in parties for name in (best_of_label(label), per_regret(label))]
        resolver.values |= dict.fromkeys(names, np.float64(np.nan))
    else:
        weights = {}
        for name, weight in stated.items():
            if (party := resolver.entry_labelled(name)) is None:
                raise SpecError(f"weighs {shorten(name)}, which is no label. {suggest(name, resolver.entries)}")
            if party.label in weights:
                raise SpecError(f"weighs {party.label} twice. Keep one weight.")
            weights[party.label] = weight
        parties = list(scaled(weights))
    if not parties:
        raise SpecError("has no objectives to weigh. Add a table under [objectives] for each party.")
    goal = compromise_goal(entry.label, entry.objective, weights, [goals[label] for label in parties])
    return replace(goal, constraints=goals[entry.label].constraints)


def _check_no_circle(goals: dict[str, Goal], resolver: Resolver) -> None:
    """An optimum rests on the losses in its objective's own constraints too."""
    try:
        TopologicalSorter({label: losses_in(goal.formulas, goals) for label, goal in goals.items()}).prepare()
    except CycleError as error:
        label = error.args[1][0]
        raise SpecError(f"{resolver.entries[label].place} {circular_loss(label)}") from None


def _goal(entry: Entry, constraints: list[Constraint], resolver: Resolver) -> Goal:
    objective, scope = entry.objective, resolver.scope(entry)
    if entry.definition.get("compromise") is True:  # its formula comes from those of the others
        return Goal(entry.label, objective, sympy.S.Zero, constraints=tuple(constraints))

    def resolve(formula: sympy.Expr | None) -> sympy.Expr | None:
        try:
            return None if formula is None else resolver.resolve(formula, entry, entry.place).expression
        except SpecError as error:  # what names no key is a fault of its formula
            faults = [
                Fault(each.message, entry.path) if each.path in ((), entry.path[:2]) else each for each in error.faults
            ]
            raise SpecError(*faults) from None

    formula, tie_break = resolve(objective.formula), resolve(objective.tie_break)
    parts = {name: resolve(part) for name, part in objective.parts.items()}
    resolve(objective.baseline)  # so that its parameters count as used
    conditions = [each for used in [entry, *scope.referred.values()] for each in conditions_of(used, resolver)]
    return Goal(
        entry.label,
        objective,
        formula,
        parts,
        tie_break,
        tuple(conditions),
        tuple(constraints),
        scope.inputs,
        scope.formulas,
    )


def needs_test(resolved: ResolvedGoals, has_objective: bool) -> bool:
    """Whether an objective or a constraint depends on a test's verdict, at the end or at an interim look.

    With no objective the trial is taken to be for its test, unless a constraint asks something of its estimate.
    """
    formulas = [each.quantity for each in resolved.constraints]
    if not (has_objective or any(names_in(formula) & {*DATA, "standard_error"} for formula in formulas)):
        return True
    for goal in resolved.goals.values():
        formulas += [
            goal.formula,
            *goal.parts.values(),
            *(each.quantity for each in goal.conditions + goal.constraints),
        ]
    return any(names_in(formula) & {"success", *LEVELS, *STOPS} for formula in formulas)


def check_goals(
    resolved: ResolvedGoals,
    resolver: Resolver,
    assumptions: Assumptions,
    families: Sequence[Family],
    has_prior: bool,
    faults: Faults,
) -> None:
    # Any other name has its fault already.
    known = {*RESERVED, *LEVELS, *OUTCOMES, *resolver.values, *resolver.uncertain}
    known |= {column(heading).name for heading in resolver.columns}
    sound = not faults.found

    def check(formula: sympy.Expr | None, families: Sequence[Family], entry: Entry | None) -> None:
        if formula is not None and names_in(with_posteriors_open(formula)) <= known:
            check_formula(formula, assumptions, families, resolver.scope(entry).formulas, has_prior)

    def check_constraints(constraints: Sequence[Constraint], entry: Entry | None) -> None:
        place = entry.place if entry else "[constraints]"
        for constraint in constraints:
            is_condition = constraint.origin == "condition"
            subject = f'has the condition "{constraint.name}", which' if is_condition else shorten(constraint.name)
            table = ("objectives", entry.label, "constraints") if entry else ("constraints",)
            key = constraint.name if re.fullmatch(r"(min|max)_[^<>]+", constraint.name) else "rules"
            path = table[:2] if is_condition else (*table, key)
            with faults.gather(), located(place, path), located(subject):
                check(constraint.quantity, families, entry)
                _check_size(constraint, families)
                if is_condition and sound:
                    _check_condition(constraint, assumptions)

    for label, goal in resolved.goals.items():
        entry = resolver.entries[label]
        used = [entry, *resolver.scope(entry).referred.values()]
        used = [each for each in used if each.label in resolver.entries or not entry.prior]
        if not has_prior and any(each.objective.needs_prior and not each.prior for each in used):
            faults.add(Fault(f"{entry.place} needs a [prior]: a belief about the true effect. Add one.", ("prior",)))
        with faults.gather(), located(entry.place, entry.path):
            for formula in [goal.formula, *goal.parts.values()]:
                check(formula, families, entry)
            check(goal.tie_break, (), entry)
            check_constraints(goal.conditions + goal.constraints, entry)
        key = resolved.baseline_keys.get(label)
        with faults.gather(), located(f"{entry.place} {key or 'has a baseline that'}"):
            if key or not faults.found:  # one that is not stated repeats the faults of the formula
                check(goal.baseline, (), entry)
            if key and not faults.found and without_trial(goal.baseline, assumptions) is None:
                raise SpecError("has no value with no trial, where n is 0. Check its powers, logs and divisions.")
    check_constraints(resolved.constraints, None)


def _check_size(constraint: Constraint, families: Sequence[Family]) -> None:
    """A size past the limit is not searched, so nothing could be said of whether a design exists there."""
    if families and constraint.quantity == characteristic.n_max and not constraint.is_upper:
        widest = max(families, key=lambda family: family.size_limit)
        if constraint.limit > widest.size_limit > 0:
            raise SpecError(
                f"asks for n of {constraint.limit:,.0f}, and the limit for family {widest.name}"
                f"{widest.limit_note} is {widest.size_limit:,}."
            )


def _check_condition(constraint: Constraint, assumptions: Assumptions) -> None:
    """One that is the same for every design can be settled before the search."""
    if names_in(constraint.quantity).isdisjoint({*ENDINGS, *LEVELS, "n_max", *assumptions.searched}):
        (value,) = Scorer(assumptions, [constraint.quantity]).score(NoTrial(0, False))
        if not np.all(constraint.holds(value)):
            raise SpecError("these inputs do not meet, whatever the design. Change them, or the objective.")
