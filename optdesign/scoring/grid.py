"""One set of truths for a whole search, so that a solver can tabulate probabilities and payoffs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import SUCCESS
from optdesign.errors import listed
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA, OUTCOMES, SIZES, STOPS, TRUTHS
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import SETTLED
from optdesign.model.truth import Truth
from optdesign.scoring.scorer import Scorer

NULL = 0  # the index of the null


def why_no_grid(scorer: Scorer, by_count: bool = False) -> str | None:
    """Why the payoffs cannot be tabulated, for a solver that declines; None if they can.

    One that also tabulates `by_count` takes the outcomes that follow from the responses.
    """
    if scorer.extremes:
        return "it tabulates payoffs at fixed effects, and highest and lowest move with the design"
    settled = SETTLED | DATA if by_count else SETTLED
    if others := sorted(scorer.needs & OUTCOMES.keys() - settled):
        return f"it tabulates payoffs by the look, the size and the true effect, which do not settle {listed(others)}"
    return None


class TermRule(NamedTuple):
    """A term's truths and their weights, and the node of the grid that gives the same data as each."""

    truth: Truth
    weights: Array
    nodes: Array

    @property
    def is_pooled(self) -> bool:
        """Whether several of its truths may share a node."""
        return bool(self.truth.others or self.truth.columns)


class Grid:
    """Term t of a design is the sum, over its endings and over `truth[nodes[t]]`, of chance times `payoffs(t, ...)`.

    Truths that give the same data, as with two rates of enrolment, are one node, and their payoffs are pooled.

    `breakpoints` come from the trial, for the largest design that will be tried. `planned` stands in for a
    design's largest look, at an exit that does not give it. A prior is also split at `splits`, as at a kink.
    """

    def __init__(
        self, scorer: Scorer, breakpoints: Array, planned: Look | None = None, splits: Sequence[float] = ()
    ) -> None:
        self.scorer, self.planned = scorer, planned
        # A kink that moves with n falls between shared nodes, so the grid is then only approximate.
        self.exact = not scorer.has_moving_kinks
        trial, kinks = scorer.assumptions.trial, np.append(scorer.kinks, splits)
        rules = {
            scenario: scenario.short_truths(kinks, breakpoints) if self.exact else scenario.truths(kinks, breakpoints)
            for scenario in dict.fromkeys(term.scenario for term in scorer.terms)
        }
        apparent = [Truth.at(trial.null), *(trial.apparent(truth) for truth, _ in rules.values())]
        everything = Truth.concatenate(apparent, trial.inputs)
        index: dict[tuple[float, ...], int] = {}
        rows = zip(*(each.tolist() for each in (*everything.effects, *everything.others.values())), strict=True)
        node_of = np.array([index.setdefault(row, len(index)) for row in rows])
        self.truth = everything[np.unique(node_of, return_index=True)[1]]
        places = dict(zip(rules, np.split(node_of, np.cumsum([len(each) for each in apparent]))[1:], strict=False))
        self.rules = [TermRule(*rules[term.scenario], places[term.scenario]) for term in scorer.terms]
        self.nodes = [np.unique(each.nodes) if each.is_pooled else each.nodes for each in self.rules]

    def inputs(self, term: int, exit: Exit) -> dict[str, Numbers]:
        """What the term's payoff is computed from, indexed [truth of its rule, exit]."""
        needs = names_in(self.scorer.terms[term].payoff)
        return self.scorer.assumptions.inputs(exit, self.rules[term].truth[:, None], needs)

    def weighted(self, term: int, payoffs: Numbers) -> Array:
        """Payoffs at those `inputs`, times their weights, with `nodes[term]` along the last axis but one."""
        _, weights, nodes = self.rules[term]
        table = payoffs * weights[:, None]
        if not self.rules[term].is_pooled:
            return table
        order = np.argsort(nodes, kind="stable")
        return np.add.reduceat(table[..., order, :], np.searchsorted(nodes[order], self.nodes[term]), axis=-2)

    def payoffs(self, term: int, exit: Exit) -> Array:
        """Weight times payoff, indexed [success, node, exit], for exits in one-dimensional arrays."""
        inputs = self.inputs(term, self.with_plan(exit)) | {"success": SUCCESS[2]}
        table = np.empty((2, len(self.nodes[term]), np.size(exit.look.n)))
        with np.errstate(all="ignore"):
            table[:] = self.weighted(term, self.scorer.assumptions.payoff(self.scorer.terms[term].payoff, inputs))
        return table

    def with_plan(self, exit: Exit) -> Exit:
        return exit if exit.planned or not self.planned else replace(exit, planned=self.planned)

    def varies_with_size(self, term: int) -> bool:
        """Whether the payoff may differ between exits with different patients."""
        return bool(self._exit_outcomes(term) - (STOPS - SIZES))

    def varies_with_stop(self, term: int) -> bool:
        """Whether the payoff may differ between an early and a last look with the same patients."""
        return bool(self._exit_outcomes(term) - (SIZES - STOPS))

    def _exit_outcomes(self, term: int) -> frozenset[str]:
        return names_in(self.scorer.terms[term].payoff).intersection(OUTCOMES) - TRUTHS - {"success", "p_control"}

    def table(self, exit: Exit) -> Array:
        """`payoffs` of every term at every node, indexed [term, success, node, exit].

        A term that sees the data is left at 0.
        """
        table = np.zeros((len(self.nodes), 2, len(self.truth), np.size(exit.look.n)))
        for term, nodes in enumerate(self.nodes):
            if not self.scorer.terms[term].sees_data:
                add_at_effects(table[term], nodes, self.payoffs(term, exit))
        return table


def add_at_effects(total: Array, nodes: Array, part: Array) -> None:
    """Add a term's table, indexed [success, node, exit], to one that has every effect."""
    if (np.diff(nodes) == 1).all():  # as is usual, and many times faster
        total[:, nodes[0] : nodes[-1] + 1] += part
    else:
        np.add.at(total.swapaxes(0, 1), nodes, part.swapaxes(0, 1))
