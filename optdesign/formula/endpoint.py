"""What a trial measures, as formulas: the effect, and the variance of its estimate."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import sympy

from optdesign.errors import SpecError, listed, located, shorten, suggest
from optdesign.fields import Table
from optdesign.formula import functions
from optdesign.formula.notation import Text
from optdesign.formula.objective import read_conditions
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import RESERVED, Named, Parameter, as_formula, nodes_in, outcome, symbols_in
from optdesign.words import canonical

COUNTS = ("n", "n_treatment", "n_control")
LAYOUTS = ("parallel", "single_arm", "crossover", "stepped_wedge")
SHARED_KEYS = ("type", "arms", "better", "name", "unit")  # every endpoint has these


@dataclass(frozen=True, eq=False, repr=False)
class Declaration:
    """An estimate that is about normal. A plugin returns it from `optdesign_endpoints`, and `name` is then a `type`.

    Each `Parameter` in the formulas is a key of [endpoint]. `effect` is what the estimate estimates; if it is the log
    of something, margins are ratios. Its first parameter is the one that priors and `detectable` move.
    `variance` is in `outcome.n_treatment`, `n_control` and `n`, which here count the patients analysed.
    `degrees_of_freedom` makes the test a t test. `conditions` are {reason: inequality} on the parameters.

    `options` are the keys that shape the formula. It maps a `Parameter` to `int`, to `list` (of numbers), or to the
    words that it may be. `variance` may be a function that takes them all by name. Endpoints of one plugin may share a
    name, and a spec's keys then choose between them.

    `better` is "higher" or "lower", if the endpoint settles it. `layout` is "parallel", "single_arm", "crossover" or
    "stepped_wedge". `assumptions` are sentences for a protocol, in which {key} stands for that key's value.

    `draw(rng, n_treatment, n_control, **keys)` makes up the patients of one trial, analyses them, and returns the
    estimate and its standard error.
    """

    name: str
    description: str = ""
    _: KW_ONLY
    effect: Any
    variance: Any
    degrees_of_freedom: Any = None
    conditions: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[Parameter, type | Sequence[Any]] = field(default_factory=dict)
    better: Literal["higher", "lower"] | None = None
    layout: str = "parallel"
    assumptions: str = ""
    draw: Callable[..., tuple[float, float]] | None = None

    def __post_init__(self) -> None:
        with located(f"Endpoint {self.name}:"):
            self._check_arguments()
            formulas = {"effect": self.effect, "degrees_of_freedom": self.degrees_of_freedom}
            formulas |= {} if self._is_shaped else {"variance": self.variance}
            vars(self).update({key: _plain(each) for key, each in formulas.items() if each is not None})
            vars(self)["conditions"] = {why: _plain(test) for why, test in read_conditions(self.conditions).items()}
            self._check_names()

    @property
    def _is_shaped(self) -> bool:
        """Whether the variance is still a function of the options."""
        return callable(self.variance) and not isinstance(self.variance, sympy.Basic)

    def _formulas(self) -> list[sympy.Expr]:
        formulas = [self.effect, None if self._is_shaped else self.variance, self.degrees_of_freedom]
        return [each for each in (*formulas, *self.conditions.values()) if each is not None]

    @cached_property
    def _key(self) -> str:
        """The first parameter of the effect, as that is written."""
        names = {each.name for each in symbols_in([self.effect])}
        return next(word for word in re.findall(r"\w+", Text().write(self.effect)) if word in names)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        """Those that take one number. A variance that is a function shows its own when it is given any options."""
        formulas = self._formulas()
        if self._is_shaped:
            formulas.insert(1, self._variance_for({key.name: _example(kind) for key, kind in self.options.items()}))
        found = {each.name: each for each in symbols_in(formulas) if isinstance(each, Parameter)}
        return {name: each for name, each in found.items() if each not in self.options}

    def _variance_for(self, options: Mapping[str, Any]) -> sympy.Expr:
        try:
            return _plain(self.variance(**options))
        except SpecError:
            raise
        except Exception as error:
            raise SpecError(f"the variance of {self.name} fails with {type(error).__name__}: {error}.") from error

    def _with_options(self, options: Mapping[str, Any]) -> "Declaration":
        return replace(self, variance=self._variance_for(options)) if self._is_shaped else self

    def _check_arguments(self) -> None:
        if not all(isinstance(text, str) for text in (self.name, self.description, self.assumptions)):
            raise SpecError("its name, description and assumptions must be text.")
        if self.layout not in LAYOUTS:
            raise SpecError(f"layout = {self.layout!r} is not known. Use {listed(LAYOUTS, 'or')}.")
        if self.better not in (None, "higher", "lower"):
            raise SpecError(f"better = {self.better!r} is not known. Use higher or lower.")
        if self.draw is not None and not callable(self.draw):
            raise SpecError("draw must be a function, which returns an estimate and its standard error.")
        for key, kind in self.options.items():
            is_words = isinstance(kind, list | tuple) and kind and all(isinstance(word, str) for word in kind)
            if not isinstance(key, Parameter) or not (kind in (int, list) or is_words):
                raise SpecError("options maps each Parameter to int, to list, or to the words that it may be.")

    def _check_names(self) -> None:
        numbers = [*self._parameters, *(key.name for key, kind in self.options.items() if kind is int)]
        allowed = [("effect", self.effect, ["effect"] if self.effect == outcome.effect else [])]
        allowed += [("a condition", test, []) for test in self.conditions.values()]
        allowed += [("degrees_of_freedom", self.degrees_of_freedom, [*COUNTS])]
        allowed += [] if self._is_shaped else [("variance", self.variance, [*COUNTS, "effect"])]
        for place, formula, others in allowed:
            for key in () if formula is None else compile_formula(formula).inputs:
                if key not in (known := [*numbers, *others]):
                    name = shorten(key) if isinstance(key, str) else "expect"
                    raise SpecError(f"{place} uses {name}, which is not a Parameter. {suggest(name, known)}")
        if not symbols_in([self.effect]):
            raise SpecError("effect must hold a Parameter, by which a spec states the planned effect.")
        for each in (*self._parameters.values(), *self.options):
            if is_taken(each.name):
                raise SpecError(f"{each.name} cannot name a key, since optdesign uses that name. Choose another.")
            if each.name != canonical(each.name) and self.effect != outcome.effect:
                raise SpecError(f"{each.name} cannot name a key. Write {canonical(each.name)}.")
            if each.default is not None and not each.default.is_Number:
                raise SpecError(f"the default of {each.name} must be a number.")

    def __repr__(self) -> str:
        return f"<Endpoint {self.name}: effect {Text().write(self.effect)}>"


Endpoint = Declaration  # its public name; inside, an endpoint also has the values and the test of a spec


def is_taken(name: str) -> bool:
    return name in (*SHARED_KEYS, *RESERVED) or name.startswith(("_", "model_")) or name in dir(Table)


def _plain(value: Any) -> sympy.Expr:
    """Without the names of its terms."""
    formula = as_formula(value)
    while terms := {node: node.formula for node in nodes_in([formula]) if isinstance(node, Named)}:
        formula = functions.replace(formula, terms)
    return formula


def _example(kind: type | Sequence[Any]) -> Any:
    return {int: 2, list: (0.5, 0.5)}[kind] if isinstance(kind, type) else kind[0]
