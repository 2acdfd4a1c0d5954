"""A sympy expression as a list of steps, run on numpy arrays.

One list serves two arithmetics, points (here) and ranges (intervals.py), so the bounds that prune a search come from
the same formula as its values. No source code is generated, and a repeated subexpression is computed once.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from scipy import special

from optdesign.arrays import Numbers
from optdesign.errors import SpecError
from optdesign.formula.functions import (
    Above,
    AtLeast,
    Differs,
    Expect,
    Phi,
    Phi_inv,
    PosteriorOutcome,
    Same,
    Where,
    phi,
)
from optdesign.formula.parser import FUNCTIONS

Test = Callable[[sympy.Expr], bool]


class Mean(sympy.Function):
    """The mean of its argument over the uncertain parameters in it."""

    nargs = 1


def _comparison(test: Callable[..., Any]) -> Callable[..., Any]:
    # An undefined side leaves the comparison undefined, so that it cannot pass for "false".
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _power(base: Numbers, exponent: Numbers) -> Numbers:
    is_reciprocal = not getattr(exponent, "ndim", 0) and exponent == -1
    return np.divide(1.0, base) if is_reciprocal else np.power(base, exponent)


def _fold(pairwise: np.ufunc) -> Callable[..., Any]:
    return lambda *args: reduce(pairwise, args)


FOLDED = {sympy.Add: np.add, sympy.Mul: np.multiply, sympy.Max: np.maximum, sympy.Min: np.minimum}
OPERATIONS: dict[Any, Callable[..., Any]] = {
    **{kind: _fold(pairwise) for kind, pairwise in FOLDED.items()},
    sympy.Pow: _power,
    sympy.exp: np.exp,
    sympy.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.Heaviside: lambda x, at_zero=0.5: np.heaviside(x, at_zero),
    # 1.1 * 100 is a hair above 110, and must not round up to 111.
    sympy.ceiling: lambda x: np.ceil(x - 1e-13 * np.abs(x)),
    sympy.floor: lambda x: np.floor(x + 1e-13 * np.abs(x)),
    sympy.erf: special.erf,
    sympy.erfc: special.erfc,
    sympy.erfinv: special.erfinv,
    sympy.gamma: special.gamma,
    sympy.loggamma: special.loggamma,
    sympy.digamma: special.digamma,
    sympy.polygamma: special.polygamma,  # the derivatives of the two above
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tan: np.tan,
    sympy.asin: np.arcsin,
    sympy.atan: np.arctan,
    sympy.sinh: np.sinh,
    sympy.cosh: np.cosh,
    sympy.tanh: np.tanh,
    Phi: special.ndtr,
    Phi_inv: special.ndtri,
    phi: lambda x: np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi),
    Above: _comparison(np.greater),
    AtLeast: _comparison(np.greater_equal),
    Same: _comparison(np.equal),
    Differs: _comparison(np.not_equal),
    Where: lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
}


@dataclass(frozen=True)
class Program:
    """`inputs` are symbols, by name, and `Expect` or `Mean` nodes. Slots hold constants, then inputs, then steps."""

    constants: tuple[np.float64, ...]
    inputs: tuple[Any, ...]
    steps: tuple[tuple[Any, tuple[int, ...]], ...]
    names: frozenset[str]
    posteriors: tuple[PosteriorOutcome, ...]  # those of its symbols

    def __call__(self, values: Mapping[Any, Numbers]) -> Numbers:
        """The value at `values`: NaN or infinite, without a warning, where the formula is undefined."""
        if not self.steps:
            return values[self.inputs[0]] if self.inputs else self.constants[0]
        slots = [*self.constants, *map(values.__getitem__, self.inputs)]
        read = slots.__getitem__
        with np.errstate(all="ignore"):
            for operation, args, spent in self._calls:
                slots.append(operation(*map(read, args)))
                for arg in spent:  # so that the next step can have its memory, which is still in the cache
                    slots[arg] = None
        return slots[-1]

    @cached_property
    def _calls(self) -> list[tuple[Callable[..., Any], tuple[int, ...], list[int]]]:
        """For each step: its function, the slots that it reads, and those of them that no later step reads."""
        last = {arg: at for at, (_, args) in enumerate(self.steps) for arg in args}
        return [
            (
                FOLDED[kind] if kind in FOLDED and len(args) == 2 else OPERATIONS[kind],
                args,
                [arg for arg in args if last[arg] == at],
            )
            for at, (kind, args) in enumerate(self.steps)
        ]


@lru_cache(maxsize=4096)
def compile_formula(expression: sympy.Expr) -> Program:
    constants: dict[sympy.Expr, np.float64] = {}
    inputs: dict[sympy.Expr, Any] = {}
    steps: dict[sympy.Expr, None] = {}

    def visit(node: sympy.Expr) -> None:
        if node in steps:
            return
        if isinstance(node, sympy.Symbol):
            inputs[node] = node.name
        elif isinstance(node, Expect | Mean):
            inputs[node] = node
        elif node.is_Number or node.is_NumberSymbol:
            constants[node] = np.float64(float(node))
        else:
            check_compilable(node)
            for arg in node.args:
                visit(arg)
            steps[node] = None

    visit(expression)
    slot = {node: index for index, node in enumerate([*constants, *inputs, *steps])}
    return Program(
        tuple(constants.values()),
        tuple(inputs.values()),
        tuple((node.func, tuple(slot[arg] for arg in node.args)) for node in steps),
        frozenset(key for key in inputs.values() if isinstance(key, str)),
        tuple(node for node in inputs if isinstance(node, PosteriorOutcome)),
    )


def check_compilable(node: sympy.Expr) -> None:
    if not node.args:
        raise SpecError(f"holds {node}, which is not a real number.")
    if node.func not in OPERATIONS:
        raise unknown_function(node.func.__name__)


def unknown_function(name: str) -> SpecError:
    return SpecError(
        f"uses the function {name}, which optdesign cannot compile. Write it with arithmetic and these: "
        f"{', '.join(sorted(FUNCTIONS, key=str.lower))}."
    )


@lru_cache(maxsize=4096)
def names_in(expression: sympy.Expr) -> frozenset[str]:
    """The names of all symbols, also those inside `expect` and those that a posterior uses."""
    program = compile_formula(expression)
    nested = (names_in(arg) for key in program.inputs if not isinstance(key, str) for arg in key.args)
    return program.names.union(*nested, *(each.uses for each in program.posteriors))


def is_linear(node: sympy.Expr, varies: Test, is_variable: Test) -> bool:
    """Whether it is built from variables by sums, and by products with what does not vary."""
    if not varies(node) or is_variable(node):
        return True
    varying = [arg for arg in node.args if varies(arg)]
    keeps_linear = node.is_Add or (node.is_Mul and len(varying) == 1)
    return keeps_linear and all(is_linear(arg, varies, is_variable) for arg in varying)
