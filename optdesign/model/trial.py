"""An endpoint, its test's level and the enrolment: all that a design needs to know of the trial."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from optdesign.arrays import Numbers
from optdesign.errors import listed
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.endpoints.survival import Survival
from optdesign.model.enrolment import Enrolment
from optdesign.model.event_times import EventTimes
from optdesign.model.hypothesis import AnalysisPlan
from optdesign.model.looks import Exit, Look, Sample
from optdesign.model.timing import Analysis, ByEvents, Calendar, EventsAlone, Timing
from optdesign.model.treatments import Treatments
from optdesign.model.truth import Others, TrialInput, Truth
from optdesign.stats.laws import Law, Normal

if TYPE_CHECKING:
    from optdesign.model import analysis

ADJUSTMENTS = {
    "dunnett": "with Dunnett's adjustment",
    "bonferroni": "with Bonferroni's adjustment",
    "none": "with no adjustment for multiplicity",
}
LEAST_SHARE = 1e-9  # of a variance: a rate of 0 or 1 has none


@dataclass(frozen=True, eq=False)
class Trial:
    """Where a method takes a `truth`, a plain number or array stands for that effect with all else as planned."""

    endpoint: Endpoint
    alpha: float | None = None  # None if it is free, if a posterior probability is given, or if nothing is tested
    sides: int = 1
    enrolment: Enrolment = field(default_factory=Enrolment)
    analysis_plan: AnalysisPlan = field(default_factory=AnalysisPlan)
    stated_treatments: Treatments | None = None

    @cached_property
    def treatments(self) -> Treatments:
        return self.stated_treatments or Treatments(self.endpoint, (self.endpoint.planned,))

    @cached_property
    def analysis(self) -> "analysis.BayesianAnalysis":
        from optdesign.model.analysis import analysis_of  # whose priors need a trial

        return analysis_of(self.endpoint, self.analysis_plan)

    @property
    def threshold_is_free(self) -> bool:
        """Whether the spec gives neither a level nor a posterior probability."""
        return self.alpha is None and self.analysis_plan.probability is None

    @cached_property
    def timing(self) -> Timing:
        return Timing.of(self.endpoint, self.enrolment, self.treatments)

    @property
    def calendar(self) -> Calendar:
        """The timing of a trial that has dates."""
        assert isinstance(self.timing, Calendar)
        return self.timing

    @property
    def arms(self) -> int:
        """In one comparison: 2 with a control, else 1."""
        return self.endpoint.arms

    @property
    def has_test(self) -> bool:
        """Several treatments with no control are only ranked."""
        return self.arms > 1 or not self.treatments.are_several

    @property
    def all_arms(self) -> int:
        return len(self.treatments) + self.arms - 1

    @property
    def null(self) -> float:
        """The effect at the edge of the null hypothesis. With a margin it is not 0."""
        return self.endpoint.null

    @property
    def null_effect(self) -> float:
        """The truth in the scenario `null`. It is the other margin of equivalence where no rate can be at this one."""
        return self.endpoint.null_effects[0]

    @property
    def alternative(self) -> float:
        """The planned effect, of the best treatment. With a margin it may be 0 or less."""
        return self.endpoint.alternative

    @property
    def distance(self) -> float:
        """What the test must detect. It is above 0, so it serves as the scale of effects."""
        return self.alternative - self.null

    @property
    def z_alpha(self) -> float | None:
        return None if self.alpha is None else float(-special.ndtri(self.alpha / self.sides))

    def sample(self, look: Look, since: Look | None = None) -> Sample:
        """What one comparison analyses at `look`; with `since`, only what was added after that one."""
        sample = self.enrolment.sample(look.comparison(1))
        if since is not None:
            return sample.since(self.enrolment.sample(since.comparison(1)))
        if look.treated[1:] and self.treatments.adjustment == "dunnett":
            units = sample.n_treatment if sample.clusters is None else sample.clusters[0]
            sample.pooled_df = (len(look.treated) - 1) * (units - 1)
        return sample

    @property
    def inputs(self) -> dict[str, TrialInput]:
        """Those that a prior may make uncertain, by their keys."""
        return self.endpoint.inputs | self.enrolment.inputs

    def under(self, others: Others) -> "Trial":
        """With these `inputs` as they truly are. A design's rule stays that of the trial as planned."""
        if not others:
            return self
        return replace(self, endpoint=self.endpoint.under(others), enrolment=self.enrolment.under(others))

    def apparent(self, truth: Truth) -> Truth:
        """The simplest truth that gives the same data."""
        if not truth.others:
            return truth
        inputs = self.inputs
        kept = [key for key in truth.others if inputs[key].moves_data and (self.arms > 1 or not inputs[key].of_control)]
        shift = self.apparent_shift(truth.others)
        return Truth(tuple(each + shift for each in truth.effects), {key: truth.others[key] for key in kept})

    def apparent_shift(self, others: Others) -> Numbers:
        """With one arm the test keeps the planned reference, so a control that is better looks like a larger effect."""
        return self.endpoint.control_shift(others) if self.arms == 1 else 0.0

    def as_seen(self, truth: Truth | Numbers) -> tuple["Trial", Numbers]:
        """The trial and the effect that its data follow."""
        if not isinstance(truth, Truth):
            return self, truth
        truth = self.apparent(truth)
        return self.under(truth.others), truth.effect

    def statistic(self, look: Look, truth: Truth | Numbers, since: Look | None = None) -> Law:
        trial, effect = self.as_seen(truth)
        return trial.endpoint.statistic(trial.sample(look, since), effect)

    def z_law(self, look: Look, truth: Truth | Numbers, since: Look | None = None) -> Normal:
        trial, effect = self.as_seen(truth)
        return trial.endpoint.z_law(trial.sample(look, since), effect)

    def increment_law(self, look: Look, truth: Truth | Numbers, since: Look) -> Normal:
        trial, effect = self.as_seen(truth)
        return trial.endpoint.increment_law(trial.sample(look, since), effect)

    def estimate_law(self, look: Look, truth: Truth | Numbers) -> Normal:
        """Of the estimated effect, if no rule selects among the data."""
        trial, effect = self.as_seen(truth)
        return Normal(effect, trial.endpoint.standard_errors(trial.sample(look), effect)[1])

    def information(self, look: Look, truth: Truth | Numbers) -> Numbers:
        trial, effect = self.as_seen(truth)
        return trial.endpoint.information(trial.sample(look), effect)

    def control_share(self, look: Look, truth: Truth | Numbers) -> Numbers:
        """The correlation of two comparisons that both have this truth."""
        trial, effect = self.as_seen(truth)
        return np.clip(trial.endpoint.control_share(trial.sample(look), effect), LEAST_SHARE, 1 - LEAST_SHARE)

    def real_success(self, look: Look, critical: float, effect: float) -> float | None:
        """The chance that one test succeeds, where it is known more closely than `statistic` gives it."""
        return self.endpoint.real_success(self.sample(look), critical, effect, self.timing.at_risk(look, effect))

    @property
    def timed(self) -> bool:
        """Whether it has dates, as `timed` says in a formula."""
        return isinstance(self.timing, Calendar)

    @property
    def timed_by_events(self) -> bool:
        """Whether the patients and the events are both chosen, which a search must know."""
        return isinstance(self.timing, ByEvents)

    # A result's `boundaries.trial` has these four, so they stay for its users. Here, ask `timing`.
    event_driven = property(lambda self: isinstance(self.timing, ByEvents | EventsAlone))
    events_alone = property(lambda self: isinstance(self.timing, EventsAlone))
    has_events = property(lambda self: isinstance(self.endpoint, Survival))
    enrols_while_waiting = property(lambda self: bool(self.timing.varying_with_date))

    def events(self, look: Look) -> Numbers:
        events = self.timing.events(look)
        assert events is not None
        return events

    def counted(self, look: Look) -> Numbers:
        """What the information at a look is in proportion to. `counted_name` says it in words."""
        events = self.timing.events(look)
        return self.sample(look).n if events is None else events

    @property
    def counted_name(self) -> str:
        return "events" if isinstance(self.endpoint, Survival) else "patients analysed"

    def as_analysed(self) -> "Trial":
        """With no dropout and no dates, for looks that count those really analysed."""
        return replace(self, enrolment=self.enrolment.as_analysed())

    def event_times(self, planned: Look, effect: Numbers) -> EventTimes:
        """Of an event-driven trial with dates. For other true inputs, call it on the trial `under` them."""
        assert isinstance(self.timing, ByEvents)
        return self.timing.event_times(planned, effect)

    def last_entry(self, planned: Look) -> Numbers:
        return self.calendar.last_entry(planned)

    def time_of(self, look: Look, effect: Numbers, planned: Look | None = None) -> Numbers:
        return self.calendar.time_of(look, effect, planned)

    def enrolled(self, exit: Exit, time: Numbers | None) -> Look:
        return self.timing.enrolled(exit, time)

    def schedule(self, looks: Sequence[Look], effect: float) -> list[Analysis]:
        return self.timing.schedule(looks, effect)

    def describe_endpoint(self) -> str:
        name = f"{self.endpoint.settings.name}: " if self.endpoint.settings.name else ""
        unit = f", in {self.endpoint.settings.unit}" if self.endpoint.settings.unit else ""
        planned, each = self.treatments.planned, ""
        if len(set(planned)) > 1:
            values = listed([f"{self.endpoint.stated(value):g}" for value in planned])
            each = f"; that is treatment {self.treatments.best}, with {self.endpoint.stated_key} = {values} in turn"
        return f"{name}{self.name_arms()}, {self.endpoint.wording.summary}{unit}{each}"

    def name_arms(self) -> str:
        if not self.treatments.are_several:
            return "one arm" if self.arms == 1 else "two arms"
        return f"{len(self.treatments)} treatments and {'no' if self.arms == 1 else 'a'} control"

    @property
    def sidedness(self) -> str:
        return "one-sided" if self.sides == 1 else "two-sided"

    def name_test(self) -> str:
        test = self.endpoint.wording.test
        if self.endpoint.hypothesis.is_equivalence:
            return f"pair of one-sided {test.replace(' test', ' tests', 1)}"
        return f"{self.sidedness} {test}"

    @property
    def test_details(self) -> str:
        words = self.endpoint.wording
        return "; ".join(filter(None, [words.test_details, words.two_sided if self.sides == 2 else ""]))

    def describe_test(self) -> str:
        words, hypothesis = self.endpoint.wording, self.endpoint.hypothesis
        if self.analysis_plan.decides:
            threshold = "a threshold chosen by the objective" if self.threshold_is_free else self.analysis.probability
            threshold = threshold or f"the least threshold that keeps level {self.alpha:g}"
            return f"a posterior chance of {hypothesis} above {threshold}"
        level = "the level chosen by the objective" if self.alpha is None else f"level {self.alpha:g}"
        parts = [
            self.name_test(),
            words.test_details,
            "" if hypothesis.margin is None else f"for {hypothesis}",
            f"{'each ' if hypothesis.is_equivalence else ''}at {level}",
            words.two_sided if self.sides == 2 else "",
            ADJUSTMENTS[self.treatments.adjustment] if self.treatments.are_several else "",
        ]
        return ", ".join(part for part in parts if part)
