"""A spec, checked and resolved: everything that a search needs."""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any, NamedTuple

import sympy

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import Fault, ResultWarning, SpecError, suggest
from optdesign.formula.functions import Loss
from optdesign.formula.objective import Objective
from optdesign.model.trial import Trial
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.goals import Constraint, Goal
from optdesign.solvers.solver import Solver
from optdesign.spec.draw_files import NO_FILES, Opener
from optdesign.spec.formulas.baselines import without_trial
from optdesign.spec.formulas.compromise import losses_in
from optdesign.spec.plugins import Provider
from optdesign.spec.registry import Registry
from optdesign.words import canonical


class BestDesign(NamedTuple):
    """The best design for an objective, from which its loss is measured. `fault` says why the search failed."""

    design: Design | None
    proved: bool
    fault: str = ""
    values: Mapping[str, float | None] | None = None  # of the design under each objective, if a result has them


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A checked spec, made by `load`. Only `title`, `labels` and `spec` are public."""

    title: str
    source: str  # the file's name, for messages
    spec: Mapping[str, Any]  # in the spec's own format, with every name and number in its standard form
    assumptions: Assumptions
    families: tuple[Family, ...]
    goals: Mapping[str, Goal]
    constraints: tuple[Constraint, ...]  # shared by all objectives, the test's level among them
    warnings: tuple[ResultWarning, ...]
    registry: Registry
    unused: tuple[Fault, ...] = ()  # faults that an objective passed to `solve` may yet mend
    providers: Mapping[str, Provider] = field(default_factory=dict)  # of each plugin's objective that it uses
    carried: tuple[Objective, ...] = ()  # those whose formulas a saved result must hold
    opener: Opener = NO_FILES  # of a table of draws that a setting may name
    saved_label: str | None = None  # the objective of the saved result that it was read from
    optima: Mapping[str, BestDesign] = field(default_factory=dict)  # those found so far, by label

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.goals)

    @property
    def parties(self) -> tuple[str, ...]:
        """The objectives that are interests of their own, and not weighings of the others."""
        return tuple(
            label for label, goal in self.goals.items() if goal.parties is None and not goal.objective.formula.has(Loss)
        )

    def optima_needed(self, formulas: Iterable[sympy.Expr]) -> list[str]:
        """By label, each after those that it rests on."""
        graph, waiting = {}, losses_in(formulas, self.goals)
        for label in waiting:
            graph[label] = losses_in(self.goals[label].formulas, self.goals)
            waiting += [each for each in graph[label] if each not in waiting]
        return list(TopologicalSorter(graph).static_order())

    @cached_property
    def lacking_optima(self) -> list[str]:
        """Those that a loss rests on, if not yet found. The shared rules' come first, as they bind the rest."""
        shared = self.optima_needed(each.quantity for each in self.constraints)
        own = self.optima_needed(
            each for goal in self.goals.values() for each in (*goal.formulas, *goal.parts.values())
        )
        return [label for label in dict.fromkeys([*shared, *own]) if label not in self.optima]

    @property
    def trial(self) -> Trial:
        return self.assumptions.trial

    @property
    def lacks_test(self) -> bool:
        """Whether its designs end in a test that the spec does not plan."""
        return "test" not in self.spec and self.trial.has_test and any(family.tests for family in self.families)

    @property
    def solvers(self) -> Sequence[Solver]:
        return self.registry.solvers

    @cached_property
    def baselines(self) -> Mapping[str, float]:
        """Each objective's value if no trial is run; 0 for one that has none."""
        return {label: without_trial(goal.baseline, self.assumptions) or 0.0 for label, goal in self.goals.items()}

    def goal(self, label: str | None) -> Goal:
        """By default, that of the saved result unless a setting has removed it, or else the spec's first."""
        if label is None:
            return self.goals.get(self.saved_label or "") or next(iter(self.goals.values()))
        for match in (str, canonical):
            for known, goal in self.goals.items():
                if match(known) == match(label):
                    return goal
        hint = suggest(label, self.goals)
        if self.registry.find(label):
            hint = f"Add [objectives.{label}] to the spec. {hint}"
        raise SpecError(f"{self.source}: the spec has no objective labelled {label}. {hint}")

    def __reduce__(self) -> tuple[Any, ...]:
        state = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "registry"}
        given = self.registry.given, self.registry.given_endpoint
        return _unpickled, (self.registry.locations, pickle.dumps((state, given)))

    def __repr__(self) -> str:
        families = ", ".join(family.name for family in self.families)
        return f"<Problem {self.title!r}: {families}; objectives {', '.join(self.goals)}>"


def _unpickled(plugin_files: tuple[Path, ...], content: bytes) -> Problem:
    registry = Registry(plugin_files)  # first, since the content may name a class that a plugin defines
    with sympy.evaluate(False):  # or sympy would rearrange the formulas, and the last digits would differ
        state, given = pickle.loads(content)
    return Problem(**state, registry=Registry(plugin_files, *given) if any(given) else registry)
