"""Every parameter on which a formula depends, through other parameters and other objectives."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy

from optdesign.formula.display import as_text, equations_of
from optdesign.formula.objective import Objective
from optdesign.formula.parser import parse
from optdesign.formula.symbols import OUTCOMES, RESERVED, Parameter, symbols_in
from optdesign.scoring.goals import Goal
from optdesign.spec.distributions import is_searched
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import OBJECTIVE_KEYS
from optdesign.views.report.phrases import exact
from optdesign.views.report.plain_formula import Plain
from optdesign.words import label_of


@dataclass(frozen=True)
class Input:
    name: str
    value: str
    meaning: str
    is_default: bool = False
    formula: sympy.Expr | None = None  # if the value is one
    objective: Objective | None = None  # if it names one
    label: str = ""
    unit: str = ""


def inputs_of(problem: Problem, goal: Goal, with_constraints: bool = False) -> list[Input]:
    finder = _Finder(problem, goal.label)
    finder.visit_objective(goal.objective, goal.label)
    if with_constraints:
        for label, table in ((None, problem.spec), (goal.label, finder.table(goal.label))):
            finder.visit(_constrained(problem, table.get("constraints", {})), label)
    return list(finder.found.values())


def plain_writer(problem: Problem) -> Plain:
    """Writes a formula with the labels that the objectives give their parameters, and with their own titles."""
    labels = {each.name: each.title for each in problem.registry.objectives.values()}
    labels |= {label: goal.objective.title for label, goal in problem.goals.items()}
    used = [goal.objective for goal in problem.goals.values()]
    return Plain(labels | {each.name: each.label for objective in used for each in objective.parameters})


def is_typed(problem: Problem, goal: Goal) -> bool:
    """Whether the spec gives the objective's formula itself, which then serves as its description."""
    return goal.sense in problem.spec.get("objectives", {}).get(goal.label, {})


def _constrained(problem: Problem, constraints: Mapping[str, Any]) -> Iterator[sympy.Expr]:
    for key, value in constraints.items():
        if key == "rules":
            yield from map(parse, value)
        elif key[4:] in problem.goals:  # after min_ or max_
            yield sympy.Symbol(key[4:])


class _Finder:
    """Looks a name up as the spec does: the objective's own table, [parameters], a default, then the objectives."""

    def __init__(self, problem: Problem, label: str) -> None:
        self.problem, self.label = problem, label
        self.found: dict[str, Input] = {}
        self.seen: set[tuple[str | None, str]] = set()
        objectives = [goal.objective for goal in reversed(list(problem.goals.values()))]
        objectives.append(problem.goals[label].objective)
        self.plain = plain_writer(problem)
        self.declared = {each.name: each for objective in objectives for each in objective.parameters}

    def table(self, label: str | None) -> Mapping[str, Any]:
        return self.problem.spec.get("objectives", {}).get(label, {})

    def visit_objective(self, objective: Objective, label: str) -> None:
        if (goal := self.problem.goals.get(label)) and goal.parties is not None:
            self.visit(map(sympy.Symbol, goal.parties), label)
            return
        if prior := self.problem.assumptions.own_priors.get(label):
            words, name = f"The belief {prior.belief(self.problem.trial)}.", f"prior (for {label})"
            title = f"Prior for {self.plain.symbol(label)}, in place of the shared one"
            self.found[name] = Input(name, words, "This objective's own prior", label=title)
        ties = [] if objective.tie_break is None else [objective.tie_break]
        self.visit([objective.formula, *objective.parts.values(), *objective.conditions.values(), *ties], label)

    def visit(self, formulas: Iterable[sympy.Expr], label: str | None) -> None:
        for symbol in sorted(symbols_in(list(formulas), self.problem.trial.timed), key=lambda each: each.name):
            if symbol.name not in RESERVED and (label, symbol.name) not in self.seen:
                self.seen.add((label, symbol.name))
                self._name(symbol, label)

    def _name(self, symbol: sympy.Symbol, label: str | None) -> None:
        name, shared = symbol.name, self.problem.spec.get("parameters", {})
        declared = symbol if isinstance(symbol, Parameter) else self.declared.get(name)
        meaning = "" if declared is None else declared.description
        own = name in self.table(label) and name not in OBJECTIVE_KEYS
        if own or name in shared:
            value = self.table(label)[name] if own else shared[name]
            uncertain = self.problem.assumptions.uncertain.get(f"{label}.{name}" if own else name)
            cut = ", cut to its possible values" if uncertain and uncertain.share_cut > 1e-6 else ""
            formula = parse(value) if isinstance(value, str) else None
            key = f"{label}.{name}" if own else f".{name}" if name in OUTCOMES else name
            chosen = self.problem.assumptions.values.get(key)
            self._add(Input(name, written(value, chosen) + cut, meaning, False, formula), label, own, declared)
            texts = value if isinstance(value, list) else [value]
            self.visit([parse(each) for each in texts if isinstance(each, str)], label)
        elif declared is not None and declared.default is not None:
            # The default, then the terms that it names.
            for each in equations_of({name: declared.default}, {}, [], self.problem.trial.timed):
                found = Input(each.name, as_text(each.formula), meaning * (each.name == name), True, each.formula)
                self._add(found, label, declared=declared if each.name == name else None)
            self.visit([declared.default], label)
        elif goal := self.problem.goals.get(name):
            typed, objective = is_typed(self.problem, goal), goal.objective
            value = objective.description if typed else f"the objective {objective.name}"
            meaning = "Another objective" if typed else objective.description
            self._add(Input(name, value, meaning, objective=objective), label)
            self.visit_objective(objective, name)
        elif (registered := self.problem.registry.objectives.get(name)) is not None:
            self._add(Input(name, f"the objective {name}", registered.description, objective=registered), label)
            self.visit_objective(registered, name)

    def _add(self, found: Input, label: str | None, own: bool = False, declared: Parameter | None = None) -> None:
        """Where one name has two values, the second says whose it is."""
        clashes = found.name in self.found and self.found[found.name].value != found.value
        name = f"{found.name} (for {label or 'the constraints'})" if clashes or (own and label != self.label) else None
        words = label_of((declared is not None and declared.label) or self.plain.symbol(found.name))
        whose = f" (for {self.plain.symbol(label) if label else 'the requirements'})" if name else ""
        unit = "" if declared is None else declared.unit
        found = replace(found, name=name or found.name, label=words + whose, unit=unit)
        self.found.setdefault(found.name, found)


def written(value: Any, chosen: float | None = None) -> str:
    if isinstance(value, Mapping) and is_searched(value):
        return f"{chosen or 0:,.6g} (chosen with the design, from {exact(value['min'])} to {exact(value['max'])})"
    if isinstance(value, Mapping):
        shape = ", ".join(f"{key} {exact(each)}" for key, each in value.items() if key != "distribution")
        return f"a {value['distribution']} distribution ({shape})" if "distribution" in value else shape
    if isinstance(value, tuple | list):
        return ("; " if isinstance(value, list) else ", ").join(map(written, value))
    return value if isinstance(value, str) else exact(value)
