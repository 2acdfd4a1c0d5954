"""The decision that an objective takes from the data itself: the results at which its payoff changes branch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.designs.rule import LookBounds
from optdesign.formula.columns import PREFIX, columns_in
from optdesign.formula.functions import PosteriorQuantile
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import POSTERIORS, TIMES, TRUTHS, VERDICTS
from optdesign.model.endpoints.base import BoundaryValue
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.both_counts import CountPosterior, seen_at, sees_both_counts
from optdesign.scoring.branches import branch, choices_in, payoffs_in
from optdesign.scoring.data_kinks import given_result
from optdesign.scoring.goals import Goal
from optdesign.scoring.observed import Observed
from optdesign.stats.quadrature import join, sign_changes
from optdesign.words import z_text

SCAN_POINTS = 2001
PLAUSIBLE = 8  # standard errors past the effects in view; further out, a normal likelihood says little
ANY_ESTIMATE = -np.inf, np.inf
FAR = 10  # times the largest effect in view: as good, or as bad, as a treatment can be
ALL_COUNTS_UP_TO = 40  # patients in an arm; past that, a rule in both counts leaves out those with these chances:
UNLIKELY_CONTROL, UNLIKELY_COUNT = 1e-5, 1e-6  # of a count on control, and of one on treatment given that


class Switch(NamedTuple):
    """The payoff has one branch below the estimate `at` and another above. `value` is a result that is just above."""

    at: float
    value: BoundaryValue
    is_count: bool = False


class CountSwitches(NamedTuple):
    """With this count on `control`, the payoff takes another branch from each of the counts on treatment `at`."""

    control: int
    at: tuple[int, ...]
    adopts: tuple[bool, ...] | None  # before the first of them, and from each


@dataclass(frozen=True)
class Adoption:
    """How the payoff decides if the trial ends at `look`, its `analysis` from 1. `switches` rise.

    `success` is the design's verdict there, or None if the choice is the same after either. `adopts` says, before the
    first switch and after each, whether the treatment is adopted. It is None if the choice is not simply that one.
    Where it rests on the counts of both arms, `by_control` says all this in their place.
    """

    analysis: int
    look: Look
    success: bool | None
    switches: tuple[Switch, ...]
    adopts: tuple[bool, ...] | None
    by_control: tuple[CountSwitches, ...] = ()

    @property
    def is_adoption(self) -> bool:
        return bool(self.by_control[0].adopts if self.by_control else self.adopts)

    def to_dict(self, trial: Trial) -> dict[str, object]:
        values = [each.value for each in self.switches]
        switches = [{"estimate": each.effect, "statistic": each.statistic, "rule": each.rule} for each in values]
        return {
            "analysis": self.analysis,
            "n": int(self.look.n),
            "events": None if self.look.events is None else int(self.look.events),
            "success": self.success,
            "switches": switches,
            "adopts": self.adopts and list(self.adopts),
            "by_control": [
                {"control": control, "switches": list(at), "adopts": adopts and list(adopts)}
                for control, at, adopts in self.by_control
            ],
        }


def values_test(goal: Goal) -> bool:
    return not names_in(goal.formula).isdisjoint(VERDICTS)


def takes_decision(goal: Goal) -> bool:
    return any(choices_in(payoff) for payoff, _ in payoffs_in(goal.formula))


def choices_of(assumptions: Assumptions, goal: Goal, design: Design) -> tuple[Adoption, ...]:
    """One for each way in which the trial can end; none if the objective takes no decision of its own."""
    gains = [(payoff, sign) for payoff, sign in payoffs_in(goal.formula, -goal.sign) if choices_in(payoff)]
    if not gains:
        return ()
    reads_verdict = any("success" in names_in(payoff) for payoff, _ in gains)
    needs_table = design.decision_rule(assumptions.trial).has_size_table
    found: dict[tuple[int, float, bool | None], Adoption] = {}
    with np.errstate(all="ignore"):
        for exit, success in _endings(assumptions.trial, design):
            verdict = success if reads_verdict or (exit.early and not needs_table) else None
            if (key := (int(exit.number), float(exit.look.n), verdict)) in found:
                continue
            if any(sees_both_counts(assumptions, payoff, design) for payoff, _ in gains):
                assert design.single_threshold is not None
                found[key] = _CountEnding(assumptions, gains, exit, success).count_choice(
                    verdict, design.single_threshold
                )
            else:
                is_open = verdict is None or needs_table
                reach = ANY_ESTIMATE if is_open else _reach(assumptions.trial, design, exit, success)
                found[key] = _Ending(assumptions, gains, exit, success).choice(verdict, reach)
    return tuple(found[key] for key in sorted(found))


def _endings(trial: Trial, design: Design) -> Iterator[tuple[Exit, bool]]:
    """Each exit that some trial reaches, in single numbers, with each verdict that it can have."""
    endings = design.endings(trial, Truth.at(trial.null, trial.alternative))
    exit, reached = endings.exit, endings.probability.max(axis=-1) > 0
    for success, row in np.argwhere(reached).tolist():

        def own(field: Numbers, row: int = row) -> Numbers:
            return np.broadcast_to(field, (reached.shape[1], 1))[row, 0]

        look, interim = exit.look.map(own), exit.interim and design.looks[0]
        single = replace(exit, look=look, number=own(exit.number), early=own(exit.early), arm=own(exit.arm))
        yield replace(single, planned=design.looks[-1], interim=interim), bool(success)


def stopping_bounds(trial: Trial, design: Design) -> list[LookBounds]:
    """Where each look stops, for whatever reason: the lower bound is the higher of those for futility and for harm."""
    found = list(design.boundaries_at(trial))
    for look, harm in enumerate(design.decision_rule(trial).harm_bounds):
        if harm is not None:
            futility, efficacy = found[look]
            found[look] = LookBounds(harm if futility is None else max(futility, harm), efficacy)
    return found


def _reach(trial: Trial, design: Design, exit: Exit, success: bool) -> tuple[float, float]:
    """The estimates that can come with this verdict, as far as the design's bounds tell."""
    if not design.n_max or trial.endpoint.hypothesis.is_equivalence:
        return ANY_ESTIMATE
    bounds = stopping_bounds(trial, design)[int(exit.number) - 1]
    bound = bounds.futility if exit.early and not success else bounds.efficacy
    if bound is not None and not (success or exit.early):
        bound = float(np.nextafter(bound, np.inf))  # at the end, a count that equals the bound fails
    edge = None if bound is None else trial.endpoint.at_bound(trial.sample(exit.look), bound, success).effect
    if edge is None:
        return ANY_ESTIMATE
    return (edge, np.inf) if success else (-np.inf, edge)


def _less_truths(known: dict[str, Numbers]) -> dict[str, Numbers]:
    return {name: value for name, value in known.items() if name not in TRUTHS and not name.startswith(PREFIX)}


class _Ending:
    """The payoffs of a trial that ends in one way, as its estimate varies. `gains` pairs each with 1, or -1 if a loss.

    An uncertain parameter is taken at its median.
    """

    def __init__(
        self, assumptions: Assumptions, gains: Sequence[tuple[sympy.Expr, int]], exit: Exit, success: bool
    ) -> None:
        self.assumptions, self.exit, self.trial = assumptions, exit, assumptions.trial
        self.gains = [(given_result(payoff, int(success)), sign) for payoff, sign in gains]
        self.names = frozenset().union(*(names_in(payoff) for payoff, _ in gains))
        self.effects = np.append(assumptions.prior.rule()[0], [self.trial.null, self.trial.alternative])
        self.sample = self.trial.sample(exit.look)
        self.observed = Observed(assumptions, exit.look, [payoff for payoff, _ in gains])
        self.medians = {name: each.at_score(np.zeros(1)) for name, each in assumptions.uncertain.items()}
        planned = self._if_true(np.array([self.trial.alternative]))
        self.known = _less_truths(planned)

    def choice(self, verdict: bool | None, reach: tuple[float, float]) -> Adoption:
        switches, estimates = self._candidates()
        branches = [self._branches(self._seen(np.array([each]))) for each in estimates]
        kept = [
            index
            for index, switch in enumerate(switches)
            if branches[index] != branches[index + 1] and reach[0] < switch.at < reach[1]
        ]
        first = sum(switch.at <= reach[0] for switch in switches)
        taken = [branches[first], *(branches[index + 1] for index in kept)]
        own = tuple(switches[index] for index in kept)
        return Adoption(int(self.exit.number), self.exit.look, verdict, own, self._adopts(taken))

    def _seen(self, estimate: Array) -> dict[str, Numbers]:
        return self.known | self.observed.at_estimate(estimate, self.names)

    def _if_true(self, effect: Array) -> dict[str, Numbers]:
        """The outcomes if the trial showed this effect beyond doubt. The columns of a table follow their trend."""
        payoffs, assumptions = [payoff for payoff, _ in self.gains], self.assumptions
        calls = {each.name: each.call for payoff in payoffs for each in compile_formula(payoff).posteriors}
        means = {name: call.args[0] for name, call in calls.items() if not isinstance(call, PosteriorQuantile)}
        known = assumptions.inputs(self.exit, effect, self.names.union(*map(names_in, means.values()))) | self.medians
        for formula in [*payoffs, *means.values()]:
            known |= {name: assumptions.prior.column_at(each, effect) for name, each in columns_in(formula).items()}
        known |= self.observed.at_estimate(effect, self.names - {*POSTERIORS, *calls})
        known |= dict.fromkeys(["posterior_mean", *calls], effect) | {"posterior_sd": 0 * effect}
        return known | {name: compile_formula(formula)(known) for name, formula in means.items()}

    def _branches(self, known: dict[str, Numbers]) -> list[sympy.Expr]:
        return [branch(payoff, known) for payoff, _ in self.gains]

    def _candidates(self) -> tuple[list[Switch], Array]:
        """Where any comparison in the payoffs turns; and an estimate before the first of these, and after each."""
        endpoint, sample = self.trial.endpoint, self.sample
        tests = [compile_formula(each) for payoff, _ in self.gains for each in choices_in(payoff)]
        if not sample.n:
            return [], np.array([np.nan])
        if endpoint.counts_responses:
            estimates = np.asarray(self.observed.at_count(np.arange(sample.n + 1), ())["estimate"])
            seen = self._seen(estimates)
            signs = np.array([np.sign(np.nan_to_num(test(seen))) for test in tests]).reshape(-1, len(estimates))
            last = np.flatnonzero(np.diff(signs).any(axis=0))
            values = [endpoint.at_bound(sample, count, above=True) for count in last.tolist()]
            places = (estimates[last] + estimates[last + 1]) / 2
            switches = [Switch(at, value, is_count=True) for at, value in zip(places.tolist(), values, strict=True)]
            return switches, estimates[[0, *(last + 1)]]
        error = endpoint.standard_errors(sample, endpoint.alternative)[1]
        low, high = self.effects.min() - PLAUSIBLE * error, self.effects.max() + PLAUSIBLE * error
        low, high = np.clip([low, high], *endpoint.effect_range)
        scan, roots = np.linspace(low, high, SCAN_POINTS), np.empty(0)
        for test in tests:
            # Inner kinks join the scan, which finds a narrow window such as abs(estimate - 0.3) < 0.001.
            points = np.sort(join(scan, roots))
            roots = join(roots, sign_changes(lambda x, test=test: test(self._seen(x)) + 0 * x, points))  # type: ignore[misc]
        roots = np.unique(np.round(roots / error, 10)) * error + 0.0
        ends = np.concatenate([scan[:1], roots, scan[-1:]])
        return [Switch(at, self._showing(at)) for at in roots.tolist()], (ends[1:] + ends[:-1]) / 2

    def _showing(self, estimate: float) -> BoundaryValue:
        z = float(self.trial.endpoint.z_law(self.sample, estimate).mean)
        return BoundaryValue(z, z, float(special.ndtr(-z)), estimate, f"z > {z_text(z)}")

    def _adopts(self, taken: Sequence[list[sympy.Expr]]) -> tuple[bool, ...] | None:
        """A payoff adopts or not if it has two branches, and that of good results gains more from a larger effect."""
        far = FAR * np.abs(self.effects).max()
        dates = {name: self.known[name] for name in TIMES & self.known.keys()}  # they may move with the effect
        worst, best = (self._if_true(np.clip([end], *self.trial.endpoint.effect_range)) | dates for end in (-far, far))
        keep, adopt = (self._branches(_less_truths(known)) for known in (worst, best))
        if any(each not in (keep, adopt) for each in taken):
            return None
        for (_, sign), lower, upper in zip(self.gains, keep, adopt, strict=True):
            gaps = [compile_formula(upper)(known) - compile_formula(lower)(known) for known in (worst, best)]
            if not np.all(sign * (gaps[1] - gaps[0]) > 1e-9 * np.abs(gaps[0])):
                return None
        return tuple(each == adopt for each in taken)


class _CountEnding(_Ending):
    """The same for a single stage whose posterior rests on both arms' counts."""

    def count_choice(self, verdict: bool | None, threshold: float) -> Adoption:
        payoffs, sizes = [payoff for payoff, _ in self.gains], (self.sample.n_treatment, self.sample.n_control)
        posterior = CountPosterior(self.assumptions, payoffs, sizes)
        treated, control = arms = posterior.counts_to_show(sizes)
        tables = posterior.tables(arms)
        seen = posterior.outcomes(tables, settle_ties=True)
        seen |= seen_at(self.trial, arms, self.sample, threshold, self.names | {"success"})
        shown = tables[0] > UNLIKELY_COUNT * tables[0].sum(axis=0)
        shown &= tables[0].sum(axis=0) > UNLIKELY_CONTROL
        shown |= max(sizes) <= ALL_COUNTS_UP_TO
        shown &= verdict is None or seen["success"] == verdict
        # Counts at which every comparison has the same sign take the same branch.
        tests = [compile_formula(each)(self.known | seen) for payoff in payoffs for each in choices_in(payoff)]
        signs = [np.sign(np.nan_to_num(np.broadcast_to(each, shown.shape)[shown])) for each in [0, *tests]]
        _, examples, kinds = np.unique(signs, axis=1, return_index=True, return_inverse=True)
        cells = [
            {name: np.broadcast_to(value, shown.shape)[*cell] for name, value in seen.items()}
            for cell in np.argwhere(shown)[examples]
        ]
        branches = [self._branches(self.known | cell) for cell in cells]
        taken, adopts = np.full(shown.shape, -1), self._adopts(branches)
        taken[shown] = np.array([branches.index(each) for each in branches], int)[kinds.ravel()]
        rows = []
        for column in np.flatnonzero(shown.any(axis=0)):
            counts, own = treated.counts[shown[:, column]], taken[shown[:, column], column]
            starts = np.flatnonzero(np.diff(own, prepend=-1))
            runs = adopts and tuple(adopts[each] for each in own[starts])
            rows.append(CountSwitches(int(control.counts[column]), tuple(counts[starts[1:]].tolist()), runs))
        if len({*taken[shown].tolist()}) < 2:
            return Adoption(1, self.exit.look, verdict, (), adopts and adopts[:1])
        return Adoption(1, self.exit.look, verdict, (), None, tuple(rows))
