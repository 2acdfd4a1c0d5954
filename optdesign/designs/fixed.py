"""One stage, one test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from optdesign.arrays import Array, Numbers
from optdesign.designs import several_arms
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.designs.family import Family, Integer, Real, Values, Variable
from optdesign.designs.one_arm import analysed_keys, event_keys
from optdesign.designs.sizing import SizeSettings, Sizing, size_keys
from optdesign.errors import SpecError
from optdesign.fields import CountSpan, RealSpan, Span
from optdesign.model.looks import Exit, Look
from optdesign.model.posterior_rates import PosteriorRates
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data, one_test

LOWEST_Z, HIGHEST_Z = -8.0, 1e4  # below, every trial succeeds; a best threshold may grow as the root of n


def lowest_z(trial: Trial) -> float:
    """A two-sided test with a threshold below 0 would reject on both sides at once."""
    return LOWEST_Z if trial.sides == 1 else 0.0


@dataclass(frozen=True)
class FixedBatch:
    """Fixed designs as arrays of one shape. `threshold` is a critical value or, where responses are counted, r."""

    look: Look
    threshold: Array
    futility_binds = True

    @classmethod
    def of(cls, look: Look, threshold: Numbers) -> "FixedBatch":
        shape = np.broadcast(*look.arms, threshold, 0 if look.events is None else look.events).shape

        def filled(each: Numbers) -> Array:
            return np.asarray(each) if np.shape(each) == shape else np.full(shape, each)

        return cls(look.map(filled), filled(threshold))

    @classmethod
    def on_responses(cls, n: Array, r: Array) -> "FixedBatch":
        """As `Fixed.on_responses`, for arrays of one shape."""
        return cls(Look(n, 0 * n), r)

    @property
    def n_max(self) -> Array:
        return self.look.n

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        look = self.look[None, ..., None]
        if look.treated[1:]:
            return several_arms.one_stage(trial, look, self.threshold[None, ..., None], truth, needs)
        chances = trial.statistic(look, truth).tails(self.threshold[None, ..., None])
        return Endings.at(trial, Exit(look), truth, needs, *chances)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        if exit.look.treated[1:]:
            return several_arms.selected_data(trial, exit, self.threshold[None, ..., None], truth)
        return one_test(trial.statistic(exit.look, truth), self.threshold[None, ..., None])

    def own_error(self, trial: Trial) -> Array:
        return several_arms.own_error(trial, self.look)

    def largest_error(self, trial: Trial) -> Array:
        return trial.endpoint.largest_error(trial.sample(self.look), self.threshold)

    def breakpoints(self, trial: Trial) -> Array:
        look = self.look[..., None]
        return trial.endpoint.test_breakpoints(trial.sample(look), self.threshold[..., None])

    def design(self, trial: Trial, index: int) -> "Fixed":
        look, threshold = self.look, self.threshold.item(index)
        treated, control = int(look.n_treatment.item(index)), int(look.n_control.item(index))
        if trial.endpoint.counts_responses:
            return Fixed.on_responses(treated, threshold)
        if look.events is not None or look.cluster_size is not None:  # else spare the time, for a long front
            look = look.map(lambda each: each.item(index))
        each = treated // len(look.treated) if look.treated[1:] else None
        return Fixed(treated + control, treated, control, float(threshold), None, n_each=each, **size_keys(look))


@dataclass(frozen=True)
class Fixed(Design):
    family = "fixed"
    omits_unset_keys = True

    n: int
    n_treatment: int
    n_control: int
    critical_value: float | None
    r: int | None
    # Each of these is in the JSON only where it applies.
    events: int | None = None
    allocation: float | None = None
    n_clusters: int | None = None
    cluster_size: int | float | None = None
    n_each: int | None = None  # on each of several treatments
    probability: float | None = None  # the posterior chance that a success must pass

    @classmethod
    def on_responses(cls, n: Numbers, r: Numbers) -> "Fixed":
        """One arm, with success if more than r of the n respond."""
        return cls(int(n), int(n), 0, None, int(r))

    @property
    def largest_arms(self) -> tuple[int, int]:
        return self.n_treatment, self.n_control

    @property
    def looks(self) -> tuple[Look]:
        treated = (self.n_each,) * (self.n_treatment // self.n_each) if self.n_each else self.n_treatment
        arms = treated, self.n_control
        return (Look(*arms, events=self.events, allocation=self.allocation, cluster_size=self.cluster_size),)

    @property
    def threshold(self) -> float:
        """What the statistic must exceed."""
        threshold = self.critical_value if self.r is None else self.r
        if threshold is None:
            raise ValueError("a fixed design needs a critical value or r")
        return threshold

    @property
    def _batch(self) -> FixedBatch:
        return FixedBatch.of(self.looks[0], self.threshold)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        return self._batch.endings(trial, truth, needs)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self._batch.data_at(trial, exit, truth)

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        return Decision(True, seen.stage > self.threshold)

    def breakpoints(self, trial: Trial) -> Array:
        return self._batch.breakpoints(trial)

    def largest_error(self, trial: Trial) -> Array:
        return self._batch.largest_error(trial)

    def own_error(self, trial: Trial) -> Array:
        return self._batch.own_error(trial)

    @property
    def single_threshold(self) -> float:
        return self.threshold

    def completed(self, trial: Trial) -> Self:
        """A rule in counts is held as counts. Any other posterior rule keeps its probability, and its z follows."""
        analysis, sample = trial.analysis, trial.sample(self.looks[0])
        if not analysis.decides or not self.n_max:
            own = self if self.probability is None else replace(self, probability=None)
        elif self.probability is None or self.critical_value is None:
            own = replace(self, probability=analysis.probability_at(sample, self.threshold))
        else:
            own = replace(self, critical_value=analysis.bound_held(sample, self.critical_value, self.probability))
        return Design.completed(own, trial)

    def derived(self, trial: Trial) -> Mapping[str, object]:
        if isinstance(trial.endpoint, PosteriorRates):
            return {"success_counts": trial.endpoint.counts_needed(trial.sample(self.looks[0]), self.threshold)}
        return (
            {}
            if self.r is None
            else {**analysed_keys(trial, n=self.n), **event_keys(trial, max_events=(self.r, self.n))}
        )


class FixedSettings(SizeSettings):
    r: CountSpan = Field(
        Span(), title="Final threshold", description="One-arm binary: success is more than r responses"
    )
    critical_value: RealSpan = Field(Span(), description='The z or t that success must exceed, with alpha = "free"')


class FixedFamily(Family):
    name = "fixed"
    title = "single-stage"
    option_phrases: ClassVar[Mapping[str, str]] = {"allocation": ""}
    Settings = FixedSettings
    settings: FixedSettings
    design_class = Fixed
    takes_posterior = takes_several_arms = True

    def __init__(self, trial: Trial, settings: FixedSettings) -> None:
        super().__init__(trial, settings)
        self.sizing = Sizing.of(trial, settings)
        self.allocation, self.smallest = self.sizing.allocation, self.sizing.smallest
        self.one_rate = trial.endpoint.counts_responses
        self.design_work = several_arms.ARMS_WORK if trial.treatments.are_several else 1
        self.probability = trial.analysis.probability
        for key in ("r", "critical_value"):
            if self.probability is not None and getattr(settings, key) != Span():
                raise SpecError(
                    f"[design] {key} and [test] probability each set the threshold. Remove {key}, or write "
                    'probability = "free".'
                )
        if settings.r != Span() and not self.one_rate:
            raise SpecError("[design] r counts responses, so it needs a one-arm binary endpoint.")
        if self.threshold_is_free and (reason := trial.endpoint.why_no_free_level()):
            raise SpecError(reason)
        if settings.critical_value != Span() and self.one_rate:
            raise SpecError("[design] critical_value does not apply to an exact test. Set r.")
        if settings.n.pinned and settings.r.low >= trial.enrolment.analysed(settings.n.low):
            raise SpecError(f"[design] r must be below n{', less its dropout' if trial.enrolment.dropout else ''}.")

    @property
    def threshold_is_free(self) -> bool:
        return self.trial.threshold_is_free and not self.settings.critical_value.pinned

    @property
    def searches_count(self) -> bool:
        """Whether r is a variable. A given posterior probability sets it at each size."""
        return self.one_rate and self.probability is None

    @property
    def size_limit(self) -> int:
        return int(min(self.trial.endpoint.size_limit, 1_000_000 if self.one_rate else 10_000_000))

    @property
    def size_span(self) -> Span:
        return self.sizing.size_span

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        low, high = self.size_span.within(low, high)
        if self.searches_count:
            return Integer("n", low, high), Integer("r", *self.settings.r.within(0, high - 1))
        sizes = self.sizing.variables(low, high)
        return [*sizes, Real("z", lowest_z(self.trial), HIGHEST_Z, 2.0)] if self.threshold_is_free else sizes

    def allows(self, values: Values) -> Numbers:
        if self.searches_count:
            return values["r"] < self.trial.enrolment.analysed(values["n"])
        if self.one_rate:  # at a small size, a posterior rule may give one verdict whatever the count
            found = self.batch(values)
            return (found.threshold >= 0) & (found.threshold < self.trial.sample(found.look).n)
        return self.sizing.allows(values)

    def batch(self, values: Values, fractional: bool = False) -> FixedBatch:
        if self.searches_count:
            return FixedBatch.on_responses(values["n"], values["r"])
        return self.at_level(self.sizing.look(values, fractional), values.get("z"))

    def reference(self) -> "FixedFamily":
        return self

    def at_level(self, look: Look, z: Numbers | None = None) -> FixedBatch:
        """The designs with these arms at the level of the threshold `z`, or at the spec's own."""
        trial, pin = self.trial, self.settings.critical_value
        threshold = pin.low
        if self.probability is not None:
            threshold = trial.analysis.threshold(trial.sample(look), self.probability)
        elif not pin.pinned:
            z = trial.z_alpha if z is None else z
            assert z is not None
            threshold = trial.endpoint.critical_value(trial.sample(look), several_arms.adjusted_z(trial, look, z))
            threshold = threshold if pin == Span() else np.clip(threshold, pin.low, pin.high)
        return FixedBatch.of(look, threshold)

    def with_idle_test(self, design: Design, adopts: bool | None) -> Design:
        if not self.searches_count or self.settings.r != Span():
            return design
        guide = self.at_level(design.looks[0].map(np.atleast_1d)).threshold.item()
        return Fixed.on_responses(design.n_max, min(guide, self.trial.enrolment.analysed(design.n_max) - 1))

    def at_any_size(self) -> "FixedFamily":
        tied_to_n = list(self.sizing.size_pins)
        if self.settings.n.pinned:
            tied_to_n += ["n_control", "r"]
        return FixedFamily(self.trial, self.settings.model_copy(update=dict.fromkeys(tied_to_n, Span())))

    def followed_until(self, latest: float) -> "FixedFamily":
        pins = self.sizing.pin_events(latest)
        return FixedFamily(self.trial, self.settings.model_copy(update=pins)) if pins else self

    def pinned(self) -> Fixed:
        look = self.sizing.pinned(self.name)
        if self.trial.analysis.decides and self.threshold_is_free and self.settings.r == Span():
            raise SpecError(
                '[test] probability = "free" leaves the rule open. Give it a number, or use solve to search.'
            )
        if self.one_rate and (self.trial.threshold_is_free or self.settings.r != Span()):
            return Fixed.on_responses(look.n, *self.pins("r"))
        if self.trial.threshold_is_free:
            self.pins("critical_value")
        design = self.at_level(look.map(np.atleast_1d)).design(self.trial, 0)
        if self.probability is not None:
            self.trial.analysis.check_reach(self.trial.sample(look), self.probability)
        return design

    def misses(self, design: Design) -> list[str]:
        own = getattr(design, "probability", None)
        return ["probability"] if None not in (own, self.probability) and own != self.probability else []


def single_stage(family: Family, sizing: Sizing | None = None) -> FixedFamily:
    """The fixed designs that have this family's allocation, or all of its `sizing`."""
    allocation = getattr(family.settings, "allocation", 1)
    single = FixedFamily(family.trial, FixedSettings.model_validate({"allocation": allocation}))
    single.sizing = sizing or single.sizing
    return single
