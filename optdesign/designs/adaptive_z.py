"""Two stages, where the interim z sets the size and the critical value of the second."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs import staging
from optdesign.designs.adaptive import AdaptiveFamily, AdaptiveSettings
from optdesign.designs.allocation import Allocation
from optdesign.designs.base import Design, Endings, Needs
from optdesign.designs.rule import LookBounds, Rule, Step
from optdesign.designs.staging import AGREEMENT
from optdesign.designs.two_looks import InterimDecision, TwoLookDesign, information_share
from optdesign.designs.z_rules import ZRule, read_rules
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.model.looks import Exit, Look, Sample
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.bivariate import band_failure, band_success, risk_is_tiny
from optdesign.stats.laws import Normal
from optdesign.stats.quadrature import join
from optdesign.stats.selection import Data, NormalData, two_stages

ROUNDING = 1e-9  # by which a critical value that is on the floor of conditional power may pass it


def planned_line(n1: int, planned_n: int, critical: Numbers) -> tuple[float, Numbers]:
    """(slope, level) of the test that weights the stages as planned: success is z2 + slope z1 > level."""
    return math.sqrt(n1 / (planned_n - n1)), critical * math.sqrt(planned_n / (planned_n - n1))


class _RuleColumns(NamedTuple):
    """The rules as arrays. From `low` to `high` a trial ends with these arms, and succeeds if z2 + slope z1 > level."""

    treated: Array
    control: Array
    stops: Array
    low: Array
    high: Array
    slope: Array
    level: Array

    def at(self, index: Numbers) -> "_RuleColumns":
        return _RuleColumns(*(column[index] for column in self))

    @property
    def last(self) -> Look:
        return Look(self.treated, self.control)


@dataclass(frozen=True)
class ZAdaptive(TwoLookDesign):
    family = "adaptive"
    n1: int
    overrun: int
    binding_futility: bool
    allocation: float | None  # None for one arm
    # The test that a planned design would still make if its futility rule were overruled. None if the rule binds.
    planned_n: int | None
    critical_value: float | None
    rules: tuple[ZRule, ...]

    @cached_property
    def _first(self) -> Look:
        return Look(*staging.allocation_of(self.allocation).split(self.n1))

    @cached_property
    def looks(self) -> tuple[Look, Look]:
        largest = self._obeyed.at(np.argmax(self._obeyed.last.n))
        return self._first, Look(int(largest.treated), int(largest.control))

    @property
    def futility_binds(self) -> bool:
        return self.binding_futility

    @cached_property
    def _obeyed(self) -> _RuleColumns:
        return self._columns(None)

    def _columns(self, overruled: Look | None) -> _RuleColumns:
        """With `overruled`, a trial that should stop for futility goes on to that look and the planned test."""
        allocation, rows = staging.allocation_of(self.allocation), []
        stopped = Exit(self._first, early=True, overrun=self.overrun).enrolled.arms
        for rule in self.rules:
            if rule.n2 is not None:
                rows.append((*allocation.split(self.n1 + rule.n2), 0, *rule.ends, *rule.line))
            elif rule.action == "futility" and overruled and self.planned_n:
                line = planned_line(self.n1, self.planned_n, self.critical_value)
                rows.append((*overruled.arms, 0, *rule.ends, *line))
            else:
                rows.append((*stopped, 1, *rule.ends, *rule.line))
        return _RuleColumns(*np.array(rows, float).T)

    def _followed(self, trial: Trial, obey_futility: bool) -> _RuleColumns:
        if obey_futility or not self.planned_n:
            return self._obeyed
        allocation = staging.allocation_of(self.allocation, trial.enrolment)
        least = staging.first_final_step(allocation, allocation.last_step(self.n1), self.overrun)
        return self._columns(allocation.look(max(least, allocation.last_step(self.planned_n))))

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        """One exit for each rule."""
        rules = _RuleColumns(*(column[:, None] for column in self._followed(trial, obey_futility)))
        exit = InterimDecision.of(
            self._first, rules.last, rules.stops > 0, rules.level, self.overrun, self.looks[1]
        ).exit
        first, second = self._stage_laws(trial, rules, truth)
        chance = first.between(rules.low, rules.high)
        tested = band_success(first, second, rules.low, rules.high, rules.slope, rules.level)
        success = np.where(rules.stops > 0, chance * (rules.level < 0), tested)
        failure = np.maximum(0.0, chance - success)
        if risk_is_tiny(failure.sum(axis=0)):
            direct = band_failure(first, second, rules.low, rules.high, rules.slope, rules.level)
            failure = np.where(rules.stops > 0, failure, direct)
        return Endings.at(trial, exit, truth, needs, failure, success)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        rules = _RuleColumns(*(column[:, None] for column in self._obeyed))
        first, second = self._stage_laws(trial, rules, truth)
        share, band = information_share(trial, self._first, exit.look, truth), (rules.low, rules.high)
        failure, success = (
            two_stages(first, second, share, band, rules.slope, rules.level, each) for each in (False, True)
        )
        return NormalData(failure, success)

    def _stage_laws(self, trial: Trial, rules: _RuleColumns, truth: Truth) -> tuple[Normal, Normal]:
        """After a stop the level is infinite, so any second stage that is not empty gives the same certain result."""
        arms = zip(self._first.arms, rules.last.arms, strict=True)
        end = Look(*(np.where(rules.stops, 3 * first, last) for first, last in arms))
        return trial.z_law(self._first, truth), trial.z_law(end, truth, since=self._first)

    def interim_decision(self, trial: Trial, result: Array, obey_futility: bool = True) -> InterimDecision:
        rules = self._followed(trial, obey_futility)
        rule = rules.at(np.searchsorted(rules.low[1:], result, "right"))
        last = Look(rule.treated.astype(int), rule.control.astype(int))
        return InterimDecision.of(
            self._first, last, rule.stops > 0, rule.level - rule.slope * result, self.overrun, self.looks[1]
        )

    def breakpoints(self, trial: Trial) -> Array:
        """Evenly spaced where the interim z can fall either side of an edge, and around each final test beyond that."""
        rules, (first, last) = self._obeyed, map(trial.sample, self.looks)
        edges = rules.low[1:] if len(self.rules) > 1 else np.zeros(1)
        found = [trial.endpoint.breakpoints(first, last, (edges.min(), edges.max()))]
        for rule in map(rules.at, {0, len(self.rules) - 1}):
            if not rule.stops:
                found.append(trial.endpoint.test_breakpoints(trial.sample(rule.last).since(first), rule.level))
        return join(*found)

    def decision_rule(self, trial: Trial) -> Rule:
        first, last = self.rules[0], self.rules[-1]
        futility = first.z_to if first.action == "futility" else None
        efficacy = last.z_from if last.action == "efficacy" else None
        steps = [Step(each.z_from, each.z_to, each.action, each.n2, each.c_from, each.c_to) for each in self.rules]
        return Rule(
            self.looks,
            (LookBounds(futility, efficacy), LookBounds()),
            futility_binds=self.binding_futility,
            overrun=self.overrun,
            steps=tuple(steps),
        )


class ZAdaptiveFamily(AdaptiveFamily):
    given: ZAdaptive | None
    size_limit = staging.SIZE_LIMIT
    sources = ("Pilz et al. (2019) for a second stage that depends on the interim result",)

    def __init__(self, trial: Trial, settings: AdaptiveSettings) -> None:
        staging.require_z_test(self.name, trial)
        super().__init__(trial, settings)
        self.allocation = Allocation.of(trial, settings.allocation)
        staging.require_patient_stages(self.name, trial, self.allocation)
        staging.check_size(self.allocation, settings.n1, "n1")
        if settings.planned_n is not None and settings.planned_n <= max(settings.n1.low, self.allocation.size(1)):
            raise SpecError(f"[design] planned_n = {settings.planned_n} must be above n1: it counts both stages.")
        if settings.choose_n2 == "conditional" and settings.planned_n is None:
            raise SpecError('[design] choose_n2 = "conditional" needs planned_n, which fixes the critical values.')
        if settings.choose_n2 == "conditional" and settings.rules is not None:
            raise SpecError("[design] gives rules, so choose_n2 has nothing to choose. Remove one of them.")
        self.given = None if settings.rules is None else self.pinned()

    @property
    def size_span(self) -> Span:
        if self.given is not None:
            return Span(self.given.n_max, self.given.n_max)
        return Span(staging.smallest_size(self.allocation, self.settings.n1, self.settings.overrun))

    def design(self, allocation: Allocation, n1: int, rules: tuple[ZRule, ...], critical: float | None) -> ZAdaptive:
        """`critical` is the critical value of the planned test, if there is one."""
        planned, ratio = self.settings.planned_n, staging.stored_ratio(allocation)
        return ZAdaptive(n1, self.settings.overrun, not planned, ratio, planned, critical if planned else None, rules)

    def pinned(self) -> ZAdaptive:
        settings = self.settings
        if settings.rules is None:
            raise SpecError(
                "[design] does not give rules, and an adaptive design is evaluated only when pinned in full. Set n1 "
                "and rules, or use solve to search."
            )
        if not settings.n1.pinned:
            raise SpecError("[design] gives rules, so it must pin n1, the patients whose z they read.")
        staging.stored_ratio(self.allocation)
        n1, rules = settings.n1.low, read_rules(settings.rules)
        for number, rule in enumerate(rules, 1):
            if rule.n2 is not None:
                self.allocation.split(n1 + rule.n2, f"rules: in rule {number}, n1 + n2")
                staging.check_second_stage(self.allocation, n1, n1 + rule.n2, settings.overrun, f"rules: rule {number}")
        critical = self.trial.z_alpha
        if settings.planned_n and critical is None:
            slope, level = planned_line(n1, settings.planned_n, 1.0)
            implied = [(c + slope * z) / level for z, c in _corners(rules)]
            if not implied:
                raise SpecError("[design] rules never go on, so they do not say what the planned test is. Set alpha.")
            critical = min(implied)
        return self.design(self.allocation, n1, rules, critical)

    def restore(self, stored: Mapping[str, Any]) -> ZAdaptive:
        given = {key: stored[key] for key in ZAdaptive.own_keys()}
        given["rules"] = read_rules(stored["rules"])
        return ZAdaptive(**given)

    def highest_critical_value(self, second: Sample) -> Numbers:
        """The most that a second stage with this sample may ask, and keep the floor on conditional power."""
        if (floor := self.settings.min_conditional_power) is None:
            return np.full(np.shape(second.n), np.inf)
        z = self.trial.endpoint.z_law(second, self.trial.alternative)
        return z.mean - z.sd * special.ndtri(floor)

    def misses(self, design: Design) -> list[str]:
        assert isinstance(design, ZAdaptive)
        settings, interim, missed = self.settings, design.looks[0], []
        if settings.false_stop_probability is not None:
            z = self.trial.z_law(interim, self.trial.alternative)
            chance = sum(float(z.between(*rule.ends)) for rule in design.rules if rule.action == "futility")
            if abs(chance - settings.false_stop_probability) > AGREEMENT:
                missed.append("false_stop_probability")
        if design.planned_n:
            slope, level = planned_line(design.n1, design.planned_n, design.critical_value)
            off_line = any(abs(c + slope * z - level) > AGREEMENT for z, c in _corners(design.rules))
            if off_line or any(rule.action == "efficacy" for rule in design.rules):
                missed.append("planned_n")
        for at, rule in enumerate(design.rules if settings.min_conditional_power is not None else ()):
            if rule.c_from is not None and rule.c_to is not None:
                later = self.trial.sample(design._obeyed.at(at).last, since=interim)
                if max(rule.c_from, rule.c_to) > self.highest_critical_value(later) + ROUNDING:
                    return [*missed, "min_conditional_power"]
        return missed


def _corners(rules: tuple[ZRule, ...]) -> list[tuple[float, float]]:
    """The interim z and the critical value at each closed end of a rule that goes on."""
    pairs = [pair for rule in rules for pair in ((rule.z_from, rule.c_from), (rule.z_to, rule.c_to))]
    return [(z, c) for z, c in pairs if z is not None and c is not None]
