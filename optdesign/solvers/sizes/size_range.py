"""The sizes that the constraints on size alone leave open."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optdesign.designs.family import Family
from optdesign.formula.functions import expect
from optdesign.formula.intervals import formula_range
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import OUTCOMES, characteristic
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import ON_DEMAND
from optdesign.model.trial import Trial
from optdesign.scoring.goals import Constraint

# Unless events set the date, each of these follows from the largest size, and never falls as that rises.
PLANNED_TIMES = {expect(OUTCOMES[name], "alternative"): name for name in ("planned_duration", "planned_years")}


@dataclass(frozen=True)
class SizeRange:
    """No feasible design has its largest size outside `low` to `high`."""

    low: int
    high: int
    family_limit: int  # what `high` would be with no constraint: the family's own limit, or its bound under [design]
    bounded: bool  # whether the spec sets `high`, by a constraint or under [design]
    constraint: Constraint | None  # the one that sets `high`, if one does

    @property
    def empty(self) -> bool:
        return self.low > self.high


def bounds_size(constraint: Constraint) -> bool:
    return bool(constraint.quantity == characteristic.n_max)


def size_range(family: Family, constraints: Sequence[Constraint], values: Mapping[str, Any]) -> SizeRange:
    low, limit = map(int, family.size_span.within(0, family.size_limit))
    high, binding, trial = limit, None, family.trial
    known = {"n_max", *(term for term, name in PLANNED_TIMES.items() if name not in trial.timing.varying_with_effect)}
    for constraint in constraints:
        inputs = [key for key in compile_formula(constraint.quantity).inputs if key not in values]
        if bounds_size(constraint):
            edge = constraint.limit + constraint.sign * constraint.allowance()
            if not constraint.is_upper:
                low = max(low, math.ceil(edge))
            elif math.floor(edge) <= high:
                high, binding = math.floor(edge), constraint
        elif inputs and set(inputs) <= known and (last := _last_possible(constraint, trial, values, limit)) < high:
            high, binding = last, constraint
    return SizeRange(low, high, limit, binding is not None or family.size_span.high <= family.size_limit, binding)


def _last_possible(constraint: Constraint, trial: Trial, values: Mapping[str, Any], limit: int) -> int:
    """A size above which interval arithmetic shows that the constraint fails."""
    program = compile_formula(constraint.quantity)
    ranges: dict[Any, Any] = {name: (value, value) for name, value in values.items()}
    possible, ruled_out = -1, limit + 1
    while ruled_out - possible > 1:
        starts = np.arange(possible + 1, ruled_out, 1 + (ruled_out - possible) // 256)
        ranges["n_max"] = starts.astype(float), np.float64(limit)
        for term in PLANNED_TIMES.keys() & program.inputs:
            time = ON_DEMAND[PLANNED_TIMES[term]]
            ranges[term] = tuple(time(trial, Exit(Look(n)), trial.alternative) for n in ranges["n_max"])
        ends = formula_range(program, ranges)
        holds = np.broadcast_to(constraint.holds(ends[0] if constraint.is_upper else ends[1]), starts.shape)
        possible = int(starts[holds].max(initial=possible))
        ruled_out = int(starts[starts > possible].min(initial=ruled_out))
    return possible
