"""The names that a formula can use: outcomes, characteristics and parameters."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.core.symbol import Str

from optdesign import limits
from optdesign.errors import SpecError, located
from optdesign.formula.chains import Ordered
from optdesign.formula.equality import Comparable, Symbol
from optdesign.formula.functions import POSTERIOR, SCENARIOS, Where, as_number, build, expect
from optdesign.formula.parser import parse


class Outcome(Comparable, sympy.Symbol):
    """An outcome whose name a user may also give to something of their own. As text the name is then theirs."""


@dataclass(frozen=True)
class Outcomes:
    """What one run of a trial ends with. These stand only inside `expect`."""

    n: sympy.Symbol
    n_treatment: sympy.Symbol
    n_control: sympy.Symbol
    success: sympy.Symbol
    stopped_early: sympy.Symbol
    effect: sympy.Symbol
    p_treatment: sympy.Symbol
    p_control: sympy.Symbol
    null_false: sympy.Symbol
    n_analysed: sympy.Symbol
    look: sympy.Symbol
    estimate: sympy.Symbol
    standard_error: sympy.Symbol
    responses: sympy.Symbol
    posterior_mean: sympy.Symbol
    posterior_sd: sympy.Symbol
    duration: sympy.Symbol
    years: sympy.Symbol
    events: sympy.Symbol
    n_clusters: sympy.Symbol
    n_due: sympy.Symbol
    arm: sympy.Symbol
    arms: sympy.Symbol
    arms_rejected: sympy.Symbol
    mean_effect: sympy.Symbol


# No other name may ever be reserved, since specs and plugins are free to use it.
RESERVED_OUTCOMES = ("n", "n_treatment", "n_control", "success", "stopped_early", "effect", "p_treatment", "p_control")
outcome = Outcomes(*((Symbol if name in RESERVED_OUTCOMES else Outcome)(name) for name in Outcomes.__annotations__))
# What the trial would end with if it never stopped early. Characteristics and limits on time are built from these.
PLANNED = ("planned_duration", "planned_years", "planned_follow_up", "planned_share_of_events")
# With several treatments: the fields of an exit, and each treatment's own outcomes, as (name, number).
CLAIMS = ("rejected", "best_rejected", "all_rejected", "best_selected")
OF_ARM = {
    f"{name} of {arm}": (name, arm)
    for name in ("effect", "p_treatment", "null_false", "share")
    for arm in range(1, limits.ARMS + 1)
}
OUTCOMES = {name: sympy.Symbol(name) for name in (*vars(outcome), *PLANNED, POSTERIOR, *CLAIMS, *OF_ARM)}  # as resolved
SHARES = frozenset(key for key, (name, _) in OF_ARM.items() if name == "share")  # of the treated patients
# The outcomes that vary with the scenario, with the patients at the end, and with the look at which the trial ends.
TRUTHS = frozenset({"effect", "p_treatment", "null_false", *(OF_ARM.keys() - SHARES)})
TIMES = frozenset({"duration", "years", *PLANNED})
SIZES = TIMES | {"n", "n_treatment", "n_control", "n_due", "n_analysed", "standard_error", "events", "n_clusters"}
SIZES |= SHARES | {"arms"}
STOPS = frozenset({"stopped_early", "look"})
SELECTIONS = frozenset({"arm", *CLAIMS})
# The names through which a formula reads the test.
VERDICTS = frozenset({"success", "alpha", "alpha_if_obeyed", "familywise_alpha"})
# Those that vary with the data, among trials that end in the same way.
MOMENTS = frozenset({"posterior_mean", "posterior_sd"})
POSTERIORS = MOMENTS | {POSTERIOR}
DATA = POSTERIORS | {"estimate", "responses"}


@dataclass(frozen=True)
class CharacteristicFormulas:
    """The figures of a whole design. These stand only outside `expect`."""

    alpha: sympy.Expr
    alpha_if_obeyed: sympy.Expr
    power: sympy.Expr
    assurance: sympy.Expr
    n_max: sympy.Expr
    expected_n_null: sympy.Expr
    expected_n_alternative: sympy.Expr
    expected_n_prior: sympy.Expr
    early_stop_null: sympy.Expr
    early_stop_alternative: sympy.Expr
    expected_duration_null: sympy.Expr
    expected_duration_alternative: sympy.Expr
    duration_max: sympy.Expr
    familywise_alpha: sympy.Expr
    marginal_power: sympy.Expr
    disjunctive_power: sympy.Expr
    conjunctive_power: sympy.Expr
    selection_power: sympy.Expr


# What a success must claim, for each meaning of power.
POWER_PAYOFFS = {
    kind: build(sympy.Mul, outcome.success, OUTCOMES[claim] if claim else sympy.S.One)
    for kind, claim in {
        "marginal": "best_rejected",
        "disjunctive": None,
        "conjunctive": "all_rejected",
        "selection": "best_selected",
    }.items()
}
# As resolved with several treatments. There `power` keeps its form, and the scorer gives it the payoff of its type.
ARM_CHARACTERISTICS = {
    "familywise_alpha": sympy.Symbol("familywise_alpha"),
    **{f"{kind}_power": expect(payoff, "alternative") for kind, payoff in POWER_PAYOFFS.items()},
}


characteristic = CharacteristicFormulas(
    alpha=Symbol("alpha"),
    alpha_if_obeyed=Symbol("alpha_if_obeyed"),
    power=expect(outcome.success, "alternative"),
    assurance=expect(outcome.success, "prior"),
    n_max=Symbol("n_max"),
    expected_n_null=expect(outcome.n, "null"),
    expected_n_alternative=expect(outcome.n, "alternative"),
    expected_n_prior=expect(outcome.n, "prior"),
    early_stop_null=expect(outcome.stopped_early, "null"),
    early_stop_alternative=expect(outcome.stopped_early, "alternative"),
    expected_duration_null=expect(outcome.duration, "null"),
    expected_duration_alternative=expect(outcome.duration, "alternative"),
    duration_max=expect(Outcome("planned_duration"), "alternative"),
    **{name: Outcome(name) for name in ARM_CHARACTERISTICS},
)
# As a resolved formula holds them. A user's own name hides those that speak of time.
CHARACTERISTICS: dict[str, sympy.Expr] = {
    name: formula.xreplace({each: OUTCOMES[each.name] for each in formula.atoms(Outcome)})
    for name, formula in vars(characteristic).items()
    if name not in ARM_CHARACTERISTICS
}
PROBABILITIES = {"alpha", "alpha_if_obeyed", "power", "assurance", "early_stop_null", "early_stop_alternative"}
PROBABILITIES |= ARM_CHARACTERISTICS.keys()
DURATIONS = ("expected_duration_null", "expected_duration_alternative", "duration_max")
RESERVED: dict[str, sympy.Expr] = {
    **{name: OUTCOMES[name] for name in RESERVED_OUTCOMES},
    **{name: formula for name, formula in CHARACTERISTICS.items() if name not in DURATIONS},
    **SCENARIOS,
}


def characteristics_for(treatments: int) -> dict[str, sympy.Expr]:
    """All of them, as resolved. With one treatment the four powers are one, and so are the two errors."""
    if treatments > 1:
        return CHARACTERISTICS | ARM_CHARACTERISTICS
    return CHARACTERISTICS | {name: CHARACTERISTICS[name.partition("_")[2]] for name in ARM_CHARACTERISTICS}


class Timed(Symbol):
    """1 if the spec says when patients enter, else 0. As the test of a `where`, it hides the other branch."""


timed = Timed("timed")


def branch_taken(node: sympy.Expr, is_timed: bool) -> sympy.Expr:
    """`node` itself, unless it is a `where(timed, ...)`."""
    while isinstance(node, Where) and isinstance(node.args[0], Timed):
        node = node.args[1 if is_timed else 2]
    return node


class Parameter(Comparable, sympy.Symbol):
    """An input of an objective, which the spec sets by name.

    `range` is (lowest, highest), with None for an open end; `positive` also rules out 0.
    `default` is a number, a scenario's name, or a formula in outcomes and other parameters.
    `label` is a short plain name for a report's table and the web form, and `unit` follows the value there.
    """

    description: str
    label: str
    unit: str
    range: tuple[float | None, float | None]
    positive: bool
    default: sympy.Expr | None

    def __new__(
        cls,
        name: str,
        description: str = "",
        *,
        default: Any = None,
        range: tuple[float | None, float | None] = (None, None),
        positive: bool = False,
        label: str = "",
        unit: str = "",
    ) -> "Parameter":
        _check_name(name, "a parameter")
        # Not Symbol's own constructor, whose cache would share one object among parameters of one name.
        self = sympy.Symbol.__xnew__(cls, name)
        with located(f"Parameter {name}:"):
            if not isinstance(description, str):
                raise SpecError("its second argument is the description, as text. Give a value as default=.")
            if not isinstance(label, str) or not isinstance(unit, str):
                raise SpecError('its label and unit must be text, as in label="Cost per patient", unit="euros".')
            self.label, self.unit = label, unit
            self.description, self.range, self.positive = description, _check_range(range), positive
            self.default = None if default is None else as_formula(default)
            if self.default is not None and self.default.is_Number and not self.allows(float(self.default)):
                raise SpecError(f"its default, {float(self.default):g}, must be {self.range_in_words()}.")
        return self

    def _hashable_content(self) -> tuple[Any, ...]:
        default = sympy.nan if self.default is None else self.default
        words = self.description, self.label, self.unit
        return (*super()._hashable_content(), *words, str(self.range), self.positive, default)

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        options = ("default", "range", "positive", "label", "unit")
        return (self.name, self.description), {name: getattr(self, name) for name in options}

    def allows(self, value: float) -> bool:
        low, high = self.range
        return (low is None or value >= low) and (high is None or value <= high) and (value > 0 or not self.positive)

    def range_in_words(self, unlimited: str = "any number") -> str:
        low, high = self.range
        ends = [] if low is None else [f"at least {low:g}"]
        if self.positive and (low is None or low <= 0):
            ends = ["above 0"]
        return " and ".join(ends if high is None else [*ends, f"at most {high:g}"]) or unlimited


class Named(Ordered, sympy.Expr):
    """A formula that is shown by its name. It stays an argument, so that sympy's `subs` and `diff` reach into it."""

    is_commutative = True

    @property
    def formula(self) -> sympy.Expr:
        return self.args[0]

    @property
    def name(self) -> str:
        return self.args[1].name

    def doit(self, **hints: Any) -> sympy.Expr:
        return self.formula.doit(**hints)

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return self.formula.diff(symbol)

    def _eval_evalf(self, precision: int) -> sympy.Expr:
        return self.formula._evalf(precision)

    def _sympystr(self, printer: Any) -> str:
        return printer.doprint(sympy.Symbol(self.name))

    _latex = _sympystr


def as_formula(value: Any) -> sympy.Expr:
    """Text is read as in a spec, and is never run."""
    return parse(value) if isinstance(value, str) else as_number(value)


def named(name: str, formula: Any) -> sympy.Expr:
    """`formula`, with a name to show it by. It has the same value, and a spec cannot set it."""
    _check_name(name, "a term")
    return Named(as_number(formula), Str(name))


def nodes_in(formulas: Iterable[sympy.Basic], is_timed: bool | None = None) -> list[sympy.Basic]:
    """Each node once, in reading order. A default is not looked into, as a spec may replace it.

    With `is_timed`, a branch that such a trial does not take is left out.
    """
    seen: dict[sympy.Basic, None] = {}
    waiting = list(formulas)[::-1]
    while waiting:
        node = waiting.pop() if is_timed is None else branch_taken(waiting.pop(), is_timed)
        if node not in seen:
            seen[node] = None
            waiting += node.args[::-1]
    return list(seen)


def symbols_in(formulas: Iterable[sympy.Basic], is_timed: bool | None = None) -> list[sympy.Symbol]:
    return [node for node in nodes_in(formulas, is_timed) if isinstance(node, sympy.Symbol)]


def _check_range(range: Any) -> tuple[float | None, float | None]:
    try:
        low, high = (None if end is None or math.isinf(end) else float(end) for end in range)
    except (TypeError, ValueError):
        raise SpecError("range must be (lowest, highest), with None for an open end.") from None
    if not (-math.inf if low is None else low) <= (math.inf if high is None else high):
        raise SpecError(f"range = {range} is empty. Put the lowest value first.")
    return low, high


def _check_name(name: Any, what: str) -> None:
    if not isinstance(name, str) or not name.isidentifier() or name in RESERVED:
        raise SpecError(f"{name!r} cannot name {what}. Use letters, digits and _, and no built-in name.")
