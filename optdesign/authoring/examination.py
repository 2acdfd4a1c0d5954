"""The checks on one objective."""

import math
from dataclasses import replace

import numpy as np
import sympy

from optdesign import progress
from optdesign.arrays import Array
from optdesign.authoring.agreement import RUNS, compare_with_simulation
from optdesign.authoring.stand_ins import (
    DESIGNS,
    ENDPOINTS,
    EVERY_N_UP_TO,
    StandIn,
    endpoints_of,
    made_up_values,
    sample_design,
    scan,
    sizes_up_to,
)
from optdesign.authoring.static_checks import check_symbols, doubts_about
from optdesign.errors import SpecError, located
from optdesign.formula.objective import Objective
from optdesign.results.figures import result_for
from optdesign.results.plugin_check import ObjectiveCheck
from optdesign.results.result import Result
from optdesign.scoring.goals import Goal
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.audit import meets
from optdesign.spec.problem import Problem
from optdesign.spec.registry import Registry
from optdesign.studies.solve import solve_goal

SEARCH_WORK = 30 * progress.WORK_PER_SECOND  # any feasible design will do to simulate
GUARD = "Guard it with where(), or state where it holds under conditions=."


class Examination:
    """Stops at the first kind of fault, since each check rests on those before it."""

    def __init__(self, objective: Objective, registry: Registry) -> None:
        self.objective, self.registry = objective, registry
        self.passed: list[tuple[str, str]] = []
        self.warnings: list[str] = []

    def run(self, problem: Problem | None = None, goal: Goal | None = None) -> ObjectiveCheck:
        """On the spec's problem if there is one, and else on stand-in trials."""
        faults: tuple[str, ...] = ()
        runs_on = {}
        try:
            with located(f"{self.objective.name}:"):
                check_symbols(self.objective, self.registry)
                self.passed.append(("Symbols", "all are declared, and every function compiles"))
                self.warnings += doubts_about(self.objective, self.registry)
                stand_in = self._on_stand_ins() if problem is None or goal is None else self._on_spec(problem, goal)
                runs_on = {
                    family: {
                        endpoint: _runs(stand_in, endpoint, family) for endpoint in endpoints_of(family, self.registry)
                    }
                    for family in self.registry.families
                }
        except SpecError as error:
            faults = error.args
        return ObjectiveCheck(
            self.objective.name, tuple(self.passed), faults, tuple(dict.fromkeys(self.warnings)), runs_on
        )

    def _on_stand_ins(self) -> StandIn:
        stand_in, endpoint, sizes = self._usable_stand_in()
        self._passed_range(f"on a {endpoint} trial{' with made-up inputs' if stand_in.values else ''}", sizes)
        self._check_range_ends(stand_in, endpoint, sizes)
        self._simulate_stand_ins(stand_in, endpoint, sizes)
        return stand_in

    def _passed_range(self, setting: str, sizes: Array) -> None:
        self.passed.append(("Outcomes", "they stand only inside expect"))
        self.passed.append(("Values", f"finite for n from {sizes[0]:,} to {sizes[-1]:,}, {setting}"))

    def _usable_stand_in(self) -> tuple[StandIn, str, Array]:
        """The first stand-in trial, and made-up values, on which the objective is finite wherever it claims to hold."""
        refusals, undefined, small = [], [], []
        for values in made_up_values(self.objective):
            stand_in = StandIn(self.objective, self.registry, values)
            for endpoint in ENDPOINTS:
                progress.report(f"trying {self.objective.name} on a {endpoint} trial")
                try:
                    problem = stand_in.problem(endpoint)
                except SpecError as error:
                    refusals.append(error)
                    continue
                found = scan(problem, problem.goal(None), sizes_up_to(EVERY_N_UP_TO))
                if found.undefined:
                    undefined.append(f"{found.fault()}, on a {endpoint} trial{stand_in.in_words()}.")
                elif DESIGNS["simon"]["n"] in found.sizes and DESIGNS["fixed"]["n"] in found.sizes:
                    return stand_in, endpoint, found.sizes
                elif len(found.sizes):
                    small.append((stand_in, endpoint, found.sizes))
                break
        if small and not undefined:
            return small[0]
        if undefined:
            raise SpecError(f"{undefined[0]} {GUARD} If these made-up inputs are unfair to it, give --spec.")
        if refusals and not any("do not meet" in str(error) for error in refusals):
            # A trial with every outcome tells the real fault; another may only lack one.
            raise refusals[min(len(refusals) - 1, list(ENDPOINTS).index("two-arm binary"))]
        raise SpecError("no made-up inputs meet its conditions. Check them, or give --spec with inputs that do.")

    def _check_range_ends(self, stand_in: StandIn, endpoint: str, sizes: Array) -> None:
        for parameter in self.objective.parameters:
            for end in {end for end in parameter.range if end is not None and parameter.allows(end)}:
                try:
                    problem = replace(stand_in, values={**stand_in.values, parameter.name: end}).problem(endpoint)
                    undefined = bool(scan(problem, problem.goal(None), sizes[:: 1 + len(sizes) // 5]).undefined)
                except SpecError as error:  # a condition may rule this end out, which is as good as a range
                    undefined = "not a real number" in str(error)
                if undefined:
                    remedy = "Give it positive=True." if end == 0 == parameter.range[0] else "Narrow its range."
                    self.warnings.append(f"It is not finite at {parameter.name} = {end:g}, which is allowed. {remedy}")

    def _simulate_stand_ins(self, stand_in: StandIn, endpoint: str, sizes: Array) -> None:
        n = int(min(sizes, key=lambda size: (size % 2, abs(size - DESIGNS["fixed"]["n"]))))
        staged = [("one-arm binary", "simon"), ("normal", "two_stage")]
        results = [_sample(stand_in, endpoint, "fixed", n=n), *(_sample(stand_in, *each) for each in staged)]
        if not self._simulate([result for result in results if result is not None]):
            self.warnings.append("It runs on no stand-in trial with exact figures, so simulation could not confirm it.")

    def _simulate(self, results: list[Result]) -> bool:
        """Whether any was confirmed. Where the figures rest on a normal approximation, a difference proves nothing."""
        confirmed = False
        for result in results:
            self.warnings += [each.message for each in result.warnings if each.code == "numerical_error"]
            if result.problem.trial.endpoint.wording.approximation:
                continue
            agreement = compare_with_simulation(result)
            if not agreement.holds:
                raise SpecError(
                    f"it disagrees with {RUNS:,} simulated trials: {agreement.figures}. Its payoff may spike or swing "
                    "with the effect, or have no finite mean. Smooth it, or write each jump with where(), Max or Min."
                )
            self.passed.append(("Simulation", agreement.figures))
            confirmed = True
        return confirmed

    def _on_spec(self, problem: Problem, goal: Goal) -> StandIn:
        def finite_sizes(largest: int) -> Array:
            if (found := scan(problem, goal, sizes_up_to(largest))).undefined:
                raise SpecError(f"{found.fault()}, in {problem.source}. {GUARD}")
            return found.sizes

        sizes = finite_sizes(EVERY_N_UP_TO)
        result = solve_goal(problem, goal, None, clock := progress.Clock(math.inf).allowing(SEARCH_WORK))
        clock.raise_if_interrupted()
        if result.design is None:
            raise SpecError(f"no design meets the constraints of {problem.source}, so none can be simulated.")
        for warning in result.warnings:
            if warning.code == "undefined":
                raise SpecError(f"{warning.message} {GUARD}")
        if 2 * result.design.n_max > EVERY_N_UP_TO:
            sizes = finite_sizes(2 * result.design.n_max)
        self._passed_range(f"in {problem.source}", sizes if len(sizes) else np.array([result.design.n_max]))
        confirmed = self._simulate([result])
        # The spec's own values may suit no other trial, as when they name a rate or a scenario.
        given = {name: value for name, value in goal.inputs.items() if not isinstance(value, sympy.Expr)}
        try:
            stand_in, endpoint, sizes = self._usable_stand_in()
        except SpecError:
            stand_in, endpoint, sizes = StandIn(self.objective, self.registry, given), "normal", np.array([40])
        if not confirmed:
            self.passed.append(("Stand-ins", "simulated in place of the spec's trial, whose figures are approximate"))
            self._simulate_stand_ins(stand_in, endpoint, sizes)
        return stand_in


def _sample(stand_in: StandIn, endpoint: str, family: str, **pins: float) -> Result | None:
    """A pinned design's figures, if the objective has a value there."""
    try:
        problem = stand_in.problem(endpoint, family, **pins)
        result = result_for(problem, problem.goal(None), problem.families[0].pinned(), "evaluated")
    except SpecError:
        return None
    return None if result.objective.value is None else result


def _runs(stand_in: StandIn, endpoint: str, family: str) -> bool:
    """It has the outcomes that it needs, and a value on a sample design that meets its conditions."""
    try:
        problem = stand_in.problem(endpoint, family)
        goal = problem.goal(None)
        formulas = [goal.formula, *(each.quantity for each in goal.conditions)]
        value, *quantities = map(float, Scorer(problem.assumptions, formulas).score(sample_design(problem.families[0])))
    except SpecError:
        return False
    return math.isfinite(value) or not all(map(meets, goal.conditions, quantities))
