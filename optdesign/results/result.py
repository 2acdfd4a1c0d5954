"""What `solve` and `evaluate` return."""

import math
from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning
from optdesign.formula.functions import OwnPrior
from optdesign.formula.objective import Sense
from optdesign.formula.program import names_in
from optdesign.model.priors import Prior
from optdesign.presenter import presenter
from optdesign.progress import DEFAULT_TIME_LIMIT, CutShort
from optdesign.results.boundaries import BoundaryTable, as_valued, boundary_table
from optdesign.results.chosen import shown_names
from optdesign.results.display import Displayed
from optdesign.results.information import Information, information_of
from optdesign.results.monte_carlo import MonteCarloError
from optdesign.results.switches import Adoption, choices_of, takes_decision, values_test
from optdesign.scoring.goals import Goal
from optdesign.scoring.informed import adoption
from optdesign.solvers import explanations
from optdesign.solvers.task import constraints_of
from optdesign.spec.formulas.compromise import best_of_label, per_gain
from optdesign.spec.problem import Problem

Status = Literal["optimal", "best_found", "evaluated", "infeasible", "not_found"]
# The statuses with no design: it is proved that there is none, or it is not. A warning of the same code says more.
NO_DESIGN = ("infeasible", "not_found")
NO_GAIN = 1e-9  # a value within this share of its baseline differs from it only by rounding and quadrature


@dataclass(frozen=True)
class Characteristics:
    """A figure is None where the design has none, as with the power of a design that tests nothing."""

    alpha: float | None
    alpha_if_obeyed: float | None
    power: float | None
    assurance: float | None
    n_max: int
    expected_n_null: float | None
    expected_n_alternative: float | None
    expected_n_prior: float | None
    early_stop_null: float | None
    early_stop_alternative: float | None
    expected_duration_null: float | None = None
    expected_duration_alternative: float | None = None
    duration_max: float | None = None
    familywise_alpha: float | None = None
    marginal_power: float | None = None
    disjunctive_power: float | None = None
    conjunctive_power: float | None = None
    selection_power: float | None = None


@dataclass(frozen=True)
class ExactFigures:
    """The real type I error and power of a test whose other figures rest on a normal approximation."""

    alpha: float
    power: float
    find_assurance: InitVar[Callable[[], float | None] | None] = None

    def __post_init__(self, find_assurance: Callable[[], float | None] | None) -> None:
        vars(self)["_find_assurance"] = find_assurance

    @cached_property
    def assurance(self) -> float | None:
        """For two rates under a stated prior, unless the sum would take too long. Summed on first use."""
        find = vars(self)["_find_assurance"]
        return None if find is None else find()


@dataclass(frozen=True)
class InputFigures:
    """Under the prior, with the inputs that are `held` at their planned values. A figure is None if it has no value."""

    held: tuple[str, ...]
    assurance: float | None
    expected_duration: float | None


@dataclass(frozen=True)
class ObjectiveValue:
    """`numerical_error` estimates the error in `value` from averaging over a prior or uncertain parameters.

    `baseline` is the value if no trial is run.
    """

    name: str
    sense: Sense
    value: float | None
    parts: Mapping[str, float | None]
    numerical_error: float | None
    baseline: float = 0.0

    @property
    def gain(self) -> float | None:
        """How much better the value is than the baseline. A size or a cost, minimised from 0, is its own measure."""
        if self.value is None:
            return None
        if self.sense == "minimise" and not self.baseline:
            return abs(self.value)
        gain = self.value - self.baseline if self.sense == "maximise" else self.baseline - self.value
        return gain if abs(gain) > NO_GAIN * abs(self.baseline) else 0.0

    def share_of_gain(self, loss: float | None) -> float | None:
        """None unless the gain is positive."""
        return loss / gain if loss is not None and (gain := self.gain) is not None and gain > 0 else None


@dataclass(frozen=True)
class SolverReport:
    """No design with `n_from` to `n_to` patients beats `bound`. `gap` is its distance from the value, as a share."""

    name: str
    reason: str
    bound: float | None
    gap: float | None
    n_from: int
    n_to: int
    seconds: float


@dataclass(frozen=True)
class Relaxation:
    """Moving this one constraint to `relax_to` makes some design feasible."""

    constraint: str
    relax_to: float


@dataclass(frozen=True)
class ConstraintCost:
    """A constraint `binds` if the best design without it is better, by `cost`. That design has `n_without` patients.

    `value` is this design's own figure. `binds` and `cost` are None if the search without it did not finish. Unless
    `proved`, they rest on the best designs that were found.
    """

    name: str
    limit: float
    value: float | None
    binds: bool | None
    cost: float | None
    n_without: int | None
    proved: bool


@dataclass(frozen=True)
class ConditionalFigures:
    """Given one interim `result`, a count of responses or a z: the final size, and what to expect.

    `error` and `power` are the chances of success under the null and the alternative. In `objectives`, the prior is
    updated by the result.
    """

    result: float
    action: str
    n: int
    error: float | None
    power: float | None
    objectives: Mapping[str, float | None]


@dataclass(frozen=True)
class Convention:
    """The best design of a conventional kind. Its `value` is worse by `cost`, which is `cost_share` of the gain.

    All but `name` are None if no design of that kind meets the constraints.
    """

    name: str
    value: float | None
    cost: float | None
    cost_share: float | None
    design: Design | None
    characteristics: Characteristics | None


@dataclass(frozen=True)
class Change:
    """A figure of a saved result, and what it is now."""

    name: str
    stored: float | None
    now: float | None


@dataclass(frozen=True)
class StoredCheck:
    """A saved result, which optdesign `version` wrote, against a fresh calculation.

    `differences` are the figures that its own spec no longer gives, and `moved` those that new settings change.
    """

    version: str
    holds: bool
    differences: tuple[Change, ...]
    moved: tuple[Change, ...]


class _Near(NamedTuple):
    """The sizes that come near the best, or why their search was not finished."""

    sizes: tuple[int, int] | None
    cut_short: str = ""

    @classmethod
    def found_by(cls, find: Callable[[], tuple[int, int] | None] | None) -> "_Near":
        try:
            return cls(None if find is None else find())
        except CutShort as reason:
            return cls(None, str(reason))


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """One design with its figures. `objectives` scores it under every objective of the spec.

    `families` holds each family's own best, when the spec lists several. `problem` is what was solved. `exact` is
    set for two rates and for counts, and `stored` for a result that was opened from its JSON, and
    `monte_carlo` under a table of draws.
    """

    status: Status
    objective: ObjectiveValue
    design: Design | None
    characteristics: Characteristics | None
    objectives: Mapping[str, float | None]
    problem: Problem
    solver: SolverReport | None = None
    warnings: tuple[ResultWarning, ...] = ()
    violations: tuple[str, ...] = ()
    diagnosis: tuple[Relaxation, ...] = ()
    families: Mapping[str, "Result"] = field(default_factory=dict)
    exact: ExactFigures | None = None
    stored: StoredCheck | None = None
    monte_carlo: MonteCarloError | None = None
    constraints: tuple[ConstraintCost, ...] | None = None  # with `explain`
    _find_near_optimal: Callable[[], tuple[int, int] | None] | None = None
    _find_near_best_gain: Callable[[], tuple[int, int] | None] | None = None
    _find_within_error: Callable[[], tuple[int, int] | None] | None = None
    _time_limit: float = DEFAULT_TIME_LIMIT
    _time_left: float = DEFAULT_TIME_LIMIT  # of that limit, for a search that adds to the answer

    @property
    def near_optimal(self) -> tuple[int, int] | None:
        """The smallest and largest n at which a design comes within 1% of the value. Searched for on first use."""
        return self._near_value.sizes

    @property
    def near_best_gain(self) -> tuple[int, int] | None:
        """The smallest and largest n at which a design comes within 1% of the gain, if that is positive."""
        return self._near_gain.sizes

    @cached_property
    def within_error(self) -> tuple[int, int] | None:
        """The smallest and largest n at which a design comes within the Monte Carlo error of the value."""
        return _Near.found_by(self._find_within_error).sizes

    @cached_property
    def information(self) -> Information | None:
        """For an objective of the value of information."""
        choice = adoption(self.problem.assumptions, self.goal)
        if choice is None or self.design is None or self.objective.value is None:
            return None
        assumptions = self.problem.assumptions
        if self.goal.label in assumptions.own_priors:
            assumptions = assumptions.under(OwnPrior(self.goal.label))
        return information_of(assumptions, choice, self.design)

    @cached_property
    def _near_value(self) -> _Near:
        return _Near.found_by(self._find_near_optimal)

    @cached_property
    def _near_gain(self) -> _Near:
        if (self.objective.gain or 0.0) <= 0:
            return _Near(None)
        return _Near.found_by(self._find_near_best_gain) if self.objective.baseline else self._near_value

    @property
    def cut_short(self) -> dict[str, str]:
        """Why `near_optimal`, `near_best_gain` or `conventions` is missing or short, if its search was not finished."""
        reasons = {
            "near_optimal": self._near_value.cut_short,
            "near_best_gain": self._near_gain.cut_short,
            "conventions": "the search was stopped first" if None in self._conventions.values() else "",
        }
        return {name: reason for name, reason in reasons.items() if reason}

    @property
    def gap_share_of_gain(self) -> float | None:
        """The solver's gap, as a share of the gain and not of the value."""
        if self.solver is None or self.solver.gap is None:
            return None
        return self.objective.share_of_gain(self.solver.gap * (abs(self.objective.value or 0.0) or 1.0))

    @cached_property
    def conditional(self) -> tuple[ConditionalFigures, ...]:
        """The figures after each interim result; none for a design with no interim look."""
        from optdesign.results.conditional import conditional_figures

        return () if self.design is None else conditional_figures(self.problem, self.design)

    @cached_property
    def uncertain_inputs(self) -> tuple[InputFigures, ...]:
        """The figures with and without each uncertain input of the prior; none if it has none."""
        from optdesign.results.input_figures import input_figures

        if self.design is None or self.characteristics is None:
            return ()
        return input_figures(self.problem.assumptions, self.design, self.characteristics.assurance is not None)

    @cached_property
    def boundaries(self) -> BoundaryTable:
        """A row for each analysis and bound; none for a design that tests nothing."""
        tests = self.characteristics is not None and self.characteristics.power is not None
        tests &= self.problem.trial.has_test
        table = boundary_table(self.problem.trial, self.design if tests else None)
        if self.design is None or not table:
            return table
        return as_valued(table, self.problem.assumptions, self.design, self.choices, self.test_is_idle)

    @cached_property
    def choices(self) -> tuple[Adoption, ...]:
        """What the objective decides from the data itself, at each way to end. Not public."""
        return () if self.design is None else choices_of(self.problem.assumptions, self.goal, self.design)

    @cached_property
    def test_is_idle(self) -> bool:
        """Whether the design's threshold for success is no part of the rule that was valued. Not public."""
        if self.characteristics is None or self.characteristics.power is None or values_test(self.goal):
            return False
        if any("success" in names_in(each.quantity) for each in constraints_of(self.problem, self.goal)):
            return False
        return self.problem.lacks_test or takes_decision(self.goal)

    @property
    def conventions(self) -> tuple[Convention, ...]:
        """Beside searched boundaries: O'Brien-Fleming, Pocock and a single stage. Searched for on first use."""
        return tuple(each for each in self._conventions.values() if each is not None)

    @cached_property
    def _conventions(self) -> Mapping[str, Convention | None]:
        from optdesign.results.conventions import conventions

        return conventions(self)

    @property
    def goal(self) -> Goal:
        """Its objective as the problem holds it. Not public."""
        return self.problem.goals[self.objective.name]

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The objectives' own priors that this answer rests on, by label. Not public."""
        formulas = [self.goal.formula, *(each.quantity for each in constraints_of(self.problem, self.goal))]
        priors = self.problem.assumptions.own_priors
        return {label: prior for label, prior in priors.items() if any(each.has(OwnPrior(label)) for each in formulas)}

    @property
    def losses(self) -> Mapping[str, float | None]:
        """For a compromise: the share of each party's best gain that it gives up, and at least 0."""
        known, losses = self.problem.assumptions.values, {}
        for label in self.goal.parties or ():
            value, sign = self.objectives[label], self.problem.goals[label].sign
            share = math.nan if value is None else sign * (value - known[best_of_label(label)]) * known[per_gain(label)]
            losses[label] = None if math.isnan(share) else float(share) if share > NO_GAIN else 0.0
        return losses

    @property
    def chosen(self) -> Mapping[str, float]:
        """The value of each searched parameter."""
        names = shown_names(self.problem, self.objective.name)
        return {} if self.design is None else {name: self.design.chosen[key] for key, name in names.items()}

    @property
    def rule(self) -> str | None:
        """The decision rule in plain words."""
        return None if self.design is None else presenter().rule(self)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        from optdesign.results.storage.to_json import full_json

        return full_json(self)

    def __getstate__(self) -> dict[str, Any]:
        """A solver's working state cannot be pickled, so what depends on it is worked out now."""
        if getattr(self._find_near_optimal, "func", None) is not explanations.near_optimal:
            return vars(self)
        found = {"_find_near_optimal": self.near_optimal, "_find_near_best_gain": self.near_best_gain}
        found["_find_within_error"] = self.within_error
        return vars(self) | {name: sizes and partial(tuple, sizes) for name, sizes in found.items()}

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.objective.name} = {self.objective.value}, {self.design}>"


def fields_of(result: Result) -> dict[str, Any]:
    """What it takes to make the same result as one of a subclass."""
    return {each.name: getattr(result, each.name) for each in fields(Result)}
