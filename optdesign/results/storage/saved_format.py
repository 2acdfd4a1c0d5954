"""What a saved result must hold. Keys that are not named here are ignored, so that a release may add some."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import ResultWarning, SpecError
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.results.chosen import with_stored_chosen
from optdesign.results.optima import with_optima
from optdesign.results.result import ConstraintCost, SolverReport, Status
from optdesign.spec.problem import BestDesign, Problem
from optdesign.spec.reading.stored import SAVE_AGAIN, stored_spec
from optdesign.words import with_article

TOTAL_PROBABILITY_TOLERANCE = 1e-6  # far above the error of quadrature


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, allow_inf_nan=False)


class SavedObjective(Stored):
    name: str
    value: float | None
    baseline: float | None = None


class SavedSizes(Stored):
    n_from: int
    n_to: int

    def ends(self) -> tuple[int, int]:
        return self.n_from, self.n_to


class SavedOptimum(Stored):
    design: dict[str, Any]
    proved: bool
    chosen: dict[str, float] = {}


class SavedDesign(Stored):
    """One design with its figures."""

    status: Status
    objective: SavedObjective
    design: dict[str, Any] | None
    characteristics: dict[str, float | None] | None
    objectives: dict[str, float | None]
    chosen: dict[str, float] = {}
    exact: dict[str, float] | None = None
    solver: SolverReport | None = None
    warnings: tuple[ResultWarning, ...] = ()
    optima: dict[str, SavedOptimum] = {}
    constraints: tuple[ConstraintCost, ...] | None = None


class Saved(SavedDesign):
    spec: dict[str, Any]
    version: str
    near_optimal: SavedSizes | None = None
    near_best_gain: SavedSizes | None = None
    within_error: SavedSizes | None = None
    families: dict[str, SavedDesign] = {}


def read_saved(content: Mapping[str, Any]) -> Saved:
    stored_spec(content)
    if "design" not in content:
        raise SpecError(f"is not one result, as solve, evaluate and simulate give. {SAVE_AGAIN}")
    try:
        return Saved.model_validate(content)
    except ValidationError as error:
        raise SpecError(f"is damaged: {_first_fault(error)}. {SAVE_AGAIN}") from None


def restore_design(problem: Problem, saved: SavedDesign) -> Design | None:
    if saved.design is None:
        return None
    return with_stored_chosen(problem, saved.objective.name, _restored(problem, saved.design), saved.chosen)


def with_stored_optima(problem: Problem, saved: SavedDesign) -> Problem:
    """So that its losses need no new search."""
    known = {
        label: BestDesign(_restored(problem, each.design).choosing(each.chosen), each.proved)
        for label, each in saved.optima.items()
    }
    return with_optima(problem, known=known)


def _restored(problem: Problem, stored: dict[str, Any]) -> Design:
    family = next((each for each in problem.families if each.name == stored.get("family")), None)
    if family is None:
        raise SpecError(f"is damaged: its design is of a family that its spec does not list. {SAVE_AGAIN}")
    try:
        design = family.restore(stored)
        # Read back through its own annotations, so that "13" or 13.5 cannot pass for a count.
        adapter = TypeAdapter(type(design))
        adapter.validate_json(json.dumps(adapter.dump_python(design, warnings=False), allow_nan=False), strict=True)
        if fits(design, family):
            return design
        fault = "its sizes and bounds do not fit each other"
    except ValidationError as error:
        fault = _first_fault(error)
    except SpecError as error:
        fault = str(error).rstrip(".")
    except (TypeError, KeyError, ValueError, IndexError, ArithmeticError):
        fault = f"it does not have the keys and values of {with_article(family.name)} design"
    raise SpecError(f"holds a damaged design: {fault}. {SAVE_AGAIN}")


def fits(design: Design, family: Family) -> bool:
    """Whether its sizes and bounds make a design of this family, on this family's trial."""
    trial, arms = family.trial, np.array([(0, 0), *(look.arms for look in design.looks)])
    if (np.diff(arms, axis=0) < 0).any() or design.n_max > family.size_limit:
        return False
    if getattr(design, "n", design.n_max) != design.n_max:
        return False
    if family.size_limit and not all(_suits(look, trial) for look in design.looks):
        return False
    analysed = trial.sample(design.looks[-1])
    if family.size_limit and np.count_nonzero([analysed.n_treatment, analysed.n_control]) != trial.arms:
        return False
    try:
        with np.errstate(all="ignore"):
            total = design.endings(trial, Truth.at(trial.alternative)).probability.sum()
    except (ValueError, IndexError):  # a table of rules that is too short or too long
        return False
    return bool(abs(total - 1) < TOTAL_PROBABILITY_TOLERANCE)


def carries_over(design: Design, family: Family, planned: Trial) -> bool:
    """Whether a design for the `planned` trial `fits` this family's, and every count in its rule can still be seen."""
    if not fits(design, family):
        return False
    if not counts_moved(design, planned, family.trial):
        return True
    rule, analysed = design.decision_rule(family.trial), family.trial.enrolment.analysed
    needed = [
        (max(bounds.futility or 0, 0 if bounds.efficacy is None else bounds.efficacy + 1), look.n)
        for look, bounds in zip(rule.looks, rule.bounds, strict=True)
    ]
    needed += [((step.threshold_to or 0) + 1, rule.looks[0].n + step.more) for step in rule.steps if step.more]
    return all(count <= analysed(enrolled) for count, enrolled in needed)


def counts_moved(design: Design, planned: Trial, trial: Trial) -> bool:
    """Whether its rule counts responses, and now among another number of patients."""
    moved = any(planned.sample(look).n != trial.sample(look).n for look in design.looks)
    return moved and design.decision_rule(trial).on_responses


def _suits(look: Look, trial: Trial) -> bool:
    """Whether it counts events where the trial does, and has whole clusters of a size that the trial allows."""
    if not trial.timing.suits(look):
        return False
    if (clusters := trial.enrolment.clusters) is None:
        return look.cluster_size is None
    if look.cluster_size is None and not clusters.size.pinned:
        return False
    size = trial.enrolment.cluster_size(look)
    if not clusters.is_whole:
        return size == clusters.smallest and all(
            clusters.patients(clusters.within(arm)) == arm for arm in (*look.treated, look.n_control)
        )
    return bool(clusters.size.low <= size <= clusters.size.high and not np.remainder(look.arms, size).any())


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    place = ".".join(map(str, fault["loc"]))
    return f"{place} is missing" if fault["type"] == "missing" else f"{place} has a value of the wrong kind"
