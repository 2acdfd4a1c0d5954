"""One trial of a portfolio, and its front of value against cost."""

from dataclasses import replace

from optdesign.errors import ResultWarning, SpecError
from optdesign.progress import Clock
from optdesign.results.result import NO_GAIN
from optdesign.scoring.forms import linear_form
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.multiobjective.frontier import Frontier, FrontPoint, merged, trace_each
from optdesign.solvers.multiobjective.refinement import SPENT, VALUE
from optdesign.solvers.task import Criterion, Task
from optdesign.spec.candidates import COST, with_rule
from optdesign.spec.load import Source
from optdesign.spec.problem import Problem
from optdesign.words import VALUE_DIGITS, number


class Candidate:
    """Only the front of value against cost matters: any other design can be swapped for one no dearer and no worse."""

    def __init__(self, source: Problem | Source, objective: str | None, budget: float) -> None:
        rule = f"{COST} <= {budget!r}"
        self.problem = with_rule(source, rule)
        self.goal = self.problem.goal(objective)
        if self.problem.optima_needed(Task.of(self.problem, self.goal).formulas):
            raise SpecError(
                f"{self.problem.source}: a portfolio cannot use a loss, since the budget moves the best design that it "
                "is measured from. Use an objective's own value, as with min_LABEL under [constraints]."
            )
        self.baseline = self.problem.baselines[self.goal.label]
        self.cost = next(each.quantity for each in self.problem.constraints if each.name == rule)
        criteria = Criterion(self.goal.formula, self.goal.sign), Criterion(self.cost, 1)
        self.task = replace(Task.of(self.problem, self.goal), criteria=criteria)
        self.frontiers: list[Frontier] = []

    def trace(self, solver: str | None, clock: Clock, points: int) -> None:
        self.frontiers = trace_each(self.problem, self.task, (self.goal.label, "cost"), solver, clock, points)
        if (least := min((point.key[SPENT] for point in self.points), default=0.0)) < 0:
            raise SpecError(
                f"{self.problem.source}: {COST} is {least:.4g} for some designs, and a budget needs costs of at least "
                "0. Put any income in the objective."
            )

    @property
    def points(self) -> list[FrontPoint]:
        return [point for frontier in self.frontiers for point in frontier.points]

    def gain(self, point: FrontPoint) -> float:
        """How much better the design does than not running the trial."""
        gain = self.goal.sign * self.baseline - point.key[VALUE]
        return gain if abs(gain) > NO_GAIN * abs(self.baseline) else 0.0

    @property
    def without_trial(self) -> FrontPoint | None:
        """The decision behind the baseline, if it is among the spec's designs."""
        free = (point for point in self.points if not point.design.n_max and not point.key[SPENT])
        return next((point for point in free if self.baseline and not self.gain(point)), None)

    @property
    def options(self) -> list[FrontPoint]:
        """The designs on the front that do better than not running the trial."""
        return [point for point in merged(self.points) if self.gain(point) > 0]

    @property
    def warnings(self) -> list[ResultWarning]:
        source, label = self.problem.source, self.goal.label
        warnings = []
        if linear_form(Scorer(self.problem.assumptions, [self.goal.formula]), self.goal.formula) is None:
            message = f"{label} is not a sum of expectations, so adding it up over trials may mean little."
            warnings.append(ResultWarning("not_additive", message))
        if not self.points:
            message = f"{source} is not run: no design was found that meets its constraints within the budget."
            warnings.append(ResultWarning("infeasible", message))
        elif not self.options:
            message = (
                f"{source} is not run: that counts as {number(self.baseline, VALUE_DIGITS)}, and no design within the "
                f"budget has a better {label}."
            )
            warnings.append(ResultWarning("not_worth_running", message))
        return warnings
