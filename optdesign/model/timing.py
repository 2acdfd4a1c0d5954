"""The kinds of time that a trial may have: when each analysis falls, who has entered by then, and what it counts."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Numbers
from optdesign.formula.symbols import TIMES
from optdesign.model.accrual import Accrual
from optdesign.model.endpoints.base import AtRisk, Endpoint
from optdesign.model.endpoints.case_split import CaseSplit
from optdesign.model.endpoints.survival import EventDriven, Survival
from optdesign.model.enrolment import Enrolment
from optdesign.model.event_times import EventTimes
from optdesign.model.looks import Exit, Look
from optdesign.model.treatments import Effects, Treatments

PATIENTS = frozenset({"n", "n_treatment", "n_control", "n_clusters", "n_due", "n_analysed"})
DATES = frozenset({"duration", "years"})


class Analysis(NamedTuple):
    """What is expected at one look. `n` counts those whose outcome is due; if events set the date, all `enrolled`.

    The count that the look waits for is a whole number.
    """

    time: float | None
    n: float
    events: float | None
    enrolled: float


@dataclass(frozen=True, eq=False)
class Timing:
    """No dates, and each analysis at a number of patients. The other kinds say how they differ from this."""

    endpoint: Endpoint
    enrolment: Enrolment
    treatments: Treatments

    # What a look waits for: in words, and as the name of a spec's key and of an analysis's field.
    look_unit, look_key = "patients", "n"
    # What the size of the trial counts, and what that is called.
    size_unit, size_name = "patients", "sample size"
    # What a spec must add to have dates.
    dates_need = "rate or duration under [enrolment]"

    @staticmethod
    def of(endpoint: Endpoint, enrolment: Enrolment, treatments: Treatments) -> "Timing":
        if isinstance(endpoint, CaseSplit):
            return ByCases(endpoint, enrolment, treatments)
        if isinstance(endpoint, EventDriven):
            return (EventsAlone if enrolment.accrual is None else ByEvents)(endpoint, enrolment, treatments)
        return (Timing if enrolment.accrual is None else ByPatients)(endpoint, enrolment, treatments)

    @property
    def date_unit(self) -> str | None:
        return None

    @property
    def varying_with_date(self) -> frozenset[str]:
        """The counts of patients that depend on when an analysis falls."""
        return frozenset()

    @property
    def varying_with_effect(self) -> frozenset[str]:
        """The counts of patients and the dates that depend on the true effect, at one exit."""
        return frozenset()

    def nominal(self, treated: Numbers, control: Numbers, events: Numbers) -> Look:
        """A look of this kind, with fractional patients. It has the `events` if those are waited for."""
        return Look(treated, control, fractional=True, events=events if self.look_key == "events" else None)

    def suits(self, look: Look) -> bool:
        """Whether the look is of this kind."""
        return (look.events is not None) == (self.look_key == "events")

    def events(self, look: Look) -> Numbers | None:
        """Waited for or expected. None if the endpoint has no events."""
        return self.endpoint.events(self.enrolment.sample(look)) if isinstance(self.endpoint, Survival) else None

    def at_risk(self, look: Look, effect: float) -> AtRisk | None:
        """The patients at risk at each event, if the dates tell."""
        return None

    def enrolled(self, exit: Exit, time: Numbers | None) -> Look:
        """Everyone who has entered when the trial ends, at `time`."""
        return exit.enrolled

    def outcomes(self, exit: Exit, effect: Numbers, needs: Collection[str]) -> dict[str, Numbers]:
        """The counts of patients and the dates at an exit: at least those in `needs`."""
        return self._patients(exit, None, needs)

    def schedule(self, looks: Sequence[Look], effect: float) -> list[Analysis]:
        """For the looks of one design."""
        return [self._analysis(Exit(look, early=True, planned=looks[-1]), effect) for look in looks]

    def _analysis(self, exit: Exit, effect: float) -> Analysis:
        outcomes, events = self.outcomes(exit, effect, {"n", "duration"}), self.events(exit.look)
        time = float(outcomes["duration"]) if "duration" in outcomes else None
        enrolled = float(outcomes["n"])
        if exit.look.events is not None:
            return Analysis(time, enrolled, round(float(exit.look.events)), enrolled)
        return Analysis(time, round(float(exit.look.n)), None if events is None else float(events), enrolled)

    def _patients(self, exit: Exit, time: Numbers | None, needs: Collection[str]) -> dict[str, Numbers]:
        treated, control = (np.asarray(arm, float) for arm in self.enrolled(exit, time).arms)
        look, n = exit.look, treated + control
        outcomes: dict[str, Numbers] = {"n": n, "n_treatment": treated, "n_control": control}
        if "n_due" in needs:  # a log-rank test uses everyone who has entered
            outcomes["n_due"] = np.asarray(look.n, float) if look.events is None else n
        if "n_analysed" in needs:
            outcomes["n_analysed"] = np.asarray(self.enrolment.sample(look).n, float) if look.events is None else n
        if "n_clusters" in needs:
            outcomes["n_clusters"] = self.enrolment.count_clusters(look) * n / np.where(look.n > 0, look.n, 1)
        return outcomes


class ByCases(Timing):
    """The size counts cases, and says nothing of the patients among whom they occur."""

    look_unit = size_unit = "cases"
    size_name = "number of cases"


class EventsAlone(Timing):
    """No dates, and each analysis at a number of events. A patient stands for an event."""

    look_unit, look_key = "events", "events"
    size_unit, size_name = "events", "number of events"
    dates_need = "rate or duration under [enrolment], and median_control under [endpoint]"

    def enrolled(self, exit: Exit, time: Numbers | None) -> Look:
        look, planned = exit.look, exit.planned or exit.look
        if look.events is None or planned.events is None:  # no trial
            return exit.enrolled
        return _share_of(look, look.events / planned.events)


class Calendar(Timing, ABC):
    """Patients enter over time. Dates count from the first entry."""

    # Words for what accrues after entry, for both it and the patients, and for a `follow_up`.
    observed_name: str
    counts_name: str
    follow_up_phrase: str

    @property
    def accrual(self) -> Accrual:
        assert self.enrolment.accrual is not None
        return self.enrolment.accrual

    @property
    def date_unit(self) -> str:
        return self.enrolment.time_unit

    def last_entry(self, planned: Look) -> Numbers:
        return self.accrual.time_of(planned.n, planned.n)

    def time_of(self, look: Look, effect: Numbers, planned: Look | None = None) -> Numbers:
        """The expected date of an analysis."""
        last_in = self.accrual.time_of(look.n, (planned or look).n)
        return last_in + (self.enrolment.follow_up or 0.0) * (np.asarray(look.n) > 0)

    @abstractmethod
    def observed(self, planned: Look, effect: float, time: Numbers) -> Numbers:
        """How many of what the looks wait for are expected by `time`."""

    def outcomes(self, exit: Exit, effect: Numbers, needs: Collection[str]) -> dict[str, Numbers]:
        if not self.varying_with_date and DATES.isdisjoint(needs):
            return self._patients(exit, None, needs)
        time = self.time_of(exit.look, effect, exit.planned)
        return self._patients(exit, time if self.varying_with_date else None, needs) | self._dates(time)

    def _dates(self, time: Numbers) -> dict[str, Numbers]:
        return {"duration": np.asarray(time, float), "years": np.asarray(time / self.enrolment.per_year)}


class ByPatients(Calendar):
    """An analysis falls `follow_up` after the last of its patients has entered."""

    observed_name, counts_name = "Outcomes due", "Patients"
    follow_up_phrase = "each outcome known {} after entry"

    @property
    def varying_with_date(self) -> frozenset[str]:
        return PATIENTS if self.enrolment.follow_up else frozenset()

    def observed(self, planned: Look, effect: float, time: Numbers) -> Numbers:
        return self.accrual.entered(time - (self.enrolment.follow_up or 0.0), planned.n)

    def enrolled(self, exit: Exit, time: Numbers | None) -> Look:
        if time is None:
            return exit.enrolled
        look, planned, by_interim = exit.look, exit.planned or exit.look, 0
        if exit.interim is not None:
            by_interim = self.accrual.entered(self.time_of(exit.interim, 0, planned), planned.n)
        entered = np.where(exit.early, self.accrual.entered(time, planned.n), np.maximum(look.n, by_interim))
        return _share_of(look, entered / np.where(look.n > 0, look.n, 1))


class ByEvents(Calendar):
    """An analysis falls when the events that are expected at the true effect reach its number."""

    look_unit, look_key = "events", "events"
    observed_name, counts_name = "Events, as planned", "Patients and events"
    follow_up_phrase = "an expected wait of at most {} after the last entry"

    @property
    def varying_with_date(self) -> frozenset[str]:
        return PATIENTS

    @property
    def varying_with_effect(self) -> frozenset[str]:
        return PATIENTS | TIMES

    def event_times(self, planned: Look, effect: Effects) -> EventTimes:
        endpoint, loss = self.endpoint, self.enrolment.loss
        assert isinstance(endpoint, EventDriven)
        effects, (treated, control) = self.treatments.effects_at(effect), planned.shares
        shares = [*[treated / len(effects)] * len(effects), control]
        hazards = [*(endpoint.hazards(each)[0] for each in effects), endpoint.control_level]
        count = len(effects) + endpoint.arms - 1
        entries = self.accrual.periods(planned.n), self.last_entry(planned)
        limit = self.enrolment.patient_follow_up
        return EventTimes(*entries, shares[:count], hazards[:count], loss.hazard if loss else 0.0, limit)

    def at_risk(self, look: Look, effect: float) -> AtRisk | None:
        return None if look.events is None else self.event_times(look, effect).risk_sets(float(look.events))

    def time_of(self, look: Look, effect: Numbers, planned: Look | None = None) -> Numbers:
        if look.events is None:  # no trial
            return super().time_of(look, effect, planned)
        return self.event_times(look, effect).time_of(look.events)

    def observed(self, planned: Look, effect: float, time: Numbers) -> Numbers:
        return self.event_times(planned, effect).by(time)

    def enrolled(self, exit: Exit, time: Numbers | None) -> Look:
        look = exit.look
        if time is None or look.events is None:
            return look
        entered = self.accrual.entered(time, (exit.planned or look).n)
        return _share_of(look, entered / np.where(look.n > 0, look.n, 1))

    def outcomes(self, exit: Exit, effect: Numbers, needs: Collection[str]) -> dict[str, Numbers]:
        # A date takes a search for a root, so it is found only if something needs it.
        if not needs or not PATIENTS.isdisjoint(needs):
            return super().outcomes(exit, effect, needs)
        return {} if DATES.isdisjoint(needs) else self._dates(self.time_of(exit.look, effect))


def _share_of(look: Look, share: Numbers) -> Look:
    return Look(tuple(share * each for each in look.treated), share * look.n_control, fractional=True)
