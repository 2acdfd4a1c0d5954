"""The reverse question: the smallest effect that a trial of a given size detects."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning, SpecError, located
from optdesign.fields import number_or_none
from optdesign.formula.program import names_in
from optdesign.formula.symbols import characteristic
from optdesign.model.trial import Trial
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock
from optdesign.results.detectable import Detectable
from optdesign.results.figures import pinned_design, result_for
from optdesign.results.storage.saved import open_source
from optdesign.scoring.goals import power_floors
from optdesign.solvers.audit import audited_key
from optdesign.solvers.driver import FamilySolution, best_of_each, winner
from optdesign.solvers.sizes.size_range import bounds_size
from optdesign.solvers.task import Criterion, Task, size_bound
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, changed, problem_and_goal
from optdesign.spec.problem import Problem
from optdesign.spec.unplanned import load_unplanned

ROUNDS = 30
NARROWINGS = 12  # each shrinks a bracket at least 31 times, so that it ends at rounding error
FARTHEST = 1e12  # standard errors: far past any effect that a trial could need
SETTLED = 1e-7  # a round that lowers the distance from the null by less than this share ends the search
WARNING = ResultWarning(
    "effect_chosen_for_n",
    "Do not choose the effect to suit the sample size. Plan on the smallest effect that would matter to patients and "
    "that earlier evidence makes plausible. If this one is larger, the trial is underpowered, and calling it the "
    "target only hides that.",
)
WARNING_WITH_MARGIN = replace(
    WARNING,
    message="Do not choose the margin, or the true effect, to suit the sample size. Set the margin on clinical "
    "grounds, and plan on a truth that earlier evidence makes plausible. If that is less favourable than this one, the "
    "trial is underpowered.",
)


def detectable(
    problem: Problem | Source,
    *,
    n: int | None = None,
    power: float | None = None,
    objective: str | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Detectable:
    """The smallest effect at which a design of the spec's families, with at most `n` patients in all, has `power`.

    By default `n` is the spec's pinned n or its max_n, and `power` its min_power. `objective` is the label whose own
    constraints apply beside the shared ones. The spec need not give a planned effect.
    """
    if isinstance(problem, Problem):
        loaded, is_planned = open_source(problem, None, settings, plugins, constraints), True
        assert isinstance(loaded, Problem)
    else:
        loaded, is_planned = load_unplanned(problem, settings or {}, plugins, constraints)
    checked, goal = problem_and_goal(loaded, objective)
    with located(f"{checked.source}:"):
        return _EffectSearch.of(checked, goal.label, n, power, solver, Clock(time_limit)).answer(is_planned)


def _as_stated(trial: Trial, effect: float) -> float:
    return trial.endpoint.stated(float(trial.endpoint.natural(effect)))


@dataclass(frozen=True)
class _EffectSearch:
    problem: Problem
    label: str
    n: int
    power: float
    solver: str | None
    clock: Clock

    @classmethod
    def of(
        cls, problem: Problem, label: str, n: float | None, power: float | None, solver: str | None, clock: Clock
    ) -> "_EffectSearch":
        families = [each for each in problem.families if each.runs_a_test]
        if not families:
            raise SpecError("[design] has no family that tests an effect. Use another, such as fixed.")
        if not problem.trial.has_test:
            raise SpecError("[design] family selection tests no effect. Sweep the effects, or use the family fixed.")
        if "test" not in problem.spec:
            raise SpecError("needs a [test] table with alpha, since what is detected depends on the test's level.")
        limits = (*problem.constraints, *problem.goals[label].constraints)
        if problem.optima_needed(each.quantity for each in limits):
            raise SpecError("limits a loss, which rests on the planned effect. Remove that rule, or sweep the effect.")
        levels = [each.limit for each in limits if each.is_upper and each.quantity == characteristic.alpha]
        if not levels and pinned_design(problem) is None:
            raise SpecError("[test] alpha is free, and any effect is detected at some level. Set alpha to a number.")
        if power is None:
            if not (floors := power_floors(limits)):
                raise SpecError("has no min_power, and no power was given. Give one, as in --power 0.8.")
            power = max(floors)
        least = min(levels, default=0.0) / problem.trial.sides
        if (wanted := number_or_none(power)) is None or not least < wanted < 1:
            hint = f" For {wanted:g}% write {wanted / 100:g}." if wanted and 1 < wanted < 100 else ""
            raise SpecError(f"the power must be above the test's one-sided level and below 1, not {power}.{hint}")
        if n is None:
            caps = [each.limit for each in limits if bounds_size(each) and each.is_upper]
            pinned = pinned_design(problem)
            n = pinned.n_max if pinned else min([max(each.size_span.high for each in families), *caps])
            if math.isinf(n):
                raise SpecError("pins no n and has no max_n. Give the patients that can be recruited, as in --n 200.")
            n = math.floor(n)
        elif {"n", "n_clusters"} & problem.spec["design"].keys():  # the size that is given takes the spec's place
            problem = changed(problem, {"design.n": None, "design.n_clusters": None})
        most = min(each.size_limit for each in families)
        if (size := number_or_none(n)) is None or size != round(size) or not 1 <= size <= most:
            raise SpecError(f"n must be a whole number from 1 to {most:,}, which is this family's limit, not {n}.")
        return cls(problem, label, int(size), wanted, solver, clock)

    @property
    def trial(self) -> Trial:
        return self.problem.trial

    @property
    def standard_error(self) -> float:
        """Under the null, with all n patients in equal arms, each with an event if those count. It sets a scale."""
        trial, arm = self.trial, self.n / self.trial.arms
        sample = trial.sample(trial.timing.nominal(arm, self.n - arm, events=self.n))
        return float(trial.endpoint.standard_errors(sample, trial.null)[1])

    @property
    def farthest(self) -> float:
        """The largest distance from the null to try: a hair short of any end, such as a rate of 1."""
        room = self.trial.endpoint.largest_effect - self.trial.null
        return min(room * (1 - 1e-9), FARTHEST * self.standard_error)

    def at(self, distance: float) -> Problem:
        endpoint = self.trial.endpoint
        effect = max(endpoint.null + distance, endpoint.effect_range[0] * (1 - 1e-9))  # a margin may lie past the end
        restated = {f"endpoint.{endpoint.restatement.key}": None} if endpoint.restatement else {}
        values = [float(endpoint.natural(each)) for each in self.trial.treatments.effects_at(effect)]
        planned = values if len(set(values)) > 1 else values[0]
        return changed(self.problem, {**restated, f"endpoint.{endpoint.key}": planned})

    def task(self, problem: Problem) -> Task:
        """The most power that n allows. The question itself takes the place of the limits on size and on power."""
        limits = (*problem.constraints, *problem.goals[self.label].constraints)
        kept = [each for each in limits if not bounds_size(each) and each.quantity != characteristic.power]
        return Task(problem.assumptions, (Criterion(characteristic.power, -1),), (*kept, size_bound(self.n, True)))

    def most_powerful(self, distance: float) -> list[FamilySolution]:
        problem = self.at(distance)
        families = tuple(each.for_power(self.power) for each in problem.families if each.runs_a_test)
        problem = replace(problem, families=families)
        solutions = best_of_each(problem, self.task(problem), self.solver, self.clock)
        self.clock.raise_if_interrupted()
        return solutions

    def other_end(self, design: Design) -> float | None:
        """For equivalence: the truth nearest to the other margin at which the design has the power."""
        if not self.trial.endpoint.hypothesis.is_equivalence:
            return None
        mirrored = replace(self.trial, endpoint=self.trial.endpoint.mirrored)
        distance = self.detected(design, mirrored)
        return None if distance is None else _as_stated(mirrored, mirrored.null + distance)

    def detected(self, design: Design, trial: Trial | None = None) -> float | None:
        """The distance from the null at which the design's power first reaches the target, from the side of enough."""
        trial, found = trial or self.trial, None
        distances = np.geomspace(1e-24 * self.farthest, self.farthest, 400)
        for _ in range(NARROWINGS):
            powers = design.power_at(trial, trial.null + distances)
            if (enough := powers >= self.power).any():
                if not (first := int(enough.argmax())):
                    raise SpecError("the design succeeds that often under the null hypothesis. Ask for a higher power.")
                low, high = distances[first - 1 : first + 1]
                found = float(high)
            else:  # power may rise and fall again, so the target may be met between two of these
                peak = int(np.nan_to_num(powers).argmax())
                low, high = distances[np.clip([peak - 1, peak + 1], 0, len(distances) - 1)]
            if high - low < 1e-12 * high:
                break
            distances = np.linspace(low, high, 64)
        return found

    def search(self) -> tuple[Design | None, float | None, list[FamilySolution]]:
        """Alternates between the most powerful design at an effect and the effect that this design detects.

        Each round lowers the effect. Once one does not, no design has more than the target power there, and where power
        rises with the effect, none detects a smaller one.
        """
        # Near the answer, since far from it every design has a power of almost 1, or of almost none.
        start = min(3 * self.standard_error, self.farthest / 2)
        design, distance, solutions = None, None, []
        for tried in (start, min(30 * start, self.farthest)):
            for _ in range(ROUNDS):
                solutions = self.most_powerful(distance or tried)
                best = winner(solutions)
                found = None if best is None or best.design is None else self.detected(best.design)
                if best is None or found is None:
                    break
                # A limit that moves with the effect, as the wait for events does, may bar a design where it detects.
                if design is not None and distance and audited_key(self.task(self.at(distance)), design) is None:
                    distance = None
                settled = distance is not None and found > distance * (1 - SETTLED)
                if best.family.follows_alternative:  # a design counts only at the effect that it was made for
                    settled = distance is not None and abs(found - distance) < SETTLED * distance
                    distance = None
                if distance is None or found < distance:
                    design, distance = best.design, found
                if settled:
                    return design, distance, solutions
            if design is not None:
                return design, distance, [replace(each, proved=False) for each in solutions]
        return None, None, solutions

    def answer(self, is_planned: bool) -> Detectable:
        problem, trial = self.problem, self.trial
        pinned = pinned_design(problem)
        given = pinned if pinned and pinned.n_max <= self.n else None
        design, distance, solutions = (given, self.detected(given), []) if given else self.search()
        key = f"endpoint.{trial.endpoint.stated_key}"
        blank = Detectable(
            "infeasible", self.n, self.power, key, trial.alternative if is_planned else None, problem, ()
        )
        complete = all(each.run.complete for each in solutions)
        if design is None or distance is None:
            if not complete:
                raise SpecError("the time limit came before any design was found. Raise it.")
            at_best = "at any truth" if trial.endpoint.hypothesis.is_equivalence else "however large the effect"
            message = (
                f"No design with at most {self.n:,} patients was found to have a power of {self.power:g} within the "
                f"constraints, {at_best}. Recruit more, or ask for less power."
            )
            if not all(each.proved for each in solutions):
                blank = replace(blank, status="not_found")
            return replace(blank, warnings=(ResultWarning(blank.status, message),))
        there, effect = self.at(distance), max(trial.null + distance, trial.endpoint.effect_range[0])
        task, goal = self.task(there), there.goals[self.label]
        audited = replace(there, constraints=task.constraints, goals={}, warnings=())
        bare = replace(goal, formula=characteristic.power, parts={}, parties=None, conditions=(), constraints=())
        result = result_for(replace(audited, goals={self.label: bare}), bare, design, "evaluated")
        warnings = list(result.warnings)
        if result.violations:
            warnings.append(
                ResultWarning("violations", f"At this effect the design misses {'; '.join(result.violations)}.")
            )
        if not complete:
            warnings.append(
                ResultWarning("time_limit", "The time limit ended the search. A smaller effect may be detectable.")
            )
        # A constraint that moves with the effect could bar a design here and allow it at a smaller effect.
        steady = all({"alternative", "prior"}.isdisjoint(names_in(each.quantity)) for each in task.constraints)
        proved = (
            steady
            and effect <= trial.endpoint.power_rises_until
            and all(each.proved and each.run.covers(self.n) for each in solutions)
        )
        planned_power = design.power_at(trial, np.array([trial.alternative])).item()
        return replace(
            blank,
            problem=problem if is_planned else there,
            status="evaluated" if given else "optimal" if proved else "best_found",
            effect=effect,
            value=_as_stated(trial, effect),
            planned_power=planned_power if is_planned else None,
            design=result.design,
            characteristics=result.characteristics,
            exact=result.exact,
            other_value=self.other_end(design),
            warnings=(*warnings, WARNING_WITH_MARGIN if trial.null else WARNING),
        )
