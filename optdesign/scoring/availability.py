"""Whether a trial and a family have the outcomes that a formula needs."""

import sympy

from optdesign.designs.family import Family
from optdesign.errors import listed
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, POSTERIORS, VERDICTS
from optdesign.model.outcomes import missing_outcomes


def lacking(formula: sympy.Expr, family: Family) -> str | None:
    """What `formula` needs and `family` cannot give, as the end of a sentence."""
    names = names_in(formula)
    if not family.tests and names & VERDICTS:
        return f"needs the outcome success, and a {family.name} design tests nothing. Use a family that does."
    if not family.trial.has_test and (names & (VERDICTS - {"success"}) or "all_rejected" in names):
        return "needs a test, and a trial that only selects among treatments has none. Use power, or the family fixed."
    if not family.trial.has_test and names & DATA:
        return f"needs {listed(sorted(names & DATA))}, and a {family.name} design gives no data. Use the true effect."
    if family.trial.treatments.are_several and names & POSTERIORS:
        return (
            "needs the posterior, which is given with two arms at most. With several, value the true effect of the "
            "selected treatment, as in expect(success * effect, prior), or use its estimate."
        )
    if "rejected" in names:
        for term in compile_formula(formula).inputs:
            if "rejected" in (own := names_in(term) if isinstance(term, sympy.Expr) else frozenset()) and own & DATA:
                return "has arms_rejected and the trial's data in one payoff. Give each an expect of its own."
    return missing_outcomes(family.trial, names)
