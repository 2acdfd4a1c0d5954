"""A rule that picks one design out of several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import sympy

from optdesign.errors import SpecError, located
from optdesign.formula.functions import as_number

Figures = Mapping[str, float]


@dataclass(frozen=True, init=False, eq=False)
class Ranking:
    """A rule that compares designs two at a time. It picks the one that it prefers to every other.

    `figures` names the formulas that it reads. `prefers(first, second)` is given their values for two designs, and says
    whether the first is the better. A comparison applies the rule whenever the spec gives the figures' parameters.
    """

    name: str
    description: str
    figures: Mapping[str, sympy.Expr]
    prefers: Callable[[Figures, Figures], bool]
    source: str

    def __init__(
        self,
        name: str,
        description: str = "",
        *,
        figures: Mapping[str, Any],
        prefers: Callable[[Figures, Figures], bool],
        source: str = "",
    ) -> None:
        with located(f"Ranking {name}:"):
            if not isinstance(figures, Mapping) or not figures:
                raise SpecError('figures must name at least one formula, as in {"power": characteristic.power}.')
            if not callable(prefers):
                raise SpecError("prefers must be a function of two designs' figures.")
            formulas = MappingProxyType({figure: as_number(formula) for figure, formula in figures.items()})
        vars(self).update(name=name, description=description, figures=formulas, prefers=prefers, source=source)

    def pick(self, designs: Sequence[Figures]) -> int | None:
        """The index of the first design preferred to all with other figures. There may be none."""
        for index, design in enumerate(designs):
            if all(other == design or self.prefers(design, other) for other in designs):
                return index
        return None
