"""Whether a trial and a family have the outcomes that a formula needs."""

import sympy

from optdesign.designs.family import Family
from optdesign.formula.program import names_in
from optdesign.formula.symbols import VERDICTS
from optdesign.model.outcomes import missing_outcomes


def lacking(formula: sympy.Expr, family: Family) -> str | None:
    """What `formula` needs and `family` cannot give, as the end of a sentence."""
    names = names_in(formula)
    if not family.tests and names & VERDICTS:
        return f"needs the outcome success, and a {family.name} design tests nothing. Use a family that does."
    return missing_outcomes(family.trial, names)
