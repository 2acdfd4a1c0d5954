"""Whether a trial and a family have the outcomes that a formula needs."""

import sympy

from optdesign.designs.base import Family
from optdesign.errors import listed
from optdesign.formula.program import names_in


def lacking(formula: sympy.Expr, family: Family) -> str | None:
    """What `formula` needs and `family` cannot give, as the end of a sentence."""
    names, trial = names_in(formula), family.trial
    if trial.endpoint != "binary" and (rates := sorted(names & {"p_treatment", "p_control"})):
        return f"needs {listed(rates)}, which only a binary endpoint has, and this one is {trial.endpoint}."
    if not family.tests and names & {"success", "alpha", "alpha_if_obeyed"}:
        return f"needs the outcome success, and a {family.name} design tests nothing. Use a family that does."
    if not trial.has_null and (needed := sorted(names & {"null", "effect", "p_control"})):
        return f"needs {listed(needed)}, and so p0 under [endpoint]."
    return None
