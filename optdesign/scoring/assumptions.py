"""Everything that a formula's value depends on besides the design."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers
from optdesign.formula.functions import SCENARIOS, OwnPrior
from optdesign.formula.program import Mean, compile_formula
from optdesign.model.draws import Draws
from optdesign.model.independent_priors import IndependentPriors
from optdesign.model.looks import Exit
from optdesign.model.outcomes import outcomes_at
from optdesign.model.priors import Points, Prior
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.model.uncertainty import Distribution
from optdesign.scoring.means import mean_of
from optdesign.scoring.separation import push_mean_down


@dataclass(frozen=True, eq=False)
class Assumptions:
    trial: Trial
    stated_prior: Prior | None
    values: Mapping[str, np.float64]
    uncertain: Mapping[str, Distribution]
    searched: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # their ranges; `values` has one point
    analysis_prior: Prior | None = None  # as stated
    holds_prior: bool = False  # whether that is the [prior] of an earlier plan, which the truth has since left
    own_priors: Mapping[str, Prior] = field(default_factory=dict)  # by the label of the objective
    check: int = 0  # above 0, average uncertain parameters and inputs on other, finer nodes
    known_kinks: dict[sympy.Expr, Array] = field(default_factory=dict, repr=False)
    _scenarios: dict[sympy.Expr, Prior] = field(default_factory=dict, init=False, repr=False)

    @property
    def prior(self) -> Prior:
        return self.stated_prior or Points((self.trial.alternative,))

    @property
    def belief(self) -> Prior:
        """The prior that the posterior outcomes start from."""
        return self.analysis_prior or self.prior

    def likely_effects(self, **options: Any) -> Array:
        """The nodes of every prior, in rising order."""
        return np.sort(np.concatenate([each.rule(**options)[0] for each in (self.prior, *self.own_priors.values())]))

    def under(self, scenario: sympy.Expr) -> "Assumptions":
        """If the scenario is an objective's own prior, with that as the only one."""
        if not isinstance(scenario, OwnPrior):
            return self
        return replace(self, stated_prior=self.own_priors.get(scenario.label), own_priors={}, known_kinks={})

    def at(self, chosen: Mapping[str, float]) -> "Assumptions":
        """With these values for searched parameters. A search may still move them."""
        if not (values := {name: np.float64(value) for name, value in chosen.items() if name in self.searched}):
            return self
        return replace(self, values={**self.values, **values}, known_kinks={})

    def holding(self, chosen: Mapping[str, float]) -> "Assumptions":
        """The same, with no parameter left to search."""
        return replace(self.at(chosen), searched={}) if self.searched else self

    def scenario(self, scenario: sympy.Expr) -> Prior:
        if (known := self._scenarios.get(scenario)) is None:
            known = self._scenarios[scenario] = self._effects_of(scenario)
        return known

    def _effects_of(self, scenario: sympy.Expr) -> Prior:
        if isinstance(scenario, OwnPrior):
            return self.under(scenario).scenario(SCENARIOS["prior"])
        if scenario == SCENARIOS["prior"]:
            prior = self.prior.refined(self.check)
            is_of_each = self.stated_prior is not None and not isinstance(prior, Draws)
            return (
                IndependentPriors(prior, self.trial, self.check)
                if is_of_each and self.trial.treatments.are_several
                else prior
            )
        if scenario in SCENARIOS.values():
            return Points((self.trial.null_effect if scenario == SCENARIOS["null"] else self.trial.alternative,))
        return Points((float(compile_formula(scenario)(self.values)),))

    def inputs(self, exit: Exit, truth: Truth | Numbers, needs: Collection[str]) -> dict[str, Numbers]:
        """What a payoff in `needs` is computed from, all but `success`."""
        return {**self.values, **outcomes_at(self.trial, exit, truth, needs)}

    def payoff(self, payoff: sympy.Expr, outcomes: Mapping[str, Numbers]) -> Numbers:
        """A payoff at `outcomes`, averaged over any uncertain parameters."""
        if not self.uncertain:
            return compile_formula(payoff)(outcomes)
        program = compile_formula(push_mean_down(payoff, frozenset(self.uncertain)))
        wanted = [key for key in program.inputs if isinstance(key, Mean)]
        means = {key: mean_of(key.args[0], self.uncertain, outcomes, self.check) for key in wanted}
        return program({**outcomes, **means})
