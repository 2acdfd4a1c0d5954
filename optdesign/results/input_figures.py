"""What each uncertain input of a prior does to a design's figures."""

from dataclasses import replace

from optdesign.designs.base import Design
from optdesign.formula.functions import expect
from optdesign.formula.symbols import characteristic, outcome
from optdesign.results.figures import finite
from optdesign.results.result import InputFigures
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.existence import why_no_prior_mean
from optdesign.solvers.audit import audited_values

DURATION = expect(outcome.duration, "prior")


def input_figures(assumptions: Assumptions, design: Design, tests: bool) -> tuple[InputFigures, ...]:
    """With no input held, then with each in turn, and then with all."""
    if not (keys := tuple(assumptions.prior.inputs)) or not design.n_max:
        return ()

    def figures(held: tuple[str, ...]) -> InputFigures:
        own = replace(assumptions, stated_prior=assumptions.prior.without(held), known_kinks={})
        has_mean = own.trial.timed and not why_no_prior_mean(own, DURATION)
        assurance = finite(audited_values(own, [characteristic.assurance], design)[0]) if tests else None
        return InputFigures(held, assurance, finite(audited_values(own, [DURATION], design)[0]) if has_mean else None)

    return tuple(map(figures, dict.fromkeys([(), *((key,) for key in keys), keys])))
