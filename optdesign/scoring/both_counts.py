"""The posterior of a single stage with two rates, where the control rate is uncertain too. It rests on both counts.

A payoff is split into products of a formula of the truth and one of the data. Each formula of the truth, and each
that the posterior averages, is summed over the truths into a table of the two counts. The mean is then a sum over
those tables. The tables of a smaller trial follow from those of a larger one, with no new sum over the truths.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Scorable
from optdesign.designs.fixed import Fixed, FixedBatch, FixedFamily
from optdesign.formula.functions import POSTERIOR, Relation, Where, build, difference
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, MOMENTS, OUTCOMES, POSTERIORS, SIZES, STOPS, TIMES
from optdesign.model.draws import Draws
from optdesign.model.looks import Exit, Look, Sample
from optdesign.model.outcomes import Outcomes
from optdesign.model.posterior import Quantity
from optdesign.model.priors import NO_EFFECTS, Prior
from optdesign.model.trial import Trial
from optdesign.model.truth import Others, Truth
from optdesign.progress import spend
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.observed import asked_of_posterior, quantity_of, term_quantity
from optdesign.stats.count_pairs import Arm, Interpolated, largest_arm, summed, with_fewer
from optdesign.stats.quadrature import join

CONTROL_RATE = "p0"
OF_EXIT = SIZES | STOPS
USUAL_ORDER = 10
MOST_COUNTS, FEW_COUNTS = 800, 150  # of an arm, that are each summed; the second for a rough scorer, or a quantile
FEWEST_POINTS, MOST_POINTS = 10, 20  # of an arm's lattice past that, for each order of the quadrature
PANEL, ORDER, SCORES = 3.0, 8, np.arange(-4.5, 5, 1.5)  # standard errors in a panel, its nodes, and the control's own
ROWS_TO_INTERPOLATE, LARGEST_INTERPOLATED = 1_000, 4_096  # of a table of draws, and of an arm
SMALLEST = 32  # the arm whose quadrature serves all smaller ones
FINEST = 320  # standard errors of an arm's rate that a quadrature resolves
NEGLIGIBLE = 1e-11  # of a prior, at each end of an arm's rates
MOST_SHOWN = 4_000, 500  # counts on treatment and on control, in a printed rule
MOST_PRODUCTS = 24
THRESHOLDS = 96  # effects at which the posterior's distribution function is found, for its quantiles
TIE_DIGITS = 8  # two posterior figures that agree this far are equal, as symmetric counts make them
AT_ONCE = 500_000
CELLS_PER_WORK = 10

Arms = tuple[Arm, Arm]
Product = tuple[tuple[sympy.Expr, ...], tuple[sympy.Expr, ...]]  # the factors of the truth, and those of the data


class _Tables(NamedTuple):
    arms: Arms
    tables: list[Array]


def sees_both_counts(assumptions: Assumptions, formula: sympy.Expr, design: object) -> bool:
    """`design` may also be a batch of designs, or a family."""
    trial = assumptions.trial
    # A test that borrows its controls does not pass the largest estimates, so the estimate needs both counts too.
    seen = DATA if trial.analysis.borrows else POSTERIORS
    if not isinstance(design, Fixed | FixedBatch | FixedFamily) or seen.isdisjoint(names_in(formula)):
        return False
    has_counts = (
        trial.arms == trial.all_arms == 2
        and "p_treatment" in trial.endpoint.truth_names
        and not trial.enrolment.is_clustered
    )
    return has_counts and CONTROL_RATE in assumptions.belief.input_keys


@dataclass(frozen=True, eq=False)
class _Truths:
    """A prior's rule. `weights` has a row of its own weights, and then one times each of some quantities."""

    truth: Truth
    rates: tuple[Array, Array]
    weights: Array
    ranges: Array  # of the rates that matter, indexed [arm, end]

    @classmethod
    def of(cls, trial: Trial, truth: Truth, weights: Array) -> "_Truths":
        found = trial.endpoint.under(truth.others).truths(truth.effect)
        treated, control, _ = np.broadcast_arrays(found["p_treatment"], found["p_control"], weights[0])
        ranges = []
        for rates in (treated, control):
            order = np.argsort(rates)
            ends = np.searchsorted(
                np.cumsum(weights[0, order]), np.array([NEGLIGIBLE, 1 - NEGLIGIBLE]) * weights[0].sum()
            )
            ranges.append(rates[order[ends]])
        return cls(truth, (treated, control), weights, np.array(ranges))


def _truths(trial: Trial, prior: Prior, quantities: tuple[Quantity, ...], sizes: Array) -> _Truths:
    """Split finely enough for the likelihood of arms of these sizes. Many designs share one rule."""
    if not prior.inputs and prior.is_discrete:
        return _split(trial, prior, quantities, SMALLEST, SMALLEST)
    ranges = _split(trial, prior, (), SMALLEST, SMALLEST).ranges
    # A prior on the effect moves the treated rate with the control's, so the larger arm sets the control's panels.
    sizes = np.minimum([sizes[0], sizes.max()], largest_arm(ranges, FINEST))
    return _split(trial, prior, quantities, *map(_rounded_up, sizes))


@lru_cache(maxsize=32)
def _split(trial: Trial, prior: Prior, quantities: tuple[Quantity, ...], treated: float, control: float) -> _Truths:
    def edges(size: float) -> Array:
        return np.sin(np.linspace(0, np.pi / 2, 2 + int(np.pi * math.sqrt(size) / PANEL))[1:-1]) ** 2

    def splits(others: Others) -> Array:
        effects = trial.endpoint.direction * (edges(treated) - others.get(CONTROL_RATE, trial.endpoint.reference))
        return join(effects, *(each.splits(others) for each in quantities))

    cuts = {}
    if (distribution := prior.inputs.get(CONTROL_RATE)) is not None:
        scores = special.ndtri([distribution.cdf(rate) for rate in edges(control)])
        own = [each.cuts[CONTROL_RATE] for each in quantities if CONTROL_RATE in each.cuts]
        cuts[CONTROL_RATE] = join(SCORES, scores[np.abs(scores) < 6], *own)
    truth, weights = next(prior.rules(splits, ORDER, cuts))
    values = [np.ones(len(weights)), *(each.at(each.draws.truth if each.draws else truth) for each in quantities)]
    kept = weights > 0
    return _Truths.of(trial, truth[kept], np.array(np.broadcast_arrays(*values))[:, kept] * weights[kept])


@lru_cache(maxsize=16)
def _thresholds(prior: Prior) -> tuple[Array, tuple[Quantity, ...]]:
    """Rising effects, and for each whether the effect is no higher."""
    truth, weights = prior.truths()
    effects, atoms = truth.effect[weights > NEGLIGIBLE], np.array(prior.atoms)
    gap = 1e-9 * (np.ptp(effects) or 1.0)
    points = np.union1d(np.linspace(effects.min() - gap, effects.max(), THRESHOLDS), [atoms - gap, atoms])

    def below(point: float) -> Quantity:
        return Quantity(lambda truth: truth.effect <= point, lambda others: np.array([point]), {}, True)

    return points, tuple(map(below, points))


class CountPosterior:
    """What some payoffs ask of the posterior, for arms of up to these sizes."""

    def __init__(self, assumptions: Assumptions, payoffs: Sequence[sympy.Expr], sizes: Sequence[Numbers]) -> None:
        self.trial, belief = assumptions.trial, assumptions.belief.of_data
        asked = asked_of_posterior(assumptions, payoffs)
        self.levels = {name: each for name, each in asked.items() if not isinstance(each, Quantity)}
        self.means = {name: each for name, each in asked.items() if isinstance(each, Quantity)}
        if any(names_in(payoff) & MOMENTS for payoff in payoffs):
            effect = OUTCOMES["effect"]
            for name, formula in (("posterior_mean", effect), ("posterior_sd", build(sympy.Pow, effect, 2))):
                self.means[name] = quantity_of(assumptions, formula, assumptions.belief)
        self.belief, below = belief, _thresholds(belief)[1] if self.levels else ()
        self.truths = _truths(self.trial, belief, (*self.means.values(), *below), np.array(sizes))
        self.has_ties = any(payoff.has(Relation, sympy.sign, sympy.Heaviside) for payoff in payoffs)

    def counts_to_show(self, sizes: Sequence[Numbers]) -> Arms:
        """All those of a small trial, and else those that the prior allows. A very large one has only some."""
        arms = []
        for size, ends, most in zip(map(int, sizes), self.truths.ranges, MOST_SHOWN, strict=True):
            counts = np.arange(size + 1) if size <= FEW_COUNTS else Arm.likely(size, *ends).counts
            arms.append(Arm(size, counts[:: math.ceil(len(counts) / most)]))
        return arms[0], arms[1]

    def tables(self, arms: Arms) -> list[Array]:
        """The first is the chance of each pair of counts."""
        return summed(*arms, self.truths.rates, self.truths.weights)

    def outcomes(self, tables: Sequence[Array], settle_ties: bool = False) -> Outcomes:
        """Counts that the prior rules out leave it as it was."""
        chance, *sums = tables
        with np.errstate(all="ignore"):
            means = [each / chance for each in sums]
        if not chance.all():
            for mean, weights in zip(means, self.truths.weights[1:], strict=True):
                mean[chance == 0] = weights.sum()
        outcomes: Outcomes = dict(zip(self.means, means, strict=False))
        if "posterior_sd" in outcomes:
            outcomes["posterior_sd"] = np.sqrt(
                np.maximum(0, outcomes["posterior_sd"] - outcomes["posterior_mean"] ** 2)
            )
        if self.has_ties or settle_ties:
            for name, weights in zip(self.means, self.truths.weights[1:], strict=False):
                scale = math.ceil(math.log10(np.abs(weights).sum() or 1.0))
                outcomes[name] = outcomes[name].round(TIE_DIGITS - scale)
        for name, level in self.levels.items():
            outcomes[name] = self._quantile(np.array(means[len(self.means) :]), level)
        return outcomes | {POSTERIOR: np.float64(0)}

    def _quantile(self, below: Array, level: float) -> Array:
        """Between two thresholds, the normal score of the chance is taken as a straight line in the effect."""
        place = (below < level).sum(axis=0).clip(1, len(below) - 1)
        chances = np.take_along_axis(below, np.array([place - 1, place]), 0)
        low, high = special.ndtri(chances.clip(1e-15, 1 - 1e-15))
        share = ((special.ndtri(level) - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        points = _thresholds(self.belief)[0]
        return points[place - 1] + share * np.diff(points)[place - 1]

    def after(self, counts: Array, sample: Sample) -> Outcomes:
        """For single trials. `counts` is indexed [arm, trial]."""
        treated, control, _ = np.broadcast_arrays(sample.n_treatment, sample.n_control, counts[0])
        tables = np.empty((len(self.truths.weights), len(treated)))
        for size in np.unique(treated):
            own = treated == size
            first, rows = np.unique(counts[0, own], return_inverse=True)
            second, columns = np.unique([control[own], counts[1, own]], axis=1, return_inverse=True)
            tables[:, own] = [each[rows, columns.ravel()] for each in self.tables((Arm(size, first), Arm(*second)))]
        return self.outcomes(list(tables))


def seen_at(trial: Trial, arms: Arms, sample: Sample, threshold: float, needs: frozenset[str]) -> Outcomes:
    """The estimate and the test's verdict, at each pair of counts."""
    if needs.isdisjoint({"estimate", "success"}):
        return {}
    sizes, endpoint = (sample.n_treatment, sample.n_control), trial.endpoint
    counts = [arm.counts if arm.n == n else arm.counts * (n / arm.n) for arm, n in zip(arms, sizes, strict=True)]
    data = np.array(np.meshgrid(*counts, indexing="ij"))
    seen = {"estimate": endpoint.observed_effect(data, sample)}
    if "success" in needs:
        tests = [endpoint, endpoint.mirrored] if endpoint.hypothesis.is_equivalence else [endpoint]
        seen["success"] = np.all([each.observe(data, sample) > threshold for each in tests], axis=0).astype(float)
    return seen


class BothCounts:
    """The mean of one payoff for each of a batch of designs. `order` is that of the scorer."""

    def __init__(self, assumptions: Assumptions, payoff: sympy.Expr, design: Scorable, order: int) -> None:
        assert isinstance(design, Fixed | FixedBatch)
        self.assumptions, self.trial, self.payoff, self.order = assumptions, assumptions.trial, payoff, order
        batch = design if isinstance(design, FixedBatch) else FixedBatch.of(design.looks[0], design.threshold)
        self.shape, self.look, self.thresholds = (
            batch.threshold.shape,
            batch.look.map(np.ravel),
            batch.threshold.ravel(),
        )
        sample = self.trial.sample(self.look)
        self.sizes = np.array([sample.n_treatment, sample.n_control], float).T
        self.posterior = CountPosterior(assumptions, [payoff], self.sizes.max(axis=0))

    def mean(self, scenario: Prior) -> Array:
        assumptions, posterior = self.assumptions, self.posterior
        products = _products(self.payoff, self._of_truth(scenario), frozenset(assumptions.uncertain))
        sizes, means = self.sizes.max(axis=0), np.zeros(len(self.sizes))
        if products is None:
            truths = _truths(self.trial, scenario, (), sizes)
            return self.by_truth(truths.truth, truths.weights[0]) @ truths.weights[0]
        factors = list(dict.fromkeys([(), *(of_truth for of_truth, _ in products)]))
        formulas = [build(sympy.Mul, *each) for each in factors[1:]]
        if len(self.sizes) > 1 and any(names_in(each) & OF_EXIT for each in formulas):  # no two share their tables
            designs = (FixedBatch.of(self._look(index), each) for index, each in enumerate(self.thresholds))
            return np.reshape(
                [BothCounts(assumptions, self.payoff, each, self.order).mean(scenario) for each in designs], self.shape
            )
        quantities = tuple(self._quantity(each, scenario) for each in formulas)
        truths = _truths(self.trial, scenario, quantities, sizes)
        # Under the analysis's own prior, the chances of the counts are its first table.
        first = int(_is_alike(truths, posterior.truths))
        split = len(posterior.truths.weights)
        for index, share, arms, tables in self._tables(truths, first):
            weighted = [*tables[:first], *tables[split:]]
            inputs = self._inputs(index, self.trial.alternative) | self._seen(index, arms, tables[:split])
            for of_truth, of_data in products:
                means[index] += share * self._total(weighted[factors.index(of_truth)], of_data, inputs)
        return means.reshape(self.shape)

    def by_truth(self, truth: Truth, weights: Array | None = None) -> Array:
        """At each truth, along a last axis. It is slower by far, and takes any payoff."""
        shape = (*self.shape, len(truth))
        every = truth.map(lambda each: np.broadcast_to(each, shape).reshape(len(self.sizes), -1))
        flat = every.map(np.ravel)
        reach = np.broadcast_to(1.0 if weights is None else weights, shape).reshape(1, -1)
        truths, means = _Truths.of(self.trial, flat, reach), np.zeros((len(self.sizes), len(truth)))
        for index, share, arms, tables in self._tables(truths, None):
            seen, step = self._seen(index, arms, tables), max(1, AT_ONCE // tables[0].size)
            for start in range(0, len(truth), step):
                part = np.s_[index, start : start + step]
                own = every[part]
                treated, control = (
                    arm.chances(rates.reshape(means.shape)[part]) for arm, rates in zip(arms, truths.rates, strict=True)
                )
                values = self.assumptions.payoff(self.payoff, self._inputs(index, own[:, None, None]) | seen)
                chances = treated[:, :, None] * control[:, None, :]
                means[part] += share * np.where(chances > 0, chances * values, 0.0).sum(axis=(1, 2))
                spend(chances.size / CELLS_PER_WORK)
        return means.reshape(shape)

    def _tables(self, truths: _Truths, first: int | None) -> Iterator[tuple[int, float, Arms, list[Array]]]:
        """Each design's tables, as `_summed` orders them. One between whole sizes has a share of each neighbour's."""
        both = np.array([self.posterior.truths.ranges, truths.ranges])
        ranges = np.stack([both[..., 0].min(axis=0), both[..., 1].max(axis=0)], axis=1)
        most = FEW_COUNTS if self.order < USUAL_ORDER or self.posterior.levels else MOST_COUNTS
        order = USUAL_ORDER if self.posterior.levels else max(self.order, USUAL_ORDER)
        corners, is_table = [], isinstance(self.assumptions.belief, Draws)
        for index, sizes in enumerate(np.minimum(self.sizes, largest_arm(ranges, MOST_POINTS * order)).tolist()):
            ends = [[(math.floor(n), 1 - n % 1), (math.floor(n) + 1, n % 1)] for n in sizes]
            corners += [((a, b), index, p * q) for (a, p), (b, q) in product(*ends) if p * q]

        def arm_of(axis: int, size: int) -> Arm:
            arm = Arm.likely(size, *ranges[axis])
            return arm if len(arm.counts) <= most else arm.on_lattice(FEWEST_POINTS * order, MOST_POINTS * order)

        def reached(sizes: tuple[int, int], known: _Tables | None) -> _Tables:
            arms = arm_of(0, sizes[0]), arm_of(1, sizes[1])
            if is_table:
                return _of_rows(self.posterior.truths, truths, first, arms)
            if known is None or not _follows(arms, known.arms):
                larger = [arm_of(axis, _rounded_up(size)) for axis, size in enumerate(sizes)]
                larger = [each if each.widths is None else arm for each, arm in zip(larger, arms, strict=True)]
                known = _summed(self.posterior.truths, None if first is None else truths, first or 0, *larger)
            tables = known.tables
            # An axis is quicker while it is the first in memory, so the two take turns to go first.
            for axis in (0, 1) if tables[0].flags.c_contiguous else (1, 0):
                tables = with_fewer(tables, axis, known.arms[axis], arms[axis])
            return _Tables(arms, tables)

        known = None
        for sizes, index, share in sorted(corners, reverse=True):
            known = reached(sizes, known)
            spend(len(known.tables) * known.tables[0].size / CELLS_PER_WORK)
            yield index, share, *known

    def _of_truth(self, scenario: Prior) -> frozenset[str]:
        """The payoff's names that vary with the truth."""
        settled = OF_EXIT - {"standard_error"} - (TIMES if scenario is not scenario.of_data else set())
        posteriors = {each.name for each in compile_formula(self.payoff).posteriors}
        parameters = {*self.assumptions.values, *self.assumptions.uncertain}
        return names_in(self.payoff) - settled - DATA - posteriors - parameters - {"success"}

    def _quantity(self, formula: sympy.Expr, scenario: Prior) -> Quantity:
        if names_in(formula).isdisjoint(OF_EXIT):
            return term_quantity(self.assumptions, formula, scenario)
        return Quantity(
            lambda truth: self.assumptions.payoff(formula, self._inputs(0, truth)), lambda others: NO_EFFECTS, {}, False
        )

    def _look(self, index: int) -> Look:
        return self.look.map(lambda each: each[index])

    def _inputs(self, index: int, truth: Truth | float) -> dict[str, Numbers]:
        return self.assumptions.inputs(Exit(self._look(index)), truth, names_in(self.payoff))

    def _seen(self, index: int, arms: Arms, tables: Sequence[Array]) -> Outcomes:
        sizes = (n if arm.widths is not None else arm.n for arm, n in zip(arms, self.sizes[index], strict=True))
        with np.errstate(all="ignore"):
            seen = seen_at(self.trial, arms, Sample(*sizes), self.thresholds[index], names_in(self.payoff))
        return seen | self.posterior.outcomes(tables)

    def _total(self, table: Array, factors: Sequence[sympy.Expr], inputs: Outcomes) -> float:
        values = self.assumptions.payoff(build(sympy.Mul, *factors), inputs)
        if not np.ndim(values):
            return float(values * table.sum())
        total = np.einsum("ij,ij", table, values)
        with np.errstate(invalid="ignore"):  # a payoff may be undefined at counts that cannot occur
            return float(total if np.isfinite(total) else np.where(table != 0, table * values, 0.0).sum())


@lru_cache(maxsize=12)
def _summed(belief: _Truths, scenario: _Truths | None, first: int, treated: Arm, control: Arm) -> _Tables:
    """The belief's tables, and then the scenario's from its `first`."""
    tables = summed(treated, control, belief.rates, belief.weights)
    if scenario is not None:
        tables += summed(treated, control, scenario.rates, scenario.weights[first:])
    return _Tables((treated, control), tables)


def _of_rows(belief: _Truths, scenario: _Truths, first: int | None, arms: Arms) -> _Tables:
    """As `_summed`, under a table of draws. Its rows share no rates, so the work grows fast with the size."""
    sizes = tuple(_rounded_up(max(arm.n, LARGEST_INTERPOLATED / 8)) for arm in arms)
    if first != 1 or len(belief.truth) < ROWS_TO_INTERPOLATE or max(sizes) > LARGEST_INTERPOLATED:
        return _summed(belief, None if first is None else scenario, first or 0, *arms)
    return _Tables(arms, _interpolated(belief, scenario if len(scenario.weights) > 1 else None, sizes).tables(*arms))


@lru_cache(maxsize=16)
def _interpolated(belief: _Truths, scenario: _Truths | None, sizes: tuple[int, ...]) -> Interpolated:
    weights = belief.weights if scenario is None else np.vstack([belief.weights, scenario.weights[1:]])
    return Interpolated(belief.rates, weights, sizes)


def _follows(arms: Arms, last: Arms) -> bool:
    """Whether the tables of these arms come quickly from those of the last."""
    pairs = zip(last, arms, strict=True)
    return all(old.n == new.n or (old.n == new.n + 1 and old.widths is new.widths is None) for old, new in pairs)


def _rounded_up(size: float) -> int:
    """To a power of 2, so that many designs share one quadrature and one sum."""
    return int(2 ** math.ceil(math.log2(max(SMALLEST, size))))


def _is_alike(first: _Truths, second: _Truths) -> bool:
    return all(map(np.array_equal, (*first.rates, first.weights[0]), (*second.rates, second.weights[0])))


@lru_cache(maxsize=256)
def _products(payoff: sympy.Expr, of_truth: frozenset[str], uncertain: frozenset[str]) -> list[Product] | None:
    """Products that sum to the payoff; None if there are none."""

    def expand(node: sympy.Expr) -> list[Product] | None:
        names = names_in(node)
        if names.isdisjoint(of_truth):
            return [((), (node,))]
        # A sum or a product is parted further if that may free the truth from the design.
        if names.isdisjoint(DATA | {"success"}) and not (names & OF_EXIT and (node.is_Add or node.is_Mul)):
            return [((node,), ())]
        if isinstance(node, Where) and isinstance(test := node.args[0], Relation):
            sides = zip((test, difference(sympy.S.One, test)), node.args[1:], strict=True)
            node = build(sympy.Add, *(build(sympy.Mul, *side) for side in sides))
        if not (node.is_Add or node.is_Mul):
            return None
        parts = [each for each in map(expand, node.args) if each is not None]
        if len(parts) < len(node.args) or (node.is_Mul and math.prod(map(len, parts)) > MOST_PRODUCTS):
            return None
        if node.is_Add:
            return [each for part in parts for each in part]
        return [(sum((a for a, _ in each), ()), sum((b for _, b in each), ())) for each in product(*parts)]

    found = expand(payoff)
    for sides in found or ():
        if frozenset.intersection(uncertain, *(names_in(build(sympy.Mul, *side)) for side in sides)):
            return None
    return found
