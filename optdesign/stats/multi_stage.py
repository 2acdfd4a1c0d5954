"""Several treatments against one control, at several looks (Magirr, Jaki and Whitehead 2012).

A treatment whose z is below the lower bound is dropped. The trial ends once any z is above the upper bound, or no
treatment is left. Given the control's path the treatments are independent, so each runs its own recursion under
Gauss-Hermite nodes for that path, and the chance of an ending is a sum of products over the treatments.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.progress import spend
from optdesign.stats.quadrature import hermite, legendre


class Accuracy(NamedTuple):
    control_nodes: tuple[int, ...]  # at each look, with equal arms, for trials of 1 look, 2 looks and so on
    least_weight: float  # of a path of the control
    reach: float  # in standard deviations of z
    density: float  # nodes of z in one standard deviation of a treatment's own step


FINE = Accuracy((24, 20, 14, 12, 10), 1e-10, 6.0, 1.5)
COARSE = Accuracy((8, 7, 6, 5, 5), 1e-6, 4.5, 0.9)  # for a mean over many truths, which smooths the chances
MOST_LOOKS = len(FINE.control_nodes)
MOST_NODES, MOST_PATHS = 160, 200_000
PATH_WORK = 10  # of one treatment under one truth and one path of the control
HELD = 20_000  # pairs of a truth and a path to follow at once
TINY = 1e-300


class ArmLaw(NamedTuple):
    """The law of one treatment's z. `mean` and `sd` are indexed [look, truth], and `shared` is the control's share of
    the variance. In a trial under way, `score` is the standardised z so far, times the root of its information."""

    mean: Array
    sd: Array
    shared: Array
    score: Numbers = 0.0


class Ending(NamedTuple):
    """`label` sums the treatments' labels. `arm` has the largest z, and `passed` counts those above the upper bound."""

    look: int
    label: int
    passed: int
    arm: int | None = None


class Count(NamedTuple):
    """What is added up over the treatments. `marked` are those that bring the ending about, and `kept` go on past the
    first look. If more are above its lower bound than may go on, the best of the rest is `first_out`."""

    label: int = 0
    marked: int = 0
    kept: int = 0
    first_out: int = 0


Fates = dict[Count, Array]  # chances, indexed [truth, path of the control, z of the selected treatment]


@dataclass(frozen=True)
class Question:
    """What to tell the endings apart by. Each part adds work.

    A treatment adds `labels[arm][look]` for the last look that it is in. Each of the `claims` is a set of treatments,
    whose chance of all passing is wanted. With `weights`, the treatments run over the truths independently, and a
    chance is given the selected treatment's truth alone.
    """

    labels: Sequence[Sequence[int]] | None = None
    selects: Collection[bool] = ()  # the results, of failure and success, at which the selected treatment matters
    counts_passes: bool = False
    claims: Mapping[str, Collection[int]] = field(default_factory=dict)
    weights: Array | None = None
    wants_failures: bool = True


class Answer(NamedTuple):
    endings: dict[Ending, Array]
    claims: dict[str, Array]


@dataclass(frozen=True)
class MultiStage:
    """`time` is each look's information, and `since` that of any data so far. Treatments that are one object in
    `comparisons` share a recursion. At most `keep` go on past the first look."""

    time: Array
    low: Array
    high: Array
    comparisons: Sequence[ArmLaw]
    keep: int | None = None
    accuracy: Accuracy = FINE
    since: float = 0.0

    def chances(self, question: Question) -> Answer:
        answer = _Pass(self, question).run()
        if self.keep is not None and len(self.time) > 1:
            self._add_left_out(question, answer)
        return _summing_to_one(answer, question.weights) if question.wants_failures else answer

    def _add_left_out(self, question: Question, answer: Answer) -> None:
        """Given the z of the best treatment that `keep` leaves out, the others are independent again.

        Where there is room, several values of that z run at once, as further truths.
        """
        cuts, widths = self.nodes(self.comparisons, 0, self.low[0], self.high[0], question.weights is not None)
        paths = len(self.control_rule[0]) ** len(self.time)
        at_once = 1 if question.weights is not None else max(1, HELD // (paths * len(cuts)))
        for start in range(0, cuts.shape[1], at_once):
            cut, width = (each[:, start : start + at_once] for each in (cuts, widths))
            count = cut.shape[1]
            copies = {id(law): ArmLaw(*(each.repeat(count, -1) for each in law[:3])) for law in self.comparisons}
            repeated = replace(self, comparisons=[copies[id(law)] for law in self.comparisons])
            found = _Pass(repeated, question, cut.reshape(-1, 1), width.reshape(-1, 1)).run()
            for key, each in found.endings.items():
                answer.endings[key] = answer.endings[key] + each.reshape(-1, count).sum(axis=1)
            for name, each in found.claims.items():
                answer.claims[name] += each.reshape(-1, count).sum(axis=1)

    def success(self) -> float:
        """Under one truth."""
        return float(np.sum(list(self.chances(Question(wants_failures=False)).endings.values())))

    @cached_property
    def steps(self) -> Array:
        return np.diff(self.time, prepend=self.since)

    @cached_property
    def control_rule(self) -> tuple[Array, Array]:
        """The larger the control's share of the variance, the more sharply the chances turn with it."""
        shared = float(np.mean([each.shared for each in self.comparisons]))
        count = round(self.accuracy.control_nodes[len(self.time) - 1] * (0.3 + 0.7 * shared / (1 - shared)))
        return hermite(max(4, min(count, MOST_NODES, int(MOST_PATHS ** (1 / len(self.time))))))

    def nodes(
        self, comparisons: Sequence[ArmLaw], look: int, low: Numbers, high: Numbers, common: bool = False
    ) -> tuple[Array, Array]:
        """Values of z between these bounds, with weights, indexed [truth, node]. `common` ones serve all truths."""
        now, steps = self.time[look], self.steps
        laws = [(each.mean[look], each.sd[look], each.shared, each.score + 0 * each.shared) for each in comparisons]
        mean, sd, shared, score = np.array(laws).swapaxes(0, 1)
        centre, reach = mean + sd * score / math.sqrt(now), self.accuracy.reach * sd * math.sqrt(1 - self.since / now)
        bottom, top = (centre - reach).min(axis=0)[:, None], (centre + reach).max(axis=0)[:, None]
        if common:
            bottom, top = bottom.min(keepdims=True), top.max(keepdims=True)
        bottom, top = np.maximum(low, np.minimum(bottom, high - 1)), np.minimum(high, np.maximum(top, low + 1))
        own = (sd * np.sqrt(1 - shared)).mean() * math.sqrt(steps[look : look + 2].min() / now)
        points, weights = legendre(min(MOST_NODES, 4 + math.ceil(self.accuracy.density * (top - bottom).max() / own)))
        return bottom + (top - bottom) * points, (top - bottom) * weights


def _summing_to_one(answer: Answer, weights: Array | None) -> Answer:
    """The likelier result takes up the quadrature's error, so a type I error is as `success` gives it."""
    totals = np.zeros((2, max(map(np.size, answer.endings.values()))))
    for ending, each in answer.endings.items():
        totals[int(ending.passed > 0)] += each
    if weights is not None and totals.shape[1] > 1:
        totals = (totals @ weights)[:, None]
    factors = np.where([totals[0] >= totals[1], totals[0] < totals[1]], (1 - totals.min(0)) / totals.max(0), 1.0)
    endings = {ending: each * factors[int(ending.passed > 0)] for ending, each in answer.endings.items()}
    return Answer(endings, {name: each * factors[1] for name, each in answer.claims.items()})


class _Treatment:
    """One recursion. `mass` is the chance of being still in at each `score`, indexed [truth, path, score]."""

    def __init__(self, trial: MultiStage, law: ArmLaw, control: Array) -> None:
        self.trial, self.law, self.control = trial, law, control
        self.score = (law.score + 0 * law.mean[0])[:, None]
        self.mass = np.ones((len(self.score), 1, 1))
        self.dropped: list[Array] = []  # at each look so far
        self.first_out: Array | None = None

    def arrive(self, look: int, paths: Array) -> None:
        """`paths` are those that are followed, among all the ways to add a step to the earlier ones."""
        self.look, self.paths, earlier = look, paths, paths // len(self.control)
        self.dropped = [each[:, earlier] for each in self.dropped]
        self.first_out = None if self.first_out is None else self.first_out[:, earlier]
        self.present = self.mass.sum(axis=-1, keepdims=True)[:, earlier]
        step, shared = self.trial.steps[look], self.law.shared[:, None, None, None]
        self.own = np.sqrt(step * (1 - shared))
        self.centre = self.score[..., None, None] + np.sqrt(step * shared) * self.control[:, None]
        self.scale = (math.sqrt(self.trial.time[look]) / self.law.sd[look])[:, None]

    def below(self, z: Numbers) -> Array:
        """The chance of being in at this look, with a z below each of these."""
        if np.ndim(z) == 0 and math.isinf(z):
            return self.present * (z > 0)
        return self._over_paths(special.ndtr(self._gaps(z)))

    def near(self, z: Array, widths: Array) -> Array:
        """The density there, times the weights."""
        factor = (widths * self.scale)[:, None, None] / (self.own * math.sqrt(2 * math.pi))
        return self._over_paths(np.exp(-0.5 * self._gaps(z) ** 2) * factor)

    def go_on(self, low: Numbers, high: float) -> None:
        self.dropped.append(self.below(low))
        z, widths = self.trial.nodes([self.law], self.look, low, high)
        self.mass, self.score = self.near(z, widths), self._scores(z)

    def _scores(self, z: Numbers) -> Array:
        return (z - self.law.mean[self.look][:, None]) * self.scale

    def _gaps(self, z: Numbers) -> Array:
        return (self._scores(z)[:, None, None] - self.centre) / self.own

    def _over_paths(self, kernel: Array) -> Array:
        """A step's kernel, indexed [truth, score, control's step, z], is the same for every earlier path."""
        truths, scores, _, count = kernel.shape
        found = (self.mass @ kernel.reshape(truths, scores, -1)).reshape(truths, -1, count)
        return found if found.shape[1] == len(self.paths) else found[:, self.paths]


class _Pass:
    """The trials in which `keep` leaves out nobody; or with a `cut`, those in which the best
    treatment that it leaves out has that first z."""

    def __init__(self, trial: MultiStage, question: Question, cut: Array | None = None, width: Numbers = None) -> None:
        self.trial, self.question, self.cut, self.width = trial, question, cut, width
        truths = len(trial.comparisons[0].shared) if question.weights is None else 1
        self.answer = Answer(defaultdict(lambda: np.zeros(1)), {name: np.zeros(truths) for name in question.claims})
        self.control, self.control_weights = trial.control_rule
        self.distinct = {id(law): _Treatment(trial, law, self.control) for law in trial.comparisons}
        self.arms = [self.distinct[id(law)] for law in trial.comparisons]
        self.unlabelled = [[0] * len(trial.time)] * len(self.arms)
        self.labels = question.labels or self.unlabelled
        self.look, self.weights = 0, np.ones(1)

    def run(self) -> Answer:
        trial = self.trial
        for look, (low, high) in enumerate(zip(trial.low.tolist(), trial.high.tolist(), strict=True)):
            weights = np.outer(self.weights, self.control_weights).ravel()
            paths = np.flatnonzero(weights > trial.accuracy.least_weight)
            self.look, self.weights = look, weights[paths] / weights[paths].sum()
            for each in self.distinct.values():
                each.arrive(look, paths)
            spend(PATH_WORK * len(paths) * sum(len(each.score) for each in self.arms))
            if look or self.cut is None:
                if high < math.inf:
                    self._successes(high)
                if low > -math.inf and self.question.wants_failures:
                    self._failures(low)
            if look + 1 == len(trial.time):
                break
            for each in self.distinct.values():
                if look or self.cut is None:
                    each.go_on(low, high)
                else:
                    each.first_out = each.near(self.cut, self.width)
                    each.go_on(self.cut, high)
        return self.answer

    def _successes(self, high: float) -> None:
        short = {each: each.below(high) for each in self.distinct.values()}
        passing = {each: np.maximum(0.0, each.present - short[each]) for each in short}
        totals = self._total([self._fates(arm, short[each], passing[each]) for arm, each in enumerate(self.arms)])
        self._add(totals, high, math.inf, short)
        for name, claimed in self.question.claims.items():
            fates = [
                self._fates(arm, passing[each] if arm in claimed else each.present, None, False, arm not in claimed)
                for arm, each in enumerate(self.arms)
            ]
            self.answer.claims[name] += sum(self._total(fates).values())

    def _failures(self, low: float) -> None:
        short = {each: each.below(low) for each in self.distinct.values()}
        totals = self._total([self._fates(arm, None, short[each]) for arm, each in enumerate(self.arms)])
        self._add(totals, -math.inf, low, None)

    def _add(self, totals: Fates, low: float, high: float, short: Mapping[_Treatment, Array] | None) -> None:
        """The endings at which the largest z is between these bounds. They are successes if `short` is given."""
        question, totals = self.question, {count: each for count, each in totals.items() if count.marked}
        by_arm = list(self._by_selected(low, high, short)) if (short is not None) in question.selects else []
        for count, total in totals.items():
            ending = Ending(self.look, count.label, 0 if short is None else count.marked)
            if not by_arm:
                self.answer.endings[ending] = total
                continue
            # The totals need no integral over the largest z, so they are the more exact, and this only shares them out.
            parts = {arm: own[count] + TINY for arm, own in enumerate(by_arm) if count in own}
            whole: Numbers = sum(parts.values())
            whole = whole if question.weights is None else np.sum(whole * question.weights)
            for arm, part in parts.items():
                self.answer.endings[ending._replace(arm=arm)] = total * (part / whole)

    def _by_selected(self, low: float, high: float, short: Mapping[_Treatment, Array] | None) -> Iterator[Fates]:
        z, widths = self.trial.nodes(self.trial.comparisons, self.look, low, high, self.question.weights is not None)
        behind = {each: self._as_rival(each.below(z)) for each in self.distinct.values()}

        def rival(arm: int, each: _Treatment) -> Fates:
            if short is None or not self.question.counts_passes:
                return self._fates(arm, behind[each], None)
            return self._fates(arm, short[each], np.maximum(0.0, behind[each] - self._as_rival(short[each])))

        rivals = [rival(arm, each) for arm, each in enumerate(self.arms)]
        known: dict[tuple[object, ...], Fates] = {}
        for arm, each in enumerate(self.arms):
            if (kind := (each, *self.labels[arm])) not in known:
                own = Count(self.labels[arm][self.look], 1, self._kept)
                leads = each.near(z, widths) * self.weights[:, None]
                known[kind] = self._total(rivals[:arm] + rivals[arm + 1 :], own, leads)
            yield known[kind]

    @property
    def _kept(self) -> int:
        """What a treatment that is in at this look adds to the count of those kept."""
        return int(self.trial.keep is not None and self.look > 0)

    def _as_rival(self, chances: Array) -> Array:
        weights = self.question.weights
        return chances if weights is None or len(chances) == 1 else np.tensordot(weights, chances, 1)[None]

    def _fates(
        self, arm: int, plain: Array | None, marked: Array | None, labelled: bool = True, may_be_out: bool = True
    ) -> Fates:
        """One treatment is in at this look, marked or not, or it was dropped before."""
        each, kept, labels = self.arms[arm], self._kept, (self.labels if labelled else self.unlabelled)[arm]
        ways = [(Count(labels[self.look], mark, kept), chances) for mark, chances in enumerate((plain, marked))]
        if may_be_out:
            ways += [(Count(labels[at], 0, kept * (at > 0)), chances) for at, chances in enumerate(each.dropped)]
            ways.append((Count(labels[0], first_out=1), each.first_out))
        return _gathered((count, self._as_rival(chances)) for count, chances in ways if chances is not None)

    def _total(self, arms: Sequence[Fates], start: Count = Count(), leads: Array | None = None) -> Fates:  # noqa: B008
        """The chance, under each truth, of each sum of the treatments' counts."""
        keep, most_marked = self.trial.keep or 0, len(self.arms) if self.question.counts_passes else 1
        found: Fates = {start: np.ones((1, 1, 1))}
        for fates in arms:
            found = _gathered(
                (Count(a[0] + b[0], min(most_marked, a[1] + b[1]), a[2] + b[2], a[3] + b[3]), so_far * chances)
                for a, so_far in found.items()
                for b, chances in fates.items()
                if a.kept + b.kept <= keep and a.first_out + b.first_out <= 1
            )
        return _gathered(
            (Count(*count[:2]), each[..., 0] @ self.weights if leads is None else _dot(each, leads))
            for count, each in found.items()
            if self.cut is None or (count.kept, count.first_out) == (keep, 1)
        )


def _dot(rivals: Array, leads: Array) -> Array:
    return np.einsum("tpz,tpz->t", np.broadcast_to(rivals, leads.shape), leads)


def _gathered(terms: Iterator[tuple[Count, Array]]) -> Fates:
    found: Fates = {}
    for count, chances in terms:
        found[count] = found[count] + chances if count in found else chances
    return found
