"""What can be told about an objective from its formulas alone."""

import sympy

from optdesign.errors import SpecError, did_you_mean, listed, located
from optdesign.formula.functions import Expect, OfEachTreatment, Posterior, as_number
from optdesign.formula.objective import Objective
from optdesign.formula.program import check_compilable
from optdesign.formula.symbols import OUTCOMES, RESERVED, Named, Parameter, nodes_in, symbols_in, timed
from optdesign.spec.registry import Registry


def check_symbols(objective: Objective, registry: Registry) -> None:
    """Every symbol is declared, and every function compiles."""
    formulas = objective._formulas_and_defaults()
    known = {*RESERVED, *OUTCOMES, timed.name, *(each.name for each in objective.parameters), *registry.objectives}
    faults = []
    for name in sorted({symbol.name for symbol in symbols_in(formulas)} - known):
        near = hint + " " if (hint := did_you_mean(name, known)) else ""
        faults.append(f'the symbol {name} is not declared. {near}Make it Parameter("{name}", "What it means").')
    with located(f"{objective.name}:"):
        if faults:
            raise SpecError(*faults)
        for formula in formulas:
            _check_functions(formula)


def _check_functions(formula: sympy.Expr) -> None:
    node = as_number(formula)
    if isinstance(node, Named):
        _check_functions(node.formula)
    elif not (node.is_Symbol or node.is_Number or node.is_NumberSymbol):
        if not isinstance(node, Expect | Posterior | OfEachTreatment):
            check_compilable(node)
        for arg in node.args:
            _check_functions(arg)


def doubts_about(objective: Objective, registry: Registry) -> list[str]:
    doubts = []
    if bare := [each.name for each in objective.parameters if not each.description]:
        doubts.append(f"Users will see no description of {listed(bare)}.")
    # `other.formula` and `other.parts` are bare expressions, which leave their objective's conditions behind.
    own, parameters = set(nodes_in([objective.formula])), set(objective.parameters)
    for other in registry.objectives.values():
        terms = [node for node in nodes_in([other.formula]) if isinstance(node, Expect) and node.has(Parameter)]
        for reason, test in other.conditions.items():
            applies = own.intersection(terms) and test.atoms(Parameter) <= parameters
            if applies and test not in objective.conditions.values():
                doubts.append(
                    f"It uses a part of {other.name} without the condition that {reason}. "
                    f"If that still applies, add conditions={other.name}.conditions."
                )
    return doubts
