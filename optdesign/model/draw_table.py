"""A table of draws, as it was read: a column of numbers under each heading."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optdesign.arrays import Array
from optdesign.errors import ResultWarning, SpecError, shorten, suggest
from optdesign.words import count_of


def name_of(heading: str) -> str:
    """How a formula writes it: "Total cost" is Total_cost, and theta[1] is theta_1."""
    name = heading if heading.isidentifier() else re.sub(r"\W+", "_", heading).strip("_")
    return f"_{name}" if name[:1].isdigit() else name


@dataclass(frozen=True, eq=False, repr=False)
class DrawTable:
    """A column that is not all numbers has a fault, which matters only if the column is `used`."""

    columns: Mapping[str, Array]
    faults: Mapping[str, str]
    lines: Array  # where each row stands in the file
    warnings: tuple[ResultWarning, ...] = ()
    used: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def headings(self) -> list[str]:
        return [*self.columns, *self.faults]

    def find(self, name: str, any_case: bool = True) -> str | None:
        """The heading that is meant, if there is just one."""
        if name in self.columns or name in self.faults:
            return name
        for form in (name_of, lambda text: name_of(text).casefold())[: 1 + any_case]:
            if len(found := [each for each in self.headings if form(each) == form(name)]) == 1:
                return found[0]
        return None

    def column(self, name: str) -> Array:
        if (heading := self.find(name)) is None:
            raise SpecError(f'has no column "{shorten(name)}". {shorten(suggest(name, self.headings), 400)}')
        if heading in self.faults:
            raise SpecError(self.faults[heading])
        return self.columns[heading]

    def using(self, headings: Iterable[str]) -> "DrawTable":
        wanted = set(headings)
        return replace(self, used=tuple(each for each in self.columns if each in wanted))

    def to_dict(self) -> dict[str, list[float]]:
        """What a saved result holds."""
        return {heading: self.columns[heading].tolist() for heading in self.used}

    @cached_property
    def digest(self) -> str:
        """Of every column of numbers, since a sweep may come to use any."""
        content = hashlib.sha256()
        for heading in self.columns:
            content.update(heading.encode(errors="replace") + self.columns[heading].astype("<f8").tobytes())
        return content.hexdigest()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DrawTable)
            and self.used == other.used
            and all(
                self.columns[each] is other.columns[each] or np.array_equal(self.columns[each], other.columns[each])
                for each in self.used
            )
        )

    def __hash__(self) -> int:
        return hash(self.used)

    def __repr__(self) -> str:
        means = [f"{self.columns[each].mean():.6g} for {each}" for each in self.used]
        return f"{count_of(len(self), 'draw')} with means of {', '.join(means)}"
