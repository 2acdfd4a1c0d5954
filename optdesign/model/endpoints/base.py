"""What every endpoint provides. The defaults suit a z test of an estimate that is about normal."""

import builtins
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.errors import ResultWarning, SpecError, listed
from optdesign.model.endpoints.effect_scale import EffectScale, EndpointSettings
from optdesign.model.hypothesis import POSTERIOR, TestSettings
from optdesign.model.looks import Sample
from optdesign.stats.laws import Law, Normal, TwoOneSided
from optdesign.stats.pairs import Counts, chance_of_all
from optdesign.stats.quadrature import join, sign_changes
from optdesign.stats.winner import Totals
from optdesign.words import number, z_text

# Where to split an integral around a step, in standard errors: the step is smooth over each gap.
STEP = np.array([-8, -5, -2.5, 0, 2.5, 5, 8])
BREAKPOINT_GAP = 2.5
FARTHEST_Z = 40.0  # the chance of a z beyond this underflows
AtRisk = Callable[[Array], Array]  # the patients at risk once so many events have been seen
Layout = Literal["parallel", "crossover", "stepped_wedge"]  # in a crossover, the two arms are the sequences


@dataclass(frozen=True)
class Wording:
    """All that a view says about an endpoint."""

    summary: str  # one line, in lower case: "normal, a difference of 2 with standard deviation 7"
    assumptions: str  # whole sentences, for a protocol
    quantity: str  # what `natural` gives: "hazard ratio"
    scale: str  # what an effect is, sign aside: "log hazard ratio"
    effect: str  # the same with its sign: "minus the log hazard ratio"
    test: str  # "log-rank test"
    test_details: str = ""  # "assuming proportional hazards"
    statistic: str = "z"  # or "t", or "responses"
    approximation: str | None = None  # "Schoenfeld's approximation"; None if the computed figures are exact
    statistic_meaning: str = "the observed benefit divided by its standard error"  # "" if it needs no explaining
    two_sided: str = ""  # what the test is with two sides, where an analyst would run another under that name
    source: str = ""  # to follow "The methods follow": "Welch (1947) for the test"


class BoundaryValue(NamedTuple):
    """A result that just crosses a bound. `p` is one-sided, and `z` has that p-value under a standard normal.

    `effect` is the estimate, or None if no data can show so much. `rule` says which results cross.
    """

    statistic: float
    z: float
    p: float
    effect: float | None
    rule: str


class Endpoint(EffectScale, ABC):
    """What is measured on each patient, with its test. A subclass names its keys in `Settings`."""

    type: str
    Settings: ClassVar[builtins.type[EndpointSettings]]
    methods: tuple[str, ...]  # its tests, the default first
    error_varies: bool = False  # whether the standard error moves with the effect
    needs_planned_sample: ClassVar[bool] = False  # whether its rule holds only for the planned number analysed
    size_limit: ClassVar[float] = math.inf  # the most patients for which its test is computed
    test_work: ClassVar[int] = 0  # of setting up the test at one size, in chances computed
    t_needs_clusters: ClassVar[bool] = False  # whether its method "t" is one of whole clusters
    counts_responses: ClassVar[bool] = False  # whether its statistic is a binomial count in one arm
    layout: Layout = "parallel"
    can_tie: bool = False  # whether treatments with no control are ranked by their `totals`

    def __init__(self, settings: EndpointSettings, test: TestSettings) -> None:
        if test.method not in (None, *self.methods):
            raise SpecError(
                f"[test] method = {test.method} does not fit this endpoint. "
                f"Use {listed([*self.methods, POSTERIOR], 'or')}."
            )
        self.method = test.method or self.methods[0]
        super().__init__(settings, test)

    @classmethod
    def create(cls, settings: EndpointSettings, test: TestSettings) -> "Endpoint":
        """One `type` may stand for several classes."""
        return cls(settings, test)

    # The test

    @property
    def one_sided_tests(self) -> list[Self]:
        """A success must pass each of these."""
        return [self, self.mirrored] if self.hypothesis.is_equivalence else [self]

    @abstractmethod
    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        """The standard error that the test divides by, and the true one of the estimated effect."""

    def information(self, sample: Sample, effect: Numbers) -> Numbers:
        """Its ratios set how the looks of a trial are correlated. By default they are those under the null."""
        return self.standard_errors(sample, self.null)[1] ** -2.0

    def control_share(self, sample: Sample, effect: Numbers) -> Numbers:
        """The share of the estimate's variance that the control arm brings, and so other comparisons have too."""
        doubled = replace(sample, n_control=2 * sample.n_control)  # which halves that part
        return 2 - 2 * (self.standard_errors(doubled, effect)[1] / self.standard_errors(sample, effect)[1]) ** 2

    def z_law(self, sample: Sample, effect: Numbers) -> Normal:
        assumed, true = self.standard_errors(sample, effect)
        return Normal((effect - self.null) / assumed, true / assumed)

    def increment_law(self, stage: Sample, effect: Numbers) -> Normal:
        """Of what a later stage adds to the z of all the data, on the scale of that stage's own z."""
        return self.z_law(stage, effect)

    def statistic(self, sample: Sample, effect: Numbers) -> Law:
        """The distribution of the test statistic. Large values speak for the treatment."""
        if self.hypothesis.is_equivalence:
            return TwoOneSided(self.z_law(sample, effect), self.mirrored.z_law(sample, -effect))
        return self.z_law(sample, effect)

    @property
    def has_many_nulls(self) -> bool:
        """Whether the level is the largest type I error over several truths, and not that at `null` alone."""
        return self.hypothesis.is_equivalence

    def largest_error(self, sample: Sample, critical: Numbers) -> Array:
        """The chance that one test succeeds, at the truth in the null hypothesis that makes it largest."""
        return np.max([self.statistic(sample, edge).above(critical) for edge in self.null_effects], axis=0)

    def least_favourable(self, sample: Sample, critical: float) -> "Endpoint":
        """The endpoint whose `null` is that truth."""
        worst = max(self.null_effects, key=lambda edge: float(self.statistic(sample, edge).above(critical)))
        return self if worst == self.null else self.mirrored

    def critical_value(self, sample: Sample, z: Numbers) -> Numbers:
        """The value that the statistic must exceed, for the level of the normal threshold `z`."""
        return z

    def statistic_range(self, sample: Sample) -> tuple[float, float]:
        return -FARTHEST_Z, FARTHEST_Z

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        """For a bound that is crossed by a statistic `above` it, or else below it."""
        rule = f"{self.wording.statistic} {'>' if above else '<'} {z_text(bound)}"
        return BoundaryValue(bound, bound, float(special.ndtr(-bound)), self.effect_showing(sample, bound), rule)

    def effect_showing(self, sample: Sample, statistic: float) -> float | None:
        """The estimate nearest the null that gives this statistic, if the control arm and the spread are as planned."""
        error = float(self.standard_errors(sample, self.null)[0])
        side = math.copysign(1, statistic - float(self.z_law(sample, self.null).mean))
        # From just behind the null, so that a root at the null itself is a change of sign.
        steps = side * error * (1 + abs(statistic)) * np.append(-1e-3, np.geomspace(1e-2, 1e2, 100))
        effects = np.sort(np.clip(self.null + steps, *self.effect_range))
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = sign_changes(lambda effect: np.asarray(self.z_law(sample, effect).mean - statistic), effects)
        roots = np.where(np.abs(roots - self.null) < 1e-12 * error, self.null, roots)  # else 0 would print as 4e-19
        return float(roots[np.argmin(np.abs(roots - self.null))]) if len(roots) else None

    @property
    def fewest(self) -> int:
        """The fewest analysed patients that the test needs."""
        return self.arms

    @property
    def fewest_in_arm(self) -> int:
        return 1

    def can_test(self, sample: Sample) -> Numbers:
        smaller = np.minimum(sample.n_treatment, sample.n_control) if self.arms == 2 else sample.n_treatment
        return (smaller >= self.fewest_in_arm) & (sample.n >= self.fewest)

    @property
    def power_rises_until(self) -> float:
        """The effect up to which the power of every test is known to rise."""
        return sum(self.hypothesis.edges) / 2 if self.hypothesis.is_equivalence else math.inf

    def why_no_z(self) -> str | None:
        """Why a design cannot combine stages by their z values, as the end of a sentence; None if it can."""
        if self.hypothesis.is_equivalence:
            return 'does not take [test] hypothesis = "equivalence". Use the family fixed.'
        return None

    def why_two_arms_only(self, adjustment: str) -> str | None:
        """Why several treatments cannot share a control, to follow "does not fit"; None if they can."""
        if self.hypothesis.is_equivalence:
            return '[test] hypothesis = "equivalence", which takes two arms only. Set arms = 2.'
        if self.layout != "parallel":
            return f"a {self.layout.replace('_', '-')} trial, which compares two treatments only. Set arms = 2."
        return None

    def why_no_free_level(self) -> str | None:
        """Why a search cannot choose the threshold, as a sentence; None if it can."""
        return None

    def why_no_clusters(self) -> str | None:
        """Why whole clusters cannot be randomised, as the end of a sentence; None if they can."""
        return "is offered for two rates by a z test, for means and for counts. Remove it, or change the endpoint."

    def why_equal_arms(self) -> str | None:
        """Why the arms must be of one size, to follow "since"; None if they need not be."""
        return None

    def test_breakpoints(self, sample: Sample, critical: Numbers) -> Array:
        """The effects, along the last axis, across which the power of one test climbs from 0 to 1."""
        spread = self._spread(sample, critical)
        rise = self._step(sample, critical, spread)
        return join(rise, -self.mirrored._step(sample, critical, spread)) if self.hypothesis.is_equivalence else rise

    def breakpoints(self, first: Sample, last: Sample, z_range: tuple[float, float] = (0, 4)) -> Array:
        """Effects spaced closely enough for any design with its looks between these, and its bounds in `z_range`."""
        coarse, fine = (self.standard_errors(sample, self.null)[1] for sample in (first, last))
        low = max(self.effect_range[0], self.null + (min(z_range[0], 0) - 8) * coarse)
        high = min(self.effect_range[1], self.null + (max(z_range[1], 0) + 8) * coarse)
        return np.linspace(low, high, min(2000, math.ceil((high - low) / (BREAKPOINT_GAP * fine))) + 1)

    def inverse_size(self, sample: Sample) -> Numbers:
        return 1 / sample.n_treatment if self.arms == 1 else 1 / sample.n_treatment + 1 / sample.n_control

    def _spread(self, sample: Sample, critical: Numbers) -> Array:
        """Where to split the climb of the power, in standard errors."""
        return STEP

    def _step(self, sample: Sample, critical: Numbers, spread: Array) -> Array:
        effects: Numbers = self.null
        low, high = self.effect_range
        for _ in range(6 if self.error_varies else 1):
            assumed, true = self.standard_errors(sample, effects)
            effects = np.minimum(high, np.maximum(low, self.null + critical * assumed + spread * true))
        return np.asarray(effects)

    def exact_success(self, sample: Sample, critical: float, effect: float) -> float | None:
        """The real chance that one test succeeds, where `statistic` is approximate and the real one can be summed."""
        if (totals := self.arm_totals(sample, effect)) is None:
            return None
        return chance_of_all([partial(side._passes, sample, critical) for side in self.one_sided_tests], *totals)

    def _passes(self, sample: Sample, critical: float, treated: Array, control: Array) -> Array:
        return self.observe(np.array(np.broadcast_arrays(treated, control)), sample) > critical

    def arm_totals(self, sample: Sample, effect: float) -> tuple[Counts, Counts] | None:
        """The chances of the two rows of `draw`, where those are whole numbers and `statistic` is approximate."""
        return None

    def ranked(self) -> Self:
        """For independent patients on several treatments that are ranked, with no control and no test."""
        return self

    def totals(self, n: float, effects: Array) -> Totals | None:
        """Of `n` patients on each treatment, if it `can_tie` and the chances can be summed."""
        return None

    def with_estimated_variance(self) -> "Endpoint | None":
        """The t test that would be run in place of a z test that takes the variance as known."""
        return None

    def real_success(self, sample: Sample, critical: float, effect: float, at_risk: AtRisk | None) -> float | None:
        """The same chance, exactly or more closely than `statistic` gives it. `at_risk` is for a trial with dates."""
        return self.exact_success(sample, critical, effect)

    def warnings(self, samples: Sequence[Sample]) -> list[ResultWarning]:
        """Of what a design with these analyses assumes."""
        return []

    @property
    def time_to_outcome(self) -> float | None:
        """From a patient's entry, if the endpoint itself says. It is the default `follow_up`."""
        return None

    def in_time_unit(self, unit: str) -> Self:
        """With any times among its settings worded in this unit."""
        return self

    def follow_up_warnings(self, follow_up: float | None, unit: str) -> list[ResultWarning]:
        """Of what a trial with dates assumes, given the `follow_up` that its spec states."""
        return []

    def as_stated(self, table: dict[str, Any], follow_up: float | None) -> dict[str, Any]:
        """Its table in standard form, less any default that is warned of, so that the warning survives a reload."""
        return table

    def doubt(self, samples: Sequence[Sample]) -> str | None:
        """What the figures of a design with these analyses rest on, where that is often poor."""
        return None

    # Virtual data. These must not call the methods above, since they are the check on them.

    @abstractmethod
    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        """One stage's data for each true effect, as rows of sums, so that adding two stages gives the data of both."""

    def draw_clusters(self, rng: Generator, sizes: Sequence[Array], effect: Array, icc: Numbers) -> Array:
        """As `draw`, for an endpoint that takes clusters. `sizes` are each arm's, indexed [cluster, trial]."""
        raise NotImplementedError

    def draw_arms(
        self, rng: Generator, sample: Sample, effects: Array, sizes: Sequence[Array] | None, icc: Numbers
    ) -> Array:
        """As `draw`, for treatments that share any control. It is indexed [row, treatment, trial].

        `effects` and `n_treatment` have a row for each treatment. Any `sizes` of clusters end with the control's.
        """
        each = [
            self.draw(rng, Sample(treated, sample.n_control), effect)
            if sizes is None
            else self.draw_clusters(rng, (sizes[arm], sizes[-1]), effect, icc)
            for arm, (treated, effect) in enumerate(zip(sample.n_treatment, effects, strict=True))
        ]
        data = np.stack(each, axis=1)
        if self.arms == 2:
            data[1::2] = data[1::2, :1]  # the rows alternate between the treatment and the control
        return data

    @abstractmethod
    def observe(self, data: Array, sample: Sample) -> Array:
        """The test statistic of drawn data. For equivalence, that of the test against `null` alone."""

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        """The estimate from drawn data, on the scale of effects. By default it is worked back from the z."""
        return self.null + self.observe(data, sample) * self.standard_errors(sample, self.null)[0]

    def why_variance_unchecked(self, sample: Sample) -> str | None:
        """Why the virtual data follow from `standard_errors` and not from patients, to follow "since"."""
        return None

    def draws_per_trial(self, sample: Sample) -> int:
        """The work of `draw`."""
        return 1

    # Words

    @property
    @abstractmethod
    def wording(self) -> Wording: ...

    @property
    def best_result(self) -> str:
        """To follow "The treatment with the"."""
        return "best observed result"

    def success_rule(self, sample: Sample, critical: float) -> str | None:
        """To follow "Declare success if", where it is not simply that the statistic exceeds `critical`."""
        if not self.hypothesis.is_equivalence:
            return None
        return (
            f"both {self.wording.statistic} statistics, each measured inwards from its margin, exceed "
            f"{number(critical, 5)}"
        )

    def remark(self, samples: Sequence[Sample]) -> str:
        """What else a protocol should say of a design with these analyses."""
        return ""
