"""The table of an adaptive design: what follows each range of the interim z."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from optdesign.arrays import Array
from optdesign.designs.staging import finite_or_none, or_else
from optdesign.errors import SpecError, listed, located
from optdesign.fields import Count, Name, Number, Table


@dataclass(frozen=True)
class ZRule:
    """From `z_from` up to `z_to`, where None is an open end. The second stage's own z must exceed a line in z."""

    z_from: float | None
    z_to: float | None
    action: str
    n2: int | None = None
    c_from: float | None = None
    c_to: float | None = None

    @property
    def ends(self) -> tuple[float, float]:
        return or_else(self.z_from, -math.inf), or_else(self.z_to, math.inf)

    @property
    def line(self) -> tuple[float, float]:
        """(slope, level): success is z2 + slope z1 > level."""
        if self.c_from is None or self.c_to is None:
            return 0.0, math.inf if self.action == "futility" else -math.inf
        if self.z_from is None or self.z_to is None:
            return 0.0, self.c_from
        slope = (self.c_from - self.c_to) / (self.z_to - self.z_from)
        return slope, self.c_from + slope * self.z_from


def rules_from(edges: Array, n2: Array, c_from: Array, c_to: Array) -> tuple[ZRule, ...]:
    """Go on between the `edges`, with a stop beyond each one that is finite."""
    ends = list(map(finite_or_none, edges))
    rules = [
        ZRule(ends[at], ends[at + 1], "continue", round(n2[at]), float(c_from[at]), float(c_to[at]))
        for at in np.flatnonzero(edges[1:] > edges[:-1])
    ]
    below = [] if ends[0] is None else [ZRule(None, ends[0], "futility")]
    above = [] if ends[-1] is None else [ZRule(ends[-1], None, "efficacy")]
    return (*below, *rules, *above)


def read_rules(rows: Sequence[Mapping[str, object]]) -> tuple[ZRule, ...]:
    """Rules as the JSON gives them. TOML has no null, so an open end is left out there."""
    rules: list[ZRule] = []
    for number, row in enumerate(rows, 1):
        with located(f"[design] rules: rule {number}"):
            rule = _ZRow.from_row(row).rule()
            if rules and (rule.z_from is None or rule.z_from != rules[-1].z_to):
                raise SpecError("must start where the one before it ends: give z_from and that rule's z_to one value.")
            if not rules and rule.z_from is not None:
                raise SpecError("must be open below, so that every z has a rule. Remove its z_from.")
        rules.append(rule)
    if not rules or rules[-1].z_to is not None:
        raise SpecError("[design] rules must end with a rule that has no z_to, so that every z has a rule.")
    return tuple(rules)


class _ZRow(Table):
    z_from: Number | None = None
    z_to: Number | None = None
    action: Annotated[Literal["futility", "efficacy", "continue"], Name] = Field(
        description="Futility, efficacy or continue"
    )
    n2: Count | None = None
    c_from: Number | None = None
    c_to: Number | None = None

    def rule(self) -> ZRule:
        rule, going_on = ZRule(**dict(self)), self.action == "continue"
        if rule.ends[0] >= rule.ends[1]:
            raise SpecError("needs z_from below z_to.")
        if wrong := [key for key in ("n2", "c_from", "c_to") if (getattr(self, key) is None) == going_on]:
            raise SpecError(f"goes on, so it needs {listed(wrong)}." if going_on else f"stops. Remove {listed(wrong)}.")
        if None in (rule.z_from, rule.z_to) and rule.c_from != rule.c_to:
            raise SpecError("has an open end, so c_from and c_to must be equal.")
        return rule
