"""A search's Lagrangian as a stopping problem, for backward induction."""

from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import SUCCESS
from optdesign.designs.group_sequential.chances import Stages, drift_of, information_shares
from optdesign.designs.group_sequential.settings import LARGEST_BOUND
from optdesign.formula.program import names_in
from optdesign.formula.symbols import OUTCOMES
from optdesign.model.outcomes import SETTLED
from optdesign.scoring.forms import tangent
from optdesign.scoring.grid import Grid
from optdesign.solvers.group_sequential.induction import Stopping, best_policy
from optdesign.solvers.group_sequential.space import SequentialSpace
from optdesign.solvers.sqp import Optimum

SETTLED_BY_EXIT = SETTLED - {"n_due", "n_analysed"}


class Payoffs(NamedTuple):
    """A linear form at several designs: the payoff of each ending [success, look, design, effect], and a constant."""

    table: Array
    constant: Array


class SequentialLagrangian:
    """A form is a coefficient for each of the scorer's terms, then one for `n_max`, then a constant.

    A futility rule that does not bind is taken to bind, and a futility boundary that follows from the searched bounds
    is taken to be free. Both only widen the choice, so the least value is still a lower bound.
    """

    def __init__(self, space: SequentialSpace, row: Array) -> None:
        self.space, self.trial, family = space, space.search.trial, space.family
        top = np.where(space.is_whole, space.high, row)
        first, last = (
            self.trial.sample(family.looks_at(space.values(each[None], True), True)[at, 0])
            for each, at in ((row, 0), (top, -1))
        )
        self.grid = Grid(space.search.scorer, self.trial.endpoint.breakpoints(first, last))
        efficacy, futility = family.settings.efficacy, family.settings.futility
        self.free_futility = futility.is_searched or futility.spending is not None
        # Bounds that are given in z cannot be carried over to a trial with more information.
        self.scales = (
            all(each.is_searched or each.name == "none" for each in (efficacy, futility)) and space.searches_critical
        )

    @staticmethod
    def fits(space: SequentialSpace) -> bool:
        """Whether the bounds that are searched are those that the induction chooses, for payoffs that it can weigh."""
        family, needs = space.family, space.search.scorer.needs
        depends_on_futility = (
            family.rules.binding and not space.searches_critical and family.settings.critical_value is None
        )
        return (
            family.searches_bounds
            and not family.follows_chances
            and not (family.rules.harm_stop or family.rules.efficacy.skipped or family.rules.futility.skipped)
            and "z" not in space.names
            and not depends_on_futility
            and needs & OUTCOMES.keys() <= SETTLED_BY_EXIT
        )

    def stages(self, rows: Array, fractional: bool = False) -> Stages:
        """The looks of each row, with NaN for each bound that is to be chosen."""
        space, family = self.space, self.space.family
        values = space.values(rows, fractional)
        if family.settings.efficacy.is_searched and self.free_futility:
            looks = family.looks_at(values, fractional)
            low, high = np.full((2, family.count, len(rows)), np.nan)
            high[-1] = np.nan if space.searches_critical else family.settings.critical_value
        else:
            batch = family.batch(values, fractional)
            looks, low, high = batch.looks, batch.futility, batch.efficacy
            if self.free_futility:
                low[:] = np.nan
            if family.settings.efficacy.is_searched:
                high[:-1] = np.nan
                low[:-1] = np.array(
                    [-np.inf if z is None else z for z in family.settings.futility.bounds] or [-np.inf]
                )[:, None]
            if space.searches_critical:
                high[-1] = np.nan
        low[-1] = high[-1]
        return Stages(looks, low, high, True)

    def stopping(self, stages: Stages, table: Array) -> Stopping | None:
        """None if the variance moves with the effect: the last z then does not hold all that the data say."""
        looks = stages.exit.look
        time = information_shares(self.trial, looks, self.grid.truth)
        if time.shape[-1] > 1 or (drift := drift_of(self.trial.z_law(looks, self.grid.truth), time)) is None:
            return None
        return Stopping(time[..., 0], drift, table, stages.futility, stages.efficacy)

    def payoffs(self, stages: Stages, form: Array) -> Payoffs:
        scorer, grid, exit = self.space.search.scorer, self.grid, stages.exit
        table = np.zeros((2, *stages.efficacy.shape, len(grid.truth)))
        for term, coefficient, (truth, weights, nodes) in zip(scorer.terms, form, grid.rules, strict=False):
            if coefficient:
                inputs = scorer.assumptions.inputs(exit, truth, names_in(term.payoff))
                with np.errstate(all="ignore"):
                    payoff = scorer.assumptions.payoff(term.payoff, inputs | {"success": SUCCESS[3]})
                    np.add.at(
                        table.T,
                        nodes,
                        np.broadcast_to(coefficient * weights * payoff, (*table.shape[:-1], len(nodes))).T,
                    )
        return Payoffs(table, form[-2] * stages.n_max + form[-1])

    def tangents(self, optimum: Optimum, fractional: bool) -> Array:
        """The forms that touch each loss, and then each excess, at this design."""
        space, search = self.space, self.space.search
        batch = space.family.batch(space.values(optimum.row[None], fractional), fractional)
        terms, n = np.ravel(search.scorer.expectations(batch)), float(batch.n_max[0])
        forms = np.array([tangent(search.scorer, formula, terms, n) for formula in search.scorer.formulas])
        forms[space.criteria :, -1] -= [each.limit for each in search.constraints]
        signs = [each.sign for each in search.criteria] + [each.sign / each.scale for each in search.constraints]
        return forms * np.array(signs)[:, None]

    def better_bounds(self, optimum: Optimum, fractional: bool, worth: float) -> Array | None:
        """The optimum's row with the best of all bounds at its multipliers, if they gain more than `worth`."""
        space = self.space
        criterion = 0 if fractional else space.criterion_at_size
        weights = np.append(np.arange(space.criteria) == criterion, optimum.multipliers)
        stages = self.stages(optimum.row[None], fractional)
        table = self.payoffs(stages, weights @ self.tangents(optimum, fractional)).table
        if not np.isfinite(table).all() or (problem := self.stopping(stages, table)) is None:
            return None
        policy, row = best_policy(problem), optimum.row.copy()
        for searched, bounds in ((space.is_futility, policy.futility), (space.is_efficacy, policy.efficacy)):
            row[searched] = bounds[:-1, 0][: searched.sum()]
        row[np.equal(space.names, "critical")] = np.clip(policy.efficacy[-1, 0], -LARGEST_BOUND, LARGEST_BOUND)
        row = np.clip(row, space.low, space.high)
        table = space.table(np.array([optimum.row, row]), fractional, close=True, scorer=space.scorer_near(row))
        before, after = weights @ np.nan_to_num(table)
        return row if after < before - worth else None
