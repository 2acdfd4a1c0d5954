"""The best two-stage design that an adaptive family contains. It is a first answer, and shows where to search."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import optimize

from optdesign.arrays import Array
from optdesign.designs import staging
from optdesign.designs.adaptive_z import ZAdaptive, ZAdaptiveFamily, planned_line
from optdesign.designs.allocation import LARGEST_RATIO
from optdesign.designs.two_stage import TwoStage, TwoStageFamily, TwoStageSettings
from optdesign.designs.two_stage_chances import Boundaries
from optdesign.designs.z_rules import rules_from
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.model.endpoints.base import BREAKPOINT_GAP
from optdesign.model.looks import Look
from optdesign.scoring.grid import Grid
from optdesign.solvers.adaptive_z.dual import LinearForms, value_of
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.general.descent import LocalSearch
from optdesign.solvers.general.space import Space
from optdesign.solvers.search import Search

MOST_BREAKPOINTS = 200
FARTHEST_CLIMB = 5  # in standard errors
CERTAIN = 8.5  # a second stage with a critical value this far out has one result, under the null
ACTIVE = 1e-3  # a constraint with less slack than this share of its limit holds the design back
STEP = 1e-5  # for forward differences


class WarmStart:
    """`boundaries` is the best design, which may miss the constraints. `loss` is that of the best that was offered."""

    def __init__(self, search: Search, up_to: int) -> None:
        assert isinstance(search.family, ZAdaptiveFamily)
        self.search, self.family, self.loss, self.archive = search, search.family, math.inf, Incumbent()
        for most in (search.sizes.high, 0):
            inner = Search(search.task, _two_stage_family(search.family, most), self.archive, search.clock)
            if not inner.sizes.empty:
                break
        self.local = LocalSearch(Space(inner, min(inner.sizes.high, max(up_to, 2 * inner.sizes.low))))
        self.optima = self.local.relax()
        self.is_complete = search.size_alone or self.family.allocation.free
        self._offer(nearest_only=not self.is_complete)
        if self.archive.designs and isinstance(found := self.archive.designs[0], TwoStage):
            self.allocation = staging.allocation_of(found.allocation, search.trial.enrolment)
            self.boundaries = found.boundaries
        else:
            self.allocation, self.boundaries = self.family.allocation, self._relaxed_boundaries()
            if self.allocation.free:
                treated, control = self.boundaries.last.arms
                ratio = np.clip(float(f"{treated / control:.2g}"), 1 / LARGEST_RATIO, LARGEST_RATIO)
                self.allocation = staging.allocation_of(float(ratio), search.trial.enrolment)
        self.n1, self.n = float(self.boundaries.first.n), float(self.boundaries.n_max)
        self.critical, self.terms = float(self.boundaries.critical), self._terms(self.boundaries)

    def _relaxed_boundaries(self) -> Boundaries:
        space = self.local.space
        batch = space.family.batch(space.values(self.optima[0].row[None], True), True)
        assert isinstance(batch, Boundaries)
        bounds = batch.futility[0], batch.efficacy[0], batch.critical[0]
        return Boundaries(batch.first[0], batch.last[0], *bounds, batch.overrun, batch.futility_binds)

    def _offer(self, nearest_only: bool) -> None:
        try:
            if nearest_only:
                self.local.rounding.rounded_up(self.optima[0], self.optima[0].row)
            if not (nearest_only and self.archive.designs):
                self.local.round(self.optima)
        finally:  # the time limit may end the search here
            for found in self.archive.designs[:1]:
                assert isinstance(found, TwoStage)
                if not self.family.misses(design := self._as_table(found)):
                    self.loss = self.archive.key[0]
                    if self.family.settings.choose_n2 == "overall":
                        self.search.offer_design(design)

    def complete(self) -> None:
        """Try the other whole sizes too, unless a design beats the best with divisible patients, and so all of them."""
        relaxed = self.optima[0]
        if not self.is_complete and (relaxed.violation or self.search.archive.wants([relaxed.loss])):
            self._offer(nearest_only=False)

    def grid(self, up_to: int, planned: Look) -> Grid:
        """Effects spaced for rules around this design, with all but the sizes near `up_to`, which few trials reach.

        A test's power climbs within a few of its own standard errors of the null, or of this design's threshold. So
        only small trials have their climb far from both, and there the effects may lie further apart.
        """
        trial, allocation, design = self.family.trial, self.allocation, self.boundaries
        largest = max(allocation.steps(1, round(min(up_to, max(2 * self.n, up_to / 2)))))
        _, error = trial.endpoint.standard_errors(trial.sample(allocation.look(largest)), trial.null)
        assumed, _ = trial.endpoint.standard_errors(trial.sample(design.last), trial.null)
        if np.ptp(own := design.breakpoints(trial)) < error:  # its bounds lie past every possible effect
            own = trial.endpoint.breakpoints(trial.sample(design.first), trial.sample(design.last))
        low, high = own.min() - 0.2 * np.ptp(own), own.max() + 0.2 * np.ptp(own)
        near = np.clip(np.sort([trial.null, trial.null + self.critical * float(assumed)]), low, high)
        points, least = [low], max(float(BREAKPOINT_GAP * error), (high - low) / MOST_BREAKPOINTS)
        while points[-1] < high:
            distance = max(near[0] - points[-1], points[-1] - near[1])
            points.append(points[-1] + max(least, BREAKPOINT_GAP * distance / FARTHEST_CLIMB))
        # One Gauss rule spreads its nodes evenly, so the close ones get a rule of their own.
        return Grid(self.search.scorer, np.array(points), planned, splits=[near[1] + FARTHEST_CLIMB * float(error)])

    def _terms(self, batch: Boundaries) -> Array:
        """Indexed [term], or [term, design]."""
        return np.array(self.local.search.scorer.expectations(batch)).reshape(-1, *batch.critical.shape)

    def multipliers(self, forms: LinearForms, size_is_free: bool) -> Array:
        """Those that best meet the Karush-Kuhn-Tucker conditions at this design, by least squares."""
        loss, excesses = (np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in (forms.loss, forms.excesses))
        active, multipliers = np.flatnonzero(value_of(excesses, self.terms) > -ACTIVE), np.zeros(len(excesses))
        if len(active):
            slopes = self._slopes(size_is_free)
            multipliers[active] = optimize.nnls(slopes @ excesses[active, :-1].T, -slopes @ loss[:-1])[0]
        return multipliers

    def _slopes(self, size_is_free: bool) -> Array:
        """Of each term along each variable that is free, indexed [variable, term]."""
        at, settings = self.boundaries, self.family.settings
        _, first, last, futility, efficacy, critical = STEP * np.eye(6)  # the first design of the batch is unmoved
        moved = replace(
            at,
            first=_scaled(at.first, 1 - first),
            last=_scaled(at.last, 1 + last * size_is_free),
            futility=at.futility + futility * (settings.false_stop_probability is None),
            efficacy=at.efficacy + efficacy,
            critical=at.critical + critical * (not settings.planned_n),
        )
        terms = self._terms(moved).T
        # A move past where a payoff is defined has no slope.
        return np.nan_to_num((terms[1:] - terms[0]) / STEP, posinf=0.0, neginf=0.0)

    def _as_table(self, design: TwoStage) -> ZAdaptive:
        trial, low, high = self.family.trial, float(design.boundaries.futility), float(design.boundaries.efficacy)
        assert design.n1 is not None
        # A planned test weights its stages by the patients enrolled, and a two-stage design by those analysed.
        n1, n = (look.n if self.family.settings.planned_n else trial.sample(look).n for look in design.looks)
        slope, level = planned_line(n1, n, design.critical_value)
        # A rule with an open end has one critical value, so the line must first run out to where the result is certain.
        bounds = [abs(each) for each in (low, high) if math.isfinite(each)]
        far = math.ceil(max(CERTAIN, (abs(level) + CERTAIN) / slope, *bounds)) + 1.0
        edges = np.array([low, *([-far] if math.isinf(low) else []), *([far] if math.isinf(high) else []), high])
        critical = level - slope * np.clip(edges, -far, far)
        rules = rules_from(edges, np.full(len(edges), design.n - design.n1), critical[:-1], critical[1:])
        return self.family.design(staging.allocation_of(design.allocation), design.n1, rules, design.critical_value)


def _scaled(look: Look, factor: Array) -> Look:
    return Look(look.n_treatment * factor, look.n_control * factor, fractional=True)


def _two_stage_family(family: ZAdaptiveFamily, most: int) -> TwoStageFamily:
    """With a planned size of at most `most` that a two-stage design can have, it has that size."""
    settings, planned = family.settings, family.settings.planned_n
    contained = TwoStageSettings.model_construct(
        n1=Span(*settings.n1.within(-math.inf, (planned or math.inf) - 1)),
        efficacy_stop=not planned,
        binding_futility=not planned,
        false_stop_probability=settings.false_stop_probability,
        overrun=settings.overrun,
        allocation=settings.allocation,
    )
    if planned and planned <= most:
        with suppress(SpecError):
            return TwoStageFamily(family.trial, contained.model_copy(update={"n": Span(planned, planned)}))
    return TwoStageFamily(family.trial, contained)
