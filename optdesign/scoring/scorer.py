"""The values of formulas for any design.

A formula is an outer expression over a few expectations, its terms. A design says how likely each ending of the trial
is, given the truth; a term's payoff says what each ending is worth.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Endings, OneStage, OneTest, Scorable
from optdesign.designs.family import DesignList
from optdesign.designs.no_trial import NoTrial
from optdesign.formula.functions import SCENARIOS, Expect, Extreme, build, replace
from optdesign.formula.intervals import Interval, formula_range
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, POWER_PAYOFFS, characteristic, outcome
from optdesign.model.draws import Draws
from optdesign.model.independent_priors import IndependentPriors, OneByOne
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import varying_with_input
from optdesign.model.priors import NO_EFFECTS, USUAL_NODES, Points, Prior, Rule
from optdesign.model.truth import Others, Truth
from optdesign.progress import spend
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.both_counts import BothCounts, sees_both_counts
from optdesign.scoring.columns import over_rows
from optdesign.scoring.data_kinks import data_breakpoints
from optdesign.scoring.data_payoffs import DataPayoffs
from optdesign.scoring.extremes import Peak, find_peak
from optdesign.scoring.kinks import InputSwitch, fixed_kinks, input_cuts, input_switches, moving_kinks, switches
from optdesign.scoring.own_arms import split_by_arm
from optdesign.scoring.realised import realised
from optdesign.stats.quadrature import join

DATA_NODES = 30
ROUGH_ORDER = 3
LARGE_BATCH = 2000  # from here a call for each scenario is faster, since numpy is slow along a short last axis
LEVELS = ("alpha", "alpha_if_obeyed", "familywise_alpha")
PART = 200_000  # pairs of a design and a truth to score at once, where a rule comes in parts
FEW_ROWS = 20_000  # of a table of draws
NO_CHANCE = 1e-15
CANCELLED = 1e-11  # a sum that is this share of its largest part is rounding
CALL_WORK = 3_000  # what scoring one term costs, however few its designs


class Term(NamedTuple):
    """One expectation. `key` is the `Expect` node that stands for it, or the name of a type I error."""

    key: sympy.Expr | str
    payoff: sympy.Expr
    scenario: Prior
    input_switches: tuple[InputSwitch, ...] = ()

    @property
    def obeys_futility(self) -> bool:
        """A type I error ignores a futility rule that does not bind, unless it is named for obeying that."""
        return not isinstance(self.key, str) or self.key == "alpha_if_obeyed"

    @property
    def uses_success(self) -> bool:
        """Whether it needs the chance of success. The data are averaged within each result, so they do."""
        return "success" in names_in(self.payoff) or self.sees_data

    @property
    def sees_data(self) -> bool:
        return not DATA.isdisjoint(names_in(self.payoff))


class _Group(NamedTuple):
    """What terms must share, to share their endings."""

    scenario: Prior
    input_switches: tuple[InputSwitch, ...]
    obeys_futility: bool
    is_one_by_one: bool
    counts_rejections: bool


def terms_of(assumptions: Assumptions, formulas: Sequence[sympy.Expr]) -> list[Term]:
    terms, treatments = [], assumptions.trial.treatments
    for key in dict.fromkeys(key for formula in formulas for key in compile_formula(formula).inputs):
        if isinstance(key, Extreme):  # its real scenario depends on the design: see `Scorer.peak`
            terms.append(Term(key, key.args[0], assumptions.scenario(SCENARIOS["null"])))
        elif treatments.are_several and isinstance(key, Expect) and key == characteristic.power:
            terms.append(Term(key, POWER_PAYOFFS[treatments.power_type], assumptions.scenario(key.args[1])))
        elif isinstance(key, Expect):
            payoff, scenario = key.args[0], assumptions.scenario(key.args[1])
            if assumptions.holds_prior and key.args[1] == SCENARIOS["prior"]:
                payoff = realised(payoff, frozenset({*assumptions.values, *assumptions.uncertain}))
            if not any(names_in(payoff) & varying_with_input(assumptions.trial, each) for each in _of_dates(scenario)):
                scenario = scenario.of_data
            terms.append(Term(key, payoff, scenario, input_switches(assumptions, payoff) if scenario.inputs else ()))
        elif key in LEVELS:
            # With no adjustment, the level is that of each comparison.
            is_of_one = treatments.are_several and treatments.adjustment == "none" and key != "familywise_alpha"
            payoff = POWER_PAYOFFS["marginal"] if is_of_one else outcome.success
            payoff = payoff if assumptions.trial.sides == 1 else build(sympy.Mul, 2, payoff)
            terms.append(Term(key, payoff, assumptions.scenario(SCENARIOS["null"])))
    if isinstance(draws := assumptions.scenario(SCENARIOS["prior"]), Draws):
        over = over_rows(assumptions, draws, [term.payoff for term in terms if term.scenario is draws])
        terms = [Term(term.key, *over[term.payoff]) if term.scenario is draws else term for term in terms]
    return terms


def _of_dates(scenario: Prior) -> set[str]:
    return scenario.inputs.keys() - scenario.of_data.inputs.keys()


class Scorer:
    """Scores one design, or a batch. `order` is the number of quadrature nodes in each panel of a prior."""

    def __init__(self, assumptions: Assumptions, formulas: Sequence[sympy.Expr], order: int = 10) -> None:
        self.assumptions, self.formulas, self.order = assumptions, tuple(formulas), order
        self.programs = [compile_formula(formula) for formula in formulas]
        self.terms = terms_of(assumptions, formulas)
        self.integrated = [term for term in self.terms if not isinstance(term.scenario, Points)]
        self.extremes: list[Extreme] = [term.key for term in self.terms if isinstance(term.key, Extreme)]
        payoffs = [term.payoff for term in self.integrated if not term.scenario.is_discrete]
        self.kinks = fixed_kinks(assumptions, payoffs)
        self.moving_switches = list(dict.fromkeys(s for each in payoffs for s in switches(assumptions, each, True)))
        self.needs = frozenset().union(*(names_in(term.payoff) for term in self.terms))
        self.sees_data = not DATA.isdisjoint(self.needs)
        # The terms that a single stage of several treatments can average one treatment at a time.
        self._split = {
            term: parts
            for term in self.integrated
            if isinstance(term.scenario, IndependentPriors) and (parts := split_by_arm(assumptions.trial, term.payoff))
        }
        self.rules: Mapping[Prior, Rule] = {}  # to use whatever the design
        effects: list[float] = []
        self._places: dict[Prior, slice] = {}
        for term in self.terms:
            if isinstance(term.scenario, Points) and term.scenario not in self._places:
                self._places[term.scenario] = slice(len(effects), len(effects) + len(term.scenario.effects))
                effects += term.scenario.effects
        self._points = Truth.at(*effects)

    @property
    def nodes_per_design(self) -> int:
        """Roughly how many true effects, and values of the data, one design is evaluated at."""
        counts = {term: term.scenario.nodes if term in self.integrated else 1 for term in self.terms}
        counts |= {
            term: term.scenario.each.nodes for term in self._split if isinstance(term.scenario, IndependentPriors)
        }
        counts |= {term: len(self.rules[term.scenario][1]) for term in self.terms if term.scenario in self.rules}
        counts |= {term: USUAL_NODES for term in self.terms if term.key in self.extremes}
        return max([3, *counts.values()]) + DATA_NODES * sum(counts[term] for term in counts if term.sees_data)

    @property
    def has_moving_kinks(self) -> bool:
        """Whether a payoff has a kink that one set of truths, shared by many designs, cannot follow."""
        return bool(self.moving_switches) or any(term.input_switches for term in self.terms)

    @cached_property
    def rough(self) -> "Scorer":
        """One that is good enough to pick a starting point, where the full one is slow."""
        # Where events set the dates, each effect takes a search for a root, and so does each step towards a kink.
        finds_dates = bool(self.integrated and self.assumptions.trial.timing.varying_with_effect)
        if not (self.sees_data or finds_dates):
            return self
        rough = Scorer(self.assumptions, self.formulas, ROUGH_ORDER)
        rough.moving_switches = [] if finds_dates else rough.moving_switches
        return rough

    def coarser(self, order: int) -> "Scorer":
        """With at most this many nodes in each panel."""
        other = copy(self)
        other.order = min(order, self.order)
        return other

    def score(self, design: Scorable | DesignList) -> list[Numbers]:
        """The value of each formula."""
        return self.combine(self.expectations(design), design.n_max)

    def expectations(
        self, design: Scorable | DesignList, likelihood: Callable[[Truth], Array] | None = None
    ) -> list[Numbers]:
        """The value of each term. With `likelihood`, that of data already seen, each scenario is updated first."""
        if isinstance(design, DesignList):
            rows = [self.expectations(each, likelihood) for each in design.designs]
            return list(np.reshape(rows, (len(rows), len(self.terms))).T)
        trial = self.assumptions.trial
        values: list[Numbers] = [None] * len(self.terms)
        # Terms that share their truths and their rule share their endings.
        groups: dict[_Group, list[int]] = {}
        split = self._split if self._split and isinstance(design, OneStage) else {}
        if split and getattr(design, "is_staged", False):  # then each arm's size turns on the other arms' effects
            split = {term: parts for term, parts in split.items() if parts[1] is None}
        for index, term in enumerate(self.terms):
            if isinstance(term.key, Extreme):
                values[index] = self.peak(term.key, design).value
            elif sees_both_counts(self.assumptions, term.payoff, design):
                values[index] = BothCounts(self.assumptions, term.payoff, design, self.order).mean(term.scenario)
            elif term.key in LEVELS and trial.endpoint.has_many_nulls and isinstance(design, OneTest):
                values[index] = trial.sides * design.largest_error(trial)
            else:
                obey_futility = term.obeys_futility or design.futility_binds
                counts = "rejected" in names_in(term.payoff)
                group = _Group(term.scenario, term.input_switches, obey_futility, bool(split) and term in split, counts)
                groups.setdefault(group, []).append(index)
        # One call serves the null, the alternative and all other single effects.
        places = self._places if np.size(design.n_max) < LARGE_BATCH and not trial.treatments.are_several else {}
        at_points: dict[bool, Endings] = {}
        for obey_futility in {group.obeys_futility for group in groups if group.scenario in places}:
            alike = [group for group in groups if group.scenario in places and group.obeys_futility == obey_futility]
            needs = self._needs_of(index for group in alike for index in groups[group])
            at_points[obey_futility] = design.endings(trial, self._points, needs, obey_futility)
        for group, members in groups.items():
            terms = [self.terms[index] for index in members]
            for truth, weights in self._rules(group, terms, design, in_parts=likelihood is None):
                if likelihood is not None:
                    weights = weights * likelihood(truth)
                    with np.errstate(invalid="ignore"):
                        weights = weights / weights.sum(axis=-1, keepdims=True)
                if group.scenario in places:
                    endings = at_points[group.obeys_futility].for_truths(places[group.scenario])
                else:
                    endings = design.endings(trial, truth, self._needs_of(members), group.obeys_futility)
                chances = endings.probability * weights
                for index in members:
                    spend(CALL_WORK + chances.size + trial.endpoint.test_work * np.size(design.n_max))
                    term = self.terms[index]
                    payoff, of_all = split[term] if isinstance(truth, OneByOne) else (term.payoff, None)
                    part = _total(chances, self._payoffs(payoff, design, truth, endings, chances))
                    if of_all is not None:  # it is the same at every ending
                        evenly = np.broadcast_to(weights / math.prod(chances.shape[:2]), chances.shape)
                        part = part + _total(evenly, self._payoffs(of_all, design, truth, endings, evenly))
                    values[index] = part if values[index] is None else values[index] + part
        return values

    def _needs_of(self, indices: Iterable[int]) -> frozenset[str]:
        """Some outcomes are costly, such as a date that events set, so each call asks only for those of its terms."""
        return frozenset().union(*(names_in(self.terms[index].payoff) for index in indices))

    def _payoffs(self, payoff: sympy.Expr, design: Scorable, truth: Truth, endings: Endings, chances: Array) -> Numbers:
        inputs = {**self.assumptions.values, **endings.outcomes}
        if self.sees_data and not DATA.isdisjoint(names_in(payoff)):
            data = DataPayoffs(self.assumptions, design, endings.exit, truth, chances, inputs, payoff)
            return data.means(self.order)
        return self.assumptions.payoff(payoff, inputs)

    def peak(self, node: Extreme, design: Scorable) -> Peak:
        """Where the mean of a payoff is highest or lowest, and its value there."""

        def mean(effects: Array) -> Array:
            truth = Truth.of(effects)
            if sees_both_counts(self.assumptions, node.args[0], design):
                return BothCounts(self.assumptions, node.args[0], design, self.order).by_truth(truth)
            endings = design.endings(self.assumptions.trial, truth, names_in(node))
            spend(CALL_WORK + endings.probability.size)
            payoffs = self._payoffs(node.args[0], design, truth, endings, endings.probability)
            # Far out, a payoff may be large enough to make something of a chance that is only rounding.
            with np.errstate(all="ignore"):
                return np.where(endings.probability > NO_CHANCE, endings.probability * payoffs, 0).sum(axis=(0, 1))

        return find_peak(self.assumptions, node, design, mean)

    def at_peaks(self, design: Scorable) -> list[sympy.Expr]:
        """The formulas, with each `highest` and `lowest` as an `expect` at the effect where this design has it."""
        effects = {node: sympy.Float(float(self.peak(node, design).effect)) for node in self.extremes}
        changes = {node: build(Expect, node.args[0], effect) for node, effect in effects.items()}
        return [replace(formula, changes) for formula in self.formulas]

    def combine(self, expectations: Sequence[Numbers], n_max: Numbers) -> list[Numbers]:
        """The value of each formula, given that of each term."""
        inputs: dict[Any, Numbers] = {**self.assumptions.values, "n_max": np.asarray(n_max, float)}
        for term, value in zip(self.terms, expectations, strict=True):
            inputs[term.key] = np.minimum(value, 1.0) if isinstance(term.key, str) else value
        values = [program(inputs) for program in self.programs]
        if np.ndim(n_max) or n_max:
            return values
        # With no trial, a gain over deciding now is a difference of equal amounts, each summed in its own way.
        for place, formula in enumerate(self.formulas):
            if formula.is_Add:
                largest = max(np.max(np.abs(compile_formula(each)(inputs))) for each in formula.args)
                values[place] = np.where(np.abs(values[place]) < CANCELLED * largest, 0.0, values[place])
        return values

    def combine_ranges(self, expectations: Sequence[Interval], n_max: Interval) -> list[Interval]:
        """A range for each formula, given one for each term."""
        inputs: dict[Any, Interval] = {name: (value, value) for name, value in self.assumptions.values.items()}
        inputs["n_max"] = np.asarray(n_max[0], float), np.asarray(n_max[1], float)
        for term, (low, high) in zip(self.terms, expectations, strict=True):
            inputs[term.key] = (
                (np.minimum(low, 1.0), np.minimum(high, 1.0)) if isinstance(term.key, str) else (low, high)
            )
        return [formula_range(program, inputs) for program in self.programs]

    def _rules(self, group: _Group, members: Sequence[Term], design: Scorable, in_parts: bool) -> Iterable[Rule]:
        """The scenario's quadrature for this design, split wherever its chances or a payoff change quickly."""
        scenario, along_inputs = group.scenario, group.input_switches
        if isinstance(scenario, Points):
            return [scenario.only_rule]
        if scenario in self.rules and not along_inputs:
            return [self.rules[scenario]]
        assumptions, trial = self.assumptions, self.assumptions.trial
        if isinstance(scenario, Draws) and scenario.condenses and in_parts:
            is_one_sum = isinstance(design, OneStage | NoTrial) and np.size(design.n_max) == 1
            if is_one_sum and len(scenario.rows) <= FEW_ROWS and not any(term.sees_data for term in members):
                return [scenario.truths()]  # quicker than finding the nodes
            look = design.endings(trial, Truth.at(trial.null)).exit.look
            with np.errstate(divide="ignore", invalid="ignore"):  # it is infinite with nobody analysed
                errors = trial.estimate_law(look.comparison(1), trial.alternative).sd
            return [scenario.condensed(np.fmin.reduce(errors, axis=None, initial=np.inf))]
        data_payoffs = [term.payoff for term in self.integrated if term.sees_data]
        needs_exit = self.moving_switches or data_payoffs or along_inputs
        exit = design.endings(trial, Truth.at(trial.null)).exit if needs_exit else Exit(Look(0))
        climbs = in_data = NO_EFFECTS
        if not scenario.is_discrete:
            climbs = design.breakpoints(trial)
            if data_payoffs:
                known = NO_EFFECTS if scenario.inputs else climbs  # with inputs those move, and cover nothing for sure
                in_data = data_breakpoints(assumptions, data_payoffs, scenario, exit, known, self.order)

        def splits(others: Others) -> Array:
            moving = [moving_kinks(assumptions, switch, exit, others) for switch in self.moving_switches]
            if not others:
                return join(self.kinks, climbs, in_data, *moving)
            if "null_false" in self.needs:  # a margin on the risk ratio moves with the control rate
                moving += [np.asarray(edge) for edge in trial.endpoint.under(others).hypothesis.edges if np.ndim(edge)]
            moved = scenario.moved(climbs[..., None, :], others)
            return join(self.kinks, moved, in_data[..., None, :] - trial.apparent_shift(others), *moving)

        most = PART / max(1, np.size(design.n_max)) if in_parts else math.inf
        cuts = input_cuts(assumptions, along_inputs, exit)
        if group.is_one_by_one and isinstance(scenario, IndependentPriors) and isinstance(design, OneStage):
            return scenario.one_by_one(splits, self.order, cuts, design.own_error(trial))
        return scenario.rules(splits, self.order, cuts, most)


def _total(chances: Array, payoffs: Numbers) -> Numbers:
    """The sum over success, endings and truths."""
    with np.errstate(all="ignore"):
        total = np.add.reduce(chances * payoffs, axis=(0, 1, -1))
        if math.isfinite(total if total.ndim == 0 else total.sum()):
            return total
        # A payoff may be undefined at an ending that cannot happen.
        return np.where(chances > 0, chances * payoffs, 0).sum(axis=(0, 1, -1))
