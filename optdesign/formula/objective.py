"""What a trial is for, as a formula."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import sympy
from sympy.core.symbol import Str

from optdesign.errors import SpecError, located
from optdesign.formula.equality import Operand
from optdesign.formula.functions import Above, AtLeast
from optdesign.formula.notation import Text
from optdesign.formula.symbols import Named, Parameter, as_formula, nodes_in, symbols_in
from optdesign.presenter import presenter

Sense = Literal["maximise", "minimise"]


class Borrowed(Named):
    """One objective inside another's formula. It brings along what its own formula needs in order to hold."""

    @property
    def conditions(self) -> dict[str, sympy.Expr]:
        return {reason.name: test for reason, test in self.args[2]}

    @property
    def needs_prior(self) -> bool:
        return bool(self.args[3])

    @property
    def baseline(self) -> sympy.Expr | None:
        return self.args[4] if self.args[4:] else None

    def _sympyrepr(self, printer: Any) -> str:
        """Without the baseline: checkpoints are named by this text, and no search depends on a baseline."""
        return f"Borrowed({', '.join(map(printer._print, self.args[:4]))})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Objective(Operand):
    """A formula to maximise or minimise: a sympy expression, or text as in a spec.

    `parts` names figures that results show beside the value. `conditions` are inequalities under which the formula
    holds, as a list or as {reason: inequality}; the search enforces them, and `outcome.n` in one is the design's
    largest size. `tie_break` is a second formula, with the same sense, that decides between equal values.
    `baseline` is the value if no trial is run, from which the gain is measured; by default 0.
    `title` is a short plain name for a report, such as "Expected net present value".
    `unit` is what its value counts, such as "life years". In it, "{size}" stands for what n counts, and "{time}" for
    the trial's unit of time.

    An objective can stand in another's formula, as in `voi - expect(outcome.n, "prior")`. Its conditions carry over,
    and so does its baseline.
    """

    name: str
    description: str
    sense: Sense
    formula: sympy.Expr
    parts: Mapping[str, sympy.Expr]
    conditions: Mapping[str, sympy.Expr]
    tie_break: sympy.Expr | None
    source: str
    needs_prior: bool
    baseline: sympy.Expr | None
    title: str
    unit: str

    def __init__(
        self,
        name: str,
        description: str = "",
        *,
        maximise: object = None,
        minimise: object = None,
        maximize: object = None,
        minimize: object = None,
        parts: Mapping[str, Any] | None = None,
        conditions: Mapping[str, Any] | Iterable[Any] = (),
        tie_break: object = None,
        source: str = "",
        needs_prior: bool = False,
        baseline: object = None,
        title: str = "",
        unit: str = "",
    ) -> None:
        with located(f"Objective {name}:"):
            given = [each for each in (maximise, maximize, minimise, minimize) if each is not None]
            if len(given) != 1:
                raise SpecError("give one formula, as maximise= or minimise=.")
            if not all(isinstance(text, str) for text in (name, description, source, title, unit)):
                raise SpecError("its name, description, title, unit and source must be text.")
            if not isinstance(parts := parts or {}, Mapping) or not all(isinstance(key, str) for key in parts):
                raise SpecError('parts must give each formula a name, as in {"benefit": benefit}.')
            vars(self).update(
                name=name,
                description=description,
                sense="minimise" if maximise is None and maximize is None else "maximise",
                formula=as_formula(given[0]),
                parts=MappingProxyType({part: as_formula(value) for part, value in parts.items()}),
                conditions=read_conditions(conditions),
                tie_break=None if tie_break is None else as_formula(tie_break),
                source=source,
                title=title,
                unit=unit,
                baseline=None if baseline is None else as_formula(baseline),
            )
            borrowed = [node for node in nodes_in(self._formulas()) if isinstance(node, Borrowed)]
            tests = dict(self.conditions)
            for each in borrowed:
                for reason, test in each.conditions.items():
                    if test not in tests.values():
                        tests[f"{reason}, in {each.name}" if reason in tests else reason] = test
            needs_prior = needs_prior or any(each.needs_prior for each in borrowed)
            vars(self).update(conditions=MappingProxyType(tests), needs_prior=needs_prior)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every parameter of the formulas, then those that their defaults use."""
        formulas = self._formulas()
        found: dict[str, Parameter] = {}
        while formulas:
            symbols = [symbol for symbol in symbols_in(formulas) if isinstance(symbol, Parameter)]
            fresh = {symbol.name: symbol for symbol in symbols if symbol.name not in found}
            found |= sorted(fresh.items())
            formulas = [symbol.default for symbol in fresh.values() if symbol.default is not None]
        return tuple(found.values())

    def _formulas(self) -> list[sympy.Expr]:
        formulas = [self.formula, *self.parts.values(), *self.conditions.values()]
        return formulas + [each for each in (self.tie_break, self.baseline) if each is not None]

    def _formulas_and_defaults(self) -> list[sympy.Expr]:
        return self._formulas() + [each.default for each in self.parameters if each.default is not None]

    def _definition(self) -> dict[str, Any]:
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        return stored | {"parts": dict(self.parts), "conditions": dict(self.conditions)}

    def _sympy_(self) -> sympy.Expr:
        tests = sympy.Tuple(*((Str(reason), test) for reason, test in self.conditions.items()))
        baseline = () if self.baseline is None else (self.baseline,)
        return Borrowed(self.formula, Str(self.name), tests, sympy.Integer(int(self.needs_prior)), *baseline)

    def __repr__(self) -> str:
        return f"<Objective {self.name}: {self.sense} {Text().write(self.formula)}>"

    def __str__(self) -> str:
        return presenter().reference(self, markdown=False)

    def _repr_markdown_(self) -> str:
        return presenter().reference(self, markdown=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._definition(), type(self))


class Constrained(Objective):
    """One side of a constraint from Python. A rule names it, and it is no goal."""


def maximise(expression: object, name: str | None = None) -> Objective:
    """The objective of making `expression` largest. Results label it `name`: by default its own, or "utility"."""
    return Objective(name or _own_name(expression) or "utility", maximise=expression)


def minimise(expression: object, name: str | None = None) -> Objective:
    """The objective of making `expression` smallest. Results label it `name`: by default its own, or "loss"."""
    return Objective(name or _own_name(expression) or "loss", minimise=expression)


def _own_name(expression: object) -> str | None:
    return expression.name if isinstance(expression, Named) and not isinstance(expression, Borrowed) else None


def read_conditions(conditions: object) -> dict[str, sympy.Expr]:
    if not isinstance(conditions, Mapping):
        several = conditions if isinstance(conditions, Iterable) and not isinstance(conditions, str) else [conditions]
        conditions = {Text().write(as_formula(test)): test for test in several}
    tests = {str(reason): as_formula(test) for reason, test in conditions.items()}
    for reason, test in tests.items():
        if not isinstance(test, Above | AtLeast):
            raise SpecError(f"the condition {reason!r} is not one inequality. Use <, <=, > or >=, once in each.")
    return tests


def _restore(stored: dict[str, Any], kind: type[Objective] = Objective) -> Objective:
    sense, formula = stored.pop("sense"), stored.pop("formula")
    return kind(**stored, **{sense: formula})
