"""The decision that an objective takes from the data itself: the results at which its payoff changes branch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.formula.columns import PREFIX, columns_in
from optdesign.formula.functions import Posterior
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import TRUTHS, VERDICTS
from optdesign.model.draws import Draws
from optdesign.model.endpoints.base import BoundaryValue
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.branches import branch, choices_in, payoffs_in
from optdesign.scoring.data_kinks import given_result
from optdesign.scoring.goals import Goal
from optdesign.scoring.observed import Observed
from optdesign.stats.laws import Binomial
from optdesign.stats.quadrature import join, sign_changes

SCAN_POINTS = 2001
PLAUSIBLE = 8  # standard errors past the effects in view; further out, a normal likelihood says little
ANY_ESTIMATE = -np.inf, np.inf
FAR = 10  # times the largest effect in view: as good, or as bad, as a treatment can be


class Switch(NamedTuple):
    """The payoff has one branch below the estimate `at` and another above. `value` is a result that is just above."""

    at: float
    value: BoundaryValue
    is_count: bool = False


@dataclass(frozen=True)
class Choice:
    """How the payoff decides if the trial ends at `look`, its `analysis` from 1. `switches` rise.

    `success` is the design's verdict there, or None if the choice is the same after either. `adopts` says, before the
    first switch and after each, whether the treatment is adopted. It is None if the choice is not simply that one.
    """

    analysis: int
    look: Look
    success: bool | None
    switches: tuple[Switch, ...]
    adopts: tuple[bool, ...] | None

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
        }


def values_test(goal: Goal) -> bool:
    return not names_in(goal.formula).isdisjoint(VERDICTS)


def takes_decision(goal: Goal) -> bool:
    return any(choices_in(payoff) for payoff, _ in payoffs_in(goal.formula))


def choices_of(assumptions: Assumptions, goal: Goal, design: Design) -> tuple[Choice, ...]:
    """One for each way in which the trial can end; none if the objective takes no decision of its own."""
    gains = [(payoff, sign) for payoff, sign in payoffs_in(goal.formula, -goal.sign) if choices_in(payoff)]
    if not gains:
        return ()
    reads_verdict = any("success" in names_in(payoff) for payoff, _ in gains)
    needs_table = design.decision_rule(assumptions.trial).has_size_table
    found: dict[tuple[int, float, bool | None], Choice] = {}
    with np.errstate(all="ignore"):
        for exit, success in _endings(assumptions.trial, design):
            verdict = success if reads_verdict or (exit.early and not needs_table) else None
            if (key := (int(exit.number), float(exit.look.n), verdict)) not in found:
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


def _reach(trial: Trial, design: Design, exit: Exit, success: bool) -> tuple[float, float]:
    """The estimates that can come with this verdict, as far as the design's bounds tell."""
    if not design.n_max or trial.endpoint.hypothesis.is_equivalence:
        return ANY_ESTIMATE
    bounds = design.boundaries_at(trial)[int(exit.number) - 1]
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

    def choice(self, verdict: bool | None, reach: tuple[float, float]) -> Choice:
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
        return Choice(int(self.exit.number), self.exit.look, verdict, own, self._adopts(taken))

    def _seen(self, estimate: Array) -> dict[str, Numbers]:
        return self.known | self.observed.at_estimate(estimate, self.names)

    def _if_true(self, effect: Array) -> dict[str, Numbers]:
        """The outcomes if the trial showed this effect beyond doubt."""
        data = self.observed.at_estimate(effect, self.names) | {"posterior_mean": effect, "posterior_sd": 0 * effect}
        known = self.assumptions.inputs(self.exit, effect, self.names) | self.medians | data
        if not isinstance(prior := self.assumptions.prior, Draws):
            return known
        # The posterior would rest on the last row alone, so the columns follow their trend.
        means = [each for payoff, _ in self.gains for each in compile_formula(payoff).posteriors]
        arguments = {each.name: each.call.args[0] for each in means if isinstance(each.call, Posterior)}
        for formula in [*arguments.values(), *(payoff for payoff, _ in self.gains)]:
            known |= {name: prior.column_at(heading, effect) for name, heading in columns_in(formula).items()}
        uses = frozenset().union(*map(names_in, arguments.values()))
        inputs = self.assumptions.inputs(self.exit, effect, uses) | known
        return known | {name: compile_formula(formula)(inputs) for name, formula in arguments.items()}

    def _branches(self, known: dict[str, Numbers]) -> list[sympy.Expr]:
        return [branch(payoff, known) for payoff, _ in self.gains]

    def _candidates(self) -> tuple[list[Switch], Array]:
        """Where any comparison in the payoffs turns; and an estimate before the first of these, and after each."""
        endpoint, sample = self.trial.endpoint, self.sample
        tests = [compile_formula(each) for payoff, _ in self.gains for each in choices_in(payoff)]
        if not sample.n:
            return [], np.array([np.nan])
        if isinstance(endpoint.statistic(sample, endpoint.null), Binomial):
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
        return BoundaryValue(z, z, float(special.ndtr(-z)), estimate, f"z > {z:z.4f}")

    def _adopts(self, taken: Sequence[list[sympy.Expr]]) -> tuple[bool, ...] | None:
        """A payoff adopts or not if it has two branches, and that of good results gains more from a larger effect."""
        far = FAR * np.abs(self.effects).max()
        worst, best = (self._if_true(np.clip([end], *self.trial.endpoint.effect_range)) for end in (-far, far))
        keep, adopt = (self._branches(_less_truths(known)) for known in (worst, best))
        if any(each not in (keep, adopt) for each in taken):
            return None
        for (_, sign), lower, upper in zip(self.gains, keep, adopt, strict=True):
            gaps = [compile_formula(upper)(known) - compile_formula(lower)(known) for known in (worst, best)]
            if not np.all(sign * (gaps[1] - gaps[0]) > 1e-9 * np.abs(gaps[0])):
                return None
        return tuple(each == adopt for each in taken)
