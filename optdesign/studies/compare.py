"""Each objective's best design, scored under all the others."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from optdesign.formula.objective import Objective
from optdesign.output.document import Block, Displayed
from optdesign.problem import Problem
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock
from optdesign.results import Result
from optdesign.spec.load import Source, as_problem
from optdesign.studies.solve import solve_goal

Table = Mapping[str, Mapping[str, float | None]]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """`regret[a][b]` is what a's design loses under objective b, in b's units."""

    results: tuple[Result, ...]
    regret: Table

    def to_dict(self) -> dict[str, Any]:
        regret = {label: dict(row) for label, row in self.regret.items()}
        return {"format": 1, "results": [result.to_dict() for result in self.results], "regret": regret}

    def _blocks(self) -> list[Block]:
        from optdesign.output.comparison_view import comparison_blocks

        return comparison_blocks(self)


def compare(
    problem: Problem | Source,
    *,
    objectives: Iterable[Objective] = (),
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Comparison:
    """The best design for each objective of the spec, and for each of `objectives`. Each search has `time_limit`."""
    checked, results = as_problem(problem, objectives), []
    for goal in checked.goals.values():
        results.append(solve_goal(checked, goal, solver, clock := Clock(time_limit)))
        if clock.interrupted:
            raise KeyboardInterrupt
    return Comparison(tuple(results), _regret(checked, results))


def _regret(problem: Problem, results: list[Result]) -> Table:
    def lost(result: Result, best: Result) -> float | None:
        label = best.objective.name
        value, optimum = result.objectives[label], best.objective.value
        return None if value is None or optimum is None else problem.goals[label].sign * (value - optimum) + 0.0

    rows = {one.objective.name: {best.objective.name: lost(one, best) for best in results} for one in results}
    return MappingProxyType({label: MappingProxyType(row) for label, row in rows.items()})
