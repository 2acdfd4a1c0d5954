"""What every design provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.rule import RESPONSES, LookBounds, Rule
from optdesign.errors import ResultWarning, SpecError, listed
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import POWER_PAYOFFS
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import Outcomes, outcomes_at
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data

Needs = Collection[str]  # the names of the outcomes that a formula uses
FAR = 1e6  # stands in for the infinite z of a sample with no variance, on which a rule could not do arithmetic
GRID, REFINEMENTS = 1025, 7  # together they place a bound to the last bit
SUCCESS = [np.array([0.0, 1.0]).reshape(2, *[1] * axes) for axes in range(6)]


@dataclass(slots=True)
class Endings:
    """How a trial can end. `probability` is indexed [success, exit, truth], and sums to 1 at each truth.

    A batch of designs adds an axis before the last. Each outcome broadcasts against `probability`.
    """

    probability: Array
    outcomes: Outcomes
    exit: Exit

    @classmethod
    def at(cls, trial: Trial, exit: Exit, truth: Truth, needs: Needs, failure: Array, success: Array) -> "Endings":
        """`failure` and `success` are the chances of ending at each exit with that result."""
        if failure.shape != success.shape:
            failure, success = np.broadcast_arrays(failure, success)
        outcomes = outcomes_at(trial, exit, truth, needs)
        outcomes["success"] = SUCCESS[success.ndim]
        return cls(np.array([failure, success]), outcomes, exit)

    @property
    def failure(self) -> Array:
        return self.probability[0]

    @property
    def success(self) -> Array:
        return self.probability[1]

    def mean(self, name: str) -> Array:
        """Of one outcome, at each truth."""
        return (self.probability * self.outcomes[name]).sum(axis=(0, 1))

    def for_truths(self, which: slice) -> "Endings":
        outcomes = {
            name: value[..., which] if value.ndim and value.shape[-1] > 1 else value
            for name, value in self.outcomes.items()
        }
        return Endings(self.probability[..., which], outcomes, self.exit)


class History(NamedTuple):
    """What some trials have seen: the statistic of all their data at each look so far, and of the last stage alone."""

    overall: tuple[Array, ...]
    stage: Array


class Decision(NamedTuple):
    """A trial that `stops` does so with `success` or not, and has enrolled `overrun` more if that is early.

    One that goes on is next analysed at `next_look`; by default, the next of the design's looks. With several
    treatments, `success` and `going_on` have each one's along the first axis.
    """

    stops: Numbers
    success: Numbers
    next_look: Look | None = None
    overrun: int = 0
    going_on: Numbers = False


class Curve(NamedTuple):
    """A design's own plot: named `lines` of a `measure` against the patients `n`.

    One that sets the design among other sizes has its (n, value) as `mark`. One with no mark shows its rule.
    """

    title: str
    measure: str
    n: Array
    lines: Mapping[str, Array]
    mark: tuple[int, float] | None = None


class Scorable(Protocol):
    """One design, or a batch of them."""

    @property
    def n_max(self) -> Numbers: ...

    @property
    def futility_binds(self) -> bool: ...

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings: ...

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data: ...

    def breakpoints(self, trial: Trial) -> Array: ...


@runtime_checkable
class OneTest(Protocol):
    """A design, or a batch, that can take a null hypothesis of several truths."""

    def largest_error(self, trial: Trial) -> Array: ...


@runtime_checkable
class OneStage(Protocol):
    """A design, or a batch, whose `endings` take the truths of several treatments `OneByOne`."""

    def own_error(self, trial: Trial) -> Array:
        """The standard error that one treatment's own arm gives its estimate."""


class Continuation(Scorable, Protocol):
    """The rest of a trial after each of several results at one look, as a batch of designs."""

    @property
    def stops(self) -> Array: ...

    @property
    def effective(self) -> Array:
        """Where it stops with success."""

    @property
    def n(self) -> Array:
        """The most that it has enrolled by its end."""


@dataclass(frozen=True)
class Design(ABC):
    """One design. Its family's fields are its JSON keys; its methods other than `to_dict` are not public."""

    family: ClassVar[str]
    # Whether its sizes are set in advance, and each decision rests on the statistic of all the data so far.
    decides_on_totals: ClassVar[bool] = False
    # Whether its JSON leaves out each field that is at a default of None.
    omits_unset_keys: ClassVar[bool] = False

    # The searched parameters that were chosen along with it, by the names that resolved formulas use.
    chosen: Mapping[str, float] = field(default_factory=dict, kw_only=True, compare=False, repr=False)
    # What `derived` gave, once the design is `completed`.
    derived_items: tuple[tuple[str, object], ...] = field(default=(), kw_only=True, compare=False, repr=False)

    @property
    @abstractmethod
    def looks(self) -> tuple[Look, ...]:
        """Its analyses. Where a size depends on earlier results, the largest."""

    @property
    def largest_arms(self) -> tuple[int, int]:
        treated, control = self.looks[-1].arms
        return int(treated), int(control)

    @property
    def n_max(self) -> int:
        return sum(self.largest_arms)

    @property
    def is_staged(self) -> bool:
        return len(self.looks) > 1

    @property
    def futility_binds(self) -> bool:
        return True

    @abstractmethod
    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        """How the trial ends under each truth. `obey_futility` is False only if `futility_binds` is."""

    def power_at(self, trial: Trial, effects: Array) -> Array:
        """Of the type that the trial names."""
        if not trial.treatments.are_several:
            return self.endings(trial, Truth.of(effects)).mean("success")
        payoff = compile_formula(POWER_PAYOFFS[trial.treatments.power_type])
        endings = self.endings(trial, Truth.of(effects), payoff.names)
        return (endings.probability * payoff(endings.outcomes)).sum(axis=(0, 1))

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        """The distribution of the data at each of its `endings`, whose `exit` this is. Futility rules are obeyed."""
        raise SpecError(f"{self.family} designs do not give the estimate or the posterior. Use another family.")

    @abstractmethod
    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        """The rule itself, at the look with this index. It computes no chance, since simulation checks those by it."""

    def most_power(self, trial: Trial) -> float:
        """A bound on its power, if one is far cheaper than scoring it."""
        return 1.0

    def breakpoints(self, trial: Trial) -> Array:
        """Effects at which to split a prior's quadrature, so that the chances are smooth between any two."""
        return trial.endpoint.breakpoints(trial.sample(self.looks[0]), trial.sample(self.looks[-1]))

    def interim_results(self, trial: Trial) -> Array:
        """Values of the statistic at the first look that show the rule; none if `given` is not offered."""
        return np.empty(0)

    def given(self, trial: Trial, look: int, results: Array, obey_futility: bool = True) -> Continuation:
        """The rest of the trial, after each of these values of the statistic at the look with this index."""
        raise NotImplementedError

    def success_needs(self, trial: Trial, results: Array) -> Array:
        """After each result at the first look: the least total count, or the z that the later patients must exceed.

        It is NaN where the trial stops, or where no one number says it.
        """
        return np.full(len(results), np.nan)

    @property
    def single_threshold(self) -> float | None:
        """What the statistic must exceed, if the design is one test."""
        return None

    def boundaries_at(self, trial: Trial) -> list[LookBounds]:
        """For each look. By default they are read off `decide`, wherever that rests on the one statistic."""
        if self.single_threshold is not None:
            return [LookBounds(efficacy=self.single_threshold)]
        count = len(self.looks)
        readable = count if self.decides_on_totals else 1
        return [self._bounds_at(trial, look) if look < readable else LookBounds() for look in range(count)]

    def _bounds_at(self, trial: Trial, look: int) -> LookBounds:
        def stops_with(success: bool, statistic: Array) -> Array:
            decision = self.decide(trial, look, History((statistic,) * (look + 1), statistic))
            return np.broadcast_to(np.logical_and(decision.stops, decision.success == success), statistic.shape)

        low, high = trial.endpoint.statistic_range(trial.sample(self.looks[look]))
        futility = _end_of_run(partial(stops_with, False), low, high) if look + 1 < len(self.looks) else None
        return LookBounds(futility, _end_of_run(partial(stops_with, True), high, low))

    def warnings(self, trial: Trial) -> list[ResultWarning]:
        return trial.endpoint.warnings([trial.sample(look) for look in self.looks])

    def decision_rule(self, trial: Trial) -> Rule:
        """What the views put into words. By default it is `boundaries_at`, if those reach to the final test."""
        bounds = tuple(self.boundaries_at(trial))
        if bounds[-1].efficacy is None:
            settings = listed([f"{key} = {getattr(self, key)}" for key in self.own_keys()])
            return Rule(self.looks, note=f"The decision follows the {self.family} rule, with {settings}.")
        statistic = RESPONSES if trial.endpoint.counts_responses else trial.endpoint.wording.statistic
        return Rule(self.looks, bounds, statistic, futility_binds=self.futility_binds)

    def curves(self, trial: Trial) -> Mapping[str, Curve]:
        """Plots of its own, by the kind that `plot` takes."""
        return {}

    def derived(self, trial: Trial) -> Mapping[str, object]:
        """The JSON keys that follow from the design and the trial together. They are not read back."""
        return {}

    def completed(self, trial: Trial) -> Self:
        """The same design, with its derived keys as attributes and in `to_dict`."""
        items = tuple(self.derived(trial).items())
        return self if items == self.derived_items else replace(self, derived_items=items)

    if not TYPE_CHECKING:  # or mypy would accept any attribute of a design

        def __getattr__(self, name):
            for key, value in self.derived_items:
                if key == name:
                    return value
            return object.__getattribute__(self, name)  # raises the usual error

    def choosing(self, values: Mapping[str, float], afresh: bool = False) -> Self:
        """The same design with these values too or, `afresh`, with these alone."""
        return replace(self, chosen=dict(values) if afresh else {**self.chosen, **values})

    @classmethod
    def own_keys(cls) -> list[str]:
        """The fields that its family declares, which are the JSON keys that are read back."""
        shared = {each.name for each in fields(Design)}
        return [each.name for each in fields(cls) if each.name not in shared]

    def to_dict(self) -> dict[str, object]:
        values = asdict(self)
        optional = {each.name for each in fields(self) if self.omits_unset_keys and each.default is None}
        own = {key: values[key] for key in self.own_keys() if values[key] is not None or key not in optional}
        return {"family": self.family, **own, **dict(self.derived_items)}


def _end_of_run(holds: Callable[[Array], Array], start: float, end: float) -> float | None:
    """The first value from `start` towards `end` at which it does not hold; None if that is `start`, or none is."""
    for _ in range(REFINEMENTS):
        values = np.linspace(start, end, GRID)
        if not (first := int(np.argmin(holds(values)))):
            return None
        start, end = values[first - 1], values[first]
    return float(end)
