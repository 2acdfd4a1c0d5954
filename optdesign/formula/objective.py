"""What a trial is for, as a formula."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import sympy

from optdesign.errors import SpecError, located
from optdesign.formula.functions import Above, AtLeast, as_number
from optdesign.formula.symbols import Parameter, symbols_in

Sense = Literal["maximise", "minimise"]


@dataclass(frozen=True, init=False, eq=False)
class Objective:
    """A formula to maximise or minimise.

    `parts` names figures that results show beside the value. `conditions` are inequalities under which the formula
    holds, as a list or as {reason: inequality}; the search enforces them, and `outcome.n` in one is the design's
    largest size. `tie_break` is a second formula, with the same sense, that decides between equal values.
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

    def __init__(
        self,
        name: str,
        description: str = "",
        *,
        maximise: Any = None,
        minimise: Any = None,
        parts: Mapping[str, Any] | None = None,
        conditions: Mapping[str, Any] | Iterable[Any] = (),
        tie_break: Any = None,
        source: str = "",
        needs_prior: bool = False,
    ) -> None:
        with located(f"Objective {name}:"):
            if (maximise is None) == (minimise is None):
                raise SpecError("give one formula, as maximise= or minimise=.")
            named = conditions if isinstance(conditions, Mapping) else {str(test): test for test in conditions}
            tests = {reason: as_number(test) for reason, test in named.items()}
            for reason, test in tests.items():
                if not isinstance(test, Above | AtLeast):
                    raise SpecError(f"the condition {reason!r} is not an inequality. Use <, <=, > or >=.")
            vars(self).update(
                name=name,
                description=description,
                sense="minimise" if maximise is None else "maximise",
                formula=as_number(minimise if maximise is None else maximise),
                parts=MappingProxyType({part: as_number(value) for part, value in (parts or {}).items()}),
                conditions=MappingProxyType(tests),
                tie_break=None if tie_break is None else as_number(tie_break),
                source=source,
                needs_prior=needs_prior,
            )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every parameter of the formulas, then those that their defaults use."""
        formulas = [self.formula, *self.parts.values(), *self.conditions.values(), self.tie_break]
        found: dict[str, Parameter] = {}
        while formulas:
            used = symbols_in(formula for formula in formulas if formula is not None)
            symbols = [symbol for symbol in used if isinstance(symbol, Parameter)]
            fresh = {symbol.name: symbol for symbol in symbols if symbol.name not in found}
            found |= sorted(fresh.items())
            formulas = [symbol.default for symbol in fresh.values()]
        return tuple(found.values())

    def __reduce__(self) -> tuple[Any, ...]:
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        return _restore, (stored | {"parts": dict(self.parts), "conditions": dict(self.conditions)},)


def _restore(stored: dict[str, Any]) -> Objective:
    sense, formula = stored.pop("sense"), stored.pop("formula")
    return Objective(**stored, **{sense: formula})
