"""The functions that formulas add to sympy."""

from functools import reduce
from typing import Any

import mpmath
import sympy
from scipy import special
from sympy.core.function import ArgumentIndexError
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from optdesign.errors import SpecError, suggest
from optdesign.formula.chains import Ordered

SCENARIOS = {name: sympy.Symbol(name) for name in ("null", "alternative", "prior")}
POSTERIOR = "posterior(...)"  # among the names in a formula, it stands for every `PosteriorOutcome`


class OwnPrior(sympy.Symbol):
    """The scenario `prior`, once resolved for an objective that has its own."""

    label: str

    def __new__(cls, label: str) -> "OwnPrior":
        self = sympy.Symbol.__xnew__(cls, "prior")
        self.label = label
        return self

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.label)

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.label,), {}


class _OfOne(Ordered, sympy.Function):
    """A function of one argument, which a formula calls by its `word`."""

    nargs = 1
    is_real = True
    word: str

    def _sympystr(self, printer: Any) -> str:
        return f"{self.word}({printer.doprint(self.args[0])})"


class Loss(_OfOne):
    """The share of an objective's best gain that a design gives up. Its argument is the objective's label."""

    word = "loss"


class Expect(Ordered, sympy.Function):
    """The mean of a payoff over a trial's outcomes, under a scenario."""

    nargs = 2
    is_real = True

    def _sympystr(self, printer: Any) -> str:
        return "expect({}, {})".format(*map(printer.doprint, self.args))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = r"\mathrm{{E}}_{{{1}}}\left[{0}\right]".format(*map(printer._print, self.args))
        return text if exp is None else f"{text}^{{{exp}}}"


class Extreme(Expect):
    """The mean of a payoff at the true effect that makes it most extreme. Any further arguments bound that effect."""

    nargs = (1, 3)  # type: ignore[assignment]
    sign: int  # 1 for the largest mean, -1 for the smallest

    def _sympystr(self, printer: Any) -> str:
        return f"{type(self).__name__.lower()}({', '.join(map(printer.doprint, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = rf"\mathrm{{{type(self).__name__.lower()}}}\left({', '.join(map(printer._print, self.args))}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class Highest(Extreme):
    sign = 1


class Lowest(Extreme):
    sign = -1


class Posterior(_OfOne):
    """The mean of a formula of the truth, given the trial's data."""

    word = "posterior"


class PosteriorQuantile(Posterior):
    word = "posterior_quantile"


class PosteriorOutcome(sympy.Symbol):
    """A `call` of either, once resolved. It varies with the data and not with the truth, so it hides its argument.

    `uses` are the names that it depends on.
    """

    call: sympy.Expr
    uses: frozenset[str]

    def __new__(cls, name: str, call: sympy.Expr, uses: frozenset[str]) -> "PosteriorOutcome":
        self = sympy.Symbol.__xnew__(cls, name)
        self.call, self.uses = call, uses
        return self

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), *sorted(self.uses))

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.name, self.call, self.uses), {}


class OfEachTreatment(_OfOne):
    """Takes its argument for each treatment in turn, in place of the one that is selected. With one, it is that."""

    def doit(self, **hints: Any) -> sympy.Expr:
        return self.args[0].doit(**hints)

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self.func(self.args[0].diff(symbol))

    def _eval_evalf(self, precision: int) -> sympy.Expr:
        return self.args[0]._evalf(precision)


class OverTreated(OfEachTreatment):
    word = "over_treated"


class BestTreatment(OfEachTreatment):
    word = "best_treatment"


class phi(sympy.Function):
    """The standard normal density."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -self.args[0] * self

    def _eval_mpmath(self) -> tuple[Any, Any]:
        return mpmath.npdf, self.args


class Phi(sympy.Function):
    """The standard normal distribution function. Written with erf it would lose its far tail."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return phi(self.args[0])

    def _eval_mpmath(self) -> tuple[Any, Any]:
        return mpmath.ncdf, self.args


class Phi_inv(sympy.Function):
    """The standard normal quantile function."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 / phi(self)

    def _eval_evalf(self, precision: int) -> sympy.Expr | None:
        chance = self.args[0].evalf()
        return sympy.Float(special.ndtri(float(chance))) if chance.is_Number else None


# sympy's own functions of these names work too. These take an objective or a test, and leave the formula as written.
def floor(x: object) -> sympy.Expr:
    """The greatest whole number that is at most `x`."""
    return build(sympy.floor, as_number(x))


def ceiling(x: object) -> sympy.Expr:
    """The least whole number that is at least `x`."""
    return build(sympy.ceiling, as_number(x))


def loggamma(x: object) -> sympy.Expr:
    """The natural logarithm of the gamma function."""
    return build(sympy.loggamma, as_number(x))


def digamma(x: object) -> sympy.Expr:
    """The derivative of `loggamma`."""
    return build(sympy.digamma, as_number(x))


class Relation(sympy.Function):
    """A comparison as a number, 0 or 1. Unlike sympy's own it can be added and multiplied."""

    nargs = 2
    is_real = True
    sign: str
    latex_sign: str

    @classmethod
    def eval(cls, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr | None:
        """So that an author's `subs` gives a number."""
        if not (left.is_comparable and right.is_comparable):
            return None
        return as_number(sympy.Rel(sympy.sign(left - right), 0, cls.sign))

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero

    def _sympystr(self, printer: Any) -> str:
        return "(" + f" {self.sign} ".join(map(printer.doprint, self.args)) + ")"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = r"\left[" + f" {self.latex_sign} ".join(map(printer._print, self.args)) + r"\right]"
        return text if exp is None else f"{text}^{{{exp}}}"


class Above(Relation):
    sign = latex_sign = ">"


class AtLeast(Relation):
    sign, latex_sign = ">=", r"\geq"


class Same(Relation):
    sign, latex_sign = "==", "="


class Differs(Relation):
    sign, latex_sign = "!=", r"\neq"


class Where(sympy.Function):
    """The second argument where the first is not 0, else the third."""

    nargs = 3

    @classmethod
    def eval(cls, test: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr | None:
        return (otherwise if test.is_zero else then) if test.is_comparable else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        if not 1 <= argindex <= 3:
            raise ArgumentIndexError(self, argindex)
        return sympy.S.Zero if argindex == 1 else Where(self.args[0], 3 - argindex, argindex - 2)

    def _sympystr(self, printer: Any) -> str:
        return "where({}, {}, {})".format(*map(printer.doprint, self.args))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = r"\mathrm{{where}}\left({}, {}, {}\right)".format(*map(printer._print, self.args))
        return text if exp is None else f"{text}^{{{exp}}}"


def expect(payoff: object, scenario: object) -> sympy.Expr:
    """The mean of `payoff` under "null", "alternative", "prior", or a number that gives the true effect."""
    if isinstance(scenario, str):
        if scenario not in SCENARIOS:
            raise SpecError(f"{scenario!r} is not a scenario. {suggest(scenario, SCENARIOS)}")
        scenario = SCENARIOS[scenario]
    return Expect(as_number(payoff), as_number(scenario), evaluate=False)


def loss(label: object) -> sympy.Expr:
    """The share of an objective's best gain that a design gives up, and at least 0. Give it, or its label."""
    name = label if isinstance(label, str) else getattr(label, "name", None)
    if not isinstance(name, str):
        raise SpecError("gives loss a formula, and it takes the label of one objective, as in loss(payer).")
    return build(Loss, sympy.Symbol(name))


def over_treated(x: object) -> sympy.Expr:
    """The mean of `x` over the treated patients, each with the effect and the parameters of their own arm."""
    return build(OverTreated, as_number(x))


def best_treatment(x: object) -> sympy.Expr:
    """The largest value that `x` has for any one treatment."""
    return build(BestTreatment, as_number(x))


def highest(payoff: object, low: object = None, high: object = None) -> sympy.Expr:
    """The largest mean of `payoff` at any true effect from `low` to `high`; without the ends, at any effect at all."""
    return _extreme(Highest, payoff, low, high)


def lowest(payoff: object, low: object = None, high: object = None) -> sympy.Expr:
    """The smallest mean of `payoff` at any true effect from `low` to `high`; without the ends, at any effect at all."""
    return _extreme(Lowest, payoff, low, high)


def _extreme(kind: type[Extreme], payoff: object, low: object, high: object) -> sympy.Expr:
    if (low is None) != (high is None):
        raise SpecError(f"gives {kind.__name__.lower()} one end of a range of effects. Give low and high, or neither.")
    ends = [SCENARIOS.get(end, end) if isinstance(end, str) else end for end in (low, high) if end is not None]
    return build(kind, *map(as_number, (payoff, *ends)))


def posterior(x: object) -> sympy.Expr:
    """The posterior mean of `x`, a formula of the truth. Of a test, such as `outcome.effect > 0.1`, it is a chance."""
    return build(Posterior, as_number(x))


def posterior_quantile(q: object) -> sympy.Expr:
    """The effect that the posterior puts a chance of `q` below."""
    return build(PosteriorQuantile, as_number(q))


def where(test: object, then: object = 1, otherwise: object = 0) -> sympy.Expr:
    """`then` where `test` holds, else `otherwise`. Alone, `where(test)` is worth 1 or 0."""
    test, then, otherwise = as_number(test), as_number(then), as_number(otherwise)
    if isinstance(test, Relation) and (then, otherwise) == (1, 0):
        return test
    return Where(test, then, otherwise, evaluate=False)


def compare(sign: str, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    if sign in ("<", "<="):
        left, right = right, left
    kinds = {">": Above, "<": Above, ">=": AtLeast, "<=": AtLeast, "==": Same, "!=": Differs}
    return kinds[sign](left, right, evaluate=False)


def all_of(tests: list[sympy.Expr]) -> sympy.Expr:
    return reduce(lambda a, b: where(a, where(b), 0), tests)


def any_of(tests: list[sympy.Expr]) -> sympy.Expr:
    return reduce(lambda a, b: where(a, 1, where(b)), tests)


def as_number(value: Any) -> sympy.Expr:
    """A Python number or sympy object as an expression; tests become 0 or 1 and `Piecewise` becomes `where`."""
    if isinstance(value, str):  # sympify would run it as code
        raise SpecError(f"{value!r} is text. Build the formula from sympy expressions.")
    if isinstance(value, bool):  # `abs(n) == 100` is plain False, which would pass for a payoff of 0
        raise SpecError(
            f"{value} stands where a formula should. Python's == and != compare formulas as written, so use "
            "sympy.Eq or sympy.Ne; for a constant, write 1 or 0."
        )
    try:
        value = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        raise SpecError(f"{value!r} is neither a number nor a sympy expression.") from None
    if isinstance(value, sympy.Piecewise):
        result = sympy.nan
        for piece, test in reversed(value.args):
            result = as_number(piece) if test is sympy.true else where(test, piece, result)
        return result
    if isinstance(value, sympy.Expr):
        return value
    if isinstance(value, Relational):
        return compare(value.rel_op, as_number(value.lhs), as_number(value.rhs))
    if value in (sympy.true, sympy.false):
        return sympy.Integer(int(bool(value)))
    if isinstance(value, Boolean):
        parts = [as_number(part) for part in value.args]
        if isinstance(value, sympy.And | sympy.Or):
            return all_of(parts) if isinstance(value, sympy.And) else any_of(parts)
        if isinstance(value, sympy.Not | sympy.ITE):
            return where(parts[0], 0, 1) if isinstance(value, sympy.Not) else where(*parts)
    raise SpecError(f"{type(value).__name__} cannot be used in a formula.")


# sympy's automatic simplification is slow, can hang on large powers, and hides where a formula is undefined.
def build(kind: Any, *args: Any) -> sympy.Expr:
    """One node, exactly as given."""
    return kind(*args, evaluate=False)


def negative(value: sympy.Expr) -> sympy.Expr:
    return -value if value.is_Number else build(sympy.Mul, sympy.S.NegativeOne, value)


def difference(left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    return build(sympy.Add, left, negative(right))


def replace(expression: sympy.Expr, changes: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """`expression` with some nodes swapped, and nothing simplified."""
    done = dict(changes)

    def visit(node: sympy.Expr) -> sympy.Expr:
        if node not in done:
            args = tuple([visit(arg) for arg in node.args])
            done[node] = node if args == node.args else build(node.func, *args)
        return done[node]

    return visit(expression)
